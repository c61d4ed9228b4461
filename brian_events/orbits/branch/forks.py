"""The branch of orbits that begins at a bifurcation."""

from dataclasses import replace

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds
from ...simulation.state_tables import States
from ..rest.states import Rest
from ..single.coordinates import Change
from ..single.cycles import PARAMETER, PERIOD, Cycle, NoOrbit
from ..single.newton import Solution
from .arms import Arm, BranchRules, Curve
from .bifurcations import CROSSED
from .cutting import usual_segments
from .ends import orbit_of_no_size
from .orbit_points import OrbitPoint, measure
from .walker import follow, follow_both_ways

FORKS = (Status.PERIOD_DOUBLING, *CROSSED)
_FIRST_STEP = 2e-3  # from a Hopf point; a fold can lie close by


def from_a_fork(orbit: Solution, parameter: int) -> Rounds[OrbitPoint]:
    """At one of the `FORKS`. The new branch leaves it across the parameter's axis."""
    if orbit.bifurcation == Status.PERIOD_DOUBLING:
        gains = np.tile(orbit.multipliers.gains, 2 if orbit.cycle.cuts else 1)
        orbit = replace(
            orbit, cycle=orbit.cycle.repeated(2), multipliers=replace(orbit.multipliers, gains=gains)
        )
    return OrbitPoint.first(orbit, parameter, across=True)


def _standing(rest: Rest) -> Rounds[Cycle]:
    """A cycle that stays at this rest. A short run gives its state the past that delays need."""
    field = rest.frame.field
    period = 2e3 * np.pi / rest.wave.frequency
    state = field.state(rest.values, rest.frame.sizes)
    cycle = Cycle.beginning_in(field.system, state, np.array([period, 0, *rest.parameters]), 0)
    (run,) = yield cycle.trials_from([0], np.ones(1))
    if run.state is None:
        raise NoOrbit(Status.DIVERGED, "The integration failed at the Hopf point.")
    standing = States.of([run.state]).with_peaks(np.maximum(run.state.peaks, rest.frame.sizes))
    count = usual_segments(replace(cycle, states=standing))
    return replace(cycle, states=States.joined([standing] * count), cuts=tuple(np.arange(1, count) / count))


def from_a_hopf_point(rest: Rest) -> Rounds[OrbitPoint]:
    """The orbit grows there as the eigenvector turns."""
    orbit = orbit_of_no_size(rest, (yield from _standing(rest)))
    cycle = orbit.cycle
    shape = rest.wave.shape * rest.frame.sizes
    past = cycle.state.past
    ages = cycle.state.spacing_ms * np.arange(past.shape[1])[::-1] / cycle.period
    voltages = np.outer(shape[rest.frame.field.structure.voltages], np.exp(-2j * np.pi * ages))
    in_flight = np.zeros(len(cycle.coordinates.flights[0]))
    at_the_start = np.concatenate([shape, in_flight, voltages.ravel()])
    tangent = Change(
        np.outer(np.exp(2j * np.pi * cycle.borders[:-1]), at_the_start).real.ravel(), 0 * cycle.timing
    )
    return OrbitPoint(
        solution=orbit,
        unknowns=(PERIOD, PARAMETER),
        tangent=tangent.times(1 / np.linalg.norm(measure(cycle).of(tangent))),
        slide=tangent.times(0),
        orientation=0,
        room=_FIRST_STEP,
    )


def follow_from_a_fork(first: OrbitPoint, rules: BranchRules) -> Rounds[Curve]:
    """At a doubling or a Hopf point, the other side is the same orbit half a cycle on, and is left out."""
    origins: dict[Status | None, Status] = {
        Status.PERIOD_DOUBLING: Status.MEETS_BRANCH,
        Status.HOPF: Status.HOPF,
    }
    if (origin := origins.get(first.solution.bifurcation)) is None:
        return (yield from follow_both_ways(first, rules))
    return Curve(Arm([], origin), first.solution, (yield from follow(first, rules)))
