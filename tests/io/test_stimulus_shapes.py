"""Stimuli and spikes of awkward shapes, made from known times. Times are in ms."""

import numpy as np
import pytest
from brian2 import kHz, mV
from scipy.signal import lfilter

from brian_events import Threshold, detect_events, measure_edf, read_events
from brian_events.io import sweeps
from brian_events.io.signal_events import Choices, recordings_of
from brian_events.io.sweeps import Channel, Sweep
from brian_events.io.timestamps import Timestamps

from ..common import in_ms, refused
from .test_recorded_inputs import NOISE, TIMES, blips, bumps
from .writers import write_abf2

STARTS = 100 + 40 * np.arange(12)


def steps(starts, width, height):
    since = TIMES[:, None] - starts + 1e-9
    return float(height) * ((since >= 0) & (since < width)).sum(axis=1)


def channel(name, unit, values, kept=slice(None)):
    times = TIMES[kept]
    stamps = Timestamps(lambda first, last: times[first:last], len(times), 0.1)
    return Channel(
        name, unit, 0.0, 0.1, len(times), lambda first, last: values[kept][first:last], stamps=stamps
    )


def trial_of(*channels):
    (trial,) = recordings_of([Sweep(list(channels))], Choices(Threshold(), None, stimulus="Im"))
    return trial


def read(current, spikes=STARTS + 15):
    trial = trial_of(channel("Vm", "mV", bumps(spikes)), channel("Im", "pA", current))
    return in_ms(trial.inputs), " ".join(trial.notes)


