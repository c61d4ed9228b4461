"""Rest and slow drift, from the range that each variable covers in two windows of time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...base.units import Floats
from ..code.stepping import EMPTY, PEAK, RANGES

_SHIFT_PER_WIDTH = 0.05  # a smaller shift is the scatter of an irregular run


@lru_cache(maxsize=256)
def range_rows(names: Sequence[str]) -> NDArray[np.intp]:
    """([low, high, later low, later high, peak], variable)."""
    return np.array([[k for k, name in enumerate(names) if name.startswith(x)] for x in (*RANGES, PEAK)], int)


def movement(names: Sequence[str], state: Floats, counts: Sequence[int] | NDArray[np.intp]) -> Floats:
    """([width of the later range, drift], trial), each as the largest share of a variable's peak."""
    if not range_rows(names).size:
        return np.zeros((2, len(counts)))
    low, high, later_low, later_high, peak = state[range_rows(names)]
    with np.errstate(all="ignore"):
        width = later_high - later_low
        rise = later_low - low
        fall = later_high - high
        shift = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
        drift = np.where(shift > _SHIFT_PER_WIDTH * width, shift, 0)
        shares = np.array([width / peak, drift / peak]).max(axis=1)
    return np.maximum.reduceat(shares, np.cumsum(counts) - counts, axis=1)


def open_window(names: Sequence[str], values: Floats, members: NDArray[np.intp]) -> None:
    """The later window becomes the earlier one."""
    low, high, later_low, later_high, _ = range_rows(names)[:, :, None]
    values[low, members] = values[later_low, members]
    values[high, members] = values[later_high, members]
    values[later_low, members] = EMPTY
    values[later_high, members] = -EMPTY


def empty_windows(names: Sequence[str], values: Floats) -> None:
    rows = range_rows(names)
    values[rows[0:4:2]] = EMPTY
    values[rows[1:4:2]] = -EMPTY
