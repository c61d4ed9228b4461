"""Follow a ring's summed delay round the edge of locking. Times are in ms.

Where locking ends in a fold, the curve turns back on a branch that a driven node cannot hold, but a ring can.
The period is a smooth function of the delay there, so a polynomial carries it a little way round.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...base.units import Floats

_STEEP = -1.5  # a curve that is flatter at its edge does not end in a fold
_FURTHEST, _VAGUEST = 0.1, 0.003  # of the period: the extrapolation, and its error


class Beyond(NamedTuple):
    period: float
    delays: Floats
    slopes: Floats
    uncertainty: float


def may_turn_back(periods: Floats, delays: Floats, waves: int) -> bool:
    """`delays` is (period, node), from the edge upwards."""
    total = delays.sum(axis=1)
    steep = len(total) > 1 and ((delays[1] - delays[0]) / (periods[1] - periods[0])).min() < _STEEP
    return bool(steep and 0 < waves * periods[0] - total[0] < _FURTHEST * waves * periods[0])


def beyond_the_fold(periods: Floats, delays: Floats, waves: int) -> Beyond | None:
    total = delays.sum(axis=1)
    falling = int(np.argmax(np.append(np.diff(total), 1) >= 0)) + 1
    reach = waves * periods[0] - total[0]
    used = slice(min(max(int((total[0] - total[:falling] <= 1.5 * reach).sum()), 7), falling))
    if len(total[used]) < 6:
        return None
    roots = []
    for degree in (3, 2):
        period_at = Polynomial.fit(total[used], periods[used], degree)
        found = (waves * period_at.convert() - Polynomial([0, 1])).roots()
        found = found[np.isreal(found) & (found.real > total[0])].real
        if not len(found):
            return None
        roots.append((found.min(), period_at))
    (root, period_at), (rougher, _) = roots
    if (
        uncertainty := (abs(root - rougher) + abs(root - waves * periods[0]) / 4) / waves
    ) > _VAGUEST * periods[0]:
        return None
    each = [Polynomial.fit(total[used], own, 2) for own in delays[used].T]
    slopes = np.array([x.deriv()(root) for x in each]) / period_at.deriv()(root)
    return Beyond(float(root / waves), np.array([x(root) for x in each]), slopes, float(uncertainty))
