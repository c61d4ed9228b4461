"""Simulate a ring of nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Circuit, Pulse, Ring, RingRun, Status, Stimulus
from brian_events.analysis import ring_verdict
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    State,
    Trials,
    Verdict,
    burst_columns,
    checks,
    from_ms,
    to_ms,
)
from brian_events.rhythms.starts import Start, state_from

from .circuit import CircuitProtocol, checked_ending, circuit_tables, longest_run, noisy_rhythm

_NODES_THAT_DOUBLE_IT = 150  # the longest run, since a longer ring has a longer period


@dataclass(frozen=True, eq=False)
class RingProtocol(Protocol[RingRun]):
    """Start a ring with one pulse, and run its full equations until the rhythm settles or dies.

    Parameters
    ----------
    ring
        What to simulate.
    duration
        Run for exactly this long instead. A noisy ring runs for 5 s by default.
    kick
        The pulse into the first node's synapse at t = 0, or None for no pulse.
    initial
        For each node, the neuron's variables that do not start at rest.
    waves
        Kick this many evenly spaced nodes.
    max_duration
        When to give up and report "unsettled". By default as for a circuit, and 1/150 more for each node.
    tolerance
        How close to its steady value the period must be, for every ten nodes.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.

    Examples
    --------
    >>> run = RingProtocol(Ring([Node(Synapse.inhibitory())] * 4)).run()
    >>> run.status, round(float(run.period / ms), 2)
    ('oscillating', 51.35)
    """

    ring: Ring
    duration: Quantity | None = None
    _: KW_ONLY
    kick: Pulse | None = field(default_factory=Pulse)
    initial: Sequence[Mapping[str, Any]] | None = None
    waves: int = 1
    max_duration: Quantity | None = None
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    start: Start | None = None

    def __post_init__(self) -> None:
        checks.instance("ring", self.ring, Ring, "a Ring such as Ring([node] * 4)")
        checks.instance("kick", self.kick, (Pulse, type(None)), "a Pulse(...) or None")
        checks.integer("waves", self.waves, 1, len(self.ring))
        if self.initial is not None:
            states = checks.sequence("initial", self.initial, Mapping, "[{'v': -40*mV}, {}]")
            if len(states) != len(self.ring):
                raise ValueError(
                    f"initial has {len(states)} entries; give one for each of {len(self.ring)} nodes."
                )
            object.__setattr__(self, "initial", tuple(map(dict, states)))
        self._as_circuit()
        self.trials().check()

    def _as_circuit(self, is_kicked: bool = True) -> CircuitProtocol:
        max_duration = self.max_duration
        if self.duration is None and max_duration is None:
            model = Trials(Circuit.of(self.ring), (), 1 * ms, initial=dict(enumerate(self.initial or ())))
            max_duration = longest_run(model) * (1 + len(self.ring) / _NODES_THAT_DOUBLE_IT) * ms
        return CircuitProtocol(
            self.ring,
            kicks(self.ring, self.kick if is_kicked and self.start is None else None, self.waves),
            self.duration,
            start=self.start,
            initial={str(k): values for k, values in enumerate(self.initial or ())},
            max_duration=max_duration,
            tolerance=self.tolerance,
        )

    def size(self) -> Size:
        return self._as_circuit().size()

    def _judge(self) -> Callable[[Outcome], Verdict | None]:
        tolerance, travel = to_ms(self.tolerance), [to_ms(node.synapse.delay) for node in self.ring]
        return lambda run: ring_verdict(run, tolerance, travel)

    def trials(self, pilot: bool = False, start: State | None = None) -> Trials:
        trial = self._as_circuit(start is None).trials(
            until=self._judge(),
            must_rest=True,
            traced=False if pilot else None,
            pilot=pilot,
            state=start,
            keep_state=not pilot,
        )
        if not (self.initial or start or trial.is_random):  # the rows of a sweep can share one run
            trial.key = (
                self.ring,
                self.kick,
                self.waves,
                to_ms(self.tolerance),
                pilot,
                *map(repr, (self.duration, self.max_duration)),
            )
        return trial

    def rounds(self) -> Rounds[RingRun]:
        (run,) = yield (trial := self.trials(start=(yield from state_from(self.ring, self.start))))
        if trial.is_random and not run.diverged:
            result = _with_noise(self.analyze([run]), run)
            return replace(result, state=None if result.period is None else run.state)
        run, before, notes = yield from checked_ending(self._as_circuit(), run, until=self._judge())
        result = self.analyze([run] if before is None else [before, run])
        return replace(result, state=None if result.period is None else run.state, notes=notes)

    def analyze(self, outcomes: list[Outcome]) -> RingRun:
        *before, run = outcomes
        alive = run.verdict.status == Status.OSCILLATING
        period, *delays = run.verdict.times_ms if alive else np.full(len(self.ring) + 1, np.nan)
        error = run.error_ms if alive else np.nan
        rows = [
            {"node": k, "delay_ms": delay, "phase": delay / period, "status": run.verdict.status}
            | burst_columns(run, k, alive)
            for k, delay in enumerate(delays)
        ]
        inputs = [(x.target, "input", np.zeros(1)) for x in self._as_circuit().stimuli]
        return RingRun(
            table=pd.DataFrame(rows).assign(error_ms=error),
            status=run.verdict.status,
            period=from_ms(period),
            delays=np.array(delays) * ms if alive else None,
            waves=round(sum(delays) / period) if alive else None,
            error=from_ms(error),
            **circuit_tables(self.ring, run, inputs, *before),
        )


def _with_noise(result: RingRun, run: Outcome) -> RingRun:
    rhythm, delays = noisy_rhythm(run), np.full((len(run.events_ms), 2), np.nan)
    if rhythm.cycles is not None and rhythm.period is not None:
        first, last = rhythm.cycles["time_ms"].agg(["min", "max"])
        for k, outputs in enumerate(run.events_ms):
            inputs, own = run.events_ms[k - 1], outputs[(first <= outputs) & (outputs <= last)]
            delays[k] = pd.Series(own - np.append(np.nan, inputs)[inputs.searchsorted(own)]).agg(
                ["mean", "std"]
            )
    period = np.nan if rhythm.period is None else to_ms(rhythm.period)
    columns = {
        "delay_ms": delays[:, 0],
        "phase": delays[:, 0] / period,
        "status": rhythm.status,
        "delay_sd_ms": delays[:, 1],
    }
    found = np.isfinite(delays).all()
    shared = {
        name: getattr(rhythm, name) for name in ("status", "period", "error", "jitter", "survival", "notes")
    }
    return replace(
        result,
        table=result.table.assign(**columns),
        delays=delays[:, 0] * ms if found else None,
        waves=round(delays[:, 0].sum() / period) if found else None,
        **shared,
    )


def kicks(ring: Ring, pulse: Pulse | None, waves: int = 1) -> list[Stimulus]:
    return [Stimulus(wave * len(ring) // waves, pulse=pulse) for wave in range(waves)] if pulse else []
