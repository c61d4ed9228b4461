"""Perturb a stable rhythm once, and read what becomes of it. Times are in ms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.events import Verdict, wrapped
from ..analysis.known_rhythm import KnownRhythm
from ..analysis.status import Status
from ..analysis.steady.circuit import circuit_verdict, rhythm_of_run
from ..base import checks
from ..base.units import Floats
from ..experiment import Outcome, Rounds, Trials
from ..experiment.rounds import as_pilots
from ..models.drives import Perturbation
from ..models.stimuli import perturbing
from ..orbits.single.cycles import NoOrbit, attempt
from ..orbits.single.newton import Solution
from ..orbits.single.timing import after_longest_pause, events_of, first_event, rhythm_of_cycle
from .beginning import Beginning

HAS_NO_PHASE = "a forced one has no phase to shift"
_FIRST_CYCLES = 13  # after the perturbation
_MOST_CYCLES = 300  # An orbit that forgets slowly gets more.
_DECAYS = 30  # by a factor of e each, which it gets time for
_SAME_EVENT = 5e-5  # of the period; an event so soon after that at phase 0 is that one
_RETURNED = 0.02  # of the cycle: lags this near the orbit's are back for good
_COLUMNS = [
    "shift_ms",
    "second_shift_ms",
    "status",
    "error_ms",
    "lasting_shift_ms",
    "new_period_ms",
    "cycles",
]


def as_phases(phases: Any) -> np.ndarray:
    shares = np.asarray(checks.vector("phases", phases, checks.DIMENSIONLESS))
    if shares.min() < 0 or shares.max() >= 1:
        raise ValueError("phases must lie from 0 to below 1; divide times by the period.")
    return shares


def stable_orbit(beginning: Beginning, cell: int) -> Rounds[Solution]:
    """In which this neuron has events."""
    orbit = yield from as_pilots(attempt(beginning.orbit()))
    if isinstance(orbit, NoOrbit):
        raise orbit.refusal("There is no rhythm to perturb.", "Give stimuli, initial or a start.")
    if orbit.stability != Status.STABLE:
        raise ValueError(
            f"The rhythm of {orbit.cycle.period:.6g} ms is {orbit.stability}, with a multiplier of "
            f"{orbit.multipliers.largest:.3g}, so no shift of it lasts. Give a stable one as start."
        )
    if not len(events_of(orbit.cycle)[cell]):
        raise ValueError(
            "target has no event in this rhythm, and so no phase; name another, or change its detector."
        )
    return orbit


def shifts_of(
    beginning: Beginning,
    orbit: Solution,
    perturbation: Perturbation,
    cell: int,
    phases: Any,
    limit: float | None,
) -> Rounds[pd.DataFrame]:
    """A PRC's table. `limit` is the longest that a run may last."""
    cycle = orbit.cycle
    zero = first_event(cycle, cell)
    onsets = zero + np.asarray(phases) * cycle.period
    lasting = beginning.going_on(from_an_orbit=True).stimuli
    stimuli = [perturbing(perturbation, cell, start=onsets * ms), *lasting]
    travel = Trials(beginning.circuit, stimuli, 1 * ms, state=cycle.start).travel_ms
    response = _Response(orbit, cell, onsets, travel)
    longest = max(_MOST_CYCLES, _DECAYS / (1 - orbit.multipliers.largest)) * cycle.period
    runs = yield Trials(
        beginning.circuit,
        stimuli,
        (zero + _FIRST_CYCLES * cycle.period) * ms,
        until=response.verdict,
        max_duration=(longest if limit is None else onsets + limit) * ms,
        state=cycle.start,
        traced=False,
    )
    table = pd.DataFrame(map(response.row, runs), columns=_COLUMNS)
    table.insert(0, "phase", phases)
    if (table["status"] == Status.SWITCHED).any():
        table = table.join(pd.DataFrame(map(_new_phases, runs)))
    return table


