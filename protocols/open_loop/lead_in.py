"""Start a closed circuit on a predicted rhythm: each connection is played its source's events for a while."""

from dataclasses import dataclass

import numpy as np

from brian_events import Circuit, CircuitRhythm, Modulation, Rhythm, Ring, Stimulus
from brian_events.experiment import Rounds, checks, to_ms

from ..chains.shapes import Floats
from .opened import PRIMING, Shapes, cut_open, first_shapes, next_shapes, playing, priming

_CYCLES = PRIMING + 16


def pattern_of(model: Ring | Circuit, rhythm: Rhythm | CircuitRhythm) -> tuple[float, Floats]:
    """The period and each neuron's phase, in ms."""
    checks.instance("start", rhythm, (Rhythm, CircuitRhythm), "one predicted rhythm, such as rhythms[0]")
    names, period = list(Circuit.of(model).neurons), to_ms(rhythm.period)
    if isinstance(rhythm, CircuitRhythm) and list(rhythm.lags) == names:
        return period, np.array([to_ms(lag) for lag in rhythm.lags.values()])
    if isinstance(rhythm, Rhythm) and len(rhythm.delays) == len(names):
        times = np.cumsum([to_ms(delay) for delay in rhythm.delays])
        return period, (times - times[0]) % period
    raise ValueError(f"This rhythm was predicted for other neurons than these {len(names)}; predict it anew.")


@dataclass(frozen=True)
class LeadIn:
    circuit: Circuit
    period: float
    phases: Floats
    shapes: Shapes

    @property
    def end(self) -> float:
        """When the circuit is on its own."""
        return (_CYCLES + 1) * self.period

    def stimuli(self, nudged: int = 0, nudge: float = 0.0) -> list[Stimulus | Modulation]:
        """With the last event of the neuron `nudged` so much later."""
        stimuli: list[Stimulus | Modulation] = [priming(self.period)]
        for k, either in enumerate(self.circuit.connections):
            link = self.circuit.directed(either)[0]
            if link.source is not None and link is either:
                source, cycles = self.circuit.index(link.source), np.arange(1, _CYCLES + 1)
                events = (
                    self.phases[source]
                    + self.period * cycles
                    + nudge * (cycles == _CYCLES) * (source == nudged)
                )
                played = playing(link, self.shapes[source], self.period, events)
                stimuli.append(Stimulus(connection=k, instead=True, **played))
        return stimuli


def lead_in(model: Ring | Circuit, period: float, phases: Floats) -> Rounds[LeadIn]:
    circuit = Circuit.of(model)
    cuts = cut_open(circuit)
    shapes, _ = yield from first_shapes(cuts, period)
    for _ in range(12 if any(x and len(x.spikes) > 1 for x in shapes) else 4):
        shapes = yield from next_shapes(cuts, shapes, period, phases, _CYCLES)
    return LeadIn(circuit, period, phases, shapes)
