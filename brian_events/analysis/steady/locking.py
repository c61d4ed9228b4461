"""Name the steady response of a simulated neuron to periodic input. Times are in ms."""

from math import gcd

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import (
    LITTLE_CHANGE,
    LITTLE_DRIFT,
    NO_DRIFT,
    has_converged,
    only_scatters,
    rest_of_the_way,
    scaled,
)

LONGEST_PATTERN = 12  # outputs
_REPEATS = 3  # of a pattern, before it counts as one
FEWEST_TO_SLIP = _REPEATS * LONGEST_PATTERN  # outputs, which would have shown any pattern

# A run may end early once a repeat moves its events so many times less than the tolerance.
_STEADY_WHEN_FINE, _STEADY_WHEN_COARSE = 100, 10
_EXACT_WHEN_FINE = 10  # the same, for a repeat to count as one at all
_NEAR_WHEN_COARSE = 30  # tolerances; a coarse run that ends too soon only makes the error estimate larger
LASTING = 1000  # repeats, over which the difference between the halves of a 2:2 pattern must hold

# A silent neuron is watched for at least so many cycles, and for so many if its variables' ranges change by
# _STILL_MOVING; at a run's limit, by LITTLE_CHANGE. With a larger change, no watch is long enough.
_SHORTEST_WATCH, _LONG_WATCH = 7.9, 48
_STILL_MOVING = 1e-4  # of a range

# In the model's longest time constant or delay: how long a first answer may take, and a pattern to form.
_TO_ANSWER, _TO_SETTLE = 2, 10

# A pattern may be forming if it misses by this share of a period, and by this share of its least miss so far.
# Both are hand-picked.
_NEARLY, _CLOSER = 0.01, 0.9

_LONG_RUN, _LAST_PART = 50, 0.2  # Of a run of more cycles, only this last share tells its present regime.
_COUNT_OFF_BY = 1.5  # outputs, since either end of that part can cut a cycle


