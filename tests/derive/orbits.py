"""orbits.json: periodic orbits with their largest Floquet multipliers, their folds, and a ring's PRC.

Every branch starts from a simulated rhythm, so that not even a guess comes from the stored values.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from .integrate import RhythmEndedError, advance_copies, settled
from .model import EXCITATORY_PROBE, INHIBITORY, THRESHOLD, VARIABLES_PER_NEURON, probe, ring, synapses_of
from .nodes import driven_node, locked_onset, settled_ring
from .shooting import Branch, find_orbit

RINGS = {"I-I": "II", "I x 4": "IIII", "E x 10": "E" * 10}
# The inhibitory node locks at this period, in ms, which is not far above the fold of its eDF.
LOCKED_PERIOD = 25.5
# At this lag, in ms, a probe falls into its target's spike and hardly moves it, so the free ring is a guess.
HARMLESS_LAG = 13.5


def largest_multiplier(monodromy):
    return np.abs(np.linalg.eigvals(monodromy)).max()


def largest_free_multiplier(orbit, synapses):
    """The largest multiplier other than the 1 that belongs to shifting a free rhythm in time.

    Near a fold a second multiplier approaches 1, and the slightest error then moves both. So the shift in
    time is removed first, by sliding each disturbed state along the orbit until neuron 0 is at the threshold.
    """
    velocity = np.array(ring(synapses).derivative(orbit.state, [], np))
    shift_in_time = orbit.monodromy[0] / velocity[0]
    from_event_to_event = orbit.monodromy - np.outer(velocity, shift_in_time)
    # A whole period has one of the shares that `free_cycle` integrates for each node.
    return largest_multiplier(from_event_to_event) ** len(synapses)


def ring_guess(letters, neuron):
    """The simulated ring's state at an event of one neuron, and its period."""
    simulation, period = settled_ring(letters)
    state = simulation.state_at_next_event(neuron, period)
    # The last variable is the gate of the stimulus that started the ring, and it has long since closed.
    return state[:-1], period


def free_cycle(synapses, states, period):
    """One node's share of the cycle of a ring of like nodes, beginning with an event of neuron 0.

    After that share each node is where the one before it began. So the orbit closes if the nodes are then
    renumbered, which saves integrating the rest of the period.
    """
    circuit = ring(synapses)
    later = advance_copies(circuit, states, period / circuit.size, pulsed=[])
    neurons, gates = np.split(later, [VARIABLES_PER_NEURON * circuit.size])
    renumbered = np.vstack([np.roll(neurons, -VARIABLES_PER_NEURON, axis=0), np.roll(gates, -1, axis=0)])
    return renumbered, circuit.voltages(states)[0] - THRESHOLD


def forced_cycle(circuit, states, period, neuron, pulse_time):
    """A cycle that begins with the neuron's event, and has the only stimulus's pulse `pulse_time` later."""
    (stimulus,) = circuit.stimuli
    before_pulse = advance_copies(circuit, states, pulse_time, pulsed=[0.0])
    after_pulse = advance_copies(circuit, before_pulse, stimulus.width, pulsed=[1.0])
    at_end = advance_copies(circuit, after_pulse, period - pulse_time - stimulus.width, pulsed=[0.0])
    return at_end, circuit.voltages(states)[neuron] - THRESHOLD


@cache
def free_orbit(letters):
    """The ring's own rhythm. Its value is the period, and as a single orbit it has no use for a position."""

    def cycle(states, position, value):
        return free_cycle(synapses_of(letters), states, period=value)

    state, period = ring_guess(letters, neuron=0)
    return find_orbit(cycle, np.append(state, period), position=0.0)


def rhythms(stored):
    derived = {}
    for name in stored:
        letters = RINGS[name]
        orbit = free_orbit(letters)
        multiplier = largest_free_multiplier(orbit, synapses_of(letters))
        derived[name] = {"period": orbit.value, "multiplier": multiplier}
    return derived


