"""Nodes and rings as ordinary Brian2 objects, for the user's own Network."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import NeuronGroup, Quantity, SpikeMonitor, TimedArray, ms

from .. import _checks
from .._units import to_ms
from ..analysis._recording import event_times
from ..models._drives import Pulse
from ..models._node import Node, Ring
from ._circuit import Cell, ring_cells
from ._layout import check_cells, lay_out
from ._network import make_groups

# One pulse at a time: its start moves on to the next input as soon as that falls within the step.
_NEXT_INPUT = """ev_next = ev_input_times(ev_passed*ms)
ev_begins = int(ev_next < t + dt)
ev_syn_start = ev_begins*ev_next + (1 - ev_begins)*ev_syn_start
ev_passed += ev_begins
"""
_NEVER_MS = 1e9


@dataclass(frozen=True, eq=False)
class BrianObjects:
    """What `to_brian` makes. Pass it whole to ``Network(...)``.

    Attributes
    ----------
    groups
        One NeuronGroup for each kind of node. The neuron's variables keep their names, and the synapse's
        get the prefix ``syn_``. ``event_time`` can be recorded by a SpikeMonitor of your own.
    monitors
        A SpikeMonitor for each group.
    places
        For each node, the index of its group and its index in that group.
    nodes
        The nodes themselves.
    """

    groups: tuple[NeuronGroup, ...]
    monitors: tuple[SpikeMonitor, ...]
    places: tuple[tuple[int, int], ...]
    nodes: tuple[Node, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.groups + self.monitors)

    def events(self, node: int = 0) -> Quantity:
        """A node's event times so far, refined below the time step."""
        group, index = self.places[_checks.integer("node", node, -len(self.nodes), len(self.nodes) - 1)]
        return event_times(self.monitors[group], index, getattr(self.nodes[node].detector, "gap", None))


def to_brian(
    model: Node | Ring, inputs: Quantity | None = None, pulse: Pulse | None = None, **options: Any
) -> BrianObjects:
    """Build a node or a ring, at rest, on the active Brian2 device and clock.

    Parameters
    ----------
    model
        A `Node` or a `Ring`.
    inputs
        The times of pulses into the node, or into a ring's first node. By default a ring gets one at
        t = 0 and a node none.
    pulse
        Their shape.
    **options
        For ``NeuronGroup``, such as ``dt`` or ``method`` ("rk4" by default). Brian2's own default step of
        0.1 ms is too coarse for spiking models; the protocols use 0.025 ms.
    """
    _checks.instance("model", model, (Node, Ring), "a Node or a Ring")
    pulse = Pulse() if pulse is None else pulse
    _checks.instance("pulse", pulse, Pulse, "a Pulse(...)")
    cells = ring_cells(model, pulse) if isinstance(model, Ring) else (Cell(model, pulse=pulse),)
    check_cells(cells)
    times = (
        np.zeros(int(isinstance(model, Ring)))
        if inputs is None
        else np.sort(_checks.times_ms("inputs", inputs))
    )
    graded = cells[0].node.synapse.on_pre is None
    if (times < 0).any() or (np.diff(times) <= (to_ms(pulse.width) if graded else 0)).any():
        raise ValueError("inputs must not be negative, and must be further apart than the pulse is wide.")

    layout = lay_out(cells, {}, {}, embedded=True)
    places = {cell: (g, k) for g, members in enumerate(layout.members) for k, cell in enumerate(members)}
    driven, neuron = places[0]
    codes = list(layout.groups)
    codes[driven] = replace(
        codes[driven],
        equations=codes[driven].equations + "\nev_passed : 1",
        prepare=_NEXT_INPUT + codes[driven].prepare,
    )
    namespace = {"ev_input_times": TimedArray(np.append(times, _NEVER_MS) * ms, dt=1 * ms)}
    sizes = [len(members) for members in layout.members]
    groups, monitors = make_groups(
        codes, sizes, ["nodes*"] * len(codes), **{"method": "rk4", "namespace": namespace} | options
    )
    for code, group, values in zip(layout.groups, groups, layout.values, strict=True):
        for name, row in zip(code.variables, values[:, 0], strict=True):
            group.state(name, use_units=False)[:] = row.astype(group.variables[name].dtype)
    # The group's other neurons look past the end of the inputs.
    groups[driven].ev_passed = np.where(np.arange(sizes[driven]) == neuron, 0, len(times))
    return BrianObjects(
        tuple(groups),
        tuple(monitors),
        tuple(places[k] for k in range(len(cells))),
        tuple(c.node for c in cells),
    )
