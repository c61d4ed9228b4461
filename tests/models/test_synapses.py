"""A synapse means what it does in Brian2, or is refused by name."""

import brian2 as b
import numpy as np
import pytest
from brian2 import check_units, exp, implementation, ms, mV

from brian_events import (
    Circuit,
    Connection,
    GapJunction,
    Modulation,
    Neuron,
    Node,
    Pulse,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
    WangBuzsaki,
    Waveform,
    load,
    to_brian,
)
from brian_events.experiment import Trial, find_parameter, with_values
from brian_events.plotting import plot_circuit
from protocols import (
    CircuitProtocol,
    ContinuationProtocol,
    EDFProtocol,
    ModulationProtocol,
    OrbitProtocol,
    PredictionProtocol,
    StimulusProtocol,
    Sweep,
    repeat,
)

from ..circuits import CELL, PLAIN, half_centres
from ..common import LEAKY, MS_CM2, in_ms, outcomes_of, refused
from ..pattern_generators import TWO_COMPARTMENTS, UA_CM2, gated, interneuron, loop_of, one_way, pyramidal

FIRES = {"threshold": "v > 1", "reset": "v = 0"}
LIF = Neuron("dv/dt = (I_syn - v)/(10*ms) : 1", {"I_syn": 0}, **FIRES)
PACEMAKER, PERIOD = LIF.with_parameters(I_syn=2), 10 * np.log(2)
WB = WangBuzsaki().equations
WITH_GATE = interneuron(1, WB + "ds/dt = 12/ms*(1 - s)/(1 + exp(-v/(2*mV))) - s/(10*ms) : 1")
FROM_GATE = Synapse("I_syn = g*s_pre*(-75*mV - v) : amp/meter**2", {"g": 0.1 * MS_CM2})
AUTAPSES = {
    "the second of two inputs": (
        interneuron(
            1,
            WB.replace("I_syn", "I_exc - I_inh") + "I_exc : amp/meter**2\nI_inh : amp/meter**2",
            "I_exc",
            I_inh=0 * UA_CM2,
        ),
        gated(0.1, -75, 10, "I_inh_post = g*s*(v_post - e_rev) : amp/meter**2 (summed)"),
        25.612,
    ),
    "into the dendrite": (
        pyramidal(),
        gated(0.5, -75, 10, "I_dend_post = g*s*(e_rev - Vd_post) : amp/meter**2 (summed)"),
        29.738,
    ),
    "into the source's dendrite": (
        pyramidal(),
        gated(0.5, -75, 10, "I_dend_pre = g*s*(e_rev - Vd_pre) : amp/meter**2 (summed)"),
        29.738,
    ),
    "a gate in the source": (WITH_GATE, FROM_GATE, 25.612),
    "release from the dendrite": (pyramidal(), gated(0.5, -75, 10, pre="Vd_pre"), 32.109),
    "a dendrite that is named v": (
        pyramidal(TWO_COMPARTMENTS.replace("Vd", "v")),
        gated(0.5, -75, 10, "I_syn = g*s*(e_rev - Vs_post) : amp/meter**2"),
        32.109,
    ),
    "a subexpression and a parameter of the neuron": (
        interneuron(1, WB + "release = 1/(1 + exp(-v/(2*mV))) : 1", E_GABA=-75 * mV),
        Synapse(
            """ds/dt = 12/ms*(1 - s)*release_pre - s/(10*ms) : 1
               I_syn = 0.1*mS/cm**2*s*(E_GABA_post - v) : amp/meter**2"""
        ),
        25.612,
    ),
}


def period_of(neuron):
    return in_ms(CircuitProtocol(Circuit({"a": neuron})).run().period)


@pytest.mark.slow
@pytest.mark.parametrize("name", AUTAPSES)
def test_each_name_reaches_its_own_variable(name):
    neuron, synapse, period = AUTAPSES[name]
    assert in_ms(CircuitProtocol(loop_of([neuron], synapse)).run().period) == pytest.approx(period, abs=0.001)


def test_a_search_takes_synapses_that_no_pulse_can_drive():
    found = PredictionProtocol(loop_of([WITH_GATE], FROM_GATE), [10, 40] * ms).run()
    assert in_ms(found[0].period) == pytest.approx(25.612, abs=0.001)


