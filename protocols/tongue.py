"""Map where a ring entrains, by simulation and from its locked orbits."""

from dataclasses import KW_ONLY, dataclass, field

from brian2 import Quantity, ms, second

from brian_events import ArnoldTongue, Perturbation, Pulse, Ring
from brian_events.analysis import Forcing
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.orbits.branch import ForcedRhythm
from brian_events.rhythms import OTHER_PATTERN, Beginning, Start, TongueBorder, lag_reference, ring_to_entrain

from .entrainment import EntrainmentProtocol
from .sweep import Sweep


@dataclass(frozen=True, eq=False)
class TongueProtocol(Protocol[ArnoldTongue]):
    """Run `EntrainmentProtocol` over mismatch and strength, and locate the border of stable orbits.

    The whole curve of `LockingProtocol` is found at the least and the greatest strength. Its bifurcations are
    followed through the other strengths. A stable stretch or a hole that both comes and goes between two
    whole curves is found only if one of the simulations shows it.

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
        free = yield from ring_to_entrain(Beginning.of(self.ring, start=self.start).kicked(self.kick))
        simulated = yield from Sweep(self._forced(), self._strengths(), mismatch=self.mismatches).perform()
        forced = ForcedRhythm(free, self.perturbation, self.node, lag_reference(self.ring, self.node))
        located = TongueBorder(forced, self.parameter, self.strengths, simulated.table)
        yield from located.find()
        border, ranges = located.tables()
        notes = located.notes
        if count := sum(OTHER_PATTERN in run.notes for run in simulated.results if run is not None):
            notes.append(
                f"In {count} of the locked runs a node has other than one event a cycle. The border is that "
                "of the ring's own pattern, so they can lie outside it."
            )
        return ArnoldTongue(table=simulated.table, border=border, ranges=ranges, notes=tuple(notes))
