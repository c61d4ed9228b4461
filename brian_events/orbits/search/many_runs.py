"""Search a free circuit for orbits: run it from many starts, and close whatever nearly repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from brian2 import ms

from ...analysis.known_rhythm import KnownRhythm
from ...analysis.status import Status
from ...base.memory import by_kind
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State, Trial, together
from ...models.circuit import Circuit
from ...simulation.progress import report_best
from ..rest.clamp import Clamp, sizes_among
from ..rest.field import RestField
from ..single.cycles import Cycle, System, attempt, distance, stretches
from ..single.newton import Solution, orbit_near
from .guesses import ARRIVED, WORTH_GOING_ON, Return, going_on, near_return, nearness, wave_return
from .patterns import LEAD_IN_CYCLES, Opened, drives_at, opened, phases_to_play, priming

_BARREN_BATCHES, _MOST_BATCHES = 4, 32  # it ends after so many in a row without a new stable orbit
STARTS_AT_ONE_PERIOD = 8
_ANY_PERIOD = (0.3, 50.0)  # times the slowest time constant
_PATTERNS_FOR_EACH_RELEASE = 4  # among the random starts of a circuit
_SLOW_FADING = 2  # of a priming, since a rhythm near its fold is lost by a quick one
_WAVES_AT_ONCE = 2  # runs without spikes that are searched for a wave
FIRST_CYCLES = 3.3  # enough to see a repeat, and few enough to be still near an unstable orbit
_FEWEST_SPIKES, _MOST_SPIKES = 40, 1500  # of a neuron: what every run may last, and what the first one may
_GUESSES_AT_ONCE = 6
_WORTH_CLOSING, _WORTH_CLOSING_A_LONG_CYCLE = 0.25, 0.02  # the largest misses
_TRIED_BEFORE = 0.04  # of the cycle, between two guesses that would end alike
_REPEATS_EXACTLY = 1e-3  # a miss that coarse runs can have by their own error
_MUCH_LONGER = 3  # Runs double, so this takes two more of them.
_SAME_ORBIT = 2e-4  # of the cycle
_NEWTON_STEPS = 10
_PATIENCE = 3  # failures of Newton's method that halve the largest miss at which it is still tried


_Start = tuple[State, float]  # and how long its first run lasts


@dataclass
class Search:
    """What has been found so far. Orbits of any period are kept, since runs that reach them can stop."""

    circuit: Circuit
    opened: Opened | None  # None if no synapse could be played to
    periods: tuple[float, float]  # of the patterns that start the runs
    _random: np.random.Generator
    longest: float = np.inf  # that a run may last in all
    clamp: Clamp | None = None  # of its circuit; it makes one if it is given none
    orbits: list[Solution] = field(default_factory=list)
    arrivals: list[int] = field(default_factory=list)  # the runs that reached each
    starts: int = 0
    silent: int = 0
    undecided: int = 0  # runs that were given up
    diverged: int = 0  # among those
    cut_short: int = 0  # likewise, for having lasted that long
    is_exhausted: bool = False  # whether the last batches brought nothing new
    _failures: int = 0
    _tried: list[Return] = field(default_factory=list)

    @classmethod
    def of(
        cls, circuit: Circuit, periods: tuple[float, float], seed: int = 0, longest: float = np.inf
    ) -> Rounds["Search"]:
        open_circuit = (yield from opened(circuit, periods[1])) if circuit.connections else None
        return cls(circuit, open_circuit, periods, np.random.default_rng(seed), longest)

    @classmethod
    def at_any_period(cls, circuit: Circuit, seed: int = 0, longest: float = np.inf) -> Rounds["Search"]:
        """Going by the model's slowest time constant."""
        slowest = Trial(circuit, (), 1 * ms).slowest_ms
        return cls.of(circuit, (_ANY_PERIOD[0] * slowest, _ANY_PERIOD[1] * slowest), seed, longest)

    def run(self, batch: int, rhythms: Sequence[KnownRhythm] = ()) -> Rounds[None]:
        """From rhythms that are known roughly, and then from batches of random ones."""
        courses = [self._played(x.period, phases_to_play(x), drive) for x in rhythms for drive in range(2)]
        own_states = [(x.state, FIRST_CYCLES * x.period) for x in rhythms if x.state is not None]
        yield from self._explore(courses, own_states)
        for _ in range(_MOST_BATCHES // _BARREN_BATCHES):
            known = self._stable_count()
            yield from self.from_random_starts(_BARREN_BATCHES * batch)
            self.is_exhausted = self._stable_count() <= max(known, 1) and not self._has_rare()
            if self.is_exhausted:
                break

    def from_random_starts(self, count: int) -> Rounds[None]:
        """So many patterns of events, and some cells that are let go from a voltage clamp; or those alone."""
        if self.opened is None:
            return self._explore([], self._released(count))
        released = self._released(count // _PATTERNS_FOR_EACH_RELEASE)
        return self._explore([*self._random_starts(count), self._primed(released[::2])], released[1::2])

    def _primed(self, starts: list[_Start]) -> Rounds[list[_Start]]:
        """Synapses that are stronger at first lead to a rhythm that only its own spikes can hold."""
        if not starts:
            return []
        period = float(np.sqrt(np.prod(self.periods)))
        duration = np.array([LEAD_IN_CYCLES * _SLOW_FADING * period])
        runs = yield stretches(
            self.circuit, [priming(period, _SLOW_FADING)], duration, state=[x for x, _ in starts]
        )
        return [(run.state, FIRST_CYCLES * period) for run in runs if run.state is not None]

    def _released(self, count: int) -> list[_Start]:
        self.clamp = self.clamp or Clamp.of(RestField.of(System.fixed(self.circuit)))
        values = self.clamp.released(count, self._random) if count else np.empty((0, 0))
        field = self.clamp.field
        duration = FIRST_CYCLES * float(np.sqrt(np.prod(self.periods)))
        states = [field.state(own, sizes_among(field, own[None])) for own in values if np.isfinite(own).all()]
        return [(state, duration) for state in states]

    def _stable_count(self) -> int:
        return sum(x.stability == Status.STABLE for x in self.orbits)

    def _has_rare(self) -> bool:
        """An orbit that hardly any run reached hints at others that none did."""
        return any(
            x.stability == Status.STABLE and n < 2 for x, n in zip(self.orbits, self.arrivals, strict=True)
        )

    def _played(self, period: float, phases: Floats, drive: int) -> Rounds[list[_Start]]:
        if self.opened is None:
            return []
        drives = drives_at(period)
        states = yield from self.opened.played(period, phases, drives[drive % len(drives)])
        return [(state, FIRST_CYCLES * period) for state in states]

    def _random_starts(self, count: int) -> list[Rounds[list[_Start]]]:
        low, high = self.periods
        groups = math.ceil(count / STARTS_AT_ONE_PERIOD)
        periods = low * (high / low) ** ((np.arange(groups) + self._random.random(groups)) / groups)
        return [
            self._played(
                period, np.array([self._random_phases() for _ in range(STARTS_AT_ONE_PERIOD)]), drive
            )
            for period, drive in zip(periods, self._random.permutation(groups).tolist(), strict=True)
        ]

    def _random_phases(self) -> Floats:
        """Scattered, in a wave of any winding, or in two clusters; and often some neurons join late."""
        size, random = len(self.circuit.neurons), self._random
        wave, clusters = np.arange(size) * random.integers(size) / size % 1, random.integers(2, size=size) / 2
        phases = [random.random(size), random.random(size), wave, clusters][random.integers(4)]
        if random.random() < 0.5:
            phases = phases + (LEAD_IN_CYCLES + random.integers(-1, 3, size)) * (random.random(size) < 0.7)
        return phases

    def _explore(self, courses: list[Rounds[list[_Start]]], ready: Sequence[_Start] = ()) -> Rounds[None]:
        """Double the runs again and again. Few may go on for long, and most only for a while."""
        started = [pair for pairs in (yield from together(courses)) for pair in pairs] + list(ready)
        self.starts += len(started)
        states = [state for state, _ in started]
        durations = np.minimum([time for _, time in started], self.longest)
        time_left = self.longest - durations
        allowances = np.maximum(_MOST_SPIKES / (1 + self._random.permutation(len(states))), _FEWEST_SPIKES)
        system = System.fixed(self.circuit)
        while states:
            runs = yield from _run_on(system, states, durations)
            unexplained = yield from self._unexplained((yield from self._returns_of(system, runs)))
            report_best(f"{len(self.orbits)} orbits from {self.starts} starts, {self._stable_count()} stable")
            going = [k for k in unexplained if self._goes_on(runs[k], allowances[k], time_left[k])]
            states = [state for k in going if (state := runs[k].state) is not None]
            durations = np.minimum(2 * durations[going], time_left[going])
            time_left = time_left[going] - durations
            allowances = allowances[going]

    def _unexplained(self, returns: list[Return | None]) -> Rounds[list[int]]:
        """The runs that have reached neither a known orbit, nor one that their returns now lead to."""
        left = {k: x for k, x in enumerate(returns) if not (x and self._count_arrival(x.guess))}
        known = len(self.orbits)
        yield from self._close([x for x in left.values() if x])
        return [k for k, x in left.items() if not (x and self._count_arrival(x.guess, known))]

    def _is_silent(self, run: Outcome) -> bool:
        return not any(map(len, run.events_ms)) and run.duration_ms > 2 * self.periods[1] and not run.diverged

    def _returns_of(self, system: System, runs: list[Outcome]) -> Rounds[list[Return | None]]:
        """A run that is about to be given up for its silence may be a wave below threshold."""
        returns = [None if run.at_rest else near_return(system, (), run) for run in runs]
        moving = [k for k, run in enumerate(runs) if self._is_silent(run) and not run.at_rest]
        chosen = sorted(moving, key=lambda k: runs[k].drift)[:_WAVES_AT_ONCE]
        for k, found in zip(
            chosen, (yield from together([wave_return(system, (), runs[k]) for k in chosen])), strict=True
        ):
            returns[k] = found
        return returns

    def _goes_on(self, run: Outcome, allowance: float, time_left: float) -> bool:
        counts = [len(times) for times in run.events_ms if len(times)]
        if run.at_rest or self._is_silent(run):
            self.silent += 1
            return False
        if (
            run.diverged
            or (counts and np.median(counts) > allowance / 2)
            or run.duration_ms > allowance * self.periods[1]
        ):
            self.undecided += 1
            self.diverged += run.diverged
            return False
        if time_left < WORTH_GOING_ON * run.duration_ms:
            self.undecided += 1
            self.cut_short += 1
            return False
        return True

    def _count_arrival(self, guess: Cycle, first: int = 0) -> bool:
        """Whether a run has come to one of the orbits from `first` on, and will stay there."""
        for k, orbit in list(enumerate(self.orbits))[first:]:
            if orbit.stability != Status.UNSTABLE and nearness(guess, orbit.cycle) < ARRIVED:
                self.arrivals[k] += 1
                return True
        return False

    def _is_new(self, candidate: Return) -> bool:
        if any(nearness(candidate.guess, x.cycle) < ARRIVED for x in self.orbits):
            return False
        alike = (x for x in self._tried if distance(candidate.guess, x.guess) < _TRIED_BEFORE)
        return all(_is_much_better(candidate, x) for x in alike)

    def _close(self, candidates: list[Return]) -> Rounds[None]:
        chosen: list[Return] = []
        for x in sorted(candidates, key=lambda x: x.miss):
            limit = (
                _WORTH_CLOSING
                if min(x.guess.counts[x.guess.cells], default=1) == 1
                else _WORTH_CLOSING_A_LONG_CYCLE
            )
            if (
                len(chosen) < _GUESSES_AT_ONCE
                and x.miss < limit / (1 + self._failures / _PATIENCE)
                and self._is_new(x)
            ):
                chosen.append(x)
                self._tried.append(x)
        for found in (yield from together([attempt(orbit_near(x.guess, _NEWTON_STEPS)) for x in chosen])):
            if not isinstance(found, Solution):
                self._failures += 1
            elif not any(_are_one(found, x) for x in self.orbits):
                self.orbits.append(found.without_linearisation())
                self.arrivals.append(0)


def _run_on(system: System, states: list[State], durations: Floats) -> Rounds[list[Outcome]]:
    """A cell that is let go from a clamp has no past yet, and so its state is of another kind."""
    kinds = list(by_kind((x.names, x.past.shape, x.spacing_ms) for x in states).values())
    runs = yield [going_on(system, (), [states[k] for k in own], durations[own], tighter=-1) for own in kinds]
    return [runs[k] for k in np.argsort(np.concatenate(kinds))]


def _is_much_better(guess: Return, earlier: Return) -> bool:
    """Spikes can repeat exactly while silent cells have yet to settle. So a longer run is better too."""
    has_settled = guess.miss < _REPEATS_EXACTLY and guess.lasted > _MUCH_LONGER * earlier.lasted
    return guess.miss < earlier.miss / 10 or has_settled


def _are_one(a: Solution, b: Solution) -> bool:
    """Orbits with a multiplier of 1 come in families, of which one member stands for all."""
    in_a_family = not (a.multipliers.are_decided or b.multipliers.are_decided)
    if in_a_family and np.array_equal(a.cycle.counts, b.cycle.counts):
        return bool(abs(a.cycle.period / b.cycle.period - 1) < _SAME_ORBIT and a.stability == b.stability)
    return distance(a.cycle, b.cycle) < _SAME_ORBIT + (a.error + b.error) / a.cycle.period
