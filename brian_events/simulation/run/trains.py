"""The spikes in a block's output, sorted by the cell that fired them."""

from itertools import pairwise

import numpy as np

from ...base.units import Floats
from ..state_tables import spike_table
from .job import Indices


def ranges(starts: Indices, counts: Indices) -> Indices:
    """So many numbers from each start on, one run after another."""
    if counts.size and counts.min() == counts.max():
        return np.add.outer(starts, np.arange(counts[0])).ravel()
    return np.arange(counts.sum()) + np.repeat(starts - starts_of(counts), counts)


def starts_of(counts: Indices) -> Indices:
    return counts.cumsum() - counts


class Trains:
    """Trials go by their place in the block, and times are in ms."""

    def __init__(self, records: Floats, sizes: Indices) -> None:
        """Given ([cell, time], spike), in which each cell's times rise; and each trial's number of cells."""
        self.sizes = sizes
        self.first_cells = starts_of(sizes)
        self.records = records.take(np.argsort(records[0], kind="stable"), axis=1)
        self.edges = np.searchsorted(self.records[0], np.arange(sizes.sum() + 1))

    def _edges_of(self, trial: int) -> list[int]:
        first = self.first_cells.item(trial)
        return self.edges[first : first + self.sizes.item(trial) + 1].tolist()

    def of(self, trial: int) -> list[Floats]:
        """A train for each of its cells."""
        times = self.records[1]
        return [times[begin:end] for begin, end in pairwise(self._edges_of(trial))]

    def records_of(self, trial: int) -> Floats:
        """With the cells counted within the trial."""
        edges = self._edges_of(trial)
        records = self.records[:, edges[0] : edges[-1]].copy()
        records[0] -= self.first_cells.item(trial)
        return records

    def table(self, trials: Indices) -> Floats:
        """(trial, cell, place) for some trials of one size, filled up with NaN."""
        cells = np.add.outer(self.first_cells[trials], np.arange(self.sizes[trials[0]]))
        counts = self.edges[cells + 1] - self.edges[cells]
        return spike_table(self.records[1, ranges(self.edges[cells].ravel(), counts.ravel())], counts)
