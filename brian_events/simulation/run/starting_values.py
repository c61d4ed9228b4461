"""The numbers with which a cohort's trials start: their records, and the tables that they read."""

import numpy as np

from ...base.units import Floats
from ...models.drives import Waveform
from ...models.equations import TIME
from ...models.neuron import form_of
from ...models.stimuli import Stimulus
from ...models.value import kept_with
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


def _shape_table(waveform: Waveform) -> Floats:
    """Pairs of the voltage and its rate. Each of Newton's steps plays the same waveform again."""
    kept = kept_with(waveform)
    if "table" not in kept:
        v = np.asarray(waveform.voltages)
        kept["table"] = np.column_stack([v, rises_of(v) / float(waveform.dt)]).ravel()
    return kept["table"]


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


def _put_stimulus(cohort: Cohort, index: int, records: Floats, tables: list[Floats]) -> None:
    """Into the columns of the input with this index. Its tables are added to the others."""
    x = cohort.structure.inputs[index]
    assert x.stimulus is not None
    stimulus = cohort.stimuli[x.stimulus]
    assert isinstance(stimulus, Stimulus)
    form = cohort.places.form
    group, member = cohort.layout.places[False, index]

    def column(name: str, suffix: str = "") -> Floats:
        """A view of a pathway's own variable, or else of the one that all pathways share."""
        own_name = name + suffix if form.has(group, name + suffix) else name
        return records[:, form.column(group, own_name, member)]

    # A waveform is read between events too, and so even by a stimulus that has none.
    if x.shaped and isinstance(shape := stimulus.pulse, Waveform):
        column("ev_shape")[:] = sum(map(len, tables))
        column("ev_spacing")[:] = float(shape.dt)
        column("ev_width")[:] = float(shape.dt) * (len(shape.voltages) - 1)
        tables.append(_shape_table(shape))
    if not len(stimulus.times):
        return

    delays = [x.delay] if x.form.is_graded else [delay for _, delay in x.arrivals]
    for suffix, delay in zip(driven_suffixes(x.form), delays, strict=False):
        for name, value in _timing(cohort, x, stimulus, delay, sum(map(len, tables))).items():
            column(name, suffix)[:] = value
        onsets = column("ev_onset", suffix)
        if jitter := float(x.pulse.jitter):
            onsets += jitter * normal(column("ev_stream"), 0)
        column("ev_due")[:] = np.minimum(column("ev_due"), onsets)
    tables.append(np.asarray(stimulus.times))


def _put_signals(cohort: Cohort, records: Floats, tables: list[Floats]) -> None:
    """Their tables are added to the others."""
    groups = cohort.layout.program.groups
    for k, signal in enumerate(cohort.signals):
        in_neuron, index, parameter = signal.place
        values: _Rows = {"ev_table": sum(map(len, tables)), "ev_length": len(signal.times)}
        values |= {"ev_due": signal.times[0], "ev_level": signal.before}
        if parameter:
            group, member = cohort.layout.places[in_neuron, index]
            values |= {"ev_group": group, "ev_row": groups[group].rows[own(parameter)], "ev_member": member}
        else:
            values["ev_onto"] = index
        if parameter == TIME and cohort.structure.is_periodic_in_time and cohort.clocks is not None:
            values |= {"ev_due": NEVER, "ev_level": cohort.clocks / 1e3, "ev_ramp": 1}
        for name, value in values.items():
            records[:, cohort.places.form.column(len(groups) - 1, name, k)] = value
        tables += [signal.times, signal.levels, signal.slopes]


def _put_tables(cohort: Cohort, records: Floats, tables: list[Floats]) -> None:
    """Of the TimedArrays that are looked up. Their parameters get their addresses."""
    addresses: dict[float, int] = {}
    for (in_neuron, index), name, samples in cohort.structure.tables:
        if samples.handle not in addresses:
            addresses[samples.handle] = sum(map(len, tables))
            tables.append(np.asarray(samples.values).ravel())
        records[:, cohort.places.of(in_neuron, index, name)] = addresses[samples.handle]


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


def _put_seeds(cohort: Cohort, records: Floats) -> None:
    streams = cohort.places.form.beginning_with("ev_stream")
    records[:, streams] = stream_of(cohort.each(lambda job: job.seeds)[:, None], records[:, streams])


def _put_histories(cohort: Cohort, records: Floats) -> None:
    """Before the start, each remembered voltage has stood still."""
    ranks = cohort.places.form.beginning_with("ev_history", first_group=1)
    memory = cohort.memory_in(records)
    first = memory.shape[1] - cohort.room_of_histories
    records[:, ranks] = first + 2 * cohort.history_length * records[:, ranks]
    histories = histories_in(cohort, memory)
    for rank, cell in enumerate(cohort.layout.remembered):
        voltage = START + own(form_of(cohort.structure.cells[cell].neuron).voltage)
        histories[:, rank, :, 0] = records[:, cohort.places.of(True, cell, voltage), None]


def put_starting_values(cohort: Cohort, records: Floats) -> Floats:
    """Fill its trials' records. Returns the tables, which are only read, so that all trials share them."""
    structure = cohort.structure
    form = cohort.places.form
    room = records.shape[1] - form.first_memory
    by_job = cohort.places.records_for([job.plan.wiring for job in cohort.jobs], room)
    by_job.take(cohort.job_of, axis=0, out=records, mode="clip")  # Without a mode, it would copy them twice.
    for name, value in _trial_rows(cohort).items():
        records[:, form.column(0, name)] = value

    tables = [np.zeros(1)]  # An input without a table reads this.
    _put_signals(cohort, records, tables)
    _put_tables(cohort, records, tables)
    if structure.is_random:
        _put_seeds(cohort, records)
    for index, x in enumerate(structure.inputs):
        if x.stimulus is not None:
            _put_stimulus(cohort, index, records, tables)
    if cohort.layout.remembered:
        _put_histories(cohort, records)
    if cohort.states:
        put_states(cohort, cohort.states, records)
    return np.concatenate(tables)
