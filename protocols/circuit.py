"""Simulate any circuit."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import (
    Burst,
    Circuit,
    CircuitRun,
    Current,
    Node,
    Ring,
    Status,
    Stimulus,
    measure_rhythm,
)
from brian_events.analysis import circuit_verdict, lifetime
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    Trials,
    burst_columns,
    checks,
    event_table,
    from_ms,
    to_ms,
    trace_table,
)
from brian_events.orbits.starts import last_stimulus

from .rhythms.starts import Start, check_start, state_from

_FIRST_LOOK, LONGEST_RUN, _NOISY_DURATION = 300.0, 30_000.0, 5000.0
_SETTLING = 5  # cycles of a noisy rhythm that are left out


def as_stimuli(stimuli: Any) -> tuple[Stimulus | Current, ...]:
    listed = [stimuli] if isinstance(stimuli, Stimulus | Current) else stimuli
    checks.instance(
        "stimuli",
        None if isinstance(listed, Quantity) else listed,
        Iterable,
        "a list such as [Stimulus('a')]",
    )
    for k, stimulus in enumerate(listed := tuple(listed)):
        checks.instance(f"stimuli[{k}]", stimulus, (Stimulus, Current), "a Stimulus or a Current")
    return listed


def _check_durations(duration: Quantity | None, max_duration: Quantity | None) -> None:
    given = [
        checks.duration_ms(n, x)
        for n, x in (("duration", duration), ("max_duration", max_duration))
        if x is not None
    ]
    if len(given) > 1:
        raise ValueError("Give duration for a run of fixed length or max_duration for a limit, not both.")


@dataclass(frozen=True, eq=False)
class CircuitProtocol(Protocol[CircuitRun]):
    """Start a circuit, and run its full equations until the rhythm settles or dies.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    stimuli
        Each a `Stimulus` or a `Current`.
    duration
        Run for exactly this long instead. A noisy circuit runs for 5 s by default.
    start
        An orbit, a predicted rhythm or a run to start on. It is nudged, so an unstable one is left.
    initial
        By name, the variables of a neuron that do not start at rest.
    max_duration
        When to give up; 30 s by default.
    tolerance
        How close to their steady values the period and the lags must be.

    Examples
    --------
    >>> synapse, cell = Synapse.inhibitory(), HodgkinHuxley()
    >>> links = [Connection("a", "b", synapse, delay=2.71 * ms)]
    >>> links += [Connection("b", "a", synapse, delay=1.3 * ms)]
    >>> run = CircuitProtocol(Circuit({"a": cell, "b": cell}, links), [Stimulus("a", synapse)]).run()
    >>> round(float(run.period / ms), 2), round(float(run.lags["b"] / ms), 2)
    (28.47, 14.94)
    """

    circuit: Circuit | Ring
    stimuli: Iterable[Stimulus | Current] = ()
    duration: Quantity | None = None
    _: KW_ONLY
    start: Start | None = None
    initial: Mapping[str, Mapping[str, Any]] | None = None
    max_duration: Quantity | None = None
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring, Node), "a Circuit or a Ring")
        object.__setattr__(self, "stimuli", as_stimuli(self.stimuli))
        _check_durations(self.duration, self.max_duration)
        checks.duration_ms("tolerance", self.tolerance)
        check_start(self.circuit, self.start)
        if (trial := self.trials()).is_timed and self.duration is None:
            raise ValueError("The model uses t or a TimedArray, so it need not settle; give duration.")
        trial.check()

    def size(self) -> Size:
        return Size(1, 0.0 if self.duration is None else to_ms(self.duration))

    def trials(self, more: Iterable[Any] = (), since: float = 0.0, **flags: Any) -> Trials:
        stimuli, tolerance = [*self.stimuli, *more], to_ms(self.tolerance)
        since = max(since, last_stimulus(list(self.stimuli)))
        first, limit = (
            since + _FIRST_LOOK,
            since + (LONGEST_RUN if self.max_duration is None else to_ms(self.max_duration)),
        )
        if self.duration is not None:
            first = limit = to_ms(self.duration)
        elif Trials(Circuit.of(self.circuit), stimuli, 1 * ms, initial=self.initial).is_random:
            first = limit = since + _NOISY_DURATION
        since = min(since, limit / 2) if self.duration is not None else since
        return Trials(
            Circuit.of(self.circuit),
            stimuli,
            first * ms,
            max_duration=limit * ms,
            initial=self.initial,
            **dict[str, Any](until=lambda run: circuit_verdict(run, tolerance, since)) | flags,
        )

    def rounds(self) -> Rounds[CircuitRun]:
        state = yield from state_from(self.circuit, self.start)
        (run,) = yield (trial := self.trials(state=state, keep_state=True))
        result = noisy_rhythm(run) if trial.is_random and not run.diverged else steady_rhythm(run)
        inputs = [
            (x.target, "input", run.stimulus_times(k) / ms)
            for k, x in enumerate(self.stimuli)
            if isinstance(x, Stimulus)
        ]
        return replace(
            result,
            state=None if result.period is None else run.state,
            **circuit_tables(run.circuit, run, inputs),
        )


def circuit_tables(
    model: Circuit | Ring, run: Outcome, stimuli: list[tuple[Any, str, np.ndarray]]
) -> dict[str, Any]:
    """Its events and traces. A ring's nodes go by their numbers, and a circuit's neurons by name."""
    labels: list[dict[str, Any]] = [
        {"node": k} if isinstance(model, Ring) else {"neuron": name}
        for k, name in enumerate(run.circuit.neurons)
    ]
    rows = [*stimuli, *((k, "output", times) for k, times in enumerate(run.events_ms))]
    return {
        "events": event_table((labels[run.circuit.index(k)], kind, times) for k, kind, times in rows),
        "traces": trace_table((label, run, k) for k, label in enumerate(labels)),
    }


def steady_rhythm(run: Outcome) -> CircuitRun:
    verdict, size = run.verdict, len(run.events_ms)
    alive = verdict.status == Status.OSCILLATING
    (period, *lags), counts = (
        (verdict.times_ms, verdict.details.counts) if alive else ([np.nan], [np.nan] * size)
    )
    rows, remaining = [], iter(lags)
    for k, (name, count) in enumerate(zip(run.circuit.neurons, counts, strict=True)):
        lag, bursts = next(remaining) if count > 0 else np.nan, burst_columns(run, k, count > 0)
        row = {"neuron": name, "lag_ms": lag, "phase": lag / period, "events_per_cycle": float(count)}
        row |= {"status": Status.SILENT if count == 0 else verdict.status} | bursts
        rows.append(
            row | ({"duty_cycle": _duty_cycle(run, k, period) if count > 0 else np.nan} if bursts else {})
        )
    error = run.error_ms if alive else np.nan
    return CircuitRun(
        table=pd.DataFrame(rows).assign(error_ms=error),
        status=verdict.status,
        period=from_ms(period),
        error=from_ms(error),
    )


def _bursts(run: Outcome, neuron: int) -> tuple[np.ndarray, np.ndarray]:
    starts, spikes = run.events_ms[neuron], run.spikes_ms[neuron]
    return starts, spikes[np.append(spikes.searchsorted(starts[1:]), len(spikes))[: len(starts)] - 1]


def _duty_cycle(run: Outcome, neuron: int, period: float) -> float:
    """The share of a cycle that lies within its bursts."""
    starts, ends = (x[:-1] for x in _bursts(run, neuron))
    return float((ends - starts)[-run.verdict.details.counts[neuron] :].sum() / period)


def noisy_rhythm(run: Outcome) -> CircuitRun:
    """Read as a recording is, for as long as the rhythm lasted."""
    names, first = list(run.circuit.neurons), run.events_ms[0]
    ended = lifetime(first, run.duration_ms)
    cells: dict[str, Any] = {}
    for k, (name, detector) in enumerate(run.circuit.detectors.items()):
        starts, ends = _bursts(run, k)
        kept = starts <= (np.inf if ended is None else ended)
        cells[name] = (
            (starts[kept] * ms, ends[kept] * ms) if isinstance(detector, Burst) else starts[kept] * ms
        )
    survival = None if ended is None else max(ended, 0) * ms
    if (first <= (np.inf if ended is None else ended)).sum() < _SETTLING + 4:
        word = Status.TOO_FEW if ended is None else Status.DIED
        table = pd.DataFrame(
            {"neuron": names, "lag_ms": np.nan, "phase": np.nan, "events_per_cycle": np.nan, "status": word}
        )
        return CircuitRun(table=table, status=word, period=None, survival=survival, cycles=pd.DataFrame())
    result = measure_rhythm(cells, skip=_SETTLING)
    notes = () if ended is None else ("The values are those of the cycles before the rhythm broke off.",)
    return replace(
        result,
        status=Status.OSCILLATING if ended is None else Status.DIED,
        survival=survival,
        notes=result.notes + notes,
    )
