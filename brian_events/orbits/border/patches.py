"""With two free parameters, the solutions form a sheet. A *patch* is a point on it, with two directions.

Its tangent runs along a border, and `aside` leads across that. Both are measured over the whole solution and
not only in the parameters. So a fold is a plain line on the sheet, even where the plane shows a cusp.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...base.units import Floats
from ...experiment import Rounds, together
from ..branch.orbit_points import (
    CORRECTIONS,
    Corrector,
    OrbitPoint,
    holding,
    linearised_as,
    measure,
    slide_of,
    way_between,
)
from ..branch.points import Point, at_once
from ..branch.rest_points import RestPoint
from ..rest.states import Rest, rest_at, rest_near
from ..single.conditions import Conditions, Held
from ..single.coordinates import Change, weighted_sum
from ..single.cycles import Cycle
from ..single.newton import Solution
from ..single.return_map import Equations


class Landing(NamedTuple):
    which: int  # of the two parameters
    value: float


class Patch(Point):
    @property
    @abstractmethod
    def sideways(self) -> Floats:
        """As `heading`, for the direction aside."""

    @abstractmethod
    def sampled(
        self, length: float, offset: float, landing: Landing | None, correct: Corrector
    ) -> Rounds[Self]:
        """The solution so far along and so far aside; with a `landing`, about so far along."""

    @abstractmethod
    def shifted(self, offset: float) -> Self:
        """A little aside, without solving."""

    @abstractmethod
    def between(self, other: Self, share: float) -> Self:
        """Interpolated on the way to another that lies just aside."""

    @abstractmethod
    def way_to(self, other: Self) -> Floats:
        """In the plain numbers whose length counts."""

    @abstractmethod
    def outwards(self, which: int) -> Rounds[Point]:
        """On the branch in that one parameter, heading aside."""

    @abstractmethod
    def _with_directions(self, along: Floats, aside: Floats) -> Self:
        """Each is given by the weights of the present two."""

    @property
    def faces_up(self) -> bool:
        """Whether `aside` leads to the left of the tangent in the plane. That changes across a fold."""
        swapped = self._with_directions(*np.eye(2)[::-1])
        return bool(np.linalg.det([self.slopes, swapped.slopes]) > 0)

    def turned_to(self, direction: Floats) -> Self:
        """With its tangent as close to this as the sheet allows, and `aside` at a right angle to it."""
        plane = np.array([self.heading, self.sideways])
        products = plane @ plane.T
        along = np.linalg.solve(products, plane @ direction)
        along /= np.sqrt(along @ products @ along)
        aside = np.array([0, 1.0]) - (products[1] @ along) * along
        return self._with_directions(along, aside / np.sqrt(aside @ products @ aside))


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitPatch(OrbitPoint, Patch):
    aside: Change

    @classmethod
    def _around(cls, solution: Solution, first: Held, second: Held) -> Self:
        """Its tangent leaves the second of these sums as it is, and `aside` the first."""
        local = solution.local
        assert local is not None
        equations = solution.equations  # If Newton's method has just found it, that held the same two.
        if equations is None:
            equations = Equations(local, Conditions(local.cycle, local.unknowns, first, second).rows(local))
        changes = equations.raising(-2), equations.raising(-1)
        tangent, aside = (x.times(1 / np.linalg.norm(measure(local.cycle).of(x))) for x in changes)
        return cls(
            solution=solution.without_linearisation(),
            unknowns=local.unknowns,
            tangent=tangent,
            aside=aside,
            slide=slide_of(local),
            orientation=equations.sign,
        )

    @classmethod
    def across(cls, point: OrbitPoint, places: list[int]) -> Rounds[Self]:
        """At a point of a branch in one of these two parameters, which then leads aside."""
        solution = yield from linearised_as(point.solution, point.cycle, (*point.cycle.own_unknown, *places))
        (other,) = set(places) - set(point.places)
        return cls._around(solution, holding(point.cycle, other), measure(point.cycle).across(point.heading))

    @property
    def places(self) -> list[int]:
        return list(self.unknowns[-2:])

    @property
    def sideways(self) -> Floats:
        return measure(self.cycle).of(self.aside)

    def sampled(
        self, length: float, offset: float, landing: Landing | None, correct: Corrector
    ) -> Rounds[Self]:
        ruler = measure(self.cycle)
        if landing is not None and length:
            by_the_offset = offset * self.aside.timing[self.places[landing.which]]
            length = self._length_to(landing.value - by_the_offset, landing.which, length)
        guess = self.cycle.changed(weighted_sum((1, offset), (self._way_along(length), self.aside)))
        held = [ruler.across(self.heading), ruler.across(self.sideways)]
        if landing is not None:
            guess = guess.with_number(self.places[landing.which], landing.value)
            held[0] = holding(guess, self.places[landing.which])
        return self._around((yield from correct(guess, self.unknowns, held, CORRECTIONS)), *held)

    def _at(self, cycle: Cycle) -> Self:
        return replace(self, solution=replace(self.solution, cycle=cycle), curvature=())

    def shifted(self, offset: float) -> Self:
        return self._at(self.cycle.changed(self.aside.times(offset)))

    def between(self, other: Self, share: float) -> Self:
        near, far = (replace(x, tangent=x.aside, orientation=1) for x in (self, other))
        length = share * float(self.sideways @ self.way_to(other))
        found = self._at(near.curved_towards(far)._predicted(length))
        if not np.array_equal(self.cycle.counts, other.cycle.counts):
            return found
        tangent, aside = (
            weighted_sum((1 - share, share), pair)
            for pair in ((self.tangent, other.tangent), (self.aside, other.aside))
        )
        return replace(found, tangent=tangent, aside=aside)

    def way_to(self, other: Self) -> Floats:
        return way_between(self.cycle, other.cycle)

    def outwards(self, which: int) -> Rounds[Point]:
        unknowns = (*self.cycle.own_unknown, self.places[which])
        return OrbitPoint.of((yield from linearised_as(self.solution, self.cycle, unknowns)), self.sideways)

    def _with_directions(self, along: Floats, aside: Floats) -> Self:
        both = (self.tangent, self.aside)
        tangent, across = (weighted_sum(weights.tolist(), both) for weights in (along, aside))
        return replace(self, tangent=tangent, aside=across, curvature=())

    def _cut_at(self, cuts: Floats) -> Rounds[Self]:
        courses = [self._carried_over(cuts, change) for change in (self.tangent, self.aside)]
        (cycle, heading), (_, sideways) = yield from together(courses)
        solution = yield from linearised_as(self.solution, cycle, self.unknowns)
        ruler = measure(cycle)
        fresh = self._around(solution, ruler.across(heading), ruler.across(sideways)).turned_to(heading)
        return replace(fresh, unevenness=self.unevenness, room=self.room)


@dataclass(frozen=True, eq=False, kw_only=True)
class RestPatch(RestPoint, Patch):
    aside: Floats

    @classmethod
    def _around(cls, rest: Rest, normals: Floats) -> Self:
        """Its tangent lies across the second of these directions, and `aside` across the first."""
        directions = rest.frame.directions
        matrix = np.vstack([rest.slopes, normals @ directions])
        changes = directions @ np.linalg.lstsq(matrix, np.eye(len(matrix))[:, -2:], rcond=None)[0]
        tangent, aside = (changes / np.linalg.norm(changes, axis=0)).T
        return cls(solution=rest, tangent=tangent, aside=aside, orientation=int(np.linalg.slogdet(matrix)[0]))

    @classmethod
    def across(cls, point: RestPoint) -> Self:
        """At a point of a branch in one of the two parameters, which then leads aside."""
        frame = point.solution.frame._replace(moving=(0, 1))
        (other,) = set(frame.places) - set(point.solution.frame.places)
        normals = np.array([np.eye(len(point.tangent))[other], point.tangent])
        return cls._around(rest_at(frame, point.solution.position), normals)

    @property
    def sideways(self) -> Floats:
        return self.aside

    def sampled(
        self, length: float, offset: float, landing: Landing | None, correct: Corrector
    ) -> Rounds[Self]:
        frame = self.solution.frame
        guess = self.solution.position + length * self.tangent + offset * self.aside
        normals = np.array([self.tangent, self.aside])
        if landing is not None:
            place = frame.places[landing.which]
            guess[place] = frame.field.share_of(landing.value, landing.which)
            normals[0] = np.eye(len(guess))[place]
        return (yield from at_once(self._around(rest_near(frame, guess, normals), normals)))

    def shifted(self, offset: float) -> Self:
        return replace(
            self, solution=rest_at(self.solution.frame, self.solution.position + offset * self.aside)
        )

    def between(self, other: Self, share: float) -> Self:
        return self.towards(other, share)

    def way_to(self, other: Self) -> Floats:
        return other.solution.position - self.solution.position

    def outwards(self, which: int) -> Rounds[Point]:
        rest = rest_at(self.solution.frame._replace(moving=(which,)), self.solution.position)
        return at_once(RestPoint.heading_like(rest, self.aside))

    def _with_directions(self, along: Floats, aside: Floats) -> Self:
        both = np.array([self.tangent, self.aside])
        return replace(self, tangent=along @ both, aside=aside @ both)


class Plane(NamedTuple):
    """The two parameters."""

    places: list[int]  # among a cycle's numbers
    bounds: list[tuple[float, float]]

    @property
    def spans(self) -> Floats:
        return np.ptp(self.bounds, axis=1)

    def shares_of(self, solution: Rest | Solution) -> Floats:
        """Of the way from each lower bound to the upper one."""
        values = solution.parameters if isinstance(solution, Rest) else solution.cycle.numbers[self.places]
        return (values - np.min(self.bounds, axis=1)) / self.spans

    def branch_through(self, solution: Rest | Solution, which: int) -> Rounds[Point]:
        """In that one parameter, heading for higher values."""
        solution = replace(solution, bifurcation=None)
        if isinstance(solution, Rest):
            return RestPoint.heading_like(
                rest_at(solution.frame._replace(moving=(which,)), solution.position)
            )
        return (yield from OrbitPoint.first(solution, self.places[which]))

    def patch_across(self, point: Point) -> Rounds[Patch]:
        if isinstance(point, RestPoint):
            return RestPatch.across(point)
        assert isinstance(point, OrbitPoint)
        return (yield from OrbitPatch.across(point, self.places))
