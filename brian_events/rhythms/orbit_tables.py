"""An orbit as a table, or as a rhythm in brief. Times are in ms."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.status import Status
from ..base.units import Floats, column_values
from ..experiment import Rounds, event_table, from_ms, to_ms, trace_table
from ..models.circuit import Circuit
from ..models.detectors import Burst
from ..orbits.rest.states import Rest
from ..orbits.single.cycles import Cycle, NoOrbit, real_stimuli
from ..orbits.single.families import Family, names_in
from ..orbits.single.newton import Solution
from ..orbits.single.timing import duty_cycle_of, events_of, first_event, lags_of, since_forcing
from ..results.circuits import CircuitRhythm
from ..results.diagrams import RestState
from ..results.orbits import Orbit

_LONGEST_TRACE = 1e5  # summed over the neurons; a longer one would take over 250 MB


def _burst_columns(cycle: Cycle, cell: int, events: Floats) -> dict[str, float]:
    if not len(events):
        return {"spikes_per_burst": np.nan, "duty_cycle": np.nan}
    return {"spikes_per_burst": cycle.counts[cell] / len(events), "duty_cycle": duty_cycle_of(cycle, cell)}


def neuron_table(cycle: Cycle) -> pd.DataFrame:
    rows = []
    detectors = cycle.equations[0].detectors.items()
    for cell, ((name, detector), events, lag) in enumerate(
        zip(detectors, events_of(cycle), lags_of(cycle), strict=True)
    ):
        row = {
            "neuron": name,
            "lag_ms": lag,
            "phase": lag / cycle.period,
            "events_per_cycle": float(len(events)),
        }
        row["status"] = Status.OSCILLATING if cycle.counts[cell] else Status.SILENT
        if isinstance(detector, Burst):
            row |= _burst_columns(cycle, cell, events)
        if cycle.inputs:
            row["onset_ms"] = float(since_forcing(cycle, first_event(cycle) + lag))
        rows.append(row)
    return pd.DataFrame(rows)


def rhythm_in_brief(solution: Solution, **more: Any) -> CircuitRhythm:
    cycle = solution.cycle
    names = cycle.state.neurons
    counts = [len(x) for x in events_of(cycle)]
    return CircuitRhythm(
        period=cycle.period * ms,
        lags=dict(zip(names, map(from_ms, lags_of(cycle)), strict=True)),
        stability=solution.stability,
        multiplier=solution.multipliers.largest,
        uncertainty=solution.error * ms,
        lag_uncertainty=2 * solution.error * ms,
        pattern=":".join(map(str, [cycle.inputs, *counts] if cycle.inputs else counts)),
        state=cycle.start,
        bifurcation=solution.bifurcation,
        path=np.column_stack([cycle.cuts, cycle.values[1:]]) if cycle.cuts else None,
        **more,
    )


def values_of(family: Family, solution: Rest | Solution) -> list[Quantity]:
    """For each of the family's keys."""
    if isinstance(solution, Rest):
        return list(family.quantities(solution.parameters).values())
    return family.values_in(solution.cycle)


def parameter_columns(family: Family, solution: Rest | Solution) -> dict[str, float]:
    pairs = zip(family.columns, values_of(family, solution), strict=True)
    return {name: float(column_values(value)) for name, value in pairs}


