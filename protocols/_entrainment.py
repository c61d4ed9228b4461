"""Force a running ring with periodic perturbations."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Entrainment, Perturbation, Pulse, Ring, _checks
from brian_events._units import Floats, from_ms, to_ms
from brian_events.analysis._entrainment import ENTRAINED, FEWEST_CYCLES, NO_RHYTHM, Forcing
from brian_events.analysis._eprc import OK
from brian_events.analysis._events import Observed
from brian_events.analysis._locking import DIVERGED, UNSETTLED
from brian_events.analysis._ring_run import OSCILLATING
from brian_events.simulation._circuit import ENDLESS, Outcome, Steps, Train, Trials
from brian_events.simulation._settings import Settings

from ._chain import burst_gap, check_perturbation, events_of
from ._protocol import Protocol
from ._ring import RingProtocol, ring_tables


@dataclass(frozen=True, eq=False)
class EntrainmentProtocol(Protocol[Entrainment]):
    """Let a ring settle, then perturb one node periodically and follow the lag.

    Parameters
    ----------
    ring
        What to force.
    perturbation
        The forcing input.
    period
        The forcing period. Give this or `mismatch`.
    mismatch
        The forcing period minus the ring's own.
    node
        The index of the perturbed node.
    first_lag
        From that node's input event to the first perturbation. By default the node's own delay, where a
        perturbation does the least harm.
    kick
        The pulse that starts the ring.
    max_cycles
        A lag that has neither settled nor slipped after this many perturbations is "unsettled".
    tolerance
        How close to its steady value the lag must be.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> forced = EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=-1.5 * ms).run()
    >>> forced.status, round(float(forced.lag / ms), 1)
    ('locked', 9.3)
    """

    ring: Ring
    perturbation: Perturbation
    period: Quantity | None = None
    _: KW_ONLY
    mismatch: Quantity | None = None
    node: int = 0
    first_lag: Quantity | None = None
    kick: Pulse = field(default_factory=Pulse)
    max_cycles: int = 2000
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)

    def __post_init__(self) -> None:
        _checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        self._free_ring()
        check_perturbation(
            self.perturbation, self.ring[_checks.integer("node", self.node, 0, len(self.ring) - 1)]
        )
        if (self.period is None) == (self.mismatch is None):
            raise TypeError(
                "Give either period, the forcing's own, or mismatch, its difference from the ring's."
            )
        if self.period is not None:
            self._check_period("period", _checks.duration_ms("period", self.period))
        for name in ("mismatch", "first_lag"):
            if getattr(self, name) is not None:
                _checks.time_ms(name, getattr(self, name))
        _checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)

    def _check_period(self, name: str, period: float) -> None:
        if period <= to_ms(self.perturbation.pulse.width):
            raise ValueError(
                f"{name} gives a forcing period of {period:g} ms, within one pulse; check its units."
            )

    def _free_ring(self) -> RingProtocol:
        return RingProtocol(self.ring, kick=self.kick, tolerance=self.tolerance)

    def _inputs(self, run: Observed) -> Floats:
        return events_of(run, self.node - 1, burst_gap(self.ring[self.node - 1]))

    def _forcing(self, free: Outcome) -> Forcing:
        _, ring_period, delays = free.verdict
        period = ring_period + to_ms(self.mismatch) if self.period is None else to_ms(self.period)
        self._check_period("mismatch", period)
        delay, inputs = float(delays[self.node]), self._inputs(free.observed)
        lag = delay if self.first_lag is None else to_ms(self.first_lag)
        if abs(lag) > ring_period:
            raise ValueError(
                f"first_lag must lie within one ring period ({ring_period:.4g} ms) of the input."
            )
        errors = np.abs(np.diff(inputs) - ring_period)
        unsettled = np.flatnonzero(
            errors > max(10 * to_ms(self.tolerance), errors[-len(errors) // 4 :].max())
        )
        return Forcing(inputs[unsettled.max(initial=0) + 2] + lag, period, ring_period, delay)

    def _steps(self, settings: Settings) -> Steps[Entrainment]:
        settings.limits._enforce_duration(
            FEWEST_CYCLES * abs(to_ms(self.mismatch if self.period is None else self.period))
        )
        free_ring = self._free_ring()
        ((free,),) = yield [free_ring._trials(settings, pilot=True)]
        if free.verdict.status != OSCILLATING:
            return Entrainment(
                table=_lag_table(np.empty(0), np.empty(0)),
                status=free.verdict.status if free.verdict.status in (DIVERGED, UNSETTLED) else NO_RHYTHM,
                lag=None,
                ring_period=None,
                mismatch=None,
                notes=(f"Without perturbations the ring's status is {free.verdict.status!r}.",),
            )
        forcing, cells, tolerance = self._forcing(free), list(free_ring._cells()), to_ms(self.tolerance)
        cells[self.node] = replace(cells[self.node], perturbation=self.perturbation)
        cycle = np.array([forcing.period])
        trials = Trials(
            tuple(cells),
            lambda _, run: forcing.judge(self._inputs(run), run, tolerance),
            horizon=forcing.first + FEWEST_CYCLES * cycle,
            limit=forcing.first + self.max_cycles * cycle,
            inputs=free_ring._kicks(),
            perturbations={self.node: Train(forcing.first, cycle, ENDLESS)},
            cycle=cycle,
            traced=True,
        )
        ((outcome,),) = yield [trials]
        times = forcing.times(outcome.observed.until)
        lags = (
            np.empty(0)
            if outcome.observed.diverged
            else forcing.lags(self._inputs(outcome.observed), outcome.observed.until)
        )
        stimuli = [(0, "input", np.zeros(1)), (self.node, "perturbation", times)]
        return Entrainment(
            table=_lag_table(times[: len(lags)], lags),
            status=outcome.verdict,
            lag=from_ms(lags[-1]) if outcome.verdict == ENTRAINED else None,
            ring_period=from_ms(forcing.ring_period),
            mismatch=from_ms(forcing.period - forcing.ring_period),
            **ring_tables(self.ring, outcome, stimuli),
        )


def _lag_table(times: Floats, lags: Floats) -> pd.DataFrame:
    status = [OK if np.isfinite(lag) else "no input event" for lag in lags]
    return pd.DataFrame(
        {"cycle": np.arange(len(lags)), "time_ms": times, "lag_ms": lags, "status": pd.Series(status)}
    )
