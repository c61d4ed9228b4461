"""The running state of all trials that share a program."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import compress, pairwise
from typing import Any

import numpy as np

from ...base.units import Floats
from ..code.block import VECTOR_WIDTH, Block, Output, first_cells
from ..code.program import CELL_ROWS, NEURONS, GroupCode
from .cohort import Cohort
from .end_states import Ended, Returned
from .job import Indices, Job
from .ranges import empty_windows, movement, open_window
from .starting_values import starting_values
from .trains import Trains, ranges, starts_of

_STILL = 1e-5  # of its peak, within which a variable at rest stays
_STILL_FOR = 20.0  # ms
_NOISE = 30  # times a step's tolerance: how far the choice of steps moves a variable at rest
_PLAINLY_MOVING = 1e-2  # of its peak, which needs no closer look
_FREE_STEP = 0.15  # ms, that steps have on average where no grid holds them
_ALIKE_IN_COST = 3  # A block's trials differ by at most this factor, since its vectors wait for the slowest.
# Of a run from one look to the next. The windows from which drift is told must stay of like length.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 2
_NO_RECORDS = np.empty((2, 0))
_MEMORY_ROWS = ("ev_queue", "ev_history")
_TABLE_ROWS = ("ev_table", "ev_shape")


@lru_cache(maxsize=1024)
def _rows_named(code: GroupCode, prefixes: tuple[str, ...]) -> list[int]:
    return [row for name, row in code.rows.items() if name.startswith(prefixes)]


def samples_by_cell(records: Floats, cells: int) -> list[Floats]:
    """For each, rows of [value, input, channel]. Channel zero is the voltage, and only that has an input."""
    cell, value, third = records
    is_named = cell < 0
    cell = np.where(is_named, -1 - cell, cell)
    order = np.argsort(cell, kind="stable")
    rows = np.array([value, np.where(is_named, 0, third), np.where(is_named, third, 0)])[:, order].T
    edges = np.searchsorted(cell[order], np.arange(cells + 1)).tolist()
    return [rows[a:b] for a, b in pairwise(edges)]


def _may_yet_fire(job: Job, index: int, since: float, until: float, spikes: list[Floats]) -> bool:
    """Events can come while all variables stand still: from a timer, or when a refractory time ends."""
    structure = job.plan.wiring.structure
    if structure.has_timed_events and until < job.plan.longest[index] * (1 - 1e-9):
        return True
    holds = structure.refractory_ms
    return any(len(own) and own[-1] + hold > since for own, hold in zip(spikes, holds, strict=True))


def is_at_rest(job: Job, index: int, width: float, since: float, until: float, spikes: list[Floats]) -> bool:
    """Whether nothing has moved in the later window, and nothing is on its way."""
    noise = 0.0 if job.precision.dt else _NOISE * job.precision.tolerance
    if width > max(_STILL, noise) or since < job.plan.quiet_from[index] - 1e-9:
        return False
    if _may_yet_fire(job, index, since, until, spikes):
        return False
    window = until - since
    slowest = job.plan.wiring.slowest_ms
    # In a shorter window than its time constant, a slow variable moves by only a part of its way.
    is_still = window >= slowest or width <= _STILL * window / slowest
    return bool(is_still and window >= max(min(_STILL_FOR, 2 * slowest), 2 * job.layout.delays[1]))


class Batch:
    """Trials are numbered through all jobs. In each group, a trial's members lie side by side."""

    def __init__(self, cohorts: list[Cohort]) -> None:
        def for_each_trial(of_a_cohort: Callable[[Cohort], Any]) -> Any:
            return np.array([of_a_cohort(x) for x in cohorts])[self.cohort_of]

        def of_plans(name: str) -> Floats:
            return np.concatenate([x.each(lambda job: getattr(job.plan, name)) for x in cohorts])

        self.program = cohorts[0].layout.program
        self.jobs = [job for cohort in cohorts for job in cohort.jobs]
        self.cohorts = cohorts
        self.cohort_of = np.repeat(np.arange(len(cohorts)), [x.size for x in cohorts])
        self.job_of = np.repeat(np.arange(len(self.jobs)), [len(job.indices) for job in self.jobs])
        self.index = np.concatenate([x.indices for x in cohorts])  # within its job
        self.is_bundled = for_each_trial(lambda x: x.is_bundle)
        self.level = for_each_trial(lambda x: x.precision.level)
        self.size = for_each_trial(lambda x: len(x.structure.cells))
        self.traced = for_each_trial(lambda x: x.traced)
        self.traced_from = for_each_trial(lambda x: x.traced_from)
        self.interval = np.concatenate([x.interval for x in cohorts])
        self._load(cohorts)
        self.weight = np.maximum(self.size, sum(self.counts[1:-1]) // 2)
        self.open = np.ones(len(self.size), dtype=bool)
        self.spikes: dict[int, Floats] = {}  # of the open trials, as from `Trains.records_of`
        self.samples: dict[int, list[list[Floats]]] = {}

        self.horizon = np.concatenate([x.first for x in cohorts])
        self.wished_horizon = np.full(len(self.horizon), np.nan)
        self.limit = of_plans("longest")
        self.quiet_from = of_plans("quiet_from")
        self.cycle = np.concatenate(
            [
                np.zeros(x.size) if x.jobs[0].plan.cycle is None else x.each(lambda job: job.plan.cycle)
                for x in cohorts
            ]
        )
        self.now = np.zeros(len(self.size))
        self.set_windows()

    def _load(self, cohorts: list[Cohort]) -> None:
        """For each group, all members' values, and each trial's count and first. Likewise for the memory."""
        values, memories, self.tables = zip(*map(starting_values, cohorts), strict=True)
        sizes = [cohort.size for cohort in cohorts]
        by_group = list(zip(*values, strict=True))
        self.counts = [np.repeat([x.shape[2] for x in matrices], sizes) for matrices in by_group]
        self.firsts = [starts_of(counts) for counts in self.counts]
        self.values = [np.hstack([x.reshape(len(x), x[0].size) for x in matrices]) for matrices in by_group]
        self.memory = np.concatenate([x.ravel() for x in memories])
        self.room = np.repeat([x.shape[1] for x in memories], sizes)
        self.first_room = starts_of(self.room)

    def set_windows(self) -> None:
        """The two last thirds of the run, or of its part after the last stimulus, in whole cycles."""
        quiet = self.quiet_from
        cycle = self.cycle
        third = np.where(quiet < self.horizon, self.horizon - quiet, self.horizon) / 3
        whole = np.isinf(quiet) & (third >= cycle * (1 - 1e-9))
        third[whole] = np.floor(third[whole] / cycle[whole] + 1e-9) * cycle[whole]
        self.late = self.horizon - third
        # The windows of a bundle cover the whole run, since they tell its extremes.
        self.early = np.where(self.is_bundled, 0, self.horizon - 2 * third)
        for code, values in zip(self.program.groups, self.values, strict=True):
            empty_windows(tuple(code.rows), values)

    def remaining(self) -> Floats:
        """In ms, to each trial's horizon."""
        return (self.horizon - self.now) * self.open

    def traced_time(self) -> float:
        """In ms, up to the horizons and summed over the traced neurons."""
        return float(((self.horizon - self.traced_from) * self.size) @ self.traced)

    def blocks(self, width: int, most_work: float, most_attempts: float) -> Iterator[tuple[Indices, Block]]:
        """Open trials of like cost, longest first, in blocks of about `width` neurons."""
        waiting = np.flatnonzero(self.open)
        costs = self.remaining()[waiting] * np.maximum(1, _FREE_STEP / self.interval[waiting])
        order = np.argsort(-costs, kind="stable")
        waiting = waiting[order]
        rising = -costs[order]  # A search needs them so.
        filled = np.append(0, np.cumsum(self.weight[waiting]))
        start = 0
        while start < len(waiting):
            full = filled.searchsorted(filled[start] + width, side="right") - 1
            alike = rising.searchsorted(rising[start] / _ALIKE_IN_COST)
            one_vector = filled.searchsorted(filled[start] + VECTOR_WIDTH)
            end = max(min(full, max(alike, one_vector)), start + 1)
            attempts = min(most_work / (filled[end] - filled[start]), most_attempts)
            trials = waiting[start:end]
            trials = trials[np.argsort(self.level[trials], kind="stable")]  # Neighbours should end together.
            yield trials, self._block(trials, int(np.ceil(attempts)))
            start = end

    def _block(self, trials: Indices, attempts: int) -> Block:
        counts = [x[trials] for x in self.counts]
        matrices = [
            values.take(ranges(firsts[trials], count), axis=1)
            for values, firsts, count in zip(self.values, self.firsts, counts, strict=True)
        ]
        rows = self.program.groups[0].rows
        matrices[0][rows["ev_stop"]] = self.horizon[trials] * 1e-3
        # A step that ends on a window's border must not fall into that window by rounding.
        matrices[0][rows["ev_early"]] = self.early[trials] * (1e-3 + 1e-15)
        matrices[0][rows["ev_late"]] = self.late[trials] * (1e-3 + 1e-15)
        present, cohort_of = np.unique(self.cohort_of[trials], return_inverse=True)
        own_memory = self.memory[ranges(self.first_room[trials], self.room[trials])]
        tables = [self.tables[number] for number in present.tolist()]
        first_tables = len(own_memory) + starts_of(np.array([len(x) for x in tables]))
        self._address_members(matrices, counts, trials, first_tables[cohort_of])
        self._address_signals(matrices[-1], counts)
        memory = np.concatenate([own_memory, *tables])
        return Block(self.program, attempts, bool(self.traced[trials].any()), memory, matrices)

    def _address_members(
        self, matrices: list[Floats], counts: list[Indices], trials: Indices, own_tables: Indices
    ) -> None:
        """They count cells, memory and tables within their trial, and must now do so within the block."""
        boards = first_cells(self.program, [matrix.shape[1] for matrix in matrices])
        own_cells = starts_of(self.size[trials])
        own_memory = starts_of(self.room[trials])
        address = np.empty(self.size[trials].sum())  # on the boards, of each cell in the block's order
        groups = list(zip(self.program.groups, matrices, counts, boards, strict=False))
        for code, matrix, count, first in groups[1:]:
            owner = np.repeat(np.arange(len(trials)), count)
            matrix[code.rows["ev_trial"]] = owner
            if code.kind == NEURONS:
                matrix[code.rows["ev_cell"]] += own_cells[owner]
                address[matrix[code.rows["ev_cell"]].astype(int)] = first + np.arange(len(owner))
            if "ev_listed" in code.rows:
                matrix[code.rows["ev_listed"]] -= own_cells[owner]
            for row in _rows_named(code, CELL_ROWS):
                matrix[row] = address[matrix[row].astype(int) + own_cells[owner]]
            for row in _rows_named(code, _MEMORY_ROWS):
                matrix[row] += own_memory[owner]
            for row in _rows_named(code, _TABLE_ROWS):
                matrix[row] += own_tables[owner]

    def _address_signals(self, signals: Floats, counts: list[Indices]) -> None:
        """Likewise for the member whose parameter each one writes."""
        if signals.size:
            rows = self.program.groups[-1].rows
            group, trial = signals[[rows["ev_group"], rows["ev_trial"]]].astype(int)
            signals[rows["ev_member"]] += np.array([starts_of(count) for count in counts])[group, trial]

    def absorb(self, trials: Indices, output: Output) -> None:
        """Take in a block's output, and judge the trials that have reached their horizon."""
        names = self.program.groups[0].state
        now, fresh, failed = (output.state[0][names.index(f"ev_{x}")] for x in ("now", "fresh", "failed"))
        self.now[trials] = now * 1e3
        rounding = 2e-15 * self.horizon[trials] + 2e-10  # twice what the trials' own code allows
        is_at_its_horizon = (fresh == 0) & (self.now[trials] >= self.horizon[trials] - rounding)
        arrived = is_at_its_horizon | (failed > 0)
        members = np.array([counts[trials] for counts in self.counts])
        block = Returned(output, self._trains(trials, output), members, self.room[trials])
        self._put_samples_by(trials, output)

        is_unjudged = self.is_bundled[trials] & (self.index[trials] > 0)
        self.open[trials[arrived & is_unjudged]] = False
        judged = np.flatnonzero(arrived & ~is_unjudged)
        spikes = list(map(block.trains.of, judged.tolist()))
        self._judge(trials[judged], spikes, self._movement(trials, block)[:, judged], failed[judged] > 0)
        self._hand_back(trials, block)
        if (going_on := self.open[trials]).any():
            for place in np.flatnonzero(going_on).tolist():
                self.spikes[trials.item(place)] = block.trains.records_of(place)
            self._keep(trials, output, going_on)
            self._look_further(trials[arrived & going_on])

    def _movement(self, trials: Indices, block: Returned) -> Floats:
        moved = np.zeros((2, len(trials)))
        moved[0, self.is_bundled[trials]] = np.inf  # Nobody asks whether those rest.
        if not self.is_bundled[trials].all():
            for code, state, counts in zip(
                self.program.groups, block.output.state, block.members, strict=True
            ):
                moved = np.maximum(moved, movement(code.state, state, counts))
        return moved

    def _trains(self, trials: Indices, output: Output) -> Trains:
        """All their spikes so far."""
        sizes = self.size[trials]
        records = output.spikes * [[1], [1e3]]
        if self.spikes:
            earlier = [self.spikes.pop(trial, _NO_RECORDS) for trial in trials.tolist()]
            counts = [own.shape[1] for own in earlier]
            records = np.concatenate([*earlier, records], axis=1)
            records[0, : sum(counts)] += np.repeat(starts_of(sizes), counts)
        return Trains(records, sizes)

    def _put_samples_by(self, trials: Indices, output: Output) -> None:
        if not output.samples.size:
            return
        edges = [0, *np.cumsum(self.size[trials]).tolist()]
        samples = samples_by_cell(output.samples, edges[-1])
        for trial, (a, b) in compress(
            zip(trials.tolist(), pairwise(edges), strict=True), self.traced[trials]
        ):
            self.samples.setdefault(trial, []).append(samples[a:b])

    def _judge(self, trials: Indices, records: list[list[Floats]], moved: Floats, failed: np.ndarray) -> None:
        columns = (trials, self.job_of[trials], self.index[trials], self.horizon[trials], *moved, failed)
        over = []
        for spikes, trial, number, index, horizon, width, drift, diverged in zip(
            records, *(x.tolist() for x in columns), strict=True
        ):
            job = self.jobs[number]
            at_rest = (
                width < _PLAINLY_MOVING
                and not diverged
                and is_at_rest(job, index, width, self.late[trial], horizon, spikes)
            )
            outcome = job.judge(index, spikes, horizon, at_rest, drift, diverged, width)
            if index not in job.outcomes:
                self.wished_horizon[trial] = outcome._next_look
                continue
            over.append(trial)
            if job.traced:
                pieces = self.samples.pop(trial, [[np.empty((0, 3))] * len(spikes)])
                job.add_samples(outcome, [np.concatenate(x) for x in zip(*pieces, strict=True)])
        self.open[over] = False

    def _hand_back(self, trials: Indices, block: Returned) -> None:
        is_over = ~self.open[trials]
        for number in set(self.cohort_of[trials[is_over]].tolist()):
            places = np.flatnonzero(is_over & (self.cohort_of[trials] == number))
            rows = trials[places] - self.cohort_of.searchsorted(number)
            Ended(block, places, self.cohorts[number], rows, self.horizon[trials[places]]).hand_back()

    def _keep(self, trials: Indices, output: Output, chosen: np.ndarray) -> None:
        """The state of the chosen trials, from which they will go on."""
        places = ranges(self.first_room[trials], self.room[trials])
        self.memory[places] = output.memory[: len(places)]
        for code, values, state, firsts, counts in zip(
            self.program.groups, self.values, output.state, self.firsts, self.counts, strict=True
        ):
            members = ranges(firsts[trials[chosen]], counts[trials[chosen]])
            values[len(code.constants) :, members] = state.compress(np.repeat(chosen, counts[trials]), axis=1)

    def _look_further(self, trials: Indices) -> None:
        """By half, in whole cycles where there are any; or else about as far as the trial's judge wishes."""
        last = self.horizon[trials]
        cycle = self.cycle[trials]
        wished = self.wished_horizon[trials]
        is_near = (last < wished) & (wished <= _MOST_GROWTH * last)
        free = np.where(is_near, np.maximum(wished, _LEAST_GROWTH * last), last + last / 2)
        more_cycles = np.ceil(last / 2 / np.where(cycle, cycle, np.inf) - 1e-9)
        self.late[trials] = last
        self.horizon[trials] = np.minimum(
            np.where(cycle, last + more_cycles * cycle, free), self.limit[trials]
        )
        for code, values, firsts, counts in zip(
            self.program.groups, self.values, self.firsts, self.counts, strict=True
        ):
            open_window(tuple(code.rows), values, ranges(firsts[trials], counts[trials]))
