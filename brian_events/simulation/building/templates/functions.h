// What the engine's Brian2 code calls. code/functions.py has the same for NumPy.
#pragma once
#include <cmath>
#include <cstdint>
#include <initializer_list>

#define EV_INLINE static inline __attribute__((always_inline))

EV_INLINE double ev_if(bool condition, double yes, double no) { return condition ? yes : no; }
EV_INLINE double ev_max(double a, double b) { return a > b ? a : b; }
EV_INLINE double ev_min(double a, double b) { return a < b ? a : b; }
EV_INLINE double ev_wrap(double count, double length) { return count - length*std::floor((count + 0.5)/length); }
EV_INLINE double ev_power(double x, int k) { return __builtin_powi(x, k); }

// Inline, so that it vectorises with any compiler and spills no registers. Right to about 1e-14.
EV_INLINE double ev_exp(double x) {
    x = ev_max(-700, ev_min(700, x));
    const double n = __builtin_rint(x*1.4426950408889634), r = x - n*0.6931471805599453, r2 = r*r;
    const double even = 1 + r2*(1./2 + r2*(1./24 + r2*(1./720 + r2*(1./40320 + r2*(1./3628800)))));
    const double odd = 1 + r2*(1./6 + r2*(1./120 + r2*(1./5040 + r2*(1./362880 + r2*(1./39916800)))));
    union { int64_t bits; double value; } power = {static_cast<int64_t>(static_cast<int32_t>(n) + 1023) << 52};
    return (even + r*odd)*power.value;
}

// 1/exprel(x) from exp(x), with the series where the difference would cancel.
EV_INLINE double ev_inverse_exprel(double x, double exp_x) {
    const bool small = std::fabs(x) < 1e-3;
    return (small ? 1 - x*(0.5 - x*(1./12)) : x)/(small ? 1. : exp_x - 1);
}

// Where in a step its interpolant rises through zero, as a share of the step.
static double ev_root(double first, double last, double first_rise, double last_rise, double bump) {
    const double rise = last - first;
    double x = 1, part = 1;
    for (int halving = 0; halving < 45; halving++) {
        const double y = x - (part /= 2);
        const double bend = (1 - y)*(first_rise - rise) - y*(last_rise - rise) + y*(1 - y)*bump;
        if (first + y*(rise + (1 - y)*bend) > 0) x = y;
    }
    return x;
}

EV_INLINE double ev_uniform(double stream, double count) {
    uint64_t x = static_cast<int64_t>(stream);
    for (const uint64_t added : {uint64_t(0), uint64_t(static_cast<int64_t>(count))}) {
        x = (x + added + 1)*0x9E3779B97F4A7C15;
        x = (x ^ (x >> 30))*0xBF58476D1CE4E5B9;
        x = (x ^ (x >> 27))*0x94D049BB133111EB;
        x ^= x >> 31;
    }
    return (static_cast<int64_t>(x >> 12) + 0.5)*0x1p-52;
}

EV_INLINE double ev_normal(double stream, double count) {
    return std::sqrt(-2*std::log(ev_uniform(stream, 2*count)))*std::cos(2*M_PI*ev_uniform(stream, 2*count + 1));
}

#define EV_BOARD(name, array) \
    template <class I> EV_INLINE double ev_get_##name(I k) { return array[(int)k]; } \
    template <class I> EV_INLINE double ev_put_##name(I k, double x) { return array[(int)k] = x; } \
    template <class I> EV_INLINE double ev_add_##name(I k, double x) { return array[(int)k] += x; } \
    template <class I> EV_INLINE double ev_most_##name(I k, double x) { return array[(int)k] = ev_max(x, array[(int)k]); } \
    template <class I> EV_INLINE double ev_least_##name(I k, double x) { return array[(int)k] = ev_min(x, array[(int)k]); }
