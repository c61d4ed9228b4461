"""Choose the points of a study."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions

from ..base import checks
from ..base.units import Floats
from ..models.circuit import Model
from ..models.parameters import find_parameter

_OFF_THE_GRID = 97  # a prime, so that the shift is no simple share of the span


def _spread(dimensions: int, count: int) -> np.ndarray:
    """About `count` points in the unit cube: a grid that holds the halves, or else a Sobol set."""
    from scipy.stats import qmc

    side = int(count ** (1 / max(dimensions, 1)) + 1e-9)
    if dimensions <= 2 or side % 2 == 0:
        return np.array(list(product(np.arange(side) / side, repeat=dimensions)))
    return qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(count))))[:count]


def spread_off_symmetries(dimensions: int, count: int) -> Floats:
    """Even shares of a cycle, but off the exact symmetries, where an unstable rhythm would last for ever."""
    return _spread(dimensions, count) + np.arange(1, dimensions + 1) ** 0.5 / _OFF_THE_GRID


def _spreads_by_place(model: Model, scatter: Mapping[str, Any]) -> dict[str, tuple[Quantity, Quantity]]:
    """The nominal value and the spread, under a name for each place alone."""
    found = {}
    for name, spread in scatter.items():
        places = find_parameter(model, name)
        size = checks.scalar(f"scatter[{name!r}]", spread)
        if float(size) < 0:
            raise ValueError(f"scatter[{name!r}] is a spread, so it cannot be negative.")
        for place in places:
            if not size.is_dimensionless:
                checks.scalar(f"scatter[{name!r}]", size, get_dimensions(place.value))
            exact = place.name if f"{place.part}." in name else f"{place.owner}.{place.parameter}"
            found[exact] = place.value, size
    return found


def scattered(model: Model, scatter: Mapping[str, Any], count: int, seed: int) -> dict[str, Quantity]:
    """So many values for each place. A plain spread is log-normal, and one with a unit is normal."""
    spreads = _spreads_by_place(model, scatter)
    normals = np.random.default_rng(seed).standard_normal((count, len(spreads)))
    draws = {}
    for (name, (nominal, size)), normal in zip(spreads.items(), normals.T, strict=True):
        if size.is_dimensionless:
            sigma = np.sqrt(np.log1p(float(size) ** 2))
            draws[name] = nominal * np.exp(sigma * normal - sigma**2 / 2)  # Its mean is the nominal value.
        else:
            draws[name] = nominal + size * normal
    return draws
