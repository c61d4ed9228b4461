"""Map where a ring entrains, by simulation and from the ePRC."""

from dataclasses import KW_ONLY, dataclass, field

from brian2 import Quantity, ms, second

from brian_events import ArnoldTongue, Perturbation, Pulse, Ring, Status
from brian_events.experiment import Protocol, Rounds, Size, checks

from .entrainment import EntrainmentProtocol
from .locking import LockingProtocol
from .ring import RingProtocol
from .studies.sweep import Sweep


@dataclass(frozen=True, eq=False)
class TongueProtocol(Protocol[ArnoldTongue]):
    """Run `EntrainmentProtocol` over mismatch and strength, and predict the border with `LockingProtocol`.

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
        checks.instance("ring", self.ring, Ring, "a Ring; for a circuit, Sweep an EntrainmentProtocol")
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
        (free,) = yield RingProtocol(self.ring, kick=self.kick).trials(pilot=True)
        if free.verdict.status != Status.OSCILLATING:
            raise ValueError(f"ring has no rhythm to entrain: RingProtocol reports {free.verdict.status!r}.")
        simulated = yield from Sweep(self._forced(), self._strengths(), mismatch=self.mismatches).perform()
        locking = LockingProtocol(self.ring, self.perturbation, node=self.node, kick=self.kick)
        predicted = yield from Sweep(locking, self._strengths()).perform()
        words = [
            {0: "no stable lag", 1: Status.OK}.get(len(result.ranges), "has holes")
            + ", partly simulated" * bool(result.notes)
            for result in predicted.results
            if result is not None
        ]
        return ArnoldTongue(table=simulated.table, border=predicted.summary.assign(status=words))
