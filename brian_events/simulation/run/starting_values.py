"""The numbers with which a cohort's trials start: their groups' rows, their memory, and their tables."""

from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ...models.drives import Waveform
from ...models.equations import TIME
from ...models.neuron import form_of
from ...models.stimuli import Stimulus
from ..code.input_code import driven_suffixes
from ..code.program import NEVER
from ..code.random_numbers import normal, stream_of
from ..code.stepping import START
from ..code.writer import own
from ..members import Input
from .cohort import Cohort
from .pasts import histories_in, rises_of
from .whole_state import put_states

_ENDLESS = 1e15
_SHORTEST_STEP = 1e-18  # seconds, to which a fixed step may be cut to land on a threshold
_Rows = dict[str, Floats | float]  # by name, one value for all trials or one for each


class StartingValues(NamedTuple):
    rows: list[Floats]  # for each group, as (row, trial, member)
    memory: Floats  # (trial, place): the spikes in flight, and then the past voltages
    tables: Floats  # They are only read, so all trials share them.


def _shape_table(waveform: Waveform) -> Floats:
    """Pairs of the voltage and its rate."""
    v = np.asarray(waveform.voltages)
    return np.column_stack([v, rises_of(v) / float(waveform.dt)]).ravel()


def _going_on(times: Floats, start: Floats, period: Floats, clocks: Floats, is_graded: bool) -> _Rows:
    """For an endless stimulus that stands at these clocks. It is taken to have begun two periods ago."""
    start = (start + times[0] - clocks / 1e3) % period - times[0] - 2 * period
    onsets = np.hstack([(start + turn * period)[:, None] + times for turn in range(4)])
    count = (onsets <= 0).sum(axis=1)
    if is_graded:  # It begins with the last event that came, since that may not be over.
        count -= 1
    return {"ev_start": start, "ev_count": count, "ev_onset": onsets[np.arange(len(onsets)), count]}


def _timing(cohort: Cohort, x: Input, stimulus: Stimulus, delay: float, address: int) -> _Rows:
    """The input's own values, given where the stimulus's times stand among the tables."""
    assert x.stimulus is not None
    times = np.asarray(stimulus.times)
    start = cohort.timing_of(x.stimulus, "start") + delay
    period = np.zeros(1) if stimulus.period is None else cohort.timing_of(x.stimulus, "period")
    repeats = 1 if stimulus.period is None else stimulus.repeats or _ENDLESS
    rows: _Rows = {"ev_table": address, "ev_length": len(times), "ev_total": len(times) * repeats}
    if x.shaped and isinstance(stimulus.pulse, Waveform):
        start = start - float(stimulus.pulse.lead)
    if stimulus.instead and not x.form.is_graded:
        # It is deaf until halfway to the event that would come next.
        quiet = np.diff(times).max(initial=0) if stimulus.period is None else times[0] + period - times[-1]
        rows["ev_deaf"] = start + (repeats - 1) * period + times[-1] + quiet / 2
    rows |= {"ev_start": start, "ev_period": period, "ev_onset": start + times[0]}
    if x.endless and cohort.clocks is not None:
        rows |= _going_on(times, start, period, cohort.clocks, x.form.is_graded)
    return rows


def _put_stimulus(cohort: Cohort, index: int, values: list[Floats], tables: list[Floats]) -> None:
    """Into the rows of the input with this index. Its tables are added to the others."""
    x = cohort.structure.inputs[index]
    assert x.stimulus is not None
    stimulus = cohort.stimuli[x.stimulus]
    assert isinstance(stimulus, Stimulus)
    group, member = cohort.layout.places[False, index]
    rows = cohort.layout.program.groups[group].rows
    own_values = values[group][:, :, member]

    # A waveform is read between events too, and so even by a stimulus that has none.
    if x.shaped and isinstance(shape := stimulus.pulse, Waveform):
        own_values[rows["ev_shape"]] = sum(map(len, tables))
        own_values[rows["ev_spacing"]] = float(shape.dt)
        own_values[rows["ev_width"]] = float(shape.dt) * (len(shape.voltages) - 1)
        tables.append(_shape_table(shape))
    if not len(stimulus.times):
        return

    delays = [x.delay] if x.form.is_graded else [delay for _, delay in x.arrivals]
    for suffix, delay in zip(driven_suffixes(x.form), delays, strict=False):
        for name, value in _timing(cohort, x, stimulus, delay, sum(map(len, tables))).items():
            own_values[rows.get(name + suffix) or rows[name]] = value
        onsets = own_values[rows[f"ev_onset{suffix}"]]
        if jitter := float(x.pulse.jitter):
            onsets += jitter * normal(own_values[rows["ev_stream"]], 0)
        own_values[rows["ev_due"]] = np.minimum(own_values[rows["ev_due"]], onsets)
    tables.append(np.asarray(stimulus.times))


