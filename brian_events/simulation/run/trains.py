"""Recorded spikes, sorted by the cell that fired them."""

import numpy as np

from ...base.units import Floats
from ..state_tables import spike_table
from .job import Indices


def _ranges(starts: Indices, counts: Indices) -> Indices:
    """So many numbers from each start on, one run after another."""
    ends = counts.cumsum()
    return np.arange(counts.sum()) + (starts - ends + counts).repeat(counts)


def _cells_of(trials: Indices, cells: int) -> Indices:
    """Their numbers among those of all trials."""
    return np.add.outer(trials * cells, np.arange(cells)).ravel()


class Trains:
    """Of some trials that have equally many cells, which are numbered through them all. Times are in ms."""

    def __init__(self, spikes: Floats, trials: int, cells: int) -> None:
        """Given ([cell, time], spike), in which each cell's times rise."""
        self.trials = trials
        self.cells = cells
        numbers = spikes[0].astype(int)
        self.times = spikes[1].take(numbers.argsort(kind="stable"))
        self.counts = np.bincount(numbers, minlength=trials * cells).reshape(trials, cells)
        self.edges = np.append(0, self.counts.cumsum())

    def of(self, trials: Indices) -> list[list[Floats]]:
        """For each, a train for each of its cells."""
        numbers = _cells_of(trials, self.cells)
        begins = self.edges[numbers].tolist()
        ends = self.edges[numbers + 1].tolist()
        trains = [self.times[begin:end] for begin, end in zip(begins, ends, strict=True)]
        return [trains[first : first + self.cells] for first in range(0, len(trains), self.cells)]

    def _times_of(self, trials: Indices) -> Floats:
        return self.times[_ranges(self.edges[trials * self.cells], self.counts[trials].sum(axis=1))]

    def spikes_of(self, trials: Indices) -> Floats:
        """([cell, time], spike), with the cells numbered through these trials alone."""
        counts = self.counts[trials].ravel()
        return np.array([np.arange(len(counts)).repeat(counts), self._times_of(trials)])

    def table(self, trials: Indices) -> Floats:
        """(trial, cell, place), filled up with NaN."""
        return spike_table(self._times_of(trials), self.counts[trials])


def renumbered(spikes: Floats, trials: Indices, cells: int) -> Floats:
    """From the numbers that the cells have among these trials, to those that they have among all."""
    numbers = _cells_of(trials, cells)
    return np.array([numbers[spikes[0].astype(int)], spikes[1]])
