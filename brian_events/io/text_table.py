"""A table in a text file or a workbook, however it was saved. pandas parses its rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..base.units import Floats
from .extras import optional

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "not found"}
_ERROR_CELL = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|nv|wert!|valeur!|spill!|calc!)")
_BOMS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TITLE_LINES, _SPARE_CELLS, _ROWS = 100, 4, 100_000
Opener = Callable[[], IO[str]]


def tidy(cell: Any) -> str:
    return unicodedata.normalize("NFKC", str(cell)).replace("−", "-").strip(" \t\ufeff\u200b\x1a'\"").lower()


def words_of(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(title))


def text_file(path: Path) -> Opener:
    with path.open("rb") as file:
        start = file.read(200)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise ValueError("it is a workbook or an archive, not text. Save it as CSV, or as .xlsx.")
        encoding = next((name for mark, name in _BOMS if start.startswith(mark)), None)
        if encoding is None and b"\0" in start:
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8-sig")()
        try:
            for piece in _pieces(start, file):
                decoder.decode(piece, final=not piece)
        except UnicodeDecodeError:
            if encoding:
                raise ValueError(
                    "it is damaged, or of a format that is not known. Save it as CSV in UTF-8."
                ) from None
            encoding = "latin-1"  # digits and our column names are the same in every code page
    return lambda: path.open(encoding=encoding or "utf-8-sig")


def _pieces(start: bytes, file: IO[bytes]) -> Iterator[bytes]:
    yield start
    while piece := file.read(1 << 22):
        yield piece
    yield b""


def sheets_of(path: Path) -> dict[str, Opener]:
    optional("openpyxl", "excel", "a workbook")
    try:
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    except Exception as error:  # its readers raise many kinds
        raise ValueError(f"it is not a workbook that can be opened ({error}). Save it again.") from None
    # Full precision, so that no number can look as if it had a thousands separator.
    exact = {
        name: x.map(lambda cell: f"{cell:.16e}" if isinstance(cell, float) else cell)
        for name, x in sheets.items()
    }
    return {str(name): partial(io.StringIO, x.to_csv(header=False, index=False)) for name, x in exact.items()}


@dataclass
class Table:
    open: Opener
    header: list[str]
    delimiter: str
    line: int  # of the header
    notes: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)  # of the tidied labels, as first written

    @classmethod
    def find(cls, opener: Opener, is_header: Callable[[list[str]], bool]) -> "Table | None":
        with opener() as file:
            for number, line in zip(range(1, _TITLE_LINES), file, strict=False):
                for delimiter in (x for x in ",;\t| " if x in line or x == ","):
                    text = " ".join(line.split()) if delimiter == " " else line
                    header = [
                        x.strip()
                        for x in next(
                            csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != "\t"), []
                        )
                    ]
                    alone = len(header) == 1 and re.search(r"[;\t|]", line)
                    if (
                        not alone
                        and is_header(header)
                        and (
                            delimiter != " "
                            or all(
                                re.search(r"_|^(trial|sweep|kind|input|output)s?$", tidy(x)) for x in header
                            )
                        )
                    ):
                        return cls(opener, header, delimiter, number)
        return None

    def _chunks(self, **options: Any) -> Iterator[pd.DataFrame]:
        """Indexed by line number."""
        width, spaced = len(self.header), self.delimiter == " "
        with self.open() as file:
            for _ in range(self.line):
                file.readline()
            shared = {
                "header": None,
                "names": range(width + _SPARE_CELLS),
                "skip_blank_lines": False,
                "low_memory": False,
            }
            layout = {"sep": r"\s+" if spaced else self.delimiter, "skipinitialspace": self.delimiter != "\t"}
            try:
                for chunk in pd.read_csv(
                    file, keep_default_na=False, na_values=[""], **shared, **layout, **options
                ):
                    if not isinstance(chunk.index, pd.RangeIndex):
                        raise pd.errors.ParserError("line 1,")
                    yield chunk.set_axis(chunk.index + self.line + 1)
            except pd.errors.EmptyDataError:
                return
            except pd.errors.ParserError as error:
                where = re.search(r"line (\d+),", str(error))
                cause = (
                    f"line {int(where[1]) + self.line} has more cells than the header"
                    if where
                    else str(error)
                )
                raise ValueError(f"{cause}. Check its separators and quotes.") from None

    def _decimal_mark(self, numeric: list[int]) -> str:
        """Reads on only until the cells have shown that their mark is no thousands separator."""
        marked, plain = None, False
        for chunk in self._chunks(dtype=str, chunksize=2000):
            for line, cell in ((n, tidy(x)) for k in numeric for n, x in chunk[k].dropna().items()):
                if not _NUMBER.fullmatch(cell):
                    continue
                mark = next((mark for mark in ",." if mark in cell), None)
                if mark and not _LIKE_THOUSANDS.fullmatch(cell):
                    return mark
                if not mark and len(cell.lstrip("+-")) > 3:
                    return "," if marked and "," in marked[1] else "."
                marked, plain = marked or (mark and (line, cell)) or None, plain or not mark
        if (
            marked
            and plain
            and (self.delimiter != "," or "," in marked[1] or self._only_large_ones_marked(numeric))
        ):
            raise ValueError(
                f"in line {marked[0]}, {marked[1]!r} could hold a decimal mark or a thousands separator. "
                "Save it without separators, or with the same decimals in every cell."
            )
        return "," if marked and "," in marked[1] else "."

    def _only_large_ones_marked(self, numeric: list[int]) -> bool:
        """Whether the times would rise if the points were thousands separators, and do not as they stand."""
        cells = pd.concat(list(self._chunks(dtype=str, chunksize=_ROWS)))[numeric[0]].dropna()
        as_is, grouped = (
            pd.to_numeric(x, errors="coerce").dropna() for x in (cells, cells.str.replace(".", ""))
        )
        return bool((as_is.diff() < 0).sum() > (grouped.diff() < 0).sum())

    def _is_no_data(self, row: pd.Series, numeric: list[int]) -> str | None:
        cells = ["" if pd.isna(cell) else tidy(cell) for cell in row]
        if cells[: len(self.header)] == list(map(tidy, self.header)):
            return "repeated headers"
        first = cells[0]
        has_times = any(_NUMBER.fullmatch(cells[k]) for k in numeric)
        remark = first.startswith("#") and first not in _MISSING and not _ERROR_CELL.fullmatch(first)
        return (
            "comment lines" if remark and (not has_times or (0 in numeric and first[1:2] in " #")) else None
        )

    def _numbers(self, column: pd.Series, mark: str, counts: Counter[str]) -> Floats:
        if column.dtype.kind in "fi" and not np.isinf(column).any():
            return column.to_numpy(dtype=float)
        text = column.astype(str).where(column.notna())
        values = pd.to_numeric(
            text.str.translate(str.maketrans(",.", ".,")) if mark == "," else text, errors="coerce"
        ).astype(float)
        for line, raw in text[~np.isfinite(values) & text.notna()].items():
            values[line], cell = np.nan, tidy(raw)
            counts["spreadsheet error cells"] += bool(_ERROR_CELL.fullmatch(cell))
            if cell in _MISSING or _ERROR_CELL.fullmatch(cell):
                continue
            if not _NUMBER.fullmatch(cell):
                raise ValueError(
                    f"line {line} has {cell!r} for a time. Write a bare number, without unit or separators."
                )
            if ("." if mark == "," else ",") in cell:
                raise ValueError(
                    f"line {line} has {cell!r}. Use one decimal mark and no thousands separators."
                )
            values[line] = float(cell.replace(",", "."))
        return values.to_numpy()

    def read(self, numeric: list[int]) -> pd.DataFrame:
        """By line number and column position. The other columns are categories of their tidied text."""
        mark, width, counts = self._decimal_mark(numeric), len(self.header), Counter[str]()
        labels, parts = [k for k in range(width) if k not in numeric], []
        for chunk in self._chunks(chunksize=_ROWS, decimal=mark):
            if chunk[0].dtype.kind not in "fi":
                distinct = chunk[0].dropna().unique()
                odd = [
                    x
                    for x in distinct[pd.isna(pd.to_numeric(distinct, errors="coerce"))]
                    if str(x).lstrip("\ufeff '\"").startswith("#") or tidy(x) == tidy(self.header[0])
                ]
                causes = {
                    n: why
                    for n, row in chunk[chunk[0].isin(odd)].iterrows()
                    if (why := self._is_no_data(row, numeric))
                }
                counts.update(causes.values())
                chunk = chunk.drop(index=list(causes))
            spare = chunk.iloc[:, width:].dropna(how="all")
            if len(
                spare := spare[[any(tidy(x) for x in row.dropna()) for _, row in spare.iterrows()]]
                if len(spare)
                else spare
            ):
                raise ValueError(
                    f"line {spare.index[0]} has more cells than the header. With decimal commas, separate "
                    "by semicolons."
                )
            chunk = chunk.iloc[:, :width].dropna(how="all")
            if self.delimiter == " " and chunk.isna().any(axis=None):
                raise ValueError(
                    f"line {chunk.isna().any(axis=1).idxmax()} has an empty cell, which spaces cannot "
                    "show. Use commas."
                )
            parts.append(
                pd.DataFrame(
                    {
                        k: self._numbers(chunk[k], mark, counts) if k in numeric else chunk[k]
                        for k in range(width)
                    },
                    index=chunk.index,
                )
            )
        self.notes += [f"{count} {what} were left out." for what, count in counts.items() if count]
        table = pd.concat(parts) if parts else pd.DataFrame(columns=range(width), dtype=float)
        return pd.DataFrame(
            {k: _as_labels(table[k], self.spellings) if k in labels else table[k] for k in table}
        )


def _as_labels(column: pd.Series, spellings: dict[str, str]) -> pd.Series:
    """Numbers stay as they are. In text, case and a spreadsheet's ".0" make no difference."""
    if column.dtype.kind in "fi":
        return column
    codes, distinct = pd.factorize(column)
    spellings |= {tidy(x): str(x).strip() for x in distinct[:1000][::-1]}
    names, merged = np.unique(
        [*(re.sub(r"(?<=\d)[.,]0+$", "", tidy(x)) for x in distinct), ""], return_inverse=True
    )
    return pd.Series(pd.Categorical.from_codes(merged[codes] - 1, names[1:]), index=column.index)
