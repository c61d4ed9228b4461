"""Put `States` into a cohort's records."""

from functools import lru_cache

import numpy as np

from ...base.units import Floats
from ..code.input_code import by_suffix
from ..code.program import NEVER
from ..state_tables import States, counts_in
from .cohort import Cohort
from .job import Indices
from .pasts import put_past
from .places import Places


def put_states(cohort: Cohort, states: States, records: Floats) -> None:
    places = cohort.places
    variables, sources = _in_common(tuple(cohort.structure.variables), states.names)
    records[:, places.variables[0, variables]] = states.values[:, sources]
    records[:, places.variables[1, variables]] = states.peaks[:, sources]

    cells, sources = _in_common(cohort.structure.names, states.neurons)
    spikes = states.spikes_ms[:, sources] / 1e3
    _put_refractoriness(places, cells, states.refractory[:, sources], spikes, records)
    if cohort.layout.queue_length:
        for cell, own_spikes in zip(cells.tolist(), spikes.swapaxes(0, 1), strict=True):
            _put_spikes_in_flight(cohort, cell, own_spikes, records)
    if cohort.layout.remembered:
        put_past(cohort, states, cohort.memory_in(records))
    records[:, places.form.column(0, "ev_earliest")] = -NEVER


@lru_cache(maxsize=1024)
def _in_common(wanted: tuple[str, ...], given: tuple[str, ...]) -> tuple[Indices, Indices]:
    """Where the names that both have stand among the first, and among the second."""
    positions = {name: k for k, name in enumerate(given)}
    found = [k for k, name in enumerate(wanted) if name in positions]
    return np.array(found, dtype=int), np.array([positions[wanted[k]] for k in found], dtype=int)


def _put_refractoriness(
    places: Places, cells: Indices, refractory: np.ndarray, spikes: Floats, records: Floats
) -> None:
    """The spikes are (trial, cell, place), in seconds."""
    is_held = refractory & places.can_be_refractory[cells]
    records[:, places.free[cells]] = ~is_held
    records[:, places.last_spikes[cells]] = np.fmax.reduce(spikes, axis=-1, initial=-NEVER)
    guards = places.guards[cells]
    records[:, guards[places.may_begin_in_a_spike[cells]]] = 1
    if is_held.any():
        records[:, guards] = np.where(is_held, -1, records[:, guards])


def _put_spikes_in_flight(cohort: Cohort, cell: int, times: Floats, records: Floats) -> None:
    if np.isnan(times).all():
        return
    length = cohort.layout.queue_length
    memory = cohort.memory_in(records)
    queue = cell * (length + 1)
    trials, places = np.nonzero(~np.isnan(times))
    memory[:, queue] = counts_in(times)
    memory[trials, queue + 1 + places % length] = times[trials, places]
    for index, x in enumerate(cohort.structure.inputs):
        for suffix, (heard, delay) in zip(by_suffix(x.form), x.arrivals, strict=True):
            if heard != cell:
                continue
            arrivals = times + delay
            records[:, cohort.places.of(False, index, f"ev_heard{suffix}")] = (arrivals <= 0).sum(axis=1)
            following = np.where(arrivals > 0, arrivals, np.inf).min(axis=1)
            due = cohort.places.of(False, index, "ev_due")
            records[:, due] = np.minimum(records[:, due], following)
