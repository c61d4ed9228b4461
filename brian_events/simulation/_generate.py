"""Have Brian2 write a program's C++ project. This takes over the global device, so only a worker calls it."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

from brian2 import (
    Network,
    NeuronGroup,
    SpikeMonitor,
    StateMonitor,
    get_device,
    prefs,
    second,
    set_device,
    volt,
)
from brian2.codegen import cpp_prefs
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject

from ..models._equations import parse
from ._block import Program
from ._group_code import GroupCode
from ._network import RECORDED, make_groups
from ._shared_exp import helper_functions, share_exponentials

_TEMPLATES = Path(__file__).parent / "templates"


def _with_shared_exp(code: GroupCode) -> GroupCode:
    own = "\n".join(line for line in code.equations.splitlines() if "(linked)" not in line)
    voltages = {e.name for e in parse(own) if e.dim is volt.dim}
    return replace(code, equations=share_exponentials(code.equations, voltages))


def _exchange_code(
    program: Program, groups: list[NeuronGroup], monitors: list[SpikeMonitor]
) -> tuple[str, str]:
    array_of = get_device().get_array_name
    before = ["exchange::read(&exchange::steps, 1);", "exchange::read(&exchange::traced, 1);"]
    after = ["exchange::write(exchange::steps_done);", "exchange::write(exchange::update_seconds);"]
    sizes = [f"exchange::{group.name}_size" for group in groups]
    for size in sizes:
        before.append(f"exchange::read(&{size}, 1);")
        before.append(
            f'if ({size} < 0 || {size} > {program.capacity}) exchange::fail("The input is damaged.");'
        )
    for code, group, monitor, size in zip(program.groups, groups, monitors, sizes, strict=True):
        for name in code.variables:
            before.append(f"exchange::read({array_of(group.variables[name])}, {size});")
            after.append(f"exchange::write({array_of(group.variables[name])}, {size});")
        vectors = [array_of(monitor.variables[name], access_data=False) for name in RECORDED]
        after.append(f"exchange::write({vectors[0]}.size());")
        for vector in [*vectors, f"exchange::{group.name}_samples"]:
            after.append(f"exchange::write({vector}.data(), {vector}.size());")
    stop = "[] { if (++exchange::steps_done >= exchange::steps) Network::_globally_stopped = true; }"
    before.append(f"network.add(&{groups[0].clock.name}, {stop});")
    return "\n".join(before), "\n".join([*after, "exchange::finish();"])


def _single_unit(folder: Path, names: list[str]) -> str:
    """One translation unit, so that the standard headers are read once and not for every file."""
    code_objects = sorted(path.stem for path in folder.glob("code_objects/*.cpp"))
    others = sorted(path.name for path in folder.glob("*.cpp"))
    texts = [path.read_text() for path in [*folder.glob("*.cpp"), *folder.glob("code_objects/*.cpp")]]
    headers = sorted({h for text in texts for h in re.findall(r"^#include\s*(<.*>)", text, re.MULTILINE)})
    lines = ['#include "exchange.h"', *(f"#include {header}" for header in headers)]
    lines += ['#include "objects.h"', '#include "brianlib/common_math.h"', "namespace exchange {"]
    lines += [f"int {name}_size; std::vector<double> {name}_samples;" for name in names] + ["}"]
    for name in code_objects:
        function = f"_{name}" if name.startswith(("before_run_", "after_run_")) else f"_run_{name}"
        lines += [f'#include "code_objects/{name}.h"', f"namespace unit_{name} {{"]
        lines += [
            f'#include "code_objects/{name}.cpp"',
            "}",
            f"void {function}() {{ unit_{name}::{function}(); }}",
        ]
    lines += ["// Brian2 2.9 asks the kernel for the time at every step.", "#define clock() clock_t(0)"]
    lines += ['#include "network.cpp"', "#undef clock"]
    # Optimising the code that runs once would take most of the compile time.
    lines += [
        "#ifdef __clang__",
        "#pragma clang optimize off",
        "#else",
        '#pragma GCC optimize("O0")',
        "#endif",
    ]
    return "\n".join([*lines, *(f'#include "{name}"' for name in others if name != "network.cpp"), ""])


def generate(program: Program, folder: Path) -> None:
    """Write the sources into `folder`. Compiling program.cpp alone gives the executable."""
    set_device("cpp_standalone", build_on_run=False)
    prefs.core.stop_on_keyboard_interrupt = False  # an interrupted run must fail, not end early
    prefs.codegen.cpp.extra_compile_args = []
    cpp_prefs._compiler_supports_c99 = True  # generating needs no compiler
    CPPStandaloneCodeObject.templater = CPPStandaloneCodeObject.templater.derive(__package__)

    names = [f"nodes{index}" for index in range(len(program.groups))]
    codes = [_with_shared_exp(code) for code in program.groups]
    groups, monitors = make_groups(
        codes, [program.capacity] * len(names), names, method=program.method, namespace=helper_functions()
    )
    tracers = [StateMonitor(g, ["v", "I_syn"], record=False, name=f"{g.name}_traces") for g in groups]
    device = get_device()
    before, after = _exchange_code(program, groups, monitors)
    device.insert_code("before_network_run", before)
    device.insert_code("after_network_run", after)
    Network(groups, monitors, tracers, name="network").run(1e9 * second, namespace={})
    device.build(str(folder), compile=False, run=False)

    (folder / "program.cpp").write_text(_single_unit(folder, names))
    shutil.copyfile(_TEMPLATES / "exchange.h", folder / "exchange.h")
    (folder / "makefile").unlink()
    for unused in ("results", "static_arrays"):
        shutil.rmtree(folder / unused, ignore_errors=True)
