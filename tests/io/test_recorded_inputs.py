"""Stimuli that were measured, sweeps with gaps, and files that are refused for their real cause."""

import struct
import sys

import numpy as np
import pytest
from brian2 import kHz, ms, mV, pA

from brian_events import Threshold, detect_events, read_events
from brian_events.io import sweeps, timestamps

from ..common import in_ms, refused
from .writers import INPUTS, pulses, spikes, write_abf2, write_nwb_series, write_smr

TIMES = np.arange(7000) / 10
STEP = 1.0 * ((TIMES >= 100) & (TIMES < 500))
OWN_SPIKES = np.array([130, 190, 270, 380])
NOISE = np.random.default_rng(0).normal(0, 1, len(TIMES))


def bumps(times):
    """In mV. Each crosses zero at its time."""
    return 100 * np.exp(-(((TIMES[:, None] - times - 0.33) / 0.5) ** 2)).sum(axis=1) - 65


def blips(voltage):
    """The capacitive image of the spikes, with a height of one."""
    return np.gradient(voltage) / np.gradient(voltage).max()


@pytest.fixture
def read(tmp_path):
    def inputs_and_notes(voltage, current):
        (trial,) = read_events(write_abf2(tmp_path / "cell.abf", [[voltage, current]]), stimulus="Im")
        return in_ms(trial.inputs), " ".join(trial.notes)

    return inputs_and_notes


@pytest.mark.parametrize("artefact", [600, -600, 100, 30, 0])
@pytest.mark.parametrize("is_capacitive", [True, False])
def test_spikes_seen_in_the_current_are_no_inputs(read, artefact, is_capacitive, monkeypatch):
    monkeypatch.setattr(sweeps, "PIECE", 1302)  # A piece ends within a spike.
    voltage = bumps(OWN_SPIKES)
    image = blips(voltage) if is_capacitive else (voltage + 65) / 100
    inputs, notes = read(voltage, 100 * STEP + artefact * image + 3 * NOISE)
    assert inputs == pytest.approx([100], abs=0.11)
    assert "artefacts" in notes or abs(artefact) < 600


def test_pulses_are_found_beside_taller_artefacts(read):
    voltage = bumps(INPUTS + 3)
    assert read(voltage, pulses(INPUTS, 0, 40) + 600 * blips(voltage))[0] == pytest.approx(INPUTS)


def test_artefacts_alone_are_refused(read, tmp_path):
    refused(lambda: read(bumps(OWN_SPIKES), 600 * blips(bumps(OWN_SPIKES)) + NOISE), "artefacts.*inputs=")
    path = write_smr(tmp_path / "cell.smr", [("Vm", 9, 0, spikes(INPUTS)), ("TTL", 3, 0, 10 * INPUTS + 4)])
    refused(lambda: read_events(path, stimulus="TTL"), "artefacts")


