"""Choose the moments at which a cycle and its segments begin.

In the middle of a spike a small shift in time is a large change of state, and at a reset or an arrival it is
a jump. So a cycle begins in its longest pause between such moments, and is cut only within pauses.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from brian2 import Quantity

from ...analysis.events import wrapped
from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds
from ...models.drives import Pulse
from ...simulation.state_tables import States
from ...simulation.wiring import Wiring
from .cycles import CLOCK, Cycle, NoOrbit, ends_of, spikes_of

_INTO_THE_PAUSE = 0.55  # a spike takes longer to end than to begin
_ELSEWHERE = (0.3, 0.75)  # of that pause
_CLEARANCE = 0.2  # of the longest pause, that must lie between the start and the nearest abrupt moment
# These are shares of a segment's usual length, or of the longest pause where that is shorter.
_SHORTEST_PAUSE = 0.5  # that is cut
_ROOM = 0.6  # that a new cut has on either side, where its pause allows
_LEAST_ROOM = 0.12  # below which the cycle is cut anew
_MOST_ROOM_IN_A_PAUSE = 0.3  # of its length
_ABOUT_TO_MEET = (1e-4, 1e-5)  # of the period; the whole of a very short step can lie within the first
_INSTANT = 1e-12  # of the period; a trial must have some length


def _delays_after_a_spike(wiring: Wiring, cell: int) -> set[float]:
    """In seconds: until it arrives at each synapse, and until a fixed refractory time ends."""
    delays = {x.delay for x in wiring.inputs if x.source == cell} | {wiring.structure.flights[cell]}
    delays |= {delay for x in wiring.inputs for heard, delay in x.arrivals if heard == cell}
    if isinstance(refractory := wiring.cells[cell].neuron.refractory, Quantity):
        delays.add(float(refractory))
    return delays


def _abrupt_moments(cycle: Cycle) -> Floats:
    """Spikes, their arrivals, the ends of refractory times and the edges of pulses, in order."""
    forcing, wiring = cycle.equations[1], cycle.wiring
    moments = [cycle.times]
    for cell in range(len(wiring.cells)):
        moments += [cycle.times[cycle.cells == cell] + 1e3 * x for x in _delays_after_a_spike(wiring, cell)]
    for x in (x for x in wiring.inputs if x.stimulus is not None):
        stimulus = forcing[x.stimulus or 0]
        period, edges = 1e3 * np.asarray(stimulus.period).item(), [0.0]
        if isinstance(stimulus.pulse, Pulse) and x.form.is_graded:
            edges.append(float(stimulus.pulse.width))
        edges += [delay - x.delay for _, delay in x.arrivals]
        onsets = 1e3 * np.add.outer(np.asarray(stimulus.times) + np.asarray(stimulus.start) + x.delay, edges)
        turns = period * np.arange(round(cycle.period / period))
        moments.append(np.add.outer(turns, onsets).ravel() - cycle.numbers[CLOCK])
    return np.sort(np.concatenate(moments) % cycle.period)


def _pauses(cycle: Cycle) -> tuple[Floats, Floats]:
    """When each begins, and its length."""
    moments = _abrupt_moments(cycle)
    return moments, np.diff(moments, append=moments[:1] + cycle.period)


def begins_quietly(cycle: Cycle) -> bool:
    begins, lengths = _pauses(cycle)
    return not len(begins) or bool(min(begins[0], cycle.period - begins[-1]) > _CLEARANCE * lengths.max())


def counts_of_meetings(cycle: Cycle) -> np.ndarray:
    """Of abrupt moments that are about to swap their order, or that are one; for each measure of that."""
    return (_pauses(cycle)[1][:, None] / cycle.period < _ABOUT_TO_MEET).sum(axis=0)


def is_cut_quietly(cycle: Cycle) -> bool:
    begins, lengths = _pauses(cycle)
    if not (len(begins) and cycle.cuts):
        return True
    usual = min(lengths.max(), cycle.period / len(cycle.states))
    return bool(np.abs(np.subtract.outer(cycle.period * cycle.borders, begins)).min() > _LEAST_ROOM * usual)


def quiet_cuts(cycle: Cycle, wished: Floats) -> Floats:
    """The nearest to these that lie well within a pause. All are shares of the period; the first stays."""
    begins, lengths = (x / cycle.period for x in _pauses(cycle))
    if not len(begins):
        return np.append(wished[0], wished[0] + np.setdiff1d((wished - wished[0]) % 1, 0))
    usual = min(lengths.max(), 1 / len(wished))
    is_long = lengths >= _SHORTEST_PAUSE * usual
    free = lengths / 2 - np.minimum(_MOST_ROOM_IN_A_PAUSE * lengths, _ROOM * usual)  # around each middle
    offsets = wrapped(np.subtract.outer(wished[1:], begins + lengths / 2), 1.0)[:, is_long]
    moves = np.clip(offsets, -free[is_long], free[is_long]) - offsets
    moved = wished[1:] + moves[np.arange(len(moves)), np.abs(moves).argmin(axis=1)]
    since = np.sort((moved - wished[0]) % 1)
    is_apart = (np.diff(since, prepend=0) > _LEAST_ROOM * usual) & (since < 1 - _LEAST_ROOM * usual)
    return wished[0] + np.append(0, since[is_apart])


def _within_the_longest_pause(cycle: Cycle, shares: Sequence[float]) -> Floats:
    begins, lengths = _pauses(cycle)
    if not len(begins):
        return np.zeros(len(shares))
    longest = lengths.argmax()
    return (begins[longest] + np.array(shares) * lengths[longest]) % cycle.period


def quiet_moment(cycle: Cycle) -> float:
    return _within_the_longest_pause(cycle, [_INTO_THE_PAUSE]).item() or cycle.period


def another_quiet_moment(cycle: Cycle) -> float:
    """Far from the present start. Where a condition ends a refractory time, its moment is not known."""
    moments = _within_the_longest_pause(cycle, _ELSEWHERE)
    return float(moments[np.abs(wrapped(moments, cycle.period)).argmax()])


def moved_on(cycle: Cycle, wait: float) -> Rounds[Cycle]:
    """The cycle of one segment that begins so much later, with the spikes that it then has."""
    durations = wait + np.array([0, cycle.period])
    short, long = yield cycle.trials(cycle.states.take([0, 0]), np.tile(cycle.numbers, (2, 1)), durations)
    if short.state is None or long.state is None:
        raise NoOrbit(Status.DIVERGED, "The integration failed from the guess.")
    cells, times = spikes_of(long)
    if len(cycle.times) and not (cycle.inputs or (times > wait).any()):
        raise NoOrbit(Status.NOT_CONVERGED, "The guess has no spike in its first cycle.")
    if cycle.inputs:
        cycle = cycle.with_number(CLOCK, (cycle.numbers[CLOCK] + wait) % (cycle.period / cycle.inputs))
    moved = replace(cycle, states=States.of([short.state]).with_peaks(long.state.peaks), cuts=())
    return moved.with_spikes(cells[times > wait], times[times > wait] - wait)


def states_at(cycle: Cycle, shares: Floats) -> Rounds[States]:
    """At these shares of the period, each from the start of its own segment."""
    shares = shares % 1
    segments = np.searchsorted(cycle.cuts, shares, side="right")
    lengths = np.maximum(shares - cycle.borders[segments], _INSTANT)
    ends = yield from ends_of([cycle.trials_from(segments, lengths, tighter=1)])
    return ends.states.with_peaks(cycle.peaks)


def cut_at(cycle: Cycle, shares: Floats) -> Rounds[Cycle]:
    """The same orbit, with segments that begin at these rising shares of the period."""
    states = yield from states_at(cycle, shares)
    wait = shares[0] * cycle.period
    if cycle.inputs:
        cycle = cycle.with_number(CLOCK, cycle.numbers[CLOCK] + wait)
    cycle = replace(cycle, states=states, cuts=tuple((shares[1:] - shares[0]).tolist()))
    return cycle.with_spikes(cycle.cells, (cycle.times - wait) % cycle.period)


def from_a_quiet_moment(cycle: Cycle) -> Rounds[Cycle]:
    """A cycle of several segments is known along its length, and is not run further than one of them."""
    if not cycle.cuts:
        return moved_on(cycle, quiet_moment(cycle))
    start = quiet_moment(cycle) / cycle.period % 1
    return cut_at(cycle, quiet_cuts(cycle, np.append(start, cycle.borders[:-1])))
