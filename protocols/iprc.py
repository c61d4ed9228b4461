"""The infinitesimal phase response curve of an orbit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import IPRC, Status
from brian_events.experiment import Protocol, Rounds, Size, together
from brian_events.orbits.single import Solution, charge_unit, first_event, phase_responses
from brian_events.rhythms import (
    HAS_NO_PHASE,
    Beginning,
    Initial,
    Model,
    Start,
    Stimuli,
    as_phases,
    stable_orbit,
)


@dataclass(frozen=True, eq=False)
class IPRCProtocol(Protocol[IPRC]):
    """Find a rhythm, and its lasting shift for each unit of charge into each neuron's input.

    A weak current I(t) shifts the rhythm by the integral of I(t) times this curve.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`, without noise.
    phases
        From 0, at the event of `target`, to below 1. They are the same for all neurons.
    target
        The name or position of the neuron whose event is at phase 0.
    stimuli, start, initial
        What starts the rhythm, as for `OrbitProtocol`.
    max_duration
        The longest that a run towards the first orbit may last, as for `OrbitProtocol`.

    Examples
    --------
    >>> cell = Neuron("dv/dt = (2 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    >>> table = IPRCProtocol(Circuit({"a": cell}), [0.5]).run().table
    >>> table["response"].round(3).tolist(), table["unit"].tolist()
    ([-0.707], ['ms per (1 × ms)'])
    """

    circuit: Model
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(100) / 100)
    _: KW_ONLY
    target: str | int = 0
    stimuli: Stimuli = ()
    start: Start | None = None
    initial: Initial | None = None
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, self.stimuli, self.start, self.initial)
        beginning = beginning.within(self.max_duration)
        self._set(phases=as_phases(self.phases), stimuli=beginning.stimuli, _beginning=beginning)
        beginning.check_is_free(HAS_NO_PHASE)
        beginning.circuit.index(self.target, "target")
        if all(neuron.current is None for neuron in beginning.circuit.neurons.values()):
            raise ValueError("No neuron of circuit has an input current; name one, as in current='I'.")

    def size(self) -> Size:
        return Size(len(self.phases) * len(self._beginning.circuit.neurons), 0.0)

    def rounds(self) -> Rounds[IPRC]:
        circuit = self._beginning.circuit
        reference = circuit.index(self.target)
        orbit = yield from stable_orbit(self._beginning, reference)
        times = first_event(orbit.cycle, reference) + np.asarray(self.phases) * orbit.cycle.period
        parts = yield from together([self._curve(orbit, name, times) for name in circuit.neurons])
        return IPRC(table=pd.concat(parts, ignore_index=True), period=orbit.cycle.period * ms)

    def _curve(self, orbit: Solution, name: str, times: np.ndarray) -> Rounds[pd.DataFrame]:
        circuit = self._beginning.circuit
        table = pd.DataFrame({"neuron": name, "phase": self.phases})
        if circuit.neurons[name].current is None:
            return table.assign(response=np.nan, unit="", error=np.nan, status=Status.NO_CURRENT)
        unit, size = charge_unit(circuit.neurons[name])
        responses, errors = yield from phase_responses(orbit, circuit.index(name), times)
        status = [Status.OK if np.isfinite(x) else Status.UNRESOLVED for x in responses]
        return table.assign(
            response=responses * size, unit=f"ms per ({unit})", error=errors * size, status=status
        )
