"""Make states steady by Newton's method, many at once. Values are in SI."""

import numpy as np

from ..base.units import Floats
from .evaluation import Field

DAMPING = 1e-4  # per second; keeps a variable that has no rate where it starts
_NEWTON_STEPS = 40
_HALVINGS = 12
# Each step along the flow is so many times as long as the last, and so they span six orders of time scales.
_FLOW_STEPS, _LONGER = 60, 1.26


def linearised(field: Field, state: Floats, free: list[int]) -> tuple[Floats, Floats]:
    """The rates of the free variables, and their Jacobian as (..., rate, variable)."""
    nudges = np.maximum(1e-7 * np.abs(state[..., free]), 1e-11)
    states = np.repeat(state[None], 1 + len(free), axis=0)
    for column, k in enumerate(free):
        states[1 + column, ..., k] += nudges[..., column]
    rates = field(states)[..., free]
    jacobian = np.moveaxis(rates[1:] - rates[0], 0, -1) / nudges[..., None, :]
    return rates[0], np.nan_to_num(jacobian)


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None]), dtype=float)[..., 0]
    except np.linalg.LinAlgError:
        is_singular = np.linalg.slogdet(matrices)[0] == 0
        found = np.empty_like(vectors)
        found[is_singular] = (np.linalg.pinv(matrices[is_singular]) @ vectors[is_singular, :, None])[..., 0]
        found[~is_singular] = np.linalg.solve(matrices[~is_singular], vectors[~is_singular, :, None])[..., 0]
        return found


def _stepped(field: Field, state: Floats, change: Floats) -> Floats:
    """A full step can take a concentration below zero, and is then halved."""
    moved = state + change
    for halving in range(1, _HALVINGS):
        is_lost = ~np.isfinite(field(moved)).all(axis=-1) & np.isfinite(change).all(axis=-1)
        if not is_lost.any():
            break
        moved[is_lost] = state[is_lost] + 0.5**halving * change[is_lost]
    return moved


def made_steady(field: Field, state: Floats, free: list[int]) -> Floats:
    """Solve for the `free` variables of every state; one that fails becomes NaN."""
    # A state is left alone once it is solved, so that it does not depend on how long the others take.
    is_solved = np.full(state.shape[:-1], not free)
    for _ in range(_NEWTON_STEPS):
        if (is_solved | np.isnan(state).any(axis=-1)).all():
            break
        rates, jacobian = linearised(field, state, free)
        change = np.zeros_like(state)
        change[..., free] = _solved(DAMPING * np.eye(len(free)) - jacobian, rates)
        change[is_solved] = 0
        state = _stepped(field, state, change)
        is_solved |= (np.abs(change) <= 1e-9 * np.abs(state) + 1e-18).all(axis=-1)
    return np.where(is_solved[..., None], state, np.nan)


def relaxed(field: Field, states: Floats) -> Floats:
    """(state, variable): steady ones downstream of these, or else NaN.

    Newton's method can go round in circles, and is drawn to saddles too. So it is preceded by implicit steps
    along the flow that grow ever longer, which is known as pseudo-transient continuation.
    """
    everything = list(range(states.shape[-1]))
    damping = np.abs(np.linalg.eigvals(linearised(field, states, everything)[1])).max(axis=-1)
    for _ in range(_FLOW_STEPS):
        rates, jacobian = linearised(field, states, everything)
        # With less damping than this, a step would go against a growing direction.
        least = 2 * np.linalg.eigvals(jacobian).real.max(axis=-1)
        damping = np.maximum(damping / _LONGER, least).clip(DAMPING)
        change = _solved(damping[:, None, None] * np.eye(len(everything)) - jacobian, rates)
        states = _stepped(field, states, change)
    return made_steady(field, states, everything)
