"""Rhythms, locking and PRCs from events with the faults of real ones."""

import numpy as np
import pytest
from brian2 import ms

from brian_events import (
    Circuit,
    Neuron,
    Recording,
    Stimulus,
    Synapse,
    load,
    measure_edf,
    measure_prc,
    measure_rhythm,
)
from protocols import CircuitProtocol
from protocols.cli import main

from ..common import assert_same, in_ms, refused

STARTS = 1000.0 * np.arange(1, 11)


def test_one_missed_burst():
    run = measure_rhythm({"PD": np.delete(STARTS, 4) * ms, "LP": (STARTS + 400) * ms})
    assert (in_ms(run.period), run.table["phase"][1]) == pytest.approx((1000, 0.4))
    assert "1 cycles of PD were left out as too long" in run.notes[0]
    assert in_ms(measure_rhythm({"PD": np.delete(STARTS, 4) * ms}, clean=False).period) == pytest.approx(1125)


def test_a_constant_lead_in_uneven_cycles():
    starts = np.cumsum([1000, *[800, 1200] * 4])
    table = measure_rhythm({"A": starts * ms, "B": (starts - 70) * ms, "C": (starts + 90) * ms}).table
    np.testing.assert_allclose(table[["lead_ms", "lead_sd_ms"]], [[0, 0], [70, 0], [-90, 0]], atol=1e-9)
    assert table["lag_ms"].tolist() == pytest.approx([0, 930, 90])


def test_stray_spikes_are_no_bursts():
    spikes = np.append(np.add.outer(1000 * np.arange(30), 10 * np.arange(5)), 1500 + 3000 * np.arange(8))
    run = measure_rhythm({"PD": spikes * ms}, gap=50 * ms)
    assert (in_ms(run.period), run.table["n_cycles"][0]) == (pytest.approx(1000), 29)
    assert "8 groups" in run.notes[0]


def test_a_period_that_triples_loses_no_cycle():
    periods = np.geomspace(500, 1500, 60)
    starts = np.cumsum(periods) - periods
    run = measure_rhythm({"PD": starts * ms, "LP": (starts + 0.6 * periods) * ms})
    assert (run.table["phase"][1], run.table["n_cycles"][1], run.notes) == (pytest.approx(0.6), 59, ())


def spoiled(times, rng):
    extra = rng.uniform(times[0], times[-1], len(times) // 20)
    return np.sort(np.append(np.delete(times, rng.choice(len(times), len(extra), replace=False)), extra)) * ms


@pytest.mark.slow
def test_missed_and_extra_bursts_leave_the_rhythm_within_its_errors():
    rng, scores = np.random.default_rng(5), []
    for _ in range(120):
        count, period, phase = rng.integers(60, 200), 10 ** rng.uniform(1.5, 4), rng.uniform(0, 1)
        periods = period * rng.normal(1, rng.choice([0.01, 0.04, 0.1]), count)
        starts = np.cumsum(periods) - periods
        follower = starts + periods * rng.normal(phase, rng.choice([0.005, 0.03]), count)
        run = measure_rhythm({"PD": spoiled(starts, rng), "LP": spoiled(follower, rng)})
        row = run.table.iloc[1]
        assert row["status"] == "oscillating" and row["n_left_out"] > 0
        off = (row["phase"] - phase + 0.5) % 1 - 0.5
        scores.append([abs(in_ms(run.period) - period) / in_ms(run.error), abs(off) / row["phase_sem"]])
    assert (np.mean(np.array(scores) < 2, axis=0) > 0.92).all() and np.max(scores) < 4.5


def locking_of(inputs, outputs):
    return measure_edf(Recording(inputs * ms, outputs * ms)).table["locking"][0]


@pytest.mark.slow
def test_a_cell_that_ignores_its_input_is_not_locked():
    assert locking_of(100.0 * np.arange(20), np.arange(3, 2000, 100 / 4.29)) == "phase slips"
    rng, claims = np.random.default_rng(3), 0
    for _ in range(300):
        count, rate = rng.integers(12, 60), rng.uniform(0.3, 8)
        outputs = np.cumsum(100 / rate * rng.gamma(shape := rng.choice([1, 100, 1000]), 1 / shape, 600))
        word = locking_of(100.0 * np.arange(count), outputs[outputs < 100 * count])
        claims += ":" in word and word != "1:1"
    assert (
        claims <= 9
    )  # One that happens to keep a ratio for the whole train cannot be told from a locked one.


@pytest.mark.slow
def test_random_failures_are_no_pattern():
    rng, inputs = np.random.default_rng(4), 100.0 * np.arange(16)
    words = [locking_of(inputs, inputs[rng.random(16) < 0.5] + 7) for _ in range(200)]
    assert sum(":" in word and word != "1:1" for word in words) <= 6


@pytest.mark.parametrize("delays", [[5, 11], [5, 9, 14, 21], [20, 70]])
def test_jittered_bursts_that_follow_their_input_are_locked(delays):
    inputs, rng = 100.0 * np.arange(12), np.random.default_rng(0)
    outputs = np.add.outer(inputs, delays) + rng.normal(0, 0.7, (12, len(delays)))
    assert locking_of(inputs, outputs.ravel()) == f"1:{len(delays)}"


@pytest.mark.slow
def test_the_prc_of_a_noisy_simulated_cell():
    """A kick of q at time t leaves 10 log(2 e^(-t/10) - q) ms to go."""
    cell = Neuron(
        "dv/dt = (2 - v + I_syn)/(10*ms) + 0.015*xi/sqrt(10*ms) : 1", threshold="v > 1", reset="v = 0"
    )
    times, period = 20 + np.cumsum(np.random.default_rng(0).uniform(25, 32, 400)), 10 * np.log(2)
    kicks = Stimulus("a", Synapse(on_pre="v -= 0.1"), times * ms)
    events = CircuitProtocol(Circuit({"a": cell}), [kicks], duration=(times[-1] + 30) * ms).run(seed=1).events
    prc = measure_prc(Recording(times * ms, events.query("kind == 'output'")["time_ms"].to_numpy() * ms))
    table, since = prc.table, period * prc.table["phase"]
    exact = since + 10 * np.log(2 * np.exp(-since / 10) + 0.1) - period
    assert in_ms(prc.period) == pytest.approx(period, abs=0.02) and len(table) == 10
    assert exact.between(table["shift_low_ms"], table["shift_high_ms"]).sum() >= 8
    assert (table["shift_high_ms"] - table["shift_low_ms"]).max() < 0.15
    assert prc.plot().collections


def phase_cell(rng, pulses, drift):
    """Its period is 100 ms, give or take 5. A pulse at phase x delays it by 8 sin(2 pi x) ms."""
    spikes = [0.0]
    while spikes[-1] < pulses[-1] + 300:
        usual = 100 * (1 + drift * (spikes[-1] / pulses[-1] - 0.5))
        length, since = usual * rng.normal(1, 0.05), pulses[pulses >= spikes[-1]][:1] - spikes[-1]
        shift = 0.08 * usual * np.sin(2 * np.pi * since[since < length] / usual).sum()
        spikes.append(spikes[-1] + length + shift)
    return np.array(spikes)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 0.2])
