import numpy as np
import pytest
from brian2 import Network, cm, ms, mV, prefs, uA

from brian_events import (
    Circuit,
    Connection,
    GapJunction,
    HodgkinHuxley,
    Neuron,
    Pulse,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
    Threshold,
    WangBuzsaki,
    to_brian,
)
from protocols import (
    BasinProtocol,
    CircuitProtocol,
    EntrainmentProtocol,
    RobustnessProtocol,
    Sweep,
    load_export,
)

from ..circuits import CELL, CIRCUITS, NETWORKS, PLAIN, STURDY, winner_take_all
from ..common import BURSTER, LEAKY, MS_CM2, PROBE, REFERENCE, in_ms, refused, ring_of
from ..simulation.test_export import make_without_python

UA_CM2 = uA / cm**2
DELAYED = "ring I-I, delays 1.3 and 2.71"


@pytest.mark.parametrize("name", CIRCUITS)
def test_periods_and_lags_match_the_reference(name):
    run, expected = CircuitProtocol(*CIRCUITS[name]).run(), NETWORKS[name]
    assert (run.status, set(run.table["events_per_cycle"]), run.silent) == ("oscillating", {1}, ())
    assert in_ms(run.period) == pytest.approx(expected["period"], abs=0.001)
    assert list(map(in_ms, run.lags.values())) == pytest.approx(expected["lags"], abs=0.005)
    assert run.order == tuple(np.array(list(run.lags))[np.argsort(expected["lags"])])


def test_huos_winner_take_all_ring():
    cell = HodgkinHuxley(E_Na=50 * mV, E_K=-77 * mV, E_L=-54.387 * mV, v_shift=65 * mV, I_bias=-1 * UA_CM2)
    text = "df/dt = (v_pre - f)/tau : volt\nI_syn = w/(1 + exp(-1.5*(f/mV + 65))) : amp/meter**2"
    inhibit, excite = (Synapse(text, {"w": w * UA_CM2, "tau": tau * ms}) for w, tau in ((-10, 1), (0.5, 5)))
    links = [Connection(a, b, inhibit) for a in "abcde" for b in "abcde" if a != b]
    links += [Connection(a, b, excite) for a, b in zip("abcde", "bcdea", strict=True)]
    circuit = Circuit(dict.fromkeys("abcde", cell), links, dict.fromkeys("abcde", Threshold(0 * mV)))
    start = {name: {"v": (name != "a") * -75 * mV, "m": 0, "h": 0, "n": 0} for name in "abcde"}
    run = CircuitProtocol(circuit, initial=start).run()
    assert (in_ms(run.period), run.order) == (pytest.approx(54.708, abs=0.002), tuple("abcde"))


@pytest.mark.slow
def test_two_pacemakers_that_alternate_their_order():
    synapse = Synapse(
        "ds/dt = (6.25*(1 - s)/(1 + exp(-v_pre/(2*mV))) - s)/ms : 1\nI_syn = 0.35*mS/cm**2*s*(-75*mV - "
        "v) : amp/meter**2"
    )
    cells = {"a": WangBuzsaki(I_bias=2.07 * UA_CM2), "b": WangBuzsaki(I_bias=1.93 * UA_CM2)}
    circuit = Circuit(
        cells,
        [Connection("a", "b", synapse), Connection("b", "a", synapse)],
        dict.fromkeys("ab", Threshold(-14 * mV)),
    )
    run = CircuitProtocol(
        circuit, initial={name: {"v": -59.5567 * mV, "h": 0.9379, "n": 0.1224} for name in "ab"}
    ).run()
    assert run.pattern == "2:2"
    intervals = np.diff(np.sort(run.events["time_ms"])[-7:-2])
    assert sorted(intervals) == pytest.approx([0.069, 0.497, 10.067, 10.102], abs=0.002)


def test_a_silent_neuron_a_follower_of_every_second_cycle_and_a_matrix():
    relay = Synapse(on_pre="v += 11*mV")
    weights = np.zeros((4, 4))
    weights[0, 1] = weights[1, 0] = 1
    weights[0, 2], weights[0, 3] = 0.7, 0.01
    circuit = Circuit.from_matrix(LEAKY, weights, relay, delays=2.507 * ms)
    run = CircuitProtocol(circuit, Stimulus("0", relay)).run()
    assert (run.pattern, run.silent, run.lags["3"]) == ("2:2:1:0", ("3",), None)
    assert [in_ms(run.period), in_ms(run.lags["1"])] == pytest.approx([4 * 2.507, 2.507], abs=1e-6)


def test_bursts_have_a_duty_cycle():
    run = CircuitProtocol(Circuit.of(Ring([BURSTER] * 2)), Stimulus(pulse=Pulse(90 * ms))).run(traces=True)
    late = run.traces.query(f"neuron == '0' and time_ms > {run.traces['time_ms'].max() - in_ms(run.period)}")
    above = np.flatnonzero(np.diff((late["v_mV"] > -20).to_numpy(dtype=int)) > 0) * 0.025
    pause = np.diff(above, append=above[0] + in_ms(run.period)).max()
    assert list(run.table["duty_cycle"]) == pytest.approx([1 - pause / in_ms(run.period)] * 2, abs=2e-4)


def test_rings_that_do_not_lock_have_no_period():
    circuit = Circuit.from_rings({"a": ring_of("II"), "b": ring_of("III")})
    run = CircuitProtocol(circuit, [Stimulus("a0"), Stimulus("b0")], max_duration=4000 * ms).run()
    assert (run.status, run.period, run.lags["b0"]) == ("drifting", None, None)
    assert run.table["mean_period_ms"][0] == pytest.approx(25.49259, abs=0.001)


