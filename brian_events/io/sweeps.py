"""What the readers of sampled signals give: sweeps of channels that are read piece by piece."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.units import Floats
from .timestamps import Timestamps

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
_AMPERES = {"a", "ma", "ua", "µa", "μa", "na", "pa", "amp", "amps", "ampere", "amperes"}
_PADDING = 100  # samples; a membrane's noise never leaves so many at exactly 0 V


def is_current(unit: str) -> bool:
    return unit.strip().lower() in _AMPERES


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
    stamps: Timestamps | None = None  # They overrule `start` and `spacing`.
    was_stopped: bool = False

    @property
    def volts(self) -> float | None:
        """In one of its units."""
        return _VOLTS.get(self.unit.strip().lower())

    @property
    def end(self) -> float:
        """The time of its last sample."""
        return float(self.times(np.array([self.length - 1.0]))[0])

    @property
    def pauses(self) -> Floats:
        """A row with the start and the end of each."""
        return np.empty((0, 2)) if self.stamps is None else self.stamps.pauses

    def times(self, places: Floats) -> Floats:
        return self.start + self.spacing * places if self.stamps is None else self.stamps.times(places)

    def is_paused(self, times: Floats) -> np.ndarray:
        starts, ends = self.pauses.T
        return starts.searchsorted(times) > ends.searchsorted(times, side="right")

    def covers(self, times: Floats) -> np.ndarray:
        """For each time, whether the channel was being recorded."""
        is_within = (times >= self.start - self.spacing) & (times <= self.end + self.spacing)
        return is_within & ~self.is_paused(times)

    def _length_before(self, is_filler: Callable[[Floats], np.ndarray]) -> int:
        """Without the samples at its end that only fill it up."""
        if not self.length or not is_filler(self.read(self.length - 1, self.length))[0]:
            return self.length
        for last in range(self.length, 0, -PIECE):
            first = max(last - PIECE, 0)
            if len(real := np.flatnonzero(~is_filler(self.read(first, last)))):
                return first + int(real[-1]) + 1
        return 0

    def as_far_as_recorded(self) -> "Channel":
        """A sweep that was stopped is filled up with NaN, or by some patch-clamp programs with zeros."""
        length = self._length_before(np.isnan)
        if length == self.length and self.clamp in (CURRENT_CLAMP, NO_CURRENT):
            before_zeros = self._length_before(lambda values: values == 0)
            if before_zeros <= length - _PADDING:
                length = before_zeros
        return self if length == self.length else replace(self, length=length, was_stopped=True)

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
    refusal: str = ""  # why the times are unknown

    def checked_times(self) -> Floats:
        if self.refusal:
            raise ValueError(self.refusal)
        return self.times


@dataclass
class Sweep:
    channels: list[Channel]
    marks: dict[str, Marks] = field(default_factory=dict)
    number: int | None = None  # if the file numbers its sweeps
    # A file with a protocol tells these.
    commands: dict[str, str] = field(default_factory=dict)  # the marks that it gives, and each output's unit
    default_stimulus: str | None = None
    why_no_default: str = ""
    _recorded: dict[str, Channel] = field(default_factory=dict, init=False)

    @property
    def title(self) -> str:
        return "the recording" if self.number is None else f"sweep {self.number}"

    def channel(self, name: str | None) -> Channel | None:
        """As far as it was recorded. None if it has no samples in this sweep."""
        whole = next((x for x in self.channels if x.name == name and x.length), None)
        if whole is None:
            return None
        if whole.name not in self._recorded:
            self._recorded[whole.name] = whole.as_far_as_recorded()
        return self._recorded[whole.name] if self._recorded[whole.name].length else None

    @contextmanager
    def naming_faults_of(self, channel: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"in {self.title}, on channel {channel!r}: {error}") from None
