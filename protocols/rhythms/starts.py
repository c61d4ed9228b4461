"""From whatever a user gives as `start` to a state or an orbit. Times are in ms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from brian2 import ms

from brian_events import (
    Circuit,
    CircuitRhythm,
    CircuitRun,
    Current,
    Node,
    Orbit,
    Rhythm,
    Ring,
    RingRun,
    Status,
    Stimulus,
)
from brian_events.analysis import wrapped
from brian_events.experiment import Rounds, State, Trial, checks, to_ms, together
from brian_events.orbits.cycles import Cycle, NoOrbit, System, attempt, forcing_period, stretches
from brian_events.orbits.guesses import cycle_from, going_on, orbit_ahead
from brian_events.orbits.newton import Solution, orbit_near
from brian_events.orbits.patterns import drives_at, opened
from brian_events.orbits.search import FIRST_CYCLES, Pattern, Search

from .reading import events_of, lags_of

Start = Orbit | CircuitRhythm | Rhythm | CircuitRun | RingRun
Model = Node | Ring | Circuit

SAME_PATTERN = 0.1  # of the cycle, between an estimate and the orbit that it stands for
_FIRST_LOOK = 200.0
_NEVER = 1000.0  # cycles until a silent neuron's first event
_ANY_PERIOD, _BATCH = (5.0, 500.0), 16  # of the search, where nothing says how to start a circuit
# Of each variable. Without a nudge, a run could sit on an unstable orbit; a stable one's basin can be small.
_NUDGE, _GENTLE_NUDGE = 1e-4, 1e-6


def check_is_steady(model: Model, stimuli: Sequence[Stimulus | Current] = (), **options: Any) -> None:
    trial = Trial(Circuit.of(model), stimuli, 1 * ms, **options)
    if trial.is_random or trial.is_timed:
        raise ValueError(
            "This needs a model without noise, jitter, t or a TimedArray, since only that has periodic "
            "orbits. Take those terms out; or simulate it with CircuitProtocol or RingProtocol, which give a "
            "noisy rhythm's mean period and jitter."
        )
    trial.check()


def check_start(model: Model, start: Start | None, argument: str = "start", needed: bool = False) -> None:
    if start is None and not needed:
        return
    checks.instance(argument, start, get_args(Start), "an orbit, a run, or one rhythm such as rhythms[0]")
    assert start is not None
    if start.period is None:
        raise ValueError(f"{argument} has no rhythm; its status is {getattr(start, 'status', '')!r}.")
    names = list(Circuit.of(model).neurons)
    if isinstance(start, Rhythm | RingRun):
        fits = start.delays is not None and len(start.delays) == len(names)
    else:
        fits = list(start.lags) == names
    if not fits:
        raise ValueError(f"{argument} was found for other neurons than these {len(names)}; find it anew.")


def pattern_of(start: Start) -> Pattern:
    """A silent neuron's phase is NaN."""
    period = to_ms(start.period)
    if isinstance(start, Rhythm | RingRun):
        times = np.cumsum(np.asarray(start.delays) * 1e3)
        return Pattern(period, (times - times[0]) / period % 1)
    return Pattern(
        period, np.array([np.nan if x is None else to_ms(x) for x in start.lags.values()]) / period
    )


def mismatch_of(pattern: Pattern, cycle: Cycle) -> float:
    """The largest difference in the period or a phase, as a share of the cycle."""
    if [len(x) > 0 for x in events_of(cycle)] != np.isfinite(pattern.phases).tolist():
        return np.inf
    phases = wrapped(lags_of(cycle) / cycle.period - pattern.phases, 1.0)
    return float(np.nanmax([abs(cycle.period / pattern.period - 1), *np.abs(phases)]))


def is_like(start: Start, cycle: Cycle) -> bool:
    """Whether an orbit is the rhythm that this start stands for."""
    return mismatch_of(pattern_of(start), cycle) < SAME_PATTERN


def _own_state(circuit: Circuit, start: Start | None) -> State | None:
    """Estimates, recordings and older files have none."""
    state = getattr(start, "state", None)
    return state if state is not None and state.neurons == tuple(circuit.neurons) else None


def _states_like(circuit: Circuit, pattern: Pattern) -> Rounds[list[State]]:
    open_circuit = yield from opened(circuit, pattern.period)
    phases = np.nan_to_num(pattern.phases, nan=_NEVER)[None]
    courses = [open_circuit.played(pattern.period, phases, drive) for drive in drives_at(pattern.period)]
    return [state for states in (yield from together(courses)) for state in states]


