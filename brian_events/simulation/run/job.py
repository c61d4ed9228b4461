"""Some trials of one plan at one precision, and the numbers with which they start."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...base.units import Floats
from ...models.circuit import burst_gaps
from ..outcome import Outcome, events_among
from ..trials import Plan
from .layout import Layout, lay_out
from .precision import Precision

Indices = NDArray[np.intp]
_GROWTH = 1.5


@dataclass(eq=False)
class Job:
    plan: Plan
    indices: Indices
    precision: Precision
    traced: bool
    seeds: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # of all the plan's trials, if it is random
    outcomes: dict[int, Outcome] = field(default_factory=dict)  # by index, once they are known

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.plan.wiring, self.precision.method)

    @cached_property
    def gaps(self) -> list[float | None]:
        return burst_gaps(self.plan.circuit)

    @cached_property
    def grid(self) -> tuple[Floats, int]:
        """For all the plan's trials. A term in t could be stepped over, just as a delayed spike could."""
        longest = min(self.layout.delays[0], 1.0 if self.plan.wiring.uses_time else np.inf)
        interval, cuts = self.precision.grid(self.plan.cycle, self.traced, longest, self.plan.wiring.is_noisy)
        return np.broadcast_to(interval, len(self.plan.first)), cuts

    def judge(
        self, index: int, spikes: list[Floats], until: float, at_rest: bool, drift: float, diverged: bool
    ) -> Outcome | None:
        """The outcome, if the trial is over."""
        final = diverged or until >= self.plan.longest[index] * (1 - 1e-9)
        spikes = [times[:0] for times in spikes] if diverged else spikes
        events, precision = events_among(spikes, self.gaps), self.precision
        outcome = Outcome(
            self.plan.circuit,
            index,
            spikes,
            events,
            until,
            at_rest,
            drift,
            diverged,
            bool(final),
            precision.accuracy,
            precision.dt,
        )
        outcome.is_coarse = precision.dt is None and not precision.level
        outcome._plan, outcome._seed = self.plan, self.seeds[index] if len(self.seeds) else 0
        verdict = outcome.verdict = None if self.plan.until is None else self.plan.until(outcome)
        if not final and (verdict is None or (isinstance(verdict, bool | np.bool_) and not verdict)):
            return None
        self.outcomes[index] = outcome
        return outcome

    def add_samples(self, outcome: Outcome, samples: list[Floats]) -> None:
        """For each neuron, (time, [voltage, input])."""
        interval = float(self.grid[0][outcome.index])
        outcome._skipped = skipped = int(np.ceil(self.plan.traced_from / interval))
        count = (
            0 if outcome.diverged else max(int(np.ceil(outcome.duration_ms / interval - 1e-6)) - skipped, 0)
        )
        outcome._samples, outcome._interval = np.stack([x[:count] for x in samples], axis=1), interval

    def next_look(self, index: int, last: float) -> float:
        added = last * (_GROWTH - 1)
        if self.plan.cycle is not None:
            added = np.ceil(added / self.plan.cycle[index] - 1e-9) * self.plan.cycle[index]
        return min(last + added, self.plan.longest[index])
