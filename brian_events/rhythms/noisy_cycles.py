"""Which events mark the cycles of a noisy rhythm, in which a neuron may have several. Times are in ms.

As the noise fades, the cycles and the lags become those that a run without noise has.
"""

from collections.abc import Sequence
from math import lcm

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..analysis.cycle_start import lateness, longest_among
from ..analysis.recorded.rhythm import PAUSE, lifetime
from ..analysis.statistics import robust_sd
from ..analysis.steady.locking import LONGEST_PATTERN
from ..base.units import Floats, Indices

SETTLING = 5  # cycles that are left out
FEWEST = SETTLING + 4  # cycles, from which a rhythm is read
_JUDGED_EVENTS = 30 * LONGEST_PATTERN  # the first ones, since a rhythm may break off later
_MOST_SPIKES = 5 * LONGEST_PATTERN  # in a pattern of bursts; the judged events then hold it four times
_A_PATTERN = 0.2  # of the intervals' scatter; the sums of intervals that only jitter scatter at least as much
_MOSTLY = 0.75  # of those sums must be so steady; the others may hold a burst with a spike more or fewer
_A_PAUSE = 2  # times the next shorter interval, so that noise does not turn the one into the other
# A lag that is held scatters by at most so many of its steps from cycle to cycle. A free one wanders further.
_HELD = 2
_HALF_A_SLIP = 0.5  # A lag that ranges further may have slipped.
_NO_SLIP = 0.1  # Two free neurons seldom stay so close to a ratio, and a lag that still settles does.
_WITHIN_THE_NOISE = 3  # standard deviations
_OF_TWO_MEDIANS = np.sqrt(np.pi)  # The difference of two medians scatters so many times as much as one mean.


def _judged(train: Floats) -> Floats:
    """Late enough to have settled, if the train is long enough for that."""
    first = train[:_JUDGED_EVENTS]
    return first[max(len(first) // 3, SETTLING) :]


def _counts_to_try(train: Floats, most: int = LONGEST_PATTERN) -> range:
    return range(1, min(most, (len(train) - SETTLING) // FEWEST) + 1)


def _shortest_pause(intervals: Floats) -> float | None:
    """Between the bursts of a pattern with these rising intervals; None if it has no bursts."""
    steps = intervals[1:] / intervals[:-1]
    gaps = np.flatnonzero(steps > _A_PAUSE)
    if not len(gaps) and intervals[-1] <= PAUSE * intervals[0]:
        return None
    # Even without a clear gap, the long intervals must not pass for breaks in the rhythm.
    last_short = gaps[-1] if len(gaps) else steps.argmax()
    return float(np.sqrt(intervals[last_short] * intervals[last_short + 1]))


def _onsets(train: Floats) -> Indices:
    """Of its bursts, if those come regularly; or else all its events.

    They are told by their pauses, since counting would lose its place at a burst with one spike fewer.
    """
    intervals = np.diff(_judged(train))
    for count in _counts_to_try(train, _MOST_SPIKES)[1:]:
        windows = sliding_window_view(intervals, count)
        usual = np.median(np.sort(windows), axis=0)
        sums = windows.sum(axis=1)
        is_regular = np.quantile(np.abs(sums - np.median(sums)), _MOSTLY) < _A_PATTERN * usual.std()
        if is_regular and (shortest_pause := _shortest_pause(usual)) is not None:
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
    # Its own intervals may take several turns of the ratio to come round, as after a period doubling.
    pattern = _count_in_a_pattern(inside)
    for own in range(pattern, min(LONGEST_PATTERN, len(places) // FEWEST) + 1, pattern):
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


def _after_the_longest_pauses(train: Floats, onsets: Indices, count: int) -> list[Indices]:
    """One in every `count` of the onsets, for each pause that may be the longest within the noise."""
    if count == 1:
        return [onsets]
    pauses = np.diff(train, prepend=train[0])[onsets]
    usual = np.array([np.median(pauses[k::count]) for k in range(count)])
    longest = pauses[usual.argmax() :: count]
    error_of_a_difference = _OF_TWO_MEDIANS * robust_sd(longest) / np.sqrt(len(longest))
    period = float(np.median(np.diff(train[onsets[::count]])))
    chosen = longest_among(usual, period, _WITHIN_THE_NOISE * error_of_a_difference)
    return [onsets[k::count] for k in chosen]


def _nearest(train: Floats, times: Floats) -> Indices:
    later = train.searchsorted(times).clip(1, len(train) - 1)
    return later - (times - train[later - 1] < train[later] - times)


def _usual_lag(train: Floats, starts: Floats) -> float:
    """An event in step with the cycle's start counts as its first, even if it comes a little early."""
    judged = _judged(starts[starts <= train[-1]])
    noise = robust_sd(train[_nearest(train, judged)] - judged)
    return float(np.median(train[train.searchsorted(judged - _WITHIN_THE_NOISE * noise)] - judged))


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

    def starts_at(own_marks: Indices) -> Floats:
        starts = trains[reference][own_marks]
        return starts[starts <= lasting[-1]][:-1]  # The last one begins no whole cycle.

    def comes_round(k: int) -> bool:
        cycles = in_step[k]
        has_several = count > 1 or len(trains[k]) > len(first) + SETTLING
        if cycles is None or count % cycles or not has_several:
            return False
        return all((starts_at(x) <= trains[k][-1]).sum() > SETTLING for x in choices)

    choices = _after_the_longest_pauses(trains[reference], onsets[reference], count)
    following = list(filter(comes_round, others))
    lags = [[_usual_lag(trains[k], starts_at(choice)) for k in following] for choice in choices]
    soonest = int(np.argmin(list(map(lateness, lags))))

    marks = list(onsets)
    marks[reference] = choices[soonest]
    starts = starts_at(choices[soonest])
    for k, lag in zip(following, lags[soonest], strict=True):
        marks[k] = np.unique(_nearest(trains[k], starts[starts <= trains[k][-1]] + lag))
    return marks


def cycles_to_settle(series: Floats) -> int:
    """How many cycles at the start stand out from the later half, given (cycle, quantity)."""
    later = series[len(series) // 2 :]
    stands_out = (np.abs(series - later.mean(axis=0)) > _WITHIN_THE_NOISE * later.std(axis=0)).any(axis=1)
    # A transient that swings passes through the steady values, so two cycles in a row must have them.
    is_settled = ~stands_out[:-1] & ~stands_out[1:]
    return min(int(is_settled.argmax()), len(series) // 2)
