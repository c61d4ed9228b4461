"""Files of traces, events and sorted spikes, whose every input is answered after 5 ms."""

import numpy as np
import pytest
from brian2 import kHz, ms, mV

from brian_events import (
    ResultWarning,
    Threshold,
    detect_events,
    measure_edf,
    measure_rhythm,
    read_bursts,
    read_events,
)
from brian_events.plotting import plot_detection
from protocols.cli import main

from ..common import in_ms, refused
from .writers import INPUTS, pulses, spikes, write_abf1, write_atf, write_nwb, write_smr, write_text


def notes_of_known_node(recordings, trials=1):
    edf = measure_edf(recordings)
    (row,) = edf.table.to_dict("records")
    assert (len(recordings), row["locking"]) == (trials, "1:1")
    assert (row["period_ms"], row["onset_ms"]) == pytest.approx((50, 5), abs=0.005)
    return " ".join(edf.notes)


def marked(times, code, *shape):
    return np.column_stack(np.broadcast_arrays(10 * times, code, *shape))


@pytest.fixture
def smr(tmp_path):
    two_units = marked(np.add.outer(INPUTS, [5, 20]).ravel(), np.tile([1, 2], 12), 0)
    channels = [
        ("Vm", 9, 0, spikes(INPUTS + 5)),
        ("Late", 9, 70, spikes(INPUTS + 5)[70:]),
        ("Stim", 3, 0, 10 * INPUTS),
        ("Level", 4, 0, 10 * np.add.outer(INPUTS, [0, 2]).ravel()),
        ("Keys", 5, 0, marked(np.add.outer(INPUTS, [0, 9]).ravel(), np.tile([1, 7], 12))),
        ("Unit", 6, 0, marked(INPUTS + 5, 1, 0)),
        ("Pair", 6, 0, two_units),
    ]
    return write_smr(tmp_path / "cell.smr", channels)


@pytest.mark.parametrize(
    ("channel", "stimulus"),
    [("Vm", "Stim"), ("Late", "Stim"), ("Unit", "Stim"), ("Pair#1", "Level"), (0, "Keys#1")],
)
def test_spike2(smr, channel, stimulus):
    notes_of_known_node(read_events(smr, channel=channel, stimulus=stimulus))


def test_units_and_codes_do_not_merge_silently(smr):
    refused(lambda: read_events(smr, channel="Pair", stimulus="Stim"), "'Pair#1', 'Pair#2'")
    assert "pools Keys#1, Keys#7" in " ".join(read_events(smr, channel=0, stimulus="Keys")[0].notes)
    run = measure_rhythm(read_bursts(smr, cells=["Pair#1", "Pair#2"]))
    assert in_ms(run.lags["Pair#2"]) == pytest.approx(15)


def test_a_format_without_a_raw_reader(tmp_path):
    import neo
    import quantities as pq

    segment, block = neo.Segment(), neo.Block()
    segment.analogsignals.append(neo.AnalogSignal(spikes(INPUTS + 5), "mV", sampling_rate=10 * pq.kHz))
    segment.events.append(neo.Event(INPUTS / 1000 * pq.s, labels=["on"] * 12, name="Stim"))
    block.segments.append(segment)
    neo.io.NeoMatlabIO(str(path := tmp_path / "cell.mat")).write_block(block)
    notes_of_known_node(read_events(path, stimulus="Stim"))


