"""A rhythm that varies from cycle to cycle, from the events of several cells. Times are in ms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..statistics import correlated_error, mean_sd_sem

_PAUSE = 3.0  # an interval of so many usual ones is a break in the rhythm, and no cycle


def lifetime(events: Floats, until: float) -> float | None:
    """The time of the last event before the rhythm first broke off; None if it never did."""
    if len(events) < 3:
        return float(events[-1]) if len(events) else 0.0
    intervals = np.diff(events, append=until)
    breaks = np.flatnonzero(intervals > _PAUSE * np.median(intervals[:-1][:20]))
    return float(events[breaks[0]]) if len(breaks) else None


def cycle_table(events: Sequence[Floats], ends: Sequence[Floats | None] | None = None) -> pd.DataFrame:
    """A row for each cell (by position) in each cycle of the first: its lag, phase, events and duty cycle.

    A cell's window is centred on its usual phase, so one that fires about in step is never a cycle off.
    """
    starts, parts = events[0], []
    periods, numbers = np.diff(starts), np.arange(max(len(starts) - 1, 0))
    for cell, own in enumerate(events if len(periods) else ()):
        reach = starts[0] - periods[0], starts[-1] + periods[-1]
        phases = np.interp(own, [reach[0], *starts, reach[1]], np.arange(-1, len(starts) + 1), np.nan, np.nan)
        inside = np.isfinite(phases)
        usual = np.angle(np.exp(2j * np.pi * phases[inside]).sum()) / (2 * np.pi) % 1 if cell else 0.0
        usual -= usual > 0.95
        cycle = np.floor(np.where(inside, phases, -9) - usual + 0.5)
        first = np.maximum.accumulate(cycle).searchsorted(numbers) if len(own) else 0 * numbers
        count = np.bincount(cycle[(cycle >= 0) & (cycle < len(numbers))].astype(int), minlength=len(numbers))
        lag = np.where(count > 0, np.append(own, np.nan)[first] - starts[:-1], np.nan)
        columns = {
            "cycle": numbers,
            "cell": cell,
            "time_ms": starts[:-1],
            "period_ms": periods,
            "lag_ms": lag,
        }
        columns |= {"phase": lag / periods, "events": count}
        if ends is not None and (last := ends[cell]) is not None:
            columns["duty_cycle"] = (
                np.where(count > 0, np.append(last - own, np.nan)[first], np.nan) / periods
            )
        parts.append(pd.DataFrame(columns))
    names = ["cycle", "cell", "time_ms", "period_ms", "lag_ms", "phase", "events"]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=names, dtype=float)


def breaks_in(cycles: pd.DataFrame) -> pd.Series:
    return cycles["period_ms"] > _PAUSE * cycles["period_ms"].median()


def cell_statistics(cycles: pd.DataFrame) -> pd.DataFrame:
    """Means with their spread, a row for each cell."""
    rows = []
    for _, own in cycles.groupby("cell"):
        row: dict[str, float] = {}
        for name, unit in (("lag", "_ms"), ("phase", ""), ("duty_cycle", "")):
            if name + unit in own:
                values = own[name + unit].dropna().to_numpy()
                mean, sd, _ = mean_sd_sem(values) if len(values) else (np.nan,) * 3
                sem = correlated_error(values)
                row |= {name + unit: mean, f"{name}_sd{unit}": sd, f"{name}_sem{unit}": sem}
        rows.append(
            row | {"events_per_cycle": own["events"].mean(), "n_cycles": int((own["events"] > 0).sum())}
        )
    return pd.DataFrame(rows)
