"""Tables of two cells that burst once a second, the second a quarter of a cycle after the first."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, second

from brian_events import ResultWarning, measure_edf, measure_rhythm, read_bursts, read_events
from protocols.cli import main

from ..common import in_ms, refused
from .writers import write_text

ROWS = [f"{cell},{k + lag},{k + lag + 0.5}" for k in range(8) for cell, lag in (("PD", 0.0), ("LP", 0.25))]
CLEAN = "\n".join(["cell,start_s,end_s", *ROWS]) + "\n"


def read(path, **options):
    """The cells' names, and the notes."""
    with warnings.catch_warnings(record=True, action="always") as told:
        cells = read_bursts(path, **options)
    run = measure_rhythm(cells)
    assert in_ms(run.period) == pytest.approx(1000)
    assert run.table["lag_ms"].tolist() == pytest.approx(250 * np.arange(len(cells)))
    return list(cells), " ".join(str(x.message) for x in told)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " "),
        CLEAN.upper(),
        "Burst start times, prep 3\n\n" + CLEAN.replace("\n", "\r\n,,\r\n"),
        CLEAN + "Total,57,65\nMean,3.6,4.1\nSD,2,2\n",
        CLEAN + "PD total,28,32\n",
        CLEAN + ",57,65\n",
        "\n".join(["cell,start_s,end_s", *ROWS[-2::-2], *ROWS[::-2]]),
    ],
)
def test_tables_as_people_save_them(content, tmp_path):
    (path := tmp_path / "bursts.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read(path)[0] == ["PD", "LP"]


@pytest.mark.parametrize(
    "names", [["3.1", "3.10"], ["01", "1"], ["HN(L,3)", "HN(R,3)"], ["N", "SD"], ["1e3", "1000"]]
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_labels_stay_text(tmp_path, names, suffix):
    table = pd.DataFrame({"cell": names * 8, "start_s": np.add.outer(range(8), [0, 0.25]).ravel()})
    (table.to_csv if suffix == "csv" else table.to_excel)(path := tmp_path / f"bursts.{suffix}", index=False)
    assert read(path)[0] == names


@pytest.mark.parametrize("mark", ".,")
def test_titles_with_commas(tmp_path, mark):
    rows = [f"{k}.0\t{k}.25".replace(".", mark) for k in range(8)]
    path = write_text(tmp_path / "bursts.tsv", "HN(L,3) start (s)\tStart of HN(R,3) (s)", rows)
    assert read(path)[0] == ["HN(L,3)", "HN(R,3)"]


@pytest.mark.parametrize("cells", [1, 2, 3])
@pytest.mark.parametrize("counted", ["ABCDE", "12345"])
def test_a_row_for_each_cell(tmp_path, cells, counted):
    header = "Date,Segment," + ",".join(f"Burst start {x},Burst end {x}" for x in counted)
    rows = [
        f"May,M{n}" + "".join(f",{k + n / 4},{k + n / 4 + 0.5}" for k in range(5 - n)) for n in range(cells)
    ]
    names, notes = read(write_text(tmp_path / "bursts.csv", header, rows), unit=second)
    assert len(names) == cells and (cells == 1 or names[1] == "M1") and "Each row" in notes


def test_cells_named_by_letters_keep_their_columns(tmp_path):
    rows = [f"c{k},{k},{k + 0.25},{k + 0.5}" for k in range(8)]
    path = write_text(tmp_path / "bursts.csv", "cycle,A start (s),B start (s),C start (s)", rows)
    assert read(path)[0] == ["A", "B", "C"]


@pytest.mark.parametrize("sides", ["LR", "01", "47"])
def test_a_column_that_splits_the_rows(tmp_path, sides):
    rows = [f"HN,{side},{k + n / 4}" for k in range(8) for n, side in enumerate(sides)]
    path = write_text(tmp_path / "bursts.csv", "cell,side,start_s", rows)
    refused(lambda: read_bursts(path), "'side' splits")
    assert read(path, columns={"cell": ["cell", "side"]})[0] == [f"HN {side}" for side in sides]
    rows = [f"{sides[k > 5]},{50 * k},{50 * k + 5}" for k in range(12)]
    refused(lambda: read_events(write_text(path, "light,input_ms,output_ms", rows)), "'light' splits")


def test_counts_of_spikes_split_nothing_and_spellings_are_told(tmp_path):
    rows = [f"{'PD' if k else 'pd'},{k},{n}" for k, n in enumerate([5, 6, 6, 5, 5, 6, 5, 6, 6])]
    notes = read(write_text(tmp_path / "bursts.csv", "cell,start_s,count", rows))[1]
    assert "not used: count" in notes and "'pd' and 'PD' were read as one" in notes


def test_code_pages(tmp_path):
    path = write_text(tmp_path / "a.csv", "cell,start_s", (f"PD–L,{k}" for k in range(8)), "cp1252")
    assert read(path)[0] == ["PD–L"]
    write_text(path, "cell,start_s", (f"buňka,{k}" for k in range(8)), "cp1250")
    assert "encoding=" in read(path)[1] and read(path, encoding="cp1250") == (["buňka"], "")


def test_decimal_commas_after_whole_thousands(tmp_path):
    path = write_text(
        tmp_path / "a.csv", "input_ms;output_ms", (f"{t};{t + 12},5" for t in range(1000, 1600, 50))
    )
    assert measure_edf(read_events(path)).table["onset_ms"].tolist() == pytest.approx([12.5])


def test_formulas_without_values(tmp_path):
    table = pd.DataFrame({"input_ms": 50 * np.arange(12), "output_ms": [f"=A{k + 2}+5" for k in range(12)]})
    table.to_excel(path := tmp_path / "book.xlsx", index=False)
    refused(lambda: read_events(path), r"formula '=A2\+5' without a stored value")


def test_a_name_in_a_message_is_plain():
    refused(lambda: measure_rhythm({"PD": [1, 2] * ms}), r"cells\['PD'\]")


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=1+1"])
def test_no_label_becomes_a_formula(tmp_path, capsys, label):
    path = write_text(tmp_path / "bursts.csv", "cell,start_s", (f"{label},{k}" for k in range(8)))
    assert (
        main(["rhythm", str(path), "--csv", "-"])
        == main(["rhythm", str(path), "--csv", str(tmp_path / "a")])
        == 0
    )
    run = measure_rhythm(read_bursts(path))
    run.to_csv(tmp_path / "b", run.cycles.rename(columns={"cycle": label}))
    assert run.table["neuron"][0] == label
    for text in (capsys.readouterr().out.split("\n")[1], *((tmp_path / x).read_text() for x in "ab")):
        cells = [
            cell for mark in ",;" for row in csv.reader(io.StringIO(text), delimiter=mark) for cell in row
        ]
        assert not [x for x in cells if x.startswith(tuple("=+-@"))] and label[-2:] in text


def test_a_burst_without_an_end_is_told(tmp_path):
    (path := tmp_path / "bursts.csv").write_text(CLEAN + "PD,8,\n")
    with pytest.warns(ResultWarning, match="line 18"):
        read_bursts(path)


@pytest.mark.parametrize("title", ["Burst {} {}", "{}_{}", "{} {} (ms)"])
@pytest.mark.parametrize("unit", [ms, second])
def test_a_burst_named_s_is_no_unit(tmp_path, title, unit):
    unit = ms if "(ms)" in title else unit
    titles = [title.format(edge, letter) for letter in "ABCDEFGHIJKLMNOPQRST" for edge in ("start", "end")]
    firsts = {"left": 3, "right": 8, "tail": 5}
    times = np.add.outer(10 * np.arange(20), [0, 4])
    rows = [",".join([name, *map(str, (first + times).ravel())]) for name, first in firsts.items()]
    with pytest.warns(ResultWarning, match="one cell's bursts"):
        cells = read_bursts(write_text(tmp_path / "bursts.csv", ",".join(["cell", *titles]), rows), unit)
    for name, first in firsts.items():
        np.testing.assert_allclose(np.transpose([x / unit for x in cells[name]]), first + times)


def test_rows_of_cells_without_names(tmp_path):
    path = write_text(tmp_path / "bursts.csv", "cell,start 1,start 2,start 3", [",1,11,21", ",4,14,24"])
    refused(lambda: read_bursts(path, ms), "line 2 and others name no cell")
