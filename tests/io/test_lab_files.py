"""Files as labs save them, all generated here from known events."""

import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from brian2 import kHz, ms, mV

from brian_events import (
    Burst,
    Recording,
    ResultWarning,
    Threshold,
    detect_events,
    measure_edf,
    measure_rhythm,
    read_bursts,
    read_events,
)
from brian_events.io import sweeps
from brian_events.plotting import plot_detection
from protocols.cli import main

from ..common import in_ms, refused

TIMES, INPUTS, DELAY = np.arange(12_000) / 10, 50.0 + 100 * np.arange(11), 4.53
STIMULUS = 1.0 * ((TIMES - 50) % 100 < 2) * (TIMES >= 50) * (TIMES < 1100)


def voltage(spikes=INPUTS + DELAY, noise=0.3):
    """In mV. Each spike crosses zero at its time."""
    peaks = spikes + 0.8 * np.sqrt(np.log(100 / 65))
    bumps = np.exp(-(((TIMES[:, None] - peaks) / 0.8) ** 2)).sum(axis=1)
    return 100 * bumps - 65 + np.random.default_rng(0).normal(0, noise, len(TIMES))


def assert_is_the_known_node(recordings, trials=1):
    row = measure_edf(recordings).table.iloc[0]
    assert (len(recordings), row["locking"], row["n_missed"], row["n_extra"]) == (trials, "1:1", 0, 0)
    assert (row["period_ms"], row["onset_ms"]) == pytest.approx((100, DELAY), abs=0.01)


def test_abf(tmp_path, monkeypatch):
    from pyabf.abfWriter import writeABF1

    writeABF1(np.array([voltage()] * 2), str(path := tmp_path / "cell.abf"), 10_000, units="mV")
    monkeypatch.setattr(sweeps, "PIECE", 545)  # a piece ends within a spike
    assert_is_the_known_node(recordings := read_events(path, inputs=INPUTS * ms), 2)
    assert plot_detection(recordings[0]).lines
    refused(lambda: read_events(path), "inputs=")


def test_axon_text(tmp_path, capsys):
    head = [
        "ATF\t1.0",
        "2\t5",
        '"AcquisitionMode=Episodic Stimulation"',
        '"Signals="\t"Vm"\t"LED"\t"Vm"\t"LED"',
    ]
    head.append('"Time (s)"\t"Trace #1 (mV)"\t"Trace #1 (V)"\t"Trace #2 (mV)"\t"Trace #2 (V)"')
    columns = np.transpose([TIMES / 1000, *[voltage(), 5 * STIMULUS] * 2])
    np.savetxt(path := tmp_path / "cell.atf", columns, "%.5f", "\t", header="\n".join(head), comments="")
    assert_is_the_known_node(read_events(path, stimulus="LED"), 2)
    assert main(["analyze", str(path), "--stimulus", "LED", "--plot-events", str(tmp_path / "seen.png")]) == 0
    assert "1:1" in capsys.readouterr().out and (tmp_path / "seen.png").exists()


def test_nwb(tmp_path):
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.icephys import CurrentClampSeries, CurrentClampStimulusSeries

    file = NWBFile("a test", "test", datetime(2026, 1, 1, tzinfo=UTC))
    electrode = file.create_icephys_electrode(name="e", description="", device=file.create_device(name="d"))
    for k in range(2):
        shared = {
            "electrode": electrode,
            "gain": 1.0,
            "rate": 1e4,
            "starting_time": 60.0 * k,
            "sweep_number": np.uint32(k),
        }
        file.add_acquisition(CurrentClampSeries(name=f"v{k}", data=voltage(), conversion=1e-3, **shared))
        file.add_stimulus(CurrentClampStimulusSeries(name=f"i{k}", data=STIMULUS, conversion=1e-9, **shared))
    with NWBHDF5IO(path := tmp_path / "cell.nwb", "w") as opened:
        opened.write(file)
    assert_is_the_known_node(read_events(path), 2)


