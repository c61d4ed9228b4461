"""Whether a series of cycles has come to its steady value. Times are in ms."""

from collections.abc import Sequence

import numpy as np

from ...base.units import Floats
from ..events import Run

# Of a variable's peak: the drift that allows a run to end early, and that which passes at its limit.
NO_DRIFT, LITTLE_DRIFT = 1e-4, 1e-3
# Of a variable's range, and hand-picked: the same for a change of that range, where a neuron is silent.
NO_CHANGE, LITTLE_CHANGE = 0.01, 0.05
_USUAL_ACCURACY = 0.001
_STANDS_STILL = 100  # a change that is so many times smaller than the tolerance need not shrink any further
_SLOWEST_RATIO = 0.9  # between two quarters' changes; nearer to 1, their sum would be mostly noise
_FEWEST_TO_SCATTER = 8  # cycles
_COARSE_BAND, _FINE_BAND = 2, 0.1  # in tolerances: how far the choice of steps moves an event
_SCATTER = 4  # times a step's tolerance and the period: what the choice of steps does to an interval
_TURNS = 3  # a series whose path is so many times as long as its range goes up and down


def scaled(tolerance: float, run: Run) -> float:
    """A finer accuracy than the usual one also asks for a closer approach to the steady state."""
    return tolerance if run.accuracy_ms >= _USUAL_ACCURACY else tolerance * run.accuracy_ms / _USUAL_ACCURACY


def with_scatter(tolerance: float, run: Run, period: float) -> float:
    """A slow rhythm is no steadier than its run is accurate. If that is too little, it is run more finely."""
    return max(tolerance, _SCATTER * run.step_tolerance * period)


def has_converged(series: Floats, tolerance: float) -> bool:
    """Whether the rest of the way is within tolerance, going by the last two quarters."""
    quarter = max(len(series) // 4, 1)
    if len(series) <= 2 * quarter:
        return False
    last = np.ptp(series[-quarter - 1 :])
    before = np.ptp(series[-2 * quarter - 1 : -quarter])
    return bool(last <= tolerance and last <= max(before / 2, tolerance / _STANDS_STILL))


def rest_of_the_way(series: Sequence[float] | Floats) -> float:
    """If it goes on shrinking as it did over the last two quarters."""
    quarter = len(series) // 4 or 1
    if len(series) <= 2 * quarter:
        return float(abs(series[-1] - series[0]))
    last = series[-1] - series[-1 - quarter]
    before = series[-1 - quarter] - series[-1 - 2 * quarter]
    ratio = min(last / before, _SLOWEST_RATIO) if last * before > 0 else 0.5
    return float(abs(last) * ratio / (1 - ratio))


def goes_up_and_down(series: Floats, allowance: float = 0.0) -> bool:
    """Whether it turns again and again, as opposed to heading somewhere. `allowance` is a path to ignore."""
    return bool(np.abs(np.diff(series)).sum() > _TURNS * np.ptp(series) + allowance)


def only_scatters(series: Floats, tolerance: float, run: Run) -> bool:
    """Whether its second half goes up and down within a small band, as the choice of steps can make it."""
    late = series[len(series) // 2 :]
    band = tolerance * (_COARSE_BAND if run.is_coarse else _FINE_BAND)
    return len(late) >= _FEWEST_TO_SCATTER and bool(np.ptp(late) <= band) and goes_up_and_down(late)
