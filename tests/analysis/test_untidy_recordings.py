"""What real data do to a known recording."""

import numpy as np
import pytest
from brian2 import ms

from brian_events import Recording, measure_edf, measure_eprc, read_events

from ..common import periodic_trial, refused

INPUTS = 100.0 * np.arange(10)


def row_of(inputs, outputs):
    (row,) = measure_edf(Recording(inputs * ms, outputs * ms)).table.to_dict("records")
    return row


def file_of(tmp_path, head, rows):
    (path := tmp_path / "events.csv").write_text("\n".join([head, *rows]))
    return path


def test_a_stray_spike_cannot_move_the_onset():
    assert row_of(INPUTS, np.append(INPUTS[1:] + 12, 5000))["onset_ms"] == pytest.approx(12)


def test_spikes_in_a_pause_are_counted():
    row = row_of(INPUTS, np.append(INPUTS + 12, [1500, 2300, 4000]))
    assert (row["locking"], row["onset_ms"], row["n_extra"]) == ("1:1", pytest.approx(12), 3)


def test_one_miss_is_no_disagreement():
    row = measure_edf(
        [periodic_trial(50, [5] * 10), periodic_trial(50, [5] * 5 + [np.nan] + [5] * 3)]
    ).table.iloc[0]
    assert (row["locking"], row["onset_ms"], row["n_missed"]) == ("1:1", pytest.approx(5), 1)


def test_a_coarse_clock_invents_no_misses():
    inputs = np.arange(200) * 1000 / 30
    row = row_of(inputs.round(), (inputs + np.random.default_rng(0).normal(12, 0.2, 200)).round())
    assert row["n_missed"] == 0 and abs(row["onset_ms"] - 12) < 3 * row["onset_sem_ms"]


def test_a_creeping_delay_is_told():
    edf = measure_edf(periodic_trial(100, np.linspace(4, 4.5, 100_000)))
    assert "drifts" in " ".join(edf.notes)
    assert abs(edf.table["onset_ms"][0] - 4.5) < edf.table["onset_sem_ms"][0] < 0.5


@pytest.mark.parametrize("blank", ["#N/A", "NA", ""])
def test_an_error_cell_is_no_comment(tmp_path, blank):
    rows = [f"{blank if k % 2 else 20 * k + 5},{20 * k}" for k in range(20)]
    row = measure_edf(read_events(file_of(tmp_path, "output_ms,input_ms", rows))).table.iloc[0]
    assert (row["period_ms"], row["locking"]) == (pytest.approx(20), "2:1")


def test_thousands_points_are_refused(tmp_path):
    rows = [f"{250 * k:,};{250 * k + 12:,}".replace(",", ".") for k in range(20)]
    refused(lambda: read_events(file_of(tmp_path, "input_ms;output_ms", rows)), "thousands")


def test_columns_that_change_the_answer_are_understood(tmp_path):
    rows = [f"{100 * k},{100 * k + 12 - 2 * (k % 2)},{100 * k + 7 if k % 2 else ''}" for k in range(20)]
    eprc = measure_eprc(read_events(file_of(tmp_path, "input_ms,output_ms,perturbation_ms", rows)))
    assert eprc.table[["offset_ms", "shift_ms"]].iloc[0].tolist() == pytest.approx([7, -2])
    rows = [f"#{sweep},light,{x},{x + 12}" for sweep in (1, 2) for x in INPUTS]
    recordings = read_events(file_of(tmp_path, "trace,trial_type,input_ms,output_ms", rows))
    assert len(recordings) == 2 and "trial_type" in " ".join(measure_edf(recordings).notes)


