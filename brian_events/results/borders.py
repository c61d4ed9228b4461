"""Curves of bifurcations in two parameters."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .circuits import CircuitRhythm
from .diagrams import RestState
from .result import Columns, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Border(Result):
    """The curve of one bifurcation, or the curves round the region in which a rhythm is stable.

    Attributes
    ----------
    status
        "ok"; "open" if some stretch could not be followed; or why there was nothing to begin with.
    table
        In order along each ``curve``: its ``kind``, both parameters, ``period_ms`` and ``error_ms``.
        ``stable_beside`` tells whether the solution is stable on one side, and ``pattern`` counts its events.
        The kind "open" marks where the solver stopped for no known bifurcation, and is no border.
    curves
        For each ``curve``, its ``kind``, and its ``first_end`` and ``last_end``. An end is "corner", "bound
        reached", "closed loop" or "open". `notes` say why one is open.
    points
        The `CircuitRhythm` or the `RestState` of each row, which can start another protocol.
    bounds
        For each parameter's column, its lowest and highest value in that column's unit.
    inside
        The two values from which a region was gone round, in those units; else None.

    Examples
    --------
    >>> leaky = "dv/dt = (I - g*v + I_syn)/(10*ms) : 1"
    >>> cell = Neuron(leaky, {"I": 0, "g": 1}, threshold="v > 1", reset="v = 0")
    >>> rest = DiagramProtocol(cell, "I", [0.5, 0.9]).run().points[0]
    >>> border = BorderProtocol(cell, {"I": [0, 3], "g": [0.6, 2]}, start=rest).run()
    >>> border.table.iloc[[0, -1], 1:4].round(2).values.tolist()
    [['threshold reached', 0.6, 0.6], ['threshold reached', 2.0, 2.0]]
    """

    status: str
    curves: pd.DataFrame
    points: tuple[RestState | CircuitRhythm, ...]
    bounds: dict[str, tuple[float, float]]
    inside: tuple[float, ...] | None = None

    _columns = Columns(error="error_ms")

    @property
    def findings(self) -> dict[str, Any]:
        return {"status": self.status, "curves": [str(x) for x in self.curves["kind"]]}
