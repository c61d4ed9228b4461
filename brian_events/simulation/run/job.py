"""Some trials of one plan at one precision, and their outcomes."""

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
_SHORTEST_TIGHT_DELAY = 0.05  # ms; a shorter one does not make the grid finer
_FLAGS = (bool, np.bool_)


@dataclass(eq=False)
class Job:
    plan: Plan
    indices: Indices
    precision: Precision
    traced: bool
    seeds: np.ndarray = field(default_factory=lambda: np.empty(0))  # of all the plan's trials, if random
    outcomes: dict[int, Outcome] = field(default_factory=dict)  # by index, once they are known

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.plan.wiring, self.precision.method)

    @cached_property
    def gaps(self) -> list[float | None] | None:
        return gaps if any(gaps := burst_gaps(self.plan.circuit)) else None

    @cached_property
    def grid(self) -> tuple[Floats, int]:
        """For all the plan's trials. A term in t could be stepped over, just as a delayed spike could."""
        longest = min(self.layout.delays[0], 1.0 if self.plan.wiring.uses_time else np.inf)
        cycle = self.plan.cycle
        if (
            self.plan.tighter is not None
        ):  # nearby trials must share their grid, and a tiny delay is extrapolated
            cycle, longest = None, max(longest, _SHORTEST_TIGHT_DELAY)
        interval, cuts = self.precision.grid(cycle, self.traced, longest, self.plan.wiring.is_noisy)
        return np.broadcast_to(interval, len(self.plan.first)), cuts

    def judge(
        self, index: int, spikes: list[Floats], until: float, at_rest: bool, drift: float, diverged: bool
    ) -> Outcome | None:
        """The outcome, if the trial is over."""
        plan, precision = self.plan, self.precision
        final = diverged or until >= plan.longest.item(index) * (1 - 1e-9)
        if diverged:
            spikes = [times[:0] for times in spikes]
        events = spikes if self.gaps is None else events_among(spikes, self.gaps)
        outcome = Outcome(
            plan.circuit,
            index,
            spikes,
            events,
            until,
            at_rest,
            drift,
            diverged,
            final,
            precision.accuracy,
            precision.dt,
        )
        outcome.is_coarse, outcome._plan = precision.dt is None and not precision.level, plan
        outcome.step_tolerance = precision.tolerance if precision.dt is None else 0.0
        if len(self.seeds):
            outcome._seed = self.seeds[index]
        verdict = outcome.verdict = None if plan.until is None else plan.until(outcome)
        if not final and (verdict is None or (isinstance(verdict, _FLAGS) and not verdict)):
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
