"""Noisy models, against closed forms and against a plain Brian2 network."""

from concurrent.futures import ThreadPoolExecutor

import brian2
import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import (
    Circuit,
    Connection,
    HodgkinHuxley,
    Limits,
    Neuron,
    Node,
    Pulse,
    ResultWarning,
    Ring,
    Spike,
    Synapse,
    predict_ring,
)
from protocols import (
    CircuitProtocol,
    EDFProtocol,
    EPRCProtocol,
    RingProtocol,
    RobustnessProtocol,
    StimulusProtocol,
    Sweep,
)

from ..common import LEAKY, PROBE, REFERENCE, SQUARE, assert_same, in_ms

_NOISY_LEAK = "dv/dt = (I_syn - v)/tau + sigma*xi*sqrt(2/tau) : volt"
NOISY = Node(
    SQUARE, Neuron(_NOISY_LEAK, {"tau": 10 * ms, "sigma": 1 * mV}, threshold="v > 10*mV", reset="v = 0*mV")
)


def noisy_cell(size):
    plain = HodgkinHuxley()
    equations = plain.equations.replace("dv/dt = ", "dv/dt = sigma*xi + ")
    return Neuron(equations, {**plain.parameters, "sigma": size * mV / ms**0.5})


@pytest.mark.slow
def test_first_passage_of_a_drifting_walk_is_inverse_gaussian():
    walker = Neuron(
        "dv/dt = 1*mV/ms + I_syn/ms + 0.8*mV*xi/sqrt(ms) : volt", threshold="v > 10*mV", reset="v = 0*mV"
    )
    protocol = CircuitProtocol(Circuit({"a": walker}), duration=100_000 * ms, initial={"a": {"v": 0 * mV}})
    run = protocol.run(seed=1, traces=False, limits=Limits(duration=200_000 * ms))
    sd = 0.8 * np.sqrt(10)
    assert in_ms(run.period) == pytest.approx(10, abs=3 * sd / 100)
    assert in_ms(run.jitter) == pytest.approx(sd, rel=0.03)


@pytest.mark.slow
def test_a_noisy_edf_is_that_of_a_plain_brian2_group():
    row = EDFProtocol(NOISY, [100] * ms, Pulse(3 * ms), max_cycles=2000).run(seed=2).table.iloc[0]
    brian2.seed(3)
    group = brian2.NeuronGroup(
        2000,
        _NOISY_LEAK.replace("I_syn", "60*mV"),
        threshold="v > 10*mV",
        reset="v = -1*volt",
        namespace={"tau": 10 * ms, "sigma": 1 * mV},
        method="euler",
        dt=0.002 * ms,
        codeobj_class=brian2.NumpyCodeObject,
    )
    group.v = np.random.default_rng(4).normal(size=2000) * mV
    monitor = brian2.SpikeMonitor(group, codeobj_class=brian2.NumpyCodeObject)
    brian2.Network(group, monitor).run(3 * ms)
    delays = in_ms(monitor.t[:])
    assert row["onset_ms"] == pytest.approx(delays.mean(), abs=4 * row["onset_sem_ms"] * np.sqrt(2))
    assert row["onset_sd_ms"] == pytest.approx(delays.std(), rel=0.08)


@pytest.mark.slow
def test_a_seed_gives_the_same_point_in_any_batch_and_is_stored():
    whole = EDFProtocol(NOISY, [40, 60, 80] * ms, Pulse(3 * ms), max_cycles=30)
    drawn = whole.run()
    seed = drawn.provenance.settings["seed"]
    with ThreadPoolExecutor(2) as pool:
        assert_same(whole.run(seed=seed, executor=pool).table, drawn.table)
    alone = EDFProtocol(NOISY, [60] * ms, Pulse(3 * ms), max_cycles=30)
    assert alone.run(seed=seed).table["onset_ms"][0] == drawn.table["onset_ms"][1]
    assert alone.run(seed=seed + 1).table["onset_ms"][0] != drawn.table["onset_ms"][1]