@dataclass(frozen=True)
class _Response:
    """Reads the runs that begin on an orbit and are perturbed at these onsets. Times are in ms."""

    orbit: Solution
    cell: int
    onsets: np.ndarray
    travel: float

    @cached_property
    def _rhythm(self) -> KnownRhythm:
        return rhythm_of_cycle(self.orbit.cycle)

    @cached_property
    def _cycle_start(self) -> float:
        """As a run's verdict has it: the event after the longest pause of the first neuron that fires."""
        return after_longest_pause(self._rhythm.trains, self._rhythm.period)

    def _shifts(self, run: Outcome) -> Floats:
        """Of the target's events after that at phase 0, from their times on the orbit."""
        cycle = self.orbit.cycle
        zero = first_event(cycle, self.cell)
        offsets = np.sort((events_of(cycle)[self.cell] - zero) % cycle.period)
        events = run.events_ms[self.cell]
        later = events[events > zero + _SAME_EVENT * cycle.period]
        turns, places = np.divmod(np.arange(1, len(later) + 1), len(offsets))
        return later - zero - offsets[places] - turns * cycle.period

    def verdict(self, run: Outcome) -> Verdict | None:
        """On the orbit, its times are two intervals' shifts and the lasting one; else the new period."""
        # What is left of the lasting shift is the sum of what is left in all later cycles.
        slowness = 1 / (1 - self.orbit.multipliers.largest)
        found = circuit_verdict(run, run.accuracy_ms / slowness, self.onsets[run.index], self.travel)
        if found is None:
            return None
        if found.status in (Status.DIED, Status.SUBTHRESHOLD):
            return Verdict(Status.EXTINGUISHED)
        if (rhythm := rhythm_of_run(run, found)) is None:
            return Verdict(Status.NO_PERIOD if found.status == Status.IRREGULAR else found.status)
        if not rhythm.is_like(self._rhythm):
            return Verdict(Status.SWITCHED, found.times_ms[:1], found.remaining_ms, details=found)
        shifts = self._shifts(run)
        cycle = self.orbit.cycle
        lasting = shifts[-1]
        if len(events_of(cycle)[self.cell]) > 1:  # an event more or less must not count as part of a cycle
            lasting = float(wrapped(found.details.start - self._cycle_start, cycle.period))
        times = [shifts[0], shifts[1] - shifts[0], lasting]
        return Verdict(Status.OK, times, found.remaining_ms * slowness, details=found)

    def row(self, run: Outcome) -> tuple[Any, ...]:
        status = run.verdict.status
        times = run.verdict.times_ms
        if status not in (Status.OK, Status.SWITCHED):
            return np.nan, np.nan, status, *[np.nan] * 4
        cycles = _cycles_to_settle(run, run.verdict.details, self.onsets[run.index])
        if status == Status.SWITCHED:
            return np.nan, np.nan, status, run.error_ms, np.nan, times[0], cycles
        return times[0], times[1], status, run.error_ms + self.orbit.error, times[2], np.nan, cycles


def _new_phases(run: Outcome) -> dict[str, float]:
    if run.verdict.status != Status.SWITCHED:
        return {}
    found = run.verdict.details
    phases = iter(np.array(found.times_ms[1:]) / found.times_ms[0])
    counts = zip(run.circuit.neurons, found.details.counts, strict=True)
    return {f"new_phase_{name}": next(phases) if count else np.nan for name, count in counts}


def _cycles_to_settle(run: Outcome, final: Verdict, onset: float) -> float:
    """From the perturbation to the last event that is not yet near its place in the final rhythm."""
    period = final.times_ms[0]
    last = onset
    for k, count in enumerate(final.details.counts):
        events = run.spikes_ms[k] if k in final.details.tonic else run.events_ms[k]
        places = events[len(events) - count :]
        apart = np.abs(wrapped(np.subtract.outer(events, places), period)).min(axis=1, initial=np.inf)
        last = events[apart > _RETURNED * period].max(initial=last)
    return float(np.ceil((last - onset) / period))
