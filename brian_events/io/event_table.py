"""Read event times from a text table, however a person or a spreadsheet saved it."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, ms, second

from ..analysis.recorded.recording import Recording
from ..base import checks
from ..base.files import as_path
from ..base.limits import Limits, enforce, limits_or_default

_KINDS = ("input", "output", "perturbation")
_MS_PER_UNIT = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1e3),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1.0),
    **dict.fromkeys(["us", "μs", "usec", "microsecond", "microseconds"], 1e-3),
}
_ROLES = {
    **{word: kind for kind in _KINDS for word in (kind, f"{kind}s")},
    **dict.fromkeys(["trial", "sweep"], "trial"),
    **dict.fromkeys(["kind", "event", "type"], "kind"),
    **dict.fromkeys(["time", "times", "t"], "time"),
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TITLE_LINES = 100


@dataclass(frozen=True)
class _Column:
    index: int
    title: str
    unit: str


def _decoded(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("it is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it starts as {encoding} but is damaged. Save it again as UTF-8.") from None
        return data.decode("latin-1")  # digits and our column names are the same in every code page


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t\ufeff\u200b\x1a'\"").lower()


def _columns(row: list[str]) -> dict[str, _Column] | None:
    """The columns by role, if this row is a header."""
    found: list[tuple[str, _Column]] = []
    for index, title in enumerate(row):
        words = re.findall(r"[^\W_]+", _tidy(title))
        if words[:2] == ["event", "time"]:
            words = words[1:]
        if words and (role := _ROLES.get(words[0])):
            unit = [word for word in words[1:] if word not in ("time", "times", "in", "event")]
            if role in ("trial", "kind") or len(unit) <= 1:
                found.append((role, _Column(index, title.strip(), "".join(unit))))
    columns = dict(found)
    if not ({"input", "output"} <= set(columns) or {"kind", "time"} <= set(columns)):
        return None
    if len(columns) < len(found):
        raise ValueError(f"its header {', '.join(c.title for _, c in found)} names a column twice. Keep one.")
    return columns


def _table(text: str) -> tuple[dict[str, _Column], int, list[tuple[int, list[str]]]]:
    """The header's columns and width, and each later row with its line number."""
    lines = io.StringIO(text, newline=None).readlines()
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        for delimiter in ",;\t| ":
            body = (
                lines[number - 1 :]
                if delimiter != " "
                else [" ".join(x.split()) for x in lines[number - 1 :]]
            )
            reader = csv.reader(body, delimiter=delimiter, skipinitialspace=delimiter != "\t")
            header = next(reader, []) if delimiter in line else []
            columns = _columns(header)
            if columns and (delimiter != " " or len(columns) == len(header)):
                rows = [(number + reader.line_num - 1, [_tidy(cell) for cell in row]) for row in reader]
                rows = [(n, row) for n, row in rows if any(row) and not row[0].startswith("#")]
                if delimiter == " " and (short := [n for n, row in rows if len(row) < len(header)]):
                    raise ValueError(
                        f"line {short[0]} has an empty cell, which spaces cannot show. Use commas."
                    )
                return columns, len(header), [(n, row) for n, row in rows if row != list(map(_tidy, header))]
    raise ValueError(
        "it has no header that names its columns. Use 'input_ms, output_ms' or 'kind, time_ms', "
        "and optionally 'trial'."
    )


def _scale(column: _Column, given: float | None) -> float:
    if column.unit and column.unit not in _MS_PER_UNIT:
        raise ValueError(
            f"the column {column.title!r} has the unknown unit {column.unit!r}. Use s, ms or us."
        )
    stated = _MS_PER_UNIT.get(column.unit)
    if stated is None and given is None:
        raise ValueError(
            f"the column {column.title!r} has no time unit. Name it like 'input_ms', or pass unit=ms "
            "(on the command line, --unit ms)."
        )
    if stated is not None and given is not None and not np.isclose(stated, given):
        raise ValueError(
            f"the column {column.title!r} disagrees with the unit that was passed. Leave that out."
        )
    return stated or given or 1.0


