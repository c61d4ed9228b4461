"""The unit of work: some trials of one program, each run to its own stop or until the attempts are used up.

Both targets read and write the same stream of doubles, which docs/formats.md describes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.errors import SimulationError
from ...base.units import Floats
from .program import NEURONS, Program

VECTOR_WIDTH = 8
HEADER_BYTES = 3 * 8  # of an output: the counts of its memory, spikes and samples


@dataclass(frozen=True)
class Block:
    program: Program
    attempts: int
    traced: bool
    memory: Floats
    values: list[Floats]  # for each group, (constant or state variable, member)

    def encode(self) -> bytes:
        header = [self.attempts, self.traced, len(self.memory), *(matrix.shape[1] for matrix in self.values)]
        return np.concatenate([header, self.memory, *(matrix.ravel() for matrix in self.values)]).tobytes()

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Of the state that comes back."""
        return [(len(g.state), x.shape[1]) for g, x in zip(self.program.groups, self.values, strict=True)]


def first_cells(program: Program, sizes: Sequence[int]) -> list[int]:
    """Where each group's neurons begin on a board, in whole vectors; and last, the board's length."""
    firsts = [0]
    for group, size in zip(program.groups, sizes, strict=True):
        vectors = math.ceil(size / VECTOR_WIDTH) if group.kind == NEURONS else 0
        firsts.append(firsts[-1] + vectors * VECTOR_WIDTH)
    return firsts


@dataclass(frozen=True)
class Output:
    memory: Floats
    state: list[Floats]  # for each group, (state variable, member)
    spikes: Floats  # ([cell, time], spike)
    samples: Floats  # ([cell, voltage, input], sample)

    def encode(self) -> bytes:
        counts = [len(self.memory), self.spikes.shape[1], self.samples.shape[1]]
        parts = [self.memory, *self.state, self.spikes, self.samples]
        return np.concatenate([counts, *(part.ravel() for part in parts)]).tobytes()

    @staticmethod
    def bytes_after(header: bytes, shapes: Sequence[Sequence[int]]) -> int:
        memory, spikes, samples = Stream(header).counts(3)
        return 8 * (memory + sum(map(math.prod, shapes)) + 2 * spikes + 3 * samples)

    @classmethod
    def decode(cls, shapes: Sequence[Sequence[int]], data: bytes) -> "Output":
        stream = Stream(data)
        memory, spikes, samples = stream.counts(3)
        output = cls(
            stream.take(memory),
            [stream.take(*x) for x in shapes],
            stream.take(2, spikes),
            stream.take(3, samples),
        )
        if len(stream.rest):
            raise SimulationError("A simulation's output does not match its input; run it again.")
        return output


class Stream:
    def __init__(self, data: bytes) -> None:
        self.rest = np.frombuffer(data, dtype=float, count=len(data) // 8)

    def take(self, *shape: int) -> Floats:
        size = math.prod(shape)
        if not 0 <= size <= len(self.rest):
            raise SimulationError("A simulation's output is cut short; run it again.")
        taken = self.rest[:size]
        self.rest = self.rest[size:]
        return taken.reshape(shape)

    def counts(self, how_many: int) -> list[int]:
        return [int(x) if 0 <= x <= 2**31 else -1 for x in self.take(how_many).tolist()]
