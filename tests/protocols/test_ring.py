import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import Node, Pulse, ResultWarning, Ring, Spike, Synapse, WangRinzel, predict_ring
from protocols import EDFProtocol, RingProtocol

from ..common import BURSTER, INH, REFERENCE, in_ms, ring_of

TABLE_ONE = {"II": (25.31, 25.61), "IIII": (50.93, 51.32), "E" * 10: (15.50, 15.49)}


@pytest.mark.parametrize(("letters", "expected"), REFERENCE["ring_simulated"].items())
def test_periods_match_the_reference(letters, expected):
    run = RingProtocol(ring_of(letters)).run()
    if expected is None:
        assert (run.status, run.period, run.delays) == ("died", None, None)
    else:
        assert (run.status, run.waves) == ("oscillating", 1)
        assert in_ms(run.period) == pytest.approx(expected, abs=0.01)
        assert in_ms(run.delays).sum() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("letters", TABLE_ONE)
def test_table_one(letters, pulse_edfs, spike_edfs):
    simulated = in_ms(RingProtocol(ring_of(letters)).run().period)
    (by_pulse,), (by_spike,) = (predict_ring([edfs[x] for x in letters]) for edfs in (pulse_edfs, spike_edfs))
    assert (in_ms(by_pulse.period), simulated) == pytest.approx(TABLE_ONE[letters], rel=0.01)
    assert in_ms(by_pulse.period) == pytest.approx(REFERENCE["ring_predicted_from_pulses"][letters], abs=0.01)
    assert in_ms(by_spike.period) == pytest.approx(simulated, rel=0.001)
    assert by_pulse.stable and by_spike.stable


@pytest.mark.slow
def test_a_mixed_ring_is_predicted_with_its_delays():
    ring, periods = ring_of("IIE"), np.linspace(25.6, 28, 13) * ms
    edfs = [EDFProtocol(node, periods, Spike.in_ring(ring, k)).run() for k, node in enumerate(ring)]
    (rhythm,) = predict_ring(edfs)
    assert in_ms(rhythm.period) == pytest.approx(REFERENCE["ring_simulated"]["IIE"], rel=0.001)
    np.testing.assert_allclose(in_ms(rhythm.delays), in_ms(RingProtocol(ring).run().delays), atol=0.03)


@pytest.mark.parametrize("letters", ["EE", "IE"])
def test_no_rhythm_is_predicted(letters, pulse_edfs):
    prediction = predict_ring([pulse_edfs[x] for x in letters])
    assert (list(prediction), prediction.status, prediction.complete) == ([], "no rhythm", True)


def test_a_narrow_range_is_told_from_no_rhythm(pulse_edfs):
    with pytest.warns(ResultWarning, match="too narrow.*above 80 ms"):
        prediction = predict_ring([pulse_edfs["I"]] * 8)
    assert (list(prediction), prediction.status) == ([], "range too narrow")


def test_a_rhythm_that_one_kick_cannot_start_is_flagged(pulse_edfs):
    assert "one kick may not start it" in " ".join(predict_ring([pulse_edfs["E"]] * 6).notes)


def test_two_waves_in_four_nodes_are_two_half_centres(pulse_edfs):
    (rhythm,) = predict_ring([pulse_edfs["I"]] * 4, waves=2)
    assert in_ms(rhythm.period) == pytest.approx(REFERENCE["ring_predicted_from_pulses"]["II"], abs=0.01)
    run = RingProtocol(ring_of("IIII"), waves=2).run()
    assert (in_ms(run.period), run.waves) == (pytest.approx(REFERENCE["ring_simulated"]["II"], abs=0.01), 2)


def test_rotating_a_ring_keeps_its_period():
    rng = np.random.default_rng(1)
    for size in (3, 4, 5):
        nodes = [Node(Synapse.inhibitory(tau_decay=tau * ms)) for tau in rng.uniform(0.7, 1.4, size)]
        turn = int(rng.integers(1, size))
        run, rotated = (RingProtocol(Ring(x)).run() for x in (nodes, nodes[turn:] + nodes[:turn]))
        assert in_ms(rotated.period) == pytest.approx(in_ms(run.period), abs=0.001)
        np.testing.assert_allclose(in_ms(rotated.delays), np.roll(in_ms(run.delays), -turn), atol=0.002)


@pytest.mark.slow
def test_a_long_ring_is_not_taken_for_dead():
    # Each node is at rest by its turn, as in the four-node ring to within 0.01 ms.
    period = in_ms(RingProtocol(Ring([INH] * 40)).run().period)
    assert period / 40 == pytest.approx(REFERENCE["ring_simulated"]["IIII"] / 4, abs=0.01)


def test_a_short_run_gives_events_and_traces_but_no_period():
    with pytest.warns(ResultWarning, match="not settled"):
        run = RingProtocol(ring_of("IIII"), duration=60 * ms).run(traces=True)
    assert (run.status, run.period) == ("unsettled", None)
    assert list(run.events.query("kind == 'output'").sort_values("time_ms")["node"]) == [0, 1, 2, 3]
    assert len(run.traces) == 4 * 2400


def test_wang_rinzel_pair():
    pair = Ring([Node(Synapse.instantaneous(), WangRinzel())] * 2)
    start = [{"v": -40 * mV, "h": 0.05}, {"v": -74 * mV, "h": 0.3}]
    assert in_ms(RingProtocol(pair, kick=None, initial=start).run().period) == pytest.approx(
        82.678, abs=0.005
    )


def test_the_bursters_edf_predicts_its_half_centre():
    periods = np.linspace(340, 460, 7) * ms
    trial = EDFProtocol(BURSTER, periods, Pulse(100 * ms)).run()
    # A wider pulse gives a shorter burst, so the two are equal about halfway.
    as_wide_as_a_burst = Pulse((100 + trial.table["burst_duration_ms"].median()) / 2 * ms)
    edf = EDFProtocol(BURSTER, periods, as_wide_as_a_burst).run()
    (rhythm,) = predict_ring([edf] * 2)
    run = RingProtocol(Ring([BURSTER] * 2), kick=as_wide_as_a_burst).run()
    assert in_ms(rhythm.period) == pytest.approx(in_ms(run.period), rel=0.02)
    assert set(edf.table["spikes_per_burst"]) == set(run.table["spikes_per_burst"]) == {5}


def test_a_fixed_chain_that_remembers_its_pulse_is_flagged():
    with pytest.warns(ResultWarning, match="depends on the starting pulse"):
        EDFProtocol(BURSTER, [400] * ms, Spike([BURSTER] * 2, pulse=Pulse(80 * ms))).run()
