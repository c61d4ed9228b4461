"""What is said of a run is true, at any time scale."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, mV

from brian_events import (
    Burst,
    Circuit,
    Connection,
    Current,
    HodgkinHuxley,
    Neuron,
    Node,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
    Threshold,
    WangBuzsaki,
    Waveform,
)
from brian_events.analysis import circuit_verdict, locking_verdict
from brian_events.analysis.statistics import correlated_error
from brian_events.experiment import Protocol, Trial, together, with_values
from protocols import (
    CircuitProtocol,
    EntrainmentProtocol,
    OrbitProtocol,
    PRCProtocol,
    PredictionProtocol,
    RingProtocol,
    Sweep,
)

from ..common import INH, MS_CM2, PROBE, in_ms, refused, ring_of
from ..orbits.support import CIRCLE, ON_THE_CIRCLE, alone, izhikevich, output_times
from ..pattern_generators import (
    BUTERA,
    UA_CM2,
    UF_CM2,
    escaping_half_centre,
    gated,
    interneuron,
    loop_of,
    noisy_interneuron,
    one_way,
    steep_node,
)

APART = {"a": {"v": -64 * mV, "h": 0.78, "n": 0.09}, "b": {"v": -30 * mV, "h": 0.78, "n": 0.09}}
IN_STEP = loop_of([interneuron(1)] * 2, gated(0.1, 0, 2))


def test_a_half_centre_that_takes_half_a_minute():
    circuit = escaping_half_centre(g_pir=0.3 * MS_CM2, C=400 * UF_CM2, phi=3 / 400)
    run = CircuitProtocol(
        circuit, initial={"a": {"v": -40 * mV, "h": 0.05}, "b": {"v": -74 * mV, "h": 0.3}}
    ).run()
    assert in_ms(run.period) == pytest.approx(400 * 82.67833, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("detector", [Burst(500 * ms), Threshold()])
def test_a_slow_burster_under_either_detector(detector):
    run = CircuitProtocol(Circuit({"a": BUTERA}, (), {"a": detector})).run()
    assert (run.status, in_ms(run.period)) == ("oscillating", pytest.approx(6846.026, abs=0.002))


@pytest.mark.slow
def test_a_cell_without_any_resting_state():
    equations = "dv/dt = (z - v + I_syn)/(10*ms) : 1\ndCa/dt = -Ca/(50*ms) : 1\ndz/dt = (1 - Ca)/(500*ms) : 1"
    run = CircuitProtocol(alone(Neuron(equations, threshold="v > 1", reset="v = 0; Ca += 0.4"))).run()
    assert in_ms(run.period) == pytest.approx(0.4 * 50, abs=0.001)


def random_circuit(seed, unit, names, order):
    """Three adapting cells with delayed synapses, whose time goes in this unit."""
    rng = np.random.default_rng(seed)
    cell = "dv/dt = (drive - v - w + g + I_syn)/unit : 1\ndw/dt = -w/(3*unit) : 1\ndg/dt = -g/(0.4*unit) : 1"
    drives, kicks, delays = (
        rng.uniform(1.5, 1.6, 3) * [1, 1, rng.choice([0.3, 1])],
        rng.uniform(0.4, 1, 3),
        rng.random(3),
    )
    cells = [
        Neuron(cell, {"drive": x, "unit": unit}, threshold="v > 1", reset="v = 0; w += 0.2") for x in drives
    ]
    synapses = [Synapse(parameters={"kick": x}, on_pre="g -= kick") for x in kicks]
    links = [Connection(names[k - 1], names[k], synapses[k], delay=delays[k] * unit) for k in order]
    return Circuit({names[k]: cells[k] for k in order}, links)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_time_order_and_names_do_not_matter(seed):
    rng, found = np.random.default_rng(seed), []
    for unit in (10 * ms, 0.6 * ms, 30_000 * ms):
        names, order = [f"cell {x}" for x in rng.permutation(3)], rng.permutation(3)
        circuit = random_circuit(seed, unit, names, order)
        run = CircuitProtocol(circuit).run()
        counts = run.table.set_index("neuron")["events_per_cycle"][names]
        orbit = OrbitProtocol(circuit, start=run).run()
        first, second = (output_times(orbit, name) for name in names[:2])
        nearest = (np.subtract.outer(second, first) / in_ms(orbit.period) % 1).min()
        found.append([run.period / unit, orbit.multiplier, nearest, *counts])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=0.002)


@pytest.mark.slow
def test_a_search_among_periods_of_a_minute():
    circuits = [random_circuit(1, unit, "abc", range(3)) for unit in (10 * ms, 30_000 * ms)]
    fast, slow = (
        PredictionProtocol(x, [1, 30] * unit, starts=8).run()
        for x, unit in zip(circuits, [10, 30_000] * ms, strict=True)
    )
    assert in_ms(slow[0].period) / 3000 == pytest.approx(in_ms(fast[0].period), abs=0.001)


@pytest.mark.parametrize(
    ("circuit", "period", "lag"), [(IN_STEP, 7.0116, 3.5058), (escaping_half_centre(), 113.162, 56.581)]
)
def test_a_run_is_nudged_off_what_is_unstable(circuit, period, lag):
    run = CircuitProtocol(circuit).run(traces=True)
    assert [in_ms(run.period), in_ms(run.lags["b"])] == pytest.approx([period, lag], abs=0.001)
    assert "unstable" in run.notes[0]
    assert np.diff(output_times(run, "a"))[-1] == pytest.approx(period, abs=0.001)
    assert np.diff(run.traces.query("neuron == 'a'")["time_ms"]).min() > 0


def test_a_run_of_fixed_length_says_that_it_sat_on_something_unstable():
    with pytest.warns(ResultWarning, match="unstable rhythm of 9.278"):
        CircuitProtocol(IN_STEP, duration=500 * ms).run()
    with pytest.warns(ResultWarning) as warnings:
        assert CircuitProtocol(escaping_half_centre(), duration=3000 * ms).run().status == "unsettled"
    assert "unstable state without events" in str(warnings[0].message)


def test_forcing_begins_on_the_stable_rhythm():
    run = EntrainmentProtocol(IN_STEP, PROBE, mismatch=0 * ms, max_cycles=50).run()
    assert in_ms(run.ring_period) == pytest.approx(7.0116, abs=0.001)


def test_stable_synchrony_and_a_stable_rest_are_left_alone():
    together_ = CircuitProtocol(loop_of([interneuron(1)] * 2, gated(0.1, -75, 10))).run()
    assert (in_ms(together_.period), in_ms(together_.lags["b"])) == pytest.approx((25.612, 0), abs=0.001)
    rests = CircuitProtocol(loop_of([interneuron(0)] * 2, gated(0.1, -75, 10))).run()
    assert (rests.status, rests.notes + together_.notes) == ("died", ())


def test_neither_a_neutral_lag_nor_a_current_that_is_still_on_passes_for_instability():
    assert CircuitProtocol(Circuit(dict.fromkeys("abc", interneuron(0.5)))).run().notes == ()
    step = Current.step(1 * UA_CM2, 0 * ms, 2000 * ms, "a")
    run = CircuitProtocol(Circuit(dict.fromkeys("ab", interneuron(0))), [step], 1000 * ms).run()
    assert (run.pattern, run.notes) == ("1:0", ())


def test_a_cell_on_its_unstable_rest_is_not_silent():
    run = CircuitProtocol(
        Circuit({"a": CIRCLE, "b": CIRCLE}), initial=ON_THE_CIRCLE | {"b": dict.fromkeys("vwxy", 0)}
    ).run()
    assert run.pattern == "1:1"


@pytest.mark.slow
def test_a_wave_below_the_threshold_has_not_died():
    circuit = Circuit({"a": CIRCLE}, (), {"a": Threshold(2)})
    assert (
        CircuitProtocol(circuit, initial=ON_THE_CIRCLE, max_duration=2000 * ms).run().status == "subthreshold"
    )


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1e-6, 5, 50, 5000])
def test_a_cell_on_its_slow_way_to_the_threshold_is_not_called_subthreshold(limit):
    # It first fires after 100 s * ln(1.5).
    equations = "dv/dt = (2 - v + I_syn)/(100*second) : 1"
    cell = Neuron(equations, threshold="v > 1", reset="v = 0.9", start={"v": 0.5})
    with pytest.warns(ResultWarning, match="had not settled"):
        assert CircuitProtocol(Circuit({"a": cell}), max_duration=limit * ms).run().status == "unsettled"


@pytest.mark.slow
@pytest.mark.parametrize("limit", [700, 741])
def test_a_slow_passage_to_a_spike_is_no_wave(limit):
    cell = WangBuzsaki(I_bias=0.1602 * UA_CM2)  # It fires every 2.4 s.
    with pytest.warns(ResultWarning, match="had not settled"):
        assert CircuitProtocol(cell, max_duration=limit * ms).run().status == "unsettled"


@pytest.mark.slow
@pytest.mark.parametrize("limit", [300, 1500])
def test_a_wave_that_grows_towards_the_threshold_is_not_called_subthreshold(limit):
    """Its amplitude grows tenfold in 2.3 s."""
    equations = "dv/dt = (0.001*v - 0.3*w + I_syn)/ms : 1\ndw/dt = (0.001*w + 0.3*v)/ms : 1"
    cell = Neuron(equations, {}, threshold="v > 0.9", start={"v": 0.01, "w": 0})
    with pytest.warns(ResultWarning, match="had not settled"):
        assert CircuitProtocol(cell, max_duration=limit * ms).run().status == "unsettled"


@pytest.mark.parametrize("limit", [65, 85])
def test_a_ring_that_is_coming_to_rest_has_not_sat_on_an_unstable_state(limit):
    node = Node(Synapse.excitatory(g_max=0.2 * MS_CM2))
    run = RingProtocol(Ring([node] * 2), max_duration=limit * ms).run()
    assert run.status == "died" and not any("unstable" in note for note in run.notes)


@pytest.mark.slow
def test_tonic_firing_under_a_burst_detector():
    lone = CircuitProtocol(Circuit({"a": interneuron(1)}, (), {"a": Burst(50 * ms)})).run()
    assert (lone.status, in_ms(lone.period)) == ("tonic", pytest.approx(16.750, abs=0.001))
    pair = CircuitProtocol(Circuit(dict.fromkeys("ab", interneuron(1)), (), {"b": Burst(50 * ms)})).run()
    assert (pair.table["status"].tolist(), pair.silent, pair.pattern) == (["oscillating", "tonic"], (), "1:1")
    noisy = CircuitProtocol(Circuit({"a": noisy_interneuron(1)}, (), {"a": Burst(50 * ms)})).run(seed=1)
    assert (noisy.status, in_ms(noisy.period)) == ("tonic", pytest.approx(16.75, abs=0.1))


@pytest.mark.slow
def test_a_steep_spike_behind_a_graded_delay_is_not_called_quasi_periodic():
    node = steep_node(0.1, 2 * ms, delay=3 * ms)
    run = RingProtocol(Ring([node] * 4), max_duration=2000 * ms).run()
    assert in_ms(run.period) == pytest.approx(29.91227, abs=0.001)  # by RK4 with steps of 0.001 ms


@pytest.mark.slow
def test_a_follower_behind_a_long_delay():
    circuit = one_way(interneuron(1), interneuron(0), gated(0.2, 0, 2), delay=400 * ms)
    run = CircuitProtocol(circuit).run()
    assert (run.pattern, in_ms(run.lags["b"])) == ("1:1", pytest.approx(16.5095, abs=0.001))
    with pytest.warns(ResultWarning, match="before activity could reach"):
        assert CircuitProtocol(circuit, duration=380 * ms).run().status == "input on its way"


@pytest.mark.slow
def test_a_resting_cell_before_a_noisy_pacemaker():
    run = CircuitProtocol(Circuit({"a": interneuron(0), "b": noisy_interneuron(1)})).run(seed=1)
    assert (run.status, run.silent, in_ms(run.period)) == (
        "oscillating",
        ("a",),
        pytest.approx(16.75, abs=0.1),
    )


def test_cells_that_drift_have_their_own_periods():
    run = CircuitProtocol(Circuit({"a": interneuron(1), "b": interneuron(1.1)}), max_duration=3000 * ms).run()
    assert (run.status, run.period) == ("drifting", None)
    assert run.table["mean_period_ms"].tolist() == pytest.approx([16.750, 15.504], abs=0.001)


@pytest.mark.slow
def test_a_second_period_is_told_from_chaos():
    cell = Neuron("dv/dt = (1.9 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    links = [Connection("a", "b", Synapse("I_syn = 0.02*v_pre : 1"))]
    modulated = Circuit({"a": CIRCLE, "b": cell}, links, {"a": Threshold(2)})
    assert (
        CircuitProtocol(modulated, initial=ON_THE_CIRCLE, max_duration=3000 * ms).run().status
        == "quasi-periodic"
    )
    with pytest.warns(ResultWarning, match="no steady period"):
        assert CircuitProtocol(alone(izhikevich(-16.0)), max_duration=3000 * ms).run().status == "irregular"


def test_a_narrow_band_of_chaos_is_no_second_period():
    """Here a nudge grows 10^5-fold within 2 s, but the runs then stay within 4 % of a cycle for long."""
    ring = with_values(ring_of("II"), {"g_max": 38 / 7 * MS_CM2, "tau_decay": 5 / 7 * ms})
    with pytest.warns(ResultWarning, match="no steady period"):
        assert RingProtocol(ring, max_duration=3600 * ms).run().status == "irregular"


@pytest.mark.parametrize("memory", [0, 0.7, 0.97])
def test_the_standard_error_of_a_series_with_a_memory_covers_its_mean(memory):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(400, 600)))[:, 300:]
    errors = np.array([correlated_error(x) for x in series])
    assert 0.85 < (np.abs(series.mean(axis=1)) < 2 * errors).mean() < 0.995
    assert np.median(errors) == pytest.approx(series.mean(axis=1).std(), rel=0.25)


@pytest.mark.slow
def test_the_standard_error_of_a_weakly_held_lag_covers_the_spread_between_seeds():
    protocol = CircuitProtocol(loop_of([noisy_interneuron(1)] * 2, gated(0.005, 0, 2)), initial=APART)
    rows = pd.DataFrame(protocol.run(seed=k).table.iloc[1] for k in range(60))
    assert rows["lag_sem_ms"].mean() == pytest.approx(rows["lag_ms"].std(), rel=0.3)
    assert ((rows["lag_ms"] - rows["lag_ms"].mean()).abs() < 2 * rows["lag_sem_ms"]).mean() > 0.8


class Count(Protocol):
    def __init__(self, node, slip=False):
        self.node, self.slip = node, slip

    def rounds(self):
        if self.slip:
            yield together([self.rounds()])
        (run,) = yield Trial(self.node, Stimulus(), 50 * ms)
        return pd.DataFrame([{"spikes": len(run.events()), "g_max": self.node.synapse.parameters["g_max"]}])


def test_a_point_of_ones_own_protocol_that_fails_is_a_row():
    table = Sweep(Count(INH), I_bias=[0, 15] * UA_CM2).run().table
    assert (table["spikes"][0], table["status"][1]) == (1, "no resting state")
    assert "fires by itself" in table["reason"][1]


def test_a_point_that_a_built_in_protocol_refuses_is_a_row():
    protocol = PRCProtocol(HodgkinHuxley(I_bias=10 * UA_CM2), PROBE, [0.5])
    with pytest.warns(ResultWarning, match="1 of 2 points"):
        table = Sweep(protocol, I_bias=[0, 10] * UA_CM2).run().table
    assert table["status"].tolist() == ["failed", "ok"] and "rests" in table["reason"][0]
    refused(lambda: Sweep(protocol, g_K=[-1, 36] * MS_CM2), "cannot be negative")


def test_slips_in_ones_own_protocol():
    node = Node(Synapse.inhibitory(g_max=7.03 * MS_CM2))
    assert Count(node).run().table["g_max_mS_per_cm2"][0] == pytest.approx(7.03)
    refused(Count(node, slip=True).run, "write 'yield from together")


def run_with(events):
    flags = dict.fromkeys(["at_rest", "drift", "diverged", "final", "is_coarse", "step_tolerance"], 0)
    times = {"duration_ms": events[-1] + 1, "dt_ms": None, "accuracy_ms": 0.001}
    return SimpleNamespace(spikes_ms=[events], events_ms=[events], **times, **flags)


@pytest.mark.parametrize("length", [4, 6, 9])
def test_equal_intervals_at_the_end_of_a_longer_cycle_are_not_its_period(length):
    intervals = np.array([3.0] + [7.0] * (length - 1))
    for extra in range(length):
        events = np.cumsum(np.resize(intervals, 14 * length + extra))
        assert circuit_verdict(run_with(events), 0.001).times_ms[0] == pytest.approx(intervals.sum())


@pytest.mark.parametrize("multiplier", [-0.9, -0.985, 0.97 * np.exp(2j * np.pi / 3)])
def test_intervals_that_alternate_less_and_less_are_no_longer_pattern(multiplier):
    counts = np.arange(1, 1500)
    spikes = 9.0 * counts + (multiplier**counts).real
    free, driven = set(), set()
    for count in range(30, len(spikes), 7):
        run = run_with(spikes[:count])
        if verdict := circuit_verdict(run, 0.001):
            free.add(round(verdict.times_ms[0], 2))
        if verdict := locking_verdict(run, 0, 9.0, 0.001):
            driven.add(verdict.status)
    assert (free, driven) == ({9.0}, {"1:1"})


@pytest.mark.slow
def test_a_long_pattern_that_is_still_forming_is_not_called_a_drift():
    equations = "dv/dt = (I - v - a + I_syn)/(10*ms) : 1\nda/dt = -a/(100*ms) : 1"
    cells = {
        name: Neuron(
            equations, {"I": bias}, threshold="v > 1", reset="v = 0; a += 0.02", start={"v": v, "a": 0}
        )
        for name, bias, v in zip(
            "abcd", 1.5 + 0.012 * np.arange(4), np.random.default_rng(3).random(4), strict=True
        )
    }
    synapse = Synapse("dg/dt = -g/(3*ms) : 1\nI_syn = g : 1", on_pre="g -= 0.717", delay=7.95 * ms)
    links = [Connection(*pair, synapse) for pair in ("ab", "ba", "bc", "cb", "cd", "dc")]
    run = CircuitProtocol(Circuit(cells, links)).run()
    # The closed form between events gives this period.
    assert (run.pattern, run.period / ms) == ("14:12:12:15", pytest.approx(227.01878, abs=1e-3))


def at_the_limit(*trains):
    run = run_with(trains[0])
    run.spikes_ms = run.events_ms = list(trains)
    run.final = True
    return circuit_verdict(run, 0.001)


def test_a_slow_alternation_behind_a_quick_one_is_no_longer_pattern():
    counts = np.arange(1, 120)
    spikes = 58.0 * counts + (-1.0) ** counts * (0.001 * 0.99**counts + 1e3 * 0.82**counts * (counts > 40))
    assert at_the_limit(spikes).status == "unsettled"


def test_a_pattern_that_still_changes_has_no_second_period_and_no_drift():
    cycles = np.arange(100)[:, None]
    first = (118.0 * cycles + [0, 4, 36]).ravel()
    second = (118.0 * cycles + [0, 4, 36] + 60 + 0.3 * cycles).ravel()
    first[2::3] += 0.1 * cycles[:, 0]
    assert at_the_limit(first, second[second < first[-1]]).status == "unsettled"


def test_a_pattern_that_swings_has_a_second_period():
    cycles = np.arange(100)[:, None]
    spikes = (118.0 * cycles + [0, 4, 36] + 0.2 * np.sin(cycles)).ravel()
    assert at_the_limit(spikes).details == "quasi-periodic"


@pytest.mark.slow
@pytest.mark.parametrize("duration", [None, 1000 * ms])
def test_a_weakly_damped_rest_is_no_wave(duration):
    """Wilson's cell, just past its Hopf point at 5.0593. Its eigenvalues are -0.046 ± 3.82i for each ms."""
    equations = """
        dv/dt = (-(17.81 + 47.71*v + 32.63*v**2)*(v - 0.55) - 26*R*(v + 0.92) + 5.1 + I_syn)/(0.8*ms) : 1
        dR/dt = (-R + 1.35*v + 1.03)/(1.9*ms) : 1"""
    run = CircuitProtocol(alone(Neuron(equations, threshold="v > -0.2")), duration=duration).run()
    assert (run.status, run.notes) == ("died", ())


