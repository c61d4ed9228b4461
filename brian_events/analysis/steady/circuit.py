"""The rhythm of a simulated circuit. Times are in ms.

A run is judged many times, mostly by a dozen cycles. At that size lists are several times faster than arrays.
"""

from bisect import bisect_left
from collections.abc import Sequence
from math import gcd
from operator import sub
from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ..cycle_start import start_of_cycle
from ..events import Run, Verdict
from ..known_rhythm import KnownRhythm
from ..status import RHYTHMIC, Status
from .aperiodic import STRICTER_IF_LONG, drifts_for_good, verdict_at_the_limit
from .convergence import (
    LITTLE_CHANGE,
    LITTLE_DRIFT,
    NO_CHANGE,
    NO_DRIFT,
    rest_of_the_way,
    scaled,
    with_scatter,
)
from .locking import LASTING, LONGEST_PATTERN

_FEWEST_CYCLES = 12  # So many let a slow drift stand out.
_FEWEST_WHEN_COARSE = 6  # A coarse run that ends too soon only makes the error estimate larger.
_FEWEST_AT_THE_LIMIT = 4  # So many show a trend.
_WINDOWS = 6  # cycles; in a shorter run the windows from which drift is told do not hold whole ones
_EARLIER = 10  # tolerances, within which the whole last quarter of a run must repeat
_PARTS_OF_A_STEP = 10  # A fixed step places an event no better than to one of these.
_EARLY_WHEN_COARSE, _EARLY_WHEN_FINE = 2, 20  # A run ends early only so many times within the tolerance.
_SPARE = 0.5  # cycles, by which the last event that is needed may be late
_AVERAGED = 8  # The period is the mean over the last of so many parts of the run.

Train = list[float]


class Repeat(NamedTuple):
    """A verdict's details. Its times are the period, and then the lags of the neurons that fire."""

    counts: list[int]  # each neuron's events in a cycle, or its spikes if it is tonic
    start: float  # of the last whole cycle, at an event of the first neuron that fires
    tonic: tuple[int, ...] = ()  # the neurons that spike on, without the pause that their Burst awaits
    lags: Sequence[float] = ()  # of the neurons that fire


def _nearest(train: Train, time: float) -> int:
    after = bisect_left(train, time, hi=len(train) - 1)
    is_before_nearer = after > 0 and time - train[after - 1] <= train[after] - time
    return after - 1 if is_before_nearer else after


def _comes_back(train: Train, count: int, period: float, near: float) -> bool:
    """Whether each event is followed, `count` events on, after this period."""
    intervals = list(map(sub, train[count:], train))
    return period - near <= min(intervals) and max(intervals) <= period + near


def _count_in_a_cycle(train: Train, end: float, period: float, near: float) -> int:
    """Zero unless the train's last event also came a period before, and none is overdue at that end."""
    count = len(train) - 1 - _nearest(train, train[-1] - period)
    if not 0 < _FEWEST_AT_THE_LIMIT * count <= len(train) or train[-count] + period < end - near:
        return 0
    return count if abs(train[-1] - train[-1 - count] - period) <= near else 0


