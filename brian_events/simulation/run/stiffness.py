"""Tell a trial that failed because its steps had to be too short from one that blew up. Values are in SI."""

from typing import NamedTuple

import numpy as np

from ...base.units import Floats, shown, with_unit
from ...models.evaluation import evaluator
from ...models.neuron import form_of, numbers_of
from ...models.neuron_form import INPUT
from ..wiring import Wiring, synapse_alone

_HOLDS_THE_STEP = 0.5  # rate times step; Dormand and Prince's scheme is stable up to 3.3
_NUDGE = 1e-7  # of a variable
_WIDER = 10


class Stiffness(NamedTuple):
    variable: str  # as in a `State`, but a lone neuron's goes by its name alone
    time_constant: float
    voltage: str  # of its neuron at that moment, as text


def _own_slopes(equations: tuple, values: dict[str, float], state: Floats) -> Floats:
    """Of each variable's rate against that variable. It is NaN at a jump, which no scheme would pass."""
    field = evaluator(equations, values, [e.expression for e in equations if e.differential])

    def across(nudges: Floats) -> Floats:
        return np.diag(field(state + np.diag(nudges)) - field(state - np.diag(nudges))) / (2 * nudges)

    nudges = np.maximum(_NUDGE * np.abs(state), 1e-30)
    with np.errstate(all="ignore"):
        narrow = across(nudges)
        wide = across(_WIDER * nudges)
    # Across a jump the rate changes by as much, however wide the nudge.
    is_a_jump = np.isclose(narrow, _WIDER * wide, rtol=0.1, atol=0) & (narrow < 0)
    return np.where(is_a_jump, np.nan, narrow)


def stiffness_at(wiring: Wiring, values: Floats, step: float) -> Stiffness | None:
    """Given the state in which it failed, and the step that it wanted to take next.

    It is only stiff if a variable decays so fast that it holds the step, and no voltage is running away.
    """
    state = dict(zip(wiring.structure.variables, values.tolist(), strict=True))
    slopes: dict[str, tuple[float, int]] = {}
    for k, (name, cell) in enumerate(zip(wiring.structure.names, wiring.cells, strict=True)):
        form = form_of(cell.neuron)
        names = [f"{name}.{variable}" for variable in form.states]
        own = _own_slopes(
            form.equations, numbers_of(cell.neuron) | {INPUT: 0.0}, np.array([state[x] for x in names])
        )
        slopes |= {variable: (slope, k) for variable, slope in zip(names, own.tolist(), strict=True)}
    for owner, x in zip(wiring.structure.owners, wiring.inputs, strict=True):
        if names := [f"{owner}.{variable}" for variable in x.form.states]:
            own = _own_slopes(*synapse_alone(x.synapse, x.form), np.array([state[name] for name in names]))
            slopes |= {
                variable: (slope, x.target) for variable, slope in zip(names, own.tolist(), strict=True)
            }

    if not np.isfinite([slope for slope, _ in slopes.values()]).all():
        return None
    fastest = min(slopes, key=lambda name: slopes[name][0])
    slope, cell_index = slopes[fastest]
    form = form_of(wiring.cells[cell_index].neuron)
    voltage = f"{wiring.structure.names[cell_index]}.{form.voltage}"
    if -slope * step < _HOLDS_THE_STEP or slopes[voltage][0] > 0:
        return None
    if len(wiring.cells) == 1:
        fastest = fastest.removeprefix(f"{wiring.structure.names[0]}.")
    level = shown(with_unit(state[voltage], form.voltage_dim))
    return Stiffness(fastest, -1 / slope, f"{form.voltage} = {level}")
