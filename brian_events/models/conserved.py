"""The sums of variables that no rate changes, such as a channel's open and closed shares, in SI."""

import numpy as np

from ..base.units import Floats
from .evaluation import Field

_SAMPLES_PER_VARIABLE = 3  # states at which a sum must stand still
_EXACTLY = 1e-10  # of the rates that cancel in it
# Newton's method would let a sum wander. So for that method each is pulled back to its start, at this rate
# per second, which is like a gate's.
PULL = 1e3


def _sampled_rates(field: Field, near: Floats, scales: Floats) -> Floats:
    """(..., sample, variable), of the scaled variables."""
    count = near.shape[-1]
    shifts = np.random.default_rng(0).uniform(0, 0.1, (_SAMPLES_PER_VARIABLE * count, count))
    near, scales = near[..., None, :], scales[..., None, :]
    with np.errstate(all="ignore"):
        return field(near + scales * shifts) / scales


def _weights(rates: Floats) -> Floats:
    """(..., sum, variable). A row of zeros stands for each direction that is not conserved."""
    is_finite = np.isfinite(rates).all(axis=(-2, -1), keepdims=True)
    rates = np.where(is_finite, rates, 0)
    # Each rate counts by its own size, or else a slow variable would pass for one that stands still.
    sizes = np.linalg.norm(rates, axis=-2, keepdims=True)
    sizes[sizes == 0] = 1
    _, strengths, directions = np.linalg.svd(rates / sizes, full_matrices=False)
    return np.where(is_finite & (strengths[..., None] < _EXACTLY), directions / sizes, 0)


def _orthonormal(weights: Floats) -> Floats:
    """(variable, sum), from one model's weights."""
    return np.linalg.qr(weights[weights.any(axis=1)].T)[0]


def sums_conserved_by(field: Field, near: Floats, scales: Floats) -> Floats:
    """(variable, sum): orthonormal weights of the scaled variables. One without a rate is such a sum too."""
    return _orthonormal(_weights(_sampled_rates(field, near, scales)))


def conserved_parts(field: Field, near: Floats, scales: Floats, among: list[int]) -> Floats:
    """(model, variable, variable): takes a change of the state to the part that these variables cannot make.

    `near` and `scales` have a row for each model.
    """
    parts = np.zeros((*near.shape, near.shape[1]))
    if not among:
        return parts
    weights = _weights(_sampled_rates(field, near, scales)[..., among])
    for model in np.flatnonzero(weights.any(axis=(1, 2))):
        sums = _orthonormal(weights[model])
        own_scales = scales[model, among]
        parts[model][np.ix_(among, among)] = own_scales[:, None] * (sums @ sums.T) / own_scales
    return parts
