"""A simulated run as the result of a circuit or of a ring. Times are in ms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.status import RHYTHMIC, Status
from ..analysis.steady.circuit import mean_period
from ..base.deferred import changed, deferred
from ..base.units import Floats, from_ms, in_seconds
from ..experiment import Outcome, event_table, trace_table
from ..models.circuit import Model, burst_gaps
from ..models.node import Ring
from ..models.stimuli import Stimulus
from ..results.circuits import CircuitRun
from ..results.runs import RingRun
from .beginning import Beginning
from .noisy_runs import bursts_in, noisy_rhythm, noisy_ring
from .settling import Settled

Marks = list[tuple[Any, str, Floats]]  # for each: a neuron, the kind of event, and the times
_WITHOUT_A_PERIOD = (Status.DRIFTING, Status.QUASI_PERIODIC, Status.IRREGULAR)


def input_marks(beginning: Beginning, run: Outcome) -> Marks:
    """For a run whose first stimuli are those of this beginning."""
    trains = [(k, x) for k, x in enumerate(beginning.stimuli) if isinstance(x, Stimulus)]
    return [(x.target, "input", run.stimulus_times(k) / ms) for k, x in trains]


def _labels(model: Model, run: Outcome) -> list[dict[str, Any]]:
    """A ring's nodes go by number."""
    if isinstance(model, Ring):
        return [{"node": k} for k in range(len(model))]
    return [{"neuron": name} for name in run.circuit.neurons]


def _with_starts(runs: Sequence[Outcome]) -> list[tuple[Outcome, float]]:
    """Of runs that each go on from the one before."""
    starts = np.cumsum([0.0, *(run.duration_ms for run in runs[:-1])])
    return list(zip(runs, starts, strict=True))


def _events(model: Model, runs: Sequence[Outcome], marks: Marks) -> pd.DataFrame:
    labels = _labels(model, runs[-1])
    outputs = [
        (k, "output", np.concatenate([run.events_ms[k] + start for run, start in _with_starts(runs)]))
        for k in range(len(labels))
    ]
    position = runs[-1].circuit.index
    return event_table((labels[position(neuron)], kind, times) for neuron, kind, times in [*marks, *outputs])


def _traces(model: Model, runs: Sequence[Outcome]) -> pd.DataFrame | None:
    labels = _labels(model, runs[-1])
    traces = [
        trace_table(((label, run, k) for k, label in enumerate(labels)), -start)
        for run, start in _with_starts(runs)
    ]
    return None if traces[-1] is None else pd.concat(traces, ignore_index=True)


def events_and_traces(model: Model, runs: Sequence[Outcome], marks: Marks) -> dict[str, Any]:
    """Of runs that each go on from the one before."""
    return {"events": _events(model, runs, marks), "traces": _traces(model, runs)}


def _own_events(model: Model, beginning: Beginning, runs: Sequence[Outcome]) -> pd.DataFrame:
    return _events(model, runs, input_marks(beginning, runs[0]))


def period_and_error(run: Outcome) -> tuple[float, float]:
    """NaN without a rhythm."""
    return (run.verdict.times_ms[0], run.error_ms) if run.verdict.status in RHYTHMIC else (np.nan, np.nan)


def lags_and_counts(run: Outcome) -> tuple[list[float], list[float]]:
    """For each neuron. All are NaN without a rhythm, and so is a silent neuron's lag."""
    if run.verdict.status not in RHYTHMIC:
        return [np.nan] * len(run.events_ms), [np.nan] * len(run.events_ms)
    counts = run.verdict.details.counts
    lags = iter(run.verdict.details.lags)
    return [next(lags) if count else np.nan for count in counts], [float(count) for count in counts]


def _bursts_of_a_cycle(run: Outcome, neuron: int) -> tuple[Floats, Floats]:
    """Their spike counts and durations. The run's last burst is left out, since it may not be over."""
    count = run.verdict.details.counts[neuron]
    starts, ends = (times[-count - 1 : -1] for times in bursts_in(run, neuron))
    spikes = run.spikes_ms[neuron]
    return spikes.searchsorted(ends) - spikes.searchsorted(starts) + 1.0, ends - starts


def _own_status(run: Outcome, neuron: int) -> str:
    verdict = run.verdict
    if verdict.status not in RHYTHMIC:
        return verdict.status
    if not verdict.details.counts[neuron]:
        return Status.SILENT
    return Status.TONIC if neuron in verdict.details.tonic else verdict.status


