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

static const int CELL_ROW = 1;  // in which a neuron holds its number within the block

static int trial_count;
static long long room;  // of each trial in the memory
static double* record;  // of one trial without its memory, on its way in or out
static int* cell_seats;  // for each number of a neuron, its place on the boards

// A block lists each trial's members side by side. For each whole vector's worth of trials, we deal them out so
// that each trial keeps to one lane. Its members then reach each other without leaving that lane.
static int seat_of(Group& group, int trial, int member) {
    const int first_trial = trial/EV_WIDTH*EV_WIDTH;
    if (first_trial + EV_WIDTH > trial_count) return trial*group.each + member;
    return first_trial*group.each + member*EV_WIDTH + trial - first_trial;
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

// Calls `move` with each of a record's constants, or each number of its state, and with that one's place in its
// group. Returns where the record goes on.
template <class Move> static double* for_each_number(int trial, bool of_the_state, double* number, Move move) {
    for (int k = 0; k < group_count; k++) {
        Group& group = *groups[k];
        const int first_row = of_the_state ? group.constants : 0;
        const int rows = (of_the_state ? group.given : group.constants) - first_row;
        for (int member = 0; member < group.each; member++) {
            double* own = &group.at(first_row, group.seats[trial*group.each + member]);
            for (int row = 0; row < rows; row++) move(number[row*group.each + member], own[row*EV_WIDTH]);
        }
        number += rows*group.each;
    }
    return number;
}

static void make_room(Group& group) {
    renew(group.values, size_t(padded(group.size))*group.rows);
    renew(group.seats, group.size);
    renew(group.in_step, group.size);
    group.first = group.last = 0;
    for (int trial = 0; trial < trial_count; trial++)
        for (int member = 0; member < group.each; member++)
            group.seats[trial*group.each + member] = seat_of(group, trial, member);
}

// Turn the numbers of neurons into their places on the boards. The groups of neurons come before the others.
static void find_cells(Group& group) {
    for (int member = 0; member < group.size; member++) {
        if (group.has_cells) cell_seats[int(group.at(CELL_ROW, member))] = group.first_cell + member;
        for (const int row : group.cell_rows)
            if (row) group.at(row, member) = cell_seats[int(group.at(row, member))];
    }
}

static void fill_the_last_vector(Group& group) {
    for (int member = group.size; member < padded(group.size); member++)
        for (int row = 0; row < group.given; row++) group.at(row, member) = group.at(row, group.size - 1);
}

static void read_block() {
    trial_count = read_count();
    room = read_count();
    const long long tables = read_count();
    int cells = 0, neurons = 0, largest = 0;
    size_t width = 0;
    for (int k = 0; k < group_count; k++) {
        Group& group = *groups[k];
        group.each = read_count(2e9/(trial_count + 1));
        group.size = trial_count*group.each;
        group.first_cell = cells;
        if (group.has_cells) cells += padded(group.size), neurons += group.size;
        if (group.size > largest) largest = group.size;
        width += size_t(group.given)*group.each;
        make_room(group);
    }
    for (int k = 0; cell_boards[k]; k++) renew(*cell_boards[k], cells);
    renew(cell_seats, cells);
    renew(stage, 1);
    renew(record, width);
    renew(events.members, largest);
    renew(memory, trial_count*room + tables);

    read(memory + trial_count*room, tables);
    const auto take = [](double& listed, double& own) { own = listed; };
    for (int trial = 0; trial < trial_count; trial++) {
        read(record, width);
        double* state = for_each_number(trial, false, record, take);
        for_each_number(trial, true, state, take);
        read(memory + trial*room, room);
    }
    for (int k = 0; k < group_count; k++) {
        find_cells(*groups[k]);
        fill_the_last_vector(*groups[k]);
    }
    for (int k = 1; k < group_count; k++) find_vectors_in_step(*groups[k], neurons);
}

static void write_states() {
    const auto give = [](double& listed, double& own) { listed = own; };
    for (int trial = 0; trial < trial_count; trial++) {
        write(record, for_each_number(trial, true, record, give) - record);
        write(memory + trial*room, room);
    }
}

static size_t recorded(int column) {
    size_t count = 0;
    for (int k = 0; k < group_count; k++) count += groups[k]->records[column].size;
    return count;
}

static void write_block() {
    write(recorded(FIRST_SPIKE_COLUMN));
    write(recorded(FIRST_SAMPLE_COLUMN));
    write_states();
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
    static char buffers[2][1 << 16];  // With the usual ones, each record would cost a call of the system.
    std::setvbuf(stdin, buffers[0], _IOFBF, sizeof buffers[0]);
    std::setvbuf(stdout, buffers[1], _IOFBF, sizeof buffers[1]);
    while (exchange::groups[exchange::group_count]) exchange::group_count++;
    do {
        const long long attempts = exchange::read_count(1e18);
        const bool traced = exchange::read_count();
        exchange::read_block();
        while (exchange::next_trials()) exchange::run_trials(attempts, traced);
        exchange::write_block();
    } while (std::ungetc(std::getc(stdin), stdin) != EOF);  // Wait for another block, or the input's end.
}
