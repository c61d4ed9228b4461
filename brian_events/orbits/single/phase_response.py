"""The lasting shift of a free orbit for each unit of charge into a neuron's input. Times are in ms.

A brief, tiny current moves the state. What is left of that two cycles later would, if it came in every cycle,
change the period by the lasting shift; and Newton's method knows that change. So no run has to settle.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from ...base.units import Floats, column_scale, written
from ...experiment import Rounds, Trial
from ...models.evaluation import evaluator
from ...models.neuron import Neuron, form_of, numbers_of
from ...models.neuron_form import INPUT
from ...models.stimuli import Current
from ...simulation.state_tables import States
from .conditions import Conditions
from .cycles import PERIOD, Cycle
from .newton import Solution, sharply_linearised
from .return_map import Equations

_WIDTH = 1e-5  # of the period; even a spike hardly moves in so short a time
_JUMP = 1e-5  # of the peak of the variable that the charge moves most
_TIGHTER = 2  # which keeps the integration's error at a ten-thousandth of that


def charge_unit(neuron: Neuron) -> tuple[str, float]:
    """The customary unit of its input times a millisecond, and that in SI."""
    dim = form_of(neuron).current
    return f"{written(dim) or 1} × ms", column_scale(dim) * 1e-3


def _small_charge(cycle: Cycle, cell: int) -> float:
    """In SI units."""
    name, neuron = list(cycle.equations[0].neurons.items())[cell]
    form = form_of(neuron)
    places = [cycle.state.names.index(f"{name}.{variable}") for variable in form.states]
    rates = [e.expression for e in form.equations if e.differential]
    without, tiny = (
        evaluator(form.equations, numbers_of(neuron) | {INPUT: x}, rates)(cycle.state.values[places])
        for x in (0.0, 1e-9)
    )
    return _JUMP / float((np.abs(tiny - without) / 1e-9 / cycle.peaks[places]).max())


def phase_responses(orbit: Solution, cell: int, times: Floats) -> Rounds[tuple[Floats, Floats]]:
    """For charges at these times of the cycle, in ms for each SI unit; and an estimate of their errors.

    The error is the difference between what is read after one further cycle and after two.
    """
    cycle, circuit = orbit.cycle, orbit.cycle.equations[0]
    local = orbit.local
    if local is None or cycle.cuts:
        cycle = replace(cycle, states=cycle.states.take([0]), cuts=())
        local = yield from sharply_linearised(cycle, cycle.own_unknown)
    charge, width = _small_charge(cycle, cell), _WIDTH * cycle.period
    current = Quantity(charge / (width / 1e3), dim=form_of(list(circuit.neurons.values())[cell]).current)
    starts = np.maximum(times % cycle.period - width / 2, 0)
    options: dict[str, Any] = {
        "state": cycle.start,
        "keep_state": True,
        "checked": False,
        "traced": False,
        "tighter": _TIGHTER,
    }
    runs = yield [
        Trial(
            circuit,
            Current.step(sign * current, start * ms, (start + width) * ms, cell),
            turns * cycle.period * ms,
            **options,
        )
        for turns in (2, 3)
        for sign in (1, -1)
        for start in starts
    ]
    ends = States.of([run.state or cycle.state for run in runs])
    fits = cycle.coordinates.fit(ends, np.zeros(len(runs), dtype=int)) & [not run.diverged for run in runs]
    reached = np.where(fits[:, None], cycle.coordinates.table_of(ends), cycle.coordinates.table) / local.scale
    pushed, pulled = reached.reshape(2, 2, len(starts), -1).swapaxes(0, 1)
    equations = Equations(local, Conditions(local.cycle, local.unknowns).rows(local))
    shifts = np.array(
        [[equations.solve(x, np.zeros(1)).timing[PERIOD] for x in moved] for moved in (pushed - pulled) / 2]
    )
    shifts[:, ~np.reshape(fits, (4, -1)).all(axis=0)] = np.nan
    return shifts[1] / charge, np.abs(shifts[1] - shifts[0]) / charge
