"""Ordinary Brian2 text runs as it does in Brian2."""

import brian2 as b
import numpy as np
import pytest
from brian2 import ms, mV, nS, pA, pF

from brian_events import Neuron, Node, Pulse, ResultWarning, Ring, Synapse, Threshold, to_brian
from protocols import EDFProtocol, RingProtocol, StimulusProtocol, Sweep

from ..common import INH, LEAKY, REFERENCE, in_ms, refused
from ..independent.published import MODELS, plain_current

INPUTS = np.array([1, 3, 4, 5.5, 6, 7, 8.2, 20, 20.5, 21, 21.7, 24])
DECAY = "dv/dt = -v/(10*ms) : volt"
# equations, the arguments of NeuronGroup, and on_pre
CASES = {
    "jumps that are lost while refractory": (
        f"{DECAY} (unless refractory)",
        {"reset": "v = 0*mV", "refractory": 2.2 * ms},
        "v += 6*mV",
    ),
    "a threshold that still holds after the refractory time": (
        DECAY,
        {"refractory": 1.3 * ms},
        "v_post += 4*mV",
    ),
    "a refractory condition": (DECAY, {"reset": "v -= 3*mV", "refractory": "v > 6.5*mV"}, "v += 4*mV"),
    "a refractory time that is a variable": (
        f"{DECAY}\nwait : second",
        {"reset": "old = wait; wait = old + 0.7*ms; v = 2*mV", "refractory": "wait + 0.6*ms"},
        "size = 7*mV - v/10\nv += size",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_against_a_plain_network(case, monkeypatch):
    monkeypatch.setitem(b.prefs, "codegen.target", "numpy")
    equations, options, on_pre = CASES[case]
    group = b.NeuronGroup(1, equations, threshold="v > 10*mV", method="exact", dt=0.002 * ms, **options)
    node = Node(Synapse(on_pre=on_pre), Neuron.from_group(group))
    source = b.SpikeGeneratorGroup(1, 0 * INPUTS, INPUTS * ms, dt=0.002 * ms)
    link, monitor = b.Synapses(source, group, on_pre=on_pre, dt=0.002 * ms), b.SpikeMonitor(group)
    link.connect()
    embedded = to_brian(node, INPUTS * ms, dt=0.01 * ms)
    b.Network(group, source, link, monitor, embedded).run(35 * ms)
    assert len(monitor.t) > 1
    np.testing.assert_allclose(
        StimulusProtocol(node, INPUTS * ms).run().table["time_ms"], monitor.t / ms, atol=0.02
    )
    np.testing.assert_allclose(embedded.events() / ms, monitor.t / ms, atol=0.06)


@pytest.mark.slow
def test_a_reset_that_leaves_the_voltage_fires_once_a_crossing():
    cell = Neuron(
        """dv/dt = (v - v**3/3 - w - 0.1*c + I_syn)/ms : 1
           dw/dt = 0.08*(v + 0.7 - 0.8*w)/ms : 1
           dc/dt = -c/(150*ms) : 1""",
        threshold="v > 1",
        reset="c += 0.1",
    )
    assert EDFProtocol(Node(plain_current(0.8), cell), [100] * ms).run().table["onset_ms"][
        0
    ] == pytest.approx(2.40879, abs=1e-4)


def test_a_periodic_variable_rests_in_the_turn_below_its_threshold():
    node, _, _ = MODELS["theta"]()
    assert node.neuron.rest["theta"] == pytest.approx(-0.6126, abs=1e-4)
    assert in_ms(EDFProtocol(node, [40] * ms).run().onset_inf) == pytest.approx(3.74013, abs=1e-4)


@pytest.mark.slow
def test_a_group_gives_its_values_and_is_left_alone():
    group = b.NeuronGroup(
        2,
        "dvm/dt = (gl*(El - vm) + I)/C : volt\nI : amp\nC : farad (constant)",
        threshold="vm > -50*mV",
        reset="vm = El",
        namespace={"gl": 10 * nS, "El": -70 * mV},
    )
    group.I, group.C = 100 * pA, [100, 200] * pF
    before = group.get_states(), dict(group.namespace), str(group.equations)
    refused(lambda: Neuron.from_group(group, current="I"), "C differs.*index=0")
    square = Synapse("release = int(v_pre > 0*mV) : 1\nI_post = 500*pA*release : amp (summed)")
    node = Node(square, Neuron.from_group(group, current="I", index=1))
    assert node.neuron.rest["vm"] / mV == pytest.approx(-60)
    assert in_ms(EDFProtocol(node, [300] * ms, Pulse(5 * ms)).run().onset_inf) == pytest.approx(
        20 * np.log(50 / 40), abs=1e-4
    )
    np.testing.assert_equal(before, (group.get_states(), group.namespace, str(group.equations)))


def test_an_input_that_fires_the_neuron_at_once_has_no_delay():
    table = EDFProtocol(Node(Synapse(on_pre="v += 11*mV"), LEAKY), [7.3, 20] * ms).run().table
    np.testing.assert_allclose(table["onset_ms"], 0, atol=1e-6)


@pytest.mark.slow
def test_a_synapses_delay_adds_to_the_onset_even_beyond_the_period():
    table = Sweep(EDFProtocol(INH, [40] * ms), delay=[1.313, 45] * ms).run().table
    np.testing.assert_allclose(table["onset_ms"], REFERENCE["onset_I"]["40"] + table["delay_ms"], atol=0.0002)
    relay = Node(Synapse(on_pre="v += 11*mV", delay=2.007 * ms), LEAKY)
    np.testing.assert_allclose(in_ms(RingProtocol(Ring([relay] * 3)).run().delays), 2.007, atol=1e-6)


def test_an_input_with_the_wrong_sign_is_pointed_out():
    cell = Neuron("dv/dt = (-0.1*mS/cm**2*(v + 65*mV) - I_syn)/(uF/cm**2) : volt")
    with pytest.warns(ResultWarning, match=r"lowers its voltage.*Write \+ I_syn"):
        EDFProtocol(Node(Synapse.excitatory(), cell), [40] * ms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Neuron("dvm/dt = (I_syn - vm)/ms : volt"), "voltage='vm'"),
        (lambda: Neuron("dv/dt = (I - v)/ms : volt", {"I": 0 * mV}), "current='I'"),
        (lambda: Neuron("dv/dt = I_syn - v : 1\nI_syn : 1"), "Divide it by the model's unit of time"),
        (lambda: Neuron("dv/dt = (I_syn - v)/ms : 1", threshold="v == 1"), "comparison with < or >"),
        (lambda: Neuron("dv/dt = I_syn/ms : volt", threshold="v > 10*mV").rest, r"any voltage.*initial="),
        (lambda: Synapse(on_pre="v += exp((lastupdate - t)/ms)*mV"), "event-driven"),
        (
            lambda: Synapse("I_syn = 1*nS*vm*release : amp\nrelease = int(v_pre > 0*mV) : 1"),
            "end its name with _post",
        ),
        (lambda: Node(Synapse(on_pre="ge += 1*nS"), LEAKY), "state variables are v"),
        (
            lambda: Node(Synapse(on_pre="v += 1*mV"), LEAKY, Threshold(direction="down")),
            "leave out the level and dir",
        ),
        (lambda: Threshold(direction="falling"), "direction must be one of"),
        (lambda: Synapse.inhibitory(delay=-1 * ms), "delay cannot be negative"),
    ],
)
def test_what_cannot_work_is_refused_with_the_edit(call, message):
    refused(call, message)
