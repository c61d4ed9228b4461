"""The rhythm of a simulated circuit. Times are in ms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..known_rhythm import KnownRhythm
from ..status import RHYTHMIC, Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, goes_up_and_down, rest_of_the_way, scaled
from .locking import LONGEST_PATTERN

_FEWEST_CYCLES, _FEWEST_AT_THE_LIMIT = 12, 4  # so many let a slow drift stand out; and so many show a trend
_WINDOWS = 6  # cycles; in a shorter run the windows from which drift is told do not hold whole ones
_SCATTER = 4  # times a step's tolerance and the period: what the choice of steps does to an interval
_EARLIER = 10  # tolerances, within which the whole last quarter of a run must repeat
_ALIKE = 1e-4  # of the period, between two pauses that count as equally long
_DYING_OUT = 0.8  # a swing of the intervals that shrinks to this within a quarter of the run is a transient
_UNCHANGED = 100  # times as large as any change of the pace
_SLIPPED = 1.5  # cycles; further than a lag can wander while two neurons keep pace
_LARGEST_DENOMINATOR = 4  # of a ratio that two neurons are taken to keep
_ROUNDING = 1e-6  # of a cycle
_PARTS_OF_A_STEP = 10  # a fixed step places an event no better than to one of these
_STRICTER_IF_LONG = 10  # among many long patterns, one would else repeat by chance
_EARLY_WHEN_COARSE, _EARLY_WHEN_FINE = 2, 20  # a run ends early only so many times within the tolerance
_AVERAGED = 8  # the period is the mean over the last of so many parts of the run


class Repeat(NamedTuple):
    """A verdict's details. Its times are the period, and then the lags of the neurons that fire."""

    counts: list[int]  # each neuron's events in a cycle, or its spikes if it is tonic
    start: float  # of the last whole cycle, at an event of the first neuron that fires
    tonic: tuple[int, ...] = ()  # the neurons that spike on, without the pause that their Burst awaits
    lags: Sequence[float] = ()  # of the neurons that fire