@pytest.mark.slow
def test_a_run_goes_on_after_a_waveform_through_a_synapse_of_its_own():
    faint = Waveform([-10, 40, 90, 40, -20, -10] * mV, dt=0.1 * ms, lead=0.1 * ms)
    run = CircuitProtocol(HodgkinHuxley(), [Stimulus(0, Synapse.inhibitory(), [5] * ms, pulse=faint)]).run()
    assert (run.status, len(run.events.query("kind == 'output'"))) == ("died", 0)


def fitzhugh_nagumo(offset, slowness, **start):
    """In van der Pol's form: w only integrates v, so the rest lies at v = -offset."""
    equations = "dv/dt = (v - v**3/3 - w + I_syn)/(2*ms) : 1\ndw/dt = eps*(v + offset)/(2*ms) : 1"
    values = {"offset": offset, "eps": slowness}
    return Neuron(equations, values, threshold="v > 1", refractory="v > 1", start=start or None)


@pytest.mark.parametrize("offset", [1.05, 1.1, 2.0])
def test_a_rest_is_found_although_a_variable_has_no_steady_state_under_a_clamp(offset):
    rest = fitzhugh_nagumo(offset, 0.08).rest
    assert [rest["v"], rest["w"]] == pytest.approx([-offset, offset**3 / 3 - offset])


