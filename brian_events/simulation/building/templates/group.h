// Where a group keeps its variables: all rows of one vector of members side by side, then the next vector.
#pragma once
#include <vector>
#include "lanes.h"

namespace exchange {

inline std::vector<int> events;  // the members that met the last condition

__attribute__((noinline)) inline void note_events(Mask met, Span members) {
    for (int lane = 0; lane < EV_WIDTH && lane < members.left; lane++)
        if (met.on[lane]) events.push_back(members.first + lane);
}

template <class I> EV_INLINE I place(I member, int rows) { return member + (member & -EV_WIDTH)*(rows - 1); }

struct Group {
    int rows, size;
    int first, last;  // the members being run; `last` is one past them
    double* values;
    bool single;

    double& at(int row, int member) { return values[place(member, rows) + row*EV_WIDTH]; }

    bool all_are(int row, double value) {
        for (int member = first; member < last; member++)
            if (at(row, member) != value) return false;
        return true;
    }

    struct Cursor {
        Span members;
        Span operator*() const { return members; }
        bool operator!=(int) const { return members.left > 0; }
        void operator++() { members.first += EV_WIDTH, members.left -= EV_WIDTH, members.values += members.rows; }
    };
    Cursor begin() { return {{first, last - first, (Lanes*)(values + size_t(first)*rows), rows, single}}; }
    int end() { return 0; }
};

// One of Brian2's arrays.
template <Group& group, int row, int rows> struct Row {
    Lanes& operator[](Span members) const { return members.values[row]; }
    double& operator[](int member) const { return group.values[place(member, rows) + row*EV_WIDTH]; }
    Lanes& beside(Span members) const { return ((Lanes*)(group.values + size_t(members.first)*rows))[row]; }
    double* start() const { return group.values + row*EV_WIDTH; }
    static Integers places(Integers members) { return place(members, rows); }
};

// An array with a value for each neuron, or the trials' memory.
struct Board {
    double* values;
    Lanes& operator[](Span members) const { return *(Lanes*)(values + members.first); }
    double& operator[](int member) const { return values[member]; }
    Lanes& beside(Span members) const { return (*this)[members]; }
    double* start() const { return values; }
    static Integers places(Integers members) { return members; }
};

// Move on to the next few trials, which are run to their end before any others. They then stay in the
// processor's nearest cache, and wait for no slow trial but their own. Each group is cut between two vectors.
template <size_t count> bool next_trials(Group* const (&groups)[count]) {
    Group& trials = *groups[0];
    for (Group* group : groups) group->first = group->last;
    if (trials.first == trials.size) return false;
    for (bool fits = false; !fits && trials.last < trials.size; ) {
        int members = 0;
        fits = ++trials.last % EV_WIDTH == 0;
        for (size_t k = 1; k < count; k++) {
            Group& group = *groups[k];  // its first row holds each member's trial
            while (group.last < group.size && group.at(0, group.last) < trials.last) group.last++;
            fits = fits && (group.last % EV_WIDTH == 0 || group.last == group.size);
            members += group.last - group.first;
        }
        fits = fits && members >= 64;
    }
    return true;
}

}
