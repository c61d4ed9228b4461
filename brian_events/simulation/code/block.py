"""The unit of work: some trials of one form, each run to its own stop or until the attempts are used up.

Both targets read and write the same stream of doubles, which docs/formats.md describes.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import SimulationError
from ...base.units import Floats
from .program import Program
from .records import RecordForm

VECTOR_WIDTH = 8
HEADER_BYTES = 2 * 8  # of an output: the counts of its spikes and samples


@dataclass(frozen=True)
class Block:
    program: Program
    form: RecordForm
    attempts: int
    traced: bool
    tables: Floats  # that the trials only read
    records: Floats  # (trial, column)

    def pieces(self) -> list[Floats]:
        """Of its stream. A pipe takes them one after another, which saves a copy."""
        trials, width = self.records.shape
        room = width - self.form.first_memory
        header = [self.attempts, self.traced, trials, room, len(self.tables), *self.form.members]
        return [np.concatenate([header, self.tables]), self.records]

    def encode(self) -> bytes:
        return b"".join(piece.tobytes() for piece in self.pieces())

    @property
    def shape(self) -> tuple[int, int]:
        """Of the part of the records that comes back."""
        trials, width = self.records.shape
        return trials, width - self.form.first_state


@dataclass(frozen=True)
class Output:
    state: Floats  # the records without their constants
    spikes: Floats  # ([cell, time], spike)
    samples: Floats  # ([cell, voltage, input], sample)

    def encode(self) -> bytes:
        counts = [self.spikes.shape[1], self.samples.shape[1]]
        parts = [self.state, self.spikes, self.samples]
        return np.concatenate([counts, *(part.ravel() for part in parts)]).tobytes()

    @staticmethod
    def bytes_after(header: bytes, shape: tuple[int, int]) -> int:
        spikes, samples = Stream(header).counts(2)
        return 8 * (math.prod(shape) + 2 * spikes + 3 * samples)

    @classmethod
    def decode(cls, shape: tuple[int, int], data: bytes) -> "Output":
        stream = Stream(data)
        spikes, samples = stream.counts(2)
        output = cls(stream.take(*shape), stream.take(2, spikes), stream.take(3, samples))
        stream.check_is_over()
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

    def check_is_over(self) -> None:
        if len(self.rest):
            raise SimulationError("A simulation's output does not match its input; run it again.")
