"""The event phase response curve."""

from dataclasses import dataclass
from typing import Any

from brian2 import Quantity, ms

from ..analysis.curves.edf import standard_errors
from ..analysis.curves.equilibria import Equilibrium, ShiftCurve
from ..base import checks
from ..base.errors import warn
from ..base.units import ms_or_nan
from .result import Columns, TracedResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EPRC(TracedResult):
    """The shift of a node's event against the time of a perturbation. Positive is a delay.

    Attributes
    ----------
    table
        ``offset_ms``, ``shift_ms`` and ``status`` ("ok", or why there is no shift). A simulated one ends
        with ``error_ms``, an estimate of the shift's error.
    onset
        The node's delay without the perturbation, or None.

    Examples
    --------
    >>> node, probe = Node(Synapse.inhibitory()), Perturbation.excitatory()
    >>> eprc = EPRCProtocol(node, probe, offsets=[-5, 7] * ms).run()
    >>> eprc.table[["offset_ms", "shift_ms", "status"]].round(2)
       offset_ms  shift_ms status
    0       -5.0      1.15     ok
    1        7.0     -2.44     ok
    """

    onset: Quantity | None

    _columns = Columns("status", "error_ms", {"offset_ms": "offsets"})

    def equilibria(self, mismatch: Quantity = 0 * ms, ripple: Quantity | None = None) -> list[Equilibrium]:
        """Estimate the locked lags from this curve alone: those whose shift equals the mismatch, in order.

        Parameters
        ----------
        mismatch
            The forcing period minus the ring's own.
        ripple
            Lobes of the curve that stay below this count as flat. By default 2 % of the largest shift, or
            4.5 standard errors in a recording if that is more.
        """
        return self._curve(ripple).equilibria(checks.time_ms("mismatch", mismatch))

    @property
    def locking_range(self) -> tuple[Quantity, Quantity] | None:
        """The (lowest, highest) mismatch with a stable lag, or None. It warns if that range has holes."""
        ranges = self._curve(None).stable_shifts()
        if len(ranges) > 1:
            parts = ", ".join(f"{low:.3g} to {high:.3g} ms" for low, high in ranges)
            warn(f"Stable locking exists only for mismatches from {parts}, and not in between.")
        return (ranges[0][0] * ms, ranges[-1][1] * ms) if ranges else None

    def _curve(self, ripple: Quantity | None) -> ShiftCurve:
        size = None if ripple is None else checks.time_ms("ripple", ripple)
        if size is not None and size < 0:
            raise ValueError("ripple cannot be negative; 0*ms keeps every lobe.")
        table = self.table.drop_duplicates("offset_ms").sort_values("offset_ms")
        lags = table["offset_ms"].to_numpy()
        shifts = table["shift_ms"].to_numpy()
        return ShiftCurve(lags, shifts, standard_errors(table, "shift"), size)

    @property
    def findings(self) -> dict[str, Any]:
        shifts = self.table["shift_ms"]
        return {"onset_ms": ms_or_nan(self.onset), "min_shift_ms": shifts.min(), "max_shift_ms": shifts.max()}
