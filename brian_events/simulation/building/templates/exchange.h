// Moves blocks in through standard input, one after another, and their results out through standard output.
#pragma once
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include "group.h"

namespace exchange {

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

inline std::vector<void*> allocated;  // for the present block

inline double* zeros(size_t count) {
    const size_t bytes = (count/8 + 1)*64;
    void* found = std::aligned_alloc(64, bytes);
    if (!found) fail("Out of memory.");
    allocated.push_back(found);
    return static_cast<double*>(std::memset(found, 0, bytes));
}

// Waits until another block begins to arrive, or the input is closed.
inline bool next_block() {
    if (std::fflush(stdout) != 0) fail("Cannot write the output.");
    for (void* values : allocated) std::free(values);
    allocated.clear();
    return std::ungetc(std::getc(stdin), stdin) != EOF;
}

// The first `given` rows come from the input. Their last vector is filled up with the last member.
inline void read(Group& group, int given) {
    const int padded = (group.size + 7)/8*8;
    std::vector<double> row(group.size);
    group.values = zeros(size_t(padded)*group.rows);
    group.first = group.last = 0;
    for (int k = 0; k < given && group.size; k++) {
        read(row.data(), row.size());
        for (int member = 0; member < padded; member++)
            group.at(k, member) = member < group.size ? row[member] : row.back();
    }
}

inline void write(Group& group, int first_row, int end_row) {
    std::vector<double> row(group.size);
    for (int k = first_row; k < end_row; k++) {
        for (int member = 0; member < group.size; member++) row[member] = group.at(k, member);
        write(row.data(), row.size());
    }
}

}
