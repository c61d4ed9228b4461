"""Interpolation within a measured stretch. SciPy is imported late, since it is slow to load."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ...base.units import Floats


def interpolant(x: Floats, y: Floats, smooth: bool = False) -> Any:
    """A cubic that never overshoots; or a `smooth` one, which is more exact on noise-free data."""
    from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

    if smooth and len(x) > 3:
        curve = Akima1DInterpolator(x, y, method="makima")
        curve.extrapolate = True  # SciPy 1.13 has no such argument
        return curve
    return PchipInterpolator(x, y)


def in_pieces(x: Floats, y: Floats, jumps: np.ndarray, smooth: bool) -> Any:
    """An `interpolant` that is straight across the intervals with `jumps`, which then bend no others."""
    from scipy.interpolate import PPoly

    after = np.flatnonzero(jumps)
    ends = np.unique([0, *after, *(after + 1), len(x) - 1])
    pieces = [interpolant(x[a : b + 1], y[a : b + 1], smooth).c for a, b in pairwise(ends)]
    return PPoly(np.hstack(pieces), x)


def curvatures(x: Floats, y: Floats, is_left_out: np.ndarray) -> Floats:
    """For each interval, half the largest second derivative that it is likely to have."""
    widths = np.diff(x)
    slopes = np.where(is_left_out, np.nan, np.diff(y) / widths)
    second = np.diff(slopes) / (x[2:] - x[:-2])
    third = np.diff(second) / (x[3:] - x[:-3])
    at_its_ends = np.fmax.reduce(_around(second, len(widths)), axis=1)
    # An end can lie where the curve changes its side. Then only the change of its bend tells of the bend.
    # The smallest change is taken, since that towards a fold says little of this interval.
    by_its_change = 2 * widths * np.fmin.reduce(_around(third, len(widths)), axis=1)
    return np.nan_to_num(np.fmax(at_its_ends, by_its_change))


def _around(differences: Floats, intervals: int) -> Floats:
    """A row for each interval, with the sizes of the divided differences that reach over it, or NaN."""
    spare = intervals - len(differences)
    sizes = np.pad(np.abs(differences), spare, constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(sizes, spare + 1)


def subdivided(x: Floats, parts: int) -> Floats:
    return np.interp(np.arange((len(x) - 1) * parts + 1) / parts, np.arange(len(x)), x)


def roots(function: Callable[[Any], Any], grid: Floats) -> list[float]:
    """Every zero that the sorted grid hits or brackets."""
    from scipy.optimize import brentq

    signs = np.sign(function(grid))
    bracketed = [brentq(function, grid[k], grid[k + 1]) for k in np.flatnonzero(signs[:-1] * signs[1:] < 0)]
    return sorted([*bracketed, *grid[signs == 0].tolist()])