def test_release_failure_is_the_response_probability():
    synapse = Synapse("dg/dt = -g/(2*ms) : volt\nI_syn = g : volt", on_pre="g += 90*mV*int(rand() < 0.6)")
    row = EDFProtocol(Node(synapse, LEAKY), [100] * ms, max_cycles=1000).run(seed=5).table.iloc[0]
    assert (row["locking"], row["response_probability"]) == ("intermittent", pytest.approx(0.6, abs=0.05))


def test_a_pulses_jitter_shows_in_the_events():
    node, times = Node(SQUARE, LEAKY), np.arange(1, 501) * 55 * ms
    run = StimulusProtocol(node, times, pulse=Pulse(jitter=0.5 * ms)).run(seed=6, traces=False)
    delays = run.events.query("kind == 'output'")["time_ms"].to_numpy() - in_ms(times)
    assert (delays.mean(), delays.std()) == pytest.approx((10 * np.log(1.2), 0.5), abs=0.07)


@pytest.mark.slow
def test_weak_noise_leaves_the_eprc_in_place():
    node, offsets = Node(Synapse.inhibitory(), noisy_cell(0.02)), [7, 9] * ms
    noisy = EPRCProtocol(node, PROBE, offsets, max_cycles=60).run(seed=7).table
    plain = EPRCProtocol(Node(Synapse.inhibitory()), PROBE, offsets).run().table
    assert (np.abs(noisy["shift_ms"] - plain["shift_ms"]) < 4 * noisy["shift_sem_ms"]).all()


@pytest.mark.parametrize(
    ("synapse", "name", "periods"),
    [(Synapse.inhibitory(), "IIII", (48, 54)), (Synapse.excitatory(), "E" * 10, (14.5, 16.5))],
)
@pytest.mark.slow
def test_a_rings_jitter_follows_from_its_nodes(synapse, name, periods):
    node = Node(synapse, noisy_cell(0.03))
    edf = EDFProtocol(node, np.linspace(*periods, 5) * ms, Spike(), max_cycles=400).run(seed=8)
    (rhythm,), run = (
        predict_ring([edf] * len(name)),
        RingProtocol(Ring([node] * len(name)), 20_000 * ms).run(seed=9, traces=False),
    )
    assert (run.status, run.survival) == ("oscillating", None)
    assert in_ms(run.period) == pytest.approx(REFERENCE["ring_simulated"][name], abs=0.05)
    assert in_ms(rhythm.jitter) == pytest.approx(in_ms(run.jitter), rel=0.15)


@pytest.mark.slow
def test_strong_noise_ends_a_ring_at_the_edge_of_locking():
    run = RingProtocol(Ring([Node(Synapse.inhibitory(), noisy_cell(0.3))] * 2), 5000 * ms).run(seed=1)
    last = run.events.query("kind == 'output' and node == 0")["time_ms"].max()
    assert (run.status, in_ms(run.survival)) == ("died", pytest.approx(last))


@pytest.mark.slow
@pytest.mark.parametrize(("reset", "spikes", "period"), [(-58.637, 2, 35.92), (-51, 4, 51.58)])
def test_weak_noise_leaves_a_cycle_of_several_spikes_as_it_is(reset, spikes, period):
    equations = """
    dv/dt = (0.04*v**2 + 5*v + 150 - u + I_syn)/ms + 0.02*xi/ms**0.5 : 1
    du/dt = 0.02*(0.2*v - u)/ms : 1
    """
    start = {"v": -65, "u": -13}
    cell = Neuron(equations, {"c": reset}, threshold="v >= 30", reset="v = c; u += 2", start=start)
    run = CircuitProtocol(cell, duration=3000 * ms).run(seed=1)
    assert (run.status, run.table["events_per_cycle"][0]) == ("oscillating", spikes)
    assert in_ms(run.period) == pytest.approx(period, abs=0.04)  # by Euler and Maruyama's scheme
    assert in_ms(run.jitter) < 0.2


