"""Tidy tables of the events and traces behind a result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.events import burst_at
from ..base.units import Floats
from ..models.circuit import burst_gaps
from ..simulation.outcome import Outcome


def event_table(rows: Iterable[tuple[Mapping[str, Any], str, Floats]]) -> pd.DataFrame:
    """A result's ``events``, from (labels, kind, times in ms)."""
    labels, kinds, times = zip(*rows, strict=True)
    counts = [len(t) for t in times]
    columns = {name: np.repeat([label[name] for label in labels], counts) for name in labels[0]}
    return pd.DataFrame(columns | {"kind": np.repeat(kinds, counts), "time_ms": np.concatenate(times)})


def trace_table(
    rows: Iterable[tuple[Mapping[str, Any], Outcome, int]], zero_ms: float = 0.0
) -> pd.DataFrame | None:
    """A result's ``traces``, from (labels, outcome, neuron); None if they were not kept."""
    parts = []
    for labels, outcome, neuron in rows:
        if (trace := outcome.trace(neuron)) is None:
            return None
        parts.append(pd.DataFrame({**labels, **trace.assign(time_ms=trace["time_ms"] - zero_ms)}))
    return pd.concat(parts, ignore_index=True)


def burst_columns(outcome: Outcome, neuron: int, valid: bool = True) -> dict[str, float]:
    """The size of the last whole burst, or NaN unless `valid`; nothing without a `Burst` detector."""
    if (gap := burst_gaps(outcome.circuit)[neuron]) is None:
        return {}
    spikes, starts = outcome.spikes_ms[neuron], outcome.events_ms[neuron]
    ended = starts if len(spikes) and spikes[-1] + gap < outcome.duration_ms else starts[:-1]
    count, duration = burst_at(spikes, ended[-1], gap) if valid and len(ended) else (np.nan, np.nan)
    return {"spikes_per_burst": float(count), "burst_duration_ms": duration}
