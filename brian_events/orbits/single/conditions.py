"""What Newton's method holds, besides closing the cycle.

A cycle could begin at any moment of its orbit. On a branch it may therefore not slide along itself, on
average over its segments (Doedel's integral phase condition). That needs no spike. A rough guess of one
segment holds its first spike instead, since the plane across a quiet moment's velocity can miss the orbit.
"""

from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from .cycles import CLOCK, Cycle
from .differences import EventsChanged
from .return_map import Linearisation


class Held(NamedTuple):
    """The weights of a sum that stays as it is."""

    numbers: Floats
    times: Floats | None = None  # of the spikes
    values: Floats | None = None  # (segment, variable), as on a branch

    @classmethod
    def number(cls, cycle: Cycle, place: int) -> "Held":
        return cls(np.eye(len(cycle.numbers))[place])

    def sum_in(self, cycle: Cycle) -> float:
        total = self.numbers @ cycle.numbers
        if self.times is not None:
            total += self.times @ cycle.times
        if self.values is not None:
            total += (self.values * cycle.values).sum()
        return float(total)

    def row_in(self, local: Linearisation) -> Floats:
        """How the sum follows each column."""
        row = self.numbers @ local.timings[: len(self.numbers)]
        if self.times is not None:
            row += self.times @ local.timings[len(self.numbers) :]
        if self.values is not None:
            places = local.cycle.coordinates.variables.ravel()
            row[: local.basis.shape[1]] += (self.values.ravel() * local.scale[places]) @ local.basis[places]
        return row


class Conditions:
    """The phase, and further sums, as they are in a guess."""

    def __init__(self, guess: Cycle, unknowns: tuple[int, ...], *held: Held) -> None:
        self.guess = guess
        self.sums = list(held)
        self.averages = CLOCK in unknowns or not guess.inputs  # Else the forcing holds the phase.
        self.is_a_step_on_a_branch = any(x.values is not None for x in held)
        if self.averages and len(guess.times) and not (guess.cuts or self.is_a_step_on_a_branch):
            first = np.eye(len(guess.times))[guess.times.argmin()]
            self.sums.insert(0, Held(0 * guess.numbers, first))
            self.averages = False

    def rows(self, local: Linearisation) -> Floats:
        self._check_spikes(local.cycle)
        rows = [x.row_in(local) for x in self.sums]
        if self.averages:
            rows.insert(0, np.append(local.velocity @ local.basis, np.zeros(len(local.unknowns))))
        return np.reshape(rows, (len(rows), local.ends.shape[1]))

    def misses(self, cycle: Cycle) -> Floats:
        self._check_spikes(cycle)
        misses = [x.sum_in(cycle) - x.sum_in(self.guess) for x in self.sums]
        return np.array([0.0] * self.averages + misses)

    def _check_spikes(self, cycle: Cycle) -> None:
        if any(x.times is not None for x in self.sums) and (change := cycle.counts - self.guess.counts).any():
            raise EventsChanged(cycle, change)
