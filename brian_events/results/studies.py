"""Results that are built from many runs."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.status import RHYTHMIC, Status
from ..base.units import from_ms, ms_or_nan
from ..models.node import Ring
from .result import Columns, Result

R = TypeVar("R", bound=Result)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepResult(Result, Generic[R]):
    """One protocol at many parameter values.

    Attributes
    ----------
    table
        Tidy: the swept parameters, then a row for each point of a curve or for each ring.
    summary
        The swept parameters and the scalar findings, with one row for each combination.
    results
        Each combination's own result; None where the neuron has no resting state.

    Examples
    --------
    >>> swept = Sweep(EDFProtocol(Node(Synapse.inhibitory()), [40] * ms), tau_decay=[1, 1.2] * ms).run()
    >>> swept.table[["tau_decay_ms", "onset_ms"]].round(2)
       tau_decay_ms  onset_ms
    0           1.0     12.68
    1           1.2     13.32
    """

    summary: pd.DataFrame
    results: tuple[R | None, ...]

    def _verdicts(self) -> list[tuple[str, float]]:
        columns = next((x._columns for x in self.results if x is not None), Columns())
        if columns.status is not None and not columns.is_one_row:  # They are numbered as the table's rows.
            errors = self.table.get(columns.error, np.full(len(self.table), np.nan))
            return list(zip(self.table[columns.status], errors, strict=True))
        failed = [(Status.FAILED.value, np.nan)]
        return [x for result in self.results for x in (failed if result is None else result._verdicts())]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Robustness(Result):
    """Rings with scattered parameters.

    Attributes
    ----------
    table
        A row for each ring: the values drawn for its nodes, ``period_ms`` and ``status``. Its ``pattern`` has
        each neuron's events in that period, such as "2:2". With noise, "?" stands for a neuron out of step.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> scattered = RobustnessProtocol(ring, {"g_max": 0.01}, rings=20).run()
    >>> scattered.survival, round(float(scattered.period_mean / ms), 1)
    (1.0, 25.5)
    """

    _columns = Columns("status", "error_ms", is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        if "jitter_ms" in self.table:  # With noise the error is a standard error.
            return [(status, np.nan) for status in self.table["status"]]
        return super()._verdicts()

    @property
    def survival(self) -> float:
        """The share of rings that settle into a rhythm. An unsettled one counts as lost."""
        return float(self.table["status"].isin(RHYTHMIC).mean())

    @property
    def period_mean(self) -> Quantity | None:
        """Among those rings."""
        return from_ms(self.table["period_ms"].mean())

    @property
    def period_sd(self) -> Quantity | None:
        """The sample standard deviation among those rings."""
        return from_ms(self.table["period_ms"].std())

    @property
    def findings(self) -> dict[str, Any]:
        periods = {f"{name}_ms": ms_or_nan(getattr(self, name)) for name in ("period_mean", "period_sd")}
        return {"survival": self.survival, **periods}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ArnoldTongue(Result):
    """Entrainment over mismatch and perturbation strength.

    Attributes
    ----------
    table
        The strength, ``mismatch_ms``, ``lag_ms`` and ``status`` of each simulation.
    border
        For each strength, the ``low_ms`` and ``high_ms`` mismatch with a stable orbit, ``status``, and
        the bifurcations there as ``low_end`` and ``high_end``. Only orbits with one event a node count.
    ranges
        The same for each separate range, where a strength's status is "has holes". None in older files.

    Examples
    --------
    >>> ring, probe = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> tongue = TongueProtocol(ring, probe, [0.5] * ms, [0.03] * msiemens / cm**2).run()
    >>> tongue.border[["low_ms", "high_ms", "low_end"]].round(2)
       low_ms  high_ms low_end
    0    -0.2     1.13    fold
    """

    border: pd.DataFrame
    ranges: pd.DataFrame | None = None

    _columns = Columns("status", "error_ms")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Design(Result):
    """Parameter values for a rhythm made to order.

    Attributes
    ----------
    status
        "confirmed" by simulation, "not confirmed" or "unreachable".
    values
        The parameter's value in each node; None if unreachable.
    ring
        The ring with those values; None if unreachable.
    period
        Its simulated period, or None.
    reachable
        If unreachable, the (shortest, longest) period within the bounds, or None if there is no rhythm.
    table
        For each node its value, ``target_delay_ms``, ``simulated_delay_ms``, and the ``min_delay_ms`` and
        ``max_delay_ms`` that were measured within the bounds at the target period.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> design = DesignProtocol(ring, "tau_decay", (0.5 * ms, 2 * ms), period=27 * ms).run()
    >>> design.status, round(float(RingProtocol(design.ring).run().period / ms), 1)
    ('confirmed', 27.0)
    """

    status: str
    values: Quantity | np.ndarray | None
    ring: Ring | None
    period: Quantity | None
    reachable: tuple[Quantity, Quantity] | None

    _columns = Columns(error="error_ms", is_one_row=True)

    @property
    def findings(self) -> dict[str, Any]:
        return {"period_ms": ms_or_nan(self.period), "status": self.status}