def test_a_format_that_begins_with_text(tmp_path):
    spikes(INPUTS + 5).astype("<f4").tofile(tmp_path / "cell.eeg")
    write_text(tmp_path / "cell.vmrk", "[Marker Infos]", ["Mk1=Comment,start,0,1,0"])
    lines = ["DataFile=cell.eeg", "MarkerFile=cell.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED"]
    lines += ["NumberOfChannels=1", "SamplingInterval=100", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"]
    path = write_text(tmp_path / "cell.vhdr", "[Common Infos]", [*lines, "[Channel Infos]", "Ch1=Vm,,1,mV"])
    notes_of_known_node(read_events(path, inputs=INPUTS * ms))


def test_a_pickle_is_never_opened(tmp_path):
    (path := tmp_path / "cell.pkl").write_bytes(b"\x80\x04N.")
    refused(lambda: read_events(path), "knows its format")


@pytest.mark.parametrize("tabled", [True, False])
@pytest.mark.parametrize("channel", [0, 1, "B", "response1"])
def test_each_electrode_has_its_own_stimulus(tmp_path, tabled, channel):
    sweeps = [("CurrentClamp", 0, "A", INPUTS, "v1", "i2"), ("CurrentClamp", 0, "B", INPUTS - 20, "v2", "i1")]
    recordings = read_events(write_nwb(tmp_path / "cell.nwb", sweeps, tabled), channel=channel)
    notes_of_known_node(recordings)
    assert in_ms(recordings[0].inputs[0]) == pytest.approx(30 if channel == 0 else 10)


def test_sweeps_without_numbers(tmp_path):
    sweeps = [("CurrentClamp", None, "A", INPUTS + k, f"v{k}", f"i{1 - k}") for k in range(2)]
    notes_of_known_node(read_events(write_nwb(tmp_path / "a.nwb", sweeps)), 2)
    refused(
        lambda: read_events(write_nwb(tmp_path / "b.nwb", sweeps, tabled=False)), "which of 'i0' and 'i1'"
    )


@pytest.mark.parametrize("tabled", [True, False])
def test_other_clamp_modes_are_skipped_and_sweeps_chosen(tmp_path, tabled):
    sweeps = [("VoltageClamp", 3, "A", INPUTS, "seal", "step"), ("IZeroClamp", 4, "A", INPUTS, "rest", None)]
    sweeps += [("CurrentClamp", k, "A", INPUTS + k, f"v{k}", f"i{k}") for k in (5, 6)]
    path = write_nwb(tmp_path / "cell.nwb", sweeps, tabled)
    notes = notes_of_known_node(read_events(path), 2)
    assert "1 sweeps in voltage clamp" in notes and "1 sweeps in I=0" in notes
    assert [in_ms(x.inputs[0]) for x in read_events(path, sweeps=[6])] == [pytest.approx(36)]
    refused(lambda: read_events(path, sweeps=0), "from 3 to 6")
    refused(lambda: read_bursts(path), "sweeps=")


@pytest.mark.parametrize(("digital", "holding"), [(False, 0), (False, -50), (True, 0)])
def test_an_abf1_train(tmp_path, digital, holding):
    recordings = read_events(write_abf1(tmp_path / "cell.abf", digital, holding))
    notes_of_known_node(recordings)
    assert in_ms(recordings[0].inputs) == pytest.approx(INPUTS)


@pytest.mark.parametrize("heights", [[100, 40], [100, 10, 55], [-80, -20]])
def test_pulses_of_mixed_heights(tmp_path, heights):
    current = pulses(INPUTS, 0, np.resize(heights, 12)) + np.random.default_rng(0).normal(7, 0.3, 7000)
    path = write_atf(tmp_path / "cell.atf", Vm=spikes(INPUTS + 5), Stim=current)
    assert "differ in height" in notes_of_known_node(read_events(path, stimulus="Stim"))


def test_pulses_on_a_step_are_the_inputs(tmp_path):
    current = pulses(INPUTS, 0, 100) + 20 * (np.arange(7000) > 100)
    path = write_atf(tmp_path / "cell.atf", Vm=spikes(INPUTS + 5), Stim=current)
    assert in_ms(read_events(path, stimulus="Stim")[0].inputs) == pytest.approx(INPUTS)


def test_a_text_that_was_cut_off(tmp_path):
    whole = write_atf(path := tmp_path / "cell.atf", Vm=spikes(INPUTS), Stim=pulses(INPUTS)).read_text()
    for text, message in (("\n".join(whole.splitlines()[:3]), "no samples"), (whole[:-6], "lacks a sample")):
        path.write_text(text)
        refused(lambda: read_events(path, stimulus="Stim"), message)


@pytest.mark.parametrize("height", [0.003, 0.3, -0.3, 30])
def test_detection_scales_with_the_signal(height):
    trace = height * (pulses(INPUTS) + np.random.default_rng(0).normal(0, 0.05, 7000))
    trace[5:8] = -200 * height  # a stimulus artefact
    detector = Threshold(height / 2 * mV, **({"direction": "down"} if height < 0 else {}))
    assert in_ms(detect_events(trace * mV, detector, rate=10 * kHz)) == pytest.approx(INPUTS, abs=0.1)
    assert (
        len(plot_detection(trace * mV, detector=detector, rate=10 * kHz).collections[0].get_offsets()) == 12
    )


def test_dropped_candidates_are_told(tmp_path):
    fading = pulses(INPUTS, -60, np.repeat([20, -5], 6))
    with pytest.warns(ResultWarning, match="6 more fall just short"):
        detect_events(fading * mV, rate=10 * kHz)
    (recording,) = read_events(write_atf(tmp_path / "cell.atf", Vm=fading), inputs=INPUTS * ms)
    assert "6 more fall just short" in " ".join(recording.notes)
    with pytest.warns(ResultWarning, match="11 dropped"):
        detect_events(spikes(INPUTS) * mV, rate=10 * kHz, hysteresis=70 * mV)


def test_the_rhythm_of_traces_and_of_spikes(tmp_path, capsys):
    bursts = np.add.outer(INPUTS, [0, 3, 6]).ravel()
    traces = write_atf(tmp_path / "cells.atf", PD=spikes(bursts), LP=spikes(bursts + 20))
    rows = [f"{cell},{t + lag}" for t in bursts for cell, lag in (("PD", 0), ("LP", 20))]
    table = write_text(tmp_path / "spikes.csv", "cell,time_ms", rows)
    for words in ([str(traces), "--plot-events", str(tmp_path / "seen.png")], [str(table)]):
        assert main(["rhythm", *words, "--burst-gap", "10"]) == 0
        printed = capsys.readouterr().out
        assert "period 50.0000 ms" in printed and "LP 20.0000" in printed
    assert (tmp_path / "seen.png").exists()
    refused(lambda: read_bursts(write_text(table, "Time (s),Vm (mV)", ["0,1", "1,2", "2,3"])), "no header")
