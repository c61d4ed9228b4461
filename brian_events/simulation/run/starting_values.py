"""The numbers with which a job's trials start: their groups' rows, and the tables in their memory."""

import numpy as np

from ...base.units import Floats
from ...models.drives import Waveform
from ...models.neuron import form_of
from ...models.stimuli import Stimulus
from ..code.input_code import driven_suffixes
from ..code.program import NEVER
from ..code.random_numbers import normal, stream_of
from ..code.writer import own
from ..members import Input
from .job import Job
from .whole_state import history_length, put_states, rises_of

_ENDLESS = 1e15


def _shape_table(waveform: Waveform) -> Floats:
    """Pairs of the voltage and its rate."""
    v = np.asarray(waveform.voltages)
    return np.column_stack([v, rises_of(v) / float(waveform.dt)]).ravel()


def _timing(
    x: Input, delay: float, stimulus: Stimulus, address: int, clocks: Floats | None
) -> tuple[list[Floats], dict[str, Floats | float]]:
    """The tables for the memory at `address`, and the input's own values."""
    times, start = np.asarray(stimulus.times), np.asarray(stimulus.start) + delay
    period = 0.0 if stimulus.period is None else np.asarray(stimulus.period)
    repeats = 1 if stimulus.period is None else stimulus.repeats or _ENDLESS
    tables = [times]
    values: dict[str, Floats | float] = {
        "ev_table": address,
        "ev_length": len(times),
        "ev_total": len(times) * repeats,
    }
    if x.shaped and isinstance(shape := stimulus.pulse, Waveform):
        tables.append(_shape_table(shape))
        start = start - float(shape.lead)
        values |= {"ev_shape": address + len(times), "ev_spacing": float(shape.dt)}
        values["ev_width"] = float(shape.dt) * (len(shape.voltages) - 1)
    if stimulus.instead and not x.form.is_graded:  # until halfway to the event that would come next
        quiet = np.diff(times).max(initial=0) if stimulus.period is None else times[0] + period - times[-1]
        values["ev_deaf"] = start + (repeats - 1) * period + times[-1] + quiet / 2
    first = start + times[0]
    if x.endless and clocks is not None:
        start = (start + times[0] - clocks / 1e3) % period - times[0] - 2 * period
        onsets = np.hstack([(start + turn * period)[:, None] + times for turn in range(3)])
        # A graded synapse begins with the last event that came, since that may not be over.
        count = (onsets <= 0).sum(axis=1) - (x.form.is_graded)
        values["ev_count"], first = count, onsets[np.arange(len(onsets)), count]
    return tables, values | {"ev_start": start, "ev_period": period, "ev_onset": first}


def _signal_rows(job: Job, memory: list[Floats]) -> Floats:
    groups, rows, address = job.layout.program.groups, [], sum(map(len, memory))
    for signal in job.plan.signals:
        in_neuron, index, parameter = signal.place
        group, member = job.layout.places[in_neuron, index] if parameter else (0, 0)
        row = groups[group].rows[own(parameter)] if parameter else 0
        values = {"ev_onto": 0 if parameter else index, "ev_group": group, "ev_row": row, "ev_member": member}
        timing = {
            "ev_table": address,
            "ev_length": len(signal.times),
            "ev_due": signal.times[0],
            "ev_level": signal.before,
        }
        rows.append([(values | timing).get(name, 0.0) for name in groups[-1].rows])
        memory += [signal.times, signal.levels, signal.slopes]
        address += 3 * len(signal.times)
    return np.array(rows, dtype=float).reshape(-1, len(groups[-1].rows)).T


def _first_tick(job: Job, first_sample: Floats | float, remembered: int) -> Floats | float:
    """The point of the grid at which steps begin to land on it. Before that they are free."""
    (interval, cuts), wiring = job.grid, job.plan.wiring
    if job.precision.dt is not None or wiring.is_noisy or wiring.uses_time:
        return 0.0
    if not job.layout.remembered:
        return first_sample if job.traced else 0.0
    is_read = any(x.source is not None and x.delay and x.form.is_graded for x in wiring.inputs)
    if is_read or job.traced:
        return 0.0
    # Only the state at the end needs the past.
    return np.maximum(np.floor(job.plan.first[job.indices] * cuts / interval[job.indices]) - remembered, 0)


