"""From a beginning to the branch of orbits through it, and from that to a table. Times are in ms."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.known_rhythm import KnownRhythm
from ..analysis.status import Status
from ..experiment import Rounds
from ..orbits.branch.ends import hopf_point_near
from ..orbits.branch.forks import FORKS, from_a_fork, from_a_hopf_point
from ..orbits.branch.naming import stability_lost
from ..orbits.branch.orbit_points import OrbitPoint
from ..orbits.branch.walker import Arm, BranchRules, follow, follow_both_ways
from ..orbits.search.guesses import cycle_of
from ..orbits.single.cycles import NoOrbit
from ..orbits.single.families import Family, names_in
from ..orbits.single.newton import ON_THE_CIRCLE, Solution, sharply_linearised
from ..orbits.single.timing import first_event, since_forcing
from ..results.circuits import CircuitRhythm
from ..results.orbits import Branch
from .orbit_tables import notes_on, rhythm_in_brief, timing_columns

STARTS_A_BRANCH = (*FORKS, Status.HOPF)


class Followed(NamedTuple):
    """A branch, by its two arms from the first orbit."""

    family: Family
    down: Arm
    first: Solution
    up: Arm

    @property
    def orbits(self) -> list[Solution]:
        return [*reversed(self.down.solutions), self.first, *self.up.solutions]

    def note_on_end(self, arm: Arm, last: Solution) -> str:
        ((name, value),) = self.family.column_of(last.cycle).items()
        return f"It ends at {name} = {value:.6g}: {arm.end}. {arm.reason or arm.end.meaning}"


def _rules(family: Family, first: Solution, step: float, most_points: int) -> BranchRules:
    low, high = family.bounds_of(first.cycle)
    return BranchRules((low, high), step, most_points, largest_change=step * (high - low))


def _both_ways(family: Family, first: Solution, rules: BranchRules) -> Rounds[Followed]:
    point = yield from OrbitPoint.first(first, family.place)
    down, up = yield from follow_both_ways(point, rules)
    return Followed(family, down, first, up)


def branch_through(family: Family, first: Solution, step: float, most_points: int) -> Rounds[Followed]:
    return _both_ways(family, first, _rules(family, first, step, most_points))


def while_stable(family: Family, first: Solution, step: float) -> Rounds[Followed]:
    return _both_ways(family, first, BranchRules(family.bounds_of(first.cycle), step, until=stability_lost))


def _first_point_at(family: Family, fork: KnownRhythm, kind: Status) -> Rounds[OrbitPoint]:
    if kind == Status.HOPF:
        rest = hopf_point_near(family.system, family.parameters[0], fork.state, fork.period)
        if rest is None:
            raise NoOrbit(Status.NONE_FOUND, "These equations have no Hopf point at that start.")
        return (yield from from_a_hopf_point(rest))
    cycle = yield from cycle_of(family.system, family.parameters, fork)
    local = yield from sharply_linearised(cycle, cycle.own_unknown)
    orbit = replace(Solution.of(local.cycle, local, fork.error), bifurcation=kind)
    if kind == Status.PERIOD_DOUBLING and np.abs(orbit.multipliers.values + 1).min() > ON_THE_CIRCLE:
        raise ValueError(
            "start is no period doubling of these equations. The first row of a doubled branch is where that "
            "was born; start at one of its later bifurcations."
        )
    return (yield from from_a_fork(orbit, family.place))


def branch_from_fork(
    family: Family, fork: KnownRhythm, kind: Status, step: float, most_points: int
) -> Rounds[Followed]:
    """The new branch that begins at a bifurcation which `STARTS_A_BRANCH`."""
    point = yield from _first_point_at(family, fork, kind)
    rules = _rules(family, point.solution, step, most_points)
    if kind in (Status.PERIOD_DOUBLING, Status.HOPF):  # The other side is the same orbit, half a cycle on.
        origin = Arm([], Status.HOPF if kind == Status.HOPF else Status.MEETS_BRANCH)
        return Followed(family, origin, point.solution, (yield from follow(point, rules)))
    down, up = yield from follow_both_ways(point, rules)
    return Followed(family, down, point.solution, up)


def _row(family: Family, orbit: Solution, rhythm: CircuitRhythm) -> dict[str, Any]:
    cycle = orbit.cycle
    row: dict[str, Any] = family.column_of(cycle) | timing_columns(rhythm)
    if cycle.inputs:
        row["onset_ms"] = float(since_forcing(cycle, first_event(cycle))) if len(cycle.times) else np.nan
    row |= {"multiplier": rhythm.multiplier, "stability": rhythm.stability, "pattern": rhythm.pattern}
    return row | {"bifurcation": rhythm.bifurcation or "", "error_ms": orbit.error}


def branch_result(followed: Followed) -> Branch:
    family, down, first, up = followed
    orbits = followed.orbits
    names = names_in(family.keys[0])
    rhythms = [rhythm_in_brief(x, values=dict.fromkeys(names, family.value_in(x.cycle))) for x in orbits]
    notes = [followed.note_on_end(down, orbits[0]), followed.note_on_end(up, orbits[-1]), *notes_on(first)]
    if not any(x.multipliers.are_decided for x in orbits):
        notes.append("A multiplier stays on the unit circle all along, so no bifurcation could be located.")
    return Branch(
        table=pd.DataFrame(_row(family, *pair) for pair in zip(orbits, rhythms, strict=True)),
        status=Status.OK,
        rhythms=tuple(rhythms),
        ends=(down.end, up.end),
        notes=tuple(notes),
    )