def place_of(family: Family, solution: Rest | Solution) -> str:
    """For a note."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in parameter_columns(family, solution).items())


def point_of(family: Family, solution: Rest | Solution) -> Any:
    """As the `RestState` or the `CircuitRhythm` that can start another protocol."""
    pairs = zip(family.keys, values_of(family, solution), strict=True)
    values = {name: value for key, value in pairs for name in names_in(key)}
    if isinstance(solution, Solution):
        return rhythm_in_brief(solution, values=values)
    field = solution.frame.field
    rows = zip(field.structure.variables, solution.values.tolist(), field.structure.dimensions, strict=True)
    return RestState(
        values=values,
        variables={name: Quantity(value, dim=dim, force_quantity=True) for name, value, dim in rows},
        stability=solution.stability,
        eigenvalues=solution.eigenvalues.values / 1e3,
        state=field.state(solution.values, solution.frame.sizes),
        bifurcation=solution.bifurcation,
    )


def timing_columns(rhythm: CircuitRhythm) -> dict[str, Any]:
    """The period, and the lags of all neurons but the first."""
    lags = {f"lag_{name}_ms": np.nan if lag is None else to_ms(lag) for name, lag in rhythm.lags.items()}
    return {"period_ms": to_ms(rhythm.period)} | dict(list(lags.items())[1:])


def row_of(rhythm: CircuitRhythm) -> dict[str, Any]:
    return timing_columns(rhythm) | {
        "stability": rhythm.stability,
        "multiplier": rhythm.multiplier,
        "uncertainty_ms": to_ms(rhythm.uncertainty),
        "lag_uncertainty_ms": to_ms(rhythm.lag_uncertainty),
        "pattern": rhythm.pattern,
    }


def notes_on(orbit: Solution) -> tuple[str, ...]:
    notes = []
    if orbit.cycle.inputs and not len(orbit.cycle.times):
        notes.append("No neuron fires in this orbit: the forcing did not start the circuit, or stopped it.")
    if orbit.stability == Status.UNDETERMINED and orbit.bifurcation is None:
        notes.append(
            "A multiplier cannot be told from the unit circle. The orbit may lie at a bifurcation or on a "
            "kink, or be one of a family, as where an energy is conserved or two parts do not interact."
        )
    if orbit.conserved is not None:
        notes.append(
            "The equations conserve a sum of variables. It is held, and its multiplier of 1 is left out."
        )
    return tuple(notes)


def no_orbit(circuit: Circuit, failure: NoOrbit, estimate: Quantity | None) -> Orbit:
    unknown = dict.fromkeys(["lag_ms", "phase", "events_per_cycle"], np.nan)
    return Orbit(
        table=pd.DataFrame({"neuron": list(circuit.neurons), **unknown, "status": failure.status}),
        status=failure.status,
        period=None,
        multipliers=np.empty(0, dtype=complex),
        multiplier_errors=np.empty(0),
        stability=Status.UNDETERMINED,
        error=None,
        inputs=0,
        state=None,
        estimate=estimate,
        notes=(failure.reason,),
    )


def _pieces(cycle: Cycle, zero: float) -> list[tuple[int, float, float]]:
    """The segments that cover one period from this time on, each with the times of its start and its end."""
    begins = (
        cycle.period * np.append(cycle.borders[:-1], 1 + cycle.borders[:-1]) if cycle.cuts else np.zeros(1)
    )
    ends = np.minimum(np.append(begins[1:], np.inf), zero + cycle.period)
    pairs = enumerate(zip(begins, ends, strict=True))
    return [(k % len(cycle.states), begin, end) for k, (begin, end) in pairs if end > max(begin, zero)]


def _one_cycle(solution: Solution) -> Rounds[dict[str, Any]]:
    """The events and traces from the first neuron's event on. An unstable orbit is run segment by segment."""
    cycle = solution.cycle
    zero = first_event(cycle)
    names = cycle.state.neurons
    traced = None if cycle.period * len(names) <= _LONGEST_TRACE else False
    pieces = _pieces(cycle, zero)
    trials = []
    for segment, begin, end in pieces:
        share = np.array([end - begin]) / cycle.period
        skipped = max(zero - begin, 0) * ms
        trials.append(
            cycle.trials_from([segment], share, keep_state=False, traced=traced, traced_from=skipped)
        )
    runs = yield trials

    rows = [
        ({"neuron": name}, "output", np.sort((x - zero) % cycle.period))
        for name, x in zip(names, events_of(cycle), strict=True)
    ]
    tables = []
    for run, (_, begin, _) in zip(runs, pieces, strict=True):
        for k, stimulus in enumerate(real_stimuli(cycle.equations[1])):
            times = run.stimulus_times(k) / ms + begin - zero
            rows.append(({"neuron": names[run.circuit.index(stimulus.target)]}, "input", times[times >= 0]))
        tables.append(trace_table((({"neuron": name}, run, k) for k, name in enumerate(names)), zero - begin))
    traces = tables[0]
    if traces is not None and len(tables) > 1:
        by_neuron = {"key": lambda column: column.map(names.index), "kind": "stable", "ignore_index": True}
        traces = pd.concat(tables).sort_values("neuron", **by_neuron)
    return {"events": event_table(rows), "traces": traces}


def orbit_result(orbit: Solution, estimate: Quantity | None) -> Rounds[Orbit]:
    tables = yield from _one_cycle(orbit)
    return Orbit(
        table=neuron_table(orbit.cycle),
        status=Status.OK,
        period=orbit.cycle.period * ms,
        multipliers=orbit.multipliers.values,
        multiplier_errors=orbit.multipliers.errors,
        stability=orbit.stability,
        error=orbit.error * ms,
        inputs=orbit.cycle.inputs,
        state=orbit.cycle.start,
        estimate=estimate,
        notes=notes_on(orbit),
        **tables,
    )