@pytest.mark.slow
def test_a_built_in_synapse_sees_the_voltage_whatever_else_is_named_v():
    synapse = Synapse.inhibitory(g_max=0.5 * MS_CM2, e_rev=-75 * mV, v_th=0 * mV)
    cells = pyramidal(), pyramidal(TWO_COMPARTMENTS.replace("Vd", "v"))
    plain, renamed = (in_ms(CircuitProtocol(loop_of([x], synapse)).run().period) for x in cells)
    assert renamed == pytest.approx(plain, abs=0.001)


TWO_PATHWAYS = Synapse(
    on_pre={"early": "v += 0.6", "late": "v += 0.6"}, delay={"early": 1 * ms, "late": 3 * ms}
)


@pytest.mark.slow
def test_pathways_have_their_own_delays(tmp_path):
    circuit = one_way(PACEMAKER, LIF, TWO_PATHWAYS)
    sweep = Sweep(CircuitProtocol(circuit), {"a->b.late_delay": [3, 4] * ms}).run()
    assert sweep.table["lag_b_ms"].tolist() == pytest.approx([3, 4], abs=1e-4)
    sweep.save(tmp_path / "sweep.zip")
    assert repeat(load(tmp_path / "sweep.zip")).table["lag_b_ms"].tolist() == pytest.approx([3, 4], abs=1e-4)
    assert in_ms(OrbitProtocol(circuit).run().lags["b"]) == pytest.approx(3, abs=1e-4)
    run = StimulusProtocol(Node(TWO_PATHWAYS, LIF), [5, 30] * ms).run()
    assert run.table["time_ms"].tolist() == pytest.approx([8, 33], abs=1e-4)


@pytest.mark.slow
def test_a_delay_loses_no_spike_in_silence():
    def run(interval):
        clock = Neuron("dv/dt = 1/interval : 1", {"interval": interval}, current=None, **FIRES)
        follower = Neuron("dv/dt = -v/ms : 1", current=None, **FIRES)
        circuit = one_way(clock, follower, Synapse(on_pre="v += 2"), delay=10.2 * ms)
        return CircuitProtocol(circuit, duration=50 * ms).run()

    assert in_ms(run(0.5 * ms).lags["b"]) == pytest.approx(0.2, abs=1e-4)
    with pytest.warns(ResultWarning, match="at most 2000 spikes a second"):
        assert run(0.25 * ms).status == "diverged"


@pytest.mark.slow
def test_on_post_runs_after_its_delay_also_on_the_numpy_target():
    """A kick of 0.2 at 2 ms leaves 2 - (2 e^-0.2 - 0.2) e^-(t - 2)/10."""
    synapse = Synapse(on_pre="v += 0", on_post="v += 0.2", delay={"post": 2 * ms})
    protocol = CircuitProtocol(Circuit({"a": PACEMAKER}, [Connection(None, "a", synapse)]), duration=50 * ms)
    for target in ("cpp_standalone", "numpy"):
        period = in_ms(protocol.run(target=target).period)
        assert period == pytest.approx(2 + 10 * np.log(2 * np.exp(-0.2) - 0.2), abs=1e-4)


@pytest.mark.slow
def test_booleans_and_integers():
    switched = Neuron("dv/dt = (2*int(on) - v + I_syn)/(10*ms) : 1\non : boolean", {"on": True}, **FIRES)
    assert period_of(switched) == pytest.approx(PERIOD, abs=1e-4)
    counting = Neuron(
        "dv/dt = (2 + int(fast and n > 0)*n - v + I_syn)/(10*ms) : 1\nn : integer\nfast : boolean",
        {"n": 0, "fast": False},
        threshold="v > 1",
        reset="v = 0; n = (n + 1) % 3; fast = not fast",
    )
    drives = [2, 3, 2, 2, 2, 4]
    expected = sum(10 * np.log(x / (x - 1)) for x in drives)
    assert period_of(counting) == pytest.approx(expected, abs=1e-4)
    orbit = OrbitProtocol(Circuit({"a": counting})).run()
    assert (in_ms(orbit.period), orbit.stable) == (pytest.approx(expected, abs=1e-4), True)
    refused(lambda: counting.with_parameters(n=0.5), "n is declared as integer")


@implementation("cpp", "double halved(double x) { return x/2; }")
@check_units(x=1, result=1)
def halved(x):
    return x / 2


KNEE = 3 * mV


