"""`make docs` draws every figure; these tests check the table, the output files and the gallery's list."""

import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from benchmarks.random_rings import study
from figures.table_one import table_one

from ..common import REFERENCE, ROOT


@pytest.mark.slow
def test_table_one():
    simulated, row = REFERENCE["ring_simulated"]["IIII"], table_one().iloc[1].tolist()
    expected = [50.93, 51.32, REFERENCE["ring_predicted_from_pulses"]["IIII"], simulated, simulated]
    assert (row[0], row[1:]) == ("I-I-I-I", pytest.approx(expected, abs=0.01))


@pytest.mark.slow
def test_a_figure_comes_with_its_pdf_and_its_data(tmp_path):
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        "-m",
        "figures",
        "prc_and_eprc",
        "--output",
        tmp_path,
    ]
    subprocess.run(command, cwd=ROOT, check=True)
    assert plt.imread(tmp_path / "prc_and_eprc.png").shape[1] == 1400
    assert (tmp_path / "prc_and_eprc.pdf").read_bytes().startswith(b"%PDF")
    assert len(pd.read_csv(tmp_path / "prc_and_eprc_prc.csv")) == 100


def test_the_gallery_shows_every_figure():
    shown = re.findall(r"\(figures/(\w+)\.png\)", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    assert sorted(shown) == sorted(
        x.stem for x in ROOT.glob("figures/*.py") if "def draw(" in x.read_text("utf-8")
    )


@pytest.mark.slow
def test_a_slice_of_the_random_rings():
    rings = study([1, 3, 6, 7])
    assert (rings["stability"] == "stable").sum() == rings["kicked_ms"].notna().sum() == 3
    assert not rings[["off", "beyond_uncertainty", "ruled_out"]].any(axis=None)
