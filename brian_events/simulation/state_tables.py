"""Many states of one circuit, as arrays with a row for each.

An object for each trial would cost more than a short trial takes to simulate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.units import Floats
from .state import State

_NO_SPIKES = np.empty(0)


def widened(spikes: Floats, width: int) -> Floats:
    """A table of spike times with so many places along its last axis. NaN stands where there is none."""
    if spikes.shape[-1] >= width:
        return spikes[..., :width]
    wider = np.full((*spikes.shape[:-1], width), np.nan)
    wider[..., : spikes.shape[-1]] = spikes
    return wider


def counts_in(spikes: Floats) -> np.ndarray:
    """Of a table of spike times, along its last axis."""
    return (~np.isnan(spikes)).sum(axis=-1)


def spike_table(times: Floats, counts: np.ndarray) -> Floats:
    """From all trains one after another, and the length of each."""
    places = np.arange(counts.max(initial=0))
    table = np.full((*counts.shape, len(places)), np.nan)
    table[places < counts[..., None]] = times
    return table


def _rows_of(table: np.ndarray, rows: Any) -> np.ndarray:
    """A slice gives a view. For other rows, `take` is several times faster than an index."""
    return table[rows] if isinstance(rows, slice) else table.take(rows, axis=0)


def _stacked(tables: Sequence[Floats]) -> Floats:
    width = max(table.shape[-1] for table in tables)
    return np.concatenate([widened(table, width) for table in tables])


@dataclass(frozen=True, eq=False)
class States:
    """Its fields are those of a `State`, with the rows along the first axis of each array."""

    names: tuple[str, ...]
    values: Floats
    peaks: Floats
    neurons: tuple[str, ...]
    refractory: np.ndarray
    spikes_ms: Floats  # (row, neuron, place), filled up with NaN
    past: Floats
    spacing_ms: float
    clocks_ms: Floats | None

    @classmethod
    def of(cls, states: Sequence[State]) -> "States":
        first = states[0]
        trains = [train for state in states for train in state.spikes_ms]
        counts = np.reshape(list(map(len, trains)), (len(states), -1))
        return cls(
            first.names,
            np.array([x.values for x in states]),
            np.array([x.peaks for x in states]),
            first.neurons,
            np.array([x.refractory for x in states]),
            spike_table(np.concatenate(trains), counts),
            np.array([x.past for x in states]),
            first.spacing_ms,
            None if first.clock_ms is None else np.array([x.clock_ms for x in states]),
        )

    @classmethod
    def joined(cls, tables: Sequence["States"]) -> "States":
        first = tables[0]
        if len(tables) == 1:
            return first
        clocks = [x.clocks_ms for x in tables if x.clocks_ms is not None]
        return first.changed(
            values=np.concatenate([x.values for x in tables]),
            peaks=np.concatenate([x.peaks for x in tables]),
            refractory=np.concatenate([x.refractory for x in tables]),
            spikes_ms=_stacked([x.spikes_ms for x in tables]),
            past=np.concatenate([x.past for x in tables]),
            clocks_ms=np.concatenate(clocks) if len(clocks) == len(tables) else None,
        )

    def changed(self, **changes: Any) -> "States":
        """As ``dataclasses.replace``, which is several times slower."""
        copy = object.__new__(States)
        vars(copy).update(vars(self), **changes)
        return copy

    def take(self, rows: Any) -> "States":
        return self.changed(
            values=_rows_of(self.values, rows),
            peaks=_rows_of(self.peaks, rows),
            refractory=_rows_of(self.refractory, rows),
            spikes_ms=_rows_of(self.spikes_ms, rows),
            past=_rows_of(self.past, rows),
            clocks_ms=None if self.clocks_ms is None else _rows_of(self.clocks_ms, rows),
        )

    def with_peaks(self, peaks: Floats) -> "States":
        """The same in all rows."""
        return self.changed(peaks=peaks[None].repeat(len(self), axis=0))

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[State]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, row: int) -> State:
        spikes = (_NO_SPIKES,) * len(self.neurons)
        if self.spikes_ms.size:
            spikes = tuple(train[~np.isnan(train)] for train in self.spikes_ms[row])
        return State(
            self.names,
            self.values[row],
            self.peaks[row],
            self.neurons,
            tuple(self.refractory[row].tolist()),
            spikes,
            self.past[row],
            self.spacing_ms,
            None if self.clocks_ms is None else self.clocks_ms.item(row),
        )


class Ends(NamedTuple):
    """How some trials have ended."""

    states: States  # They mean nothing where a trial diverged.
    spikes_ms: Floats  # (row, neuron, place), filled up with NaN
    extremes: Floats  # (row, [least, greatest], variable), at the ends of the integration's steps
    diverged: np.ndarray

    @classmethod
    def joined(cls, tables: Sequence["Ends"]) -> "Ends":
        if len(tables) == 1:
            return tables[0]
        states, spikes, extremes, diverged = zip(*tables, strict=True)
        return cls(
            States.joined(states), _stacked(spikes), np.concatenate(extremes), np.concatenate(diverged)
        )

    def take(self, rows: Any) -> "Ends":
        return Ends(self.states.take(rows), *(_rows_of(table, rows) for table in self[1:]))
