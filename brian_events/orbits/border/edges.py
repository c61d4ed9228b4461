"""Find where a border crosses a line on the sheet.

AUTO and MatCont add the bifurcation's test function to Newton's equations. That needs second derivatives,
which differences between trials cannot give. So we solve just inside and just outside, and interpolate. It
also keeps Newton's method off the place where a symmetry breaks, at which it is singular. Rough solutions
first tell where to put the two.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ..branch.arms import BranchRules
from ..branch.bifurcations import CROSSED
from ..branch.ends import hopf_point_of, orbit_of_no_size
from ..branch.naming import stability_lost
from ..branch.orbit_points import Corrector
from ..branch.points import Point
from ..branch.walker import follow
from ..single.cycles import PERIOD, NoOrbit, attempt
from ..single.differences import EventsChanged
from ..single.newton import NEARBY, close, close_nearby, close_roughly
from .patches import Landing, OrbitPatch, Patch, Plane, RestPatch

# The reach is the length from the border to the solution on either side.
_USUAL_REACH = 1e-3  # Most predictions are closer, and what interpolation leaves is of its square.
_LONGEST_REACH = 1e-2
_REACH_AT_REST = 2e-5
_RISES = (5e-4, 1e-2)  # of a multiplier within the reach: well above its noise, and still in a straight line
_RISES_IF_CROSSED = (5e-3, 5e-2)  # Any nearer, the integration's error alone would break a symmetry.
_JUMP = 0.25  # A test that changes so much between the two sides may not pass through zero at all.
_CLEARANCE = 0.4  # of the reach, that the two sides keep from a place where Newton's method is singular
_MOST_TRIES = 6
_MOST_AIMS = 5  # More would cost as much as a shorter step along the border.
_PARTS = 4  # into which a bracket is cut at once
_NARROW = 1.3e-4  # a bracket round an abrupt change
_STEPS_TO_AN_END = 20
_STEP_TO_AN_END = 0.16

OF_A_REAL_ONE = (Status.FOLD, *CROSSED, Status.PERIOD_DOUBLING)
OF_A_PAIR = (Status.TORUS, Status.HOPF)
ENDLESS = (Status.HOMOCLINIC, Status.SNIC, Status.PERIOD_TOO_LONG)
_AT_A_JUMP = (Status.OPEN, Status.NOT_IDENTIFIED, Status.BORDER_COLLISION)
MERGING = (Status.HOPF, Status.MEETS_BRANCH)


class Line(NamedTuple):
    """Across the border, a step ahead of a patch."""

    patch: Patch
    length: float
    landing: Landing | None
    furthest: float  # to either side, that the border may lie
    plane: Plane
    expected: float = 0.0  # where it probably does

    def at(self, offsets: Floats | list[float]) -> Rounds[list[Any]]:
        """A patch or a failure for each."""
        return together([attempt(self.patch.sampled(self.length, x, self.landing, close)) for x in offsets])


class Crossing(NamedTuple):
    base: Patch  # from which the next step is taken
    inner: Patch  # the nearest that was solved for on the inner side
    solution: Any  # that is reported
    is_stable_beside: bool
    edge: "Edge"  # for the next crossing
    offset: float = 0.0  # on its line, where that foretells the next


def _lost() -> NoOrbit:
    return NoOrbit(Status.NOT_CONVERGED, "The border was not found again near its last point.")


@dataclass(frozen=True)
class Edge(ABC):
    """How one kind of border is told."""

    kind: Status
    reach: float = _USUAL_REACH
    shortest_chord = 2e-4  # over a shorter step, the noise in two crossings would pass for a bend

    @abstractmethod
    def crossing(self, line: Line) -> Rounds[Crossing]: ...


class _Side(NamedTuple):
    offset: float
    patch: Patch
    height: float
    error: float  # NaN if it was solved only roughly


@dataclass(frozen=True)
class _Smooth(Edge):
    """Some height passes through zero at it."""

    slope: float = 0.0  # of that across the border, at the last crossing

    @abstractmethod
    def _height(self, patch: Any, plane: Plane) -> float: ...

    def _side(self, line: Line, offset: float, near: _Side | None, correct: Corrector) -> Rounds[_Side]:
        """One that is solved already gives a much better guess than the step's prediction does."""
        if near is None:
            patch = yield from line.patch.sampled(line.length, offset, line.landing, correct)
        else:
            patch = yield from near.patch.sampled(0, offset - near.offset, line.landing, correct)
        # A guess from a fine solution does not show the integration's error, which that one has measured.
        error = np.fmax(patch.solution.error, np.nan if near is None else near.error)
        return _Side(offset, patch, self._height(patch, line.plane), float(error))

    def _sides(self, line: Line, offsets: list[float], near: _Side) -> Rounds[list[_Side]]:
        courses = [
            self._side(line, x, near, close_nearby if abs(x - near.offset) < NEARBY else close)
            for x in offsets
        ]
        sides = yield from together([attempt(course) for course in courses])
        for failure in sides:
            if isinstance(failure, NoOrbit):
                raise failure
        return [x for x in sides if isinstance(x, _Side)]

    def _aimed(self, line: Line, reach: float) -> Rounds[tuple[float, _Side]]:
        """About where the border lies, and a rough solution there. Those cost a third of a fine one."""
        inside = reach if self.kind in CROSSED else 0.0
        zero = line.expected
        slope = self.slope
        side = yield from self._side(line, zero - inside, None, close_roughly)
        for _ in range(_MOST_AIMS if slope else 0):
            better = side.offset - side.height / slope
            if abs(better) > line.furthest:
                break
            move = abs(better - zero)
            zero = better
            if move < reach:
                break
            last = side
            side = yield from self._side(line, zero - inside, last, close_roughly)
            slope = (side.height - last.height) / (side.offset - last.offset)
            if slope * self.slope <= 0:
                break
        is_far_off = abs(side.height) > _JUMP and not isinstance(side.patch, RestPatch)
        if is_far_off and line.length > _LONGEST_REACH:  # Then a shorter step is the cheaper cure.
            raise _lost()
        return zero, side

    def _named(self, inner: Patch, outer: Patch) -> Self:
        """With its kind, as the two sides of its first crossing show it."""
        return self

    def _reach_for(self, slope: float, patch: Patch) -> float:
        if isinstance(patch, RestPatch):
            return _REACH_AT_REST
        least, most = np.divide(_RISES_IF_CROSSED if self.kind in CROSSED else _RISES, abs(slope))
        return float(min(np.clip(_USUAL_REACH, least, most), _LONGEST_REACH))

    def _bracket(self, line: Line) -> Rounds[tuple[_Side, _Side]]:
        """By the secant method."""
        is_at_rest = isinstance(line.patch, RestPatch)
        reach = _REACH_AT_REST if is_at_rest else self.reach
        clearance = _CLEARANCE if self.kind in CROSSED else 0.0
        zero, rough = yield from self._aimed(line, reach)
        inner, outer = yield from self._sides(line, [zero - reach, zero + reach], rough)
        for _ in range(_MOST_TRIES):
            rise = outer.height - inner.height
            slope = rise / (outer.offset - inner.offset)
            if not slope or slope * self.slope < 0:  # Then another border lies between.
                break
            zero = inner.offset - inner.height / slope
            reach = self._reach_for(slope, line.patch)
            room = min(zero - inner.offset, outer.offset - zero)
            if room >= clearance * reach and (is_at_rest or abs(rise) < _JUMP):
                return inner, outer
            if abs(zero) > line.furthest + reach:
                break
            # A side that lies well can stay.
            kept = [x for x in (outer, inner) if clearance * reach < abs(x.offset - zero) < 2 * reach][:1]
            wanted = [zero - reach, zero + reach]
            if kept:
                wanted = [zero - np.copysign(reach, kept[0].offset - zero)]
            nearest = min(kept or (inner, outer), key=lambda x: abs(x.offset - zero))
            found = yield from self._sides(line, wanted, nearest)
            inner, outer = sorted([*kept, *found], key=lambda x: x.offset)
        raise _lost()

    def crossing(self, line: Line) -> Rounds[Crossing]:
        inner, outer = yield from self._bracket(line)
        share = inner.height / (inner.height - outer.height)
        base = inner.patch.between(outer.patch, share)
        error = max(inner.error, outer.error)
        edge = self if self.slope else self._named(inner.patch, outer.patch)
        solution = replace(base.solution, bifurcation=edge.kind, error=error)
        is_stable_beside = not min(inner.patch.spectrum.outside, outer.patch.spectrum.outside)
        offset = inner.offset + share * (outer.offset - inner.offset)
        slope = (outer.height - inner.height) / (outer.offset - inner.offset)
        edge = replace(edge, reach=edge._reach_for(slope, base), slope=slope)
        return Crossing(base, inner.patch, solution, is_stable_beside, edge, offset)


