"""Find and change a model's parameters by name."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from brian2 import Quantity, ms

from ..base import checks
from .circuit import Circuit, Connection, GapJunction
from .neuron import Neuron
from .node import Node, Ring
from .synapse import GAP, Synapse, delays_of
from .value import ByName, kept_with, unchecked, unknown_name

Model = TypeVar("Model", bound=Node | Ring | Circuit | Neuron | Synapse)
MODELS = (Node, Ring, Circuit, Neuron, Synapse)
_NO_DELAY = 0 * ms
_SORTS = ("neuron", "group", "connection")  # that can be said outright, as in "group:left.g_K"
_ONTO = "onto"
_EVERYTHING = "*"
_OF_A_STIMULUS = ("period", "start")  # that is a connection's own
_MOST_LISTED = 20


class UnknownParameterError(ValueError):
    """A name that stands for nothing, as opposed to one that stands for two things."""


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
    """A neuron or a synapse in its place. An *owner* is a kind and a name, such as ("group", "left")."""

    name: str  # that picks it alone, together with its `kind`
    owners: frozenset[tuple[str, str]]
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
        if self.link is not None and (stimulus := self.link.stimulus) is not None:
            found["start"] = stimulus.start[0]
            if stimulus.period is not None:
                found["period"] = stimulus.period[0]
        return found


def _parts_of_circuit(circuit: Circuit) -> list[_Part]:
    groups_of: dict[str, set[tuple[str, str]]] = {name: set() for name in circuit.neurons}
    for group, members in circuit.groups.items():
        for member in members:
            groups_of[member].add(("group", group))

    parts = []
    for name, neuron in circuit.neurons.items():
        exact = f"neuron:{name}" if name in circuit.groups else name
        parts.append(_Part(exact, frozenset({("neuron", name), *groups_of[name]}), neuron))
    seen = Counter[str]()
    for link in circuit.connections:
        one = circuit.directed(link)[0]
        pair = f"{one.source or ''}->{one.target}"
        seen[pair] += 1
        exact = f"{pair}#{seen[pair]}" if seen[pair] > 1 else pair
        within = groups_of[one.target] & groups_of[one.source or one.target]
        owners = {("connection", exact), ("connection", pair), (_ONTO, one.target), *within}
        parts.append(_Part(exact, frozenset(owners), one.synapse, one if one is link else None))
    return parts


def _parts(model: Any) -> list[_Part]:
    kept = kept_with(model)
    if "parts" not in kept:
        kept["parts"] = _list_parts(model)
    return kept["parts"]


def _list_parts(model: Any) -> list[_Part]:
    if isinstance(model, Circuit):
        return _parts_of_circuit(model)
    if isinstance(model, Neuron | Synapse):
        return [_Part("node0", frozenset({("node", "node0")}), model)]
    nodes = model.nodes if isinstance(model, Ring) else (model,)
    parts = []
    for k, node in enumerate(nodes):
        owners = {("node", f"node{k}"), ("node", str(k))}  # The second is its name in the ring's circuit.
        connection = ("connection", f"{(k - 1) % len(nodes)}->{k}")
        parts.append(_Part(f"node{k}", frozenset({*owners, connection}), node.synapse))
        parts.append(_Part(f"node{k}", frozenset(owners), node.neuron))
    return parts


def _places_among(parts: list[tuple[int, _Part]], parameter: str) -> list[Place]:
    """A parameter of the equations goes before a delay or a weight of that name."""
    found = [(k, x, x.model.parameters[parameter]) for k, x in parts if parameter in x.model.parameters.si]
    if not found:
        found = [
            (k, x, x.settings[parameter]) for k, x in parts if x.model.name != GAP and parameter in x.settings
        ]
    return [Place(x.name, x.kind, parameter, value, k) for k, x, value in found]


def _readings(parts: list[_Part], owner: str, kind: str | None) -> dict[str, list[tuple[int, _Part]]]:
    """The parts that an owner's name could stand for, by the kind of owner."""
    numbered = [(k, part) for k, part in enumerate(parts) if kind in (None, part.kind)]
    if owner == _EVERYTHING:
        return {"": numbered}
    sort, _, plain = owner.partition(":")
    is_explicit = sort in _SORTS and not any(name == owner for part in parts for _, name in part.owners)
    sorts = [sort] if is_explicit else [*_SORTS, "node"]
    name = plain if is_explicit else owner
    found = {one: _owned_by(parts, one, name) for one in sorts}
    return {one: [x for x in numbered if x[0] in owned] for one, owned in found.items() if owned}


def _owned_by(parts: list[_Part], sort: str, name: str) -> set[int]:
    wanted = {(sort, name)}
    if sort == "neuron":  # A neuron's name also serves for the synapses onto it.
        wanted.add((_ONTO, name))
    return {k for k, part in enumerate(parts) if part.owners & wanted}


def _the_one_meaning(name: str, meanings: dict[str, list[Place]]) -> list[Place]:
    """Given each meaning under the name that says it alone."""
    distinct = {tuple(place._index for place in places): how for how, places in meanings.items()}
    if len(distinct) > 1:
        ways = " or ".join(map(repr, distinct.values()))
        raise ValueError(f"{name!r} could mean {ways}; write one of these.")
    return next(iter(meanings.values()))


def _owners_of(parts: list[_Part]) -> list[str]:
    """For a message."""
    known = [name for part in parts for _, name in sorted(part.owners)]
    return list(dict.fromkeys(known))[:_MOST_LISTED]


