"""A program: groups of Brian2 code, and the order in which one attempt at a step runs it.

No number of a model appears in the code, and no size. docs/architecture.md explains the scheme.
"""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property

from .schemes import SCHEMES

TRIALS = "trials"
NEURONS = "neurons"
INPUTS = "inputs"
SIGNALS = "signals"
SPIKE = "spike"
SAMPLE = "sample"
CLOCK = "clock"
SIGNAL = "signal"
DERIVE = "derive"
SUMMED = "sum_"  # begins the name of a board into which inputs sum
CELL_ROWS = ("ev_onto", "ev_from")  # the constants that hold the address of a neuron
NEVER = 1e9  # seconds


@dataclass(frozen=True)
class Phase:
    """Statements that run for every member of a group, or for those that meet a condition."""

    name: str
    code: str
    condition: str | None = None
    recorded: tuple[str, ...] = ()  # by a monitor, before the code runs

    @property
    def is_a_sample(self) -> bool:
        return self.name.startswith(SAMPLE)

    @property
    def sets_parameters(self) -> bool:
        """Then it may be left out while no signal changes."""
        return self.name in (SIGNAL, DERIVE)

    @property
    def steps(self) -> list[str]:
        """The names of its code objects, in the order in which they run."""
        if self.condition is None:
            return [self.name]
        steps = [f"{self.name}_condition"]
        if self.recorded:
            steps.append(f"{self.name}_monitor")
        if self.code:
            steps.append(self.name)
        return steps


@dataclass(frozen=True)
class GroupCode:
    kind: str
    constants: tuple[str, ...]
    state: tuple[str, ...]  # carried from block to block
    scratch: tuple[str, ...]
    phases: tuple[Phase, ...]

    @cached_property
    def rows(self) -> dict[str, int]:
        """Of the matrix that a block takes in."""
        return {name: row for row, name in enumerate(self.constants + self.state)}

    @property
    def variables(self) -> tuple[str, ...]:
        return self.constants + self.state + self.scratch

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    @property
    def name(self) -> str:
        """It is the same in every program, so that a group is compiled only once."""
        return f"{self.kind}_{self.digest[:16]}"

    @cached_property
    def boards(self) -> list[str]:
        """The arrays through which it exchanges values with the other groups."""
        text = " ".join(f"{phase.code} {phase.condition}" for phase in self.phases)
        return sorted(set(re.findall(r"ev_(?:get|put|add|most|least)_(\w+)", text)))

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True)
class Program:
    """All that the generated code depends on. The groups are the trials, neurons, inputs and signals."""

    groups: tuple[GroupCode, ...]
    method: str

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr([self.method, *(g.digest for g in self.groups)]).encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def boards(self) -> list[str]:
        return sorted({board for group in self.groups for board in group.boards})

    @property
    def schedule(self) -> list[tuple[int, Phase]]:
        """The phases with their groups. A `CLOCK` phase has none, and holds a stage's share of the step."""
        order: list[str | float] = ["plan", SAMPLE, "remember", "shake"]
        for k, row in enumerate(SCHEMES[self.method].rows):
            order += [float(sum(row)), f"stage{k}", SIGNAL, DERIVE, "share", "drive", "rates"]
        order += ["check", "near", "decide", "commit", "spike", "wake", "tell"]
        order += ["listen", "edge", "absorb", "reset"]  # As in Brian2, the synapses come before the resets.
        found = []
        for name in order:
            if isinstance(name, float):
                found.append((0, Phase(CLOCK, repr(name))))
            found += [
                (k, phase)
                for k, group in enumerate(self.groups)
                for phase in group.phases
                if phase.name == name or (name == SAMPLE and phase.is_a_sample)
            ]
        return found
