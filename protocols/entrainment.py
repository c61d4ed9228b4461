"""Force a running ring with periodic perturbations."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Circuit, Current, Entrainment, Perturbation, Pulse, Ring, Status, Stimulus
from brian_events.analysis import Forcing, status
from brian_events.chains.chain import Floats, check_perturbation, perturbing
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    State,
    Trial,
    Trials,
    checks,
    from_ms,
    to_ms,
)
from brian_events.rhythms.settling import going_on
from brian_events.rhythms.starts import Start, state_from

from .circuit import CircuitProtocol, as_stimuli, checked_ending, circuit_tables
from .ring import RingProtocol

_SETTLED = 10  # tolerances, within which the free ring's cycles must lie before the forcing begins


@dataclass(frozen=True, eq=False)
class EntrainmentProtocol(Protocol[Entrainment]):
    """Let a ring settle, then perturb one node periodically and follow the lag.

    Parameters
    ----------
    ring
        What to force: a `Ring` or a `Circuit`.
    perturbation
        The forcing input.
    period
        The forcing period. Give this or `mismatch`.
    mismatch
        The forcing period minus the ring's own.
    node
        The perturbed node's index or name, or several. The lag is that of the first: from its input event in
        a ring, and from its own event in a circuit.
    first_lag
        From that node's input event to the first perturbation. By default the node's own delay, where a
        perturbation does the least harm.
    kick
        The pulse that starts the ring.
    max_cycles
        A lag that has neither settled nor slipped after this many perturbations is "unsettled".
    tolerance
        How close to its steady value the lag must be.
    stimuli
        What starts a circuit.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> forced = EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=-1.5 * ms).run()
    >>> forced.status, round(float(forced.lag / ms), 1)
    ('locked', 9.3)
    """

    ring: Ring | Circuit
    perturbation: Perturbation
    period: Quantity | None = None
    _: KW_ONLY
    mismatch: Quantity | None = None
    node: int | str | Sequence[int | str] = 0
    first_lag: Quantity | None = None
    kick: Pulse = field(default_factory=Pulse)
    max_cycles: int = 2000
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None

    def __post_init__(self) -> None:
        checks.instance("kick", self.kick, Pulse, "a Pulse(...)")
        object.__setattr__(self, "stimuli", as_stimuli(self.stimuli))
        if isinstance(self.ring, Ring) and self.stimuli:
            raise ValueError("stimuli are for a Circuit; a ring is started by kick.")
        self._free_ring()
        check_perturbation(self.perturbation)
        trial = Trial(self.ring, [perturbing(self.perturbation, k) for k in self._targets()], 1 * ms)
        if trial.is_random or trial.is_timed:
            raise ValueError(
                "A lag is steady only without noise or terms in t; use ModulationProtocol for those."
            )
        trial.check()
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

    def _free_ring(self) -> RingProtocol | CircuitProtocol:
        if isinstance(self.ring, Circuit):
            return CircuitProtocol(self.ring, self.stimuli, start=self.start, tolerance=self.tolerance)
        return RingProtocol(self.ring, kick=self.kick, start=self.start, tolerance=self.tolerance)

    def _targets(self) -> list[int]:
        nodes: list[Any] = list(self.node) if isinstance(self.node, list | tuple) else [self.node]
        if isinstance(self.ring, Ring):
            nodes = [checks.integer("node", k, 0, len(self.ring) - 1) for k in nodes]
        if not nodes:
            raise ValueError("node is empty; name at least one.")
        return list(dict.fromkeys(Circuit.of(self.ring).index(k, "node") for k in nodes))

    def _reference(self) -> int:
        """The neuron from whose events the lag counts."""
        return self._targets()[0] - isinstance(self.ring, Ring)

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
        delay, inputs = (
            float(delays[self._targets()[0]]) if isinstance(self.ring, Ring) else 0.0,
            free.events_ms[self._reference()],
        )
        lag = delay if self.first_lag is None else to_ms(self.first_lag)
        if abs(lag) > ring_period:
            raise ValueError(
                f"first_lag must lie within one ring period ({ring_period:.4g} ms) of the input."
            )
        errors = np.abs(np.diff(inputs) - ring_period)
        unsettled = np.flatnonzero(
            errors > max(_SETTLED * to_ms(self.tolerance), errors[-len(errors) // 4 :].max())
        )
        return Forcing(inputs[unsettled.max(initial=0) + 2] + lag, period, ring_period, delay)

    def _free_run(self) -> Rounds[tuple[Trials, State | None, Outcome]]:
        """The run without perturbations, with the trial and the state that start the forced one alike."""
        state, unforced = (yield from state_from(self.ring, self.start)), self._free_ring()
        if state is not None:  # a forced orbit's clock is not that of this forcing
            state = replace(state, clock_ms=None)
        if isinstance(unforced, RingProtocol):
            pilot: Trials = unforced.trials(pilot=True, start=state)
            (free,) = yield pilot
            return pilot, state, free

        pilot = unforced.trials(pilot=True, state=state, keep_state=True)
        (free,) = yield pilot
        ending = yield from checked_ending(unforced, free, pilot=True, traced=False)
        if ending.before is not None and ending.run.state is not None:  # begin where the nudge led
            state = ending.run.state
            unforced = CircuitProtocol(self.ring, going_on(tuple(self.stimuli)), tolerance=self.tolerance)
            pilot = unforced.trials(pilot=True, state=state)
            (free,) = yield pilot
        return pilot, state, free

    def rounds(self) -> Rounds[Entrainment]:
        pilot, state, free = yield from self._free_run()
        if (found := free.verdict.status) != Status.OSCILLATING:
            return Entrainment(
                table=_lag_table(np.empty(0), np.empty(0)),
                status=found if found in status.UNKNOWN else Status.NO_RHYTHM,
                lag=None,
                ring_period=None,
                mismatch=None,
                notes=(f"Without perturbations the ring's status is {found!r}.",),
            )
        if isinstance(self.ring, Circuit) and free.verdict.details.counts[self._reference()] != 1:
            raise ValueError("The first forced neuron must have one event a cycle; list another first.")
        forcing, tolerance, source = self._forcing(free), to_ms(self.tolerance), self._reference()
        timing = {"start": forcing.first * ms, "period": forcing.period * ms}
        forced = [perturbing(self.perturbation, k, **timing) for k in self._targets()]
        (run,) = yield Trial(
            self.ring,
            [*pilot.stimuli, *forced],
            (forcing.first + Forcing.fewest_cycles * forcing.period) * ms,
            until=lambda run: forcing.verdict(run.events_ms[source], run, tolerance),
            max_duration=(forcing.first + self.max_cycles * forcing.period) * ms,
            state=state,
        )
        return self._result(forcing, run, kicks=len(pilot.stimuli))

    def _result(self, forcing: Forcing, run: Outcome, kicks: int) -> Entrainment:
        inputs = run.events_ms[self._reference()]
        times, locked = forcing.times(run.duration_ms), run.verdict.status == Status.ENTRAINED
        lags = np.empty(0) if run.diverged else forcing.lags(inputs, run.duration_ms)
        marks = [(k, "perturbation", times) for k in self._targets()]
        kicked = [(0, "input", np.zeros(kicks))] if isinstance(self.ring, Ring) else []
        return Entrainment(
            table=_lag_table(times[: len(lags)], lags),
            status=run.verdict.status,
            lag=from_ms(lags[-1]) if locked else None,
            ring_period=from_ms(forcing.ring_period),
            mismatch=from_ms(forcing.period - forcing.ring_period),
            error=from_ms(run.error_ms) if locked else None,
            **circuit_tables(self.ring, run, [*kicked, *marks]),
        )


def _lag_table(times: Floats, lags: Floats) -> pd.DataFrame:
    words = [Status.OK if np.isfinite(lag) else Status.NO_INPUT for lag in lags]
    return pd.DataFrame(
        {"cycle": np.arange(len(lags)), "time_ms": times, "lag_ms": lags, "status": pd.Series(words)}
    )
