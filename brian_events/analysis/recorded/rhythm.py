"""A rhythm that varies from cycle to cycle, from the events of several cells. Times are in ms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..circular import circular_mean, circular_sd
from ..events import wrapped
from ..statistics import correlated_error, mean_sd_sem, robust_sd
from ..status import Status
from .intervals import PAUSE, beats_in, faults_in, pauses_in

_FIRST_CYCLES = 20  # that tell the usual interval of a rhythm which may break off
_IN_STEP = 0.05  # A cell that leads by less than this share of a cycle gets a small negative lag.
_STRAY_SPREADS, _STRAY_PHASE = 5, 0.05  # An event further than both from its cell's usual phase is a stray.
_LOOSEST_PHASE = 0.2  # the largest circular standard deviation of a cell that keeps one phase
_MOST_ODD_CYCLES = 0.3  # how far its events per cycle may be from one
_RARELY = 0.05  # of the cycles
_COLUMNS = ["cycle", "cell", "time_ms", "period_ms", "lag_ms", "phase", "events"]


class Reading(NamedTuple):
    table: pd.DataFrame  # a row for each cell
    cycles: pd.DataFrame
    notes: list[str]


def lifetime(events: Floats, until: float) -> float | None:
    """The time of the last event before a rhythm first broke off, for over three usual intervals.

    Parameters
    ----------
    events
        One cell's event times in ms.
    until
        The end of the run in ms.

    Returns
    -------
    float or None
        In ms; None if it never broke off.

    Examples
    --------
    >>> lifetime(np.arange(10.0, 60, 10), until=200)
    50.0
    """
    if len(events) < 3:
        return float(events[-1]) if len(events) else 0.0
    intervals = np.diff(events, append=until)
    breaks = np.flatnonzero(intervals > PAUSE * np.median(intervals[:-1][:_FIRST_CYCLES]))
    return float(events[breaks[0]]) if len(breaks) else None


def _cell_cycles(
    starts: Floats, own: Floats, ends: Floats | None, whole: np.ndarray, beats: Floats
) -> pd.DataFrame:
    """One cell in each cycle. Only the `whole` cycles tell its usual phase.

    A cycle in which the first cell skipped stands for several `beats`, and takes the events of them all.
    """
    periods = np.diff(starts)
    count = len(starts) - 1
    borders = [starts[0] - periods[0], *starts, starts[-1] + periods[-1]]
    first_beats = np.cumsum([0, *beats])
    beats_at_borders = [-beats[0], *first_beats, first_beats[-1] + beats[-1]]
    places = np.interp(own, borders, beats_at_borders, np.nan, np.nan)  # in beats since the first
    inside = np.flatnonzero(np.isfinite(places))
    places = places[inside]
    lies_in = first_beats.searchsorted(places, "right") - 1
    usual = circular_mean(places[whole[lies_in.clip(0, count - 1)]])
    if usual > 1 - _IN_STEP:
        usual -= 1
    cycle = first_beats.searchsorted(places - usual + 0.5, "right") - 1
    # Of several events in a cycle, the one nearest to the usual phase is written last, and so counts.
    order = np.argsort(-np.abs(places - usual - first_beats[cycle]), kind="stable")
    order = order[(cycle[order] >= 0) & (cycle[order] < count)]
    chosen = np.full(count, len(own))
    chosen[cycle[order]] = inside[order]
    lags = np.append(own, np.nan)[chosen] - starts[:-1]
    table = pd.DataFrame({"cycle": np.arange(count), "time_ms": starts[:-1], "period_ms": periods})
    table = table.assign(lag_ms=lags, phase=lags / periods, events=np.bincount(cycle[order], minlength=count))
    if ends is not None:
        table["duty_cycle"] = np.append(ends - own, np.nan)[chosen] / periods
    return table


def _cycles(
    events: Sequence[Floats], ends: Sequence[Floats | None] | None, whole: np.ndarray, beats: Floats
) -> pd.DataFrame:
    if len(events[0]) < 2:
        return pd.DataFrame(columns=_COLUMNS, dtype=float)
    parts = [
        _cell_cycles(events[0], own, ends[k] if ends else None, whole, beats) for k, own in enumerate(events)
    ]
    table = pd.concat([part.assign(cell=k) for k, part in enumerate(parts)], ignore_index=True)
    return table[[*_COLUMNS, *(name for name in table if name not in _COLUMNS)]]


def cycle_table(events: Sequence[Floats], ends: Sequence[Floats | None] | None = None) -> pd.DataFrame:
    """Where each cell fires in each cycle of the first.

    A cell's window is centred on its usual phase, so one that fires about in step is never a cycle off.

    Parameters
    ----------
    events
        Each cell's event times in ms.
    ends
        For each cell the ends of its bursts in ms, or None.

    Returns
    -------
    DataFrame
        For each ``cycle`` and ``cell`` (by position), the cycle's ``time_ms`` and ``period_ms``, and the
        cell's ``lag_ms``, ``phase``, number of ``events`` and ``duty_cycle``.

    Examples
    --------
    >>> starts = np.array([0.0, 10, 30])
    >>> cycle_table([starts, starts + 4])["phase"].tolist()
    [0.0, 0.0, 0.4, 0.2]
    """
    beats = np.ones(max(len(events[0]) - 1, 0))
    return _cycles(events, ends, beats.astype(bool), beats)


def _strays(phases: pd.Series) -> pd.Series:
    """Where a cell's own event was missed and another stands in for it."""
    distance = (phases - phases.median()).abs()
    return distance > max(_STRAY_SPREADS * robust_sd(phases.dropna().to_numpy()), _STRAY_PHASE)


