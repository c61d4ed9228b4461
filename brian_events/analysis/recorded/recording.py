"""Event times from anywhere: arrays, SpikeMonitors or Neo."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import EventMonitor, Quantity, second

from ...base import checks
from ...base.units import Floats
from ..events import opens_burst


def _seconds(name: str, source: Any, index: int | None = None) -> Floats:
    if isinstance(source, EventMonitor):
        size = len(source.source)
        if index is None and size > 1:
            raise ValueError(f"{name} watches {size} neurons; pick one with event_times(monitor, index=...).")
        chosen = checks.integer("index", index or 0, 0, size - 1)
        if not source.record:
            raise ValueError(f"{name} holds no times; create the SpikeMonitor with record=True.")
        times = source.event_time if "event_time" in source.record_variables else source.t
        source = times[:][source.i[:] == chosen]
    elif index is not None:
        raise TypeError("index picks a neuron of a SpikeMonitor; leave it out for other sources.")
    elif hasattr(source, "rescale"):  # Neo, and the quantities package behind it
        source = np.asarray(getattr(source, "times", source).rescale("s").magnitude, dtype=float) * second
    elif hasattr(source, "variable"):  # a monitor's .t
        source = source[:]
    times = np.asarray(checks.quantity(name, source, second.dim))
    if times.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional; make one Recording for each trial.")
    return np.sort(times.ravel())


def event_times(source: Any, index: int | None = None, gap: Quantity | None = None) -> Quantity:
    """Sorted event times from a SpikeMonitor, a Neo SpikeTrain or an array with units.

    Parameters
    ----------
    source
        A monitor that records ``event_time`` gives times refined below the step; any other, its grid times.
    index
        Which of a monitor's neurons.
    gap
        If given, only the first spike of each burst is kept, as with `Burst`.
    """
    times = _seconds("source", source, index)
    return (
        times if gap is None else times[opens_burst(times * 1e3, checks.duration_ms("gap", gap))]
    ) * second


@dataclass(frozen=True, eq=False, init=False)
class Recording:
    """The events of one trial, on one clock. Each argument takes what `event_times` takes.

    Parameters
    ----------
    inputs, outputs
        The times of the node's input and output events.
    perturbations
        The times of the second input, for an ePRC.

    Examples
    --------
    >>> inputs = np.arange(20) * 40 * ms
    >>> measure_edf(Recording(inputs, inputs + 3 * ms)).table["locking"].tolist()
    ['1:1']
    """

    inputs: Quantity
    outputs: Quantity
    perturbations: Quantity

    def __init__(self, inputs: Any, outputs: Any, perturbations: Any = ()) -> None:
        for name, source in (("inputs", inputs), ("outputs", outputs), ("perturbations", perturbations)):
            times = _seconds(name, source)
            if len(repeated := times[1:][np.diff(times) == 0]):
                raise ValueError(
                    f"{name} holds {repeated[0] * 1e3:g} ms twice. Remove repeated rows. Trials that "
                    "each start at zero need separate Recordings, or a 'trial' column."
                )
            object.__setattr__(self, name, times * second)
        if not len(self.inputs):
            raise ValueError("inputs is empty; a recording needs the times of its input events.")


def times_in_ms(recording: Recording) -> list[Floats]:
    return [np.asarray(x) * 1e3 for x in (recording.inputs, recording.outputs, recording.perturbations)]


def as_recordings(recordings: Any) -> tuple[Recording, ...]:
    listed = [recordings] if isinstance(recordings, Recording) else recordings
    if found := checks.sequence("recordings", listed, Recording, "[Recording(inputs, outputs)]"):
        return found
    raise ValueError("recordings is empty; give at least one Recording.")
