"""A cycle is a guess at a periodic orbit: a state, the time after which it should return, and its spikes.

It may be cut into segments, each of which begins in a state of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any, TypeVar

import numpy as np
from brian2 import ms, second

from ...analysis.known_rhythm import KnownRhythm
from ...analysis.status import Status
from ...base.units import Floats, in_seconds
from ...experiment import Outcome, Rounds, State, Trials
from ...models.circuit import Circuit
from ...models.stimuli import AnyStimulus, Stimulus, with_period
from ...simulation.outcome import ends_in
from ...simulation.rates import periods_in_time
from ...simulation.state_tables import Ends, States
from ...simulation.structure import Structure, structure_with
from ...simulation.trials import bundled
from ...simulation.wiring import Wiring, wire
from .coordinates import Change, Coordinates

T = TypeVar("T")
S = TypeVar("S", bound=AnyStimulus)
Forced = tuple[Circuit, tuple[Stimulus, ...]]  # a circuit, and the stimuli that repeat without end

# Places in a cycle's `numbers`. Any further parameters follow the first.
PERIOD, CLOCK, PARAMETER = 0, 1, 2

_THE_TIME = "ev_time"  # as the target of a stimulus that only tells a period
_SMALL = 1e-7  # of a parameter's span, in a difference
_LATEST_CUT = 0.99  # of the period; a later one would leave a segment of no length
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
        if self.status == Status.UNSETTLED:  # There may well be a rhythm, and the reason tells what to do.
            return ValueError(self.reason)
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
    # By so many levels its segments are integrated more coarsely. An orbit is still refined until its times
    # are accurate, but its multipliers may then be off in their fifth decimal.
    coarser: int = 0
    _structures: list[Structure] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def fixed(cls, circuit: Circuit, forcing: Sequence[Stimulus] = ()) -> "System":
        return cls(lambda: (circuit, tuple(forcing)))

    def structure_near(self, parameters: Floats) -> Structure:
        """Only its delays can differ from those at these parameters. So a mere guess needs no circuit."""
        if not self._structures:
            circuit, forcing = self.at(*parameters.tolist())
            self._structures.append(structure_with(circuit, real_stimuli(forcing), self.recall / 1e3))
        return self._structures[0]


def forcing_by_time(circuit: Circuit) -> tuple[Stimulus, ...] | None:
    """Stand-ins for the periods of equations that use the time; None if they have none. They come last."""
    structure = structure_with(circuit, ())
    if not structure.is_periodic_in_time:
        return None if structure.is_timed else ()
    periods = periods_in_time(wire(circuit, (), None, True, tuple(structure.variables)))
    return tuple(Stimulus(_THE_TIME, period=period * second) for period in periods) if periods else None


def real_stimuli(stimuli: Sequence[S]) -> list[S]:
    return [x for x in stimuli if not (isinstance(x, Stimulus) and x.target == _THE_TIME)]


def stretches(circuit: Circuit, stimuli: Sequence[AnyStimulus], durations: Floats, **options: Any) -> Trials:
    """Trials that are run for their states. What they lead to is checked, and so they need not be."""
    usual: dict[str, Any] = {"keep_state": True, "checked": False, "traced": False}
    return Trials(circuit, real_stimuli(stimuli), in_seconds(durations), **usual | options)


def ends_of(requests: Sequence[Trials]) -> Rounds[Ends]:
    """Run trials that keep their states, and give one table of how they ended."""
    ends = Ends.joined(list(map(ends_in, (yield list(map(bundled, requests))))))
    if ends.diverged.any():
        raise NoOrbit(Status.DIVERGED, "The integration failed near the guess.")
    return ends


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
    states: States  # in which its segments begin
    numbers: Floats  # the period, where the forcing stands at the start, and the parameters
    inputs: int  # periods of the forcing in one cycle; zero for a free rhythm
    cells: np.ndarray  # of each spike, in rising order
    times: Floats  # of each spike, rising within each cell
    nudge_width: int = 0  # which of the return map's nudges gives it the sharpest derivatives
    cuts: tuple[float, ...] = ()  # when its further segments begin, as shares of the period
    curved_blur: float = 0.0  # of its multipliers when last linearised, if that came from the map's own bend

    @classmethod
    def beginning_in(cls, system: System, state: State, numbers: Floats, inputs: int) -> "Cycle":
        """Of one segment, and as yet without spikes."""
        return cls(system, States.of([state]), numbers, inputs, np.empty(0, dtype=int), np.empty(0))

    @cached_property
    def period(self) -> float:
        return float(self.numbers[PERIOD])

    @cached_property
    def state(self) -> State:
        return self.states[0]

    @cached_property
    def borders(self) -> Floats:
        """Of its segments, from 0 to 1."""
        return np.array([0, *self.cuts, 1.0])

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.states, self.structure.spikes_act, self.period)

    @property
    def values(self) -> Floats:
        """(segment, variable)."""
        return self.states.values

    @property
    def peaks(self) -> Floats:
        """Of each variable."""
        return self.states.peaks[0]

    @cached_property
    def scales(self) -> Floats:
        """Of its numbers."""
        return np.array([self.period, self.period, *(high - low for low, high in self.system.bounds)])

    @cached_property
    def equations(self) -> Forced:
        return self.forced_at(self.numbers[None])

    @property
    def structure(self) -> Structure:
        """But for its delays."""
        return self.system.structure_near(self.numbers[PARAMETER:])

    @cached_property
    def wiring(self) -> Wiring:
        circuit, forcing = self.system.at(*self.numbers[PARAMETER:].tolist())
        return wire(circuit, real_stimuli(forcing), None, True, self.states.names, self.system.recall / 1e3)

    @cached_property
    def counts(self) -> np.ndarray:
        """Each cell's spikes in a cycle."""
        return np.bincount(self.cells, minlength=len(self.states.neurons))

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

    def trials(self, states: States, numbers: Floats, durations: Floats, **options: Any) -> Trials:
        """One trial from each state, with its row of numbers."""
        circuit, forcing = self.forced_at(numbers)
        starts = states.changed(clocks_ms=numbers[:, CLOCK] if self.inputs else None)
        recall = self.system.recall * ms if self.system.recall else None
        usual: dict[str, Any] = {"state": starts, "recall": recall, "tighter": 0}
        return stretches(circuit, forcing, durations, **usual | options)

    def trials_from(self, segments: Sequence[int] | np.ndarray, shares: Floats, **options: Any) -> Trials:
        """From the starts of these segments, for these shares of the period."""
        numbers = np.tile(self.numbers, (len(segments), 1))
        numbers[:, CLOCK] += self.borders[segments] * self.period
        return self.trials(self.states.take(segments), numbers, shares * self.period, **options)

    def changed(self, change: Change) -> "Cycle":
        """Its parameters stay within their bounds."""
        states = self.coordinates.states(self.coordinates.vector + change.state)
        timing = self.timing + change.timing
        numbers = timing[: len(self.numbers)]
        for k, (low, high) in enumerate(self.system.bounds, start=PARAMETER):
            numbers[k] = min(max(numbers[k], low), high)
        return replace(self, states=states, numbers=self.in_step(numbers), times=timing[len(numbers) :])

    def in_step(self, numbers: Floats) -> Floats:
        """These numbers with the right period, where a parameter sets that of the equations' forcing."""
        if self.inputs and self.system.bounds and self.structure.is_periodic_in_time:
            numbers[PERIOD] = self.inputs * forcing_period(self.system.at(*numbers[PARAMETER:].tolist())[1])
        return numbers

    def period_slope(self, parameter: int) -> float:
        """How a forced period follows a parameter by itself, for a change by its whole span."""
        if not self.structure.is_periodic_in_time:
            return 0.0
        low, high = self.system.bounds[parameter - PARAMETER]
        share = _SMALL if self.numbers[parameter] < (low + high) / 2 else -_SMALL
        return (
            self.with_number(parameter, self.numbers[parameter] + share * (high - low)).period - self.period
        ) / share

    def change_to(self, other: "Cycle") -> Change:
        """It must have the same cuts and as many spikes."""
        return Change(other.coordinates.vector - self.coordinates.vector, other.timing - self.timing)

    def with_number(self, place: int, value: float) -> "Cycle":
        numbers = self.numbers.copy()
        numbers[place] = value
        return replace(self, numbers=self.in_step(numbers) if place >= PARAMETER else numbers)

    def with_spikes(self, cells: np.ndarray, times: Floats) -> "Cycle":
        order = np.lexsort((times, cells))
        return replace(self, cells=cells[order], times=times[order])

    def repeated(self, count: int) -> "Cycle":
        """The same orbit, taken round so many times. A cycle of one segment stays so."""
        times = np.add.outer(self.period * np.arange(count), self.times).ravel()
        longer = replace(self.with_number(PERIOD, count * self.period), inputs=count * self.inputs)
        if self.cuts:
            begins = np.add.outer(np.arange(count), self.borders[:-1]).ravel() / count
            longer = replace(
                longer, states=States.joined([self.states] * count), cuts=tuple(begins[1:].tolist())
            )
        return longer.with_spikes(np.tile(self.cells, count), times)

    def first_of(self, turns: int) -> "Cycle":
        """The first of so many like turns that it makes."""
        cuts = tuple(turns * cut for cut in self.cuts if turns * cut < _LATEST_CUT)
        once = replace(self.with_number(PERIOD, self.period / turns), inputs=self.inputs // turns)
        kept = self.times < once.period
        once = replace(once, states=self.states.take(np.arange(len(cuts) + 1)), cuts=cuts)
        return once.with_spikes(self.cells[kept], self.times[kept])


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
    for count in range(common, 1, -1) if len(cycle.times) else ():
        if common % count == 0:
            rows = [cycle.times[cycle.cells == cell].reshape(count, -1) for cell in set(cycle.cells.tolist())]
            if all(np.abs(np.diff(x, axis=0) / cycle.period - 1 / count).max() < within for x in rows):
                return count
    return 1
