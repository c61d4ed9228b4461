"""Read a user's Network as neurons and connections, without changing it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from brian2 import PoissonInput, Quantity, Synapses, get_dimensions
from brian2.core.variables import Subexpression

from ..base import checks
from ..base.errors import warn
from ..base.units import declaration
from . import equations as eq
from .brian_groups import (
    PREFIX,
    STATE,
    Constants,
    all_values,
    lines_of,
    names_used,
    our_name,
    refractory_start,
    renamed_rules,
    row_of,
    rules_of,
    voltage_of,
)
from .brian_inputs import (
    WAITING,
    Statements,
    chance_in,
    firing_at_random,
    first_draw,
    generator_stimuli,
    generators_turn,
    is_drawn_each_step,
    poisson_source,
    regular_statements,
)
from .brian_objects import Parts, check_group, check_synapses, sorted_out, whole
from .brian_synapses import Link, SynapsesText
from .detectors import SILENT, Burst, Detector, Threshold
from .neuron import Neuron, form_of
from .synapse import Synapse
from .synapse_form import CURRENT

T = TypeVar("T")


@dataclass
class _Reader:
    """It reads the connections first, since they tell which of the neurons' parameters change."""

    parts: Parts
    scope: Mapping[str, Any]
    names: dict[Any, list[str]]  # of the neurons of each group and each PoissonInput, by its id
    summed: dict[tuple[Any, str], np.ndarray] = field(default_factory=dict)  # which neurons, by id and name
    written: set[tuple[Any, str]] = field(default_factory=set)  # by statements, under our names

    @cached_property
    def _generators_turn(self) -> int:
        return generators_turn(self.parts.groups)

    def _known(self, part: Any, user: Any) -> Any:
        """The whole group of a part that this object needs."""
        group = whole(part)[0]
        if group.id not in self.names:
            raise ValueError(
                f"{user.name!r} joins {group.name!r}, which is not among the network's NeuronGroups. Add "
                f"that group, or leave {user.name!r} out."
            )
        return group

    def _note_sum(self, part: Any, name: str) -> None:
        group, first = whole(part)
        neurons = self.summed.setdefault((group.id, name), np.zeros(len(group), dtype=bool))
        neurons[first : first + len(part)] = True

    def links_of(self, synapses: Synapses) -> list[Link]:
        check_synapses(synapses)
        source = whole(synapses.source)[0]
        target = whole(synapses.target)[0]
        generators = {x.id for x in self.parts.generators}
        is_generated = source.id in generators
        ends = {
            side: group if group.id in generators else self._known(group, synapses)
            for side, group in (("post", target), ("pre", source))
        }
        text = SynapsesText(synapses, self.scope)
        for name in text.written:
            plain, _, side = name.rpartition("_")
            self.written.add((ends[side].id, plain))
        for name in synapses.summed_updaters:
            plain, _, side = name.rpartition("_")
            self._note_sum(synapses.source if side == "pre" else synapses.target, plain)
        if not (text.written or synapses.summed_updaters):
            return []  # It acts on no neuron.
        if target.id in generators:
            raise ValueError(
                f"{synapses.name!r} ends on the generator {target.name!r}, but a connection needs a neuron. "
                "Swap its source and its target, with _pre and _post."
            )

        targets = self.names[target.id]
        if is_generated:
            stimuli = generator_stimuli(source, self._generators_turn)
            return [Link(None, targets[x.post], x.synapse, stimuli[x.pre]) for x in text.members()]
        return [Link(self.names[source.id][x.pre], targets[x.post], x.synapse) for x in text.members()]

    def _synapses_for(self, statements: Statements) -> dict[str, Synapse]:
        """By their targets."""
        group = self._known(statements.part, statements)
        self.written |= {(group.id, our_name(name)) for name in statements.written}
        return {self.names[group.id][k]: x for k, x in statements.synapses(self.scope).items()}

    def links_from(self, given: PoissonInput) -> list[Link]:
        synapses = self._synapses_for(Statements.of_input(given))
        sources = self.names[given.id]
        links = [Link(source, *onto) for source, onto in zip(sources, synapses.items(), strict=True)]
        return [*links, *map(first_draw, sources)]

    def own_links(self, group: Any) -> list[Link]:
        """What a group does to itself, beside its equations."""
        check_group(group)
        links = []
        for statements, ticks in regular_statements(group, self._generators_turn):
            links += [Link(None, *onto, ticks) for onto in self._synapses_for(statements).items()]
        if chance_in(rules_of(group)["threshold"]):
            links += map(first_draw, self.names[group.id])
        for name, line in lines_of(group).items():
            if "linked" in line.flags:
                links += self._linked(group, name)
        return links

    def _linked(self, group: Any, name: str) -> list[Link]:
        """It becomes a parameter, into which a connection sums its source's value."""
        variable = group.variables.get(name)
        owner = None if variable is None else whole(variable.owner)[0]
        about = f"The variable {name!r} of {group.name!r}"
        if owner is None or owner.id not in self.names:
            raise ValueError(
                f"{about} is not linked to one of the network's NeuronGroups; link it, or add that group."
            )
        if (group.id, our_name(name)) in self.written or name in eq.assigned_in(
            rules_of(group)["reset"] or ""
        ):
            raise ValueError(
                f"{about} is linked, and a statement changes it. Let Synapses onto {owner.name!r} change "
                f"{variable.name!r} there instead."
            )
        index = group.variables.indices[name]
        if index == "0":
            sources = np.zeros(len(group), dtype=int)
        elif index == "_idx":
            sources = np.arange(len(group))
        else:
            sources = np.broadcast_to(np.asarray(all_values(group, index), dtype=int), len(group))
        if isinstance(variable, Subexpression):
            raise ValueError(
                f"{about} is linked to a subexpression. Link the variables that it uses, and write it out in "
                "this group."
            )
        text = f"{our_name(name)}_post = {our_name(variable.name)}_pre : {declaration(variable.dim)} (summed)"
        synapse = Synapse(text, name=f"linked {name}")
        self._note_sum(group, name)
        return [
            Link(self.names[owner.id][k], x, synapse)
            for k, x in zip(sources, self.names[group.id], strict=True)
        ]

    def _sums_in(self, group: Any) -> dict[str, np.ndarray]:
        return {name: neurons for (owner, name), neurons in self.summed.items() if owner == group.id}

    def _values_in(self, group: Any) -> dict[str, Quantity]:
        """Of its variables and parameters, one for each neuron or one for all."""
        values = {}
        for name, line in lines_of(group).items():
            if "linked" in line.flags or is_drawn_each_step(line):
                values[name] = Quantity(np.zeros(1), dim=line.dim)
            elif line.type != "subexpression":
                values[name] = all_values(group, name)
        for name, is_summed in self._sums_in(group).items():  # Brian2 overwrites whatever they held.
            kept = np.where(is_summed, 0.0, np.asarray(values[name]))
            values[name] = Quantity(kept, dim=get_dimensions(values[name]))
        return {our_name(name): x for name, x in values.items()}

    def _input_of(self, group: Any, current: str | None, parameters: set[str]) -> str | None:
        """The one that the user has named, or I_syn, or the only one that synapses sum into."""
        sums = [name for name in self._sums_in(group) if "linked" not in lines_of(group)[name].flags]
        choices = [current, CURRENT]
        if len(sums) == 1:
            choices += sums
        return next((our_name(name) for name in choices if name in parameters), None)

    def _text_of(self, group: Any) -> tuple[str, dict[str, Any], dict[str, Any]]:
        """Its equations, its rules for events, and the dimensions of its variables."""
        lines = []
        states = {}
        for name, line in lines_of(group).items():
            # A parameter that statements change is a variable without a rate.
            is_held = line.type != STATE and (group.id, our_name(name)) in self.written
            lines.append(
                f"d{name}/dt = 0*{name}/second : {declaration(line.dim)}"
                if is_held
                else eq.line_of(name, line)
            )
            if is_held or line.type == STATE:
                states[name] = line.dim
        rules = rules_of(group)
        if chance := chance_in(rules["threshold"]):
            equation, own_rules = firing_at_random(f"({chance})/dt", rules["reset"])
            lines.append(equation)
            rules |= own_rules
        return "\n".join(lines), rules, states

    def neurons_of(self, group: Any, current: str | None) -> list[Neuron]:
        text, rules, states = self._text_of(group)
        lines = lines_of(group)
        used = names_used(text, rules.values())
        names = {name: our_name(name) for name in lines}
        places: dict[str, str] = {name: PREFIX + name for name in ("i", "N") if name in used}
        constants = Constants.among(
            used - {*lines, *places, *eq.assigned_in(rules["reset"] or "")}, group, self.scope
        )
        names |= {**places, **constants.new_names}
        values = self._values_in(group) | {new: all_values(group, name) for name, new in places.items()}
        moving = {name: dim for name, dim in states.items() if lines[name].type == STATE}
        voltage = voltage_of(moving, rules["threshold"])
        made = partial(
            Neuron,
            eq.renamed_equations(text, names),
            voltage=voltage and names[voltage],
            current=self._input_of(group, current, names_used(text, ()) - set(states)),
            name=group.name,
            **renamed_rules(rules, names),
        )

        neurons = []
        for k, start in enumerate(refractory_start(group)):
            own = row_of(values, k)
            start |= {names[name]: own.pop(names[name]) for name in states}
            if WAITING in used:
                start[WAITING] = -1
            neurons.append(made(parameters=constants.values | own, start=start))
        return neurons


