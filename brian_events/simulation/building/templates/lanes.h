// A value for each lane of a vector register. Brian2's statements are compiled with this type in place of
// double, so a loop is vectorised whatever the model and the compiler. Each lane is computed on its own.
#pragma once
#include <cmath>
#include <cstdint>

#define EV_INLINE static inline __attribute__((always_inline))

#if defined(EV_WIDTH)
#elif defined(__AVX512F__)
#define EV_WIDTH 8
#elif defined(__AVX__)
#define EV_WIDTH 4
#else
#define EV_WIDTH 2
#endif

typedef double Doubles __attribute__((vector_size(8*EV_WIDTH)));
typedef int32_t Integers __attribute__((vector_size(4*EV_WIDTH)));
typedef decltype(Doubles{} < Doubles{}) Bits;

#define EV_EACH_LANE _Pragma("GCC unroll 8") for (int lane = 0; lane < EV_WIDTH; lane++)

struct Lanes {
    Doubles x;
    Lanes() = default;
    Lanes(Doubles x) : x(x) {}
    Lanes(double all) : x(all - Doubles{}) {}
};

struct Mask {
    Bits on;
    Mask(Bits on) : on(on) {}
    Mask(bool all) : on(Bits{} - all) {}
    operator Lanes() const { return (Doubles)(on & (Bits)Lanes(1).x); }
};

// One vector of a group's members. Where fewer are `left` than it has lanes, the rest is padding.
struct Span {
    int first, left;
    Lanes* values;
    int rows;
    bool in_step;  // Its members' trials fill one vector in the same order, and so do the neurons that they reach.
};

#define EV_OPERATOR(Result, op) EV_INLINE Result operator op(Lanes a, Lanes b) { return a.x op b.x; }
EV_OPERATOR(Lanes, +) EV_OPERATOR(Lanes, -) EV_OPERATOR(Lanes, *) EV_OPERATOR(Lanes, /)
EV_OPERATOR(Mask, <) EV_OPERATOR(Mask, <=) EV_OPERATOR(Mask, >) EV_OPERATOR(Mask, >=)
EV_OPERATOR(Mask, ==) EV_OPERATOR(Mask, !=)
EV_INLINE Lanes operator-(Lanes a) { return -a.x; }
EV_INLINE Lanes operator+(Lanes a) { return a; }
EV_INLINE Mask operator&&(Mask a, Mask b) { return a.on & b.on; }
EV_INLINE Mask operator||(Mask a, Mask b) { return a.on | b.on; }
EV_INLINE Mask operator!(Mask a) { return ~a.on; }

#if defined(__AVX__) && EV_WIDTH == 4  // GCC does not find these instructions by itself
EV_INLINE bool any(Mask a) { return __builtin_ia32_movmskpd256((Doubles)a.on); }
EV_INLINE Lanes ev_if(Mask a, Lanes yes, Lanes no) { return __builtin_ia32_blendvpd256(no.x, yes.x, (Doubles)a.on); }
EV_INLINE Lanes ev_max(Lanes a, Lanes b) { return __builtin_ia32_maxpd256(a.x, b.x); }
EV_INLINE Lanes ev_min(Lanes a, Lanes b) { return __builtin_ia32_minpd256(a.x, b.x); }
#elif defined(__AVX512DQ__) && EV_WIDTH == 8 && !defined(__clang__)
typedef long long Words __attribute__((vector_size(64)));
enum { ALL_LANES = 0xFF, USUAL_ROUNDING = 4 };
EV_INLINE bool any(Mask a) { return __builtin_ia32_cvtq2mask512((Words)a.on); }
EV_INLINE Lanes ev_if(Mask a, Lanes yes, Lanes no) { return a.on ? yes.x : no.x; }
EV_INLINE Lanes ev_max(Lanes a, Lanes b) { return __builtin_ia32_maxpd512_mask(a.x, b.x, a.x, ALL_LANES, USUAL_ROUNDING); }
EV_INLINE Lanes ev_min(Lanes a, Lanes b) { return __builtin_ia32_minpd512_mask(a.x, b.x, a.x, ALL_LANES, USUAL_ROUNDING); }
#else
EV_INLINE bool any(Mask a) {
    int64_t found = 0;
    EV_EACH_LANE found |= a.on[lane];
    return found;
}
EV_INLINE Lanes ev_if(Mask a, Lanes yes, Lanes no) { return a.on ? yes.x : no.x; }
EV_INLINE Lanes ev_max(Lanes a, Lanes b) { return a.x > b.x ? a.x : b.x; }
EV_INLINE Lanes ev_min(Lanes a, Lanes b) { return a.x < b.x ? a.x : b.x; }
#endif

