"""A process of its own for all that touches Brian2's global device, preferences and clock.

It reads one pickled request from its parent on standard input.
"""

import gc
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
from brian2 import BrianLogger, prefs, second

from ...base.units import Floats
from ..code.block import Block, Output, first_cells
from ..code.functions import TRIAL_BOARD, engine_functions
from ..code.objects import make_objects
from ..code.program import SAMPLE
from .generate import generate


def run_on_numpy(block: Block) -> bytes:
    gc.enable()  # this can run for long
    prefs.codegen.target = "numpy"
    program, sizes = block.program, [matrix.shape[1] for matrix in block.values]
    firsts, boards = first_cells(program, sizes), dict[str, Floats]()
    rows: list[list[Floats]] = []
    objects = make_objects(program, sizes, engine_functions(program.boards, boards, firsts, rows))
    for code, group, matrix in zip(program.groups, objects.groups, block.values, strict=True):
        rows.append([group.variables[name].get_value()[: matrix.shape[1]] for name in code.rows])
        for array, row in zip(rows[-1], matrix, strict=True):
            array[:] = row
    trials = objects.groups[0].variables
    for board in program.boards:
        own = board.removeprefix(TRIAL_BOARD)
        boards[board] = np.zeros(firsts[-1]) if own == board else trials[f"ev_{own}"].get_value()
    boards["memory"] = block.memory.copy()

    objects.network.run(0 * second, namespace={})  # makes the code objects
    runners = [
        partial(boards["stage"].fill, float(phase.code)) if runner is None else runner.codeobj
        for phase, runner in objects.schedule
        if block.traced or phase.name != SAMPLE
    ]
    with np.errstate(all="ignore"):  # a step that overflows is rejected
        for _ in range(block.attempts):
            for runner in runners:
                runner()
            if not trials["ev_active"].get_value().any():
                break
    state = [np.array(own[len(code.constants) :]) for code, own in zip(program.groups, rows, strict=True)]
    records: dict[str, list[Floats]] = {"spike": [], SAMPLE: []}
    for monitor, phase in (pair for watching in objects.monitors for pair in watching):
        records[phase.name].append(np.array([monitor.variables[name].get_value() for name in phase.recorded]))
    return Output(boards["memory"], state, np.hstack(records["spike"]), np.hstack(records[SAMPLE])).encode()


def main() -> None:
    BrianLogger.log_level_error()
    # A preferences file of the user's must not change the numbers.
    prefs.core.default_float_dtype = np.float64
    prefs.devices.cpp_standalone.openmp_threads = 0
    prefs.codegen.loop_invariant_optimisations = False  # it would move calls that have an effect
    request = pickle.load(sys.stdin.buffer)
    try:
        if isinstance(request, Block):
            sys.stdout.buffer.write(run_on_numpy(request))
        else:
            generate(request, Path.cwd())
    except Exception as error:
        cause = error.__cause__ or error  # Brian2 wraps the message that tells what is wrong
        sys.exit(f"{type(cause).__name__}: {cause}")
