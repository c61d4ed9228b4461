"""Multipliers of a rhythm from measured responses to small errors of timing."""

import numpy as np

from ...base.units import Floats
from ..statistics import BEYOND_CHANCE
from .ring_map import leading

_NEGLIGIBLE = 2e-4  # of an error
_UNFINISHED = 10 * _NEGLIGIBLE  # a last response above this was cut off too soon
_TOO_NOISY = 0.02  # of an error
_MEMORY = 3  # cycles, on which a fitted recurrence looks back
_WEAKEST_MODE = 3e-4  # of the strongest; a weaker one is the response's nonlinearity


def _length(taps: Floats, floor: float) -> int:
    return int(np.flatnonzero(np.abs(taps).max(axis=1) > floor).max(initial=0)) + 1


def _shortened(responses: Floats, neuron: int, floor: float) -> Floats:
    """The same map with a fitted recurrence on the neuron's own errors in place of a slowly fading tail.

    A long tail that is merely cut off adds multipliers that the circuit does not have.
    """
    from scipy.signal import lfilter

    options = [responses]
    end = _length(responses, floor)
    for order in range(1, _MEMORY + 1):
        if end < 2 * order + 3:
            break
        windows = np.lib.stride_tricks.sliding_window_view(responses[2:end], order + 1, axis=0)
        rows = windows.reshape(-1, order + 1)
        own = np.linalg.lstsq(rows[:, -2::-1], rows[:, -1], rcond=None)[0]
        options.append(lfilter(np.append(1, -own), 1, responses, axis=0))
        options[-1][1 : order + 1, neuron] += own
    return min(options, key=lambda taps: _length(taps, floor))


def loop_multiplier(responses: Floats, forced: bool = False, noise: float = 0.0) -> float:
    """Estimate from open-loop responses by what factor the slowest timing error changes in a cycle.

    Parameters
    ----------
    responses
        ``responses[k, i, j]`` is the share of a shift of neuron j's event that shows in neuron i's event k
        cycles later.
    forced
        Whether an outside input sets the pace. If not, a shift that all events share does not count.
    noise
        Of the shares. Those within it are left out, since even a tiny late one would add a large multiplier.

    Returns
    -------
    float
        NaN if the responses last too long, or if the noise could put it on the other side of 1.

    Examples
    --------
    >>> responses = np.array([0, 0.5, 0, 0, 0, 0]).reshape(-1, 1, 1)  # half of a shift lasts one cycle
    >>> round(loop_multiplier(responses, forced=True), 3)
    0.5
    """
    size = responses.shape[1]
    floor = max(_NEGLIGIBLE, 2 * noise)
    if np.isnan(responses).any() or noise > _TOO_NOISY:
        return np.nan
    rows = [_shortened(responses[:, k], k, floor) for k in range(size)]
    length = max(2, *(_length(row, floor) for row in rows))
    taps = np.stack(rows, axis=1)
    if np.abs(taps[-1]).max() > max(_UNFINISHED, floor):
        return np.nan
    taps = taps[:length]
    if not forced:  # what was cut off must not spoil the shared shift
        taps /= taps.sum(axis=(0, 2))[:, None]
    try:
        top = np.linalg.solve(np.eye(size) - taps[0], np.hstack(list(taps[1:])))
    except np.linalg.LinAlgError:
        return np.nan
    eigenvalues = np.linalg.eigvals(np.vstack([top, np.eye(top.shape[1] - size, top.shape[1])]))
    found = float(np.abs(eigenvalues).max()) if forced else leading(eigenvalues)
    return found if abs(found - 1) >= BEYOND_CHANCE * noise else np.nan


def measured_multiplier(deviations: Floats, noise: float) -> float:
    """Fit a linear recurrence to the shifts of a closed circuit's events, and give its largest multiplier.

    Parameters
    ----------
    deviations
        The shifts in ms, by experiment, cycle and neuron.
    noise
        The size below which a shift means nothing, in ms.

    Returns
    -------
    float
        The factor by which the slowest shift changes in a cycle.

    Examples
    --------
    >>> shifts = np.outer(0.5 ** np.arange(12), [0, 0.1])  # the second neuron's shift halves in each cycle
    >>> round(measured_multiplier(shifts[None], noise=1e-9), 2)
    0.5
    """
    steps = np.diff(deviations, axis=1)  # a shift that stays is no error
    windows = np.lib.stride_tricks.sliding_window_view(steps, _MEMORY, axis=1)
    now, then = (x.reshape(-1, x.shape[2] * _MEMORY).T for x in (windows[:, :-1], windows[:, 1:]))
    left, sizes, right = np.linalg.svd(now, full_matrices=False)
    rank = int((sizes > max(_WEAKEST_MODE * sizes[0], noise * np.sqrt(now.size))).sum())
    reduced = left[:, :rank].T @ then @ right[:rank].T / sizes[:rank]
    return float(np.abs(np.linalg.eigvals(reduced)).max(initial=0))
