import os
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
from brian2 import ms

from brian_events import SimulationError
from protocols import (
    CircuitProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    EPRCProtocol,
    RingProtocol,
    Sweep,
    load_export,
)

from ..common import DATA, INH, PROBE, in_ms, outcomes_of, ring_of, slow_but


def make_without_python(folder):
    tools = folder.parent / "tools"
    tools.mkdir()
    for name in ("make", "g++", "as", "ld", "mv"):
        (tools / name).symlink_to(shutil.which(name))
    subprocess.run(
        [tools / "make", "-j2"], cwd=folder, env={"PATH": str(tools)}, check=True, capture_output=True
    )


@pytest.mark.parametrize(
    ("protocol", "read", "expected"),
    slow_but(
        lambda protocol, *_: isinstance(protocol, Sweep),
        [
            (EDFProtocol(INH, [20, 28, 40] * ms), lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779]),
            (EPRCProtocol(INH, PROBE, [-5, 7] * ms), lambda r: r.table["shift_ms"], [1.1488, -2.4358]),
            (
                Sweep(RingProtocol(ring_of("II")), tau_decay=[1, 3] * ms),
                lambda r: r.table["period_ms"],
                [25.4926, np.nan],
            ),
            (
                EntrainmentProtocol(ring_of("IIII"), PROBE, mismatch=-1.5 * ms, max_cycles=60),
                lambda r: in_ms(r.lag),
                9.3054,
            ),
        ],
    ),
)
def test_an_export_builds_with_make_and_loads_back(protocol, read, expected, tmp_path):
    written = protocol.export(tmp_path / "here")
    project = written.rename(tmp_path / "moved é")
    with pytest.raises(FileNotFoundError, match="run make"):
        load_export(project)
    make_without_python(project)
    np.testing.assert_allclose(read(load_export(project)), expected, atol=0.005)

    output = next(project.glob("*/*.out"))
    os.truncate(output, output.stat().st_size - 8)
    with pytest.raises(SimulationError, match="cut short"):
        load_export(project)


def test_an_export_overwrites_nothing(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(FileExistsError, match="not empty"):
        EDFProtocol(INH, [40] * ms).export(tmp_path)
    assert (tmp_path / "Makefile").read_text() == "mine"


# Projects that the first release wrote and ran, without their C++ sources.
@pytest.mark.parametrize(
    ("name", "read", "expected"),
    [
        ("edf", lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779]),
        ("edf_spike", lambda r: 4 * r.table["onset_ms"], 51.342),
        ("eprc", lambda r: r.table["shift_ms"], [1.1488, -2.4358]),
        ("eprc_spike", lambda r: r.table["shift_ms"], [-1.685, -1.482]),
        ("sweep", lambda r: r.table["period_ms"], [25.4926, np.nan]),
        ("mixed_ring", lambda r: in_ms(r.period), 26.181),
        ("entrainment", lambda r: in_ms(r.lag), 9.3054),
        ("traces", lambda r: r.traces["v_mV"][5], 60 * (1 - np.exp(-0.1))),
    ],
)
@pytest.mark.filterwarnings("ignore:A spot check")
def test_a_version_1_project_is_read_and_not_run_again(name, read, expected, tmp_path):
    """Running a trial that the project lacks would warn, and so fail."""
    with zipfile.ZipFile(DATA / "exports_v1" / f"{name}.zip") as project:
        project.extractall(tmp_path)
    np.testing.assert_allclose(read(load_export(tmp_path)), expected, atol=0.005)


@pytest.mark.parametrize(
    ("name", "read", "expected"),
    [
        ("edf", lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779]),
        ("edf_spike", lambda r: 4 * r.table["onset_ms"], 51.3467),
        ("eprc", lambda r: r.table["shift_ms"], [1.1488, -2.4358]),
        ("sweep", lambda r: r.table["period_ms"], [25.4926, np.nan]),
        ("entrainment", lambda r: in_ms(r.lag), 9.3054),
        ("circuit", lambda r: in_ms(r.period), 28.47),
    ],
)
def test_a_version_2_project_is_read_and_not_run_again(name, read, expected, tmp_path):
    with zipfile.ZipFile(DATA / "exports_v2" / f"{name}.zip") as project:
        project.extractall(tmp_path)
    np.testing.assert_allclose(read(load_export(tmp_path)), expected, atol=0.005)


@pytest.mark.parametrize(
    ("name", "read", "expected"),
    [
        ("edf", lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779]),
        ("sweep", lambda r: r.table["period_ms"], [25.4926, np.nan]),
        ("entrainment", lambda r: in_ms(r.lag), 9.3054),
        ("prc", lambda r: r.table["shift_ms"], [0.156, -1.094]),
        ("ring", lambda r: in_ms(r.period), 51.3467),
        ("circuit", lambda r: in_ms(r.period), 28.47),
    ],
)
def test_a_project_with_states_is_read_whole_and_not_run_again(name, read, expected, tmp_path):
    with zipfile.ZipFile(DATA / "exports_v2_4b49848" / f"{name}.zip") as project:
        project.extractall(tmp_path)
    result = load_export(tmp_path)
    np.testing.assert_allclose(read(result), expected, atol=0.005)
    if name in ("ring", "circuit"):  # The state lies on the rhythm, so the next cycle is like the last.
        model = next(iter(result.provenance.recipe.arguments.values()))
        events = CircuitProtocol(model, duration=200 * ms, start=result).trials(state=result.state)
        assert np.diff(outcomes_of(events)[0].events_ms[0]) == pytest.approx(expected, abs=0.005)


def test_a_version_2_block_may_hold_trials_of_different_forms(tmp_path):
    """The two delays need different room. Each state must go on as the rhythm of its own ring."""
    with zipfile.ZipFile(DATA / "exports_v2_4b49848" / "delays.zip") as project:
        project.extractall(tmp_path)
    for run, delay in zip(load_export(tmp_path).results, [1, 1.5], strict=True):
        ring = run.provenance.recipe.arguments["ring"]
        # A ring of two takes twice the node's onset and delay, and the onset is 12.1 to 12.7 ms.
        assert 24.2 < in_ms(run.period) - 2 * delay < 25.4
        (outcome,) = outcomes_of(CircuitProtocol(ring, duration=100 * ms, start=run).trials(state=run.state))
        assert np.diff(outcome.events_ms[0]) == pytest.approx(in_ms(run.period), abs=0.002)
