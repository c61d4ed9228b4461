"""The end of locking under `Spike`, where the spike's shape gives way along the chain."""

import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import (
    HodgkinHuxley,
    Neuron,
    Node,
    Pulse,
    ResultWarning,
    Ring,
    Spike,
    Synapse,
    WangBuzsaki,
    WangRinzel,
    predict_ring,
)
from protocols import EDFProtocol, OrbitProtocol, RingProtocol

from ..common import INH, MS_CM2, in_ms
from ..derive import chains, model
from ..pattern_generators import steep_node

# Its chain turns back while one node's multiplier is only 0.43.
WEAK = Node(Synapse.excitatory(g_max=0.06 * MS_CM2, tau_decay=1.5 * ms))
# In ms, from SciPy. A slow test derives them again.
INHIBITORY_FOLD = 25.35476
WEAK_FOLD = 35.45173


def test_t_min_is_the_fold_of_the_chain_and_not_of_one_node():
    edf = EDFProtocol(INH, [25, 26, 30] * ms, Spike()).run()
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(INHIBITORY_FOLD, abs=5e-4))


@pytest.mark.slow
@pytest.mark.parametrize("periods", [[30, 40, 50], [34, 36, 38], [35, 35.5, 45]])
def test_a_fold_far_before_that_of_one_node_is_found_from_any_grid(periods):
    edf = EDFProtocol(WEAK, periods * ms, Spike()).run()
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(WEAK_FOLD, abs=1e-3))
    (fold,) = np.flatnonzero(edf.branch["bifurcation"] == "fold")
    assert set(edf.branch["stability"][:fold]) == {"stable"}
    assert set(edf.branch["stability"][fold + 1 :]) == {"unstable"}
    assert (np.diff(edf.branch["onset_ms"][fold - 1 :]) > 0).all()
    assert edf.curve["onset_ms"].max() <= edf.branch["onset_ms"][fold]


@pytest.mark.slow
def test_a_spike_that_is_ten_times_as_quick_gives_a_tenth_of_the_period():
    usual = HodgkinHuxley()
    parameters = {**usual.parameters, "C": usual.parameters["C"] / 10}
    cell = Neuron(usual.equations.replace("/ms", "*10/ms"), parameters)
    node = Node(Synapse.inhibitory(tau_decay=0.1 * ms, tau_rise=0.01 * ms), cell)
    edf = EDFProtocol(node, [2, 2.8] * ms, Spike(pulse=Pulse(0.22 * ms))).run(accuracy=1e-4 * ms)
    assert in_ms(edf.t_min) == pytest.approx(INHIBITORY_FOLD / 10, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("periods", [[4, 10, 50], [3.3, 12, 22, 31]])
def test_a_source_that_answers_a_pulse_with_two_spikes_does_not_set_t_min(periods):
    synapse = Synapse.excitatory(g_max=0.15 * MS_CM2, e_rev=0 * mV, tau_decay=2 * ms, v_th=-20 * mV)
    edf = EDFProtocol(Node(synapse, WangBuzsaki()), periods * ms, Spike()).run()
    # A node in plain Runge-Kutta code that is played its own output puts the edge at about 5.47 ms.
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(5.469, abs=0.002))
    assert edf.table["locking"].tolist()[1:] == ["1:1"] * (len(periods) - 1)


@pytest.mark.slow
def test_a_fold_is_reported_although_no_source_locks_below_it():
    node = Node(Synapse.excitatory(tau_decay=6 * ms))
    edf = EDFProtocol(node, [6.3, 15, 25] * ms, Spike()).run()
    # The same code puts it between 11.074 and 11.076 ms.
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(11.075, abs=0.001))


@pytest.mark.slow
def test_a_cell_with_brief_spikes_that_the_pulse_fires_twice_is_predicted_and_started():
    # Traub and Miles' cell, with a slow potassium current.
    equations = """
    dv/dt = (100*m**3*h*(50 - v) - (80*n**4 + 2*z)*(100 + v) - 0.1*(67 + v) + I_syn)/ms : 1
    dm/dt = (1.28/exprel(-(v + 54)/4)*(1 - m) - 1.4/exprel((v + 27)/5)*m)/ms : 1
    dh/dt = (0.128*exp(-(v + 50)/18)*(1 - h) - 4/(1 + exp(-(v + 27)/5))*h)/ms : 1
    dn/dt = (0.16/exprel(-(v + 52)/5)*(1 - n) - 0.5*exp(-(v + 57)/40)*n)/ms : 1
    dz/dt = (1/(1 + exp(-(v + 35)/10)) - z)*(3.3*exp((v + 35)/20) + exp(-(v + 35)/20))/(400*ms) : 1
    """
    gate = """
    release = 1/(1 + exp(-v_pre/2)) : 1
    ds/dt = (5*release*(1 - s) - s/3)/ms : 1
    I_syn = -0.6*s*v : 1
    """
    node = Node(Synapse(gate), Neuron(equations, initial={"v": -67}, threshold="v > -20"))
    (rhythm,) = predict_ring([EDFProtocol(node, [35, 36, 37, 38] * ms, Spike()).run()] * 23)
    run = RingProtocol(Ring([node] * 23), start=rhythm).run()
    # A ring in plain Runge-Kutta code keeps this period.
    assert [in_ms(rhythm.period), in_ms(run.period)] == pytest.approx([36.61515] * 2, abs=1e-3)


