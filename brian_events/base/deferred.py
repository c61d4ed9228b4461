"""Tables that are built only when they are first read.

A DataFrame costs more to build than a small circuit does to simulate, and of a sweep's thousands of results
most are never looked at.
"""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, TypeVar

import pandas as pd

R = TypeVar("R")


def _itself(value: Any) -> Any:
    return value


class Deferred:
    """Stands in a result's field for what `make` will return."""

    __slots__ = ("arguments", "make")

    def __init__(self, make: Callable[..., Any], *arguments: Any) -> None:
        self.make = make
        self.arguments = arguments

    def value(self) -> Any:
        return self.make(*self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle gets the value."""
        return _itself, (self.value(),)


def deferred(make: Callable[..., R], *arguments: Any) -> R:
    """To whoever reads the field, it is the value."""
    return Deferred(make, *arguments)  # type: ignore[return-value]


class _Field:
    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, kind: type | None = None) -> Any:
        if result is None:
            return None
        value = vars(result)[self.name]
        if type(value) is Deferred:
            value = vars(result)[self.name] = value.value()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self.name] = value


def with_deferred_tables(kind: type[R]) -> type[R]:
    """Let a kind of traced result be made with `deferred` tables."""
    for name in ("table", "events", "traces"):
        setattr(kind, name, _Field(name))
    return kind


def columns_in(result: Any) -> Mapping[str, Any]:
    """Its table's columns by name, without building the table."""
    table = vars(result)["table"]
    if type(table) is Deferred and table.make is pd.DataFrame:
        return table.arguments[0]
    return result.table


def changed(result: R, **changes: Any) -> R:
    """As ``dataclasses.replace``, but what is deferred stays so."""
    other = copy(result)
    for name, value in changes.items():
        object.__setattr__(other, name, value)
    return other
