"""A node's 1:1 responses as forced orbits, followed to where locking ends. Times are in ms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
from brian2 import ms

from ..analysis import wrapped
from ..analysis.status import Status
from ..experiment import Rounds
from ..experiment.protocol import accuracy_asked
from ..orbits.branch.arms import BranchRules
from ..orbits.branch.naming import far_from_stable, stability_lost
from ..orbits.branch.orbit_points import OrbitPoint
from ..orbits.branch.walker import follow
from ..orbits.search.guesses import cycle_from
from ..orbits.single.conditions import Held
from ..orbits.single.cycles import CLOCK, PERIOD, Cycle, NoOrbit, System, distance, stretches
from ..orbits.single.differences import EventsChanged
from ..orbits.single.newton import NEARBY, Solution, approach, close
from ..orbits.single.sections import from_a_quiet_moment
from ..orbits.single.timing import events_of
from .chain import Chain
from .chain_fold import with_the_chains_fold
from .endless_chain import output_shape, self_consistent
from .responses import Periodic, Point, locked_points, periodic_stimuli
from .shapes import Shape

# Predictions interpolate between these points, so they must lie close.
_LONGEST_STEP = 0.04
_SHARPEST_BEND = 12.0  # degrees
_MOST_POINTS = 80
_FINEST_STEP = 2.5e-6  # The widest nudges of a difference reach about half as far.
# A ring can hold a node a little past its fold, so that much of the unstable branch is always kept.
_USUAL_MULTIPLIER = 5
_FURTHEST_MULTIPLIER = 30  # where the unstable branch is asked for


def _system(chain: Chain, period: float) -> System:
    return System.fixed(chain.circuit, chain.stimuli({"period": period * ms}))


def _with_orbit(near: Point, chain: Chain, orbit: Solution) -> Point:
    """With the onset that goes on from a nearby point's, which may be longer than a period."""
    cycle = orbit.cycle
    events = events_of(orbit.cycle)
    if (surplus := np.array([len(own) for own in events]) - 1).any():
        change = EventsChanged(cycle, surplus)
        if chain.hears_waveforms:  # With its own shape, the node may keep its event for a little longer.
            raise NoOrbit(change.status, f"{change.reason} Its shape had not settled yet.")
        raise change
    delay = events[chain.target][0] - (events[chain.target - 1][0] if chain.target else -cycle.numbers[CLOCK])
    onset = near.onset + float(wrapped(delay - near.onset, cycle.period))
    return replace(near, period=cycle.period, locking=Status.LOCKED, onset=onset, chain=chain, orbit=orbit)


def as_orbit(point: Point, rules: Periodic) -> Rounds[Point]:
    """A simulated 1:1 response, closed by Newton's method. A chain that can grow becomes one lap."""
    if point.chain.lap and point.chain.shape is None:
        if (shape := (yield from output_shape(point))) is None:
            raise NoOrbit(Status.NOT_CONVERGED, "The node's output has no shape that could be played to it.")
        periods = np.array([point.period])
        chain = point.chain.driven_by(shape)
        (lap,) = yield from locked_points(chain, periods, rules, primed=point.primed, checked=False)
        if lap.locking != Status.LOCKED and not point.primed:  # The chain's first events had started it.
            (lap,) = yield from locked_points(chain, periods, rules, primed=True, checked=False)
        point = replace(lap, onset=point.onset, chain_error=point.chain_error)
    chain = point.chain
    period = point.period
    stimuli = periodic_stimuli(chain, period, point.primed)
    (run,) = yield stretches(chain.circuit, stimuli, np.array([point.run.duration_ms]))
    if run.state is None:
        raise NoOrbit(Status.DIVERGED, "The integration failed.")
    guess = yield from from_a_quiet_moment(
        (yield from cycle_from(_system(chain, period), (), run.state, period))
    )
    return _with_orbit(point, chain, (yield from close(guess, guess.own_unknown)))


