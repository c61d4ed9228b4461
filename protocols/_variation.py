"""Change a protocol's parameters by name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from brian_events import Node, Ring
from brian_events.models._value import unknown_name

from ._protocol import Protocol

P = TypeVar("P", bound=Protocol[Any])
_SETTINGS = ("period", "mismatch", "first_lag")
_PARTS = ("synapse", "neuron")


@dataclass(frozen=True)
class Knob:
    """A named parameter, and where it sits: the (index, part) of each node that has it."""

    parameter: str
    places: tuple[tuple[int, str], ...]


def find_knob(name: str, nodes: tuple[Node, ...]) -> Knob:
    """`name` reads like tau_decay, synapse.tau_decay, node2.tau_decay or node2.synapse.tau_decay."""
    match = re.fullmatch(r"(?:node(\d+)\.)?(?:(synapse|neuron)\.)?(.*)", name, flags=re.DOTALL)
    assert match is not None
    number, part, parameter = match.groups()
    if number is not None and int(number) >= len(nodes):
        raise ValueError(f"{name!r} names node {number}, but the nodes are numbered 0 to {len(nodes) - 1}.")
    indices = range(len(nodes)) if number is None else [int(number)]
    models = {(k, p): getattr(nodes[k], p).parameters for k in indices for p in _PARTS if part in (None, p)}
    places = tuple(place for place, parameters in models.items() if parameter in parameters.si)
    if not places:
        known = list(dict.fromkeys(known for parameters in models.values() for known in parameters))
        raise ValueError(unknown_name("There is no parameter", parameter, known))
    if len({p for _, p in places}) > 1:
        raise ValueError(
            f"{name!r} could mean 'synapse.{parameter}' or 'neuron.{parameter}'; write one of these."
        )
    return Knob(parameter, places)


def turned(nodes: tuple[Node, ...], settings: list[tuple[Knob, Any]]) -> tuple[Node, ...]:
    """All changes to one model are made at once, since one alone may be invalid."""
    changes: dict[tuple[int, str], dict[str, Any]] = {}
    for knob, value in settings:
        for place in knob.places:
            changes.setdefault(place, {})[knob.parameter] = value
    changed = list(nodes)
    for (index, part), values in changes.items():
        model = getattr(changed[index], part).with_parameters(**values)
        changed[index] = replace(changed[index], **{part: model})
    return tuple(changed)


def varied(protocol: P, values: Mapping[str, Any]) -> P:
    source: Any = protocol
    nodes = source.ring.nodes if hasattr(source, "ring") else (source.node,)
    arguments: dict[str, Any] = {}
    knobs, probe = [], {}
    for name, value in values.items():
        if name in _SETTINGS and hasattr(source, name):
            arguments[name] = value
        elif name.startswith("perturbation.") and hasattr(source, "perturbation"):
            probe[name.removeprefix("perturbation.")] = value
        else:
            knobs.append((find_knob(name, nodes), value))
    if hasattr(source, "mismatch") and {"period", "mismatch"} & set(arguments):
        arguments = {"period": None, "mismatch": None} | arguments
    if probe:
        arguments["perturbation"] = replace(
            source.perturbation, synapse=source.perturbation.synapse.with_parameters(**probe)
        )
    nodes = turned(nodes, knobs)
    return replace(
        source, **arguments, **({"ring": Ring(nodes)} if hasattr(source, "ring") else {"node": nodes[0]})
    )
