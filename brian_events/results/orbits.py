"""Periodic orbits of the full equations, and branches of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.known_rhythm import KnownRhythm, OffersRhythm
from ..analysis.status import Status
from ..base import checks
from ..base.units import from_ms, ms_or_nan, to_ms
from ..simulation.state import State
from .circuits import CircuitRhythm, lag_columns
from .result import Columns, Result, TracedResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Orbit(TracedResult, OffersRhythm):
    """A rhythm as a periodic orbit of the full equations. Pass it to another protocol as ``start``.

    Attributes
    ----------
    status
        "ok"; or "none found", "not converged" or "diverged", with the reason in `notes`.
    period
        The time after which the whole state repeats, or None.
    multipliers
        The complex Floquet multipliers, the largest first and without a free rhythm's own 1. With graded
        delays or over 96 variables, only those above 0.01 are listed.
    multiplier_errors
        An estimate of each one's error.
    stability
        "stable", "unstable" or "undetermined".
    error
        An estimate of the largest error among the period and the lags, or None.
    inputs
        The periods of the forcing in one cycle; zero for a free rhythm.
    table
        For each ``neuron``, its ``lag_ms`` and ``phase`` after the first neuron that fires,
        ``events_per_cycle`` and ``status``. Bursts add ``spikes_per_burst`` and ``duty_cycle``. Forcing adds
        ``onset_ms``, the time since the latest period of the first stimulus began.
    events, traces
        One cycle, from the first neuron's event on.
    state
        The whole state at a quiet moment of the cycle, or None.
    estimate
        The period that the nodes' curves gave, if the orbit was started from `predict_ring`; else None.

    Examples
    --------
    >>> orbit = OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run()
    >>> orbit.stability, orbit.table["phase"].round(2).tolist()
    ('stable', [0.0, 0.5])
    """

    status: str
    period: Quantity | None
    multipliers: np.ndarray
    multiplier_errors: np.ndarray
    stability: str
    error: Quantity | None
    inputs: int
    state: State | None
    estimate: Quantity | None = None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        return [(self.status, ms_or_nan(self.error))]

    def _rhythm(self) -> KnownRhythm | None:
        if self.period is None:
            return None
        counts = self.table["events_per_cycle"]
        is_tonic = (counts == 0) & (self.table["status"] != Status.SILENT)
        return KnownRhythm.of_lags(
            to_ms(self.period),
            self.table["lag_ms"],
            counts.mask(is_tonic),
            state=self.state,
            error=ms_or_nan(self.error),
            is_stable=self.stable,
            neurons=tuple(self.table["neuron"]),
        )

    @property
    def stable(self) -> bool:
        """Whether `stability` is "stable"."""
        return self.stability == Status.STABLE

    @property
    def multiplier(self) -> float:
        """The size of the largest multiplier; NaN without an orbit."""
        return np.nan if self.period is None else float(np.abs(self.multipliers).max(initial=0))

    @property
    def lags(self) -> dict[str, Quantity | None]:
        """By name, the time from the first neuron's event to this one's next; None if it has none."""
        return dict(zip(self.table["neuron"], map(from_ms, self.table["lag_ms"]), strict=True))

    @property
    def pattern(self) -> str | None:
        """Each neuron's events in a cycle, after the forcing's periods if there is any: "3:2", say."""
        if self.period is None:
            return None
        counts = self.table["events_per_cycle"].astype(int).tolist()
        return ":".join(map(str, [self.inputs, *counts] if self.inputs else counts))

    @property
    def findings(self) -> dict[str, Any]:
        row = {"period_ms": ms_or_nan(self.period), "status": self.status, "multiplier": self.multiplier}
        row |= {"stability": self.stability, "error_ms": ms_or_nan(self.error)}
        if self.estimate is not None:
            row["estimated_period_ms"] = ms_or_nan(self.estimate)
        return row | lag_columns(self.lags) | {"pattern": self.pattern or ""}


def row_of_bifurcation(result: Any, index: int) -> int:
    """In the table of a branch or a diagram."""
    rows = result.bifurcations["row"]
    if rows.empty:
        raise ValueError(f"This {type(result).__name__.lower()} has no bifurcation; widen its bounds.")
    return int(rows.iloc[checks.integer("index", index, -len(rows), len(rows) - 1)])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Branch(Result):
    """An orbit followed along a parameter.

    Attributes
    ----------
    status
        "ok", or why there was no orbit to begin with, as for an `Orbit`.
    table
        A row for each orbit, in order along the branch: the parameter, ``period_ms``, the lags,
        ``multiplier``, ``stability``, ``pattern``, ``bifurcation`` and ``error_ms``. Forcing adds
        ``onset_ms``, as in an `Orbit`.
    rhythms
        The `CircuitRhythm` of each row, which can start another protocol.
    ends
        Why the branch ends at its first row and at its last, each as a `Status`. `notes` tell more.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> branch = ContinuationProtocol(ring, "g_max", [4, 6] * msiemens / cm**2).run()
    >>> branch.ends
    ('bound reached', 'bound reached')
    """

    status: str
    rhythms: tuple[CircuitRhythm, ...]
    ends: tuple[str, ...]

    _columns = Columns(error="error_ms")

    @property
    def bifurcations(self) -> pd.DataFrame:
        """The special points: ``kind``, the parameter, ``period_ms``, and their ``row`` in `table`."""
        rows = self.table[self.table["bifurcation"] != ""]
        found = rows[["bifurcation", self.table.columns[0], "period_ms"]].assign(row=rows.index)
        return found.rename(columns={"bifurcation": "kind"}).reset_index(drop=True)

    def bifurcation(self, index: int = 0) -> CircuitRhythm:
        """The orbit at a row of `bifurcations`.

        As the ``start`` of a `ContinuationProtocol`, a period doubling, a symmetry breaking or a Hopf point
        begins the new branch.
        """
        return self.rhythms[row_of_bifurcation(self, index)]

    @property
    def findings(self) -> dict[str, Any]:
        return {"status": self.status, "bifurcations": [str(x) for x in self.bifurcations["kind"]]}
