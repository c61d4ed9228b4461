"""Brian2's inputs in our terms.

A generator's spikes and the moments of a ``run_regularly`` become a connection's own stimulus. What fires at
random becomes a neuron: a variable rises at its rate, and each spike sets it back by a random amount. That is
an exact Poisson process, also while the rate changes.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from brian2 import Hz, PoissonInput, Quantity, SpikeGeneratorGroup, second

from . import equations as eq
from .brian_groups import PREFIX, Constants, all_values, lines_of, names_used
from .brian_objects import BETWEEN_STEPS, regular_runners, whole
from .brian_synapses import Link, names_of_neurons
from .neuron import Neuron
from .stimuli import Stimulus
from .synapse import Synapse

WAITING = f"{PREFIX}waiting"  # It is negative until the next random spike.
_DRAW = f"{WAITING} = log(rand())"
_TURN = 1e-12 * second  # What Brian2 runs in one time step keeps its order by coming so much later.
_TURNS_OF_A_SPIKE = 4  # in which a generator's spike has caused a neuron's, and that one its reset


def generator_stimuli(generator: SpikeGeneratorGroup, turn: int) -> list[Stimulus | None]:
    """For each of its neurons; None for one that never fires."""
    neurons = np.asarray(all_values(generator, "neuron_index"), dtype=int)
    times = np.asarray(all_values(generator, "spike_time"))
    period = float(all_values(generator, "period")[0]) * second
    own = [times[neurons == k] * second + turn * _TURN for k in range(len(generator))]
    return [Stimulus(times=x, period=period if period else None) if len(x) else None for x in own]


def chance_in(threshold: str | None) -> str | None:
    """Of a spike in one time step, if the threshold is such as ``rand() < rate*dt``."""
    if "rand" not in eq.names_in(threshold or ""):
        return None
    match ast.parse(" ".join(str(threshold).split()), mode="eval").body:
        case ast.Compare(ast.Call(ast.Name("rand")), [ast.Lt() | ast.LtE()], [chance]) | ast.Compare(
            chance, [ast.Gt() | ast.GtE()], [ast.Call(ast.Name("rand"))]
        ):
            return ast.unparse(chance)
    raise ValueError(
        "Its threshold draws a random number; write it as 'rand() < rate*dt', with conditions in the rate."
    )


def firing_at_random(rate: str, reset: str | None) -> tuple[str, dict[str, Any]]:
    """The further equation, and the threshold and the reset."""
    equation = f"d{WAITING}/dt = clip({rate}, 0*Hz, 1e300*Hz) : 1 (unless refractory)"
    return equation, {"threshold": f"{WAITING} > 0", "reset": f"{reset or ''}\n{_DRAW}".strip()}


def first_draw(neuron: str) -> Link:
    """A run's first wait is as random as the others."""
    draw = Synapse(on_pre=_DRAW.replace(WAITING, f"{WAITING}_post"), name="first draw")
    return Link(None, neuron, draw, Stimulus())


def poisson_source(given: PoissonInput) -> Neuron:
    """All the sources of one target, which together are one Poisson process."""
    equation, rules = firing_at_random("sources*rate", None)
    parameters = {"sources": given.N, "rate": Quantity(float(given.rate), dim=Hz.dim)}
    return Neuron(
        equation, parameters, voltage=None, current=None, start={WAITING: -1}, name=given.name, **rules
    )


class Statements(NamedTuple):
    """Code that changes the variables of some neurons of a group."""

    name: str
    part: Any  # the group or its subgroup
    code: str
    values: dict[str, Any]

    @classmethod
    def of_input(cls, given: PoissonInput) -> "Statements":
        if isinstance(given.weight, str):
            return cls(given.name, given._group, f"{given.target_var} += {given.weight}", {})
        values = {f"{PREFIX}weight": given.weight}
        return cls(given.name, given._group, f"{given.target_var} += {PREFIX}weight", values)

    def synapses(self, scope: Mapping[str, Any]) -> dict[int, Synapse]:
        """By each neuron's place in its whole group."""
        group, first = whole(self.part)
        self._check_draws_are_not_shared(group)
        used = names_used("", [self.code])
        names = names_of_neurons(group, group) | {name: PREFIX + name for name in ("i", "N")}
        constants = Constants.among(used - {*names, *self.values, *eq.assigned_in(self.code)}, group, scope)
        code = eq.renamed(self.code, names | constants.new_names)
        found = {}
        for k in range(len(self.part)):
            places = {
                PREFIX + name: value for name, value in (("i", k), ("N", len(self.part))) if name in used
            }
            found[first + k] = Synapse(
                parameters=constants.values | self.values | places, on_pre=code, name=self.name
            )
        return found

    @property
    def written(self) -> set[str]:
        return eq.assigned_in(self.code) & set(lines_of(whole(self.part)[0]))

    def _check_draws_are_not_shared(self, group: Any) -> None:
        lines = lines_of(group)
        shared = [name for name in sorted(self.written) if "shared" in lines[name].flags]
        if shared and eq.names_in(self.code) & eq.DRAWS:
            raise ValueError(
                f"{self.name!r} draws the shared variable {shared[0]!r}. Keep that in a group of one neuron, "
                "and link it."
            )


def is_drawn_each_step(line: Any) -> bool:
    return "constant over dt" in line.flags and bool(re.search(r"\brandn?\b", line.expr.code))


def _in_each_step(group: Any) -> tuple[list[tuple[Statements, Any]], list[tuple[Statements, Any]]]:
    """What runs before a time step's spikes and what after them, each in order and with its clock."""
    before = [
        (Statements(name, group, f"{name} = {line.expr.code}", {}), group.clock)
        for name, line in lines_of(group).items()
        if is_drawn_each_step(line)
    ]
    after: list[tuple[Statements, Any]] = []
    for x in sorted(regular_runners(group), key=lambda x: (BETWEEN_STEPS.index(x.when), x.order, x.name)):
        is_late = BETWEEN_STEPS.index(x.when) > BETWEEN_STEPS.index("before_groups")
        (after if is_late else before).append((Statements(x.name, x.group, x.abstract_code, {}), x.clock))
    return before, after


def generators_turn(groups: Iterable[Any]) -> int:
    """Their spikes act after all that runs at the start of the same time step."""
    return max(len(_in_each_step(group)[0]) for group in groups)


def regular_statements(group: Any, of_generators: int) -> list[tuple[Statements, Stimulus]]:
    """A group's ``run_regularly`` and its random subexpressions, each with the ticks at which it runs."""
    before, after = _in_each_step(group)
    turns = [*enumerate(before), *enumerate(after, start=of_generators + _TURNS_OF_A_SPIKE)]
    return [
        (statements, Stimulus(times=[turn] * _TURN, period=clock.dt * 1))
        for turn, (statements, clock) in turns
        if statements.written
    ]
