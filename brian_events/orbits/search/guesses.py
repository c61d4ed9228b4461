"""Read a guess off a run that nearly repeats, and run on until one leads to an orbit."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, ms

from ...analysis.known_rhythm import KnownRhythm
from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State, Trials
from ...models.circuit import Circuit
from ...models.detectors import Threshold
from ...simulation.outcome import ends_in
from ...simulation.state import with_variables
from ...simulation.state_tables import States
from ...simulation.structure import Structure, structure_with
from ...simulation.trials import bundled
from ..single.cycles import (
    Cycle,
    NoOrbit,
    System,
    attempt,
    distance,
    forcing_period,
    real_stimuli,
    spikes_of,
    stretches,
)
from ..single.newton import MOST_STEPS, Solution, orbit_near
from ..single.sections import moved_on

NEARLY_REPEATS = 0.25  # the largest miss from which Newton's method is tried
_MOST_INPUTS = 16  # periods of the forcing in one cycle
_MOST_SPIKES = 100  # of the rarest neuron in one cycle; any long run nearly repeats after more
_CANDIDATES = 3  # periods that one neuron suggests, and on which all are then tested
_JITTER = 1e-4  # a smaller miss counts as none, so that the shortest of several exact periods wins
ARRIVED = 0.01  # of the cycle: a run this close to a stable orbit is taken to be on its way there
WORTH_GOING_ON = 0.5  # of a run's last part; a shorter one would show less of a cycle than that did
_MOST_DOUBLINGS = 8  # of a run's length
_FEW_SPIKES = 3  # in a run, from which no cycle can be told
_LONGEST_WAIT = 1e5  # ms, for more of them
_WAVES_FROM = 2  # doublings; most runs without spikes have come to rest by then
_LASTS = 0.8  # of its height, that a wave keeps from one run to the next
_SMALLEST_WAVE = 1e-4  # of the voltage


class Return(NamedTuple):
    guess: Cycle
    miss: float  # how far the spikes are from repeating, as a share of the time between two
    lasted: float  # its run, in ms


def _miss(times: Floats, period: float, duration: float) -> float:
    """How far one neuron's last spikes are from those a period before, and the other way round."""
    since = duration - max(period, duration / 3)
    recent, earlier = times[times > since], times[(since - period < times) & (times < duration - period)]
    if not (len(recent) or len(earlier)):
        return 0.0
    expected = np.concatenate([recent - period, earlier + period])
    known = np.concatenate([[0.0], times, [duration]])  # a spike may lie just outside the run
    after = known.searchsorted(expected).clip(1, len(known) - 1)
    return float(np.minimum(np.abs(known[after] - expected), np.abs(expected - known[after - 1])).max())


def _score(misses: Floats, periods: Floats, places: np.ndarray) -> Floats:
    """Of the periods at these places. A longer cycle must repeat much better than a shorter one."""
    multiples = places + 1
    return (misses * multiples / periods[places] + _JITTER) * multiples


def _likely_places(times: Floats, periods: Floats) -> np.ndarray:
    """The last interval must be like the one a period before, which is cheap to test."""
    intervals = np.diff(times)[::-1]
    places = np.arange(len(periods))[: max(len(intervals) - 1, 1)]
    unlike = np.abs(np.append(intervals[1:], intervals[0])[places] - intervals[0])
    best = places[np.argsort(_score(unlike, periods, places))[: 4 * _CANDIDATES]]
    return np.union1d(best, np.arange(len(periods))[:_CANDIDATES])


