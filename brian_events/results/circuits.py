"""The rhythms of circuits: simulated, recorded, predicted, and reached from many starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions

from ..analysis.curves.ring_condition import Rhythm
from ..analysis.known_rhythm import KnownRhythm, OffersRhythm
from ..analysis.recorded.rhythm import are_out_of_step, are_uneven
from ..analysis.status import RHYTHMIC, Status
from ..base.deferred import columns_in, with_deferred_tables
from ..base.html import ShownAsPairs
from ..base.units import column_name, column_values, from_ms, ms_or_nan, to_ms
from ..io.codec import register
from ..simulation.state import State
from .result import Columns, Result, TracedResult

_MOST_LAGS = 16  # that become columns of a sweep


def lag_columns(lags: Mapping[str, Quantity | None]) -> dict[str, float]:
    """For a row of findings. The first neuron's is always zero."""
    return {f"lag_{name}_ms": ms_or_nan(lag) for name, lag in list(lags.items())[1:_MOST_LAGS]}


def pattern_column(run: Any) -> dict[str, str]:
    """For a row of findings of a circuit's run or a ring's. It is empty without a rhythm.

    Noisy counts are means, and get a decimal only if they are far from whole.
    "?" stands for a neuron out of step.
    """
    columns = columns_in(run)
    if run.period is None or "events_per_cycle" not in columns:  # A ring in an older file has no counts.
        return {"pattern": ""}
    counts = [f"{count:.0f}" for count in columns["events_per_cycle"]]
    if run.jitter is not None:
        means = np.asarray(columns["events_per_cycle"], dtype=float)
        words = np.where(are_uneven(means), [f"{mean:.1f}" for mean in means], counts)
        counts = np.where(are_out_of_step(columns), "?", words).tolist()
    return {"pattern": ":".join(counts)}


@with_deferred_tables
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CircuitRun(TracedResult, OffersRhythm):
    """The rhythm of a simulated circuit, or of recorded cells.

    Attributes
    ----------
    status
        "oscillating", or "tonic" if no `Burst` ever ends. Without a period: "drifting", "quasi-periodic" or
        "irregular". Without events: "died" or "subthreshold". Or why that cannot be told; see `Status`.
    period
        The time after which all events repeat, or its mean; None without a rhythm.
    table
        For each ``neuron``, its ``lag_ms`` and ``phase`` after the first neuron that fires,
        ``events_per_cycle`` and ``status`` ("silent" if it has none). Bursts add ``duty_cycle``. A noisy or
        recorded rhythm adds the spread of each, and any other ``error_ms``. A run without a common period
        adds each neuron's ``mean_period_ms``. If the first has several events in a cycle, lags count from
        the one after its longest pause; among equal pauses, from the one that the others follow soonest.
    error
        An estimate of the largest error among the period and the lags; with noise, the period's standard
        error.
    jitter
        The standard deviation of a noisy or recorded period, or None.
    survival
        When a noisy rhythm broke off, or None.
    cycles
        Of a noisy or recorded rhythm, each neuron's values in each cycle.
    state
        The whole state at the end of a simulated rhythm, from which another protocol can start; else None.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> run = CircuitProtocol(Ring([node] * 2), [Stimulus(0, node.synapse)]).run()
    >>> run.status, run.table["phase"].round(2).tolist()
    ('oscillating', [0.0, 0.5])
    """

    status: str
    period: Quantity | None
    error: Quantity | None = None
    jitter: Quantity | None = None
    survival: Quantity | None = None
    cycles: pd.DataFrame | None = None
    state: State | None = None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        # With noise the error is a standard error, which no step makes smaller.
        return [(self.status, ms_or_nan(self.error if self.jitter is None else None))]

    def _rhythm(self) -> KnownRhythm | None:
        if self.period is None:
            return None
        counts = self.table["events_per_cycle"] if self.jitter is None else None
        known = {"state": self.state, "error": ms_or_nan(self.error), "neurons": tuple(self.table["neuron"])}
        return KnownRhythm.of_lags(to_ms(self.period), self.table["lag_ms"], counts, **known)

    @property
    def lags(self) -> dict[str, Quantity | None]:
        """By name, the time from the first neuron's event to this one's next; None if it has none."""
        columns = columns_in(self)
        return dict(zip(columns["neuron"], map(from_ms, columns["lag_ms"]), strict=True))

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
        """Each neuron's events in a cycle, such as "1:1" or "2:2"; None without a rhythm.

        With noise they are means. `findings` and a sweep round them, and have "?" for a neuron out of step.
        """
        if self.period is None:
            return None
        return ":".join(f"{count:.3g}" for count in columns_in(self)["events_per_cycle"])

    @property
    def findings(self) -> dict[str, Any]:
        row = {"period_ms": ms_or_nan(self.period), "status": self.status, "error_ms": ms_or_nan(self.error)}
        if self.cycles is not None:
            row |= {"jitter_ms": ms_or_nan(self.jitter), "survival_ms": ms_or_nan(self.survival)}
        return row | lag_columns(self.lags) | pattern_column(self)


