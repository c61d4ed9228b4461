"""Remember the arguments with which a protocol was made, so that it can be made again with others."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NoReturn, Self

import numpy as np
from brian2 import get_dimensions, second

from ..base import checks
from ..models.input_parameters import has_input_parameter, holds_inputs, inputs_with_values
from ..models.parameters import MODELS, find_parameter, has_parameter, with_values

_MISSING = object()
_ALWAYS_OWN = ("period", "mismatch", "first_lag")  # even where a model has a parameter of that name
_OWN = "protocol."  # says outright that a name is the protocol's
_OF_ANY_INPUT = ("amplitude",)  # needs no argument's name before it

# An argument, any index into it, and its parameter; or None where the argument itself is set.
_Destination = tuple[str, int | None, str | None]


@lru_cache(maxsize=256)
def _own_fields(kind: Any) -> tuple[str, ...] | None:
    """Of a dataclass whose ``__init__`` was written for it; None for any other class with arguments."""
    own_init = next(base for base in kind.__mro__ if "__init__" in vars(base))
    if "__dataclass_fields__" in vars(own_init):
        return tuple(field.name for field in fields(kind) if field.init)
    return () if own_init is object else None


@lru_cache(maxsize=256)
def _signature(kind: Any) -> inspect.Signature:
    own = inspect.signature(kind.__init__)
    return own.replace(parameters=list(own.parameters.values())[1:])


def _given(made: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    kind: Any = type(made)
    if (names := _own_fields(kind)) is not None:
        return {name: getattr(made, name) for name in names}
    bound = _signature(kind).bind(*arguments, **options)
    bound.apply_defaults()
    given = dict(bound.arguments)
    for name, parameter in _signature(kind).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            given |= given.pop(name)
    return given


class _Remembering(type):
    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        made = super().__call__(*arguments, **options)
        given = _given(made, arguments, options)
        attributes = {name: getattr(made, name, _MISSING) for name in given}
        object.__setattr__(made, "_made_with", (given, attributes))
        return made

    @property
    def __signature__(cls) -> inspect.Signature:
        """Or `help` would show that of `__call__`."""
        return _signature(cls)


class RemembersArguments(metaclass=_Remembering):
    _made_with: tuple[dict[str, Any], dict[str, Any]]

    @property
    def arguments(self) -> dict[str, Any]:
        """What it was made with, by name. An attribute that has been set anew since counts in its place."""
        given, attributes = self._made_with
        now = {name: getattr(self, name, _MISSING) for name in given}
        return {name: value if now[name] is attributes[name] else now[name] for name, value in given.items()}

    def _set(self, **values: Any) -> None:
        """Put checked arguments in place of the given ones, even in a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def with_arguments(self, **changes: Any) -> Self:
        """A copy that is made with other arguments."""
        return made_with(type(self), self.arguments | changes)


def made_with(kind: Any, arguments: Mapping[str, Any]) -> Any:
    parameters = _signature(kind).parameters.values()
    named = dict(arguments)
    if not any(x.kind in (x.VAR_POSITIONAL, x.POSITIONAL_ONLY) and x.name in named for x in parameters):
        return kind(**named)
    in_order = [named.pop(x.name) for x in parameters if x.kind < x.VAR_POSITIONAL]
    more = [value for x in parameters if x.kind is x.VAR_POSITIONAL for value in named.pop(x.name)]
    return kind(*in_order, *more, **named)


def _holder_in(arguments: Mapping[str, Any], name: str) -> tuple[str, int | None, str] | None:
    """The argument, any index into it, and the parameter, for a name such as "stimuli[1].amplitude"."""
    match = re.fullmatch(r"(\w+)(?:\[(\d+)\])?\.(.+)", name, flags=re.DOTALL)
    if match is None:
        return None
    argument, index, parameter = match.groups()
    holder = arguments.get(argument)
    if index is None:
        return (argument, None, parameter) if isinstance(holder, MODELS) or holds_inputs(holder) else None
    if not (isinstance(holder, list | tuple) and holds_inputs(holder)):
        return None
    return argument, checks.integer(f"The index in {name!r}", int(index), 0, len(holder) - 1), parameter


