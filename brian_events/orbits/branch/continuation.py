"""Follow a branch of orbits in one direction, until it ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ...simulation.progress import report_best
from ..single.cycles import PARAMETER, Cycle, NoOrbit, attempt, distance
from ..single.newton import Solution, close
from ..single.return_map import EventsChanged, StartCrossed, number_scales
from ..single.sections import another_quiet_moment, begins_quietly, moved_on, quiet_moment
from .bifurcations import is_one_crossing, located, named, turns_unexplained
from .steps import Corrector, Point, first_point

_SHORTEST_STEP = 1e-4
_CLEAR_STEP = 2e-3  # what happens within so short a step is taken to happen at one place
_LONGEST_STEP_IN_STATE = 0.3  # of the variables' peaks, for where the state moves and the timing hardly does
_GROWTH = 1.6  # of the step, where the branch is straight
_LARGEST_MULTIPLIER = 100  # beyond this, the map is linear over so little that the steps crawl
_PERIOD_GROWTH = 20
_LEAPS = (1e-3, 1e-2)  # of the parameter's scale, over the place where a spike is gained or lost
_LEAP_STEPS = 12  # of Newton's method
_DETOUR = 1.15  # the way by a point between two others is at most so much longer than the straight one
_SAME_BRANCH = 0.1  # of the variables' peaks, between the states on the two sides of a leap
_ON_THE_STEP = 0.02  # of a step's length; an orbit so near to its curve lies on it
_SHORTEST_LOOP = 4  # points; with fewer, the first is still near
_MOST_UNDECIDED = 2  # points in a row, among which one can still be called the bifurcation


class Arm(NamedTuple):
    """A branch from its first point on, which is not listed."""

    orbits: list[Solution]
    end: Status
    reason: str = ""


def far_from_stable(multiplier: float) -> Callable[[Solution], Status | None]:
    """For `BranchRules.until`: beyond this multiplier."""
    return lambda orbit: Status.TOO_UNSTABLE if orbit.multipliers.largest > multiplier else None


_TOO_UNSTABLE = far_from_stable(_LARGEST_MULTIPLIER)


def stability_lost(orbit: Solution) -> Status | None:
    """For `BranchRules.until`."""
    crosses = orbit.bifurcation not in (None, Status.EVENT_GAINED, Status.EVENT_LOST)
    return Status.STABILITY_LOST if crosses or orbit.stability == Status.UNSTABLE else None


@dataclass(frozen=True)
class BranchRules:
    """How a branch is followed."""

    bounds: tuple[float, float]  # of the parameter; of the cycle's whole period, if that is the parameter
    longest_step: float = 0.04
    most_points: int = 300
    stops: Sequence[float] = ()  # values at which the branch gets a point whenever it passes
    until: Callable[[Solution], Status | None] = _TOO_UNSTABLE  # ends it after this orbit
    correct: Corrector = close
    sharpest_bend: float = 25.0  # in degrees, between the tangents at the two ends of a step
    largest_change: float = np.inf  # of the parameter in a step


@dataclass
class _Walk:
    rules: BranchRules
    first: Point
    point: Point
    length: float  # of the next step
    orbits: list[Solution] = field(default_factory=list)
    decided: Point | None = None  # the last point whose multipliers could all be told from 1
    undecided: int = 0  # the points since
    opposite: "_Walk | None" = None  # which left the same first point the other way
    last_step: tuple[Point, float] | None = None  # where it began, and its length
    finished_steps: int = 0  # how many of the orbits belong to steps that are over
    was_met: bool = False

    def run(self) -> Rounds[Arm]:
        self._note_stability()
        while len(self.orbits) < self.rules.most_points and not self.was_met:
            if self._is_leaving():
                return Arm(self.orbits, Status.AT_BOUND)
            known, before = len(self.orbits), self.point
            self.finished_steps, self.last_step = known, None
            try:
                end = yield from self._advance()
            except NoOrbit as failure:
                if not (isinstance(failure, EventsChanged) and (yield from self._leap(failure))):
                    kind = failure.kind if isinstance(failure, EventsChanged) else failure.status
                    return Arm(self.orbits, kind, failure.reason)
                end = None
            self._report()
            for count in range(known, len(self.orbits)):
                if wished := self.rules.until(self.orbits[count]):
                    return Arm(self.orbits[: count + 1], wished)
            if end := end or self._end_after(before):
                return Arm(self.orbits, end)
        return Arm(self.orbits, Status.TOO_MANY_POINTS)

    def _report(self) -> None:
        orbits = self.orbits if self.opposite is None else self.orbits + self.opposite.orbits
        special = sum(x.bifurcation is not None for x in orbits)
        report_best(f"a branch of {len(orbits)} orbits with {special} bifurcations")

    def _is_leaving(self) -> bool:
        (low, high), point = self.rules.bounds, self.point
        room = high - point.value if point.rises else point.value - low
        return bool(room <= 1e-9 * number_scales(point.cycle)[point.parameter])

    def _end_after(self, before: Point) -> Status | None:
        if not self.point.cycle.inputs and self.point.cycle.period > _PERIOD_GROWTH * self.first.cycle.period:
            return Status.PERIOD_TOO_LONG
        if len(self.orbits) < _SHORTEST_LOOP or self.was_met:
            return None
        if (other := self.opposite) and other.finished_steps and self._meet(other):
            return Status.CLOSED_LOOP
        return Status.CLOSED_LOOP if lies_between(self.first.cycle, before.cycle, self.point.cycle) else None

    def _meet(self, other: "_Walk") -> bool:
        """If the last step passed the other walk's last orbit, that walk's orbits lead home."""
        home = other.orbits[: other.finished_steps]
        if not self._has_just_passed(home[-1].cycle):
            return False
        while home and self._has_just_passed(home[-1].cycle):
            home.pop()
        self.orbits += [*reversed(home), self.first.solution.without_linearisation()]
        other.was_met = True
        return True

    def _has_just_passed(self, cycle: Cycle) -> bool:
        if self.last_step is None or not lies_between(cycle, self.last_step[0].cycle, self.point.cycle):
            return False
        start, length = self.last_step  # another stretch of the branch may run close by, so look closely
        places = np.linspace(0, length, round(1 / _ON_THE_STEP) + 1)
        return min(_apart(start.predicted(place), cycle) for place in places) < _ON_THE_STEP * length

    def _advance(self) -> Rounds[Status | None]:
        """Take one step, as long a one as the branch allows."""
        if not begins_quietly(self.point.cycle):
            self.point = yield from self.point.begun_later(quiet_moment(self.point.cycle))
        tangent = self.point.tangent
        too_long = self.length * max(
            np.linalg.norm(tangent.state) / _LONGEST_STEP_IN_STATE,
            abs(tangent.timing[self.point.parameter]) / self.rules.largest_change,
        )
        self.length /= max(float(too_long), 1)
        planned = self.length
        length, after = yield from self._longest_good_step()
        before, may_grow = self.point, self.length == planned
        if self._meets_another_branch(after):
            return Status.MEETS_BRANCH
        yield from self._record(after, length)
        if may_grow and _bend(before, after) < self.rules.sharpest_bend / (1.5 * _GROWTH):
            self.length = min(_GROWTH * self.length, self.rules.longest_step)
        return None

    def _longest_good_step(self) -> Rounds[tuple[float, Point]]:
        """Halve the step until it is acceptable."""
        may_move_the_start = True
        while True:
            length, after = yield from self._try_step()
            if isinstance(after, StartCrossed) and may_move_the_start and length <= _CLEAR_STEP:
                self.point = yield from self.point.begun_later(another_quiet_moment(self.point.cycle))
                may_move_the_start = False
                continue
            if not isinstance(after, NoOrbit) and self._is_acceptable(after, length):
                return length, after
            if isinstance(after, NoOrbit) and length <= _SHORTEST_STEP:
                raise after
            self.length = length / 2

    def _try_step(self) -> Rounds[tuple[float, Point | NoOrbit]]:
        """A step that would pass a bound lands on it."""
        point, (low, high) = self.point, self.rules.bounds
        bound, slope = high if point.rises else low, point.tangent.timing[point.parameter]
        if abs(slope) * self.length >= abs(bound - point.value):
            length = (bound - point.value) / slope
            return length, (yield from attempt(point.landed(length, bound, self.rules.correct)))
        return self.length, (yield from attempt(point.stepped(self.length, self.rules.correct)))

    def _is_acceptable(self, after: Point, length: float) -> bool:
        before, (low, high) = self.point, self.rules.bounds
        if length <= _SHORTEST_STEP:
            return True  # a corner
        is_smooth = _bend(before, after) < self.rules.sharpest_bend
        stays_near = distance(after.cycle, before.predicted(length)) < max(length, _CLEAR_STEP)
        is_inside = low * (1 - 1e-12 * np.sign(low)) <= after.value <= high * (1 + 1e-12 * np.sign(high))
        is_clear = (
            length <= _CLEAR_STEP
            or not (
                self.decided is not None and not self.undecided and after.solution.multipliers.are_decided
            )
            or (is_one_crossing(before, after) and not turns_unexplained(before, after))
        )
        is_accurate = length <= _CLEAR_STEP or after.solution.error <= accuracy_asked()
        return is_smooth and stays_near and is_inside and is_clear and is_accurate

    def _meets_another_branch(self, after: Point) -> bool:
        if self.decided is None or not after.solution.multipliers.are_decided:
            return False
        return turns_unexplained(self.decided, after)

    def _record(self, after: Point, length: float) -> Rounds[None]:
        """List the step's end, after any bifurcation and stops on the way."""
        before, last = self.point.curved_towards(after), self.decided
        self.point, self.last_step = before, (before, length)
        passed = [(0.0, before), (length, after)]
        multipliers = after.solution.multipliers
        if last and multipliers.are_decided and multipliers.outside != last.solution.multipliers.outside:
            if not self.undecided:
                place, point = yield from located(before, after, length, self.rules.correct)
                passed.insert(1, (place, replace(point, solution=named(point.solution, before, after))))
            elif self.undecided <= _MOST_UNDECIDED:
                self.orbits[-1] = named(self.orbits[-1], last, after)
        for (near, a), (far, b) in pairwise(passed):
            stops = yield from together([self._stop(x, near, a, far, b) for x in self._stops_between(a, b)])
            self.orbits += [x.solution.without_linearisation() for x in (*stops, b) if isinstance(x, Point)]
        self.point = after.curved_towards(before)
        self._note_stability()

    def _note_stability(self) -> None:
        solution = self.point.solution
        if solution.multipliers.are_decided and solution.bifurcation is None:
            self.decided, self.undecided = self.point, 0
        else:
            self.undecided += 1

    def _stops_between(self, a: Point, b: Point) -> list[float]:
        inside = [x for x in self.rules.stops if min(a.value, b.value) < x < max(a.value, b.value)]
        return sorted(inside, key=lambda x: abs(x - a.value))

    def _stop(self, value: float, near: float, a: Point, far: float, b: Point) -> Rounds[Point | NoOrbit]:
        share = (value - a.value) / (b.value - a.value)
        if a.solution.bifurcation == Status.FOLD:  # there the parameter goes as the square of the length
            share = np.sqrt(share)
        elif b.solution.bifurcation == Status.FOLD:
            share = 1 - np.sqrt(1 - share)
        return attempt(self.point.landed(near + share * (far - near), value, self.rules.correct))

    def _leap(self, failure: EventsChanged) -> Rounds[bool]:
        """Mark the place where a spike is gained or lost, and go on beyond it if the orbit does."""
        point = self.point
        if self.orbits:
            self.orbits[-1] = replace(
                self.orbits[-1], bifurcation=self.orbits[-1].bifurcation or failure.kind
            )
        for leap in _LEAPS:
            beyond = yield from attempt(self._beyond(leap))
            if isinstance(beyond, Point):
                self.point, self.length = beyond if point.rises else beyond.reversed(), leap
                self.orbits.append(beyond.solution.without_linearisation())
                self.decided = None
                self._note_stability()
                return True
        return False

    def _beyond(self, leap: float) -> Rounds[Point | None]:
        point, old = self.point, self.point.cycle
        value = point.value + (1 if point.rises else -1) * leap * number_scales(old)[point.parameter]
        guess = yield from moved_on(
            old.with_number(point.parameter, np.clip(value, *self.rules.bounds)), old.period
        )
        found = yield from self.rules.correct(guess, guess.own_unknown, None, _LEAP_STEPS)
        moved = np.abs(found.cycle.state.values - old.state.values) / old.state.peaks
        if np.array_equal(found.cycle.counts, old.counts) or moved.max() > _SAME_BRANCH:
            return None
        return (yield from first_point(found, point.parameter))


