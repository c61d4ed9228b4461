"""Multipliers of a rhythm from measured responses to small errors of timing."""

import numpy as np

from ...base.units import Floats
from .ring_map import leading

_NEGLIGIBLE = 2e-4  # of an error
_DEPTH = 3


def loop_multiplier(responses: Floats, forced: bool = False) -> float:
    """The factor by which the slowest error changes in a cycle; NaN if the responses last too long.

    ``responses[k, i, j]`` is the share of a shift of neuron j's event that shows in neuron i's event k cycles
    later, in the open loop. Unless the rhythm is `forced`, a shift that all events share does not count.
    """
    size = responses.shape[1]
    lasting = np.flatnonzero(np.abs(responses).max(axis=(1, 2)) > _NEGLIGIBLE)
    if np.isnan(responses).any() or np.abs(responses[-1]).max() > 50 * _NEGLIGIBLE:
        return np.nan
    taps = responses[: max(lasting.max(initial=0) + 1, 2)].copy()
    if not forced:  # what was cut off must not spoil the shared shift
        taps /= taps.sum(axis=(0, 2))[:, None]
    try:
        top = np.linalg.solve(np.eye(size) - taps[0], np.hstack(list(taps[1:])))
    except np.linalg.LinAlgError:
        return np.nan
    eigenvalues = np.linalg.eigvals(np.vstack([top, np.eye(top.shape[1] - size, top.shape[1])]))
    return float(np.abs(eigenvalues).max()) if forced else leading(eigenvalues)


def measured_multiplier(deviations: Floats, noise: float) -> float:
    """From (experiment, cycle, neuron) shifts of a closed circuit's events, by a fitted linear recurrence."""
    steps = np.diff(deviations, axis=1)  # a shift that stays is no error
    windows = np.lib.stride_tricks.sliding_window_view(steps, _DEPTH, axis=1)
    now, then = (x.reshape(-1, x.shape[2] * _DEPTH).T for x in (windows[:, :-1], windows[:, 1:]))
    left, sizes, right = np.linalg.svd(now, full_matrices=False)
    rank = int((sizes > max(3e-4 * sizes[0], noise * np.sqrt(now.size))).sum())
    reduced = left[:, :rank].T @ then @ right[:rank].T / sizes[:rank]
    return float(np.abs(np.linalg.eigvals(reduced)).max(initial=0))
