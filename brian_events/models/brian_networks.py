"""Read a user's Network as neurons and connections, without changing it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import brian2
import numpy as np
from brian2 import Network, NeuronGroup, Quantity, Subgroup, Synapses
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
_PLACES, _PREFIX = ("i", "j", "N", "N_pre", "N_post", "N_incoming", "N_outgoing"), "brian_"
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
    groups, synapses = {}, {}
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
        text, lines = self.synapse_text(synapses), _lines_of(synapses)
        pathways = [x for x in synapses._pathways if x.active]
        used = names_used(text, [x.code for x in pathways])

        # Brian2 takes a name without an ending to be the target's, and has no special I_syn.
        names = {name: f"{name}_post" for name in target.equations.names - set(lines)}
        names |= {name: _PREFIX + name for name in _PLACES if name in used}
        names |= {name: f"own_{name}" for name in lines if name in (CURRENT, "v")}
        text, code = eq.renamed_equations(text, names), {x: eq.renamed(x.code, names) for x in pathways}
        written = {name for statements in code.values() for name in eq.assigned_in(statements)}
        if not (self.note_writes(synapses, written - set(lines)) or synapses.summed_updaters):
            return []  # it acts on no neuron

        constants = constants_in(used - {*lines, *names, *written}, synapses, self.scope)
        on_pre, on_post = (
            {x.objname: code[x] for x in code if x.prepost == side} for side in ("pre", "post")
        )
        parameters = _columns(synapses, lines, "parameter")
        parameters |= {name: _places_of(synapses, name) for name in _PLACES if name in used}
        start, delays = (
            _columns(synapses, lines, _STATE),
            {x.objname: all_values(x, "delay") for x in pathways},
        )
        ends = [np.asarray(all_values(synapses, f"_synaptic_{side}"), dtype=int) for side in ("pre", "post")]
        links = []
        for k, (pre, post) in enumerate(zip(*ends, strict=True)):
            synapse = Synapse(
                text,
                constants | _row(parameters, k, names),
                on_pre=on_pre,
                on_post=on_post,
                delay=_row(delays, k, {}),
                start=_row(start, k, names),
                name=synapses.name,
            )
            links.append(Link(self.names[source.id][pre], self.names[target.id][post], synapse))
        return links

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
            sources = np.arange(len(group)) * (index != "0")
            if index not in ("0", "_idx"):
                sources = np.broadcast_to(np.asarray(all_values(group, index), dtype=int), len(group))
            text = f"{name}_post = {variable.name}_pre : {declaration(variable.dim)} (summed)"
            synapse = Synapse(text, name=f"linked {name}")
            links += [
                Link(self.names[owner.id][k], x, synapse)
                for k, x in zip(sources, self.names[group.id], strict=True)
            ]
            self.note_sum(group, name, slice(None))
        return links

    def neurons_of(self, group: NeuronGroup, current: str | None) -> list[Neuron]:
        check_is_plain(group)
        lines, rules = dict(group.user_equations), rules_of(group)
        threshold, reset = rules["threshold"], rules["reset"]
        # A parameter that synapses change is a variable without a rate.
        held = [x for x in lines if (group.id, x) in self.written and lines[x].type == "parameter"]
        text = "\n".join(
            f"d{name}/dt = 0*{name}/second : {declaration(line.dim)}"
            if name in held
            else eq.line_of(name, line)
            for name, line in lines.items()
        )
        used = names_used(text, rules.values())
        places: dict[str, str] = {name: _PREFIX + name for name in ("i", "N") if name in used}
        text = eq.renamed_equations(text, places)
        rules = {name: eq.renamed(x, places) if isinstance(x, str) else x for name, x in rules.items()}
        constants = constants_in(used - {*lines, *places, *eq.assigned_in(reset or "")}, group, self.scope)
        values = {
            name: Quantity(np.zeros(1), dim=line.dim) if "linked" in line.flags else all_values(group, name)
            for name, line in lines.items()
            if line.type != "subexpression"
        }
        values |= {places[name]: all_values(group, name) for name in places}
        sums = {name: x for (owner, name), x in self.summed.items() if owner == group.id}
        for name, neurons in sums.items():  # Brian2 overwrites whatever they held
            values[name] = values[name] * ~neurons
        states = [name for name, line in lines.items() if line.type == _STATE]
        inputs = [name for name in sums if "linked" not in lines[name].flags]
        choices = [current, CURRENT, *(inputs if len(inputs) == 1 else [])]
        current = next((x for x in choices if x in used and x not in (*states, *held)), None)
        voltage = voltage_of({name: lines[name].dim for name in states}, threshold)
        neurons_found = []
        for k in range(len(group)):
            own = {name: x[k % len(x)] for name, x in values.items()}
            start = {name: own.pop(name) for name in (*states, *held)}
            neurons_found.append(
                Neuron(
                    text,
                    constants | own,
                    start=start,
                    voltage=voltage,
                    current=current,
                    name=group.name,
                    **rules,
                )
            )
        return neurons_found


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
    neurons = np.asarray(all_values(synapses, f"_synaptic_{side}"), dtype=int)
    return Quantity(1.0 * (neurons - _whole(part)[1] if name in "ij" else np.bincount(neurons)[neurons]))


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
        stem = group.name + "_" * group.name[-1].isdigit()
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
