"""An orbit on a branch.

Length is measured over the whole orbit: in each variable at each segment's start, in the logarithm of the
period, and in the parameter. So it needs no spike, and tells apart two orbits whose spikes are alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, together
from ..single.conditions import Conditions, Held
from ..single.coordinates import Change, telling_sizes, weighted_sum
from ..single.cycles import CLOCK, PARAMETER, PERIOD, Cycle, NoOrbit, attempt, distance
from ..single.floquet import Multipliers
from ..single.newton import Solution, close, close_nearby, sharply_linearised
from ..single.return_map import Equations, Linearisation
from ..single.sections import cut_at, moved_on
from ..single.threads import on_one_thread
from .cutting import better_cuts, is_well_cut
from .ends import at_a_hopf_point, at_its_doubling, lingering_end, unevenness
from .naming import kind_of_crossing
from .points import NEARLY_THERE, Ending, Point, room_left

CORRECTIONS = 6  # a good prediction needs two or three; with more, a shorter step is cheaper
_LEAP_STEPS = 12  # of Newton's method
_SMOOTH = 0.8  # the cosine between two tangents below which a corner lies between them
_SHORTEST_BASE = 2e-4  # over a shorter length, the tangents' noise would pass for curvature
_WEIGHT = 0.4  # of the variables and of a free period, beside the parameter's span
_ALONG = 1e-5  # the length of the difference that carries a tangent over to new cuts
_NEEDS_NO_ROUGH_STEP = 1e-4  # from a known solution; a guess so near is about as good as a rough solution
_BESIDE_SEVERAL = 1e-3  # from multipliers that meet; hand-picked, beyond their noise and yet nearly straight
_SAME_BRANCH = 0.1  # of the variables' peaks, between the states on the two sides of a leap
_WITH_OTHER_EQUATIONS = 5  # A corrector that also changes the forcing moves a guess so much further.
_COLLAPSE = 8  # A size that falls so many times in one step has come to another branch.
_NOISE = 2e-6  # that the differences leave in a multiplier
_COARSE_NOISE = 2e-5
_NO_SIZE = 1e-6  # of the variables' peaks
_STANDS_STILL = 1e-4  # of the parameter's span, while the period grows by a factor of e
_AT_ITS_END = 1e-6  # the same
_NEARLY_STANDS_STILL = 1e-2  # the same, where the orbit lingers so long that Newton's method can hardly go on
_LARGEST_GAIN = 100  # in a segment, on average; beyond this the map is linear over so little that steps crawl
_LARGEST_MULTIPLIER = 1e11  # Within a step beyond this, its rounding error could pass for other multipliers.

# As `close`: a guess, its unknowns, what is held, and the most steps.
Corrector = Callable[[Cycle, tuple[int, ...], Sequence[Held], int], Rounds[Solution]]


class Measure(NamedTuple):
    """Turns a change of a cycle into the plain numbers whose length counts."""

    of_numbers: Floats  # a matrix
    of_values: Floats  # for each variable
    places: np.ndarray  # of those in a change's state, as (segment, variable)

    def of(self, change: Change) -> Floats:
        in_time = self.of_numbers @ change.timing[: len(self.of_numbers)]
        return np.concatenate([in_time, (self.of_values * change.state[self.places]).ravel()])

    def across(self, heading: Floats) -> Held:
        in_time = heading[: len(self.of_numbers)]
        in_values = heading[len(self.of_numbers) :]
        return Held(in_time @ self.of_numbers, values=self.of_values * in_values.reshape(self.places.shape))


@lru_cache(maxsize=64)
def measure(cycle: Cycle) -> Measure:
    of_numbers = np.diag(1 / cycle.scales)
    if cycle.inputs:  # What counts of the clock is the forcing's phase.
        of_numbers[CLOCK, PERIOD] = -cycle.numbers[CLOCK] / cycle.period**2
    else:
        of_numbers[PERIOD] *= _WEIGHT
    sizes = telling_sizes(cycle.structure, cycle.peaks)
    samples = len(cycle.states) * len(cycle.states.neurons)
    return Measure(of_numbers, _WEIGHT / np.sqrt(samples) / sizes, cycle.coordinates.variables)


def way_between(start: Cycle, end: Cycle) -> Floats:
    """In the plain numbers whose length counts. The two must have the same cuts."""
    return measure(start).of(
        Change(end.coordinates.vector - start.coordinates.vector, end.numbers - start.numbers)
    )


def holding(cycle: Cycle, place: int) -> Held:
    """One of its numbers. Weights on the variables, even if they are zero, say that it lies on a branch."""
    return Held.number(cycle, place)._replace(values=0 * cycle.values)


def _tangent(local: Linearisation, heading: Floats) -> tuple[Change, int]:
    """The one that is nearest to this heading, and the orientation with it."""
    ruler = measure(local.cycle)
    rows = Conditions(local.cycle, local.unknowns, ruler.across(heading)).rows(local)
    equations = Equations(local, rows)
    change = equations.raising(-1)
    return change.times(1 / np.linalg.norm(ruler.of(change))), equations.sign


def _room_left(size: float, before: float, length: float) -> float:
    """Near its end, a size goes as the length or as its root. The second leaves less room, and is assumed."""
    if not _NO_SIZE < before < np.inf:
        return np.inf
    if _COLLAPSE * size < before:
        raise NoOrbit(Status.MEETS_BRANCH, "")
    return room_left(size**2, before**2, length)


def linearised_as(orbit: Solution, cycle: Cycle, unknowns: tuple[int, ...]) -> Rounds[Solution]:
    """The same orbit, as this cycle."""
    local = yield from sharply_linearised(cycle, unknowns)
    return replace(Solution.of(local.cycle, local, orbit.error), bifurcation=orbit.bifurcation)


def slide_of(local: Linearisation) -> Change:
    cycle = local.cycle
    timing = np.append(0 * cycle.numbers, np.full(len(cycle.times), -cycle.period))
    timing[CLOCK] = cycle.period if cycle.inputs else 0
    return Change(local.velocity * local.scale, timing)


@dataclass(frozen=True, eq=False, kw_only=True)
class OrbitPoint(Point):
    solution: Solution
    unknowns: tuple[int, ...]  # among the cycle's numbers; the last is the branch's parameter
    tangent: Change  # of length one
    slide: Change  # along the orbit itself, for each period
    correct: Corrector = close
    curvature: tuple[Change, ...] = ()  # the terms in the square and the cube of the length, once known
    flip: int = 1  # keeps the orientation when the cuts change
    unevenness: float = np.nan  # how far it is from going twice round a shorter orbit
    halving: tuple[float, float] | None = None  # if it heads there: the parameter and the unevenness before

    @classmethod
    def of(cls, solution: Solution, heading: Floats, flip: int = 1, correct: Corrector = close) -> Self:
        """The parameter must be the last of the solution's unknowns."""
        local = solution.local
        assert local is not None
        tangent, sign = _tangent(local, heading)
        return cls(
            solution=solution.without_linearisation(),
            unknowns=local.unknowns,
            tangent=tangent,
            slide=slide_of(local),
            orientation=flip * sign,
            flip=flip,
            correct=correct,
        )

    @property
    def cycle(self) -> Cycle:
        return self.solution.cycle

    @property
    def places(self) -> list[int]:
        """Of the parameters that move, among the cycle's numbers."""
        return [self.unknowns[-1]]

    @cached_property
    def values(self) -> Floats:
        return self.cycle.numbers[self.places]

    @cached_property
    def slopes(self) -> Floats:
        return self.tangent.timing[self.places]

    @cached_property
    def spans(self) -> Floats:
        return self.cycle.scales[self.places]

    @cached_property
    def heading(self) -> Floats:
        return measure(self.cycle).of(self.tangent)

    @property
    def spectrum(self) -> Multipliers:
        return self.solution.multipliers

    @property
    def noise(self) -> float:
        return _COARSE_NOISE if self.cycle.system.coarser else _NOISE

    def reversed(self) -> Self:
        return replace(self, tangent=self.tangent.times(-1), orientation=-self.orientation, curvature=())

    def _way_to(self, neighbour: Self) -> Change:
        """Each point has the phase and the sums of its guess. A slip would grow from cubic to cubic."""
        gap = self.cycle.change_to(neighbour.cycle)
        coordinates = self.cycle.coordinates
        if (sums := self.solution.conserved) is not None:
            gap.state[coordinates.variables] -= gap.state[coordinates.variables] @ sums @ np.linalg.pinv(sums)
        if self.cycle.inputs and CLOCK not in self.unknowns:
            return gap
        slide = weighted_sum((0.5, 0.5), (self.slide, neighbour.slide))
        weights = slide.state / coordinates.scale**2
        return weighted_sum((1, -float(weights @ gap.state / (weights @ slide.state))), (gap, slide))

    def curved_towards(self, neighbour: Self) -> Self:
        """With Hermite's cubic through the two points, which saves most of Newton's steps."""
        ruler = measure(self.cycle)
        if not (
            neighbour.orientation
            and self.orientation
            and np.array_equal(self.cycle.counts, neighbour.cycle.counts)
        ):
            return replace(self, curvature=())
        gap = self._way_to(neighbour)
        length = float(self.heading @ ruler.of(gap))
        pace = float(self.heading @ ruler.of(neighbour.tangent))
        if pace < _SMOOTH or abs(length) < _SHORTEST_BASE:
            return replace(self, curvature=())
        slopes = gap.times(1 / length), self.tangent, neighbour.tangent.times(1 / pace)
        if neighbour.cycle.system is not self.cycle.system:
            # Part of the gap then comes from the change of forcing, and a cubic would magnify that part.
            return replace(self, curvature=(weighted_sum((0, -1, 1), slopes).times(0.5 / length),))
        square = weighted_sum((3, -2, -1), slopes).times(1 / length)
        cube = weighted_sum((-2, 1, 1), slopes).times(1 / length**2)
        return replace(self, curvature=(square, cube))

    def _way_along(self, length: float) -> Change:
        terms = (self.tangent, *self.curvature)
        return weighted_sum([length**power for power in range(1, len(terms) + 1)], terms)

    def _predicted(self, length: float) -> Cycle:
        return self.cycle.changed(self._way_along(length))

    def _length_to(self, value: float, which: int, length: float) -> float:
        """At which the prediction has this value of a parameter, given about where that is."""
        terms = [x.timing.item(self.places[which]) for x in (self.tangent, *self.curvature)]
        roots = np.roots([*reversed(terms), self.values[which] - value])
        is_near = (roots.imag == 0) & (np.abs(roots - length) < abs(length) / 2)
        return float(min(roots[is_near].real, key=lambda x: abs(x - length), default=length))

    def _solved(self, guess: Cycle, held: Held, most_steps: int) -> Rounds[Self]:
        found = yield from self.correct(guess, self.unknowns, [held], most_steps)
        return self.of(found, self.heading, self.flip, self.correct)

    def stepped(self, length: float) -> Rounds[Self]:
        return self._solved(self._predicted(length), measure(self.cycle).across(self.heading), CORRECTIONS)

    def stepped_beside(self, known: Self, length: float) -> Rounds[Self]:
        """Its tangent is not used, since beside a corner that may belong to another branch."""
        if self.events_until(known):
            return (yield from self.stepped(length))
        ruler = measure(self.cycle)
        way = self._way_to(known)
        place = float(self.heading @ ruler.of(way))
        onward = weighted_sum((1, 1, -1), (way, self._way_along(length), self._way_along(place)))
        guess = self.cycle.changed(onward)
        across = ruler.across(self.heading)
        structure = self.cycle.structure
        # Beside a corner, even the least step can change the multipliers.
        is_smooth = self.correct is close and not (structure.has_kinks or any(structure.spikes_act))
        if abs(length - place) > _NEEDS_NO_ROUGH_STEP or not is_smooth:
            return (yield from self._solved(guess, across, CORRECTIONS))
        found = yield from close_nearby(guess, self.unknowns, [across], CORRECTIONS)
        # An error shows between a rough step and a fine one. So the known solution's must stand for it.
        found = replace(found, error=max(found.error, known.solution.error))
        return self.of(found, self.heading, self.flip)

    def landed(self, length: float, value: float, which: int = -1) -> Rounds[Self]:
        guess = self._predicted(self._length_to(value, which, length)).with_number(self.places[which], value)
        return self._solved(guess, holding(guess, self.places[which]), 2 * CORRECTIONS)

    def towards(self, other: Self, share: float) -> Self:
        nearer = self if share < 0.5 else other
        if not np.array_equal(self.cycle.counts, other.cycle.counts):
            return nearer
        cycle = self.cycle.changed(self.cycle.change_to(other.cycle).times(share))
        error = max(self.solution.error, other.solution.error)
        multipliers = self.spectrum.towards(other.spectrum, share)
        return replace(
            nearer, solution=replace(nearer.solution, cycle=cycle, multipliers=multipliers, error=error)
        )

    def following(self, before: Self, length: float) -> Rounds[Self]:
        furthest = max(length, NEARLY_THERE) * (1 if self.correct is close else _WITH_OTHER_EQUATIONS)
        if np.linalg.norm(way_between(before._predicted(length), self.cycle)) > furthest:
            raise NoOrbit(Status.NOT_CONVERGED, "Newton's method went off to another orbit.")
        uneven = yield from unevenness(self.cycle)
        to_its_half = _room_left(uneven, before.unevenness, length)
        to_a_point = (
            np.inf if self.cycle.inputs else _room_left(self.solution.swing, before.solution.swing, length)
        )
        # An orbit that shrinks to a point also has ever more like halves.
        halving = (before.value, before.unevenness) if 2 * to_its_half < to_a_point else None
        return replace(self, room=min(to_its_half, to_a_point), unevenness=uneven, halving=halving)

    def apart(self, solution: Solution) -> float:
        own = self.solution
        parameters = (own.cycle.numbers - solution.cycle.numbers)[PARAMETER:] / own.cycle.scales[PARAMETER:]
        in_time = abs(np.log(own.cycle.period / solution.cycle.period))
        if np.array_equal(own.cycle.counts, solution.cycle.counts):
            in_time = distance(own.cycle, solution.cycle)
        sizes = telling_sizes(
            own.cycle.structure, np.abs([*own.extremes, *solution.extremes]).max(axis=0) + 1e-300
        )
        in_shape = np.sqrt(np.mean(((own.extremes - solution.extremes) / sizes) ** 2))
        return float(np.linalg.norm([*parameters, in_time, in_shape]))

    def parameters_apart(self, solution: Solution) -> float:
        return float(np.abs((solution.cycle.numbers[self.places] - self.values) / self.spans).max())

    def kind_of_crossing(self, before: Self, after: Self) -> Status:
        return kind_of_crossing(self.solution, before, after)

    def share_to_a_joint_crossing(self, other: Self) -> float | None:
        return self.spectrum.share_to_a_joint_crossing(other.spectrum)

    def joint_crossing(self, length: float, after: Self) -> Rounds[tuple[float, Self] | None]:
        """Many branches meet there, and noise would lead Newton's method onto one. So it is interpolated."""
        places = length + _BESIDE_SEVERAL * np.array([-2, -1, 1])
        found = yield from together([attempt(self.stepped(place)) for place in places])
        if len(points := [x for x in found if not isinstance(x, NoOrbit)]) < len(places):
            return None
        earlier, near, far = points
        if (near.spectrum.outside, far.spectrum.outside) != (self.spectrum.outside, after.spectrum.outside):
            return None
        if (share := near.share_to_a_joint_crossing(far)) is None:
            return None
        place = places[1] + share * (places[2] - places[1])
        further = (place - places[0]) / (place - places[1])
        if not near.spectrum.meet_at_one(far.spectrum, earlier.spectrum, further):
            return None
        point = near.towards(far, share)
        multipliers = point.spectrum.met_at_one(near.spectrum, far.spectrum)
        return place, replace(point, solution=replace(point.solution, multipliers=multipliers))

    def events_until(self, other: Self) -> Status | None:
        change = other.cycle.counts - self.cycle.counts
        if not change.any():
            return None
        return Status.EVENT_GAINED if change[np.abs(change).argmax()] > 0 else Status.EVENT_LOST

    def prepared(self, is_stuck: bool = False) -> Rounds[Self]:
        point = self
        if np.isnan(self.unevenness) and self.solution.bifurcation is None:
            point = replace(self, unevenness=(yield from unevenness(self.cycle)))
        if is_well_cut(self.solution) and not is_stuck:
            return point
        return (yield from point._cut_at(better_cuts(self.solution, elsewhere=is_stuck)))

    def _carried_over(self, cuts: Floats, change: Change) -> Rounds[tuple[Cycle, Floats]]:
        """Its cycle with other segments; and a change's heading in those, from an orbit just beside it."""
        sides = {side: self.cycle.changed(change.times(side)) for side in (_ALONG, -_ALONG)}
        # A bound may have stopped one of the two short.
        side = max(
            sides, key=lambda x: np.abs((sides[x].numbers - self.cycle.numbers) / self.cycle.scales).sum()
        )
        cycle, beside = yield from together([cut_at(x, cuts) for x in (self.cycle, sides[side])])
        gap = Change(np.zeros(len(cycle.coordinates.vector)), beside.numbers - cycle.numbers)
        gap.state[cycle.coordinates.variables] = beside.values - cycle.values
        return cycle, measure(cycle).of(gap) / side

    def _cut_at(self, cuts: Floats) -> Rounds[Self]:
        """The same point with other segments."""
        cycle, heading = yield from self._carried_over(cuts, self.tangent)
        fresh = self.of((yield from linearised_as(self.solution, cycle, self.unknowns)), heading)
        flip = self.orientation * fresh.orientation or 1
        return replace(
            self, solution=fresh.solution, tangent=fresh.tangent, slide=fresh.slide, curvature=(), flip=flip
        )

    def beyond(self, leap: float, bounds: tuple[float, float]) -> Rounds[Self | None]:
        old = self.cycle
        value = np.clip(self.value + np.copysign(leap * self.span, self.slope), *bounds)
        guess = yield from moved_on(old.with_number(self.unknowns[-1], value), old.period)
        found = yield from self.correct(guess, guess.own_unknown, (), _LEAP_STEPS)
        moved = np.abs(found.cycle.state.values - old.state.values) / old.peaks
        if np.array_equal(found.cycle.counts, old.counts) or moved.max() > _SAME_BRANCH:
            return None
        return (yield from self.first(found, self.unknowns[-1], self.correct))

    def _endless_period(self, crawls: bool) -> Rounds[Ending | None]:
        growth = self.tangent.timing[PERIOD] / self.cycle.period
        change = abs(self.slope) / self.span
        if self.cycle.inputs or change >= (_NEARLY_STANDS_STILL if crawls else _STANDS_STILL) * growth:
            return None
        ending = yield from lingering_end(self.solution, self.unknowns[-1])
        # A few more steps bring a homoclinic orbit's parameter much closer. A SNIC has that of its fold.
        goes_on = (
            ending and ending.status == Status.HOMOCLINIC and not crawls and change > _AT_ITS_END * growth
        )
        return None if goes_on else ending

    def ending(self, crawls: bool) -> Rounds[Ending | None]:
        orbit = self.solution
        if self.room < NEARLY_THERE:
            if self.halving:
                return (yield from at_its_doubling(orbit, self.unknowns[-1], self.unevenness, self.halving))
            return at_a_hopf_point(orbit, self.unknowns[-1])
        if ending := (yield from self._endless_period(crawls)):
            return ending
        return Ending(Status.TOO_UNSTABLE) if self.is_too_unstable else None

    @property
    def is_too_unstable(self) -> bool:
        largest = self.spectrum.largest
        hides_the_others = largest > _LARGEST_MULTIPLIER and len(self.spectrum.values) > 1
        is_too_steep = largest ** (1 / len(self.cycle.states)) > _LARGEST_GAIN and is_well_cut(self.solution)
        return hides_the_others or is_too_steep

    @classmethod
    def first(
        cls, orbit: Solution, parameter: int, correct: Corrector = close, across: bool = False
    ) -> Rounds[Self]:
        """On the branch through this orbit, heading for higher values; or on the one `across` that."""
        cycle = orbit.cycle
        if not is_well_cut(orbit):
            cycle = yield from cut_at(cycle, better_cuts(orbit))
        solution = yield from linearised_as(orbit, cycle, (*cycle.own_unknown, parameter))
        local = solution.local
        assert local is not None
        ruler = measure(local.cycle)
        held = holding(cycle, parameter)
        if not across:
            held = held._replace(numbers=0 * held.numbers)
        change = _free_direction(local, Conditions(local.cycle, local.unknowns, held).rows(local))
        change = change.times(np.copysign(1 / np.linalg.norm(ruler.of(change)), change.timing[parameter]))
        point = cls.of(solution, ruler.of(change), correct=correct)
        return replace(point, tangent=change) if across else point


@on_one_thread
def _free_direction(local: Linearisation, rows: Floats) -> Change:
    """The change that comes closest to leaving the cycle closed."""
    from scipy.linalg import svd

    return local.change(svd(local.matrix(rows)[0])[2][-1], 0 * local.residual)