def _own_periods(run: Outcome) -> dict[str, list[float]]:
    """A column for a run in which the neurons have no period in common."""
    if run.verdict.status not in _WITHOUT_A_PERIOD:
        return {}
    still_fire = [x if len(x) and x[-1] > run.duration_ms / 2 else x[:0] for x in run.events_ms]
    return {"mean_period_ms": list(map(mean_period, still_fire))}


def _burst_columns(run: Outcome, statuses: Sequence[str]) -> dict[str, list[float]]:
    """The means over a cycle's bursts. It is empty unless some neuron has a `Burst` detector."""
    gaps = burst_gaps(run.circuit)
    if not any(gaps):
        return {}
    means = [
        np.mean(_bursts_of_a_cycle(run, k), axis=1) if gap and status == Status.OSCILLATING else (np.nan,) * 2
        for k, (gap, status) in enumerate(zip(gaps, statuses, strict=True))
    ]
    counts, durations = np.transpose(means).tolist()
    return {"spikes_per_burst": counts, "burst_duration_ms": durations}


def _neuron_columns(run: Outcome) -> dict[str, Any]:
    period, error = period_and_error(run)
    lags, counts = lags_and_counts(run)
    statuses = [_own_status(run, k) for k in range(len(lags))]
    columns = {
        "neuron": list(run.circuit.neurons),
        "lag_ms": lags,
        "phase": [lag / period for lag in lags],
        "events_per_cycle": counts,
        "status": statuses,
    }
    if bursts := _burst_columns(run, statuses):
        bursts["duty_cycle"] = (np.multiply(bursts["burst_duration_ms"], counts) / period).tolist()
    return columns | bursts | {"error_ms": error} | _own_periods(run)


def circuit_result(beginning: Beginning, ending: Settled) -> CircuitRun:
    run = ending.run
    if ending.is_noisy:
        result = noisy_rhythm(run)
    else:
        period, error = period_and_error(run)
        result = CircuitRun(
            table=deferred(pd.DataFrame, _neuron_columns(run)),
            status=run.verdict.status,
            period=from_ms(period),
            error=from_ms(error),
        )
    return changed(
        result,
        state=None if result.period is None else run.state,
        notes=result.notes + ending.notes,
        events=deferred(_own_events, run.circuit, beginning, ending.runs),
        traces=deferred(_traces, run.circuit, ending.runs),
    )


def delays_in(run: Outcome) -> list[float]:
    """Of a ring's nodes, from a `ring_verdict`. They are NaN unless each node has one event a cycle."""
    size = len(run.events_ms)
    return list(run.verdict.times_ms[1 : 1 + size]) if run.verdict.status in RHYTHMIC else [np.nan] * size


def _node_columns(run: Outcome) -> dict[str, Any]:
    period, error = period_and_error(run)
    delays = delays_in(run)
    lags, counts = lags_and_counts(run)
    statuses = [_own_status(run, k) for k in range(len(delays))]
    return {
        "node": list(range(len(delays))),
        "delay_ms": delays,
        "phase": [delay / period for delay in delays],
        "status": statuses,
        **_burst_columns(run, statuses),
        "error_ms": error,
        "lag_ms": lags,
        "events_per_cycle": counts,
        **_own_periods(run),
    }


def ring_result(beginning: Beginning, runs: Sequence[Outcome]) -> RingRun:
    """The last of these runs counts."""
    run = runs[-1]
    period, error = period_and_error(run)
    delays = delays_in(run)
    has_delays = math.isfinite(sum(delays))
    return RingRun(
        table=deferred(pd.DataFrame, _node_columns(run)),
        status=run.verdict.status,
        period=from_ms(period),
        delays=in_seconds(delays) if has_delays else None,
        waves=round(sum(delays) / period) if has_delays else None,
        error=from_ms(error),
        state=None if math.isnan(period) else run.state,
        events=deferred(_own_events, beginning.model, beginning, runs),
        traces=deferred(_traces, beginning.model, runs),
    )


def with_ending(result: RingRun, ending: Settled) -> RingRun:
    """Add what the check of a run's ending found."""
    if ending.is_noisy:
        return noisy_ring(result, ending.run)
    return changed(result, notes=(*result.notes, *ending.notes)) if ending.notes else result