def test_a_workbook_with_notes_above_its_table(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "cell.xlsx") as book:
        pd.DataFrame({"about": ["slice 3"]}).to_excel(book, sheet_name="notes", index=False)
        table = pd.DataFrame({"Stim (s)": INPUTS / 1000, "AP (s)": (INPUTS + DELAY) / 1000})
        table.to_excel(book, sheet_name="data", index=False, startrow=2)
    refused(lambda: read_events(path), "columns=")
    assert_is_the_known_node(read_events(path, columns={"input": "Stim (s)", "output": "AP (s)"}))


def test_a_clampfit_event_table(tmp_path):
    rows = [f"{k}\t1\t1\tA\t{x + DELAY}\t{x + 6}\t95.1" for k in (1, 2) for x in INPUTS]
    head = "Trace\tSearch\tCategory\tState\tEvent Start Time (ms)\tEvent End Time (ms)\tPeak Amp (mV)"
    (path := tmp_path / "events.txt").write_text("\n".join([head, *rows, "2\t1\t1\tR\t1099\t1100\t3"]))
    assert_is_the_known_node(recordings := read_events(path, inputs=INPUTS * ms), 2)
    assert "rejected" in " ".join(recordings[0].notes)


@pytest.mark.slow
def test_an_unknown_format_and_a_missing_extra(tmp_path):
    (path := tmp_path / "cell.xyz").write_bytes(bytes(range(256)))
    refused(lambda: read_events(path), "Export it as")
    code = (
        f"import sys; sys.modules['neo'] = None; import brian_events; brian_events.read_events({str(path)!r})"
    )
    assert (
        "pip install neo"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_detection_in_noise_and_in_a_neo_signal():
    import neo
    import quantities as pq

    slow = 20 * np.sin(2 * np.pi * (TIMES - 25) / 100) + np.random.default_rng(1).normal(0, 0.8, len(TIMES))
    with pytest.warns(ResultWarning, match="right for noise"):
        found = detect_events(slow * mV, rate=10 * kHz)
    assert in_ms(found) == pytest.approx(25 + 100 * np.arange(12), abs=2)
    assert len(detect_events(slow * mV, rate=10 * kHz, hysteresis=0 * mV)) > 24
    signal = neo.AnalogSignal(voltage(), "mV", sampling_rate=10 * pq.kHz, t_start=2 * pq.s)
    assert in_ms(detect_events(signal, Threshold(0 * mV))) == pytest.approx(2000 + INPUTS + DELAY, abs=0.02)
    refused(lambda: Recording(INPUTS * ms, signal), "detect_events")
    bursts = voltage(np.add.outer(INPUTS, [0, 8, 16]).ravel()) * mV
    assert in_ms(detect_events(bursts, Burst(30 * ms), rate=10 * kHz)) == pytest.approx(INPUTS, abs=0.02)


@pytest.mark.parametrize("wide", [False, True])
def test_a_rhythm_that_varies_by_a_fifth(tmp_path, wide):
    periods = np.random.default_rng(2).normal(1, 0.2, 60)
    starts = np.cumsum(periods) - periods
    cells = {"PD": (starts, starts + 0.2 * periods), "LP": (starts + 0.45 * periods, starts + 0.75 * periods)}
    if wide:
        table = pd.DataFrame(
            {
                f"{n} {edge} (s)": x
                for n, both in cells.items()
                for edge, x in zip(("start", "end"), both, strict=True)
            }
        )
    else:
        table = pd.concat(pd.DataFrame({"cell": n, "start_s": a, "end_s": b}) for n, (a, b) in cells.items())
    table.to_csv(path := tmp_path / "bursts.csv", index=False)
    run = measure_rhythm(read_bursts(path))
    assert in_ms(run.period) == pytest.approx(1000 * periods[:-1].mean())
    assert in_ms(run.jitter) == pytest.approx(1000 * periods[:-1].std(ddof=1))
    np.testing.assert_allclose(
        run.table[["phase", "duty_cycle", "n_cycles"]], [[0, 0.2, 59], [0.45, 0.3, 59]], atol=1e-9
    )
    assert main(["rhythm", str(path)]) == 0
