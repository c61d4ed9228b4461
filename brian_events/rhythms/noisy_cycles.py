"""Which events mark the cycles of a noisy rhythm, in which a neuron may have several. Times are in ms.

As the noise fades, the cycles and the lags become those that a run without noise has.
"""

from collections.abc import Sequence
from math import lcm

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..analysis.recorded.rhythm import lifetime
from ..analysis.statistics import robust_sd
from ..analysis.steady.locking import LONGEST_PATTERN
from ..base.units import Floats, Indices

SETTLING = 5  # cycles that are left out
FEWEST = SETTLING + 4  # cycles, from which a rhythm is read
_JUDGED_EVENTS = 30 * LONGEST_PATTERN  # the first ones, since a rhythm may break off later
_A_PATTERN = 0.2  # of the intervals' scatter; the sums of intervals that only jitter scatter at least as much
_MOSTLY = 0.75  # of those sums must be so steady; the others may hold a burst with a spike more or fewer
_A_PAUSE = 2  # times the next shorter interval, so that noise does not turn the one into the other
# A lag that is held scatters by at most so many of its steps from cycle to cycle. A free one wanders further.
_HELD = 2
_HALF_A_SLIP = 0.5  # A lag that ranges further may have slipped.
_NO_SLIP = 0.1  # Two free neurons seldom stay so close to a ratio, and a lag that still settles does.
_WITHIN_THE_NOISE = 3  # standard deviations


def _judged(train: Floats) -> Floats:
    """Late enough to have settled, if the train is long enough for that."""
    first = train[:_JUDGED_EVENTS]
    return first[max(len(first) // 3, SETTLING) :]


def _counts_to_try(train: Floats) -> range:
    return range(1, min(LONGEST_PATTERN, (len(train) - SETTLING) // FEWEST) + 1)


def _onsets(train: Floats) -> Indices:
    """Of its bursts, if those come regularly; or else all its events.

    They are told by their pauses, since counting would lose its place at a burst with one spike fewer.
    """
    intervals = np.diff(_judged(train))
    for count in _counts_to_try(train)[1:]:
        windows = sliding_window_view(intervals, count)
        usual = np.median(np.sort(windows), axis=0)
        sums = windows.sum(axis=1)
        is_regular = np.quantile(np.abs(sums - np.median(sums)), _MOSTLY) < _A_PATTERN * usual.std()
        gaps = np.flatnonzero(usual[1:] > _A_PAUSE * usual[:-1])
        if is_regular and len(gaps):
            shortest_pause = np.sqrt(usual[gaps[-1]] * usual[gaps[-1] + 1])
            return np.flatnonzero(np.diff(train, prepend=train[0]) > shortest_pause)
    return np.arange(len(train))


def _count_in_a_pattern(train: Floats) -> int:
    """The fewest intervals whose sum is about as steady as that of any other count."""
    steady = _judged(train)
    scatters = np.array([np.std(steady[count:] - steady[:-count]) for count in _counts_to_try(train)])
    return 1 + int(np.argmax(_A_PATTERN * scatters <= scatters.min())) if len(scatters) else 1


def _cycles_in_step(reference: Floats, other: Floats) -> int | None:
    """The fewest of the reference's cycles in which the other comes round too, if it never slips."""
    inside = other[(reference[0] <= other) & (other <= reference[-1])]
    places = np.interp(inside, reference, np.arange(len(reference)))
    for own in range(1, min(LONGEST_PATTERN, len(places) // FEWEST) + 1):
        alike = places[::own]
        cycles = round(np.diff(alike).mean())
        if not 0 < cycles <= LONGEST_PATTERN:
            continue
        lags = alike - cycles * np.arange(len(alike))
        # The pattern would look the same again after a slip of one in this measure.
        slip = own * np.ptp(lags)
        if slip < _HALF_A_SLIP:
            is_held = slip < _NO_SLIP or lags.std() <= _HELD * np.diff(lags).std()
            return cycles if is_held else None
    return None


def _after_the_longest_pause(train: Floats, onsets: Indices, count: int) -> Indices:
    """One in every `count` of the onsets."""
    if count == 1:
        return onsets
    pauses = np.diff(train, prepend=train[0])[onsets]
    return onsets[int(np.argmax([np.median(pauses[k::count]) for k in range(count)])) :: count]


def _nearest(train: Floats, times: Floats) -> Indices:
    later = train.searchsorted(times).clip(1, len(train) - 1)
    return later - (times - train[later - 1] < train[later] - times)


def _first_in_each_cycle(train: Floats, starts: Floats) -> Indices:
    """One that is in step with the cycle's start counts as its first, even where it comes a little early."""
    judged = _judged(starts)
    noise = robust_sd(train[_nearest(train, judged)] - judged)
    usual_lag = np.median(train[train.searchsorted(judged - _WITHIN_THE_NOISE * noise)] - judged)
    return np.unique(_nearest(train, starts + usual_lag))


def cycle_marks(trains: Sequence[Floats], reference: int, duration: float) -> list[Indices]:
    """For each neuron, its one event in each cycle; or, if it keeps no ratio, the onsets of its bursts.

    The cycle is the shortest in which the `reference` comes round, and all that keep a ratio with it.
    """
    onsets = [_onsets(train) for train in trains]
    first = trains[reference][onsets[reference]]
    ended = lifetime(first, duration)
    lasting = first if ended is None else first[first <= ended]
    if len(lasting) < FEWEST:
        return onsets

    settled = lasting[max(min(len(lasting), _JUDGED_EVENTS) // 6, SETTLING) :]
    others = [k for k in range(len(trains)) if k != reference]
    in_step = {k: _cycles_in_step(settled, trains[k][onsets[k]]) for k in others}
    own_count = _count_in_a_pattern(lasting)
    common = lcm(own_count, *filter(None, in_step.values()))
    count = common if common in _counts_to_try(lasting) else own_count

    marks = list(onsets)
    marks[reference] = _after_the_longest_pause(trains[reference], onsets[reference], count)
    starts = trains[reference][marks[reference]]
    starts = starts[starts <= lasting[-1]][:-1]  # The last one begins no whole cycle.
    for k, cycles in in_step.items():
        train = trains[k]
        comes_round = cycles is not None and count % cycles == 0
        has_several = count > 1 or len(train) > len(first) + SETTLING
        if comes_round and has_several and (starts <= train[-1]).sum() > SETTLING:
            marks[k] = _first_in_each_cycle(train, starts[starts <= train[-1]])
    return marks


def cycles_to_settle(series: Floats) -> int:
    """How many cycles at the start stand out from the later half, given (cycle, quantity)."""
    later = series[len(series) // 2 :]
    stands_out = (np.abs(series - later.mean(axis=0)) > _WITHIN_THE_NOISE * later.std(axis=0)).any(axis=1)
    # A transient that swings passes through the steady values, so two cycles in a row must have them.
    is_settled = ~stands_out[:-1] & ~stands_out[1:]
    return min(int(is_settled.argmax()), len(series) // 2)
