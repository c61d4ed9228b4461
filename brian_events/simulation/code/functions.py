"""The functions that the engine's Brian2 code calls. templates/functions.h has them for C++.

Groups exchange values through *boards*: arrays that any member can read or change by index. A board is a
variable of the trials' group, a value for each neuron of a block, or the trials' memory for tables.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from brian2 import Function

from ...base.units import Floats
from .random_numbers import normal, uniform

TRIAL_BOARD = "trial_"
_HALVINGS = 20  # Over so short a part of a step its interpolant is straight, to twice as many digits.
_CHANGES: dict[str, Callable[..., Any]] = {
    "put": np.put,
    "add": np.add.at,
    "most": np.maximum.at,
    "least": np.minimum.at,
}


def _inverse_exprel(x: Floats, exp_x: Floats) -> Floats:
    return np.where(np.abs(x) < 1e-3, 1 - x * (0.5 - x / 12), np.divide(x, exp_x - 1))


def _root(first: Floats, last: Floats, first_rise: Floats, last_rise: Floats, bump: Floats) -> Floats:
    rise = last - first

    def height(y: Floats) -> Floats:
        bend = (1 - y) * (first_rise - rise) - y * (last_rise - rise) + y * (1 - y) * bump
        return first + y * (rise + (1 - y) * bend)

    x = np.ones_like(first)
    part = 1.0
    for _ in range(_HALVINGS):
        part /= 2
        x = np.where(height(x - part) > 0, x - part, x)
    above = height(x)
    fall = np.where(above > 0, above - np.minimum(height(x - part), 0), np.inf)
    return x - part * above / fall


_PURE: dict[str, tuple[int, Callable[..., Any]]] = {
    "ev_if": (3, lambda condition, yes, no: np.where(condition, yes, no).astype(float)),
    "ev_max": (2, np.maximum),
    "ev_min": (2, np.minimum),
    "ev_wrap": (2, np.mod),
    "ev_exp": (1, lambda x: np.exp(np.clip(x, -700, 700))),
    "ev_log": (1, np.log),
    "ev_power": (2, np.power),
    "ev_inverse_exprel": (2, _inverse_exprel),
    "ev_root": (5, _root),
    "ev_uniform": (2, uniform),
    "ev_normal": (2, normal),
}


def _function(name: str, arguments: int, for_numpy: Callable[..., Any], **options: Any) -> Function:
    function = Function(None, arg_units=[1] * arguments, return_unit=1, **options)
    function.implementations.add_implementation("numpy", for_numpy)
    function.implementations.add_implementation("cpp", "", name=name)
    return function


def engine_functions(
    names: Sequence[str],
    boards: Mapping[str, Floats],
    first_cell: int,
    rows: Sequence[Sequence[Floats]],
) -> dict[str, Function]:
    """For a group with the boards of these `names`. Only NumPy looks at the other arguments."""

    def get(board: str, index: Any, _: Any) -> Floats:
        return boards[board].take(np.asarray(index).astype(int), mode="clip")

    def change(how: Callable[..., Any], board: str, index: Any, value: Any, _: Any) -> float:
        how(boards[board], np.asarray(index).astype(int), value)
        return 0.0

    def cell_of(members: Any) -> Any:
        return first_cell + (members if isinstance(members, np.ndarray) else np.arange(len(members)))

    def write_row(*columns: Floats) -> float:
        for group, row, member, value in zip(*columns[:4], strict=True):
            if group:
                rows[int(group)][int(row)][int(member)] = value
        return 0.0

    functions = {name: _function(name, *entry) for name, entry in _PURE.items()}
    functions["ev_cell_of"] = _function("ev_cell_of", 0, cell_of, auto_vectorise=True, return_type="integer")
    functions["ev_write_row"] = _function("ev_write_row", 4, write_row, auto_vectorise=True)
    for board in names:
        functions[f"ev_get_{board}"] = _function(
            f"ev_get_{board}", 1, partial(get, board), auto_vectorise=True
        )
        for verb, how in _CHANGES.items():
            functions[f"ev_{verb}_{board}"] = _function(
                f"ev_{verb}_{board}", 2, partial(change, how, board), auto_vectorise=True
            )
    return functions
