"""The few lines of C++ that join groups into a program, by calling their code objects in order."""

from ..code.program import CLOCK, GroupCode, Phase, Program


def _all_are(group: GroupCode, variable: str, value: int) -> str:
    return f"all_are({group.name}::group, {group.variables.index(variable)}, {value})"


def _declarations(program: Program) -> list[str]:
    lines = ['#include "driver.h"']
    for group in program.groups:
        lines += [f"namespace {group.name} {{", "extern exchange::Group group;"]
        lines += [f"namespace step_{x} {{ void run(); }}" for phase in group.phases for x in phase.steps]
        lines.append("}")
    return lines


def _calls(group: GroupCode, phase: Phase) -> str:
    if phase.name == CLOCK:
        return f"stage[0] = {phase.code};"
    calls = " ".join(f"{group.name}::step_{step}::run();" for step in phase.steps)
    if phase.is_a_sample:
        return f"if (traced) {{ {calls} }}"
    if phase.sets_parameters:
        return f"if (signals_change) {{ {calls} }}"
    return calls


def _one_attempt(program: Program) -> list[str]:
    lines = [f"const bool signals_change = !attempt || !{_all_are(program.groups[-1], 'ev_written', 1)};"]
    lines += [_calls(program.groups[index], phase) for index, phase in program.schedule]
    lines.append(f"if ({_all_are(program.groups[0], 'ev_active', 0)}) break;")
    return lines


def schedule_of(program: Program) -> str:
    boards = [board for board in program.boards if board.startswith("cell_")]
    groups = "".join(f"&{group.name}::group, " for group in program.groups)
    lines = [
        *_declarations(program),
        "namespace exchange {",
        *(f"double* {board};" for board in boards),
        f"Group* const groups[] = {{{groups}nullptr}};",
        f"double** const cell_boards[] = {{{''.join(f'&{board}, ' for board in boards)}nullptr}};",
        "void run_trials(long long attempts, bool traced) {",
        "    for (long long attempt = 0; attempt < attempts; attempt++) {",
        *(f"        {line}" for line in _one_attempt(program)),
        "    }",
        "}",
        "}",
    ]
    return "\n".join([*lines, ""])