@pytest.mark.slow
def test_a_ring_of_brief_spikes_is_started_close_to_its_fold():
    ring = Ring([steep_node(0.06, 3 * ms)] * 4)
    (rhythm,) = predict_ring([EDFProtocol(ring[0], [32.5, 32.75, 33, 34] * ms, Spike()).run()] * 4)
    run = RingProtocol(ring, start=rhythm).run()
    assert in_ms(run.period) == pytest.approx(in_ms(rhythm.period), abs=0.01)


@pytest.mark.slow
def test_a_priming_that_diverges_is_told():
    equations = """
    dv/dt = (-65 - v + 2*exp((v + 50)/2) - w + I_syn)/(10*ms) : 1
    dw/dt = (0.2*(v + 65) - w)/(40*ms) : 1
    """
    cell = Neuron(equations, threshold="v > -30", reset="v = -60; w += 6")
    synapse = Synapse("dg/dt = -g/(3*ms) : 1\nI_syn = -g*v : 1", on_pre="g += 2.1", delay=4.4 * ms)
    with pytest.warns(ResultWarning, match="At 20 ms the run diverged under the stronger synapses"):
        table = EDFProtocol(Node(synapse, cell), [20, 80] * ms, Spike()).run().table
    assert table["locking"].tolist() == ["2:1", "1:1"]
    assert table["onset_ms"][1] == pytest.approx(4.4 + 4.5883, abs=1e-3)  # from SciPy's DOP853


def morris_lecar_node(g_max):
    equations = """
    dv/dt = (80*uA/cm**2 + (4.4*m*(120*mV - v) - 8*w*(84*mV + v) - 2*(60*mV + v))*msiemens/cm**2
             + I_syn)/(20*uF/cm**2) : volt
    dw/dt = 0.04/ms*(0.5*(1 + tanh((v - 2*mV)/(30*mV))) - w)*cosh((v - 2*mV)/(60*mV)) : 1
    m = 0.5*(1 + tanh((v + 1.2*mV)/(18*mV))) : 1
    """
    synapse = Synapse.excitatory(g_max=g_max * MS_CM2, e_rev=0 * mV, tau_decay=5 * ms, v_th=0 * mV)
    return Node(synapse, Neuron(equations))


@pytest.mark.slow
def test_a_branch_begins_where_only_the_chain_starts_the_response():
    table = EDFProtocol(morris_lecar_node(0.45), [110, 120] * ms, Spike()).run().table
    assert table["primed_onset_ms"][1] == pytest.approx(24.62, abs=0.005)  # from the same code


@pytest.mark.slow
def test_a_rhythm_past_the_fold_is_listed_once_beside_a_lower_stretch():
    protocol = EDFProtocol(
        morris_lecar_node(0.52), np.linspace(80, 280, 14) * ms, Spike(), unstable_branch=True
    )
    assert len(predict_ring([protocol.run()] * 4)) == 1


@pytest.mark.slow
def test_a_coarse_curve_tells_where_it_could_hide_rhythms():
    node = morris_lecar_node(0.6)
    ring = Ring([node] * 6)
    kicked = in_ms(RingProtocol(ring, kick=Pulse(15 * ms)).run().period)
    coarse = predict_ring([EDFProtocol(node, np.linspace(30.3, 250, 6) * ms, Spike()).run()] * 6)
    assert not coarse.complete and "between 118.18 and 162.12 ms" in coarse.notes[0]
    assert 118.18 < kicked < 162.12

    # An unstable estimate can lead to another rhythm, and then the orbit must say so.
    fine = predict_ring([EDFProtocol(node, np.linspace(30, 250, 29) * ms, Spike()).run()] * 6)
    for rhythm in fine:
        orbit = OrbitProtocol(ring, start=rhythm).run()
        is_the_same = abs(orbit.period - rhythm.period) < rhythm.uncertainty
        assert is_the_same != any("another rhythm" in note for note in orbit.notes)


@pytest.mark.slow
def test_a_chain_that_is_still_changing_warns_and_bounds_what_a_longer_one_gives():
    synapse = Synapse.inhibitory(g_max=1 * MS_CM2, e_rev=-80 * mV, tau_decay=10 * ms, v_th=-44 * mV)
    node = Node(synapse, WangRinzel())
    with pytest.warns(ResultWarning, match="raise Spike's max_depth"):
        short = EDFProtocol(node, [60] * ms, Spike()).run().table.iloc[0]
    long = EDFProtocol(node, [60] * ms, Spike(max_depth=200)).run().table.iloc[0]
    change = abs(long["onset_ms"] - short["onset_ms"])
    assert long["chain_error_ms"] < 0.002 < change < short["chain_error_ms"]


@pytest.mark.slow
def test_the_folds_follow_from_an_independent_chain():
    found = chains.shortest_period(model.INHIBITORY, [12.7, 12.9, 13.12, 13.16, 13.2], near=25.2)
    assert found == pytest.approx(INHIBITORY_FOLD, abs=2e-5)
    found = chains.shortest_period(model.Synapse(0.06, 50, 1.5), [5.7, 5.9, 6.1, 6.25, 6.275, 6.3], near=37)
    assert found == pytest.approx(WEAK_FOLD, abs=2e-5)