def _signal_rows(cohort: Cohort, tables: list[Floats]) -> Floats:
    """(row, trial, signal). Their tables are added to the others."""
    groups = cohort.layout.program.groups
    matrix = np.zeros((len(groups[-1].rows), cohort.size, len(cohort.signals)))
    for k, signal in enumerate(cohort.signals):
        in_neuron, index, parameter = signal.place
        values = {"ev_table": sum(map(len, tables)), "ev_length": len(signal.times)}
        values |= {"ev_due": signal.times[0], "ev_level": signal.before}  # type: ignore[dict-item]
        if parameter:
            group, member = cohort.layout.places[in_neuron, index]
            values |= {"ev_group": group, "ev_row": groups[group].rows[own(parameter)], "ev_member": member}
        else:
            values["ev_onto"] = index
        for name, value in values.items():
            matrix[groups[-1].rows[name], :, k] = value
        if parameter == TIME and cohort.structure.is_periodic_in_time and cohort.clocks is not None:
            matrix[groups[-1].rows["ev_due"], :, k] = NEVER
            matrix[groups[-1].rows["ev_level"], :, k] = cohort.clocks / 1e3
            matrix[groups[-1].rows["ev_ramp"], :, k] = 1
        tables += [signal.times, signal.levels, signal.slopes]
    return matrix


def _put_tables(cohort: Cohort, values: list[Floats], tables: list[Floats]) -> None:
    """Of the TimedArrays that are looked up. Their parameters get their addresses."""
    addresses: dict[float, int] = {}
    for (in_neuron, index), name, samples in cohort.structure.tables:
        if samples.handle not in addresses:
            addresses[samples.handle] = sum(map(len, tables))
            tables.append(np.asarray(samples.values).ravel())
        group, member = cohort.layout.places[in_neuron, index]
        values[group][cohort.layout.program.groups[group].rows[name], :, member] = addresses[samples.handle]


def _first_tick(cohort: Cohort, first_sample: Floats | float) -> Floats | float:
    """The point of the grid at which steps begin to land on it. Before that they are free."""
    structure = cohort.structure
    if cohort.precision.dt is not None or structure.is_noisy or structure.uses_time:
        return 0.0
    if not cohort.layout.remembered:
        return first_sample if cohort.traced else 0.0
    is_read = any(x.source is not None and x.delay and x.form.is_graded for x in structure.inputs)
    if is_read or cohort.traced:
        return 0.0
    # Only the state at the end needs the past.
    return np.maximum(np.floor(cohort.first * cohort.cuts / cohort.interval) - cohort.history_length, 0)


def _trial_rows(cohort: Cohort) -> _Rows:
    rows: _Rows = {**cohort.precision.values(), "ev_fresh": 1, "ev_retry": NEVER}
    if cohort.precision.dt is not None and any(form_of(cell.neuron).reset for cell in cohort.structure.cells):
        rows["ev_shortest"] = _SHORTEST_STEP
    rows["ev_grid"] = cohort.interval / cohort.cuts * 1e-3
    rows["ev_noisy"] = cohort.structure.is_noisy
    rows["ev_first_sample"] = _ENDLESS
    if cohort.traced:
        rows["ev_every"] = cohort.cuts
        rows["ev_first_sample"] = cohort.cuts * np.ceil(cohort.traced_from / cohort.interval)
    rows["ev_ticks"] = _first_tick(cohort, rows["ev_first_sample"])
    return rows | {"ev_history_length": cohort.history_length, "ev_queue_length": cohort.layout.queue_length}


def _put_seeds(cohort: Cohort, values: list[Floats]) -> None:
    seeds = cohort.each(lambda job: job.seeds)
    for code, matrix in zip(cohort.layout.program.groups, values, strict=True):
        if (row := code.rows.get("ev_stream")) is not None:
            matrix[row] = stream_of(seeds[:, None], matrix[row])


def _memory(cohort: Cohort, values: list[Floats]) -> Floats:
    """Before the start, no spike is in flight and each remembered voltage has stood still."""
    layout = cohort.layout
    queues = len(cohort.structure.cells) * (layout.queue_length + 1) if layout.queue_length else 1
    room = 2 * cohort.history_length
    for code, matrix in zip(layout.program.groups, values, strict=True):
        if (row := code.rows.get("ev_history")) is not None:
            matrix[row] = queues + room * matrix[row]
    memory = np.zeros((cohort.size, queues + room * len(layout.remembered)))
    for rank, cell in enumerate(layout.remembered):
        group, member = layout.places[True, cell]
        row = layout.program.groups[group].rows[
            START + own(form_of(cohort.structure.cells[cell].neuron).voltage)
        ]
        histories_in(cohort, memory)[:, rank, :, 0] = values[group][row, :, member, None]
    return memory


def starting_values(cohort: Cohort) -> StartingValues:
    layout = cohort.layout
    structure = cohort.structure
    tables = [np.zeros(1)]  # An input without a table reads this.
    by_job = layout.values([job.plan.wiring for job in cohort.jobs])
    values = [np.repeat(matrix, cohort.lengths, axis=1) for matrix in by_job]
    values.append(_signal_rows(cohort, tables))
    _put_tables(cohort, values, tables)
    if structure.is_random:
        _put_seeds(cohort, values)
    for index, x in enumerate(structure.inputs):
        if x.stimulus is not None:
            _put_stimulus(cohort, index, values, tables)
    for name, value in _trial_rows(cohort).items():
        values[0][layout.program.groups[0].rows[name], :, 0] = value
    memory = _memory(cohort, values)
    if cohort.states:
        put_states(cohort, cohort.states, values, memory)
    return StartingValues(values, memory, np.concatenate(tables))
