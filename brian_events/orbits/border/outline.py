"""Go round the region in which a solution is stable.

Branches in one parameter find the border: from the start, along the bounds wherever a curve meets them, and
from just inside each corner. From every place at which one of them loses the solution, a curve is followed.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ..branch.arms import Arm, BranchRules, Curve
from ..branch.bifurcations import CROSSED
from ..branch.naming import stability_lost
from ..branch.points import Point
from ..branch.walker import follow
from ..single.cycles import PERIOD, NoOrbit, attempt
from ..single.newton import close
from .border_points import BorderPoint, Stretch, border_rules
from .edges import ENDLESS, MERGING, OF_A_PAIR, OF_A_REAL_ONE
from .end_edges import EndEdge
from .patches import Plane

_MOST_STRETCHES = 24
_JUST_INSIDE = 1e-3  # the length from a located bifurcation
_SHORT_OF_A_CROSSING = 0.8  # of the way to it from the last point; any nearer, Newton's method is in doubt
_BEFORE_MERGING = 2e-3  # between a multiplier and 1; well above its noise, and yet close to the end
_BEFORE_NO_END = 1e-3  # of the span, while the period grows by a factor of e; at most half of that is left
_MEET = 3e-3  # of the bounds' spans, within which a place lies on a bound or on a curve
_CORNER = 0.01  # the same, between the ends of two curves, which get ever harder to follow towards a corner
_INSIDE_A_CORNER = 0.01
_BACK_FROM_A_CORNER = (0.0, 0.03, 0.1)  # the sharper it is, the further back the region is that wide
_POINTS_FROM_A_CORNER = 10
_ABRUPT = (Status.EVENT_GAINED, Status.EVENT_LOST)


def _stands_nearly_still(point: Any) -> bool:
    growth = point.tangent.timing[PERIOD] / point.cycle.period
    return bool(abs(point.slope) / point.span < _BEFORE_NO_END * growth)


def _distance(place: Floats, path: Floats) -> float:
    """From the straight lines through a path's rows."""
    pieces = np.diff(path, axis=0, append=path[-1:])
    lengths = np.maximum((pieces**2).sum(axis=1), np.finfo(float).tiny)
    shares = np.clip(((place - path) * pieces).sum(axis=1) / lengths, 0, 1)
    return float(np.linalg.norm(path + shares[:, None] * pieces - place, axis=1).min())


class Gap(NamedTuple):
    """A place on the border from which no curve could be followed."""

    solution: Any
    reason: str


class _Ray(NamedTuple):
    """A branch in one parameter, for as long as it is stable."""

    first: Point
    which: int
    arm: Arm

    @property
    def points(self) -> list[Point]:
        return [self.first, *self.arm.points]

    @property
    def last(self) -> Any:
        return self.arm.solutions[-1] if self.arm.solutions else self.first.solution

    @property
    def kind(self) -> Status:
        """Of the border at its end; "open" if it broke off."""
        if self.arm.end == Status.STABILITY_LOST:
            return self.last.bifurcation or Status.NOT_IDENTIFIED
        is_a_border = self.arm.end in (*ENDLESS, *MERGING, *_ABRUPT, Status.REACHES_THRESHOLD)
        return self.arm.end if is_a_border else Status.OPEN

    def just_inside(self) -> Rounds[Point]:
        stable: list[Any] = [x for x in self.points if x.solution.stability == Status.STABLE] or [self.first]
        if self.arm.end in MERGING:
            clear = [x for x in stable if np.abs(x.spectrum.values - 1).min() > _BEFORE_MERGING]
            return (clear or stable)[-1]
        if self.arm.end in ENDLESS:
            near_the_end = list(takewhile(_stands_nearly_still, reversed(stable)))
            return near_the_end[-1] if near_the_end else stable[-1]
        if self.arm.end == Status.STABILITY_LOST and self.kind in CROSSED:
            # A step back from where two branches cross could follow the other one.
            before = self.points[-2]
            return (yield from before.stepped(_SHORT_OF_A_CROSSING * before.apart(self.last)))
        if self.arm.end == Status.STABILITY_LOST and self.kind in (*OF_A_REAL_ONE, *OF_A_PAIR):
            return (yield from self.points[-1].reversed().stepped(_JUST_INSIDE)).reversed()
        # One that lies right at a jump has no tangent to speak of, and a large error.
        return ([x for x in stable if x.solution.error < accuracy_asked() / 2] or stable)[-1]


