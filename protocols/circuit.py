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
from brian_events.analysis import circuit_verdict, lifetime, mean_period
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
from brian_events.orbits.search.starts import last_stimulus
from brian_events.rhythms.settling import Settled, going_on, settled
from brian_events.rhythms.starts import Start, check_start, state_from

# Each is a multiple of the model's slowest time constant. A fast model gets more, since that is cheap.
_FIRST_LOOK, _LONGEST, _NOISY = 30, 1000, 100
_LATEST_FIRST_LOOK, _LONGEST_AT_LEAST, _NOISY_AT_LEAST = 300.0, 30_000.0, 5000.0  # ms
_SETTLING = 5  # cycles of a noisy rhythm that are left out
_FEWEST = _SETTLING + 4  # events, from which a noisy rhythm is read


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

    A run that ends on an unstable rest, or in an unstable symmetry of its start, is nudged and goes on.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    stimuli
        Each a `Stimulus` or a `Current`.
    duration
        Run for exactly this long instead. A noisy circuit runs for 100 times its slowest time constant, and
        at least 5 s.
    start
        An orbit, a predicted rhythm or a run to start on. It is nudged, so an unstable one is left.
    initial
        By name, the variables of a neuron that do not start at rest.
    max_duration
        When to give up. By default after 1,000 times the slowest time constant or delay, and at least 30 s.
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
        circuit, stimuli, tolerance = Circuit.of(self.circuit), [*self.stimuli, *more], to_ms(self.tolerance)
        model = Trials(circuit, stimuli, 1 * ms, initial=self.initial)
        since = max(since, last_stimulus(list(self.stimuli)))
        first = since + min(_FIRST_LOOK * model.slowest_ms, _LATEST_FIRST_LOOK)
        limit = since + (longest_run(model) if self.max_duration is None else to_ms(self.max_duration))
        if self.duration is not None:
            first = limit = to_ms(self.duration)
            since = min(since, limit / 2)
        elif model.is_random:
            first = limit = since + max(_NOISY * model.slowest_ms, _NOISY_AT_LEAST)
        travel = model.travel_ms
        return Trials(
            circuit,
            stimuli,
            first * ms,
            max_duration=limit * ms,
            initial=self.initial,
            **dict[str, Any](until=lambda run: circuit_verdict(run, tolerance, since, travel)) | flags,
        )

    def rounds(self) -> Rounds[CircuitRun]:
        state = yield from state_from(self.circuit, self.start)
        (run,) = yield (trial := self.trials(state=state, keep_state=True))
        if trial.is_random and not run.diverged:
            ending, result = Settled(run), noisy_rhythm(run)
        else:
            ending = yield from checked_ending(self, run)
            result = steady_rhythm(ending.run)
        inputs = [
            (x.target, "input", run.stimulus_times(k) / ms)
            for k, x in enumerate(self.stimuli)
            if isinstance(x, Stimulus)
        ]
        return replace(
            result,
            state=None if result.period is None else ending.run.state,
            notes=result.notes + ending.notes,
            **circuit_tables(run.circuit, ending.run, inputs, ending.before),
        )


def longest_run(model: Trials) -> float:
    return max(_LONGEST * model.slowest_ms, _LONGEST_AT_LEAST)


def checked_ending(protocol: CircuitProtocol, run: Outcome, **flags: Any) -> Rounds[Settled]:
    """For a run of this protocol that has kept its state. `flags` are for the trial that goes on."""
    if protocol.trials().is_timed or last_stimulus(list(protocol.stimuli)) > run.duration_ms:
        return Settled(run)  # what drives it would not go on as it was
    stimuli = going_on(tuple(protocol.stimuli))
    onward = CircuitProtocol(
        protocol.circuit, stimuli, max_duration=protocol.max_duration, tolerance=protocol.tolerance
    )
    may_go_on = protocol.duration is None
    if not may_go_on:
        flags["traced"] = False
    return (
        yield from settled(
            run, stimuli, lambda state: onward.trials(state=state, keep_state=True, **flags), may_go_on
        )
    )


def circuit_tables(
    model: Circuit | Ring,
    run: Outcome,
    stimuli: list[tuple[Any, str, np.ndarray]],
    before: Outcome | None = None,
) -> dict[str, Any]:
    """Its events and traces, after those of a run that it went on from. A ring's nodes go by number."""
    labels: list[dict[str, Any]] = [
        {"node": k} if isinstance(model, Ring) else {"neuron": name}
        for k, name in enumerate(run.circuit.neurons)
    ]
    parts = [(run, 0.0)] if before is None else [(before, 0.0), (run, before.duration_ms)]
    outputs = [
        (k, "output", np.concatenate([x.events_ms[k] + at for x, at in parts])) for k in range(len(labels))
    ]
    traces = [trace_table(((label, x, k) for k, label in enumerate(labels)), -at) for x, at in parts]
    return {
        "events": event_table((labels[run.circuit.index(k)], kind, x) for k, kind, x in [*stimuli, *outputs]),
        "traces": None if traces[-1] is None else pd.concat(traces, ignore_index=True),
    }


