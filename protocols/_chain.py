"""The open circuit in which a node is measured: the node alone, or a chain that feeds it real spikes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from brian2 import mV, volt

from brian_events import Node, Perturbation, Pulse, Spike, _checks
from brian_events._units import Floats, to_ms
from brian_events.analysis._events import Observed, opens_burst
from brian_events.models._node import check_connection, check_currents
from brian_events.simulation._circuit import Cell
from brian_events.simulation._layout import cell_values, check_cells

_BOOST, _STRONGEST = 2.0, 4.0
_EXCITATION = 30 * mV  # above rest


def burst_gap(node: Node) -> float | None:
    return to_ms(node.detector.gap) if hasattr(node.detector, "gap") else None


def events_of(run: Observed, index: int, gap: float | None) -> Floats:
    return run.spikes[index] if gap is None else run.spikes[index][opens_burst(run.spikes[index], gap)]


def check_perturbation(perturbation: Perturbation, node: Node) -> None:
    _checks.instance(
        "perturbation", perturbation, Perturbation, "a Perturbation such as Perturbation.excitatory()"
    )
    check_currents(perturbation.synapse, node.neuron, "perturbation")


@dataclass(frozen=True)
class Chain:
    nodes: tuple[Node, ...]
    target: int  # the measured node
    pulse: Pulse
    perturbation: Perturbation | None
    gain: float = 1.0  # of the first node's synapse
    source: Node | None = None  # stands in for the first node

    @classmethod
    def around(cls, node: Node, drive: Pulse | Spike, perturbation: Perturbation | None = None) -> "Chain":
        _checks.instance("node", node, Node, "a Node such as Node(Synapse.inhibitory())")
        _checks.instance("drive", drive, (Pulse, Spike), "Pulse() or Spike()")
        if isinstance(drive, Pulse):
            return cls((node,), 0, drive, perturbation)
        before = drive.before or (node, node)
        after = () if perturbation is None else (node, node) if drive.after is None else drive.after
        return cls((*before, node, *after), len(before), drive.pulse, perturbation)

    def check(self) -> None:
        for before, after in pairwise(self.nodes):
            check_connection(before, after)
        check_cells(self.cells)

    def check_periods(self, name: str, periods: Floats) -> None:
        if self.nodes[0].synapse.on_pre is None and periods.max() <= to_ms(self.pulse.width):
            raise ValueError(
                f"{name} must exceed the pulse's width of {to_ms(self.pulse.width):g} ms, but the longest is "
                f"{periods.max():g} ms. Check the units, or pass a narrower Pulse."
            )

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        cells = [Cell(node, index - 1) for index, node in enumerate(self.nodes)]
        cells[0] = Cell(self.source or self.nodes[0], None, self.pulse, gain=self.gain)
        cells[self.target] = replace(cells[self.target], perturbation=self.perturbation)
        return tuple(cells)

    @cached_property
    def gaps(self) -> list[float | None]:
        return [burst_gap(node) for node in self.nodes]

    def widest_pulse(self) -> float:
        return max(to_ms(self.pulse.width), to_ms(self.perturbation.pulse.width) if self.perturbation else 0)

    def stronger(self) -> "Chain | None":
        """The same chain with a source that is driven harder, if there is a source and a harder drive."""
        if not self.target or self.gain >= _STRONGEST:
            return None
        source, rest = self.nodes[0], cell_values(self.cells[0])["v"] * volt
        if self.gain > 1 and source.synapse._is_preset() and source.synapse.parameters["e_rev"] < rest:
            # More inhibition hardly lets a rebound come sooner, so the last resort is to excite the source.
            excited = replace(source, synapse=source.synapse.with_parameters(e_rev=rest + _EXCITATION))
            return replace(self, source=excited, gain=_STRONGEST)
        return replace(self, gain=self.gain * _BOOST)

    def stands_for_target(self, index: int) -> bool:
        """Whether this node gets the same kind of input as the target would, and so fails as it would."""
        target = self.target
        return index == target or (
            index > 0 and self.nodes[index - 1 : index + 1] == self.nodes[target - 1 : target + 1]
        )

    def events(self, run: Observed, index: int) -> Floats:
        return events_of(run, index, self.gaps[index])

    def inputs(self, run: Observed, start: float, period: float | None, count: float = np.inf) -> Floats:
        """The target's input events. Without a period there is one pulse."""
        if self.target:
            return self.events(run, self.target - 1)
        if period is None:
            return np.array([start])
        return start + period * np.arange(min(count, np.ceil((run.until - start) / period - 1e-9)))
