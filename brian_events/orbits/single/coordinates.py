"""A cycle's states as one vector of numbers: variables, times of spikes in flight, and past voltages."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.memory import by_kind
from ...base.units import Floats
from ...simulation.state_tables import States, counts_in, widened
from ...simulation.structure import Structure

_SMALLEST_VOLTAGE = 1e-3  # as the scale of a past that is flat at zero
_SMALLEST_SHARE = 0.05  # of the largest peak in the same unit; a gate that stays shut must not weigh much


class Change(NamedTuple):
    """Of a cycle."""

    state: Floats  # of its `Coordinates`' vector
    timing: Floats

    def times(self, factor: float) -> "Change":
        return Change(factor * self.state, factor * self.timing)


def weighted_sum(weights: Sequence[float], changes: Sequence[Change]) -> Change:
    states, timings = zip(*changes, strict=True)
    return Change(np.dot(weights, states), np.dot(weights, timings))


@lru_cache(maxsize=256)
def _units_of(structure: Structure) -> tuple[np.ndarray, Floats]:
    """For each variable, the number of its unit; and how far another one's peak can raise its size."""
    dimensions = structure.dimensions
    numbers = np.empty(len(dimensions), dtype=int)
    for number, places in enumerate(by_kind(dimensions).values()):
        numbers[places] = number
    return numbers, np.array([1 if dim.is_dimensionless else np.inf for dim in dimensions])


def telling_sizes(structure: Structure, peaks: Floats) -> Floats:
    """For each variable, a change that counts as large."""
    units, most = _units_of(structure)
    largest = np.zeros(len(peaks))  # in each unit
    np.maximum.at(largest, units, peaks)
    return np.maximum(peaks, np.minimum(_SMALLEST_SHARE * largest[units], most))


class Coordinates:
    """Of the states in which a cycle's segments begin. Spikes that are only detected are no part of them.

    A *table* has a row for each state. Where a state has fewer spikes in flight than others, some of its
    places are unused. The *vector* holds the used places, row after row.
    """

    def __init__(self, like: States, spikes_act: Sequence[bool], period: float) -> None:
        self.like = like
        self.spikes_act = np.array(spikes_act)
        self.flights = np.nonzero(~np.isnan(like.spikes_ms).all(axis=0) & self.spikes_act[:, None])
        table = self.table_of(like)
        self.is_used = ~np.isnan(table)
        self.scales = like.peaks
        if table.shape != like.peaks.shape:
            samples = like.past.shape[-1]
            # A whole past weighs as much as one variable, however many samples it has.
            voltages = np.abs(like.past).max(axis=-1, initial=_SMALLEST_VOLTAGE) * np.sqrt(samples)
            flights = np.full((len(like), len(self.flights[0])), period)
            self.scales = np.hstack([like.peaks, flights, np.repeat(voltages, samples, axis=1)])
        self.table = table
        self.vector = table[self.is_used]
        self.scale = self.scales[self.is_used]
        self.places = self.is_used.cumsum().reshape(table.shape) - 1  # in the vector
        self.variables = self.places[:, : len(like.names)]

    @property
    def width(self) -> int:
        """Of a table."""
        return self.table.shape[1]

    def table_of(self, states: States) -> Floats:
        if not (len(self.flights[0]) or self.like.past.size):
            return states.values
        spikes = widened(states.spikes_ms, self.like.spikes_ms.shape[-1])
        cells, places = self.flights
        return np.hstack([states.values, spikes[:, cells, places], states.past.reshape(len(states), -1)])

    def _put_into(self, states: States, table: Floats) -> States:
        count = len(states.names)
        if self.width == count:
            return states.changed(values=table)
        values, flights, past = np.split(table, [count, count + len(self.flights[0])], axis=1)
        spikes = states.spikes_ms.copy()
        cells, places = self.flights
        spikes[:, cells, places] = flights
        return states.changed(values=values, spikes_ms=spikes, past=past.reshape(states.past.shape))

    def states(self, vector: Floats) -> States:
        return self._put_into(self.like, np.where(self.is_used, vector[self.places], np.nan))

    def nudged(self, segments: np.ndarray, nudges: Floats) -> States:
        """The states of these segments, each changed by a row of nudges that are shares of the scales."""
        table = self.table.take(segments, axis=0) + nudges * self.scales.take(segments, axis=0)
        return self._put_into(self.like.take(segments), table)

    def fit(self, states: States, segments: np.ndarray) -> np.ndarray:
        """For each, whether its flying spikes and refractory neurons are as at that segment's start."""
        is_alike = counts_in(states.spikes_ms) == counts_in(self.like.spikes_ms)[segments]
        is_alike &= states.refractory == self.like.refractory[segments]
        return (is_alike | ~self.spikes_act).all(axis=1)

    def following(self, ends: States) -> States:
        """The own states, with the detectors as these ends of the segments before them have left them."""
        like = self.like
        width = max(like.spikes_ms.shape[-1], ends.spikes_ms.shape[-1])
        own, left = (widened(x.spikes_ms, width) for x in (like, ends))
        spikes = np.where(self.spikes_act[:, None], own, left)
        refractory = np.where(self.spikes_act, like.refractory, ends.refractory)
        return like.changed(spikes_ms=spikes, refractory=refractory).with_peaks(ends.peaks.max(axis=0))
