"""A bifurcation diagram, and the rest states in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.known_rhythm import KnownRhythm, OffersRhythm
from ..analysis.status import Status
from ..base.html import ShownAsPairs
from ..io.codec import register
from ..simulation.state import State
from .circuits import CircuitRhythm
from .orbits import row_of_bifurcation
from .result import Columns, Result


@register
@dataclass(frozen=True, eq=False, repr=False)
class RestState(ShownAsPairs, OffersRhythm):
    """An equilibrium, stable or not. Pass it to a protocol as ``start``.

    Attributes
    ----------
    values
        The parameter's value, by name.
    variables
        Each variable's value, by its name in a `State`.
    stability
        "stable", "unstable", or "undetermined" at a bifurcation.
    eigenvalues
        Complex and per ms, with the largest real part first. With graded delays, only the leading ones.
    state
        The same as `variables`, for a `Trial`.
    bifurcation
        The kind of special point, or None. A `ContinuationProtocol` that starts at "Hopf" follows its orbit.

    Examples
    --------
    >>> cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 0}, threshold="v > 1", reset="v = 0")
    >>> rest = DiagramProtocol(cell, "I", [0.5, 0.9]).run().points[0]
    >>> rest.stability, rest.eigenvalues.real.round(3).tolist()
    ('stable', [-0.1])
    """

    values: dict[str, Quantity]
    variables: dict[str, Quantity]
    stability: str
    eigenvalues: np.ndarray
    state: State
    bifurcation: str | None = None

    @property
    def stable(self) -> bool:
        """Whether `stability` is "stable"."""
        return self.stability == Status.STABLE

    def _rhythm(self) -> KnownRhythm:
        turning = self.eigenvalues[self.eigenvalues.imag > 0]
        rate = turning[np.abs(turning.real).argmin()].imag if len(turning) else np.abs(self.eigenvalues).max()
        return KnownRhythm.of_lags(
            float(2 * np.pi / rate),
            [np.nan] * len(self.state.neurons),
            state=self.state,
            is_stable=self.stable,
            neurons=self.state.neurons,
            is_at_rest=True,
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagram(Result):
    """All the rest states and orbits that were found along a parameter.

    Attributes
    ----------
    status
        "ok", or "none found" if there is neither.
    table
        A row for each, in order along each ``branch``, which is ``of`` "rest" or "orbit". It has the
        parameter, ``stability``, ``period_ms``, and the least and greatest voltage, as ``v_min_mV`` and
        ``v_max_mV``. ``rate_Hz`` counts spikes. In a circuit these three are the first neuron's, and the
        others' follow. An orbit has its ``multiplier``, and a rest state the largest real part of an
        eigenvalue, as ``growth_per_ms``.
    points
        The `RestState` or the `CircuitRhythm` of each row, which can start another protocol.
    bifurcations
        The special points, each one once: ``kind``, ``of``, the parameter, ``period_ms``, a Hopf point's
        ``criticality``, and their ``branch`` and ``row`` in `table`.
    regimes
        The stretches of the parameter between which the stable states change, with each one's ``regime``.
    ends
        For each branch, why it ends at its first row and at its last. `notes` tell what was searched.

    Examples
    --------
    >>> cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 0}, threshold="v > 1", reset="v = 0")
    >>> DiagramProtocol(cell, "I", [0, 2]).run().regimes.round(3)
       I_from  I_to     regime
    0     0.0   1.0  excitable
    1     1.0   2.0      fires
    """

    status: str
    points: tuple[RestState | CircuitRhythm, ...]
    bifurcations: pd.DataFrame
    regimes: pd.DataFrame
    ends: tuple[tuple[str, str], ...]

    _columns = Columns(error="error_ms")

    def bifurcation(self, index: int = 0) -> RestState | CircuitRhythm:
        """The point at a row of `bifurcations`."""
        return self.points[row_of_bifurcation(self, index)]

    @property
    def findings(self) -> dict[str, Any]:
        kinds = [str(x) for x in self.bifurcations["kind"]]
        return {"status": self.status, "branches": len(self.ends), "bifurcations": kinds}
