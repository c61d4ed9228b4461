"""Whether a ring follows periodic perturbations. Times are in ms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.units import Floats
from ..events import Run, Verdict
from ..status import Status
from .convergence import LITTLE_DRIFT, NO_DRIFT, has_converged, only_scatters, rest_of_the_way, scaled

_FEWEST_CYCLES = 16


def _goes_round(lags: Floats, tolerance: float) -> bool:
    recent = lags[-_FEWEST_CYCLES:]
    if len(recent) < _FEWEST_CYCLES or np.ptp(recent) < 10 * tolerance:
        return False
    return any(np.abs(recent[k:] - recent[:-k]).max() <= tolerance / 100 for k in range(2, 9))


@dataclass(frozen=True)
class Forcing:
    """Periodic perturbations of a running ring.

    Parameters
    ----------
    first, period
        The first perturbation's time, and the time between them.
    ring_period, delay
        The ring's period and the target node's delay, without perturbations.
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
        reach = 0.75 * max(self.period, self.ring_period)
        return np.where(np.abs(centred - nearest) < reach, times - nearest, np.nan)

    def verdict(self, inputs: Floats, run: Run, tolerance: float) -> Verdict | None:
        """Its time is the lag, if that is steady. None means that a longer run is needed."""
        status = self._status(inputs, run, scaled(tolerance, run))
        if status != Status.ENTRAINED:
            return None if status is None else Verdict(status)
        lags = self.lags(inputs, run.duration_ms)
        return Verdict(status, (lags[-1],), rest_of_the_way(lags[-max(len(lags) // 4, 4) :]))

    def _status(self, inputs: Floats, run: Run, tolerance: float) -> str | None:
        if run.diverged:
            return Status.DIVERGED
        if run.duration_ms - inputs[-1] > 4 * max(self.period, self.ring_period):
            return Status.EXTINGUISHED
        forced = inputs[inputs >= self.first]
        slip = forced - self.period * np.arange(len(forced))
        in_step = run.duration_ms - inputs[-1] < self.period + tolerance and len(slip) >= _FEWEST_CYCLES // 2
        repeats = in_step and np.abs(np.diff(slip[-4:])).max() <= tolerance / 1000
        if run.drift <= NO_DRIFT and (repeats or (in_step and only_scatters(slip, tolerance, run))):
            return Status.ENTRAINED
        if _goes_round(slip, tolerance) and run.duration_ms - inputs[-1] < 1.5 * self.period:
            return Status.ALTERNATING
        # The way to a stable lag can be up to one cycle long, so only the second slip counts.
        turns = np.ptp(slip) / min(self.period, self.ring_period) if len(slip) else 0.0
        if turns > 2.5 and run.duration_ms - inputs[-1] < 1.5 * max(self.period, self.ring_period):
            return Status.DRIFTING
        if not run.final:
            return None
        late = slip[3 * len(slip) // 4 :]
        in_step = in_step and run.drift <= LITTLE_DRIFT
        if in_step and (has_converged(slip, tolerance) or np.ptp(late) <= len(late) * tolerance / 20):
            return Status.ENTRAINED
        return Status.DRIFTING if turns > 1.25 else Status.UNSETTLED