@check_units(x=b.volt, result=1)
def bent(x):
    if x < KNEE:
        return 0
    return np.clip(halved(x / mV), 0, 2) * exp(0 * x / mV)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["halved(4)", "halved(halved(8))", "bent(9*mV)", "2 + bent(v*mV)"])
def test_a_users_function(call):
    cell = Neuron(f"dv/dt = ({call} - v + I_syn)/(10*ms) : 1", {"halved": halved, "bent": bent}, **FIRES)
    assert period_of(cell) == pytest.approx(PERIOD, abs=1e-4)


def test_a_summed_name_that_the_neuron_lacks_is_pointed_out():
    synapse = Synapse("I_post = 60*mV*int(v_pre > 0*mV) : volt (summed)")
    with pytest.warns(ResultWarning, match="sums into 'I_post'"):
        EDFProtocol(Node(synapse, LEAKY), [40] * ms)


@check_units(x=1, result=1)
def only_in_cpp(x):
    raise NotImplementedError("use C++")


def run_of(synapse, cell=PACEMAKER, **link):
    return CircuitProtocol(loop_of([cell] * 2, synapse, **link))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run_of(Synapse("v_post = v_pre : 1 (summed)")), "'v' is no parameter"),
        (lambda: run_of(Synapse("I_syn_post = I_syn_pre : 1 (summed)")), "reads 'I_syn_pre'"),
        (lambda: run_of(Synapse(on_pre="v += w_pre")), "uses 'w_pre'"),
        (lambda: run_of(Synapse(on_pre="E_L_post += mV"), CELL), "changes 'E_L_post'"),
        (lambda: run_of(FROM_GATE, WITH_GATE, delay=1 * ms), "uses s_pre and has a delay"),
        (lambda: EDFProtocol(Node(FROM_GATE, WITH_GATE), [40] * ms), "uses s_pre, so a stimulus cannot"),
        (lambda: Synapse(on_pre="v += 1", delay={"late": 1 * ms}), "A key of delay"),
        (lambda: Neuron("dv/dt = f(I_syn)/ms : 1", {"f": only_in_cpp}), "'f' cannot be written"),
        (lambda: Neuron("dv/dt = f(I_syn)/ms : 1", {"f": lambda x: x}), "@check_units"),
        (lambda: to_brian(one_way(PACEMAKER, LIF, TWO_PATHWAYS)), "to_brian takes synapses with one input"),
    ],
)
def test_what_cannot_run_as_written_is_refused(call, message):
    refused(call, message)


_LINKS = [Connection("a", "b", PLAIN, delay=3 * ms), Connection("b", "a", PLAIN, delay=1 * ms)]
PAIR, KICK = Circuit({"a": CELL, "b": CELL}, _LINKS), [Stimulus("a", PLAIN)]


def test_a_swept_delay_replaces_the_connections_own():
    table = Sweep(CircuitProtocol(PAIR, KICK), {"a->b.delay": [0, 3] * ms}).run().table
    assert table["period_ms"][1] == pytest.approx(28.457, abs=0.001)
    both = one_way(CELL, CELL, PLAIN.with_parameters(delay=2 * ms), delay=1 * ms)
    assert in_ms(find_parameter(both, "a->b.delay")[0].value) == pytest.approx(3)
    assert in_ms(find_parameter(with_values(both, {"delay": 5 * ms}), "delay")[0].value) == pytest.approx(5)


def test_a_weight_is_swept_continued_and_modulated_as_its_conductance_is():
    protocol = CircuitProtocol(PAIR, KICK)
    expected = Sweep(protocol, {"a->b.g_max": [6] * MS_CM2}).run().table["period_ms"][0]
    swept = Sweep(protocol, {"a->b.weight": [1.2]}).run().table["period_ms"][0]
    branch = ContinuationProtocol(PAIR, "a->b.weight", [1, 1.2], stimuli=KICK, step=0.5).run()
    change = Modulation("a->b.weight", [100] * ms, [1.2])
    modulated = ModulationProtocol(PAIR, change, 800 * ms, stimuli=KICK, predict=False).run()
    found = [swept, branch.table["period_ms"].iloc[-1], modulated.table["period_ms"].iloc[-1]]
    assert found == pytest.approx([expected] * 3, abs=0.001)


