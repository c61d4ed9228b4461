"""Locate the fold of an endless chain. Times are in ms.

A node's multipliers hold for an input of fixed shape. In a chain the shape gives way too, so its branch can
turn back while they are still inside the unit circle. Only the periods along the branch tell that.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..analysis.status import Status
from ..experiment import Rounds
from ..experiment.protocol import accuracy_asked
from ..orbits.branch.naming import stability_lost
from ..orbits.branch.points import Step
from ..orbits.single.newton import Solution
from .responses import Point

PointOf = Callable[[Solution], Point]


def _first_turn(steps: Sequence[Step]) -> tuple[Step, Step] | None:
    """The two steps between which the period turns back, and by more than its error could explain."""
    if not steps:
        return None
    start = steps[0].before
    progress = np.array([step.after.value - start.value for step in steps]) * np.sign(start.slope)
    has_come_back = np.maximum.accumulate(progress) - progress > accuracy_asked()
    if not has_come_back.any():
        return None
    furthest = int(progress[: has_come_back.argmax()].argmax())
    return steps[furthest], steps[furthest + 1]


def _vertex(three: list[Point]) -> tuple[float, float]:
    """The period and the onset at which the parabola through these points turns."""
    onsets = [x.onset for x in three]
    if not min(onsets[::2]) < onsets[1] < max(onsets[::2]):  # Then the period is no function of the onset.
        return three[1].period, onsets[1]
    parabola = np.polynomial.Polynomial.fit(onsets, [x.period for x in three], 2)
    (onset,) = parabola.deriv().roots()
    return float(parabola(onset)), float(onset)


def _count_before(points: list[Point], period: float, onset: float, onset_rises: bool) -> int:
    """How many of a branch's points come before this place on it."""
    nearest = int(np.argmin([np.hypot(x.period - period, x.onset - onset) for x in points]))
    return nearest + 1 if (points[nearest].onset < onset) == onset_rises else nearest


def _past_the_fold(points: list[Point]) -> list[Point]:
    """Up to the node's own fold, only the chain is unstable. The branch does not turn there again."""
    marked = list(points)
    for k, point in enumerate(points):
        assert point.orbit is not None
        if point.orbit.stability == Status.UNSTABLE:
            break
        kind = None if point.orbit.bifurcation == Status.FOLD else point.orbit.bifurcation
        marked[k] = replace(point, orbit=replace(point.orbit, bifurcation=kind), is_past_the_fold=True)
    return marked


def with_the_chains_fold(
    points: list[Point], steps: Sequence[Step], point_of: PointOf
) -> Rounds[list[Point]]:
    """Given a branch's points and the steps that led to them."""
    if (turn := _first_turn(steps)) is None:
        return points
    first, second = turn
    before, middle, after = (point_of(x.solution) for x in (first.before, first.after, second.after))
    period, onset = _vertex([before, middle, after])
    count = _count_before(points, period, onset, before.onset < after.onset)
    if any(x.orbit is not None and stability_lost(x.orbit) for x in points[:count]):
        return points
    is_on_the_second = (onset - middle.onset) * (after.onset - middle.onset) > 0
    step, start, end = (second, middle, after) if is_on_the_second else (first, before, middle)
    share = (onset - start.onset) / (end.onset - start.onset)
    found = yield from step.before.stepped(share * step.length)
    fold = point_of(replace(found.solution, bifurcation=Status.FOLD))
    return [*points[:count], fold, *_past_the_fold(points[count:])]
