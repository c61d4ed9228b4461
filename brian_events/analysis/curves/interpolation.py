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
    """For each interval, half the largest second derivative around it. Some intervals tell of none."""
    at_points = np.abs(np.diff(np.diff(y) / np.diff(x))) / (x[2:] - x[:-2])
    at_points[is_left_out[:-1] | is_left_out[1:]] = 0
    at_points = np.pad(at_points, 2)
    # An end can lie where the curve changes its side, so the points beyond count too, by half.
    return np.max([at_points[1:-2], at_points[2:-1], at_points[:-3] / 2, at_points[3:] / 2], axis=0)


def subdivided(x: Floats, parts: int) -> Floats:
    return np.interp(np.arange((len(x) - 1) * parts + 1) / parts, np.arange(len(x)), x)


def roots(function: Callable[[Any], Any], grid: Floats) -> list[float]:
    """Every zero that the sorted grid hits or brackets."""
    from scipy.optimize import brentq

    signs = np.sign(function(grid))
    bracketed = [brentq(function, grid[k], grid[k + 1]) for k in np.flatnonzero(signs[:-1] * signs[1:] < 0)]
    return sorted([*bracketed, *grid[signs == 0].tolist()])
