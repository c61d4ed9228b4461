"""Put a `State` into a cohort's rows and memory, and take one out at a trial's end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from ...base.memory import by_kind
from ...base.units import Floats
from ...models.neuron import LAST_SPIKE, form_of
from ..code.block import Output
from ..code.input_code import by_suffix
from ..code.program import NEVER
from ..code.stepping import PEAK, RANGES, START
from ..code.writer import own
from ..outcome import Outcome
from ..state import State
from ..structure import Structure
from .cohort import SPARE_SAMPLES, Cohort
from .job import Indices, Job
from .layout import Layout
from .stiffness import stiffness_at


@lru_cache(maxsize=1024)
def _addresses(structure: Structure, layout: Layout) -> np.ndarray:
    """([group, member, row of the value, row of the peak, rows of the ranges], variable)."""
    found = []
    for in_neuron, index, name in structure.variables.values():
        group, member = layout.places[in_neuron, index]
        rows = layout.program.groups[group].rows
        found.append((group, member, *(rows[prefix + own(name)] for prefix in (START, PEAK, *RANGES))))
    return np.array(found).T


def _rows_of(
    cohort: Cohort, in_neuron: bool, index: int, values: list[Floats]
) -> tuple[dict[str, int], Floats]:
    """A member's rows by name, and a view of its values as (row, trial)."""
    group, member = cohort.layout.places[in_neuron, index]
    return cohort.layout.program.groups[group].rows, values[group][:, :, member]


def put_states(cohort: Cohort, values: list[Floats], memory: Floats) -> None:
    """`values` holds (row, trial, member) for each group, and `memory` is (trial, place)."""
    states = cohort.states
    _put_variables(cohort, values)
    places = {name: k for k, name in enumerate(states[0].neurons)}
    for cell, name in enumerate(cohort.structure.names):
        if name in places:
            spikes = [state.spikes_ms[places[name]] for state in states]
            refractory = [state.refractory[places[name]] for state in states]
            _put_refractoriness(cohort, cell, refractory, spikes, values)
            _put_spikes_in_flight(cohort, cell, spikes, values, memory)
    if cohort.layout.remembered:
        _put_past(cohort, memory)
    values[0][cohort.layout.program.groups[0].rows["ev_earliest"]] = -NEVER


def _put_variables(cohort: Cohort, values: list[Floats]) -> None:
    columns = {name: k for k, name in enumerate(cohort.states[0].names)}
    sources = np.array([columns.get(name, -1) for name in cohort.structure.variables])
    given = np.array([x.values for x in cohort.states]).T
    peaks = np.array([x.peaks for x in cohort.states]).T
    groups, members, rows, peak_rows, *_ = _addresses(cohort.structure, cohort.layout)
    for group in set(groups.tolist()):
        chosen = (groups == group) & (sources >= 0)
        values[group][rows[chosen], :, members[chosen]] = given[sources[chosen]]
        values[group][peak_rows[chosen], :, members[chosen]] = peaks[sources[chosen]]


def _put_refractoriness(
    cohort: Cohort, cell: int, refractory: list[bool], spikes: list[Floats], values: list[Floats]
) -> None:
    rows, own_values = _rows_of(cohort, True, cell, values)
    form = form_of(cohort.structure.cells[cell].neuron)
    own_values[rows["ev_free"]] = 1
    own_values[rows["ev_last"]] = [own[-1] / 1e3 if len(own) else -NEVER for own in spikes]
    if cohort.structure.cells[cell].trigger.refractory is None:
        if form.voltage not in dict(form.reset):  # It may be in the middle of a spike that has been counted.
            own_values[rows["ev_guard0"]] = 1
        return
    for trial in np.flatnonzero(refractory):
        own_values[rows["ev_free"], trial] = 0
        own_values[rows["ev_guard0"], trial] = -1


def _put_spikes_in_flight(
    cohort: Cohort, cell: int, spikes: list[Floats], values: list[Floats], memory: Floats
) -> None:
    length = cohort.layout.queue_length
    if not length or not any(map(len, spikes)):
        return
    counts = np.array(list(map(len, spikes)))
    queue = cell * (length + 1)
    trials, places = np.nonzero(np.arange(counts.max()) < counts[:, None])
    times = np.full((len(spikes), counts.max()), np.nan)  # NaN where a trial has fewer
    times[trials, places] = np.concatenate(spikes) / 1e3
    memory[:, queue] = counts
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


def histories_in(cohort: Cohort, memory: Floats) -> Floats:
    """A view of (..., remembered neuron, place on the grid, [voltage, rate]). They end the memory."""
    shape = len(cohort.layout.remembered), cohort.history_length, 2
    return memory[..., -shape[0] * shape[1] * 2 :].reshape(*memory.shape[:-1], *shape)


