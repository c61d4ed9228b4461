"""A designed gait as tables and notes. Times are in ms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.units import Floats, column_values
from ..orbits.design.fitting import Slopes
from ..orbits.design.settings import AT_BOUND, Designed
from ..orbits.design.targets import Targets
from ..orbits.single.families import Family


def target_table(targets: Targets, names: Sequence[str]) -> pd.DataFrame:
    rows = [("period_ms", names[0])] if targets.holds_period else []
    rows += [("phase", names[k]) for k in targets.phases]
    rows += [("duty_cycle", names[k]) for k in targets.duty_cycles]
    return pd.DataFrame(rows, columns=["target", "neuron"]).assign(wanted=targets.wanted)


def parameter_table(free: Family, values: Floats) -> pd.DataFrame:
    table = pd.DataFrame({"parameter": free.columns})
    for name, own in {"low": free.lows, "high": free.highs, "given": free.given, "value": values}.items():
        table[name] = [float(column_values(x)) for x in free.quantities(own).values()]
    setting = free.setting_of(values)
    return table.assign(bound=np.select([setting < AT_BOUND, setting > 1 - AT_BOUND], ["low", "high"], ""))


def sensitivity_table(slopes: Slopes, targets: Targets, parameters: pd.DataFrame) -> pd.DataFrame:
    """For each target, its change for each unit of each parameter."""
    spans = (parameters["high"] - parameters["low"]).to_numpy()
    matrix = slopes.of_misses(targets) / spans
    if targets.holds_period:
        matrix[0] *= targets.period
    labels = target_table(targets, slopes.local.cycle.state.neurons).drop(columns="wanted")
    return labels.join(pd.DataFrame(matrix, columns=list(parameters["parameter"])))


def notes_on_gait(found: Designed, targets: Targets, parameters: pd.DataFrame) -> list[str]:
    """If a target is missed, the first note says so."""
    assert found.orbit is not None
    cycle = found.orbit.cycle
    misses = targets.misses(cycle)
    notes = []
    if misses is not None and not targets.are_met(found.orbit):
        bound = parameters[parameters["bound"] != ""]
        binding = ", ".join(f"{x.parameter} ({x.bound})" for x in bound.itertuples()) or "none"
        notes.append(
            f"The closest gait that was found misses by {np.abs(misses).max():.2g} of the cycle, with a "
            f"multiplier of {found.orbit.multipliers.largest:.3g}. Bounds that bind: {binding}. It is "
            f"the best of {found.fits} fits from {found.settings} settings; a better one may exist."
        )
    elif len(parameters) > len(targets.wanted):
        notes.append(
            "Many settings fit. Of those around it, this is the nearest to the given circuit, with each "
            "parameter measured by the span of its bounds."
        )
    silent = [name for name, count in zip(cycle.state.neurons, cycle.counts, strict=True) if not count]
    if silent:
        notes.append(f"In this gait {', '.join(silent)} never fire; give them a phase if they should.")
    return notes
