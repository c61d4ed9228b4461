"""Any variable can be traced and drawn, and a stiff run is called that."""

import subprocess

import numpy as np
import pytest
from brian2 import cm, ms, mV, uA

from brian_events import Circuit, Connection, Current, Neuron, Node, ResultWarning, Stimulus, Synapse, load
from brian_events.plotting import plot_phase_plane, plot_traces
from protocols import CircuitProtocol, OrbitProtocol, StimulusProtocol, Sweep, load_export

from ..common import INH, MS_CM2, refused

CELL = Neuron(
    "dv/dt = (drive + I_syn - leak)/tau : volt\nleak = 2*v : volt\ndx/dt = -x/tau : 1",
    {"tau": 10 * ms, "drive": 0 * mV},
    threshold="v > 10*mV",
    reset="v = 0*mV; x = 1",
    start={"v": 0 * mV, "x": 0},
)
DECAYING = Synapse("dx/dt = -x/(2*ms) : 1\nI_syn = w*x : volt", {"w": 3 * mV}, on_pre="x += 1")
HALF = Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)
NAMES = ["x", "leak", "synapse.x"]
PERIOD_MS = 5 * np.log(2)  # under a drive of 40 mV
PAIR = Circuit({"a": CELL.with_parameters(drive=40 * mV), "b": CELL}, [Connection("a", "b", DECAYING)])


def test_variables_and_subexpressions_follow_their_closed_forms(tmp_path):
    protocol = StimulusProtocol(Node(DECAYING, CELL), times=[1] * ms, duration=10 * ms)
    with pytest.warns(ResultWarning, match="write 'synapse.x'"):
        run = protocol.run(traces=["leak", "synapse.x", "stimulus.x"])
    traces = run.traces.query("time_ms > 1.01")
    since = traces["time_ms"] - 1
    np.testing.assert_allclose(traces["synapse_x"], np.exp(-since / 2), atol=1e-5)
    np.testing.assert_allclose(traces["leak_mV"], 2 * (np.exp(-since / 5) - np.exp(-since / 2)), atol=1e-4)
    assert plot_traces(run, y="leak").get_ylabel() == "leak (mV)"
    refused(lambda: plot_traces(run, y="x"), r"traces=\['x'\]")
    run.save(tmp_path / "run.zip")
    assert load(tmp_path / "run.zip").traces.equals(run.traces)


def test_an_orbit_has_them_and_draws_one_against_another():
    orbit = OrbitProtocol(PAIR).run(traces=NAMES)
    inside = orbit.traces.query(f"0.01 < time_ms < {PERIOD_MS - 0.01}")
    first, second = (inside.query("neuron == @name") for name in "ab")
    np.testing.assert_allclose(first["x"], np.exp(-first["time_ms"] / 10), atol=1e-4)
    peak = 1 / (1 - np.exp(-PERIOD_MS / 2))
    np.testing.assert_allclose(second["synapse_x"], peak * np.exp(-second["time_ms"] / 2), atol=1e-4)
    ax = plot_phase_plane(orbit, "v", "leak", node="b")
    assert ax.get_ylabel() == "leak (mV)"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 2 * ax.lines[0].get_xdata(), atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*had not settled")
def test_a_sweep_and_the_numpy_target_keep_them():
    protocol = CircuitProtocol(PAIR, duration=3 * ms)
    runs = Sweep(protocol, {"a.drive": [30, 40] * mV}).run(traces=NAMES).results
    runs = [*runs, protocol.run(traces=NAMES, target="numpy")]
    for run, drive in zip(runs, [30, 40, 40], strict=True):
        own = run.traces.query("neuron == 'a'")
        np.testing.assert_allclose(own["leak_mV"], drive * (1 - np.exp(-own["time_ms"] / 5)), atol=1e-3)


def test_an_unknown_name_is_refused_with_the_nearest():
    refused(lambda: CircuitProtocol(PAIR).run(traces=["leek"]), "traces names the unknown.*'leak'")


def test_a_run_that_is_only_stiff_names_its_variable():
    step = Current.step(-80 * uA / cm**2, 0 * ms, 20 * ms)
    with pytest.warns(ResultWarning) as caught:
        run = StimulusProtocol(INH, current=step, duration=80 * ms).run()
    said = " ".join([*run.notes, *(str(x.message) for x in caught)])
    assert run.status == "too stiff" and "The variable m " in said and "signs" not in said


@pytest.mark.slow
def test_a_limb_in_the_loop_is_drawn_by_its_own_name():
    limb = Neuron(
        """dtheta/dt = omega : 1
           domega/dt = -w0**2*sin(theta) - 0.1/ms*omega + torque : 1/second
           dtorque/dt = -torque/(3*ms) : 1/second**2""",
        {"w0": 2 * np.pi / (28 * ms)},
        voltage="theta",
        current=None,
        threshold="theta > 0",
        refractory="theta > 0",
    )
    links = [Connection("flexor", "extensor", HALF), Connection("extensor", "flexor", HALF)]
    for name, sign in [("flexor", 1), ("extensor", -1)]:
        muscle = Synapse(on_pre="torque_post += w", parameters={"w": sign * 0.03 / ms**2})
        spindle = Synapse("I_syn = k*theta_pre : amp/meter**2", {"k": -sign * uA / cm**2})
        links += [Connection(name, "limb", muscle), Connection("limb", name, spindle)]
    loop = Circuit({"flexor": INH.neuron, "extensor": INH.neuron, "limb": limb}, links)
    orbit = OrbitProtocol(loop, [Stimulus("flexor", HALF)]).run()
    assert orbit.period / ms == pytest.approx(24.7688, abs=1e-3)  # by SciPy
    assert "24.76" in orbit.plot().get_title()
    assert plot_traces(orbit, node="limb").get_ylabel() == "theta"


@pytest.mark.slow
def test_an_export_keeps_them(tmp_path):
    protocol = StimulusProtocol(Node(DECAYING, CELL), times=[1] * ms, duration=10 * ms)
    subprocess.run(
        ["make"], cwd=protocol.export(tmp_path / "out", traces=NAMES), check=True, capture_output=True
    )
    traces = load_export(tmp_path / "out").traces.query("time_ms > 1.01")
    np.testing.assert_allclose(traces["synapse_x"], np.exp(-(traces["time_ms"] - 1) / 2), atol=1e-5)


@pytest.mark.slow
def test_a_switch_that_holds_its_variable_is_not_called_stiff():
    held = Neuron("dv/dt = (I_syn + t/(10*ms) - sign(v))/ms : 1", threshold="v > 1", start={"v": 0})
    with pytest.warns(ResultWarning, match="Where a switch"):
        assert CircuitProtocol(held, duration=5 * ms).run().status == "diverged"
