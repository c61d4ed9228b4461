"""Whether a ring follows periodic perturbations. Times are in ms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, has_converged, only_scatters, rest_of_the_way, scaled

_FEWEST_CYCLES = 16
_LONGEST_ROUND = 8  # cycles, in which an alternating lag comes back
_CLEARLY_APART = 10  # tolerances, between the lags that it goes round

# A lag repeats if it changes by so many times less than the tolerance: in a round, from cycle to cycle, and
# for each cycle at the end of the longest run. A lag can creep very slowly, so the second is the strictest.
_SAME_AFTER_A_ROUND, _SAME_NEXT_CYCLE, _SAME_AT_THE_LIMIT = 100, 1000, 20
_LAST_CYCLES = 4  # that must repeat so

# In cycles:
_OWN_CYCLE = 0.75  # how far a perturbation can lie from the middle of the cycle that it belongs to
_STILL_RUNNING, _STOPPED = 1.5, 4  # since the ring's last event
_SLIPPED, _SLIPPED_AT_THE_LIMIT = 2.5, 1.25  # The way to a stable lag can be up to one cycle long.


def _goes_round(lags: Floats, tolerance: float) -> bool:
    recent = lags[-_FEWEST_CYCLES:]
    if len(recent) < _FEWEST_CYCLES or np.ptp(recent) < _CLEARLY_APART * tolerance:
        return False
    changes = (np.abs(recent[k:] - recent[:-k]).max() for k in range(2, _LONGEST_ROUND + 1))
    return min(changes) <= tolerance / _SAME_AFTER_A_ROUND


def _has_stopped_moving(slip: Floats, run: Run, tolerance: float) -> bool:
    repeats = np.abs(np.diff(slip[-_LAST_CYCLES:])).max() <= tolerance / _SAME_NEXT_CYCLE
    return run.drift <= NO_DRIFT and (repeats or only_scatters(slip, tolerance, run))


def _is_nearly_there(slip: Floats, run: Run, tolerance: float) -> bool:
    """For a run that can go on no longer."""
    last_quarter = slip[3 * len(slip) // 4 :]
    hardly_moves = np.ptp(last_quarter) <= len(last_quarter) * tolerance / _SAME_AT_THE_LIMIT
    return run.drift <= LITTLE_DRIFT and (has_converged(slip, tolerance) or bool(hardly_moves))


@dataclass(frozen=True)
class Forcing:
    """Periodic perturbations of a running ring. All times are in ms.

    Parameters
    ----------
    first, period
        The first perturbation's time, and the time between them.
    ring_period, delay
        The ring's period and the target node's delay, without perturbations.

    Examples
    --------
    >>> Forcing(first=10.0, period=50.0, ring_period=51.0, delay=12.0).times(until=150.0).tolist()
    [10.0, 60.0, 110.0]
    """

    first: float
    period: float
    ring_period: float
    delay: float
    fewest_cycles: ClassVar[int] = _FEWEST_CYCLES

    def times(self, until: float) -> Floats:
        """Of the perturbations."""
        return np.arange(self.first, until, self.period, dtype=float)

    def lags(self, inputs: Floats, until: float) -> Floats:
        """From the input whose own cycle, centred halfway to the output, holds the perturbation."""
        times = self.times(until - self.period)
        centred = times - self.delay / 2
        nearest = inputs[((inputs[1:] + inputs[:-1]) / 2).searchsorted(centred)]
        reach = _OWN_CYCLE * max(self.period, self.ring_period)
        return np.where(np.abs(centred - nearest) < reach, times - nearest, np.nan)

    def verdict(self, inputs: Floats, run: Run, tolerance: float) -> Verdict | None:
        """Its time is the lag, if that is steady. None means that a longer run is needed."""
        status = self._status(inputs, run, scaled(tolerance, run))
        if status != Status.ENTRAINED:
            return None if status is None else Verdict(status)
        lags = self.lags(inputs, run.duration_ms)
        return Verdict(status, (lags[-1],), rest_of_the_way(lags[-max(len(lags) // 4, _LAST_CYCLES) :]))

    def _status(self, inputs: Floats, run: Run, tolerance: float) -> str | None:
        if run.diverged:
            return Status.DIVERGED
        pause = run.duration_ms - inputs[-1]
        longer_period = max(self.period, self.ring_period)
        if pause > _STOPPED * longer_period:
            return Status.EXTINGUISHED

        forced = inputs[inputs >= self.first]
        slip = forced - self.period * np.arange(len(forced))  # constant, if the ring keeps the forcing's pace
        keeps_pace = pause < self.period + tolerance and len(slip) >= _FEWEST_CYCLES // 2
        if keeps_pace and _has_stopped_moving(slip, run, tolerance):
            return Status.ENTRAINED
        if _goes_round(slip, tolerance) and pause < _STILL_RUNNING * self.period:
            return Status.ALTERNATING
        turns = np.ptp(slip) / min(self.period, self.ring_period) if len(slip) else 0.0
        if turns > _SLIPPED and pause < _STILL_RUNNING * longer_period:
            return Status.DRIFTING

        if not run.final:
            return None
        if keeps_pace and _is_nearly_there(slip, run, tolerance):
            return Status.ENTRAINED
        return Status.DRIFTING if turns > _SLIPPED_AT_THE_LIMIT else Status.UNSETTLED
