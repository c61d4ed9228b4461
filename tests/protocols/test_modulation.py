"""Parameters that change during a run."""

import numpy as np
import pytest
from brian2 import TimedArray, cm, ms, mV, uA

from brian_events import Circuit, Current, Modulation, Neuron, Node, PiecewiseLinear, Ring, Synapse
from brian_events.experiment import Trial
from protocols import EDFProtocol, ModulationProtocol, PredictionProtocol, RingProtocol, StimulusProtocol

from ..common import MS_CM2, PROBE, REFERENCE, SQUARE, in_ms, outcomes_of, refused, ring_of

_SYNAPSE = Synapse.inhibitory(g_max=2.15 * MS_CM2, tau_decay=2.15 * ms, v_th=30 * mV, slope=0.1 * mV)


@pytest.mark.slow
def test_the_two_variable_ring_slows_when_its_synapses_do():
    ring, start = Ring([Node(_SYNAPSE, PiecewiseLinear())] * 4), Current.step(-5 * uA / cm**2, 0 * ms, 5 * ms)
    table = (
        ModulationProtocol(ring, Modulation("tau_decay", [800] * ms, [6] * ms), 2000 * ms, stimuli=[start])
        .run()
        .table
    )
    ends = table.groupby("tau_decay_ms").tail(2).iloc[[0, 3]]
    assert ends["period_ms"].tolist() == pytest.approx([59.821, 106.913], abs=0.002)
    assert ends["predicted_period_ms"].tolist() == pytest.approx([59.821, 106.913], rel=0.001)


@pytest.mark.slow
def test_a_ramp_in_one_node_ends_at_that_rings_period_without_a_new_compile(empty_cache):
    ring = ring_of("IIII")
    steady = RingProtocol(Ring([Node(Synapse.inhibitory(tau_decay=1.4 * ms)), *ring.nodes[1:]])).run()
    programs = sorted(empty_cache.iterdir())
    ramp = Modulation("node0.tau_decay", [300, 600] * ms, [1, 1.4] * ms, ramp=True)
    periods = ModulationProtocol(ring, ramp, 1200 * ms, predict=False).run().table["period_ms"]
    assert periods[4] == pytest.approx(REFERENCE["ring_simulated"]["IIII"], abs=0.002)
    assert periods.iloc[-1] == pytest.approx(in_ms(steady.period), abs=0.002)
    assert sorted(empty_cache.iterdir()) == programs


@pytest.mark.slow
def test_a_forced_ring_follows_a_step_of_the_forcing_period():
    forcing = {"perturbation": PROBE, "period": 49.8 * ms, "first": 9 * ms}
    step = Modulation("period", [1500] * ms, [50.3] * ms)
    last = ModulationProtocol(ring_of("IIII"), step, 4000 * ms, **forcing).run().table.iloc[-2]
    assert last["period_ms"] == pytest.approx(50.3, abs=0.002)
    assert last["forcing_lag_ms"] == pytest.approx(last["predicted_forcing_lag_ms"], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "values", "time"),
    [
        ("2*mV*t/ms**2", {}, np.sqrt(10)),
        ("drive(t)/ms", {"drive": TimedArray([0, 1, 4, 0] * mV, dt=3 * ms)}, 7.75),
    ],
)
def test_equations_in_time(term, values, time):
    neuron = Neuron(
        f"dv/dt = (I_syn - v)/(1e6*second) + {term} : volt",
        values,
        threshold="v > 10*mV",
        reset="v = -1*volt",
    )
    run = StimulusProtocol(Node(SQUARE, neuron), [] * ms, duration=12 * ms).run()
    assert run.events.query("kind == 'output'")["time_ms"].tolist() == pytest.approx([time], abs=0.001)
    refused(lambda: EDFProtocol(Node(SQUARE, neuron), [50] * ms).run(), "steady")


@pytest.mark.slow
def test_kinks_do_not_pass_for_a_slow_multiplier():
    # A cycle lasts twelve times the slowest time constant, so little of an error can be left.
    ring = Ring([Node(_SYNAPSE, PiecewiseLinear())] * 4)
    (rhythm,) = (x for x in PredictionProtocol(ring, [50, 70] * ms).run() if x.pattern == "1:1:1:1")
    assert rhythm.stable and rhythm.multiplier < 0.002


@pytest.mark.parametrize(("ramp", "time"), [(False, 2 + 4 * 4), (True, 2 + 5 * 4)])
def test_a_power_and_a_quotient_of_parameters_follow_a_modulation(ramp, time):
    # The voltage rises by 1/q**2 mV in a millisecond. While q goes from 1 to 2, it gains 2 mV or, on the
    # ramp, 1 mV. The rest of the 6 mV then take 4 ms each.
    neuron = Neuron(
        "dv/dt = I_syn/(1e6*second) + q**-1*mV/(q*ms) : volt",
        {"q": 1},
        threshold="v > 6*mV",
        reset="v = -1*volt",
    )
    change = Modulation("q", [0, 2] * ms, [1, 2], ramp=ramp)
    trial = Trial(Circuit({"a": neuron}), [change], 30 * ms, initial={"a": {"v": 0 * mV}})
    assert outcomes_of(trial)[0].spikes_ms[0] == pytest.approx([time], abs=0.001)


@pytest.mark.parametrize("names", [["a.q"], ["a.q", "b.q"], ["b.q", "b.r"]])
def test_each_trial_of_a_batch_ramps_its_own_parameter(names):
    """Trials that share a vector are written to at once only if they all change the same one."""
    cell = Neuron("dv/dt = (q + 2*r + I_syn)/ms : 1", {"q": 1, "r": 1}, threshold="v > 30", start={"v": 0})
    circuit = Circuit({"a": cell, "b": cell})
    chosen = np.resize(names, 43).tolist()
    slopes = np.linspace(0.1, 2, len(chosen))
    ramps = [
        Modulation(name, [0, 10] * ms, [1, 1 + 10 * slope], ramp=True)
        for name, slope in zip(chosen, slopes, strict=True)
    ]
    runs = outcomes_of(*(Trial(circuit, ramp, 11 * ms) for ramp in ramps))
    for name, slope, run in zip(chosen, slopes, runs, strict=True):
        rise = slope * (2 if name.endswith("r") else 1)
        crossing = (np.sqrt(9 + 60 * rise) - 3) / rise  # The voltage is 3 t + rise t² / 2.
        expected = [crossing, 10] if name.startswith("a") else [10, crossing]
        assert [x[0] for x in run.events_ms] == pytest.approx(expected, abs=0.001)
