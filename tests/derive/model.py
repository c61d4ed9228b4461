"""Circuits of the default neuron and synapse, in ms, mV, mS/cm2, uF/cm2 and uA/cm2.

A circuit's state lists V, m, h and n of each neuron, then the gate of each connection, then that of each
stimulus. Its items are floats, or arrays that hold many copies of the circuit. Plain floats are several times
faster for one copy, so the equations take `maths`, which is `math` for floats and `numpy` for arrays.
"""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

# Voltages are relative to the leak's reversal, whereas the rate functions of 1952 take them relative to rest.
LEAK_ABOVE_REST = 10.6
G_NA = 120.0
G_K = 36.0
G_LEAK = 0.3
E_NA = 104.4
E_K = -22.6
VARIABLES_PER_NEURON = 4

# An event is an upward crossing of this voltage, at which a synapse's release is also half of its maximum.
THRESHOLD = 25.0
RELEASE_SLOPE = 2.0
TAU_RISE = 0.1
# The square pulse that stands for an input event is about as wide as a spike at the threshold.
INPUT_WIDTH = 2.2
PROBE_WIDTH = 0.1


@dataclass(frozen=True)
class Synapse:
    g_max: float
    e_rev: float
    tau_decay: float = 1.0


INHIBITORY = Synapse(g_max=5.0, e_rev=-20.0)
EXCITATORY = Synapse(g_max=0.3, e_rev=50.0)
EXCITATORY_PROBE = Synapse(g_max=0.1, e_rev=50.0)
INHIBITORY_PROBE = Synapse(g_max=0.1, e_rev=-20.0)


@dataclass(frozen=True)
class Connection:
    source: int
    target: int
    synapse: Synapse
    delay: float = 0.0


@dataclass(frozen=True)
class GapJunction:
    one: int
    other: int
    conductance: float


@dataclass(frozen=True)
class Stimulus:
    """Square pulses of full release at a synapse of their own. Without a period there is only one."""

    synapse: Synapse
    target: int = 0
    first: float = 0.0
    period: float | None = None
    width: float = INPUT_WIDTH

    def pulses(self, until):
        """The start and the end of each pulse that starts before `until`."""
        if self.first >= until:
            return []
        if self.period is None:
            return [(self.first, self.first + self.width)]
        count = math.ceil((until - self.first) / self.period)
        starts = [self.first + k * self.period for k in range(count)]
        return [(start, start + self.width) for start in starts]


def probe(synapse, first=0.0, period=None):
    """A brief perturbation of neuron 0."""
    return Stimulus(synapse, first=first, period=period, width=PROBE_WIDTH)


def gate_rates(v, maths):
    """The opening and the closing rate of m, of h and of n."""
    above_rest = v + LEAK_ABOVE_REST
    sodium = (25 - above_rest) / 10
    potassium = (10 - above_rest) / 10
    return (
        (sodium / maths.expm1(sodium), 4 * maths.exp(above_rest / -18)),
        (0.07 * maths.exp(above_rest / -20), 1 / (1 + maths.exp(sodium + 0.5))),
        (0.1 * potassium / maths.expm1(potassium), 0.125 * maths.exp(above_rest / -80)),
    )


def ionic_current(v, m, h, n):
    return G_NA * m**3 * h * (E_NA - v) + G_K * n**4 * (E_K - v) - G_LEAK * v


def clamped_at(v):
    """A neuron's state after a long time at the voltage `v`."""
    return [v, *(opening / (opening + closing) for opening, closing in gate_rates(v, math))]


def resting_neuron():
    """The state in which no current flows. It lies between the reversals of potassium and of the leak."""
    return clamped_at(brentq(lambda v: ionic_current(*clamped_at(v)), E_K, 0.0))


@dataclass(frozen=True)
class Circuit:
    size: int
    connections: tuple[Connection, ...] = ()
    stimuli: tuple[Stimulus, ...] = ()
    gap_junctions: tuple[GapJunction, ...] = ()
    bias: float = 0.0

    def at_rest(self):
        closed_gates = [0.0] * (len(self.connections) + len(self.stimuli))
        return resting_neuron() * self.size + closed_gates

    def voltages(self, state):
        return state[: VARIABLES_PER_NEURON * self.size : VARIABLES_PER_NEURON]

    def derivative(self, state, pulsed, maths, earlier_voltage=None):
        """`pulsed` is 1 for each stimulus that is on, else 0. Delays need `earlier_voltage(neuron, ago)`."""
        voltages = self.voltages(state)
        releases = []
        for link in self.connections:
            v_pre = earlier_voltage(link.source, link.delay) if link.delay else voltages[link.source]
            releases.append(1 / (1 + maths.exp((THRESHOLD - v_pre) / RELEASE_SLOPE)))
        releases += pulsed

        currents = [self.bias] * self.size
        gates = state[VARIABLES_PER_NEURON * self.size :]
        synapse_changes = []
        for link, gate, release in zip(self.connections + self.stimuli, gates, releases, strict=True):
            synapse = link.synapse
            decay = 1 / synapse.tau_decay
            synapse_changes.append((1 / TAU_RISE - decay) * release * (1 - gate) - decay * gate)
            currents[link.target] += synapse.g_max * gate * (synapse.e_rev - voltages[link.target])
        for junction in self.gap_junctions:
            current = junction.conductance * (voltages[junction.other] - voltages[junction.one])
            currents[junction.one] += current
            currents[junction.other] -= current

        neuron_changes = []
        for neuron, current in enumerate(currents):
            v, m, h, n = state[VARIABLES_PER_NEURON * neuron : VARIABLES_PER_NEURON * (neuron + 1)]
            (m_opens, m_closes), (h_opens, h_closes), (n_opens, n_closes) = gate_rates(v, maths)
            neuron_changes += (
                ionic_current(v, m, h, n) + current,  # The capacitance is 1.
                m_opens * (1 - m) - m_closes * m,
                h_opens * (1 - h) - h_closes * h,
                n_opens * (1 - n) - n_closes * n,
            )
        return neuron_changes + synapse_changes


def ring(synapses):
    """Each neuron receives its synapse from the one before it."""
    size = len(synapses)
    return Circuit(size, tuple(Connection((k - 1) % size, k, synapses[k]) for k in range(size)))


def synapses_of(letters):
    return [{"I": INHIBITORY, "E": EXCITATORY}[letter] for letter in letters]
