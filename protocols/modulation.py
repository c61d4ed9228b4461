"""Change parameters during a run, and follow the rhythm cycle by cycle."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import ModulatedRun, Modulation, NoRestingStateError, Perturbation, Ring, Status
from brian_events.experiment import (
    Protocol,
    Rounds,
    Size,
    State,
    Trial,
    checks,
    to_ms,
    together,
    warn,
    with_values,
)
from brian_events.rhythms import (
    FORCING_PERIOD,
    Beginning,
    KnownRhythm,
    Model,
    Start,
    Stimuli,
    Timetable,
    check_perturbation,
    cycles_to_predict,
    events_and_traces,
    for_every_cycle,
    modulated_status,
    rhythm_in,
    timing_columns,
)

from .locking import LockingProtocol
from .prediction import PredictionProtocol
from .ring import RingProtocol

_SEARCHED = (0.6, 1.7)  # times a cycle's own period; that leaves out half of it and twice it
_NO_PREDICTION = {"period_ms": np.nan}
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

    circuit: Model
    modulations: Modulation | Sequence[Modulation]
    duration: Quantity
    _: KW_ONLY
    stimuli: Stimuli | None = None
    perturbation: Perturbation | None = None
    period: Quantity | None = None
    node: int | str = 0
    first: Quantity | None = None
    predict: bool = True
    start: Start | None = None
    _beginning: Beginning = field(init=False, repr=False)
    _timetable: Timetable = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, () if self.stimuli is None else self.stimuli, self.start)
        if self.stimuli is not None:
            self._set(stimuli=beginning.stimuli)
        elif self.start is None:
            beginning = beginning.with_a_ring_kicked()
        listed = [self.modulations] if isinstance(self.modulations, Modulation) else self.modulations
        changes = checks.sequence(
            "modulations", listed, Modulation, "[Modulation('tau_decay', times, values)]"
        )
        if len({x is None for x in (self.perturbation, self.period, self.first)}) > 1:
            raise ValueError("For forcing give all of perturbation, period and first.")
        if self.perturbation is not None:
            check_perturbation(self.perturbation)
        elif self.node != 0:
            warn("node has no effect, since there is no perturbation.")
        duration = checks.duration_ms("duration", self.duration)
        timetable = Timetable(
            self.circuit, changes, duration, self.perturbation, self.period, self.node, self.first
        )
        self._set(modulations=changes, _beginning=beginning, _timetable=timetable)
        self.trials().check()

    def trials(self, state: State | None = None) -> Trial:
        stimuli = [*self._beginning.stimuli, *self._timetable.stimuli]
        return Trial(self.circuit, stimuli, self.duration, state=state)

    def size(self) -> Size:
        return Size(1, to_ms(self.duration))

    def rounds(self) -> Rounds[ModulatedRun]:
        trial = self.trials((yield from self._beginning.state()))
        (run,) = yield trial
        table = self._timetable.cycles(run)
        notes = []
        if self.predict and len(table) > 2:
            if (
                trial.is_random
                or trial.is_timed
                or any(x.parameter == "weight" for x in self._timetable.changes)
            ):
                notes.append("Nothing is predicted with noise, with terms in t, or for a modulated weight.")
            elif self.perturbation is not None and not isinstance(self.circuit, Ring):
                notes.append("Forcing is predicted for a Ring only.")
            else:
                table = table.join((yield from self._predicted(table)))
        if "predicted_period_ms" in table and table["predicted_period_ms"].isna().any():
            notes.append("Where no stable rhythm was found for a setting, its prediction is NaN.")
        marks = (
            [] if self.perturbation is None else [(self.node, "perturbation", self._timetable.forcing_times)]
        )
        tables = events_and_traces(self.circuit, [run], marks)
        return ModulatedRun(table=table, status=modulated_status(run), notes=tuple(notes), **tables)

    def _predicted(self, table: pd.DataFrame) -> Rounds[pd.DataFrame]:
        settings = self._timetable.settings_in(table)
        chosen = cycles_to_predict(settings)
        rows = yield from together([self._prediction(table.iloc[row]) for row in chosen])
        return for_every_cycle(pd.DataFrame(rows, index=settings[chosen]), settings, table["time_ms"])

    def _prediction(self, cycle: pd.Series) -> Rounds[dict[str, float]]:
        """Of the stable rhythms at this cycle's setting, the one nearest to it."""
        values = self._timetable.values_at(cycle["time_ms"])
        with suppress(NoRestingStateError):
            if self.perturbation is None or not isinstance(self.circuit, Ring):
                return (yield from _nearest_free_rhythm(with_values(self.circuit, values), cycle))
            period = values.pop(FORCING_PERIOD, self.period)
            locking = LockingProtocol(self.circuit, self.perturbation, node=int(self.node))
            return (yield from _nearest_locked_rhythm(locking.with_values(values), period, cycle))
        return _NO_PREDICTION


def _nearest_locked_rhythm(
    protocol: LockingProtocol, period: Quantity, cycle: pd.Series
) -> Rounds[dict[str, float]]:
    (free,) = yield RingProtocol(protocol.ring).trials(pilot=True)
    if free.verdict.status != Status.OSCILLATING or set(free.verdict.details.counts) != {1}:
        return _NO_PREDICTION
    locking = yield from protocol.perform()
    lags = [to_ms(x.lag) for x in locking.equilibria(period - locking.ring_period) if x.stable]
    if not lags:
        return _NO_PREDICTION
    nearest = min(lags, key=lambda lag: abs(lag - np.nan_to_num(cycle["forcing_lag_ms"])))
    return {"period_ms": to_ms(period), "forcing_lag_ms": nearest}


def _nearest_free_rhythm(circuit: Model, cycle: pd.Series) -> Rounds[dict[str, float]]:
    periods = cycle["period_ms"] * np.array(_SEARCHED) * ms
    rhythms = yield from PredictionProtocol(circuit, periods, starts=_STARTS).perform()
    lags = [0.0, *cycle.filter(regex="^lag_")]
    seen = KnownRhythm.of_lags(cycle["period_ms"], lags, [np.nan] * len(lags))
    distances = {x: seen.distance(known) for x in rhythms if x.stable and (known := rhythm_in(x))}
    if not distances:
        return _NO_PREDICTION
    nearest = min(distances, key=distances.__getitem__)
    return {name: float(value) for name, value in timing_columns(nearest).items() if name in cycle}
