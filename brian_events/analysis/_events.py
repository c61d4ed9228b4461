"""Event trains as the analysis sees them. Times are in ms."""

from typing import NamedTuple

import numpy as np

from .._units import Floats

_STILL_FOR = 20.0


class Observed(NamedTuple):
    """A run so far."""

    spikes: list[Floats]  # of each neuron
    signatures: list[Floats]  # of the whole state, at each spike
    until: float
    still_since: float  # no state variable has moved since
    diverged: bool
    final: bool  # the run will not be extended

    def is_still(self, last_input: float = 0.0) -> bool:
        return self.until - max(self.still_since, last_input) >= max(_STILL_FOR, self.until / 4)


def opens_burst(spikes: Floats, gap: float) -> np.ndarray:
    return np.diff(spikes, prepend=-np.inf) > gap


def burst_at(spikes: Floats, start: float, gap: float) -> tuple[int, float]:
    """The spike count and duration of the burst that begins at `start`."""
    later = spikes[spikes >= start]
    count = int(np.argmax(np.diff(later, append=np.inf) > gap)) + 1
    return count, float(later[count - 1] - later[0])


def wrapped(time: Floats | float, period: float) -> Floats:
    """Into [-period/2, period/2)."""
    return (np.asarray(time) + period / 2) % period - period / 2
