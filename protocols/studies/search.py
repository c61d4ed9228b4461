"""Find where a simulated quantity meets its target, with batches of trial values. NaN marks no answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brian_events.experiment import Rounds

from ..chains.chain import Floats

_FIRST_GRID, _SUBDIVISIONS, _ROUNDS = 17, 8, 3
Measure = Callable[[Floats], Rounds[list[float]]]


@dataclass(frozen=True)
class Search:
    values: Floats
    measured: Floats
    root: float | None

    def span(self) -> tuple[float, float]:
        found = self.measured[np.isfinite(self.measured)]
        return (found.min(), found.max()) if len(found) else (np.nan, np.nan)

    def closest(self, target: float, otherwise: float) -> float:
        if self.root is not None:
            return self.root
        misses = np.abs(self.measured - target)
        return otherwise if np.isnan(misses).all() else float(self.values[np.nanargmin(misses)])


def search(measure: Measure, low: float, high: float, target: float, near: float) -> Rounds[Search]:
    """Narrow the crossing nearest to `near`. Without one, refine the extremes and where answers end."""
    values, measured, fresh = np.empty(0), np.empty(0), np.linspace(low, high, _FIRST_GRID)
    for _ in range(_ROUNDS + 1):
        if not len(fresh):
            break
        measured, values = np.append(measured, (yield from measure(fresh))), np.append(values, fresh)
        order = np.argsort(values)
        values, measured = values[order], measured[order]
        excess = measured - target
        crossings = np.flatnonzero(excess[:-1] * excess[1:] <= 0)
        root = None
        if len(crossings):
            k = crossings[np.argmin(np.abs(values[crossings] - near))]
            root = float(
                values[k] - excess[k] * (values[k + 1] - values[k]) / (excess[k + 1] - excess[k] or 1)
            )
            chosen = {k}
        else:
            chosen = set(np.flatnonzero(np.diff(np.isnan(measured))))
            if np.isfinite(measured).any():
                peaks = [
                    k for k in (np.nanargmin(measured), np.nanargmax(measured)) if 0 < k < len(values) - 1
                ]
                chosen |= {k + side for k in peaks for side in (-1, 0)}
        fresh = np.ravel(
            [np.linspace(values[k], values[k + 1], _SUBDIVISIONS + 1)[1:-1] for k in sorted(chosen)]
        )
    return Search(values, measured, root)
