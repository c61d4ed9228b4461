"""Event trains as the analysis sees them. Times are in ms."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.units import Floats


class Run(Protocol):
    """A simulated run so far, as an `Outcome` has it."""

    spikes_ms: list[Floats]
    events_ms: list[Floats]
    duration_ms: float
    at_rest: bool
    drift: float
    range_change: float
    diverged: bool
    final: bool
    accuracy_ms: float
    dt_ms: float | None
    is_coarse: bool
    step_tolerance: float

    @property
    def slowest_ms(self) -> float: ...


class Verdict(NamedTuple):
    """What a trial's ``until`` can return, to tell which of its findings must be accurate.

    Attributes
    ----------
    status
        Must not depend on the step.
    times_ms
        The delays or periods that will be reported.
    remaining_ms
        How far these may still be from their steady values.
    cycle_ms
        If given, they are compared modulo this.
    details
        Anything else that the protocol wants to keep.

    Examples
    --------
    >>> def first_event(outcome):
    ...     events = outcome.events_ms[0]
    ...     return Verdict("fired", [events[0]]) if len(events) else None
    >>> trial = Trial(Node(Synapse.inhibitory()), Stimulus(times=[0] * ms), until=first_event)
    """

    status: str
    times_ms: Sequence[float] = ()
    remaining_ms: float = 0.0
    cycle_ms: float | None = None
    details: Any = None


def opens_burst(spikes: Floats, gap: float) -> np.ndarray:
    return np.diff(spikes, prepend=-np.inf) > gap


def burst_at(spikes: Floats, start: float, gap: float) -> tuple[int, float]:
    """The spike count and duration of the burst that begins at `start`."""
    later = spikes[spikes >= start]
    count = int(np.argmax(np.diff(later, append=np.inf) > gap)) + 1
    return count, float(later[count - 1] - later[0])


def wrapped(time: Floats | float, period: Floats | float) -> Floats:
    """Move a time by whole periods, until it lies within half a period of zero.

    Parameters
    ----------
    time, period
        Plain numbers or arrays, in the same unit.

    Returns
    -------
    numpy.ndarray
        From -period/2 up to, but without, period/2.

    Examples
    --------
    >>> wrapped(np.array([9.0, 11.0]), 10.0).tolist()
    [-1.0, 1.0]
    """
    return (np.asarray(time) + period / 2) % period - period / 2


def runs_of(flags: Sequence[bool] | np.ndarray) -> list[slice]:
    """Find the stretches of consecutive true flags.

    Parameters
    ----------
    flags
        A list or an array.

    Returns
    -------
    list of slice
        In order.

    Examples
    --------
    >>> [(run.start, run.stop) for run in runs_of([True, True, False, True])]
    [(0, 2), (3, 4)]
    """
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flags, dtype=int), [0]])))
    return [slice(int(a), int(b)) for a, b in zip(edges[::2], edges[1::2], strict=True)]
