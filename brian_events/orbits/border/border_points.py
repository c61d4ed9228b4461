"""A point on the curve of a bifurcation in two parameters, for the walker."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ..branch.arms import BranchRules, Curve
from ..branch.points import NEARLY_THERE, Ending, Point, at_once
from ..branch.walker import follow_both_ways
from ..single.cycles import PERIOD, NoOrbit, attempt
from .abrupt_edges import AbruptEdge
from .edges import ENDLESS, MERGING, OF_A_PAIR, OF_A_REAL_ONE, Crossing, Edge, Line
from .end_edges import EndEdge, EndlessEdge, MergingEdge
from .patches import Landing, OrbitPatch, Patch, Plane
from .smooth_edges import PairEdge, RealEdge, ThresholdEdge

_SHORTEST_STEP = 2.5e-4  # to which a corner is located
_FIRST_CHORD = 4e-3  # from which the first tangent is taken
_FIRST_SEARCH = 0.1  # to either side, since the first line can cross the border at any angle
_NEARLY_STILL = 3e-4  # of the bounds' spans, while the period grows by a factor of e
_SPARE = 3e-3  # beyond a step's length, by which the border may lie off its prediction
# Of the bounds' spans, between the curve and the straight line that a figure draws from one row to the next.
_USUAL_SAG = 4e-4
_LARGEST_SAG = 8e-4


def _edge_for(kind: Status, patch: Patch, plane: Plane) -> Edge:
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


class _Unwatched:
    """In place of a spectrum, since the walker is not to look for bifurcations along a border."""

    outside = 0
    beyond_one = 0
    are_decided = False

    def excess(self, index: int) -> float:
        return 0.0

    def is_of_a_pair(self, index: int) -> bool:
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class BorderPoint(Point):
    base: Patch  # with its tangent along the curve
    inner: Patch
    edge: Edge
    plane: Plane
    is_stable_beside: bool
    while_stable: bool  # Then it ends where it no longer bounds stable solutions.
    # Of the chord by which it was reached: the length, and how far its direction leans aside.
    chord: float = 0.0
    lean: float = 0.0
    miss: float = 0.0  # of the prediction with which it was found. The next one will be much alike.
    doubt: float = 0.0  # as in a `Crossing`. A shorter step would not lessen it, so the walker is not told.

    @classmethod
    def first(
        cls,
        point: Point,
        which: int,
        kind: Status,
        plane: Plane,
        while_stable: bool,
        by_bisection: bool = False,
    ) -> Rounds[Self]:
        """From a point just beside it, on a branch in that one of the parameters."""
        patch = yield from plane.patch_across(point)
        on_the_branch = Landing(1 - which, patch.values[1 - which])
        line = Line(patch, 0, on_the_branch, _FIRST_SEARCH, plane)
        edge = AbruptEdge(kind) if by_bisection else _edge_for(kind, patch, plane)
        here = yield from edge.crossing(line)

        base = here.base.turned_to(patch.heading)
        inwards = 1 if plane.shares_of(here.solution)[1 - which] < 0.5 else -1
        for side in (inwards, -inwards):
            line = Line(base, side * _FIRST_CHORD, None, _FIRST_SEARCH, plane)
            if not isinstance(beside := (yield from attempt(here.edge.crossing(line))), NoOrbit):
                return cls._of(here, base.turned_to(side * base.way_to(beside.base)), plane, while_stable)
        raise NoOrbit(Status.NOT_CONVERGED, "The border was not found again beside its first point.")

    @classmethod
    def _of(cls, found: Crossing, base: Patch, plane: Plane, while_stable: bool) -> Self:
        return cls(
            solution=found.solution,
            orientation=1,
            base=base,
            inner=found.inner,
            edge=found.edge,
            plane=plane,
            is_stable_beside=found.is_stable_beside,
            while_stable=while_stable,
            doubt=found.doubt,
        )

    @property
    def reported(self) -> Any:
        """Its solution, with the whole error."""
        return replace(self.solution, error=self.solution.error + self.doubt) if self.doubt else self.solution

    @property
    def values(self) -> Floats:
        return self.base.values

    @property
    def slopes(self) -> Floats:
        return self.base.slopes

    @property
    def spans(self) -> Floats:
        return self.plane.spans

    @property
    def heading(self) -> Floats:
        return self.base.heading

    @property
    def spectrum(self) -> _Unwatched:
        return _Unwatched()

    def reversed(self) -> Self:
        return replace(self, base=self.base.reversed(), chord=0.0, lean=0.0, miss=0.0)

    def stepped(self, length: float) -> Rounds[Self]:
        return self._crossing_at(length, None)

    def landed(self, length: float, value: float, which: int = -1) -> Rounds[Self]:
        return self._crossing_at(length, Landing(which % 2, value))

    def _crossing_at(self, length: float, landing: Landing | None) -> Rounds[Self]:
        """Its tangent is that of the parabola through the last three points."""
        expected = self.miss * (length / self.chord) ** 2 if self.miss else 0.0
        line = Line(self.base, length, landing, length + _SPARE, self.plane, expected)
        found = yield from self.edge.crossing(line)
        way = self.base.way_to(found.base)
        chord = float(np.linalg.norm(way))
        if chord < self.edge.shortest_chord:
            base = found.base.turned_to(self.heading)
            return replace(
                self._of(found, base, self.plane, self.while_stable), chord=self.chord, lean=self.lean
            )
        turn = float(way @ self.base.sideways) / chord - self.lean
        further = turn * chord / (chord + self.chord)
        base = found.base.turned_to(way / chord + further * self.base.sideways)
        reached = self._of(found, base, self.plane, self.while_stable)
        return replace(reached, chord=chord, lean=-further, miss=found.offset if self.chord else 0.0)

    def following(self, before: Self, length: float) -> Rounds[Self]:
        if self.while_stable and not self.is_stable_beside:
            raise NoOrbit(Status.CORNER, "Beyond it the solutions on both sides are unstable.")
        base = self.base
        if not isinstance(self.edge, EndEdge | ThresholdEdge):
            base = yield from base.following(before.base, length)
        sag = length * np.linalg.norm((self.slopes - before.slopes) / self.spans) / 8
        if sag > _LARGEST_SAG:
            raise NoOrbit(Status.NOT_CONVERGED, "The curve bends too sharply.")
        with np.errstate(divide="ignore"):
            return replace(self, base=base, room=min(base.room, length * np.sqrt(_USUAL_SAG / sag)))

    def curved_towards(self, neighbour: Self) -> Self:
        """Only a prediction beyond the two is expected to miss."""
        lies_ahead = self.base.way_to(neighbour.base) @ self.heading > 0
        base = self.base.curved_towards(neighbour.base)
        return replace(self, base=base, miss=0.0 if lies_ahead else self.miss)

    def prepared(self, is_stuck: bool = False) -> Rounds[Self]:
        """New cuts are made on the inner side, where Newton's method is regular."""
        inner: Any = self.inner
        if not isinstance(self.base, OrbitPatch):
            return self
        inner = replace(inner.turned_to(self.heading), unevenness=self.base.unevenness)
        fresh = yield from inner.prepared(is_stuck)
        if fresh.solution is inner.solution:
            return replace(self, base=replace(self.base, unevenness=fresh.unevenness))
        return replace(self, inner=fresh, base=fresh.shifted(inner.way_to(self.base) @ inner.sideways))

    def ending(self, crawls: bool) -> Rounds[Ending | None]:
        base = self.base
        found = None
        if base.room < NEARLY_THERE:
            found = Ending(Status.CORNER, "The solution itself comes to its end there.")
        elif isinstance(base, OrbitPatch) and base.is_too_unstable:
            found = Ending(Status.TOO_UNSTABLE)
        elif isinstance(base, OrbitPatch) and not base.cycle.inputs:
            growth = base.tangent.timing[PERIOD] / base.cycle.period
            if np.linalg.norm(self.slopes / self.spans) < _NEARLY_STILL * growth:
                found = Ending(Status.CORNER, "The period grows while the parameters stand still.")
        return at_once(found)

    def parameters_apart(self, solution: Any) -> float:
        return float(np.linalg.norm(self.plane.shares_of(solution) - self.plane.shares_of(self.solution)))

    def apart(self, solution: Any) -> float:
        """How near to its end an orbit was followed is chance, so there only the parameters count."""
        return (
            self.parameters_apart(solution) if isinstance(self.edge, EndEdge) else self.base.apart(solution)
        )

    def towards(self, other: Self, share: float) -> Self:
        return self if share < 0.5 else other

    def kind_of_crossing(self, before: Self, after: Self) -> Status:
        return self.edge.kind


def border_rules(plane: Plane, step: float, most_points: int) -> BranchRules:
    return BranchRules(
        plane.bounds,
        step,
        most_points,
        has_exact_tangents=False,
        shortest_step=_SHORTEST_STEP,
        leaps=False,
    )


@dataclass(frozen=True, eq=False)
class Stretch:
    """A curve of one kind."""

    first: BorderPoint
    curve: Curve

    @classmethod
    def through(cls, first: BorderPoint, rules: BranchRules) -> Rounds["Stretch"]:
        return cls(first, (yield from follow_both_ways(first, rules)))

    @property
    def points(self) -> list[BorderPoint]:
        """In order along it."""
        by_solution = {x.solution: x for x in (self.first, *self.curve.down.points, *self.curve.up.points)}
        return [by_solution[solution] for solution in self.curve.solutions]