@register
@dataclass(frozen=True, eq=False, repr=False)
class CircuitRhythm(ShownAsPairs, OffersRhythm):
    """A periodic orbit in brief, as a search or a branch lists it. Pass it to a protocol as ``start``.

    Attributes
    ----------
    period, lags
        As in `CircuitRun`.
    stability
        "stable", "unstable", or "undetermined" where the multiplier cannot be told from 1.
    multiplier
        The size of the largest Floquet multiplier: the factor by which the slowest error changes in a cycle.
    uncertainty, lag_uncertainty
        Estimates of the error of the period, and of the largest among the lags.
    pattern
        As in `Orbit`.
    state
        The whole state at a quiet moment of the cycle. None in older files.
    estimate
        For a ring, the period that its nodes' eDFs under pulses give for this rhythm, or None.
    values, bifurcation
        On a `Branch`, the parameter's value by name; and the kind of special point, or None.
    path
        On a branch, rows of a share of the period and the values of `state` by then; else None. An unstable
        orbit is found again from these, where a run from its state would leave it.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> rhythm = ContinuationProtocol(ring, "g_max", [5, 6] * msiemens / cm**2).run().rhythms[0]
    >>> rhythm.stability, RingProtocol(ring, start=rhythm).run().status
    ('stable', 'oscillating')
    """

    period: Quantity
    lags: dict[str, Quantity | None]
    stability: str
    multiplier: float
    uncertainty: Quantity
    lag_uncertainty: Quantity
    pattern: str | None = None
    state: State | None = None
    estimate: Quantity | None = None
    values: dict[str, Quantity] = field(default_factory=dict)
    bifurcation: str | None = None
    path: np.ndarray | None = field(default=None, compare=False)

    def _rhythm(self) -> KnownRhythm:
        lags = [ms_or_nan(lag) for lag in self.lags.values()]
        counts = [float(x) for x in self.pattern.split(":")[-len(lags) :]] if self.pattern else None
        return KnownRhythm.of_lags(
            to_ms(self.period),
            lags,
            # A neuron without events may be silent, or spike on without the pause that ends a burst.
            None if counts is None else [count or np.nan for count in counts],
            state=self.state,
            error=to_ms(self.uncertainty),
            is_stable=self.stable,
            neurons=tuple(self.lags),
            path=self.path,
        )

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
        "found", "none found", "not joined", or "out of reach" for a circuit that is too large to search.
    rhythms
        The list's items.
    table
        A row for each. For a ring, ``estimated_period_ms`` stands beside the orbit's ``period_ms``.
    parts
        If the circuit's parts are not joined, the prediction for each.

    Examples
    --------
    >>> rhythms = PredictionProtocol(Ring([Node(Synapse.inhibitory())] * 2), [24, 28] * ms).run()
    >>> rhythms.status, round(float(rhythms[0].period / ms), 2)
    ('found', 25.49)
    """

    rhythms: tuple[CircuitRhythm, ...]
    status: str
    parts: tuple["CircuitPrediction", ...] = ()

    _columns = Columns(error="uncertainty_ms")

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

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> kicks = [Stimulus(0, node.synapse), Stimulus(1, node.synapse)]
    >>> basins = BasinProtocol(Circuit.of(Ring([node] * 2)), kicks, span=25 * ms, starts=4).run()
    >>> basins.rhythms[["share", "period_ms"]].round(2)
       share  period_ms
    0    0.5        NaN
    1    0.5      25.49
    """

    rhythms: pd.DataFrame

    _columns = Columns("status", "error_ms")

    @property
    def findings(self) -> dict[str, Any]:
        return {"rhythms": int(self.rhythms["status"].isin(RHYTHMIC).sum())}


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
    bifurcations
        The `Status` that ends the range at each limit, such as "fold" or "bound reached". None in old files.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> orbit = OrbitProtocol(ring).run()
    >>> LockingRangeProtocol(ring, orbit, "g_max", [2, 6] * msiemens / cm**2).run().bifurcations
    ('fold', 'bound reached')
    """

    limits: tuple[Quantity, Quantity] | None
    detuning: tuple[Quantity, Quantity] | None
    bifurcations: tuple[str, ...] | None = None

    _columns = Columns(error="uncertainty_ms")

    @property
    def findings(self) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for side, limit, kind in zip(
            ("low", "high"), self.limits or (), self.bifurcations or ("", ""), strict=False
        ):
            row |= {
                column_name(side, get_dimensions(limit)): float(column_values(limit)),
                f"{side}_end": kind,
            }
        return row


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stability(Result):
    """A predicted rhythm, checked on the full equations.

    Attributes
    ----------
    status
        "stable" or "unstable" by the orbit's multipliers; "undetermined" if they cannot tell, or if no
        orbit was found near the rhythm.
    multiplier
        The size of the largest Floquet multiplier, or NaN.
    period
        Of the rhythm in which a run from beside the orbit ends, or None.
    table
        ``period_ms`` for each ``cycle`` of that run.
    orbit
        The rhythm as it closes in the full equations, or None.
    estimate
        The rhythm as it was given, if that came from `predict_ring`; else None.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> checked = StabilityProtocol(ring, RingProtocol(ring).run()).run()
    >>> checked.status, round(checked.multiplier, 2)
    ('stable', 0.24)
    """

    status: str
    multiplier: float
    period: Quantity | None
    orbit: CircuitRhythm | None = None
    estimate: Rhythm | None = None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        return [(self.status, np.nan if self.orbit is None else to_ms(self.orbit.uncertainty))]

    @property
    def findings(self) -> dict[str, Any]:
        row = {"period_ms": ms_or_nan(self.period), "multiplier": self.multiplier, "status": self.status}
        if self.estimate is not None:
            row["estimated_period_ms"] = to_ms(self.estimate.period)
            row["estimated_multiplier"] = self.estimate.multiplier
        return row
