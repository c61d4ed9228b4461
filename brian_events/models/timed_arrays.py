"""Brian2's TimedArrays.

One that is called with the time itself becomes a parameter that follows its samples, and the steps land on
each change. Any other call, as with a shifted time or a voltage, looks its sample up in a table.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from brian2 import Quantity, TimedArray, get_dimensions, second

from ..base import checks
from ..base.units import Floats, declaration
from .value import Value

TABLE = "ev_table_"  # begins the name of the parameter that holds a table's `handle`
LOOK_UP = "ev_look_up"  # the function of that parameter and a place in the table
_ROUNDING = 1e-9  # of a sample; a time that should lie on a border must not fall short of it

_tables: WeakValueDictionary[float, "Samples"] = WeakValueDictionary()
_read: WeakKeyDictionary[TimedArray, dict[str | None, "Samples"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Samples(Value):
    """The content of a Brian2 TimedArray."""

    values: Quantity  # (time) or (time, index)
    dt: Quantity
    index: str | None = None  # the expression, in the model's parameters, that picks its column

    @classmethod
    def of(cls, name: str, array: TimedArray, index: str | None = None) -> "Samples":
        """The neurons of a group share one copy."""
        known = _read.setdefault(array, {})
        if index not in known or not np.array_equal(np.asarray(known[index].values), array.values):
            known[index] = cls(
                checks.quantity(name, Quantity(array.values, dim=array.dim)), array.dt * second, index
            )
        return known[index]

    @cached_property
    def handle(self) -> float:
        """A number that stands for these values, in any process."""
        digest = hashlib.sha256(np.asarray(self.values).tobytes()).digest()
        return float(int.from_bytes(digest[:6]))

    def column(self, index: float) -> Floats:
        columns = self.values.shape[1]
        if not 0 <= index < columns:
            raise ValueError(
                f"A TimedArray has {columns} columns, but {self.index} is {index:g}; add columns."
            )
        return np.asarray(self.values)[:, int(index)]

    def looked_up(self, table: str, time: str, index: str | None) -> str:
        """The expression for its value at this time and index, given its parameter's name."""
        rows, *columns = self.values.shape
        place = f"clip(floor(({time})/({float(self.dt)!r}*second) + {_ROUNDING}), 0, {rows - 1})"
        if columns:
            place = f"{place}*{columns[0]} + clip(floor({index}), 0, {columns[0] - 1})"
        return f"{LOOK_UP}({table}, {place})*({declaration(get_dimensions(self.values))})"


def keep_tables(timed: Any) -> None:
    """Make a model's tables known to `look_up`, for as long as the model lives."""
    for name, samples in timed.items():
        if name.startswith(TABLE):
            _tables[samples.handle] = samples


def look_up(handles: Floats, places: Floats) -> Floats:
    """In NumPy, and in SI."""
    handles, places = np.broadcast_arrays(handles, places)
    found = np.full(handles.shape, np.nan)
    for handle in np.unique(handles).tolist():
        own = (handles == handle) & np.isfinite(places)
        found[own] = np.asarray(_tables[handle].values).ravel()[places[own].astype(int)]
    return found


def following_the_time(timed: Any) -> dict[str, Samples]:
    """Those of a model's arrays that are no tables."""
    return {name: samples for name, samples in timed.items() if not name.startswith(TABLE)}
