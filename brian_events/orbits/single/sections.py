"""Choose the moment at which a cycle begins.

In the middle of a spike a small shift in time is a large change of state, and at a reset or an arrival it is
a jump. So a cycle begins in its longest pause between such moments.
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
from ...simulation.wiring import Wiring
from .cycles import CLOCK, Cycle, NoOrbit, spikes_of

_INTO_THE_PAUSE = 0.55  # a spike takes longer to end than to begin
_ELSEWHERE = (0.3, 0.75)  # of that pause
_CLEARANCE = 0.2  # of the longest pause, that must lie between the start and the nearest abrupt moment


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
    return moments, np.diff(moments, append=moments[0] + cycle.period)


def begins_quietly(cycle: Cycle) -> bool:
    begins, lengths = _pauses(cycle)
    return bool(min(begins[0], cycle.period - begins[-1]) > _CLEARANCE * lengths.max())


def _within_the_longest_pause(cycle: Cycle, shares: Sequence[float]) -> Floats:
    begins, lengths = _pauses(cycle)
    longest = lengths.argmax()
    return (begins[longest] + np.array(shares) * lengths[longest]) % cycle.period


def quiet_moment(cycle: Cycle) -> float:
    return _within_the_longest_pause(cycle, [_INTO_THE_PAUSE]).item() or cycle.period


def another_quiet_moment(cycle: Cycle) -> float:
    """Far from the present start. Where a condition ends a refractory time, its moment is not known."""
    moments = _within_the_longest_pause(cycle, _ELSEWHERE)
    return float(moments[np.abs(wrapped(moments, cycle.period)).argmax()])


def moved_on(cycle: Cycle, wait: float) -> Rounds[Cycle]:
    """The cycle that begins so much later, with the spikes that it then has."""
    durations = wait + np.array([0, cycle.period])
    short, long = yield cycle.trials([cycle.state] * 2, np.tile(cycle.numbers, (2, 1)), durations)
    if short.state is None or long.state is None:
        raise NoOrbit(Status.DIVERGED, "The integration failed from the guess.")
    cells, times = spikes_of(long)
    if not (cycle.inputs or (times > wait).any()):
        raise NoOrbit(Status.NOT_CONVERGED, "The guess has no spike in its first cycle.")
    if cycle.inputs:
        cycle = cycle.with_number(CLOCK, (cycle.numbers[CLOCK] + wait) % (cycle.period / cycle.inputs))
    moved = replace(cycle, state=replace(short.state, peaks=long.state.peaks))
    return moved.with_spikes(cells[times > wait], times[times > wait] - wait)


def from_a_quiet_moment(cycle: Cycle) -> Rounds[Cycle]:
    return moved_on(cycle, quiet_moment(cycle))
