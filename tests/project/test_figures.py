import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from ..common import REFERENCE, ROOT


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
