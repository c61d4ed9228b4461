"""Hodgkin and Huxley's potassium channel, written as five states, must behave as its four gates do."""

import pytest
from brian2 import cm, ms, msiemens, uA

from brian_events import Circuit, Connection, Neuron, Synapse
from protocols import CircuitProtocol, DiagramProtocol

pytestmark = pytest.mark.slow

SHARED = """
    dv/dt = (g*(120*m**3*h*(50*mV - v) + 36*n4*(-77*mV - v) + 0.3*(-54.4*mV - v)) + I + I_syn)/C : volt
    dm/dt = ((1 - m)/exprel(-(v + 40*mV)/(10*mV)) - 4*exp(-(v + 65*mV)/(18*mV))*m)/ms : 1
    dh/dt = (0.07*exp(-(v + 65*mV)/(20*mV))*(1 - h) - h/(1 + exp(-(v + 35*mV)/(10*mV))))/ms : 1
    C = 1*ufarad/cm**2 : farad/meter**2
    a = 0.1/exprel(-(v + 55*mV)/(10*mV))/ms : Hz
    b = 0.125*exp(-(v + 65*mV)/(80*mV))/ms : Hz
"""
GATES = """
    dn/dt = a*(1 - n) - b*n : 1
    n4 = n**4 : 1
"""
STATES = """
    dn0/dt = b*n1 - 4*a*n0 : 1
    dn1/dt = 4*a*n0 + 2*b*n2 - (3*a + b)*n1 : 1
    dn2/dt = 3*a*n1 + 3*b*n3 - (2*a + 2*b)*n2 : 1
    dn3/dt = 2*a*n2 + 4*b*n4 - (a + 3*b)*n3 : 1
    dn4/dt = a*n3 - 4*b*n4 : 1
"""


def both_cells():
    values = {"I": 10 * uA / cm**2, "g": 1 * msiemens / cm**2}
    spike = {"threshold": "v > 0*mV", "refractory": "v > 0*mV"}
    return Neuron(SHARED + STATES, values, {"n0": 1}, **spike), Neuron(SHARED + GATES, values, **spike)


def test_a_nudge_does_not_change_the_number_of_channels():
    equations = "ds/dt = -s/(2*ms) : siemens/meter**2\nI_syn = -s*v : amp/meter**2"
    synapse = Synapse(equations, {"w": 0.1 * msiemens / cm**2}, on_pre="s += w")
    links = [Connection(*ends, synapse, delay=6 * ms) for ends in ("ab", "ba")]
    states, gates = (CircuitProtocol(Circuit({"a": x, "b": x}, links)).run() for x in both_cells())
    assert "nudge" in states.notes[0]
    assert states.period / ms == pytest.approx(gates.period / ms, abs=1e-5)
    assert states.lags["b"] / states.period == pytest.approx(0.5, abs=5e-6)


def test_a_diagram_has_no_branches_with_another_number_of_channels():
    states, gates = (DiagramProtocol(x, "I", [0, 200] * uA / cm**2).run().bifurcations for x in both_cells())
    assert states["kind"].tolist() == gates["kind"].tolist()
    assert states["I_uA_per_cm2"].tolist() == pytest.approx(gates["I_uA_per_cm2"].tolist(), abs=1e-3)