def _pattern(
    outputs: list[float], period: float, until: float, exact: float, near: float
) -> tuple[int, int] | None:
    """The smallest (inputs, outputs) whose last repeat is `exact`, and the one before it `near`."""
    for m in range(1, len(outputs) // _REPEATS + 1):
        n = round((outputs[-1] - outputs[-1 - m]) / period)
        length = n * period
        if n < 1 or outputs[-m] + length < until - near:
            continue
        for back in range(1, 2 * m + 1):
            if abs(outputs[-back] - outputs[-back - m] - length) > (exact if back <= m else near):
                break
        else:
            return n, m
    return None


def _repeats(outputs: Floats, period: float, pattern: tuple[int, int]) -> Floats:
    """The place in the cycle of the last output, and of its like in each repeat of the pattern."""
    inputs, count = pattern
    alike = outputs[(len(outputs) - 1) % count :: count]
    return alike - inputs * period * np.arange(len(alike))


def _recent_pattern(
    run: Run, outputs: list[float], period: float, tolerance: float
) -> tuple[int, int] | None:
    """The shortest pattern that fits at all, so that rounding cannot make 2:2 of 1:1."""
    exact = tolerance if run.final or run.is_coarse else tolerance / _EXACT_WHEN_FINE
    near = _NEAR_WHEN_COARSE * tolerance if run.is_coarse and not run.final else tolerance
    return _pattern(outputs[-_REPEATS * LONGEST_PATTERN :], period, run.duration_ms, exact, near)


def _may_become_shorter(outputs: Floats, period: float, pattern: tuple[int, int]) -> bool:
    """Whether a pattern such as 2:2 differs less and less from a repeat of a shorter one, such as 1:1."""
    n, m = pattern
    common = gcd(n, m)
    for repeats in (k for k in range(2, common + 1) if common % k == 0):
        shorter = m // repeats
        misfits = np.abs(outputs[shorter:] - outputs[:-shorter] - n * period / repeats)
        last = misfits[-m:].max()
        before = misfits[-2 * m : -m].max()
        if LASTING * (before - last) > last:
            return True
    return False


def _settled(
    run: Run, times: list[float], period: float, tolerance: float, pattern: tuple[int, int]
) -> Verdict | None:
    """The pattern's verdict, if these outputs' times have stopped moving from one repeat to the next."""
    n, m = pattern
    if m > 1 and not run.final and _may_become_shorter(np.array(times), period, pattern):
        return None
    word = Status.LOCKED if n == m == 1 else f"{n}:{m}"
    last = times[-1 - 2 * m] + 2 * n * period, times[-1 - m] + n * period, times[-1]
    if abs(last[2] - last[1]) <= tolerance / (_STEADY_WHEN_COARSE if run.is_coarse else _STEADY_WHEN_FINE):
        return Verdict(word, (), rest_of_the_way(last))
    outputs = np.array(times)
    series = _repeats(outputs[outputs > run.duration_ms / 2], period, pattern)
    if only_scatters(series, tolerance, run):
        return Verdict(word, remaining_ms=float(np.ptp(series[len(series) // 2 :])))
    if run.final and has_converged(series, tolerance):
        return Verdict(word, remaining_ms=rest_of_the_way(series))
    return None


def _was_watched_long_enough(run: Run, period: float) -> bool:
    """Silence needs a longer watch, the more the variables' ranges still change.

    A resonant cell's wave can grow for many cycles before it fires, and its middle does not drift meanwhile.
    """
    if run.range_change > LITTLE_CHANGE:
        return False
    if run.final:
        cycles = _LONG_WATCH * run.range_change / LITTLE_CHANGE
    else:
        cycles = max(_LONG_WATCH * run.range_change / _STILL_MOVING, _SHORTEST_WATCH)
    last_to_begin = max((events.item(0) for events in run.events_ms if len(events)), default=0.0)
    has_had_the_time = run.duration_ms >= last_to_begin + _TO_ANSWER * run.slowest_ms
    return has_had_the_time and run.duration_ms >= cycles * period


def _rules_out_a_pattern(run: Run, outputs: list[float]) -> bool:
    """Whether it is long enough to have shown any pattern that has a name."""
    return len(outputs) >= FEWEST_TO_SLIP and run.duration_ms >= _TO_SETTLE * run.slowest_ms


def _closes_in_on_a_pattern(outputs: Floats, period: float) -> bool:
    """Whether one comes back nearly, and has twice running done so more closely than ever before.

    In chaos, that happens now and then for a single repeat.
    """
    for count in range(1, LONGEST_PATTERN + 1):
        lengths = outputs[count:] - outputs[:-count]
        misfits = np.abs(lengths - round(lengths[-1] / period) * period)
        of_repeats = misfits[len(misfits) % count :].reshape(-1, count).max(axis=1)
        is_the_closest_yet = of_repeats[1:] < _CLOSER * np.minimum.accumulate(of_repeats)[:-1]
        if of_repeats[-1] < _NEARLY * period and is_the_closest_yet[-2:].all():
            return True
    return False


def _answers_every_input_lately(outputs: Floats, period: float, until: float) -> bool:
    """Then it may have begun to lock, and has not yet had the time to show that."""
    share = _LAST_PART if until > _LONG_RUN * period else 0.5
    recent = outputs[outputs > (1 - share) * until]
    is_even = (np.abs(np.diff(recent) - period) < period / 2).all()
    has_one_each = abs(len(recent) - share * until / period) < _COUNT_OFF_BY
    misses = np.flatnonzero(np.abs(np.diff(outputs) - period) >= period / 2)
    may_miss_again = len(misses) > 1 and until - outputs[misses[-1]] < 2 * np.diff(outputs[misses]).max()
    return bool(is_even and has_one_each and not may_miss_again)


def locking_verdict(run: Run, neuron: int, period: float, tolerance: float) -> Verdict | None:
    """Name a neuron's steady response to periodic input.

    A run ends early only when a cycle repeats to a hundredth of the tolerance and no variable drifts, so that
    a slow transient is not taken for a steady state.

    Parameters
    ----------
    run
        A trial's outcome so far.
    neuron
        The neuron's position.
    period
        Of the input, in ms.
    tolerance
        How close to their steady times the events must be, in ms.

    Returns
    -------
    Verdict or None
        Its status is "1:1", another ratio, or the regime's name. None means that a longer run is needed.

    Examples
    --------
    >>> def until(run):
    ...     return locking_verdict(run, neuron=0, period=40.0, tolerance=0.001)
    >>> node, train = Node(Synapse.inhibitory()), Stimulus(period=40 * ms)
    >>> trial = Trial(node, train, 120 * ms, until=until, max_duration=5 * second)
    """
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if run.drift > (LITTLE_DRIFT if run.final else NO_DRIFT):
        return Verdict(Status.UNSETTLED) if run.final else None

    outputs = run.events_ms[neuron]
    times = outputs.tolist()  # A few plain numbers are much quicker to compare than an array's.
    tolerance = scaled(tolerance, run)
    pattern = _recent_pattern(run, times, period, tolerance)
    if pattern and (verdict := _settled(run, times, period, tolerance, pattern)):
        return verdict

    is_silent = not times or times[-1] <= run.duration_ms / 2
    if is_silent and _was_watched_long_enough(run, period):
        return Verdict(Status.SILENT)
    if not run.final:
        return None
    if pattern or is_silent or not _rules_out_a_pattern(run, times):
        return Verdict(Status.UNSETTLED)
    may_have_begun_to_lock = _answers_every_input_lately(outputs, period, run.duration_ms)
    may_lock = may_have_begun_to_lock or _closes_in_on_a_pattern(outputs, period)
    return Verdict(Status.UNSETTLED if may_lock else Status.SLIPS)


def outputs_per_input(locking: str) -> float:
    """Turn the name of a response into a ratio.

    Parameters
    ----------
    locking
        A word such as "3:2", from an eDF's table.

    Returns
    -------
    float
        NaN where the regime has no fixed ratio.

    Examples
    --------
    >>> outputs_per_input("2:1"), outputs_per_input("silent")
    (0.5, 0.0)
    """
    inputs, _, outputs = locking.partition(":")
    return 0.0 if locking == Status.SILENT else int(outputs) / int(inputs) if outputs else float("nan")
