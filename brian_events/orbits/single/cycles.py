"""A cycle is a guess at a periodic orbit: a state, the time after which it should return, and its spikes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any, TypeVar

import numpy as np
from brian2 import ms

from ...analysis.known_rhythm import KnownRhythm
from ...analysis.status import Status
from ...base.units import Floats, in_seconds
from ...experiment import Outcome, Rounds, State, Trials
from ...models.circuit import Circuit
from ...models.stimuli import AnyStimulus, Stimulus, with_period
from ...simulation.state import altered
from ...simulation.wiring import Wiring, wire

T = TypeVar("T")
Forced = tuple[Circuit, tuple[Stimulus, ...]]  # a circuit, and the stimuli that repeat without end

# Places in a cycle's `numbers`. Any further parameters follow the first.
PERIOD, CLOCK, PARAMETER = 0, 1, 2

_LARGEST_RATIO = 16  # between the periods of two stimuli that still count as having a common one


class NoOrbit(Exception):
    """Why there is no rhythm. `reason` is a sentence for the user.

    It is the one outcome inside. A protocol reports its `status`, or raises its `refusal`.
    """

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason

    def refusal(self, complaint: str, advice: str) -> ValueError:
        return ValueError(f"{complaint} {self.reason} {advice}")


def attempt(course: Rounds[T]) -> Rounds[T | NoOrbit]:
    """Return a failure in place of raising it, so that the courses beside this one can go on."""
    try:
        return (yield from course)
    except NoOrbit as failure:
        return failure


@dataclass(frozen=True, eq=False)
class System:
    """The equations whose orbits are sought, as a function of some parameters in SI units."""

    at: Callable[..., Forced]
    bounds: tuple[tuple[float, float], ...] = ()  # of each parameter
    recall: float = 0.0  # the longest delay within the bounds, if a parameter is a delay

    @classmethod
    def fixed(cls, circuit: Circuit, forcing: Sequence[Stimulus] = ()) -> "System":
        return cls(lambda: (circuit, tuple(forcing)))


def stretches(circuit: Circuit, stimuli: Sequence[AnyStimulus], durations: Floats, **options: Any) -> Trials:
    """Trials that are run for their states. What they lead to is checked, and so they need not be."""
    usual: dict[str, Any] = {"keep_state": True, "checked": False, "traced": False}
    return Trials(circuit, stimuli, in_seconds(durations), **usual | options)


def forcing_period(forcing: Sequence[Stimulus]) -> float:
    """The shortest time after which all these stimuli repeat."""
    periods = [1e3 * np.asarray(x.period).item() for x in forcing]
    if len(periods) == 1:
        return periods[0]
    ratios = [Fraction(period / periods[0]).limit_denominator(_LARGEST_RATIO) for period in periods]
    if not np.allclose(np.array(ratios, dtype=float) * periods[0], periods, rtol=1e-9, atol=0):
        raise ValueError(
            "stimuli repeat with periods that have no common multiple, so no orbit exists; make their ratios "
            "simple, or simulate with CircuitProtocol."
        )
    return periods[0] * lcm(*(ratio.numerator for ratio in ratios))


@dataclass(frozen=True, eq=False)
class Cycle:
    system: System
    state: State
    numbers: Floats  # the period, where the forcing stands at the start, and the parameters
    inputs: int  # periods of the forcing in one cycle; zero for a free rhythm
    cells: np.ndarray  # of each spike, in rising order
    times: Floats  # of each spike, rising within each cell
    nudge_width: int = 0  # which of the return map's nudges gives it the sharpest derivatives

    @property
    def period(self) -> float:
        return float(self.numbers[PERIOD])

    @cached_property
    def equations(self) -> Forced:
        return self.forced_at(self.numbers[None])

    @cached_property
    def wiring(self) -> Wiring:
        circuit, forcing = self.system.at(*self.numbers[PARAMETER:].tolist())
        return wire(circuit, forcing, None, True, self.state.names, self.system.recall / 1e3)

    @property
    def counts(self) -> np.ndarray:
        """Each cell's spikes in a cycle."""
        return np.bincount(self.cells, minlength=len(self.state.neurons))

    @cached_property
    def spiking(self) -> KnownRhythm:
        """With every spike as an event."""
        trains = np.split(self.times, np.cumsum(self.counts)[:-1])
        clock = float(self.numbers[CLOCK])
        return KnownRhythm(self.period, trains, self.counts.astype(float), inputs=self.inputs, clock=clock)

    @property
    def timing(self) -> Floats:
        """All that Newton's method can hold besides the closure: the numbers, and then the spike times."""
        return np.concatenate([self.numbers, self.times])

    @property
    def own_unknown(self) -> tuple[int, ...]:
        """What an orbit chooses itself: a free one its period, and a forced one its lag if it has spikes."""
        if not self.inputs:
            return (PERIOD,)
        return (CLOCK,) if len(self.times) else ()

    @property
    def start(self) -> State:
        return replace(self.state, clock_ms=float(self.numbers[CLOCK]) if self.inputs else None)

    def forced_at(self, numbers: Floats) -> Forced:
        """For trials with these rows of numbers, which share their parameters."""
        circuit, forcing = self.system.at(*numbers[0, PARAMETER:].tolist())
        if not forcing:
            return circuit, forcing
        stretch = numbers[:, PERIOD] / self.inputs / forcing_period(forcing)
        return circuit, tuple(with_period(x, stretch * np.asarray(x.period)) for x in forcing)

    def trials(self, states: Sequence[State], numbers: Floats, durations: Floats, **options: Any) -> Trials:
        """One trial from each state, with its row of numbers."""
        clocks = numbers[:, CLOCK].tolist() if self.inputs else [None] * len(states)
        circuit, forcing = self.forced_at(numbers)
        starts = [altered(state, clock_ms=clock) for state, clock in zip(states, clocks, strict=True)]
        recall = self.system.recall * ms if self.system.recall else None
        return stretches(
            circuit, forcing, durations, **dict[str, Any](state=starts, recall=recall, tighter=0) | options
        )

    def with_number(self, place: int, value: float) -> "Cycle":
        numbers = self.numbers.copy()
        numbers[place] = value
        return replace(self, numbers=numbers)

    def with_spikes(self, cells: np.ndarray, times: Floats) -> "Cycle":
        order = np.lexsort((times, cells))
        return replace(self, cells=cells[order], times=times[order])

    def repeated(self, count: int) -> "Cycle":
        """The same orbit, taken round so many times."""
        times = np.add.outer(self.period * np.arange(count), self.times).ravel()
        longer = replace(self.with_number(PERIOD, count * self.period), inputs=count * self.inputs)
        return longer.with_spikes(np.tile(self.cells, count), times)


def spikes_of(run: Outcome) -> tuple[np.ndarray, Floats]:
    """The cell and the time of each spike."""
    counts = [len(times) for times in run.spikes_ms]
    return np.repeat(np.arange(len(counts)), counts), np.concatenate(run.spikes_ms)


def distance(a: Cycle, b: Cycle) -> float:
    """The largest difference in period or in a spike's phase, in cycles, wherever the two begin."""
    return a.spiking.distance(b.spiking)


def own_repeats(cycle: Cycle, within: float) -> int:
    """How often the cycle goes round a shorter one, to within this share of its period."""
    common = int(np.gcd.reduce([*cycle.counts, cycle.inputs]))
    for count in range(common, 1, -1):
        if common % count == 0:
            rows = [cycle.times[cycle.cells == cell].reshape(count, -1) for cell in set(cycle.cells.tolist())]
            if all(np.abs(np.diff(x, axis=0) / cycle.period - 1 / count).max() < within for x in rows):
                return count
    return 1
