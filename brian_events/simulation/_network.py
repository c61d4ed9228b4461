"""Turn group code into Brian2 objects, on whichever device is active."""

from collections.abc import Sequence
from typing import Any

from brian2 import Clock, NeuronGroup, SpikeMonitor, defaultclock, linked_var

from ._group_code import GroupCode

_WATCH_STEPS = 32
RECORDED = ("i", "event_time", "ev_signature")


def make_groups(
    codes: Sequence[GroupCode], sizes: Sequence[int], names: Sequence[str], **options: Any
) -> tuple[list[NeuronGroup], list[SpikeMonitor]]:
    """`options` go to NeuronGroup."""
    groups = []
    slow_clock = Clock(_WATCH_STEPS * defaultclock.dt) if codes[0].watch else None
    for code, size, name in zip(codes, sizes, names, strict=True):
        events = {event: condition for event, condition, _ in code.arrivals}
        group = NeuronGroup(
            size,
            code.equations,
            threshold=code.threshold,
            reset=code.on_spike,
            events=events,
            name=name,
            **options,
        )
        group.run_regularly(code.prepare, when="start", order=-20, name=f"{group.name}_prepare")
        if code.watch:
            group.run_regularly(code.watch, clock=slow_clock, when="end", name=f"{group.name}_watch")
        for k, (event, _, statements) in enumerate(code.arrivals):
            group.set_event_schedule(event, when="start", order=-19 + 2 * k)
            group.run_on_event(event, statements, when="start", order=-18 + 2 * k)
        groups.append(group)
    for code, group in zip(codes, groups, strict=True):
        for name, source, variable in code.links:
            setattr(group, name, linked_var(groups[source], variable, index=f"ev_from_{source}"))
    return groups, [SpikeMonitor(group, RECORDED[1:], name=f"{group.name}_events") for group in groups]