@dataclass
class Outline:
    plane: Plane
    step: float
    most_points: int
    stretches: list[Stretch] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    _on_the_bounds: list[_Ray] = field(default_factory=list)
    _pending: deque[Rounds[None]] = field(default_factory=deque)

    def around(self, solution: Any) -> Rounds[None]:
        self._pending.append(self._from_the_start(solution))
        while self._pending:
            yield from self._pending.popleft()
        yield from self._tidy()

    def _ray(self, first: Point, which: int, most_points: int) -> Rounds[_Ray]:
        bounds = [self.plane.bounds[which]]
        rules = BranchRules(bounds, self.step, most_points, until=stability_lost, leaps=False)
        return _Ray(first, which, (yield from follow(first, rules)))

    def _rays_from(self, solution: Any, most_points: int) -> Rounds[list[_Ray]]:
        """Both ways along each parameter."""
        rising = yield from together([self.plane.branch_through(solution, which) for which in (0, 1)])
        firsts = [(first, which) for which, up in enumerate(rising) for first in (up.reversed(), up)]
        return (yield from together([self._ray(first, which, most_points) for first, which in firsts]))

    def _from_the_start(self, solution: Any) -> Rounds[None]:
        """A ray that reaches the bounds is taken last, since a curve's end mostly leads there anyway."""
        rays = yield from self._rays_from(solution, self.most_points)
        self._pending += map(self._after, sorted(rays, key=lambda x: x.arm.end == Status.AT_BOUND))

    def _is_walked(self, solution: Any, which: int) -> Rounds[bool]:
        """Whether a ray along the bounds has passed it."""
        for ray in (x for x in self._on_the_bounds if x.which == which):
            curve = Curve(Arm([], Status.AT_BOUND), ray.first.solution, ray.arm)
            if ray.first.apart(solution) < _JUST_INSIDE or (yield from curve.holds(solution)):
                return True
        return False

    def _along_the_bounds(self, solution: Any, which: int, end: BorderPoint | None = None) -> Rounds[None]:
        """From a solution on a bound, in the parameter that is free. From a curve's `end`, only inwards."""
        if (yield from self._is_walked(solution, which)):
            return
        first = yield from attempt(
            end.inner.outwards(which) if end else self.plane.branch_through(solution, which)
        )
        if isinstance(first, NoOrbit):
            self.gaps.append(Gap(solution, first.reason))
            return
        firsts = [first.reversed()] if end else [first.reversed(), first]
        rays = yield from together([self._ray(x, which, self.most_points) for x in firsts])
        self._on_the_bounds += rays
        for ray in (x for x in rays if x.arm.solutions or x.arm.end != Status.AT_BOUND):
            self._pending.appendleft(self._after(ray))

    def _after(self, ray: _Ray) -> Rounds[None]:
        if ray.arm.end == Status.AT_BOUND:
            return self._along_the_bounds(ray.last, 1 - ray.which)
        return self._add(ray)

    def _is_known(self, ray: _Ray) -> Rounds[bool]:
        for stretch in self.stretches:
            kinds = {ray.kind, stretch.first.edge.kind}
            if len(kinds) == 1 or Status.OPEN in kinds:
                is_at_an_end = any(self._meet(last, ray.last) for _, last in stretch.curve.ends)
                if is_at_an_end or (yield from stretch.curve.holds(ray.last)):
                    return True
        return False

    def _first_point(self, ray: _Ray) -> Rounds[BorderPoint]:
        inside = yield from ray.just_inside()
        ways = [(ray.kind, False)]
        if ray.arm.end == Status.STABILITY_LOST:
            # A multiplier may cross too steeply. Or like neurons give two equal ones, which hide each other.
            ways += [(ray.kind, True), (Status.OPEN, True)]
        for kind, by_bisection in ways:
            first = yield from attempt(
                BorderPoint.first(inside, ray.which, kind, self.plane, True, by_bisection)
            )
            if not isinstance(first, NoOrbit):
                return first
            reason = first.reason
        raise NoOrbit(Status.OPEN, reason)

    def _add(self, ray: _Ray) -> Rounds[None]:
        """The curve at a ray's end, unless that is known."""
        if (yield from self._is_known(ray)):
            return
        if len(self.stretches) >= _MOST_STRETCHES:
            self.gaps.append(Gap(ray.last, "The border has too many stretches; narrow the bounds."))
            return
        if ray.arm.end == Status.TOO_MANY_POINTS:
            self.gaps.append(Gap(ray.last, "The search has used up max_points; raise it."))
            return
        first = yield from attempt(self._first_point(ray))
        if isinstance(first, NoOrbit):
            self.gaps.append(
                Gap(ray.last, f"No curve could be followed from there ({ray.kind}). {first.reason}")
            )
            return
        stretch = yield from Stretch.through(first, border_rules(self.plane, self.step, self.most_points))
        self.stretches.append(stretch)
        if stretch.curve.up.end != Status.CLOSED_LOOP:
            self._pending.extendleft(self._go_on_from(stretch, side) for side in (0, -1))

    def _go_on_from(self, stretch: Stretch, side: int) -> Rounds[None]:
        end = stretch.points[side]
        if (which := self._bound_at(end.solution)) is not None:
            yield from self._along_the_bounds(end.inner.solution, 1 - which, end)
        elif self.end_of(stretch, side) == Status.OPEN and not isinstance(
            rays := (yield from attempt(self._rays_near(end))), NoOrbit
        ):
            self._pending.extendleft(
                self._add(ray) for ray in rays if ray.arm.end not in (Status.AT_BOUND, Status.TOO_MANY_POINTS)
            )

    def _rays_near(self, corner: BorderPoint) -> Rounds[list[_Ray]]:
        inner = corner.inner.turned_to(corner.heading)
        for back in _BACK_FROM_A_CORNER:
            found = yield from attempt(inner.sampled(-back, -_INSIDE_A_CORNER, None, close))
            if not isinstance(found, NoOrbit) and found.solution.stability == Status.STABLE:
                return (yield from self._rays_from(found.solution, _POINTS_FROM_A_CORNER))
        return []

    def _meet(self, one: Any, other: Any, within: float = _MEET) -> bool:
        return bool(np.linalg.norm(self.plane.shares_of(one) - self.plane.shares_of(other)) < within)

    def _bound_at(self, solution: Any) -> int | None:
        """The parameter that is at one of its bounds."""
        room = 0.5 - np.abs(self.plane.shares_of(solution) - 0.5)
        return int(room.argmin()) if room.min() < _MEET else None

    def end_of(self, stretch: Stretch, side: int) -> Status:
        """Of its first point, or of its last."""
        if stretch.curve.up.end == Status.CLOSED_LOOP:
            return Status.CLOSED_LOOP
        end = stretch.points[side].solution
        if self._bound_at(end) is not None:
            return Status.AT_BOUND
        for other in (x for x in self.stretches if x is not stretch):
            meets = any(self._meet(end, last, _CORNER) for _, last in other.curve.ends)
            # Where an orbit ends is followed at some distance, so two such curves can run past each other.
            if meets or (isinstance(other.first.edge, EndEdge) and self._lies_on([end], other)):
                return Status.CORNER
        return Status.OPEN

    def _lies_on(self, solutions: list[Any], stretch: Stretch) -> bool:
        path = np.array([self.plane.shares_of(x) for x in stretch.curve.solutions])
        return all(_distance(self.plane.shares_of(x), path) < _MEET for x in solutions)

    def _tidy(self) -> Rounds[None]:
        """Leave out what a later curve has passed after all."""
        self.gaps = [
            gap for gap in self.gaps if not any(self._lies_on([gap.solution], x) for x in self.stretches)
        ]
        for stretch in list(self.stretches):
            for other in (x for x in self.stretches if x is not stretch):
                if (yield from self._repeats(stretch, other)):
                    self.stretches.remove(stretch)
                    break

    def _repeats(self, stretch: Stretch, other: Stretch) -> Rounds[bool]:
        """Two different curves can lie close in the plane, so the solutions themselves are compared too."""
        solutions = stretch.curve.solutions
        if stretch.first.edge.kind != other.first.edge.kind or not self._lies_on(solutions, other):
            return False
        return (yield from other.curve.holds(solutions[len(solutions) // 2]))
