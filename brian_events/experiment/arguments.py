"""Remember the arguments with which a protocol was made, so that it can be made again with others."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from numbers import Integral
from typing import Any, Self

from ..models.drives import Perturbation
from ..models.parameters import MODELS, find_parameter, with_values
from ..models.stimuli import Stimulus
from ..models.synapse import Synapse

_MISSING = object()
_ALWAYS_OWN = ("period", "mismatch", "first_lag")  # even where a model has a parameter of that name


class _Remembering(type):
    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        made = super().__call__(*arguments, **options)
        signature = inspect.signature(made.__init__)
        own_init = next(kind for kind in cls.__mro__ if "__init__" in vars(kind))
        if "__dataclass_fields__" in vars(own_init) and is_dataclass(made):
            given = {field.name: getattr(made, field.name) for field in fields(made) if field.init}
        elif own_init is object:
            given = {}
        else:
            bound = signature.bind(*arguments, **options)
            bound.apply_defaults()
            given = dict(bound.arguments)
            for name, parameter in signature.parameters.items():
                if parameter.kind is parameter.VAR_KEYWORD:
                    given |= given.pop(name)
        attributes = {name: getattr(made, name, _MISSING) for name in given}
        object.__setattr__(made, "_made_with", (given, attributes))
        return made

    @property
    def __signature__(cls) -> inspect.Signature:
        """Or `help` would show that of `__call__`."""
        own = inspect.signature(cls.__init__)  # type: ignore[misc]
        return own.replace(parameters=list(own.parameters.values())[1:])


class RemembersArguments(metaclass=_Remembering):
    _made_with: tuple[dict[str, Any], dict[str, Any]]

    @property
    def arguments(self) -> dict[str, Any]:
        """What it was made with, by name. An attribute that has been set anew since counts in its place."""
        given, attributes = self._made_with
        now = {name: getattr(self, name, _MISSING) for name in given}
        return {name: value if now[name] is attributes[name] else now[name] for name, value in given.items()}

    def with_arguments(self, **changes: Any) -> Self:
        """A copy that is made with other arguments."""
        return made_with(type(self), self.arguments | changes)


def made_with(kind: Any, arguments: Mapping[str, Any]) -> Any:
    parameters, named = inspect.signature(kind).parameters.values(), dict(arguments)
    if not any(x.kind in (x.VAR_POSITIONAL, x.POSITIONAL_ONLY) and x.name in named for x in parameters):
        return kind(**named)
    in_order = [named.pop(x.name) for x in parameters if x.kind < x.VAR_POSITIONAL]
    more = [value for x in parameters if x.kind is x.VAR_POSITIONAL for value in named.pop(x.name)]
    return kind(*in_order, *more, **named)


def _faults(models: Mapping[str, Any], name: str) -> dict[str, ValueError]:
    faults = {}
    for argument, model in models.items():
        try:
            find_parameter(model, name)
        except ValueError as fault:
            faults[argument] = fault
    return faults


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
    models = {name: x for name, x in arguments.items() if isinstance(x, MODELS)}
    changed: dict[str, Any] = {}
    by_argument: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        argument, _, parameter = name.partition(".")
        holder, faults = arguments.get(argument), _faults(models, name)
        if name in arguments and (name in _ALWAYS_OWN or len(faults) == len(models)):
            whole = isinstance(holder, Integral) and float(value).is_integer()
            changed[name] = int(value) if whole else value
        elif parameter and (
            isinstance(holder, MODELS) or isinstance(getattr(holder, "synapse", None), Synapse)
        ):
            by_argument.setdefault(argument, {})[parameter] = value
        elif len(faults) == len(models):
            raise next(
                iter(faults.values()), ValueError(f"There is no argument {name!r}, and no model to have it.")
            )
        else:
            for argument in set(models) - set(faults):
                by_argument.setdefault(argument, {})[name] = value
    for argument, own in by_argument.items():
        holder = arguments[argument]
        if isinstance(holder, Perturbation | Stimulus) and holder.synapse is not None:
            changed[argument] = replace(holder, synapse=holder.synapse.with_parameters(**own))
        else:
            changed[argument] = with_values(holder, own)
    return changed
