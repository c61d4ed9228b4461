import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import load, measure_edf

from .common import DATA, REFERENCE, ROOT, periodic_trial


def test_the_paper_prints_table_one_and_writes_every_listed_figure(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "figures", "--output", tmp_path]
    finished = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    (row,) = re.findall(r"^I-I-I-I (.*)", finished.stdout, flags=re.MULTILINE)
    simulated = REFERENCE["ring_simulated"]["IIII"]
    expected = [50.93, 51.32, REFERENCE["ring_predicted_from_pulses"]["IIII"], simulated, simulated]
    assert list(map(float, row.split())) == pytest.approx(expected, abs=0.01)

    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "paper.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(path.stem for path in tmp_path.glob("*.png"))
    for name in listed:
        assert plt.imread(tmp_path / f"{name}.png").shape[1] == 1400
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert min(len(pd.read_csv(path)) for path in tmp_path.glob(f"{name}_*.csv")) > 0


@pytest.mark.parametrize("path", sorted((DATA / "v1").glob("*.zip")), ids=lambda path: path.stem)
def test_a_plot_goes_into_the_given_axes_with_labels(path):
    figure, (ax, other) = plt.subplots(2)
    assert load(path).plot(ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert not other.has_data() and plt.get_fignums() == [figure.number]


def test_a_curve_is_not_drawn_across_a_gap_in_locking():
    delays = {20: 5, 30: 6, 40: np.nan, 50: 7, 60: 8}
    ax = measure_edf([periodic_trial(t, [x] * 8) for t, x in delays.items()]).plot()
    drawn = [line.get_xydata() for line in ax.lines if len(line.get_xydata())]
    np.testing.assert_allclose(drawn, [[(20, 5), (30, 6)], [(50, 7), (60, 8)]])


def test_equilibria_are_marked_at_their_lags(eprc):
    ax = eprc.plot(mismatch=-1.5 * ms)
    (marks,) = (marks for marks in ax.collections if marks.get_label() == "stable")
    np.testing.assert_allclose(marks.get_offsets(), [(8.91, -1.5)], atol=0.03)
