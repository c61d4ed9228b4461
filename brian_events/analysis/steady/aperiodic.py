"""What a circuit does whose events have no common period. Times are in ms."""

from collections.abc import Iterator

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, goes_up_and_down, with_scatter
from .locking import LONGEST_PATTERN

_FEWEST_INTERVALS = 24  # in the later half of a run; fewer cannot show that they never repeat
_DYING_OUT = 0.8  # A swing of the intervals that shrinks to this within a quarter of the run is a transient.
_A_PATTERN = 0.02  # of the intervals' range, within which a pattern comes back
_FEWEST_REPEATS = 4  # that show such a pattern
_UNCHANGED = 100  # times as large as any change of the pace
_SLIPPED = 1.5  # cycles; further than a lag can wander while two neurons keep pace
_LARGEST_DENOMINATOR = 4  # of a ratio that two neurons are taken to keep
_ROUNDING = 1e-6  # of a cycle
_SLIPS_IN_A_THIRD = 4  # cycles; well above _SLIPPED, so that a neuron which changes its pace stands out
_NEARLY = 0.05  # of a neuron's interval, within which a long pattern looks as if it might come to repeat
_CLOSER = 0.95  # of the miss a cycle before
_AS_GOOD_AS_EXACT = 10  # tolerances
# Of each neuron, and hand-picked. Among so many cycles some pattern always seems to come closer, by chance or
# since it reaches back into the transient.
_AMPLE_CYCLES = 2000
STRICTER_IF_LONG = 10  # Among many long patterns, one would else repeat by chance.


def _small_ratios_near(pace: float) -> list[float]:
    return [round(pace * denominator) / denominator for denominator in range(1, _LARGEST_DENOMINATOR + 1)]


def _bunching(train: Floats) -> float:
    """By how many events a train that comes in bunches can fall behind its own pace in one pause."""
    intervals = np.diff(train)
    return float(intervals.max() / intervals.mean() - 1)


