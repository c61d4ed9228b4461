"""Map where a ring entrains, by simulation and from the ePRC."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EPRC, ArnoldTongue, Perturbation, Pulse, Ring, Spike
from brian_events.analysis import status
from brian_events.experiment import Protocol, Rounds, Size, checks, together

from .entrainment import EntrainmentProtocol
from .eprc import EPRCProtocol
from .ring import RingProtocol
from .studies.sweep import Sweep

_OFFSETS = 201


@dataclass(frozen=True, eq=False)
class TongueProtocol(Protocol[ArnoldTongue]):
    """Run `EntrainmentProtocol` over mismatch and strength, and predict the border from spike-driven ePRCs.

    Parameters
    ----------
    ring, perturbation, node, first_lag, kick, max_cycles
        As for `EntrainmentProtocol`.
    mismatches
        The forcing periods, minus the ring's own.
    strengths
        Values of the perturbation's `parameter`.
    parameter
        The parameter of the perturbation's synapse that sets its strength.
    """

    ring: Ring
    perturbation: Perturbation
    mismatches: Quantity
    strengths: Quantity
    _: KW_ONLY
    parameter: str = "g_max"
    node: int = 0
    first_lag: Quantity | None = None
    kick: Pulse = field(default_factory=Pulse)
    max_cycles: int = 2000

    def __post_init__(self) -> None:
        object.__setattr__(self, "mismatches", checks.vector("mismatches", self.mismatches, second.dim))
        object.__setattr__(self, "strengths", checks.vector("strengths", self.strengths))
        Sweep(self._forced(), self._strengths())

    def _strengths(self) -> dict[str, Quantity]:
        return {f"perturbation.{self.parameter}": self.strengths}

    def _forced(self) -> EntrainmentProtocol:
        options = {name: getattr(self, name) for name in ("node", "first_lag", "kick", "max_cycles")}
        return EntrainmentProtocol(self.ring, self.perturbation, mismatch=0 * ms, **options)

    def size(self) -> Size:
        return Size(len(self.mismatches) * len(self.strengths), 16 * float(abs(self.mismatches).max() / ms))

    def rounds(self) -> Rounds[ArnoldTongue]:
        forced = self._forced()
        (free,) = yield RingProtocol(self.ring, kick=self.kick).trials(pilot=True)
        if free.verdict.status != status.OSCILLATING:
            raise ValueError(f"ring has no rhythm to entrain: RingProtocol reports {free.verdict.status!r}.")
        period, *delays = free.verdict.times_ms
        offsets = (delays[self.node] / 2 + np.linspace(-0.5, 0.5, _OFFSETS) * period) * ms
        drive = Spike.in_ring(self.ring, self.node, self.kick)
        eprc = EPRCProtocol(self.ring[self.node], self.perturbation, offsets, period * ms, drive)
        sweeps = [Sweep(forced, self._strengths(), mismatch=self.mismatches), Sweep(eprc, self._strengths())]
        simulated, predicted = yield from together([sweep.perform() for sweep in sweeps])
        border = pd.DataFrame([_border(result) for result in predicted.results])
        return ArnoldTongue(table=simulated.table, border=predicted.summary.iloc[:, :1].join(border))


def _border(eprc: Any) -> dict[str, Any]:
    assert isinstance(eprc, EPRC)
    ranges = eprc._curve(None).stable_shifts()
    if not ranges:
        return {"low_ms": np.nan, "high_ms": np.nan, "status": "no stable lag"}
    return {
        "low_ms": ranges[0][0],
        "high_ms": ranges[-1][1],
        "status": status.OK if len(ranges) == 1 else "has holes",
    }