def _orbit_like(
    system: System, parameters: Sequence[float], pattern: Pattern, states: list[State]
) -> Rounds[Solution]:
    def is_wanted(_: Cycle, orbit: Solution) -> bool:
        return mismatch_of(pattern, orbit.cycle) < SAME_PATTERN

    runs = (
        (yield going_on(system, parameters, states, np.array([FIRST_CYCLES * pattern.period])))
        if states
        else []
    )
    found = yield from together([attempt(orbit_ahead(system, parameters, run, is_wanted)) for run in runs])
    orbits = [x for x in found if isinstance(x, Solution)]
    if not orbits:
        raise NoOrbit(
            Status.NONE_FOUND, "Started in the pattern of that rhythm, the circuit came to no orbit."
        )
    return min(orbits, key=lambda orbit: mismatch_of(pattern, orbit.cycle))


def _any_orbit(system: System, parameters: Sequence[float]) -> Rounds[Solution]:
    circuit = system.at(*parameters)[0]
    search = yield from Search.of(circuit, _ANY_PERIOD)
    yield from search.run(_BATCH)
    if not search.orbits:
        raise NoOrbit(
            Status.NONE_FOUND, f"None of {search.starts} starts led to a rhythm; give stimuli or a start."
        )
    best = search.orbits[int(np.argmax(search.arrivals))]
    cycle = replace(best.cycle, system=system, numbers=np.append(best.cycle.numbers, parameters))
    return replace(best, cycle=cycle)


def orbit_from(
    system: System,
    parameters: Sequence[float] = (),
    start: Start | None = None,
    kicks: Sequence[Stimulus | Current] = (),
    initial: Mapping[Any, Mapping[str, Any]] | None = None,
) -> Rounds[Solution]:
    """The orbit of a start if it has one nearby, and else the one that a run from there leads to."""
    circuit, forcing = system.at(*parameters)
    state, is_plain = _own_state(circuit, start), not (kicks or initial)
    if start is not None and state is None:
        free = replace(system, at=lambda *values: (system.at(*values)[0], ()))
        pattern = pattern_of(start)
        found = yield from _orbit_like(free, parameters, pattern, (yield from _states_like(circuit, pattern)))
        if is_plain and not forcing:
            return found
        state = found.cycle.start
    elif start is not None and state is not None and is_plain and (state.clock_ms is None) == (not forcing):
        nearby = yield from attempt(_orbit_at(system, parameters, state, to_ms(start.period)))
        if isinstance(nearby, Solution):
            return nearby
    first_look = FIRST_CYCLES * to_ms(start.period) if start is not None else _FIRST_LOOK
    duration = last_stimulus(kicks) + max(
        first_look, FIRST_CYCLES * forcing_period(forcing) if forcing else 0
    )
    (run,) = yield stretches(circuit, [*forcing, *kicks], np.array([duration]), state=state, initial=initial)
    if start is not None or forcing or not is_plain:
        return (yield from orbit_ahead(system, parameters, run))
    from_rest = yield from attempt(orbit_ahead(system, parameters, run))
    if isinstance(from_rest, Solution) and from_rest.stability != Status.UNSTABLE:
        return from_rest
    return (yield from _any_orbit(system, parameters))


def _orbit_at(system: System, parameters: Sequence[float], state: State, period: float) -> Rounds[Solution]:
    return (yield from orbit_near((yield from cycle_from(system, parameters, state, period))))


def last_stimulus(stimuli: Sequence[Stimulus | Current]) -> float:
    """Of those that end."""
    ends = [0 * ms]
    for x in (x for x in stimuli if len(x.times)):
        if isinstance(x, Current):
            ends.append(x.times[-1])
        elif x.period is None:
            ends.append(x.times[-1] + x.start.max())
        elif x.repeats:
            ends.append(x.times[-1] + x.start.max() + x.period.max() * x.repeats)
    return float(max(ends) / ms)


def nudged(state: State, size: float) -> State:
    random = np.random.default_rng(0)
    spikes = tuple(x * (1 + size * random.normal()) for x in state.spikes_ms)
    return replace(
        state, values=state.values * (1 + size * random.normal(size=len(state.values))), spikes_ms=spikes
    )


def state_from(model: Model, start: Start | None) -> Rounds[State | None]:
    """Where a simulation begins: a little off the start's own state, or off the orbit that it stands for."""
    if start is None:
        return None
    circuit, is_stable = Circuit.of(model), getattr(start, "stable", True)
    if (state := _own_state(circuit, start)) is None:
        pattern, trial = pattern_of(start), Trial(circuit, (), 1 * ms)
        states = yield from attempt(_states_like(circuit, pattern))
        if isinstance(states, NoOrbit) or not states:
            raise ValueError("The model diverged under the pattern of start; check its equations.")
        state, is_stable = states[0], False
        if not (trial.is_random or trial.is_timed):
            orbit = yield from attempt(_orbit_like(System.fixed(circuit), (), pattern, states))
            if isinstance(orbit, Solution):
                state, is_stable = orbit.cycle.start, orbit.stability == Status.STABLE
    return nudged(state, _GENTLE_NUDGE if is_stable else _NUDGE)
