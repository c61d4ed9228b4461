"""Find a model's stable equilibrium by algebra alone."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, volt
from brian2.parsing.rendering import NumpyNodeRenderer

from ..base.errors import NoRestingStateError
from ..base.units import Floats
from .equations import TIME, UNITS, Equation, definitions_in_order, names_in, noises_in

# The odd ends keep a scan off round voltages, where rate functions are often 0/0.
_VOLTS = np.linspace(-0.15001, 0.06003, 421)
# A voltage without a unit may count in mV, or be of the order of one.
_PLAIN = np.unique(np.concatenate([1e3 * _VOLTS, np.linspace(-4.0001, 4.0003, 401), _VOLTS]))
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
    constants = {name: float(UNITS[name]) for name in names if name in UNITS}
    constants |= {name: DEFAULT_CONSTANTS[name].value for name in names if name in DEFAULT_CONSTANTS}
    return compile(NumpyNodeRenderer().render_expr(expression), "<equations>", "eval"), constants


def evaluator(equations: Sequence[Equation], values: dict[str, float], outputs: list[str]) -> Field:
    """Maps states (..., variable) to the `outputs` (..., output). Parsing has vetted the text."""
    states = [e.name for e in equations if e.differential]
    definitions = [(e.name, _compiled(e.expression)[0]) for e in definitions_in_order(equations)]
    scope = {"__builtins__": {}, **_FUNCTIONS, **dict.fromkeys([TIME, *noises_in(equations)], np.float64(0))}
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
        before = state[:, free]
        for share in 0.5 ** np.arange(12):  # a full step can take a concentration below zero
            lost = ~np.isfinite(field(state)).all(axis=1) if share < 1 else np.ones(len(state), dtype=bool)
            if not (lost := lost & np.isfinite(change).all(axis=1)).any():
                break
            state[np.ix_(lost, free)] = before[lost] + share * change[lost]
        solved = (np.abs(change) <= 1e-9 * np.abs(state[:, free]) + 1e-18).all(axis=1)
        if (solved | np.isnan(change).any(axis=1)).all():
            break
    state[~solved] = np.nan
    return state


def _clamped(field: Field, start: Floats, v: int, scan: Floats) -> Floats:
    """The steady state of the other variables at each voltage."""
    clamped = np.tile(start, (len(scan), 1))
    clamped[:, v] = scan
    if not np.isfinite(field(clamped)).all(axis=1).any():  # such as the logarithm of a concentration
        clamped[clamped == 0] = 1e-9
    return _newton(field, clamped, [k for k in range(len(start)) if k != v])


def _equilibria(field: Field, clamped: Floats, v: int) -> Floats:
    drift = field(clamped)[:, v]
    found = _newton(field, clamped[:-1][drift[:-1] * drift[1:] <= 0], list(range(clamped.shape[1])))
    return found[np.isfinite(found).all(axis=1)]


def _below_its_cycle(clamped: Floats, drift: Floats, v: int, guess: float | None) -> Floats:
    """A start for a neuron that fires by itself: at the guess, or a little below where it almost rests."""
    usable = np.flatnonzero(np.isfinite(drift))
    if guess is not None:
        return clamped[usable[np.argmin(np.abs(clamped[usable, v] - guess))]]
    falling = np.append(np.diff(drift[usable]) < 0, False) & (drift[usable] > 0)
    slowest = np.flatnonzero(falling[:-1] & ~falling[1:])
    return clamped[usable[max((slowest[0] if len(slowest) else len(usable) - 1) - 10, 0)]]


def resting_state(
    equations: Sequence[Equation],
    values: dict[str, float],
    guess: dict[str, float],
    voltage: str,
    margin: str | None,
    may_fire: bool = False,
) -> dict[str, float]:
    """The stable equilibrium below threshold nearest to the guess, or else the lowest one, in SI."""
    states = [e for e in equations if e.differential]
    names = [e.name for e in states]
    v, field = names.index(voltage), evaluator(equations, values, [e.expression for e in states])
    in_volt = states[v].dim is volt.dim
    scan = np.sort(np.append(_VOLTS if in_volt else _PLAIN, guess.get(voltage, 0.0)))
    with np.errstate(all="ignore"):
        clamped = _clamped(field, np.array([guess.get(n, values.get(n, 0.0)) for n in names]), v, scan)
        found = _equilibria(field, clamped, v)
        if margin is not None:
            found, clamped = (
                x[evaluator(equations, values, [margin])(x)[:, 0] <= 0] for x in (found, clamped)
            )
        drift = field(clamped)[:, v]
        rates = np.linalg.eigvals(_linearised(field, found)[1]).real
    stable, rates = found[rates.max(axis=1) < _DAMPING], np.sort(rates[rates.max(axis=1) < _DAMPING])
    if may_fire and not len(stable) and np.isfinite(drift).any():
        return dict(zip(names, _below_its_cycle(clamped, drift, v, guess.get(voltage)).tolist(), strict=True))
    if may_fire and not len(stable):  # some variable has no steady value at any voltage
        return {name: guess.get(name, values.get(name, 0.0)) for name in names}
    if not len(stable):
        scale, unit = (1e3, " mV") if in_volt else (1, "")
        cause = (
            f"its equilibrium at {scale * found[0, v]:.3g}{unit} is unstable"
            if len(found)
            else f"it has no equilibrium below threshold between -150 and 60{unit}"
        )
        raise NoRestingStateError(
            f"The neuron has no resting state: {cause}, so it probably fires by itself. A node must be "
            "excitable; change its bias current, or pass initial={...} close to the rest that you expect. "
            "A neuron that fires by itself can be measured with PRCProtocol, and be part of a Circuit."
        )
    if voltage in guess:
        best = np.argmin(np.abs(stable[:, v] - guess[voltage]))
    elif len(stable) > len(_VOLTS) / 4:
        raise ValueError(f"The neuron rests at any voltage; choose one with initial={{{voltage!r}: ...}}.")
    else:
        # A periodic variable has copies of its rest. The one to take lies in the turn below the threshold.
        copies = np.flatnonzero(np.isclose(rates, rates[np.argmin(stable[:, v])], rtol=1e-3).all(axis=1))
        periodic = len(np.unique(stable[copies, v].round(6))) > 2
        height = stable[copies, v]
        best = copies[np.argmin((np.abs(height) if margin is None else -height) if periodic else height)]
    return dict(zip(names, stable[best].tolist(), strict=True))
