"""Event times from anywhere: arrays, SpikeMonitors or Neo."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import EventMonitor, Quantity, StateMonitor, second

from ...base import checks
from ...base.units import Floats
from ..events import opens_burst

_STRAY_SHARE = 1 / 3  # A group with at most this share of a usual burst's spikes can be a stray one.
_MOST_STRAY_SPIKES = 2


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
    elif (
        (hasattr(source, "sampling_period") and not hasattr(source, "waveforms"))
        or isinstance(source, StateMonitor)
        or type(source).__name__ == "IrregularlySampledSignal"
    ):
        raise TypeError(
            f"{name} is a sampled signal, not event times; find its events with detect_events first."
        )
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

    Returns
    -------
    Quantity
        The times, in rising order.

    Examples
    --------
    >>> event_times([0, 2, 4, 50, 52] * ms, gap=10 * ms)
    array([ 0., 50.]) * msecond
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
        The times of the second input, for an ePRC. For a PRC they are the pulses, and `inputs` may be empty.
    notes
        What a reader left out or chose. They are passed on to results.
    trace
        For `plot_detection`: ``time_ms`` and the signal in which the outputs were detected, thinned out.

    Examples
    --------
    >>> inputs = np.arange(20) * 40 * ms
    >>> measure_edf(Recording(inputs, inputs + 3 * ms)).table["locking"].tolist()
    ['1:1']
    """

    inputs: Quantity
    outputs: Quantity
    perturbations: Quantity
    notes: tuple[str, ...]
    trace: pd.DataFrame | None

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        perturbations: Any = (),
        *,
        notes: Iterable[str] = (),
        trace: pd.DataFrame | None = None,
    ) -> None:
        object.__setattr__(self, "notes", tuple(notes))
        object.__setattr__(self, "trace", trace)
        for name, source in (("inputs", inputs), ("outputs", outputs), ("perturbations", perturbations)):
            times = _seconds(name, source)
            if len(repeated := times[1:][np.diff(times) == 0]):
                raise ValueError(
                    f"{name} holds {repeated[0] * 1e3:g} ms twice. Remove repeated rows. Trials that "
                    "each start at zero need separate Recordings, or a 'trial' column."
                )
            object.__setattr__(self, name, times * second)
        if not len(self.inputs) and not len(self.perturbations):
            raise ValueError("inputs is empty; a recording needs the times of its input events.")


def times_in_ms(recording: Recording) -> list[Floats]:
    return [np.asarray(x) * 1e3 for x in (recording.inputs, recording.outputs, recording.perturbations)]


def as_recordings(recordings: Any) -> tuple[Recording, ...]:
    listed = [recordings] if isinstance(recordings, Recording) else recordings
    if found := checks.sequence("recordings", listed, Recording, "[Recording(inputs, outputs)]"):
        return found
    raise ValueError("recordings is empty; give at least one Recording.")


class Bursts(NamedTuple):
    starts: Floats  # ms
    ends: Floats | None
    strays: int = 0  # groups of spikes that were too small for a burst


def bursts_of(name: str, source: Any, gap: Quantity | None, min_spikes: int | None) -> Bursts:
    if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[0]):
        starts, ends = (1e3 * _seconds(name, x) for x in source)
        if len(starts) != len(ends) or (ends < starts).any():
            raise ValueError(f"{name} must have as many ends as starts, each after its own start.")
        return Bursts(starts, ends)
    spikes = 1e3 * _seconds(name, source)
    if gap is None:
        return Bursts(spikes, None)
    firsts = np.flatnonzero(opens_burst(spikes, checks.duration_ms("gap", gap)))
    sizes = np.diff(firsts, append=len(spikes))
    if min_spikes is None:
        usual = np.median(np.repeat(sizes, sizes)) if len(spikes) else 0  # of the burst of a typical spike
        min_spikes = min(int(_STRAY_SHARE * usual), _MOST_STRAY_SPIKES) + 1
    kept = sizes >= min_spikes
    return Bursts(spikes[firsts[kept]], spikes[(firsts + sizes - 1)[kept]], int((~kept).sum()))
