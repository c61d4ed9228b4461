"""A protocol's copies at many values, made together."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..base.errors import NoRestingStateError
from ..experiment import Protocol, changed_arguments
from ..models.circuit import Circuit
from ..models.neuron import Neuron
from ..models.node import Node, Ring
from ..simulation.wiring import prepare_together

Variant = Protocol[Any] | ValueError  # or why there is none at these values
_PREPARED_AT_ONCE = 250  # points; what is found for them must still be remembered when they are made


def _changes(arguments: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any] | ValueError:
    """It raises for a model that cannot exist. One that has no rest is an answer."""
    try:
        return changed_arguments(arguments, values)
    except NoRestingStateError as error:
        return error


def _made(protocol: Protocol[Any], changes: dict[str, Any] | ValueError) -> Variant:
    if isinstance(changes, ValueError):
        return changes
    try:
        return protocol.with_arguments(**changes)
    except ValueError as error:
        return error


def _made_in_its_own_way(protocol: Protocol[Any], values: Mapping[str, Any]) -> Variant:
    try:
        return protocol.with_values(values)
    except ValueError as error:
        with suppress(NoRestingStateError):
            changed_arguments(protocol.arguments, values)  # This raises for a model that cannot exist.
        return error


def variants_of(protocol: Protocol[Any], points: Sequence[Mapping[str, Any]]) -> list[Variant]:
    """Given each point's values by name."""
    if type(protocol).with_values is not Protocol.with_values:
        return [_made_in_its_own_way(protocol, values) for values in points]
    arguments = protocol.arguments
    variants = []
    for first in range(0, len(points), _PREPARED_AT_ONCE):
        changes = [_changes(arguments, values) for values in points[first : first + _PREPARED_AT_ONCE]]
        new = [value for own in changes if isinstance(own, dict) for value in own.values()]
        prepare_together(Circuit.of(x) for x in new if isinstance(x, Circuit | Ring | Node | Neuron))
        variants += [_made(protocol, own) for own in changes]
    return variants
