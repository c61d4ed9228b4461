"""The open circuit in which a node is measured: the node alone, or a chain that feeds it real spikes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import get_dimensions, ms, mV

from ..experiment import Outcome, Trial, checks, to_ms
from ..models.circuit import Circuit, Connection
from ..models.detectors import Burst
from ..models.drives import Perturbation, Pulse, Spike
from ..models.neuron import form_of
from ..models.node import Node
from ..models.stimuli import Stimulus, perturbing
from ..orbits.search.patterns import BRIEFER
from .shapes import Floats as Floats
from .shapes import Shape

_BOOST = 2.0
_STRONGEST = 4.0
_FIRST_DEPTH = 4
_EXCITATION = 30 * mV  # above rest


@dataclass(frozen=True)
class Chain:
    nodes: tuple[Node, ...]
    target: int  # the measured node
    pulse: Pulse
    perturbation: Perturbation | None
    gain: float = 1.0  # of the first node's synapse
    source: Node | None = None  # stands in for the first node
    lap: tuple[Node, ...] = ()  # what it repeats to grow longer
    max_depth: int = 0
    shape: Shape | None = None  # plays in the pulse's place

    @classmethod
    def around(cls, node: Node, drive: Pulse | Spike, perturbation: Perturbation | None = None) -> "Chain":
        checks.instance("node", node, Node, "a Node such as Node(Synapse.inhibitory())")
        checks.instance("drive", drive, (Pulse, Spike), "Pulse() or Spike()")
        if isinstance(drive, Pulse):
            return cls((node,), 0, drive, perturbation)
        before = drive.before or (node, node)
        after = () if perturbation is None else (node, node) if drive.after is None else drive.after
        chain = cls((*before, node, *after), len(before), drive.pulse, perturbation)
        lap = drive.upstream or (() if drive.before else (node,))
        if perturbation is not None or not lap or drive.max_depth <= len(before):
            return chain
        return replace(chain, lap=lap, max_depth=drive.max_depth).grown_to(
            2 if isinstance(node.detector, Burst) else _FIRST_DEPTH
        )

    def grown_to(self, depth: int) -> "Chain":
        """With so many nodes before the measured one, and a source that is driven as at first."""
        depth = min(depth, self.max_depth)
        nodes = (*(self.lap * depth)[-depth:], self.nodes[-1])
        return replace(self, nodes=nodes, target=depth, gain=1.0, source=None, shape=None)

    def node_alone(self) -> list["Chain"]:
        """The measured node, driven so hard that it gives a spike, and so briefly that it gives only one."""
        brief = replace(self.pulse, width=self.pulse.width / BRIEFER)
        return [
            Chain(self.nodes[-1:], 0, self.pulse, None, _STRONGEST),
            Chain(self.nodes[-1:], 0, brief, None),
        ]

    @property
    def _one_lap(self) -> tuple[Node, ...]:
        return (*self.lap[1:], self.nodes[-1])

    def driven_by(self, shape: Shape) -> "Chain":
        """One lap, whose input is the measured node's own output."""
        nodes = self._one_lap
        return replace(self, nodes=nodes, target=len(nodes) - 1, gain=1.0, source=None, shape=shape)

    @property
    def is_random(self) -> bool:
        return Trial(self.circuit, self.stimuli({}, {}), 1 * ms).is_random

    @property
    def hears_waveforms(self) -> bool:
        """Whether the first node of its lap reads a shape's voltages, and not only its spikes."""
        return bool(self.lap) and self._one_lap[0].synapse.on_pre is None

    def check(self) -> None:
        trial = Trial(self.circuit, self.stimuli({}, {}), 1 * ms, must_rest=True)
        if trial.is_timed:
            raise ValueError(
                "The model uses t or a TimedArray, so it has no steady response; use StimulusProtocol for it."
            )
        trial.check()

    def check_periods(self, name: str, periods: Floats) -> None:
        if self.nodes[0].synapse.on_pre is None and periods.max() <= to_ms(self.pulse.width):
            raise ValueError(
                f"{name} must exceed the pulse's width of {to_ms(self.pulse.width):g} ms, but the longest is "
                f"{periods.max():g} ms. Check the units, or pass a narrower Pulse."
            )

    @cached_property
    def circuit(self) -> Circuit:
        plain = Circuit.chain([self.source or self.nodes[0], *self.nodes[1:]])
        if self.gain == 1:
            return plain
        first = Connection(None, "0", (self.source or self.nodes[0]).synapse, weight=self.gain)
        return Circuit(plain.neurons, [first, *plain.connections[1:]], plain.detectors)

    def stimuli(self, inputs: dict[str, Any], perturbations: dict[str, Any] | None = None) -> list[Stimulus]:
        """Given the timing of each."""
        form: dict[str, Any] = {"pulse": self.pulse}
        if self.shape is not None:
            form = self.shape.played(self.hears_waveforms, np.min(inputs["period"] / ms))
        drive = Stimulus(**inputs | form)
        if perturbations is None or self.perturbation is None:
            return [drive]
        return [drive, perturbing(self.perturbation, self.target, **perturbations)]

    def stronger(self) -> "Chain | None":
        """The same chain with a source that is driven harder, if there is a source and a harder drive."""
        if self.shape or not self.target or self.gain >= _STRONGEST:
            return None
        source = self.nodes[0]
        if isinstance(source.detector, Burst) and self.pulse.width < source.detector.gap / 2:
            as_long_as_a_burst = replace(self.pulse, width=source.detector.gap / 2)
            return replace(self, pulse=as_long_as_a_burst)
        reversal = source.synapse.parameters.get("e_rev")
        can_excite = self.gain > 1 and reversal is not None and get_dimensions(reversal) is mV.dim
        if can_excite and reversal < (rest := source.neuron.rest[form_of(source.neuron).voltage]):
            # More inhibition hardly lets a rebound come sooner, so the last resort is to excite the source.
            excited = replace(source, synapse=source.synapse.with_parameters(e_rev=rest + _EXCITATION))
            return replace(self, source=excited, gain=_STRONGEST)
        return replace(self, gain=self.gain * _BOOST)

    def stands_for_target(self, index: int) -> bool:
        """Whether this node gets the same kind of input as the target would, and so fails as it would."""
        target = self.target
        return index == target or (
            index > 0 and self.nodes[index - 1 : index + 1] == self.nodes[target - 1 : target + 1]
        )

    def inputs(self, run: Outcome, start: float, period: float | None, count: float = np.inf) -> Floats:
        """The target's input events. Without a period there is one pulse."""
        if self.target:
            return run.events_ms[self.target - 1]
        if period is None:
            return np.array([start])
        return start + period * np.arange(min(count, np.ceil((run.duration_ms - start) / period - 1e-9)))
