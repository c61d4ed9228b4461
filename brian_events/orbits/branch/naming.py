"""Name the bifurcation of an orbit. Each name has its own test, and without one that holds there is none."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ...analysis.events import wrapped
from ...analysis.status import Status
from ...models.value import content_without
from ..single.cycles import Cycle
from ..single.newton import ON_THE_CIRCLE, ON_THE_CIRCLE_KINDS, Solution
from ..single.sections import counts_of_meetings
from .bifurcations import crossing, is_a_fold, passes_one
from .points import Point

_CLEARLY = 5  # times its error; a multiplier that crosses the unit circle is located more closely than that
_BLENDED = 20  # times the error at a step's ends; noise alone varies by about ten times
_ALIKE = 1e-3  # of the cycle, between the intervals of neurons that fire alike


def _fire_alike(first: np.ndarray, second: np.ndarray, neurons: int) -> bool:
    """Whether two trains of phases are the same, in step or a simple share of the cycle apart."""
    for shift in second - first[0] if len(first) == len(second) else ():
        misses = np.abs(wrapped(np.subtract.outer(first + shift, second), 1.0)).min(axis=1)
        is_simple = np.abs(wrapped(shift * np.arange(1, neurons + 1), 1.0)).min() < _ALIKE
        if misses.max() < _ALIKE and is_simple:
            return True
    return False


def _has_like_neurons(cycle: Cycle) -> bool:
    neurons = [content_without(x, "name", "initial", "start") for x in cycle.equations[0].neurons.values()]
    phases = [train / cycle.period for train in cycle.spiking.trains]
    return any(
        neurons[a] == neurons[b] and _fire_alike(phases[a], phases[b], len(neurons))
        for a, b in combinations(np.flatnonzero(cycle.counts).tolist(), 2)
    )


def kind_of_crossing(orbit: Solution, before: Point, after: Point) -> Status:
    """For the orbit that has been located between two points."""
    multipliers = orbit.multipliers
    index = min(crossing(before, after), len(multipliers.values) - 1)
    # Differences that reach across a jump blend its two sides, and their error shows that.
    is_on_the_circle = max(abs(multipliers.excess(index)), multipliers.errors[index]) <= ON_THE_CIRCLE
    # Moments that are one all along the step, as in synchrony, do not collide here.
    usual_meetings = np.minimum(*(counts_of_meetings(x.solution.cycle) for x in (before, after)))
    moments_meet = (counts_of_meetings(orbit.cycle) > usual_meetings).any()
    can_jump = orbit.cycle.structure.has_kinks or moments_meet
    if can_jump and not is_on_the_circle:
        return Status.BORDER_COLLISION
    # A small jump leaves the multiplier just beside the circle, or blurs it far more than those around it.
    is_clearly_beside = abs(multipliers.excess(index)) > _CLEARLY * multipliers.errors[index]
    is_blended = multipliers.blur > _BLENDED * max(x.solution.multipliers.blur for x in (before, after))
    has_jumped = is_clearly_beside or is_blended
    if has_jumped and any(orbit.cycle.structure.spikes_act) and moments_meet:
        return Status.BORDER_COLLISION
    # In smooth equations, the counts on the two sides tell of a crossing however steep it is.
    is_one_more = abs(after.spectrum.outside - before.spectrum.outside) == 1
    if not (is_on_the_circle or is_one_more):
        return Status.NOT_IDENTIFIED
    if is_on_the_circle and multipliers.is_of_a_pair(index):
        return Status.TORUS
    if is_a_fold(before, after):
        return Status.FOLD
    if multipliers.values[index].real < 0 and not passes_one(before, after):
        return Status.PERIOD_DOUBLING
    if not is_on_the_circle:
        return Status.NOT_IDENTIFIED
    return Status.SYMMETRY_BREAKING if _has_like_neurons(orbit.cycle) else Status.BRANCH_POINT


def far_from_stable(multiplier: float) -> Callable[[Solution], Status | None]:
    """For `BranchRules.until`: beyond this multiplier."""
    return lambda orbit: Status.TOO_UNSTABLE if orbit.multipliers.largest > multiplier else None


def stability_lost(orbit: Solution) -> Status | None:
    """For `BranchRules.until`."""
    crosses = orbit.bifurcation in ON_THE_CIRCLE_KINDS
    return Status.STABILITY_LOST if crosses or orbit.stability == Status.UNSTABLE else None
