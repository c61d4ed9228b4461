"""Which intervals of a recorded train are true cycles, and which a missed or an extra event made."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.units import Floats

PAUSE = 3.0  # An interval of so many usual ones is a break in the rhythm, and no cycle.
_NEIGHBOURS = 14  # intervals that tell the usual one; an even number, so that long and short in turn average
_WIDER = 4 * _NEIGHBOURS  # Among so many, skipped beats are a minority even where they cluster.
_WHOLE = 0.2  # An interval that is so near to a whole number of usual ones may hold skipped beats.
_MOSTLY = 0.6  # of the intervals must then be single beats, which long and short ones in turn are not
_MOST_IN_A_ROW = 3  # More long intervals than these may be a slower rhythm.
# In usual intervals. A missed event doubles one, and an extra event leaves a part of at most a half.
# Where cycles vary much by themselves, each bound moves out by their spread, as far as its second value.
_TOO_LONG, _TOO_SHORT = (1.5, 1.75), (0.6, 0.35)
_SPREADS = 4
_TWO_HALVES = 1.2  # Two intervals that add up to less than this are one cycle that was cut.
_MOST_FAULTS = 0.5  # With a larger share of such intervals the train has no one usual interval.


class Faults(NamedTuple):
    """For each interval."""

    pause: np.ndarray
    missed: np.ndarray
    extra: np.ndarray

    @property
    def any(self) -> np.ndarray:
        return self.pause | self.missed | self.extra


def _next_to(flags: np.ndarray) -> np.ndarray:
    return np.append(flags[1:], False) | np.append(False, flags[:-1])


def pauses_in(intervals: Floats) -> Faults:
    none = np.zeros(len(intervals), dtype=bool)
    return Faults(intervals > PAUSE * np.median(intervals) if len(intervals) else none, none, none)


def _around(values: np.ndarray, count: int) -> Any:
    return pd.Series(values).rolling(count, center=True, min_periods=1)


def _usual(intervals: Floats) -> Floats:
    """Around each. Skipped beats that cluster must not pass for a slower rhythm, so they are filled in."""
    lengths = intervals / _around(intervals, _WIDER).median().to_numpy()
    beats = lengths.round()
    is_whole = np.abs(lengths - beats) < _WHOLE
    has_a_beat = _around(is_whole & (beats == 1), _WIDER).mean().to_numpy() > _MOSTLY
    stretch = np.cumsum(np.diff(beats > 1, prepend=False))
    is_brief = np.bincount(stretch)[stretch] <= _MOST_IN_A_ROW
    is_filled = (beats > 1) & is_whole & has_a_beat & is_brief
    return _around(intervals / np.where(is_filled, beats, 1), _NEIGHBOURS).median().to_numpy()


def beats_in(intervals: Floats, faults: Faults) -> Floats:
    """How many cycles each stands for: one, unless events seem to be missing."""
    return np.where(faults.missed | faults.pause, (intervals / _usual(intervals)).round().clip(1), 1)


def faults_in(intervals: Floats) -> Faults:
    """Each is held against those around it, so a period may drift."""
    if len(intervals) < 3:
        return pauses_in(intervals)
    usual = _usual(intervals)
    share = intervals / usual
    # For normal variation the median step from one interval to the next is about one standard deviation.
    spread = _SPREADS * np.median(np.abs(np.diff(intervals)) / usual[1:])
    long = share > np.clip(1 + spread, *_TOO_LONG)
    short = share < np.clip(1 - spread, *_TOO_SHORT[::-1])
    opens_pair = np.append(share[:-1] + share[1:] < _TWO_HALVES, False)
    halves = opens_pair | np.append(False, opens_pair[:-1])
    # The rest of a cut cycle may lie on either side of its short part.
    extra = (halves | short | _next_to(short & ~halves)) & ~long
    faults = Faults(share > PAUSE, long & (share <= PAUSE), extra)
    return pauses_in(intervals) if faults.any.mean() > _MOST_FAULTS else faults
