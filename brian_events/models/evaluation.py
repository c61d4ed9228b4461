"""Evaluate a model's expressions with NumPy, for many states and parameter values at once, in SI."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.parsing.rendering import NumpyNodeRenderer

from ..base.units import Floats
from .equations import NEVER_SPIKED, SELECT, TIME, UNITS, Equation, definitions_in_order, names_in, noises_in
from .timed_arrays import LOOK_UP, look_up

_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in DEFAULT_FUNCTIONS if hasattr(np, name)},
    "exprel": lambda x: np.where(x == 0, 1.0, np.expm1(x) / x),
    "int": lambda x: np.trunc(np.asarray(x, dtype=float)),
    "logical_not": np.logical_not,
    "_numpy": np,
    SELECT: np.where,
    LOOK_UP: look_up,
}
Field = Callable[[Floats], Floats]


@lru_cache(maxsize=1024)
def _compiled(expression: str) -> tuple[CodeType, dict[str, float]]:
    names = names_in(expression)
    constants = {name: float(UNITS[name]) for name in names if name in UNITS}
    constants |= {name: DEFAULT_CONSTANTS[name].value for name in names if name in DEFAULT_CONSTANTS}
    return compile(NumpyNodeRenderer().render_expr(expression), "<equations>", "eval"), constants


def names_behind(outputs: Sequence[str], equations: Sequence[Equation]) -> set[str]:
    """All that these expressions use, directly or through subexpressions."""
    needed = names_in(" ".join(outputs))
    for e in reversed(definitions_in_order(equations)):
        if e.name in needed:
            needed |= names_in(e.expression)
    return needed


@lru_cache(maxsize=256)
def _prepared(
    equations: tuple[Equation, ...], outputs: tuple[str, ...]
) -> tuple[dict[str, Any], list[Equation]]:
    """The names that never change, and the subexpressions that are needed, in order."""
    needed = names_behind(outputs, equations)
    definitions = [e for e in definitions_in_order(equations) if e.name in needed]
    scope = {"__builtins__": {}, **_FUNCTIONS, **dict.fromkeys([TIME, *noises_in(equations)], np.float64(0))}
    scope |= NEVER_SPIKED
    for expression in [*outputs, *(e.expression for e in definitions)]:
        scope |= _compiled(expression)[1]
    return scope, definitions


def evaluator(equations: Sequence[Equation], values: Mapping[str, Any], outputs: Sequence[str]) -> Field:
    """Maps states (..., variable) to the `outputs` (..., output). Parsing has vetted the text.

    A value may be an array that broadcasts against the states' leading axes.
    """
    states = [e.name for e in equations if e.differential]
    constants, definitions = _prepared(tuple(equations), tuple(outputs))
    scope = constants | {name: np.asarray(value, dtype=float) for name, value in values.items()}

    def evaluate(state: Floats) -> Floats:
        scope.update({name: state[..., k] for k, name in enumerate(states)})
        for e in definitions:
            scope[e.name] = eval(_compiled(e.expression)[0], scope)
        result = np.empty((*state.shape[:-1], len(outputs)))
        for k, expression in enumerate(outputs):
            result[..., k] = eval(_compiled(expression)[0], scope)
        return result

    return evaluate


def as_columns(rows: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    """For values with the same names."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
