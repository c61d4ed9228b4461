"""Nodes, and rings of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from ..base import checks
from .catalogue import HodgkinHuxley
from .detectors import Burst, Threshold, level_of
from .display import Displayed
from .neuron import Neuron
from .synapse import Synapse, form_on
from .value import Value


@cache
def _default_neuron() -> Neuron:
    return HodgkinHuxley()


@dataclass(frozen=True, eq=False)
class Node(Displayed, Value):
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
        checks.instance("synapse", self.synapse, Synapse, "a Synapse such as Synapse.inhibitory()")
        checks.instance("neuron", self.neuron, Neuron, "a Neuron such as HodgkinHuxley()")
        form_on(self.synapse, self.neuron)
        level_of(self.detector, self.neuron, [self.synapse])


@dataclass(frozen=True, eq=False, init=False)
class Ring(Displayed, Value):
    """Nodes in a loop: node i is driven by node i - 1, and the first by the last.

    Parameters
    ----------
    nodes
        In the order in which an event passes through them.

    Examples
    --------
    >>> len(Ring([Node(Synapse.inhibitory())] * 4))
    4
    """

    nodes: tuple[Node, ...]

    def __init__(self, nodes: Iterable[Node]) -> None:
        self._set(nodes=checks.sequence("nodes", nodes, Node, "[Node(Synapse.inhibitory())] * 4"))
        if not self.nodes:
            raise ValueError("nodes is empty; a ring needs at least one node.")
        for index, node in enumerate(self.nodes):
            form_on(node.synapse, node.neuron, self.nodes[index - 1].neuron)

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]
