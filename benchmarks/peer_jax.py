"""The eDF as an RK4 loop in JAX, in blocks of like periods on every core."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .measure import CORES, REST, WIDTH

_BLOCK = 128
jax.config.update("jax_enable_x64", True)


def _rates(y: Any, pulse: Any) -> Any:
    v, m, h, n, s = y
    u = v + 10.6
    x, z, fast = (25 - u) / 10, (10 - u) / 10, jnp.exp(-u / 10)
    return (
        120 * m**3 * h * (104.4 - v) + 36 * n**4 * (-22.6 - v) - 0.3 * v + 5 * s * (-20 - v),
        x / (np.exp(2.5) * fast - 1) * (1 - m) - 4 * jnp.exp(-u / 18) * m,
        0.07 * jnp.exp(-u / 20) * (1 - h) - h / (np.exp(3) * fast + 1),
        0.1 * z / (np.e * fast - 1) * (1 - n) - 0.125 * jnp.exp(-u / 80) * n,
        9 * pulse * (1 - s) - s,
    )


def _moved(y: Any, k: Any, step: Any) -> Any:
    return tuple(a + step * b for a, b in zip(y, k, strict=True))


def _part(carried: Any, start: float, length: Any, pulse: float, dt: float) -> Any:
    steps = jnp.ceil(jnp.max(length) / dt).astype(int)
    step = length / steps

    def advance(done: Any, carried: Any) -> Any:
        y, found = carried
        k1 = _rates(y, pulse)
        k2 = _rates(_moved(y, k1, step / 2), pulse)
        k3 = _rates(_moved(y, k2, step / 2), pulse)
        k4 = _rates(_moved(y, k3, step), pulse)
        new = _moved(y, _moved(_moved(k1, k4, 1), _moved(k2, k3, 1), 2), step / 6)
        crossing = start + step * (done + (25 - y[0]) / (new[0] - y[0]))
        return new, jnp.where((y[0] <= 25) & (new[0] > 25), crossing, found)

    return jax.lax.fori_loop(0, steps, advance, carried)


@jax.jit
def _block(periods: Any, dt: float, cycles: int) -> Any:
    def cycle(number: Any, carried: Any) -> Any:
        length = jnp.where(number < cycles - 1, periods, jnp.minimum(periods, 16)) - WIDTH
        return _part(_part(carried, 0.0, WIDTH, 1.0, dt), WIDTH, length, 0.0, dt)

    return jax.lax.fori_loop(0, cycles, cycle, (tuple(x + 0 * periods for x in REST), 0 * periods))[1]


def onsets(periods: np.ndarray, dt: float, cycles: int) -> np.ndarray:
    with ThreadPoolExecutor(CORES) as pool:
        return np.ravel(
            list(pool.map(lambda x: np.asarray(_block(x, dt, cycles)), periods.reshape(-1, _BLOCK)))
        )
