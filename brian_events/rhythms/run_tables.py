"""A simulated run as the result of a circuit or of a ring. Times are in ms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.status import RHYTHMIC, Status
from ..analysis.steady.circuit import mean_period
from ..base.units import Floats, from_ms
from ..experiment import Outcome, burst_columns, event_table, trace_table
from ..models.circuit import Model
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


def events_and_traces(model: Model, runs: Sequence[Outcome], marks: Marks) -> dict[str, Any]:
    """Of runs that each go on from the one before. A ring's nodes go by number."""
    circuit = runs[-1].circuit
    labels: list[dict[str, Any]] = [
        {"node": k} if isinstance(model, Ring) else {"neuron": name} for k, name in enumerate(circuit.neurons)
    ]
    starts = np.cumsum([0.0, *(run.duration_ms for run in runs[:-1])])
    parts = list(zip(runs, starts, strict=True))
    outputs = [
        (k, "output", np.concatenate([run.events_ms[k] + start for run, start in parts]))
        for k in range(len(labels))
    ]
    traces = [trace_table(((x, run, k) for k, x in enumerate(labels)), -start) for run, start in parts]
    return {
        "events": event_table((labels[circuit.index(k)], kind, x) for k, kind, x in [*marks, *outputs]),
        "traces": None if traces[-1] is None else pd.concat(traces, ignore_index=True),
    }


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


def _duty_cycle(run: Outcome, neuron: int, period: float) -> float:
    """The share of a cycle that lies within its bursts. The last burst may not be over."""
    starts, ends = bursts_in(run, neuron)
    durations = (ends - starts)[:-1]
    return float(durations[-run.verdict.details.counts[neuron] :].sum() / period)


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


def _neuron_table(run: Outcome) -> pd.DataFrame:
    period, error = period_and_error(run)
    rows = []
    for k, (name, lag, count) in enumerate(zip(run.circuit.neurons, *lags_and_counts(run), strict=True)):
        status = _own_status(run, k)
        row = {
            "neuron": name,
            "lag_ms": lag,
            "phase": lag / period,
            "events_per_cycle": count,
            "status": status,
        }
        has_bursts = status == Status.OSCILLATING
        if bursts := burst_columns(run, k, has_bursts):
            row |= bursts | {"duty_cycle": _duty_cycle(run, k, period) if has_bursts else np.nan}
        rows.append(row)
    return pd.DataFrame(rows).assign(error_ms=error, **_own_periods(run))


def circuit_result(beginning: Beginning, ending: Settled) -> CircuitRun:
    run = ending.run
    if ending.is_noisy:
        result = noisy_rhythm(run)
    else:
        period, error = map(from_ms, period_and_error(run))
        result = CircuitRun(table=_neuron_table(run), status=run.verdict.status, period=period, error=error)
    return replace(
        result,
        state=None if result.period is None else run.state,
        notes=result.notes + ending.notes,
        **events_and_traces(run.circuit, ending.runs, input_marks(beginning, ending.runs[0])),
    )


def delays_in(run: Outcome) -> list[float]:
    """Of a ring's nodes, from a `ring_verdict`. They are NaN unless each node has one event a cycle."""
    size = len(run.events_ms)
    return list(run.verdict.times_ms[1 : 1 + size]) if run.verdict.status in RHYTHMIC else [np.nan] * size


def _node_table(run: Outcome) -> pd.DataFrame:
    period, error = period_and_error(run)
    rows = []
    for k, delay in enumerate(delays_in(run)):
        status = _own_status(run, k)
        row = {"node": k, "delay_ms": delay, "phase": delay / period, "status": status}
        rows.append(row | burst_columns(run, k, status == Status.OSCILLATING))
    lags, counts = lags_and_counts(run)
    return pd.DataFrame(rows).assign(
        error_ms=error, lag_ms=lags, events_per_cycle=counts, **_own_periods(run)
    )


def ring_result(beginning: Beginning, runs: Sequence[Outcome]) -> RingRun:
    """The last of these runs counts."""
    run = runs[-1]
    period, error = period_and_error(run)
    delays = np.array(delays_in(run))
    has_delays = np.isfinite(delays).all()
    return RingRun(
        table=_node_table(run),
        status=run.verdict.status,
        period=from_ms(period),
        delays=delays * ms if has_delays else None,
        waves=round(delays.sum() / period) if has_delays else None,
        error=from_ms(error),
        state=None if np.isnan(period) else run.state,
        **events_and_traces(beginning.model, runs, input_marks(beginning, runs[0])),
    )


def with_ending(result: RingRun, ending: Settled) -> RingRun:
    """Add what the check of a run's ending found."""
    if ending.is_noisy:
        return noisy_ring(result, ending.run)
    return replace(result, notes=(*result.notes, *ending.notes)) if ending.notes else result
