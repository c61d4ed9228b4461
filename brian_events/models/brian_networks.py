"""Read a user's Network as neurons and connections, without changing it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import brian2
import numpy as np
from brian2 import Network, NeuronGroup, Quantity, Subgroup, Synapses, get_dimensions
from brian2.core.variables import Subexpression

from ..base import checks
from ..base.errors import warn
from ..base.units import declaration
from . import equations as eq
from .brian_groups import all_values, check_is_plain, constants_in, names_used, rules_of, voltage_of
from .detectors import Burst, Detector, Threshold
from .neuron import Neuron, form_of
from .synapse import Synapse
from .synapse_form import CURRENT

_MONITORS = (brian2.EventMonitor, brian2.StateMonitor, brian2.PopulationRateMonitor)
_NEVER_REACHED = 1e30  # as the level of a neuron without a threshold, which so has no events, as in Brian2
# Brian2's names for where a neuron or a synapse stands. They become parameters with this prefix.
_PLACES = ("i", "j", "N", "N_pre", "N_post", "N_incoming", "N_outgoing")
_PREFIX = "brian_"
_STATE = "differential equation"


class Link(NamedTuple):
    source: str
    target: str
    synapse: Synapse


def _objects_in(given: Any) -> list[Any]:
    """A network's in the order of their names, since it keeps no other."""
    if isinstance(given, Network | set):
        return sorted(getattr(given, "objects", given), key=lambda x: x.name)
    if isinstance(given, brian2.BrianObject):
        return [given]
    example = "a Brian2 Network, or a list of its groups and Synapses"
    checks.instance("network", None if isinstance(given, str) else given, Iterable, example)
    return [
        x for item in (given.values() if isinstance(given, Mapping) else given) for x in _objects_in(item)
    ]


def _whole(group: Any) -> tuple[Any, int]:
    """The group of which this is a part, and where it begins."""
    return (group.source, group.start) if isinstance(group, Subgroup) else (group, 0)


def _sorted_out(objects: list[Any]) -> tuple[list[NeuronGroup], list[Synapses]]:
    groups = {}
    synapses = {}
    contained = {id(x) for owner in objects for x in owner.contained_objects}
    for x in (_whole(x)[0] for x in objects if x.active and id(x) not in contained):
        if isinstance(x, Synapses):
            synapses[x.id] = x
        elif isinstance(x, NeuronGroup) and not isinstance(x, brian2.SpatialNeuron):
            groups[x.id] = x
        elif not isinstance(x, _MONITORS):
            raise ValueError(
                f"network holds {x.name!r}, a {type(x).__name__}, which a Circuit cannot carry. Leave it out "
                "with its Synapses, and give a protocol a Stimulus or a Modulation in its place."
            )
    if not groups:
        raise ValueError("network holds no NeuronGroup; pass the groups as well as their Synapses.")
    return list(groups.values()), list(synapses.values())


