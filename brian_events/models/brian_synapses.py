"""Read one of a user's Synapses objects as connections, without changing it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, Synapses

from ..base.units import declaration
from . import equations as eq
from .brian_groups import PREFIX, STATE, Constants, all_values, lines_of, names_used, our_name, row_of
from .brian_objects import whole
from .stimuli import Stimulus
from .synapse import Synapse
from .synapse_form import CURRENT

# Brian2's names for where a synapse stands. They become parameters.
_PLACES = ("i", "j", "N", "N_pre", "N_post", "N_incoming", "N_outgoing")


class Link(NamedTuple):
    source: str | None
    target: str
    synapse: Synapse
    stimulus: Stimulus | None = None


class Member(NamedTuple):
    """One of the synapses in a Synapses object. Its neurons count from the start of their whole groups."""

    pre: int
    post: int
    synapse: Synapse


def names_of_neurons(source: Any, target: Any) -> dict[str, str]:
    """In a synapse, Brian2 takes a name without an ending to be the target's."""
    names = {name: f"{our_name(name)}_post" for name in (*lines_of(target), "lastspike", "not_refractory")}
    names |= {"lastspike": "lastspike_post", "not_refractory": "not_refractory_post"}
    for side, group in (("pre", source), ("post", target)):
        names |= {f"{name}_{side}": f"{our_name(name)}_{side}" for name in lines_of(group)}
    return names


def _own_lines(synapses: Synapses) -> dict[str, Any]:
    """Brian2 keeps the event-driven ones apart."""
    lines = {**synapses.equations, **(synapses.event_driven or {})}
    if linked := [name for name, line in lines.items() if "linked" in line.flags]:
        raise ValueError(
            f"{synapses.name!r} has the linked variable {linked[0]!r}; read it as x_pre or x_post."
        )
    return lines


def _neurons_at(synapses: Synapses, side: str) -> np.ndarray:
    return np.asarray(all_values(synapses, f"_synaptic_{side}"), dtype=int)


def _places_of(synapses: Synapses, name: str) -> Quantity:
    """One for each synapse. Brian2 counts i and j from the start of a subgroup."""
    if name in ("N", "N_pre", "N_post"):
        counted = {"N_pre": synapses.source, "N_post": synapses.target}.get(name, synapses)
        return Quantity([float(len(counted))])
    side, part = ("pre", synapses.source) if name in ("i", "N_outgoing") else ("post", synapses.target)
    neurons = _neurons_at(synapses, side)
    if name in ("i", "j"):
        return Quantity(neurons - whole(part)[1], dtype=float)
    return Quantity(np.bincount(neurons)[neurons], dtype=float)


class SynapsesText:
    """Its equations and its pathways' code, under our names."""

    def __init__(self, synapses: Synapses, scope: Mapping[str, Any]) -> None:
        self.synapses = synapses
        self.lines = _own_lines(synapses)
        self.pathways = [x for x in synapses._pathways if x.active]
        text = "\n".join(
            [*(eq.line_of(name, line) for name, line in self.lines.items()), *self._summed_lines()]
        )
        used = names_used(text, [x.code for x in self.pathways])

        self.names = names_of_neurons(whole(synapses.source)[0], whole(synapses.target)[0])
        self.places = [name for name in _PLACES if name in used]
        self.names |= {name: PREFIX + name for name in self.places}
        # Brian2 has no special I_syn or v.
        self.names |= {
            name: f"own_{name}" if name in (CURRENT, "v") else our_name(name) for name in self.lines
        }
        temporaries = {name for x in self.pathways for name in eq.assigned_in(x.code)}
        self.constants = Constants.among(used - {*self.names, *temporaries}, synapses, scope)
        self.names |= self.constants.new_names
        self.equations = eq.renamed_equations(text, self.names)
        self.code = {x: eq.renamed(x.code, self.names) for x in self.pathways}

    def _summed_lines(self) -> list[str]:
        """Brian2 keeps those apart too."""
        return [
            f"{name} = {' '.join(str(x.expression).split())} : {declaration(x.target_var.dim)} (summed)"
            for name, x in self.synapses.summed_updaters.items()
        ]

    @property
    def written(self) -> set[str]:
        """The neurons' variables that its pathways change, with their endings."""
        assigned = {name for statements in self.code.values() for name in eq.assigned_in(statements)}
        own = {self.names[name] for name in self.lines}
        return {name for name in assigned - own if name.endswith(("_pre", "_post"))}

    def _columns(self, kind: str) -> dict[str, Quantity]:
        chosen = [name for name, line in self.lines.items() if line.type == kind]
        return {self.names[name]: all_values(self.synapses, name) for name in chosen}

    def _code_of(self, side: str) -> dict[str, str]:
        return {x.objname: text for x, text in self.code.items() if x.prepost == side}

    def members(self) -> Sequence[Member]:
        synapses = self.synapses
        parameters = self._columns("parameter") | {PREFIX + x: _places_of(synapses, x) for x in self.places}
        start = self._columns(STATE)
        delays = {x.objname: all_values(x, "delay") for x in self.pathways}
        made = partial(
            Synapse,
            self.equations,
            name=synapses.name,
            on_pre=self._code_of("pre"),
            on_post=self._code_of("post"),
        )
        members = []
        for k, (pre, post) in enumerate(
            zip(_neurons_at(synapses, "pre"), _neurons_at(synapses, "post"), strict=True)
        ):
            own = self.constants.values | row_of(parameters, k)
            members.append(
                Member(pre, post, made(parameters=own, delay=row_of(delays, k), start=row_of(start, k)))
            )
        return members
