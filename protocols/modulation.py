"""Change parameters during a run, and follow the rhythm cycle by cycle."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import (
    Circuit,
    Current,
    ModulatedRun,
    Modulation,
    NoRestingStateError,
    Perturbation,
    Ring,
    Status,
    Stimulus,
)
from brian_events.analysis import cycle_table, wrapped
from brian_events.chains.chain import check_perturbation, perturbing
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    State,
    Trial,
    checks,
    column_name,
    column_values,
    find_parameter,
    to_ms,
    together,
    with_values,
)
from brian_events.rhythms.reading import timing_columns
from brian_events.rhythms.starts import Start, check_start, state_from

from .circuit import as_stimuli, circuit_tables
from .locking import LockingProtocol
from .prediction import PredictionProtocol
from .ring import RingProtocol

_FORCING = "period"
_MOST_SETTINGS = 9  # that are predicted; a ramp's others are interpolated
_EARLIEST_LAG = 0.4  # of the cycle; a perturbation so little before an input still belongs to that one
_SEARCHED = (0.6, 1.7)  # times a cycle's own period; that leaves out half of it and twice it
_STARTS = 16  # of that search; it is done for many settings, and each lies near a known rhythm


@dataclass(frozen=True, eq=False)
class ModulationProtocol(Protocol[ModulatedRun]):
    """Step or ramp parameters while a ring or a circuit runs, with or without periodic forcing.

    Parameters
    ----------
    circuit
        A `Ring` or a `Circuit`.
    modulations
        A `Modulation`, or several. Under forcing, "period" and "perturbation.g_max" can be named too.
    duration
        Of the run.
    stimuli
        What starts it. By default a ring gets one pulse into its first node.
    perturbation, period, node, first
        Force this node with this period, from the time `first` on.
    predict
        Add the steady values that are predicted for the settings.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.

    Examples
    --------
    >>> slower = Modulation("tau_decay", [200] * ms, [1.2] * ms)
    >>> run = ModulationProtocol(Ring([Node(Synapse.inhibitory())] * 2), slower, 500 * ms).run()
    >>> run.table["period_ms"].iloc[[5, -1]].round(1).tolist()
    [25.5, 26.3]
    """

    circuit: Ring | Circuit
    modulations: Modulation | Sequence[Modulation]
    duration: Quantity
    _: KW_ONLY
    stimuli: Iterable[Stimulus | Current] | None = None
    perturbation: Perturbation | None = None
    period: Quantity | None = None
    node: int | str = 0
    first: Quantity | None = None
    predict: bool = True
    start: Start | None = None

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Ring, Circuit), "a Ring or a Circuit")
        object.__setattr__(self, "modulations", tuple(self._changes))
        checks.duration_ms("duration", self.duration)
        if self.stimuli is not None:
            object.__setattr__(self, "stimuli", as_stimuli(self.stimuli))
        if len({x is None for x in (self.perturbation, self.period, self.first)}) > 1:
            raise ValueError("For forcing give all of perturbation, period and first.")
        if self.perturbation is not None:
            check_perturbation(self.perturbation)
            checks.duration_ms("period", self.period), checks.delay_ms("first", self.first)
        for change in (x for x in self._changes if self._is_forcing(x) and not x.relative):
            checks.positive("period", checks.vector("period", change.values, ms.dim))
        check_start(self.circuit, self.start)
        self.trials().check()

    @property
    def _changes(self) -> tuple[Modulation, ...]:
        listed = [self.modulations] if isinstance(self.modulations, Modulation) else self.modulations
        return checks.sequence("modulations", listed, Modulation, "[Modulation('tau_decay', times, values)]")

    def _is_forcing(self, change: Modulation) -> bool:
        return change.parameter == _FORCING and self.period is not None

    def _values(self, change: Modulation, times: np.ndarray) -> Quantity:
        """At these times in ms. Where its places differ before it begins, that of the first."""
        name, own = change.parameter, self.period if self._is_forcing(change) else Quantity(1.0)
        if name.startswith("perturbation.") and self.perturbation is not None:
            own = find_parameter(self.perturbation.synapse, name.partition(".")[2])[0].value
        elif not (self._is_forcing(change) or name == "weight"):
            own = find_parameter(self.circuit, name)[0].value
        own = Quantity(own, force_quantity=True)
        knots, values = (
            np.asarray(change.times / ms),
            np.asarray(change.values) * (float(own) if change.relative else 1),
        )
        stepped = np.append(float(own), values)[knots.searchsorted(times, "right")]
        return Quantity(
            np.interp(times, knots, values, float(own)) if change.ramp else stepped,
            dim=own.dim,
            force_quantity=True,
        )

    def _forcing_times(self) -> np.ndarray:
        change, times = next(filter(self._is_forcing, self._changes), None), [to_ms(self.first)]
        while times[-1] < to_ms(self.duration):
            times.append(
                times[-1]
                + to_ms(self.period if change is None else self._values(change, np.array(times[-1:]))[0])
            )
        return np.array(times[:-1])

    def trials(self, state: State | None = None) -> Trial:
        stimuli: list[Any] = (
            [Stimulus()]
            if self.stimuli is None and self.start is None and isinstance(self.circuit, Ring)
            else [*(self.stimuli or ())]
        )
        if self.perturbation is not None:
            stimuli.append(perturbing(self.perturbation, self.node, times=self._forcing_times() * ms))
        return Trial(
            self.circuit,
            [*stimuli, *(x for x in self._changes if not self._is_forcing(x))],
            self.duration,
            state=state,
        )

    def size(self) -> Size:
        return Size(1, to_ms(self.duration))

    def rounds(self) -> Rounds[ModulatedRun]:
        (run,) = yield (trial := self.trials((yield from state_from(self.circuit, self.start))))
        failed = Status.DIVERGED if run.diverged else Status.UNRESOLVED if np.isinf(run.error_ms) else None
        table, notes = self._cycles(run, bool(failed)), []
        if self.predict and len(table) > 2:
            if trial.is_random or trial.is_timed or any(x.parameter == "weight" for x in self._changes):
                notes.append("Nothing is predicted with noise, with terms in t, or for a modulated weight.")
            elif self.perturbation is not None and isinstance(self.circuit, Circuit):
                notes.append("Forcing is predicted for a Ring only.")
            else:
                table = table.join((yield from self._predicted(table)))
                notes += ["Where no stable rhythm was found for a setting, its prediction is NaN."] * bool(
                    table["predicted_period_ms"].isna().any()
                )
        forcing = (
            []
            if self.perturbation is None
            else [(run.circuit.index(self.node), "perturbation", self._forcing_times())]
        )
        tables = circuit_tables(self.circuit, run, forcing)
        return ModulatedRun(
            table=table,
            status=failed or _ending(run),
            notes=tuple(notes),
            **tables,
        )

    def _cycles(self, run: Outcome, failed: bool) -> pd.DataFrame:
        cycles, names = (
            cycle_table([x[:0] if failed else x for x in run.events_ms]),
            list(run.circuit.neurons),
        )
        table = cycles[cycles["cell"] == 0][["cycle", "time_ms"]].reset_index(drop=True)
        times = table["time_ms"].to_numpy()
        for change in self._changes:
            values = self._values(change, times)
            name = "forcing_period" if self._is_forcing(change) else change.parameter.replace(".", "_")
            table[column_name(name, values.dim)] = column_values(values)
        table["period_ms"] = np.diff(run.events_ms[0])[: len(table)]
        for k, name in list(enumerate(names))[1:]:
            table[f"lag_{name}_ms"] = cycles["lag_ms"][cycles["cell"] == k].to_numpy()
        if self.perturbation is not None:
            index, forcing = run.circuit.index(self.node), self._forcing_times()
            inputs = np.append(run.events_ms[index - isinstance(self.circuit, Ring)], np.inf)
            own, later = inputs[inputs.searchsorted(times - 1e-9)], np.append(forcing, np.inf)
            lags = later[later.searchsorted(own - _EARLIEST_LAG * table["period_ms"].to_numpy())] - np.where(
                np.isfinite(own), own, 0
            )
            table["forcing_lag_ms"] = np.where(np.abs(lags) < table["period_ms"], lags, np.nan)
        return table.assign(error_ms=2 * run.error_ms)

    def _predicted(self, table: pd.DataFrame) -> Rounds[pd.DataFrame]:
        settings = table.iloc[:, 2 : 2 + len(self._changes)].round(12)
        labels = (
            settings.groupby(list(settings), sort=False).ngroup().to_numpy()
            if self._changes
            else np.zeros(len(table), int)
        )
        lasts = np.unique([np.flatnonzero(labels == k)[-1] for k in np.unique(labels)])
        plateaus = [row for row in lasts if (labels == labels[row]).sum() > 1]
        chosen = np.union1d(
            plateaus, lasts[np.unique(np.linspace(0, len(lasts) - 1, _MOST_SETTINGS).round().astype(int))]
        ).astype(int)
        rows = yield from together([self._prediction(table.iloc[row]) for row in chosen])
        known = pd.DataFrame(rows, index=labels[chosen]).reindex(labels).reset_index(drop=True)
        sampled = np.isin(labels, labels[chosen])
        for name in known:
            known[name] = np.interp(table["time_ms"], table["time_ms"][sampled], known[name][sampled])
        return known.add_prefix("predicted_")

    def _prediction(self, cycle: pd.Series) -> Rounds[dict[str, float]]:
        """Of the stable rhythms at this cycle's setting, the one nearest to it."""
        at = np.array([cycle["time_ms"]])
        values = {x.parameter: self._values(x, at)[0] for x in self._changes if x.times[0] / ms <= at[0]}
        period = values.pop(_FORCING, self.period) if self.period is not None else None
        try:
            if self.perturbation is not None and isinstance(self.circuit, Ring):
                locking = LockingProtocol(self.circuit, self.perturbation, node=int(self.node))
                rows = yield from _locked_rhythms(locking.with_values(values), period)
            else:
                rows = yield from _free_rhythms(with_values(self.circuit, values), cycle)
        except NoRestingStateError:
            rows = []
        return min(rows, key=lambda row: _distance(row, cycle), default={"period_ms": np.nan})


