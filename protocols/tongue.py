"""Map where a ring entrains, by simulation and from its locked orbits."""

from dataclasses import KW_ONLY, dataclass, field

import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import ArnoldTongue, Perturbation, Pulse, Ring, Status
from brian_events.analysis import Forcing
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.rhythms import Beginning, Start, ring_to_entrain

from .entrainment import EntrainmentProtocol
from .locking import LockingProtocol
from .sweep import Sweep

_STEP = 0.04  # of the cycle; only a branch's bifurcations are used, and none of the rows between them


@dataclass(frozen=True, eq=False)
class TongueProtocol(Protocol[ArnoldTongue]):
    """Run `EntrainmentProtocol` over mismatch and strength, and locate the border with `LockingProtocol`.

    Parameters
    ----------
    ring, perturbation, node, first_lag, kick, max_cycles, start, max_duration
        As for `EntrainmentProtocol`.
    mismatches
        The forcing periods, minus the ring's own.
    strengths
        Values of the perturbation's `parameter`.
    parameter
        The parameter of the perturbation's synapse that sets its strength.

    Examples
    --------
    >>> ring, probe = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> tongue = TongueProtocol(ring, probe, [-1, 0.5] * ms, [0.03] * msiemens / cm**2).run()
    >>> tongue.table["status"].tolist()
    ['drifting', 'locked']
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
    start: Start | None = None
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        checks.instance("ring", self.ring, Ring, "a Ring; for a circuit, Sweep an EntrainmentProtocol")
        self._set(mismatches=checks.vector("mismatches", self.mismatches, second.dim))
        self._set(strengths=checks.vector("strengths", self.strengths))
        Sweep(self._forced(), self._strengths())

    def _strengths(self) -> dict[str, Quantity]:
        return {f"perturbation.{self.parameter}": self.strengths}

    def _forced(self) -> EntrainmentProtocol:
        shared = ("node", "first_lag", "kick", "max_cycles", "start", "max_duration")
        options = {name: getattr(self, name) for name in shared}
        return EntrainmentProtocol(self.ring, self.perturbation, mismatch=0 * ms, **options)

    def size(self) -> Size:
        longest = float(abs(self.mismatches).max() / ms)
        return Size(len(self.mismatches) * len(self.strengths), Forcing.fewest_cycles * longest)

    def rounds(self) -> Rounds[ArnoldTongue]:
        yield from ring_to_entrain(Beginning.of(self.ring, start=self.start).kicked(self.kick))
        simulated = yield from Sweep(self._forced(), self._strengths(), mismatch=self.mismatches).perform()
        locking = LockingProtocol(
            self.ring, self.perturbation, node=self.node, kick=self.kick, start=self.start, step=_STEP
        )
        locked = yield from Sweep(locking, self._strengths()).perform()
        strength = locked.summary.columns[0]
        border: list[tuple[str, ...]] = []
        ranges = []
        for value, result in zip(locked.summary[strength], locked.results, strict=True):
            if result is None:
                border.append((Status.FAILED, "", ""))
                continue
            own = result.borders
            status = {0: Status.NO_STABLE_LAG, 1: Status.OK}.get(len(own), Status.HAS_HOLES)
            ends = ("", "") if own.empty else (own["low_end"].iloc[0], own["high_end"].iloc[-1])
            border.append((status, *ends))
            ranges += [{strength: value} | row for row in own.to_dict("records")]
        return ArnoldTongue(
            table=simulated.table,
            border=locked.summary.drop(columns="status", errors="ignore").join(
                pd.DataFrame(border, columns=["status", "low_end", "high_end"])
            ),
            ranges=pd.DataFrame(ranges),
            notes=locked.notes,
        )
