"""The clock of a trace that has a timestamp for each sample. Times are in ms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.units import Floats

_STAMPS_AT_ONCE = 1 << 20
_PAUSE = 2.5  # usual spacings; stamps that are rounded or lack one sample stay below it


@dataclass(frozen=True)
class Timestamps:
    read: Callable[[int, int], Floats]  # from one sample to another
    length: int
    spacing: float  # the usual one

    def _piece(self, first: int) -> Floats:
        """With the first stamp of the next piece."""
        return self.read(first, min(first + _STAMPS_AT_ONCE + 1, self.length))

    def times(self, places: Floats) -> Floats:
        """Of places between the samples."""
        times = np.empty(len(places))
        firsts = places // _STAMPS_AT_ONCE * _STAMPS_AT_ONCE
        for first in np.unique(firsts):
            stamps = self._piece(int(first))
            own = firsts == first
            times[own] = np.interp(places[own] - first, np.arange(len(stamps)), stamps)
        return times

    @cached_property
    def pauses(self) -> Floats:
        """A row with the start and the end of each. This checks every stamp."""
        found = []
        for first in range(0, self.length, _STAMPS_AT_ONCE):
            stamps = self._piece(first)
            steps = np.diff(stamps)
            if len(wrong := np.flatnonzero(~(steps > 0))):
                raise ValueError(
                    f"its timestamps do not rise after sample {first + wrong[0]}. Save each stretch of the "
                    "recording as a series of its own."
                )
            before = np.flatnonzero(steps > _PAUSE * self.spacing)
            found.append(np.column_stack([stamps[before], stamps[before + 1]]))
        return np.concatenate(found)