def _locked_rhythms(protocol: LockingProtocol, period: Quantity) -> Rounds[list[dict[str, float]]]:
    """The stable ones under this forcing period."""
    (free,) = yield RingProtocol(protocol.ring).trials(pilot=True)
    if free.verdict.status != Status.OSCILLATING:
        return []
    locking = yield from protocol.perform()
    stable = [x for x in locking.equilibria(period - locking.ring_period) if x.stable]
    return [{"period_ms": to_ms(period), "forcing_lag_ms": to_ms(x.lag)} for x in stable]


def _free_rhythms(circuit: Ring | Circuit, cycle: pd.Series) -> Rounds[list[dict[str, float]]]:
    """The stable ones with a period like this cycle's, in its columns."""
    periods = cycle["period_ms"] * np.array(_SEARCHED) * ms
    rhythms = yield from PredictionProtocol(circuit, periods, starts=_STARTS).perform()
    rows = [timing_columns(rhythm) for rhythm in rhythms if rhythm.stable]
    return [{name: float(value) for name, value in row.items() if name in cycle} for row in rows]


def _distance(rhythm: dict[str, float], cycle: pd.Series) -> float:
    """In ms, summed over the period and the lags."""
    if "forcing_lag_ms" in rhythm:
        return abs(rhythm["forcing_lag_ms"] - np.nan_to_num(cycle["forcing_lag_ms"]))
    lags = [name for name in rhythm if name != "period_ms"]
    gaps = [wrapped(rhythm[name] - cycle[name], rhythm["period_ms"]) for name in lags]
    return float(np.nansum(np.abs([rhythm["period_ms"] - cycle["period_ms"], *gaps])))


def _ending(run: Outcome) -> Status:
    """It oscillates if some neuron's last event came no longer ago than twice its last intervals."""
    for events in (x for x in run.events_ms if len(x) > 1):
        if run.duration_ms - events[-1] < 2 * np.diff(events[-4:]).max():
            return Status.OSCILLATING
    return Status.DIED if run.at_rest else Status.ACTIVE