def steady_rhythm(run: Outcome) -> CircuitRun:
    verdict, size = run.verdict, len(run.events_ms)
    alive = verdict.status in (Status.OSCILLATING, Status.TONIC)
    period, *lags = verdict.times_ms if alive else [np.nan]
    counts, tonic = (verdict.details.counts, verdict.details.tonic) if alive else ([np.nan] * size, ())
    rows, remaining = [], iter(lags)
    for k, (name, count) in enumerate(zip(run.circuit.neurons, counts, strict=True)):
        lag, has_bursts = next(remaining) if count > 0 else np.nan, count > 0 and k not in tonic
        row = {"neuron": name, "lag_ms": lag, "phase": lag / period, "events_per_cycle": float(count)}
        row["status"] = Status.SILENT if count == 0 else Status.TONIC if k in tonic else verdict.status
        if bursts := burst_columns(run, k, has_bursts):
            row |= bursts | {"duty_cycle": _duty_cycle(run, k, period) if has_bursts else np.nan}
        rows.append(row)
    error = run.error_ms if alive else np.nan
    table = pd.DataFrame(rows).assign(error_ms=error)
    if verdict.status in (Status.DRIFTING, Status.QUASI_PERIODIC, Status.IRREGULAR):
        late = [x if len(x) and x[-1] > run.duration_ms / 2 else x[:0] for x in run.events_ms]
        table["mean_period_ms"] = list(map(mean_period, late))
    return CircuitRun(table=table, status=verdict.status, period=from_ms(period), error=from_ms(error))


def _bursts(run: Outcome, neuron: int) -> tuple[np.ndarray, np.ndarray]:
    starts, spikes = run.events_ms[neuron], run.spikes_ms[neuron]
    return starts, spikes[np.append(spikes.searchsorted(starts[1:]), len(spikes))[: len(starts)] - 1]


def _duty_cycle(run: Outcome, neuron: int, period: float) -> float:
    """The share of a cycle that lies within its bursts."""
    starts, ends = (x[:-1] for x in _bursts(run, neuron))
    return float((ends - starts)[-run.verdict.details.counts[neuron] :].sum() / period)


def _trains_of(run: Outcome) -> tuple[list[np.ndarray], list[int]]:
    """Each neuron's events, or its spikes if it is tonic; and which are."""
    trains, tonic, halfway = list(run.events_ms), [], run.duration_ms / 2
    for k, spikes in enumerate(run.spikes_ms):
        if (spikes > halfway).any() and not (trains[k] > halfway).any():
            trains[k] = spikes
            tonic.append(k)
    return trains, tonic


def _reference(trains: list[np.ndarray], duration: float) -> int:
    """The first neuron that keeps firing, or else the first that fired for a while."""
    fired = [k for k, x in enumerate(trains) if len(x) >= _FEWEST]
    lasting = [k for k in fired if trains[k][-1] > duration / 2]
    return (lasting or fired or [0])[0]


def _as_recorded(run: Outcome, neuron: int, tonic_spikes: np.ndarray | None, until: float) -> Any:
    """A neuron's events as `measure_rhythm` takes them. One that never pauses counts by its spikes."""
    if tonic_spikes is not None:
        return tonic_spikes[tonic_spikes <= until] * ms
    starts, ends = _bursts(run, neuron)
    kept = starts <= until
    if isinstance(list(run.circuit.detectors.values())[neuron], Burst):
        return starts[kept] * ms, ends[kept] * ms
    return starts[kept] * ms


def _fate(trains: list[np.ndarray], ended: float | None, duration: float) -> Status:
    if ended is None:
        return Status.OSCILLATING
    resumes = any(lifetime(train[train > ended], duration) is None for train in trains)
    return Status.INTERMITTENT if resumes else Status.DIED


def noisy_rhythm(run: Outcome) -> CircuitRun:
    """Read as a recording is, for as long as the rhythm lasted."""
    names, (trains, tonic) = list(run.circuit.neurons), _trains_of(run)
    reference = _reference(trains, run.duration_ms)
    ended = lifetime(trains[reference], run.duration_ms)
    until, survival = (np.inf, None) if ended is None else (ended, max(ended, 0) * ms)
    status = _fate(trains, ended, run.duration_ms)
    if (trains[reference] <= until).sum() < _FEWEST:
        word = Status.TOO_FEW if ended is None else status
        table = pd.DataFrame(
            {"neuron": names, "lag_ms": np.nan, "phase": np.nan, "events_per_cycle": np.nan, "status": word}
        )
        return CircuitRun(table=table, status=word, period=None, survival=survival, cycles=pd.DataFrame())

    reference_first = sorted(range(len(names)), key=lambda k: k != reference)
    cells = {
        names[k]: _as_recorded(run, k, trains[k] if k in tonic else None, until) for k in reference_first
    }
    result = measure_rhythm(cells, skip=_SETTLING, clean=False)  # A simulation misses no event.
    table = result.table.set_index("neuron").loc[names].reset_index()
    table.loc[tonic, "status"] = Status.TONIC
    notes = () if ended is None else ("The values are those of the cycles before the rhythm broke off.",)
    return replace(
        result,
        table=table,
        status=Status.TONIC if ended is None and reference in tonic else status,
        survival=survival,
        notes=result.notes + notes,
    )
