"""Results to and from JSON and arrays. Only the types listed here can come out of a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from brian2 import Quantity
from brian2.units.fundamentalunits import get_or_create_dimension

from ..analysis.curves.ring_condition import Rhythm
from ..analysis.recorded.recording import Recording
from ..base.units import exponents
from ..models.circuit import Circuit, Connection, GapJunction
from ..models.detectors import Burst, Threshold
from ..models.drives import Perturbation, Pulse, Spike, Waveform
from ..models.neuron import Neuron
from ..models.node import Node, Ring
from ..models.stimuli import Current, Modulation, Stimulus
from ..models.synapse import Synapse
from ..models.timed_arrays import Samples
from ..models.value import Parameters
from ..simulation.state import State

Kind = TypeVar("Kind", bound=type)


@dataclass(frozen=True)
class Unsaved:
    """Stands for an argument of a user's protocol that a file cannot hold, such as a function."""

    text: str


# The names of these classes and of their fields are part of the file format. A new field needs a default.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Neuron, Synapse, Threshold, Burst, Node, Ring, Circuit, Connection, GapJunction, Samples),
        *(Pulse, Spike, Perturbation, Waveform, Stimulus, Current, Modulation, Recording, Rhythm, Unsaved),
        State,
    )
}


def register(kind: Kind) -> Kind:
    """Let one more of this package's dataclasses into files."""
    _RECORDS[kind.__name__] = kind
    return kind


def _fields(value: Any, kind: Any) -> dict[str, Any]:
    found = {field.name: getattr(value, field.name) for field in fields(kind)}
    if "scalars" in found:  # what a user's own kind of result adds must open without that class
        found["scalars"] = found["scalars"] | {
            f.name: getattr(value, f.name) for f in fields(value) if f.name not in found
        }
    return found


def _column(column: pd.Series) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy()
    return [None if item is pd.NA else item for item in column.tolist()]


def _encoded_collection(value: Any, encoded: Callable[[Any], Any]) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"type": "table", "columns": {str(name): encoded(_column(x)) for name, x in value.items()}}
    if not isinstance(value, dict | Parameters):
        return [encoded(item) for item in value]
    if all(isinstance(name, str) for name in value):
        return {"type": "mapping", "items": {name: encoded(item) for name, item in value.items()}}
    return {"type": "pairs", "items": encoded(list(value.items()))}


def encode(value: Any, put_array: Callable[[np.ndarray], str], lenient: bool = False) -> Any:
    def again(item: Any) -> Any:
        return encode(item, put_array, lenient)

    if kind := next((x for x in type(value).__mro__ if _RECORDS.get(x.__name__) is x), None):
        lenient = lenient or kind.__name__ == "Recipe"
        return {"type": kind.__name__, "fields": {name: again(x) for name, x in _fields(value, kind).items()}}
    match value:
        case Quantity():
            return {"type": "quantity", "si": again(np.asarray(value)), "dimension": exponents(value.dim)}
        case np.ndarray() if value.ndim and value.dtype.kind != "O":
            return {"type": "array", "file": put_array(value)}
        case np.ndarray() | np.generic():
            return again(value.tolist())
        case float() if not math.isfinite(value):
            return {"type": "float", "text": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case tuple() | list() | range() | dict() | Parameters() | pd.DataFrame():
            return _encoded_collection(value, again)
    if lenient:
        return again(Unsaved(repr(value)[:200]))
    raise TypeError(
        f"A {type(value).__name__} cannot be saved; keep numbers, text, arrays and tables in a result."
    )


def decode(value: Any, get_array: Callable[[str], np.ndarray]) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: decode(item, get_array) for name, item in items.items()}

    match value:
        case list():
            return tuple(decode(item, get_array) for item in value)
        case {"type": "quantity", "si": si, "dimension": dimension}:
            return Quantity(
                decode(si, get_array), dim=get_or_create_dimension(dimension), force_quantity=True
            )
        case {"type": "array", "file": str(name)}:
            return get_array(name)
        case {"type": "float", "text": text}:
            return float(text)
        case {"type": "mapping", "items": items}:
            return each(items)
        case {"type": "pairs", "items": items}:
            return dict(decode(items, get_array))
        case {"type": "table", "columns": columns}:
            return pd.DataFrame({name: pd.Series(column) for name, column in each(columns).items()})
        case {"type": str(name), "fields": given} if name in _RECORDS:
            # Version 1 had no deeper chains, and its results must repeat as they were made.
            return _RECORDS[name](**({"max_depth": 2} if name == "Spike" else {}) | each(given))
        case dict():
            raise ValueError(f"it holds the unknown type {value.get('type')!r}")
    return value
