"""Brian2's inputs in our terms.

A generator's spikes and the moments of a ``run_regularly`` become a connection's own stimulus. What fires at
random becomes a neuron: a variable rises at its rate, and each spike sets it back by a random amount. That is
an exact Poisson process, also while the rate changes.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from brian2 import Hz, PoissonInput, Quantity, SpikeGeneratorGroup, second

from . import equations as eq
from .brian_groups import PREFIX, Constants, all_values, lines_of, names_used
from .brian_objects import regular_runners, whole
from .brian_synapses import Link, names_of_neurons
from .neuron import Neuron
from .stimuli import Stimulus
from .synapse import Synapse

WAITING = f"{PREFIX}waiting"  # It is negative until the next random spike.
_DRAW = f"{WAITING} = log(rand())"


def generator_stimuli(generator: SpikeGeneratorGroup) -> list[Stimulus | None]:
    """For each of its neurons; None for one that never fires."""
    neurons = np.asarray(all_values(generator, "neuron_index"), dtype=int)
    times = np.asarray(all_values(generator, "spike_time"))
    period = float(all_values(generator, "period")[0]) * second
    own = [times[neurons == k] * second for k in range(len(generator))]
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
    clock: Any
    values: dict[str, Any]

    @classmethod
    def of_input(cls, given: PoissonInput) -> "Statements":
        if isinstance(given.weight, str):
            return cls(given.name, given._group, f"{given.target_var} += {given.weight}", given.clock, {})
        values = {f"{PREFIX}weight": given.weight}
        return cls(given.name, given._group, f"{given.target_var} += {PREFIX}weight", given.clock, values)

    def synapses(self, scope: Mapping[str, Any]) -> dict[int, Synapse]:
        """By each neuron's place in its whole group."""
        group, first = whole(self.part)
        self._check_draws_are_not_shared(group)
        used = names_used("", [self.code])
        names = names_of_neurons(group, group) | {name: PREFIX + name for name in ("i", "N")}
        constants = Constants.among(
            used - {*names, *self.values, *eq.assigned_in(self.code)}, group, scope, self.clock
        )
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


def regular_statements(group: Any) -> list[Statements]:
    """What runs at each tick of a clock: its ``run_regularly``, and random subexpressions."""
    found = [Statements(x.name, x.group, x.abstract_code, x.clock, {}) for x in regular_runners(group)]
    for name, line in lines_of(group).items():
        if is_drawn_each_step(line):
            found.append(Statements(name, group, f"{name} = {line.expr.code}", group.clock, {}))
    return found
