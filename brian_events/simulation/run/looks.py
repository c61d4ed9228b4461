"""When each trial of a batch is looked at next, and the windows from which its rest and drift are told."""

from functools import cached_property

import numpy as np

from ...base.units import Floats
from ..code.records import RecordForm
from .cohort import Cohort
from .job import Indices

# Of a run from one look to the next. The windows from which drift is told must stay of like length.
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 2
# A shorter stretch before the limit would hide a slow change, so it becomes part of the window before it.
_LEAST_GROWTH_FOR_A_WINDOW = 1.2


class Looks:
    """Times are in ms. The earlier window runs from `early` to `late`, and the later one on to `horizon`."""

    def __init__(self, cohorts: list[Cohort], is_bundled: np.ndarray) -> None:
        self._cohorts = cohorts
        self._is_bundled = is_bundled
        self.limit = np.concatenate([x.each(lambda job: job.plan.longest) for x in cohorts])
        self.begin_at(np.concatenate([x.first for x in cohorts]))

    @cached_property
    def _cycle(self) -> Floats:
        """Zero where no stimulus repeats."""
        cycles = [
            x.each(lambda job: 0.0 if job.plan.cycle is None else job.plan.cycle) for x in self._cohorts
        ]
        return np.concatenate(cycles)

    def begin_at(self, horizon: Floats) -> None:
        """With the two last thirds of the run, or of its part after the last stimulus, in whole cycles.

        The windows of a bundle cover its whole run, since they tell its extremes.
        """
        self.horizon = horizon.copy()
        self.early = np.zeros(len(horizon))
        self.late = horizon - horizon / 3
        if self._is_bundled.all():
            return
        quiet = np.concatenate([x.each(lambda job: job.plan.quiet_from) for x in self._cohorts])
        cycle = self._cycle
        third = np.where(quiet < horizon, horizon - quiet, horizon) / 3
        whole = np.isinf(quiet) & (third >= cycle * (1 - 1e-9))
        third[whole] = np.floor(third[whole] / cycle[whole] + 1e-9) * cycle[whole]
        self.late = np.where(self._is_bundled, self.late, horizon - third)
        self.early = np.where(self._is_bundled, self.early, horizon - 2 * third)

    def put_times(self, trials: Indices, form: RecordForm, records: Floats) -> None:
        records[:, form.column(0, "ev_stop")] = self.horizon[trials] * 1e-3
        # A step that ends on a window's border must not fall into that window by rounding.
        records[:, form.column(0, "ev_early")] = self.early[trials] * (1e-3 + 1e-15)
        records[:, form.column(0, "ev_late")] = self.late[trials] * (1e-3 + 1e-15)

    def are_reached(self, trials: Indices, now: Floats) -> np.ndarray:
        horizon = self.horizon[trials]
        rounding = 2e-15 * horizon + 2e-10  # twice what the trials' own code allows
        return now >= horizon - rounding

    def move_on(self, trials: Indices, wished: Floats) -> Indices:
        """By half, in whole cycles where there are any; or else about as far as the trial's judge wishes.

        Returns the trials that begin a new window.
        """
        last = self.horizon[trials]
        cycle = self._cycle[trials]
        is_near = (last < wished) & (wished <= _MOST_GROWTH * last)
        free = np.where(is_near, np.maximum(wished, _LEAST_GROWTH * last), last + last / 2)
        more_cycles = np.ceil(last / 2 / np.where(cycle, cycle, np.inf) - 1e-9)
        following = np.where(cycle, last + more_cycles * cycle, free)
        self.horizon[trials] = np.minimum(following, self.limit[trials])
        begins_anew = self.horizon[trials] > _LEAST_GROWTH_FOR_A_WINDOW * last
        self.late[trials[begins_anew]] = last[begins_anew]
        return trials[begins_anew]
