"""The rhythms of circuits: simulated, recorded, predicted, and reached from many starts."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from brian2 import Quantity

from ..analysis.status import Status
from ..base.units import from_ms, ms_or_nan, to_ms
from ..io.codec import register
from .result import Result, TracedResult

_MOST_LAGS = 16  # that become columns of a sweep


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CircuitRun(TracedResult):
    """The rhythm of a simulated circuit, or of recorded cells.

    Attributes
    ----------
    status
        "oscillating", "died", "irregular", "unsettled", "unresolved" or "diverged".
    period
        The time after which all events repeat, or its mean; None unless oscillating.
    table
        For each ``neuron``, its ``lag_ms`` and ``phase`` after the first neuron that fires,
        ``events_per_cycle`` and ``status`` ("silent" if it has none). Bursts add ``duty_cycle``. A noisy or
        recorded rhythm adds the spread of each, and any other ``error_ms``.
    error
        An estimate of the largest error among the period and the lags; with noise, the period's standard
        error.
    jitter
        The standard deviation of a noisy or recorded period, or None.
    survival
        When a noisy rhythm broke off, or None.
    cycles
        Of a noisy or recorded rhythm, each neuron's values in each cycle.
    """

    status: str
    period: Quantity | None
    error: Quantity | None = None
    jitter: Quantity | None = None
    survival: Quantity | None = None
    cycles: pd.DataFrame | None = None

    @property
    def lags(self) -> dict[str, Quantity | None]:
        """By name, the time from the first neuron's event to this one's next; None if it has none."""
        return dict(zip(self.table["neuron"], map(from_ms, self.table["lag_ms"]), strict=True))

    @property
    def order(self) -> tuple[str, ...]:
        """The neurons that fire, by their lags."""
        return tuple(self.table.dropna(subset="lag_ms").sort_values("lag_ms", kind="stable")["neuron"])

    @property
    def silent(self) -> tuple[str, ...]:
        """The neurons that take no part in the rhythm."""
        return tuple(self.table["neuron"][self.table["status"] == Status.SILENT])

    @property
    def pattern(self) -> str | None:
        """Each neuron's events in a cycle, such as "1:1" or "2:2"; None without a rhythm."""
        return None if self.period is None else ":".join(f"{n:.3g}" for n in self.table["events_per_cycle"])

    @property
    def findings(self) -> dict[str, Any]:
        row = {"period_ms": ms_or_nan(self.period), "status": self.status, "error_ms": ms_or_nan(self.error)}
        if self.cycles is not None:
            row |= {"jitter_ms": ms_or_nan(self.jitter), "survival_ms": ms_or_nan(self.survival)}
        return row | {f"lag_{name}_ms": ms_or_nan(lag) for name, lag in list(self.lags.items())[1:_MOST_LAGS]}


@register
@dataclass(frozen=True, eq=False)
class CircuitRhythm:
    """A predicted rhythm, in which each neuron has one event a cycle.

    Attributes
    ----------
    period, lags
        As in `CircuitRun`.
    stability
        "stable", "unstable", or "undetermined" where the multiplier cannot tell.
    multiplier
        The factor by which the slowest error of timing changes in a cycle.
    uncertainty, lag_uncertainty
        Estimates of the error of the period, and of the largest among the lags.
    """

    period: Quantity
    lags: dict[str, Quantity]
    stability: str
    multiplier: float
    uncertainty: Quantity
    lag_uncertainty: Quantity

    @property
    def stable(self) -> bool:
        """Whether `stability` is "stable"."""
        return self.stability == Status.STABLE


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CircuitPrediction(Result, list[CircuitRhythm]):
    """A list of `CircuitRhythm`, the stable ones first. Its `notes` say what was searched.

    Attributes
    ----------
    status
        "found", "none found", or "out of reach" for a circuit that the method cannot treat.
    rhythms
        The list's items.
    """

    rhythms: tuple[CircuitRhythm, ...]
    status: str

    def __post_init__(self) -> None:
        self[:] = self.rhythms

    @property
    def findings(self) -> dict[str, Any]:
        stable = [round(to_ms(rhythm.period), 4) for rhythm in self if rhythm.stable]
        return {"status": self.status, "rhythms": len(self), "stable_periods_ms": stable}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Basins(Result):
    """Where a circuit ends up from many starts.

    Attributes
    ----------
    table
        For each start, the delay of each stimulus after the first, its ``rhythm`` (a row of `rhythms`),
        ``status``, ``period_ms``, the lags and ``error_ms``.
    rhythms
        Each distinct outcome with its ``share`` of the starts, the commonest first.
    """

    rhythms: pd.DataFrame

    @property
    def findings(self) -> dict[str, Any]:
        return {"rhythms": int((self.rhythms["status"] == Status.OSCILLATING).sum())}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LockingRange(Result):
    """The values of a parameter over which a predicted rhythm stays stable.

    Attributes
    ----------
    table
        The parameter, ``period_ms``, the lags and ``multiplier`` along the way.
    limits
        The (lowest, highest) value with a stable rhythm, or None. `notes` tell if one is just a bound.
    detuning
        At those two, the last ring's own period minus the first's; None unless there are several rings.
    """

    limits: tuple[Quantity, Quantity] | None
    detuning: tuple[Quantity, Quantity] | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stability(Result):
    """A predicted rhythm, checked on the full equations.

    Attributes
    ----------
    status
        "stable" if it persists and errors shrink, "unstable" if it is left and they grow, else
        "undetermined".
    multiplier
        The factor by which the slowest error of timing changes in a cycle, fitted to nudged runs; or NaN.
    period
        Of the rhythm in which the run ended, or None.
    table
        ``period_ms`` for each ``cycle`` after the start.
    """

    status: str
    multiplier: float
    period: Quantity | None

    @property
    def findings(self) -> dict[str, Any]:
        return {"period_ms": ms_or_nan(self.period), "multiplier": self.multiplier, "status": self.status}
