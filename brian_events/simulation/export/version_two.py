"""Read a block's output in format version 2, which had a matrix for each group and no records.

Its trials could differ in form. So each run of like ones is given as a part of its own.
"""

from itertools import groupby
from typing import Any

import numpy as np

from ...base.units import Floats
from ..code.block import Output, Stream
from ..code.records import Names, RecordForm
from .finished import Part


def _of_cells(recorded: Floats, first: int, last: int) -> Floats:
    """Numbered from the first. A sample of a named variable gives its cell as a negative number."""
    is_named = recorded[0] < 0
    cells = np.where(is_named, -1 - recorded[0], recorded[0])
    renumbered = np.vstack([recorded[0] + np.where(is_named, first, -first), recorded[1:]])
    return renumbered[:, (first <= cells) & (cells < last)]


def parts_of_version_two(
    constants: tuple[Names, ...],
    state: tuple[Names, ...],
    block: dict[str, Any],
    cells: list[int],
    data: bytes,
) -> list[Part]:
    stream = Stream(data)
    memory_size, spike_count, sample_count = stream.counts(3)
    memory = stream.take(memory_size)
    matrices = [stream.take(len(names), sum(x)) for names, x in zip(state, block["members"], strict=True)]
    spikes = stream.take(2, spike_count)
    samples = stream.take(3, sample_count)
    stream.check_is_over()

    # For each trial, how much it has of each thing; and how much those before it have.
    amounts = np.array([cells, block.get("memory", [0] * len(cells)), *block["members"]]).T
    firsts = amounts.cumsum(axis=0) - amounts
    parts = []
    for (own_cells, room, *members), run in groupby(range(len(cells)), lambda k: amounts[k].tolist()):
        places = list(run)
        first_cell, first_room, *first_members = firsts[places[0]].tolist()
        form = RecordForm(constants, state, tuple(members))
        records = np.empty((len(places), form.first_memory + room))
        for group, (matrix, first) in enumerate(zip(matrices, first_members, strict=True)):
            form.put(records, group, state[group], matrix[:, first : first + len(places) * members[group]])
        own_memory = memory[first_room : first_room + len(places) * room]
        records[:, form.first_memory :] = own_memory.reshape(len(places), room)
        span = first_cell, first_cell + len(places) * own_cells
        output = Output(records[:, form.first_state :], _of_cells(spikes, *span), _of_cells(samples, *span))
        parts.append(Part(form, [block["trials"][k] for k in places], own_cells, output))
    return parts
