"""Which events begin the cycles of a noisy rhythm, in which a neuron may have several. Times are in ms."""

from collections.abc import Sequence
from math import gcd, lcm

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..analysis.recorded.rhythm import lifetime
from ..analysis.steady.locking import LONGEST_PATTERN
from ..base.units import Floats

Indices = NDArray[np.intp]

SETTLING = 5  # cycles that are left out
FEWEST = SETTLING + 4  # cycles, from which a rhythm is read
_JUDGED_EVENTS = 30 * LONGEST_PATTERN  # the first ones, since a rhythm may break off later
_A_PATTERN = 0.2  # of the intervals' scatter; the sums of intervals that only jitter scatter at least as much
_MOSTLY = 0.75  # of those sums must be so steady; the others may hold a burst with a spike more or fewer
_AS_LONG = 0.8  # Noise can shorten a pause or a cycle to this share of the usual one.
# A lag that is held scatters by at most so many of its steps from cycle to cycle. A free one wanders further.
_HELD = 2


def _pattern(steady: Floats) -> Floats | None:
    """The usual intervals in rising order, if a few add up to a much steadier time than each one has."""
    for count in range(2, min(LONGEST_PATTERN, len(steady) // FEWEST) + 1):
        windows = sliding_window_view(np.diff(steady), count)
        usual = np.median(np.sort(windows), axis=0)
        sums = windows.sum(axis=1)
        if np.quantile(np.abs(sums - np.median(sums)), _MOSTLY) < _A_PATTERN * usual.std():
            return usual
    return None


def _a_period_apart(times: Floats, first: int, period: float) -> list[int]:
    """From the `first` on, each is the one that comes closest to a period after the last."""
    chosen = [first]
    # The last cycle may be cut short by the end of the run.
    while times[chosen[-1]] + _AS_LONG * period < times[-1]:
        due = times[chosen[-1]] + period
        later = min(int(times.searchsorted(due)), len(times) - 1)
        is_earlier_nearer = due - times[later - 1] < min(times[later] - due, period / 2)
        chosen.append(later - 1 if is_earlier_nearer else later)
    return chosen


def _own_marks(train: Floats) -> Indices:
    """Where the intervals go round a pattern, as doublets do, these are the events after its longest pause.

    They are found by their times, since counting would lose its place at a burst with one spike fewer.
    """
    steady = train[SETTLING:][:_JUDGED_EVENTS]
    if (usual := _pattern(steady)) is None:
        return np.arange(len(train))
    short = usual[usual < _AS_LONG * usual[-1]].max(initial=0)
    pauses = np.diff(train, prepend=train[0])
    after_pauses = np.flatnonzero(pauses > (short + usual[-1]) / 2)
    times = train[after_pauses]

    last_cycle = SETTLING + len(steady) - len(usual) + np.arange(len(usual))
    first = min(int(after_pauses.searchsorted(last_cycle[pauses[last_cycle].argmax()])), len(times) - 1)
    onwards = _a_period_apart(times, first, usual.sum())
    from_the_end = _a_period_apart(-times[::-1], len(times) - 1 - first, usual.sum())
    backwards = [len(times) - 1 - k for k in from_the_end]
    return after_pauses[np.union1d(backwards, onwards)]


def _ratio_kept(reference: Floats, other: Floats) -> tuple[int, int] | None:
    """The fewest cycles that each makes in a cycle of both, if the two never slip against that."""
    inside = other[(reference[0] <= other) & (other <= reference[-1])]
    places = np.interp(inside, reference, np.arange(len(reference)))
    for own in range(1, min(LONGEST_PATTERN, len(places) // FEWEST) + 1):
        alike = places[::own]
        cycles = round(np.diff(alike).mean())
        if not 0 < cycles <= LONGEST_PATTERN or gcd(cycles, own) > 1:
            continue
        lags = alike - cycles * np.arange(len(alike))
        # The pattern would look the same again after a slip of twice this size.
        has_slipped = np.ptp(lags) > 0.5 / own
        if not has_slipped and lags.std() <= _HELD * np.diff(lags).std():
            return cycles, own
    return None


def _every(count: int, marks: Indices, train: Floats) -> Indices:
    """One in so many, of those that on average follow the longest pause."""
    if count == 1:
        return marks
    pauses = np.diff(train[marks])
    after_the_longest = 1 + int(np.argmax([np.median(pauses[k::count]) for k in range(count)]))
    return marks[after_the_longest % count :: count]


def cycle_marks(trains: Sequence[Floats], reference: int, duration: float) -> list[Indices]:
    """For each neuron, its one event in each cycle of the circuit.

    That cycle is the shortest in which all neurons that keep a ratio with the `reference` come round.
    """
    marks = [_own_marks(train) for train in trains]
    starts = trains[reference][marks[reference]]
    ended = lifetime(starts, duration)
    steady = starts[starts <= (duration if ended is None else ended)][SETTLING:]
    if len(steady) < FEWEST:
        return marks
    ratios = [_ratio_kept(steady, train[own]) for train, own in zip(trains, marks, strict=True)]
    ratios[reference] = (1, 1)
    common = lcm(*(ratio[0] for ratio in ratios if ratio))
    if common > min(LONGEST_PATTERN, len(steady) // FEWEST):
        return marks
    # One that keeps no ratio may still fire once in most of the reference's own cycles.
    counts = [common // cycles * own for cycles, own in (ratio or (1, 1) for ratio in ratios)]
    return [
        _every(count, own, train) if len(own) > count else own
        for count, own, train in zip(counts, marks, trains, strict=True)
    ]
