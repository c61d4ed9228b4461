"""The event describing function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from .._units import Floats, from_ms
from ._locking import LOCKED, UNKNOWN, runs_of
from ._result import TracedResult, ms_or_nan

_REST_SPAN = 1.1  # a shorter flat stretch could be a ripple passing through the tolerance band


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EDF(TracedResult):
    """A node's steady delay against the input period.

    Attributes
    ----------
    table
        ``period_ms``, ``onset_ms``, ``phase`` and ``locking`` (inputs:outputs, or the regime's name).
    curve
        The same columns for every measured period, those that refine `t_min` included, sorted.
    t_min
        The shortest period of the 1:1 range, or None if that edge was not in the measured range.
    t_rest
        The period from which the onset stays within `rest_tolerance` of `onset_inf`, or None.
    onset_inf
        The delay after one input from rest, or None.
    rest_tolerance
        The tolerance behind `t_rest`.
    """

    curve: pd.DataFrame
    t_min: Quantity | None
    t_rest: Quantity | None
    onset_inf: Quantity | None
    rest_tolerance: Quantity

    @property
    def monotone(self) -> bool | None:
        """Whether the phase falls with the period wherever the node locks; None with too few points."""
        locked = self.curve[self.curve["locking"] == LOCKED]
        if len(locked) < 2:
            return None
        noise = standard_errors(locked, "onset") / locked["period_ms"].to_numpy()
        return bool((np.diff(locked["phase"]) <= 3 * np.hypot(noise[1:], noise[:-1]) + 1e-7).all())

    def _summary(self) -> dict[str, Any]:
        return {f"{name}_ms": ms_or_nan(getattr(self, name)) for name in ("t_min", "t_rest", "onset_inf")}


def standard_errors(table: pd.DataFrame, name: str) -> Floats:
    """Zero for a simulated curve."""
    column = f"{name}_sem_ms"
    return np.nan_to_num(table[column].to_numpy(dtype=float)) if column in table else np.zeros(len(table))


def edf_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Each row holds period_ms, onset_ms and locking, and may hold more."""
    table = pd.DataFrame(rows)
    table.insert(2, "phase", table["onset_ms"] / table["period_ms"])
    return table


def lower_edge(locked: np.ndarray) -> int | None:
    """Among sorted periods, the index where the last 1:1 stretch begins, if an unlocked one precedes it."""
    stretches = runs_of(locked)
    return stretches[-1].start if stretches and stretches[-1].start > 0 else None


def _t_min(curve: pd.DataFrame) -> tuple[float | None, str]:
    periods, locking = curve["period_ms"].to_numpy(), curve["locking"].to_numpy()
    if not (locking == LOCKED).any():
        return None, "No t_min: the node locks 1:1 at none of the periods."
    if (edge := lower_edge(locking == LOCKED)) is None:
        return None, f"No t_min: it lies below the shortest period, {periods[0]:g} ms."
    failed = [p for p, x in zip(periods[:edge], locking[:edge], strict=True) if x not in UNKNOWN]
    if not failed:
        return None, f"No t_min: below {periods[edge]:g} ms the result is {locking[edge - 1]!r}."
    return periods[edge], f"1:1 locking begins between {failed[-1]:.6g} and {periods[edge]:.6g} ms."


def _t_rest(curve: pd.DataFrame, onset_inf: float | None, tolerance: float) -> tuple[float | None, str]:
    if onset_inf is None:
        return None, "No t_rest, since there is no onset_inf."
    periods = curve["period_ms"].to_numpy()
    excess = (
        np.abs(curve["onset_ms"].to_numpy() - onset_inf) - tolerance - 3 * standard_errors(curve, "onset")
    )
    outside = np.flatnonzero(~(excess <= 0))
    if not len(outside):
        return None, f"No t_rest: it lies below the shortest period, {periods[0]:g} ms."
    k = outside[-1]
    if k == len(periods) - 1 or periods[-1] < _REST_SPAN * periods[k + 1]:
        return None, "No t_rest: the onset has not levelled off by the longest period."
    share = 1.0 if np.isnan(excess[k]) else excess[k] / (excess[k] - excess[k + 1])
    return periods[k] + share * (periods[k + 1] - periods[k]), ""


def make_edf(
    table: pd.DataFrame, curve: pd.DataFrame, onset_inf: float | None, tolerance: float, notes: list[str]
) -> EDF:
    curve = curve.drop_duplicates("period_ms").sort_values("period_ms", ignore_index=True)
    (t_min, on_t_min), (t_rest, on_t_rest) = _t_min(curve), _t_rest(curve, onset_inf, tolerance)
    return EDF(
        table=table,
        curve=curve,
        t_min=from_ms(t_min),
        t_rest=from_ms(t_rest),
        onset_inf=from_ms(onset_inf),
        rest_tolerance=from_ms(tolerance),
        notes=tuple(filter(None, [*notes, on_t_min, on_t_rest])),
    )
