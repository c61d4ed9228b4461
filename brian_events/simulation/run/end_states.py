"""Read the states in which trials have ended off their records."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from ...base.units import Floats
from ...models.neuron import LAST_SPIKE
from ..state_tables import Ends, States, counts_in
from .cohort import Cohort
from .job import Indices
from .pasts import past_of
from .stiffness import stiffness_at


@dataclass(frozen=True)
class Ended:
    """Trials of one cohort that are over. Times are in ms, and spikes are tables of (trial, cell, place)."""

    cohort: Cohort
    rows: Indices  # in the cohort, rising
    records: Floats

    def _of_trials(self, name: str) -> Floats:
        return self.records[:, self.cohort.places.form.column(0, name)]

    def _of_variables(self, kinds: slice) -> Floats:
        """(kind of column, trial, variable)."""
        return self.records.take(self.cohort.places.variables[kinds], axis=1).swapaxes(0, 1)

    def _extremes(self) -> Floats:
        low, high, later_low, later_high = self._of_variables(slice(2, None))
        return np.stack([np.minimum(low, later_low), np.maximum(high, later_high)], axis=1)

    def _refractory(self) -> np.ndarray:
        places = self.cohort.places
        return (self.records.take(places.free, axis=1) == 0) & places.can_be_refractory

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

    def _spikes_that_matter(self, spikes: Floats, durations: Floats, refractory: np.ndarray) -> Floats:
        """Those that are on their way, and the last one where something depends on it."""
        structure = self.cohort.structure
        needs_the_last = refractory | structure.recalling
        if not (any(structure.flights) or needs_the_last.any()):
            return np.empty((*refractory.shape, 0))
        earlier = self._earlier_spikes(needs_the_last & (counts_in(spikes) == 0), refractory)
        # Sorting moves NaN to the end.
        times = np.sort(np.concatenate([earlier, spikes], axis=-1)) - durations[:, None, None]
        flights = 1e3 * np.array(structure.flights)[:, None]
        is_flying = (times > -flights) & (flights > 0)
        is_last = np.arange(times.shape[-1]) == counts_in(times)[..., None] - 1
        matter = is_flying | (is_last & needs_the_last[..., None])
        return np.sort(np.where(matter, times, np.nan))[..., : matter.sum(axis=-1).max()]

    def _pasts(self, durations: Floats, values: Floats) -> Floats:
        cohort = self.cohort
        if not cohort.layout.remembered:
            return np.empty((len(values), len(cohort.structure.cells), 0))
        steps = cohort.interval[self.rows] / cohort.cuts
        ticks = self._of_trials("ev_ticks").astype(int)
        voltages = values[:, cohort.structure.voltages]
        columns = (durations, steps, ticks, cohort.memory_in(self.records), voltages)
        with np.errstate(all="ignore"):  # A trial that has diverged leaves anything there.
            return np.array([past_of(cohort, *own) for own in zip(*columns, strict=True)])

    def _clocks(self, durations: Floats) -> Floats | None:
        structure = self.cohort.structure
        if not (any(x.endless for x in structure.driven) or structure.is_periodic_in_time):
            return None
        return durations + (0.0 if self.cohort.clocks is None else self.cohort.clocks[self.rows])

    def _states(self, spikes: Floats, durations: Floats) -> States:
        structure = self.cohort.structure
        values, peaks = self._of_variables(slice(2))
        refractory = self._refractory()
        return States(
            tuple(structure.variables),
            values,
            peaks,
            structure.names,
            refractory,
            self._spikes_that_matter(spikes, durations, refractory),
            self._pasts(durations, values),
            self.cohort.spacing,
            self._clocks(durations),
        )

    def hand_back(self, spikes: Floats, durations: Floats) -> None:
        """Give the outcomes their states, and a bundle its table."""
        cohort = self.cohort
        diverged = self._of_trials("ev_failed") > 0
        states = self._states(spikes, durations)
        indices = cohort.indices[self.rows]
        has_a_state = ~diverged
        if cohort.is_bundle:
            ends = Ends(states, spikes, self._extremes(), diverged)
            edges = self.rows.searchsorted(list(accumulate(cohort.lengths, initial=0))).tolist()
            for job, (first, last) in zip(cohort.jobs, pairwise(edges), strict=True):
                job.ends.append((indices[first:last], ends.take(slice(first, last))))
            has_a_state &= indices == 0
        owners = cohort.job_of[self.rows]
        for row in has_a_state.nonzero()[0].tolist():
            cohort.jobs[owners.item(row)].outcomes[indices.item(row)].state = states[row]

    def explain_failures(self) -> None:
        """Mark those that diverged only for being stiff."""
        if self.cohort.precision.dt is not None:
            return
        diverged = self._of_trials("ev_failed") > 0
        (values,) = self._of_variables(slice(1))
        steps = self._of_trials("ev_proposal")
        for row, own, step in zip(self.rows[diverged], values[diverged], steps[diverged], strict=True):
            job = self.cohort.jobs[self.cohort.job_of[row]]
            if (outcome := job.outcomes.get(self.cohort.indices[row])) is not None:
                outcome._stiffness = stiffness_at(job.plan.wiring, own, float(step))