def _numbered(name: str, count: int) -> list[str]:
    stem = f"{name}_" if name[-1].isdigit() else name
    return [name] if count == 1 else [f"{stem}{k}" for k in range(count)]


def _names_of(parts: Parts, given: Sequence[str] | None) -> dict[Any, list[str]]:
    names = [name for group in parts.groups for name in _numbered(group.name, len(group))]
    chosen = names if given is None else list(checks.sequence("names", given, str, "['AB', 'LP', 'PY']"))
    if len(set(chosen)) != len(names) or len(chosen) != len(names):
        raise ValueError(
            f"names must be {len(names)} different ones, for {', '.join(names[:20])} in that order."
        )
    remaining = iter(chosen)
    found = {group.id: [next(remaining) for _ in range(len(group))] for group in parts.groups}
    return found | {x.id: _numbered(x.name, len(x._group)) for x in parts.poisson_inputs}


def _detectors(neurons: dict[str, Neuron], given: Any) -> dict[str, Detector]:
    """A group without a threshold has no events, as in Brian2."""
    checks.instance(
        "detectors", given, (Mapping, Threshold, Burst, type(None)), "a detector, or a dict of them"
    )
    with_a_voltage = [name for name, neuron in neurons.items() if neuron.voltage is not None]
    found = (
        dict(given) if isinstance(given, Mapping) else dict.fromkeys(with_a_voltage if given else (), given)
    )
    for name in with_a_voltage:
        if neurons[name].threshold is None and name not in found:
            found[name] = Threshold(Quantity(SILENT, dim=form_of(neurons[name]).voltage_dim))
    return found


