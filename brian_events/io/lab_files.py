"""Open a lab's file, whatever its format."""

import codecs
import csv
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brian2 import Quantity, ms, second, volt

from ..analysis.recorded.detection import as_detector
from ..analysis.recorded.recording import Recording, event_times
from ..base import checks
from ..base.errors import warn
from ..base.files import as_path
from ..base.limits import Limits, enforce, limits_or_default
from ..models.detectors import Burst, Detector, Threshold
from . import burst_table, event_table
from .abf_files import read_abf
from .axon_text import read_axon_text
from .columns import TableOptions
from .neo_files import neo_claims, read_with_neo
from .nwb import open_nwb
from .outputs import Detected
from .signal_events import Choices, cells_of, chosen_sweeps, recordings_of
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
    if file.is_dir():
        return False
    with file.open("rb") as opened:
        start = opened.read(400)
    if file.suffix.lower() in _TABLES:
        return True
    is_text = start.isascii() and all(x >= 32 or x in b"\t\r\n" for x in start)
    # Some formats of traces, such as EDF and BrainVision, begin with text.
    return is_text and (file.suffix.lower() == ".dat" or not neo_claims(file))


def _table_options(
    file: Path, limits: Limits | None, roles: Sequence[str], given: dict[str, Any]
) -> TableOptions:
    unit, columns, ignore, encoding = (given[name] for name in ("unit", "columns", "ignore", "encoding"))
    if _is_table(file):
        needed = _BYTES_PER_BYTE.get(file.suffix.lower(), 5) * file.stat().st_size
        enforce(limits_or_default(limits), "file_bytes", needed, "bytes once read", "Split the file.")
    checks.instance("columns", columns, (Mapping, type(None)), "a dict such as {'input': 'Stim (ms)'}")
    for role in columns or ():
        checks.one_of("A key of columns", role, roles)
    if unit is not None:
        unit = 1e3 * float(checks.positive("unit", checks.scalar("unit", unit, second.dim)))
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding is {encoding!r}; use a name such as 'cp1250'.") from None
    titles = checks.sequence("ignore", [ignore] if isinstance(ignore, str) else ignore or (), str, "['note']")
    return TableOptions(unit, columns or {}, titles, given["sheet"], encoding)


def _checked_detector(detector: Detector | None) -> Detector:
    detector = as_detector(detector or Threshold())
    if detector.level is not None:
        checks.scalar("level", detector.level, volt.dim)
    return detector


def _sweep_numbers(sweeps: Any) -> list[int] | None:
    if sweeps is None:
        return None
    numbers = [checks.integer("sweeps", x, 0) for x in (sweeps if isinstance(sweeps, Iterable) else [sweeps])]
    if not numbers:
        raise ValueError("sweeps is empty; give at least one number, or leave it out.")
    return numbers


@contextmanager
def _sweeps(file: Path, encoding: str | None, wants_protocol: bool) -> Iterator[list[Sweep] | None]:
    """None for a table of events."""
    suffix = file.suffix.lower()
    if suffix == ".nwb":
        with open_nwb(file) as sweeps:
            yield sweeps
    elif _is_table(file):
        yield read_axon_text(file, encoding) if suffix == ".atf" else None
    elif suffix == ".abf":
        yield read_abf(file, wants_protocol)
    else:
        yield read_with_neo(file)


def _refuse_idle(what: str, arguments: dict[str, Any]) -> None:
    for name, value in arguments.items():
        if value is not None and name != "encoding":
            raise ValueError(f"it holds {what}, so leave out {name}.")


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
    sweeps: int | Iterable[int] | None = None,
    encoding: str | None = None,
) -> list[Recording]:
    """Read a table of event times, or detect events in a file of traces, as one `Recording` for each trial.

    Parameters
    ----------
    path
        A table as text, as xlsx or from Clampfit. Or a file of traces: Spike2, ABF, ATF, NWB, or whatever
        other file or folder Neo reads.
    unit
        A table's time unit, such as ``ms``, where its header states none.
    limits
        Its ``file_bytes`` bounds a table's size. Most binary traces are read in pieces.
    columns
        A table's titles by role: "input", "output", "perturbation", "trial", or "kind" and "time".
    ignore
        The titles of columns that do not matter.
    sheet
        The sheet of a workbook that holds several tables.
    inputs
        The input times in each trial, where the file has none.
    channel
        The name, position or electrode of the voltage, where there are several. It may also name a channel of
        events or of sorted spikes.
    stimulus, perturbation
        The channel whose pulses or marks are these events. The default inputs are an NWB response's own
        stimulus, or an ABF file's protocol, whose outputs have names such as "command 0" and "digital 4".
    detector, hysteresis
        As for `detect_events`.
    sweeps
        Which sweeps to read, by an NWB file's own numbers, or else counted from 0.
    encoding
        The code page of a text that is not in UTF-8 or UTF-16, such as "cp1250".

    Returns
    -------
    list of Recording
        Their ``notes`` say what was chosen and what was left out.

    Examples
    --------
    >>> _ = Path("events.csv").write_text("input_ms,output_ms\\n0,12.5\\n40,52.5\\n")
    >>> read_events("events.csv")[0].outputs
    array([12.5, 52.5]) * msecond
    """
    file = as_path("path", path)
    given = None if inputs is None else event_times(inputs)
    if given is not None and stimulus is not None:
        raise ValueError("Give inputs or stimulus, not both.")
    choices = Choices(_checked_detector(detector), hysteresis, channel, stimulus, perturbation, given)
    for_tables = {
        "unit": unit,
        "columns": columns,
        "ignore": ignore or None,
        "sheet": sheet,
        "encoding": encoding,
    }
    options = _table_options(file, limits, event_table.ROLES, for_tables)
    numbers = _sweep_numbers(sweeps)
    with _reading(file), _sweeps(file, encoding, given is None or perturbation is not None) as found:
        if found is not None:
            _refuse_idle("traces", for_tables)
            return recordings_of(chosen_sweeps(found, numbers), choices)
        _refuse_idle("event times", {"channel": channel, "stimulus": stimulus, "perturbation": perturbation})
        _refuse_idle("event times", {"detector": detector, "hysteresis": hysteresis, "sweeps": sweeps})
        return event_table.read_event_table(file, options, given)