@pytest.mark.parametrize("latency", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("bridge_error", [-20, 0, 20])
def test_a_pulse_that_fires_the_cell_at_once_is_an_input(read, latency, bridge_error):
    voltage = bumps(INPUTS + latency) + bridge_error * np.roll(pulses(INPUTS), -1)
    assert read(voltage, pulses(INPUTS, 0, 500) + NOISE)[0] == pytest.approx(INPUTS)


def test_inputs_that_only_happen_to_follow_spikes_stay(read):
    leading = INPUTS - np.random.default_rng(1).uniform(0.5, 3, len(INPUTS))
    assert read(bumps(leading), pulses(INPUTS, 0, 100))[0] == pytest.approx(INPUTS)
    fast = np.arange(30, 200, 5)
    assert read(bumps(fast + 3), pulses(fast, 0, 100))[0] == pytest.approx(fast)


@pytest.mark.parametrize(("bias", "height"), [(60, 200), (200, 60), (200, -100), (-100, 150)])
def test_recorded_pulses_on_a_steady_current(read, bias, height):
    inputs, notes = read(bumps(OWN_SPIKES), bias * STEP + pulses([210, 310], 0, height) + NOISE)
    assert inputs == pytest.approx([210, 310]) and "steady level" in notes


def test_a_flicker_in_the_last_digit_is_no_pulse(read):
    refused(lambda: read(bumps(OWN_SPIKES), np.round(0.4 * NOISE)), "no sweep has any input")
    assert read(bumps(OWN_SPIKES), 10 * STEP + np.round(0.4 * NOISE))[0] == pytest.approx([100])


def test_stopped_sweeps_are_used_as_far_as_they_go(tmp_path):
    whole = spikes(INPUTS + 5)
    current = pulses(INPUTS, 0, 100)
    voltages = [whole, np.where(TIMES < 400, whole, np.nan), np.where(TIMES < 200, whole, 0), whole[:3000]]
    pairs = [*((x, current) for x in voltages), (whole, np.where(TIMES < 100, current, np.nan))]
    pairs.append((np.where(TIMES == 300, np.nan, whole), current))
    path = write_nwb_series(tmp_path / "cell.nwb", sweeps=pairs)
    trials = read_events(path, sweeps=range(5))
    for trial, count in zip(trials, [12, 8, 4, 6, 2], strict=True):
        assert in_ms(trial.inputs) == pytest.approx(INPUTS[:count])
        assert in_ms(trial.outputs) == pytest.approx(INPUTS[:count] + 5)
    assert "In sweep 1, 'response' was stopped after 399.9 ms" in " ".join(trials[0].notes)
    refused(lambda: read_events(path), "sweep 5, on channel 'response'.*NaN")


def test_every_timestamp_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(timestamps, "_STAMPS_AT_ONCE", 5000)
    starts = np.arange(100, 2000, 250)

    def on_the_clock(times):  # It pauses late in the trace, and runs fast after that.
        return np.where(times > 1500, 150 + 1500 + 1.01 * (times - 1500), times)

    stamps = on_the_clock(np.arange(20_000) / 10) / 1e3
    series = {"data": spikes(starts + 5, 20_000), "timestamps": stamps}
    path = write_nwb_series(tmp_path / "a.nwb", series=series, trials=[*on_the_clock(starts), 1600])
    (trial,) = read_events(path, stimulus="trials")
    assert in_ms(trial.inputs) == pytest.approx(on_the_clock(starts))
    assert in_ms(trial.outputs) == pytest.approx(on_the_clock(starts + 5))
    assert "1 pauses, the first at 1500 ms" in " ".join(trial.notes)
    stamps[18_000:] -= 1
    path = write_nwb_series(tmp_path / "b.nwb", series=series)
    refused(lambda: read_events(path, inputs=starts * ms), "timestamps do not rise after sample 17999")
    stamps[:] = np.cumsum(np.random.default_rng(0).exponential(1e-4, len(stamps)))
    path = write_nwb_series(tmp_path / "c.nwb", series=series)
    refused(lambda: read_events(path, inputs=starts * ms), "timestamps of 'Vm' are too uneven")


def test_nwb_of_version_1(tmp_path):
    import h5py

    with h5py.File(path := tmp_path / "old.nwb", "w") as file:
        file["nwb_version"] = "NWB-1.0.5"
        file["acquisition/timeseries/Sweep_0/data"] = spikes(INPUTS)
    refused(lambda: read_events(path), "NWB version 1.*h5py")
    with h5py.File(path) as file:
        samples = file["acquisition/timeseries/Sweep_0/data"][:]
    assert in_ms(detect_events(samples * mV, rate=10 * kHz)) == pytest.approx(INPUTS)
    path.write_bytes(path.read_bytes()[:1000])
    refused(lambda: read_events(path), "that it is whole")


def test_a_reader_that_lacks_its_package(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "igor2", None)
    (path := tmp_path / "wave.ibw").write_bytes(struct.pack("<h", 5) + bytes(400))
    refused(lambda: read_events(path, inputs=[1] * ms), r"needs igor2\. Install it with pip install igor2\.$")


def test_a_file_without_a_voltage(tmp_path):
    import neo
    from pyabf.abfWriter import writeABF1

    writeABF1(np.array([spikes(INPUTS)]), str(path := tmp_path / "clamp.abf"), 10_000, units="pA")
    refused(lambda: read_events(path), r"no voltage.*\(pA\).*detect_events")
    samples = neo.AxonIO(str(path)).read_segment().analogsignals[0].magnitude[:, 0]
    found = detect_events(samples * pA, Threshold(0 * pA), rate=10 * kHz)
    assert in_ms(found) == pytest.approx(INPUTS)


@pytest.mark.parametrize("latency", [0.5, 0.9, 2])
def test_very_short_and_synaptic_currents_are_inputs(read, latency):
    since = TIMES[:, None] - INPUTS + 1e-9
    short = ((since >= 0) & (since < 0.2)).sum(axis=1)
    synaptic = np.exp(-np.where(since >= 0, since, np.inf) / 3).sum(axis=1)
    for current in (short, synaptic):
        assert read(bumps(INPUTS + latency), 500 * current + NOISE)[0] == pytest.approx(INPUTS)


def test_a_recording_that_begins_within_a_pulse(read):
    current = pulses(np.append(0, INPUTS), 0, np.resize([30, 100], 13))
    assert read(bumps(INPUTS + 5), current)[0] == pytest.approx(INPUTS)
