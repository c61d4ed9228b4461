"""networks.json: the steady rhythms of circuits other than plain rings, and a pacemaker's phase response."""

from dataclasses import replace
from itertools import permutations

from .integrate import Simulation, settled, settled_period
from .model import EXCITATORY_PROBE, INHIBITORY, Circuit, Connection, GapJunction, Stimulus, Synapse, probe

# The default rebound is close to its threshold, whereas this one survives further inputs.
STURDY = Synapse(g_max=7.0, e_rev=-25.0, tau_decay=1.5)
SLOWER = replace(STURDY, tau_decay=1.6)


def steady_rhythm(circuit):
    """Neuron 0's period, and the time from its event to the next event of each neuron."""
    simulation = Simulation(circuit)

    def period_and_lags(cycle):
        begin = simulation.event(cycle)
        end = simulation.event(cycle + 1)
        lags = [min(time for time in times if time >= begin) - begin for times in simulation.events]
        return [end - begin, *lags]

    period, *lags = settled(period_and_lags)
    return {"period": period, "lags": lags}


def both_ways(one, other, synapse):
    return (Connection(one, other, synapse), Connection(other, one, synapse))


def delayed_pair(onto_first, onto_second):
    connections = (Connection(1, 0, INHIBITORY, onto_first), Connection(0, 1, INHIBITORY, onto_second))
    return Circuit(2, connections, stimuli=(Stimulus(INHIBITORY),))


def winner_take_all(size, excitation):
    """All neurons inhibit each other, and slow excitation picks the next winner."""
    slow_excitation = Synapse(g_max=excitation, e_rev=50.0, tau_decay=5.0)
    inhibiting = [Connection(source, target, STURDY) for source, target in permutations(range(size), 2)]
    exciting = [Connection(source, (source + 1) % size, slow_excitation) for source in range(size)]
    return Circuit(size, (*inhibiting, *exciting), stimuli=(Stimulus(STURDY),))


def half_centres(second_start, link=None, gap_conductance=None):
    """Neurons 0 and 1 alternate, as do the slower 2 and 3. Neurons 0 and 2 join the pairs."""
    connections = both_ways(0, 1, STURDY) + both_ways(2, 3, SLOWER)
    if link is not None:
        connections += both_ways(0, 2, link)
    gap_junctions = () if gap_conductance is None else (GapJunction(0, 2, gap_conductance),)
    stimuli = (Stimulus(STURDY), Stimulus(SLOWER, target=2, first=second_start))
    return Circuit(4, connections, stimuli, gap_junctions)


def classical_prc(stored):
    """How much longer than the period the cycle with the probe is, and the cycle after it."""
    free = Simulation(Circuit(1, bias=10.0))
    period = settled_period(free)
    # The probed cycle is the first that has not yet begun.
    index = len(free.events[0])
    begin = free.events[0][-1] + period
    shifts = {}
    for phase in stored["first_and_second_order"]:
        probed = free.with_stimulus(probe(EXCITATORY_PROBE, begin + float(phase) * period))
        first_interval = probed.event(index + 1) - probed.event(index)
        second_interval = probed.event(index + 2) - probed.event(index + 1)
        shifts[phase] = [first_interval - period, second_interval - period]
    return {"period": period, "first_and_second_order": shifts}


def rhythm_of(circuit):
    return lambda _: steady_rhythm(circuit)


DERIVATIONS = {
    "ring I-I, delays 1.3 and 2.71": rhythm_of(delayed_pair(1.3, 2.71)),
    "winner-take-all, 3 nodes, excitation 0.2": rhythm_of(winner_take_all(3, 0.2)),
    "winner-take-all, 5 nodes, excitation 0.1": rhythm_of(winner_take_all(5, 0.1)),
    # Started as early as in the other two, the second pair would lose its rebound to the inhibitory link.
    "half-centres, inhibitory link 0.2": rhythm_of(half_centres(14.0, link=Synapse(0.2, e_rev=-20.0))),
    "half-centres, excitatory link 0.03": rhythm_of(half_centres(2.0, link=Synapse(0.03, e_rev=50.0))),
    "half-centres, gap junction 0.02": rhythm_of(half_centres(2.0, gap_conductance=0.02)),
    "classical PRC, 10 uA/cm^2, excitatory probe": classical_prc,
}
