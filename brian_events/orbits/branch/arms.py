"""How a branch is to be followed, and what comes of that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds
from .bifurcations import CROSSED
from .points import Point, Step

SAME_POINT = 2e-3  # between two views of a bifurcation, whose extremes are read at other steps
_NEAR_THE_STEP = 2  # times its length; a solution that lies further from its start is not looked at


@dataclass(frozen=True)
class BranchRules:
    """How a branch is followed."""

    bounds: Sequence[tuple[float, float]]  # of each parameter; of the whole period, if that is one
    longest_step: float = 0.04
    most_points: int = 300
    stops: Sequence[
        float
    ] = ()  # values of the last parameter, at which the branch gets a point whenever it passes
    until: Callable[[Any], Status | None] = lambda _: None  # ends it after this solution
    sharpest_bend: float = 25.0  # in degrees, between the tangents at the two ends of a step
    largest_change: float = np.inf  # of the parameter in a step
    has_exact_tangents: bool = True  # Only those can tell of bifurcations that hide within a step.
    marks_all_events: bool = True  # that are gained or lost at a detector; else only those of stable orbits
    shortest_step: float = 5e-5  # A failure at this length ends the branch.
    gives_up: Callable[[Point, float], bool] = lambda *_: False  # rather than take a step of this length
    leaps: bool = True  # over a place where a spike that acts is gained or lost


class Arm(NamedTuple):
    """A branch from its first point on, which is not listed."""

    solutions: list[Any]
    end: Status
    reason: str = ""
    steps: Sequence[Step] = ()
    points: Sequence[Any] = ()  # of the solutions, except one at the very end that no step has reached

    @property
    def why_it_ends(self) -> str:
        return f"{self.end}. {self.reason or self.end.meaning}"


class Curve(NamedTuple):
    """A branch by its two arms from a first solution."""

    down: Arm
    first: Any
    up: Arm

    @property
    def solutions(self) -> list[Any]:
        return [*reversed(self.down.solutions), self.first, *self.up.solutions]

    @property
    def ends(self) -> list[tuple[Arm, Any]]:
        """Each arm, with the solution at its end."""
        return [(arm, arm.solutions[-1] if arm.solutions else self.first) for arm in (self.down, self.up)]

    def _lists(self, special: Any) -> Rounds[bool]:
        """Whether it has this bifurcation."""
        has_its_like = any(
            x.solution.bifurcation == special.bifurcation and x.apart(special) < SAME_POINT
            for x in (*self.down.points, *self.up.points)
        )
        return has_its_like and (yield from self.holds(special))

    def without_its_own(self, arm: Arm) -> Rounds[Arm]:
        """Another arm, up to where it joins this curve. It can, where this one was not followed in full."""
        for count, solution in enumerate(arm.solutions[:-1]):
            if solution.bifurcation not in (None, *CROSSED) and (yield from self._lists(solution)):
                while count and (yield from self.holds(arm.solutions[count - 1])):
                    count -= 1
                reason = "From here on it is a branch that is listed already."
                return Arm(arm.solutions[:count], Status.MEETS_BRANCH, reason, arm.steps, arm.points[:count])
        return arm

    def holds(self, solution: Any) -> Rounds[bool]:
        """Whether a solution lies on it."""
        for step in (*self.down.steps, *self.up.steps):
            is_near = step.before.parameters_apart(solution) <= _NEAR_THE_STEP * step.length
            if is_near and (yield from step.passes(solution)):
                return True
        return False
