"""The sums of variables that no rate changes, such as a channel's open and closed shares, in SI."""

import numpy as np

from ..base.units import Floats
from .evaluation import Field

_SAMPLES_PER_VARIABLE = 3  # states at which a sum must stand still
_EXACTLY = 1e-10  # of the rates that cancel in it


def sums_conserved_by(field: Field, near: Floats, scales: Floats) -> Floats:
    """(variable, sum): orthonormal weights of the scaled variables. One without a rate is such a sum too."""
    shape = _SAMPLES_PER_VARIABLE * len(near), len(near)
    with np.errstate(all="ignore"):
        rates = field(near + scales * np.random.default_rng(0).uniform(0, 0.1, shape)) / scales
    if not np.isfinite(rates).all():
        return np.empty((len(near), 0))
    # Each rate counts by its own size, or else a slow variable would pass for one that stands still.
    sizes = np.linalg.norm(rates, axis=0)
    sizes[sizes == 0] = 1
    _, strengths, directions = np.linalg.svd(rates / sizes, full_matrices=False)
    return np.linalg.qr((directions[strengths < _EXACTLY] / sizes).T)[0]
