"""Turn a group's code into Brian2 objects, on whichever device is active."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from brian2 import EventMonitor, NeuronGroup, SpikeMonitor

from .program import SPIKE, GroupCode, Phase


@dataclass(frozen=True)
class Objects:
    group: NeuronGroup
    monitors: dict[Phase, EventMonitor]
    runners: dict[str, Any]  # by the names in `Phase.steps`


def _monitor(group: NeuronGroup, phase: Phase) -> EventMonitor:
    options = {"variables": phase.recorded, "record": False, "name": f"{group.name}_{phase.name}_monitor"}
    if phase.name == SPIKE:
        return SpikeMonitor(group, **options)
    return EventMonitor(group, phase.name, **options)


def make_objects(code: GroupCode, size: int, name: str, functions: Mapping[str, Any]) -> Objects:
    variables = "\n".join(f"{x} : 1" for x in code.variables)
    events = {phase.name: phase.condition for phase in code.phases if phase.condition}
    threshold = events.pop(SPIKE, None)
    group = NeuronGroup(
        max(size, 1), variables, threshold=threshold, events=events, namespace=functions, name=name
    )
    group.state_updater.active = False

    monitors: dict[Phase, EventMonitor] = {}
    runners: dict[str, Any] = {}
    for phase in code.phases:
        if phase.condition is None:
            runners[phase.name] = group.run_regularly(phase.code, name=f"{name}_{phase.name}")
            continue
        steps = [group.thresholder[phase.name]]
        if phase.recorded:
            monitors[phase] = _monitor(group, phase)
            steps.append(monitors[phase])
        if phase.code:
            group.run_on_event(phase.name, phase.code)
            steps.append(group.resetter[phase.name])
        runners.update(zip(phase.steps, steps, strict=True))
    return Objects(group, monitors, runners)
