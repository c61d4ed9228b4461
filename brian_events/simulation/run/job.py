"""Some trials of one plan at one precision, and their outcomes."""

from dataclasses import dataclass, field

import numpy as np

from ...base.units import Floats
from ...base.units import Indices as Indices
from ...models.circuit import burst_gaps
from ..outcome import Outcome, events_among
from ..state_tables import Ends
from ..trials import Plan
from .layout import Layout, lay_out
from .precision import Precision

_SHORTEST_TIGHT_DELAY = 0.05  # ms; a shorter one does not make the grid finer
_LONGEST_STEP_IN_TIME = 1.0  # ms; a term in t could be stepped over, just as a delayed spike could
_FINEST_LEVEL_OF_A_GRID = 6  # Each halves that of past voltages, which must follow the steepest upstroke.
_STILL = 1e-5  # of its peak, within which a variable at rest stays
_STILL_FOR = 20.0  # ms
_NOISE = 30  # times a step's tolerance: how far the choice of steps moves a variable at rest
_PLAINLY_MOVING = 1e-2  # of its peak, which needs no closer look
_FLAGS = (bool, np.bool_)
_NO_SEEDS = np.empty(0)


@dataclass(eq=False, slots=True)
class Job:
    plan: Plan
    indices: Indices
    precision: Precision
    traced: bool
    seeds: np.ndarray = field(default_factory=lambda: _NO_SEEDS)  # of all the plan's trials, if random
    outcomes: dict[int, Outcome] = field(default_factory=dict)  # by index, once they are known
    is_twin: bool = False  # It is run only to be compared, and is never reported.
    labels: tuple[str, ...] = ()  # of the further variables that it traces
    ends: list[tuple[Indices, Ends]] = field(default_factory=list)  # of a bundle; an export has it in parts
    layout: Layout = field(init=False)
    gaps: list[float | None] | None = field(init=False)  # None if no neuron has bursts
    interval: Floats = field(init=False)  # of the grid, in ms, for all the plan's trials
    cuts: int = field(init=False)  # into how many steps an interval is cut at the least

    def __post_init__(self) -> None:
        plan = self.plan
        structure = plan.wiring.structure
        self.layout = lay_out(structure, self.precision.method, self.labels if self.traced else ())
        gaps = burst_gaps(plan.circuit)
        self.gaps = gaps if any(gaps) else None

        longest = min(self.layout.delays[0], _LONGEST_STEP_IN_TIME if structure.uses_time else np.inf)
        cycle = plan.cycle
        if plan.tighter is not None:  # Nearby trials must share their grid, and a tiny delay is extrapolated.
            if plan.samples_for_one is None:
                cycle = None
            longest = max(longest, _SHORTEST_TIGHT_DELAY)
        interval, self.cuts = self.precision.grid(
            cycle, self.traced, longest, structure.is_noisy, plan.samples_for_one or 1
        )
        self.interval = np.full(len(plan.first), interval)

    @property
    def is_finest(self) -> bool:
        if self.layout.remembered:
            return self.precision.level >= _FINEST_LEVEL_OF_A_GRID
        return self.precision.is_finest

    def _may_yet_fire(self, index: int, since: float, until: float, spikes: list[Floats]) -> bool:
        """Events can come while all variables stand still: from a timer, or when a refractory time ends."""
        structure = self.plan.wiring.structure
        if structure.has_timed_events and until < self.plan.longest[index] * (1 - 1e-9):
            return True
        holds = structure.refractory_ms
        return any(len(own) and own[-1] + hold > since for own, hold in zip(spikes, holds, strict=True))

    def is_at_rest(self, index: int, width: float, since: float, until: float, spikes: list[Floats]) -> bool:
        """Whether nothing has moved in the later window, and nothing is on its way."""
        if not width < _PLAINLY_MOVING:
            return False
        noise = 0.0 if self.precision.dt else _NOISE * self.precision.tolerance
        if width > max(_STILL, noise) or since < self.plan.quiet_from[index] - 1e-9:
            return False
        if self._may_yet_fire(index, since, until, spikes):
            return False
        window = until - since
        slowest = self.plan.wiring.slowest_ms
        # In a shorter window than its time constant, a slow variable moves by only a part of its way.
        is_still = window >= slowest or width <= _STILL * window / slowest
        return bool(is_still and window >= max(min(_STILL_FOR, 2 * slowest), 2 * self.layout.delays[1]))

    def judge(
        self,
        index: int,
        spikes: list[Floats],
        until: float,
        at_rest: bool,
        drift: float,
        diverged: bool,
        swing: float,
        range_change: float,
    ) -> Outcome:
        """The outcome so far. It is put among the `outcomes` if the trial is over."""
        plan = self.plan
        precision = self.precision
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
        outcome._plan = plan
        outcome._swing = swing
        outcome.range_change = range_change
        if precision.dt is None:
            outcome.is_coarse = not precision.level
            outcome.step_tolerance = precision.tolerance
        if len(self.seeds):
            outcome._seed = self.seeds[index]
        verdict = outcome.verdict = None if plan.until is None else plan.until(outcome)
        goes_on = verdict is None or (isinstance(verdict, _FLAGS) and not verdict)
        if final or not goes_on:
            self.outcomes[index] = outcome
        return outcome

    def answers(self) -> list[Outcome]:
        """Once all its trials are over."""
        if not self.plan.is_bundle:
            return [self.outcomes[index] for index in range(len(self.outcomes))]
        indices, tables = zip(*self.ends, strict=True)
        ends = Ends.joined(tables)
        self.outcomes[0]._ends = ends if len(tables) == 1 else ends.take(np.concatenate(indices).argsort())
        return [self.outcomes[0]]

    def add_samples(self, outcome: Outcome, samples: list[Floats]) -> None:
        """For each neuron, its rows from `samples_by_cell`."""
        interval = self.interval.item(outcome.index)
        skipped = int(np.ceil(self.plan.traced_from / interval))
        count = (
            0 if outcome.diverged else max(int(np.ceil(outcome.duration_ms / interval - 1e-6)) - skipped, 0)
        )
        outcome._samples = np.stack([own[own[:, 2] == 0, :2][:count] for own in samples], axis=1)
        outcome._named = tuple(
            (x, samples[x.cell][samples[x.cell][:, 2] == channel, 0][:count])
            for channel, x in enumerate(self.layout.traced, start=1)
        )
        outcome._interval = interval
        outcome._skipped = skipped
