"""Whether a ring follows periodic perturbations. Times are in ms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Quantity

from .._units import Floats
from ._events import Observed
from ._locking import DIVERGED, UNSETTLED, has_converged
from ._result import TracedResult, ms_or_nan

ENTRAINED, DRIFTING, EXTINGUISHED, NO_RHYTHM = "locked", "drifting", "extinguished", "no rhythm"
ALTERNATING = "alternating"
FEWEST_CYCLES = 16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Entrainment(TracedResult):
    """A ring under periodic perturbations.

    Attributes
    ----------
    status
        "locked" (1:1), "drifting" or "extinguished"; "alternating" if the ring keeps the forcing's pace
        while its lag goes round several values; else "unsettled", "diverged" or "no rhythm".
    lag
        The perturbation's time minus the target node's input event; None unless locked.
    ring_period
        The period without perturbations, or None.
    mismatch
        The forcing period minus `ring_period`, or None.
    table
        ``cycle``, ``time_ms``, ``lag_ms`` and ``status`` for each perturbation.
    """

    status: str
    lag: Quantity | None
    ring_period: Quantity | None
    mismatch: Quantity | None

    def _summary(self) -> dict[str, Any]:
        return {"mismatch_ms": ms_or_nan(self.mismatch), "lag_ms": ms_or_nan(self.lag), "status": self.status}


def _goes_round(lags: Floats, tolerance: float) -> bool:
    recent = lags[-FEWEST_CYCLES:]
    if len(recent) < FEWEST_CYCLES or np.ptp(recent) < 10 * tolerance:
        return False
    return any(np.abs(recent[k:] - recent[:-k]).max() <= tolerance / 100 for k in range(2, 9))


@dataclass(frozen=True)
class Forcing:
    first: float  # the first perturbation's time
    period: float
    ring_period: float
    delay: float  # of the target node, unperturbed

    def times(self, until: float) -> Floats:
        return np.arange(self.first, until, self.period, dtype=float)

    def lags(self, inputs: Floats, until: float) -> Floats:
        """From the input whose own cycle, centred halfway to the output, holds the perturbation."""
        times = self.times(until - self.period)
        centred = times - self.delay / 2
        nearest = inputs[((inputs[1:] + inputs[:-1]) / 2).searchsorted(centred)]
        reach = 0.75 * max(self.period, self.ring_period)
        return np.where(np.abs(centred - nearest) < reach, times - nearest, np.nan)

    def judge(self, inputs: Floats, run: Observed, tolerance: float) -> str | None:
        """None means that a longer run is needed."""
        if run.diverged:
            return DIVERGED
        if run.until - inputs[-1] > 4 * max(self.period, self.ring_period):
            return EXTINGUISHED
        forced = inputs[inputs >= self.first]
        slip = forced - self.period * np.arange(len(forced))
        in_step = run.until - inputs[-1] < self.period + tolerance and len(slip) >= FEWEST_CYCLES // 2
        if in_step and np.abs(np.diff(slip[-4:])).max() <= tolerance / 1000:
            return ENTRAINED
        if _goes_round(slip, tolerance) and run.until - inputs[-1] < 1.5 * self.period:
            return ALTERNATING
        # The way to a stable lag can be up to one cycle long, so only the second slip counts.
        turns = np.ptp(slip) / min(self.period, self.ring_period) if len(slip) else 0.0
        if turns > 2.5 and run.until - inputs[-1] < 1.5 * max(self.period, self.ring_period):
            return DRIFTING
        if not run.final:
            return None
        late = slip[3 * len(slip) // 4 :]
        if in_step and (has_converged(slip, tolerance) or np.ptp(late) <= len(late) * tolerance / 20):
            return ENTRAINED
        return DRIFTING if turns > 1.25 else UNSETTLED
