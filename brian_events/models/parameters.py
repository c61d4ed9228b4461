"""Find and change a model's parameters by name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from brian2 import Quantity

from .circuit import Circuit, Connection
from .neuron import Neuron
from .node import Node, Ring
from .synapse import Synapse
from .value import unknown_name

Model = TypeVar("Model", bound=Node | Ring | Circuit | Neuron | Synapse)
MODELS = (Node, Ring, Circuit, Neuron, Synapse)
_Part = tuple[tuple[str, ...], Neuron | Synapse]  # the owners by which it can be named, the most exact first


@dataclass(frozen=True)
class Place:
    """Where a parameter sits.

    Attributes
    ----------
    owner
        Such as "node2", a circuit's neuron "a", or its connection "a->b".
    part
        "neuron" or "synapse".
    parameter, value
        Its own name and its value.
    """

    owner: str
    part: str
    parameter: str
    value: Quantity
    _index: int

    @property
    def name(self) -> str:
        """The name that picks this place alone."""
        return f"{self.owner}.{self.part}.{self.parameter}"


def _parts(model: Any) -> list[_Part]:
    if isinstance(model, Circuit):
        neurons: list[_Part] = [((name,), neuron) for name, neuron in model.neurons.items()]
        seen: dict[str, int] = {}
        for link in model.connections:
            one = model.directed(link)[0]
            pair = f"{one.source or ''}->{one.target}"
            seen[pair] = seen.get(pair, 0) + 1
            neurons.append(
                ((f"{pair}#{seen[pair]}" if seen[pair] > 1 else pair, pair, one.target), one.synapse)
            )
        return neurons
    if isinstance(model, Neuron | Synapse):
        return [(("node0",), model)]
    nodes = model.nodes if isinstance(model, Ring) else (model,)
    return [((f"node{k}",), part) for k, node in enumerate(nodes) for part in (node.synapse, node.neuron)]


def _kind(part: Neuron | Synapse) -> str:
    return "neuron" if isinstance(part, Neuron) else "synapse"


def find_parameter(model: Model, name: str) -> list[Place]:
    """Every place that a name such as "tau_decay", "neuron.g_K" or "node2.tau_decay" stands for."""
    match = re.fullmatch(r"(?:(.+?)\.)??(?:(synapse|neuron)\.)?([^.]*)", name, flags=re.DOTALL)
    owner, kind, parameter = match.groups() if match else (None, None, name)
    parts = list(enumerate(_parts(model)))
    owners = list(dict.fromkeys(one for _, (names, _) in parts for one in names))
    if owner is not None and owner not in owners:
        raise ValueError(unknown_name(f"{name!r} names the unknown part", owner, owners[:20]))
    exact = [(k, part) for k, part in parts if part[0][0] == owner and "->" in str(owner)]
    parts = exact or [(k, part) for k, part in parts if owner in (None, *part[0])]
    parts = [(k, part) for k, part in parts if kind in (None, _kind(part[1]))]
    places = [
        Place(names[0], _kind(x), parameter, x.parameters[parameter], k)
        for k, (names, x) in parts
        if parameter in x.parameters.si
    ]
    if not places and parameter == "delay":
        places = [
            Place(names[0], "synapse", parameter, x.delay, k)
            for k, (names, x) in parts
            if isinstance(x, Synapse)
        ]
    if not places:
        known = list(dict.fromkeys(known for _, (_, part) in parts for known in part.parameters))
        raise ValueError(unknown_name("There is no parameter", parameter, known))
    if len({place.part for place in places}) > 1:
        raise ValueError(
            f"{name!r} could mean 'synapse.{parameter}' or 'neuron.{parameter}'; write one of these."
        )
    return places


def position_of(model: Node | Ring | Circuit, place: Place) -> int:
    """Among the neurons or the connections of the model as a circuit."""
    if isinstance(model, Circuit):
        return place._index - len(model.neurons) * (place.part == "synapse")
    return place._index // 2


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy with parameters changed, named as for `find_parameter`."""
    changes: dict[int, dict[str, Any]] = {}
    for name, value in values.items():
        for place in find_parameter(model, name):
            changes.setdefault(place._index, {})[place.parameter] = value
    # All changes to one part are made at once, since one alone may be invalid.
    parts: list[Any] = [part for _, part in _parts(model)]
    made: dict[Any, Any] = {}
    for k, own in changes.items():
        key = (parts[k], *((name, id(value)) for name, value in own.items()))
        parts[k] = made[key] = made.get(key) or parts[k].with_parameters(**own)
    return _with_parts(model, parts)


def _with_parts(model: Any, parts: list[Any]) -> Any:
    if isinstance(model, Circuit):
        links = [
            replace(x, synapse=new)
            if isinstance(x, Connection)
            else replace(x, g_gap=new.parameters["g_gap"])
            for x, new in zip(model.connections, parts[len(model.neurons) :], strict=True)
        ]
        return Circuit(dict(zip(model.neurons, parts, strict=False)), links, model.detectors)
    if isinstance(model, Ring):
        return Ring(Node(parts[2 * k], parts[2 * k + 1], node.detector) for k, node in enumerate(model))
    return Node(parts[0], parts[1], model.detector) if isinstance(model, Node) else parts[0]
