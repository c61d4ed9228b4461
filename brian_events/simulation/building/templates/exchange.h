// Moves a block in through standard input and its results out through standard output.
#pragma once
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <initializer_list>
#include <vector>

namespace exchange {

inline std::vector<int> events;  // the members that met the last condition
__attribute__((noinline)) inline void note_event(int member) { events.push_back(member); }

inline void fail(const char* reason) {
    std::fprintf(stderr, "%s\n", reason);
    std::exit(2);
}

inline void read(double* values, size_t count) {
    if (std::fread(values, sizeof(double), count, stdin) != count) fail("The input is cut short.");
}

inline long long read_count(double most = 2e9) {
    double value;
    read(&value, 1);
    if (!(value >= 0 && value <= most)) fail("The input is damaged.");
    return value;
}

inline void write(const double* values, size_t count) {
    if (count && std::fwrite(values, sizeof(double), count, stdout) != count) fail("Cannot write the output.");
}

inline void write(double value) { write(&value, 1); }

inline double* zeros(size_t count) {
    const size_t bytes = (count/8 + 1)*64;
    void* found = std::aligned_alloc(64, bytes);
    if (!found) fail("Out of memory.");
    return static_cast<double*>(std::memset(found, 0, bytes));
}

struct Group {
    int size = 0, vectors = 0;
    std::vector<double**> rows;

    void read_size() {
        size = read_count();
        vectors = (size + 7)/8;
    }

    // The first `given` rows come from the input. Their last vector is filled up with the last member.
    void read_rows(size_t given, std::initializer_list<double**> all) {
        rows = all;
        const size_t stride = 8*(vectors | 1);  // an odd stride spreads the rows over the cache's sets
        double* next = zeros(stride*rows.size());
        for (size_t k = 0; k < rows.size(); k++, next += stride) {
            *rows[k] = next;
            if (k >= given || !size) continue;
            read(next, size);
            std::fill(next + size, next + 8*vectors, next[size - 1]);
        }
    }

    void write_rows(size_t first, size_t end) {
        for (size_t k = first; k < end; k++) write(*rows[k], size);
    }

    bool any(const double* flags) { return std::any_of(flags, flags + size, [](double x) { return x > 0; }); }
};

}
