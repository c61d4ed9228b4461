"""Circuits whose rhythms were computed with SciPy, by code that shares nothing with this package."""

import json

from brian2 import ms, mV

from brian_events import Circuit, Connection, GapJunction, HodgkinHuxley, Node, Ring, Stimulus, Synapse

from .common import DATA, MS_CM2

NETWORKS = json.loads((DATA / "networks.json").read_text())
CELL, PLAIN = HodgkinHuxley(), Synapse.inhibitory()
STURDY = Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)
SLOWER = STURDY.with_parameters(tau_decay=1.6 * ms)


def winner_take_all(size, excitation):
    names, excite = list("abcdefgh"[:size]), Synapse.excitatory(g_max=excitation * MS_CM2, tau_decay=5 * ms)
    links = [Connection(a, b, STURDY) for a in names for b in names if a != b]
    links += [Connection(names[k - 1], names[k], excite) for k in range(size)]
    return Circuit(dict.fromkeys(names, CELL), links), [Stimulus("a", STURDY)]


def half_centres(links, second_kick):
    circuit = Circuit.from_rings({"a": Ring([Node(STURDY)] * 2), "b": Ring([Node(SLOWER)] * 2)}, links)
    return circuit, [Stimulus("a0", STURDY), Stimulus("b0", SLOWER, [second_kick] * ms)]


def both_ways(synapse):
    return [Connection("a0", "b0", synapse), Connection("b0", "a0", synapse)]


_DELAYED = [Connection("b", "a", PLAIN, delay=1.3 * ms), Connection("a", "b", PLAIN, delay=2.71 * ms)]
CIRCUITS = {  # each with what starts it
    "ring I-I, delays 1.3 and 2.71": (Circuit({"a": CELL, "b": CELL}, _DELAYED), [Stimulus("a", PLAIN)]),
    "winner-take-all, 3 nodes, excitation 0.2": winner_take_all(3, 0.2),
    "winner-take-all, 5 nodes, excitation 0.1": winner_take_all(5, 0.1),
    "half-centres, inhibitory link 0.2": half_centres(both_ways(Synapse.inhibitory(g_max=0.2 * MS_CM2)), 14),
    "half-centres, excitatory link 0.03": half_centres(both_ways(Synapse.excitatory(g_max=0.03 * MS_CM2)), 2),
    "half-centres, gap junction 0.02": half_centres([GapJunction("a0", "b0", 0.02 * MS_CM2)], 2),
}
