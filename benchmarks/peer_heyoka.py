"""The eDF in heyoka: a Taylor integrator with a period in each vector lane, on every core."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import cache
from typing import Any

import heyoka as hy
import numpy as np

from .measure import CORES, REST, WIDTH

LANES = (4, 8, 16, 32)


class _Crossings:
    def __init__(self, width: int) -> None:
        self.times = np.zeros(width)

    def __call__(self, _: Any, time: float, sign: int, lane: int) -> None:
        self.times[lane] = time


@cache
def _integrators(tolerance: float, width: int) -> list[tuple[Any, Any]]:
    """For each thread, one without events for the early cycles, and one with them for the last."""
    v, m, h, n, s = hy.make_vars("v", "m", "h", "n", "s")
    u = v + 10.6
    x, z, slow = (25 - u) / 10, (10 - u) / 10, hy.exp(-u / 80)
    fast = hy.exp(-u / 10)  # shared by three rates
    system = [
        (
            v,
            120 * m * m * m * h * (104.4 - v) + 36 * (n * n) ** 2 * (-22.6 - v) - 0.3 * v + 5 * s * (-20 - v),
        ),
        (m, x / (np.exp(2.5) * fast - 1) * (1 - m) - 4 * hy.exp(-u / 18) * m),
        (h, 0.07 * hy.exp(-u / 20) * (1 - h) - h / (np.exp(3) * fast + 1)),
        (n, 0.1 * z / (np.e * fast - 1) * (1 - n) - 0.125 * slow * n),
        (s, 9 * hy.par[0] * (1 - s) - s),
    ]
    state, options = np.zeros((5, width)), {"tol": tolerance, "fast_math": True}
    event = hy.nt_event_batch(v - 25, _Crossings(width), direction=hy.event_direction.positive)
    pair = (
        hy.taylor_adaptive_batch(system, state, **options),
        hy.taylor_adaptive_batch(system, state, nt_events=[event], **options),
    )
    return [deepcopy(pair) for _ in range(CORES)]


def _share(pair: tuple[Any, Any], periods: np.ndarray, cycles: int) -> np.ndarray:
    (plain, watched), found = pair, []
    for lanes in periods:
        plain.state[:] = np.array(REST)[:, None]
        for integrator in [plain] * (cycles - 1) + [watched]:
            if integrator is watched:
                watched.state[:] = plain.state
            integrator.set_time(0.0)
            integrator.pars[:] = 1
            integrator.propagate_until(WIDTH)
            integrator.pars[:] = 0
            integrator.propagate_until(np.minimum(lanes, 16) if integrator is watched else lanes)
        found.append(watched.nt_events[0].callback.times.copy())
    return np.array(found)


def onsets(periods: np.ndarray, tolerance: float, cycles: int, width: int = 8) -> np.ndarray:
    groups = periods.reshape(-1, width)
    found = np.empty_like(groups)
    with ThreadPoolExecutor(CORES) as pool:
        shares = [
            pool.submit(_share, x, groups[k::CORES], cycles)
            for k, x in enumerate(_integrators(tolerance, width))
        ]
        for k, share in enumerate(shares):
            found[k::CORES] = share.result()
    return found.ravel()
