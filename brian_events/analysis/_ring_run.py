"""The rhythm of a simulated ring. Times are in ms."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity

from .._units import Floats
from ._events import Observed
from ._locking import DIVERGED, UNSETTLED
from ._result import TracedResult, ms_or_nan

OSCILLATING, DIED, IRREGULAR = "oscillating", "died", "irregular"
_ENOUGH_CYCLES, _ENOUGH_TIME = 24, 2000.0  # either lets a slow drift stand out from the grid's jitter


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RingRun(TracedResult):
    """A simulated ring.

    Attributes
    ----------
    status
        "oscillating", "died", "irregular", "unsettled" or "diverged".
    period
        None unless the ring is oscillating.
    delays
        From each node's input event to its own; None unless oscillating.
    waves
        The number of events that travel round the ring at once; None unless oscillating.
    table
        ``node``, ``delay_ms``, ``phase`` and ``status``.
    """

    status: str
    period: Quantity | None
    delays: Quantity | None
    waves: int | None

    def _summary(self) -> dict[str, Any]:
        return {"period_ms": ms_or_nan(self.period), "status": self.status}


class RingVerdict(NamedTuple):
    status: str
    period: float = float("nan")
    delays: Floats | None = None


def _delays(events: list[Floats], cycles: int, period: float, jitter: float) -> Floats | None:
    """None unless every node keeps the period."""
    delays = []
    for inputs, outputs in zip([events[-1], *events[:-1]], events, strict=True):
        recent = outputs[-cycles - 1 :]
        if len(recent) <= cycles or np.abs(np.diff(recent) - period).max() > jitter:
            return None
        causes = inputs.searchsorted(recent[1:]) - 1
        if causes[0] < 0:
            return None
        delays.append(np.mean(recent[1:] - inputs[causes]))
    return np.array(delays)


def judge_ring(
    events: list[Floats], run: Observed, tolerance: float, step: float, kick_end: float
) -> RingVerdict | None:
    """None means that a longer run is needed."""
    if run.diverged:
        return RingVerdict(DIVERGED)
    if run.is_still(kick_end):
        return RingVerdict(DIED)
    intervals = np.diff(events[0])
    last = max((times[-1] for times in events if len(times)), default=0.0)
    if len(intervals) < 3:
        return None if not run.final else RingVerdict(DIED if last < run.until / 2 - 1000 else UNSETTLED)
    if run.until - events[0][-1] > 2 * intervals[-3:].max():
        return (
            None if not run.final else RingVerdict(DIED if last < run.until - intervals.max() else IRREGULAR)
        )

    quarter = max(len(intervals) // 4, 1)
    oldest, older, period = intervals[-3 * quarter :].reshape(3, quarter).mean(axis=1)
    tolerance *= max(1, len(events) / 10)  # the error of a period adds up over the hops
    change = abs(period - older)
    if run.final:
        settled = change <= tolerance and change <= max(abs(older - oldest) / 2, tolerance / 10)
    else:
        long_enough = len(intervals) >= _ENOUGH_CYCLES or (len(intervals) >= 6 and run.until > _ENOUGH_TIME)
        settled = long_enough and change <= tolerance / 50
    delays = _delays(events, quarter, period, max(step / 2, 10 * tolerance)) if settled else None
    if delays is not None:
        return RingVerdict(OSCILLATING, period, delays)
    if not run.final:
        return None
    steps = np.diff(intervals[-2 * quarter :])
    wanders = len(intervals) >= _ENOUGH_CYCLES and (settled or min(steps.max(), -steps.min()) > step)
    return RingVerdict(IRREGULAR if wanders else UNSETTLED)