@dataclass(frozen=True)
class RealEdge(_Smooth):
    """A multiplier passes through +1 or -1, or an eigenvalue through 0."""

    def _height(self, patch: Any, plane: Plane) -> float:
        """The determinant's sign times its two smallest factors. That stays smooth where those two meet."""
        values = patch.spectrum.values
        if isinstance(patch, RestPatch):
            factors = -values / patch.spectrum.size
        else:
            factors = 1 + values if self.kind == Status.PERIOD_DOUBLING else 1 - values
        sign = np.prod(np.sign(factors[factors.imag == 0].real))
        return -float(sign * np.prod(np.sort(np.minimum(np.abs(factors), 1))[:2]))

    def _named(self, inner: Patch, outer: Patch) -> Self:
        """Where a parameter makes like neurons differ, a symmetry breaking is only the cusp of a fold."""
        is_a_fold = self.kind in CROSSED and inner.faces_up != outer.turned_to(inner.heading).faces_up
        return replace(self, kind=Status.FOLD) if is_a_fold else self


@dataclass(frozen=True)
class PairEdge(_Smooth):
    """A complex pair crosses the unit circle or the imaginary axis."""

    last: complex = 0  # its upper one at the last crossing

    @classmethod
    def at(cls, kind: Status, point: Any) -> "PairEdge":
        spectrum = point.spectrum
        turning = [k for k, value in enumerate(spectrum.values) if value.imag > 0]
        if not turning:
            raise _lost()
        return cls(kind, last=spectrum.values[min(turning, key=lambda k: abs(spectrum.excess(k)))])

    def _index(self, patch: Any) -> int:
        index = int(np.abs(patch.spectrum.values - self.last).argmin())
        if not patch.spectrum.is_of_a_pair(index):
            raise NoOrbit(Status.CORNER, "The complex pair has become real.")
        return index

    def _height(self, patch: Any, plane: Plane) -> float:
        return float(patch.spectrum.excess(self._index(patch)))

    def crossing(self, line: Line) -> Rounds[Crossing]:
        found = yield from super().crossing(line)
        inner: Any = found.inner
        return found._replace(edge=replace(found.edge, last=inner.spectrum.values[self._index(inner)]))  # type: ignore[call-arg]


