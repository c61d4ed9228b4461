"""A rest state on a branch. Length is measured in the parameter, and in each variable by its size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ..rest.eigenvalues import Eigenvalues
from ..rest.states import Rest, rest_at, rest_near
from ..single.cycles import NoOrbit
from .bifurcations import crossing, is_a_fold, passes_one
from .points import NEARLY_THERE, Ending, Point, at_once, room_left

_SAME_WAY = 0.8  # the cosine of a bend; in smooth equations, a corner lies where two branches cross
_ON_THE_AXIS = 1e-2  # of its change within the step: how near a located eigenvalue must be


@dataclass(frozen=True, eq=False, kw_only=True)
class RestPoint(Point):
    solution: Rest
    tangent: Floats  # of its position
    resolution = 1e-8

    @classmethod
    def heading_like(cls, rest: Rest, heading: Floats | None = None) -> Self:
        """By default towards higher values."""
        along = np.linalg.svd(rest.slopes)[2][-1]
        tangent = rest.frame.directions @ along
        sign = np.copysign(1, tangent[rest.frame.places[-1]] if heading is None else tangent @ heading)
        orientation = np.linalg.slogdet(np.vstack([rest.slopes, sign * along]))[0]
        return cls(solution=rest, tangent=sign * tangent, orientation=int(orientation))

    @property
    def values(self) -> Floats:
        return self.solution.parameters[list(self.solution.frame.moving)]

    @cached_property
    def spans(self) -> Floats:
        frame = self.solution.frame
        return np.ptp(frame.field.system.bounds, axis=1)[list(frame.moving)]

    @property
    def slopes(self) -> Floats:
        return self.tangent[self.solution.frame.places] * self.spans

    @property
    def heading(self) -> Floats:
        return self.tangent

    @property
    def spectrum(self) -> Eigenvalues:
        return self.solution.eigenvalues

    @property
    def below_threshold(self) -> float:
        rest = self.solution
        return -float(rest.frame.field.excess_of(rest.values, rest.shares))

    def reversed(self) -> Self:
        return replace(self, tangent=-self.tangent, orientation=-self.orientation)

    def stepped(self, length: float) -> Rounds[Self]:
        guess = self.solution.position + length * self.tangent
        rest = rest_near(self.solution.frame, guess, self.tangent)
        return (yield from at_once(self.heading_like(rest, self.tangent)))

    def landed(self, length: float, value: float, which: int = -1) -> Rounds[Self]:
        frame = self.solution.frame
        guess = self.solution.position + length * self.tangent
        guess[frame.places[which]] = frame.field.share_of(value, frame.moving[which])
        return (yield from at_once(self.heading_like(rest_near(frame, guess), self.tangent)))

    def towards(self, other: Self, share: float) -> Self:
        nearer = self if share < 0.5 else other
        position = (1 - share) * self.solution.position + share * other.solution.position
        return replace(nearer, solution=rest_at(self.solution.frame, position))

    def following(self, before: Self, length: float) -> Rounds[Self]:
        if self.below_threshold < 0:
            raise NoOrbit(Status.REACHES_THRESHOLD, "")
        if before.apart(self.solution) > 2 * length + NEARLY_THERE:
            raise NoOrbit(Status.NOT_CONVERGED, "Newton's method went off to another rest state.")
        if self.tangent @ before.tangent < _SAME_WAY and not self.solution.frame.field.structure.has_kinks:
            raise NoOrbit(Status.MEETS_BRANCH, "")
        room = room_left(self.below_threshold, before.below_threshold, length)
        return (yield from at_once(replace(self, room=room)))

    def apart(self, solution: Rest) -> float:
        return float(np.linalg.norm(self.solution.position - solution.position))

    def parameters_apart(self, solution: Rest) -> float:
        return float(np.abs(self.solution.shares - solution.shares).max())

    def kind_of_crossing(self, before: Self, after: Self) -> Status:
        index = crossing(before, after)
        first, own, last = (x.spectrum.values[index].real for x in (before, self, after))
        if abs(own) > _ON_THE_AXIS * abs(last - first):
            has_kinks = self.solution.frame.field.structure.has_kinks
            return Status.BORDER_COLLISION if has_kinks else Status.NOT_IDENTIFIED
        if self.spectrum.is_of_a_pair(index):
            return Status.HOPF
        if is_a_fold(before, after):
            return Status.FOLD
        is_real = passes_one(before, after) or before.rises == after.rises
        return Status.BRANCH_POINT if is_real else Status.NOT_IDENTIFIED

    def ending(self, crawls: bool) -> Rounds[Ending | None]:
        if self.room > NEARLY_THERE:
            return None
        there = yield from self.stepped(self.room)
        return Ending(Status.REACHES_THRESHOLD, last=there.solution)
