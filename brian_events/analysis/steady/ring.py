"""The rhythm of a simulated ring. Times are in ms."""

from collections.abc import Sequence

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, scaled

_ENOUGH_CYCLES, _ENOUGH_TIME = 24, 2000.0  # either lets a slow drift stand out from the steps' jitter


def _delays(
    events: list[Floats], travel: Sequence[float], cycles: int, period: float, jitter: float
) -> Floats | None:
    """(node, [mean over the last cycles, over as many before]); None unless every node keeps the period."""
    delays = []
    for inputs, outputs, least in zip([events[-1], *events[:-1]], events, travel, strict=True):
        recent = outputs[-2 * cycles :]
        if len(outputs) < 2 * cycles or np.abs(np.diff(outputs[-cycles - 1 :]) - period).max() > jitter:
            return None
        causes = (inputs + least).searchsorted(recent) - 1
        if causes[0] < 0:
            return None
        delays.append((recent - inputs[causes]).reshape(2, cycles).mean(axis=1)[::-1])
    return np.array(delays)


def ring_verdict(run: Run, tolerance: float, travel: Sequence[float], since: float = 0.0) -> Verdict | None:
    """Its times are the period and then each node's delay. None means that a longer run is needed.

    `travel` holds the conduction delay of each node's synapse. Events before `since` do not count.
    """
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if run.at_rest:
        return Verdict(Status.DIED)
    events, until = [x[x.searchsorted(since) :] - since for x in run.events_ms], run.duration_ms - since
    intervals = np.diff(events[0])
    last = max((times[-1] for times in events if len(times)), default=0.0)
    if len(intervals) < 3:
        return (
            None
            if not run.final
            else Verdict(Status.DIED if last < until / 2 - 1000 - max(travel) else Status.UNSETTLED)
        )
    if until - events[0][-1] > 2 * intervals[-3:].max():
        return (
            None
            if not run.final
            else Verdict(Status.DIED if last < until - intervals.max() else Status.IRREGULAR)
        )

    quarter = max(len(intervals) // 4, 1)
    oldest, older, period = intervals[-3 * quarter :].reshape(3, quarter).mean(axis=1)
    tolerance = scaled(tolerance, run) * max(1, len(events) / 10)  # a period's error adds up over the hops
    change, jitter = abs(period - older), max((run.dt_ms or 0) / 2, 10 * tolerance)
    if run.final:
        settled = change <= tolerance and change <= max(abs(older - oldest) / 2, tolerance / 10)
        settled &= run.drift <= LITTLE_DRIFT or len(intervals) < 6  # a window must hold a whole cycle
    else:
        long_enough = len(intervals) >= _ENOUGH_CYCLES or (len(intervals) >= 6 and until > _ENOUGH_TIME)
        settled = long_enough and change <= tolerance / 50 and run.drift <= NO_DRIFT
    delays = _delays(events, travel, quarter, period, jitter) if settled else None
    if delays is not None:
        remaining = max(change, float(np.ptp(delays, axis=1).max()))
        if run.final or remaining <= tolerance / 10:
            return Verdict(Status.OSCILLATING, (period, *delays[:, 0]), remaining)
    if not run.final:
        return None
    steps = np.diff(intervals[-2 * quarter :])
    wanders = len(intervals) >= _ENOUGH_CYCLES and (settled or min(steps.max(), -steps.min()) > 2 * jitter)
    return Verdict(Status.IRREGULAR if wanders else Status.UNSETTLED)
