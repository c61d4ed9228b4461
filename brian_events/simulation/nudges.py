"""Move a state a little, to see whether a run comes back to it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.memory import Key
from ..models.conserved import sums_conserved_by
from ..models.evaluation import evaluator
from ..models.neuron import form_of
from ..models.time_constants import Moving
from .state import State
from .wiring import Wiring, moving

_SMALL_VALUE = 0.01  # in SI; a variable that starts at zero is sampled near it, since it may be a voltage
_NO_PART = 1e-6  # of a sum; rounding gives other variables a smaller weight in it


@lru_cache(maxsize=256)
def _variables_in_sums_of(kind: Key) -> frozenset[str]:
    model = kind.source
    states = [e for e in model.equations if e.differential]
    if not states:
        return frozenset()
    near = np.array([model.state.get(e.name, 0.0) for e in states])
    scales = np.where(near == 0, _SMALL_VALUE, np.abs(near))
    rates = evaluator(model.equations, model.values, [e.expression for e in states])
    parts = np.square(sums_conserved_by(rates, near, scales)).sum(axis=1)
    return frozenset(e.name for e, part in zip(states, parts, strict=True) if part > _NO_PART)


def _variables_in_sums(model: Moving) -> frozenset[str]:
    """Models share them if the same values are zero, since only a zero makes a variable stand still."""
    zeros = frozenset(name for name, value in model.values.items() if not value)
    return _variables_in_sums_of(Key(model.equations, zeros, source=model))


def _are_conserved(wiring: Wiring, state: State) -> np.ndarray:
    """For each variable of the state. A voltage never is, since inputs move it."""
    found = {part: _variables_in_sums(moving(part)) for part in wiring.parts()}
    names: set[str] = set()
    if any(found.values()):
        for owner, cell in zip(wiring.structure.names, wiring.cells, strict=True):
            own = found[cell.neuron, None, tuple(cell.start.items())] - {form_of(cell.neuron).voltage}
            names |= {f"{owner}.{name}" for name in own}
        for owner, one in zip(wiring.structure.owners, wiring.inputs, strict=True):
            names |= {f"{owner}.{name}" for name in found[one.synapse, one.form, one.start]}
    return np.array([name in names for name in state.names])


def nudged(wiring: Wiring, state: State, size: float, of_peaks: bool = False) -> State:
    """By a share of each value; `of_peaks` also moves those that stand at zero, by a share of their peaks.

    The variables of a conserved sum are left alone, or the run would go on with another model.
    """
    random = np.random.default_rng(0)
    spikes = tuple(x * (1 + size * random.normal()) for x in state.spikes_ms)
    shares = size * random.normal(size=len(state.values))
    shares[_are_conserved(wiring, state)] = 0
    values = state.values * (1 + shares)
    if of_peaks:  # away from zero, since a gate or a concentration must not pass it
        values += np.where(np.abs(state.values) < size * state.peaks, np.abs(shares) * state.peaks, 0)
    return replace(state, values=values, spikes_ms=spikes)
