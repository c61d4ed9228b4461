"""Follow a branch of orbits or of rest states until it ends.

This is Keller's pseudo-arclength continuation: step along the tangent, and solve on the plane across it.
Steps in the parameter alone could not turn round a fold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ...simulation.progress import report_best
from ..single.cycles import NoOrbit, attempt
from ..single.differences import CutCrossed, EventsChanged
from .arms import Arm, BranchRules, Curve
from .bifurcations import (
    CROSSED,
    crossing,
    ends_on_a_crossing,
    has_a_crossing_between,
    is_nearly_singular,
    is_one_crossing,
    last_with_its_spikes,
    located,
    may_hide_a_pair,
    meets_a_branch,
    the_one_crossing,
)
from .points import Point, Step

_CLEAR_STEP = 1e-4  # what happens within so short a step is taken to happen at one place
_STUCK = 2e-3  # a step that still fails at this length may do so for where the cycle is cut
_GROWTH = 1.6  # of the step, where the branch is straight
# Of a step that has ended just where two branches cross, so that the next one leads over that place. Two
# halves would end there again, and ever shorter steps would creep up to it and slip onto the other branch.
_ASTRIDE = 0.7
_OF_THE_ROOM = 0.9  # that a step takes; beyond an orbit of no size lies the same branch again
_LEAPS = (1e-3, 1e-2)  # of the parameter's span, over the place where a spike is gained or lost
_SHORTEST_LOOP = 4  # steps; with fewer, the first point is still near
_AWAY = 0.02  # from the first point; well beyond the blur within which two solutions look alike
_AT_THE_BOUND = 1e-9  # of the span
_STEEP = 0.3  # of the span, in a length of one; a parameter that moves more slowly may be about to turn
_MOST_UNDECIDED = 2  # points in a row, among which one can still be called the bifurcation
_AT_A_CROSSING = 1e-4  # from the unit circle; a few times a multiplier's least error
_FROM_A_FORK = 60  # degrees that a first step may bend, to leave the place where noise mixes the two branches


@dataclass(eq=False)
class _Walk:
    rules: BranchRules
    first: Point
    point: Point
    length: float  # of the next step
    others: Sequence["_Walk"] = ()  # that may come along the same branch from its other end
    points: list[Point] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    decided: Point | None = None  # the last point whose stability could be told
    undecided: int = 0  # the points since
    finished: int = 0  # how many of the points belong to steps that are over
    has_left: bool = False  # its first point, so that it could come back there
    was_met: bool = False
    is_over: bool = False

    def _arm(self, end: Status, reason: str = "", more: Sequence[Any] = ()) -> Arm:
        self.is_over = True
        return Arm([*(x.solution for x in self.points), *more], end, reason, self.steps, self.points)

    def run(self) -> Rounds[Arm]:
        self._note_stability()
        while len(self.points) < self.rules.most_points and not self.was_met:
            if self._is_leaving():
                return self._arm(Status.AT_BOUND)
            known = self.finished = len(self.points)
            try:
                if not (yield from self._advance()):
                    return self._arm(Status.MEETS_BRANCH)
            except NoOrbit as failure:
                if not (
                    isinstance(failure, EventsChanged)
                    and self.rules.leaps
                    and (yield from self._leap(failure))
                ):
                    kind = failure.kind if isinstance(failure, EventsChanged) else failure.status
                    return self._arm(kind, failure.reason)
            self._report()
            if arm := (yield from self._end_after(known)):
                return arm
        return self._arm(Status.TOO_MANY_POINTS)

    def _report(self) -> None:
        points = [x for walk in {self, *self.others} for x in walk.points]
        special = sum(x.solution.bifurcation is not None for x in points)
        report_best(f"a branch of {len(points)} points with {special} bifurcations")

    def _bounds_ahead(self) -> list[float]:
        pairs = zip(self.rules.bounds, self.point.slopes, strict=True)
        return [high if slope > 0 else low for (low, high), slope in pairs]

    def _is_leaving(self) -> bool:
        point = self.point
        room = (self._bounds_ahead() - point.values) * np.where(point.slopes > 0, 1, -1)
        return bool((room <= _AT_THE_BOUND * point.spans).any())

    def _end_after(self, known: int) -> Rounds[Arm | None]:
        """Given how many points there were before the last step."""
        for count in range(max(known - _MOST_UNDECIDED, 0), len(self.points)):  # It may have marked those.
            if wished := self.rules.until(self.points[count].solution):
                del self.points[count + 1 :]
                return self._arm(wished)
        self.finished = len(self.points)
        if ending := (yield from self.point.ending(crawls=self.length < _STUCK)):
            if ending.last is None and ending.bifurcation:
                self._mark_the_last(ending.bifurcation)
            return self._arm(ending.status, ending.reason, [] if ending.last is None else [ending.last])
        self.has_left = self.has_left or self.point.apart(self.first.solution) > _AWAY
        if len(self.steps) < _SHORTEST_LOOP or not self.has_left:
            return None
        for other in self.others:
            if other is not self and (arm := (yield from self._met(other, known))):
                return arm
        # An orbit of no size has no orientation. A branch that comes back to one ends there anyway.
        may_be_home = not self.was_met and self.first.orientation != 0
        step = self.steps[-1]
        is_short_of_it = all(has_a_crossing_between(x, self.first) for x in (step.before, step.after))
        is_home = may_be_home and not is_short_of_it and (yield from step.passes(self.first.solution))
        return self._arm(Status.CLOSED_LOOP) if is_home and self.first.runs_like(self.point) else None

    def _met(self, other: "_Walk", known: int) -> Rounds[Arm | None]:
        """If the last step passed the other walk's last point, that walk's points lead to the end."""
        step = self.steps[-1]
        rest = other.points[: other.finished]
        if not rest or other.is_over or other.was_met or self.was_met:
            return None
        is_a_loop = other.first.solution is self.first.solution
        if is_a_loop and rest[-1].runs_like(step.before) and rest[-1].runs_like(step.after):
            return None  # The two run side by side, as they do after a hairpin.
        if not (yield from step.passes(rest[-1].solution)) or self.was_met:
            return None
        # A special point that seems to lie on the step, but that the step has not found, lies just beyond it.
        found = {None, *(x.solution.bifurcation for x in self.points[known - 1 :])}
        ahead = [*reversed(rest), other.first]
        while ahead[0] is not other.first and ahead[0].solution.bifurcation in found:
            if step.share_to(ahead[0].solution) is None:
                break
            del ahead[0]
        if has_a_crossing_between(self.point, ahead[0]):
            return None  # They are only close, and one of them has yet to locate it.
        other.was_met = True
        self.points += ahead
        self.steps += other.steps
        return self._arm(Status.CLOSED_LOOP if is_a_loop else other.first.solution.bifurcation)

    def _advance(self) -> Rounds[bool]:
        """Take one step, as long a one as the branch allows; unless it would end on another branch."""
        self.point = yield from self.point.prepared()
        longest = self.rules.largest_change / abs(self.point.slope) if self.point.slope else np.inf
        planned = self.length = min(self.length, longest, max(_OF_THE_ROOM * self.point.room, _CLEAR_STEP))
        step = yield from self._longest_good_step()
        if self.decided and step.after.spectrum.are_decided and meets_a_branch(self.decided, step.after):
            return False
        step = step._replace(before=step.before.curved_towards(step.after))
        if (special := (yield from self._special_points(step))) is None:
            self.length = step.length / 2
            return True
        yield from self._record(step, special)
        if self.length == planned and _bend(step) < self.rules.sharpest_bend / (1.5 * _GROWTH):
            self.length = min(_GROWTH * self.length, self.rules.longest_step)
        return True

    def _longest_good_step(self) -> Rounds[Step]:
        """Shorten the step until it is acceptable."""
        may_be_cut_anew = True
        while True:
            if self.rules.gives_up(self.point, self.length):
                raise NoOrbit(Status.OPEN, "")
            length, course = self._next_step()
            after = yield from attempt(course)
            if not isinstance(after, NoOrbit):
                after = yield from attempt(after.following(self.point, length))
            if isinstance(after, CutCrossed) and may_be_cut_anew and length <= _STUCK:
                self.point = yield from self.point.prepared(is_stuck=True)
                may_be_cut_anew = False
                continue
            if not isinstance(after, NoOrbit) and self._is_acceptable(
                step := Step(self.point, after, length)
            ):
                return step
            if isinstance(after, NoOrbit) and length <= self.rules.shortest_step:
                raise after
            is_at_a_crossing = not isinstance(after, NoOrbit) and is_nearly_singular(after)
            self.length = length * (_ASTRIDE if is_at_a_crossing else 0.5)

    def _next_step(self) -> tuple[float, Rounds[Point]]:
        """A step that would pass a bound lands on it."""
        point = self.point
        bounds = self._bounds_ahead()
        lengths = np.abs(bounds - point.values) / np.maximum(np.abs(point.slopes), 1e-30 * point.spans)
        nearest = int(lengths.argmin())
        if (length := float(lengths[nearest])) <= self.length:
            return length, point.landed(length, bounds[nearest], nearest)
        if stop := self._stop_ahead():
            return stop[0], point.landed(*stop)
        return self.length, point.stepped(self.length)

    def _stop_ahead(self) -> tuple[float, float] | None:
        """The length to the last stop in the step's later half, and its value. Ending there saves a point."""
        point = self.point
        if abs(point.slope) < _STEEP * point.span:
            return None
        ahead = [((value - point.value) / point.slope, value) for value in self.rules.stops]
        return max((x for x in ahead if self.length / 2 < x[0] <= self.length), default=None)

    def _is_acceptable(self, step: Step) -> bool:
        before, after, length = step
        if length <= self.rules.shortest_step:
            return True  # It is a corner.
        lows, highs = np.transpose(self.rules.bounds)
        is_inside = (
            np.maximum(lows - after.values, after.values - highs) <= _AT_THE_BOUND * before.spans
        ).all()
        leaves_a_fork = not self.steps and before.solution.bifurcation in CROSSED
        if _bend(step) > (_FROM_A_FORK if leaves_a_fork else self.rules.sharpest_bend) or not is_inside:
            return False
        if length <= _CLEAR_STEP:
            return True
        if length > _STUCK and (after.solution.error > accuracy_asked() or ends_on_a_crossing(step)):
            return False
        if self.decided is None or self.undecided or not after.spectrum.are_decided:
            return True
        last = self.steps[-1] if self.steps else None
        is_one = is_one_crossing(before, after) or before.share_to_a_joint_crossing(after) is not None
        return is_one and not (
            meets_a_branch(before, after) or (self.rules.has_exact_tangents and may_hide_a_pair(step, last))
        )

    def _record(self, step: Step, special: list[tuple[float, Point]]) -> Rounds[None]:
        """List the step's end, after the special points and the stops on the way."""
        before, after, length = step
        passed = [(0.0, before), *sorted(special, key=lambda pair: pair[0]), (length, after)]
        for (near, a), (far, b) in pairwise(passed):
            courses = [_stop(before, value, near, a, far, b) for value in self._stops_between(a, b)]
            self.points += [x for x in (*(yield from together(courses)), b) if isinstance(x, Point)]
        self.steps.append(step)
        self.point = after.curved_towards(before)
        self._note_stability()

    def _special_points(self, step: Step) -> Rounds[list[tuple[float, Point]] | None]:
        """Each with its place on the step; or None if that is too long to tell them apart."""
        before, after, _ = step
        found = []
        last = self.decided
        if last and after.spectrum.are_decided and after.spectrum.outside != last.spectrum.outside:
            if not self.undecided:
                may_hold_more = step.length > _CLEAR_STEP
                course = the_one_crossing(step) if may_hold_more else located(step)
                if (crossed_at := (yield from course)) is None:
                    return None
                place, point = crossed_at
                found.append((place, point.marked(point.kind_of_crossing(before, after))))
            elif self.undecided <= _MOST_UNDECIDED:
                found += yield from self._beside_the_undecided(last, step)
        if (self.rules.marks_all_events or not before.spectrum.outside) and (
            kind := before.events_until(after)
        ):
            place, point = yield from last_with_its_spikes(step)
            crossed = [x for x, _ in found if x < place]
            if step.length > _CLEAR_STEP and has_a_crossing_between(point, after if crossed else before):
                return None  # Then the step holds further crossings.
            found.append((place, point.marked(kind)))
        return found

    def _beside_the_undecided(self, last: Point, step: Step) -> Rounds[list[tuple[float, Point]]]:
        """The crossing since the last decided point, if it lies on this step. An earlier one is listed.

        A point can be undecided for its large error, and so it need not lie at the crossing.
        """
        before, after, _ = step
        lies_ahead = before.spectrum.outside != after.spectrum.outside
        crossed = step if lies_ahead else self.steps[-1]
        is_at_it = abs(before.spectrum.excess(crossing(last, after))) < _AT_A_CROSSING
        is_bracketed = crossed.before.spectrum.outside != crossed.after.spectrum.outside
        if is_at_it or before.solution.bifurcation or not is_bracketed:
            self._mark_the_last(self.points[-1].kind_of_crossing(last, after))
            return []
        place, point = yield from located(crossed)
        point = point.marked(point.kind_of_crossing(last, after))
        if lies_ahead:
            return [(place, point)]
        beyond = takewhile(lambda x: x.spectrum.outside == after.spectrum.outside, reversed(self.points))
        self.points.insert(-len(list(beyond)), point)
        return []

    def _mark_the_last(self, kind: Status) -> None:
        if self.points and self.points[-1].solution.bifurcation is None:
            self.points[-1] = self.points[-1].marked(kind)

    def _note_stability(self) -> None:
        if self.point.spectrum.are_decided and self.point.solution.bifurcation is None:
            self.decided = self.point
            self.undecided = 0
        else:
            self.undecided += 1

    def _stops_between(self, a: Point, b: Point) -> list[float]:
        low, high = sorted([a.value, b.value])
        rounding = _AT_THE_BOUND * a.span
        inside = [x for x in self.rules.stops if low + rounding < x < high - rounding]
        return sorted(inside, key=lambda x: abs(x - a.value))

    def _leap(self, failure: EventsChanged) -> Rounds[bool]:
        """Mark the place where a spike that acts is gained or lost, and go on beyond it if the orbit does."""
        self._mark_the_last(failure.kind)
        for leap in _LEAPS:
            beyond = yield from attempt(self.point.beyond(leap, self.rules.bounds[0]))
            if isinstance(beyond, Point):
                self.point = beyond if beyond.rises == self.point.rises else beyond.reversed()
                self.length = leap
                self.points.append(self.point)
                self.decided = None
                self._note_stability()
                return True
        return False


