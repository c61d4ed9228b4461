"""The event describing function."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from brian2 import Quantity

from ..analysis.curves.edf import end_of_locking, is_monotone, t_min_of, t_rest_of, with_phase
from ..base.units import from_ms, ms_or_nan, to_ms
from .result import Columns, TracedResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EDF(TracedResult):
    """A node's steady delay against the input period.

    Attributes
    ----------
    table
        ``period_ms``, ``onset_ms``, ``phase`` and ``locking`` (inputs:outputs, or the regime's name). A
        simulated one is the response from rest. It adds ``error_ms``, an estimate of the onset's error; and
        ``primed_onset_ms`` and ``primed_locking``, the response from a locked state where that from rest is
        not 1:1, with ``primed_spikes_per_burst`` for bursts. Under `Spike`, ``chain_error_ms`` tells how much
        a longer chain could still change it.
    curve
        The same columns for every measured period, sorted. It includes the orbits on the way to `t_min`.
    t_min
        The period at which the 1:1 response loses its stability, or None if that was not in the measured
        range. Where no bifurcation was located, as in a recording, it is the shortest period that locked.
    t_min_kind
        That bifurcation, such as "fold" or "period doubling"; or None.
    branch
        The 1:1 orbits down to `t_min` and on round a fold, in order: ``period_ms``, ``onset_ms``,
        ``multiplier``, ``stability``, ``bifurcation`` and ``error_ms``. None where they were not followed.
    t_rest
        The period from which the onset stays within `rest_tolerance` of `onset_inf`, or None.
    onset_inf
        The delay after one input from rest, or None.
    rest_tolerance
        The tolerance behind `t_rest`.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), [24, 26, 40] * ms).run()
    >>> edf.t_min_kind, round(float(edf.t_min / ms), 2), round(float(edf.onset_inf / ms), 2)
    ('fold', 24.95, 12.65)
    """

    curve: pd.DataFrame
    t_min: Quantity | None
    t_rest: Quantity | None
    onset_inf: Quantity | None
    rest_tolerance: Quantity
    t_min_kind: str | None = None
    branch: pd.DataFrame | None = None

    _columns = Columns("locking", "error_ms", {"period_ms": "periods"})

    @property
    def monotone(self) -> bool | None:
        """Whether the phase falls with the period wherever the node locks; None with too few points."""
        return is_monotone(self.curve)

    @classmethod
    def from_points(
        cls,
        points: pd.DataFrame,
        onset_inf: Quantity | None,
        rest_tolerance: Quantity,
        notes: Iterable[str] = (),
        listed: int | None = None,
        branch: pd.DataFrame | None = None,
    ) -> "EDF":
        """Find the landmarks of a table that begins with ``period_ms``, ``onset_ms`` and ``locking``.

        Only the first `listed` rows go into `table`, and all of them into `curve`.
        """
        table = with_phase(points)
        curve = table.drop_duplicates("period_ms").sort_values("period_ms", ignore_index=True)
        t_min, on_t_min = t_min_of(curve)
        kind = None
        if branch is not None and (end := end_of_locking(branch, curve)) is not None:
            t_min, kind, on_t_min = end
        t_rest, on_t_rest = t_rest_of(
            curve, None if onset_inf is None else to_ms(onset_inf), to_ms(rest_tolerance)
        )
        return cls(
            table=table.iloc[:listed].copy(),
            curve=curve,
            t_min=from_ms(t_min),
            t_min_kind=kind,
            branch=branch,
            t_rest=from_ms(t_rest),
            onset_inf=onset_inf,
            rest_tolerance=rest_tolerance,
            notes=tuple(filter(None, [*notes, on_t_min, on_t_rest])),
        )

    @property
    def findings(self) -> dict[str, Any]:
        return {f"{name}_ms": ms_or_nan(getattr(self, name)) for name in ("t_min", "t_rest", "onset_inf")}
