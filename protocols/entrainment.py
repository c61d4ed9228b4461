"""Force a running ring with periodic perturbations."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Entrainment, Perturbation, Pulse, Ring
from brian_events.analysis import Forcing, status
from brian_events.experiment import Outcome, Protocol, Rounds, Size, Trial, checks, from_ms, to_ms

from .chains.chain import Floats, check_perturbation, perturbing
from .ring import RingProtocol, kicks, ring_tables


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
        checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        self._free_ring()
        check_perturbation(self.perturbation)
        Trial(
            self.ring, perturbing(self.perturbation, checks.integer("node", self.node, 0, len(self.ring) - 1))
        ).check()
        if (self.period is None) == (self.mismatch is None):
            raise TypeError(
                "Give either period, the forcing's own, or mismatch, its difference from the ring's."
            )
        if self.period is not None:
            self._check_period("period", checks.duration_ms("period", self.period))
        for name in ("mismatch", "first_lag"):
            if getattr(self, name) is not None:
                checks.time_ms(name, getattr(self, name))
        checks.integer("max_cycles", self.max_cycles, Forcing.fewest_cycles)

    def _check_period(self, name: str, period: float) -> None:
        if period <= to_ms(self.perturbation.pulse.width):
            raise ValueError(
                f"{name} gives a forcing period of {period:g} ms, within one pulse; check its units."
            )

    def _free_ring(self) -> RingProtocol:
        return RingProtocol(self.ring, kick=self.kick, tolerance=self.tolerance)

    def with_arguments(self, **changes: Any) -> Self:
        either = {"period": None, "mismatch": None} if {"period", "mismatch"} & set(changes) else {}
        return super().with_arguments(**either | changes)

    def size(self) -> Size:
        return Size(
            1, Forcing.fewest_cycles * abs(to_ms(self.mismatch if self.period is None else self.period))
        )

    def _forcing(self, free: Outcome) -> Forcing:
        ring_period, *delays = free.verdict.times_ms
        period = ring_period + to_ms(self.mismatch) if self.period is None else to_ms(self.period)
        self._check_period("mismatch", period)
        delay, inputs = float(delays[self.node]), free.events_ms[self.node - 1]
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

    def rounds(self) -> Rounds[Entrainment]:
        (free,) = yield self._free_ring().trials(pilot=True)
        if (found := free.verdict.status) != status.OSCILLATING:
            return Entrainment(
                table=_lag_table(np.empty(0), np.empty(0)),
                status=found if found in status.UNKNOWN else status.NO_RHYTHM,
                lag=None,
                ring_period=None,
                mismatch=None,
                notes=(f"Without perturbations the ring's status is {found!r}.",),
            )
        forcing, tolerance, source = self._forcing(free), to_ms(self.tolerance), self.node - 1
        forced = perturbing(
            self.perturbation, self.node, start=forcing.first * ms, period=forcing.period * ms
        )
        (run,) = yield Trial(
            self.ring,
            [*kicks(self.ring, self.kick), forced],
            (forcing.first + Forcing.fewest_cycles * forcing.period) * ms,
            until=lambda run: forcing.verdict(run.events_ms[source], run, tolerance),
            max_duration=(forcing.first + self.max_cycles * forcing.period) * ms,
        )
        times, locked = forcing.times(run.duration_ms), run.verdict.status == status.ENTRAINED
        lags = np.empty(0) if run.diverged else forcing.lags(run.events_ms[source], run.duration_ms)
        return Entrainment(
            table=_lag_table(times[: len(lags)], lags),
            status=run.verdict.status,
            lag=from_ms(lags[-1]) if locked else None,
            ring_period=from_ms(forcing.ring_period),
            mismatch=from_ms(forcing.period - forcing.ring_period),
            error=from_ms(run.error_ms) if locked else None,
            **ring_tables(run, [(0, "input", np.zeros(1)), (self.node, "perturbation", times)]),
        )


def _lag_table(times: Floats, lags: Floats) -> pd.DataFrame:
    words = [status.OK if np.isfinite(lag) else "no input event" for lag in lags]
    return pd.DataFrame(
        {"cycle": np.arange(len(lags)), "time_ms": times, "lag_ms": lags, "status": pd.Series(words)}
    )