def _meanings(
    parts: list[_Part], name: str, owner: str, kind: str | None, parameter: str
) -> tuple[dict[str, list[Place]], list[str]]:
    """The places for each reading of the owner, and the parameters that were there to choose from."""
    readings = _readings(parts, owner, kind)
    if not readings:
        raise UnknownParameterError(
            unknown_name(f"{name!r} names the unknown part", owner, _owners_of(parts))
        )
    found = {sort: _places_among(own, parameter) for sort, own in readings.items()}
    found = {sort: places for sort, places in found.items() if places}
    if "connection" in found:  # Of several connections between two neurons, it is the first that has it.
        found["connection"] = found["connection"][:1]
    if "group" in found and all(place.part == "synapse" for place in found.get("neuron", ())):
        found.pop("neuron", None)  # A group owns its synapses, and a neuron does not.
    rest = parameter if kind is None else f"{kind}.{parameter}"
    meanings = {f"{sort}:{owner}.{rest}".removeprefix(":"): places for sort, places in found.items()}
    choices = [
        x for own in readings.values() for _, part in own for x in (*part.model.parameters, *part.settings)
    ]
    return meanings, list(dict.fromkeys(choices))


def _find(parts: list[_Part], name: str) -> list[Place]:
    match = re.fullmatch(r"(?:(.+?)\.)??(?:(synapse|neuron)\.)?([^.]*)", name, flags=re.DOTALL)
    owner, kind, parameter = match.groups() if match else (None, None, name)
    meanings, choices = _meanings(parts, name, owner or _EVERYTHING, kind, parameter)
    if owner is None and kind is not None and _readings(parts, kind, None):  # Some part is called "neuron".
        meanings |= _meanings(parts, name, kind, None, parameter)[0]
    if not meanings:
        raise UnknownParameterError(unknown_name("There is no parameter", parameter, choices))
    places = _the_one_meaning(name, meanings)
    if len({place.part for place in places}) > 1:
        prefix = "" if owner is None else f"{owner}."
        raise ValueError(
            f"{name!r} could mean '{prefix}synapse.{parameter}' or '{prefix}neuron.{parameter}'; write one "
            "of these."
        )
    return places


def has_parameter(model: Model, name: str) -> bool:
    """A name that could mean two of its parameters is refused here too."""
    try:
        return bool(find_parameter(model, name))
    except UnknownParameterError:
        return False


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
    kept = kept_with(model)
    if ("places", name) not in kept:
        kept["places", name] = _find(_parts(model), name)
    return list(kept["places", name])


def position_of(model: Neuron | Node | Ring | Circuit, place: Place) -> int:
    """Among the neurons or the connections of the model as a circuit."""
    if not isinstance(model, Circuit):
        return place._index // 2  # Each node has two parts.
    return place._index - len(model.neurons) if place.part == "synapse" else place._index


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
    old = _parts(model)
    parts: list[Any] = [part.model for part in old]
    of_links: dict[int, dict[str, Any]] = {}
    made: dict[Any, Any] = {}  # Like parts with like changes stay one object.
    # All changes to one part are made at once, since one alone may be invalid.
    for k, own in changes.items():
        if own.keys() & {"weight", "delay", *_OF_A_STIMULUS}:
            of_links[k] = _taken_for_the_link(old[k], own)
        key = (parts[k], *((name, id(value)) for name, value in own.items()))
        if key not in made:
            made[key] = parts[k].with_parameters(**own)
        parts[k] = made[key]
    return _with_parts(model, parts, of_links)


def _taken_for_the_link(part: _Part, changes: dict[str, Any]) -> dict[str, Any]:
    """Take from a synapse's changes those that are its connection's."""
    settings = {} if part.link is None else part.settings
    taken: dict[str, Any] = {}
    if "weight" in changes and "weight" in settings:
        taken["weight"] = checks.number("weight", changes.pop("weight"))
    if "delay" in changes and "delay" in settings:  # The new value is the whole of it.
        taken["delay"] = changes["delay"]
        changes["delay"] = _NO_DELAY
    timing = [name for name in _OF_A_STIMULUS if name in changes and name not in part.model.parameters.si]
    if timing and part.link is not None and part.link.stimulus is not None:
        taken["stimulus"] = replace(part.link.stimulus, **{name: changes.pop(name) for name in timing})
    return taken


def _link_with(link: Connection | GapJunction, synapse: Synapse, changes: dict[str, Any]) -> Any:
    if isinstance(link, GapJunction):
        g_gap = synapse.parameters["g_gap"]
        return link if float(g_gap) == float(link.g_gap) else replace(link, g_gap=g_gap)
    return link if synapse is link.synapse and not changes else replace(link, synapse=synapse, **changes)


def _with_parts(model: Any, parts: list[Any], of_links: dict[int, dict[str, Any]]) -> Any:
    """The parts differ from the model's only in their numbers, so they still fit together."""
    if isinstance(model, Circuit):
        numbered = enumerate(model.connections, start=len(model.neurons))
        return unchecked(
            Circuit,
            neurons=ByName(zip(model.neurons, parts, strict=False)),
            connections=tuple(_link_with(x, parts[k], of_links.get(k, {})) for k, x in numbered),
            detectors=model.detectors,
            groups=model.groups,
        )
    if isinstance(model, Neuron | Synapse):
        return parts[0]
    nodes = tuple(
        unchecked(Node, synapse=parts[2 * k], neuron=parts[2 * k + 1], detector=node.detector)
        for k, node in enumerate(model.nodes if isinstance(model, Ring) else [model])
    )
    return unchecked(Ring, nodes=nodes) if isinstance(model, Ring) else nodes[0]
