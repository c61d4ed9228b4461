"""A cycle's states as one vector of numbers: variables, times of spikes in flight, and past voltages."""

from collections.abc import Sequence
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from ...base.memory import by_kind
from ...base.units import Floats
from ...experiment import State
from ...simulation.state import altered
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


def telling_sizes(structure: Structure, peaks: Floats) -> Floats:
    """For each variable, a change that counts as large."""
    sizes = peaks.copy()
    for dim, places in by_kind(structure.dimensions).items():
        least = _SMALLEST_SHARE * peaks[places].max()
        sizes[places] = np.maximum(peaks[places], min(least, 1) if dim.is_dimensionless else least)
    return sizes


class Segment:
    """The coordinates of states like this one. Spikes that are only detected are no part of them."""

    def __init__(self, like: State, spikes_act: Sequence[bool], period: float) -> None:
        self.like = like
        self.spikes_act = spikes_act
        self.flying = [len(times) * acts for times, acts in zip(like.spikes_ms, spikes_act, strict=True)]
        self.scale = like.peaks
        if any(self.flying) or like.past.size:
            samples = like.past.shape[1]
            # A whole past weighs as much as one variable, however many samples it has.
            voltages = np.abs(like.past).max(axis=1, initial=_SMALLEST_VOLTAGE) * np.sqrt(samples)
            flights = np.full(sum(self.flying), period)
            self.scale = np.concatenate([like.peaks, flights, np.repeat(voltages, samples)])

    def vectors(self, states: Sequence[State]) -> Floats:
        """A row for each."""
        parts = [np.array([x.values for x in states])]
        if any(self.flying):
            parts.append(np.array([np.concatenate(list(compress(x.spikes_ms, self.flying))) for x in states]))
        if self.like.past.size:
            parts.append(np.array([x.past.ravel() for x in states]))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def states(self, vectors: Floats) -> list[State]:
        like = self.like
        if len(self.scale) == len(like.values):
            return [altered(like, values=values) for values in vectors]
        edges = list(accumulate(self.flying, initial=len(like.values)))
        found = []
        for vector in vectors:
            flights = zip(edges, self.flying, like.spikes_ms, strict=False)
            spikes = tuple(vector[start : start + count] if count else own for start, count, own in flights)
            past = vector[edges[-1] :].reshape(like.past.shape)
            found.append(altered(like, values=vector[: edges[0]], spikes_ms=spikes, past=past))
        return found

    def fits(self, state: State) -> bool:
        """Whether as many spikes are in flight, and the same neurons are refractory."""
        return all(
            len(state.spikes_ms[k]) == self.flying[k] and state.refractory[k] == self.like.refractory[k]
            for k in compress(range(len(self.flying)), self.spikes_act)
        )

    def following(self, end: State, peaks: Floats) -> State:
        """The own state, with the detectors as the segment before has left them."""
        like = self.like
        holders = [like if acts else end for acts in self.spikes_act]
        spikes = tuple(holder.spikes_ms[k] for k, holder in enumerate(holders))
        refractory = tuple(holder.refractory[k] for k, holder in enumerate(holders))
        return altered(like, spikes_ms=spikes, refractory=refractory, peaks=peaks)


class Coordinates:
    def __init__(self, states: Sequence[State], spikes_act: Sequence[bool], period: float) -> None:
        self.segments = [Segment(state, spikes_act, period) for state in states]
        edges = list(accumulate((len(x.scale) for x in self.segments), initial=0))
        self.parts = list(map(slice, edges, edges[1:]))
        self.scale = np.concatenate([x.scale for x in self.segments])
        self.vector = np.concatenate([x.vectors([x.like])[0] for x in self.segments])
        # Where each segment's variables stand in the vector.
        self.variables = np.add.outer(edges[:-1], np.arange(len(states[0].values)))

    def states(self, vector: Floats) -> list[State]:
        return [x.states(vector[None, part])[0] for x, part in zip(self.segments, self.parts, strict=True)]
