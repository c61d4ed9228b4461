"""A node's steady responses from rest and from a locked state, and the edges of locking. Times are in ms."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from brian_events import Burst, Status
from brian_events.analysis import lower_edge
from brian_events.experiment import Rounds, together

from .chain import Chain, Floats
from .depth import deep_points, iterated, output_shape
from .responses import Periodic, Point, locked_points, with_causes

_EDGE_RESOLUTION = 2e-4  # of the period
_NEIGHBOUR = 0.2  # the furthest that a period is approached from another, as a share of it
_HOPELESS = (Status.LOCKED, Status.DIVERGED, Status.SELF_FIRING)


@dataclass
class Branches:
    chain: Chain
    rules: Periodic
    from_rest: list[Point] = field(default_factory=list)
    primed: dict[float, Point] = field(default_factory=dict)  # by period
    tried: set[tuple[float, float]] = field(default_factory=set)  # each period with its neighbour

    def measure(self, periods: Floats, **flags: Any) -> Rounds[None]:
        self.from_rest += yield from deep_points(self.chain, periods, self.rules, **flags)

    def _locked(self, either: bool) -> dict[float, bool]:
        found = {point.period: point.locking == Status.LOCKED for point in self.from_rest}
        return found | {x.period: True for x in self.primed.values() if either and x.locking == Status.LOCKED}

    def _continued(self, period: float, neighbour: Point) -> Rounds[Point]:
        chain, periods, via = self.chain, np.array([period]), np.array([neighbour.period])
        if not chain.lap or (shape := (yield from output_shape(neighbour))) is None:
            return (yield from deep_points(chain, periods, self.rules, via))[0]
        (point,) = yield from locked_points(chain.driven_by(shape), periods, self.rules, via=via)
        return (
            (yield from iterated(point, [point.onset], self.rules))
            if point.locking == Status.LOCKED
            else point
        )

    def prime(self) -> Rounds[None]:
        """Try each period that fails from rest under a stronger drive, then from the neighbours that lock."""
        doubtful = [x.period for x in self.from_rest if x.locking not in _HOPELESS]
        if fresh := sorted(set(doubtful) - set(self.primed)):
            points = yield from deep_points(self.chain, np.array(fresh), self.rules, np.array(fresh))
            self.primed |= {x.period: x for x in points}
        while True:
            locked = {
                x.period: x for x in (*self.primed.values(), *self.from_rest) if x.locking == Status.LOCKED
            }
            periods = sorted({*doubtful, *locked})
            pairs = [
                pair for a, b in pairwise(periods) for pair in ((a, b), (b, a)) if b - a <= _NEIGHBOUR * b
            ]
            steps = {
                x: near
                for x, near in pairs
                if x not in locked and near in locked and (x, near) not in self.tried
            }
            if not steps:
                return
            self.tried |= set(steps.items())
            points = yield from together([self._continued(x, locked[near]) for x, near in steps.items()])
            self.primed |= {x.period: x for x in points}

    def _is_blurred(self, period: float) -> bool:
        """Whether a chain of bursts merely failed to settle there, which marks no sharp edge."""
        bursts = self.chain.lap and isinstance(self.chain.nodes[-1].detector, Burst)
        unsure = (Status.NO_CHAIN, Status.UNSETTLED)
        return bool(bursts) and any(x.period == period and x.locking in unsure for x in self.from_rest)

    def refine(self, either: bool) -> Rounds[None]:
        """Close in on the edge of locking. The curve is steepest just above it, so that gets points too."""
        while not any(point.run.diverged for point in self.from_rest):
            locked = self._locked(either)
            periods = np.array(sorted(locked))
            edge = lower_edge(np.array([locked[period] for period in periods]))
            if edge is None or periods[edge] - periods[edge - 1] <= _EDGE_RESOLUTION * periods[edge]:
                return
            if self._is_blurred(periods[edge - 1]):
                return
            below = np.linspace(periods[edge - 1], periods[edge], 14)[1:-1]
            above = (
                np.linspace(periods[edge], periods[edge + 1], 6)[1:-1]
                if edge + 1 < len(periods)
                else below[:0]
            )
            yield from self.measure(np.append(below, above))
            if either:
                yield from self.prime()

    def complete(self) -> Rounds[None]:
        yield from self.refine(either=False)
        yield from self.prime()
        yield from self.refine(either=True)
        self.from_rest = yield from with_causes(self.from_rest)
        self.primed = {x.period: x for x in (yield from with_causes(list(self.primed.values())))}
