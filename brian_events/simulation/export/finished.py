"""A trial that an exported project has run to its limit."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ...base.errors import SimulationError
from ...base.units import Floats
from ...models.stimuli import Stimulus
from ..code.block import Output
from ..code.records import RecordForm
from ..run.job import Job

T = TypeVar("T")


class Part(NamedTuple):
    """Trials of one form, from a block that has run."""

    form: RecordForm
    trials: list[tuple[int, int, float]]  # each one's job, its index there, and when its later window began
    cells: int  # of each
    output: Output


class Finished(NamedTuple):
    spikes: list[Floats]  # of each neuron, in ms
    samples: list[Floats]
    at_rest: bool
    drift: float
    diverged: bool
    swing: float = np.nan  # as in an `Outcome`
    range_change: float = 0.0

    def hand_to(self, job: Job, index: int, until: float | None = None) -> None:
        until = until or float(job.plan.longest[index])
        spikes = [times[: times.searchsorted(until)] for times in self.spikes]
        at_rest = self.at_rest and not self.diverged
        outcome = job.judge(
            index, spikes, until, at_rest, self.drift, self.diverged, self.swing, self.range_change
        )
        if index in job.outcomes and job.traced:
            job.add_samples(outcome, self.samples)


def timings(job: Job) -> Floats:
    """(stimulus, [start, period or zero], trial) in ms."""
    found = np.zeros((len(job.plan.stimuli), 2, len(job.plan.first)))
    for row, x in zip(found, job.plan.stimuli, strict=True):
        if isinstance(x, Stimulus):
            row[0] = np.asarray(x.start) * 1e3
            row[1] = 0 if x.period is None else np.asarray(x.period) * 1e3
    return found


def read_output(block: Path, decode: Callable[[bytes], T]) -> T:
    output = block.with_suffix(".out")
    if not output.exists():
        raise FileNotFoundError(f"{output} is missing; run make in {block.parents[1]} first.")
    try:
        return decode(output.read_bytes())
    except SimulationError:
        raise SimulationError(f"{output} is cut short or damaged; delete it and run make again.") from None
