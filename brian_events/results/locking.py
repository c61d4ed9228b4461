"""Where a forced rhythm locks: a ring's, and a pacemaker's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.curves.equilibria import Equilibrium, ShiftCurve
from ..analysis.curves.interpolation import interpolant, roots
from ..analysis.events import runs_of, wrapped
from ..analysis.status import Status
from ..base import checks
from ..base.errors import warn
from ..base.units import ms_or_nan, to_ms
from .result import Columns, Result

_HELD = (Status.STABLE, Status.SIMULATED)
# Of the range. A narrower gap in it is where the perturbation has no effect; or, in older files, the grid's.
_HOLE, _HOLE_IN_A_GRID = 0.002, 0.02
_NEUTRAL = 1e-3  # from 1. An undetermined multiplier that lies further off has only been measured badly.
_SAME_LAG = 0.002  # of the cycle; the rows overlap where the lags wrap round


def _crossings(curve: pd.DataFrame, mismatch: float) -> Iterator[tuple[float, bool, float]]:
    """Each lag at which a stretch of rows has this mismatch, whether it is stable, and the slope there."""
    lags = curve["lag_ms"].to_numpy()
    excess = curve["mismatch_ms"].to_numpy() - mismatch
    lengths = np.append(0, np.cumsum(np.hypot(np.diff(lags), np.diff(excess)) + 1e-12))
    lag_at = interpolant(lengths, lags)
    excess_at = interpolant(lengths, excess)
    # A row at a bifurcation counts for neither side.
    votes = (
        curve["status"].isin(_HELD).to_numpy(dtype=float) - (curve["status"] == Status.UNSTABLE).to_numpy()
    )
    for place in roots(excess_at, lengths):
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = float(excess_at(place, 1) / lag_at(place, 1))
        yield float(lag_at(place)), bool(np.interp(place, lengths, votes) > 0), slope


def _are_neutral(curve: pd.DataFrame) -> np.ndarray:
    multipliers = np.asarray(curve.get("multiplier", np.nan), dtype=float)
    return (curve["status"] == Status.UNDETERMINED).to_numpy() & (np.abs(multipliers - 1) < _NEUTRAL)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Locking(Result):
    """The forcing periods at which a ring can lock, lag by lag.

    Attributes
    ----------
    table
        A row for each locked orbit, in order along each ``branch``: its ``lag_ms``, ``mismatch_ms``, largest
        Floquet ``multiplier``, ``status``, any ``bifurcation``, and ``error_ms``. The status is "stable",
        "unstable" or "undetermined"; or "lost" at a lag that you asked for and that has no orbit.
    ring_period
        The period without perturbations.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> locking = LockingProtocol(ring, Perturbation.excitatory(), [1] * ms).run()
    >>> locking.table[["lag_ms", "mismatch_ms", "status"]].round(2)
       lag_ms  mismatch_ms  status
    0     1.0          0.5  stable
    """

    ring_period: Quantity

    _columns = Columns("status", "error_ms", {"lag_ms": "lags"})

    @property
    def _curves(self) -> list[pd.DataFrame]:
        """The unbroken stretches of the table."""
        branches = [x for _, x in self.table.groupby("branch")] if "branch" in self.table else [self.table]
        return [x[run] for x in branches for run in runs_of(x["mismatch_ms"].notna())]

    @property
    def borders(self) -> pd.DataFrame:
        """For each separate range of mismatch, ``low_ms`` and ``high_ms``, and the bifurcation at each.

        ``low_end`` or ``high_end`` is empty where the range does not end in a located one.
        """
        stretches = []
        for curve in self._curves:
            rows = list(zip(curve["mismatch_ms"], curve.get("bifurcation", [""] * len(curve)), strict=True))
            errors = np.nan_to_num(curve.get("error_ms", np.zeros(len(curve))))
            is_neutral = _are_neutral(curve)
            for run in runs_of(curve["status"].isin(_HELD)):
                neighbours = [k for k in (run.start - 1, run.stop) if 0 <= k < len(rows)]
                beside = [k for k in neighbours if rows[k][1]]
                # Where many orbits in a row are neutral, none is a located bifurcation.
                held = [*range(run.start, run.stop), *beside, *(k for k in neighbours if is_neutral[k])]
                # A plain row that lies beyond a bifurcation only by its error is not the end.
                doubts = {k: 0 if rows[k][1] or not beside else errors[k] for k in held}
                low = min(held, key=lambda k: rows[k][0] + doubts[k])
                high = max(held, key=lambda k: rows[k][0] - doubts[k])
                stretches.append((rows[low], rows[high]))
        span = np.ptp([mismatch for ends in stretches for mismatch, _ in ends] or [0])
        hole = span * (_HOLE if "bifurcation" in self.table else _HOLE_IN_A_GRID)
        merged: list[tuple[Any, Any]] = []
        for low, high in sorted(stretches):
            if merged and low[0] <= merged[-1][1][0] + hole:
                low = merged[-1][0]
                high = max(high, merged.pop()[1])
            merged.append((low, high))
        found = [(low[0], high[0], low[1], high[1]) for low, high in merged]
        return pd.DataFrame(found, columns=["low_ms", "high_ms", "low_end", "high_end"])

    @property
    def ranges(self) -> list[tuple[Quantity, Quantity]]:
        """The separate ranges of mismatch that have a stable lag."""
        return [(row.low_ms * ms, row.high_ms * ms) for row in self.borders.itertuples()]

    @property
    def locking_range(self) -> tuple[Quantity, Quantity] | None:
        """The (lowest, highest) mismatch with a stable lag, or None. It warns if that range has holes."""
        if len(ranges := self.ranges) > 1:
            warn("The locking range has holes; see ranges.")
        return (ranges[0][0], ranges[-1][1]) if ranges else None

    def equilibria(self, mismatch: Quantity = 0 * ms) -> list[Equilibrium]:
        """Every lag that is locked at this mismatch, in order. Their basins are not known."""
        level = checks.time_ms("mismatch", mismatch)
        found = list[Equilibrium]()
        cycle = to_ms(self.ring_period) + level
        crossings = [x for curve in self._curves if len(curve) > 1 for x in _crossings(curve, level)]
        for lag, stable, slope in sorted(crossings):
            same = (
                abs(wrapped(lag - to_ms(x.lag), cycle)) < _SAME_LAG * cycle
                for x in found
                if x.stable == stable
            )
            if not any(same):
                found.append(Equilibrium(lag * ms, stable, slope, None))
        return found

    @property
    def findings(self) -> dict[str, Any]:
        ranges = self.ranges or [(None, None)]
        return {"low_ms": ms_or_nan(ranges[0][0]), "high_ms": ms_or_nan(ranges[-1][1])}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PRC(Result):
    """The classical phase response curve of a neuron or a circuit with its own rhythm. Positive is a delay.

    Attributes
    ----------
    table
        ``phase`` (0 at the target's event), the change of the perturbed interval ``shift_ms`` and of the next
        one ``second_shift_ms``, ``status``, ``error_ms``, and the ``lasting_shift_ms`` of the whole rhythm.
        The status is "ok", "extinguished" (for a lone neuron "event abolished"), or "switched" to a rhythm of
        ``new_period_ms`` and with each neuron's ``new_phase``. After so many ``cycles`` every event is within
        2 % of a cycle of its final place.
    period
        Without the perturbation.

    Examples
    --------
    >>> neuron = HodgkinHuxley(I_bias=10 * uA / cm**2)
    >>> prc = PRCProtocol(neuron, Perturbation.excitatory(), phases=[0.7]).run()
    >>> round(float(prc.period / ms), 2), prc.table["status"].tolist()
    (14.64, ['ok'])
    """

    period: Quantity

    _columns = Columns("status", "error_ms", {"phase": "phases"})

    def equilibria(self, forcing_period: Quantity) -> list[Equilibrium]:
        """The lags, from the neuron's event to the perturbation, at which it locks 1:1 to this period."""
        own = to_ms(self.period)
        table = self.table.drop_duplicates("phase").sort_values("phase")
        phases = table["phase"].to_numpy()
        second = table["second_shift_ms"].to_numpy()
        # In the steady state the last cycle's second shift comes before the perturbation, and delays its
        # phase.
        curve = ShiftCurve(phases * own, table["shift_ms"].to_numpy() + second, np.zeros(len(table)), 0.0)
        found = []
        known = np.isfinite(second)
        for x in curve.equilibria(checks.duration_ms("forcing_period", forcing_period) - own):
            later = interpolant(phases[known] * own, second[known])
            later_slope = float(later(to_ms(x.lag), 1))
            lag = to_ms(x.lag) + float(later(to_ms(x.lag)))
            stable = np.abs(np.roots([1, x.slope - later_slope - 1, later_slope])).max() < 1
            found.append(Equilibrium(lag * ms, bool(stable), x.slope, None, x.one_sided))
        return found

    @property
    def findings(self) -> dict[str, Any]:
        shifts = self.table["shift_ms"]
        return {"period_ms": to_ms(self.period), "min_shift_ms": shifts.min(), "max_shift_ms": shifts.max()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IPRC(Result):
    """The infinitesimal phase response curves of an orbit. Positive is a delay.

    Attributes
    ----------
    table
        For each ``neuron`` and ``phase``, the ``response``: the lasting shift for each unit of charge into
        that neuron's input. Its ``unit`` follows the input's, as in "ms per (µA/cm² × ms)". Then an estimate
        of its ``error`` in that unit, and the ``status``.
    period
        Of the orbit.

    Examples
    --------
    >>> cell = Neuron("dv/dt = (2 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    >>> iprc = IPRCProtocol(Circuit({"a": cell}), [0.25, 0.75]).run()
    >>> iprc.table[["phase", "response"]].round(2)
       phase  response
    0   0.25     -0.59
    1   0.75     -0.84
    """

    period: Quantity

    _columns = Columns("status", asked={"neuron": "circuit", "phase": "phases"})

    @property
    def findings(self) -> dict[str, Any]:
        return {"period_ms": to_ms(self.period)}
