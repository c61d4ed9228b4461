"""Force a running ring with periodic perturbations."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from brian2 import Quantity, ms

from brian_events import Circuit, Entrainment, Perturbation, Pulse, Ring
from brian_events.analysis import Forcing
from brian_events.experiment import Protocol, Rounds, Size, Trial, checks, to_ms
from brian_events.rhythms import (
    Beginning,
    ForcedRun,
    FreeRun,
    Model,
    Start,
    Stimuli,
    check_perturbation,
    nothing_to_entrain,
    period_and_error,
    perturbing,
    unforced,
)


@dataclass(frozen=True, eq=False)
class EntrainmentProtocol(Protocol[Entrainment]):
    """Let a ring settle, then perturb one node periodically and follow the lag.

    Parameters
    ----------
    ring
        What to force: a `Ring` or a `Circuit`.
    perturbation
        The forcing input.
    period
        The forcing period. Give this or `mismatch`.
    mismatch
        The forcing period minus the ring's own.
    node
        The perturbed node's index or name, or several. The lag is that of the first: from its input event in
        a ring, and from its own event in a circuit.
    first_lag
        From that node's input event to the first perturbation. By default the node's own delay, where a
        perturbation does the least harm.
    kick
        The pulse that starts the ring.
    max_cycles
        A lag that has neither settled nor slipped after this many perturbations is "unsettled".
    tolerance
        How close to its steady value the lag must be.
    stimuli
        What starts a circuit, or a ring in place of the kick.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.
    max_duration
        When to give up on the free run, as for `CircuitProtocol`; and on the forced one.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> forced = EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=-1.5 * ms).run()
    >>> forced.status, round(float(forced.lag / ms), 1)
    ('locked', 9.3)
    """

    ring: Model
    perturbation: Perturbation
    period: Quantity | None = None
    _: KW_ONLY
    mismatch: Quantity | None = None
    node: int | str | Sequence[int | str] = 0
    first_lag: Quantity | None = None
    kick: Pulse = field(default_factory=Pulse)
    max_cycles: int = 2000
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    stimuli: Stimuli = ()
    start: Start | None = None
    max_duration: Quantity | None = None
    _run: FreeRun = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.ring, self.stimuli, self.start, argument="ring")
        self._set(stimuli=beginning.stimuli)
        check_perturbation(self.perturbation)
        trial = Trial(self.ring, [perturbing(self.perturbation, k) for k in self._targets()], 1 * ms)
        if trial.is_random or trial.is_timed:
            raise ValueError(
                "A lag is steady only without noise or terms in t; use ModulationProtocol for those."
            )
        trial.check()
        is_ring = isinstance(self.ring, Ring)
        self._set(
            _run=FreeRun.of(beginning.kicked(self.kick), None, self.max_duration, self.tolerance, is_ring)
        )
        if (self.period is None) == (self.mismatch is None):
            raise TypeError(
                "Give either period, the forcing's own, or mismatch, its difference from the ring's."
            )
        if self.period is not None:
            self._check_period("period", checks.duration_ms("period", self.period))
        for name in ("mismatch", "first_lag"):
            if getattr(self, name) is not None:
                checks.time_ms(name, getattr(self, name))
        checks.integer("max_cycles", self.max_cycles, Forcing.fewest_cycles)

    def _check_period(self, name: str, period: float) -> None:
        if period <= to_ms(self.perturbation.pulse.width):
            raise ValueError(
                f"{name} gives a forcing period of {period:g} ms, within one pulse; check its units."
            )

    def _targets(self) -> list[int]:
        nodes: list[Any] = list(self.node) if isinstance(self.node, list | tuple) else [self.node]
        if isinstance(self.ring, Ring):
            nodes = [
                k if isinstance(k, str) else checks.integer("node", k, 0, len(self.ring) - 1) for k in nodes
            ]
        if not nodes:
            raise ValueError("node is empty; name at least one.")
        return list(dict.fromkeys(Circuit.of(self.ring).index(k, "node") for k in nodes))

    def with_arguments(self, **changes: Any) -> Self:
        either = {"period": None, "mismatch": None} if {"period", "mismatch"} & set(changes) else {}
        return super().with_arguments(**either | changes)

    def size(self) -> Size:
        return Size(
            1, Forcing.fewest_cycles * abs(to_ms(self.mismatch if self.period is None else self.period))
        )

    def rounds(self) -> Rounds[Entrainment]:
        free = yield from unforced(self._run)
        own_period, _ = period_and_error(free.run)
        if np.isnan(own_period):
            return nothing_to_entrain(free.run.verdict.status)
        period = own_period + to_ms(self.mismatch) if self.period is None else to_ms(self.period)
        self._check_period("mismatch", period)
        forced = ForcedRun(free, self.perturbation, self._targets(), to_ms(self.tolerance))
        forcing = forced.forcing(period, None if self.first_lag is None else to_ms(self.first_lag))
        longest = min(self.max_cycles * period, self._run.max_duration or np.inf)
        return (yield from forced.perform(forcing, longest))