def detect_cells(
    path: Path, cells: Sequence[str | int] | None, detector: Detector | None, hysteresis: Any, sweeps: Any
) -> dict[str, Detected]:
    """Each cell's spikes with its trace, for a plot."""
    with _reading(path), _sweeps(path, None, False) as found:
        if found is None:
            raise ValueError("it holds no traces to draw.")
        choices = Choices(_checked_detector(detector), hysteresis)
        return cells_of(chosen_sweeps(found, _sweep_numbers(sweeps)), cells, choices)[0]


def _chosen_cells(found: dict[str, Any], cells: Sequence[str | int] | None) -> dict[str, Any]:
    for name in cells or ():
        if str(name) not in found:
            raise ValueError(f"cells has {name!r}, but its cells are {', '.join(map(repr, found))}.")
    return found if cells is None else {str(name): found[str(name)] for name in cells}


def read_bursts(
    path: str | os.PathLike[str],
    unit: Quantity | None = None,
    limits: Limits | None = None,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Sequence[str] = (),
    sheet: str | None = None,
    cells: Sequence[str | int] | None = None,
    detector: Threshold | None = None,
    hysteresis: Quantity | None = None,
    sweeps: int | Iterable[int] | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Read the bursts or spikes of several cells for `measure_rhythm`. A warning tells what it leaves out.

    Parameters
    ----------
    path
        A table as text or xlsx, or a file of traces as for `read_events`. A table has the columns
        ``cell, start_s, end_s``; or a pair such as ``PD start (s), PD end (s)`` for each cell; or a row for
        each cell, under ``start 1 (s), end 1 (s), start 2 (s)`` and so on. The ends may be left out. A table
        of spikes has ``cell, time_s``.
    unit, limits, ignore, sheet, encoding
        As for `read_events`.
    columns
        The titles for the roles "cell", "start" and "end". Several columns can name a cell together, as in
        ``{"cell": ["neuron", "side"]}``.
    cells
        The cells or channels to keep, in this order. By default, all of a table's; or a file's voltages, or
        without any its sorted units.
    detector, hysteresis, sweeps
        As for `read_events`. Spikes are joined into bursts by the ``gap`` of `measure_rhythm`.

    Returns
    -------
    dict
        For each cell its times, or a pair of its bursts' starts and ends.

    Examples
    --------
    >>> _ = Path("bursts.csv").write_text("cell,start_s\\nPD,0\\nPD,1\\nPD,2\\n")
    >>> read_bursts("bursts.csv")
    {'PD': array([0., 1., 2.]) * second}
    """
    file = as_path("path", path)
    names = [cells] if isinstance(cells, str | int) else cells
    if isinstance(detector, Burst):
        raise ValueError(
            "detector finds the spikes here; give a Threshold, and pass the gap to measure_rhythm."
        )
    choices = Choices(_checked_detector(detector), hysteresis)
    numbers = _sweep_numbers(sweeps)
    for_tables = {
        "unit": unit,
        "columns": columns,
        "ignore": ignore or None,
        "sheet": sheet,
        "encoding": encoding,
    }
    options = _table_options(file, limits, burst_table.ROLES, for_tables)
    with _reading(file), _sweeps(file, encoding, False) as found:
        if found is None:
            _refuse_idle("event times", {"detector": detector, "hysteresis": hysteresis, "sweeps": sweeps})
            everything, notes = burst_table.read_burst_table(file, options)
            times = _chosen_cells(everything, names)
        else:
            _refuse_idle("traces", for_tables)
            detected, notes = cells_of(chosen_sweeps(found, numbers), names, choices)
            times = {name: x.spikes * ms for name, x in detected.items()}
    if notes:
        warn(" ".join(notes))
    return times
