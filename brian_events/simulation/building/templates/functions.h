// What the engine's Brian2 code calls, for one member and for `Lanes`. code/functions.py has the same for NumPy.
#pragma once
#include <initializer_list>
#include "group.h"

constexpr double pi = M_PI, e = M_E;  // Brian2 leaves its constants' names in the code.

EV_INLINE double ev_if(bool condition, double yes, double no) { return condition ? yes : no; }
EV_INLINE double ev_max(double a, double b) { return a > b ? a : b; }
EV_INLINE double ev_min(double a, double b) { return a < b ? a : b; }
EV_INLINE double ev_power(double x, int k) { return __builtin_powi(x, k); }
EV_INLINE double ev_wrap(double count, double length) { return count - length*std::floor((count + 0.5)/length); }
EV_INLINE Lanes ev_wrap(Lanes count, Lanes length) { return count - length*floor((count + 0.5)/length); }

// Inline, so that no registers are spilled. Right to about 1e-14.
EV_INLINE Lanes ev_exp(Lanes x) {
    x = ev_max(-700, ev_min(700, x));
    const Lanes twos = rint(x*1.4426950408889634), r = x - twos*0.6931471805599453;
    const Lanes r2 = r*r, r4 = r2*r2;
    const Lanes low = 1 + r + r2*(1./2 + r*(1./6));
    const Lanes middle = 1./24 + r*(1./120) + r2*(1./720 + r*(1./5040));
    const Lanes high = 1./40320 + r*(1./362880) + r2*(1./3628800 + r*(1./39916800));
    return (low + r4*(middle + r4*high))*(Doubles)((Bits)(twos + (0x1p52 + 1023)).x << 52);
}

EV_INLINE double ev_exp(double x) { return ev_exp(Lanes(x)).x[0]; }

// For choosing a step: of a positive number, and right to about 1e-9.
EV_INLINE Lanes ev_log(Lanes x) {
    const Bits power = ((Bits)x.x - 0x3FE6A09E667F3BCD) & -0x10000000000000;  // leaves 0.71 to 1.41
    const Lanes rest = (Doubles)((Bits)x.x - power), s = (rest - 1)/(rest + 1), s2 = s*s;
    const Lanes twos = __builtin_convertvector(__builtin_convertvector(power >> 52, Integers), Doubles);
    return twos*0.6931471805599453 + s*(2 + s2*(2./3 + s2*(2./5 + s2*(2./7 + s2*(2./9)))));
}

// 1/exprel(x) from exp(x), with the series where the difference would cancel.
EV_INLINE Lanes ev_inverse_exprel(Lanes x, Lanes exp_x) {
    return ev_if(_brian_abs(x) < 1e-3, 1 - x*(0.5 - x*(1./12)), x/(exp_x - 1));
}

EV_INLINE double ev_inverse_exprel(double x, double exp_x) { return ev_inverse_exprel(Lanes(x), exp_x).x[0]; }

// Where in a step its interpolant rises through zero, as a share of the step.
static double ev_root(double first, double last, double first_rise, double last_rise, double bump) {
    const double rise = last - first;
    const auto height = [=](double y) {
        const double bend = (1 - y)*(first_rise - rise) - y*(last_rise - rise) + y*(1 - y)*bump;
        return first + y*(rise + (1 - y)*bend);
    };
    double x = 1, part = 1;
    for (int halving = 0; halving < 20; halving++)
        if (height(x - (part /= 2)) > 0) x -= part;
    // Over so short a part the interpolant is straight, to twice as many digits.
    const double above = height(x), below = height(x - part);
    return above > 0 ? x - part*above/(above - ev_min(below, 0)) : x;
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

EV_INLINE Lanes ev_uniform(Lanes stream, Lanes count) {
    EV_EACH_LANE count.x[lane] = ev_uniform(stream.x[lane], count.x[lane]);
    return count;
}

template <class A, class B> EV_INLINE auto ev_normal(A stream, B count) {
    return sqrt(-2*log(ev_uniform(stream, 2*count)))*cos(2*M_PI*ev_uniform(stream, 2*count + 1));
}

// A neuron's place on the boards.
#define EV_CELL_OF(group) \
    EV_INLINE int ev_cell_of(int member) { return group.first_cell + member; } \
    EV_INLINE Span ev_cell_of(Span members) { return {ev_cell_of(members.first)}; }

// Whether these signals write the same parameter in each of a vector's trials.
EV_INLINE bool ev_write_alike(Lanes group, Lanes row, Lanes member, Span signals) {
    if (!signals.in_step) return false;
    Lanes places;
    EV_EACH_LANE places.x[lane] = lane;
    const Lanes own = member - places*exchange::groups[(int)group.x[0]]->each;
    return !any(group != group.x[0] || row != row.x[0] || own != own.x[0]);
}

EV_INLINE Lanes ev_write_row(Lanes group, Lanes row, Lanes member, Lanes x, Span signals) {
    if (!any(group > 0)) return x;
    if (ev_write_alike(group, row, member, signals)) {
        exchange::Group& owner = *exchange::groups[(int)group.x[0]];
        return reinterpret_cast<Lanes&>(owner.at(row.x[0], owner.seats[(int)member.x[0]])) = x;
    }
    for (int lane = 0; lane < EV_WIDTH && lane < signals.left; lane++)
        if (group.x[lane]) {
            exchange::Group& owner = *exchange::groups[(int)group.x[lane]];
            owner.at(row.x[lane], owner.seats[(int)member.x[lane]]) = x.x[lane];
        }
    return x;
}

template <class B, class Members> EV_INLINE double ev_get(const B& board, double k, Members, bool) { return board[(int)k]; }
template <class B> EV_INLINE Lanes ev_get(const B& board, Span k, Span, bool) { return board[k]; }
template <class B> EV_INLINE Lanes ev_get(const B& board, Lanes k, Span members, bool is_table) {
    if (members.in_step && !is_table) return board.from(k.x[0]);
    const Integers places = board.places(__builtin_convertvector(k.x, Integers));
    EV_EACH_LANE k.x[lane] = board.start()[(unsigned)places[lane]];
    return k;
}

template <class B, class How> EV_INLINE double ev_change(const B& board, int k, double x, int, How how) {
    return board[k] = how(board[k], x);
}

template <class B, class How> EV_INLINE Lanes ev_change(const B& board, Span k, Lanes x, Span, How how) {
    return board[k] = how(board[k], x);
}

// Lane by lane, since members can share a place.
template <class B, class How> EV_INLINE Lanes ev_change(const B& board, Lanes k, Lanes x, Span members, How how) {
    if (members.in_step) return board.from(k.x[0]) = how(board.from(k.x[0]), x);
    const Integers places = board.places(__builtin_convertvector(k.x, Integers));
    EV_EACH_LANE if (lane < members.left) {
        double& value = board.start()[(unsigned)places[lane]];
        value = how(value, x.x[lane]);
    }
    return x;
}

#define EV_CHANGE(name, board, result) template <class... Arguments> EV_INLINE auto name(Arguments... given) { \
    return ev_change(board, given..., [](auto old, auto x) { return result; }); }

#define EV_BOARD(name, board, is_table) \
    template <class... Arguments> EV_INLINE auto ev_get_##name(Arguments... given) { return ev_get(board, given..., is_table); } \
    EV_CHANGE(ev_put_##name, board, x) \
    EV_CHANGE(ev_add_##name, board, old + x) \
    EV_CHANGE(ev_most_##name, board, ev_max(x, old)) \
    EV_CHANGE(ev_least_##name, board, ev_min(x, old))
