"""Borders at which some height passes through zero, as a multiplier does through the unit circle.

AUTO and MatCont add the bifurcation's test function to Newton's equations. That needs second derivatives,
which differences between trials cannot give. So we solve just inside and just outside, and interpolate. It
also keeps Newton's method off the place where a symmetry breaks, at which it is singular. Rough solutions
first tell where to put the two.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ..branch.bifurcations import CROSSED
from ..branch.orbit_points import Corrector
from ..single.cycles import NoOrbit, attempt
from ..single.newton import NEARBY, close, close_nearby, close_roughly
from .edges import USUAL_REACH, Crossing, Edge, Line, lost
from .patches import OrbitPatch, Patch, Plane, RestPatch

_LONGEST_REACH = 1e-2
_REACH_AT_REST = 2e-5
_RISES = (5e-4, 1e-2)  # of a multiplier within the reach: well above its noise, and still in a straight line
_RISES_IF_CROSSED = (5e-3, 5e-2)  # Any nearer, the integration's error alone would break a symmetry.
_JUMP = 0.25  # A test that changes so much between the two sides may not pass through zero at all.
_CLEARANCE = 0.4  # of the reach, that the two sides keep from a place where Newton's method is singular
# A height is taken to stray from its tangent by so many times its own square. That is hand-picked, to hold
# where a second multiplier has come to 0.75.
_BEND = 4
_MOST_TRIES = 6
_MOST_AIMS = 5  # More would cost as much as a shorter step along the border.


class _Side(NamedTuple):
    offset: float
    patch: Patch
    height: float
    error: float  # NaN if it was solved only roughly


class Bracket(NamedTuple):
    inner: _Side
    outer: _Side

    @property
    def slope(self) -> float:
        return (self.outer.height - self.inner.height) / (self.outer.offset - self.inner.offset)

    @property
    def zero(self) -> float:
        """The offset at which a straight line between the heights passes through zero."""
        return self.inner.offset - self.inner.height / self.slope

    @property
    def doubt_per_area(self) -> float:
        """The doubt grows with the product of the zero's distances from the two sides."""
        inner, outer = (x.patch for x in self)
        if not (isinstance(inner, OrbitPatch) and isinstance(outer, OrbitPatch)):
            return 0.0
        steepness = (outer.cycle.period - inner.cycle.period) / (self.outer.offset - self.inner.offset)
        return _BEND * abs(self.slope * steepness)

    @property
    def doubt(self) -> float:
        """In ms: how far the period at the true zero may lie from that at `zero`."""
        return self.doubt_per_area * (self.zero - self.inner.offset) * (self.outer.offset - self.zero)


@dataclass(frozen=True)
class SmoothEdge(Edge):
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
            raise lost()
        return zero, side

    def _named(self, inner: Patch, outer: Patch) -> Self:
        """With its kind, as the two sides of its first crossing show it."""
        return self

    def _reaches(self, slope: float) -> Floats:
        """The least and the greatest that this slope of the height allows."""
        return np.divide(_RISES_IF_CROSSED if self.kind in CROSSED else _RISES, abs(slope))

    def _reach_for(self, slope: float, patch: Patch) -> float:
        if isinstance(patch, RestPatch):
            return _REACH_AT_REST
        least, most = self._reaches(slope)
        return float(min(np.clip(USUAL_REACH, least, most), _LONGEST_REACH))

    def _bracket(self, line: Line) -> Rounds[Bracket]:
        """By the secant method."""
        is_at_rest = isinstance(line.patch, RestPatch)
        reach = _REACH_AT_REST if is_at_rest else self.reach
        clearance = _CLEARANCE if self.kind in CROSSED else 0.0
        zero, rough = yield from self._aimed(line, reach)
        inner, outer = yield from self._sides(line, [zero - reach, zero + reach], rough)
        for _ in range(_MOST_TRIES):
            bracket = Bracket(inner, outer)
            if not bracket.slope or bracket.slope * self.slope < 0:  # Then another border lies between.
                break
            zero = bracket.zero
            reach = self._reach_for(bracket.slope, line.patch)
            room = min(zero - inner.offset, outer.offset - zero)
            if room >= clearance * reach and (is_at_rest or abs(outer.height - inner.height) < _JUMP):
                return bracket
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
        raise lost()

    def _placed(self, line: Line, bracket: Bracket) -> Rounds[tuple[float, float]]:
        """Its zero and the doubt there, once that is small or the sides may come no closer."""
        allowed = accuracy_asked() / 2
        for _ in range(_MOST_TRIES):
            if bracket.doubt <= allowed:
                break
            inner, outer = bracket
            # This reach leaves half of what is allowed, so that the zero may lie off the middle.
            reach = max(np.sqrt(allowed / 2 / bracket.doubt_per_area), self._reaches(bracket.slope)[0])
            around = (bracket.zero - reach, bracket.zero + reach)
            if not (wanted := [x for x in around if inner.offset + reach / 2 < x < outer.offset - reach / 2]):
                break
            nearest = min(bracket, key=lambda x: abs(x.offset - wanted[0]))
            if isinstance(sides := (yield from attempt(self._sides(line, wanted, nearest))), NoOrbit):
                break
            bracket = next(
                Bracket(a, b) for a, b in pairwise([inner, *sides, outer]) if a.height * b.height <= 0
            )
        return bracket.zero, bracket.doubt

    def crossing(self, line: Line) -> Rounds[Crossing]:
        inner, outer = bracket = yield from self._bracket(line)
        # The narrow sides give only the place. The wide ones have the better tangents.
        zero, doubt = yield from self._placed(line, bracket)
        base = inner.patch.between(outer.patch, (zero - inner.offset) / (outer.offset - inner.offset))
        error = max(inner.error, outer.error)
        edge = self if self.slope else self._named(inner.patch, outer.patch)
        solution = replace(base.solution, bifurcation=edge.kind, error=error)
        is_stable_beside = not min(inner.patch.spectrum.outside, outer.patch.spectrum.outside)
        edge = replace(edge, reach=edge._reach_for(bracket.slope, base), slope=bracket.slope)
        return Crossing(base, inner.patch, solution, is_stable_beside, edge, zero, doubt)


@dataclass(frozen=True)
class RealEdge(SmoothEdge):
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
class PairEdge(SmoothEdge):
    """A complex pair crosses the unit circle or the imaginary axis."""

    last: complex = 0  # its upper one at the last crossing

    @classmethod
    def at(cls, kind: Status, point: Any) -> "PairEdge":
        spectrum = point.spectrum
        turning = [k for k, value in enumerate(spectrum.values) if value.imag > 0]
        if not turning:
            raise lost()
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
class ThresholdEdge(SmoothEdge):
    """A rest state reaches a neuron's threshold."""

    def _height(self, patch: Any, plane: Plane) -> float:
        return -float(patch.below_threshold)
