"""From a rhythm that is known roughly, or from nothing, to a state or an orbit. Times are in ms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import ms

from ...analysis.known_rhythm import NEAR_ESTIMATE, KnownRhythm
from ...analysis.status import Status
from ...experiment import Rounds, State, Trial, together
from ...models.circuit import Circuit
from ...models.stimuli import Current, Stimulus, last_stimulus
from ...simulation.nudges import nudged
from ...simulation.wiring import wire
from ..single.cycles import Cycle, NoOrbit, System, attempt, forcing_period, real_stimuli, stretches
from ..single.newton import Solution, orbit_near
from ..single.timing import rhythm_of_cycle
from .guesses import cycle_of, going_on, orbit_ahead
from .many_runs import FIRST_CYCLES, Search
from .patterns import brief_drives_at, drives_at, opened, phases_to_play

_FIRST_LOOK = 20  # times the model's slowest time constant
_BATCH = 16  # of the search, where nothing says how to start a circuit
# Of each variable. Without a nudge, a run could sit on an unstable orbit; a stable one's basin can be small.
_NUDGE, _GENTLE_NUDGE = 1e-4, 1e-6


def mismatch_of(known: KnownRhythm, cycle: Cycle) -> float:
    return known.distance(rhythm_of_cycle(cycle))


def _states_like(circuit: Circuit, pattern: KnownRhythm) -> Rounds[list[State]]:
    open_circuit = yield from opened(circuit, pattern.period)
    phases = phases_to_play(pattern)
    drives = [*drives_at(pattern.period), *brief_drives_at(pattern.period)]
    courses = [open_circuit.played(pattern.period, phases, drive) for drive in drives]
    return [state for states in (yield from together(courses)) for state in states]


def _orbit_like(
    system: System,
    parameters: Sequence[float],
    pattern: KnownRhythm,
    states: list[State],
    longest: float = np.inf,
) -> Rounds[Solution]:
    def is_wanted(_: Cycle, orbit: Solution) -> bool:
        return mismatch_of(pattern, orbit.cycle) < NEAR_ESTIMATE

    first_look = np.array([min(FIRST_CYCLES * pattern.period, longest)])
    runs = (yield going_on(system, parameters, states, first_look)) if states else []
    courses = [orbit_ahead(system, parameters, run, is_wanted, longest=longest) for run in runs]
    found = yield from together(list(map(attempt, courses)))
    orbits = [x for x in found if isinstance(x, Solution)]
    if not orbits:
        raise NoOrbit(
            Status.NONE_FOUND, "Started in the pattern of that rhythm, the circuit came to no orbit."
        )
    return min(orbits, key=lambda orbit: mismatch_of(pattern, orbit.cycle))


def _any_orbit(system: System, parameters: Sequence[float], longest: float) -> Rounds[Solution]:
    search = yield from Search.at_any_period(system.at(*parameters)[0], longest=longest)
    yield from search.run(_BATCH)
    if not search.orbits and search.cut_short:
        reason = f"None of {search.starts} starts had led to a rhythm in time; raise max_duration."
        raise NoOrbit(Status.UNSETTLED, reason)
    if not search.orbits:
        raise NoOrbit(
            Status.NONE_FOUND, f"None of {search.starts} starts led to a rhythm; give stimuli or a start."
        )
    return in_system(search.orbits[int(np.argmax(search.arrivals))], system, parameters)


def in_system(orbit: Solution, system: System, parameters: Sequence[float]) -> Solution:
    """An orbit that a search has found at these values of the parameters."""
    return replace(
        orbit, cycle=replace(orbit.cycle, system=system, numbers=np.append(orbit.cycle.numbers, parameters))
    )


def _first_look(system: System, parameters: Sequence[float], time_scale: float) -> float:
    forcing = system.at(*parameters)[1]
    return max(time_scale, FIRST_CYCLES * forcing_period(forcing) if forcing else 0)


def _orbit_after(
    system: System,
    parameters: Sequence[float],
    start: KnownRhythm | None,
    kicks: Sequence[Stimulus | Current],
    initial: Mapping[Any, Mapping[str, Any]] | None,
    longest: float,
) -> Rounds[Solution]:
    """Of a run from rest, or from a start that has a state."""
    circuit, forcing = system.at(*parameters)
    if start is None:
        state = None
        time_scale = (
            _FIRST_LOOK * Trial(circuit, [*real_stimuli(forcing), *kicks], 1 * ms, initial=initial).slowest_ms
        )
    else:
        state = _nudged(circuit, start.state, _NUDGE, of_peaks=True) if start.is_at_rest else start.state
        time_scale = FIRST_CYCLES * start.period
    duration = min(last_stimulus(kicks) + _first_look(system, parameters, time_scale), longest)
    (run,) = yield stretches(circuit, [*forcing, *kicks], np.array([duration]), state=state, initial=initial)
    return (yield from orbit_ahead(system, parameters, run, longest=longest))


def orbit_from(
    system: System,
    parameters: Sequence[float] = (),
    start: KnownRhythm | None = None,
    kicks: Sequence[Stimulus | Current] = (),
    initial: Mapping[Any, Mapping[str, Any]] | None = None,
    longest: float = np.inf,
) -> Rounds[Solution]:
    """The orbit of a start if it has one nearby, and else the one that a run from there leads to.

    No such run lasts longer than `longest`.
    """
    circuit, forcing = system.at(*parameters)
    is_plain = not (kicks or initial)
    if start is None and is_plain and not forcing:
        from_rest = yield from attempt(_orbit_after(system, parameters, None, (), None, longest))
        if isinstance(from_rest, Solution) and from_rest.stability != Status.UNSTABLE:
            return from_rest
        if isinstance(from_rest, NoOrbit) and from_rest.status == Status.UNSETTLED:
            raise from_rest  # A search might find another rhythm than the one that this run is heading for.
        return (yield from _any_orbit(system, parameters, longest))
    if start is not None and start.state is None:
        free = replace(system, at=lambda *values: (system.at(*values)[0], ()))
        states = yield from _states_like(circuit, start)
        found = yield from _orbit_like(free, parameters, start, states, longest)
        if is_plain and not forcing:
            return found
        start = replace(start, state=found.cycle.start)
    elif start is not None and is_plain:
        nearby = yield from attempt(_orbit_at(system, parameters, start))
        if isinstance(nearby, Solution):
            return nearby
    return (yield from _orbit_after(system, parameters, start, kicks, initial, longest))


def _orbit_at(system: System, parameters: Sequence[float], start: KnownRhythm) -> Rounds[Solution]:
    is_forced = bool(system.at(*parameters)[1])
    if start.is_at_rest or is_forced == (start.state.clock_ms is None):
        raise NoOrbit(Status.NONE_FOUND, "")
    return (yield from orbit_near((yield from cycle_of(system, parameters, start))))


def _nudged(circuit: Circuit, state: State, size: float, of_peaks: bool) -> State:
    return nudged(wire(circuit, (), None, may_fire=True, known=state.names), state, size, of_peaks)


def state_beside(circuit: Circuit, start: KnownRhythm) -> Rounds[State]:
    """Where a simulation begins: a little off the start's own state, or off the orbit that it stands for."""
    state = start.state
    is_stable = start.is_stable
    if state is None:
        trial = Trial(circuit, (), 1 * ms)
        states = yield from attempt(_states_like(circuit, start))
        if isinstance(states, NoOrbit) or not states:
            raise ValueError("The model diverged under the pattern of start; check its equations.")
        state, is_stable = states[0], False
        if not (trial.is_random or trial.is_timed):
            orbit = yield from attempt(_orbit_like(System.fixed(circuit), (), start, states))
            if isinstance(orbit, Solution):
                state, is_stable = orbit.cycle.start, orbit.stability == Status.STABLE
    return _nudged(circuit, state, _GENTLE_NUDGE if is_stable else _NUDGE, of_peaks=start.is_at_rest)