def along_g_max(letters, stored):
    """The conductance, shared by all its synapses, that gives an inhibitory ring each period."""

    def synapses(g_max):
        return [replace(INHIBITORY, g_max=g_max)] * len(letters)

    def cycle(states, position, value):
        return free_cycle(synapses(value), states, period=position)

    free = free_orbit(letters)
    branch = Branch(cycle, free.state, position=free.value, value=INHIBITORY.g_max)
    periods = [row["period"] for row in stored["rows"]]
    rows = [
        {
            "g_max": orbit.value,
            "period": orbit.position,
            "multiplier": largest_free_multiplier(orbit, synapses(orbit.value)),
        }
        for orbit in branch.along(periods)
    ]
    (fold,) = branch.folds(periods)
    return {"fold": {"period": fold.position, "g_max": fold.value}, "rows": rows}


def edf_through_its_fold(stored):
    """The period of the input at which the inhibitory node answers with each delay."""
    node = driven_node(INHIBITORY, LOCKED_PERIOD)

    def cycle(states, position, value):
        return forced_cycle(node.circuit, states, period=value, neuron=0, pulse_time=value - position)

    onset = locked_onset(node, LOCKED_PERIOD)
    state = node.state_at_next_event(0, LOCKED_PERIOD)
    branch = Branch(cycle, state, position=onset, value=LOCKED_PERIOD)
    onsets = [row["onset"] for row in stored["rows"]]
    rows = [
        {"onset": orbit.position, "period": orbit.value, "multiplier": largest_multiplier(orbit.monodromy)}
        for orbit in branch.along(onsets)
    ]
    (fold,) = branch.folds(onsets)
    return {"fold": {"onset": fold.position, "period": fold.value}, "rows": rows}


def forced_pair(stored):
    """The forcing period, less the pair's own, at which the probe comes each lag after neuron 1's event."""
    circuit = replace(ring(synapses_of("II")), stimuli=(probe(EXCITATORY_PROBE),))
    own_period = free_orbit("II").value

    def cycle(states, position, value):
        return forced_cycle(circuit, states, period=own_period + value, neuron=1, pulse_time=position)

    state, _ = ring_guess("II", neuron=1)
    with_closed_probe = np.append(state, 0.0)
    branch = Branch(cycle, with_closed_probe, position=HARMLESS_LAG, value=0.0)
    lags = [row["lag"] for row in stored["rows"]]
    rows = [
        {"lag": orbit.position, "mismatch": orbit.value, "multiplier": largest_multiplier(orbit.monodromy)}
        for orbit in branch.along(lags)
    ]
    folds = [{"lag": fold.position, "mismatch": fold.value} for fold in branch.folds(lags)]
    return {"folds": folds, "rows": rows}


def lasting_shift(free, period, phase):
    """The final delay of a settled rhythm after one probe, given at this phase of neuron 0's next cycle."""
    index = len(free.events[0])
    begin = free.events[0][-1] + period
    probed = free.with_stimulus(probe(EXCITATORY_PROBE, begin + phase * period))
    # Against multiples of the period, that period's small error would add up from cycle to cycle.
    unprobed = free.copy()
    try:
        return settled(lambda cycle: probed.event(index + cycle) - unprobed.event(index + cycle))
    except RhythmEndedError:
        return "extinguished"


def prc_of_the_pair(stored):
    free, period = settled_ring("II")
    return {phase: lasting_shift(free, period, float(phase)) for phase in stored}


DERIVATIONS = {
    "rhythms": rhythms,
    "I-I along g_max": lambda stored: along_g_max("II", stored),
    "I x 4 along g_max": lambda stored: along_g_max("IIII", stored),
    "eDF of I through its fold": edf_through_its_fold,
    "I-I forced by the excitatory probe": forced_pair,
    "PRC of I-I to the excitatory probe": prc_of_the_pair,
}
