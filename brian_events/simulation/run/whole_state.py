"""Put a `State` into a job's rows and memory, and take one out at a trial's end."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...base.units import Floats
from ..code.program import NEVER
from ..code.stepping import PEAK, START
from ..code.writer import own
from ..outcome import Outcome
from ..state import State
from ..wiring import Wiring
from .job import Job
from .layout import Layout

_SPACING = 0.0125  # ms between a state's past voltages; a spline through them is right to about 0.001 mV
_SPARE_SAMPLES = 4  # beyond the longest delay, since a cubic needs points on either side


@lru_cache(maxsize=1024)
def _addresses(wiring: Wiring, layout: Layout) -> np.ndarray:
    """([group, member, row of the value, row of the peak], variable)."""
    found = []
    for in_neuron, index, name in wiring.variables.values():
        group, member = layout.places[in_neuron, index]
        rows = layout.program.groups[group].rows
        found.append((group, member, rows[START + own(name)], rows[PEAK + own(name)]))
    return np.array(found).T


def history_length(job: Job) -> int:
    """How many points of its grid each neuron remembers. It must not depend on the other trials."""
    if not job.layout.remembered:
        return 1
    interval, cuts = job.grid
    return int(np.ceil((job.layout.delays[1] + (_SPARE_SAMPLES + 1) * _SPACING) * cuts / interval.min())) + 4


def put_states(job: Job, values: list[Floats], memory: Floats) -> None:
    """`values` holds (row, trial, member) for each group, and `memory` is (trial, place)."""
    states = [job.plan.states[index] for index in job.indices.tolist()]
    _put_variables(job, states, values)
    for cell, name in enumerate(job.plan.circuit.neurons):
        if name in states[0].neurons:
            own_index = states[0].neurons.index(name)
            spikes = [state.spikes_ms[own_index] / 1e3 for state in states]
            _put_refractoriness(job, cell, [state.refractory[own_index] for state in states], spikes, values)
            _put_spikes_in_flight(job, cell, spikes, values, memory)
            _put_past(job, cell, states, own_index, memory)
    values[0][job.layout.program.groups[0].rows["ev_earliest"]] = -NEVER


def _put_variables(job: Job, states: list[State], values: list[Floats]) -> None:
    columns = {name: k for k, name in enumerate(states[0].names)}
    given, peaks = np.array([x.values for x in states]), np.array([x.peaks for x in states])
    addresses = _addresses(job.plan.wiring, job.layout).T.tolist()
    for name, (group, member, row, peak_row) in zip(job.plan.wiring.variables, addresses, strict=True):
        if (column := columns.get(name)) is not None:
            values[group][row, :, member] = given[:, column]
            values[group][peak_row, :, member] = peaks[:, column]


def _put_refractoriness(
    job: Job, cell: int, refractory: list[bool], spikes: list[Floats], values: list[Floats]
) -> None:
    if job.plan.wiring.cells[cell].trigger.refractory is None:
        return
    group, member = job.layout.places[True, cell]
    rows = job.layout.program.groups[group].rows
    for trial in np.flatnonzero(refractory):
        own_values = values[group][:, trial, member]
        own_values[[rows["ev_free"], rows["ev_guard0"], rows["ev_last"]]] = 0, -1, spikes[trial][-1]


def _put_spikes_in_flight(
    job: Job, cell: int, spikes: list[Floats], values: list[Floats], memory: Floats
) -> None:
    length = job.layout.queue_length
    if not length or not any(map(len, spikes)):
        return
    queue = cell * (length + 1)
    for trial, times in enumerate(spikes):
        memory[trial, queue] = len(times)
        memory[trial, queue + 1 + np.arange(len(times)) % length] = times
    for index, x in enumerate(job.plan.wiring.inputs):
        if x.source == cell and x.form.on_pre is not None:
            group, member = job.layout.places[False, index]
            rows = job.layout.program.groups[group].rows
            for trial, times in enumerate(spikes):
                arrivals, own_values = times + x.delay, values[group][:, trial, member]
                own_values[rows["ev_heard"]] = (arrivals <= 0).sum()
                own_values[rows["ev_due"]] = arrivals[arrivals > 0].min(initial=own_values[rows["ev_due"]])


def _history_of(job: Job, cell: int, memory: Floats) -> Floats:
    """A view of (..., place on the grid, [voltage, rate]). The histories lie at the memory's end."""
    length, remembered = history_length(job), list(job.layout.remembered)
    first = memory.shape[-1] - 2 * length * (len(remembered) - remembered.index(cell))
    return memory[..., first : first + 2 * length].reshape(*memory.shape[:-1], length, 2)


