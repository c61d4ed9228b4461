"""The members of a wired circuit: its cells, and the inputs onto them. Values are in SI."""

from dataclasses import dataclass
from functools import cached_property

from ..models.drives import Pulse
from ..models.neuron import Neuron
from ..models.synapse import Synapse
from ..models.synapse_form import SynapseForm

PULSE = Pulse()


@dataclass(frozen=True)
class Trigger:
    """What makes a neuron's events."""

    margin: str
    refractory: str | None
    repeats: bool  # it fires again if it is above threshold when its refractory period ends


@dataclass(frozen=True)
class Cell:
    neuron: Neuron
    trigger: Trigger
    level: float
    start: dict[str, float]


@dataclass(frozen=True)
class Input:
    target: int
    synapse: Synapse
    form: SynapseForm
    source: int | None = None
    delay: float = 0.0  # that all its pathways from the source share
    weight: float = 1.0
    stimulus: int | None = None
    pulse: Pulse = PULSE
    start: tuple[tuple[str, float], ...] = ()
    shaped: bool = False  # its stimulus plays a waveform
    connection: int | None = None
    endless: bool = False  # its stimulus repeats without end

    @cached_property
    def arrivals(self) -> list[tuple[int | None, float]]:
        """For each pathway, the cell that it hears, and its whole delay."""
        own = self.synapse.pathway_delays.si
        return [
            (self.source, self.delay + own.get(x.name, 0.0)) if x.hears_source else (self.target, own[x.name])
            for x in self.form.pathways
        ]

    @cached_property
    def longest_delay(self) -> float:
        return max([self.delay, *(delay for _, delay in self.arrivals)])
