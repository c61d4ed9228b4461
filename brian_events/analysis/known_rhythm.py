"""What is known of a rhythm, wherever it came from, and whether two are the same. Times are in ms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.units import Floats
from .events import wrapped

SAME_RHYTHM = 0.005  # of the cycle; two runs that have settled into one rhythm are nearer than this
NEAR_ESTIMATE = 0.1  # of the cycle, between an estimate and the orbit that it stands for


@dataclass(frozen=True, eq=False)
class KnownRhythm:
    """A run and an orbit know all their events. An estimate, a recording or a table knows only its lags."""

    period: float
    trains: Sequence[Floats]  # for each neuron, its events in one cycle; or just its lag
    counts: Floats  # each neuron's events in a cycle, or NaN where that is not known
    state: Any = None  # the whole `State` at some moment
    error: float = np.nan
    is_stable: bool = True
    neurons: tuple[str, ...] | None = None  # None where they are known only by their places in a ring
    inputs: int = 0  # the periods of a forcing in one cycle, if the events count from that
    clock: float = 0.0  # where that forcing stands at time zero
    path: Floats | None = None  # as in a `CircuitRhythm`
    is_at_rest: bool = False  # Then its period is only a time scale.

    @classmethod
    def of_lags(cls, period: float, lags: Iterable[float], counts: Any = None, **more: Any) -> "KnownRhythm":
        """Without `counts`, a neuron whose lag is NaN is taken to be silent."""
        trains = [np.empty(0) if np.isnan(lag) else np.array([lag]) for lag in lags]
        if counts is None:
            counts = [np.nan if len(train) else 0 for train in trains]
        return cls(period, trains, np.array(counts, dtype=float), **more)

    @classmethod
    def of_delays(cls, period: float, delays: Floats, **more: Any) -> "KnownRhythm":
        """For a ring, given the time from each node's input to its event."""
        times = np.cumsum(delays)
        return cls.of_lags(period, (times - times[0]) % period, **more)

    @property
    def lags(self) -> Floats:
        """Of each neuron's first known event; NaN without one."""
        return np.array([train[0] if len(train) else np.nan for train in self.trains])

    @property
    def phases(self) -> Floats:
        return self.lags / self.period

    def is_like(self, other: "KnownRhythm", within: float = SAME_RHYTHM) -> bool:
        return self.distance(other) < within

    def distance(self, other: "KnownRhythm") -> float:
        """The largest difference in the period or in an event's phase, as a share of the cycle.

        It does not matter where either cycle begins. It is infinite if a neuron fires more often in one.
        """
        if self.inputs != other.inputs or self._contradicts(other) or other._contradicts(self):
            return np.inf
        stretch = abs(float(np.log(self.period / other.period)))
        shared = [k for k, train in enumerate(self.trains) if len(train) and len(other.trains[k])]
        if not shared:
            return stretch

        shifts = self._shifts_onto(other, shared)
        gaps = np.zeros(len(shifts))
        for k in shared:
            apart = np.subtract.outer(self.trains[k] / self.period, other.trains[k] / other.period)
            apart = np.abs(wrapped(apart + shifts[:, None, None], 1.0))
            # An event must have its like only in a train that is known whole, or known no better.
            if apart.shape[1] <= apart.shape[2]:
                gaps = np.maximum(gaps, apart.min(axis=2).max(axis=1))
            if apart.shape[2] <= apart.shape[1]:
                gaps = np.maximum(gaps, apart.min(axis=1).max(axis=1))
        return max(stretch, float(gaps.min()))

    def _contradicts(self, other: "KnownRhythm") -> bool:
        """Whether this one has more events at some neuron than the other can have."""
        fewest = np.fmax(self.counts, [len(train) for train in self.trains])
        return bool((fewest > other.counts).any())

    def _shifts_onto(self, other: "KnownRhythm", shared: list[int]) -> Floats:
        """The ways of laying this cycle over the other, as shares of it."""
        if self.inputs:  # The forcing tells where a cycle begins, up to a whole period of its own.
            turns = np.arange(self.inputs) / self.inputs
            return self.clock / self.period - other.clock / other.period + turns
        rarest = min(shared, key=lambda k: len(self.trains[k]) + len(other.trains[k]))
        own = self.trains[rarest] / self.period
        others = other.trains[rarest] / other.period
        return others - own[0] if len(own) <= len(others) else others[0] - own


class OffersRhythm:
    """Base of all that can be given as a protocol's ``start``."""

    def _rhythm(self) -> KnownRhythm | None:
        raise NotImplementedError


def rhythm_in(holder: OffersRhythm) -> KnownRhythm | None:
    """None if it has no rhythm, as a run that died."""
    return holder._rhythm()


def kinds_among(rhythms: Iterable[KnownRhythm]) -> list[int]:
    """Number the rhythms in the order of their first appearance, so that like ones share a number."""
    kinds: list[KnownRhythm] = []
    numbers = []
    for rhythm in rhythms:
        number = next((k for k, kind in enumerate(kinds) if rhythm.is_like(kind)), len(kinds))
        if number == len(kinds):
            kinds.append(rhythm)
        numbers.append(number)
    return numbers
