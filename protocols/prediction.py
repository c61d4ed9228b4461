"""Search a circuit for its rhythms."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import CircuitPrediction, CircuitRhythm, Status
from brian_events.experiment import Protocol, Rounds, Size, Trial, checks, column_values, to_ms, together
from brian_events.orbits.search import LEAD_IN_CYCLES, Search, parts_of
from brian_events.orbits.single import Cycle, NoOrbit, attempt, rhythm_of_cycle
from brian_events.rhythms import (
    NEAR_ESTIMATE,
    Beginning,
    KnownRhythm,
    Model,
    Start,
    estimates_for,
    rhythm_in_brief,
    row_of,
)

_MOST_NEURONS = 64
_PLAUSIBLE = 100  # times the slowest time constant; a shorter period is no slip of units, however long


@dataclass(frozen=True, eq=False)
class PredictionProtocol(Protocol[CircuitPrediction]):
    """Search a circuit for rhythms, and report those that close as periodic orbits, each once.

    Guesses come from the nodes' curves where the circuit is a ring, and from runs that begin in many
    patterns of events. Runs find the stable rhythms, and those unstable ones that they pass closely.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    periods
        Rhythms from the shortest of these to the longest are reported. The values between do not matter.
    starts
        The runs in one batch. The search takes four batches, and goes on to as many as 32 while they bring
        new stable rhythms.
    start
        An orbit, a predicted rhythm or a run from which to try as well, unless the circuit falls into parts.
    max_duration
        The longest that a run of the search may last. The notes tell how many that cut short.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory(delay=1 * ms))] * 2)
    >>> rhythms = PredictionProtocol(ring, [24, 34] * ms).run()
    >>> round(float(rhythms[0].period / ms), 1), rhythms[0].stable
    (26.5, True)
    """

    circuit: Model
    periods: Quantity
    _: KW_ONLY
    starts: int = 64
    start: Start | None = None
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, start=self.start)
        beginning = beginning.within(self.max_duration)
        periods = checks.positive("periods", checks.vector("periods", self.periods, second.dim))
        if periods.min() == periods.max():
            raise ValueError("periods must span a range, such as [20, 60]*ms.")
        checks.integer("starts", self.starts, 1)
        beginning.check_is_free("OrbitProtocol is for that")
        self._set(periods=periods, _beginning=beginning)

    def size(self) -> Size:
        longest = to_ms(self.periods.max())
        slowest = Trial(self._beginning.circuit, (), 1 * ms).slowest_ms
        return Size(self.starts, 0.0 if longest < _PLAUSIBLE * slowest else longest * LEAD_IN_CYCLES / 2)

    def rounds(self) -> Rounds[CircuitPrediction]:
        circuit = self._beginning.circuit
        if len(parts := parts_of(circuit)) > 1:
            found = yield from together(
                [self.with_arguments(circuit=part, start=None).perform() for part in parts]
            )
            listed = " and ".join(f"({', '.join(part.neurons)})" for part in parts)
            note = f"The parts {listed} are not joined, so they have no common period; see parts."
            return _result([], Status.NOT_JOINED, [note], parts=tuple(found))
        if len(circuit.neurons) > _MOST_NEURONS:
            note = f"It has over {_MOST_NEURONS} neurons; use OrbitProtocol, or for a ring predict_ring."
            return _result([], Status.OUT_OF_REACH, [note])
        low, high = np.sort(column_values(self.periods))[[0, -1]]
        search = yield from attempt(Search.of(circuit, (low, high), longest=self._beginning.longest))
        if isinstance(search, NoOrbit):
            return _result([], search.status, [search.reason])
        estimates = yield from estimates_for(circuit, search.opened, low, high)
        yield from search.run(self.starts, [*estimates, *filter(None, [self._beginning.start])])
        inside = [x for x in search.orbits if low <= x.cycle.period <= high]
        rhythms = [rhythm_in_brief(x, estimate=_estimate_of(x.cycle, estimates)) for x in inside]
        rhythms.sort(key=lambda x: (not x.stable, round(to_ms(x.period), 4), _lags(x)))
        without_one = Status.UNSETTLED if search.cut_short else Status.NONE_FOUND
        status = Status.FOUND if rhythms else without_one
        return _result(rhythms, status, _notes(search, len(estimates)))


def _lags(rhythm: CircuitRhythm) -> list[float]:
    return [np.inf if lag is None else round(to_ms(lag), 3) for lag in rhythm.lags.values()]


def _estimate_of(cycle: Cycle, estimates: list[KnownRhythm]) -> Quantity | None:
    rhythm = rhythm_of_cycle(cycle)
    nearest = min(estimates, key=rhythm.distance, default=None)
    return nearest.period * ms if nearest and nearest.is_like(rhythm, NEAR_ESTIMATE) else None


def _notes(search: Search, estimates: int) -> list[str]:
    low, high = search.periods
    from_curves = f", and {estimates} estimates from the nodes' curves" if estimates else ""
    notes = [
        f"Searched: {search.starts} runs that began from a voltage clamp or in patterns with periods from "
        f"{low:g} to {high:g} ms"
        f"{from_curves}. Of these {sum(search.arrivals)} reached an orbit, {search.silent} fell silent, and "
        f"{search.undecided} did neither in time. Other rhythms may exist, unstable ones above all."
    ]
    stable = [x.cycle.period for x in search.orbits if x.stability == Status.STABLE]
    if outside := sorted({round(x, 2) for x in stable if not low <= x <= high}):
        listed = ", ".join(f"{x:g}" for x in outside)
        notes.append(f"There are also stable rhythms outside the range, at {listed} ms.")
    if search.cut_short:
        notes.append(
            f"max_duration cut {search.cut_short} of the runs short; raise it to see where they lead."
        )
    if not search.is_exhausted:
        notes.append("New stable rhythms were still turning up when the search ended; raise starts.")
    if any(x.stability == Status.UNDETERMINED for x in search.orbits):
        notes.append("A rhythm with a multiplier of 1 may stand for a whole family with other lags.")
    return notes


def _result(rhythms: list[CircuitRhythm], status: Status, notes: list[str], **more: Any) -> CircuitPrediction:
    table = pd.DataFrame(map(row_of, rhythms)) if rhythms else pd.DataFrame({"period_ms": []})
    if any(x.estimate is not None for x in rhythms):
        table["estimated_period_ms"] = [np.nan if x.estimate is None else to_ms(x.estimate) for x in rhythms]
    return CircuitPrediction(table=table, rhythms=tuple(rhythms), status=status, notes=tuple(notes), **more)
