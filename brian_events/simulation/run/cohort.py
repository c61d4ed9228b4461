"""Jobs that differ only in their numbers, timing and states, as arrays with a value for each trial."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...base.memory import by_kind
from ...base.units import Floats
from ...models.stimuli import Stimulus, without_timing
from ..state_tables import States
from ..trials import one_like_all
from .job import Indices, Job
from .places import places_for

_SPACING = 0.0125  # ms between a state's past voltages; a spline through them is right to about 0.001 mV
_SAMPLES_PER_TIME_CONSTANT = 8  # at the least, for a faster model
_FINEST_SPACING = _SPACING / 32  # enough for a period of 1 ms
SPARE_SAMPLES = 4  # beyond the longest delay, since a cubic needs points on either side


def _spacing(job: Job) -> float:
    """Trials that go on from a state keep its spacing, so that they can be compared with it."""
    if not job.layout.remembered:
        return _SPACING
    if job.plan.states and (first := job.plan.states[0]).past.size:
        return first.spacing_ms
    return float(np.clip(job.plan.wiring.fastest_ms / _SAMPLES_PER_TIME_CONSTANT, _FINEST_SPACING, _SPACING))


def _history_length(job: Job) -> int:
    """How many points of its grid each neuron remembers. It must not depend on the other trials."""
    if not job.layout.remembered:
        return 1
    reach = job.layout.delays[1] + (SPARE_SAMPLES + 1) * _spacing(job)
    return int(np.ceil(reach * job.cuts / job.interval.min())) + SPARE_SAMPLES


def _kind_of_start(job: Job) -> Hashable:
    states = job.plan.states
    if not states:
        return None
    like = one_like_all(states)
    return like is states, like.names, like.past.shape[-2:], like.spacing_ms, job.plan.clocks is None


def _kind(job: Job) -> Hashable:
    plan = job.plan
    stimuli = [without_timing(x) for x in plan.stimuli if isinstance(x, Stimulus)]
    signals = [
        (x.place, x.before, x.times.tobytes(), x.levels.tobytes(), x.slopes.tobytes()) for x in plan.signals
    ]
    grid = (job.cuts, _spacing(job), _history_length(job))
    wishes = (job.traced, plan.traced_from, plan.is_bundle, plan.keeps_state and not job.is_twin)
    return job.layout, job.precision, wishes, grid, _kind_of_start(job), *stimuli, *signals


def _chosen(states: States, indices: Indices) -> States:
    return states if len(indices) == len(states) else states.take(indices)


class Cohort:
    """All that its jobs share is that of the first."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        first = jobs[0]
        self.jobs = jobs
        self.lengths = [len(job.indices) for job in jobs]
        self.size = sum(self.lengths)
        self.layout = first.layout
        self.structure = first.plan.wiring.structure
        self.precision = first.precision
        self.traced = first.traced
        self.traced_from = first.plan.traced_from
        self.is_bundle = first.plan.is_bundle
        self.keeps_states = first.plan.keeps_state and not first.is_twin
        self.stimuli = first.plan.stimuli
        self.signals = first.plan.signals
        self.cuts = first.cuts
        self.spacing = _spacing(first)
        self.history_length = _history_length(first)
        self.places = places_for(self.structure, self.layout, len(self.signals))
        queue_length = self.layout.queue_length
        room_of_queues = len(self.structure.cells) * (queue_length + 1) if queue_length else 1
        self.room_of_histories = 2 * self.history_length * len(self.layout.remembered)
        self.room = room_of_queues + self.room_of_histories

    def memory_in(self, records: Floats) -> Floats:
        """A view. It begins with the spikes in flight, and ends with the past voltages."""
        return records[:, self.places.form.first_memory :]

    def each(self, of_a_job: Callable[[Job], Any]) -> Floats:
        """Given an array with a value for each trial of a job's plan, or with one for all."""
        arrays = [np.asarray(of_a_job(job)).take(job.indices, mode="clip") for job in self.jobs]
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

    @cached_property
    def interval(self) -> Floats:
        return self.each(lambda job: job.interval)

    @cached_property
    def first(self) -> Floats:
        return self.each(lambda job: job.plan.first)

    @cached_property
    def clocks(self) -> Floats | None:
        return None if self.jobs[0].plan.clocks is None else self.each(lambda job: job.plan.clocks)

    @cached_property
    def states(self) -> States | None:
        """None if they start at rest."""
        if tables := [
            _chosen(x.plan.states, x.indices) for x in self.jobs if isinstance(x.plan.states, States)
        ]:
            return States.joined(tables)
        states = [job.plan.states[k] for job in self.jobs if job.plan.states for k in job.indices.tolist()]
        return States.of(states) if states else None

    @cached_property
    def job_of(self) -> Indices:
        return np.arange(len(self.jobs)).repeat(self.lengths)

    @cached_property
    def indices(self) -> Indices:
        """Of each trial within its job."""
        return np.concatenate([job.indices for job in self.jobs])

    def timing_of(self, stimulus: int, name: str) -> Floats:
        """Its "start" or its "period", in seconds."""
        return self.each(lambda job: getattr(job.plan.stimuli[stimulus], name))


def cohorts_of(jobs: Iterable[Job]) -> list[Cohort]:
    listed = [job for job in jobs if len(job.indices)]
    return [Cohort([listed[k] for k in members]) for members in by_kind(map(_kind, listed)).values()]