def _check_numbers(cells: list[tuple[int, str]]) -> None:
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(
                f"line {line} has {cell!r} for a time. Write a bare number, without unit or separators."
            )
    commas, points = ([(n, c) for n, c in cells if mark in c] for mark in ",.")
    if commas and points:
        raise ValueError(
            f"line {commas[0][0]} has {commas[0][1]!r} but line {points[0][0]} has {points[0][1]!r}. "
            "Use one decimal mark and no thousands separators."
        )
    marked = commas or points
    bare_thousands = any(len(cell.lstrip("+-")) > 3 and cell.lstrip("+-").isdigit() for _, cell in cells)
    grouped = all(_LIKE_THOUSANDS.fullmatch(cell) for _, cell in marked) and len(marked) < len(cells)
    if commas and grouped and not bare_thousands:
        raise ValueError(
            f"in line {marked[0][0]}, {marked[0][1]!r} could hold a decimal comma or a thousands separator. "
            "Save it with decimal points and no separators."
        )


def _recordings(text: str, unit: float | None) -> list[Recording]:
    columns, width, rows = _table(text)
    timed = [role for role in _KINDS if role in columns] if "input" in columns else ["time"]
    scales = {role: _scale(columns[role], unit) for role in timed}
    entries = []
    for line, row in rows:
        if any(row[width:]):
            raise ValueError(
                f"line {line} has more cells than the header. With decimal commas, separate by semicolons."
            )
        cell = {role: row[c.index] if c.index < len(row) else "" for role, c in columns.items()}
        for role in (role for role in timed if cell[role] not in _MISSING):
            kind = _ROLES.get(cell["kind"]) if role == "time" else role
            if kind not in _KINDS:
                raise ValueError(f"line {line} has the kind {cell['kind']!r}. Use {', '.join(_KINDS)}.")
            if cell.get("trial") == "":
                raise ValueError(f"line {line} has no trial. Fill that column in every row.")
            entries.append(
                (line, cell[role], re.sub(r"(?<=\d)[.,]0+$", "", cell.get("trial", "")), kind, role)
            )
    if not entries:
        raise ValueError("it has a header but no event times.")
    _check_numbers([(line, cell) for line, cell, *_ in entries])
    trials: dict[str, dict[str, list[float]]] = defaultdict(lambda: {kind: [] for kind in _KINDS})
    for _, text, trial, kind, role in entries:
        trials[trial][kind].append(float(text.replace(",", ".")) * scales[role])
    recordings = []
    for name in sorted(trials, key=lambda name: (len(name), name)):
        try:
            recordings.append(Recording(*(np.array(trials[name][kind]) * ms for kind in _KINDS)))
        except ValueError as error:
            raise ValueError(f"in trial {name!r}, {error}" if name else str(error)) from None
    return recordings


def read_events(
    path: str | os.PathLike[str], unit: Quantity | None = None, limits: Limits | None = None
) -> list[Recording]:
    """Read a CSV file of event times, as one `Recording` for each trial.

    Parameters
    ----------
    path
        A table with the columns ``input_ms, output_ms`` and optionally ``perturbation_ms``, or with
        ``kind, time_ms``. Either may have a ``trial`` column. The unit may be s, ms or us.
    unit
        The time unit, such as ``ms``, where the header states none.
    limits
        Its ``file_bytes`` bounds the file's size.
    """
    file = as_path("path", path)
    scale = (
        None
        if unit is None
        else 1e3 * float(checks.positive("unit", checks.scalar("unit", unit, second.dim)))
    )
    # Parsed rows take far more memory than their text.
    enforce(
        limits_or_default(limits),
        "file_bytes",
        20 * file.stat().st_size,
        "bytes once read",
        "Split the file.",
    )
    try:
        return _recordings(_decoded(file.read_bytes()), scale)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"Cannot read {file}: {error}") from None
