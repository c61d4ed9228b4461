"""Follow an orbit along a parameter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from brian_events import Branch, Circuit, CircuitRhythm, Current, Node, Ring, Status, Stimulus
from brian_events.experiment import Protocol, Rounds, Size, checks, to_ms
from brian_events.orbits.branch.continuation import Arm, Course, follow, follow_both_ways
from brian_events.orbits.branch.steps import first_point, first_point_across
from brian_events.orbits.search.guesses import cycle_from
from brian_events.orbits.single.cycles import NoOrbit, attempt
from brian_events.orbits.single.families import Family
from brian_events.orbits.single.newton import Solution
from brian_events.orbits.single.timing import first_event, since_forcing
from brian_events.rhythms.reading import rhythm_of, timing_columns
from brian_events.rhythms.starts import Start

from .circuit import as_stimuli
from .orbit import check_request, first_orbit, forcing_and_kicks, notes_on

_FORKS = (Status.PERIOD_DOUBLING, Status.SYMMETRY_BREAKING, Status.BRANCH_POINT)


@dataclass(frozen=True, eq=False)
class ContinuationProtocol(Protocol[Branch]):
    """Follow an orbit both ways along a parameter, round its folds, and locate its bifurcations.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring` or a `Node`, without noise.
    parameter
        A name as for `Sweep`, or several that move together. Under forcing, "period" is the forcing's, and
        "stimuli.g_max" a parameter of its own synapses.
    bounds
        The lowest and the highest value. The branch begins at the circuit's own value, or the nearest bound.
    stimuli, start, initial
        As for `OrbitProtocol`. A start from a `Branch` brings its own value. If it is a period doubling or a
        symmetry breaking, the new branch that begins there is followed.
    step
        The longest step, as a share of the bounds' span or of the cycle. Two bifurcations that undo each
        other within one step are missed.
    max_points
        In each direction.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> branch = ContinuationProtocol(ring, "g_max", [2, 6] * msiemens / cm**2).run()
    >>> branch.bifurcations.iloc[:, :3].round(2)
       kind  g_max_mS_per_cm2  period_ms
    0  fold              2.97      29.84
    """

    circuit: Circuit | Ring | Node
    parameter: str | Sequence[str]
    bounds: Quantity
    _: KW_ONLY
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None
    initial: Mapping[str, Mapping[str, Any]] | None = None
    step: float = 0.04
    max_points: int = 300

    def __post_init__(self) -> None:
        object.__setattr__(self, "stimuli", stimuli := as_stimuli(self.stimuli))
        check_request(self.circuit, stimuli, self.start, self.initial)
        object.__setattr__(self, "bounds", self._family().bounds)
        checks.positive("step", checks.number("step", self.step))
        checks.integer("max_points", self.max_points, 1)

    def _family(self) -> Family:
        return Family.of(self.circuit, forcing_and_kicks(self.stimuli)[0], self.parameter, self.bounds)

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def rounds(self) -> Rounds[Branch]:
        family = self._family()
        given = self.start.values.get(family.names[0]) if isinstance(self.start, CircuitRhythm) else None
        family = family.starting_at(family.value if given is None else float(given))
        if given is not None and isinstance(self.start, CircuitRhythm) and self.start.bifurcation in _FORKS:
            found = yield from attempt(self._new_branch(family, self.start))
        else:
            found = yield from attempt(self._own_branch(family))
        if isinstance(found, NoOrbit):
            table = pd.DataFrame({family.column: [], "period_ms": [], "stability": [], "bifurcation": []})
            return Branch(table=table, status=found.status, rhythms=(), ends=(), notes=(found.reason,))
        return _branch(family, *found)

    def _course(self, family: Family, first: Solution) -> Course:
        low, high = family.bounds_of(first.cycle)
        return Course((low, high), self.step, self.max_points, largest_change=self.step * (high - low))

    def _own_branch(self, family: Family) -> Rounds[tuple[Arm, Solution, Arm]]:
        first = yield from first_orbit(
            self.circuit, family.system, family.parameters, self.stimuli, self.start, self.initial
        )
        if isinstance(first, NoOrbit):
            raise first
        point = yield from first_point(first, family.place)
        down, up = yield from follow_both_ways(point, self._course(family, first))
        return down, first, up

    def _new_branch(self, family: Family, start: CircuitRhythm) -> Rounds[tuple[Arm, Solution, Arm]]:
        assert start.state is not None
        cycle = yield from cycle_from(family.system, family.parameters, start.state, to_ms(start.period))
        point = yield from first_point_across(cycle, family.place, Status(str(start.bifurcation)))
        first = replace(point.solution, error=to_ms(start.uncertainty))
        if start.bifurcation == Status.PERIOD_DOUBLING:  # the other side is the same orbit, half a cycle on
            return (
                Arm([], Status.MEETS_BRANCH),
                first,
                (yield from follow(point, self._course(family, first))),
            )
        down, up = yield from follow_both_ways(point, self._course(family, first))
        return down, first, up


def _branch(family: Family, down: Arm, first: Solution, up: Arm) -> Branch:
    orbits = [*reversed(down.orbits), first, *up.orbits]
    rhythms = [rhythm_of(x, values=dict.fromkeys(family.names, family.value_in(x.cycle))) for x in orbits]
    rows = []
    for orbit, rhythm in zip(orbits, rhythms, strict=True):
        row = family.column_of(orbit.cycle) | timing_columns(rhythm)
        if orbit.cycle.inputs:
            row["onset_ms"] = (
                float(since_forcing(orbit.cycle, first_event(orbit.cycle)))
                if len(orbit.cycle.times)
                else np.nan
            )
        row |= {"multiplier": rhythm.multiplier, "stability": rhythm.stability, "pattern": rhythm.pattern}
        rows.append(row | {"bifurcation": rhythm.bifurcation or "", "error_ms": orbit.error})
    notes = [note_on_end(family, arm, orbit) for arm, orbit in ((down, orbits[0]), (up, orbits[-1]))]
    notes += notes_on(first)
    if not any(x.multipliers.are_decided for x in orbits):
        notes.append("A multiplier stays on the unit circle all along, so no bifurcation could be located.")
    return Branch(
        table=pd.DataFrame(rows),
        status=Status.OK,
        rhythms=tuple(rhythms),
        ends=(down.end, up.end),
        notes=tuple(notes),
    )


def note_on_end(family: Family, arm: Arm, last: Solution) -> str:
    ((name, value),) = family.column_of(last.cycle).items()
    return f"It ends at {name} = {value:.6g}: {arm.end}. {arm.reason or arm.end.meaning}"
