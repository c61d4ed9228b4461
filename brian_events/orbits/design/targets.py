"""What a designed rhythm is to be like, and how far an orbit is from that. Times are in ms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...analysis.events import wrapped
from ...analysis.status import Status
from ...base.units import Floats
from ...models.circuit import Circuit
from ...simulation.structure import structure_with
from ..single.cycles import Cycle
from ..single.newton import Solution
from ..single.timing import duty_cycle_of, events_of

_CUSHION = 1.1  # the multiplier is pushed a little further than the margin asks
WEIGHT_OF_STABILITY = 0.2  # a miss in cycles, for each unit of the multiplier


def leaders_in(circuit: Circuit, cells: Iterable[int]) -> dict[int, int]:
    """For each of these cells, the last one of them on its shortest way from neuron 0. In that order."""
    links = [(x.source, x.target) for x in structure_with(circuit, ()).inputs if x.source is not None]
    chosen = {0, *cells}
    leaders = {0: 0}
    reached = [0]
    for cell in reached:
        neighbours = [b for a, b in links if a == cell] + [a for a, b in links if b == cell]
        for other in dict.fromkeys(x for x in neighbours if x not in leaders):
            leaders[other] = cell if cell in chosen else leaders[cell]
            reached.append(other)
    return {cell: leader for cell, leader in leaders.items() if cell in chosen and leader}


@dataclass(frozen=True)
class Targets:
    """Neurons go by position, and phases count from the event of neuron 0."""

    period: float
    phases: Mapping[int, float]
    duty_cycles: Mapping[int, float]
    margin: float  # below 1, of the largest multiplier
    tolerance: float  # of the cycle
    one_wave: bool = False  # whether the lags must go round a ring just once
    holds_period: bool = True  # If not, the period only tells the time scale.
    leaders: Mapping[int, int] = field(default_factory=dict)  # from `leaders_in`

    @property
    def wanted(self) -> Floats:
        return self._asked([self.period, *self.phases.values(), *self.duty_cycles.values()])

    def _asked(self, values: list[float]) -> Floats:
        return np.array(values if self.holds_period else values[1:])

    @property
    def _phase_places(self) -> dict[int, int]:
        """By cell, in `wanted`."""
        return {cell: place for place, cell in enumerate(self.phases, start=1 if self.holds_period else 0)}

    def read(self, cycle: Cycle) -> Floats | None:
        """In the order of `wanted`. None unless each neuron with a target has one event in the cycle."""
        events = events_of(cycle)
        if any(len(events[cell]) != 1 for cell in (0, *self.phases, *self.duty_cycles)):
            return None
        if self.one_wave and not _is_one_wave(events, cycle.period):
            return None
        phases = [(events[cell][0] - events[0][0]) / cycle.period % 1 for cell in self.phases]
        return self._asked(
            [cycle.period, *phases, *(duty_cycle_of(cycle, cell) for cell in self.duty_cycles)]
        )

    def misses(self, cycle: Cycle) -> Floats | None:
        """As shares of the cycle."""
        if (found := self.read(cycle)) is None:
            return None
        misses = found - self.wanted
        phases = list(self._phase_places.values())
        misses[phases] = wrapped(misses[phases], 1.0)
        if self.holds_period:
            misses[0] /= self.period
        return misses

    def ways_to_go(self, cycle: Cycle) -> Floats | None:
        """As `misses`, but each phase's lies within half a cycle of its leader's.

        Along a chain the links' misses add up. If the sum wrapped round, a far cell could seem to be right
        while every link is wrong. A fit is trapped there, and only a jump by these ways leads out.
        """
        if (misses := self.misses(cycle)) is None:
            return None
        places = self._phase_places
        for cell, leader in self.leaders.items():
            before = misses[places[leader]]
            misses[places[cell]] = before + wrapped(misses[places[cell]] - before, 1.0)
        return misses

    @property
    def turns(self) -> Floats:
        """(link, target): 1 for each phase that gains a cycle when that link's lag does."""
        places = self._phase_places
        turns = np.eye(len(self.wanted))[list(places.values())]
        for cell, leader in self.leaders.items():
            turns[:, places[cell]] += turns[:, places[leader]]
        return turns

    @property
    def links(self) -> Floats:
        """For each target in `wanted`, how many leaders lie behind its phase, with neuron 0."""
        return self.turns.sum(axis=0)

    def are_met(self, orbit: Solution) -> bool:
        misses = self.misses(orbit.cycle)
        is_close = misses is not None and np.abs(misses).max() <= self.tolerance
        is_stable = orbit.stability == Status.STABLE and orbit.multipliers.largest <= 1 - self.margin
        return bool(is_close and is_stable)

    def instability(self, orbit: Solution) -> float:
        return WEIGHT_OF_STABILITY * max(orbit.multipliers.largest - 1 + _CUSHION * self.margin, 0)

    def distance(self, orbit: Solution) -> float:
        misses = self.misses(orbit.cycle)
        return np.inf if misses is None else float(np.linalg.norm([*misses, self.instability(orbit)]))


def _is_one_wave(events: list[Floats], period: float) -> bool:
    if any(len(x) != 1 for x in events):
        return False
    times = np.concatenate(events)
    return round(((times - np.roll(times, 1)) % period).sum() / period) <= 1
