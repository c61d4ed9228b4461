"""Read a guess off a run that nearly repeats, and run on until one leads to an orbit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from brian2 import ms

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State, Trials
from ..single.cycles import Cycle, NoOrbit, System, attempt, distance, forcing_period, spikes_of, stretches
from ..single.newton import MOST_STEPS, Solution, orbit_near
from ..single.sections import moved_on

NEARLY_REPEATS = 0.25  # the largest miss from which Newton's method is tried
_MOST_INPUTS = 16  # periods of the forcing in one cycle
_MOST_SPIKES = 100  # of the rarest neuron in one cycle; any long run nearly repeats after more
_CANDIDATES = 3  # periods that one neuron suggests, and on which all are then tested
_JITTER = 1e-4  # a smaller miss counts as none, so that the shortest of several exact periods wins
ARRIVED = 0.01  # of the cycle: a run this close to a stable orbit is taken to be on its way there
_MOST_DOUBLINGS = 8  # of a run's length


class Return(NamedTuple):
    guess: Cycle
    miss: float  # how far the spikes are from repeating, as a share of the time between two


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


def near_return(system: System, parameters: Sequence[float], run: Outcome) -> Return | None:
    """The time after which the run's last spikes come closest to repeating; None if there are too few."""
    duration, forcing = run.duration_ms, system.at(*parameters)[1]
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
    multiples = np.arange(1, len(periods) + 1)

    def score(misses: Floats, chosen: np.ndarray) -> Floats:
        """A longer cycle must repeat much better than a shorter one."""
        return (misses * multiples[chosen] / periods[chosen] + _JITTER) * multiples[chosen]

    chosen = np.arange(len(periods))
    if not forcing:  # the last interval must be like the one a period before, which is cheap to test
        intervals = np.diff(rarest)[::-1]
        chosen = chosen[: len(intervals) - 1] if len(intervals) > 1 else chosen
        unlike = np.abs(np.append(intervals[1:], intervals[0])[chosen] - intervals[0])
        chosen = np.union1d(
            chosen[np.argsort(score(unlike, chosen))[: 4 * _CANDIDATES]], multiples[:_CANDIDATES] - 1
        )
    misses = np.array(
        [max((_miss(times, periods.item(k), duration) for times in active), default=0) for k in chosen]
    )
    best = int(score(misses, chosen).argmin())
    period, multiple = periods[chosen[best]], int(multiples[chosen[best]])
    cells, times = spikes_of(run)
    last = times > duration - period
    if not (forcing or last.any()):
        return None
    numbers = np.array([period, run.state.clock_ms or 0.0, *parameters])
    guess = Cycle(
        system, run.state, numbers, multiple if forcing else 0, cells[last], times[last] - duration + period
    )
    return Return(guess, float(misses[best] * multiple / period))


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
    return moved_on(Cycle(system, state, numbers, inputs, np.empty(0, dtype=int), np.empty(0)), period)


def nearness(guess: Cycle, orbit: Cycle) -> float:
    """As `distance` from the orbit, which the guess may go round several times; in cycles of the orbit."""
    turns = max(round(guess.period / orbit.period), 1)
    if len(guess.times) != turns * len(orbit.times):
        return np.inf
    return turns * distance(guess, orbit.repeated(turns) if turns > 1 else orbit)


def _is_reached(guess: Cycle, orbit: Solution) -> bool:
    return orbit.stability != Status.UNSTABLE and nearness(guess, orbit.cycle) < ARRIVED


def orbit_ahead(
    system: System,
    parameters: Sequence[float],
    run: Outcome,
    is_wanted: Callable[[Cycle, Solution], bool] = _is_reached,
    doublings: int = _MOST_DOUBLINGS,
    newton_steps: int = MOST_STEPS,
) -> Rounds[Solution]:
    """The orbit that a run is heading for. Failing that, one that it passes, which may be unstable."""
    passed: Solution | None = None
    failure = NoOrbit(Status.NONE_FOUND, "The run's spikes did not come close to repeating.")
    for left in reversed(range(doublings)):
        if run.state is None:
            raise NoOrbit(Status.DIVERGED, "The integration failed on the way from the start.")
        if run.at_rest:
            failure = NoOrbit(Status.NONE_FOUND, "The run came to rest.")
            break
        if (found := near_return(system, parameters, run)) is not None and found.miss < NEARLY_REPEATS:
            orbit = yield from attempt(orbit_near(found.guess, newton_steps))
            if isinstance(orbit, NoOrbit):
                failure = orbit
            elif is_wanted(found.guess, orbit) or _is_reached(found.guess, orbit):
                return orbit
            elif passed is None or orbit.stability == Status.STABLE:
                passed = orbit
        elif not any(map(len, run.spikes_ms)):
            failure = NoOrbit(
                Status.NONE_FOUND, "The run had no spikes; a Threshold can mark a smaller wave."
            )
        if left:
            (run,) = yield going_on(system, parameters, [run.state], np.array([2 * run.duration_ms]))
    if passed is None:
        raise failure
    return passed
