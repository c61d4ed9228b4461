"""Nodes inside the user's own Network, and exported C++ projects."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from brian2 import Network, SpikeMonitor, StateMonitor, ms, mV, prefs

from brian_events import Recording, SimulationError, event_times, measure_edf, to_brian
from protocols import EDFProtocol, EntrainmentProtocol, EPRCProtocol, RingProtocol, Sweep, load_export

from .common import EXC, INH, PROBE, REFERENCE, in_ms, output_of, ring_of, start_python


@pytest.fixture
def runtime(monkeypatch):
    monkeypatch.setitem(prefs, "codegen.target", "numpy")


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


def make_without_python(folder):
    tools = folder.parent / "tools"
    tools.mkdir()
    for name in ("make", "g++", "as", "ld", "mv"):
        (tools / name).symlink_to(shutil.which(name))
    subprocess.run(
        [tools / "make", "-j2"], cwd=folder, env={"PATH": str(tools)}, check=True, capture_output=True
    )


@pytest.mark.parametrize(
    ("protocol", "read", "expected"),
    [
        (EDFProtocol(INH, [20, 28, 40] * ms), lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779]),
        (EPRCProtocol(INH, PROBE, [-5, 7] * ms), lambda r: r.table["shift_ms"], [1.1488, -2.4358]),
        (
            Sweep(RingProtocol(ring_of("II")), tau_decay=[1, 3] * ms),
            lambda r: r.table["period_ms"],
            [25.4926, np.nan],
        ),
        (
            EntrainmentProtocol(ring_of("IIII"), PROBE, mismatch=-1.5 * ms, max_cycles=60),
            lambda r: in_ms(r.lag),
            9.3054,
        ),
    ],
)
def test_an_export_builds_with_make_and_loads_back(protocol, read, expected, tmp_path):
    written = protocol.export(tmp_path / "here")
    project = written.rename(tmp_path / "moved é")
    with pytest.raises(FileNotFoundError, match="run make"):
        load_export(project)
    make_without_python(project)
    np.testing.assert_allclose(read(load_export(project)), expected, atol=0.005)

    output = next(project.glob("*/*.out"))
    os.truncate(output, output.stat().st_size - 8)
    with pytest.raises(SimulationError, match="cut short"):
        load_export(project)


def test_an_export_overwrites_nothing(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(FileExistsError, match="not empty"):
        EDFProtocol(INH, [40] * ms).export(tmp_path)
    assert (tmp_path / "Makefile").read_text() == "mine"