def near_return(system: System, parameters: Sequence[float], run: Outcome) -> Return | None:
    """The time after which the run's last spikes come closest to repeating; None if there are too few."""
    duration = run.duration_ms
    forcing = system.at(*parameters)[1]
    active = [times for times in run.spikes_ms if len(times) and times[-1] > duration / 2]
    if run.state is None or not (active or forcing):
        return None
    rarest = min(active, key=len, default=np.empty(0))
    if forcing:
        periods = forcing_period(forcing) * np.arange(1, _MOST_INPUTS + 1)
    else:
        periods = (rarest[-1] - rarest[-2::-1])[:_MOST_SPIKES]
    periods = periods[periods <= duration / 2]
    if not len(periods):
        return None

    places = np.arange(len(periods)) if forcing else _likely_places(rarest, periods)
    misses = np.array([max((_miss(x, periods.item(k), duration) for x in active), default=0) for k in places])
    best = int(_score(misses, periods, places).argmin())
    period = periods[places[best]]
    multiple = int(places[best]) + 1

    cells, times = spikes_of(run)
    last = times > duration - period
    if not (forcing or last.any()):
        return None
    numbers = np.array([period, run.state.clock_ms or 0.0, *parameters])
    inputs = multiple if forcing else 0
    guess = Cycle(
        system, States.of([run.state]), numbers, inputs, cells[last], times[last] - duration + period
    )
    return Return(guess, float(misses[best] * multiple / period), duration)


def _with_waves_marked(circuit: Circuit, structure: Structure, extremes: Floats) -> Circuit:
    """With a detector halfway up the wave of each cell that has one, and whose spikes change nothing."""
    detectors = dict(circuit.detectors)
    for name, place, acts in zip(structure.names, structure.voltages, structure.spikes_act, strict=True):
        low, high = extremes[:, place]
        if not acts and high - low > _SMALLEST_WAVE * max(abs(low), abs(high)):
            detectors[name] = Threshold(Quantity((low + high) / 2, dim=structure.dimensions[place]))
    return replace(circuit, detectors=detectors)


def wave_return(system: System, parameters: Sequence[float], run: Outcome) -> Rounds[Return | None]:
    """As `near_return`, for a run without spikes. It goes on with detectors that mark its waves instead."""
    if run.state is None or any(map(len, run.spikes_ms)):
        return None
    circuit, forcing = system.at(*parameters)
    half = np.array([run.duration_ms / 2])
    (first,) = yield bundled(going_on(system, parameters, [run.state], half))
    if first.state is None or any(map(len, first.spikes_ms)):
        return None
    marked = _with_waves_marked(
        circuit, structure_with(circuit, real_stimuli(forcing)), ends_in(first).extremes[0]
    )
    if marked == circuit:
        return None
    (second,) = yield bundled(
        going_on(replace(system, at=lambda: (marked, forcing)), (), [first.state], 2 * half)
    )
    if second.state is None or (found := near_return(system, parameters, second)) is None:
        return None
    heights = [(np.ptp(ends_in(x).extremes[0], axis=0) / second.state.peaks).max() for x in (first, second)]
    if heights[1] < _LASTS * heights[0]:
        return None
    return found._replace(guess=found.guess.with_spikes(np.empty(0, dtype=int), np.empty(0)))


def going_on(
    system: System, parameters: Sequence[float], states: Sequence[State], durations: Floats, **options: Any
) -> Trials:
    """Plain runs from these states."""
    recall = system.recall * ms if system.recall else None
    return stretches(*system.at(*parameters), durations, state=states, recall=recall, **options)


def cycle_from(system: System, parameters: Sequence[float], state: State, period: float) -> Rounds[Cycle]:
    """The cycle that begins in this state. Under forcing it lasts the nearest whole number of its periods."""
    forcing, inputs = system.at(*parameters)[1], 0
    if forcing:
        inputs = max(round(period / forcing_period(forcing)), 1)
        period = inputs * forcing_period(forcing)
    numbers = np.array([period, state.clock_ms or 0.0, *parameters])
    return moved_on(Cycle.beginning_in(system, state, numbers, inputs), period)