@dataclass(frozen=True)
class ThresholdEdge(_Smooth):
    """A rest state reaches a neuron's threshold."""

    def _height(self, patch: Any, plane: Plane) -> float:
        return -float(patch.below_threshold)


@dataclass(frozen=True)
class EndEdge(_Smooth):
    """The orbit ceases to be, and nothing lies beyond. So we keep to orbits that are equally near to that."""

    level: float = 0.0  # of their nearness
    shortest_chord = 20 * _NARROW

    @classmethod
    def at(cls, kind: Status, patch: Patch, plane: Plane) -> "EndEdge":
        return cls(kind, level=cls(kind)._nearness(patch, plane))

    @abstractmethod
    def _nearness(self, patch: Any, plane: Plane) -> float: ...

    @abstractmethod
    def _end_from(self, inner: Any, which: int, plane: Plane) -> Rounds[tuple[Status, Any]]:
        """How the branch in that parameter ends, and the orbit there."""

    def _height(self, patch: Any, plane: Plane) -> float:
        return self._nearness(patch, plane) - self.level

    def crossing(self, line: Line) -> Rounds[Crossing]:
        found = yield from super().crossing(line)
        # The way to the end goes along the parameter that lies most across the border.
        which = int(np.abs(line.patch.slopes / line.plane.spans).argmin())
        if line.landing is not None:
            which = 1 - line.landing.which
        kind, last = yield from self._end_from(found.inner, which, line.plane)
        if kind != self.kind:
            status = Status.AT_BOUND if kind == Status.AT_BOUND else Status.CORNER
            raise NoOrbit(status, f"Beyond it the orbit ends otherwise: {kind}.")
        return found._replace(solution=replace(last, bifurcation=last.bifurcation or self.kind))


def _walked(first: Point, bounds: tuple[float, float]) -> Rounds[tuple[Status, Any]]:
    rules = BranchRules([bounds], _STEP_TO_AN_END, _STEPS_TO_AN_END, until=stability_lost, leaps=False)
    arm = yield from follow(first, rules)
    return arm.end, arm.solutions[-1] if arm.solutions else first.solution


