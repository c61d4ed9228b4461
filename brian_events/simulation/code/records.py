"""A record is all that one trial holds, as one row of numbers.

First come the constants of all groups, then their state, and last the trial's memory. Within a group, each
variable has its members side by side. So many trials are one table, which is filled, cut and read in a few
steps however many groups they have.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...base.units import Floats
from .program import Program

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RecordForm:
    """Which number stands in which column. Each field has an entry for each group."""

    constants: tuple[Names, ...]
    state: tuple[Names, ...]
    members: tuple[int, ...]

    @cached_property
    def _firsts(self) -> dict[tuple[int, str], int]:
        """By group and name, the column of the first member."""
        firsts = {}
        column = 0
        for names_by_group in (self.constants, self.state):
            for group, names in enumerate(names_by_group):
                for name in names:
                    firsts[group, name] = column
                    column += self.members[group]
        return firsts

    @cached_property
    def first_state(self) -> int:
        return sum(len(names) * count for names, count in zip(self.constants, self.members, strict=True))

    @cached_property
    def first_memory(self) -> int:
        sizes = (len(names) * count for names, count in zip(self.state, self.members, strict=True))
        return self.first_state + sum(sizes)

    def has(self, group: int, name: str) -> bool:
        return (group, name) in self._firsts

    def column(self, group: int, name: str, member: int = 0) -> int:
        return self._firsts[group, name] + member

    def columns(self, group: int, names: Sequence[str]) -> NDArray[np.intp]:
        """(name, member)."""
        firsts = np.array([self._firsts[group, name] for name in names], dtype=int)
        return np.add.outer(firsts, np.arange(self.members[group]))

    def beginning_with(self, prefixes: str | Names, first_group: int = 0) -> NDArray[np.intp]:
        """The columns of all members' variables whose names do."""
        found = [
            first + member
            for (group, name), first in self._firsts.items()
            if group >= first_group and name.startswith(prefixes)
            for member in range(self.members[group])
        ]
        return np.array(found, dtype=int)

    def by_variable(self, records: Floats, group: int, names: Sequence[str]) -> Floats:
        """A matrix of (name, member), in which each trial's members follow those of the trial before."""
        by_trial = records[:, self.columns(group, names)]
        return by_trial.swapaxes(0, 1).reshape(len(names), len(records) * self.members[group])

    def put(self, records: Floats, group: int, names: Sequence[str], matrix: Floats) -> None:
        """The reverse of `by_variable`."""
        by_name = matrix.reshape(len(names), len(records), self.members[group])
        records[:, self.columns(group, names)] = by_name.swapaxes(0, 1)


@lru_cache(maxsize=1024)
def form_for(program: Program, members: tuple[int, ...]) -> RecordForm:
    constants = tuple(group.constants for group in program.groups)
    return RecordForm(constants, tuple(group.state for group in program.groups), members)