@pytest.mark.parametrize("rest", [-900, -151, 61, 75.5, 3000])
@pytest.mark.parametrize("is_guessed", [False, True])
def test_a_variable_without_a_unit_can_rest_at_any_size(rest, is_guessed):
    equations = "dv/dt = (1.4*level - v - w + I_syn)/ms : 1\ndw/dt = (0.4*v - w)/(80*ms) : 1"
    guess = {"v": rest} if is_guessed else None
    assert Neuron(equations, {"level": rest}, threshold="v > 5000", initial=guess).rest["v"] == pytest.approx(
        rest
    )


@pytest.mark.slow
@pytest.mark.parametrize("limit", [333, 500, 777, 1000])
def test_a_wave_that_has_almost_faded_is_not_called_subthreshold(limit):
    """The rest is stable for every offset above 1."""
    cell = fitzhugh_nagumo(1.1, 0.3, v=1.5, w=-0.5)
    sweep = Sweep(CircuitProtocol(cell, max_duration=limit * ms), offset=np.linspace(1.01, 1.08, 30))
    with pytest.warns(ResultWarning, match="had not settled"):
        assert set(sweep.run().table["status"]) == {"died", "unsettled"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")  # Its pattern may not have settled.
@pytest.mark.parametrize(("offset", "slowness"), [(0.85, 0.0296364), (0.877273, 0.0296364)])
def test_a_neuron_whose_waves_grow_until_it_fires_is_not_called_silent(offset, slowness):
    """Meanwhile the other's events repeat within the tolerance."""
    equations = "ds/dt = ((1 - s)/(1 + exp(-(v_pre - 0.5)/0.1)) - s/3)/(2*ms) : 1\nI_syn = g*s*(E - v) : 1"
    cells = {
        "a": fitzhugh_nagumo(offset, 0.3, v=1.5, w=-0.5),
        "b": fitzhugh_nagumo(1.15, slowness, v=-1.2, w=-0.6),
    }
    exciting = Connection("a", "b", Synapse(equations, {"g": 0.15, "E": 2}))
    inhibiting = Connection("b", "a", Synapse(equations, {"g": 0.02, "E": -2}))
    circuit = Circuit(cells, [exciting, inhibiting])
    watched = CircuitProtocol(circuit, duration=12000 * ms).run()
    run = CircuitProtocol(circuit).run()
    assert (watched.events.query("neuron == 'b'")["time_ms"] > 6000).sum() > 5
    assert run.silent == ()