def _repeats(events: list[Floats], active: list[int], count: int, near: float) -> list[int] | None:
    """Each neuron's events in a cycle, if all repeat with every so many of the first neuron's."""
    first, counts = events[active[0]], [0] * len(events)
    period = first[-1] - first[-1 - count]
    for k in active:
        own = events[k]
        counts[k] = n = len(own) - 1 - int(np.argmin(np.abs(own - (own[-1] - period))))
        if not 0 < 4 * n <= len(own) or own[-n] + period < first[-1] - near:
            return None
        if np.abs(own[-2 * n :] - own[-3 * n : -n] - period).max() > near:
            return None
        late = own[-max(len(own) // 4, n + 1) :]  # A longer cycle may end in a few equal intervals.
        if np.abs(late[n:] - late[:-n] - period).max() > _EARLIER * near:
            return None
    return counts


def _cycle(
    events: list[Floats], active: list[int], run: Run, tolerance: float
) -> tuple[float, list[int]] | None:
    """The shortest time after which every neuron's events repeat, and how many each has in it."""
    first = events[active[0]]
    most = max(len(first) // _FEWEST_CYCLES, run.final and len(first) >= _FEWEST_AT_THE_LIMIT)
    counts = np.arange(1, most + 1)
    periods = first[-1] - first[-1 - counts]
    near = np.maximum(_with_scatter(tolerance, run, periods), (run.dt_ms or 0) / _PARTS_OF_A_STEP)
    near[LONGEST_PATTERN:] = _with_scatter(tolerance / _STRICTER_IF_LONG, run, periods[LONGEST_PATTERN:])
    for k in np.flatnonzero(np.abs(first[-1 - counts] - first[-1 - 2 * counts] - periods) <= near):
        if found := _repeats(events, active, int(counts[k]), near[k]):
            return float(periods[k]), found
    return None


def _with_scatter(tolerance: float, run: Run, period: Floats | float) -> Floats:
    """A slow rhythm is no steadier than its run is accurate. If that is too little, it is run more finely."""
    return np.maximum(tolerance, _SCATTER * run.step_tolerance * np.asarray(period))


def _steady(events: list[Floats], active: list[int], run: Run, tolerance: float) -> Verdict | None:
    if (found := _cycle(events, active, run, tolerance)) is None:
        return None
    (period, counts), first, until = found, events[active[0]], run.duration_ms
    in_step, count = float(_with_scatter(tolerance, run, period)), counts[active[0]]
    drifts = run.drift > (LITTLE_DRIFT if run.final else NO_DRIFT) and until >= _WINDOWS * period
    if drifts or until - first[-1] > period + in_step:
        return None
    # The cycle begins after its longest pause, so that the lags do not depend on where the run ended.
    pauses = np.diff(first[-2 * count - 1 : -count])
    longest = int(np.argmax(pauses >= pauses.max() - _ALIKE * period))
    starts = first[(len(first) - 2 * count + longest) % count : -count : count]
    cycles = min(len(starts), *(len(events[k]) // counts[k] - 2 for k in active))
    starts, series = starts[-cycles:], [np.diff(first[(len(first) - 1) % count :: count])]
    for k in active:
        last = int(events[k].searchsorted(starts[-1] - in_step))  # events in step have no lag
        series.append(events[k][last % counts[k] : last + 1 : counts[k]][-cycles:] - starts)
    remaining = max(rest_of_the_way(x[len(x) // 4 :]) for x in series)
    allowed = tolerance
    if not run.final:
        allowed /= _EARLY_WHEN_COARSE if run.is_coarse else _EARLY_WHEN_FINE
    if remaining > _with_scatter(allowed, run, period):
        return None
    times = [series[0][-max(cycles // _AVERAGED, 1) :].mean(), *(max(x[-1], 0.0) for x in series[1:])]
    return Verdict(
        Status.OSCILLATING, times, remaining, period, Repeat(counts, float(starts[-1]), lags=times[1:])
    )


def _active_since(run: Run, time: float) -> tuple[list[int], tuple[int, ...]]:
    """The neurons that have spiked since; and those among them whose `Burst` has seen no pause."""
    spiking = [k for k, spikes in enumerate(run.spikes_ms) if len(spikes) and spikes[-1] > time]
    return spiking, tuple(k for k in spiking if not (run.events_ms[k] > time).any())


def _without_spikes(run: Run) -> Verdict | None:
    if not run.final:
        return None
    return Verdict(Status.SUBTHRESHOLD if run.drift <= LITTLE_DRIFT else Status.UNSETTLED)


def circuit_verdict(run: Run, tolerance: float, since: float = 0.0, travel: float = 0.0) -> Verdict | None:
    """Judge whether a circuit's events have settled, and into what.

    "died" says only that the run is at rest, and not that this rest is stable. The details of "irregular" say
    what the run is if it is not chaotic: "drifting" or "quasi-periodic".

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
    trains = [run.spikes_ms[k] if k in tonic else x for k, x in enumerate(run.events_ms)]
    events = [x[x.searchsorted(since) :] for x in trains]
    if len(spiking) < len(events) and halfway - since < travel:
        return Verdict(Status.ON_ITS_WAY) if run.final else None
    if not spiking:
        return _without_spikes(run)
    if verdict := _steady(events, spiking, run, scaled(tolerance, run)):
        status = Status.TONIC if len(tonic) == len(spiking) else Status.OSCILLATING
        return verdict._replace(status=status, details=verdict.details._replace(tonic=tonic))
    return _without_a_period([events[k] for k in spiking], run, tolerance) if run.final else None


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


def _slips(a: Floats, b: Floats) -> bool:
    """Whether two trains keep no ratio of small numbers."""
    late = a[a > max(a[len(a) // 2], b[len(b) // 2])]
    cycles_of_b = np.interp(late[late < b[-1]], b, np.arange(len(b)))
    if len(cycles_of_b) < 2:
        return False
    pace, steps = np.diff(cycles_of_b).mean(), np.arange(len(cycles_of_b))
    ratios = [round(pace * m) / m for m in range(1, _LARGEST_DENOMINATOR + 1)]
    if all(np.ptp(cycles_of_b - ratio * steps) > _SLIPPED * max(ratio, 1) for ratio in ratios):
        return True
    # A slip need not be awaited where the paces differ and do not change at all.
    return bool(
        min(abs(pace - ratio) for ratio in ratios) > _UNCHANGED * max(np.ptp(np.diff(cycles_of_b)), _ROUNDING)
    )


def _without_a_period(events: list[Floats], run: Run, tolerance: float) -> Verdict:
    """It is unsettled wherever a longer run might still settle."""
    intervals = [np.diff(x[len(x) // 2 :]) for x in events]
    has_paused = any(
        run.duration_ms - x[-1] > 2 * y.max(initial=0) for x, y in zip(events, intervals, strict=True)
    )
    if min(map(len, intervals)) < 2 * _FEWEST_CYCLES or has_paused:
        return Verdict(Status.UNSETTLED)
    if any(_slips(events[0], other) for other in events[1:]):
        return Verdict(Status.IRREGULAR, details=Status.DRIFTING)
    for x in intervals:
        earlier, later = np.array_split(x, 2)
        swings = goes_up_and_down(x, float(_with_scatter(tolerance, run, x.mean())) * len(x))
        if swings and np.ptp(later) > _DYING_OUT * np.ptp(earlier):
            return Verdict(Status.IRREGULAR, details=Status.QUASI_PERIODIC)
    return Verdict(Status.UNSETTLED)
