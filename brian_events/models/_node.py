"""Nodes, and rings of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from brian2 import Quantity, volt

from .. import _checks
from .._units import spelling
from ._catalogue import HodgkinHuxley
from ._detectors import Burst, Threshold
from ._neuron import Neuron
from ._synapse import Synapse
from ._value import Value


@cache
def _default_neuron() -> Neuron:
    return HodgkinHuxley()


@dataclass(frozen=True, eq=False)
class Node(Value):
    """A synapse, the neuron that it drives, and the detector of that neuron's events.

    Parameters
    ----------
    synapse
        The node's input.
    neuron
        `HodgkinHuxley` by default.
    detector
        `Threshold` by default, or `Burst`.

    Examples
    --------
    >>> Node(Synapse.inhibitory()).neuron.name
    'HodgkinHuxley'
    """

    synapse: Synapse
    neuron: Neuron = field(default_factory=_default_neuron)
    detector: Threshold | Burst = field(default_factory=Threshold)

    def __post_init__(self) -> None:
        _checks.instance("synapse", self.synapse, Synapse, "a Synapse such as Synapse.inhibitory()")
        _checks.instance("neuron", self.neuron, Neuron, "a Neuron such as HodgkinHuxley()")
        _checks.instance("detector", self.detector, (Threshold, Burst), "a Threshold(...) or Burst(...)")
        check_currents(self.synapse, self.neuron, "synapse")
        if self.neuron.reset is not None and self.detector.level is not None:
            raise ValueError("A neuron with a reset spikes at its own threshold; leave out the level.")
        if self.neuron.threshold is None and self._level() is None:
            raise ValueError(
                "The node does not know at which voltage a spike counts; pass detector=Threshold(0*mV) "
                "with a level that suits the neuron, or give the Neuron a threshold."
            )

    def _level(self) -> Quantity | None:
        """The detection voltage, or None where the neuron's own threshold is used."""
        if self.detector.level is not None or self.neuron.threshold is not None:
            return self.detector.level
        parameters = self.synapse.parameters
        return parameters["v_th"] if parameters.dims.get("v_th") is volt.dim else None


def check_currents(synapse: Synapse, neuron: Neuron, argument: str) -> None:
    given, wanted = synapse._current_dim(), neuron._current_dim()
    if given is not wanted:
        raise TypeError(
            f"Unit mismatch: the {argument} gives I_syn in {spelling(given)} but the neuron expects "
            f"{spelling(wanted)}. Give g_max in msiemens/cm**2 for a per-area neuron and in nS for a "
            "whole-cell one, or write the synapse's equations in the neuron's units."
        )


def check_connection(before: Node, after: Node) -> None:
    if before.neuron.reset is not None and after.synapse.on_pre is None:
        raise ValueError(
            "A neuron with a reset has no spike shape to drive a graded synapse; give the node after it "
            "a spike-triggered one, Synapse(equations, parameters, on_pre='g += w')."
        )


@dataclass(frozen=True, eq=False, init=False)
class Ring(Value):
    """Nodes in a loop: node i is driven by node i - 1, and the first by the last.

    Examples
    --------
    >>> len(Ring([Node(Synapse.inhibitory())] * 4))
    4
    """

    nodes: tuple[Node, ...]

    def __init__(self, nodes: Iterable[Node]) -> None:
        self._set(nodes=_checks.sequence("nodes", nodes, Node, "[Node(Synapse.inhibitory())] * 4"))
        if not self.nodes:
            raise ValueError("nodes is empty; a ring needs at least one node.")
        for index, node in enumerate(self.nodes):
            check_connection(self.nodes[index - 1], node)

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]
