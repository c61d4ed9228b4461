"""A whole circuit's rates between its events, evaluated with NumPy. Values are in SI.

Nothing is simulated with them. They give rest states, their eigenvalues, and what the equations conserve.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.units import Floats
from ..models import equations as eq
from ..models.conserved import sums_conserved_by
from ..models.evaluation import Field, evaluator
from ..models.neuron import form_of, numbers_of
from ..models.neuron_form import INPUT, OF_REFRACTORINESS
from ..models.synapse_form import CURRENT, POST, SOURCE, slots_of
from .periodic_time import turns_in
from .structure import Structure
from .wiring import Wiring


def _of_cell(cell: int, name: str) -> str:
    return name if name in (*OF_REFRACTORINESS, eq.TIME) else f"ev_cell{cell}_{name}"


def _of_input(index: int, name: str) -> str:
    return name if name == eq.TIME else f"ev_input{index}_{name}"


def delayed_voltage(index: int) -> str:
    """The name of what an input hears, if that comes after a delay."""
    return _of_input(index, "ev_heard")


@dataclass(frozen=True)
class WholeEquations:
    equations: tuple[eq.Equation, ...]  # whose differential ones are in the order of a `State`
    margins: tuple[str, ...]  # of each cell's threshold
    delayed: tuple[int, ...]  # the inputs that have a `delayed_voltage`

    @property
    def rates(self) -> list[str]:
        return [e.expression for e in self.equations if e.differential]

    def field(self, values: Mapping[str, Any]) -> Field:
        return evaluator(self.equations, values, self.rates)


def _input_equations(structure: Structure, index: int) -> list[eq.Equation]:
    one = structure.inputs[index]
    own = {*(e.name for e in one.form.equations), *dict(one.form.parameters)}
    names = {name: _of_input(index, name) for name in own}
    for prefix, cell in ((POST, one.target), (SOURCE, one.source)):
        if cell is not None:
            slots = slots_of(form_of(structure.cells[cell].neuron))
            names |= {prefix + slot: _of_cell(cell, name) for name, slot in slots.items()}
    equations = list(one.form.equations)
    if one.source is None:
        equations = one.form.driven_by(repr(float(one.pulse.low)), "0")
    elif one.form.is_graded and one.delay:
        equations = one.form.driven_by(delayed_voltage(index))
    return [e.renamed(names) for e in equations]


def _sums_into(structure: Structure) -> dict[tuple[int | None, str], list[str]]:
    """By a cell and its parameter or input, the terms that synapses add to that."""
    terms: dict[tuple[int | None, str], list[str]] = {}
    for index, one in enumerate(structure.inputs):
        sums = [(one.source if x.onto_source else one.target, x.parameter, x.name) for x in one.form.sums]
        if one.form.current is not None:
            sums.append((one.target, None, CURRENT))
        for cell, parameter, name in sums:
            term = f"{_of_input(index, 'ev_weight')}*{_of_input(index, name)}"
            terms.setdefault((cell, parameter or INPUT), []).append(term)
    return terms


@lru_cache(maxsize=64)
def whole_equations(structure: Structure) -> WholeEquations:
    terms = _sums_into(structure)
    equations: list[eq.Equation] = []
    margins = []
    for k, cell in enumerate(structure.cells):
        form = form_of(cell.neuron)
        own = {*(e.name for e in form.equations), *dict(form.parameters), INPUT, "ev_level"}
        names = {name: _of_cell(k, name) for name in own}
        totals = {
            names[name]: f"({' + '.join([names[name], *added])})"
            for (target, name), added in terms.items()
            if target == k
        }
        for e in (e.renamed(names) for e in form.equations):
            equations.append(replace(e, expression=eq.renamed(e.expression, totals)))
        margins.append(eq.renamed(eq.renamed(cell.trigger.margin, names), totals))
    for index in range(len(structure.inputs)):
        equations += _input_equations(structure, index)
    delayed = [
        k for k, x in enumerate(structure.inputs) if x.source is not None and x.form.is_graded and x.delay
    ]
    return WholeEquations(tuple(equations), tuple(margins), tuple(delayed))


def whole_values(wiring: Wiring) -> dict[str, float]:
    """For the `whole_equations`, but without the delayed voltages."""
    values: dict[str, float] = {}
    for k, cell in enumerate(wiring.cells):
        own = numbers_of(cell.neuron) | {INPUT: 0.0, "ev_level": cell.level}
        values |= {_of_cell(k, name): value for name, value in own.items()}
    for index, one in enumerate(wiring.inputs):
        own = one.synapse.parameters.si | {"ev_weight": one.weight}
        values |= {_of_input(index, name): value for name, value in own.items()}
    return values


def conserved_sums(wiring: Wiring, near: Floats, scales: Floats) -> Floats:
    """As `sums_conserved_by` gives them."""
    whole = whole_equations(wiring.structure)

    def field(states: Floats) -> Floats:
        voltages = states[::-1, wiring.structure.voltages]  # A delayed one is any other.
        heard = {delayed_voltage(k): voltages[:, wiring.inputs[k].source] for k in whole.delayed}
        return whole.field(whole_values(wiring) | heard)(states)

    return sums_conserved_by(field, near, scales)


def periods_in_time(wiring: Wiring) -> list[float] | None:
    """In seconds, of the terms by which the time forces a circuit. None unless each has a period."""
    whole = whole_equations(wiring.structure)
    turns = turns_in(eq.spelled_out(text, whole.equations) for text in (*whole.rates, *whole.margins))
    statements = [
        *(form_of(x.neuron).reset for x in wiring.cells),
        *(x.form.statements for x in wiring.inputs),
    ]
    if turns is None or eq.TIME in eq.names_in(" ".join(text for own in statements for _, text in own)):
        return None
    # Each term must grow evenly with the time, whatever the state.
    states = np.random.default_rng(0).random((3, 1, len(whole.rates)))
    values = whole_values(wiring) | dict.fromkeys(map(delayed_voltage, whole.delayed), 0.0)
    paces = np.diff(
        evaluator(whole.equations, values | {eq.TIME: np.arange(3.0)}, turns)(states.repeat(3, axis=1)),
        axis=1,
    )
    if not np.allclose(paces, paces[0, 0], rtol=1e-9, atol=0):
        return None
    return [1 / abs(pace) for pace in dict.fromkeys(paces[0, 0].tolist()) if pace]