def test_the_bands_hold_the_true_prc(drift):
    rng, held = np.random.default_rng(7), []
    for _ in range(25):
        pulses = np.cumsum(rng.uniform(450, 550, 200))
        spikes = phase_cell(rng, pulses, drift)
        table = measure_prc(Recording([], spikes[rng.random(len(spikes)) > 0.02] * ms, pulses * ms)).table
        held.append(
            (8 * np.sin(2 * np.pi * table["phase"])).between(table["shift_low_ms"], table["shift_high_ms"])
        )
    assert 0.91 < np.mean(held) < 0.99 and np.mean(held, axis=0).min() >= 0.8


def test_a_prc_from_the_command_line(tmp_path, capsys):
    pulses = 530.0 * np.arange(1, 60)
    spikes = phase_cell(np.random.default_rng(0), pulses, 0)
    rows = [*(f"perturbation,{t}" for t in pulses), *(f"output,{t}" for t in spikes)]
    (path := tmp_path / "cell.csv").write_text("\n".join(["kind,time_ms", *rows]))
    assert main(["prc", str(path), "--bins", "5", "--save", str(tmp_path / "prc.zip")]) == 0
    assert "shift_low_ms" in capsys.readouterr().out
    assert_same(load(tmp_path / "prc.zip").table, measure_prc(Recording(pulses * ms, spikes * ms), 5).table)
    refused(lambda: measure_prc(Recording((spikes + 5) * ms, spikes * ms)), "between pulses")


@pytest.mark.parametrize("lag", [-2, 3, 20, 50, 84, 93])
def test_cycles_in_which_the_first_cell_skips_do_not_shift_a_lag(lag):
    beats = 100.0 * np.arange(1, 80)
    cells = {"skipping": np.delete(beats, [9, 30, 50, 51]) * ms, "steady": (beats + lag) * ms}
    steady = measure_rhythm(cells, clean=False).table.iloc[1]
    assert steady["lag_ms"] == pytest.approx(lag)
    if lag != 50:  # There it leads as much as it lags.
        assert steady["lead_ms"] == pytest.approx(100 * (lag > 50) - lag)


@pytest.mark.parametrize("seed", range(10))
def test_skipped_beats_that_cluster_do_not_lengthen_the_period(seed):
    beats = 100.0 * np.arange(1, 200)
    is_kept = np.random.default_rng(seed).random(len(beats)) > 0.2
    run = measure_rhythm({"skipping": beats[is_kept] * ms, "steady": (beats + 93) * ms})
    assert [run.period / ms, run.table["lag_ms"][1]] == pytest.approx([100, 93])


def test_a_rhythm_that_is_half_as_fast_for_a_while_keeps_those_cycles():
    intervals = np.repeat([100.0, 200, 100], [40, 12, 40])
    run = measure_rhythm({"cell": np.cumsum([0, *intervals]) * ms})
    assert run.period / ms == pytest.approx(intervals.mean())


@pytest.mark.parametrize("lag", [-2, 2, 40, 90])
@pytest.mark.parametrize("every", [5, 8, 20])
def test_a_steady_cell_has_one_event_in_each_cycle_of_one_that_skips(lag, every):
    beats = 100.0 * np.arange(1, 61)
    run = measure_rhythm({"skipping": np.delete(beats, np.s_[2::every]) * ms, "steady": (beats + lag) * ms})
    assert (run.pattern, run.table["lag_ms"][1]) == ("1:1", pytest.approx(lag))


@pytest.mark.parametrize("lag", [-7, -4, 20, 90, 96, 99])
def test_the_start_and_the_pauses_of_a_recording_do_not_change_a_pattern(lag):
    beats = 100.0 * np.arange(1, 22) + np.repeat([0, 830, 1770], 7)
    assert measure_rhythm({"a": beats * ms, "b": (beats + lag) * ms}).pattern == "1:1"
