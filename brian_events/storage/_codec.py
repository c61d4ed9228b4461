"""Results to and from JSON and arrays. Only the types listed here can come out of a file."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity
from brian2.units.fundamentalunits import get_or_create_dimension

from .._units import exponents
from ..analysis._edf import EDF
from ..analysis._entrainment import Entrainment
from ..analysis._eprc import EPRC
from ..analysis._prediction import Rhythm, RingPrediction
from ..analysis._recording import Recording
from ..analysis._result import Provenance, Recipe
from ..analysis._ring_run import RingRun
from ..analysis._studies import ArnoldTongue, Design, Robustness, SweepResult
from ..models._detectors import Burst, Threshold
from ..models._drives import Perturbation, Pulse, Spike
from ..models._neuron import Neuron
from ..models._node import Node, Ring
from ..models._synapse import Synapse
from ..models._value import Parameters

# The names of these classes and of their fields are part of the file format.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Neuron, Synapse, Threshold, Burst, Node, Ring, Pulse, Spike, Perturbation),
        *(Recipe, Provenance, Recording, Rhythm),
        *(EDF, EPRC, RingPrediction, RingRun, Entrainment, SweepResult, Robustness, ArnoldTongue, Design),
    )
}


def encode(value: Any, put_array: Callable[[np.ndarray], str]) -> Any:
    def again(item: Any) -> Any:
        return encode(item, put_array)

    for name, kind in _RECORDS.items():
        if isinstance(value, kind):
            return {"type": name, "fields": {f.name: again(getattr(value, f.name)) for f in fields(kind)}}
    match value:
        case Quantity():
            return {"type": "quantity", "si": again(np.asarray(value)), "dimension": exponents(value.dim)}
        case np.ndarray() if value.ndim:
            return {"type": "array", "file": put_array(value)}
        case np.ndarray() | np.generic():
            return again(value.item())
        case float() if not math.isfinite(value):
            return {"type": "float", "text": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case tuple() | list():
            return [again(item) for item in value]
        case dict() | Parameters():
            return {"type": "mapping", "items": {name: again(item) for name, item in value.items()}}
        case pd.DataFrame():
            columns = {
                name: again(column.to_numpy() if pd.api.types.is_numeric_dtype(column) else column.tolist())
                for name, column in value.items()
            }
            return {"type": "table", "columns": columns}
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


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
        case {"type": "table", "columns": columns}:
            return pd.DataFrame({name: pd.Series(column) for name, column in each(columns).items()})
        case {"type": str(name), "fields": given} if name in _RECORDS:
            return _RECORDS[name](**each(given))
        case dict():
            raise ValueError(f"it holds the unknown type {value.get('type')!r}")
    return value
