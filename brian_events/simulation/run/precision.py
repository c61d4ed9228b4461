"""How finely a trial is integrated. Each level allows a twentieth of the local error of the one before."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...base.units import Floats
from ..code.program import NEVER
from ..code.schemes import ADAPTIVE
from ..settings import DEFAULT_DT

_RATIO = 20
_TOLERANCE_PER_MS = 5e-3  # at level 0, for each ms of accuracy
_LOOSEST = 1e-4
_TIGHTEST = 1e-13
_FINEST_LEVEL = 4


@dataclass(frozen=True, eq=False)
class Precision:
    accuracy: float  # ms
    level: int = 0
    dt: float | None = None  # ms
    method: str = ADAPTIVE

    @cached_property
    def tolerance(self) -> float:
        return max(min(_TOLERANCE_PER_MS * self.accuracy, _LOOSEST) / _RATIO**self.level, _TIGHTEST)

    @cached_property
    def is_finest(self) -> bool:
        return self.level >= _FINEST_LEVEL or self.tolerance <= _TIGHTEST

    def values(self) -> dict[str, float]:
        """For the trials' group, in SI."""
        if self.dt is not None:
            return {"ev_tolerance": 1e-6, "ev_slack": 1e-10, "ev_first_step": NEVER, "ev_shortest": NEVER}
        return {
            "ev_tolerance": self.tolerance,
            "ev_slack": max(2e-4 * self.tolerance, 1e-12),
            "ev_first_step": 4e-5 * 0.6**self.level,
            "ev_shortest": 1e-18,
        }

    def grid(
        self, cycle: Floats | None, traced: bool, shortest_delay: float, noisy: bool, samples_for_one: int
    ) -> tuple[Floats | float, int]:
        """The interval of traces in ms, and into how many steps it is cut at the least."""
        if self.dt is None and not (traced or noisy) and shortest_delay == np.inf:
            return NEVER * 1e3, 1
        if self.dt is not None:
            interval = self.dt
            longest = min(self.dt, shortest_delay)
        else:
            interval = DEFAULT_DT * (1 if self.level else 2) / samples_for_one
            longest = min(2 * DEFAULT_DT, shortest_delay) / 2**self.level
        # Every cycle then meets the same grid, so a locked response repeats to rounding error.
        whole = interval if cycle is None else cycle / np.maximum(np.ceil(cycle / interval - 1e-6), 1)
        return whole, int(np.ceil(interval / longest - 1e-9))


@lru_cache(maxsize=256)
def precision_for(accuracy: float, level: int, dt: float | None = None, method: str = ADAPTIVE) -> Precision:
    """One object for each, so that jobs can be sorted by it quickly."""
    return Precision(accuracy, level, dt, method)


def at_level(precision: Precision, change: int) -> Precision:
    return precision_for(precision.accuracy, precision.level + change)
