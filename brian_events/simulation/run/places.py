"""Where a structure's numbers stand in its trials' records. This is worked out once for each structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...base.units import Floats
from ...models.neuron import form_of
from ..code.records import RecordForm, form_for
from ..code.stepping import EMPTY, PEAK, RANGES, START
from ..code.writer import own
from ..structure import Structure
from ..wiring import Wiring
from .job import Indices
from .layout import Layout


@dataclass(frozen=True, eq=False)
class Places:
    structure: Structure
    layout: Layout
    form: RecordForm

    def of(self, in_neuron: bool, index: int, name: str) -> int:
        """The column of a neuron's or an input's variable."""
        group, member = self.layout.places[in_neuron, index]
        return self.form.column(group, name, member)

    def _of_cells(self, name: str) -> Indices:
        return np.array([self.of(True, cell, name) for cell in range(len(self.structure.cells))])

    @cached_property
    def free(self) -> Indices:
        """For each neuron, the column that tells whether it is not refractory."""
        return self._of_cells("ev_free")

    @cached_property
    def last_spikes(self) -> Indices:
        return self._of_cells("ev_last")

    @cached_property
    def guards(self) -> Indices:
        return self._of_cells("ev_guard0")

    @cached_property
    def can_be_refractory(self) -> np.ndarray:
        return np.array([cell.trigger.refractory is not None for cell in self.structure.cells])

    @cached_property
    def may_begin_in_a_spike(self) -> np.ndarray:
        """For each neuron, whether a state can lie within a spike that was counted, and not show that."""
        forms = [form_of(cell.neuron) for cell in self.structure.cells]
        is_reset = np.array([form.voltage in dict(form.reset) for form in forms])
        return ~self.can_be_refractory & ~is_reset

    @cached_property
    def variables(self) -> Indices:
        """([value, peak, and the ranges], variable), in the structure's order."""
        variables = self.structure.variables.values()
        return np.array(
            [
                [self.of(in_neuron, index, prefix + own(name)) for in_neuron, index, name in variables]
                for prefix in (START, PEAK, *RANGES)
            ]
        )

    @cached_property
    def _blank(self) -> Floats:
        """A record with all that the structure sets."""
        blank = np.zeros((1, self.form.first_memory))
        for number, group in self.layout.groups.items():
            self.form.put(blank, number, tuple(group.code.rows), group.blank)
        blank[:, self.form.beginning_with(RANGES[0::2])] = EMPTY
        blank[:, self.form.beginning_with(RANGES[1::2])] = -EMPTY
        return blank

    @cached_property
    def _given(self) -> Indices:
        """The columns of the groups' `numbers`."""
        groups = self.layout.groups.items()
        return np.concatenate([self.form.columns(number, x.given).T.ravel() for number, x in groups])

    @cached_property
    def _peaks(self) -> tuple[list[int], list[int], list[float]]:
        """For each variable, the column of its peak, that of its start, and its smallest peak."""
        peaks = []
        starts = []
        smallest = []
        for number, group in self.layout.groups.items():
            for name, least in group.smallest_peaks.items():
                for member in range(len(group.members)):
                    peaks.append(self.form.column(number, PEAK + name, member))
                    starts.append(self.form.column(number, START + name, member))
                    smallest.append(least)
        return peaks, starts, smallest

    def records_for(self, wirings: Sequence[Wiring], room: int) -> Floats:
        """One for each, with its parameters and its start, and with so much empty memory."""
        records = np.zeros((len(wirings), self.form.first_memory + room))
        records[:, : self.form.first_memory] = self._blank
        groups = self.layout.groups.values()
        records[:, self._given] = [[x for group in groups for x in group.numbers(own)] for own in wirings]
        peaks, starts, smallest = self._peaks
        records[:, peaks] = np.maximum(np.abs(records[:, starts]), smallest)
        return records


@lru_cache(maxsize=1024)
def places_for(structure: Structure, layout: Layout, signals: int) -> Places:
    members = (1, *(len(group.members) for group in layout.groups.values()), signals)
    return Places(structure, layout, form_for(layout.program, members))
