"""A process of its own for all that touches Brian2's global device, preferences and clock.

It answers pickled requests from its parent, one after another, until its standard input is closed.
"""

import gc
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from brian2 import BrianLogger, Network, prefs, second
from brian2.utils.logger import clean_up_logging

from ...base.units import Floats
from ..code.block import Block, Output
from ..code.functions import TRIAL_BOARD, engine_functions
from ..code.objects import Objects, make_objects
from ..code.program import CELL_ROWS, CLOCK, NEURONS, SAMPLE, SPIKE
from .generate import generate


def _first_cells(block: Block) -> list[int]:
    """Where each group's neurons begin on a board; and last, the board's length."""
    firsts = [0]
    for code, members in zip(block.program.groups, block.form.members, strict=True):
        neurons = len(block.records) * members if code.kind == NEURONS else 0
        firsts.append(firsts[-1] + neurons)
    return firsts


def _matrices(block: Block) -> list[Floats]:
    """For each group, (variable, member). The numbers of neurons become their places on the boards."""
    groups = block.program.groups
    matrices = [block.form.by_variable(block.records, k, tuple(code.rows)) for k, code in enumerate(groups)]
    with_code = list(zip(groups, matrices, strict=True))
    numbers = [matrix[code.rows["ev_cell"]] for code, matrix in with_code if code.kind == NEURONS]
    places = np.concatenate(numbers).argsort()
    for code, matrix in with_code:
        rows = [code.rows[name] for name in CELL_ROWS if name in code.rows]
        matrix[rows] = places[matrix[rows].astype(int)]
    return matrices


def _loaded(block: Block, boards: dict[str, Floats]) -> tuple[list[Objects], list[list[Floats]]]:
    """The groups with the block's values, and each one's rows. This also fills `boards`."""
    program = block.program
    matrices = _matrices(block)
    sizes = [matrix.shape[1] for matrix in matrices]
    firsts = _first_cells(block)
    groups: list[Objects] = []
    rows: list[list[Floats]] = []
    for index, (code, matrix) in enumerate(zip(program.groups, matrices, strict=True)):
        functions = engine_functions(code.boards, boards, firsts[index], rows)
        groups.append(make_objects(code, sizes[index], f"{code.kind}{index}", functions))
        variables = groups[-1].group.variables
        rows.append([variables[name].get_value()[: sizes[index]] for name in code.rows])
        for array, row in zip(rows[-1], matrix, strict=True):
            array[:] = row
    for board in program.boards:
        if board.startswith(TRIAL_BOARD):
            boards[board] = groups[0].group.variables[f"ev_{board.removeprefix(TRIAL_BOARD)}"].get_value()
        else:
            boards[board] = np.zeros(firsts[-1])
    boards["memory"] = np.append(block.records[:, block.form.first_memory :], block.tables)
    return groups, rows


def _one_attempt(block: Block, groups: list[Objects], stage: Floats) -> list[Callable[[], object]]:
    monitors = [monitor for objects in groups for monitor in objects.monitors.values()]
    Network([objects.group for objects in groups], monitors).run(0 * second, namespace={})
    calls: list[Callable[[], object]] = []
    for index, phase in block.program.schedule:
        if phase.name == CLOCK:
            calls.append(partial(stage.fill, float(phase.code)))
        elif block.form.members[index] and (block.traced or not phase.is_a_sample):
            calls += [groups[index].runners[step].codeobj for step in phase.steps]
    return calls


def _recorded(groups: list[Objects], kind: str) -> Floats:
    return np.hstack(
        [
            [monitor.variables[name].get_value() for name in phase.recorded]
            for objects in groups
            for phase, monitor in objects.monitors.items()
            if phase.name.startswith(kind)
        ]
    )


def _state(block: Block, rows: list[list[Floats]], memory: Floats) -> Floats:
    form = block.form
    records = block.records.copy()
    for index, (code, own) in enumerate(zip(block.program.groups, rows, strict=True)):
        form.put(records, index, code.state, np.array(own[len(code.constants) :]))
    own_memories = memory[: len(memory) - len(block.tables)]
    records[:, form.first_memory :] = own_memories.reshape(len(records), -1)
    return records[:, form.first_state :]


def run_on_numpy(block: Block) -> bytes:
    prefs.codegen.target = "numpy"
    boards: dict[str, Floats] = {}
    groups, rows = _loaded(block, boards)
    calls = _one_attempt(block, groups, boards["stage"])
    active = groups[0].group.variables["ev_active"].get_value()
    with np.errstate(all="ignore"):  # A step that overflows is rejected.
        for _ in range(block.attempts):
            for call in calls:
                call()
            if not active.any():
                break
    state = _state(block, rows, boards["memory"])
    return Output(state, _recorded(groups, SPIKE), _recorded(groups, SAMPLE)).encode()


def _answer(request: object) -> object:
    try:
        return run_on_numpy(request) if isinstance(request, Block) else generate(request)  # type: ignore[arg-type]
    except Exception as error:
        cause = error.__cause__ or error  # Brian2 wraps the message that tells what is wrong.
        sys.exit(f"{type(cause).__name__}: {cause}")


def main() -> None:
    BrianLogger.log_level_error()
    # It may outlive the folder in which it was started, and with that Brian2's log file.
    clean_up_logging()
    os.chdir(os.sep)
    # A preferences file of the user's must not change the numbers.
    prefs.core.default_float_dtype = np.float64
    prefs.devices.cpp_standalone.openmp_threads = 0
    prefs.codegen.loop_invariant_optimisations = False  # It would move calls that have an effect.
    gc.freeze()
    gc.enable()
    with suppress(EOFError):
        while True:
            pickle.dump(_answer(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()
