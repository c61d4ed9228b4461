import numpy as np
import pytest
from brian2 import cm, ms, mV, uA
from scipy.optimize import brentq

from brian_events import HodgkinHuxley, Neuron, Node, Pulse, ResultWarning, Spike, Synapse
from protocols import EDFProtocol

from ..common import EXC, INH, MS_CM2, REFERENCE, SQUARE, in_ms, reference


def test_resting_state():
    assert INH.neuron.rest["v"] / mV == pytest.approx(REFERENCE["rest_v"], abs=1e-4)


@pytest.mark.parametrize(("node", "name"), [(INH, "onset_I"), (EXC, "onset_E")])
def test_onsets_match_the_reference(node, name):
    periods, expected = reference(name)
    table = EDFProtocol(node, periods).run().table
    assert list(table)[:4] == ["period_ms", "onset_ms", "phase", "locking"]
    assert list(table["locking"] == "1:1") == list(np.isfinite(expected))
    for period, onset, wanted in zip(in_ms(periods), table["onset_ms"], expected, strict=True):
        assert onset == pytest.approx(wanted, abs=0.02 if period == 25 else 0.005, nan_ok=True)
    np.testing.assert_allclose(table["phase"], expected / in_ms(periods), atol=1e-3)


def test_rows_keep_the_order_asked():
    table = EDFProtocol(INH, [51, 10, 28, 51] * ms).run().table
    assert list(table["period_ms"]) == [51, 10, 28, 51]
    np.testing.assert_allclose(table["onset_ms"], [12.6473, np.nan, 12.1731, 12.6473], atol=0.005)


def test_t_min_is_refined_beyond_a_coarse_grid():
    assert 24.9 < in_ms(EDFProtocol(INH, [10, 40, 70] * ms).run().t_min) < 25


def test_onset_inf_and_t_rest(pulse_edfs):
    for letter, plateau in (("I", REFERENCE["onset_I"]["100"]), ("E", REFERENCE["onset_E"]["50"])):
        edf = pulse_edfs[letter]
        assert in_ms(edf.onset_inf) == pytest.approx(plateau, abs=0.005)
        off = (edf.table["onset_ms"] - plateau).abs() > in_ms(edf.rest_tolerance)
        assert 0 <= in_ms(edf.t_rest) - edf.table["period_ms"][off].max() <= 0.5


def test_edges_outside_the_range_are_not_guessed():
    edf = EDFProtocol(INH, [28, 30] * ms).run()
    assert (edf.t_min, edf.t_rest) == (None, None)
    assert "below the shortest period" in " ".join(edf.notes)


def test_regimes_agree_with_the_event_counts():
    edf = EDFProtocol(INH, [10, 16, 24.5, 30] * ms).run(traces=True)
    assert list(edf.table["locking"][[0, 1, 3]]) == ["silent", "2:1", "1:1"]
    for period, locking in zip(edf.table["period_ms"][1:], edf.table["locking"][1:], strict=True):
        outputs = edf.events.query(f"period_ms == {period} and kind == 'output'")["time_ms"].to_numpy()
        n, m = map(int, locking.split(":"))
        assert outputs[-1] - outputs[-1 - m] == pytest.approx(n * period, abs=1e-3)


def test_a_point_that_has_not_settled_says_so():
    with pytest.warns(ResultWarning, match="not settled"):
        table = EDFProtocol(INH, [25] * ms, max_cycles=4).run().table
    assert table["locking"][0] == "unsettled"
    assert np.isnan(table["onset_ms"][0])


def test_a_neuron_that_keeps_firing_is_not_locked():
    # Between about 6.3 and 9.8 uA/cm2 this model can either rest or fire for good.
    bistable = Node(Synapse.excitatory(), HodgkinHuxley(I_bias=8 * uA / cm**2))
    table = EDFProtocol(bistable, [15, 16] * ms).run().table
    assert set(table["locking"]) == {"self-firing"}
    assert table["onset_ms"].isna().all()


