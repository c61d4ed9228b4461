"""The derivations are independent of the package, cover the stored values, and notice a wrong one."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from . import compare as comparing
from .__main__ import main
from .compare import DERIVATIONS, compare, stored_entries

HERE = Path(__file__).parent


def disagreements(file, stored, derived):
    return [comparison for comparison in compare(file, stored, derived) if not comparison.agrees]


def test_nothing_under_test_is_imported():
    """This takes a fresh interpreter, as pytest has imported all three. It also sees indirect imports."""
    modules = [f"tests.derive.{path.stem}" for path in HERE.glob("*.py") if not path.stem.startswith("test_")]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=HERE.parents[1], text=True)
    packages = {module.partition(".")[0] for module in printed.split()}
    assert "scipy" in packages
    assert not packages & {"brian_events", "protocols", "brian2"}


@pytest.mark.parametrize("file", ["reference", "networks", "orbits"])
def test_every_entry_has_a_derivation(file):
    assert set(DERIVATIONS[file]) == set(stored_entries(file))


@pytest.mark.parametrize(
    ("file", "stored", "within_rounding", "off"),
    [
        ("reference", {"25": 12.5}, {"25": 12.50004}, {"25": 12.50006}),
        ("networks", {"period": 26.5}, {"period": 26.49996}, {"period": 26.49994}),
        ("networks", {"lags": [0.0, 9.2]}, {"lags": [0.0, 9.2004]}, {"lags": [0.0, 9.2006]}),
        ("orbits", [{"multiplier": 0.5}], [{"multiplier": 0.500004}], [{"multiplier": 0.500007}]),
    ],
)
def test_a_value_may_differ_by_its_rounding_and_little_more(file, stored, within_rounding, off):
    assert not disagreements(file, stored, within_rounding)
    assert len(disagreements(file, stored, off)) == 1


@pytest.mark.parametrize(
    ("stored", "derived"),
    [
        (None, 12.5),
        (12.5, None),
        (12.5, math.nan),
        ("extinguished", 0.0),
        ([1.0, 2.0], [1.0]),
        ({"period": 1.0, "multiplier": 0.5}, {"period": 1.0}),
    ],
)
def test_a_missing_value_or_one_of_another_kind_disagrees(stored, derived):
    assert not disagreements("orbits", stored, stored)
    assert disagreements("orbits", stored, derived)


def test_the_command_fails_when_a_stored_value_is_off(tmp_path, monkeypatch, capsys):
    assert main(["rest_v"]) == 0
    files = {file: stored_entries(file) for file in DERIVATIONS}
    files["reference"]["rest_v"] += 0.0001
    for file, entries in files.items():
        (tmp_path / f"{file}.json").write_text(json.dumps(entries), encoding="utf-8")
    monkeypatch.setattr(comparing, "DATA", tmp_path)
    assert main(["rest_v"]) == 1
    assert "rest_v: stored" in capsys.readouterr().out


def test_the_command_refuses_an_unknown_name(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["rest"])
    assert "'rest' is not one of" in capsys.readouterr().err


@pytest.mark.slow
def test_a_slice_of_each_file_is_derived_again():
    whole_entries = [
        "onset_E",
        "single_event_shift_excitatory",
        "ring I-I, delays 1.3 and 2.71",
        "winner-take-all, 3 nodes, excitation 0.2",
        "classical PRC, 10 uA/cm^2, excitatory probe",
    ]
    assert main(whole_entries) == 0

    # These rows lie on both sides of the fold, so shooting has to find stable and unstable orbits.
    name = "eDF of I through its fold"
    rows = [row for row in stored_entries("orbits")[name]["rows"] if row["onset"] < 14]
    derived = DERIVATIONS["orbits"][name]({"rows": rows})
    assert not disagreements("orbits", rows, derived["rows"])
