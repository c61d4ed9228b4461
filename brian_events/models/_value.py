"""What all models share: immutability, equality by content, and checked parameters."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import cached_property
from typing import Any

from brian2 import Quantity, second
from brian2.units.fundamentalunits import Dimension

from .. import _checks
from .._units import CAPACITANCES, CONDUCTANCES, shown


class Parameters(Mapping[str, Quantity]):
    """A read-only, hashable mapping of names to scalar quantities."""

    def __init__(self, values: Mapping[str, Any] | None, argument: str = "parameters") -> None:
        self.si: dict[str, float] = {}
        self.dims: dict[str, Dimension] = {}
        if isinstance(values, Parameters):
            self.si, self.dims = dict(values.si), dict(values.dims)
        elif values is not None:
            _checks.instance(argument, values, Mapping, "a dict of names and values")
            for name, value in values.items():
                _checks.instance(f"A key of {argument}", name, str, "a name")
                checked = _checks.scalar(name, value)
                self.si[name], self.dims[name] = float(checked), checked.dim

    def __getitem__(self, name: str) -> Quantity:
        return Quantity(self.si[name], dim=self.dims[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.si)

    def __len__(self) -> int:
        return len(self.si)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and (self.si, self.dims) == (other.si, other.dims)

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
            result.si[name] = float(_checks.scalar(name, value, self.dims[name]))
        return result

    def check_signs(self) -> None:
        for name, value in self.si.items():
            dim = self.dims[name]
            if value < 0 and dim in CONDUCTANCES and name[0] in "gG":
                raise ValueError(
                    f"{name} is a conductance and cannot be negative, but is {shown(self[name])}. "
                    "The reversal potential sets the sign of a current."
                )
            if value <= 0 and (dim in CAPACITANCES or (dim is second.dim and name.startswith("tau"))):
                _checks.positive(name, self[name])


def unknown_name(complaint: str, name: str, known: list[str]) -> str:
    close = get_close_matches(name, known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{complaint} {name!r}.{hint} Choose from: {', '.join(known)}."


class Value:
    """Base of frozen dataclasses that compare by content, whichever subclass built them."""

    @cached_property
    def _content(self) -> tuple[Hashable, ...]:
        named = ((f.name, getattr(self, f.name)) for f in fields(self))  # type: ignore[arg-type]
        return tuple((name, float(x) if isinstance(x, Quantity) else x) for name, x in named)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)
