"""Open a lab's file, whatever its format."""

import csv
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brian2 import Quantity, second, volt

from ..analysis.recorded.detection import as_detector
from ..analysis.recorded.recording import Recording, event_times
from ..base import checks
from ..base.errors import warn
from ..base.files import as_path
from ..base.limits import Limits, enforce, limits_or_default
from ..models.detectors import Burst, Threshold
from . import burst_table, event_table
from .axon_text import read_axon_text
from .neo_files import add_abf_pulses, read_with_neo
from .nwb import open_nwb
from .signal_events import Choices, recordings_of
from .sweeps import Sweep

_TABLES = ("", ".csv", ".tsv", ".txt", ".tab", ".text", ".atf", ".xlsx", ".xlsm", ".xls", ".ods")
_BYTES_PER_BYTE = {".xlsx": 60, ".xlsm": 60}  # of memory, once read; 5 for text


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read {file}: {error}") from None


def _is_table(file: Path) -> bool:
    with file.open("rb") as opened:
        start = opened.read(400)
    return file.suffix.lower() in _TABLES or (
        start.isascii() and all(x >= 32 or x in b"\t\r\n" for x in start)
    )


def _table_options(
    file: Path, unit: Any, limits: Limits | None, columns: Any, ignore: Any, roles: Sequence[str]
) -> tuple[float | None, Mapping[str, str], Sequence[str]]:
    needed = _BYTES_PER_BYTE.get(file.suffix.lower(), 5) * file.stat().st_size
    enforce(limits_or_default(limits), "file_bytes", needed, "bytes once read", "Split the file.")
    checks.instance("columns", columns, (Mapping, type(None)), "a dict such as {'input': 'Stim (ms)'}")
    for role in columns or ():
        checks.one_of("A key of columns", role, roles)
    scale = (
        None
        if unit is None
        else 1e3 * float(checks.positive("unit", checks.scalar("unit", unit, second.dim)))
    )
    return (
        scale,
        columns or {},
        checks.sequence("ignore", [ignore] if isinstance(ignore, str) else ignore, str, "['note']"),
    )


@contextmanager
def _sweeps(file: Path, wants_epochs: bool) -> Iterator[list[Sweep] | None]:
    """None for a table of events."""
    suffix = file.suffix.lower()
    if suffix == ".nwb":
        with open_nwb(file) as sweeps:
            yield sweeps
    elif _is_table(file):
        yield read_axon_text(file) if suffix == ".atf" else None
    else:
        sweeps = read_with_neo(file)
        if suffix == ".abf" and wants_epochs:
            add_abf_pulses(file, sweeps)
        yield sweeps


def read_events(
    path: str | os.PathLike[str],
    unit: Quantity | None = None,
    limits: Limits | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    sheet: str | None = None,
    inputs: Quantity | None = None,
    channel: str | int | None = None,
    stimulus: str | int | None = None,
    perturbation: str | int | None = None,
    detector: Threshold | Burst | None = None,
    hysteresis: Quantity | None = None,
) -> list[Recording]:
    """Read a table of event times, or detect events in a file of traces, as one `Recording` for each trial.

    Parameters
    ----------
    path
        A table as text, xlsx or from Clampfit; or traces as ABF, ATF, NWB, Spike2 or whatever else Neo reads.
    unit
        A table's time unit, such as ``ms``, where its header states none.
    limits
        Its ``file_bytes`` bounds a table's size. Binary traces are read in pieces.
    columns
        A table's titles by role: "input", "output", "perturbation", "trial", or "kind" and "time".
    ignore
        Titles of columns that do not matter.
    sheet
        Of a workbook.
    inputs
        The input times in each trial, where the file has none.
    channel
        The voltage's name or position, where there are several.
    stimulus, perturbation
        The channel whose pulses or marks are these events. For inputs, an ABF file's epoch table is the
        default.
    detector, hysteresis
        As for `detect_events`.
    """
    file, given = as_path("path", path), None if inputs is None else event_times(inputs)
    if as_detector(detector or Threshold()).level is not None and detector:
        checks.scalar("level", detector.level, volt.dim)
    if given is not None and stimulus is not None:
        raise ValueError("Give inputs or stimulus, not both.")
    options = (
        _table_options(file, unit, limits, columns, ignore, event_table.ROLES) if _is_table(file) else None
    )
    with _reading(file), _sweeps(file, given is None and stimulus is None) as sweeps:
        for_tables = {"unit": unit, "columns": columns, "ignore": ignore or None, "sheet": sheet}
        for_traces = {
            "channel": channel,
            "stimulus": stimulus,
            "perturbation": perturbation,
            "detector": detector,
            "hysteresis": hysteresis,
        }
        for name in (
            name for name, x in (for_traces if sweeps is None else for_tables).items() if x is not None
        ):
            raise ValueError(
                f"it holds {'event times' if sweeps is None else 'traces'}, so leave out {name}."
            )
        if sweeps is None and options:
            return event_table.read_event_table(file, *options, sheet, given)
        return recordings_of(
            sweeps or [], Choices(detector or Threshold(), hysteresis, channel, stimulus, perturbation, given)
        )


def read_bursts(
    path: str | os.PathLike[str],
    unit: Quantity | None = None,
    limits: Limits | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    sheet: str | None = None,
) -> dict[str, Any]:
    """Read a table of burst times for `measure_rhythm`. What it leaves out is told in a warning.

    Parameters
    ----------
    path
        Text or xlsx, with the columns ``cell, start_s, end_s``, or with a pair such as
        ``PD start (s), PD end (s)`` for each cell. The ends may be left out.
    unit, limits, columns, ignore, sheet
        As for `read_events`. The roles are "cell", "start" and "end".
    """
    file = as_path("path", path)
    options = _table_options(file, unit, limits, columns, ignore, burst_table.ROLES)
    with _reading(file):
        cells, notes = burst_table.read_burst_table(file, *options, sheet)
    if notes:
        warn(" ".join(notes))
    return cells