def _trial_values(job: Job, remembered: int) -> dict[str, Floats | float]:
    (interval, cuts), wiring = job.grid, job.plan.wiring
    values: dict[str, Floats | float] = {**job.precision.values(), "ev_fresh": 1, "ev_retry": NEVER}
    if job.precision.dt is not None and any(form_of(cell.neuron).reset for cell in wiring.cells):
        values["ev_shortest"] = 1e-18
    values |= {
        "ev_grid": interval[job.indices] / cuts * 1e-3,
        "ev_every": cuts * job.traced,
        "ev_noisy": wiring.is_noisy,
    }
    values["ev_first_sample"] = (
        cuts * np.ceil(job.plan.traced_from / interval[job.indices]) if job.traced else _ENDLESS
    )
    values["ev_ticks"] = _first_tick(job, values["ev_first_sample"], remembered)
    return values | {"ev_history_length": remembered, "ev_queue_length": job.layout.queue_length}


def _put_stimulus(
    job: Job, index: int, stimulus: Stimulus, values: list[Floats], address: int
) -> list[Floats]:
    """Into the rows of the input with this index. Returns the tables that belong at `address`."""
    x, (group, member) = job.plan.wiring.inputs[index], job.layout.places[False, index]
    rows, own_values = job.layout.program.groups[group].rows, values[group][:, :, member]
    delays = [x.delay] if x.form.is_graded else [delay for _, delay in x.arrivals]
    for suffix, delay in zip(driven_suffixes(x.form), delays, strict=False):
        tables, timing = _timing(x, delay, stimulus, address, job.plan.clocks)
        for name, value in timing.items():
            is_by_trial = isinstance(value, np.ndarray) and len(value) > 1
            row = rows.get(name + suffix) or rows[name]
            own_values[row] = np.take(value, job.indices) if is_by_trial else value
        onsets = own_values[rows[f"ev_onset{suffix}"]]
        if jitter := float(x.pulse.jitter):
            onsets += jitter * normal(own_values[rows["ev_stream"]], 0)
        own_values[rows["ev_due"]] = np.minimum(own_values[rows["ev_due"]], onsets)
    return tables


def _put_seeds(job: Job, values: list[Floats]) -> None:
    for code, matrix in zip(job.layout.program.groups, values, strict=True):
        if (row := code.rows.get("ev_stream")) is not None:
            matrix[row] = stream_of(job.seeds[job.indices, None], matrix[row])


def starting_values(job: Job) -> tuple[list[Floats], Floats]:
    """For each group (row, trial, member), and the memory as (trial, place)."""
    layout, groups, wiring = job.layout, job.layout.program.groups, job.plan.wiring
    memory = [np.zeros(len(wiring.cells) * (layout.queue_length + 1) if layout.queue_length else 1)]
    values = [
        np.repeat(x[:, None], len(job.indices), axis=1) for x in (*layout.values, _signal_rows(job, memory))
    ]
    if wiring.is_random:
        _put_seeds(job, values)
    for index, x in enumerate(wiring.inputs):
        stimulus = None if x.stimulus is None else job.plan.stimuli[x.stimulus]
        if isinstance(stimulus, Stimulus) and len(stimulus.times):
            memory += _put_stimulus(job, index, stimulus, values, sum(map(len, memory)))

    length = history_length(job)
    for code, matrix in zip(groups, values, strict=True):
        if (row := code.rows.get("ev_history")) is not None:
            matrix[row] = sum(map(len, memory)) + 2 * length * matrix[row]
    memory += [np.tile([voltage, 0.0], length) for voltage in layout.remembered.values()]
    for name, value in _trial_values(job, length).items():
        values[0][groups[0].rows[name], :, 0] = value
    memories = np.tile(np.concatenate(memory), (len(job.indices), 1))
    if job.plan.states:
        put_states(job, values, memories)
    return values, memories
