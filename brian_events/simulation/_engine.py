"""The one path from a protocol's requests to their outcomes."""

from collections.abc import Callable, Hashable
from contextlib import closing
from typing import Any

import numpy as np
from tqdm import tqdm

from ._batch import Batch, steps_to, time_steps
from ._block import CAPACITY, VECTOR_WIDTH, Program
from ._circuit import Outcome, Steps, T, Trials
from ._compiler import usable_cores
from ._dispatch import local_binaries, run_blocks
from ._layout import Layout, lay_out
from ._settings import Settings

_WIDEST_BLOCK = 128  # neurons; their variables then stay in the processor's first-level cache
_MOST_WORK = 1e8  # neuron-steps in a block: about a second, the grain of progress and of checkpoints
_MOST_NUMPY_STEPS = 20_000  # some ten seconds, beside the two that its process takes to start
_TRACE_BYTES_PER_STEP = 64  # two doubles as recorded, and the table made from them
_BAR_DELAY = 2  # seconds
Runner = Callable[[list[Batch], Settings], None]


def _check_size(requests: list[Trials], settings: Settings) -> None:
    limits = settings.limits
    limits._enforce_points(sum(map(len, requests)))
    steps = [steps_to(t.horizon, time_steps(t, settings.dt)).sum() * len(t.cells) for t in requests]
    limits._enforce("steps", sum(steps), "neuron time steps", "Check the units of dt and of the times.")
    check_traces(sum(n for n, t in zip(steps, requests, strict=True) if t.traced), settings)


def check_traces(steps: float, settings: Settings) -> None:
    if settings.traces:
        needed = steps * _TRACE_BYTES_PER_STEP
        settings.limits._enforce("trace_bytes", needed, "bytes for traces", "Trace fewer points.")


def _identity(trials: Trials) -> Hashable:
    return trials if trials.key is None else trials.key


def make_batches(requests: list[Trials], settings: Settings) -> list[Batch]:
    distinct = list({_identity(trials): trials for trials in requests}.values())
    _check_size(distinct, settings)
    by_program: dict[tuple[Program, bool], list[tuple[Trials, Layout]]] = {}
    for trials in distinct:
        layout = lay_out(trials.cells, trials.inputs, trials.perturbations, len(trials))
        capacity = max(CAPACITY, 1 << (len(trials.cells) - 1).bit_length())
        program = Program(layout.groups, settings.method, capacity)
        by_program.setdefault((program, trials.traced and settings.traces), []).append((trials, layout))
    return [Batch(program, members, settings) for (program, _), members in by_program.items()]


def block_width(batch: Batch, shares: int, widest: int = _WIDEST_BLOCK) -> int:
    vectors = np.ceil(batch.size[batch.open].sum() / shares / VECTOR_WIDTH)
    return int(np.clip(vectors * VECTOR_WIDTH, 2 * VECTOR_WIDTH, widest))


def _width(batch: Batch, settings: Settings) -> int:
    if settings.target == "numpy":  # the cost is for each step, hardly for each neuron
        return block_width(batch, usable_cores(), CAPACITY)
    # Away from this machine the cores are unknown, and a checkpoint must find the same blocks again.
    return block_width(batch, 64 if settings.executor or settings.checkpoint else 2 * usable_cores())


def run_batches(batches: list[Batch], settings: Settings) -> None:
    binaries = local_binaries((batch.program for batch in batches), settings)
    bar = tqdm(
        desc="Simulating",
        unit=" steps",
        unit_scale=True,
        delay=_BAR_DELAY,
        mininterval=min(_BAR_DELAY, 0.5),
        leave=False,
        disable=not settings.progress,
    )
    most_steps = _MOST_NUMPY_STEPS if settings.target == "numpy" else np.inf
    with bar:
        while waiting := [batch for batch in batches if batch.open.any()]:
            traced = [(b.done + b.remaining()) @ b.size for b in batches if b.traced]
            check_traces(sum(traced), settings)
            bar.total = bar.n + sum(batch.remaining() @ batch.size for batch in waiting)
            work = (
                ((batch, trials, block.steps), block)
                for batch in waiting
                for trials, block in batch.blocks(_width(batch, settings), _MOST_WORK, most_steps)
            )
            with closing(run_blocks(work, settings, binaries)) as outputs:
                for (batch, trials, steps), output in outputs:
                    due = steps_to(batch.horizon[trials], batch.step[trials]) - batch.done[trials]
                    bar.update(np.minimum(due, steps) @ batch.size[trials])
                    batch.absorb(trials, steps, output)


def simulate(requests: list[Trials], settings: Settings, runner: Runner = run_batches) -> list[list[Outcome]]:
    batches = make_batches(requests, settings)
    runner(batches, settings)
    outcomes: dict[Hashable, list[Outcome]] = {}
    for batch in batches:
        for trial, (request, _) in enumerate(batch.owners):
            outcomes.setdefault(_identity(request), []).append(batch.outcomes[trial])
    return [outcomes[_identity(trials)] for trials in requests]


def follow(course: Steps[T], answer: Callable[[list[Trials]], list[list[Outcome]]]) -> T:
    """Answer a protocol's requests until it has its result."""
    reply: Any = None
    while True:
        try:
            requests = course.send(reply)
        except StopIteration as stop:
            return stop.value
        reply = answer(requests)
