"""One step along a branch of orbits, by pseudo-arclength.

Length is measured in the parameter, the period's logarithm and the spikes' phases. In the raw state a branch
would crawl wherever a cycle begins near a spike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ..single.cycles import CLOCK, PERIOD, Cycle
from ..single.floquet import multipliers_of
from ..single.newton import Solution, close, conditions_on, refine, sharply_linearised
from ..single.return_map import Change, Linearisation, number_scales, weighted_sum
from ..single.sections import from_a_quiet_moment, moved_on
from ..single.threads import on_one_thread

_CORRECTIONS = 6  # a good prediction needs two or three; with more, a shorter step is cheaper
_SMOOTH = 0.8  # the cosine between two tangents below which a corner lies between them
_SHORTEST_BASE = 2e-4  # over a shorter length, the tangents' noise would pass for curvature

# As `close`: a guess, its unknowns, what is held, and the most steps.
Corrector = Callable[[Cycle, tuple[int, ...], Floats | None, int], Rounds[Solution]]


@lru_cache(maxsize=16)
def measure(cycle: Cycle) -> Floats:
    """The matrix that turns a change of timing into the plain numbers whose length counts."""
    count, period = len(cycle.numbers), cycle.period
    matrix = np.diag(1 / np.append(number_scales(cycle), np.full(len(cycle.times), period)))
    matrix[CLOCK, CLOCK] = -1 / period if cycle.inputs else 0  # a later clock is an earlier pulse
    matrix[CLOCK, PERIOD] = cycle.numbers[CLOCK] / period**2
    matrix[count:, PERIOD] = -cycle.times / period**2
    spikes = np.arange(count, len(matrix))
    if len(spikes):  # a shift that all share is no change, and many spikes weigh no more than one
        matrix[[CLOCK, *spikes] if cycle.inputs else spikes] -= matrix[spikes].mean(axis=0)
        matrix[spikes] *= 2 / np.sqrt(len(spikes))
    return matrix


@dataclass(frozen=True, eq=False)
class Point:
    """An orbit on a branch, and the way on."""

    solution: Solution
    parameter: int  # the place of the branch's parameter among the numbers
    tangent: Change  # of length one
    curvature: tuple[Change, ...] = ()  # the terms in the square and the cube of the length, once known

    @classmethod
    def along(cls, solution: Solution, parameter: int, change: Change) -> "Point":
        return cls(
            solution, parameter, change.times(1 / np.linalg.norm(measure(solution.cycle) @ change.timing))
        )

    @classmethod
    def heading_like(cls, solution: Solution, parameter: int, heading: Floats) -> "Point":
        """With the tangent nearest to this heading. The parameter must be among the solution's unknowns."""
        assert solution.local is not None
        local, cycle = solution.local, solution.cycle
        conditions = conditions_on(cycle, heading @ measure(cycle))
        misses = -np.eye(len(conditions))[-1]
        return cls.along(solution, parameter, local.solve(0 * local.residual, conditions, misses))

    @property
    def cycle(self) -> Cycle:
        return self.solution.cycle

    @property
    def value(self) -> float:
        return float(self.cycle.numbers[self.parameter])

    @property
    def rises(self) -> bool:
        return bool(self.tangent.timing[self.parameter] > 0)

    @cached_property
    def heading(self) -> Floats:
        return measure(self.cycle) @ self.tangent.timing

    @property
    def unknowns(self) -> tuple[int, ...]:
        return (*self.cycle.own_unknown, self.parameter)

    def reversed(self) -> "Point":
        return Point(self.solution, self.parameter, self.tangent.times(-1))

    def curved_towards(self, neighbour: "Point") -> "Point":
        """With Hermite's cubic through the two points, which saves most of Newton's steps.

        The neighbour's cycle must begin at the same moment as this one.
        """
        assert self.solution.local is not None and neighbour.solution.local is not None
        own, other = self.solution.local.coordinates, neighbour.solution.local.coordinates
        lengthwise = self.heading @ measure(self.cycle)
        gap = Change(
            own.vector(neighbour.cycle.state) - own.vector(self.cycle.state),
            neighbour.cycle.timing - self.cycle.timing,
        )
        length, pace = float(lengthwise @ gap.timing), float(lengthwise @ neighbour.tangent.timing)
        if pace < _SMOOTH or abs(length) < _SHORTEST_BASE:
            return replace(self, curvature=())
        far_tangent = Change(neighbour.tangent.state * other.scale / own.scale, neighbour.tangent.timing)
        slopes = gap.times(1 / length), self.tangent, far_tangent.times(1 / pace)
        square, cube = weighted_sum((3, -2, -1), slopes), weighted_sum((-2, 1, 1), slopes)
        return replace(self, curvature=(square.times(1 / length), cube.times(1 / length**2)))

    def predicted(self, length: float) -> Cycle:
        assert self.solution.local is not None
        terms = (self.tangent, *self.curvature)
        change = weighted_sum([length**power for power in range(1, len(terms) + 1)], terms)
        return replace(self.solution.local, cycle=self.cycle).changed(change)

    def stepped(self, length: float, correct: Corrector = close) -> Rounds["Point"]:
        """The orbit on the plane across the tangent, so far along it."""
        held = self.heading @ measure(self.cycle)
        found = yield from correct(self.predicted(length), self.unknowns, held, _CORRECTIONS)
        return Point.heading_like(found, self.parameter, self.heading)

    def landed(self, length: float, value: float, correct: Corrector = close) -> Rounds["Point"]:
        """The orbit with this value of the parameter, which lies about so far along the tangent."""
        guess = self.predicted(length).with_number(self.parameter, value)
        held = np.eye(len(guess.timing))[self.parameter]
        found = yield from correct(guess, self.unknowns, held, 2 * _CORRECTIONS)
        return Point.heading_like(found, self.parameter, self.heading)

    def begun_later(self, wait: float) -> Rounds["Point"]:
        """The same point, with a cycle that begins so much later."""
        cycle = self.cycle
        order = np.lexsort(((cycle.times - wait) % cycle.period, cycle.cells))
        heading = self.heading[np.append(np.arange(len(cycle.numbers)), len(cycle.numbers) + order)]
        moved = yield from moved_on(cycle, wait)
        found = yield from refine(moved, self.unknowns, heading @ measure(moved))
        return Point.heading_like(found, self.parameter, heading)


@on_one_thread
def _free_direction(local: Linearisation, held: Floats | None) -> Change:
    """The change that comes closest to leaving the cycle closed."""
    from scipy.linalg import svd

    weights = svd(local.matrix(conditions_on(local.cycle, held))[0])[2][-1]
    return local.change(weights, 0 * local.residual)


def first_point(solution: Solution, parameter: int) -> Rounds[Point]:
    """On the branch through this orbit, heading for higher values."""
    local = yield from sharply_linearised(solution.cycle, (*solution.cycle.own_unknown, parameter))
    point = Point.along(replace(solution, local=local), parameter, _free_direction(local, None))
    return point if point.rises else point.reversed()


def first_point_across(cycle: Cycle, parameter: int, kind: Status) -> Rounds[Point]:
    """On the new branch that leaves a period doubling or a symmetry breaking, across the parameter's axis."""
    cycle = yield from from_a_quiet_moment(cycle)
    if kind == Status.PERIOD_DOUBLING:
        cycle = cycle.repeated(2)
    local = yield from sharply_linearised(cycle, (*cycle.own_unknown, parameter))
    solution = Solution(local.cycle, multipliers_of(local), np.nan, local, kind)
    return Point.along(solution, parameter, _free_direction(local, np.eye(len(cycle.timing))[parameter]))
