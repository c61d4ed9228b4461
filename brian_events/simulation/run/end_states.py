"""Read the states in which trials have ended off a block's output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.units import Floats
from ...models.neuron import LAST_SPIKE
from ..code.block import Output
from ..state_tables import Ends, States, counts_in
from .cohort import Cohort
from .job import Indices
from .pasts import past_of
from .stiffness import stiffness_at
from .trains import Trains
from .whole_state import addresses


@dataclass(frozen=True)
class Returned:
    """A block that has run."""

    output: Output
    trains: Trains
    members: np.ndarray  # (group, trial): how many each has
    room: Indices  # of each trial in the memory


@dataclass(frozen=True)
class Ended:
    """Some of its trials that are over, all of one cohort."""

    block: Returned
    places: Indices  # in the block
    cohort: Cohort
    rows: Indices  # in the cohort
    durations: Floats  # in ms

    @cached_property
    def _firsts(self) -> np.ndarray:
        """(group, trial): each one's first member."""
        return (self.block.members.cumsum(axis=1) - self.block.members)[:, self.places]

    def _named(self, name: str, group: int, member: int) -> Floats:
        code = self.cohort.layout.program.groups[group]
        return self.block.output.state[group][
            code.rows[name] - len(code.constants), self._firsts[group] + member
        ]

    def _of_variables(self, kinds: slice) -> Floats:
        """(kind of row, trial, variable)."""
        layout = self.cohort.layout
        by_group = addresses(self.cohort.structure, layout)
        found = np.empty((len(by_group[0].rows[kinds]), len(self.cohort.structure.variables), len(self.rows)))
        for group, variables, members, rows in by_group:
            state = self.block.output.state[group]
            first_in_row = (rows[kinds] - len(layout.program.groups[group].constants)) * state.shape[1]
            found[:, variables] = state.take((first_in_row + members)[..., None] + self._firsts[group])
        return found.swapaxes(1, 2)

    def _extremes(self) -> Floats:
        low, high, later_low, later_high = self._of_variables(slice(2, None))
        return np.stack([np.minimum(low, later_low), np.maximum(high, later_high)], axis=1)

    def _refractory(self) -> np.ndarray:
        cells = self.cohort.structure.cells
        held = np.zeros((len(self.rows), len(cells)), dtype=bool)
        for k, cell in enumerate(cells):
            if cell.trigger.refractory is not None:
                held[:, k] = self._named("ev_free", *self.cohort.layout.places[True, k]) == 0
        return held

    @cached_property
    def _spikes(self) -> Floats:
        return self.block.trains.table(self.places)

    def _earlier_spikes(self, needs_one: np.ndarray, refractory: np.ndarray) -> Floats:
        """Those from before the trials' start, as (trial, cell, place)."""
        structure = self.cohort.structure
        starts = self.cohort.states
        width = 1 if starts is None else max(starts.spikes_ms.shape[-1], 1)
        earlier = np.full((*refractory.shape, width), np.nan)
        for cell, name in enumerate(structure.names):
            if starts is not None and name in starts.neurons:
                own = starts.spikes_ms[self.rows, starts.neurons.index(name)]
                earlier[:, cell, : own.shape[1]] = own
            elif (given := structure.cells[cell].neuron.start.si.get(LAST_SPIKE)) is not None:
                earlier[needs_one[:, cell], cell, 0] = 1e3 * given
            else:
                earlier[needs_one[:, cell] & refractory[:, cell], cell, 0] = 0.0
        return earlier

    def _spikes_that_matter(self, refractory: np.ndarray) -> Floats:
        """Those that are on their way, and the last one where something depends on it."""
        structure = self.cohort.structure
        needs_the_last = refractory | structure.recalling
        if not (any(structure.flights) or needs_the_last.any()):
            return np.empty((*refractory.shape, 0))
        earlier = self._earlier_spikes(needs_the_last & (counts_in(self._spikes) == 0), refractory)
        # Sorting moves NaN to the end.
        times = np.sort(np.concatenate([earlier, self._spikes], axis=-1)) - self.durations[:, None, None]
        flights = 1e3 * np.array(structure.flights)[:, None]
        is_flying = (times > -flights) & (flights > 0)
        is_last = np.arange(times.shape[-1]) == counts_in(times)[..., None] - 1
        matter = is_flying | (is_last & needs_the_last[..., None])
        return np.sort(np.where(matter, times, np.nan))[..., : matter.sum(axis=-1).max()]

    def _pasts(self, voltages: Floats) -> Floats:
        cohort = self.cohort
        if not cohort.layout.remembered:
            return np.empty((*voltages.shape, 0))
        steps = cohort.interval[self.rows] / cohort.cuts
        ticks = self._named("ev_ticks", 0, 0).astype(int)
        memories = np.split(self.block.output.memory, self.block.room.cumsum())
        columns = (self.durations, steps, ticks, [memories[place] for place in self.places], voltages)
        with np.errstate(all="ignore"):  # A trial that has diverged leaves anything there.
            return np.array([past_of(cohort, *own) for own in zip(*columns, strict=True)])

    def _clocks(self) -> Floats | None:
        structure = self.cohort.structure
        if not (any(x.endless for x in structure.driven) or structure.is_periodic_in_time):
            return None
        return self.durations + (0.0 if self.cohort.clocks is None else self.cohort.clocks[self.rows])

    def _states(self) -> States:
        structure = self.cohort.structure
        values, peaks = self._of_variables(slice(2))
        refractory = self._refractory()
        return States(
            tuple(structure.variables),
            values,
            peaks,
            structure.names,
            refractory,
            self._spikes_that_matter(refractory),
            self._pasts(values[:, structure.voltages]),
            self.cohort.spacing,
            self._clocks(),
        )

    def hand_back(self) -> None:
        """Give the outcomes the states that they want, and mark those that diverged only for being stiff."""
        cohort = self.cohort
        diverged = self._named("ev_failed", 0, 0) > 0
        if diverged.any() and cohort.precision.dt is None:
            self._explain(diverged)
        if not cohort.keeps_states:
            return
        states = self._states()
        owners = cohort.job_of[self.rows]
        indices = cohort.indices[self.rows]
        have_a_state = ~diverged
        if cohort.is_bundle:
            ends = Ends(states, self._spikes, self._extremes(), diverged)
            for owner in set(owners.tolist()):
                own = np.flatnonzero(owners == owner)
                cohort.jobs[owner].ends.append((indices[own], ends.take(own)))
            have_a_state &= indices == 0
        for row in np.flatnonzero(have_a_state).tolist():
            cohort.jobs[owners.item(row)].outcomes[indices.item(row)].state = states[row]

    def _explain(self, diverged: np.ndarray) -> None:
        (values,) = self._of_variables(slice(1))
        steps = self._named("ev_proposal", 0, 0)
        for row, own, step in zip(self.rows[diverged], values[diverged], steps[diverged], strict=True):
            job = self.cohort.jobs[self.cohort.job_of[row]]
            if (outcome := job.outcomes.get(self.cohort.indices[row])) is not None:
                outcome._stiffness = stiffness_at(job.plan.wiring, own, float(step))
