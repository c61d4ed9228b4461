"""Where a forced rhythm locks: a ring's, and a pacemaker's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from ..analysis.curves.equilibria import Equilibrium, ShiftCurve
from ..analysis.curves.interpolation import interpolant, roots
from ..analysis.events import runs_of
from ..base import checks
from ..base.errors import warn
from ..base.units import ms_or_nan, to_ms
from .result import Result

_HELD = ("stable", "simulated")
_HOLE = 0.02  # of the range; a narrower gap in it is the grid's


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Locking(Result):
    """The forcing periods at which a ring can lock, lag by lag.

    Attributes
    ----------
    table
        For each ``lag_ms``, the ``mismatch_ms`` that closes the loop there, the loop's ``multiplier``, and a
        ``status``: "stable", "unstable", "undetermined", "lost" where no period closes it, or "simulated"
        where only the closed ring holds the lag.
    ring_period
        The period without perturbations.
    """

    ring_period: Quantity

    @property
    def ranges(self) -> list[tuple[Quantity, Quantity]]:
        """The separate ranges of mismatch that have a stable lag."""
        mismatch = self.table["mismatch_ms"].to_numpy()
        parts = sorted(
            (mismatch[run].min(), mismatch[run].max()) for run in runs_of(self.table["status"].isin(_HELD))
        )
        merged: list[tuple[float, float]] = []
        for low, high in parts:
            if merged and low <= merged[-1][1] + _HOLE * np.ptp(parts):
                low, high = merged[-1][0], max(high, merged.pop()[1])
            merged.append((low, high))
        return [(low * ms, high * ms) for low, high in merged]

    @property
    def locking_range(self) -> tuple[Quantity, Quantity] | None:
        """The (lowest, highest) mismatch with a stable lag, or None. It warns if that range has holes."""
        if len(ranges := self.ranges) > 1:
            warn("The locking range has holes; see ranges.")
        return (ranges[0][0], ranges[-1][1]) if ranges else None

    def equilibria(self, mismatch: Quantity = 0 * ms) -> list[Equilibrium]:
        """Every lag at which the loop closes for this mismatch, in order. Their basins are not known."""
        level, found = checks.time_ms("mismatch", mismatch), list[Equilibrium]()
        for run in runs_of(self.table["mismatch_ms"].notna()):
            if len(part := self.table[run]) > 1:
                lags = part["lag_ms"].to_numpy()
                curve = interpolant(lags, part["mismatch_ms"].to_numpy() - level)
                for lag in roots(curve, lags):
                    stable = np.interp(lag, lags, part["status"].isin(_HELD)) > 0.5
                    cycle = to_ms(self.ring_period) + level
                    if all(abs(lag - cycle - to_ms(x.lag)) > 0.005 * cycle for x in found):  # once a cycle
                        found.append(Equilibrium(lag * ms, bool(stable), float(curve(lag, 1)), None))
        return found

    @property
    def findings(self) -> dict[str, Any]:
        ranges = self.ranges or [(None, None)]
        return {"low_ms": ms_or_nan(ranges[0][0]), "high_ms": ms_or_nan(ranges[-1][1])}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PRC(Result):
    """The classical phase response curve of a neuron that fires by itself. Positive is a delay.

    Attributes
    ----------
    table
        ``phase`` (0 at the neuron's event), the change of the perturbed interval ``shift_ms`` and of the next
        one ``second_shift_ms``, ``status`` and ``error_ms``.
    period
        Without the perturbation.
    """

    period: Quantity

    def equilibria(self, forcing_period: Quantity) -> list[Equilibrium]:
        """The lags, from the neuron's event to the perturbation, at which it locks 1:1 to this period."""
        own, table = to_ms(self.period), self.table.drop_duplicates("phase").sort_values("phase")
        phases, second = table["phase"].to_numpy(), table["second_shift_ms"].to_numpy()
        # In the steady state the last cycle's second shift comes before the perturbation, and delays its
        # phase.
        curve = ShiftCurve(phases * own, table["shift_ms"].to_numpy() + second, np.zeros(len(table)), 0.0)
        found, known = [], np.isfinite(second)
        for x in curve.equilibria(checks.duration_ms("forcing_period", forcing_period) - own):
            later = interpolant(phases[known] * own, second[known])
            later_slope, lag = float(later(to_ms(x.lag), 1)), to_ms(x.lag) + float(later(to_ms(x.lag)))
            stable = np.abs(np.roots([1, x.slope - later_slope - 1, later_slope])).max() < 1
            found.append(Equilibrium(lag * ms, bool(stable), x.slope, None, x.one_sided))
        return found

    @property
    def findings(self) -> dict[str, Any]:
        shifts = self.table["shift_ms"]
        return {"period_ms": to_ms(self.period), "min_shift_ms": shifts.min(), "max_shift_ms": shifts.max()}
