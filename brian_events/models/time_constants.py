"""How fast a model's variables move, so that no duration has to be assumed. Values are in SI."""

from collections.abc import Mapping, Sequence

import numpy as np
from brian2 import volt

from . import equations as eq
from .rest import evaluator

_USUAL_SWING = {volt.dim: 0.1}  # of a variable; any other is taken to move by its own size, or by 1


def time_constants(
    equations: Sequence[eq.Equation], values: dict[str, float], state: Mapping[str, float]
) -> list[float]:
    """One for each variable that moves: by its own decay, its exchange with another, or its plain drift."""
    states = [e for e in equations if e.differential]
    if not states:
        return []
    here = np.array([state.get(e.name, 0.0) for e in states])
    swings = np.array(
        [
            _USUAL_SWING.get(e.dim, max(abs(x), 1.0) if e.dim.is_dimensionless else abs(x) or 1.0)
            for e, x in zip(states, here, strict=True)
        ]
    )
    nudges = np.where(here, 1e-6 * np.abs(here), 1e-12)
    with np.errstate(all="ignore"):
        rates = evaluator(equations, values, [e.expression for e in states])(
            here + np.eye(len(here) + 1, len(here), k=-1) * nudges
        )
        jacobian = np.nan_to_num((rates[1:] - rates[0]) / nudges[:, None], posinf=0, neginf=0)
    exchange = np.sqrt(np.abs(jacobian * jacobian.T)).max(axis=1, initial=0)
    drift = np.nan_to_num(np.abs(rates[0]), posinf=0) / swings
    # The size of a variable that decays may be tiny, and then tells nothing of how far it will move.
    speeds = np.where(
        [e.dim in _USUAL_SWING for e in states] | (exchange == 0), np.maximum(exchange, drift), exchange
    )
    return (1 / speeds[speeds > 1e-6]).tolist()  # slower than that is rounding error
