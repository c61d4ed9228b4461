"""Find and change a model's parameters by name."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from brian2 import Quantity, ms

from ..base import checks
from .circuit import Circuit, Connection
from .neuron import Neuron
from .node import Node, Ring
from .synapse import GAP, Synapse, delays_of
from .value import unknown_name

Model = TypeVar("Model", bound=Node | Ring | Circuit | Neuron | Synapse)
MODELS = (Node, Ring, Circuit, Neuron, Synapse)
_NO_DELAY = 0 * ms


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


class _Part(NamedTuple):
    owners: tuple[str, ...]  # by which it can be named, the most exact first
    model: Neuron | Synapse
    link: Connection | None = None

    @property
    def kind(self) -> str:
        return "neuron" if isinstance(self.model, Neuron) else "synapse"

    @property
    def settings(self) -> dict[str, Quantity]:
        """What can be set besides the parameters of its equations."""
        found = delays_of(self.model) if isinstance(self.model, Synapse) else {}
        if self.link is not None and "delay" in found:
            found["delay"] = found["delay"] + self.link.delay
        if self.link is not None and "weight" not in self.model.parameters.si:
            found["weight"] = Quantity(self.link.weight, force_quantity=True)
        return found


def _group_of(circuit: Circuit, *names: str | None) -> tuple[str, ...]:
    """The ring or group of these neurons, such as "left" for "left0" and "left1", if they share one."""
    stems = {re.sub(r"_?\d+$", "", name) for name in names if name is not None}
    return tuple(stems) if len(stems) == 1 and stems.isdisjoint([*circuit.neurons, ""]) else ()


def _parts(model: Any) -> list[_Part]:
    if isinstance(model, Circuit):
        parts = [_Part((name, *_group_of(model, name)), neuron) for name, neuron in model.neurons.items()]
        seen = Counter[str]()
        for link in model.connections:
            one = model.directed(link)[0]
            seen[pair := f"{one.source or ''}->{one.target}"] += 1
            owners = (f"{pair}#{seen[pair]}" if seen[pair] > 1 else pair, pair, one.target)
            parts.append(
                _Part(
                    (*owners, *_group_of(model, one.source, one.target)),
                    one.synapse,
                    one if one is link else None,
                )
            )
        return parts
    if isinstance(model, Neuron | Synapse):
        return [_Part(("node0",), model)]
    nodes = model.nodes if isinstance(model, Ring) else (model,)
    return [
        _Part((f"node{k}",), part) for k, node in enumerate(nodes) for part in (node.synapse, node.neuron)
    ]


def _places_among(parts: list[tuple[int, _Part]], parameter: str) -> list[Place]:
    """A parameter of the equations goes before a delay or a weight of that name."""
    found = [(k, x, x.model.parameters[parameter]) for k, x in parts if parameter in x.model.parameters.si]
    if not found:
        found = [
            (k, x, x.settings[parameter]) for k, x in parts if x.model.name != GAP and parameter in x.settings
        ]
    return [Place(x.owners[0], x.kind, parameter, value, k) for k, x, value in found]


def find_parameter(model: Model, name: str) -> list[Place]:
    """Find every place in a model that a parameter's name stands for.

    Parameters
    ----------
    model
        A neuron, a synapse, a node, a ring or a circuit.
    name
        Such as "tau_decay", "node2.neuron.g_K" or "a->b.delay".

    Returns
    -------
    list
        Each place has the ``value`` there, with its unit.

    Examples
    --------
    >>> [place.value for place in find_parameter(Ring([Node(Synapse.inhibitory())] * 2), "tau_decay")]
    [1. * msecond, 1. * msecond]
    """
    match = re.fullmatch(r"(?:(.+?)\.)??(?:(synapse|neuron)\.)?([^.]*)", name, flags=re.DOTALL)
    owner, kind, parameter = match.groups() if match else (None, None, name)
    parts = list(enumerate(_parts(model)))
    owners = list(dict.fromkeys(one for _, part in parts for one in part.owners))
    if owner is not None and owner not in owners:
        raise ValueError(unknown_name(f"{name!r} names the unknown part", owner, owners[:20]))
    parts = [(k, part) for k, part in parts if owner in (None, *part.owners) and kind in (None, part.kind)]
    places = _places_among(parts, parameter)
    if "->" in str(owner):  # of several connections between two neurons, the first that has it
        places = places[:1]
    if not places:
        known = list(dict.fromkeys(known for _, x in parts for known in (*x.model.parameters, *x.settings)))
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
    """Copy a model with some of its parameters changed.

    Parameters
    ----------
    model
        A neuron, a synapse, a node, a ring or a circuit.
    values
        With their units, and named as for `find_parameter`.

    Returns
    -------
    model
        Of the same kind.

    Examples
    --------
    >>> ring = with_values(Ring([Node(Synapse.inhibitory())] * 2), {"node1.tau_decay": 2 * ms})
    >>> [node.synapse.parameters["tau_decay"] for node in ring]
    [1. * msecond, 2. * msecond]
    """
    changes: dict[int, dict[str, Any]] = {}
    for name, value in values.items():
        for place in find_parameter(model, name):
            changes.setdefault(place._index, {})[place.parameter] = value
    # All changes to one part are made at once, since one alone may be invalid.
    old, of_links = _parts(model), dict[int, dict[str, Any]]()
    parts: list[Any] = [part.model for part in old]
    made: dict[Any, Any] = {}
    for k, own in changes.items():
        settings = old[k].settings if old[k].link is not None else {}
        if "weight" in own and "weight" in settings:
            of_links[k] = {"weight": checks.number("weight", own.pop("weight"))}
        if "delay" in own and "delay" in settings:  # the new value is the whole of it
            of_links.setdefault(k, {})["delay"], own["delay"] = own["delay"], _NO_DELAY
        key = (parts[k], *((name, id(value)) for name, value in own.items()))
        parts[k] = made[key] = made.get(key) or parts[k].with_parameters(**own)
    return _with_parts(model, parts, of_links)


def _with_parts(model: Any, parts: list[Any], of_links: dict[int, dict[str, Any]]) -> Any:
    if isinstance(model, Circuit):
        links = [
            replace(x, synapse=parts[k], **of_links.get(k, {}))
            if isinstance(x, Connection)
            else replace(x, g_gap=parts[k].parameters["g_gap"])
            for k, x in enumerate(model.connections, start=len(model.neurons))
        ]
        return Circuit(dict(zip(model.neurons, parts, strict=False)), links, model.detectors)
    if isinstance(model, Ring):
        return Ring(Node(parts[2 * k], parts[2 * k + 1], node.detector) for k, node in enumerate(model))
    return Node(parts[0], parts[1], model.detector) if isinstance(model, Node) else parts[0]
