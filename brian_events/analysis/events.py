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
    diverged: bool
    final: bool
    accuracy_ms: float
    dt_ms: float | None
    is_coarse: bool
    step_tolerance: float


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
    """Move a time by whole periods into [-period/2, period/2)."""
    return (np.asarray(time) + period / 2) % period - period / 2


def runs_of(flags: Sequence[bool] | np.ndarray) -> list[slice]:
    """The stretches of consecutive true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flags, dtype=int), [0]])))
    return [slice(int(a), int(b)) for a, b in zip(edges[::2], edges[1::2], strict=True)]