def _repeats(train: Train, count: int, period: float, near: float) -> bool:
    if not _comes_back(train[-3 * count :], count, period, near):
        return False
    # A longer cycle may end in a few equal intervals.
    last_quarter = train[-max(len(train) // 4, count + 1) :]
    return _comes_back(last_quarter, count, period, _EARLIER * near)


def _how_near(tolerance: float, run: Run, period: float, count: int) -> float:
    """How closely a pattern of so many events must repeat."""
    if count > LONGEST_PATTERN:
        return with_scatter(tolerance / STRICTER_IF_LONG, run, period)
    return max(with_scatter(tolerance, run, period), (run.dt_ms or 0) / _PARTS_OF_A_STEP)


def _fewest_cycles(run: Run) -> int:
    return _FEWEST_WHEN_COARSE if run.is_coarse and not run.final else _FEWEST_CYCLES


def when_it_has_enough_cycles(run: Run, since: float) -> float:
    """For a verdict, if its first neuron goes on as it does. It is NaN if that cannot be told."""
    events = run.events_ms[0]
    count = len(events) - int(events.searchsorted(since))
    if count < 2:
        return np.nan
    missing = _fewest_cycles(run) - count
    return events.item(-1) + (missing + _SPARE) * (events.item(-1) - events.item(-2))


def _cycle(trains: list[Train], run: Run, tolerance: float) -> tuple[float, list[int]] | None:
    """The shortest time after which all these trains repeat, and how many events each has in it."""
    first = trains[0]
    longest = len(first) // _fewest_cycles(run)
    if run.final and len(first) >= _FEWEST_AT_THE_LIMIT:
        longest = max(longest, 1)
    for count in range(1, longest + 1):
        period = first[-1] - first[-1 - count]
        before = first[-1 - count] - first[-1 - 2 * count]
        near = _how_near(tolerance, run, period, count)
        if abs(period - before) <= near:
            counts = [_count_in_a_cycle(train, first[-1], period, near) for train in trains]
            # Beside a pacemaker every count comes this far, so whole trains are compared only at the end.
            if all(counts) and all(_repeats(*x, period, near) for x in zip(trains, counts, strict=True)):
                return period, counts
    return None


def _starts_of_cycles(trains: list[Train], counts: list[int], period: float) -> Train:
    """They are events of the first train, and do not depend on where the run ended."""
    first = trains[0]
    count = counts[0]
    if count == 1:
        return first[:-1]
    last_cycle = [np.array(train[-own:]) for train, own in zip(trains, counts, strict=True)]
    return first[(len(first) + start_of_cycle(last_cycle, period)) % count : -count : count]


def _lags_after(starts: Train, train: Train, count: int, in_step: float) -> Train:
    """In each cycle. An event that is in step with the cycle's start has no lag."""
    last = bisect_left(train, starts[-1] - in_step)
    return list(map(sub, train[last % count : last + 1 : count][-len(starts) :], starts))


def _unevenness(first: Train, counts: list[int]) -> list[Train]:
    """If a cycle may be a repeat of a shorter one: by how much that one's length varied, in each cycle.

    Intervals that alternate less and less add up to a steady period long before they are equal.
    """
    count = counts[0]
    common = gcd(*counts)
    found = []
    for repeats in (k for k in range(2, common + 1) if common % k == 0):
        lengths = list(map(sub, first[count // repeats :], first))
        cycles = [
            lengths[start : start + count] for start in range(len(lengths) % count, len(lengths), count)
        ]
        found.append([(max(cycle) - min(cycle)) / 2 for cycle in cycles])
    return found


def _is_fading(unevenness: Train, noise: float) -> bool:
    """Whether it would soon be gone at its present pace. An earlier, quicker change can hide a slow one."""
    cycles = max(len(unevenness) // _AVERAGED, 1)
    loss = unevenness[-1 - cycles] - unevenness[-1]
    return loss > noise and LASTING * loss / cycles > unevenness[-1]


def _is_still_changing(run: Run, period: float) -> bool:
    """Going by its slowest variable."""
    return run.drift > (LITTLE_DRIFT if run.final else NO_DRIFT) and run.duration_ms >= _WINDOWS * period


def _may_yet_wake(run: Run) -> bool:
    """For a silent neuron. Its waves can grow or be irregular, and hardly show in the others' events."""
    return run.range_change > (LITTLE_CHANGE if run.final else NO_CHANGE)


def _allowed_rest(tolerance: float, run: Run, period: float) -> float:
    """Of the way to the steady values."""
    if not run.final:
        tolerance /= _EARLY_WHEN_COARSE if run.is_coarse else _EARLY_WHEN_FINE
    return with_scatter(tolerance, run, period)


def _steady(trains: list[Train], run: Run, tolerance: float) -> tuple[Train, float, float, list[int]] | None:
    """The period and the lags, the rest of their way, the last cycle's start, and each train's count."""
    if (found := _cycle(trains, run, tolerance)) is None:
        return None
    period, counts = found
    first = trains[0]
    in_step = with_scatter(tolerance, run, period)
    if _is_still_changing(run, period) or run.duration_ms - first[-1] > period + in_step:
        return None

    whole_cycles = min(len(train) // count - 2 for train, count in zip(trains, counts, strict=True))
    starts = _starts_of_cycles(trains, counts, period)[-whole_cycles:]
    ends = first[(len(first) - 1) % counts[0] :: counts[0]]
    periods = list(map(sub, ends[1:], ends))
    lags = [_lags_after(starts, train, count, in_step) for train, count in zip(trains, counts, strict=True)]
    uneven = _unevenness(first, counts)
    remaining = max(rest_of_the_way(series[len(series) // 4 :]) for series in (periods, *lags, *uneven))
    if remaining > _allowed_rest(tolerance, run, period):
        return None
    if any(_is_fading(series, run.step_tolerance * period) for series in uneven):
        return None

    latest = periods[-max(len(starts) // _AVERAGED, 1) :]
    times = [sum(latest) / len(latest), *(max(series[-1], 0.0) for series in lags)]
    return times, remaining, starts[-1], counts


def _rhythm(trains: dict[int, Train], tonic: tuple[int, ...], run: Run, tolerance: float) -> Verdict | None:
    """Given the trains of the neurons that fire."""
    if (steady := _steady(list(trains.values()), run, tolerance)) is None:
        return None
    if len(trains) < len(run.spikes_ms) and _may_yet_wake(run):
        return None
    times, remaining, start, counts = steady
    by_neuron = dict(zip(trains, counts, strict=True))
    repeat = Repeat([by_neuron.get(k, 0) for k in range(len(run.spikes_ms))], start, tonic, times[1:])
    status = Status.TONIC if len(tonic) == len(trains) else Status.OSCILLATING
    return Verdict(status, times, remaining, times[0], repeat)


def _active_since(run: Run, time: float) -> tuple[list[int], tuple[int, ...]]:
    """The neurons that have spiked since; and those among them whose `Burst` has seen no pause."""
    spiking = [k for k, spikes in enumerate(run.spikes_ms) if len(spikes) and spikes[-1] > time]
    tonic = tuple(k for k in spiking if not (len(run.events_ms[k]) and run.events_ms[k][-1] > time))
    return spiking, tonic


def _without_spikes(run: Run) -> Verdict | None:
    if not run.final:
        return None
    # In less than its time constant, a variable that is on its way to the threshold shows little drift.
    is_steady = run.drift <= LITTLE_DRIFT and run.duration_ms >= run.slowest_ms
    return Verdict(Status.SUBTHRESHOLD if is_steady else Status.UNSETTLED)


def circuit_verdict(run: Run, tolerance: float, since: float = 0.0, travel: float = 0.0) -> Verdict | None:
    """Judge whether a circuit's events have settled, and into what.

    "died" says only that the run is at rest, and not that this rest is stable. The details of "irregular" say
    what the run is if it is not chaotic: "drifting" or "quasi-periodic". Only a steady drift is told before
    the run's limit.

    Parameters
    ----------
    run
        A trial's outcome so far.
    tolerance
        How closely the events must repeat, in ms.
    since
        Events before this time are left out, in ms.
    travel
        The longest that activity can be on its way to a neuron, in ms. No neuron is called silent before
        that.

    Returns
    -------
    Verdict or None
        None means that a longer run is needed, so it can serve as a trial's ``until``.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> trial = Trial(ring, Stimulus(times=[0] * ms), until=lambda run: circuit_verdict(run, 0.001))
    """
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if run.at_rest:
        return Verdict(Status.DIED)
    halfway = (since + run.duration_ms) / 2
    spiking, tonic = _active_since(run, halfway)
    if len(spiking) < len(run.events_ms) and halfway - since < travel:
        return Verdict(Status.ON_ITS_WAY) if run.final else None
    if not spiking:
        return _without_spikes(run)

    whole = [run.spikes_ms[k] if k in tonic else run.events_ms[k] for k in spiking]
    events = [train[train.searchsorted(since) :] for train in whole]
    trains = {k: train.tolist() for k, train in zip(spiking, events, strict=True)}
    if verdict := _rhythm(trains, tonic, run, scaled(tolerance, run)):
        return verdict
    if run.final:
        return verdict_at_the_limit(events, run, tolerance)
    if drifts_for_good(events, run, tolerance):
        return Verdict(Status.IRREGULAR, details=Status.DRIFTING)
    return None


def rhythm_of_run(run: Run, verdict: Verdict) -> KnownRhythm | None:
    """The last cycle of a run with this verdict, if that is a rhythm."""
    if verdict.status not in RHYTHMIC:
        return None
    period = verdict.times_ms[0]
    counts, start, tonic, _ = verdict.details
    trains = []
    for k, count in enumerate(counts):
        events = run.spikes_ms[k] if k in tonic else run.events_ms[k]
        trains.append(np.sort((events[len(events) - count :] - start) % period))
    return KnownRhythm(period, trains, np.array(counts, dtype=float))


def mean_period(events: Floats) -> float:
    """Give the mean interval over the later half of a train.

    Parameters
    ----------
    events
        Their times in rising order, in ms.

    Returns
    -------
    float
        In ms.

    Examples
    --------
    >>> mean_period(np.array([0.0, 14, 24, 34, 44, 54]))
    10.0
    """
    late = events[len(events) // 2 :]
    return float((late[-1] - late[0]) / (len(late) - 1)) if len(late) > 1 else np.nan
