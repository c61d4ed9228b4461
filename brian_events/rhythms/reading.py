"""An orbit as a table, or as a rhythm in brief. Times are in ms."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.status import Status
from ..chains.shapes import Floats
from ..experiment import from_ms, to_ms
from ..models.detectors import Burst
from ..orbits.single.cycles import Cycle
from ..orbits.single.newton import Solution
from ..orbits.single.timing import duty_cycle_of, events_of, first_event, lags_of, since_forcing
from ..results.circuits import CircuitRhythm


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


def rhythm_of(solution: Solution, **more: Any) -> CircuitRhythm:
    cycle = solution.cycle
    names, counts = cycle.state.neurons, [len(x) for x in events_of(cycle)]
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