def test_a_ring_of_a_circuit_is_named_as_a_whole():
    circuit, _ = half_centres([Connection("a0", "b0", PLAIN)], 0)
    assert [x.owner for x in find_parameter(circuit, "b.tau_decay")] == ["b1->b0", "b0->b1"]
    assert [x.owner for x in find_parameter(circuit, "b.g_K")] == ["b0", "b1"]


def test_positions_do_for_names():
    links = [Connection(0, 1, PLAIN), GapJunction(1, 0, 0.1 * MS_CM2)]
    named = [Connection("a", "b", PLAIN), GapJunction("b", "a", 0.1 * MS_CM2)]
    assert Circuit(PAIR.neurons, links) == Circuit(PAIR.neurons, named)
    refused(lambda: Circuit(PAIR.neurons, [Connection(0, 2, PLAIN)]), r"connections\[0\]")


def test_a_circuit_shows_its_delays_and_conductances():
    shown = PAIR._repr_html_() + Ring([Node(PLAIN)])._repr_html_()
    assert all(text in shown for text in ("g_max = 5 mS/cm²", "3 ms", "0.3 mS/cm²")) and "S/m²" not in shown
    plain = one_way(PACEMAKER, LIF, Synapse(parameters={"w": 0.25}, on_pre="v += w"), delay=2 * ms)
    assert "w = 0.25" in plain._repr_html_()
    assert "0.25\n2 ms" in [text.get_text() for text in plot_circuit(plain).texts]
    rhythm = PredictionProtocol(loop_of([WITH_GATE], FROM_GATE), [10, 40] * ms, starts=8).run()[0]
    assert "25.612 ms" in repr(rhythm) and "second" not in repr(rhythm) + rhythm._repr_html_()


def in_plain_millivolts(bias):
    """Izhikevich's cell, whose voltage has no unit. Without a bias, it rests at -70."""
    equations = "dv/dt = (0.04*v**2 + 5*v + 140 - u + I + I_syn)/ms : 1\ndu/dt = 0.02*(0.2*v - u)/ms : 1"
    return Neuron(equations, {"I": bias}, threshold="v >= 30", reset="v = -65; u += 8")


GATE = Synapse("ds/dt = (1 - s)/(1 + exp(-v_pre/4))/ms - s/(6*ms) : 1\nI_syn = -0.3*s*v : 1", {})


def test_a_synapse_rests_at_the_voltage_that_its_waveform_holds():
    waveform = Waveform([-20, 0, 30, 0, -20], dt=1 * ms, lead=2 * ms)
    stimulus = Stimulus("b", GATE, [50] * ms, pulse=waveform)
    (run,) = outcomes_of(Trial(Circuit({"b": in_plain_millivolts(-20)}), stimulus, 1 * ms, keep_state=True))
    opening = 1 / (1 + np.exp(5))
    assert run.state.values[-1] == pytest.approx(opening / (opening + 1 / 6), rel=1e-6)


def test_a_synapse_begins_closed_if_its_source_fires_by_itself_and_has_no_unit():
    source = Neuron(
        "dv/dt = (20*sin(w))/ms : 1\ndw/dt = 1/ms : 1",
        {},
        current=None,
        start={"v": -60, "w": 0},
        threshold="v > -30",
    )
    cells = {"a": source, "b": in_plain_millivolts(0)}
    (run,) = outcomes_of(Trial(Circuit(cells, [Connection("a", "b", GATE)]), (), 0.1 * ms, keep_state=True))
    assert run.state.values[-1] < 1e-3


def test_a_synapse_without_a_source_or_a_unit_stays_shut():
    run = CircuitProtocol(Node(GATE, in_plain_millivolts(0))).run(traces=True)
    assert run.events.empty
    np.testing.assert_allclose(run.traces["v"], -70, atol=0.1)


def test_a_pulse_holds_its_low_voltage_for_the_whole_run():
    """A run that has come to rest goes on from a nudge, without the stimuli that are over."""
    inhibition = Synapse(GATE.equations.replace("-0.3*s*v", "-s*(v + 80)"), {})
    circuit = Circuit({"b": in_plain_millivolts(10)}, [Connection(None, "b", inhibition)])
    held_open = Stimulus(times=[] * ms, pulse=Pulse(high=30, low=10))
    assert CircuitProtocol(circuit).run().status == "oscillating"
    assert CircuitProtocol(circuit, [held_open]).run().status == "died"
