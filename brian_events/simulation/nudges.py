"""Move a state a little, to see whether a run comes back to it."""

from dataclasses import replace

import numpy as np

from ..models.conserved import conserved_parts
from ..models.evaluation import evaluator
from ..models.neuron import form_of
from ..models.time_constants import Moving
from .state import State
from .wiring import Wiring, moving

_SMALL_VALUE = 0.01  # in SI; a variable that starts at zero is sampled near it, since it may be a voltage
_NO_PART = 1e-6  # of a sum; rounding gives other variables a smaller weight in it

# By the equations and by which values are zero, since a zero can make a variable stand still.
_in_sums: dict[tuple, frozenset[str]] = {}


def _variables_in_sums(model: Moving) -> frozenset[str]:
    states = [e for e in model.equations if e.differential]
    if not states:
        return frozenset()
    near = np.array([[model.state.get(e.name, 0.0) for e in states]])
    scales = np.where(near == 0, _SMALL_VALUE, np.abs(near))
    rates = evaluator(model.equations, model.values, [e.expression for e in states])
    (parts,) = conserved_parts(rates, near, scales, list(range(len(states))))
    return frozenset(e.name for e, part in zip(states, parts.diagonal(), strict=True) if part > _NO_PART)


def _remembered_variables_in_sums(model: Moving) -> frozenset[str]:
    key = (model.equations, *map(bool, model.values.values()))
    if key not in _in_sums:
        _in_sums[key] = _variables_in_sums(model)
    return _in_sums[key]


def _are_conserved(wiring: Wiring, state: State) -> np.ndarray:
    """For each variable of the state. A voltage never is, since inputs move it."""
    found = {part: _remembered_variables_in_sums(moving(part)) for part in wiring.parts()}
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
