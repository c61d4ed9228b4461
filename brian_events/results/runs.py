"""Single runs: of a ring, a forced ring and a stimulated node."""

from dataclasses import dataclass
from typing import Any

from brian2 import Quantity

from ..analysis.known_rhythm import KnownRhythm, OffersRhythm
from ..base.deferred import columns_in, with_deferred_tables
from ..base.units import ms_or_nan, to_ms
from ..simulation.state import State
from .circuits import pattern_column
from .result import Columns, TracedResult


@with_deferred_tables
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RingRun(TracedResult, OffersRhythm):
    """A simulated ring.

    Attributes
    ----------
    status
        As for a `CircuitRun`.
    period
        The time after which all events repeat; None without a rhythm.
    delays
        From each node's input event to its own; None unless every node has one event a cycle.
    waves
        The number of events that travel round the ring at once; None where `delays` is.
    table
        ``node``, ``delay_ms``, ``phase``, ``status`` and ``error_ms``; then ``lag_ms`` and
        ``events_per_cycle``, as in a `CircuitRun`.
    error
        An estimate of the largest error among the period and the delays, or None. With noise, the period's
        standard error.
    jitter
        With noise, the standard deviation of the period; else None.
    survival
        With noise, when the rhythm broke off; else None.
    state
        The whole state at the end of a rhythm, from which another protocol can start; else None.

    Examples
    --------
    >>> run = RingProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run()
    >>> run.table[["node", "delay_ms"]].round(2)
       node  delay_ms
    0     0     12.75
    1     1     12.75
    """

    status: str
    period: Quantity | None
    delays: Quantity | None
    waves: int | None
    error: Quantity | None = None
    jitter: Quantity | None = None
    survival: Quantity | None = None
    state: State | None = None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        # With noise the error is a standard error, which no step makes smaller.
        return [(self.status, ms_or_nan(self.error if self.jitter is None else None))]

    def _rhythm(self) -> KnownRhythm | None:
        if self.period is None:
            return None
        period = to_ms(self.period)
        known = {"state": self.state, "error": ms_or_nan(self.error)}
        if "lag_ms" not in self.table:  # Older files have the delays alone.
            delays = self.table["delay_ms"].to_numpy()
            return KnownRhythm.of_delays(period, delays, **known) if self.delays is not None else None
        counts = self.table["events_per_cycle"] if self.jitter is None else None
        return KnownRhythm.of_lags(period, self.table["lag_ms"], counts, **known)

    @property
    def findings(self) -> dict[str, Any]:
        row = {"period_ms": ms_or_nan(self.period), "status": self.status, "error_ms": ms_or_nan(self.error)}
        is_noisy = "delay_sd_ms" in columns_in(self)
        if is_noisy:
            row |= {"jitter_ms": ms_or_nan(self.jitter), "survival_ms": ms_or_nan(self.survival)}
        return row | pattern_column(self)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Entrainment(TracedResult):
    """A ring under periodic perturbations.

    Attributes
    ----------
    status
        "locked" (1:1), "drifting" or "extinguished"; "alternating" if the ring keeps the forcing's pace
        while its lag goes round several values; else "unsettled", "diverged" or "no rhythm".
    lag
        The perturbation's time minus the target node's input event; None unless locked.
    ring_period
        The period without perturbations, or None.
    mismatch
        The forcing period minus `ring_period`, or None.
    table
        ``cycle``, ``time_ms``, ``lag_ms`` and ``status`` for each perturbation.
    error
        An estimate of the error of `lag`, or None.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> forced = EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=0.5 * ms).run()
    >>> forced.status, round(float(forced.ring_period / ms), 2)
    ('locked', 25.49)
    """

    status: str
    lag: Quantity | None
    ring_period: Quantity | None
    mismatch: Quantity | None
    error: Quantity | None = None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        return [(self.status, ms_or_nan(self.error))]

    @property
    def findings(self) -> dict[str, Any]:
        return {
            "mismatch_ms": ms_or_nan(self.mismatch),
            "lag_ms": ms_or_nan(self.lag),
            "status": self.status,
            "error_ms": ms_or_nan(self.error),
        }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StimulusRun(TracedResult):
    """The response to given events and currents.

    Attributes
    ----------
    status
        At the end, "at rest" or "active"; else "diverged" or "unresolved", which have no outputs.
    table
        A row for each output event: ``node``, ``time_ms``, ``since_input_ms`` (from the latest input, which
        need not be its cause) and ``error_ms``, an estimate of the largest error among the times.

    Examples
    --------
    >>> run = StimulusProtocol(Node(Synapse.inhibitory()), times=[0] * ms).run()
    >>> run.status, run.table["time_ms"].round(2).tolist()
    ('at rest', [12.65])
    """

    status: str

    _columns = Columns(error="error_ms")

    @property
    def findings(self) -> dict[str, Any]:
        return {"outputs": len(self.table), "status": self.status}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModulatedRun(TracedResult):
    """A rhythm under changing parameters, cycle by cycle.

    Attributes
    ----------
    status
        "oscillating", "died", or "active" without events at the end; else "diverged" or "unresolved", which
        have no cycles.
    table
        For each ``cycle`` of the first neuron: ``time_ms``, the modulated values then, ``period_ms``, the
        other neurons' lags and any ``forcing_lag_ms``; then ``error_ms``, and the ``predicted_`` steady
        values.

    Examples
    --------
    >>> slower = Modulation("tau_decay", [200] * ms, [1.2] * ms)
    >>> run = ModulationProtocol(Ring([Node(Synapse.inhibitory())] * 2), slower, 500 * ms).run()
    >>> run.status, list(run.table.columns[:4])
    ('oscillating', ['cycle', 'time_ms', 'tau_decay_ms', 'period_ms'])
    """

    status: str

    _columns = Columns(error="error_ms")

    @property
    def findings(self) -> dict[str, Any]:
        return {"cycles": len(self.table), "status": self.status}
