"""Locate and name the places on a branch where a multiplier crosses the unit circle."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...analysis.events import wrapped
from ...analysis.status import Status
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ..single.cycles import Cycle, NoOrbit, attempt
from ..single.newton import ON_THE_CIRCLE, Solution
from ..single.return_map import Coordinates
from .steps import Corrector, Point

_RESOLUTION = 1e-3  # of the step in which a bifurcation lies
_MOST_TRIES = 24
_BESIDE = 0.03  # of the step
_REAL = 0.02  # the largest imaginary part that noise can give to a double real multiplier
_ALIKE = 1e-3  # of the cycle, between the intervals of neurons that fire alike


def crossing(before: Point, after: Point) -> int:
    """Where the multiplier that crossed stands among all."""
    return min(x.solution.multipliers.outside for x in (before, after))


def _excess(point: Point, index: int) -> float:
    """Positive outside the unit circle. The logarithm is nearly linear where a multiplier grows steeply."""
    values = point.solution.multipliers.values
    return float(np.log(max(abs(values[index]) if index < len(values) else 0, 0.01)))


def is_one_crossing(before: Point, after: Point) -> bool:
    """Whether one real multiplier or one complex pair explains the change between two points."""
    more = max((x.solution.multipliers for x in (before, after)), key=lambda x: x.outside)
    change = more.outside - crossing(before, after)
    return change <= 1 or (change == 2 and abs(more.values[more.outside - 1].imag) > _REAL)


def turns_unexplained(before: Point, after: Point) -> bool:
    """A branch that turns must change how many multipliers lie beyond +1, unless it meets another there."""
    beyond = [
        int(((values.real > 1) & (values.imag == 0)).sum())
        for values in (x.solution.multipliers.values for x in (before, after))
    ]
    return before.rises != after.rises and (beyond[0] - beyond[1]) % 2 == 0


def _has_like_neurons(cycle: Cycle) -> bool:
    """Whether two equal neurons fire the same pattern, in step or a simple share of the cycle apart."""
    neurons = list(cycle.equations[0].neurons.values())
    for a, b in combinations(np.flatnonzero(cycle.counts).tolist(), 2):
        first, second = (cycle.times[cycle.cells == cell] / cycle.period for cell in (a, b))
        if neurons[a] == neurons[b] and len(first) == len(second):
            for shift in second - first[0]:
                same = (
                    np.abs(wrapped(np.subtract.outer(first + shift, second), 1.0)).min(axis=1).max() < _ALIKE
                )
                if same and np.abs(wrapped(shift * np.arange(1, len(neurons) + 1), 1.0)).min() < _ALIKE:
                    return True
    return False


def named(solution: Solution, before: Point, after: Point) -> Solution:
    """The orbit at a crossing between two points, with the kind of its bifurcation."""
    values = solution.multipliers.values
    critical = values[min(crossing(before, after), len(values) - 1)]
    if abs(abs(critical) - 1) > ON_THE_CIRCLE:
        kind = Status.BORDER_COLLISION
    elif abs(critical.imag) > _REAL:
        kind = Status.TORUS
    elif critical.real < 0:
        kind = Status.PERIOD_DOUBLING
    elif before.rises != after.rises:
        kind = Status.FOLD
    else:
        kind = Status.SYMMETRY_BREAKING if _has_like_neurons(before.cycle) else Status.BRANCH_POINT
    return replace(solution, bifurcation=kind)


def _interpolated(before: Point, place: float, reach: float, index: int, correct: Corrector) -> Rounds[Point]:
    """Where two branches cross, Newton's method is singular. So the point is taken between two beside it."""
    a, b = yield from together([before.stepped(place + side * reach, correct) for side in (-1, 1)])
    share = np.clip(_excess(a, index) / ((_excess(a, index) - _excess(b, index)) or 1), 0, 1)
    coordinates = Coordinates(a.cycle)
    state, timing = (
        (1 - share) * x + share * y
        for x, y in (
            (coordinates.vector(a.cycle.state), coordinates.vector(b.cycle.state)),
            (a.cycle.timing, b.cycle.timing),
        )
    )
    count, nearer = len(a.cycle.numbers), a if share < 0.5 else b
    cycle = replace(a.cycle, state=coordinates.state(state), numbers=timing[:count], times=timing[count:])
    return replace(
        nearer, solution=replace(nearer.solution, cycle=cycle, error=max(a.solution.error, b.solution.error))
    )


def located(before: Point, after: Point, length: float, correct: Corrector) -> Rounds[tuple[float, Point]]:
    """How far along a step the multiplier crosses, and the point there, by the Illinois method.

    SciPy's root finders cannot wait for a round of trials.
    """
    index = crossing(before, after)
    (near, near_excess), (far, far_excess) = (0.0, _excess(before, index)), (length, _excess(after, index))
    enough = _RESOLUTION * min(abs(far_excess - near_excess), 1)
    point = after
    for _ in range(_MOST_TRIES):
        place = far - far_excess * (far - near) / (far_excess - near_excess)
        found = yield from attempt(before.stepped(place, correct))
        if isinstance(found, NoOrbit) or found.solution.error > accuracy_asked():
            found = yield from attempt(_interpolated(before, place, _BESIDE * length, index, correct))
            return (far, point) if isinstance(found, NoOrbit) else (place, found)
        point, excess = found, _excess(found, index)
        if excess * far_excess < 0:
            near, near_excess = far, far_excess
        else:
            near_excess /= 2
        far, far_excess = place, excess
        if abs(excess) < enough or abs(far - near) < _RESOLUTION * length:
            break
    return far, point
