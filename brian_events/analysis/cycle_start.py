"""Where a cycle begins in which the first neuron has several events. Lags count from there. Times are in ms.

Runs with and without noise and orbits all go by this rule, so that their lags can be compared.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..base.units import Floats, Indices

_ALIKE = 1e-4  # of the period, between two times that count as equal


def longest_among(pauses: Floats, period: float, noise: float = 0.0) -> Indices:
    """Several can be equally long, as those of a pacemaker are."""
    return np.flatnonzero(pauses >= pauses.max() - max(_ALIKE * period, noise))


def lateness(lags: Iterable[float]) -> float:
    """Of the other neurons. The earlier ones count more, or two that take turns would leave a tie."""
    return sum(lag / rank for rank, lag in enumerate(lags, start=1))


def start_of_cycle(trains: Sequence[Floats], period: float) -> int:
    """The first train's event after its longest pause; of several, that which the others follow soonest.

    Each train holds the events of one cycle.
    """
    first, *others = trains
    candidates = longest_among(np.diff(first, prepend=first[-1] - period), period)
    if len(candidates) == 1:
        return int(candidates[0])

    def lags_after(event: int) -> list[float]:
        just_before = first[event] - _ALIKE * period  # A neuron that is in step may come a little early.
        return [((train - just_before) % period).min() for train in others]

    return min(candidates.tolist(), key=lambda event: lateness(lags_after(event)))