def test_a_slow_noisy_cell_has_not_died_between_its_spikes():
    # It has no rest state, and fires every π/√I = 3,141 ms.
    equations = "dv/dt = (v**2 + 1e-6 + I_syn)/ms + 1e-6*xi/ms**0.5 : 1"
    cell = Neuron(equations, {}, threshold="v > 10", reset="v = -10", start={"v": 1})
    run = CircuitProtocol(cell).run(seed=1)
    assert (run.status, run.survival) == ("too few events", None)


def leaky_pair(periods, weights, sigma):
    """Two integrate-and-fire cells with these periods of their own, in ms."""
    equations = "dv/dt = (I - v + I_syn)/tau" + (" + sigma*xi/sqrt(tau)" if sigma else "") + " : 1"
    cells = {}
    for name, period in zip("ab", periods, strict=True):
        tau = max(10, period / 2)
        values = {"I": 1 / (1 - np.exp(-period / tau)), "tau": tau * ms} | ({"sigma": sigma} if sigma else {})
        cells[name] = Neuron(equations, values, threshold="v > 1", reset="v = 0", start={"v": 0})
    synapses = [Synapse("dg/dt = -g/ms : 1\nI_syn = g : 1", {"w": w}, on_pre="g += w") for w in weights]
    return Circuit(cells, [Connection("a", "b", synapses[0]), Connection("b", "a", synapses[1])])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "weights"),
    [
        ((28.7, 15.04), (1.36, -3.71)),
        ((9.97, 42.29), (-1.71, -1.23)),
        ((20.99, 32.63), (2.02, -1.33)),
        ((15.51, 15.64), (0.29, -3.45)),
        ((42.38, 28.23), (-2.39, 2.04)),
        ((37.21, 37.23), (-0.98, -0.59)),
        ((20.79, 38.49), (0.84, -0.55)),
    ],
)
def test_very_weak_noise_gives_the_rhythm_that_no_noise_gives(periods, weights):
    plain = CircuitProtocol(leaky_pair(periods, weights, 0)).run()
    noisy = CircuitProtocol(leaky_pair(periods, weights, 1e-5)).run(seed=1)
    assert (noisy.pattern, noisy.notes) == (plain.pattern, ())
    assert in_ms(noisy.period) == pytest.approx(in_ms(plain.period), abs=0.002)
    assert in_ms(noisy.jitter) < 0.01
    assert (noisy.table["phase"][1] - plain.table["phase"][1] + 0.5) % 1 == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_a_noisy_neuron_that_slips_has_no_lag_and_is_marked():
    # They are not coupled, so only the second setting has them in step.
    pair = leaky_pair((20, 20), (0, 0), 1e-5)
    drive = pair.neurons["b"].parameters["I"]
    sweep = Sweep(CircuitProtocol(pair), {"b.I": [0.9713 * drive, drive], "a.sigma": [1e-5, 2e-5]}).run(
        seed=1
    )
    assert [run.lags["b"] is None for run in sweep.results] == [True, True, False, False]
    (marks,) = (x for x in sweep.plot().lines if x.get_label() == "a neuron is out of step")
    assert marks.get_xdata() == pytest.approx([0.9713 * drive] * 2)
    with pytest.warns(ResultWarning, match="In 3 of 3 a neuron is out of step"):
        RobustnessProtocol(leaky_pair((20, 21.37), (0, 0), 1e-5), {"b.I": 1e-4}, rings=3).run(seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_noisy_neuron_that_stops_is_silent_whatever_the_order(order):
    equations = (
        "dv/dt = (1.5*int(age < life) - v + I_syn)/(10*ms) + 1e-3*xi/sqrt(ms) : 1\ndage/dt = 1/second : 1"
    )
    cell = Neuron(equations, {"life": 9}, threshold="v > 1", reset="v = 0", start={"v": 0, "age": 0})
    cells = {"a": cell, "b": cell.with_parameters(life=0.8)}
    run = CircuitProtocol(Circuit({name: cells[name] for name in order}), duration=1000 * ms).run(seed=1)
    assert run.table.set_index("neuron")["status"].to_dict() == {"a": "oscillating", "b": "silent"}
    assert run.status == "oscillating" and run.notes[0].startswith("b fell silent at 79")