TRAIN = steps(STARTS, 2, 100)
HOLDING = steps(50, 600, 300)
SHAPES = {
    "on a ramp": (TRAIN + TIMES / 2, ""),
    "on a wave": (TRAIN + 200 * np.sin(TIMES / 50), ""),
    "on two levels": (TRAIN + steps(320, 999, 100), "steady level"),
    "on a staircase": (TRAIN + steps([200, 320, 440], 999, 50), "steady level"),
    "downward on a staircase": (steps([70, 320], 999, 100) - TRAIN, "steady level"),
    "after a taller test pulse": (TRAIN + steps(20, 50, -150), "downward ones were left out"),
    "small on a step": (HOLDING + steps(STARTS, 5, 15), "steady level"),
    "faint on a step": (HOLDING + steps(STARTS, 5, 8), "steady level"),
    "cancelling a step": (HOLDING + steps(STARTS, 2, -300), "brief gaps"),
    "nearly cancelling a step": (HOLDING + steps(STARTS, 8, -280), "brief gaps"),
    "cancelling a step for long": (HOLDING + steps(STARTS, 25, -300), "brief gaps"),
    "cancelling an endless step": (steps(50, 999, 300) + steps(STARTS, 5, -300), "brief gaps"),
    "longer than their gaps": (steps(STARTS, 36, 100), "last longer"),
    "biphasic": (steps(STARTS + 2, 2, 100) - TRAIN, "first"),
    "biphasic with a pause": (steps(STARTS + 2.3, 2, 150) - TRAIN, "first"),
    "with overshoots": (lfilter([1.4, 0, 0, -0.4], 1, TRAIN), ""),
    "with small undershoots": (TRAIN + steps(STARTS + 2, 1, -20), ""),
    "filtered": (lfilter([0.5], [1, -0.5], TRAIN), ""),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", [0, 1])
def test_pulses_are_timed_at_their_starts(shape, noise, monkeypatch):
    monkeypatch.setattr(sweeps, "PIECE", 1801)  # A piece ends within a jump.
    current, note = SHAPES[shape]
    inputs, notes = read(current + noise * NOISE)
    assert inputs == pytest.approx(STARTS, abs=0.11)
    assert note in notes


@pytest.mark.parametrize("width", [1, 8, 20, 28])
@pytest.mark.parametrize("height", [100, -100])
def test_a_first_sample_within_a_pulse(width, height):
    starts = 40 * np.arange(17) - 0.5
    inputs, notes = read(steps(starts, width, height) + NOISE, starts + 12)
    assert inputs == pytest.approx(starts[1:])
    assert "begins within a pulse" in notes
    assert ("which level is its rest" in notes) == (width >= 20)


def test_rounded_pulses_on_a_moving_baseline_are_told():
    rounded = 100 * np.exp(-(((TIMES[:, None] - STARTS) / 6) ** 2)).sum(axis=1)
    # The level lies halfway between the median and the top.
    level = (np.median(rounded) + 100) / 2
    assert read(rounded + NOISE)[0] == pytest.approx(STARTS - 6 * np.sqrt(np.log(100 / level)), abs=0.5)
    assert "baseline moves" in read(rounded + NOISE + TIMES / 20)[1]


@pytest.mark.parametrize("latency", [0.7, 1.0, 1.1, 1.3, np.linspace(0.7, 1.3, 12)])
@pytest.mark.parametrize(("width", "artefact"), [(1, 100), (1, -600), (20, 100), (0.5, 0)])
def test_pulses_just_before_their_spikes_are_kept(latency, width, artefact):
    current = lfilter([0.6], [1, -0.4], steps(STARTS, width, 500)) + NOISE
    image = artefact * blips(bumps(STARTS + latency))
    assert read(current + image, STARTS + latency)[0] == pytest.approx(STARTS, abs=0.11)


@pytest.mark.parametrize("artefact", [0, 20, 25, 30])
def test_brief_filtered_pulses_beside_faint_artefacts(artefact):
    current = lfilter([0.25], [1, -0.75], steps(STARTS, 0.3, 200)) + 2 * NOISE
    assert read(current + artefact * blips(bumps(STARTS + 15)))[0] == pytest.approx(STARTS, abs=0.11)


def test_spikes_after_shallow_troughs():
    wave = 12 - 15 * np.cos(2 * np.pi * TIMES / 50) + 0.3 * NOISE
    crossings = 50 * (np.arange(14) + np.arccos(12 / 15) / (2 * np.pi))
    with pytest.warns(match="That is right for noise"):
        found = detect_events(np.append(np.full(2000, -65), wave) * mV, rate=10 * kHz)
    assert in_ms(found) - 200 == pytest.approx(crossings, abs=1)


@pytest.mark.parametrize("broken", [["Vm"], ["Im"], ["Vm", "Im"]])
@pytest.mark.parametrize("resumes", [390, 999])
def test_a_break_just_after_an_input_makes_no_miss(broken, resumes):
    channels = []
    for name, unit, values in (("Vm", "mV", bumps(STARTS + 5)), ("Im", "pA", TRAIN)):
        is_lost = (name in broken) & (TIMES > 303) & (resumes > TIMES)
        if resumes > TIMES[-1]:
            channels.append(channel(name, unit, np.where(is_lost, np.nan, values)))
        else:
            channels.append(channel(name, unit, values, ~is_lost))
    row = measure_edf(trial_of(*channels)).table.iloc[0]
    assert (row["locking"], row["n_missed"]) == ("1:1", 0)
    assert row["onset_ms"] == pytest.approx(5, abs=0.02)


def test_a_commanded_voltage_is_not_the_cells(tmp_path):
    sweep = [steps(110, 100, 50), steps(110, 100, 10) - 70]
    path = write_abf2(tmp_path / "clamp.abf", [sweep], [(1, 0, 99.1), (1, 10, 100)])
    # The words of the file's two units change places, so it records a current first and commands mV.
    path.write_bytes(path.read_bytes().replace(b"Vm\0mV\0Im\0pA", b"Im\0pA\0Vc\0mV"))
    refused(lambda: read_events(path, stimulus="command 0"), "voltage clamp.*channel=")
    assert in_ms(read_events(path, channel="Vc")[0].inputs) == pytest.approx([110])