def _bend(a: Point, b: Point) -> float:
    return float(np.degrees(np.arccos(np.clip(a.heading @ b.heading, -1, 1))))


def _apart(a: Cycle, b: Cycle) -> float:
    parameters = (np.abs(a.numbers - b.numbers) / number_scales(a))[PARAMETER:]
    return max(distance(a, b), parameters.max(initial=0))


def lies_between(cycle: Cycle, a: Cycle, b: Cycle) -> bool:
    """Whether a cycle lies on the branch between two neighbouring points of it."""
    step = _apart(a, b)
    return bool(np.isfinite(step) and _apart(a, cycle) + _apart(cycle, b) <= _DETOUR * step)


def _walk(first: Point, rules: BranchRules) -> _Walk:
    return _Walk(rules, first, first, rules.longest_step / 4)


def follow(first: Point, rules: BranchRules) -> Rounds[Arm]:
    return _walk(first, rules).run()


def follow_both_ways(first: Point, rules: BranchRules) -> Rounds[tuple[Arm, Arm]]:
    """The arms towards lower and towards higher values. A closed loop is the second alone."""
    falling, rising = _walk(first.reversed(), rules), _walk(first, rules)
    falling.opposite, rising.opposite = rising, falling
    down, up = yield from together([falling.run(), rising.run()])
    if rising.was_met:
        up = Arm([*down.orbits[-2::-1], down.orbits[-1]], Status.CLOSED_LOOP)
    return (Arm([], Status.CLOSED_LOOP) if up.end == Status.CLOSED_LOOP else down), up
