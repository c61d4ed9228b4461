import io
import re

import numpy as np
import pandas as pd
import pytest
from brian_events.protocols.cli import main

from brian_events import load

from ..common import REFERENCE, ROOT, in_ms

SAMPLE = ROOT / "docs" / "simulated_events.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        return capsys.readouterr()

    return run


def table_of(printed):
    return pd.read_csv(io.StringIO(printed.out))


def test_edf_writes_table_csv_plot_and_result(run, tmp_path):
    csv, plot, saved = (tmp_path / name for name in ("edf.csv", "edf.png", "edf.zip"))
    printed = run("edf", "I", "--periods", "20,28,40", "--csv", csv, "--plot", plot, "--save", saved)
    assert re.search(r"40.0000 +12.67\d\d +0.31\d\d +1:1", printed.out)
    for table in (pd.read_csv(csv), load(saved).table):
        np.testing.assert_allclose(table["onset_ms"], [np.nan, 12.1731, 12.6779], atol=0.005)
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_ring_prints_prediction_beside_simulation(run, tmp_path):
    row = table_of(run("ring", "IIII", "--csv", "-", "--plot", tmp_path / "ring.pdf")).iloc[0]
    assert [row["predicted_ms"], row["simulated_ms"]] == pytest.approx([51.3467] * 2, abs=0.01)


@pytest.mark.slow
def test_a_ring_without_a_rhythm(run):
    row = table_of(run("ring", "EE", "--csv", "-")).iloc[0]
    assert (row["prediction"], row["simulation"]) == ("no rhythm", "died")


def test_eprc(run):
    assert re.search(r"8\.9\d+ ms \(stable\)", run("eprc", "I", "--mismatch", "-1.5").out)


def test_entrain(run, tmp_path):
    run(
        "entrain",
        "IIII",
        "--mismatch",
        "-1.5",
        "--save",
        tmp_path / "run.zip",
        "--plot",
        tmp_path / "run.svg",
    )
    assert in_ms(load(tmp_path / "run.zip").lag) == pytest.approx(9.305, abs=0.03)
    assert "extinguished" in run("entrain", "IIII", "--mismatch", "-1.5", "--first-lag", "2.5").out


def test_analyze_the_sample(run):
    table = table_of(run("analyze", SAMPLE, "--csv", "-")).set_index("period_ms")
    for period in ("28", "40", "51", "100"):
        row = table.loc[float(period)]
        assert row["onset_ms"] == pytest.approx(REFERENCE["onset_I"][period], abs=3 * row["onset_sem_ms"])
    assert np.isnan(table["onset_ms"][20])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["edf", "I", "--periods", "0,20"], "periods must be positive"),
        (["edf", "I", "--g-max", "-1"], "cannot be negative"),
        (["ring", "II", "--csv", "no/such/folder.csv"], "folder does not exist"),
        (["analyze", "missing.csv"], "No such file"),
        (["analyze", SAMPLE, "--csv", SAMPLE], "must all be different"),
    ],
)
def test_errors_are_one_line_and_come_first(arguments, message, run, empty_cache):
    (line,) = run(*arguments, status=1).err.splitlines()
    assert message in line
    assert not empty_cache.exists()


@pytest.mark.slow
def test_doctor_then_cache(run, empty_cache):
    assert re.search(r"(?s)brian2 2\..*compiler: .*vector path: (yes|no)", run("doctor").out)
    assert "compiled models: 1" in run("cache").out
    (empty_cache / "mine.bin").touch()
    assert "compiled models: 0" in run("cache", "clear").out
    assert [path.name for path in empty_cache.iterdir()] == ["mine.bin"]