def _put_past(job: Job, cell: int, states: list[State], own_index: int, memory: Floats) -> None:
    """Before the state's first sample, or where it has none, the voltage is taken to have stood still."""
    if cell not in job.layout.remembered:
        return
    history = _history_of(job, cell, memory)
    if not states[0].past.size:
        voltage = f"{states[0].neurons[own_index]}.{job.plan.wiring.cells[cell].neuron.voltage}"
        history[..., 0] = np.array([[x.values[x.names.index(voltage)]] for x in states])
        return
    from scipy.interpolate import CubicSpline

    samples, steps = np.array([x.past[own_index] for x in states]), job.grid[0][job.indices] / job.grid[1]
    known = np.arange(1 - samples.shape[1], 1) * states[0].spacing_ms
    for step in np.unique(steps):
        times, spline = (
            np.arange(-history.shape[1], 0) * step,
            CubicSpline(known, samples[steps == step], axis=1),
        )
        history[steps == step, :, 0] = spline(np.maximum(times, known[0]))
        history[steps == step, :, 1] = 1e3 * spline(times, 1) * (times >= known[0])


def hand_back(job: Job, outcome: Outcome, rows: Sequence[Floats], memory: Floats) -> None:
    """Set the outcome's state, if it is wanted. `rows` holds (state variable, member) for each group."""
    if job.plan.keeps_state and not outcome.diverged:
        outcome.state = _final_state(job, outcome, rows, memory)


def _final_state(job: Job, outcome: Outcome, rows: Sequence[Floats], memory: Floats) -> State:
    plan, wiring, groups = job.plan, job.plan.wiring, job.layout.program.groups
    group_of, member_of, *both = _addresses(wiring, job.layout)
    found = np.empty((2, len(group_of)))
    for group in set(group_of.tolist()):
        here = group_of == group
        found[:, here] = rows[group][np.array(both)[:, here] - len(groups[group].constants), member_of[here]]
    refractory = tuple(
        cell.trigger.refractory is not None and not _of_cell(job, rows, k, "ev_free")
        for k, cell in enumerate(wiring.cells)
    )
    past = np.empty((len(wiring.cells), 0))
    if job.layout.remembered:
        past = np.array([_past_of(job, outcome, k, rows, memory) for k in range(len(wiring.cells))])
    clock = None
    if any(x.endless for x in wiring.inputs):
        clock = outcome.duration_ms + (0.0 if plan.clocks is None else float(plan.clocks[outcome.index]))
    spikes = tuple(_spikes_that_matter(job, outcome, k, held) for k, held in enumerate(refractory))
    return State(
        tuple(wiring.variables), found[0], found[1], wiring.names, refractory, spikes, past, _SPACING, clock
    )


def _of_cell(job: Job, rows: Sequence[Floats], cell: int, name: str) -> float:
    group, member = job.layout.places[True, cell]
    code = job.layout.program.groups[group]
    return rows[group][code.rows[name] - len(code.constants), member]


def _spikes_that_matter(job: Job, outcome: Outcome, cell: int, refractory: bool) -> Floats:
    flight, name = 1e3 * job.plan.wiring.flights[cell], job.plan.wiring.names[cell]
    if not (flight or refractory):
        return np.empty(0)
    times = outcome.spikes_ms[cell]
    if job.plan.states and name in (start := job.plan.states[outcome.index]).neurons:
        times = np.append(start.spikes_ms[start.neurons.index(name)], times)
    times = times - outcome.duration_ms
    return times[len(times) - max(int((times > -flight).sum()), refractory) :]


def _past_of(job: Job, outcome: Outcome, cell: int, rows: Sequence[Floats], memory: Floats) -> Floats:
    from scipy.interpolate import CubicHermiteSpline

    voltage = own(job.plan.wiring.cells[cell].neuron.voltage)
    now = [_of_cell(job, rows, cell, prefix + voltage) for prefix in (START, "ev_k0_")]
    count = int(np.ceil(job.layout.delays[1] / _SPACING)) + _SPARE_SAMPLES
    if cell not in job.layout.remembered:  # no synapse reads it
        return np.full(count + 1, now[0])
    history, step = _history_of(job, cell, memory), job.grid[0][outcome.index] / job.grid[1]
    written = int(rows[0][job.layout.program.groups[0].state.index("ev_ticks"), 0])
    ticks = np.arange(written - len(history), written)
    ticks = ticks[ticks * step < outcome.duration_ms - step / 100]  # knots must not all but coincide
    voltages, rates = np.vstack([history[ticks % len(history)], now]).T
    spline = CubicHermiteSpline(np.append(ticks * step - outcome.duration_ms, 0), voltages, rates / 1e3)
    return spline(np.arange(-count, 1) * _SPACING)
