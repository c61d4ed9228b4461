// What the driver and a program's schedule know of each other. It includes nothing, so that a new
// combination of groups compiles at once.
#pragma once

namespace exchange {

struct Group;

// The schedule defines these. Both lists end with a null pointer.
extern Group* const groups[];  // the trials come first, and the signals last
extern double** const cell_boards[];
void run_trials(long long attempts, bool traced);

// The driver defines these.
extern double* stage;
extern double* memory;
bool all_are(Group& group, int row, double value);

}
