"""Tidy tables of the events and traces behind a result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from brian_events import Node
from brian_events._units import Floats, column_name, column_scale
from brian_events.analysis._events import Observed, burst_at, opens_burst
from brian_events.simulation._circuit import Outcome

from ._chain import burst_gap


def event_table(rows: Iterable[tuple[Mapping[str, Any], str, Floats]]) -> pd.DataFrame:
    """From (labels, kind, times)."""
    labels, kinds, times = zip(*rows, strict=True)
    counts = [len(t) for t in times]
    columns = {name: np.repeat([label[name] for label in labels], counts) for name in labels[0]}
    return pd.DataFrame(columns | {"kind": np.repeat(kinds, counts), "time_ms": np.concatenate(times)})


def trace_table(
    rows: Iterable[tuple[Mapping[str, Any], Node, Outcome, int]], zero: float = 0.0
) -> pd.DataFrame:
    """From (labels, node, outcome, cell). Times count from `zero`."""
    parts = []
    for labels, node, outcome, cell in rows:
        assert outcome.samples is not None
        (v, current), unit = outcome.samples[:, cell].T, node.neuron._current_dim()
        columns = {"time_ms": np.arange(len(v)) * outcome.step - zero, "v_mV": v * 1e3}
        parts.append(
            pd.DataFrame({**labels, **columns, column_name("I_syn", unit): current / column_scale(unit)})
        )
    return pd.concat(parts, ignore_index=True)


def burst_columns(node: Node, run: Observed, cell: int, valid: bool) -> dict[str, float]:
    """The last burst that has ended; nothing for a node that detects single spikes."""
    if (gap := burst_gap(node)) is None:
        return {}
    spikes = run.spikes[cell]
    starts = spikes[opens_burst(spikes, gap)]
    ended = starts if len(spikes) and spikes[-1] + gap < run.until else starts[:-1]
    count, duration = burst_at(spikes, ended[-1], gap) if valid and len(ended) else (np.nan, np.nan)
    return {"spikes_per_burst": float(count), "burst_duration_ms": duration}
