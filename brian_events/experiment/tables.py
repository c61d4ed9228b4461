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
    """Build a result's ``events``.

    Parameters
    ----------
    rows
        Each holds a dict of labels, the kind of event, and the times in ms.

    Returns
    -------
    pandas.DataFrame
        A row for each event, with the labels, ``kind`` and ``time_ms``.

    Examples
    --------
    >>> event_table([({"node": 0}, "output", np.array([12.5, 52.5]))])
       node    kind  time_ms
    0     0  output     12.5
    1     0  output     52.5
    """
    labels, kinds, times = zip(*rows, strict=True)
    counts = [len(t) for t in times]
    columns = {name: np.repeat([label[name] for label in labels], counts) for name in labels[0]}
    return pd.DataFrame(columns | {"kind": np.repeat(kinds, counts), "time_ms": np.concatenate(times)})


def trace_table(
    rows: Iterable[tuple[Mapping[str, Any], Outcome, int]], zero_ms: float = 0.0
) -> pd.DataFrame | None:
    """Build a result's ``traces``.

    Parameters
    ----------
    rows
        Each holds a dict of labels, an outcome, and a neuron's position.
    zero_ms
        The time that is to become zero.

    Returns
    -------
    pandas.DataFrame or None
        A row for each sample; None if traces were not kept.

    Examples
    --------
    >>> class Trace(Protocol):
    ...     def rounds(self):
    ...         (outcome,) = yield Trial(Node(Synapse.inhibitory()), duration=1 * ms, traced=True)
    ...         return trace_table([({"node": 0}, outcome, 0)])
    >>> list(Trace().run().table.columns[:3])
    ['node', 'time_ms', 'v_mV']
    """
    parts = []
    for labels, outcome, neuron in rows:
        if (trace := outcome.trace(neuron)) is None:
            return None
        parts.append(pd.DataFrame({**labels, **trace.assign(time_ms=trace["time_ms"] - zero_ms)}))
    return pd.concat(parts, ignore_index=True)


def burst_columns(outcome: Outcome, neuron: int, valid: bool = True) -> dict[str, float]:
    """Give the size of a neuron's last whole burst, as columns for a table.

    Parameters
    ----------
    outcome
        Of a trial.
    neuron
        The neuron's position.
    valid
        False gives the same columns with NaN.

    Returns
    -------
    dict
        ``spikes_per_burst`` and ``burst_duration_ms``. It is empty without a `Burst` detector.

    Examples
    --------
    >>> import pandas as pd
    >>> class LastBurst(Protocol):
    ...     def rounds(self):
    ...         node = Node(Synapse.inhibitory(), detector=Burst(gap=40 * ms))
    ...         (outcome,) = yield Trial(node, Stimulus(times=[0, 30] * ms))
    ...         return pd.DataFrame([burst_columns(outcome, 0)])
    >>> LastBurst().run().table["spikes_per_burst"].tolist()
    [2.0]
    """
    if (gap := burst_gaps(outcome.circuit)[neuron]) is None:
        return {}
    spikes = outcome.spikes_ms[neuron]
    starts = outcome.events_ms[neuron]
    ended = starts if len(spikes) and spikes[-1] + gap < outcome.duration_ms else starts[:-1]
    count, duration = burst_at(spikes, ended[-1], gap) if valid and len(ended) else (np.nan, np.nan)
    return {"spikes_per_burst": float(count), "burst_duration_ms": duration}