class EndlessEdge(EndEdge):
    """Its period grows without bound."""

    def _nearness(self, patch: Any, plane: Plane) -> float:
        """The logarithm of how steeply the period rises in the plane."""
        timings = np.array([patch.tangent.timing, patch.aside.timing])
        shares = timings[:, patch.places] / plane.spans
        return float(np.log(np.linalg.norm(np.linalg.solve(shares, timings[:, PERIOD] / patch.cycle.period))))

    def _end_from(self, inner: Any, which: int, plane: Plane) -> Rounds[tuple[Status, Any]]:
        point = yield from inner.outwards(which)
        ending = yield from point.ending(crawls=True)
        if ending is None or ending.status != self.kind:
            return (yield from _walked(point, plane.bounds[which]))
        if self.kind != Status.SNIC:
            return self.kind, inner.solution
        # Near a SNIC the period goes as one over the root of the distance, which tells how much is left.
        left = point.slope * point.cycle.period / point.tangent.timing[PERIOD] / 2
        cycle = inner.cycle.with_number(point.places[0], point.value + left)
        return self.kind, replace(inner.solution, cycle=cycle)


class MergingEdge(EndEdge):
    """It shrinks to a rest state, or becomes one with a shorter or a more symmetric orbit."""

    def _nearness(self, patch: Any, plane: Plane) -> float:
        return -float(np.abs(patch.spectrum.values - 1).min())

    def _end_from(self, inner: Any, which: int, plane: Plane) -> Rounds[tuple[Status, Any]]:
        if self.kind != Status.HOPF:
            return (yield from _walked((yield from inner.outwards(which)), plane.bounds[which]))
        rest = hopf_point_of(inner.solution, inner.places[which])
        if rest is None or rest.wave.criticality != "supercritical":
            return Status.NOT_IDENTIFIED, None
        return Status.HOPF, orbit_of_no_size(rest, inner.cycle)


@dataclass(frozen=True)
class AbruptEdge(Edge):
    """A spike that acts comes or goes, or the stability is lost too abruptly for a secant.

    If its kind is "open", all that is known is that Newton's method finds no stable orbit beyond it.
    """

    shortest_chord = 20 * _NARROW

    def _is_inside(self, found: Patch | NoOrbit) -> bool:
        if isinstance(found, NoOrbit) or found.spectrum.outside:
            return False
        # Right at a jump the differences reach across it, and the error shows that.
        return self.kind not in _AT_A_JUMP or found.solution.error <= accuracy_asked()

    def _first_inside(self, line: Line) -> Rounds[Patch]:
        offset = self.reach
        while offset <= line.furthest:
            (found,) = yield from line.at([-offset])
            if self._is_inside(found):
                return found
            offset *= 3
        raise _lost()

    def crossing(self, line: Line) -> Rounds[Crossing]:
        """Each guess comes from the last solution inside, since a rough one could lose a spike by itself."""
        inner = yield from self._first_inside(line)
        part = 2 * self.reach / _PARTS
        walked = 0.0
        while walked < 2 * line.furthest:
            found = yield from line._replace(patch=inner, length=0).at(part * np.arange(1, _PARTS + 1))
            count = next((k for k, x in enumerate(found) if not self._is_inside(x)), _PARTS)
            inner = found[count - 1] if count else inner
            walked += count * part
            if count == _PARTS:
                part *= 2
            elif part > _NARROW:
                part /= _PARTS
            else:
                self._check_kind(inner, found[count])
                return Crossing(inner, inner, replace(inner.solution, bifurcation=self.kind), True, self)
        raise _lost()

    def _check_kind(self, inner: Patch, outer: Patch | NoOrbit) -> None:
        if isinstance(outer, EventsChanged):
            kind = outer.kind
        elif isinstance(outer, NoOrbit):
            kind = Status.OPEN
        else:
            kind = inner.kind_of_crossing(inner, outer)
        # Where an orbit vanishes at a jump, it is chance whether Newton's method stalls or lands on the jump.
        is_as_vague = self.kind == Status.OPEN and kind in _AT_A_JUMP
        if kind != self.kind and not is_as_vague:
            raise NoOrbit(Status.CORNER, f"Beyond it the border is of another kind: {kind}.")


def edge_for(kind: Status, patch: Patch, plane: Plane) -> Edge:
    """Given a patch just beside it."""
    if kind in ENDLESS:
        return EndlessEdge.at(kind, patch, plane)
    if kind in MERGING and isinstance(patch, OrbitPatch):
        return MergingEdge.at(kind, patch, plane)
    if kind in OF_A_REAL_ONE:
        return RealEdge(kind)
    if kind in OF_A_PAIR:
        return PairEdge.at(kind, patch)
    return ThresholdEdge(kind) if kind == Status.REACHES_THRESHOLD else AbruptEdge(kind)
