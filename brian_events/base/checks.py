"""Argument checks whose messages name the argument and the fix."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from brian2 import DimensionMismatchError, Quantity, get_dimensions, second
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from .units import Floats, column_values, rounded, spelling


def quantity(name: str, value: Any, dim: Dimension | None = None) -> Quantity:
    """A finite number or array, of dimension `dim` if one is given."""
    try:
        if value is None or isinstance(value, str | bool):
            raise TypeError
        checked = Quantity(value, dtype=float, force_quantity=True).copy()
    except (TypeError, ValueError, DimensionMismatchError):
        raise TypeError(f"{name} must be numbers that share one Brian2 unit, not {value!r}.") from None
    if dim is not None and checked.size and checked.dim is not dim:
        if dim is DIMENSIONLESS:
            raise TypeError(f"{name} must be a plain number, without units.")
        fault = "no units" if checked.dim is DIMENSIONLESS else f"the wrong units ({spelling(checked.dim)})"
        raise TypeError(f"{name} has {fault}; write it as a number times {spelling(dim)}.")
    if not np.isfinite(np.asarray(checked)).all():
        raise ValueError(f"{name} must be finite; remove the NaN or infinity.")
    return checked


def scalar(name: str, value: Any, dim: Dimension | None = None) -> Quantity:
    """One finite number."""
    checked = quantity(name, value, dim)
    if checked.ndim:
        raise TypeError(f"{name} must be a single value; use Sweep to try several.")
    return checked


def vector(name: str, value: Any, dim: Dimension | None = None) -> Quantity:
    """At least one finite number, as a flat array."""
    checked = quantity(name, value, dim)
    if checked.size == 0:
        raise ValueError(f"{name} is empty; give at least one value.")
    if checked.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {checked.shape}; flatten it.")
    return checked.reshape(-1)


def positive(name: str, value: Quantity) -> Quantity:
    if (np.asarray(value) <= 0).any():
        lowest = f"{column_values(value).min():g} {spelling(get_dimensions(value))}"
        raise ValueError(f"{name} must be positive, but {lowest.removesuffix(' a plain number')} was given.")
    return value


def in_si(name: str, value: Any, dim: Dimension) -> float:
    """As `scalar`, but a plain number. A sweep asks this often, so a sound value is let through first."""
    is_sound = type(value) is Quantity and value.dim is dim and not value.ndim and math.isfinite(value)
    return float(value if is_sound else scalar(name, value, dim))


def time_ms(name: str, value: Any) -> float:
    return rounded(in_si(name, value, second.dim) / 1e-3)


def duration_ms(name: str, value: Any) -> float:
    if (time := time_ms(name, value)) <= 0:
        positive(name, value)
    return time


def delay_ms(name: str, value: Any) -> float:
    if (time := time_ms(name, value)) < 0:
        raise ValueError(f"{name} cannot be negative, but is {time:g} ms.")
    return time


def number(name: str, value: Any) -> float:
    return in_si(name, value, DIMENSIONLESS)


def times_ms(name: str, value: Any) -> Floats:
    return column_values(vector(name, value, second.dim))


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < low or (high is not None and int(value) > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return int(value)


def instance(name: str, value: Any, kinds: type | tuple[type, ...], example: str) -> None:
    if not isinstance(value, kinds):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"{name} must be {example}, not {given}.")


def sequence(name: str, values: Any, kind: type, example: str) -> tuple[Any, ...]:
    """A tuple of `kind`, from any iterable of them."""
    instance(name, None if isinstance(values, str) else values, Iterable, f"a list such as {example}")
    items = tuple(values)
    for index, item in enumerate(items):
        if not isinstance(item, kind):
            instance(f"{name}[{index}]", item, kind, f"of type {kind.__name__}, as in {example}")
    return items


def one_of(name: str, value: Any, allowed: Iterable[str]) -> None:
    if value not in tuple(allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
