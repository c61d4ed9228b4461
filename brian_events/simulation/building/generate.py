"""Have Brian2 write a group's C++ code. This takes over the global device, so only a worker calls it."""

import re
from functools import cache

from brian2 import Network, defaultclock, get_device, prefs, second, set_device
from brian2.codegen import cpp_prefs, translation
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.parsing.sympytools import str_to_sympy

from ..code.functions import TRIAL_BOARD, engine_functions
from ..code.objects import Objects, make_objects
from ..code.program import CELL_ROWS, NEURONS, SPIKE, GroupCode
from ..code.trial_code import trial_code


def _lanewise(lines: list[str]) -> str:
    """Brian2's statements, with the types of lanes.h."""
    text = re.sub(r"(?m)^( *(?:const )?)(?:double|int32_t|int64_t) ", r"\1Lanes ", "\n".join(lines))
    # Brian2 reads every variable first. References put that off until it is needed, which spares registers.
    text = re.sub(r"(?m)^( *(?:const )?Lanes)( \w+ = _ptr_)", r"\1&\2", text)
    return re.sub(r"(?m)^( *(?:const )?)char ", r"\1Mask ", text)


@cache
def _set_up_brian() -> None:
    set_device("cpp_standalone", build_on_run=False)
    prefs.codegen.cpp.extra_compile_args = []
    cpp_prefs._compiler_supports_c99 = True  # Generating needs no compiler.
    CPPStandaloneCodeObject.templater = CPPStandaloneCodeObject.templater.derive(
        __package__, env_globals={"lanewise": _lanewise}
    )
    # Brian2 hashes all of a group's variables for each assignment, which takes half of its time. It needs
    # them only to parse calls, and what we assign is always a plain name.
    translation.str_to_sympy = lambda expression, variables=None: str_to_sympy(expression)


def _row(code: GroupCode, variable: str) -> str:
    """The type that stands for one of a group's arrays."""
    return f"exchange::Row<{code.name}::group, {code.variables.index(variable)}, {len(code.variables)}>"


def _board(name: str) -> str:
    if name.startswith(TRIAL_BOARD):
        array = _row(trial_code(), f"ev_{name.removeprefix(TRIAL_BOARD)}")
    else:
        array = f"exchange::Board<exchange::{name}>"
    return f"constexpr {array} board_{name}{{}};\nEV_BOARD({name}, board_{name}, {int(name == 'memory')})"


def _arrays(code: GroupCode, objects: Objects) -> list[str]:
    """Brian2's arrays as rows of the group, which gets its size at run time; and those of its monitors."""
    array_of = get_device().get_array_name
    lines = [
        f"constexpr {_row(code, name)} _ptr{array_of(objects.group.variables[name])}{{}};"
        for name in code.variables
    ]
    for phase, monitor in objects.monitors.items():
        first = "FIRST_SPIKE_COLUMN" if phase.name == SPIKE else "FIRST_SAMPLE_COLUMN"
        for column, name in enumerate(phase.recorded):
            array = array_of(monitor.variables[name], access_data=False)
            lines.append(f"static exchange::Column& {array} = group.records[exchange::{first} + {column}];")
    return lines


def _translation_unit(code: GroupCode, objects: Objects) -> str:
    lines = ['#include "functions.h"', f"namespace {trial_code().name} {{ extern exchange::Group group; }}"]
    for board in code.boards:
        if not board.startswith(TRIAL_BOARD):
            lines.append(f"namespace exchange {{ extern double* {board}; }}")
    sizes = f"{len(code.variables)}, {len(code.constants)}, {len(code.rows)}"
    cell_rows = ", ".join(str(code.rows.get(name, 0)) for name in CELL_ROWS)
    lines += [
        f"namespace {code.name} {{",
        f"exchange::Group group = {{{sizes}, {int(code.kind == NEURONS)}, {{{cell_rows}}}}};",
        "EV_CELL_OF(group)",
        *map(_board, code.boards),
        *_arrays(code, objects),
    ]
    for step, runner in objects.runners.items():
        lines += [f"namespace step_{step} {{", runner.codeobj.code.cpp_file, "}"]
    return "\n".join([*lines, "}", ""])


def generate(code: GroupCode) -> str:
    """The group as a translation unit of its own, which does not depend on the rest of its program."""
    _set_up_brian()
    device = get_device()
    device.reinit()
    device.activate(build_on_run=False)
    defaultclock.dt = defaultclock.dt  # The device must know the clock anew.
    objects = make_objects(code, 1, code.kind, engine_functions(code.boards, {}, 0, []))
    Network(objects.group, *objects.monitors.values()).run(0 * second, namespace={})
    return _translation_unit(code, objects)
