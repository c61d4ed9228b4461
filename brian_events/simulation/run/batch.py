"""The running state of trials whose records have one form."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import accumulate, compress, pairwise
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ...base.units import Floats
from ..code.block import VECTOR_WIDTH, Block, Output
from ..code.program import CELL_ROWS
from ..code.records import RecordForm
from .cohort import Cohort
from .end_states import Ended
from .job import Indices
from .looks import Looks
from .ranges import movement, open_window
from .starting_values import put_starting_values
from .trains import Trains, renumbered

_FREE_STEP = 0.15  # ms, that steps have on average where no grid holds them
_ALIKE_IN_COST = 3  # A block's trials differ by at most this factor, since its vectors wait for the slowest.
_MOST_IN_A_TABLE = 1024  # trials, since a table gives each as much room as the one with the most spikes needs
_NO_SPIKES = np.empty((2, 0))


def samples_by_cell(recorded: Floats, cells: int) -> list[Floats]:
    """For each, rows of [value, input, channel]. Channel zero is the voltage, and only that has an input."""
    cell, value, third = recorded
    is_named = cell < 0
    cell = np.where(is_named, -1 - cell, cell)
    order = np.argsort(cell, kind="stable")
    rows = np.array([value, np.where(is_named, 0, third), np.where(is_named, third, 0)])[:, order].T
    edges = np.searchsorted(cell[order], np.arange(cells + 1)).tolist()
    return [rows[a:b] for a, b in pairwise(edges)]


def _dealt_out(trials: Indices, most: int) -> Iterator[Indices]:
    """A vector to each block in turn, so that the blocks end together.

    That is for the segments of orbits. Their cost lies in their spikes, and so their lengths do not tell it.
    """
    count = ceil(len(trials) / most)
    owners = np.arange(len(trials)) // min(most, VECTOR_WIDTH) % count
    return (trials[owners == k] for k in range(count))


class _Addresses(NamedTuple):
    """The columns that count something within their trial, and must do so within a block."""

    of_trials: Indices  # They count trials, cells or memory,
    strides: Floats  # and so grow by this much from one trial to the next.
    of_tables: Indices


@lru_cache(maxsize=256)
def _addresses(form: RecordForm, cells: int, room: int) -> _Addresses:
    stride_by_name = {
        ("ev_trial",): 1,
        ("ev_cell", *CELL_ROWS): cells,
        ("ev_listed",): -cells,
        ("ev_queue", "ev_history"): room,
    }
    columns = [form.beginning_with(names, first_group=1) for names in stride_by_name]
    strides = np.repeat(list(stride_by_name.values()), list(map(len, columns))).astype(float)
    return _Addresses(np.concatenate(columns), strides, form.beginning_with(("ev_table", "ev_shape")))


class Batch:
    """Its trials are numbered through all cohorts, and so through all jobs."""

    def __init__(self, cohorts: list[Cohort]) -> None:
        def for_each_trial(of_a_cohort: Callable[[Cohort], Any]) -> Any:
            return np.array([of_a_cohort(x) for x in cohorts])[self.cohort_of]

        self.cohorts = cohorts
        self.program = cohorts[0].layout.program
        self.form = cohorts[0].places.form
        self.cells = len(cohorts[0].structure.cells)
        self.variables = len(cohorts[0].structure.variables)
        self.room = max(x.room for x in cohorts)
        self.weight = max(self.cells, sum(self.form.members[1:-1]) // 2)  # of a trial, in neurons

        self.jobs = [job for cohort in cohorts for job in cohort.jobs]
        self.spans = list(pairwise(accumulate((x.size for x in cohorts), initial=0)))
        self.cohort_of = np.arange(len(cohorts)).repeat([x.size for x in cohorts])
        self.job_of = np.arange(len(self.jobs)).repeat([len(job.indices) for job in self.jobs])
        self.index = np.concatenate([x.indices for x in cohorts])  # within its job
        self.is_bundled = for_each_trial(lambda x: x.is_bundle)
        self.is_judged = ~self.is_bundled | (self.index == 0)
        self.level = for_each_trial(lambda x: x.precision.level)
        self.traced = for_each_trial(lambda x: x.traced)
        self.interval = np.concatenate([x.interval for x in cohorts])
        self.looks = Looks(cohorts, self.is_bundled)

        self.records = np.empty((len(self.index), self.form.first_memory + self.room))
        self.tables = [
            put_starting_values(cohort, self.records[first:last])
            for cohort, (first, last) in zip(cohorts, self.spans, strict=True)
        ]
        self.now = np.zeros(len(self.index))
        self.open = np.ones(len(self.index), dtype=bool)
        self._spikes: list[Floats] = []  # as from `renumbered`, of the blocks that have come back
        self._earlier: Trains | None = None  # of the blocks before those
        self._samples: dict[int, list[list[Floats]]] = {}

    def remaining(self) -> Floats:
        """In ms, to each trial's horizon."""
        return (self.looks.horizon - self.now) * self.open

    def most_work_left(self, trials: Indices | slice = slice(None)) -> float:
        """In ms, summed over their neurons, if these all ran to their limits."""
        return self.cells * float((self.looks.limit[trials] - self.now[trials]) @ self.open[trials])

    def traced_time(self) -> float:
        """In ms, up to the horizons and summed over the traced neurons."""
        traced = [(x, span) for x, span in zip(self.cohorts, self.spans, strict=True) if x.traced]
        return self.cells * sum((self.looks.horizon[a:b] - x.traced_from).sum() for x, (a, b) in traced)

    def blocks(self, width: int, most_work: float, most_attempts: float) -> Iterator[tuple[Indices, Block]]:
        """All open trials, longest first, in blocks of about `width` neurons."""
        self._gather_spikes()
        waiting = self.open.nonzero()[0]
        costs = self.remaining()[waiting] * np.maximum(1, _FREE_STEP / self.interval[waiting])
        order = (-costs).argsort(kind="stable")
        most = max(width // self.weight, 1)
        if self.is_bundled.all():
            parts = _dealt_out(self._by_level(waiting[order]), most)
        else:
            parts = map(self._by_level, self._of_like_cost(waiting[order], costs[order], most))
        for trials in parts:
            attempts = min(most_work / (len(trials) * self.variables), most_attempts)
            yield trials, self._block(trials, ceil(attempts))

    def _by_level(self, trials: Indices) -> Indices:
        """Neighbours should end together."""
        return trials[self.level[trials].argsort(kind="stable")]

    def _of_like_cost(self, trials: Indices, costs: Floats, most: int) -> Iterator[Indices]:
        """Given falling costs."""
        rising = -costs  # A search needs them so.
        one_vector = ceil(VECTOR_WIDTH / self.weight)
        start = 0
        while start < len(trials):
            alike = rising.searchsorted(rising[start] / _ALIKE_IN_COST) - start
            count = min(max(alike, one_vector), most)
            yield trials[start : start + count]
            start += count

    def _block(self, trials: Indices, attempts: int) -> Block:
        records = self.records.take(trials, axis=0)
        self.looks.put_times(trials, self.form, records)
        addresses = _addresses(self.form, self.cells, self.room)
        positions = np.arange(len(trials))
        records[:, addresses.of_trials] += np.multiply.outer(positions, addresses.strides)
        if self.form.members[-1]:
            self._address_signals(records, positions)

        # The tables follow the memory of all trials, and those of one cohort stand there only once.
        cohorts = self.cohort_of[trials]
        present = np.bincount(cohorts).nonzero()[0]
        tables = [self.tables[number] for number in present.tolist()]
        firsts = np.array(list(accumulate(map(len, tables), initial=len(trials) * self.room)))
        records[:, addresses.of_tables] += firsts[present.searchsorted(cohorts), None]
        traced = bool(self.traced[trials].any())
        return Block(self.program, self.form, attempts, traced, np.concatenate(tables), records)

    def _address_signals(self, records: Floats, positions: Indices) -> None:
        """Each one names the member whose parameter it writes."""
        of_groups, of_members = self.form.columns(len(self.form.members) - 1, ("ev_group", "ev_member"))
        members = np.take(self.form.members, records[:, of_groups].astype(int))
        records[:, of_members] += positions[:, None] * members

    def absorb(self, trials: Indices, output: Output) -> None:
        """Take in a block's output, and judge the trials that have reached their horizon."""
        self.records[trials, self.form.first_state :] = output.state
        now, fresh, failed = (self._of_trials(output, name) for name in ("ev_now", "ev_fresh", "ev_failed"))
        self.now[trials] = now * 1e3
        has_failed = failed > 0
        has_arrived = (self.looks.are_reached(trials, now * 1e3) & (fresh == 0)) | has_failed

        spikes = output.spikes * [[1], [1e3]]
        if self._earlier is not None:
            spikes = np.concatenate([self._earlier.spikes_of(trials), spikes], axis=1)
        self._spikes.append(renumbered(spikes, trials, self.cells))
        self._put_samples_by(trials, output)

        self.open[trials[has_arrived]] = False
        judged = (has_arrived & self.is_judged[trials]).nonzero()[0]
        if len(judged):
            trains = Trains(spikes, len(trials), self.cells).of(judged)
            moved = self._movement(trials[judged], output.state[judged])
            self._judge(trials[judged], trains, moved, has_failed[judged])

    def _of_trials(self, output: Output, name: str) -> Floats:
        return output.state[:, self.form.column(0, name) - self.form.first_state]

    def _movement(self, trials: Indices, state: Floats) -> Floats:
        if self.is_bundled[trials].all():  # Nobody asks whether those rest.
            return np.full((3, len(trials)), np.inf)
        return movement(self.form, state)

    def _gather_spikes(self) -> None:
        """Before the open trials go on. Of the others, only those with a state need their spikes any more."""
        if not self._spikes:
            return
        self._earlier = self._all_trains()
        keeps_its_state = np.array([x.keeps_states for x in self.cohorts])[self.cohort_of]
        kept = (keeps_its_state & ~self.open).nonzero()[0]
        self._spikes = [renumbered(self._earlier.spikes_of(kept), kept, self.cells)]

    def _all_trains(self) -> Trains:
        return Trains(np.concatenate([_NO_SPIKES, *self._spikes], axis=1), len(self.open), self.cells)

    def _put_samples_by(self, trials: Indices, output: Output) -> None:
        if not output.samples.size:
            return
        samples = samples_by_cell(output.samples, len(trials) * self.cells)
        for place, trial in compress(enumerate(trials.tolist()), self.traced[trials]):
            self._samples.setdefault(trial, []).append(samples[place * self.cells : (place + 1) * self.cells])

    def _judge(self, trials: Indices, trains: list[list[Floats]], moved: Floats, failed: np.ndarray) -> None:
        looks = self.looks
        columns = (trials, self.job_of[trials], self.index[trials], looks.late[trials], looks.horizon[trials])
        going_on = {}  # with the time that each one's judge wishes
        for spikes, trial, number, index, late, horizon, width, drift, change, diverged in zip(
            trains, *(x.tolist() for x in (*columns, *moved, failed)), strict=True
        ):
            job = self.jobs[number]
            at_rest = not diverged and job.is_at_rest(index, width, late, horizon, spikes)
            outcome = job.judge(index, spikes, horizon, at_rest, drift, diverged, width, change)
            if index not in job.outcomes:
                going_on[trial] = outcome._next_look
            elif job.traced:
                pieces = self._samples.pop(trial, [[np.empty((0, 3))] * len(spikes)])
                job.add_samples(outcome, [np.concatenate(x) for x in zip(*pieces, strict=True)])
        if going_on:
            chosen = np.array(list(going_on))
            self.open[chosen] = True
            with_a_new_window = looks.move_on(chosen, np.array(list(going_on.values())))
            open_window(self.form, self.records, with_a_new_window)

    def hand_back(self) -> None:
        """Once all trials are over."""
        has_failed = self.records[:, self.form.column(0, "ev_failed")] > 0
        trains = None
        for cohort, (begin, end) in zip(self.cohorts, self.spans, strict=True):
            for first, last in pairwise([*range(begin, end, _MOST_IN_A_TABLE), end]):
                trials = np.arange(first, last)
                ended = Ended(cohort, trials - begin, self.records[first:last])
                if has_failed[first:last].any():
                    ended.explain_failures()
                if cohort.keeps_states:
                    trains = trains or self._all_trains()
                    ended.hand_back(trains.table(trials), self.looks.horizon[first:last])