@dataclass
class _Reader:
    groups: list[NeuronGroup]
    synapses: list[Synapses]
    scope: Mapping[str, Any]
    names: dict[Any, list[str]] = field(default_factory=dict)  # of each group's neurons, by its id
    summed: dict[tuple[Any, str], np.ndarray] = field(default_factory=dict)  # which neurons, by id and name
    written: set[tuple[Any, str]] = field(default_factory=set)  # by synapses

    def side(self, synapses: Synapses, side: str) -> tuple[Any, slice]:
        part = synapses.source if side == "pre" else synapses.target
        group, start = _whole(part)
        if group.id not in self.names:
            raise ValueError(
                f"{synapses.name!r} joins {group.name!r}, which is not among the network's NeuronGroups. Add "
                "that group, or leave these Synapses out."
            )
        return group, slice(start, start + len(part))

    def note_sum(self, group: Any, name: str, neurons: slice) -> None:
        self.summed.setdefault((group.id, name), np.zeros(len(group), dtype=bool))[neurons] = True

    def synapse_text(self, synapses: Synapses) -> str:
        """Its equations, with the summed ones that Brian2 keeps apart."""
        text = [eq.line_of(name, line) for name, line in _lines_of(synapses).items()]
        for name, updater in synapses.summed_updaters.items():
            plain, _, side = name.rpartition("_")
            group, neurons = self.side(synapses, side)
            self.note_sum(group, plain, neurons)
            expression = " ".join(str(updater.expression).split())
            text.append(f"{name} = {expression} : {declaration(updater.target_var.dim)} (summed)")
        return "\n".join(text)

    def note_writes(self, synapses: Synapses, names: set[str]) -> bool:
        """Whether any of these names, which its pathways change, is a neuron's."""
        for side in ("pre", "post"):
            group = self.side(synapses, side)[0]
            self.written |= {(group.id, x.removesuffix(f"_{side}")) for x in names if x.endswith(f"_{side}")}
        return any(x.endswith(("_pre", "_post")) for x in names)

    def links_of(self, synapses: Synapses) -> list[Link]:
        source, target = (self.side(synapses, side)[0] for side in ("pre", "post"))
        _check_pathways(synapses, source, target)
        text = self.synapse_text(synapses)
        lines = _lines_of(synapses)
        pathways = [x for x in synapses._pathways if x.active]
        used = names_used(text, [x.code for x in pathways])

        names = _our_names(lines, target, used)
        text = eq.renamed_equations(text, names)
        code = {x: eq.renamed(x.code, names) for x in pathways}
        written = {name for statements in code.values() for name in eq.assigned_in(statements)}
        acts_on_a_neuron = self.note_writes(synapses, written - set(lines)) or synapses.summed_updaters
        if not acts_on_a_neuron:
            return []

        constants = constants_in(used - {*lines, *names, *written}, synapses, self.scope)
        made = partial(Synapse, text, name=synapses.name, **_code_by_side(code))
        return [
            Link(
                self.names[source.id][member.pre],
                self.names[target.id][member.post],
                made(parameters=constants | member.parameters, delay=member.delays, start=member.start),
            )
            for member in _members_of(synapses, pathways, used, names)
        ]

    def linked_variables(self, group: NeuronGroup) -> list[Link]:
        """Each becomes a parameter, into which a connection sums its source's value."""
        links = []
        for name in (name for name, line in group.user_equations.items() if "linked" in line.flags):
            variable = group.variables.get(name)
            owner = None if variable is None else _whole(variable.owner)[0]
            if owner is None or owner.id not in self.names:
                raise ValueError(
                    f"The variable {name!r} of {group.name!r} is not linked to one of the network's "
                    "NeuronGroups; link it, or add that group."
                )
            if isinstance(variable, Subexpression):
                raise ValueError(
                    f"The variable {name!r} of {group.name!r} is linked to a subexpression. Link the "
                    "variables that it uses, and write it out in this group."
                )
            index = group.variables.indices[name]
            if index == "0":
                sources = np.zeros(len(group), dtype=int)
            elif index == "_idx":
                sources = np.arange(len(group))
            else:
                sources = np.broadcast_to(np.asarray(all_values(group, index), dtype=int), len(group))
            text = f"{name}_post = {variable.name}_pre : {declaration(variable.dim)} (summed)"
            synapse = Synapse(text, name=f"linked {name}")
            links += [
                Link(self.names[owner.id][k], x, synapse)
                for k, x in zip(sources, self.names[group.id], strict=True)
            ]
            self.note_sum(group, name, slice(None))
        return links

    def _held_in(self, group: NeuronGroup) -> list[str]:
        """The parameters that synapses change. Each becomes a variable without a rate."""
        parameters = [name for name, line in group.user_equations.items() if line.type == "parameter"]
        return [name for name in parameters if (group.id, name) in self.written]

    def _sums_in(self, group: NeuronGroup) -> dict[str, np.ndarray]:
        return {name: neurons for (owner, name), neurons in self.summed.items() if owner == group.id}

    def _values_in(self, group: NeuronGroup) -> dict[str, Quantity]:
        """Of its variables and parameters, one for each neuron or one for all."""
        values = {}
        for name, line in group.user_equations.items():
            if "linked" in line.flags:
                values[name] = Quantity(np.zeros(1), dim=line.dim)
            elif line.type != "subexpression":
                values[name] = all_values(group, name)
        for name, is_summed in self._sums_in(group).items():  # Brian2 overwrites whatever they held.
            kept = np.where(is_summed, 0.0, np.asarray(values[name]))
            values[name] = Quantity(kept, dim=get_dimensions(values[name]))
        return values

    def _input_of(self, group: NeuronGroup, current: str | None, parameters: set[str]) -> str | None:
        """The one that the user has named, or I_syn, or the only one that synapses sum into."""
        sums = [name for name in self._sums_in(group) if "linked" not in group.user_equations[name].flags]
        choices = [current, CURRENT]
        if len(sums) == 1:
            choices += sums
        return next((name for name in choices if name in parameters), None)

    def neurons_of(self, group: NeuronGroup, current: str | None) -> list[Neuron]:
        check_is_plain(group)
        lines = dict(group.user_equations)
        held = self._held_in(group)
        text = _neuron_text(lines, held)
        rules = rules_of(group)
        used = names_used(text, rules.values())
        places: dict[str, str] = {name: _PREFIX + name for name in ("i", "N") if name in used}
        temporaries = eq.assigned_in(rules["reset"] or "")
        constants = constants_in(used - {*lines, *places, *temporaries}, group, self.scope)
        values = self._values_in(group) | {new: all_values(group, name) for name, new in places.items()}
        states = {name: line.dim for name, line in lines.items() if line.type == _STATE}
        made = partial(
            Neuron,
            eq.renamed_equations(text, places),
            voltage=voltage_of(states, rules["threshold"]),
            current=self._input_of(group, current, used - {*states, *held}),
            name=group.name,
            **_renamed_rules(rules, places),
        )

        neurons = []
        for k in range(len(group)):
            own = _row(values, k, {})
            start = {name: own.pop(name) for name in (*states, *held)}
            neurons.append(made(parameters=constants | own, start=start))
        return neurons


