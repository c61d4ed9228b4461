"""How fast a model's variables move, so that no duration has to be assumed. Values are in SI."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from brian2 import volt

from ..base.memory import by_kind
from ..base.units import Floats
from . import equations as eq
from .evaluation import as_columns, evaluator

_SWING_OF_A_VOLTAGE = 0.1  # Any other variable is taken to move by its own size, or by 1.
_STILL = 1e-6  # per second; a lower speed is rounding error


class Moving(NamedTuple):
    """Equations with their values, at some state. Variables that it leaves out are zero."""

    equations: tuple[eq.Equation, ...]
    values: dict[str, float]
    state: Mapping[str, float]


def _swings(states: Sequence[eq.Equation], here: Floats) -> Floats:
    swings = np.where(here, np.abs(here), 1.0)
    for k, e in enumerate(states):
        if e.dim is volt.dim:
            swings[:, k] = _SWING_OF_A_VOLTAGE
        elif e.dim.is_dimensionless:
            swings[:, k] = np.maximum(swings[:, k], 1.0)
    return swings


def _speeds(models: Sequence[Moving]) -> Floats:
    """(model, variable), for models with the same equations."""
    equations = models[0].equations
    states = [e for e in equations if e.differential]
    if not states:
        return np.empty((len(models), 0))
    here = np.array([[x.state.get(e.name, 0.0) for e in states] for x in models])
    nudges = np.where(here, 1e-6 * np.abs(here), 1e-12)
    field = evaluator(equations, as_columns([x.values for x in models]), [e.expression for e in states])
    with np.errstate(all="ignore"):
        rates = field(here + np.eye(len(states) + 1, len(states), k=-1)[:, None] * nudges)
        slopes = (rates[1:] - rates[0]).swapaxes(0, 1) / nudges[..., None]
    jacobians = np.nan_to_num(slopes, posinf=0, neginf=0)
    exchange = np.sqrt(np.abs(jacobians * jacobians.swapaxes(1, 2))).max(axis=2)
    drift = np.nan_to_num(np.abs(rates[0]), posinf=0) / _swings(states, here)
    # The size of a variable that decays may be tiny, and then tells nothing of how far it will move.
    has_a_swing = np.array([e.dim is volt.dim for e in states]) | (exchange == 0)
    return np.where(has_a_swing, np.maximum(exchange, drift), exchange)


def time_constants(models: Sequence[Moving]) -> list[list[float]]:
    """One for each variable that moves: by its own decay, its exchange with another, or its plain drift."""
    found: dict[int, list[float]] = {}
    for members in by_kind(id(x.equations) for x in models).values():
        for k, speeds in zip(members, _speeds([models[k] for k in members]).tolist(), strict=True):
            found[k] = [1 / speed for speed in speeds if speed > _STILL]
    return [found[k] for k in range(len(models))]
