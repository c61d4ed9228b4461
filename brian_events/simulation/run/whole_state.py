"""Put a `State` into a job's rows and memory, and take one out at a trial's end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from ...base.units import Floats
from ...models.neuron import form_of
from ..code.block import Output
from ..code.input_code import by_suffix
from ..code.program import NEVER
from ..code.stepping import PEAK, START
from ..code.writer import own
from ..outcome import Outcome
from ..state import State
from ..wiring import Wiring
from .job import Indices, Job
from .layout import Layout

_SPACING = 0.0125  # ms between a state's past voltages; a spline through them is right to about 0.001 mV
_SAMPLES_PER_TIME_CONSTANT = 8  # at the least, for a faster model
_FINEST_SPACING = _SPACING / 32  # enough for a period of 1 ms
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


def _spacing(job: Job) -> float:
    """Trials that go on from a state keep its spacing, so that they can be compared with it."""
    if not job.layout.remembered:
        return _SPACING
    if job.plan.states and job.plan.states[0].past.size:
        return job.plan.states[0].spacing_ms
    return float(np.clip(job.plan.wiring.fastest_ms / _SAMPLES_PER_TIME_CONSTANT, _FINEST_SPACING, _SPACING))


def history_length(job: Job) -> int:
    """How many points of its grid each neuron remembers. It must not depend on the other trials."""
    if not job.layout.remembered:
        return 1
    interval, cuts = job.grid
    return (
        int(np.ceil((job.layout.delays[1] + (_SPARE_SAMPLES + 1) * _spacing(job)) * cuts / interval.min()))
        + 4
    )


def put_states(job: Job, values: list[Floats], memory: Floats) -> None:
    """`values` holds (row, trial, member) for each group, and `memory` is (trial, place)."""
    states = [job.plan.states[index] for index in job.indices.tolist()]
    _put_variables(job, states, values)
    for cell, name in enumerate(job.plan.circuit.neurons):
        if name in states[0].neurons:
            own_index = states[0].neurons.index(name)
            spikes = [state.spikes_ms[own_index] for state in states]
            _put_refractoriness(job, cell, [state.refractory[own_index] for state in states], spikes, values)
            _put_spikes_in_flight(job, cell, spikes, values, memory)
    if job.layout.remembered:
        _put_past(job, states, memory)
    values[0][job.layout.program.groups[0].rows["ev_earliest"]] = -NEVER


def _put_variables(job: Job, states: list[State], values: list[Floats]) -> None:
    columns = {name: k for k, name in enumerate(states[0].names)}
    sources = np.array([columns.get(name, -1) for name in job.plan.wiring.variables])
    given, peaks = np.array([x.values for x in states]).T, np.array([x.peaks for x in states]).T
    groups, members, rows, peak_rows = _addresses(job.plan.wiring, job.layout)
    for group in set(groups.tolist()):
        own = (groups == group) & (sources >= 0)
        values[group][rows[own], :, members[own]] = given[sources[own]]
        values[group][peak_rows[own], :, members[own]] = peaks[sources[own]]


def _put_refractoriness(
    job: Job, cell: int, refractory: list[bool], spikes: list[Floats], values: list[Floats]
) -> None:
    own_cell, (group, member) = job.plan.wiring.cells[cell], job.layout.places[True, cell]
    rows, form = job.layout.program.groups[group].rows, form_of(own_cell.neuron)
    if own_cell.trigger.refractory is None:
        if form.voltage not in dict(form.reset):  # it may be in the middle of a spike, which has been counted
            values[group][rows["ev_guard0"], :, member] = 1
        return
    for trial in np.flatnonzero(refractory):
        own_values = values[group][:, trial, member]
        own_values[[rows["ev_free"], rows["ev_guard0"], rows["ev_last"]]] = 0, -1, spikes[trial][-1] / 1e3


def _put_spikes_in_flight(
    job: Job, cell: int, spikes: list[Floats], values: list[Floats], memory: Floats
) -> None:
    length = job.layout.queue_length
    if not length or not any(map(len, spikes)):
        return
    counts, queue = np.array(list(map(len, spikes))), cell * (length + 1)
    trials, places = np.nonzero(np.arange(counts.max()) < counts[:, None])
    times = np.full((len(spikes), counts.max()), np.nan)  # NaN where a trial has fewer
    times[trials, places] = np.concatenate(spikes) / 1e3
    memory[:, queue] = counts
    memory[trials, queue + 1 + places % length] = times[trials, places]
    for index, x in enumerate(job.plan.wiring.inputs):
        for suffix, (heard, delay) in zip(by_suffix(x.form), x.arrivals, strict=True):
            if heard != cell:
                continue
            group, member = job.layout.places[False, index]
            rows, own_values = job.layout.program.groups[group].rows, values[group][:, :, member]
            arrivals = times + delay
            own_values[rows[f"ev_heard{suffix}"]] = (arrivals <= 0).sum(axis=1)
            following = np.where(arrivals > 0, arrivals, np.inf).min(axis=1)
            own_values[rows["ev_due"]] = np.minimum(own_values[rows["ev_due"]], following)


def _histories(job: Job, memory: Floats) -> Floats:
    """A view of (..., remembered neuron, place on the grid, [voltage, rate]). They end the memory."""
    shape = len(job.layout.remembered), history_length(job), 2
    return memory[..., -shape[0] * shape[1] * 2 :].reshape(*memory.shape[:-1], *shape)


def _between(values: Floats, rises: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Hermite's cubic through evenly spaced samples along the last axis, and its rise from one to the next.

    SciPy's splines take ten times as long to set up, and this is needed for every trial.
    """
    before = places.astype(int).clip(0, values.shape[-1] - 2)
    x, first, first_rise = places - before, values[..., before], rises[..., before]
    change, last_rise = values[..., before + 1] - first, rises[..., before + 1]
    square, cube = 3 * change - 2 * first_rise - last_rise, first_rise + last_rise - 2 * change
    return first + x * (first_rise + x * (square + x * cube)), first_rise + x * (2 * square + 3 * x * cube)


