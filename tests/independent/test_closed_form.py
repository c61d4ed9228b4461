"""Integrate-and-fire nodes and users' own synapses, against formulas."""

import numpy as np
import pytest
from brian2 import ms, mV, nS, pF
from scipy.optimize import brentq

from brian_events import Neuron, Node, Perturbation, Pulse, Ring, Synapse
from protocols import EDFProtocol, EPRCProtocol, RingProtocol

from ..common import LEAKY, QUICK, SQUARE, in_ms

JUMP = Synapse("dx/dt = -x/fall : volt\nI_syn = x : volt", {"fall": 2 * ms, "w": 90 * mV}, on_pre="x += w")


def test_leaky_integrator_under_square_pulses():
    periods = np.array([6.007, 9.3, 20, 100])
    left = np.exp(-periods / 10)
    expected = 10 * np.log(60 * (1 - left * np.exp(0.22)) / (50 - 60 * left))
    edf = EDFProtocol(QUICK, periods * ms).run()
    np.testing.assert_allclose(edf.table["onset_ms"], expected, atol=1e-4)
    assert in_ms(edf.onset_inf) == pytest.approx(10 * np.log(60 / 50), abs=1e-4)


def test_eprc_of_a_leaky_integrator():
    offsets = np.array([-12.013, -3.3, -0.51])
    left = 60 * (1 - np.exp(-0.05)) * np.exp((offsets + 0.5) / 10)
    table = EPRCProtocol(QUICK, Perturbation(SQUARE, Pulse(0.5 * ms)), offsets * ms).run().table
    np.testing.assert_allclose(table["shift_ms"], 10 * np.log(1 - left / 60), atol=1e-4)


def test_whole_cell_units_and_a_refractory_period():
    cell = Neuron(
        "dv/dt = (g_L*(E_L - v) + I_syn)/C : volt (unless refractory)",
        {"g_L": 10 * nS, "E_L": -70 * mV, "C": 200 * pF},
        threshold="v > -50*mV",
        reset="v = E_L",
        refractory=1.51 * ms,
    )
    node = Node(Synapse.instantaneous(g_max=40 * nS, e_rev=0 * mV), cell)
    edf = EDFProtocol(node, [400] * ms, Pulse(9 * ms)).run(traces=True)
    charge = 4 * np.log(56 / 36)  # towards -14 mV, with a time constant of 4 ms
    assert edf.table["locking"][0] == "1:3"
    outputs = edf.events.query("kind == 'output'")["time_ms"][:3]
    np.testing.assert_allclose(outputs, charge + (charge + 1.51) * np.arange(3), atol=2e-4)
    assert "I_syn_pA" in edf.traces


def test_spike_triggered_synapse_alone_and_in_a_ring():
    delay = brentq(lambda t: 90 / 4 * (np.exp(-t / 10) - np.exp(-t / 2)) - 10, 0, 4)
    node = Node(JUMP, LEAKY)
    assert EDFProtocol(node, [200.013] * ms).run().table["onset_ms"][0] == pytest.approx(delay, abs=2e-4)
    run = RingProtocol(Ring([node] * 100)).run()
    np.testing.assert_allclose(in_ms(run.delays), delay, atol=1e-3)


def test_spike_triggered_perturbation_between_two_steps():
    def voltage(t, offset):
        kick = 9 / 4 * (np.exp((offset - t) / 10) - np.exp((offset - t) / 2))
        return 60 * (1 - np.exp(-t / 10)) + kick - 10

    offsets = np.array([-3.004, -0.312, 0.721])
    expected = [brentq(voltage, 1, 3, args=(offset,)) - 10 * np.log(60 / 50) for offset in offsets]
    table = EPRCProtocol(QUICK, Perturbation(JUMP.with_parameters(w=9 * mV)), offsets * ms).run().table
    np.testing.assert_allclose(table["shift_ms"], expected, atol=1e-4)


def test_graded_synapse_that_is_not_linear_in_v_pre():
    squared = Synapse("I_syn = clip(v_pre, 0*mV, 1*volt)**2/scale : volt", {"scale": 200 * mV})
    edf = EDFProtocol(Node(squared, LEAKY), [150] * ms, Pulse(3 * ms, high=100 * mV)).run()
    assert edf.table["onset_ms"][0] == pytest.approx(10 * np.log(50 / 40), abs=1e-4)
