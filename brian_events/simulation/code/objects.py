"""Turn a program into Brian2 objects, on whichever device is active."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from brian2 import EventMonitor, Network, NeuronGroup, SpikeMonitor

from .program import Phase, Program


@dataclass(frozen=True)
class Objects:
    network: Network
    groups: list[NeuronGroup]
    monitors: list[list[tuple[EventMonitor, Phase]]]  # of each group
    schedule: list[tuple[Phase, Any]]  # the runners of one attempt at a step


def make_objects(program: Program, sizes: Sequence[int], functions: Mapping[str, Any]) -> Objects:
    groups, monitors, runners = [], [], {}
    for index, (code, size, name) in enumerate(zip(program.groups, sizes, program.names, strict=True)):
        variables = "\n".join(f"{x} : 1" for x in code.variables)
        events = {phase.name: phase.condition for phase in code.phases if phase.condition}
        threshold = events.pop("spike", None)
        group = NeuronGroup(
            max(size, 1), variables, threshold=threshold, events=events, namespace=functions, name=name
        )
        group.state_updater.active = False
        watching = []
        for phase in code.phases:
            label = f"{name}_{phase.name}"
            if phase.condition is None:
                runners[index, phase.name] = [group.run_regularly(phase.code, name=label)]
                continue
            runners[index, phase.name] = steps = [group.thresholder[phase.name]]
            if phase.recorded:
                options = {"variables": phase.recorded, "record": False, "name": f"{label}_monitor"}
                spikes = phase.name == "spike"
                steps.append(
                    SpikeMonitor(group, **options) if spikes else EventMonitor(group, phase.name, **options)
                )
                watching.append((steps[-1], phase))
            if phase.code:
                group.run_on_event(phase.name, phase.code)
                steps.append(group.resetter[phase.name])
        groups.append(group)
        monitors.append(watching)
    network = Network(groups, [monitor for watching in monitors for monitor, _ in watching], name="network")
    schedule = [
        (phase, runner)
        for index, phase in program.schedule
        if sizes[index]
        for runner in runners.get((index, phase.name), [None])
    ]
    return Objects(network, groups, monitors, schedule)
