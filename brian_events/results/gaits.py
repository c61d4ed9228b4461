"""Gaits that were made to order, and the pulses that switch between gaits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.status import Status
from ..base.units import ms_or_nan, to_ms
from ..models.circuit import Circuit
from ..models.node import Ring
from .orbits import Orbit
from .result import Columns, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Gait(Result):
    """Parameter values at which a circuit has a wanted rhythm, or the closest that was found.

    Attributes
    ----------
    status
        "ok" if every target is met and the orbit is stable by the margin. "target missed" for the closest
        rhythm that was found, and "none found" if no setting had one with an event for each target. Neither
        says that no such gait exists.
    values
        By the keys of ``free``; empty without a rhythm.
    circuit
        The circuit or ring with those values, or None.
    orbit
        Its `Orbit`, which starts a run in this gait; or None.
    table
        For each ``target`` ("period_ms", "phase" or "duty_cycle") and ``neuron``, what was ``wanted`` and
        ``found``, and the ``miss`` as a share of the cycle.
    parameters
        For each ``parameter``, named with its unit, its ``low`` and ``high`` bound, the ``given`` value, the
        designed ``value``, and the ``bound`` at which that lies: "low", "high" or none.
    sensitivities
        The rows of `table`, with the change of what was found for each unit of each parameter.
    reached_from_rest
        Whether a run from rest with the given stimuli ends in this gait; None if it did not settle.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> gait = GaitProtocol(ring, {"tau_decay": [0.5, 2] * ms}, period=27 * ms).run()
    >>> gait.status, round(float(gait.orbit.period / ms), 1)
    ('ok', 27.0)
    """

    status: str
    values: dict[Any, Quantity]
    circuit: Circuit | Ring | None
    orbit: Orbit | None
    parameters: pd.DataFrame
    sensitivities: pd.DataFrame | None
    reached_from_rest: bool | None

    _columns = Columns(is_one_row=True)

    def _verdicts(self) -> list[tuple[str, float]]:
        return [(self.status, np.nan if self.orbit is None else ms_or_nan(self.orbit.error))]

    @property
    def findings(self) -> dict[str, Any]:
        row: dict[str, Any] = {"status": self.status, "largest_miss": self.table["miss"].abs().max()}
        row["period_ms"] = np.nan if self.orbit is None else ms_or_nan(self.orbit.period)
        row["multiplier"] = np.nan if self.orbit is None else self.orbit.multiplier
        row["reached_from_rest"] = self.reached_from_rest
        return row | dict(zip(self.parameters["parameter"], self.parameters["value"], strict=True))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Switching(Result):
    """Where single pulses take a circuit that has several rhythms.

    Attributes
    ----------
    table
        For each ``neuron``, strength and ``phase``: the ``status`` as in a `PRC`, the ``rhythm`` that it
        ends in (a row of `rhythms`, or NaN), the ``cycles`` that this takes, and ``error_ms``.
    rhythms
        The ``period_ms`` and the phases of each. The first is that in which the circuit began.
    pulses
        For each other ``rhythm``, the pulse with the widest margin: its ``neuron``, strength, ``phase`` and
        ``cycles``. Every pulse within ``margin`` steps of the grid in phase and strength leads there too.
    period
        Of the first rhythm, to which the phases refer.

    Examples
    --------
    >>> ring, pulse = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> switching = SwitchingProtocol(ring, pulse, [0.05] * msiemens / cm**2, [0.25, 0.75], targets=[0]).run()
    >>> switching.rhythms["period_ms"].round(2).tolist()
    [25.49]
    """

    rhythms: pd.DataFrame
    pulses: pd.DataFrame
    period: Quantity

    _columns = Columns("status", "error_ms")

    @property
    def findings(self) -> dict[str, Any]:
        share = float((self.table["status"] == Status.SWITCHED).mean())
        return {"period_ms": to_ms(self.period), "rhythms": len(self.rhythms), "share_switched": share}
