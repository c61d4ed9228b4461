"""Run jobs to their outcomes."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...base.limits import enforce, enforce_points
from ...base.memory import by_kind
from ..building.compiler import usable_cores
from ..code.block import VECTOR_WIDTH, Block
from ..progress import progress
from ..settings import DEFAULT_DT, Settings
from ..trials import Plan
from .batch import Batch
from .cohort import cohorts_of
from .dispatch import run_blocks, runner_for
from .job import Indices, Job

_WIDEST_BLOCK = 1024  # neurons; wider ones start fewer processes, but leave cores idle at the end
# These keep a block to about half a second, which is the grain of progress and of checkpoints.
_MOST_WORK = 2.5e7  # attempts, summed over its variables
_MOST_ATTEMPTS = 1e5
_MOST_NUMPY_ATTEMPTS = 5000  # some ten seconds, beside those that it takes to start
_TRACE_BYTES_PER_STEP = 64  # the samples as recorded, and the table made from them
_USUAL_STEP = 0.1  # ms
_SHORT_ROUND = 5e4  # neuron-ms, some tens of milliseconds of work
_REMOTE_SHARES = 64
_ALIKE_IN_MEMORY = 8


def check_size(plans: Sequence[tuple[Plan, bool]], settings: Settings) -> None:
    """Given each plan and whether it is traced."""
    times = [
        (len(plan.first), sum(plan.first.tolist()) * len(plan.wiring.cells), traced) for plan, traced in plans
    ]
    enforce_points(settings.limits, sum(count for count, _, _ in times))
    steps = sum(time for _, time, _ in times) / (settings.dt or _USUAL_STEP)
    enforce(settings.limits, "steps", steps, "neuron time steps", "Check the units of dt and of the times.")
    check_traces(
        sum(
            time - plan.traced_from * count * len(plan.wiring.cells)
            for (count, time, traced), (plan, _) in zip(times, plans, strict=True)
            if traced
        ),
        settings,
    )


def check_traces(time: float, settings: Settings) -> None:
    needed = time / (settings.dt or DEFAULT_DT) * _TRACE_BYTES_PER_STEP
    enforce(
        settings.limits,
        "trace_bytes",
        needed,
        "bytes for traces",
        "Trace fewer points, or pass traces=False.",
    )


def make_batches(jobs: Iterable[Job]) -> list[Batch]:
    cohorts = cohorts_of(jobs)
    # A batch gives all its trials the most memory that one needs, so those must not differ too much.
    kinds = ((x.places.form, int(math.log(x.room, _ALIKE_IN_MEMORY))) for x in cohorts)
    return [Batch([cohorts[k] for k in members]) for members in by_kind(kinds).values()]


def block_width(batch: Batch, shares: int) -> int:
    """In neurons. Where that is possible, it holds whole vectors of trials."""
    trials = math.ceil(np.count_nonzero(batch.open) / shares)
    if trials > VECTOR_WIDTH // 2:
        trials = VECTOR_WIDTH * math.ceil(trials / VECTOR_WIDTH)
    return min(max(trials * batch.weight, 2 * VECTOR_WIDTH), _WIDEST_BLOCK)


def _cut(batch: Batch, settings: Settings) -> tuple[int, float, float]:
    if settings.target == "numpy":  # the cost is for each step, hardly for each neuron
        return block_width(batch, usable_cores()), np.inf, _MOST_NUMPY_ATTEMPTS
    # Away from this machine the cores are unknown, and a checkpoint must find the same blocks again.
    if settings.executor or settings.checkpoint:
        shares = _REMOTE_SHARES
    elif batch.is_bundled.all():  # These blocks are equal, so each core gets as many.
        neurons = np.count_nonzero(batch.open) * batch.weight
        shares = usable_cores() * math.ceil(neurons / (usable_cores() * _WIDEST_BLOCK))
    else:  # smaller blocks end more evenly, but in a short round their handling costs more than that saves
        shares = usable_cores() * (1 if batch.remaining().sum() * batch.cells < _SHORT_ROUND else 2)
    return block_width(batch, shares), _MOST_WORK, _MOST_ATTEMPTS


def _blocks(batches: list[Batch], settings: Settings) -> Iterator[tuple[tuple[Batch, Indices], Block]]:
    """They hold all open trials. Each is laid out only when a core is about to need it."""
    for batch in batches:
        for trials, block in batch.blocks(*_cut(batch, settings)):
            yield (batch, trials), block


def run_jobs(jobs: list[Job], settings: Settings) -> None:
    if not (batches := make_batches(jobs)):
        return
    shown = progress()
    shown.begun += sum(len(batch.open) for batch in batches)
    done = 0.0  # in ms, summed over the neurons
    most_left = sum(batch.most_work_left() for batch in batches)
    with runner_for([batch.program for batch in batches], settings) as runner:
        while waiting := [batch for batch in batches if batch.open.any()]:
            check_traces(sum(batch.traced_time() for batch in batches), settings)
            for (batch, trials), output in run_blocks(_blocks(waiting, settings), runner, settings):
                before = batch.now[trials].sum()
                most_left -= batch.most_work_left(trials)
                batch.absorb(trials, output)
                most_left += batch.most_work_left(trials)
                simulated = batch.now[trials].sum() - before
                done += simulated * batch.cells
                shown.reach(done / (done + most_left) if most_left > 0 else 1.0)
                shown.simulated_ms += simulated
                shown.ended += len(trials) - int(batch.open[trials].sum())
    for batch in batches:
        batch.hand_back()
    shown.reach(1.0)