def _could_take(name: str, argument: Any, value: Any) -> bool:
    """Whether this value could be meant for the protocol's own argument, by its kind and its unit."""
    if argument is None:
        return name.endswith("duration") and get_dimensions(value) is second.dim
    is_number = isinstance(argument, Real | np.ndarray) and not isinstance(argument, bool)
    return is_number and get_dimensions(argument) is get_dimensions(value)


def _refuse_as_ambiguous(name: str, model: str) -> NoReturn:
    raise ValueError(
        f"{name!r} could mean '{_OWN}{name}' or '{model}.{name}', the argument or the model's parameter; "
        "write one of these."
    )


def _in_the_models(
    arguments: Mapping[str, Any], name: str, value: Any, models: list[str]
) -> list[_Destination]:
    """For a name that is a parameter in these arguments."""
    if name in arguments and name in _ALWAYS_OWN:
        return [(name, None, None)]
    if name in arguments and _could_take(name, arguments[name], value):
        _refuse_as_ambiguous(name, models[0])
    holder = _holder_in(arguments, name)
    if holder and _is_another_place(arguments, holder, name, models[0]):
        _refuse_as_ambiguous(name, models[0])
    return [(argument, None, name) for argument in models]


def _in_the_protocol(arguments: Mapping[str, Any], name: str) -> list[_Destination]:
    """For a name that no model has as it stands."""
    if name in arguments:
        return [(name, None, None)]
    if holder := _holder_in(arguments, name):
        return [holder]
    if name not in _OF_ANY_INPUT:
        return []
    inputs = [argument for argument, own in arguments.items() if holds_inputs(own)]
    return [(argument, None, name) for argument in inputs if has_input_parameter(arguments[argument], name)]


def _destinations(arguments: Mapping[str, Any], name: str, value: Any) -> list[_Destination]:
    """Where a value goes."""
    models = [argument for argument, x in arguments.items() if isinstance(x, MODELS)]
    if having := [argument for argument in models if has_parameter(arguments[argument], name)]:
        return _in_the_models(arguments, name, value, having)
    name = name.removeprefix(_OWN)
    if found := _in_the_protocol(arguments, name):
        return found
    if models:
        find_parameter(arguments[models[0]], name)  # Its complaint lists what there is.
    raise ValueError(f"There is no argument {name!r}, and no model to have it.")


def _is_another_place(arguments: Mapping[str, Any], holder: _Destination, name: str, model: str) -> bool:
    """Whether a name that begins with an argument's also has a meaning as a whole, in that model."""
    argument, _, parameter = holder
    assert parameter is not None
    if holds_inputs(arguments[argument]):
        return has_input_parameter(arguments[argument], parameter)
    if not has_parameter(arguments[argument], parameter):
        return False
    within = [place.name for place in find_parameter(arguments[argument], parameter)]
    return argument != model or within != [place.name for place in find_parameter(arguments[model], name)]


def _changed(holder: Any, index: int | None, values: Mapping[str, Any]) -> Any:
    if isinstance(holder, MODELS):
        return with_values(holder, values)
    if index is None:
        return inputs_with_values(holder, values)
    return (*holder[:index], inputs_with_values(holder[index], values), *holder[index + 1 :])


def changed_arguments(arguments: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Work out which of a protocol's arguments change when some values are set.

    Parameters
    ----------
    arguments
        The protocol's own, by name.
    values
        The new values with their units, named as for `Sweep`.

    Returns
    -------
    dict
        The changed arguments alone.

    Examples
    --------
    >>> arguments = {"node": Node(Synapse.inhibitory()), "periods": [40] * ms}
    >>> list(changed_arguments(arguments, {"tau_decay": 2 * ms}))
    ['node']
    """
    changed: dict[str, Any] = {}
    by_holder: dict[tuple[str, int | None], dict[str, Any]] = {}
    for name, value in values.items():
        for argument, index, parameter in _destinations(arguments, name, value):
            if parameter is not None:
                by_holder.setdefault((argument, index), {})[parameter] = value
            elif isinstance(arguments[argument], Integral) and float(value).is_integer():
                changed[argument] = int(value)
            else:
                changed[argument] = value
    for (argument, index), own in by_holder.items():
        changed[argument] = _changed(changed.get(argument, arguments[argument]), index, own)
    return changed