def _stop(start: Point, value: float, near: float, a: Point, far: float, b: Point) -> Rounds[Point | NoOrbit]:
    """The point with this value, between two others at these places of the step from `start`."""
    share = (value - a.value) / (b.value - a.value)
    if a.solution.bifurcation == Status.FOLD:  # There the parameter goes as the square of the length.
        share = np.sqrt(share)
    elif b.solution.bifurcation == Status.FOLD:
        share = 1 - np.sqrt(1 - share)
    return attempt(start.landed(near + share * (far - near), value))


def _bend(step: Step) -> float:
    return float(np.degrees(np.arccos(np.clip(step.before.heading @ step.after.heading, -1, 1))))


def follow_all(firsts: Sequence[Point], rules: BranchRules) -> Rounds[list[Arm | None]]:
    """Side by side. Of two that meet on one branch, one gets it whole and the other None."""
    walks = [_Walk(rules, x, x, min(rules.longest_step / 4, x.room)) for x in firsts]
    for walk in walks:
        walk.others = walks
    arms = yield from together([walk.run() for walk in walks])
    return [None if walk.was_met else arm for walk, arm in zip(walks, arms, strict=True)]


def follow(first: Point, rules: BranchRules) -> Rounds[Arm]:
    (arm,) = yield from follow_all([first], rules)
    assert arm is not None
    return arm


def follow_both_ways(first: Point, rules: BranchRules) -> Rounds[Curve]:
    """Against the tangent and along it. A closed loop is the second arm alone."""
    down, up = yield from follow_all([first.reversed(), first], rules)
    if up is None:
        assert down is not None
        up = down._replace(solutions=[*down.solutions[-2::-1], down.solutions[-1]])
    if down is None or up.end == Status.CLOSED_LOOP:
        down = Arm([], Status.CLOSED_LOOP)
    return Curve(down, first.solution, up)
