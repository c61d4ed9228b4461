"""Results that are built from many runs."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.status import Status
from ..base.units import from_ms, ms_or_nan
from ..models.node import Ring
from .result import Result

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
    """

    summary: pd.DataFrame
    results: tuple[R | None, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Robustness(Result):
    """Rings with scattered parameters.

    Attributes
    ----------
    table
        A row for each ring: the values drawn for its nodes, ``period_ms`` and ``status``.
    """

    @property
    def survival(self) -> float:
        """The share of rings that settle into a rhythm."""
        return float((self.table["status"] == Status.OSCILLATING).mean())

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
        the bifurcations there as ``low_end`` and ``high_end``.
    ranges
        The same for each separate range, where a strength's status is "has holes". None in older files.
    """

    border: pd.DataFrame
    ranges: pd.DataFrame | None = None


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
    """

    status: str
    values: Quantity | np.ndarray | None
    ring: Ring | None
    period: Quantity | None
    reachable: tuple[Quantity, Quantity] | None

    @property
    def findings(self) -> dict[str, Any]:
        return {"period_ms": ms_or_nan(self.period), "status": self.status}