def _between(values: Floats, rises: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Hermite's cubic through evenly spaced samples along the last axis, and its rise from one to the next.

    SciPy's splines take ten times as long to set up, and this is needed for every trial.
    """
    before = places.astype(int).clip(0, values.shape[-1] - 2)
    x = places - before
    first = values[..., before]
    change = values[..., before + 1] - first
    first_rise = rises[..., before]
    last_rise = rises[..., before + 1]
    square = 3 * change - 2 * first_rise - last_rise
    cube = first_rise + last_rise - 2 * change
    return first + x * (first_rise + x * (square + x * cube)), first_rise + x * (2 * square + 3 * x * cube)


def rises_of(samples: Floats) -> Floats:
    """The derivative along the last axis, from one sample to the next; of fourth order away from the ends."""
    rises = np.gradient(samples, axis=-1, edge_order=2)
    rises[..., 2:-2] = (
        8 * (samples[..., 3:-1] - samples[..., 1:-3]) - samples[..., 4:] + samples[..., :-4]
    ) / 12
    return rises


def _put_past(cohort: Cohort, memory: Floats) -> None:
    """Before the state's first sample, or where it has none, the voltage is taken to have stood still."""
    histories = histories_in(cohort, memory)
    states = cohort.states
    first = states[0]
    steps = cohort.interval / cohort.cuts
    for rank, cell in enumerate(cohort.layout.remembered):
        if (name := cohort.structure.names[cell]) not in first.neurons:
            continue
        if not first.past.size:
            column = first.names.index(f"{name}.{form_of(cohort.structure.cells[cell].neuron).voltage}")
            histories[:, rank, :, 0] = [[x.values[column]] for x in states]
            continue
        for step in np.unique(steps):
            samples = np.array([x.past[first.neurons.index(name)] for x in compress(states, steps == step)])
            places = samples.shape[1] - 1 + np.arange(-histories.shape[2], 0) * step / first.spacing_ms
            voltages, rises = _between(samples, rises_of(samples), np.maximum(places, 0))
            histories[steps == step, rank, :, 0] = voltages
            histories[steps == step, rank, :, 1] = np.where(places >= 0, rises, 0) * (1e3 / first.spacing_ms)


@dataclass(frozen=True)
class _Ends:
    """Some trials of one cohort, as they stand in a block's output."""

    cohort: Cohort
    output: Output
    firsts: np.ndarray  # (group, trial): each trial's first member

    def read(self, group: int, rows: np.ndarray, members: np.ndarray) -> Floats:
        """(trial, row), where each row belongs to one of a trial's members."""
        constants = len(self.cohort.layout.program.groups[group].constants)
        return self.output.state[group][rows - constants, self.firsts[group, :, None] + members]

    def named(self, name: str, group: int, member: int) -> Floats:
        row = self.cohort.layout.program.groups[group].rows[name]
        return self.read(group, np.array([row]), np.array([member]))[:, 0]

    def _of_variables(self, kinds: slice) -> Floats:
        """(kind of row, trial, variable)."""
        groups, members, *rows = _addresses(self.cohort.structure, self.cohort.layout)
        found = np.empty((len(rows[kinds]), self.firsts.shape[1], len(groups)))
        for group in set(groups.tolist()):
            own = groups == group
            for values, kind in zip(found, rows[kinds], strict=True):
                values[:, own] = self.read(group, kind[own], members[own])
        return found

    def variables(self) -> Floats:
        """([value, peak], trial, variable)."""
        return self._of_variables(slice(2))

    def extremes(self) -> Floats:
        """(trial, [least, greatest], variable)."""
        low, high, later_low, later_high = self._of_variables(slice(2, None))
        return np.stack([np.minimum(low, later_low), np.maximum(high, later_high)], axis=1)

    def refractory(self) -> list[list[bool]]:
        """(trial, cell)."""
        cells = self.cohort.structure.cells
        held = np.zeros((self.firsts.shape[1], len(cells)), dtype=bool)
        for k, cell in enumerate(cells):
            if cell.trigger.refractory is not None:
                held[:, k] = self.named("ev_free", *self.cohort.layout.places[True, k]) == 0
        return held.tolist()


def hand_back(
    ended: Sequence[tuple[Cohort, Job, int] | None], output: Output, counts: Sequence[Indices], room: Indices
) -> None:
    """Set the state of each outcome that wants one.

    For each trial of the block, these give its cohort, job and index if it has ended, its members in each
    group, and the size of its memory.
    """
    wanted = []
    for place, (cohort, job, index) in ((k, x) for k, x in enumerate(ended) if x is not None):
        outcome = job.outcomes[index]
        if job.plan.keeps_state and not (outcome.diverged or job.is_twin):
            wanted.append((cohort, place, job, outcome))
    firsts = np.cumsum(counts, axis=1) - counts
    edges = [0, *room.cumsum().tolist()]
    for cohort, members in by_kind(x[0] for x in wanted).items():
        _, places, jobs, outcomes = zip(*(wanted[k] for k in members), strict=True)
        memories = [output.memory[edges[place] : edges[place + 1]] for place in places]
        _set_states(_Ends(cohort, output, firsts[:, list(places)]), jobs, outcomes, memories)


def explain_failures(
    ended: Sequence[tuple[Cohort, Job, int] | None], output: Output, counts: Sequence[Indices]
) -> None:
    """Mark those that diverged only because they are stiff. The arguments are as for `hand_back`."""
    firsts = np.cumsum(counts, axis=1) - counts
    for place, one in enumerate(ended):
        if one is not None and (outcome := one[1].outcomes[one[2]]).diverged and outcome.dt_ms is None:
            ends = _Ends(one[0], output, firsts[:, [place]])
            step = ends.named("ev_proposal", 0, 0).item()
            outcome._stiffness = stiffness_at(one[1].plan.wiring, ends.variables()[0][0], step)


def _set_states(
    ends: _Ends, jobs: Sequence[Job], outcomes: Sequence[Outcome], memories: list[Floats]
) -> None:
    cohort = ends.cohort
    structure = cohort.structure
    names = tuple(structure.variables)
    is_forced = any(x.endless for x in structure.driven) or structure.is_periodic_in_time
    has_flights = any(structure.flights) or any(structure.recalling)
    no_spikes = (np.empty(0),) * len(structure.cells)
    no_past = np.empty((len(structure.cells), 0))
    if any(job.plan.keeps_extremes for job in set(jobs)):
        for outcome, extremes in zip(outcomes, ends.extremes(), strict=True):
            outcome._extremes = extremes
    columns = (jobs, outcomes, *ends.variables(), ends.refractory(), memories, ends.named("ev_ticks", 0, 0))
    for job, outcome, values, peaks, refractory, memory, ticks in zip(*columns, strict=True):
        spikes = no_spikes
        if has_flights or any(refractory):
            spikes = tuple(_spikes_that_matter(job, outcome, k, held) for k, held in enumerate(refractory))
        past = no_past
        if cohort.layout.remembered:
            step = job.interval.item(outcome.index) / job.cuts
            past = _past_of(cohort, outcome.duration_ms, step, int(ticks), memory, values[structure.voltages])
        clock = None
        if is_forced:
            clock = outcome.duration_ms + (
                0.0 if job.plan.clocks is None else job.plan.clocks.item(outcome.index)
            )
        outcome.state = State(
            names, values, peaks, structure.names, tuple(refractory), spikes, past, cohort.spacing, clock
        )


def _spikes_that_matter(job: Job, outcome: Outcome, cell: int, refractory: bool) -> Floats:
    structure = job.plan.wiring.structure
    flight = 1e3 * structure.flights[cell]
    needs_the_last = refractory or structure.recalling[cell]
    if not (flight or needs_the_last):
        return np.empty(0)
    times = outcome.spikes_ms[cell].tolist()
    name = structure.names[cell]
    if job.plan.states and name in (start := job.plan.states[outcome.index]).neurons:
        times = start.spikes_ms[start.neurons.index(name)].tolist() + times
    elif needs_the_last and not times:
        given = structure.cells[cell].neuron.start.si.get(LAST_SPIKE)
        times = [1e3 * given] if given is not None else [0.0] if refractory else []
    end = outcome.duration_ms
    flying = [time - end for time in times if time - end > -flight]
    return np.array(flying or [time - end for time in times[-1:] if needs_the_last])


def _past_of(cohort: Cohort, end: float, step: float, written: int, memory: Floats, now: Floats) -> Floats:
    """Given the grid's step and its count of points so far, and each neuron's present voltage.

    That also fills the past of a neuron that no synapse reads.
    """
    count = int(np.ceil(cohort.layout.delays[1] / cohort.spacing)) + SPARE_SAMPLES
    past = np.repeat(now[:, None], count + 1, axis=1)
    histories = np.roll(histories_in(cohort, memory), -written, axis=1)  # the oldest first
    oldest = written - histories.shape[1]
    places = (end + np.arange(-count, 0) * cohort.spacing) / step - oldest
    voltages, _ = _between(histories[..., 0], histories[..., 1] * (step / 1e3), places)
    past[cohort.layout.remembered, :-1] = voltages
    return past
