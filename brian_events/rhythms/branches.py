"""From a beginning to the branch of orbits through it, and from that to a table. Times are in ms."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.status import Status
from ..experiment import Rounds, to_ms
from ..orbits.branch.continuation import Arm, BranchRules, follow, follow_both_ways, stability_lost
from ..orbits.branch.steps import first_point, first_point_across
from ..orbits.search.guesses import cycle_from
from ..orbits.single.families import Family, names_in
from ..orbits.single.newton import Solution
from ..orbits.single.timing import first_event, since_forcing
from ..results.circuits import CircuitRhythm
from ..results.orbits import Branch
from .orbit_tables import notes_on, rhythm_in_brief, timing_columns

FORKS = (Status.PERIOD_DOUBLING, Status.SYMMETRY_BREAKING, Status.BRANCH_POINT)


class Followed(NamedTuple):
    """A branch, by its two arms from the first orbit."""

    family: Family
    down: Arm
    first: Solution
    up: Arm

    @property
    def orbits(self) -> list[Solution]:
        return [*reversed(self.down.orbits), self.first, *self.up.orbits]

    def note_on_end(self, arm: Arm, last: Solution) -> str:
        ((name, value),) = self.family.column_of(last.cycle).items()
        return f"It ends at {name} = {value:.6g}: {arm.end}. {arm.reason or arm.end.meaning}"


def _rules(family: Family, first: Solution, step: float, most_points: int) -> BranchRules:
    low, high = family.bounds_of(first.cycle)
    return BranchRules((low, high), step, most_points, largest_change=step * (high - low))


def _both_ways(family: Family, first: Solution, rules: BranchRules) -> Rounds[Followed]:
    point = yield from first_point(first, family.place)
    down, up = yield from follow_both_ways(point, rules)
    return Followed(family, down, first, up)


def branch_through(family: Family, first: Solution, step: float, most_points: int) -> Rounds[Followed]:
    return _both_ways(family, first, _rules(family, first, step, most_points))


def while_stable(family: Family, first: Solution, step: float) -> Rounds[Followed]:
    return _both_ways(family, first, BranchRules(family.bounds_of(first.cycle), step, until=stability_lost))


def branch_from_fork(family: Family, fork: CircuitRhythm, step: float, most_points: int) -> Rounds[Followed]:
    """The new branch that begins at one of the `FORKS`."""
    assert fork.state is not None
    cycle = yield from cycle_from(family.system, family.parameters, fork.state, to_ms(fork.period))
    point = yield from first_point_across(cycle, family.place, Status(str(fork.bifurcation)))
    first = replace(point.solution, error=to_ms(fork.uncertainty))
    rules = _rules(family, first, step, most_points)
    if fork.bifurcation == Status.PERIOD_DOUBLING:  # The other side is the same orbit, half a cycle on.
        return Followed(family, Arm([], Status.MEETS_BRANCH), first, (yield from follow(point, rules)))
    down, up = yield from follow_both_ways(point, rules)
    return Followed(family, down, first, up)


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
