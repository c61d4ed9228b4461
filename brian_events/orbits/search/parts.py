"""Which neurons of a circuit are joined."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...models.circuit import Circuit, Connection, GapJunction


def strength_of(circuit: Circuit, link: Connection | GapJunction) -> float:
    """Its weight, times its conductance if that goes by a built-in synapse's name."""
    one = circuit.directed(link)[0]
    parameters = one.synapse.parameters
    return one.weight * float(parameters.get("g_max", parameters.get("g_gap", 1)))


def groups_joined_by(circuit: Circuit, links: Iterable[Connection | GapJunction]) -> list[list[str]]:
    """The neurons' names, in the order of each group's first."""
    from scipy.sparse.csgraph import connected_components

    joined = np.zeros((len(circuit.neurons),) * 2)
    for one in (circuit.directed(link)[0] for link in links):
        if one.source is not None:
            joined[circuit.index(one.source), circuit.index(one.target)] = 1
    count, labels = connected_components(joined, directed=False)
    return [
        [name for name, label in zip(circuit.neurons, labels, strict=True) if label == k]
        for k in range(count)
    ]


def parts_of(circuit: Circuit) -> list[Circuit]:
    """The separate circuits that it consists of. A connection without strength joins nothing."""
    parts = []
    for names in groups_joined_by(circuit, [x for x in circuit.connections if strength_of(circuit, x)]):
        links = []
        for link in circuit.connections:
            one = circuit.directed(link)[0]
            if one.target in names and one.source in (*names, None):
                links.append(link)
            elif one.target in names and isinstance(link, Connection):  # it may give its target's level
                links.append(replace(link, source=None))
        neurons = {name: circuit.neurons[name] for name in names}
        parts.append(Circuit(neurons, links, {name: circuit.detectors[name] for name in names}))
    return parts