def _neuron_text(lines: Mapping[str, Any], held: Sequence[str]) -> str:
    text = []
    for name, line in lines.items():
        if name in held:
            text.append(f"d{name}/dt = 0*{name}/second : {declaration(line.dim)}")
        else:
            text.append(eq.line_of(name, line))
    return "\n".join(text)


def _renamed_rules(rules: Mapping[str, Any], new_names: Mapping[str, str]) -> dict[str, Any]:
    return {name: eq.renamed(x, new_names) if isinstance(x, str) else x for name, x in rules.items()}


def _our_names(lines: Mapping[str, Any], target: NeuronGroup, used: set[str]) -> dict[str, str]:
    """In a synapse, Brian2 takes a name without an ending to be the target's, and has no special I_syn."""
    names = {name: f"{name}_post" for name in target.equations.names - set(lines)}
    names |= {name: _PREFIX + name for name in _PLACES if name in used}
    return names | {name: f"own_{name}" for name in lines if name in (CURRENT, "v")}


def _code_by_side(code: Mapping[Any, str]) -> dict[str, Any]:
    """As the arguments of a `Synapse`, given each pathway's."""
    return {
        f"on_{side}": {pathway.objname: text for pathway, text in code.items() if pathway.prepost == side}
        for side in ("pre", "post")
    }


class _Member(NamedTuple):
    """One of the synapses in a Synapses object."""

    pre: int
    post: int
    parameters: dict[str, Quantity]
    delays: dict[str, Quantity]
    start: dict[str, Quantity]


def _members_of(
    synapses: Synapses, pathways: list[Any], used: set[str], names: dict[str, str]
) -> list[_Member]:
    lines = _lines_of(synapses)
    parameters = _columns(synapses, lines, "parameter")
    parameters |= {name: _places_of(synapses, name) for name in _PLACES if name in used}
    start = _columns(synapses, lines, _STATE)
    delays = {x.objname: all_values(x, "delay") for x in pathways}
    ends = zip(_neurons_at(synapses, "pre"), _neurons_at(synapses, "post"), strict=True)
    return [
        _Member(pre, post, _row(parameters, k, names), _row(delays, k, {}), _row(start, k, names))
        for k, (pre, post) in enumerate(ends)
    ]


def _neurons_at(synapses: Synapses, side: str) -> np.ndarray:
    """For each synapse, counted from the start of the whole group."""
    return np.asarray(all_values(synapses, f"_synaptic_{side}"), dtype=int)


def _lines_of(synapses: Synapses) -> dict[str, Any]:
    """Brian2 keeps the event-driven ones apart."""
    lines = {**synapses.equations, **(synapses.event_driven or {})}
    if linked := [name for name, line in lines.items() if "linked" in line.flags]:
        raise ValueError(
            f"{synapses.name!r} has the linked variable {linked[0]!r}; read it as x_pre or x_post."
        )
    return lines


def _columns(owner: Any, lines: Mapping[str, Any], kind: str) -> dict[str, Quantity]:
    return {name: all_values(owner, name) for name, line in lines.items() if line.type == kind}


def _row(columns: Mapping[str, Quantity], index: int, new_names: Mapping[str, str]) -> dict[str, Quantity]:
    """A column of one value is shared by all."""
    return {new_names.get(name, name): x[index % len(x)] for name, x in columns.items()}


