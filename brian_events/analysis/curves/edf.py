"""An eDF's landmarks, from its table sorted by period. Times are in ms."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from brian2 import Quantity

from ...base.units import Floats
from ..events import runs_of
from ..statistics import BEYOND_CHANCE
from ..status import UNKNOWN, Status

_REST_SPAN = 1.1  # a shorter flat stretch could be a ripple passing through the tolerance band
_PHASE_ERROR = 1e-7  # what the integration leaves in a simulated phase


class Curve(Protocol):
    """An eDF, as far as predictions need it."""

    @property
    def curve(self) -> pd.DataFrame: ...
    @property
    def t_min(self) -> Quantity | None: ...
    @property
    def onset_inf(self) -> Quantity | None: ...
    @property
    def branch(self) -> pd.DataFrame | None: ...


def standard_errors(table: pd.DataFrame, name: str) -> Floats:
    """Zero for a simulated curve."""
    column = f"{name}_sem_ms"
    return np.nan_to_num(table[column].to_numpy(dtype=float)) if column in table else np.zeros(len(table))


def with_phase(points: pd.DataFrame) -> pd.DataFrame:
    table = points.copy()
    table.insert(2, "phase", table["onset_ms"] / table["period_ms"])
    return table


def lower_edge(locked: np.ndarray) -> int | None:
    """Find where the last stretch of 1:1 locking begins.

    Parameters
    ----------
    locked
        For each period in rising order, whether it locks.

    Returns
    -------
    int or None
        The index of the stretch's first period; None unless an unlocked one comes before it.

    Examples
    --------
    >>> lower_edge(np.array([False, True, False, True, True]))
    3
    """
    stretches = runs_of(locked)
    return stretches[-1].start if stretches and stretches[-1].start > 0 else None


def _why_none_locks(curve: pd.DataFrame) -> str:
    if "primed_locking" in curve and (curve["primed_locking"] == Status.LOCKED).any():
        return "from rest, the node locks 1:1 at none of the periods"
    if unknown := [x for x in curve["locking"] if x in UNKNOWN]:
        return f"no period gave 1:1 locking, and at some the result is {str(unknown[0])!r}"
    return "the node locks 1:1 at none of the periods"


def t_min_of(curve: pd.DataFrame) -> tuple[float | None, str]:
    periods = curve["period_ms"].to_numpy()
    locking = curve["locking"].to_numpy()
    if not (locking == Status.LOCKED).any():
        return None, f"No t_min: {_why_none_locks(curve)}."
    if (edge := lower_edge(locking == Status.LOCKED)) is None:
        return None, f"No t_min: it lies below the shortest period, {periods[0]:g} ms."
    known = [k for k in range(edge) if locking[k] not in UNKNOWN]
    if not known or locking[known[-1]] == Status.LOCKED:
        return None, f"No t_min: below {periods[edge]:g} ms the result is {str(locking[edge - 1])!r}."
    locks_if_primed = "primed_locking" in curve and (curve["primed_locking"][:edge] == Status.LOCKED).any()
    how = "From rest, 1:1" if locks_if_primed else "1:1"
    return periods[edge], f"{how} locking begins between {periods[known[-1]]:.6g} and {periods[edge]:.6g} ms."


def end_of_locking(branch: pd.DataFrame, curve: pd.DataFrame) -> tuple[float | None, str | None, str] | None:
    """T_min, its kind and a note, from a branch down from a stable response. None if it got stuck."""
    for row in branch.itertuples():
        changes_a_burst = "spikes_per_burst" in curve and row.bifurcation in (
            Status.EVENT_GAINED,
            Status.EVENT_LOST,
        )
        if row.bifurcation and not changes_a_burst:
            return row.period_ms, row.bifurcation, ""
        if row.stability == Status.UNSTABLE:
            return None
    if branch["period_ms"].iloc[-1] <= (shortest := curve["period_ms"].iloc[0]) * (1 + 1e-9):
        return (
            None,
            None,
            f"No t_min: the 1:1 response is stable down to the shortest period, {shortest:g} ms.",
        )
    return None


def t_rest_of(curve: pd.DataFrame, onset_inf: float | None, tolerance: float) -> tuple[float | None, str]:
    if onset_inf is None:
        return None, "No t_rest, since there is no onset_inf."
    periods = curve["period_ms"].to_numpy()
    excess = (
        np.abs(curve["onset_ms"].to_numpy() - onset_inf)
        - tolerance
        - BEYOND_CHANCE * standard_errors(curve, "onset")
    )
    outside = np.flatnonzero(~(excess <= 0))
    if not len(outside):
        return None, f"No t_rest: it lies below the shortest period, {periods[0]:g} ms."
    k = outside[-1]
    if k == len(periods) - 1 or periods[-1] < _REST_SPAN * periods[k + 1]:
        return None, "No t_rest: the onset has not levelled off by the longest period."
    share = 1.0 if np.isnan(excess[k]) else excess[k] / (excess[k] - excess[k + 1])
    return periods[k] + share * (periods[k + 1] - periods[k]), ""


def is_monotone(curve: pd.DataFrame) -> bool | None:
    locked = curve[curve["locking"] == Status.LOCKED]
    if len(locked) < 2:
        return None
    noise = standard_errors(locked, "onset") / locked["period_ms"].to_numpy()
    return bool(
        (np.diff(locked["phase"]) <= BEYOND_CHANCE * np.hypot(noise[1:], noise[:-1]) + _PHASE_ERROR).all()
    )


@dataclass(frozen=True, eq=False)
class _Merged:
    curve: pd.DataFrame
    t_min: Quantity | None
    onset_inf: Quantity | None
    branch: pd.DataFrame | None


def either_branch(edf: Curve) -> Curve:
    """With the primed response wherever the node does not lock from rest."""
    curve = edf.curve
    if "primed_locking" not in curve:
        return edf
    telling = curve["primed_locking"].isin([Status.LOCKED, *UNKNOWN]) & (
        curve["primed_locking"] != Status.NO_SOURCE
    )
    names = [name for name in curve if f"primed_{name}" in curve]
    primed = {name: curve[name].mask(telling, curve[f"primed_{name}"]) for name in names}
    return _Merged(curve.assign(**primed), edf.t_min, edf.onset_inf, edf.branch)