def cycle_along(
    system: System, parameters: Sequence[float], state: State, period: float, path: Floats
) -> Rounds[Cycle | None]:
    """The cycle whose segments begin with the values on this path. The rest of each state is run for.

    It is None if the equations have other variables than the state.
    """
    forcing = system.at(*parameters)[1]
    inputs = max(round(period / forcing_period(forcing)), 1) if forcing else 0
    period = inputs * forcing_period(forcing) if forcing else period
    numbers = np.array([period, state.clock_ms or 0.0, *parameters])
    cycle = Cycle.beginning_in(system, state, numbers, inputs)
    for end, *values in [*path, (1.0,)]:
        begin = cycle.borders[-2]
        (run,) = yield cycle.trials_from([len(cycle.cuts)], np.array([end - begin]), tighter=1)
        if run.state is None:
            raise NoOrbit(Status.DIVERGED, "The integration failed from the guess.")
        cells, times = spikes_of(run)
        cycle = cycle.with_spikes(
            np.append(cycle.cells, cells), np.append(cycle.times, times + begin * period)
        )
        if run.state.names != state.names or run.state.past.shape != state.past.shape:
            return None
        if values:
            following = with_variables(run.state, dict(zip(state.names, values, strict=True)))
            cycle = replace(
                cycle, states=States.of([*cycle.states, following]), cuts=(*cycle.cuts, float(end))
            )
    return cycle


def cycle_of(system: System, parameters: Sequence[float], known: KnownRhythm) -> Rounds[Cycle]:
    """For a rhythm that has a state."""
    if known.path is not None and not known.is_stable:
        cycle = yield from cycle_along(system, parameters, known.state, known.period, known.path)
        if cycle is not None:
            return cycle
    return (yield from cycle_from(system, parameters, known.state, known.period))


def nearness(guess: Cycle, orbit: Cycle) -> float:
    """As `distance` from the orbit, which the guess may go round several times; in cycles of the orbit."""
    turns = max(round(guess.period / orbit.period), 1)
    if len(guess.times) != turns * len(orbit.times):
        return np.inf
    return turns * distance(guess, orbit.repeated(turns) if turns > 1 else orbit)


def _is_reached(guess: Cycle, orbit: Solution) -> bool:
    return orbit.stability != Status.UNSTABLE and nearness(guess, orbit.cycle) < ARRIVED


def _is_creeping(run: Outcome) -> bool:
    """Such a run gets as long as it needs to show a cycle at all."""
    return max(map(len, run.spikes_ms)) < _FEW_SPIKES and run.duration_ms < _LONGEST_WAIT


def orbit_ahead(
    system: System,
    parameters: Sequence[float],
    run: Outcome,
    is_wanted: Callable[[Cycle, Solution], bool] = _is_reached,
    doublings: int = _MOST_DOUBLINGS,
    newton_steps: int = MOST_STEPS,
    longest: float = np.inf,
) -> Rounds[Solution]:
    """The orbit that a run is heading for. Failing that, one that it passes, which may be unstable.

    The run goes on for no more than `longest` in all.
    """
    time_left = longest - run.duration_ms
    passed: Solution | None = None
    failure = NoOrbit(Status.NONE_FOUND, "The run did not come close to repeating.")
    for count in itertools.count():
        if run.state is None:
            raise NoOrbit(Status.DIVERGED, "The integration failed on the way from the start.")
        if run.at_rest:
            failure = NoOrbit(Status.NONE_FOUND, "The run came to rest.")
            break
        found = near_return(system, parameters, run)
        if found is None and count >= _WAVES_FROM:
            found = yield from wave_return(system, parameters, run)
        if found is not None and found.miss < NEARLY_REPEATS:
            orbit = yield from attempt(orbit_near(found.guess, newton_steps))
            if isinstance(orbit, NoOrbit):
                failure = orbit
            elif is_wanted(found.guess, orbit) or _is_reached(found.guess, orbit):
                return orbit
            elif passed is None or orbit.stability == Status.STABLE:
                passed = orbit
        doublings -= found is not None or not _is_creeping(run)
        if not doublings:
            break
        if time_left < WORTH_GOING_ON * run.duration_ms:
            raise NoOrbit(Status.UNSETTLED, "The run had reached no orbit in time; raise max_duration.")
        duration = min(2 * run.duration_ms, time_left)
        time_left -= duration
        (run,) = yield going_on(system, parameters, [run.state], np.array([duration]))
    if passed is None:
        raise failure
    return passed