def with_spread(name: str, unit: str, column: pd.Series) -> dict[str, float]:
    values = column.dropna().to_numpy()
    mean, sd, _ = mean_sd_sem(values) if len(values) else (np.nan,) * 3
    return {name + unit: mean, f"{name}_sd{unit}": sd, f"{name}_sem{unit}": correlated_error(values)}


def _cell_row(own: pd.DataFrame, left_out: int) -> dict[str, float | str]:
    row = with_spread("lag", "_ms", own["lag_ms"]) | with_spread("phase", "", own["phase"])
    if len(phases := own["phase"].dropna().to_numpy()):
        row["phase"] += float(wrapped(circular_mean(phases) - row["phase"], 1.0))
        row["phase_sd"] = circular_sd(phases)
    if "duty_cycle" in own:
        row |= with_spread("duty_cycle", "", own["duty_cycle"])
    row |= {"events_per_cycle": own["events"].mean(), "n_cycles": len(phases)}
    is_loose = row["phase_sd"] > _LOOSEST_PHASE or abs(row["events_per_cycle"] - 1) > _MOST_ODD_CYCLES
    status = Status.SILENT if not len(phases) else Status.NOT_LOCKED if is_loose else Status.OSCILLATING
    # Late in the cycle, the nearest event of the first cell is the one that ends it.
    lead = with_spread("lead", "_ms", own["period_ms"] * (row["phase"] > 0.5) - own["lag_ms"])
    if status == Status.NOT_LOCKED:
        row["lag_ms"] = row["phase"] = lead["lead_ms"] = np.nan
    return {**row, "status": status, **lead, "n_left_out": left_out + len(own) - len(phases)}


def are_out_of_step(table: Any) -> np.ndarray:
    """For each cell in a rhythm's table, or in its columns: whether it fires, and yet has no lag."""
    return (np.asarray(table["events_per_cycle"]) > 0) & pd.isna(np.asarray(table["lag_ms"]))


def are_uneven(counts: Floats) -> np.ndarray:
    """For each cell's mean count of events: whether that varies from cycle to cycle more than rarely."""
    return np.abs(counts - np.round(counts)) > _RARELY


def read_rhythm(
    names: Sequence[str], events: Sequence[Floats], ends: Sequence[Floats | None], clean: bool
) -> Reading:
    """Each cell's means over the true cycles of the first, with their spread."""
    intervals = np.diff(events[0])
    all_faults = faults_in(intervals)
    faults = all_faults if clean else pauses_in(intervals)
    if (~faults.any).sum() < 2:
        raise ValueError(f"cells[{names[0]!r}] marks the cycles, and needs at least three events after skip.")
    beats = beats_in(intervals, all_faults)
    cycles = _cycles(events, ends, ~faults.any, beats)
    notes = []
    cycles = cycles[~faults.any[cycles["cycle"]]].copy()
    # Where the first cell skipped a beat and another did not, its two events give two lags.
    has_two_lags = (beats[cycles["cycle"]] > 1) & (cycles["events"] > 1)
    cycles.loc[has_two_lags, ["lag_ms", "phase"]] = np.nan
    if skipped := cycles["cycle"][has_two_lags].nunique():
        notes.append(
            f"The lags leave out {skipped} cycles in which {names[0]} seems to have skipped a beat. They "
            "lengthen the period and add to its jitter; list a steadier cell first to avoid that."
        )
    reasons = (
        "pauses of over three periods were not counted as cycles.",
        f"cycles of {names[0]} were left out as too long; it seems to have missed an event there.",
        f"cycles of {names[0]} were left out as cut short, or next to such a one; it seems to have had an "
        "extra event there.",
    )
    notes += [f"{flags.sum()} {reason}" for flags, reason in zip(faults, reasons, strict=True) if flags.any()]
    is_a_first_cycle = np.append(True, faults.pause)[cycles["cycle"]]
    rows = []
    for cell, name in enumerate(names):
        own = cycles["cell"] == cell
        if clean and (strays := _strays(cycles["phase"][own])).any():
            cycles.loc[
                strays.index[strays], cycles.columns.intersection(["lag_ms", "phase", "duty_cycle"])
            ] = np.nan
            notes.append(
                f"{name}: {strays.sum()} cycles were left out, as its event lay far from its usual phase."
            )
        if cycles["phase"][own].median() < 0:
            # It leads, so its event of a first cycle lies before the recording or within a pause.
            own &= ~(is_a_first_cycle & (cycles["events"] == 0))
        if 0 < (empty := (cycles["events"][own] == 0).sum()) < own.sum():
            notes.append(f"{name}: {empty} cycles were left out, as it had no event in them.")
        rows.append({"neuron": name} | _cell_row(cycles[own], int(faults.any.sum())))
    table = pd.DataFrame(rows)
    if len(loose := table["neuron"][table["status"] == Status.NOT_LOCKED]):
        advice = "For bursts, pass gap, or give a model a Burst detector; see cycles."
        notes.append(f"{', '.join(loose)}: no one phase in each cycle. {advice}")
    cycles["cell"] = np.array(names, dtype=object)[cycles["cell"]]
    return Reading(table, cycles.rename(columns={"cell": "neuron"}).reset_index(drop=True), notes)