@pytest.mark.slow
def test_a_corrupted_recording_stays_within_its_error_bar():
    rng, scores = np.random.default_rng(11), []
    for _ in range(200):
        period, count = rng.uniform(30, 300), rng.integers(30, 120)
        delay, inputs = rng.uniform(0.1, 0.8) * period, period * np.arange(count)
        creep = rng.choice([0, 0.005 * period]) * np.linspace(-1, 0, count)
        outputs = (inputs + creep + rng.normal(delay, 0.003 * period, count))[
            rng.random(count) > rng.choice([0, 0.1])
        ]
        strays = rng.uniform(0, 1.5 * inputs[-1], rng.choice([0, 1, count // 10]))
        tick = rng.choice([0.01, 0.1, 1])
        row = row_of(*(np.unique((x / tick).round()) * tick for x in (inputs, np.append(outputs, strays))))
        assert np.isfinite(row["onset_ms"]) == (row["locking"] in ("1:1", "intermittent"))
        scores.append(abs(row["onset_ms"] - delay) / row["onset_sem_ms"])
    assert np.isnan(scores).mean() < 0.03 and np.nanmax(scores) < 6 and np.mean(np.array(scores) > 3) < 0.05


@pytest.mark.parametrize("seed", range(10))
def test_a_pacemaker_that_a_sine_only_modulates_is_not_locked(seed):
    times = np.arange(0, 10_000, 0.5)
    rate = (1 + 0.6 * np.sin(2 * np.pi * times / 100)) / 30
    phase = np.cumsum(0.5 * rate + np.random.default_rng(seed).normal(0, 0.015, len(times)))
    spikes = times[1:][np.diff(np.floor(np.maximum.accumulate(phase.clip(0)))) > 0]
    assert row_of(100.0 * np.arange(100), spikes)["locking"] == "phase slips"


@pytest.mark.parametrize(("n", "m"), [(2, 1), (3, 2), (1, 2), (1, 3)])
@pytest.mark.parametrize("when", [0.15, 0.5, 0.85])
def test_one_slip_ends_a_ratio_but_an_overlooked_or_stray_spike_does_not(n, m, when):
    inputs = 100.0 * np.arange(120)
    count = np.arange(120 * m // n)
    locked = 11 + 100 * n / m * count + np.random.default_rng(0).normal(0, 0.3, len(count))
    at = int(when * len(count))
    assert row_of(inputs, np.delete(locked, at))["locking"] == f"{n}:{m}"
    assert row_of(inputs, np.append(locked, locked[at] + 15))["locking"] == f"{n}:{m}"
    slipping = locked + 100 / m * np.clip((count - at) / 4, 0, 1)
    assert ":" not in row_of(inputs, slipping)["locking"]


@pytest.mark.parametrize(("count", "own_period"), [(12, 102), (30, 100.5), (20, 201)])
def test_a_free_cell_near_the_ratio_is_not_locked(count, own_period):
    outputs = 20 + own_period * np.arange(count) + np.random.default_rng(0).normal(0, 0.2, count)
    edf = measure_edf(Recording(100 * np.arange(count) * ms, outputs[outputs < 100 * count] * ms))
    assert edf.table["locking"][0] == "phase slips"
    assert "keeps wandering" in " ".join(edf.notes)


def test_a_random_walk_of_the_delay_is_told_from_jitter_and_adaptation():
    rng = np.random.default_rng(0)
    inputs = 100.0 * np.arange(30)
    errors = rng.normal(0, 3, (20, 30))
    adapting = 12 + 10 * (1 - np.exp(-np.arange(30) / 4))

    def locked(delays):
        return sum(row_of(inputs, inputs + own)["locking"] == "1:1" for own in delays)

    walks = [measure_edf(Recording(inputs * ms, (inputs + 40 + x.cumsum()) * ms)) for x in errors]
    claimed = [x for x in walks if x.table["locking"][0] == "1:1"]
    assert len(claimed) < 0.7 * len(walks)  # The others cannot be told from weakly locked cells.
    assert sum("wanders" not in " ".join(x.notes) for x in claimed) <= 3
    assert locked(20 + errors) >= 19
    assert locked(adapting + errors / 6) == 20
