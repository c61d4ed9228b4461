"""The classical PRC, against SciPy and against a forced pacemaker."""

import numpy as np
import pytest
from brian2 import cm, ms, uA
from scipy.integrate import simpson

from brian_events import (
    Burst,
    Circuit,
    HodgkinHuxley,
    Neuron,
    Node,
    Perturbation,
    Pulse,
    Ring,
    Stimulus,
    Synapse,
)
from protocols import CircuitProtocol, EPRCProtocol, IPRCProtocol, OrbitProtocol, PRCProtocol, RingProtocol

from ..circuits import CIRCUITS, NETWORKS, STURDY
from ..common import MS_CM2, PROBE, in_ms, refused, ring_of
from ..orbits.support import ORBITS
from ..pattern_generators import BUTERA

PACEMAKER = HodgkinHuxley(I_bias=10 * uA / cm**2)


def test_both_orders_match_the_reference():
    expected = NETWORKS["classical PRC, 10 uA/cm^2, excitatory probe"]
    shifts = expected["first_and_second_order"]
    prc = PRCProtocol(PACEMAKER, PROBE, list(map(float, shifts))).run()
    assert in_ms(prc.period) == pytest.approx(expected["period"], abs=0.001)
    np.testing.assert_allclose(prc.table[["shift_ms", "second_shift_ms"]], list(shifts.values()), atol=0.001)


def test_each_curve_points_to_the_other():
    refused(lambda: PRCProtocol(HodgkinHuxley(), PROBE), "EPRCProtocol")
    refused(
        lambda: EPRCProtocol(Node(Synapse.inhibitory(), PACEMAKER), PROBE, [1] * ms).run(), "[^E]PRCProtocol"
    )


@pytest.mark.parametrize("period", [14, 15])
def test_a_pacemaker_locks_at_the_predicted_lag(period):
    lags = [in_ms(x.lag) for x in PRCProtocol(PACEMAKER, PROBE).run().equilibria(period * ms) if x.stable]
    forcing = Stimulus("a", PROBE.synapse, pulse=PROBE.pulse, period=period * ms, repeats=101)
    events = CircuitProtocol(Circuit({"a": PACEMAKER}), [forcing], 100 * period * ms).run().events
    lag = -events.query("kind == 'output'")["time_ms"].iloc[-1] % period
    assert np.abs(np.subtract(lags, lag)).min() < 0.1


def test_the_lasting_shift_of_a_ring():
    expected = ORBITS["PRC of I-I to the excitatory probe"]
    table = PRCProtocol(ring_of("II"), PROBE, list(map(float, expected)), target=0).run().table
    assert table["status"].tolist() == ["ok", "ok", "extinguished", "ok"]
    shifts = [np.nan if x == "extinguished" else x for x in expected.values()]
    assert table["lasting_shift_ms"].tolist() == pytest.approx(shifts, abs=0.001, nan_ok=True)
    other = PRCProtocol(Circuit.of(ring_of("II")), PROBE, [0.4], target="1", stimuli=[Stimulus()]).run()
    assert other.table["lasting_shift_ms"][0] == pytest.approx(expected["0.4"], abs=0.001)


@pytest.mark.slow
def test_a_slow_burster():
    synapse = Synapse("dg/dt = -g/(20*ms) : siemens\nI_syn = g*(-80*mV - v) : amp", on_pre="g += 1*nS")
    prc = PRCProtocol(BUTERA, Perturbation(synapse), [0.5], detector=Burst(500 * ms)).run()
    assert [in_ms(prc.period), prc.table["shift_ms"][0]] == pytest.approx([6846.026, -113.855], abs=0.002)


def test_a_pulse_that_silences_one_half_centre_switches_the_rhythm():
    circuit, kicks = CIRCUITS["half-centres, inhibitory link 0.2"]
    strong = Perturbation.inhibitory(g_max=2 * MS_CM2)
    table = PRCProtocol(circuit, strong, np.arange(20) / 20, target="b0", stimuli=kicks).run().table
    switched = table[table["status"] == "switched"]
    assert len(switched) and switched["lasting_shift_ms"].isna().all()
    alone = in_ms(RingProtocol(Ring([Node(STURDY)] * 2)).run().period)
    assert pytest.approx(alone, abs=0.001) in switched["new_period_ms"].tolist()


def test_the_infinitesimal_prc_of_a_closed_form():
    """A charge q at the time t lifts v by q/10, which is worth q e^(t/10)/2 ms."""
    cell = Neuron("dv/dt = (2 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    table = IPRCProtocol(Circuit({"a": cell}), [0.1, 0.5, 0.9]).run().table
    assert table["response"].tolist() == pytest.approx(-(2 ** table["phase"]) / 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring I-I, delays 1.3 and 2.71", "half-centres, gap junction 0.02"])
def test_the_infinitesimal_prc_predicts_a_weak_pulse_into_any_cell(name):
    (circuit, kicks), phases, current = CIRCUITS[name], np.arange(100) / 100, 0.002
    iprc, target = IPRCProtocol(circuit, phases, stimuli=kicks).run(), list(circuit.neurons)[-1]
    curve, period = iprc.table.query("neuron == @target"), in_ms(iprc.period)
    assert set(curve["unit"]) == {"ms per (µA/cm² × ms)"}
    square = Synapse(
        "release = int(v_pre > 0*mV) : 1\nI_syn = I*release : amp/meter**2", {"I": current * uA / cm**2}
    )
    orbit = OrbitProtocol(circuit, kicks).run()
    peak = int(curve["response"].abs().argmax()) - 2
    own_phase = (phases[peak] - in_ms(orbit.lags[target]) / period) % 1
    pulse = Perturbation(square, Pulse(0.04 * period * ms))
    prc = PRCProtocol(circuit, pulse, [own_phase], target=target, start=orbit).run(accuracy=1e-5 * ms)
    predicted = current * simpson(
        curve["response"].to_numpy().take(peak + np.arange(5), mode="wrap"), dx=period / 100
    )
    assert prc.table["lasting_shift_ms"][0] == pytest.approx(predicted, rel=0.02)
