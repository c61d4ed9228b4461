"""A process of its own for all that touches Brian2's global device, preferences and clock.

It reads one pickled request from its parent on standard input.
"""

import gc
import pickle
import sys
from pathlib import Path

import numpy as np
from brian2 import DEFAULT_FUNCTIONS, BrianLogger, Network, StateMonitor, defaultclock, prefs

from ._block import Block, GroupOutput, Output
from ._generate import generate
from ._network import RECORDED, make_groups


def run_on_numpy(block: Block) -> bytes:
    from scipy.special import exprel

    gc.enable()  # this can run for long
    # Brian2's own version formats its result as text at every call, which takes most of a step.
    DEFAULT_FUNCTIONS["exprel"].implementations.add_implementation("numpy", exprel)
    prefs.codegen.target = "numpy"
    codes, sizes = block.program.groups, [matrix.shape[1] for matrix in block.values]
    names = [f"nodes{index}" for index in range(len(codes))]
    groups, monitors = make_groups(codes, sizes, names, method=block.program.method, namespace={})
    tracers = [StateMonitor(group, ["v", "I_syn"], record=True) for group in groups if block.traced]
    for code, group, matrix in zip(codes, groups, block.values, strict=True):
        for name, row in zip(code.variables, matrix, strict=True):
            group.variables[name].set_value(row)
    with np.errstate(all="ignore"):  # divergence is read from the final state
        Network(groups, monitors, tracers).run(block.steps * defaultclock.dt, namespace={})
    outputs = []
    for index, (code, group, monitor) in enumerate(zip(codes, groups, monitors, strict=True)):
        values = np.array([group.variables[name].get_value() for name in code.variables], dtype=float)
        traces = [tracers[index].v_.T, tracers[index].I_syn_.T] if tracers else [np.empty(0)]
        events = np.array([monitor.variables[name].get_value() for name in RECORDED], dtype=float)
        outputs.append(GroupOutput(values, events, np.stack(traces, axis=-1)))
    return Output(0.0, outputs).encode(int(defaultclock.timestep[:]))


def main() -> None:
    BrianLogger.log_level_error()
    # A preferences file of the user's must not change the numbers.
    prefs.core.default_float_dtype = np.float64
    prefs.devices.cpp_standalone.openmp_threads = 0
    request = pickle.load(sys.stdin.buffer)
    try:
        if isinstance(request, Block):
            sys.stdout.buffer.write(run_on_numpy(request))
        else:
            generate(request, Path.cwd())
    except Exception as error:
        cause = error.__cause__ or error  # Brian2 wraps the message that tells what is wrong
        sys.exit(f"{type(cause).__name__}: {cause}")
