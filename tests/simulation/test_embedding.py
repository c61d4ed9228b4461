"""Nodes inside the user's own Network."""

import numpy as np
import pytest
from brian2 import Network, SpikeMonitor, StateMonitor, ms, mV, prefs

from brian_events import Recording, event_times, measure_edf, to_brian

from ..common import EXC, REFERENCE, output_of, start_python


@pytest.fixture
def runtime(monkeypatch):
    monkeypatch.setitem(prefs, "codegen.target", "numpy")


@pytest.mark.slow
def test_a_node_in_an_own_network_with_own_monitors(runtime):
    inputs = (1.013 + 25 * np.arange(5)) * ms
    built = to_brian(EXC, inputs, dt=0.025 * ms)
    (group,) = built.groups
    fine, coarse, voltage = (
        SpikeMonitor(group, "event_time"),
        SpikeMonitor(group),
        StateMonitor(group, "v", 0),
    )
    Network(built, fine, coarse, voltage).run(105 * ms)
    assert voltage.v[0, 0] / mV == pytest.approx(REFERENCE["rest_v"], abs=1e-4)
    for monitor, allowed in ((fine, 0.005), (coarse, 0.03)):
        onset = measure_edf(Recording(inputs, monitor)).table["onset_ms"][0]
        assert onset == pytest.approx(REFERENCE["onset_E"]["25"], abs=allowed)
    np.testing.assert_array_equal(built.events(), event_times(fine))


@pytest.mark.slow
def test_a_ring_on_an_own_standalone_device(tmp_path):
    code = """
import brian2 as b
from brian_events import Node, Ring, Synapse, to_brian

b.set_device("cpp_standalone")
b.defaultclock.dt = 0.025 * b.ms
ring = to_brian(Ring([Node(Synapse.inhibitory())] * 3))
b.Network(ring).run(300 * b.ms)
print((ring.events(1)[-1] - ring.events(1)[-2]) / b.ms)
"""
    assert float(output_of(start_python(code, tmp_path))) == pytest.approx(
        REFERENCE["ring_simulated"]["III"], abs=0.01
    )
