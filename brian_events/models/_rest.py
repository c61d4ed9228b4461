"""Find a model's stable equilibrium by algebra alone."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.rendering import NumpyNodeRenderer

from .._errors import NoRestingStateError
from .._units import Floats
from ._equations import Equation, definitions_in_order, names_in

# Volts. The odd ends keep the scan off round voltages, where rate functions are often 0/0.
_SCAN = np.linspace(-0.15001, 0.06003, 421)
_DAMPING = 1e-4  # per second; keeps conserved sums, as in Markov models, where they start
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in DEFAULT_FUNCTIONS if hasattr(np, name)},
    "exprel": lambda x: np.where(x == 0, 1.0, np.expm1(x) / x),
    "int": lambda x: np.trunc(np.asarray(x, dtype=float)),
    "logical_not": np.logical_not,
    "_numpy": np,
}
Field = Callable[[Floats], Floats]


@lru_cache(maxsize=1024)
def _compiled(expression: str) -> tuple[CodeType, dict[str, float]]:
    names = names_in(expression)
    constants = {name: float(DEFAULT_UNITS[name]) for name in names if name in DEFAULT_UNITS}
    constants |= {name: DEFAULT_CONSTANTS[name].value for name in names if name in DEFAULT_CONSTANTS}
    return compile(NumpyNodeRenderer().render_expr(expression), "<equations>", "eval"), constants


def _evaluator(equations: Sequence[Equation], values: dict[str, float], outputs: list[str]) -> Field:
    """Maps states (..., variable) to the `outputs` (..., output). Parsing has vetted the text."""
    states = [e.name for e in equations if e.differential]
    definitions = [(e.name, _compiled(e.expression)[0]) for e in definitions_in_order(equations)]
    scope = {"__builtins__": {}, **_FUNCTIONS}
    for expression in [*outputs, *(e.expression for e in equations if e.expression)]:
        scope |= _compiled(expression)[1]
    scope |= {name: np.float64(value) for name, value in values.items()}

    def evaluate(state: Floats) -> Floats:
        scope.update({name: state[..., k] for k, name in enumerate(states)})
        for name, code in definitions:
            scope[name] = eval(code, scope)
        result = np.empty((*state.shape[:-1], len(outputs)))
        for k, expression in enumerate(outputs):
            result[..., k] = eval(_compiled(expression)[0], scope)
        return result

    return evaluate


def _linearised(field: Field, state: Floats) -> tuple[Floats, Floats]:
    size = state.shape[-1]
    nudge = np.maximum(1e-7 * np.abs(state), 1e-11)
    rates = field(state[:, None] + np.eye(size + 1, size, k=-1) * nudge[:, None])
    return rates[:, 0], np.nan_to_num((rates[:, 1:] - rates[:, :1]).swapaxes(1, 2) / nudge[:, None])


def _newton(field: Field, state: Floats, free: list[int]) -> Floats:
    """Solve for the `free` variables of every row; a row that fails becomes NaN."""
    state, solved = state.copy(), np.ones(len(state), dtype=bool)
    for _ in range(40 if free else 0):
        rates, jacobian = _linearised(field, state)
        matrix = _DAMPING * np.eye(len(free)) - jacobian[:, free][:, :, free]
        try:
            change = np.linalg.solve(matrix, rates[:, free, None])[..., 0]
        except np.linalg.LinAlgError:
            change = (np.linalg.pinv(matrix) @ rates[:, free, None])[..., 0]
        state[:, free] += change
        solved = (np.abs(change) <= 1e-9 * np.abs(state[:, free]) + 1e-18).all(axis=1)
        if (solved | np.isnan(change).any(axis=1)).all():
            break
    state[~solved] = np.nan
    return state


def resting_state(
    equations: Sequence[Equation], values: dict[str, float], guess: dict[str, float], margin: str | None
) -> dict[str, float]:
    """The stable equilibrium below threshold nearest to the guess for v, or else the lowest one, in SI."""
    states = [e for e in equations if e.differential]
    names = [e.name for e in states]
    v, everything = names.index("v"), list(range(len(names)))
    field = _evaluator(equations, values, [e.expression for e in states])
    clamped = np.tile([guess.get(name, 0.0) for name in names], (len(_SCAN) + 1, 1))
    clamped[:, v] = np.sort(np.append(_SCAN, guess.get("v", 0.0)))
    with np.errstate(all="ignore"):
        clamped = _newton(field, clamped, [k for k in everything if k != v])
        drift = field(clamped)[:, v]
        found = _newton(field, clamped[:-1][drift[:-1] * drift[1:] <= 0], everything)
        found = found[np.isfinite(found).all(axis=1)]
        if margin is not None:
            found = found[_evaluator(equations, values, [margin])(found)[:, 0] <= 0]
        stable = found[np.linalg.eigvals(_linearised(field, found)[1]).real.max(axis=1) < _DAMPING]
    if not len(stable):
        cause = (
            f"its equilibrium at {1e3 * found[0, v]:.1f} mV is unstable"
            if len(found)
            else "it has no equilibrium below threshold between -150 and 60 mV"
        )
        raise NoRestingStateError(
            f"The neuron has no resting state: {cause}, so it probably fires by itself. A node must be "
            "excitable; change its bias current, or pass initial={...} close to the rest that you expect."
        )
    best = stable[np.argmin(np.abs(stable[:, v] - guess.get("v", -np.inf)))]
    return dict(zip(names, best.tolist(), strict=True))