@pytest.mark.slow
def test_sweeps_robustness_export_and_forcing_work_on_circuits(tmp_path):
    (circuit, stimuli), period = CIRCUITS[DELAYED], NETWORKS[DELAYED]["period"]
    swept = Sweep(CircuitProtocol(circuit, stimuli), {"a->b.g_max": [5, 0.5] * MS_CM2}).run().table
    assert (swept["period_ms"][0], swept["status"][1]) == (pytest.approx(period, abs=0.001), "died")
    study = RobustnessProtocol(circuit, {"g_max": 0.001}, 4, stimuli=stimuli).run()
    assert (study.survival, in_ms(study.period_mean)) == (1, pytest.approx(period, abs=0.02))
    make_without_python(
        CircuitProtocol(circuit, stimuli, max_duration=1500 * ms).export(tmp_path / "project")
    )
    assert in_ms(load_export(tmp_path / "project").period) == pytest.approx(period, abs=0.001)


def test_forcing_a_set_of_neurons():
    """Two copies of the paper's ring, each forced at its first node, lock as that ring does."""
    circuit, kicks = (
        Circuit.from_rings({"a": ring_of("IIII"), "b": ring_of("IIII")}),
        [Stimulus("a0"), Stimulus("b0")],
    )
    run = EntrainmentProtocol(circuit, PROBE, mismatch=-1.5 * ms, node=["a0", "b0"], stimuli=kicks).run()
    last = run.events.groupby(["neuron", "kind"])["time_ms"].max()
    for ring in "ab":
        lag = (last[f"{ring}0", "perturbation"] - last[f"{ring}3", "output"]) % in_ms(
            run.ring_period - 1.5 * ms
        )
        assert (run.status, lag) == ("locked", pytest.approx(REFERENCE["lag_simulated_minus_1.5"], abs=0.002))


@pytest.mark.parametrize("name", [DELAYED, "winner-take-all, 3 nodes, excitation 0.2"])
@pytest.mark.slow
def test_a_circuit_in_an_own_network(name, monkeypatch):
    monkeypatch.setitem(prefs, "codegen.target", "numpy")
    circuit, stimuli = CIRCUITS[name]
    built = to_brian(circuit, stimuli=stimuli, dt=0.04 * ms)
    Network(built).run(135 * ms)
    assert in_ms(np.diff(built.events("a"))[-1]) == pytest.approx(NETWORKS[name]["period"], abs=0.03)


@pytest.mark.slow
def test_size_needs_no_new_program(empty_cache):
    for size in (10, 400):
        weights = np.roll(np.eye(size), 1, axis=1) + 1e-4 * (
            np.random.default_rng(0).random((size, size)) < 5 / size
        )
        with pytest.warns(ResultWarning, match="not settled"):
            run = CircuitProtocol(
                Circuit.from_matrix(CELL, weights, PLAIN), Stimulus("0", PLAIN), 60 * ms
            ).run()
        assert list(run.events.query("kind == 'output'")["neuron"]) == list("0123")
    assert len(list(empty_cache.glob("*.bin"))) == 1


def test_coexisting_rhythms_and_their_shares():
    circuit, stimuli = CIRCUITS["half-centres, inhibitory link 0.2"]
    found = BasinProtocol(circuit, [stimuli[0], Stimulus("b0", stimuli[1].synapse)], 26 * ms, 13).run()
    expected = NETWORKS["half-centres, inhibitory link 0.2"]
    locked = found.rhythms[np.isclose(found.rhythms["lag_b0_ms"], expected["lags"][2], atol=0.005)]
    assert len(locked) == 1 and len(found.rhythms) > 1 and found.rhythms["share"].sum() == pytest.approx(1)
    assert found.table["rhythm"][7] == locked.index[0]  # the reference's own start, 14 ms
    assert found.table["pattern"][1] == "1:1:0:0"  # the link abolishes the second pair's first rebound
    assert found.plot().has_data()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: Circuit({"a": CELL}, [Connection("a", "bb", PLAIN)]),
            r"connections\[0\] names the unknown neuron 'bb'",
        ),
        (lambda: Circuit({"a": CELL, "b": LEAKY}, [Connection("a", "b", PLAIN)]), "Unit mismatch"),
        (lambda: Circuit({"a": CELL, "b": CELL}, [GapJunction("a", "b", 0.1)]), "Unit mismatch"),
        (lambda: Connection("a", "b", PLAIN, delay=-1 * ms), "delay cannot be negative"),
        (lambda: Connection("a", "b", PLAIN, delay=1), "delay has no units"),
        (lambda: Circuit.from_matrix(CELL, [[0, -1], [1, 0]], PLAIN), "negative="),
        (lambda: Circuit.from_matrix(CELL, [[0, 1]], PLAIN), "make it 1 by 1"),
        (lambda: CircuitProtocol(winner_take_all(3, 0.2)[0], Stimulus("a")), "has 3 synapses"),
        (lambda: CircuitProtocol(winner_take_all(3, 0.2)[0], Stimulus("z", STURDY)), "unknown neuron 'z'"),
        (
            lambda: CircuitProtocol(Circuit({"a": Neuron("dv/dt = (I_syn - v)/ms : volt")})),
            "at which voltage",
        ),
    ],
)
def test_bad_input(call, message, empty_cache):
    refused(call, message)
    assert not empty_cache.exists()
