"""The rhythm of a simulated circuit. Times are in ms."""

from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, rest_of_the_way, scaled
from .locking import LONGEST_PATTERN

_FEWEST_CYCLES, _FEWEST_AT_THE_LIMIT = 12, 4  # so many let a slow drift stand out; and so many show a trend
_WINDOWS = 6  # cycles; in a shorter run the windows from which drift is told do not hold whole ones


class Pattern(NamedTuple):
    """A verdict's details. Its times are the period, and then the lags of the neurons that fire."""

    counts: list[int]  # each neuron's events in a cycle
    start: float  # of the last whole cycle, at an event of the first neuron that fires


def _counts(
    events: list[Floats], active: list[int], near: float, fewest: int
) -> tuple[float, list[int]] | None:
    """The shortest time after which every neuron's events repeat, and how many each has in it."""
    first = events[active[0]]
    for count in range(1, min(LONGEST_PATTERN, max(len(first) // _FEWEST_CYCLES, len(first) >= fewest)) + 1):
        period, counts = first[-1] - first[-1 - count], [0] * len(events)
        for k in active:
            own = events[k]
            counts[k] = n = len(own) - 1 - int(np.argmin(np.abs(own - (own[-1] - period))))
            if not 0 < 4 * n <= len(own) or own[-n] + period < first[-1] - near:
                break
            if np.abs(own[-2 * n :] - own[-3 * n : -n] - period).max() > near:
                break
        else:
            return float(period), counts
    return None


def circuit_verdict(run: Run, tolerance: float, since: float = 0.0) -> Verdict | None:
    """Judge the events after `since`. None means that a longer run is needed."""
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if run.at_rest:
        return Verdict(Status.DIED)
    events, until = [x[x.searchsorted(since) :] for x in run.events_ms], run.duration_ms
    active = [k for k, x in enumerate(events) if len(x) and x[-1] > (since + until) / 2]
    if not active:
        return Verdict(Status.DIED if until - since > 2000 else Status.UNSETTLED) if run.final else None
    tolerance = scaled(tolerance, run)
    fewest = _FEWEST_AT_THE_LIMIT if run.final else _FEWEST_CYCLES
    found = _counts(events, active, max(tolerance, (run.dt_ms or 0) / 10), fewest)
    if (
        found
        and until - events[active[0]][-1] <= found[0] + tolerance
        and (run.drift <= (LITTLE_DRIFT if run.final else NO_DRIFT) or until < _WINDOWS * found[0])
    ):
        (period, counts), first = found, events[active[0]]
        count = counts[active[0]]
        # The cycle begins after its longest pause, so that the lags do not depend on where the run ended.
        pauses = np.diff(first[-2 * count - 1 : -count]).round(2)
        starts = first[(len(first) - 2 * count + int(np.argmax(pauses))) % count : -count : count]
        cycles = min(len(starts), *(len(events[k]) // counts[k] - 2 for k in active))
        starts, series = starts[-cycles:], []
        for k in active:
            last = int(events[k].searchsorted(starts[-1] - tolerance))  # events in step have no lag
            series.append(events[k][last % counts[k] : last + 1 : counts[k]][-cycles:] - starts)
        series.insert(0, np.diff(first[(len(first) - 1) % count :: count]))
        remaining = max(rest_of_the_way(x[len(x) // 4 :]) for x in series)
        if remaining <= tolerance / (1 if run.final or run.is_coarse else 10) / (1 if run.final else 2):
            times = [series[0][-max(cycles // 8, 1) :].mean(), *(max(x[-1], 0.0) for x in series[1:])]
            return Verdict(Status.OSCILLATING, times, remaining, period, Pattern(counts, float(starts[-1])))
    if not run.final:
        return None
    if all(len(events[k]) > 3 and until - events[k][-1] > 2 * np.diff(events[k]).max() for k in active):
        return Verdict(Status.DIED)
    return Verdict(Status.IRREGULAR if not found and _wanders(events, active) else Status.UNSETTLED)


def _wanders(events: list[Floats], active: list[int]) -> bool:
    """Whether intervals go on rising and falling, or neurons keep different paces."""
    intervals = [np.diff(events[k][len(events[k]) // 2 :]) for k in active]
    if min(map(len, intervals)) < 2 * _FEWEST_CYCLES:
        return False
    apart = np.ptp([x.mean() for x in intervals]) * min(map(len, intervals)) > intervals[0].mean() / 2
    return bool(apart or any(np.abs(np.diff(x)).sum() > 3 * np.ptp(x) + 1e-3 * len(x) for x in intervals))
