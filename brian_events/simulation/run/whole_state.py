"""Put `States` into a cohort's rows and memory."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.memory import by_kind
from ...base.units import Floats
from ...models.neuron import form_of
from ..code.input_code import by_suffix
from ..code.program import NEVER
from ..code.stepping import PEAK, RANGES, START
from ..code.writer import own
from ..state_tables import States, counts_in
from ..structure import Structure
from .cohort import Cohort
from .job import Indices
from .layout import Layout
from .pasts import put_past


class Address(NamedTuple):
    """Where the variables of one group stand."""

    group: int
    variables: Indices  # among the structure's
    members: Indices
    rows: Indices  # ([value, peak, and the ranges], variable)


@lru_cache(maxsize=1024)
def addresses(structure: Structure, layout: Layout) -> list[Address]:
    places = [layout.places[in_neuron, index] for in_neuron, index, _ in structure.variables.values()]
    names = [own(name) for _, _, name in structure.variables.values()]
    found = []
    for group, variables in by_kind(group for group, _ in places).items():
        row_of = layout.program.groups[group].rows
        rows = [[row_of[prefix + names[k]] for k in variables] for prefix in (START, PEAK, *RANGES)]
        members = [places[k][1] for k in variables]
        found.append(Address(group, np.array(variables), np.array(members), np.array(rows)))
    return found


def _rows_of(
    cohort: Cohort, in_neuron: bool, index: int, values: list[Floats]
) -> tuple[dict[str, int], Floats]:
    """A member's rows by name, and a view of its values as (row, trial)."""
    group, member = cohort.layout.places[in_neuron, index]
    return cohort.layout.program.groups[group].rows, values[group][:, :, member]


def put_states(cohort: Cohort, states: States, values: list[Floats], memory: Floats) -> None:
    """`values` holds (row, trial, member) for each group, and `memory` is (trial, place)."""
    _put_variables(cohort, states, values)
    places = {name: k for k, name in enumerate(states.neurons)}
    for cell, name in enumerate(cohort.structure.names):
        if name in places:
            spikes = states.spikes_ms[:, places[name]] / 1e3
            _put_refractoriness(cohort, cell, states.refractory[:, places[name]], spikes, values)
            _put_spikes_in_flight(cohort, cell, spikes, values, memory)
    if cohort.layout.remembered:
        put_past(cohort, states, memory)
    values[0][cohort.layout.program.groups[0].rows["ev_earliest"]] = -NEVER


def _put_variables(cohort: Cohort, states: States, values: list[Floats]) -> None:
    columns = {name: k for k, name in enumerate(states.names)}
    sources = np.array([columns.get(name, -1) for name in cohort.structure.variables])
    for group, variables, members, rows in addresses(cohort.structure, cohort.layout):
        is_given = sources[variables] >= 0
        given = sources[variables[is_given]]
        values[group][rows[0, is_given], :, members[is_given]] = states.values.T[given]
        values[group][rows[1, is_given], :, members[is_given]] = states.peaks.T[given]


def _put_refractoriness(
    cohort: Cohort, cell: int, refractory: np.ndarray, spikes: Floats, values: list[Floats]
) -> None:
    """The spikes are (trial, place), in seconds."""
    rows, own_values = _rows_of(cohort, True, cell, values)
    form = form_of(cohort.structure.cells[cell].neuron)
    own_values[rows["ev_free"]] = 1
    own_values[rows["ev_last"]] = np.fmax.reduce(spikes, axis=1, initial=-NEVER)
    if cohort.structure.cells[cell].trigger.refractory is None:
        if form.voltage not in dict(form.reset):  # It may be in the middle of a spike that has been counted.
            own_values[rows["ev_guard0"]] = 1
        return
    own_values[rows["ev_free"], refractory] = 0
    own_values[rows["ev_guard0"], refractory] = -1


def _put_spikes_in_flight(
    cohort: Cohort, cell: int, times: Floats, values: list[Floats], memory: Floats
) -> None:
    length = cohort.layout.queue_length
    if not length or np.isnan(times).all():
        return
    queue = cell * (length + 1)
    trials, places = np.nonzero(~np.isnan(times))
    memory[:, queue] = counts_in(times)
    memory[trials, queue + 1 + places % length] = times[trials, places]
    for index, x in enumerate(cohort.structure.inputs):
        for suffix, (heard, delay) in zip(by_suffix(x.form), x.arrivals, strict=True):
            if heard != cell:
                continue
            rows, own_values = _rows_of(cohort, False, index, values)
            arrivals = times + delay
            own_values[rows[f"ev_heard{suffix}"]] = (arrivals <= 0).sum(axis=1)
            following = np.where(arrivals > 0, arrivals, np.inf).min(axis=1)
            own_values[rows["ev_due"]] = np.minimum(own_values[rows["ev_due"]], following)
