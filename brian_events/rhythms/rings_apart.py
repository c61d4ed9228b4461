"""How far the own periods of coupled rings lie apart. Times are in ms."""

from dataclasses import replace

import numpy as np
from brian2 import ms

from ..experiment import Rounds, Trial
from ..models.circuit import Circuit, Connection, GapJunction
from ..orbits.search.parts import groups_joined_by, strength_of
from ..orbits.single.cycles import Cycle

_CYCLES_ALONE = 60  # in which a ring settles once its links are cut


def _strongest_inputs(circuit: Circuit) -> dict[str, Connection]:
    """By the name of their target."""
    strongest: dict[str, Connection] = {}
    for link in sorted(circuit.connections, key=lambda link: -strength_of(circuit, link)):
        if isinstance(link, Connection) and link.source is not None:
            strongest.setdefault(link.target, link)
    return strongest


def _cut_unless_kept(link: Connection | GapJunction, kept: dict[str, Connection]) -> Connection | GapJunction:
    """A link that is cut stays in the circuit without strength, so that a state still fits it."""
    if isinstance(link, GapJunction):
        return replace(link, g_gap=0 * link.g_gap)
    return link if kept.get(link.target) is link else replace(link, weight=0.0)


def detuning(cycle: Cycle) -> Rounds[float]:
    """The last ring's own period minus the first's. Each neuron's strongest synapse makes the rings."""
    circuit = cycle.equations[0]
    strongest = _strongest_inputs(circuit)
    rings = groups_joined_by(circuit, strongest.values())
    if len(rings) < 2:
        return np.nan
    links = [_cut_unless_kept(link, strongest) for link in circuit.connections]
    apart = Circuit(circuit.neurons, links, circuit.detectors)
    (run,) = yield Trial(apart, (), _CYCLES_ALONE * cycle.period * ms, state=cycle.start, traced=False)
    first, last = (np.diff(run.events_ms[circuit.index(ring[0])]) for ring in (rings[0], rings[-1]))
    return last[-1] - first[-1] if min(len(first), len(last)) > _CYCLES_ALONE / 2 else np.nan
