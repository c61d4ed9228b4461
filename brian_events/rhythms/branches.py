"""From a beginning to the branch of orbits through it, and from that to a table. Times are in ms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.known_rhythm import KnownRhythm
from ..analysis.status import Status
from ..experiment import Rounds
from ..orbits.branch.arms import Arm, BranchRules, Curve
from ..orbits.branch.ends import frame_at, hopf_point_near
from ..orbits.branch.forks import FORKS, follow_from_a_fork, from_a_fork, from_a_hopf_point
from ..orbits.branch.naming import stability_lost
from ..orbits.branch.orbit_points import OrbitPoint
from ..orbits.branch.walker import follow_both_ways
from ..orbits.search.guesses import cycle_of
from ..orbits.single.cycles import NoOrbit
from ..orbits.single.families import Family
from ..orbits.single.newton import ON_THE_CIRCLE, Solution, sharply_linearised
from ..orbits.single.timing import first_event, since_forcing
from ..results.circuits import CircuitRhythm
from ..results.orbits import Branch
from .orbit_tables import notes_on, parameter_columns, place_of, point_of, timing_columns

STARTS_A_BRANCH = (*FORKS, Status.HOPF)


def note_on_end(family: Family, arm: Arm, last: Solution) -> str:
    return f"It ends at {place_of(family, last)}: {arm.why_it_ends}"


def _rules(family: Family, first: Solution, step: float, most_points: int) -> BranchRules:
    ((low, high),) = bounds = family.bounds_of(first.cycle.inputs)
    return BranchRules(bounds, step, most_points, largest_change=step * (high - low))


def _both_ways(family: Family, first: Solution, rules: BranchRules) -> Rounds[Curve]:
    point = yield from OrbitPoint.first(first, family.places[0])
    return (yield from follow_both_ways(point, rules))._replace(first=first)


def branch_through(family: Family, first: Solution, step: float, most_points: int) -> Rounds[Curve]:
    return _both_ways(family, first, _rules(family, first, step, most_points))


def while_stable(family: Family, first: Solution, step: float) -> Rounds[Curve]:
    rules = BranchRules(family.bounds_of(first.cycle.inputs), step, until=stability_lost)
    return _both_ways(family, first, rules)


def orbit_at_bifurcation(family: Family, known: KnownRhythm, kind: Status) -> Rounds[Solution]:
    """It is not solved for again, since Newton's method is singular at most kinds."""
    cycle = yield from cycle_of(family.system, family.parameters, known)
    local = yield from sharply_linearised(cycle, cycle.own_unknown)
    return replace(Solution.of(local.cycle, local, known.error), bifurcation=kind)


def _first_point_at(family: Family, fork: KnownRhythm, kind: Status) -> Rounds[OrbitPoint]:
    if kind == Status.HOPF:
        rest = hopf_point_near(
            *frame_at(family.system, family.parameters, 0, fork.state), fork.state, fork.period
        )
        if rest is None:
            raise NoOrbit(Status.NONE_FOUND, "These equations have no Hopf point at that start.")
        return (yield from from_a_hopf_point(rest))
    orbit = yield from orbit_at_bifurcation(family, fork, kind)
    if kind == Status.PERIOD_DOUBLING and np.abs(orbit.multipliers.values + 1).min() > ON_THE_CIRCLE:
        raise ValueError(
            "start is no period doubling of these equations. The first row of a doubled branch is where that "
            "was born; start at one of its later bifurcations."
        )
    return (yield from from_a_fork(orbit, family.places[0]))


def branch_from_fork(
    family: Family, fork: KnownRhythm, kind: Status, step: float, most_points: int
) -> Rounds[Curve]:
    """The new branch that begins at a bifurcation which `STARTS_A_BRANCH`."""
    point = yield from _first_point_at(family, fork, kind)
    return (yield from follow_from_a_fork(point, _rules(family, point.solution, step, most_points)))


def _row(family: Family, orbit: Solution, rhythm: CircuitRhythm) -> dict[str, Any]:
    cycle = orbit.cycle
    row: dict[str, Any] = parameter_columns(family, orbit) | timing_columns(rhythm)
    if cycle.inputs:
        row["onset_ms"] = float(since_forcing(cycle, first_event(cycle))) if len(cycle.times) else np.nan
    row |= {"multiplier": rhythm.multiplier, "stability": rhythm.stability, "pattern": rhythm.pattern}
    return row | {"bifurcation": rhythm.bifurcation or "", "error_ms": orbit.error}


def branch_result(family: Family, curve: Curve) -> Branch:
    orbits = curve.solutions
    rhythms = [point_of(family, x) for x in orbits]
    notes = [*(note_on_end(family, arm, last) for arm, last in curve.ends), *notes_on(curve.first)]
    if not any(x.multipliers.are_decided for x in orbits):
        notes.append("A multiplier stays on the unit circle all along, so no bifurcation could be located.")
    return Branch(
        table=pd.DataFrame(_row(family, *pair) for pair in zip(orbits, rhythms, strict=True)),
        status=Status.OK,
        rhythms=tuple(rhythms),
        ends=(curve.down.end, curve.up.end),
        notes=tuple(notes),
    )
