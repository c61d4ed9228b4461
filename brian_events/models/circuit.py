"""Named neurons and their connections. A node and a ring are short ways to write one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from numbers import Integral

from brian2 import Quantity, ms

from ..base import checks
from .detectors import Burst, Detector, Threshold, burst_gap
from .neuron import Neuron
from .node import Node, Ring
from .synapse import Synapse, form_on
from .value import ByName, Value, unknown_name

_NO_DELAY, _THRESHOLD = 0 * ms, Threshold()


@dataclass(frozen=True, eq=False)
class Connection(Value):
    """A synapse from one neuron onto another.

    Parameters
    ----------
    source, target
        The neurons' names. Without a source (None), the synapse waits for a `Stimulus`.
    synapse
        Graded or spike-triggered.
    delay
        Added to the synapse's own.
    weight
        Scales the synapse's current, and its jumps of the neuron's variables.
    """

    source: str | None
    target: str
    synapse: Synapse
    _: KW_ONLY
    delay: Quantity = field(default_factory=lambda: _NO_DELAY)
    weight: float = 1.0

    def __post_init__(self) -> None:
        checks.instance("source", self.source, (str, type(None)), "a neuron's name")
        checks.instance("target", self.target, str, "a neuron's name")
        checks.instance("synapse", self.synapse, Synapse, "a Synapse such as Synapse.inhibitory()")
        if self.delay is not _NO_DELAY:
            checks.delay_ms("delay", self.delay)
        if self.weight != 1 and checks.number("weight", self.weight) < 0:
            raise ValueError("weight cannot be negative; the synapse's reversal potential sets the sign.")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Circuit(Value):
    """Named neurons of any mix of models, with any number of connections onto each.

    Parameters
    ----------
    neurons
        By name. Wherever a name is asked for, a neuron's position will do too.
    connections
        Each a `Connection`.
    detectors
        By name, for the neurons whose events are not those of a plain `Threshold`.
    """

    neurons: Mapping[str, Neuron]
    connections: tuple[Connection, ...]
    detectors: Mapping[str, Detector]

    def __init__(
        self,
        neurons: Mapping[str, Neuron],
        connections: Iterable[Connection] = (),
        detectors: Mapping[str, Detector] | None = None,
    ) -> None:
        checks.instance("neurons", neurons, Mapping, "a dict such as {'a': HodgkinHuxley()}")
        checks.instance("detectors", detectors, (Mapping, type(None)), "a dict such as {'a': Burst(50*ms)}")
        if not neurons:
            raise ValueError("neurons is empty; a circuit needs at least one.")
        for name, neuron in neurons.items():
            checks.instance("A key of neurons", name, str, "a name")
            checks.instance(f"neurons[{name!r}]", neuron, Neuron, "a Neuron such as HodgkinHuxley()")
        self._set(neurons=ByName(neurons))
        for name, detector in (detectors or {}).items():
            checks.instance("A key of detectors", name, str, "a name")
            self.index(name, "detectors")
            checks.instance(f"detectors[{name!r}]", detector, (Threshold, Burst), "a Threshold or a Burst")
        self._set(
            connections=checks.sequence("connections", connections, Connection, "[Connection('a', 'b', s)]"),
            detectors=ByName({name: (detectors or {}).get(name, _THRESHOLD) for name in neurons}),
        )
        for k, link in enumerate(self.connections):
            for name in (link.target, link.source or link.target):
                self.index(name, f"connections[{k}]")
            form_on(link.synapse, neurons[link.target], None if link.source is None else neurons[link.source])

    @classmethod
    def of(cls, model: "Node | Ring | Circuit") -> "Circuit":
        """A node or a ring as a circuit, whose neurons are named "0", "1" and so on."""
        checks.instance("model", model, (Node, Ring, Circuit), "a Node, a Ring or a Circuit")
        if isinstance(model, Circuit):
            return model
        return _in_a_row(model.nodes, closed=True) if isinstance(model, Ring) else _in_a_row((model,), False)

    @classmethod
    def chain(cls, nodes: Iterable[Node]) -> "Circuit":
        """Nodes that each drive the next, named as in `of`. The first one's synapse waits for a stimulus."""
        return _in_a_row(checks.sequence("nodes", nodes, Node, "[a, b]"), closed=False)

    def index(self, neuron: str | int, argument: str = "neuron") -> int:
        """A neuron's position."""
        if isinstance(neuron, Integral):
            return checks.integer(argument, neuron, -len(self.neurons), len(self.neurons) - 1) % len(
                self.neurons
            )
        checks.instance(argument, neuron, str, "a neuron's name or position")
        if neuron not in self._positions:
            raise ValueError(
                unknown_name(f"{argument} names the unknown neuron", str(neuron), list(self.neurons)[:20])
            )
        return self._positions[str(neuron)]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.neurons)}

    @cached_property
    def _gaps(self) -> list[float | None]:
        return [burst_gap(detector) for detector in self.detectors.values()]

    def __repr__(self) -> str:
        return f"<Circuit of {len(self.neurons)} neurons and {len(self.connections)} connections>"


def burst_gaps(circuit: Circuit) -> list[float | None]:
    return circuit._gaps


@lru_cache(maxsize=1024)
def _in_a_row(nodes: Sequence[Node], closed: bool) -> Circuit:
    names = [str(k) for k in range(len(nodes))]
    return Circuit(
        {name: node.neuron for name, node in zip(names, nodes, strict=True)},
        [Connection(names[k - 1] if k or closed else None, names[k], x.synapse) for k, x in enumerate(nodes)],
        {name: node.detector for name, node in zip(names, nodes, strict=True)},
    )
