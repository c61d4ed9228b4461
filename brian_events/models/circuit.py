"""Named neurons and their connections. A node and a ring are short ways to write one."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, ms
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from ..base.memory import Key
from ..base.units import declaration
from .brian_groups import callers_names
from .brian_networks import read_network
from .detectors import Burst, Detector, Threshold, burst_gap
from .display import Displayed
from .neuron import Neuron, form_of
from .node import Node, Ring
from .stimuli import Stimulus, is_endless
from .synapse import GAP, Synapse, form_on
from .value import ByName, Value, kept_with, structure_of, unchecked, unknown_name

_NO_DELAY = 0 * ms
_THRESHOLD = Threshold()


@dataclass(frozen=True, eq=False)
class Connection(Value):
    """A synapse from one neuron onto another.

    Parameters
    ----------
    source, target
        The neurons' names or positions. Without a source (None), the synapse waits for a `Stimulus`.
    synapse
        Graded or spike-triggered.
    delay
        Added to the synapse's own. A `Sweep` of ``delay`` sets the sum.
    weight
        Scales the synapse's current, and its jumps of the neuron's variables.
    stimulus
        In place of a source, events that belong to the circuit and come in every run. Only their timing and
        their pulse count. A `Sweep` can name their ``period`` and their ``start``.

    Examples
    --------
    >>> Connection("a", "b", Synapse.inhibitory(), delay=2 * ms, weight=0.5).delay
    2. * msecond
    """

    source: str | None
    target: str
    synapse: Synapse
    _: KW_ONLY
    delay: Quantity = field(default_factory=lambda: _NO_DELAY)
    weight: float = 1.0
    stimulus: Stimulus | None = None

    def __post_init__(self) -> None:
        checks.instance("source", self.source, (str, Integral, type(None)), "a neuron's name or position")
        checks.instance("target", self.target, (str, Integral), "a neuron's name or position")
        checks.instance("synapse", self.synapse, Synapse, "a Synapse such as Synapse.inhibitory()")
        if self.delay is not _NO_DELAY:
            checks.delay_ms("delay", self.delay)
        if self.weight != 1 and checks.number("weight", self.weight) < 0:
            raise ValueError("weight cannot be negative; the synapse's reversal potential sets the sign.")
        if self.stimulus is not None:
            checks.instance("stimulus", self.stimulus, Stimulus, "a Stimulus(times=...) or None")
            if self.source is not None or self.stimulus.synapse is not None:
                raise ValueError(
                    "A stimulus takes the source's place; leave out the source and its own synapse."
                )


@dataclass(frozen=True, eq=False)
class GapJunction(Value):
    """An electrical synapse, which gives each neuron the current ``g_gap*(v_other - v)``.

    Parameters
    ----------
    first, second
        The neurons' names or positions.
    g_gap
        The conductance, in the neurons' units.

    Examples
    --------
    >>> junction = GapJunction("a", "b", 0.1 * msiemens / cm**2)
    >>> pair = Circuit({"a": HodgkinHuxley(), "b": HodgkinHuxley()}, [junction])
    """

    first: str
    second: str
    g_gap: Quantity

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            checks.instance(name, getattr(self, name), (str, Integral), "a neuron's name or position")
        if self.first == self.second:
            raise ValueError(f"A gap junction joins two neurons, but both are {self.first!r}.")
        if float(checks.scalar("g_gap", self.g_gap)) < 0:
            raise ValueError("g_gap is a conductance and cannot be negative.")


@lru_cache(maxsize=16)
def _gap_synapse(conductance: Dimension, voltage: Dimension) -> Synapse:
    """Either half of a junction, without strength."""
    equation = f"I_syn = g_gap*(v_pre - v) : {declaration(conductance * voltage)}"
    return Synapse(equation, {"g_gap": Quantity(0.0, dim=conductance)}, name=GAP)


def plain_connection(source: str | None, target: str, synapse: Synapse) -> Connection:
    """From parts that have been checked."""
    return unchecked(
        Connection, source=source, target=target, synapse=synapse, delay=_NO_DELAY, weight=1.0, stimulus=None
    )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Circuit(Displayed, Value):
    """Named neurons of any mix of models, with any number of connections onto each.

    Parameters
    ----------
    neurons
        By name. Wherever a name is asked for, a neuron's position will do too.
    connections
        Each a `Connection` or a `GapJunction`.
    detectors
        By name, for the neurons whose events are not those of a plain `Threshold`.
    groups
        By name, lists of neurons whose parameters a `Sweep` can then set together. Numbered neurons, such as
        "left0" and "left1", are the group "left" unless that name is taken.

    Examples
    --------
    >>> cell, synapse = HodgkinHuxley(), Synapse.inhibitory()
    >>> links = [Connection("a", "b", synapse), Connection("b", "a", synapse)]
    >>> Circuit({"a": cell, "b": cell}, links).index("b")
    1
    """

    neurons: Mapping[str, Neuron]
    connections: tuple[Connection | GapJunction, ...]
    detectors: Mapping[str, Detector]
    groups: Mapping[str, tuple[str, ...]] = field(compare=False)  # They are only names.

    def __init__(
        self,
        neurons: Mapping[str, Neuron],
        connections: Iterable[Connection | GapJunction] = (),
        detectors: Mapping[str, Detector] | None = None,
        groups: Mapping[str, Iterable[str]] | None = None,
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
        checks.instance(
            "connections", connections, Iterable, "a list such as [Connection('a', 'b', synapse)]"
        )
        self._set(
            connections=tuple(self._named(link, f"connections[{k}]") for k, link in enumerate(connections)),
            detectors=ByName({name: (detectors or {}).get(name, _THRESHOLD) for name in neurons}),
            groups=ByName(_numbered_groups(neurons) | self._checked_groups(groups)),
        )
        for one in (one for link in self.connections for one in self.directed(link)):
            form_on(one.synapse, neurons[one.target], None if one.source is None else neurons[one.source])

    def _checked_groups(self, groups: Mapping[str, Iterable[str]] | None) -> dict[str, tuple[str, ...]]:
        checks.instance("groups", groups, (Mapping, type(None)), "a dict such as {'left': ['a', 'b']}")
        found = {}
        for name, members in (groups or {}).items():
            checks.instance("A key of groups", name, str, "a name")
            found[name] = checks.sequence(f"groups[{name!r}]", members, str, "['a', 'b']")
            for member in found[name]:
                self.index(member, f"groups[{name!r}]")
        return found

    def _named(self, link: Any, argument: str) -> Connection | GapJunction:
        """With names in place of positions."""
        checks.instance(argument, link, (Connection, GapJunction), "a Connection or a GapJunction")
        for end in ("source", "target") if isinstance(link, Connection) else ("first", "second"):
            if (neuron := getattr(link, end)) is not None:
                position = self.index(neuron, argument)
                link = (
                    link if isinstance(neuron, str) else replace(link, **{end: list(self.neurons)[position]})
                )
        return link

    def directed(self, link: Connection | GapJunction) -> list[Connection]:
        """A connection itself, or a gap junction's two halves."""
        if isinstance(link, Connection):
            return [link]
        voltage = form_of(self.neurons[link.first]).voltage_dim
        synapse = _gap_synapse(get_dimensions(link.g_gap), voltage).with_parameters(g_gap=link.g_gap)
        return [
            plain_connection(link.first, link.second, synapse),
            plain_connection(link.second, link.first, synapse),
        ]

    @classmethod
    def from_matrix(
        cls,
        neurons: Neuron | Mapping[str, Neuron],
        weights: Any,
        synapse: Synapse,
        negative: Synapse | None = None,
        delays: Quantity = _NO_DELAY,
        detectors: Mapping[str, Detector] | None = None,
    ) -> "Circuit":
        """A circuit in which ``weights[i, j]`` scales the connection from neuron i onto neuron j.

        Parameters
        ----------
        neurons
            By name; or one model for all, which are then named "0", "1" and so on.
        weights
            A square array of plain numbers, dense or sparse. Zero means no connection.
        synapse, negative
            For positive weights, and for negative ones.
        delays
            One for all, or an array like the weights.
        """
        matrix = np.asarray(
            checks.quantity(
                "weights", weights.toarray() if hasattr(weights, "toarray") else weights, checks.DIMENSIONLESS
            )
        )
        named = (
            neurons
            if isinstance(neurons, Mapping)
            else {str(k): neurons for k in range(len(np.atleast_1d(matrix)))}
        )
        if matrix.shape != (len(named),) * 2:
            raise ValueError(f"weights has the shape {matrix.shape}; make it {len(named)} by {len(named)}.")
        if negative is None and (matrix < 0).any():
            raise ValueError(
                "weights has negative entries; give their synapse as negative=Synapse.inhibitory()."
            )
        times = checks.quantity("delays", delays, ms.dim)
        names = list(named)
        if times.shape not in ((), matrix.shape):
            raise ValueError(f"delays has the shape {times.shape}; give one delay, or one for each weight.")
        links = [
            Connection(
                names[i],
                names[j],
                synapse if matrix[i, j] > 0 or negative is None else negative,
                delay=times[i, j] if times.ndim else delays,
                weight=abs(float(matrix[i, j])),
            )
            for i, j in zip(*np.nonzero(matrix), strict=True)
        ]
        return cls(named, links, detectors)

    @classmethod
    def from_rings(
        cls, rings: Mapping[str, Ring], links: Iterable[Connection | GapJunction] = ()
    ) -> "Circuit":
        """Rings joined by links. The neurons of the ring "left" are named "left0", "left1" and so on.

        Each ring is one of the circuit's ``groups``.
        """
        checks.instance("rings", rings, Mapping, "a dict such as {'left': Ring([node] * 2)}")
        nodes = {}
        inner = []
        for name, ring in rings.items():
            checks.instance(f"rings[{name!r}]", ring, Ring, "a Ring")
            for k, node in enumerate(ring):
                if f"{name}{k}" in nodes:
                    raise ValueError(f"Two neurons would be named '{name}{k}'; rename the ring {name!r}.")
                nodes[f"{name}{k}"] = node
                inner.append(Connection(f"{name}{(k - 1) % len(ring)}", f"{name}{k}", node.synapse))
        return cls(
            {n: x.neuron for n, x in nodes.items()},
            [*inner, *links],
            {n: x.detector for n, x in nodes.items()},
            {name: [f"{name}{k}" for k in range(len(ring))] for name, ring in rings.items()},
        )

    @classmethod
    def from_brian(
        cls,
        *network: Any,
        names: Sequence[str] | None = None,
        current: str | None = None,
        detectors: Detector | Mapping[str, Detector] | None = None,
        namespace: Mapping[str, Any] | None = None,
    ) -> "Circuit":
        """Your own Brian2 model, with each neuron's and synapse's values, delays and present state.

        The network is left as it is, and its monitors are ignored. Its generators, Poisson inputs and
        ``run_regularly`` become part of the circuit. What would change the dynamics and cannot be carried,
        such as a network operation, is refused by name.

        Parameters
        ----------
        *network
            A ``Network``, or its groups and ``Synapses``. A network's groups are taken in the order of their
            names.
        names
            One for each neuron. By default those of the group "cells" are "cells0", "cells1" and so on, and
            a group of one gives its own name.
        current
            The parameter into which a `Current` or a built-in synapse goes, inward positive. By default
            ``I_syn``, or else a group's only summed variable.
        detectors
            One for all neurons, or a dict by name. By default each group's threshold.
        namespace
            Where constants are looked up after each object's own namespace. By default where you call this.

        Examples
        --------
        >>> cells = NeuronGroup(2, "dv/dt = (2 - v)/(10*ms) : 1", threshold="v > 1", reset="v = 0", name="c")
        >>> links = Synapses(cells, cells, on_pre="v -= 0.1", delay=1 * ms)
        >>> links.connect("i != j")
        >>> list(Circuit.from_brian(cells, links).neurons)
        ['c0', 'c1']
        """
        checks.instance("namespace", namespace, (Mapping, type(None)), "a dict of names and values")
        scope = callers_names() if namespace is None else namespace
        neurons, links, found, groups = read_network(network, scope, names, current, detectors)
        return cls(
            neurons,
            [Connection(x.source, x.target, x.synapse, stimulus=x.stimulus) for x in links],
            found,
            groups,
        )

    @classmethod
    def of(cls, model: "Model") -> "Circuit":
        """A node or a ring as a circuit, whose neurons are named "0", "1" and so on.

        A lone neuron is named "neuron".
        """
        check_model("model", model)
        if isinstance(model, Neuron):
            return _alone(model)
        if isinstance(model, Circuit):
            return model
        if "circuit" not in (kept := kept_with(model)):
            is_ring = isinstance(model, Ring)
            kept["circuit"] = _in_a_row(model.nodes if isinstance(model, Ring) else (model,), closed=is_ring)
        return kept["circuit"]

    @classmethod
    def chain(cls, nodes: Iterable[Node]) -> "Circuit":
        """Nodes that each drive the next, named as in `of`. The first one's synapse waits for a stimulus."""
        listed = checks.sequence("nodes", nodes, Node, "[a, b]")
        if not listed:
            raise ValueError("nodes is empty; a chain needs at least one.")
        for source, node in pairwise(listed):
            form_on(node.synapse, node.neuron, source.neuron)
        return _in_a_row(listed, closed=False)

    def index(self, neuron: str | int, argument: str = "neuron") -> int:
        """A neuron's position."""
        size = len(self.neurons)
        if not isinstance(neuron, str):
            checks.instance(argument, neuron, (int, np.integer), "a neuron's name or position")
            return checks.integer(argument, neuron, -size, size - 1) % size
        if neuron not in self._positions:
            raise ValueError(
                unknown_name(f"{argument} names the unknown neuron", str(neuron), list(self.neurons)[:20])
            )
        return self._positions[str(neuron)]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.neurons)}

    @cached_property
    def _structure(self) -> Key:
        links: list[Hashable] = []
        for x in self.connections:
            if isinstance(x, Connection):
                links.append(
                    (x.source, x.target, structure_of(x.synapse), float(x.delay), x.stimulus is None)
                )
            else:
                links.append((x.first, x.second, get_dimensions(x.g_gap)))
        neurons = tuple(map(structure_of, self.neurons.values()))
        return Key(tuple(self.neurons), neurons, tuple(links), tuple(self.detectors.values()))

    @cached_property
    def _stimuli(self) -> tuple[Stimulus, ...]:
        return tuple(
            replace(link.stimulus, target=link.target, connection=k)
            for k, link in enumerate(self.connections)
            if isinstance(link, Connection) and link.stimulus is not None
        )

    @cached_property
    def _gaps(self) -> list[float | None]:
        return [burst_gap(detector) for detector in self.detectors.values()]

    def __repr__(self) -> str:
        return f"<Circuit of {len(self.neurons)} neurons and {len(self.connections)} connections>"


