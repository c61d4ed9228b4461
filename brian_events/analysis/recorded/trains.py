"""Cut a recording into stretches of evenly spaced inputs. Times are in ms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...base.units import Floats
from ..statistics import robust_sd

FEWEST_CYCLES = 3
WINDOW = 0.1  # of the period: how far an output may lie from its usual place
_EXACT = 1e-6  # ms; times that agree to this differ only by a float's rounding
_LEAP = 0.6  # of an interval; so large a change begins a new stretch, whatever the jitter

# Inputs lie on a line within the larger of so many standard deviations, and so many steps of rounding.
_SPREADS, _ROUNDINGS = 4, 1.5
_SMALL_CHANGE, _MOST_OF_THEM = 0.01, 0.8  # Rounding is this quantile of the changes below this share.


@dataclass(frozen=True)
class Train:
    """A stretch of inputs at one period, and the outputs from its first input to the next stretch."""

    inputs: Floats
    outputs: Floats
    period: float
    period_error: float


def _clock_tick(changes: Floats, period: float) -> float:
    """Times that are rounded to a clock have intervals that go up by one tick and straight down again."""
    blips = changes[:-1][(np.abs(changes[:-1] + changes[1:]) < _EXACT) & (np.abs(changes[:-1]) > _EXACT)]
    blips = np.abs(blips[np.abs(blips) <= 2 * WINDOW * period])
    return float(blips.min()) if len(blips) else 0.0


def _straight_parts(inputs: Floats, first: int) -> list[int]:
    """The corners at which the inputs leave a straight line by more than their own jitter."""
    changes = np.diff(inputs, 2)
    period = float(np.median(np.diff(inputs)))
    small = np.abs(changes[np.abs(changes) < _SMALL_CHANGE * period])
    rounding = max(np.quantile(small, _MOST_OF_THEM) if len(small) else 0.0, _clock_tick(changes, period))
    allowed = min(max(_SPREADS * robust_sd(changes), _ROUNDINGS * rounding, _EXACT), 2 * WINDOW * period)
    corners = [0, len(inputs) - 1]
    pending = [(0, len(inputs) - 1)]
    while pending:
        a, b = pending.pop()
        distance = np.abs(inputs[a : b + 1] - np.linspace(inputs[a], inputs[b], b - a + 1))
        if distance.max() > allowed:
            corners.append(corner := a + int(np.argmax(distance)))
            pending += [(a, corner), (corner, b)]
    return [first + corner for corner in sorted(corners)]


def _stretches(inputs: Floats) -> list[slice]:
    intervals = np.diff(inputs)
    leaps = np.flatnonzero(np.abs(np.diff(intervals)) > _LEAP * np.minimum(intervals[1:], intervals[:-1])) + 1
    parts = [(a, b) for a, b in pairwise([0, *leaps.tolist(), len(inputs) - 1]) if b - a >= FEWEST_CYCLES - 1]
    ends = [pair for a, b in parts for pair in pairwise(_straight_parts(inputs[a : b + 1], a))]
    return [slice(a, b + 1) for a, b in ends if b - a >= FEWEST_CYCLES - 1]


def trains_in(inputs: Floats, outputs: Floats) -> list[Train]:
    trains = []
    for stretch in _stretches(inputs):
        times = inputs[stretch]
        index = np.arange(len(times)) - (len(times) - 1) / 2
        period = float(index @ (times - times.mean()) / (index @ index))
        error = float(np.std(times - period * index) / np.sqrt(index @ index))
        end = inputs[stretch.stop] if stretch.stop < len(inputs) else np.inf
        if end < times[-1] + (1 - WINDOW) * period:  # a faster stretch cuts the last cycle short
            times, end = times[:-1], times[-1]
        trains.append(Train(times, outputs[slice(*outputs.searchsorted([times[0], end]))], period, error))
    return trains