// The compiler uses the C library's vector functions here, if there are any.
template <class Function> EV_INLINE Lanes each(Function f, Lanes a, Lanes b = 0) {
    double x[EV_WIDTH], y[EV_WIDTH];
    __builtin_memcpy(x, &a, sizeof x);
    __builtin_memcpy(y, &b, sizeof y);
    #pragma omp simd simdlen(EV_WIDTH)
    for (int lane = 0; lane < EV_WIDTH; lane++) x[lane] = f(x[lane], y[lane]);
    __builtin_memcpy(&a, x, sizeof x);
    return a;
}

// Brian2's functions, under the names that it gives them in C++.
#define EV_EACH(name) EV_INLINE Lanes name(Lanes a) { return each([](double x, double) { return std::name(x); }, a); }
EV_EACH(sin) EV_EACH(cos) EV_EACH(tan) EV_EACH(sinh) EV_EACH(cosh) EV_EACH(tanh)
EV_EACH(asin) EV_EACH(acos) EV_EACH(atan) EV_EACH(sqrt) EV_EACH(floor) EV_EACH(ceil) EV_EACH(trunc) EV_EACH(rint)
EV_EACH(exp) EV_EACH(expm1) EV_EACH(log) EV_EACH(log1p) EV_EACH(log10)

EV_INLINE Lanes int_(Lanes a) { return trunc(a); }
EV_INLINE Lanes int_(Mask a) { return a; }
EV_INLINE double int_(double a) { return std::trunc(a); }
EV_INLINE Lanes _brian_abs(Lanes a) { return (Doubles)((Bits)a.x & INT64_MAX); }
EV_INLINE Lanes _sign(Lanes a) { return (a > 0) - (a < 0); }
EV_INLINE Lanes _clip(Lanes a, Lanes low, Lanes high) { return ev_if(a < low, low, ev_min(high, a)); }
EV_INLINE Lanes _exprel(Lanes a) { return ev_if(a == 0, 1, expm1(a)/a); }
// The compiler may multiply by 1/b, and then a whole multiple of b can fall just short of its quotient.
EV_INLINE Lanes _brian_floordiv(Lanes a, Lanes b) {
    const Lanes whole = floor(a/b);
    return ev_if((a - b*whole)*_sign(b) >= _brian_abs(b), whole + 1, whole);
}
EV_INLINE Lanes _brian_mod(Lanes a, Lanes b) {
    const Lanes rest = a - b*floor(a/b);
    return ev_if(rest*_sign(b) >= _brian_abs(b), rest - b, rest);
}
EV_INLINE Lanes _timestep(Lanes t, Lanes dt) { return trunc((t + 1e-3*dt)/dt); }

EV_INLINE Lanes ev_power(Lanes a, int k) {
    Lanes found = 1;
    #pragma GCC unroll 8
    for (int bit = 0; bit < 8; bit++, a = a*a)
        if ((k < 0 ? -k : k) >> bit & 1) found = found*a;
    return k < 0 ? 1/found : found;
}

EV_INLINE Lanes _brian_pow(Lanes a, Lanes b) { return each([](double x, double y) { return std::pow(x, y); }, a, b); }
EV_INLINE Lanes _brian_pow(Lanes a, double b) {
    return b > -256 && b < 256 && b == int(b) ? ev_power(a, int(b)) : _brian_pow(a, Lanes(b));
}
