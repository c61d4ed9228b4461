// Moves blocks in through standard input, one after another, and their results out through standard output.
// docs/formats.md describes both streams.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include "group.h"

namespace exchange {

double* stage;
double* memory;
Events events;

static const int WIDEST_VECTOR = 8;
static const int FEWEST_MEMBERS = 64;  // that are run together; with fewer, the calls would cost more than the work
static int group_count;

static void fail(const char* reason) {
    std::fprintf(stderr, "%s\n", reason);
    std::exit(2);
}

void Column::push_back(double value) {
    if (size == room) {
        room = 2*room + 1024;
        values = static_cast<double*>(std::realloc(values, room*sizeof(double)));
        if (!values) fail("Out of memory.");
    }
    values[size++] = value;
}

void note_events(Mask met, Span members) {
    for (int lane = 0; lane < EV_WIDTH && lane < members.left; lane++)
        if (met.on[lane]) events.members[events.count++] = members.first + lane;
}

bool all_are(Group& group, int row, double value) {
    for (int member = group.first; member < group.last; member++)
        if (group.at(row, member) != value) return false;
    return true;
}

static void read(double* values, size_t count) {
    if (std::fread(values, sizeof(double), count, stdin) != count) fail("The input is cut short.");
}

static long long read_count(double most = 2e9) {
    double value;
    read(&value, 1);
    if (!(value >= 0 && value <= most)) fail("The input is damaged.");
    return value;
}

static void write(const double* values, size_t count) {
    if (count && std::fwrite(values, sizeof(double), count, stdout) != count) fail("Cannot write the output.");
}

static void write(double value) { write(&value, 1); }

// Gives up what an array held for the last block, and fills it with zeros.
template <class Value> static void renew(Value*& values, size_t count) {
    const size_t bytes = (count*sizeof(Value)/64 + 1)*64;
    std::free(values);
    void* found = std::aligned_alloc(64, bytes);
    if (!found) fail("Out of memory.");
    values = static_cast<Value*>(std::memset(found, 0, bytes));
}

static int padded(int size) { return (size + WIDEST_VECTOR - 1)/WIDEST_VECTOR*WIDEST_VECTOR; }

static double* one_row;  // of any group, on its way in or out

static int* cell_seats;  // for each address of a neuron in the block, its place on the boards

// A block lists each trial's members side by side. Where a vector's worth of trials have equally many, we deal
// them out so that each trial keeps to one lane. Its members then reach each other without leaving that lane.
static void seat_members(Group& group, const double* trials) {
    for (int member = 0; member < group.size; member++) group.seats[member] = member;
    for (int first = 0, last = 0; first < group.size; first = last) {
        const int first_trial = int(trials[first])/EV_WIDTH*EV_WIDTH;
        while (last < group.size && trials[last] < first_trial + EV_WIDTH) last++;
        const int each = (last - first)/EV_WIDTH;
        bool are_alike = first % EV_WIDTH == 0 && (last - first) % EV_WIDTH == 0;
        for (int k = 0; are_alike && k < last - first; k++) are_alike = trials[first + k] == first_trial + k/each;
        for (int k = 0; are_alike && k < last - first; k++) group.seats[first + k] = first + k % each*EV_WIDTH + k/each;
    }
}

// Whether the addresses that a vector has in this row are those of one whole vector, in order.
static bool runs_in_step(Group& group, int row, int first) {
    const int start = group.at(row, first);
    for (int lane = 1; lane < EV_WIDTH; lane++)
        if (group.at(row, first + lane) != start + lane) return false;
    return start % EV_WIDTH == 0;
}

// With one member and one neuron to a trial, the padding of the last vector is in step too.
static void find_vectors_in_step(Group& group, int neurons) {
    const bool is_single = group.size == groups[0]->size && group.size == neurons && &group != groups[group_count - 1];
    for (int first = 0; first < group.size; first += EV_WIDTH) {
        bool in_step = runs_in_step(group, 0, first);
        for (const int row : group.cell_rows) in_step = in_step && runs_in_step(group, row, first);
        group.in_step[first/EV_WIDTH] = in_step || is_single;
    }
}

// The last vector is filled up with the last member.
static void read_rows(Group& group) {
    renew(group.values, size_t(padded(group.size))*group.rows);
    renew(group.seats, group.size);
    renew(group.in_step, group.size);
    group.first = group.last = 0;
    for (int row = 0; row < group.given && group.size; row++) {
        read(one_row, group.size);
        if (row == 0 && &group == groups[0])
            for (int member = 0; member < group.size; member++) group.seats[member] = member;
        else if (row == 0)
            seat_members(group, one_row);
        else if (row == group.cell_rows[0] || row == group.cell_rows[1])
            for (int member = 0; member < group.size; member++) one_row[member] = cell_seats[int(one_row[member])];
        for (int member = 0; member < group.size; member++) group.at(row, group.seats[member]) = one_row[member];
        for (int member = group.size; member < padded(group.size); member++) group.at(row, member) = one_row[group.size - 1];
    }
    for (int member = 0; group.has_cells && member < group.size; member++)
        cell_seats[group.first_cell + member] = group.first_cell + group.seats[member];
}

static void read_block(long long memory_size) {
    int cells = 0, neurons = 0, largest = 0;
    for (int k = 0; k < group_count; k++) {
        Group& group = *groups[k];
        group.size = read_count();
        group.first_cell = cells;
        if (group.has_cells) cells += padded(group.size), neurons += group.size;
        if (group.size > largest) largest = group.size;
    }
    for (int k = 0; cell_boards[k]; k++) renew(*cell_boards[k], cells);
    renew(cell_seats, cells);
    renew(stage, 1);
    renew(one_row, largest);
    renew(events.members, largest);
    renew(memory, memory_size);
    read(memory, memory_size);
    for (int k = 0; k < group_count; k++) read_rows(*groups[k]);
    for (int k = 1; k < group_count; k++) find_vectors_in_step(*groups[k], neurons);
}

static void write_state(Group& group) {
    for (int row = group.constants; row < group.given; row++) {
        for (int member = 0; member < group.size; member++) one_row[member] = group.at(row, group.seats[member]);
        write(one_row, group.size);
    }
}

static size_t recorded(int column) {
    size_t count = 0;
    for (int k = 0; k < group_count; k++) count += groups[k]->records[column].size;
    return count;
}

static void write_block(long long memory_size) {
    write(memory_size);
    write(recorded(FIRST_SPIKE_COLUMN));
    write(recorded(FIRST_SAMPLE_COLUMN));
    write(memory, memory_size);
    for (int k = 0; k < group_count; k++) write_state(*groups[k]);
    for (int column = 0; column < COLUMNS; column++)
        for (int k = 0; k < group_count; k++) {
            Column& records = groups[k]->records[column];
            write(records.values, records.size);
            records.size = 0;
        }
    if (std::fflush(stdout) != 0) fail("Cannot write the output.");
}

// Move on to the next few trials, which are run to their end before any others. They then stay in the
// processor's nearest cache, and wait for no slow trial but their own. Each group is cut between two vectors.
static bool next_trials() {
    Group& trials = *groups[0];
    for (int k = 0; k < group_count; k++) groups[k]->first = groups[k]->last;
    if (trials.first == trials.size) return false;
    for (bool fits = false; !fits && trials.last < trials.size; ) {
        int members = 0;
        fits = ++trials.last % EV_WIDTH == 0;
        for (int k = 1; k < group_count; k++) {
            Group& group = *groups[k];  // its first row holds each member's trial
            while (group.last < group.size && group.at(0, group.last) < trials.last) group.last++;
            fits = fits && (group.last % EV_WIDTH == 0 || group.last == group.size);
            members += group.last - group.first;
        }
        fits = fits && members >= FEWEST_MEMBERS;
    }
    return true;
}

}

int main() {
    while (exchange::groups[exchange::group_count]) exchange::group_count++;
    do {
        const long long attempts = exchange::read_count(1e18);
        const bool traced = exchange::read_count();
        const long long memory_size = exchange::read_count();
        exchange::read_block(memory_size);
        while (exchange::next_trials()) exchange::run_trials(attempts, traced);
        exchange::write_block(memory_size);
    } while (std::ungetc(std::getc(stdin), stdin) != EOF);  // Wait for another block, or the input's end.
}
