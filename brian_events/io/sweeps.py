"""What the readers of sampled signals give: sweeps of channels that are read piece by piece."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ..base.units import Floats

PIECE = 1 << 20  # samples
_VOLTS = {
    "v": 1.0,
    "volt": 1.0,
    "volts": 1.0,
    "mv": 1e-3,
    "millivolts": 1e-3,
    "uv": 1e-6,
    "µv": 1e-6,
    "μv": 1e-6,
}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    start: float  # ms, from the sweep's own start
    spacing: float  # ms
    length: int
    read: Callable[[int, int], Floats]  # from one sample to another

    @property
    def volts(self) -> float | None:
        """In one of its units."""
        return _VOLTS.get(self.unit.strip().lower())

    def pieces(self) -> Iterator[Floats]:
        return (self.read(k, min(k + PIECE, self.length)) for k in range(0, self.length, PIECE))


@dataclass
class Sweep:
    channels: list[Channel]
    marks: dict[str, Floats] = field(default_factory=dict)  # the times in ms of the file's own kinds of event
    pulses: Floats | None = None  # from its protocol
