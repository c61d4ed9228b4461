"""How errors of timing pass round a ring, from its eDFs' slopes.

A delay is taken to depend on the time since the node's own last event. For an eDF of slope s, an error in
the input's time then reaches the output as (1 + a)*input - a*(previous output), with a = s/(1 - s).
"""

import numpy as np

from ...base.units import Floats

_CYCLES = 2000  # for which an error is followed; under a multiplier of 0.998 it is then spent


def _cycle_map(slopes: Floats, waves: int) -> tuple[Floats, Floats]:
    """The next errors from the last ones, and from what each node adds by itself."""
    nodes = len(slopes)
    size = len(slopes) + waves - 1
    previous = np.eye(size, size + nodes)  # each node's last error, then the last node's older ones
    rows = [previous[-1]]
    for node, a in enumerate(slopes / (1 - slopes)):
        rows.append((1 + a) * rows[-1] - a * previous[node] + np.eye(1, size + nodes, size + node)[0])
    both = np.vstack([rows[1:], previous[nodes - 1 : -1]])
    return both[:, :size], both[:, size:]


def leading(eigenvalues: np.ndarray) -> float:
    """The largest, without the 1 of a shift that all events share."""
    return float(np.abs(np.delete(eigenvalues, np.argmin(np.abs(eigenvalues - 1)))).max(initial=0))


def multiplier_of(slopes: Floats, waves: int) -> float:
    return np.inf if (slopes == 1).any() else leading(np.linalg.eigvals(_cycle_map(slopes, waves)[0]))


def period_jitter(slopes: Floats, spreads: Floats, waves: int) -> float:
    """The spread of the first node's intervals, given those of the delays under periodic input."""
    step, added = _cycle_map(slopes, waves)
    response = added * spreads * np.sqrt(np.maximum(1 - (slopes / (1 - slopes)) ** 2, 0))
    variance = 0.0
    before = 0.0
    for _ in range(_CYCLES):
        variance += float(((response[0] - before) ** 2).sum())
        before = response[0]
        response = step @ response
    return float(np.sqrt(variance))
