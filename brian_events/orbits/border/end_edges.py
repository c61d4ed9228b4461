"""Borders at which an orbit ceases to be."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds
from ..branch.arms import BranchRules
from ..branch.ends import hopf_point_of, orbit_of_no_size
from ..branch.naming import stability_lost
from ..branch.points import Point, at_once
from ..branch.walker import follow
from ..single.cycles import PERIOD, NoOrbit
from .edges import NARROW, Crossing, Line
from .patches import Patch, Plane
from .smooth_edges import Bracket, SmoothEdge

_STEPS_TO_AN_END = 20
_STEP_TO_AN_END = 0.16


@dataclass(frozen=True)
class EndEdge(SmoothEdge):
    """The orbit ceases to be, and nothing lies beyond. So we keep to orbits that are equally near to that."""

    level: float = 0.0  # of their nearness
    shortest_chord = 20 * NARROW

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

    def _placed(self, line: Line, bracket: Bracket) -> Rounds[tuple[float, float]]:
        """The orbit there only leads to the one that is listed, so it need not be placed exactly."""
        return at_once((bracket.zero, 0.0))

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
