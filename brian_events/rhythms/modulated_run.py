"""Parameters that change during a run, and the run's cycles beside them. Times are in ms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.recorded.rhythm import cycle_table
from ..analysis.status import Status
from ..base import checks
from ..base.units import Floats, column_name, column_values, to_ms
from ..experiment import Outcome
from ..models.circuit import Circuit, Model
from ..models.drives import Perturbation
from ..models.parameters import find_parameter
from ..models.stimuli import Modulation, Stimulus, perturbing
from .forced_run import lag_reference

FORCING_PERIOD = "period"
_EARLIEST_LAG = 0.4  # of the cycle; a perturbation so little before an input still belongs to that one
_MOST_PERTURBATIONS = 1_000_000  # More come only from a slip of units.
_MOST_SETTINGS = 9  # that are predicted; a ramp's others are interpolated


def _course_of(change: Modulation, own: float, times: Floats | float) -> Floats:
    """A parameter's values in SI, given its own."""
    knots = np.asarray(change.times) / float(ms)
    values = np.asarray(change.values) * (own if change.relative else 1)
    if change.ramp:
        return np.interp(times, knots, values, own)
    return np.append(own, values)[knots.searchsorted(times, "right")]


@dataclass(frozen=True, eq=False)
class Timetable:
    """The modulations, and any perturbations of `node` that come with a `period` from the time `first` on."""

    model: Model
    changes: tuple[Modulation, ...]
    duration: float
    perturbation: Perturbation | None
    period: Quantity | None
    node: int | str
    first: Quantity | None

    def _is_of_the_forcing(self, change: Modulation) -> bool:
        return change.parameter == FORCING_PERIOD and self.period is not None

    def _own_value(self, change: Modulation) -> Quantity:
        """Where its places differ, that of the first."""
        owner, _, parameter = change.parameter.partition(".")
        if self._is_of_the_forcing(change):
            return self.period
        if owner == "perturbation" and self.perturbation is not None:
            return find_parameter(self.perturbation.synapse, parameter)[0].value
        return 1.0 if change.parameter == "weight" else find_parameter(self.model, change.parameter)[0].value

    def _values(self, change: Modulation, times: Floats | float) -> Quantity:
        own = Quantity(self._own_value(change), force_quantity=True)
        return Quantity(_course_of(change, float(own), times), dim=own.dim, force_quantity=True)

    def values_at(self, time: float) -> dict[str, Quantity]:
        """Of the parameters whose modulation has begun."""
        return {x.parameter: self._values(x, time) for x in self.changes if x.times[0] / ms <= time}

    @cached_property
    def forcing_times(self) -> Floats:
        own = checks.duration_ms("period", self.period) / 1e3
        change = next(filter(self._is_of_the_forcing, self.changes), None)
        shortest = own
        if change is not None:
            periods = change.values * self.period if change.relative else change.values
            shortest = min(
                own, float(checks.positive("period", checks.vector("period", periods, ms.dim)).min())
            )
        if self.duration > _MOST_PERTURBATIONS * 1e3 * shortest:
            raise ValueError(f"period gets as short as {1e3 * shortest:g} ms; check its units.")
        times = [checks.delay_ms("first", self.first)]
        while times[-1] < self.duration:
            period = own if change is None else float(_course_of(change, own, times[-1]))
            times.append(times[-1] + to_ms(Quantity(period, dim=ms.dim)))
        return np.array(times[:-1])

    @property
    def stimuli(self) -> list[Stimulus | Modulation]:
        changes = [x for x in self.changes if not self._is_of_the_forcing(x)]
        if self.perturbation is None:
            return [*changes]
        return [perturbing(self.perturbation, self.node, times=self.forcing_times * ms), *changes]

    def _forcing_lags(self, run: Outcome, table: pd.DataFrame) -> Floats:
        reference = lag_reference(self.model, Circuit.of(self.model).index(self.node))
        events = run.events_ms[reference]
        inputs = np.append(events, np.nan)[events.searchsorted(table["time_ms"] - 1e-9)]
        earliest = inputs - _EARLIEST_LAG * table["period_ms"].to_numpy()
        lags = np.append(self.forcing_times, np.nan)[self.forcing_times.searchsorted(earliest)] - inputs
        return np.where(np.abs(lags) < table["period_ms"], lags, np.nan)

    def cycles(self, run: Outcome) -> pd.DataFrame:
        """A row for each cycle of the first neuron; none if the run has failed."""
        has_failed = run.diverged or np.isinf(run.error_ms)
        cycles = cycle_table([x[:0] if has_failed else x for x in run.events_ms])
        table = cycles[cycles["cell"] == 0][["cycle", "time_ms"]].reset_index(drop=True)
        for change in self.changes:
            values = self._values(change, table["time_ms"].to_numpy())
            name = "forcing_period" if self._is_of_the_forcing(change) else change.parameter.replace(".", "_")
            table[column_name(name, values.dim)] = column_values(values)
        table["period_ms"] = np.diff(run.events_ms[0])[: len(table)]
        for k, name in list(enumerate(run.circuit.neurons))[1:]:
            table[f"lag_{name}_ms"] = cycles["lag_ms"][cycles["cell"] == k].to_numpy()
        if self.perturbation is not None:
            table["forcing_lag_ms"] = self._forcing_lags(run, table)
        return table.assign(error_ms=2 * run.error_ms)  # A period is the difference of two events.

    def settings_in(self, table: pd.DataFrame) -> np.ndarray:
        """For each cycle, a number that those with the same values share."""
        values = table.iloc[:, 2 : 2 + len(self.changes)].round(12)
        if not self.changes:
            return np.zeros(len(table), int)
        return values.groupby(list(values), sort=False).ngroup().to_numpy()


def cycles_to_predict(settings: np.ndarray) -> np.ndarray:
    """The last cycle of each setting that lasts, and a few that are spread over the others."""
    lasts = np.unique([np.flatnonzero(settings == k)[-1] for k in np.unique(settings)])
    lasting = [row for row in lasts if (settings == settings[row]).sum() > 1]
    spread = lasts[np.unique(np.linspace(0, len(lasts) - 1, _MOST_SETTINGS).round().astype(int))]
    return np.union1d(lasting, spread).astype(int)


def for_every_cycle(predictions: pd.DataFrame, settings: np.ndarray, times: pd.Series) -> pd.DataFrame:
    """From predictions that are indexed by their setting."""
    known = predictions.reindex(settings).reset_index(drop=True)
    is_sampled = np.isin(settings, predictions.index)
    for name in known:
        known[name] = np.interp(times, times[is_sampled], known[name][is_sampled])
    return known.add_prefix("predicted_")


def modulated_status(run: Outcome) -> Status:
    """It oscillates if some neuron's last event came no longer ago than twice its last intervals."""
    if run.diverged:
        return Status.DIVERGED
    if np.isinf(run.error_ms):
        return Status.UNRESOLVED
    for events in (x for x in run.events_ms if len(x) > 1):
        if run.duration_ms - events[-1] < 2 * np.diff(events[-4:]).max():
            return Status.OSCILLATING
    return Status.DIED if run.at_rest else Status.ACTIVE
