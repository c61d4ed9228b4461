"""Name the steady response of a simulated neuron to periodic input. Times are in ms."""

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, has_converged, only_scatters, rest_of_the_way, scaled

_SILENT_FOR = 24  # cycles
LONGEST_PATTERN = 12  # outputs


def _pattern(
    outputs: list[float], period: float, until: float, exact: float, near: float
) -> tuple[int, int] | None:
    """The smallest (inputs, outputs) whose last repeat is `exact`, and the one before it `near`."""
    for m in range(1, len(outputs) // 3 + 1):
        n = round((outputs[-1] - outputs[-1 - m]) / period)
        if n < 1 or outputs[-m] + n * period < until - near:
            continue
        for back in range(1, 2 * m + 1):
            if abs(outputs[-back] - outputs[-back - m] - n * period) > (exact if back <= m else near):
                break
        else:
            return n, m
    return None


def _repeats(outputs: Floats, period: float, pattern: tuple[int, int]) -> Floats:
    """The place in the cycle of the last output, and of its like in each repeat of the pattern."""
    inputs, count = pattern
    alike = outputs[(len(outputs) - 1) % count :: count]
    return alike - inputs * period * np.arange(len(alike))


def locking_verdict(run: Run, neuron: int, period: float, tolerance: float) -> Verdict | None:
    """Name a neuron's steady response to periodic input; None means that a longer run is needed.

    A run ends early only when a cycle repeats to a hundredth of the tolerance and no variable drifts, so
    that a slow transient is not taken for a steady state.
    """
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if run.drift > (LITTLE_DRIFT if run.final else NO_DRIFT):
        return Verdict(Status.UNSETTLED) if run.final else None
    outputs, until, tolerance = run.events_ms[neuron], run.duration_ms, scaled(tolerance, run)
    recent = outputs[-3 * LONGEST_PATTERN :].tolist()
    # The shortest pattern that fits at all, so that rounding cannot make 2:2 of 1:1.
    exact = tolerance if run.final or run.is_coarse else tolerance / 10
    # A coarse run that ends too soon can only make the error estimate larger.
    near = 30 * tolerance if run.is_coarse and not run.final else tolerance
    if found := _pattern(recent, period, until, exact, near):
        n, m = found
        last = recent[-1 - 2 * m] + 2 * n * period, recent[-1 - m] + n * period, recent[-1]
        if abs(last[2] - last[1]) <= tolerance / (10 if run.is_coarse else 100):
            return Verdict(Status.LOCKED if found == (1, 1) else f"{n}:{m}", (), rest_of_the_way(last))
        series = _repeats(outputs[outputs > until / 2], period, found)
        if only_scatters(series, tolerance, run):
            return Verdict(f"{n}:{m}", remaining_ms=float(np.ptp(series[len(series) // 2 :])))
        if run.final and has_converged(series, tolerance):
            return Verdict(f"{n}:{m}", remaining_ms=rest_of_the_way(series))
    if not run.final and recent and recent[-1] > until / 2:
        return None
    late = outputs[outputs > until / 2]
    # Silence needs a longer watch, the more the variables still move.
    watched = max(_SILENT_FOR * min(1, 4 * run.drift / NO_DRIFT) * 2, 7.9) * period
    if not (run.final or until >= watched):
        return None
    if not len(late):
        return Verdict(Status.SILENT)
    # A regime that took hold only lately has not had the time to show itself as steady.
    recent_outputs = outputs[outputs > 0.8 * until] if until > 50 * period else late
    count = (0.2 if until > 50 * period else 0.5) * until / period
    one_each = (np.abs(np.diff(recent_outputs) - period) < period / 2).all() and abs(
        len(recent_outputs) - count
    ) < 1.5
    misses = np.flatnonzero(np.abs(np.diff(outputs) - period) >= period / 2)
    recurs = len(misses) > 1 and until - outputs[misses[-1]] < 2 * np.diff(outputs[misses]).max()
    return Verdict(Status.UNSETTLED if (one_each and not recurs) or found else Status.SLIPS)


def outputs_per_input(locking: str) -> float:
    """For a word such as "3:2"; NaN where the regime has no fixed ratio."""
    inputs, _, outputs = locking.partition(":")
    return 0.0 if locking == Status.SILENT else int(outputs) / int(inputs) if outputs else float("nan")
