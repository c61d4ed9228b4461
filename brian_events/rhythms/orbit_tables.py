"""An orbit as a table, or as a rhythm in brief. Times are in ms."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.status import Status
from ..base.units import Floats
from ..experiment import Rounds, event_table, from_ms, to_ms, trace_table
from ..models.circuit import Circuit
from ..models.detectors import Burst
from ..orbits.single.cycles import Cycle, NoOrbit
from ..orbits.single.newton import Solution
from ..orbits.single.timing import duty_cycle_of, events_of, first_event, lags_of, since_forcing
from ..results.circuits import CircuitRhythm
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
        **more,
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
    if not len(orbit.cycle.times):
        notes.append("No neuron fires in this orbit: the forcing did not start the circuit, or stopped it.")
    if orbit.stability == Status.UNDETERMINED and orbit.bifurcation is None:
        notes.append(
            "A multiplier cannot be told from the unit circle. The orbit may lie at a bifurcation or on a "
            "kink, or be one of a family, as where a quantity is conserved or two parts do not interact."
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


def _one_cycle(solution: Solution) -> Rounds[dict[str, Any]]:
    """The events and traces from the first neuron's event on."""
    cycle = solution.cycle
    zero = first_event(cycle)
    names = cycle.state.neurons
    traced = None if cycle.period * len(names) <= _LONGEST_TRACE else False
    (run,) = yield cycle.trials(
        [cycle.state],
        cycle.numbers[None],
        np.array([zero + cycle.period]),
        keep_state=False,
        traced=traced,
        traced_from=zero * ms,
    )
    rows = [
        ({"neuron": name}, "output", np.sort((x - zero) % cycle.period))
        for name, x in zip(names, events_of(cycle), strict=True)
    ]
    for k, stimulus in enumerate(cycle.equations[1]):
        times = run.stimulus_times(k) / ms - zero
        rows.append(({"neuron": names[run.circuit.index(stimulus.target)]}, "input", times[times >= 0]))
    traces = trace_table((({"neuron": name}, run, k) for k, name in enumerate(names)), zero)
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