def _naming(part: Any, read: Callable[..., T], *arguments: Any) -> T:
    """A complaint about a model says which of the network's it is."""
    try:
        return read(part, *arguments)
    except (TypeError, ValueError) as error:
        if repr(part.name) in str(error):
            raise
        raise type(error)(f"In {part.name!r}: {error}") from None


def read_network(
    network: Any, scope: Mapping[str, Any], names: Sequence[str] | None, current: str | None, detectors: Any
) -> tuple[dict[str, Neuron], list[Link], dict[str, Detector], dict[str, list[str]]]:
    """The neurons, their links, their detectors, and each group's members."""
    parts = sorted_out(network)
    checks.instance("current", current, (str, type(None)), "a variable's name, such as 'I'")
    reader = _Reader(parts, scope, _names_of(parts, names))
    links = [link for x in parts.synapses for link in _naming(x, reader.links_of)]
    links += [link for x in parts.poisson_inputs for link in _naming(x, reader.links_from)]
    links += [link for group in parts.groups for link in _naming(group, reader.own_links)]
    neurons: dict[str, Neuron] = {}
    for group in parts.groups:
        neurons |= dict(zip(reader.names[group.id], _naming(group, reader.neurons_of, current), strict=True))
    for given in parts.poisson_inputs:
        neurons |= dict.fromkeys(reader.names[given.id], poisson_source(given))
    if current is not None and all(x.current != our_name(current) for x in neurons.values()):
        raise ValueError(f"current is {current!r}, which is no parameter that a group's equations use.")
    if any(x._network is not None for x in parts.groups):
        warn(
            "The network has been run. Its variables are taken as they stand, but the time starts anew, and "
            "refractoriness, spikes in flight and the decay of event-driven variables since their last event "
            "are left out."
        )
    members = {
        x.name: reader.names[x.id] for x in (*parts.groups, *parts.poisson_inputs) if x.name not in neurons
    }
    return neurons, links, _detectors(neurons, detectors), members
