"""Have Brian2 write a program's C++ code. This takes over the global device, so only a worker calls it."""

import re
import shutil
from pathlib import Path

from brian2 import get_device, prefs, second, set_device
from brian2.codegen import cpp_prefs
from brian2.codegen.generators.cpp_generator import c_data_type
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject

from ..code.functions import TRIAL_BOARD, engine_functions
from ..code.objects import Objects, make_objects
from ..code.program import NEURONS, SAMPLE, Program

TEMPLATES = Path(__file__).parent / "templates"


def _declarations(program: Program, objects: Objects) -> list[str]:
    """Brian2's arrays, which get their sizes at run time, and the boards."""
    device, lines = get_device(), ["namespace brian {"]
    for variable, name in device.arrays.items():
        kind = c_data_type(variable.dtype)
        dynamic = device.dynamic_arrays.get(variable)
        lines.append(f"std::vector<{kind}> {dynamic};" if dynamic else f"{kind}* {name};")
    lines += ["}", "namespace exchange {", f"Group {', '.join(program.names)};"]
    own = [board for board in {*program.boards, "memory"} if not board.startswith(TRIAL_BOARD)]
    lines += [f"double* {board};" for board in sorted(own)]
    lines += [f"int first_cell[{len(program.groups) + 1}];", "}"]
    lines.append(
        "EV_INLINE int ev_cell_of(int group, int member) { return exchange::first_cell[group] + member; }"
    )
    groups = ", ".join(f"&exchange::{name}" for name in program.names)
    lines += [
        f"static exchange::Group* const ev_groups[] = {{{groups}}};",
        "EV_INLINE double ev_write_row(int group, int row, int member, double x) {",
        "    return group ? (*ev_groups[group]->rows[row])[member] = x : x;",
        "}",
    ]
    for board in program.boards:
        variable = objects.groups[0].variables.get(f"ev_{board.removeprefix(TRIAL_BOARD)}")
        array = f"exchange::{board}" if board in own else f"brian::{device.get_array_name(variable)}"
        lines.append(f"EV_BOARD({board}, {array})")
    return lines


def _main(program: Program, objects: Objects) -> list[str]:
    array_of, last = get_device().get_array_name, len(program.groups)
    lines = ["int main() {", "using namespace brian;", "using namespace exchange;"]
    lines.append("long long attempts = read_count(1e18), traced = read_count(), tables = read_count();")
    for k, (code, name) in enumerate(zip(program.groups, program.names, strict=True)):
        cells = f"8*{name}.vectors" if code.kind == NEURONS else "0"
        lines.append(f"{name}.read_size(); first_cell[{k + 1}] = first_cell[{k}] + {cells};")
    lines += [
        f"{board} = zeros(first_cell[{last}]);" for board in program.boards if board.startswith("cell_")
    ]
    lines.append("stage = zeros(1);")
    lines.append("exchange::read(memory = zeros(tables), tables);")
    for code, group in zip(program.groups, objects.groups, strict=True):
        rows = ", ".join(f"&{array_of(group.variables[name])}" for name in (*code.rows, *code.scratch))
        lines.append(f"{group.name}.read_rows({len(code.rows)}, {{{rows}}});")
    lines.append("do {")
    for phase, runner in objects.schedule:
        step = f"stage[0] = {phase.code};" if runner is None else f"_run_{runner.codeobj.name}();"
        lines.append(f"    {'if (traced) ' * (phase.name == SAMPLE)}{step}")
    trials = objects.groups[0]
    lines.append(
        f"}} while (--attempts > 0 && {trials.name}.any({array_of(trials.variables['ev_active'])}));"
    )

    columns = {
        kind: [
            [array_of(monitor.variables[name], access_data=False) for name in phase.recorded]
            for watching in objects.monitors
            for monitor, phase in watching
            if phase.name == kind
        ]
        for kind in ("spike", SAMPLE)
    }
    lines.append("exchange::write(tables);")
    lines += [f"exchange::write({' + '.join(f'{x[0]}.size()' for x in each)});" for each in columns.values()]
    lines.append("exchange::write(memory, tables);")
    for code, name in zip(program.groups, program.names, strict=True):
        lines.append(f"{name}.write_rows({len(code.constants)}, {len(code.rows)});")
    for each in columns.values():
        lines += [
            f"exchange::write({x}.data(), {x}.size());" for column in zip(*each, strict=True) for x in column
        ]
    return [*lines, 'if (std::fflush(stdout) != 0) fail("Cannot write the output.");', "}"]


def _single_unit(folder: Path, program: Program, objects: Objects) -> str:
    """One translation unit, so that the standard headers are read once and not for every file."""
    names = list(dict.fromkeys(runner.codeobj.name for _, runner in objects.schedule if runner is not None))
    texts = [(folder / "code_objects" / f"{name}.cpp").read_text() for name in names]
    headers = sorted({h for text in texts for h in re.findall(r"^#include\s*(<.*>)", text, re.MULTILINE)})
    lines = [f"#include {header}" for header in headers]
    own = ("exchange.h", "functions.h", "objects.h", "brianlib/common_math.h", "brianlib/stdint_compat.h")
    lines += [*(f'#include "{name}"' for name in own), *_declarations(program, objects)]
    for name in names:
        lines += [f'#include "code_objects/{name}.h"', f"namespace unit_{name} {{"]
        lines += [f'#include "code_objects/{name}.cpp"', "}"]
        lines.append(f"__attribute__((noinline)) void _run_{name}() {{ unit_{name}::_run_{name}(); }}")
    return "\n".join([*lines, *_main(program, objects), ""])


def generate(program: Program, folder: Path) -> None:
    """Write the sources into `folder`. Compiling program.cpp alone gives the executable."""
    set_device("cpp_standalone", build_on_run=False)
    prefs.codegen.cpp.extra_compile_args = []
    cpp_prefs._compiler_supports_c99 = True  # generating needs no compiler
    CPPStandaloneCodeObject.templater = CPPStandaloneCodeObject.templater.derive(__package__)

    objects = make_objects(program, [1] * len(program.groups), engine_functions(program.boards, {}, [], []))
    objects.network.run(0 * second, namespace={})
    get_device().build(str(folder), compile=False, run=False)
    # The program has a main of its own, since it takes its sizes and values from its input.
    for unused in (*folder.glob("*.cpp"), folder / "makefile"):
        unused.unlink()
    for name in ("results", "static_arrays"):
        shutil.rmtree(folder / name, ignore_errors=True)
    for name in ("exchange.h", "functions.h"):
        shutil.copyfile(TEMPLATES / name, folder / name)
    (folder / "program.cpp").write_text(_single_unit(folder, program, objects))
