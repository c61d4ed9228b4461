"""Measure the classical phase response curve of a neuron or a circuit that has a rhythm of its own."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from brian_events import PRC, Burst, Circuit, Neuron, NoRestingStateError, Perturbation, Status, Threshold
from brian_events.experiment import Protocol, Rounds, Size
from brian_events.orbits.single import events_of
from brian_events.rhythms import (
    HAS_NO_PHASE,
    Beginning,
    Model,
    Start,
    Stimuli,
    as_phases,
    check_perturbation,
    limit_ms,
    perturbing,
    shifts_of,
    stable_orbit,
)


@dataclass(frozen=True, eq=False)
class PRCProtocol(Protocol[PRC]):
    """Find a rhythm, perturb it once at each phase, and measure the next two intervals and the lasting shift.

    The table also tells where a perturbation ends the rhythm, or switches the circuit to another.

    Parameters
    ----------
    neuron
        A `Neuron` that fires by itself, a `Circuit` or a `Ring`.
    perturbation
        Any synapse and pulse.
    phases
        From 0, at the target's event, to below 1. Of several events in a cycle, that after the longest pause
        is at 0.
    detector
        For a lone neuron. By default its threshold, or else the perturbation's ``v_th``.
    initial
        A state from which a neuron that can also rest reaches its cycle; for a circuit, one by name.
    target
        The perturbed neuron's name or position.
    stimuli, start
        What starts a circuit's rhythm, as for `OrbitProtocol`.
    max_duration
        How long after a perturbation to give up. By default 300 cycles, or more if the orbit forgets slowly.

    Examples
    --------
    >>> neuron = HodgkinHuxley(I_bias=10 * uA / cm**2)
    >>> prc = PRCProtocol(neuron, Perturbation.excitatory(), phases=[0.3, 0.7]).run()
    >>> prc.table["shift_ms"].round(3).tolist()
    [0.156, -1.094]
    """

    neuron: Model
    perturbation: Perturbation
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(100) / 100)
    _: KW_ONLY
    detector: Threshold | Burst = field(default_factory=Threshold)
    initial: Mapping[str, Any] | None = None
    target: str | int = 0
    stimuli: Stimuli = ()
    start: Start | None = None
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_perturbation(self.perturbation)
        beginning = Beginning.of(self.neuron, self.stimuli, self.start, self.initial, argument="neuron")
        if isinstance(self.neuron, Neuron):
            _check_may_fire(self.neuron, beginning)
            beginning = replace(beginning, model=self._with_detector(self.neuron))
        elif self.detector != Threshold():
            raise ValueError("detector is for a lone neuron; give a circuit's in Circuit(detectors=...).")
        cell = beginning.circuit.index(self.target, "target")
        beginning.check_is_free(HAS_NO_PHASE, [perturbing(self.perturbation, cell)])
        limit_ms(self.max_duration)
        self._set(phases=as_phases(self.phases), stimuli=beginning.stimuli, _beginning=beginning)

    def _with_detector(self, neuron: Neuron) -> Circuit:
        detector = self.detector
        level = self.perturbation.synapse.parameters.get("v_th")
        if neuron.threshold is None and getattr(detector, "level", 0) is None and level is not None:
            detector = replace(detector, level=level)
        return Circuit({"neuron": neuron}, (), {"neuron": detector})

    def size(self) -> Size:
        return Size(len(self.phases), 0.0)

    def rounds(self) -> Rounds[PRC]:
        cell = self._beginning.circuit.index(self.target)
        orbit = yield from stable_orbit(self._beginning, cell)
        is_alone = isinstance(self.neuron, Neuron)
        if is_alone and len(events_of(orbit.cycle)[0]) > 1:
            raise ValueError("The neuron has several events a cycle. For bursts pass detector=Burst(gap).")
        limit = limit_ms(self.max_duration)
        table = yield from shifts_of(self._beginning, orbit, self.perturbation, cell, self.phases, limit)
        if is_alone:
            table["status"] = table["status"].replace(Status.EXTINGUISHED, Status.ABOLISHED)
        return PRC(table=table, period=orbit.cycle.period * ms)


def _check_may_fire(neuron: Neuron, beginning: Beginning) -> None:
    is_started = beginning.initial or beginning.start or beginning.stimuli or neuron.start
    with suppress(NoRestingStateError):
        if not is_started and neuron.rest:
            raise ValueError(
                "The neuron rests, so it has no phase; use EPRCProtocol, or raise its bias. If it can also "
                "fire for good, pass initial={...} to start it."
            )
