// Where a group keeps its variables: all rows of one vector of members side by side, then the next vector.
#pragma once
#include <cstddef>
#include "driver.h"
#include "lanes.h"

namespace exchange {

// The members that met the last condition.
struct Events {
    int* members;
    int count;
    int* begin() { return members; }
    int* end() { return members + count; }
};

extern Events events;
void note_events(Mask met, Span members);

// What a monitor has recorded of one variable. A std::vector would double the time that a group takes to parse.
struct Column {
    double* values;
    size_t size, room;
    void push_back(double value);
};

// A spike has its cell and its time, and a sample its cell, its voltage and its input.
enum { FIRST_SPIKE_COLUMN = 0, FIRST_SAMPLE_COLUMN = 2, COLUMNS = 5 };

template <class I> EV_INLINE I place(I member, int rows) { return member + (member & -EV_WIDTH)*(rows - 1); }

struct Group {
    int rows, constants, given;  // The constants come first, and then the state. A block gives both.
    bool has_cells;
    int cell_rows[2];  // that hold the address of a neuron; zero stands for none
    int each;  // how many members a trial has
    int size;
    int first, last;  // the members being run; `last` is one past them
    int first_cell;  // its place on the boards
    double* values;
    int* seats;  // where each member of the block lies here
    bool* in_step;  // for each vector, as in a Span
    Column records[COLUMNS];

    double& at(int row, int member) { return values[place(member, rows) + row*EV_WIDTH]; }

    struct Cursor {
        Span members;
        const bool* in_step;
        Span operator*() const { return {members.first, members.left, members.values, members.rows, *in_step}; }
        bool operator!=(int) const { return members.left > 0; }
        void operator++() { members.first += EV_WIDTH, members.left -= EV_WIDTH, members.values += members.rows, in_step++; }
    };
    Cursor begin() { return {{first, last - first, (Lanes*)(values + size_t(first)*rows), rows}, in_step + first/EV_WIDTH}; }
    int end() { return 0; }
};

// One of Brian2's arrays.
template <Group& group, int row, int rows> struct Row {
    Lanes& operator[](Span members) const { return members.values[row]; }
    double& operator[](int member) const { return group.values[place(member, rows) + row*EV_WIDTH]; }
    Lanes& from(int first) const { return ((Lanes*)(group.values + size_t(first)*rows))[row]; }
    double* start() const { return group.values + row*EV_WIDTH; }
    static Integers places(Integers members) { return place(members, rows); }
};

// An array with a value for each neuron, or the trials' memory.
template <double*& values> struct Board {
    Lanes& operator[](Span members) const { return from(members.first); }
    double& operator[](int member) const { return values[member]; }
    Lanes& from(int first) const { return *(Lanes*)(values + first); }
    double* start() const { return values; }
    static Integers places(Integers members) { return members; }
};

}
