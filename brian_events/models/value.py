"""What all models share: immutability, equality by content, and checked parameters."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np
from brian2 import Quantity, get_dimensions, second
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from ..base.memory import Key
from ..base.units import CAPACITANCES, CONDUCTANCES, shown

T = TypeVar("T")


def _as_number(value: Any) -> Any:
    return float(value) if isinstance(value, bool | np.bool_) else value


class Parameters(Mapping[str, Quantity]):
    """A read-only, hashable mapping of names to scalar quantities."""

    def __init__(self, values: Mapping[str, Any] | None, argument: str = "parameters") -> None:
        self.si: dict[str, float] = {}
        self.dims: dict[str, Dimension] = {}
        if type(values) is Parameters:
            self.si = dict(values.si)
            self.dims = values.dims
        elif values is not None:
            checks.instance(argument, values, Mapping, "a dict of names and values")
            for name, value in values.items():
                checks.instance(f"A key of {argument}", name, str, "a name")
                checked = checks.scalar(name, _as_number(value))
                self.si[name] = float(checked)
                self.dims[name] = checked.dim

    def __getitem__(self, name: str) -> Quantity:
        return Quantity(self.si[name], dim=self.dims[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.si)

    def __len__(self) -> int:
        return len(self.si)

    def __eq__(self, other: object) -> bool:
        return type(other) is Parameters and self.si == other.si and self.dims == other.dims

    def __hash__(self) -> int:
        return hash(frozenset(self.si.items()))

    def __repr__(self) -> str:
        return ", ".join(f"{name}={shown(value)}" for name, value in self.items())

    def overridden(self, changes: Mapping[str, Any], owner: str) -> "Parameters":
        """A copy with new values, which must keep their names and units."""
        result = Parameters(self)
        for name, value in changes.items():
            if name not in self.si:
                raise TypeError(unknown_name(f"{owner} has no parameter", name, list(self)))
            result.si[name] = checks.in_si(name, _as_number(value), self.dims[name])
        return result

    def check_signs(self, is_built_in: bool, divisors: Collection[str]) -> None:
        """A user's constants go by their units and their use, since a name says nothing of the sign."""
        for name, value in self.si.items():
            if value > 0:
                continue
            dim = self.dims[name]
            # Comparing dimensions by value is slow.
            if value < 0 and is_built_in and any(dim is x for x in CONDUCTANCES):
                raise ValueError(
                    f"{name} is a conductance and cannot be negative, but is {shown(self[name])}. "
                    "The reversal potential sets the sign of a current."
                )
            sets_a_pace = any(dim is x for x in (second.dim, *CAPACITANCES))
            if sets_a_pace and name in divisors:
                checks.positive(name, self[name])


def unknown_name(complaint: str, name: str, known: list[str]) -> str:
    close = get_close_matches(name, known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{complaint} {name!r}.{hint} Choose from: {', '.join(known)}."


class ByName(dict[str, T]):
    """A dict that is never changed once it is made, and so can be hashed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return ByName, (dict(self),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A model cannot be changed; make a new one.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def _hashable(value: Any) -> Hashable:
    if isinstance(value, ByName):
        return tuple(value.items())
    if isinstance(value, np.ndarray):
        return (value.tobytes() if value.ndim else float(value)), value.shape, get_dimensions(value)
    return value


@cache
def _compared_fields(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind) if field.compare)


def _content_of(value: "Value", leave_out: Collection[str] = ()) -> tuple[Hashable, ...]:
    names = _compared_fields(type(value))  # type: ignore[arg-type]
    return tuple((name, _hashable(getattr(value, name))) for name in names if name not in leave_out)


def content_without(value: "Value", *names: str) -> Key:
    """What is left of a value without these fields."""
    return Key(*_content_of(value, names))


def unchecked(kind: type[T], **attributes: Any) -> T:
    """An instance whose attributes are known to be sound, as in a copy that has only other numbers."""
    made = object.__new__(kind)
    vars(made).update(attributes)
    return made


class Value:
    """Base of frozen dataclasses that compare by content, whichever subclass built them."""

    @cached_property
    def _content(self) -> tuple[Hashable, ...]:
        return _content_of(self)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Value) and self._content == other._content)

    @cached_property
    def _hash(self) -> int:
        return hash(self._content)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, since another process hashes strings in another way."""
        kind = type(self)
        return {
            k: x for k, x in vars(self).items() if not isinstance(getattr(kind, k, None), cached_property)
        }

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def kept_with(model: Value) -> dict[Any, Any]:
    """A place for what has been worked out from this very object, and should last as long as it does."""
    return model._kept


class Parametrised(Value):
    """A neuron or a synapse: its parameter values, and a *structure* that copies with others share."""

    parameters: Parameters

    @cached_property
    def _structure(self) -> Key:
        return Key(_content_of(self, ["parameters"]), frozenset(self.parameters.dims.items()))

    @cached_property
    def _content(self) -> tuple[Hashable, ...]:
        return self._structure, self.parameters

    def _copy_with(self, kind: type[T], parameters: Parameters, **shared: Any) -> T:
        own = {name: getattr(self, name) for name in _compared_fields(kind)}  # type: ignore[arg-type]
        return unchecked(kind, **own | shared | {"parameters": parameters, "_structure": self._structure})


def structure_of(model: Any) -> Key:
    """Of a neuron, a synapse or a circuit: all but the values of its parameters and weights."""
    return model._structure
