import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import (
    HodgkinHuxley,
    Node,
    Pulse,
    ReboundBurster,
    Ring,
    Synapse,
    Threshold,
    WangBuzsaki,
    WangRinzel,
)
from protocols import EDFProtocol, RingProtocol

from ..common import BURSTER, INH, MS_CM2, in_ms
from . import ode


@pytest.mark.parametrize(
    ("neuron", "model"),
    [
        (HodgkinHuxley, ode.hodgkin_huxley),
        (WangBuzsaki, ode.wang_buzsaki),
        (WangRinzel, ode.wang_rinzel),
        (ReboundBurster, ode.rebound_burster),
    ],
)
def test_resting_voltage(neuron, model):
    assert neuron().rest["v"] / mV == pytest.approx(ode.rest(model)[0], abs=1e-5)


@pytest.mark.parametrize(
    ("node", "cell", "width", "period"),
    [
        (
            Node(Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)),
            ode.Cell(ode.hodgkin_huxley, 25, 7, -25, 1.5),
            2.2,
            31.37,
        ),
        (
            Node(Synapse.excitatory(g_max=0.15 * MS_CM2, e_rev=0 * mV), WangBuzsaki()),
            ode.Cell(ode.wang_buzsaki, -20, 0.15, 0),
            2.2,
            30.01,
        ),
        (
            Node(Synapse.instantaneous(), WangRinzel()),
            ode.Cell(ode.wang_rinzel, -40, 0.3, -80, None),
            40,
            110,
        ),
    ],
)
def test_steady_onset(node, cell, width, period):
    (spikes,) = ode.spike_times([cell], period * np.arange(12), width, 12 * period)
    onset = EDFProtocol(node, [period] * ms, Pulse(width * ms)).run().table["onset_ms"][0]
    assert len(spikes) == 12
    assert onset == pytest.approx(spikes[-1] - 11 * period, abs=0.005)


@pytest.mark.slow
def test_burst_onset_count_and_duration():
    (spikes,) = ode.spike_times(
        [ode.Cell(ode.rebound_burster, -20, 1, -80, 20)], 400 * np.arange(6), 90, 2400
    )
    burst = spikes[spikes > 2100] - 2000
    row = EDFProtocol(BURSTER, [400] * ms, Pulse(90 * ms)).run().table.iloc[0]
    assert row["spikes_per_burst"] == len(burst) == 5
    assert row["onset_ms"] == pytest.approx(burst[0], abs=0.005)
    assert row["burst_duration_ms"] == pytest.approx(np.ptp(burst), abs=0.05)


@pytest.mark.slow
def test_a_ring_of_two_neuron_models():
    relay = Node(Synapse.excitatory(g_max=0.15 * MS_CM2, e_rev=0 * mV), WangBuzsaki())
    after_relay = Node(Synapse.excitatory(g_max=0.5 * MS_CM2, v_th=-20 * mV), detector=Threshold(25 * mV))
    rebound = ode.Cell(ode.hodgkin_huxley, 25, 5, -20)
    cells = [
        rebound,
        rebound,
        ode.Cell(ode.wang_buzsaki, -20, 0.15, 0),
        ode.Cell(ode.hodgkin_huxley, 25, 0.5, 50, 1, -20),
    ]
    spikes = ode.spike_times(cells, [0], 2.2, 300, closed=True)
    run = RingProtocol(Ring([INH, INH, relay, after_relay])).run()
    assert in_ms(run.period) == pytest.approx(np.diff(spikes[0])[-1], abs=0.01)
    assert in_ms(run.delays[2]) == pytest.approx(spikes[2][8] - spikes[1][8], abs=0.005)
