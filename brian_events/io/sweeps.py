"""What the readers of sampled signals give: sweeps of channels that are read piece by piece."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..base.units import Floats

PIECE = 1 << 20  # samples
_GLIMPSES, _GLIMPSE = 16, 1 << 14  # stretches and their samples, enough to know a baseline and its noise
CURRENT_CLAMP = "current clamp"
NO_CURRENT = "I=0"
VOLTAGE_CLAMP = "voltage clamp"
_VOLTS = {
    **dict.fromkeys(["v", "volt", "volts"], 1.0),
    **dict.fromkeys(["mv", "mvolt", "millivolt", "millivolts"], 1e-3),
    **dict.fromkeys(["uv", "µv", "μv", "uvolt", "microvolt", "microvolts"], 1e-6),
}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    start: float  # ms, on the sweep's clock
    spacing: float  # ms
    length: int
    read: Callable[[int, int], Floats]  # from one sample to another
    # A file of patch-clamp sweeps tells these.
    electrode: str | None = None
    clamp: str | None = None
    stimulus: str | None = None  # the name of the channel that drove this one
    is_command: bool = False

    @property
    def volts(self) -> float | None:
        """In one of its units."""
        return _VOLTS.get(self.unit.strip().lower())

    def pieces(self) -> Iterator[Floats]:
        return (self.read(k, min(k + PIECE, self.length)) for k in range(0, self.length, PIECE))

    def glimpse(self) -> Floats:
        """All of a short signal, or stretches from all along a long one."""
        if self.length <= _GLIMPSES * _GLIMPSE:
            return self.read(0, self.length)
        starts = np.linspace(0, self.length - _GLIMPSE, _GLIMPSES).astype(int).tolist()
        return np.concatenate([self.read(k, k + _GLIMPSE) for k in starts])


@dataclass(frozen=True)
class Marks:
    """A channel that holds events, and no samples."""

    times: Floats  # ms, on the sweep's clock
    are_spikes: bool = False
    note: str = ""  # for whoever uses it


@dataclass
class Sweep:
    channels: list[Channel]
    marks: dict[str, Marks] = field(default_factory=dict)
    pulses: Floats | None = None  # from its protocol
    number: int | None = None  # if the file numbers its sweeps