def _places_of(synapses: Synapses, name: str) -> Quantity:
    """One for each synapse. Brian2 counts i and j from the start of a subgroup."""
    if name in ("N", "N_pre", "N_post"):
        return Quantity(
            [float(len({"N_pre": synapses.source, "N_post": synapses.target}.get(name, synapses)))]
        )
    side, part = ("pre", synapses.source) if name in ("i", "N_outgoing") else ("post", synapses.target)
    neurons = _neurons_at(synapses, side)
    if name in ("i", "j"):
        return Quantity(neurons - _whole(part)[1], dtype=float)
    return Quantity(np.bincount(neurons)[neurons], dtype=float)


def _check_pathways(synapses: Synapses, source: NeuronGroup, target: NeuronGroup) -> None:
    own = [*synapses._pathways, *synapses.summed_updaters.values()]
    check_is_plain(synapses, own)
    for pathway in synapses._pathways:
        _check_fires_once(source if pathway.prepost == "pre" else target, synapses)
        if pathway.event != "spike":
            raise ValueError(
                f"{synapses.name!r} hears the custom event {pathway.event!r}; let it hear spikes."
            )
        if (pathway.when, pathway.order) != ("synapses", -1 if pathway.prepost == "pre" else 1):
            raise ValueError(
                f"The pathway {pathway.name!r} was given its own when or order; leave those as they were."
            )


def _check_fires_once(group: NeuronGroup, synapses: Synapses) -> None:
    if not group.event_codes.get("spike") and group._refractory is False:
        raise ValueError(
            f"{group.name!r} has neither reset nor refractory, so Brian2 runs {synapses.name!r} at every "
            "time step above threshold. Pass its threshold as refractory too."
        )


def _names_of(groups: list[NeuronGroup], given: Sequence[str] | None) -> dict[Any, list[str]]:
    names = []
    for group in groups:
        stem = f"{group.name}_" if group.name[-1].isdigit() else group.name
        names += [group.name] if len(group) == 1 else [f"{stem}{k}" for k in range(len(group))]
    chosen = names if given is None else list(checks.sequence("names", given, str, "['AB', 'LP', 'PY']"))
    if len(set(chosen)) != len(names) or len(chosen) != len(names):
        raise ValueError(
            f"names must be {len(names)} different ones, for {', '.join(names[:20])} in that order."
        )
    remaining = iter(chosen)
    return {group.id: [next(remaining) for _ in range(len(group))] for group in groups}


def _detectors(neurons: dict[str, Neuron], given: Any) -> dict[str, Detector]:
    checks.instance(
        "detectors", given, (Mapping, Threshold, Burst, type(None)), "a detector, or a dict of them"
    )
    found = dict(given) if isinstance(given, Mapping) else dict.fromkeys(neurons if given else (), given)
    unmarked = [name for name, x in neurons.items() if x.threshold is None and name not in found]
    if len(unmarked) == len(neurons):
        raise ValueError("No group has a threshold, so there are no events; pass detectors=Threshold(level).")
    for name in unmarked:
        found[name] = Threshold(Quantity(_NEVER_REACHED, dim=form_of(neurons[name]).voltage_dim))
    return found


def read_network(
    network: Any, scope: Mapping[str, Any], names: Sequence[str] | None, current: str | None, detectors: Any
) -> tuple[dict[str, Neuron], list[Link], dict[str, Detector], dict[str, list[str]]]:
    """The neurons, their links, their detectors, and each group's members."""
    groups, synapses = _sorted_out(_objects_in(network))
    checks.instance("current", current, (str, type(None)), "a variable's name, such as 'I'")
    reader = _Reader(groups, synapses, scope, _names_of(groups, names))
    links = [link for x in synapses for link in _naming(x, reader.links_of)]
    links += [link for group in groups for link in _naming(group, reader.linked_variables)]
    neurons: dict[str, Neuron] = {}
    for group in groups:
        neurons |= dict(zip(reader.names[group.id], _naming(group, reader.neurons_of, current), strict=True))
    if current is not None and all(x.current != current for x in neurons.values()):
        raise ValueError(f"current is {current!r}, which is no parameter that a group's equations use.")
    if any(x._network is not None for x in groups):
        warn(
            "The network has been run. Its variables are taken as they stand, but the time starts anew, and "
            "refractoriness, spikes in flight and the decay of event-driven variables since their last event "
            "are left out."
        )
    members = {group.name: reader.names[group.id] for group in groups if group.name not in neurons}
    return neurons, links, _detectors(neurons, detectors), members


def _naming(part: Any, read: Any, *arguments: Any) -> list[Any]:
    """A complaint about a model says which of the network's it is."""
    try:
        return read(part, *arguments)
    except (TypeError, ValueError) as error:
        if repr(part.name) in str(error):
            raise
        raise type(error)(f"In {part.name!r}: {error}") from None