@pytest.mark.slow
def test_a_delay_longer_than_the_period_keeps_its_cause():
    # 32 filters in a row make a smooth delay line.
    stages = "\n".join(f"dx{k + 1}/dt = (x{k} - x{k + 1})/lag : volt" for k in range(31))
    line = Neuron(
        f"x0 = I_syn : volt\n{stages}\ndv/dt = (x31 - v)/lag : volt", {"lag": 0.5 * ms}, threshold="v > 12*mV"
    )
    edf = EDFProtocol(Node(SQUARE, line), [13, 60] * ms).run()
    assert in_ms(edf.onset_inf) > 13
    np.testing.assert_allclose(edf.table["onset_ms"], in_ms(edf.onset_inf), atol=0.1)


@pytest.mark.slow
def test_locking_ends_where_a_graded_response_sinks_below_its_detector():
    equations = "dv/dt = (I_syn - w - v)/ms : volt\ndw/dt = (I_syn - w)/(20*ms) : volt"
    cell = Neuron(equations, threshold="v > 45*mV")
    edf = EDFProtocol(Node(SQUARE, cell), [10, 25, 40] * ms, Pulse(2 * ms)).run()

    def peak(period):
        """At the pulse's end. The voltage is the difference of two filtered copies of the input."""
        fast, slow = (np.expm1(-2 / tau) / np.expm1(-period / tau) for tau in (1, 20))
        return 60 * 20 / 19 * (fast - slow)

    assert edf.t_min_kind == "event lost"
    assert in_ms(edf.t_min) == pytest.approx(brentq(lambda period: peak(period) - 45, 10, 40), abs=5e-4)


def test_a_slow_variable_is_waited_for():
    # The threshold climbs by 0.002 mV a spike and relaxes over 2 s, so early cycles look all but steady.
    cell = Neuron(
        "dv/dt = (I_syn - v)/(2*ms) : volt\ndrise/dt = -rise/(2*second) : volt",
        threshold="v > 35*mV + rise",
        reset="v = 0*mV; rise += 0.002*mV",
    )
    table = EDFProtocol(Node(SQUARE, cell), [50] * ms, max_cycles=400).run().table
    rise = 0.002 / np.expm1(50 / 2000)
    assert table["onset_ms"][0] == pytest.approx(2 * np.log(60 / (25 - rise)), abs=0.001)
    assert table["onset_ms"][0] - 2 * np.log(60 / 25) > 0.005


def test_spike_drive_matches_the_independent_chain():
    # N times the third node's delay at each ring's period, from SciPy.
    for node, size, period, expected in (
        (INH, 2, 25.4926, 25.486),
        (INH, 4, 51.3467, 51.342),
        (EXC, 10, 15.5197, 15.52),
    ):
        onset = EDFProtocol(node, [period] * ms, Spike(max_depth=2)).run().table["onset_ms"][0]
        assert size * onset == pytest.approx(expected, abs=0.005)


def test_a_source_that_the_pulse_cannot_lock_is_driven_harder():
    weak = Pulse(0.3 * ms)
    assert EDFProtocol(INH, [51.3467] * ms, weak).run().table["locking"][0] == "silent"
    onset = EDFProtocol(INH, [51.3467] * ms, Spike(pulse=weak)).run().table["onset_ms"][0]
    assert onset == pytest.approx(51.3467 / 4, rel=0.002)


@pytest.mark.parametrize(
    ("changes", "expected"), [({"g_max": 3 * MS_CM2}, 15.96), ({"tau_decay": 2 * ms}, 17.89)]
)
def test_parameters_can_be_overridden(changes, expected):
    edf = EDFProtocol(Node(Synapse.inhibitory(**changes)), [100] * ms).run()
    assert in_ms(edf.onset_inf) == pytest.approx(expected, abs=0.01)


def test_traces_cross_the_threshold_at_the_events():
    edf = EDFProtocol(INH, [40] * ms).run(traces=True)
    trace, outputs = edf.traces, edf.events.query("kind == 'output'")["time_ms"]
    assert trace["v_mV"][0] == pytest.approx(REFERENCE["rest_v"], abs=1e-4)
    np.testing.assert_allclose(np.interp(outputs, trace["time_ms"], trace["v_mV"]), 25, atol=0.3)
    # Late in the pulse the gate is at 1 - tau_rise/tau_decay.
    late = trace.iloc[80]
    assert late["I_syn_uA_per_cm2"] == pytest.approx(5 * 0.9 * (-20 - late["v_mV"]), rel=1e-4)