@dataclass
class _Corrector:
    """Newton's method, after which a lap is played its own output until that stays as it is."""

    first: Point
    tolerance: float
    points: dict[Cycle, Point] = field(default_factory=dict)

    def __post_init__(self) -> None:
        assert self.first.orbit is not None
        self.latest = self.first
        self.chains = {self.first.orbit.cycle.system: self.first.chain}

    def __call__(
        self, guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held], steps: int
    ) -> Rounds[Solution]:
        chain = self.chains[guess.system]
        if chain.lap:
            point = yield from self._with_its_own_shape(guess, unknowns, held, steps)
        else:
            point = _with_orbit(self.latest, chain, (yield from close(guess, unknowns, held, steps)))
        if point.orbit is None or point.locking != Status.LOCKED:
            raise NoOrbit(Status.NO_CHAIN, "")
        self.latest = self.points[point.orbit.cycle] = point
        return point.orbit

    def _with_its_own_shape(
        self, guess: Cycle, unknowns: tuple[int, ...], held: Sequence[Held], steps: int
    ) -> Rounds[Point]:
        """Only the last laps need a fine orbit. The first ones just give a better shape."""
        laps = count(1)

        def roughly(cycle: Cycle, most_steps: int) -> Rounds[Solution]:
            assert self.first.orbit is not None
            near, _ = yield from approach(cycle, unknowns, held, most_steps, NEARBY)
            return replace(self.first.orbit.without_linearisation(), cycle=near, error=np.nan)

        def finely(cycle: Cycle) -> Rounds[Solution]:
            return close(cycle, unknowns, held, 2 * steps)

        def respond(point: Point, shape: Shape, is_rough: bool) -> Rounds[Point]:
            assert point.orbit is not None
            chain = point.chain.driven_by(shape)
            system = _system(chain, point.period)
            self.chains[system] = chain
            cycle = replace(point.orbit.cycle, system=system)
            orbit = yield from (roughly(cycle, 2 * steps) if next(laps) == 1 or is_rough else finely(cycle))
            return _with_orbit(point, chain, orbit)

        point = _with_orbit(self.latest, self.chains[guess.system], (yield from roughly(guess, steps)))
        point = yield from self_consistent(point, [], respond, self.tolerance)
        if point.orbit is not None and point.orbit.local is None and point.locking == Status.LOCKED:
            return _with_orbit(point, point.chain, (yield from finely(point.orbit.cycle)))
        return point

    def point_of(self, orbit: Solution) -> Point:
        """An orbit that was interpolated takes its chain from the nearest that was solved for."""
        nearest = (
            self.points.get(orbit.cycle)
            or self.points[min(self.points, key=lambda x: distance(x, orbit.cycle))]
        )
        return _with_orbit(nearest, nearest.chain, orbit)


def _shortest_step(point: Point) -> float:
    """It places the end of a branch whose event is lost. Under a changing shape, it would only crawl."""
    usual = BranchRules.shortest_step
    within_the_accuracy = accuracy_asked() / 2 / point.period
    return usual if point.chain.hears_waveforms else float(np.clip(within_the_accuracy, _FINEST_STEP, usual))


def followed(
    start: Point,
    rules: Periodic,
    bounds: tuple[float, float],
    stops: Sequence[float],
    downwards: bool,
    whole: bool = False,
) -> Rounds[tuple[list[Point], str]]:
    """The branch from a locked point on, and why it ends. Upwards it ends where it is no longer stable."""
    first = yield from as_orbit(start, rules)
    assert first.orbit is not None
    correct = _Corrector(first, rules.tolerance)
    limit = far_from_stable(_FURTHEST_MULTIPLIER if whole else _USUAL_MULTIPLIER)

    def until(orbit: Solution) -> Status | None:
        goes_round = downwards and (whole or orbit.bifurcation in (None, Status.FOLD))
        return limit(orbit) if goes_round else stability_lost(orbit)

    walk = BranchRules(
        [bounds],
        _LONGEST_STEP,
        _MOST_POINTS,
        stops,
        until,
        _SHARPEST_BEND,
        has_exact_tangents=not first.chain.lap,
        shortest_step=_shortest_step(first),
    )
    point = yield from OrbitPoint.first(first.orbit, PERIOD, correct)
    arm = yield from follow(point.reversed() if downwards else point, walk)
    points = [first, *map(correct.point_of, arm.solutions)]
    if first.chain.lap:
        points = yield from with_the_chains_fold(points, arm.steps, correct.point_of)
    return points, arm.why_it_ends
