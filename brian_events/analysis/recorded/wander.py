"""Whether a cell's delay is held by its inputs, or wanders as that of a free cell does.

A free cell adds each interval's error to its delay, which so makes a random walk, with a drift if its period
is not the inputs'. Von Neumann's ratio, of the squared steps to the squared deviations, is 2 for pure jitter
and near 0 for such a walk. A fitted line would not do, since a walk need not have a trend. An adapting cell's
delay also has a low ratio, but it levels off. `python -m benchmarks locking` measures how often this errs.
"""

from enum import Enum, auto

import numpy as np

from ...base.units import Floats

_FEWEST = 4  # delays; fewer have no order to judge
# These shares of a slip are hand-picked.
_SLIGHT = 0.01  # A free cell is hardly ever so regular for a whole train.
_LEVELLED_OFF = 0.035  # the most that an adapting delay still moves in the second half of a train
# A weakly held delay forgets slowly, so its ratios overlap with a walk's. One that makes up a fifth of its
# error in each cycle has this ratio.
_WEAKLY_HELD = 0.4


class Hold(Enum):
    FIRM = auto()
    DOUBTFUL = auto()  # An adapting cell and a free one can both do this.
    NONE = auto()


def _highest_of_a_walk(count: int) -> float:
    """About the ratio that a random walk of so many delays exceeds once in 20 times."""
    return 26 / (count + 4)


def _range_beyond_jitter(delays: Floats) -> float:
    """That of a steady drift with the same variance, once the jitter's share is taken off."""
    variance = np.var(delays, ddof=1) - np.mean(np.diff(delays) ** 2) / 2
    return float(np.sqrt(12 * max(variance, 0)))  # An even spread has a twelfth of its range squared.


def hold_on(delays: Floats, slip: float) -> Hold:
    """`slip` is the least shift of the outputs that gives the same pattern again."""
    count = len(delays)
    if count < _FEWEST or _range_beyond_jitter(delays) <= _SLIGHT * slip:
        return Hold.FIRM
    ratio = np.sum(np.diff(delays) ** 2) / (count * np.var(delays))
    if ratio > _highest_of_a_walk(count):
        return Hold.FIRM
    has_levelled_off = _range_beyond_jitter(delays[(count - 1) // 2 :]) <= _LEVELLED_OFF * slip
    return Hold.DOUBTFUL if has_levelled_off or ratio > _WEAKLY_HELD else Hold.NONE
