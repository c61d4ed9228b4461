"""Follow one of a tongue's bifurcations through the strengths. Times are in ms."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from math import isclose
from typing import NamedTuple

import numpy as np

from ..analysis.status import Status
from ..experiment import Rounds
from ..orbits.border.border_points import BorderPoint, border_rules
from ..orbits.border.edges import OF_A_REAL_ONE
from ..orbits.border.patches import Plane
from ..orbits.branch.locking import PERIOD_RANGE, ForcedRhythm
from ..orbits.branch.points import Point
from ..orbits.branch.walker import follow
from ..orbits.search.starts import in_system
from ..orbits.single.cycles import PARAMETER, PERIOD, NoOrbit, System, distance
from ..orbits.single.newton import Solution

_STEP_ALONG_A_BORDER = 0.32  # Only the points at the strengths are used, so the steps can be long.
_CRAWLING = 0.02  # A curve that needs shorter steps is near a hairpin or a corner.
# How far it may then still go on in a straight line: at most this length, and at most so many of its steps.
# Both are hand-picked, with a margin over the curves that we followed to their corners.
_REACH = 0.08
_STEPS_OF_REACH = 12
COARSER = 1  # No multiplier is reported, and a level saves a third of the integration's steps.
FOLLOWED = (*OF_A_REAL_ONE, Status.TORUS)
_MOST_POINTS = 200
ROUNDING = 1e-9  # of a strength on which a step has landed
_SAME_END = 0.01  # of the cycle, between the spikes in two findings of one bifurcation


class End(NamedTuple):
    """Of a range of mismatch."""

    mismatch: float
    kind: str
    orbit: Solution
    opens: bool  # whether its stable orbits lie at higher mismatches

    def is_like(self, other: "End") -> bool:
        """Different bifurcations can have nearly the same mismatch, so the orbits are compared."""
        is_alike = (self.kind, self.opens) == (other.kind, other.opens)
        return is_alike and distance(self.orbit.cycle, other.orbit.cycle) < _SAME_END


class Followed(NamedTuple):
    passes: list[tuple[float, End]]  # each with its strength
    breaks_off: float | None  # the strength at which it does, unless it has reached the least or the greatest


def _crawls_in_vain(strengths: list[float], point: Point, length: float) -> bool:
    """Short steps are worth taking only while a further strength is within reach, where a hole could hide.

    A curve that has turned back heads for the end of one from the other side, which watches for both.
    """
    onwards = np.sign(strengths[-1] - strengths[0])
    ways = onwards * np.subtract(strengths, point.value)
    reach = min(_REACH, _STEPS_OF_REACH * length) * onwards * point.slope
    is_within_reach = (ways > ROUNDING * point.span) & (ways < reach)
    return length < _CRAWLING and not is_within_reach.any()


def _first_point(orbit: Solution, plane: Plane) -> Rounds[BorderPoint]:
    assert orbit.bifurcation is not None
    point = yield from plane.branch_through(orbit, 0)
    return (yield from BorderPoint.first(point, 0, orbit.bifurcation, plane, while_stable=True))


def followed(start: End, values: list[float], forced_at: Callable[[float], ForcedRhythm]) -> Rounds[Followed]:
    """From the first of these strengths, as far as it bounds stable orbits."""
    if start.kind not in FOLLOWED:
        raise NoOrbit(Status.OPEN, "")
    period = forced_at(values[0]).free.period
    bounds = min(values), max(values)
    equations_at = lru_cache(256)(lambda value: forced_at(value).system(1).at())
    system = System(equations_at, (bounds,), coarser=COARSER)
    plane = Plane([PERIOD, PARAMETER], [(PERIOD_RANGE[0] * period, PERIOD_RANGE[1] * period), bounds])
    first = yield from _first_point(in_system(start.orbit, system, values[:1]), plane)
    rules = replace(
        border_rules(plane, _STEP_ALONG_A_BORDER, _MOST_POINTS),
        stops=values,
        gives_up=partial(_crawls_in_vain, values),
    )
    arm = yield from follow(first if first.rises == (values[-1] > values[0]) else first.reversed(), rules)
    passes = []
    for point in (x for x in arm.points if x.is_stable_beside):
        # Where a curve turns back in the strength, its stable side changes.
        opens = start.opens == (point.rises == (values[-1] > values[0]))
        end = End(point.solution.cycle.period - period, start.kind, point.solution, opens)
        passes += [(value, end) for value in values if isclose(value, point.value, rel_tol=ROUNDING)]
    if not all(forced_at(value).keeps_its_pattern(end.orbit) for value, end in passes):
        raise NoOrbit(Status.OPEN, "")
    last = arm.points[-1] if arm.points else first
    return Followed(passes, None if np.isclose(last.value, bounds, ROUNDING, 0).any() else last.value)
