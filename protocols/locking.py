"""Find every forcing period and lag at which a ring locks 1:1."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from brian2 import Quantity, second

from brian_events import Locking, Perturbation, Pulse, Ring
from brian_events.experiment import Protocol, Rounds, Size, checks, column_values, together
from brian_events.orbits.branch import ForcedRhythm
from brian_events.rhythms import (
    Beginning,
    FreeRun,
    Start,
    check_perturbation,
    lag_reference,
    locking_result,
    perturbing,
    ring_to_entrain,
)


@dataclass(frozen=True, eq=False)
class LockingProtocol(Protocol[Locking]):
    """Find the lags and the range of mismatch at which a ring locks 1:1 to periodic perturbations.

    Each row is an orbit of the forced ring. They are sought at lags all round the cycle, and followed from
    there round their folds, so the borders are located bifurcations. `EPRC.equilibria` gives the paper's
    estimate of the same from one node.

    Parameters
    ----------
    ring, perturbation, node, kick, start
        As for `EntrainmentProtocol`.
    lags
        Solve at these lags alone, and follow no branch.
    step
        The longest step along a branch, as a share of the cycle. The default keeps the interpolation between
        rows within about 0.005 ms. The borders are located as exactly with any step.
    max_duration
        The longest that a run towards the first orbit may last, as for `OrbitProtocol`.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> locking = LockingProtocol(ring, Perturbation.excitatory(), [9.3054] * ms).run()
    >>> locking.table["mismatch_ms"].round(2).tolist()
    [-1.5]
    """

    ring: Ring
    perturbation: Perturbation
    lags: Quantity | None = None
    _: KW_ONLY
    node: int = 0
    kick: Pulse = field(default_factory=Pulse)
    start: Start | None = None
    step: float = 0.015
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checks.instance("ring", self.ring, Ring, "a Ring such as Ring([node] * 4)")
        beginning = Beginning.of(self.ring, start=self.start).kicked(self.kick)
        beginning = beginning.within(self.max_duration)
        check_perturbation(self.perturbation)
        node = checks.integer("node", self.node, 0, len(self.ring) - 1)
        beginning.check_is_free(
            "the perturbation is to set its period", [perturbing(self.perturbation, node)]
        )
        FreeRun.of(beginning, by_delays=True)  # This refuses nodes that fire by themselves.
        checks.positive("step", checks.number("step", self.step))
        if self.lags is not None:
            self._set(lags=checks.vector("lags", self.lags, second.dim))
        self._set(_beginning=beginning)

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def rounds(self) -> Rounds[Locking]:
        free = yield from ring_to_entrain(self._beginning)
        forced = ForcedRhythm(free, self.perturbation, self.node, lag_reference(self.ring, self.node))
        if self.lags is None:
            branches, notes = yield from forced.branches(self.step)
            pieces = forced.pieces(branches)
        else:
            lags = np.unique(column_values(self.lags))
            if np.abs(lags).max() >= free.period:
                raise ValueError(f"lags must lie within one ring period ({free.period:.4g} ms) of the input.")
            found = yield from together([forced.locked_at(lag) for lag in lags])
            pieces = [list(zip(lags, found, strict=True))]
            notes = []
        return locking_result(forced, pieces, notes)
