"""What a protocol asks the engine for, and what it gets back. Times are in ms."""

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._units import Floats
from ..analysis._events import Observed
from ..models._drives import Perturbation, Pulse
from ..models._node import Node, Ring
from ..models._value import Parameters

ENDLESS = 1e15


@dataclass(frozen=True)
class Cell:
    """A node in its place in a circuit."""

    node: Node
    source: int | None = None  # index of the cell that drives it
    pulse: Pulse | None = None
    perturbation: Perturbation | None = None
    gain: float = 1.0  # scales the synaptic current
    start: Parameters | None = None  # state variables that do not start at rest


@dataclass(frozen=True)
class Train:
    """`count` pulses, `period` apart. An array holds one value for each trial."""

    start: Floats | float = 0.0
    period: Floats | float = 1e9
    count: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Trials:
    """Copies of one circuit that differ in their input times.

    Each runs to its `horizon` and is shown to `judge`. Until that returns a verdict, the horizon grows
    towards `limit`, where the judge must give one.
    """

    cells: tuple[Cell, ...]
    judge: Callable[[int, Observed], Any]
    horizon: Floats
    limit: Floats
    inputs: dict[int, Train]
    perturbations: dict[int, Train] = field(default_factory=dict)
    # The time step shrinks to divide this. Every cycle then meets the same grid, so a locked
    # response repeats to rounding error and a slow drift cannot hide in grid jitter.
    cycle: Floats | None = None
    traced: bool = False  # whether a request for traces applies
    pilot: bool = False  # a small run whose result the main run's input times depend on
    key: Hashable = None  # equal keys mark equal requests, which are run once

    def __len__(self) -> int:
        return len(self.horizon)


@dataclass(frozen=True, slots=True)
class Outcome:
    verdict: Any
    observed: Observed
    step: float
    samples: Floats | None  # (time step, cell, [v, I_syn]) in SI


T = TypeVar("T")
# A protocol's course: it yields requests, is sent their outcomes, and returns its result.
Steps = Generator[list[Trials], list[list[Outcome]], T]


def together(courses: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Run several courses side by side, so that their requests share batches."""
    results: dict[int, T] = {}
    waiting: dict[int, list[Trials]] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(courses)))
    while True:
        for index, reply in replies.items():
            try:
                waiting[index] = courses[index].send(reply)
            except StopIteration as stop:
                results[index] = stop.value
                waiting.pop(index, None)
        if not waiting:
            return [results[index] for index in range(len(courses))]
        due = {i: requests for i, requests in waiting.items() if is_pilot(requests)} or dict(waiting)
        outcomes = iter((yield [trials for requests in due.values() for trials in requests]))
        replies = {index: [next(outcomes) for _ in requests] for index, requests in due.items()}


def is_pilot(requests: list[Trials]) -> bool:
    return all(trials.pilot for trials in requests)


def per_trial(value: Floats | float, count: int) -> Floats:
    return np.broadcast_to(np.asarray(value, dtype=float), count)


def ring_cells(ring: Ring, kick: Pulse, start: Sequence[Parameters] | None = None) -> tuple[Cell, ...]:
    return tuple(
        Cell(node, (index - 1) % len(ring), kick, start=start[index] if start else None)
        for index, node in enumerate(ring)
    )
