"""How an opened circuit answers a small error in the time of one input. Times are in ms."""

from collections.abc import Callable, Sequence

import numpy as np
from brian2 import ms

from brian_events import Circuit, Stimulus
from brian_events.experiment import Outcome, Rounds, Trial

from ..chains.shapes import Floats
from .opened import priming

_SHARES = (1.0, -1.0, 1.4, -1.4)  # of the step
_QUIET = 1e-4  # of the error


def nearest_events(run: Outcome, expected: Floats, period: float, neuron: int = -1) -> Floats:
    """NaN where there is none within a third of a period."""
    events = np.append(run.events_ms[neuron], np.inf)
    nearest = events[np.abs(events - expected[:, None]).argmin(axis=1)]
    return np.where(np.abs(nearest - expected) < period / 3, nearest, np.nan)


def response_to_error(
    circuit: Circuit,
    stimuli: Callable[[float], Sequence[Stimulus]],
    step: float,
    expected: Floats,
    period: float,
) -> Rounds[tuple[Floats, float]]:
    """The share of the error in each of the last neuron's `expected` events, and the noise in those shares.

    `stimuli` gives the inputs with an error of a given size. Two sizes tell the response from the scatter
    of the integration, which a kink in the model makes large.
    """
    duration = (expected[-1] + period) * ms
    for finer in (False, True):
        runs = yield [
            Trial(
                circuit,
                [*stimuli(x * step), priming(period)],
                duration,
                traced=False,
                checked=False,
                pilot=finer,
            )
            for x in _SHARES
        ]
        times = np.array([nearest_events(run, expected, period) for run in runs])
        first, second = (times[::2] - times[1::2]) / (2 * step * np.array(_SHARES[::2])[:, None])
        if not (noise := float(np.abs(first - second).max())) > _QUIET:
            break
    return (first + second) / 2, noise