def rises_of(samples: Floats) -> Floats:
    """The derivative along the last axis, from one sample to the next; of fourth order away from the ends."""
    rises = np.gradient(samples, axis=-1, edge_order=2)
    rises[..., 2:-2] = (
        8 * (samples[..., 3:-1] - samples[..., 1:-3]) - samples[..., 4:] + samples[..., :-4]
    ) / 12
    return rises


def _put_past(job: Job, states: list[State], memory: Floats) -> None:
    """Before the state's first sample, or where it has none, the voltage is taken to have stood still."""
    histories, first, wiring = _histories(job, memory), states[0], job.plan.wiring
    steps = job.grid[0][job.indices] / job.grid[1]
    for rank, cell in enumerate(job.layout.remembered):
        if (name := wiring.names[cell]) not in first.neurons:
            continue
        if not first.past.size:
            column = first.names.index(f"{name}.{wiring.cells[cell].neuron.voltage}")
            histories[:, rank, :, 0] = [[x.values[column]] for x in states]
            continue
        for step in np.unique(steps):
            samples = np.array([x.past[first.neurons.index(name)] for x in compress(states, steps == step)])
            places = samples.shape[1] - 1 + np.arange(-histories.shape[2], 0) * step / first.spacing_ms
            voltages, rises = _between(samples, rises_of(samples), np.maximum(places, 0))
            histories[steps == step, rank, :, 0] = voltages
            histories[steps == step, rank, :, 1] = rises * (places >= 0) * (1e3 / first.spacing_ms)


@dataclass(frozen=True)
class _Ends:
    """Some trials of one job, as they stand in a block's output."""

    job: Job
    output: Output
    firsts: np.ndarray  # (group, trial): each trial's first member

    def read(self, group: int, rows: np.ndarray, members: np.ndarray) -> Floats:
        """(trial, row), where each row belongs to one of a trial's members."""
        constants = len(self.job.layout.program.groups[group].constants)
        return self.output.state[group][rows - constants, self.firsts[group, :, None] + members]

    def named(self, name: str, group: int, member: int) -> Floats:
        row = self.job.layout.program.groups[group].rows[name]
        return self.read(group, np.array([row]), np.array([member]))[:, 0]

    def variables(self) -> tuple[Floats, Floats]:
        """Their values and their peaks, as (trial, variable)."""
        groups, members, rows, peak_rows = _addresses(self.job.plan.wiring, self.job.layout)
        values, peaks = np.empty((2, self.firsts.shape[1], len(groups)))
        for group in set(groups.tolist()):
            own = groups == group
            values[:, own] = self.read(group, rows[own], members[own])
            peaks[:, own] = self.read(group, peak_rows[own], members[own])
        return values, peaks

    def refractory(self) -> list[list[bool]]:
        """(trial, cell)."""
        cells = self.job.plan.wiring.cells
        held = np.zeros((self.firsts.shape[1], len(cells)), dtype=bool)
        for k, cell in enumerate(cells):
            if cell.trigger.refractory is not None:
                held[:, k] = self.named("ev_free", *self.job.layout.places[True, k]) == 0
        return held.tolist()


