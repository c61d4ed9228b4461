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
from .compiler import TEMPLATES


def _lanewise(lines: list[str]) -> str:
    """Brian2's statements, with the types of lanes.h."""
    text = re.sub(r"(?m)^( *(?:const )?)(?:double|int32_t|int64_t) ", r"\1Lanes ", "\n".join(lines))
    # Brian2 reads every variable first. References put that off until it is needed, which spares registers.
    text = re.sub(r"(?m)^( *(?:const )?Lanes)( \w+ = _ptr_)", r"\1&\2", text)
    return re.sub(r"(?m)^( *(?:const )?)char ", r"\1Mask ", text)


def _declarations(program: Program, objects: Objects) -> list[str]:
    """The groups, which get their sizes at run time; Brian2's arrays as their rows; and the boards."""
    device = get_device()
    own = sorted(x for x in {*program.boards, "memory"} if not x.startswith(TRIAL_BOARD))
    lines = [
        "namespace exchange {",
        f"Board {', '.join(own)};",
        f"int first_cell[{len(program.groups) + 1}];",
    ]
    lines += [
        f"Group {name} = {{{len(code.variables)}}};"
        for code, name in zip(program.groups, program.names, strict=True)
    ]
    lines += [f"Group* const groups[] = {{{', '.join(f'&{name}' for name in program.names)}}};", "}"]
    lines += [
        "namespace brian {",
        *(f"std::vector<{c_data_type(x.dtype)}> {name};" for x, name in device.dynamic_arrays.items()),
    ]
    for code, group in zip(program.groups, objects.groups, strict=True):
        lines += [
            f"constexpr exchange::Row<exchange::{group.name}, {row}, {len(code.variables)}> "
            f"_ptr{device.get_array_name(group.variables[name])};"
            for row, name in enumerate(code.variables)
        ]
    lines += ["}", '#include "functions.h"']
    for board in program.boards:
        variable = objects.groups[0].variables.get(f"ev_{board.removeprefix(TRIAL_BOARD)}")
        array = f"exchange::{board}" if board in own else f"brian::_ptr{device.get_array_name(variable)}"
        lines.append(f"EV_BOARD({board}, {array}, {int(board == 'memory')})")
    return lines


def _loop(program: Program, objects: Objects) -> list[str]:
    def all_are(group: int, name: str, value: int) -> str:
        return f"{program.names[group]}.all_are({program.groups[group].variables.index(name)}, {value})"

    lines = ["while (next_trials(groups)) for (long long attempt = 0; attempt < attempts; attempt++) {"]
    conditions = {SAMPLE: "traced"}
    for group, phase in dict.fromkeys(program.schedule):
        if phase.needless:
            conditions[phase.name] = f"needs_{phase.name}"
            lines.append(f"    const bool needs_{phase.name} = !{all_are(group, phase.needless, 1)};")
    for phase, runner in objects.schedule:
        step = f"stage[0] = {phase.code};" if runner is None else f"{runner.codeobj.name}::run();"
        lines.append(
            f"    if ({conditions[phase.name]}) {step}" if phase.name in conditions else f"    {step}"
        )
    return [*lines, f"    if ({all_are(0, 'ev_active', 0)}) break;", "}"]


def _reading(program: Program) -> list[str]:
    last = len(program.groups)
    lines = ["long long attempts = read_count(1e18), traced = read_count(), tables = read_count();"]
    for k, (code, name) in enumerate(zip(program.groups, program.names, strict=True)):
        cells = f"({name}.size + 7)/8*8" if code.kind == NEURONS else "0"
        lines.append(f"{name}.size = read_count(); first_cell[{k + 1}] = first_cell[{k}] + {cells};")
    lines += [f"{x}.values = zeros(first_cell[{last}]);" for x in program.boards if x.startswith("cell_")]
    lines += ["stage.values = zeros(1);", "exchange::read(memory.values = zeros(tables), tables);"]
    lines += [
        f"exchange::read({name}, {len(code.rows)});"
        for code, name in zip(program.groups, program.names, strict=True)
    ]
    neurons = " + ".join(name + ".size" for name in program.names if name.startswith(NEURONS))
    lines += [
        f"{x}.single = {x}.size == {program.names[0]}.size && {x}.size == {neurons};"
        for x in program.names[1:-1]
    ]
    return lines


def _writing(program: Program, objects: Objects) -> list[str]:
    array_of = get_device().get_array_name
    columns = {
        kind: [
            [array_of(monitor.variables[name], access_data=False) for name in phase.recorded]
            for watching in objects.monitors
            for monitor, phase in watching
            if phase.name == kind
        ]
        for kind in ("spike", SAMPLE)
    }
    lines = ["exchange::write(tables);"]
    lines += [f"exchange::write({' + '.join(f'{x[0]}.size()' for x in each)});" for each in columns.values()]
    lines.append("exchange::write(memory.values, tables);")
    for code, name in zip(program.groups, program.names, strict=True):
        lines.append(f"exchange::write({name}, {len(code.constants)}, {len(code.rows)});")
    for each in columns.values():
        lines += [
            f"exchange::write({x}.data(), {x}.size());" for column in zip(*each, strict=True) for x in column
        ]
        lines += [f"{x}.clear();" for monitor in each for x in monitor]
    return lines


def _main(program: Program, objects: Objects) -> list[str]:
    one_block = [*_reading(program), *_loop(program, objects), *_writing(program, objects)]
    opening = ["int main() {", "using namespace brian;", "using namespace exchange;"]
    return [*opening, "do {", *one_block, "} while (next_block());", "}"]


def _single_unit(program: Program, objects: Objects) -> str:
    """One translation unit, so that the standard headers are read once and not for every file."""
    lines = ['#include "exchange.h"', *_declarations(program, objects)]
    for name in dict.fromkeys(runner.codeobj.name for _, runner in objects.schedule if runner is not None):
        lines += [f"namespace {name} {{", f'#include "code_objects/{name}.cpp"', "}"]
    return "\n".join([*lines, *_main(program, objects), ""])


def generate(program: Program, folder: Path) -> None:
    """Write the sources into `folder`. Compiling program.cpp alone gives the executable."""
    set_device("cpp_standalone", build_on_run=False)
    prefs.codegen.cpp.extra_compile_args = []
    cpp_prefs._compiler_supports_c99 = True  # generating needs no compiler
    CPPStandaloneCodeObject.templater = CPPStandaloneCodeObject.templater.derive(
        __package__, env_globals={"lanewise": _lanewise}
    )

    objects = make_objects(program, [1] * len(program.groups), engine_functions(program.boards, {}, [], []))
    objects.network.run(0 * second, namespace={})
    get_device().build(str(folder), compile=False, run=False)
    # The program has a main of its own, since it takes its sizes and values from its input.
    for unused in (*folder.glob("*.cpp"), *folder.rglob("*.h"), folder / "makefile"):
        unused.unlink()
    for name in ("results", "static_arrays", "brianlib"):
        shutil.rmtree(folder / name, ignore_errors=True)
    for header in TEMPLATES.glob("*.h"):
        shutil.copyfile(header, folder / header.name)
    (folder / "program.cpp").write_text(_single_unit(program, objects))
