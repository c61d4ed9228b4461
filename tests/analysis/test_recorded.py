import math

import neo
import numpy as np
import pandas as pd
import pytest
from brian2 import ms, second

from brian_events import Recording, event_times, measure_edf, measure_eprc, predict_ring
from protocols import EDFProtocol, EPRCProtocol

from ..common import INH, PROBE, REFERENCE, in_ms, periodic_trial, reference


def test_simulated_events_give_the_reference_edf():
    periods, expected = reference("onset_I")
    events = EDFProtocol(INH, periods, tolerance=1e-5 * ms).run(traces=True).events
    trials = [
        Recording(*(part["time_ms"][part["kind"] == kind].to_numpy() * ms for kind in ("input", "output")))
        for _, part in events.groupby("period_ms")
    ]
    table = measure_edf(trials, skip=0).table
    np.testing.assert_allclose(table["onset_ms"], expected, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_jitter_and_missed_spikes_leave_the_edf_within_its_error_bars(seed, pulse_edfs):
    rng, truth = np.random.default_rng(seed), pulse_edfs["I"].table.query("period_ms >= 26")[::4]
    trials = []
    for period, onset in zip(truth["period_ms"], truth["onset_ms"], strict=True):
        inputs = period * np.arange(60)
        outputs = (inputs + onset + rng.normal(0, 0.2, 60))[rng.random(60) > 0.05]
        trials.append(Recording((inputs + rng.normal(0, 0.2, 60) * (seed % 2)) * ms, outputs * ms))
    edf = measure_edf(trials)
    table = edf.table
    assert set(table["locking"]) == {"1:1"}
    scores = (table["onset_ms"] - truth["onset_ms"].to_numpy()) / table["onset_sem_ms"]
    assert scores.abs().max() < 4 and 0.6 < scores.std() < 1.4
    assert table["onset_sd_ms"].mean() == pytest.approx(0.2 * np.sqrt(1 + seed % 2), rel=0.1)
    assert table["n_missed"].sum() / table["n_inputs"].sum() == pytest.approx(0.05, abs=0.02)
    (rhythm,) = predict_ring([edf] * 4)
    assert abs(in_ms(rhythm.period) - REFERENCE["ring_predicted_from_pulses"]["IIII"]) < 4 * in_ms(
        rhythm.uncertainty
    )


def test_simulated_events_give_the_reference_eprc():
    offsets, expected = reference("single_event_shift_excitatory")
    events = EPRCProtocol(INH, PROBE, offsets).run(traces=True).events
    kinds = ("input", "output", "perturbation")
    trials = [
        Recording(*(part["time_ms"][part["kind"] == kind].to_numpy() * ms for kind in kinds))
        for _, part in events.groupby("offset_ms")
    ]
    np.testing.assert_allclose(
        measure_eprc(trials, onset=12.6451 * ms).table["shift_ms"], expected, atol=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_jittered_eprc_keeps_its_equilibria(seed, eprc):
    rng, truth = np.random.default_rng(seed), eprc.table[::4]
    offsets, shifts = (np.append(np.repeat(truth[x], 25), [np.nan] * 200) for x in ("offset_ms", "shift_ms"))
    inputs = 200.0 * rng.permutation(len(offsets))
    outputs = inputs + 12.6451 + np.nan_to_num(shifts) + rng.normal(0, 0.2, len(inputs))
    found = measure_eprc(Recording(inputs * ms, outputs * ms, (inputs + offsets)[np.isfinite(offsets)] * ms))
    assert (
        np.abs(found.table["shift_ms"] - truth["shift_ms"].to_numpy()) < 4.5 * found.table["shift_sem_ms"]
    ).all()
    assert [in_ms(x.lag) for x in found.equilibria(-1.5 * ms) if x.stable] == [pytest.approx(8.91, abs=0.25)]
    # The leftmost zero bounds a lobe of 0.09 ms, which this much noise hides.
    assert [x.stable for x in found.equilibria()] == [False, True]


@pytest.mark.parametrize("seed", range(10))
def test_shifting_all_times_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    inputs = np.cumsum(np.repeat(rng.permutation([20.0, 31.0, 45.0]), 15))
    outputs = np.delete(inputs + rng.uniform(2, 15) + rng.normal(0, 0.2, 45), rng.integers(45))
    probes, shift = inputs[::2] + rng.choice([-3, 1], 23), rng.uniform(-1e5, 1e5)
    for measure, trains in ((measure_edf, (inputs, outputs)), (measure_eprc, (inputs, outputs, probes))):
        here, there = (measure(Recording(*((t + s) * ms for t in trains))).table for s in (0, shift))
        assert len(here) == 5 - len(trains)
        pd.testing.assert_frame_equal(here, there, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "m"), [(n, m) for n in range(1, 6) for m in range(1, 5) if math.gcd(n, m) == 1]
)
def test_synthetic_trains_get_their_ratio(n, m):
    rng = np.random.default_rng([n, m])
    for _ in range(10):
        period = rng.uniform(15, 60)
        outputs = period * (rng.uniform(0.02, 0.98) + n / m * np.arange(30 * m)) + rng.normal(0, 0.05, 30 * m)
        trial = Recording(period * np.arange(30 * n) * ms, outputs * ms)
        assert measure_edf(trial).table["locking"][0] == f"{n}:{m}"


def test_other_regimes_have_no_onset():
    inputs = 20 * np.arange(100) * ms
    for outputs, locking in (
        ([], "silent"),
        (np.arange(3, 2000, 21.37), "phase slips"),
        (np.arange(3, 3000, 20), "self-firing"),
    ):
        row = measure_edf(Recording(inputs, np.array(outputs) * ms)).table.iloc[0]
        assert row["locking"] == locking and np.isnan(row["onset_ms"])


def test_a_transient_is_left_out():
    assert measure_edf(periodic_trial(30, 10 + 2 * 0.5 ** np.arange(40))).table["onset_ms"][
        0
    ] == pytest.approx(10, abs=0.005)


def test_a_delay_above_one_period():
    assert measure_edf(periodic_trial(20, [27] * 30)).table["onset_ms"][0] == pytest.approx(27)


def test_neo_trains_bring_their_own_unit():
    inputs = 40.0 * np.arange(10)
    trains = (
        neo.SpikeTrain(inputs / 1000, units="s", t_stop=1),
        neo.SpikeTrain(inputs + 7, units="ms", t_stop=1000),
    )
    row = measure_edf(Recording(*trains)).table.iloc[0]
    assert (row["period_ms"], row["onset_ms"]) == pytest.approx((40, 7))


def test_bursts_become_one_event_each():
    np.testing.assert_allclose(in_ms(event_times([0.1, 0.01, 0.015, 0.104] * second, gap=20 * ms)), [10, 100])
