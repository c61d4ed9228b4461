"""The eDF as a Numba RK4 loop, one period a thread."""

from math import ceil, exp

import numpy as np
from numba import njit, parallel_chunksize, prange

from .measure import REST

State = tuple[float, float, float, float, float]


@njit(fastmath=True, inline="always")
def _rates(y: State, pulse: float, g: float) -> State:
    v, m, h, n, s = y
    u = v + 10.6
    x, z = (25 - u) / 10, (10 - u) / 10
    return (
        120 * m**3 * h * (104.4 - v) + 36 * n**4 * (-22.6 - v) - 0.3 * v + g * s * (-20 - v),
        x / (exp(x) - 1) * (1 - m) - 4 * exp(-u / 18) * m,
        0.07 * exp(-u / 20) * (1 - h) - h / (exp((30 - u) / 10) + 1),
        0.1 * z / (exp(z) - 1) * (1 - n) - 0.125 * exp(-u / 80) * n,
        9 * pulse * (1 - s) - s,
    )


@njit(fastmath=True, inline="always")
def _moved(y: State, k: State, step: float) -> State:
    return y[0] + step * k[0], y[1] + step * k[1], y[2] + step * k[2], y[3] + step * k[3], y[4] + step * k[4]


@njit(fastmath=True, parallel=True, error_model="numpy")
def _onsets(periods: np.ndarray, dt: float, g: float, cycles: int) -> np.ndarray:
    found = np.zeros(len(periods))
    for index in prange(len(periods)):
        y = REST
        for part in range(2 * cycles):  # steps end on the pulse's edges
            start, length, pulse = (2.2, periods[index] - 2.2, 0.0) if part % 2 else (0.0, 2.2, 1.0)
            if part == 2 * cycles - 1:  # the answer comes early in the last cycle
                length = min(length, 13.8)
            steps = ceil(length / dt)
            step = length / steps
            for done in range(steps):
                k1 = _rates(y, pulse, g)
                k2 = _rates(_moved(y, k1, step / 2), pulse, g)
                k3 = _rates(_moved(y, k2, step / 2), pulse, g)
                k4 = _rates(_moved(y, k3, step), pulse, g)
                before, y = y[0], _moved(y, _moved(_moved(k1, k4, 1.0), _moved(k2, k3, 1.0), 2.0), step / 6)
                if before <= 25 < y[0]:
                    found[index] = start + step * (done + (25 - before) / (y[0] - before))
    return found


def onsets(periods: np.ndarray, dt: float, cycles: int) -> np.ndarray:
    with parallel_chunksize(1):  # or the thread with the long periods would finish last
        return _onsets(periods, dt, 5.0, cycles)