def hand_back(
    ended: Sequence[tuple[Job, int] | None], output: Output, counts: Sequence[Indices], room: Indices
) -> None:
    """Set the state of each outcome that wants one.

    For each trial of the block, these give its job and index if it has ended, its members in each group, and
    the size of its memory.
    """
    wanted: dict[Job, dict[int, Outcome]] = {}  # by place in the block
    for place, (job, index) in ((k, x) for k, x in enumerate(ended) if x is not None):
        if job.plan.keeps_state and not job.outcomes[index].diverged:
            wanted.setdefault(job, {})[place] = job.outcomes[index]
    firsts, cuts = np.cumsum(counts, axis=1) - counts, [0, *room.cumsum().tolist()]
    for job, outcomes in wanted.items():
        memories = [output.memory[cuts[place] : cuts[place + 1]] for place in outcomes]
        _set_states(_Ends(job, output, firsts[:, list(outcomes)]), list(outcomes.values()), memories)


def _set_states(ends: _Ends, outcomes: list[Outcome], memories: list[Floats]) -> None:
    job, plan, wiring = ends.job, ends.job.plan, ends.job.plan.wiring
    names, spacing, is_forced = tuple(wiring.variables), _spacing(job), any(x.endless for x in wiring.inputs)
    no_spikes, no_past = (np.empty(0),) * len(wiring.cells), np.empty((len(wiring.cells), 0))
    columns = (outcomes, *ends.variables(), ends.refractory(), memories, ends.named("ev_ticks", 0, 0))
    for outcome, values, peaks, refractory, memory, ticks in zip(*columns, strict=True):
        spikes, past, clock = no_spikes, no_past, None
        if any(wiring.flights) or any(refractory):
            spikes = tuple(_spikes_that_matter(job, outcome, k, held) for k, held in enumerate(refractory))
        if job.layout.remembered:
            past = _past_of(job, outcome, int(ticks), memory, values[wiring.voltages])
        if is_forced:
            clock = outcome.duration_ms + (0.0 if plan.clocks is None else plan.clocks.item(outcome.index))
        outcome.state = State(
            names, values, peaks, wiring.names, tuple(refractory), spikes, past, spacing, clock
        )


def _spikes_that_matter(job: Job, outcome: Outcome, cell: int, refractory: bool) -> Floats:
    flight, name = 1e3 * job.plan.wiring.flights[cell], job.plan.wiring.names[cell]
    if not (flight or refractory):
        return np.empty(0)
    times, end = outcome.spikes_ms[cell].tolist(), outcome.duration_ms
    if job.plan.states and name in (start := job.plan.states[outcome.index]).neurons:
        times = start.spikes_ms[start.neurons.index(name)].tolist() + times
    flying = [time - end for time in times if time - end > -flight]
    return np.array(flying or [time - end for time in times[-1:] if refractory])


def _past_of(job: Job, outcome: Outcome, written: int, memory: Floats, now: Floats) -> Floats:
    """Given the count of grid points so far, and each neuron's present voltage.

    That also fills the past of a neuron that no synapse reads.
    """
    count = int(np.ceil(job.layout.delays[1] / _spacing(job))) + _SPARE_SAMPLES
    past, step = np.repeat(now[:, None], count + 1, axis=1), job.grid[0].item(outcome.index) / job.grid[1]
    histories = np.roll(_histories(job, memory), -written, axis=1)  # the oldest first
    places = (outcome.duration_ms + np.arange(-count, 0) * _spacing(job)) / step - (
        written - histories.shape[1]
    )
    past[list(job.layout.remembered), :-1] = _between(
        histories[..., 0], histories[..., 1] * (step / 1e3), places
    )[0]
    return past
