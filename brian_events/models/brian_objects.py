"""Sort a user's Network into the parts that a circuit can carry, and refuse the others by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import brian2
from brian2 import Network, NeuronGroup, PoissonGroup, PoissonInput, SpikeGeneratorGroup, Subgroup, Synapses
from brian2.groups.group import CodeRunner

from ..base import checks

_MONITORS = (brian2.EventMonitor, brian2.StateMonitor, brian2.PopulationRateMonitor)
_ORDER = ["groups", "thresholds", "synapses", "resets"]  # of a time step, which we follow
BETWEEN_STEPS = [
    *("before_start", "start", "after_start", "before_groups"),
    *("after_resets", "before_end", "end", "after_end"),
]


@dataclass
class Parts:
    groups: list[Any] = field(default_factory=list)  # NeuronGroups, and then PoissonGroups
    generators: list[SpikeGeneratorGroup] = field(default_factory=list)
    synapses: list[Synapses] = field(default_factory=list)
    poisson_inputs: list[PoissonInput] = field(default_factory=list)


def whole(group: Any) -> tuple[Any, int]:
    """The group of which this is a part, and where it begins."""
    return (group.source, group.start) if isinstance(group, Subgroup) else (group, 0)


def _objects_in(given: Any) -> list[Any]:
    """A network's in the order of their names, since it keeps no other."""
    if isinstance(given, Network):
        _check_schedule(given)
    if isinstance(given, Network | set):
        return sorted(getattr(given, "objects", given), key=lambda x: x.name)
    if isinstance(given, brian2.BrianObject):
        return [given]
    example = "a Brian2 Network, or a list of its groups and Synapses"
    checks.instance("network", None if isinstance(given, str) else given, Iterable, example)
    items = given.values() if isinstance(given, Mapping) else given
    return [x for item in items for x in _objects_in(item)]


def _check_schedule(network: Network) -> None:
    if [slot for slot in network.schedule if slot in _ORDER] != _ORDER:
        raise ValueError(
            f"The network's schedule is {network.schedule}, but we run {', '.join(_ORDER)} in that order; "
            "leave the schedule as it was."
        )


def check_is_in_its_slot(runner: Any, slot: str) -> None:
    if not runner.active:
        raise ValueError(f"{runner.name!r} is switched off; make its group without it.")
    if runner.when != slot:
        raise ValueError(
            f"{runner.name!r} has when={runner.when!r}, but we run it in {slot!r}; leave when as it was."
        )


def _why_not(x: Any) -> str:
    if isinstance(x, brian2.SpatialNeuron):
        return "Write its compartments as the variables of one neuron."
    if isinstance(x, brian2.NetworkOperation):
        return "Write its code as an equation or with run_regularly; or leave it out, if it only watches."
    return "Leave it out with its Synapses, and give a protocol a Stimulus or a Modulation in its place."


def sorted_out(network: Any) -> Parts:
    objects = _objects_in(network)
    # Synapses with a run_regularly are filed in their source, and run whenever that does.
    objects += [x for owner in objects for x in owner.contained_objects if isinstance(x, Synapses)]
    contained = {id(x) for owner in objects for x in _inside(owner)}
    own = {x.id: x for x in (whole(x)[0] for x in objects if id(x) not in contained) if x.active}
    parts = Parts()
    for x in own.values():
        if isinstance(x, Synapses):
            parts.synapses.append(x)
        elif isinstance(x, SpikeGeneratorGroup):
            parts.generators.append(x)
        elif isinstance(x, PoissonInput):
            parts.poisson_inputs.append(x)
        elif isinstance(x, NeuronGroup | PoissonGroup) and not isinstance(x, brian2.SpatialNeuron):
            parts.groups.append(x)
        elif not isinstance(x, _MONITORS):
            raise ValueError(
                f"network holds {x.name!r}, a {type(x).__name__}, which a Circuit cannot carry. {_why_not(x)}"
            )
    if not parts.groups:
        raise ValueError("network holds no NeuronGroup; pass the groups as well as their Synapses.")
    parts.groups.sort(key=lambda group: isinstance(group, PoissonGroup))
    return parts


def _inside(owner: Any) -> list[Any]:
    own = [part for part in owner.contained_objects if not isinstance(part, Synapses)]
    return [x for part in own for x in (part, *_inside(part))]


def regular_runners(owner: Any) -> list[CodeRunner]:
    """From the ``run_regularly`` of this group or these Synapses, or of a subgroup."""
    runners = [x for x in _inside(owner) if type(x) is CodeRunner and x.active]
    for runner in runners:
        if runner.when not in BETWEEN_STEPS:
            raise ValueError(
                f"{runner.name!r} has when={runner.when!r}, but we run it between two time steps; write "
                "when='start'."
            )
    return runners


def check_group(group: Any) -> None:
    """For a NeuronGroup or a PoissonGroup."""
    if others := sorted(set(group.events) - {"spike"}):
        raise ValueError(
            f"{group.name!r} has the custom event {others[0]!r}. Give that a group of its own, whose "
            "threshold reads linked variables, and whose Synapses run its statements."
        )
    for runner in group.thresholder.values():
        check_is_in_its_slot(runner, "thresholds")
    if isinstance(group, NeuronGroup):
        check_is_in_its_slot(group.state_updater, "groups")
        for runner in group.resetter.values():
            check_is_in_its_slot(runner, "resets")


def check_synapses(synapses: Synapses) -> None:
    if runners := regular_runners(synapses):
        raise ValueError(
            f"{synapses.name!r} runs {runners[0].name} beside its equations. Write that code as an "
            "equation; or keep those variables in a neuron, whose group may have a run_regularly."
        )
    for part in (synapses.source, synapses.target):
        if isinstance(part, Synapses):
            raise ValueError(
                f"{synapses.name!r} joins the Synapses {part.name!r}, but a connection joins only "
                f"neurons. Keep the variables that it uses in the target neurons of {part.name!r}, and "
                "connect both to those."
            )
    for pathway in synapses._pathways:
        _check_pathway(pathway, synapses)


def _check_pathway(pathway: Any, synapses: Synapses) -> None:
    heard = whole(synapses.source if pathway.prepost == "pre" else synapses.target)[0]
    if pathway.event != "spike":
        raise ValueError(f"{synapses.name!r} hears the custom event {pathway.event!r}; let it hear spikes.")
    if (pathway.when, pathway.order) != ("synapses", -1 if pathway.prepost == "pre" else 1):
        raise ValueError(
            f"The pathway {pathway.name!r} was given its own when or order; leave those as they were."
        )
    if not isinstance(heard, NeuronGroup) or "rand" in heard.events.get("spike", "rand"):
        return
    if not heard.event_codes.get("spike") and heard._refractory is False:
        raise ValueError(
            f"{heard.name!r} has neither reset nor refractory, so Brian2 runs {synapses.name!r} at every "
            "time step above threshold. Pass its threshold as refractory too."
        )
