// Moves a block in through standard input and its results out through standard output.
#pragma once
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

namespace exchange {

inline long long steps = 0, steps_done = 0;
inline bool traced = false;
inline double update_seconds = 0;

inline void fail(const char* reason) {
    std::fprintf(stderr, "%s\n", reason);
    std::exit(2);
}

template <class T> void read(T* values, size_t count) {
    std::vector<double> buffer(count);
    if (std::fread(buffer.data(), sizeof(double), count, stdin) != count) fail("The input is cut short.");
    for (size_t k = 0; k < count; k++) values[k] = static_cast<T>(buffer[k]);
}

inline void write(const double* values, size_t count) {
    if (std::fwrite(values, sizeof(double), count, stdout) != count) fail("Cannot write the output.");
}

template <class T> void write(const T* values, size_t count) {
    const std::vector<double> buffer(values, values + count);
    write(buffer.data(), count);
}

inline void write(double value) { write(&value, 1); }

inline void finish() {
    if (std::fflush(stdout) != 0) fail("Cannot write the output.");
    std::exit(0);
}

// Reading the time at every step would cost as much as a small group's update.
struct UpdateTimer {
    static constexpr int every = 64;
    std::chrono::steady_clock::time_point began;
    UpdateTimer() {
        if (steps_done % every == 0) began = std::chrono::steady_clock::now();
    }
    ~UpdateTimer() {
        if (steps_done % every == 0)
            update_seconds += every * std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
    }
};

}
