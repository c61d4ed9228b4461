"""Read a cycle's events and lags off its spikes. Times are in ms."""

from collections.abc import Sequence

import numpy as np

from ...analysis.cycle_start import start_of_cycle
from ...analysis.known_rhythm import KnownRhythm
from ...base.units import Floats, to_ms
from ...models.detectors import Burst, burst_gap
from .cycles import CLOCK, Cycle

_IN_STEP = 1e-5  # of the period; an event so little before the first neuron's has no lag


def events_of(cycle: Cycle) -> list[Floats]:
    """For each neuron, its spikes, or the first spike of each of its bursts."""
    found = []
    for cell, detector in enumerate(cycle.equations[0].detectors.values()):
        spikes = cycle.times[cycle.cells == cell]
        if isinstance(detector, Burst) and len(spikes):
            spikes = spikes[np.diff(spikes, prepend=spikes[-1] - cycle.period) > to_ms(detector.gap)]
        found.append(spikes)
    return found


def first_event(cycle: Cycle, cell: int | None = None) -> float:
    """The event after a neuron's longest pause. Lags count from that of the first neuron that fires."""
    trains = events_of(cycle)
    if cell is not None:
        trains.insert(0, trains.pop(cell))
    return after_longest_pause(trains, cycle.period)


def after_longest_pause(trains: Sequence[Floats], period: float) -> float:
    """Of the first that has events; zero if none has."""
    firing = [train for train in trains if len(train)]
    return float(firing[0][start_of_cycle(firing, period)]) if firing else 0.0


def lags_of(cycle: Cycle) -> Floats:
    """NaN for a neuron without events."""
    zero, early = first_event(cycle), _IN_STEP * cycle.period
    lags = [((x - zero + early) % cycle.period).min() - early if len(x) else np.nan for x in events_of(cycle)]
    return np.where(np.abs(lags) <= early, 0.0, lags)


def rhythm_of_cycle(cycle: Cycle) -> KnownRhythm:
    """As a run would see it: by its events, or by the spikes of a neuron whose bursts never end."""
    pairs = zip(events_of(cycle), cycle.spiking.trains, strict=True)
    trains = [events if len(events) else spikes for events, spikes in pairs]
    return KnownRhythm(cycle.period, trains, np.array([len(train) for train in trains], dtype=float))


def since_forcing(cycle: Cycle, times: Floats | float) -> Floats:
    """From the latest first event of the first stimulus."""
    stimulus = cycle.equations[1][0]
    first = 1e3 * (np.asarray(stimulus.start)[0] + np.asarray(stimulus.times)[0]) - cycle.numbers[CLOCK]
    return (times - first) % (1e3 * np.asarray(stimulus.period)[0])


def duty_cycle_of(cycle: Cycle, cell: int) -> float:
    """The share of the cycle that lies within the bursts of a neuron that has some."""
    spikes, detector = cycle.times[cycle.cells == cell], list(cycle.equations[0].detectors.values())[cell]
    intervals = np.diff(spikes, prepend=spikes[-1] - cycle.period)
    return float(intervals[intervals <= (burst_gap(detector) or 0)].sum() / cycle.period)