def _slips(a: Floats, b: Floats) -> bool:
    """Whether two trains keep no ratio of small numbers."""
    # Ratios such as 5:1 or 7:2 have a small denominator only one way round.
    if len(b) < len(a):
        a, b = b, a
    late = a[a > max(a[len(a) // 2], b[len(b) // 2])]
    cycles_of_b = np.interp(late[late < b[-1]], b, np.arange(len(b)))
    if len(cycles_of_b) < 2:
        return False
    paces = np.diff(cycles_of_b)
    ratios = _small_ratios_near(paces.mean())
    cycles_of_a = np.arange(len(cycles_of_b))
    slipped = _SLIPPED + _bunching(late) + _bunching(b[len(b) // 2 :])
    if all(np.ptp(cycles_of_b - ratio * cycles_of_a) > slipped * max(ratio, 1) for ratio in ratios):
        return True
    # A slip need not be awaited where the paces differ and do not change at all.
    mismatch = min(abs(paces.mean() - ratio) for ratio in ratios)
    return bool(mismatch > _UNCHANGED * max(np.ptp(paces), _ROUNDING))


def _keeps_swinging(intervals: Floats, run: Run, tolerance: float) -> bool:
    """The uneven intervals of a pattern go up and down in any case. There each is compared with its like."""
    earlier, later = np.array_split(intervals, 2)
    for count in range(2, min(LONGEST_PATTERN, len(later) // _FEWEST_REPEATS) + 1):
        if np.abs(later[count:] - later[:-count]).max() < _A_PATTERN * np.ptp(later):
            return any(_keeps_swinging(intervals[k::count], run, tolerance) for k in range(count))
    allowance = with_scatter(tolerance, run, intervals.mean()) * len(intervals)
    return goes_up_and_down(intervals, allowance) and bool(np.ptp(later) > _DYING_OUT * np.ptp(earlier))


def verdict_at_the_limit(events: list[Floats], run: Run, tolerance: float) -> Verdict:
    """Given the trains of the neurons that fire. It is unsettled wherever a longer run might still settle."""
    intervals = [np.diff(train[len(train) // 2 :]) for train in events]
    has_paused = any(
        run.duration_ms - train[-1] > 2 * own.max(initial=0)
        for train, own in zip(events, intervals, strict=True)
    )
    if min(map(len, intervals)) < _FEWEST_INTERVALS or has_paused:
        return Verdict(Status.UNSETTLED)
    if _closes_in_on_a_ratio(events, tolerance / STRICTER_IF_LONG):
        return Verdict(Status.UNSETTLED)
    if any(_slips(events[0], other) for other in events[1:]):
        return Verdict(Status.IRREGULAR, details=Status.DRIFTING)
    if any(_keeps_swinging(own, run, tolerance) for own in intervals):
        return Verdict(Status.IRREGULAR, details=Status.QUASI_PERIODIC)
    return Verdict(Status.UNSETTLED)


def _cycles_slipped(own: float, of_the_first: float) -> float:
    """Against the nearest ratio of small numbers, given how many cycles two neurons made in one time."""
    fewer, more = sorted((own, of_the_first))
    return min(abs(more / ratio - fewer) for ratio in _small_ratios_near(more / fewer))


def _misses(events: list[Floats], counts: list[int], cycle: int) -> Floats:
    """How much longer than the first neuron each one took for its count of events, so many cycles ago."""
    lengths = [
        x[-1 - cycle * count] - x[-1 - (cycle + 1) * count] for x, count in zip(events, counts, strict=True)
    ]
    return np.abs(np.subtract(lengths, lengths[0]))


def _near_repeats(events: list[Floats]) -> Iterator[list[int]]:
    """For each time of up to half the run after which all trains nearly come back, their events in it."""
    first = events[0]
    periods = first[-1] - first[len(first) // 2 : -1]
    for train in events[1:]:
        near = _NEARLY * (train[-1] - train[0]) / (len(train) - 1)
        earlier = train[-1] - periods
        has_a_match = train.searchsorted(earlier + near) > train.searchsorted(earlier - near)
        periods = periods[has_a_match]
    for period in periods:
        yield [len(x) - 1 - int(np.abs(x - (x[-1] - period)).argmin()) for x in events]


def _closes_in_on_a_ratio(events: list[Floats], exact: float) -> bool:
    """Whether the neurons have kept a ratio such as 7:9 for half the run, exactly or ever more closely.

    Such locking is weak, and so a run takes long to settle into it.
    """
    late = [train[len(train) // 2 :] for train in events]
    for counts in _near_repeats(events):
        repeats = min(len(train) // max(count, 1) for train, count in zip(late, counts, strict=True))
        if repeats < _FEWEST_REPEATS or not 0 < min(counts) < max(counts):
            continue
        lengths = [train[count:] - train[:-count] for train, count in zip(late, counts, strict=True)]
        earlier, later = map(np.concatenate, zip(*(np.array_split(x, 2) for x in lengths), strict=True))
        # The pattern looks the same again once one train has slipped against another by this much.
        notch = later.mean() / (min(counts) * max(counts))
        has_kept_it = repeats * np.ptp(later) < notch
        if has_kept_it and np.ptp(later) < max(_CLOSER * np.ptp(earlier), exact):
            return True
    return False


def _may_come_to_repeat(events: list[Floats], exact: float) -> bool:
    """Whether there is a time, up to half the run, after which the events come back more and more closely.

    Two paces that never meet also come close to repeating, but each time by just as much.
    """
    for counts in _near_repeats(events):
        if any(2 * count >= len(x) for x, count in zip(events, counts, strict=True)):
            return True  # It is too soon to tell.
        if _misses(events, counts, 0).max() < max(exact, _CLOSER * _misses(events, counts, 1).max()):
            return True
    return _closes_in_on_a_ratio(events, exact)


def _is_unmoved(train: Floats, tolerance: float) -> bool:
    """Whether the intervals of its later half are all alike."""
    return bool(np.ptp(np.diff(train[len(train) // 2 :])) < tolerance)


def drifts_for_good(events: list[Floats], run: Run, tolerance: float) -> bool:
    """Whether two neurons have slipped so often and so steadily that a longer run would show only more of it.

    In a long chain the ends also part by many cycles while a new pace spreads along it. But then some neuron
    changes its pace, so each must have kept its own through the last two thirds of the run.
    """
    if len(events) < 2 or run.drift > LITTLE_DRIFT or min(map(len, events)) < 2 * _FEWEST_INTERVALS:
        return False
    borders = np.linspace(max(train[0] for train in events), min(train[-1] for train in events), 4)[1:]
    cycles = np.diff([np.interp(borders, train, np.arange(len(train))) for train in events])
    if np.abs(cycles[:, 1] - cycles[:, 0]).max() > _SLIPPED or cycles.min() < 1:
        return False
    of_the_first, *others = cycles.mean(axis=1).tolist()
    if max(_cycles_slipped(own, of_the_first) for own in others) < _SLIPS_IN_A_THIRD:
        return False
    exact = with_scatter(_AS_GOOD_AS_EXACT * tolerance, run, run.duration_ms / 2)
    # Neurons that move each other's events can still lock, in a pattern of over a thousand cycles.
    if min(map(len, events)) >= _AMPLE_CYCLES and all(_is_unmoved(train, tolerance) for train in events):
        return not _closes_in_on_a_ratio(events, exact)
    return not _may_come_to_repeat(events, exact)