Model = Neuron | Node | Ring | Circuit


def check_model(argument: str, model: Any) -> None:
    checks.instance(argument, model, (Circuit, Ring, Node, Neuron), "a Circuit, a Ring, a Node or a Neuron")


def _numbered_groups(names: Collection[str]) -> dict[str, tuple[str, ...]]:
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(re.sub(r"_?\d+$", "", name), []).append(name)
    return {stem: tuple(own) for stem, own in members.items() if stem and stem not in names}


@lru_cache(maxsize=1024)
def _alone(neuron: Neuron) -> Circuit:
    return Circuit({"neuron": neuron})


def with_own_stimuli(circuit: Circuit, stimuli: Iterable[Any], is_under_way: bool = False) -> tuple[Any, ...]:
    """These, and then those of its connections for which they have none.

    In a run that `is_under_way`, as from a state, only those go on that repeat without end.
    """
    given = tuple(stimuli)
    if not circuit._stimuli:
        return given
    taken = {x.connection for x in given if isinstance(x, Stimulus)}
    own = [x for x in circuit._stimuli if x.connection not in taken]
    return (*given, *(x for x in own if is_endless(x) or not is_under_way))


def burst_gaps(circuit: Circuit) -> list[float | None]:
    return circuit._gaps


def _in_a_row(nodes: Sequence[Node], closed: bool) -> Circuit:
    """For nodes that are known to fit together."""
    names = [str(k) for k in range(len(nodes))]
    sources = [names[-1] if closed else None, *names[:-1]]
    return unchecked(
        Circuit,
        neurons=ByName(zip(names, (node.neuron for node in nodes), strict=True)),
        connections=tuple(map(plain_connection, sources, names, (node.synapse for node in nodes))),
        detectors=ByName(zip(names, (node.detector for node in nodes), strict=True)),
        groups=ByName(),
    )
