"""The unit of work: advance some neurons of one program by some steps.

Both targets read and write the same stream of doubles, which docs/formats.md describes.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import SimulationError
from .._units import Floats
from ._group_code import GroupCode

VECTOR_WIDTH = 8
CAPACITY = 1024


@dataclass(frozen=True)
class Program:
    """All that the generated code depends on."""

    groups: tuple[GroupCode, ...]
    method: str
    capacity: int = CAPACITY  # the most neurons in a group

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()


@dataclass(frozen=True)
class Block:
    program: Program
    steps: int
    traced: bool
    values: list[Floats]  # for each group, (variable, neuron)

    def encode(self) -> bytes:
        header = [self.steps, self.traced, *(matrix.shape[1] for matrix in self.values)]
        return np.concatenate([header, *(matrix.ravel() for matrix in self.values)]).tobytes()

    @classmethod
    def decode(cls, program: Program, data: bytes) -> "Block":
        stream = _Stream(data)
        steps, traced, *sizes = stream.take(2 + len(program.groups)).astype(int).tolist()
        values = [stream.take(len(g.variables), n) for g, n in zip(program.groups, sizes, strict=True)]
        return cls(program, steps, bool(traced), values)


@dataclass(frozen=True)
class GroupOutput:
    values: Floats
    spikes: Floats  # ([neuron, time, signature], spike)
    samples: Floats  # (step, neuron, [v, I_syn])


@dataclass(frozen=True)
class Output:
    update_seconds: float  # spent in the update loop, estimated from every 64th step
    groups: list[GroupOutput]

    def encode(self, steps: int) -> bytes:
        parts = [np.array([steps, self.update_seconds])]
        for g in self.groups:
            parts += [g.values.ravel(), np.array([g.spikes.shape[1]]), g.spikes.ravel(), g.samples.ravel()]
        return np.concatenate(parts, dtype=float).tobytes()

    @classmethod
    def decode(cls, block: Block, data: bytes) -> "Output":
        stream = _Stream(data)
        steps, seconds = stream.take(2)
        groups = []
        for matrix in block.values:
            values = stream.take(*matrix.shape)
            spikes = stream.take(3, int(stream.take(1)[0]))
            samples = stream.take(block.steps * block.traced, matrix.shape[1], 2)
            groups.append(GroupOutput(values, spikes, samples))
        if steps != block.steps or len(stream.rest):
            raise SimulationError("A simulation's output does not match its input; run it again.")
        return cls(seconds, groups)


class _Stream:
    def __init__(self, data: bytes) -> None:
        self.rest = np.frombuffer(data, dtype=float, count=len(data) // 8)

    def take(self, *shape: int) -> Floats:
        size = int(np.prod(shape))
        if not 0 <= size <= len(self.rest):
            raise SimulationError("A simulation's output is cut short; run it again.")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken.reshape(shape)
