"""All of a node's 1:1 responses at some periods: from rest, after priming, and along their branch."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..analysis import runs_of, wrapped
from ..analysis.status import Status
from ..experiment import Rounds, together
from ..models.detectors import Burst
from ..orbits.branch.naming import stability_lost
from ..orbits.single.cycles import NoOrbit, attempt
from .chain import Chain
from .endless_chain import begun_with_own_shape, begun_with_shape_of, steady_responses
from .locked_branch import as_orbit, followed
from .responses import Periodic, Point, has_lost_step, last_delay, locked_points, with_causes

_NEED_NO_PRIMING = (Status.LOCKED, Status.DIVERGED, Status.SELF_FIRING)
_NEARBY = 0.05  # of the period; a branch begins at the second point if that is so near, as the curve is steep
_ROOM_ABOVE = 1.2  # times the longest period, for the branch beyond its fold
_CYCLES_FROM_REST = 32  # in which a run from rest shows whether it reaches an orbit that is known already
_SAME_ONSET = 0.01  # of the period


@dataclass
class LockedResponses:
    """Times are in ms."""

    chain: Chain
    rules: Periodic
    from_rest: list[Point]  # at the periods that were asked for, and then at those of the branch
    primed: dict[float, Point] = field(default_factory=dict)  # by period
    branch: list[Point] = field(default_factory=list)  # down to the end of locking, and round its fold
    end: str = ""  # why it stops
    _source_fails_first: bool = False

    @property
    def stable_part(self) -> list[Point]:
        """Of the branch, with the bifurcation that ends it."""
        return _while_stable(self.branch)

    def complete(self, whole_branch: bool) -> Rounds[None]:
        self.from_rest = yield from with_causes(self.from_rest)
        yield from self._prime()
        if self.chain.lap:
            for alone in self.chain.node_alone():
                if all(x.locking not in _NEED_NO_PRIMING for x in self._either()):
                    yield from self._play_its_own_spike(alone)
            yield from self._do_without_the_source()
        # A burst's shape can alternate along a chain although each node is stable, and no orbit tells that.
        if self.chain.lap and isinstance(self.chain.nodes[-1].detector, Burst):
            yield from self._pass_bursts_on()
        elif not any(x.run.diverged for x in self.from_rest):
            yield from self._follow_down(whole_branch)
            yield from self._follow_into_the_gaps()
            yield from self._add_the_branch()
            if self._source_fails_first:  # so the end of the branch is not the node's own
                self.branch = []
                self.end = ""

    def _prime(self) -> Rounds[None]:
        """An endless chain forgets its source, so each period keeps the one that served it from rest."""
        periods_by_chain: dict[Chain, set[float]] = defaultdict(set)
        for point in self.from_rest:
            if point.locking not in _NEED_NO_PRIMING:
                has_a_source = point.chain.shape is None and point.locking != Status.NO_SOURCE
                chain = point.chain if self.chain.lap and has_a_source else self.chain
                periods_by_chain[chain].add(point.period)
        courses = [
            steady_responses(chain, np.array(sorted(periods)), self.rules, primed=True)
            for chain, periods in periods_by_chain.items()
        ]
        primed = [point for points in (yield from together(courses)) for point in points]
        self.primed = {x.period: x for x in (yield from with_causes(primed))}

    def _play_its_own_spike(self, alone: Chain) -> Rounds[None]:
        """A node may be held by its own spike where no chain that begins with a pulse gets it going."""
        periods = np.array([x.period for x in self._either()])
        forced = yield from locked_points(alone, periods, self.rules, checked=False)
        courses = [
            begun_with_own_shape(self.chain, x, self.rules) for x in forced if x.locking == Status.LOCKED
        ]
        played = yield from together(courses)
        # A longer run might have found a response there, so it is not lost.
        self.primed |= {x.period: x for x in (*forced, *played) if x.locking == Status.UNSETTLED}
        found = [x for x in played if x.locking == Status.LOCKED]
        self.primed |= {x.period: x for x in (yield from with_causes(found))}

    def _do_without_the_source(self) -> Rounds[None]:
        """Where the source fails, the node's own output at the nearest period that locks takes its place."""
        locked = [x for x in self._either() if x.locking == Status.LOCKED]
        lacking = [k for k, x in enumerate(self.from_rest) if locked and x.locking == Status.NO_SOURCE]
        courses = []
        for period in (self.from_rest[k].period for k in lacking):
            nearest = locked[np.argmin([abs(x.period - period) for x in locked])]
            courses.append(begun_with_shape_of(nearest, period, self.rules))
        found = yield from with_causes((yield from together(courses)))
        for k, point in zip(lacking, found, strict=True):
            self.from_rest[k] = point
            if point.locking == Status.LOCKED:
                self.primed.pop(point.period, None)

    def _pass_bursts_on(self) -> Rounds[None]:
        """Bursts of different lengths coexist, so a period that failed begins again with its neighbour's."""
        periods = [x.period for x in self._either()]
        for near, period in [*pairwise(periods), *pairwise(periods[::-1])]:
            points = {x.period: x for x in self._either()}
            if points[near].locking == Status.LOCKED and points[period].locking not in _NEED_NO_PRIMING:
                found = yield from begun_with_shape_of(points[near], period, self.rules)
                if found.locking == Status.LOCKED:
                    (self.primed[period],) = yield from with_causes([found])

    def _either(self) -> list[Point]:
        """For each period in order, a 1:1 response if there is one."""
        points = {x.period: x for x in self.from_rest}
        points |= {x.period: x for x in self.primed.values() if x.locking == Status.LOCKED}
        return [points[period] for period in sorted(points)]

    def _follow(
        self, start: Point, bounds: tuple[float, float], downwards: bool, whole: bool = False
    ) -> Rounds[tuple[list[Point], str]]:
        """Periods without a 1:1 response get one where the branch is stable."""
        stops = [
            x.period for x in self._either() if x.locking != Status.LOCKED and x.locking != Status.SELF_FIRING
        ]
        found = yield from attempt(followed(start, self.rules, bounds, stops, downwards, whole))
        if isinstance(found, NoOrbit):
            return [], f"{found.status}. {found.reason}"
        for point in _while_stable(found[0]):
            for period in (x for x in stops if np.isclose(x, point.period, rtol=1e-9, atol=0)):
                self.primed[period] = replace(point, period=period)
        return found

    def _follow_down(self, whole: bool) -> Rounds[None]:
        """From the highest stretch of locking, and from the next one too if its branch reaches that."""
        points = self._either()
        highest = points[-1].period * (1 if whole else _ROOM_ABOVE)
        stretches = runs_of([x.locking == Status.LOCKED for x in points])
        for number, stretch in reversed(list(enumerate(stretches))):
            if not (stretch.start or whole):
                return
            lowest = (
                points[stretches[number - 1].stop - 1].period
                if number
                else points[0].period / (2 if whole else 1)
            )
            below = points[stretch.start - 1] if stretch.start else None
            self._source_fails_first = below is not None and below.locking == Status.NO_SOURCE
            start = yield from self._start_in(points[stretch], below)
            if start is None:
                return
            self.branch, self.end = yield from self._follow(
                start, (lowest, max(highest, start.period)), True, whole
            )
            if not (number and self.branch and np.isclose(self.stable_part[-1].period, lowest)):
                return
            self.branch = []
            self.end = ""

    def _start_in(self, stretch: list[Point], below: Point | None) -> Rounds[Point | None]:
        """None if there is no branch to follow below this stretch."""
        start, *above = stretch
        if below is not None and below.locking == Status.SELF_FIRING:
            return None
        if below is not None and not self.chain.lap and below.chain != start.chain:
            # The source of a fixed chain needs the drive that it got below, or it would fail first.
            (start,) = yield from locked_points(
                below.chain, np.array([start.period]), self.rules, primed=start.primed
            )
            return start if start.locking == Status.LOCKED else None
        if (
            above
            and np.hypot(above[0].period - start.period, above[0].onset - start.onset)
            < _NEARBY * start.period
        ):
            return above[0]
        return start

    def _follow_into_the_gaps(self) -> Rounds[None]:
        """Each stretch of locking may hold further than priming reaches, at either end."""
        points = self._either()
        stretches = runs_of([x.locking == Status.LOCKED for x in points])
        for gap in runs_of([x.locking != Status.LOCKED for x in points]):
            # The highest stretch has been followed down already.
            if above := next((x for x in stretches[:-1] if x.start == gap.stop), None):
                start = yield from self._start_in(points[above], points[gap.stop - 1])
                if start is not None:
                    bounds = (points[gap.start].period, _ROOM_ABOVE * start.period)
                    yield from self._follow(start, bounds, True)
            if gap.start:
                bounds = (points[0].period, points[gap.stop - 1].period)
                yield from self._follow(points[gap.start - 1], bounds, False)

    def _add_the_branch(self) -> Rounds[None]:
        """Its stable points become rows, since the curve is steepest just above its end."""
        known = np.array([x.period for x in self.from_rest])
        fresh = [x for x in self.stable_part if not np.isclose(known, x.period, rtol=1e-7, atol=0).any()]
        for point, from_rest in zip(
            fresh, (yield from together([self._from_rest(x) for x in fresh])), strict=True
        ):
            self.from_rest.append(from_rest)
            if from_rest is not point:
                self.primed[point.period] = point

    def _from_rest(self, point: Point) -> Rounds[Point]:
        """The point itself if a run from rest heads for it; near a fold that would never quite arrive."""
        rules = replace(self.rules, max_cycles=_CYCLES_FROM_REST)
        (found,) = yield from locked_points(point.chain, np.array([point.period]), rules, checked=False)
        run = found.run
        target = found.chain.target
        if not has_lost_step(run, target, point.period):
            delay = last_delay(found.chain.inputs(run, 0.0, point.period), run.events_ms[target])
            if abs(wrapped(delay - point.onset, point.period)) < _SAME_ONSET * point.period:
                return point
        return (
            replace(found, onset=np.nan, locking=Status.UNSETTLED)
            if found.locking == Status.LOCKED
            else found
        )

    def multiplier_at(self, point: Point) -> Rounds[float]:
        """Of the 1:1 response at this point's period, from rest or else primed; NaN if there is none."""
        point = point if point.locking == Status.LOCKED else self.primed.get(point.period, point)
        if point.locking != Status.LOCKED:
            return np.nan
        found = point if point.orbit is not None else (yield from attempt(as_orbit(point, self.rules)))
        return (
            np.nan if isinstance(found, NoOrbit) or found.orbit is None else found.orbit.multipliers.largest
        )


def _while_stable(points: list[Point]) -> list[Point]:
    for count, point in enumerate(points):
        if point.orbit is not None and stability_lost(point.orbit):
            return points[:count] if point.orbit.bifurcation is None else points[: count + 1]
    return points
