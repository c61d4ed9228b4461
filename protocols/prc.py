"""Measure the classical phase response curve of a neuron or a circuit that has a rhythm of its own."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import (
    PRC,
    Burst,
    Circuit,
    Current,
    Neuron,
    NoRestingStateError,
    Perturbation,
    Ring,
    Status,
    Stimulus,
    Threshold,
)
from brian_events.analysis import circuit_verdict, wrapped
from brian_events.chains.chain import check_perturbation, perturbing
from brian_events.experiment import Outcome, Protocol, Rounds, Size, Trials, Verdict, checks
from brian_events.orbits.single.cycles import NoOrbit, System
from brian_events.orbits.single.newton import Solution
from brian_events.orbits.single.timing import events_of, first_event, lags_of
from brian_events.rhythms.settling import going_on
from brian_events.rhythms.starts import Start, as_pilots

from .circuit import as_stimuli
from .orbit import check_request, first_orbit, forcing_and_kicks

_FIRST_CYCLES, _MOST_CYCLES = 13, 300  # after the perturbation; an orbit that forgets slowly gets more
_DECAYS = 30  # by a factor of e each, which it gets time for
_SAME_RHYTHM = 0.005  # of the period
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


def check_is_free(circuit: Any, stimuli: Sequence[Any], start: Start | None, initial: Any) -> None:
    check_request(circuit, stimuli, start, initial)
    if forcing_and_kicks(stimuli)[0]:
        raise ValueError(
            "stimuli may only start the rhythm, since a forced one has no phase to shift; give repeats."
        )


def stable_orbit(
    circuit: Circuit | Ring, stimuli: Iterable[Any], start: Start | None, initial: Any, cell: int
) -> Rounds[Solution]:
    """In which this neuron has events."""
    system = System.fixed(Circuit.of(circuit))
    orbit = yield from as_pilots(first_orbit(circuit, system, (), stimuli, start, initial))
    if isinstance(orbit, NoOrbit):
        raise ValueError(f"There is no rhythm to perturb. {orbit.reason} Give stimuli, initial or a start.")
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


@dataclass(frozen=True, eq=False)
class PRCProtocol(Protocol[PRC]):
    """Find a rhythm, perturb it once at each phase, and measure the next two intervals and the lasting shift.

    The table also tells where a perturbation ends the rhythm, or switches the circuit to another.

    Parameters
    ----------
    neuron
        A `Neuron` that fires by itself, a `Circuit` or a `Ring`.
    perturbation
        Any synapse and pulse.
    phases
        From 0, at the target's event, to below 1. Of several events in a cycle, that after the longest pause
        is at 0.
    detector
        For a lone neuron. By default its threshold, or else the perturbation's ``v_th``.
    initial
        A state from which a neuron that can also rest reaches its cycle; for a circuit, one by name.
    target
        The perturbed neuron's name or position.
    stimuli, start
        What starts a circuit's rhythm, as for `OrbitProtocol`.

    Examples
    --------
    >>> neuron = HodgkinHuxley(I_bias=10 * uA / cm**2)
    >>> prc = PRCProtocol(neuron, Perturbation.excitatory(), phases=[0.3, 0.7]).run()
    >>> prc.table["shift_ms"].round(3).tolist()
    [0.156, -1.094]
    """

    neuron: Neuron | Circuit | Ring
    perturbation: Perturbation
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(100) / 100)
    _: KW_ONLY
    detector: Threshold | Burst = field(default_factory=Threshold)
    initial: Mapping[str, Any] | None = None
    target: str | int = 0
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None

    def __post_init__(self) -> None:
        checks.instance(
            "neuron",
            self.neuron,
            (Neuron, Circuit, Ring),
            "a Neuron such as HodgkinHuxley(I_bias=10*uA/cm**2), or a Circuit",
        )
        check_perturbation(self.perturbation)
        object.__setattr__(self, "phases", as_phases(self.phases))
        object.__setattr__(self, "stimuli", stimuli := as_stimuli(self.stimuli))
        if not isinstance(self.neuron, Neuron) and self.detector != Threshold():
            raise ValueError("detector is for a lone neuron; give a circuit's in Circuit(detectors=...).")
        with suppress(NoRestingStateError):
            is_unstarted = self.initial is None and self.start is None and not stimuli
            if (
                isinstance(self.neuron, Neuron)
                and is_unstarted
                and not self.neuron.start
                and self.neuron.rest
            ):
                raise ValueError(
                    "The neuron rests, so it has no phase; use EPRCProtocol, or raise its bias. If it "
                    "can also fire for good, pass initial={...} to start it."
                )
        circuit, initial = self._circuit()
        cell = Circuit.of(circuit).index(self.target, "target")
        check_is_free(circuit, [*stimuli, perturbing(self.perturbation, cell)], self.start, initial)

    def _circuit(self) -> tuple[Circuit | Ring, Mapping[Any, Any] | None]:
        """And its initial state."""
        if not isinstance(self.neuron, Neuron):
            return self.neuron, self.initial
        detector, level = self.detector, self.perturbation.synapse.parameters.get("v_th")
        if self.neuron.threshold is None and getattr(detector, "level", 0) is None and level is not None:
            detector = replace(detector, level=level)
        return Circuit({"neuron": self.neuron}, (), {"neuron": detector}), {
            "neuron": self.initial
        } if self.initial else None

    def size(self) -> Size:
        return Size(len(self.phases), 0.0)

    def rounds(self) -> Rounds[PRC]:
        model, initial = self._circuit()
        circuit = Circuit.of(model)
        cell = circuit.index(self.target)
        orbit = yield from stable_orbit(model, self.stimuli, self.start, initial, cell)
        if isinstance(self.neuron, Neuron) and len(events_of(orbit.cycle)[0]) > 1:
            raise ValueError("The neuron has several events a cycle. For bursts pass detector=Burst(gap).")
        period, zero = orbit.cycle.period, first_event(orbit.cycle, cell)
        onsets = zero + np.asarray(self.phases) * period
        stimuli = [perturbing(self.perturbation, cell, start=onsets * ms), *going_on(tuple(self.stimuli))]
        probe = Trials(circuit, stimuli, 1 * ms, state=orbit.cycle.start)
        response = _Response(orbit, cell, onsets, probe.travel_ms)
        runs = yield Trials(
            circuit,
            stimuli,
            (zero + _FIRST_CYCLES * period) * ms,
            until=response.verdict,
            max_duration=max(_MOST_CYCLES, _DECAYS / (1 - orbit.multipliers.largest)) * period * ms,
            state=orbit.cycle.start,
            traced=False,
        )
        table = pd.DataFrame(map(response.row, runs), columns=_COLUMNS)
        if isinstance(self.neuron, Neuron):
            table["status"] = table["status"].replace(Status.EXTINGUISHED, Status.ABOLISHED)
        table.insert(0, "phase", self.phases)
        if (table["status"] == Status.SWITCHED).any():
            table = table.join(pd.DataFrame(map(_new_phases, runs)))
        return PRC(table=table, period=period * ms)


@dataclass(frozen=True)
class _Response:
    """Reads the runs that begin on an orbit and are perturbed at these onsets. Times are in ms."""

    orbit: Solution
    cell: int
    onsets: np.ndarray
    travel: float

    def _is_the_orbit(self, verdict: Verdict) -> bool:
        cycle = self.orbit.cycle
        if verdict.details.counts != [len(x) for x in events_of(cycle)]:
            return False
        lags = lags_of(cycle)
        apart = np.subtract(verdict.times_ms, [cycle.period, *lags[np.isfinite(lags)]])
        return bool(max(abs(apart[0]), *np.abs(wrapped(apart, cycle.period))) < _SAME_RHYTHM * cycle.period)

    def _shifts(self, run: Outcome) -> np.ndarray:
        """Of the target's events after that at phase 0, from their times on the orbit."""
        cycle, events = self.orbit.cycle, run.events_ms[self.cell]
        zero, own = first_event(cycle, self.cell), events_of(cycle)[self.cell]
        later = events[events > zero + _SAME_RHYTHM * cycle.period / 100]
        offsets, numbers = np.sort((own - zero) % cycle.period), np.arange(1, len(later) + 1)
        return later - zero - offsets[numbers % len(own)] - numbers // len(own) * cycle.period

    def verdict(self, run: Outcome) -> Verdict | None:
        """On the orbit, its times are two intervals' shifts and the lasting one; else the new period."""
        # What is left of the lasting shift is the sum of what is left in all later cycles.
        slowness = 1 / (1 - self.orbit.multipliers.largest)
        found = circuit_verdict(run, run.accuracy_ms / slowness, self.onsets[run.index], self.travel)
        if found is None:
            return None
        if found.status in (Status.DIED, Status.SUBTHRESHOLD):
            return Verdict(Status.EXTINGUISHED)
        if found.status not in (Status.OSCILLATING, Status.TONIC):
            return Verdict(Status.NO_PERIOD if found.status == Status.IRREGULAR else found.status)
        if not self._is_the_orbit(found):
            return Verdict(Status.SWITCHED, found.times_ms[:1], found.remaining_ms, details=found)
        shifts, cycle = self._shifts(run), self.orbit.cycle
        lasting = shifts[-1]
        if len(events_of(cycle)[self.cell]) > 1:  # an event more or less must not count as part of a cycle
            lasting = float(wrapped(found.details.start - first_event(cycle), cycle.period))
        times = [shifts[0], shifts[1] - shifts[0], lasting]
        return Verdict(Status.OK, times, found.remaining_ms * slowness, details=found)

    def row(self, run: Outcome) -> tuple[Any, ...]:
        status, times = run.verdict.status, run.verdict.times_ms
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
    period, last = final.times_ms[0], onset
    for events, count in zip(run.events_ms, final.details.counts, strict=True):
        places = events[len(events) - count :]
        apart = np.abs(wrapped(np.subtract.outer(events, places), period)).min(axis=1, initial=np.inf)
        last = events[apart > _RETURNED * period].max(initial=last)
    return float(np.ceil((last - onset) / period))
