"""Rest and slow drift, from the range that each variable covers in two windows of time."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...base.units import Floats
from ..code.records import RecordForm
from ..code.stepping import EMPTY, PEAK, RANGES

_SHIFT_PER_WIDTH = 0.05  # a smaller shift is the scatter of an irregular run
NARROW_RANGE = 0.01  # of its peak; a narrower one counts as so wide, or noise at rest would be a large change


@lru_cache(maxsize=256)
def _range_columns(form: RecordForm) -> NDArray[np.intp]:
    """([low, high, later low, later high, peak], variable)."""
    return np.array([form.beginning_with(prefix) for prefix in (*RANGES, PEAK)])


def movement(form: RecordForm, state: Floats) -> Floats:
    """([width of the later range, drift, change], trial), each as the largest among the variables.

    The first two are shares of a variable's peak, and the change of its range is a share of that range.
    The state is that part of the trials' records.
    """
    low, high, later_low, later_high, peak = state.T[_range_columns(form) - form.first_state]
    with np.errstate(all="ignore"):
        width = later_high - later_low
        rise = later_low - low
        fall = later_high - high
        shift = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
        drift = np.where(shift > _SHIFT_PER_WIDTH * width, shift, 0)
        change = np.maximum(np.abs(rise), np.abs(fall)) / np.maximum(width, NARROW_RANGE * peak)
        return np.array([width / peak, drift / peak, change]).max(axis=1, initial=0)


def open_window(form: RecordForm, records: Floats, trials: NDArray[np.intp]) -> None:
    """The later window becomes the earlier one."""
    low, high, later_low, later_high, _ = _range_columns(form)
    rows = trials[:, None]
    records[rows, low] = records[rows, later_low]
    records[rows, high] = records[rows, later_high]
    records[rows, later_low] = EMPTY
    records[rows, later_high] = -EMPTY
