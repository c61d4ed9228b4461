"""Text files and workbooks, however they were saved, as text to find a table in."""

import codecs
import csv
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from .extras import optional

_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_PIECE = 1 << 22  # bytes


class Source(NamedTuple):
    open: Callable[[], IO[str]]
    decimal_mark: str | None = None  # if it is known
    notes: tuple[str, ...] = ()


def _decodes(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while piece := file.read(_PIECE):
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _marked_encoding(start: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 has beside each digit."""
    for mark, name in _BOMS:
        if start.startswith(mark):
            return name
    if b"\0" in start:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def text_file(path: Path, encoding: str | None = None) -> Source:
    with path.open("rb") as file:
        start = file.read(200)
    if start.startswith(_ARCHIVES):
        raise ValueError("it is a workbook or an archive, not text. Save it as CSV, or as .xlsx.")
    known = encoding or _marked_encoding(start)
    if _decodes(path, known or "utf-8-sig"):
        return Source(partial(path.open, encoding=known or "utf-8-sig"))
    if encoding:
        raise ValueError(f"it is not in the encoding {encoding!r}. Leave that out, or give another.")
    if known:
        raise ValueError("it is damaged, or of a format that is not known. Save it as CSV in UTF-8.")
    # No file says which code page it has. Digits and our column names are the same in all of them.
    guess = "cp1252" if _decodes(path, "cp1252") else "latin-1"
    note = (
        f"The file is not in UTF-8, and was read as {guess}. If a label looks wrong, pass its code page, as "
        "in encoding='cp1250' (or --encoding)."
    )
    return Source(partial(path.open, encoding=guess), notes=(note,))


def _sheet(values: Any, formulas: Any) -> Source:
    """A formula that was never computed stays in its cell, so that it is refused where it matters."""
    text = io.StringIO()
    has_fractions = False
    writer = csv.writer(text, lineterminator="\n")
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs state a wrong size.
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        row = [
            formula if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(stored, written, strict=True)
        ]
        has_fractions = has_fractions or any(isinstance(cell, float) for cell in row)
        writer.writerow(row)
    return Source(partial(io.StringIO, text.getvalue()), "." if has_fractions else None)


def sheets_of(path: Path) -> dict[str, Source]:
    openpyxl = optional("openpyxl", "excel", "a workbook")
    try:
        with path.open("rb") as first, path.open("rb") as second:
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            return {x.title: _sheet(x, formulas[x.title]) for x in values.worksheets}
    except Exception as error:  # Its readers raise many kinds.
        raise ValueError(f"it is not a workbook that can be opened ({error}). Save it again.") from None
