"""Find the branches of a bifurcation diagram, each one once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds, together
from ..branch.arms import SAME_POINT, Arm, BranchRules, Curve
from ..branch.forks import FORKS, follow_from_a_fork, from_a_fork, from_a_hopf_point
from ..branch.orbit_points import OrbitPoint
from ..branch.points import Point
from ..branch.rest_points import RestPoint
from ..branch.walker import follow_all, follow_both_ways
from ..rest.clamp import Clamp, sizes_among
from ..rest.field import RestField
from ..rest.states import Frame, Rest, rest_near
from ..search.many_runs import STARTS_AT_ONE_PERIOD, Search
from ..search.starts import in_system
from ..single.cycles import PARAMETER, NoOrbit, System, attempt
from ..single.newton import Solution

# Shares of the bounds' span. The inner ones avoid round values, at which a model is often degenerate.
_SEEDS_OF_RESTS = (0.0, 0.2513, 0.5017, 0.7489, 1.0)
_SEARCHED = (0.0, 0.1709, 0.3343, 0.5017, 0.6679, 0.8327, 1.0)
_SEARCHES_OF_GAPS = 3  # each of which may leave narrower ones
_NARROWEST_GAP = 1e-3
_SAME_VALUE = 1e-4  # between two views of one bifurcation
_SAME_PERIOD = 1e-2  # as a share, likewise
_MOST_BRANCHES = 24  # of each kind; a variable that is an angle has a rest state in each of its turns


def _pairs_around(curve: Curve, value: float) -> list[list[Any]]:
    """Of neighbouring solutions."""
    solutions = curve.solutions
    is_above = np.array([value_of(x) for x in solutions]) > value
    return [solutions[k : k + 2] for k in np.flatnonzero(is_above[:-1] != is_above[1:])]


def stable_near(curves: Sequence[Curve], value: float) -> list[Any]:
    """For each stable stretch of a branch that passes this value, a point beside it."""
    found = []
    for pair in (pair for curve in curves for pair in _pairs_around(curve, value)):
        stable = [x for x in pair if x.stability == Status.STABLE]
        if stable and all(x.stability != Status.UNSTABLE for x in pair):
            # A point at which a spike is gained or lost has the spikes of only one of its sides.
            found.append(min(stable, key=lambda x: (x.bifurcation is not None, abs(value_of(x) - value))))
    return found


def value_of(solution: Rest | Solution) -> float:
    return float(solution.parameters[0] if isinstance(solution, Rest) else solution.cycle.numbers[PARAMETER])


def _from_the_lower_hopf_point(first: Solution, arm: Arm) -> Curve:
    """Which of two walks meets the other is chance, and must not decide the order of a table."""
    no_arm = Arm([], Status.HOPF)
    if arm.end == Status.HOPF and value_of(arm.solutions[-1]) < value_of(first):
        return Curve(arm, first, no_arm)
    return Curve(no_arm, first, arm)


@dataclass
class Survey:
    system: System
    step: float
    most_points: int
    depth: int  # to which forks are followed
    starts: int  # of the search at each value
    longest: float = np.inf  # in ms, that one of its runs may last
    rests: list[Curve] = field(default_factory=list)
    orbits: list[Curve] = field(default_factory=list)
    searched: list[float] = field(default_factory=list)  # the values of the parameter
    # The values at which most runs neither rested nor repeated.
    undecided: list[float] = field(default_factory=list)
    out_of_time: list[float] = field(default_factory=list)  # those at which some run reached `longest`
    # Where a branch could not be begun, and why.
    failures: list[tuple[float, str]] = field(default_factory=list)
    # By a branch's first orbit, how many forks lie between it and a branch that began without one.
    depths: dict[Solution, int] = field(default_factory=dict)
    is_cut_short: bool = False

    @cached_property
    def rest_field(self) -> RestField:
        return RestField.of(self.system)

    @property
    def span(self) -> float:
        return float(np.ptp(self.system.bounds[0]))

    @property
    def _rules(self) -> BranchRules:
        longest = self.step * self.span
        bounds = self.system.bounds
        return BranchRules(
            bounds, self.step, self.most_points, largest_change=longest, marks_all_events=False
        )

    def run(self, given: Sequence[Solution] = ()) -> Rounds[None]:
        yield from self._follow_rests()
        _, found = yield from together(
            [self._follow_from_hopf_points(), self._search(self._values_to_search())]
        )
        yield from self._follow_forks(0)
        yield from self._add_orbits([*given, *(found or ())])
        for _ in range(_SEARCHES_OF_GAPS):
            yield from self._add_orbits((yield from self._search(self._gaps())))

    def _add_orbits(self, orbits: Sequence[Solution]) -> Rounds[None]:
        for orbit in orbits:
            known = len(self.orbits)
            yield from self._add(self.orbits, orbit)
            yield from self._follow_forks(known)

    def _gaps(self) -> list[float]:
        """The middle of each stretch in which nothing stable is known, and no search was made."""
        curves = [*self.rests, *self.orbits]
        edges = [value_of(x) for curve in curves for x in curve.solutions if x.stability == Status.STABLE]
        pieces = pairwise(sorted({*self.system.bounds[0], *edges}))
        wide = [(low, high) for low, high in pieces if high - low > _NARROWEST_GAP * self.span]
        unsearched = [
            (low + high) / 2 for low, high in wide if not any(low < x < high for x in self.searched)
        ]
        return [value for value in unsearched if not stable_near(curves, value)]

    def _add(self, curves: list[Curve], solution: Rest | Solution) -> Rounds[None]:
        """The branch through a solution, unless that is known."""
        value = value_of(solution)
        for curve in curves:
            if (yield from curve.holds(solution)):
                return
        if len(curves) >= _MOST_BRANCHES:
            self.is_cut_short = True
            return
        first: Point | NoOrbit
        if isinstance(solution, Rest):
            first = RestPoint.heading_like(solution)
        elif isinstance(first := (yield from attempt(OrbitPoint.first(solution, PARAMETER))), NoOrbit):
            self.failures.append((value, first.reason))
            return
        curve = yield from follow_both_ways(first, self._rules)
        for known in curves:
            down, up = yield from together([known.without_its_own(arm) for arm in (curve.down, curve.up)])
            curve = Curve(down, curve.first, up)
        curves.append(curve)
        # A branch that the search has found, and that ends at a doubling, counts as the deepest.
        if any(arm.end == Status.MEETS_BRANCH and last.bifurcation for arm, last in curve.ends):
            self.depths[curve.first] = self.depth

    def _follow_rests(self) -> Rounds[None]:
        field = self.rest_field
        clamps = [Clamp.of(field, share) for share in _SEEDS_OF_RESTS]
        seeds = [(values, clamp.share) for clamp in clamps for values in clamp.rests]
        if not seeds:
            return
        frame = Frame.around(
            field, seeds[0][0], sizes_among(field, np.array([values for values, _ in seeds]))
        )
        for values, share in seeds:
            try:
                rest = rest_near(
                    frame, frame.position(clamps[0].usual_sums_in(values, frame.sizes, frame.free), share)
                )
            except NoOrbit:
                continue
            yield from self._add(self.rests, rest)

    def _ends_at(self, kind: Status, value: float, period: float) -> bool:
        """Whether a known branch of orbits does."""
        return any(
            x.bifurcation == kind
            and abs(value_of(x) - value) < _SAME_VALUE * self.span
            and abs(x.cycle.period / period - 1) < _SAME_PERIOD
            for curve in self.orbits
            for _, x in curve.ends
        )

    def _follow_from_hopf_points(self) -> Rounds[None]:
        """All at once. Two that lie on one branch meet in its middle."""
        rests = [x for curve in self.rests for x in curve.solutions if x.bifurcation == Status.HOPF]
        begun = yield from together([attempt(from_a_hopf_point(rest)) for rest in rests])
        self.failures += [
            (value_of(x), one.reason) for x, one in zip(rests, begun, strict=True) if isinstance(one, NoOrbit)
        ]
        firsts = [x for x in begun if isinstance(x, OrbitPoint)]
        for first, arm in zip(firsts, (yield from follow_all(firsts, self._rules)), strict=True):
            is_known = arm is None or (
                arm.end == Status.HOPF and self._ends_at(Status.HOPF, first.value, first.cycle.period)
            )
            if arm is not None and not is_known:
                self.orbits.append(_from_the_lower_hopf_point(first.solution, arm))

    def _follow_forks(self, first: int) -> Rounds[None]:
        """Of the branches from this one on, and of those that this adds."""
        while first < len(self.orbits):
            curve = self.orbits[first]
            first += 1
            depth = self.depths.get(curve.first, 0)
            solutions = curve.solutions if depth < self.depth else []
            for before, orbit, after in zip(solutions, solutions[1:], solutions[2:], strict=False):
                # What forks from an unstable orbit is unstable too, at least at first.
                is_stable = Status.STABLE in (before.stability, after.stability)
                if orbit.bifurcation in FORKS and is_stable and len(self.orbits) < _MOST_BRANCHES:
                    yield from self._follow_fork(orbit, depth + 1)

    def _follow_fork(self, orbit: Solution, depth: int) -> Rounds[None]:
        is_a_doubling = orbit.bifurcation == Status.PERIOD_DOUBLING
        if is_a_doubling and self._ends_at(Status.PERIOD_DOUBLING, value_of(orbit), 2 * orbit.cycle.period):
            return
        first = yield from attempt(from_a_fork(orbit, PARAMETER))
        if isinstance(first, NoOrbit):
            self.failures.append((value_of(orbit), first.reason))
            return
        if any(first.apart(origin) < SAME_POINT for origin in self.depths if origin.bifurcation):
            return  # The branch that began at this fork has it too.
        beside = yield from attempt(first.stepped(self.step / 4))
        if isinstance(beside, OrbitPoint):
            for curve in self.orbits:
                if (yield from curve.holds(beside.solution)):
                    return
        self.orbits.append((yield from follow_from_a_fork(first, self._rules)))
        self.depths[first.solution] = depth

    def _values_to_search(self) -> list[float]:
        """Evenly spread, and between any two places at which the rest states change."""
        special = [x.share for curve in self.rests for x in curve.solutions if x.bifurcation]
        special += [x.share for curve in self.rests for _, x in curve.ends]
        edges = np.unique(np.clip([0, *special, 1], 0, 1))
        shares = list(_SEARCHED)
        for low, high in pairwise(edges):
            if high - low > _SAME_VALUE and not any(low < x < high for x in shares):
                shares.append(float(low + high) / 2)
        return [self.rest_field.value_at(share) for share in shares]

    def _search(self, values: Sequence[float]) -> Rounds[list[Solution]]:
        """For orbits that no Hopf point leads to. The shortest come first, as others may fork from them."""
        # Each value has starts of its own, since one that finds a branch is enough.
        courses = [self._search_at(value, seed) for seed, value in enumerate(values, len(self.searched))]
        self.searched = sorted([*self.searched, *values])
        found = yield from together(list(map(attempt, courses)))
        orbits = [orbit for own in found if not isinstance(own, NoOrbit) for orbit in own]
        return sorted(orbits, key=lambda x: len(x.cycle.times))

    def _search_at(self, value: float, seed: int) -> Rounds[list[Solution]]:
        search = yield from Search.at_any_period(self.system.at(value)[0], seed, self.longest)
        search.clamp = Clamp.of(self.rest_field, self.rest_field.share_of(value))
        # A circuit's rhythm starts only from patterns of about its own period, so it needs many of those.
        each = 1 if search.opened is None else STARTS_AT_ONE_PERIOD
        yield from search.from_random_starts(each * self.starts)
        if search.cut_short:
            self.out_of_time.append(value)
        elif 2 * (search.undecided - search.diverged) > search.starts - search.diverged:
            self.undecided.append(value)
        return [in_system(orbit, self.system, [value]) for orbit in search.orbits]
