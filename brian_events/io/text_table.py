"""A table in a text: its header, its separator, its numbers and its labels. pandas parses its rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..base.units import Floats
from .table_files import Source

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "not found"}
_ERROR_CELL = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|nv|wert!|valeur!|spill!|calc!)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_GROUP = 3  # digits between thousands separators
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTALS = {"total", "totals", "subtotal", "sum", "summe", "gesamt", "mean", "average", "avg"}
_STATISTICS = {"n", "count", "sd", "std", "stdev", "sem", "min", "max", "median"}  # A cell can be called so.
_DELIMITERS = "\t;|, "  # Of two that fit, the first wins, since labels and numbers may hold commas.
_TITLE_LINES = 100  # above the header
_LINES_COMPARED = 20  # below the header, to tell its separator
_SPARE_CELLS = 4  # that a row may have beyond the header, if they are empty
_ROWS = 100_000  # that are parsed at a time


def tidy(cell: Any) -> str:
    return unicodedata.normalize("NFKC", str(cell)).replace("−", "-").strip(" \t\ufeff\u200b\x1a'\"").lower()


def words_of(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(title))


def is_summary(label: str, rows: int) -> bool:
    """Whether a label that stands in so many rows marks totals, means or the like."""
    if tidy(label).rstrip(":.") in _TOTALS:
        return True
    return rows == 1 and (tidy(label).rstrip(":.") in _STATISTICS or bool(_TOTALS & set(words_of(label))))


def _cells(line: str, delimiter: str) -> list[str]:
    text = " ".join(line.split()) if delimiter == " " else line
    return [
        x.strip()
        for x in next(csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != "\t"), [])
    ]


def _header_in(
    line: str, below: list[str], is_header: Callable[[list[str]], bool]
) -> tuple[list[str], str] | None:
    """The titles, and the separator that gives the lines below as many cells."""

    def agreement(delimiter: str) -> int:
        width = len(_cells(line, delimiter))
        return sum(len(_cells(row, delimiter)) == width for row in below) if width > 1 else -1

    present = [x for x in _DELIMITERS[:-1] if x in line] or [","]
    for delimiter in [*sorted(present, key=agreement, reverse=True), " "]:
        header = _cells(line, delimiter)
        if delimiter == " " and not all(
            re.search(r"_|^(trial|sweep|kind|input|output|cell)s?$", tidy(x)) for x in header
        ):
            continue  # Titles may hold spaces, so only our own names are split at them.
        is_spaced = delimiter == "," and len(header) == 1 and any(len(row.split()) > 1 for row in below)
        if not is_spaced and is_header(header):
            return header, delimiter
    return None


def _holds_data(line: str) -> bool:
    """A title may hold a number too, but seldom as a cell of its own."""
    return any(_NUMBER.fullmatch(tidy(cell)) for cell in re.split(r"[\t;|,]", line))


def _most_digits(cells: pd.Series) -> int:
    """Of the whole numbers among them."""
    return int(np.max(cells.str.extract(r"^\W*(\d+)\W*$")[0].dropna().str.len().to_numpy(), initial=0))


def _numbers_among(cells: pd.Series) -> Iterator[tuple[int, str]]:
    """Each with its line."""
    for line, cell in cells.items():
        if _NUMBER.fullmatch(tidy(cell)):
            yield line, tidy(cell)


def _mark_in(number: str) -> str:
    return "," if "," in number else "."


@dataclass
class Table:
    source: Source
    header: list[str]
    delimiter: str
    line: int  # of the header
    notes: list[str] = field(default_factory=list)
    spellings: dict[int, dict[str, list[str]]] = field(default_factory=dict)  # by column and tidied label

    @classmethod
    def find(cls, source: Source, is_header: Callable[[list[str]], bool]) -> "Table | None":
        """A title can read like a header, so the last such line before the data counts."""
        with source.open() as file:
            lines = list(islice(file, _TITLE_LINES + _LINES_COMPARED))
        table = None
        for k, line in enumerate(lines[:_TITLE_LINES]):
            if table is not None and _holds_data(line):
                break
            if table is not None and line.lstrip().startswith("#"):
                continue
            below = [row for row in lines[k + 1 : k + 1 + _LINES_COMPARED] if row.strip()]
            if found := _header_in(line, below, is_header):
                table = cls(source, *found, k + 1, list(source.notes))
        return table

    def _chunks(self, **options: Any) -> Iterator[pd.DataFrame]:
        """Indexed by line number."""
        options |= {
            "header": None,
            "names": range(len(self.header) + _SPARE_CELLS),
            "sep": r"\s+" if self.delimiter == " " else self.delimiter,
            "skipinitialspace": self.delimiter != "\t",
            "skip_blank_lines": False,
            "low_memory": False,
            "keep_default_na": False,
            "na_values": [""],
        }
        with self.source.open() as file:
            for _ in range(self.line):
                file.readline()
            try:
                for chunk in pd.read_csv(file, **options):
                    if not isinstance(chunk.index, pd.RangeIndex):
                        raise pd.errors.ParserError("line 1,")
                    yield chunk.set_axis(chunk.index + self.line + 1)
            except pd.errors.EmptyDataError:
                return
            except pd.errors.ParserError as error:
                cause = str(error)
                if where := re.search(r"line (\d+),", cause):
                    cause = f"line {int(where[1]) + self.line} has more cells than the header"
                raise ValueError(f"{cause}. Check its separators and quotes.") from None

    def _decimal_mark(self, numeric: list[int]) -> str:
        """It reads on only until a cell shows that its mark is no thousands separator."""
        doubtful = None
        most_digits = 0  # of a number without a mark
        for cells in self._columns_as_text(numeric):
            marked = cells.str.contains(r"[.,]")
            most_digits = max(most_digits, _most_digits(cells[~marked]))
            for line, cell in _numbers_among(cells[marked]):
                if most_digits > _GROUP or not _LIKE_THOUSANDS.fullmatch(cell):
                    return _mark_in(cell)
                doubtful = doubtful or (line, cell)
        if doubtful is None:
            return "."
        line, cell = doubtful
        could_group = self.delimiter != "," or "," in cell or self._only_large_ones_marked(numeric)
        if could_group and 0 < most_digits <= _GROUP:
            raise ValueError(
                f"in line {line}, {cell!r} could hold a decimal mark or a thousands separator. "
                "Save it without separators, or with the same decimals in every cell."
            )
        return _mark_in(cell)

    def _columns_as_text(self, columns: list[int]) -> Iterator[pd.Series]:
        for chunk in self._chunks(dtype=str, chunksize=_ROWS // 10):
            for k in columns:
                yield chunk[k].dropna().astype(str)

    def _only_large_ones_marked(self, numeric: list[int]) -> bool:
        """Whether the times would rise if the points were thousands separators, and do not as they stand."""
        cells = pd.concat(list(self._chunks(dtype=str, chunksize=_ROWS)))[numeric[0]].dropna()
        as_is, grouped = (
            pd.to_numeric(x, errors="coerce").dropna() for x in (cells, cells.str.replace(".", ""))
        )
        return bool((as_is.diff() < 0).sum() > (grouped.diff() < 0).sum())

    def _why_no_data(self, row: pd.Series, numeric: list[int], alike: int) -> str | None:
        """`alike` rows begin with the same cell."""
        cells = ["" if pd.isna(cell) else tidy(cell) for cell in row]
        if cells[: len(self.header)] == list(map(tidy, self.header)):
            return "repeated headers"
        first = cells[0]
        if is_summary(first, alike):
            return "rows of totals or means"
        has_times = any(_NUMBER.fullmatch(cells[k]) for k in numeric)
        is_remark = first.startswith("#") and first not in _MISSING and not _ERROR_CELL.fullmatch(first)
        if is_remark and (not has_times or (0 in numeric and first[1:2] in " #")):
            return "comment lines"
        return None

    def _data_rows(self, chunk: pd.DataFrame, numeric: list[int], left_out: Counter[str]) -> pd.DataFrame:
        if chunk[0].dtype.kind not in "fi":
            firsts = chunk[0].value_counts()
            texts = firsts[pd.isna(pd.to_numeric(firsts.index, errors="coerce"))]
            suspects = [
                x
                for x, count in texts.items()
                if tidy(x).startswith("#") or tidy(x) == tidy(self.header[0]) or is_summary(str(x), count)
            ]
            rows = chunk[chunk[0].isin(suspects)].iterrows()
            causes = {n: why for n, row in rows if (why := self._why_no_data(row, numeric, firsts[row[0]]))}
            left_out.update(causes.values())
            chunk = chunk.drop(index=list(causes))
        for line, spare in chunk.iloc[:, len(self.header) :].dropna(how="all").iterrows():
            if any(tidy(x) for x in spare.dropna()):
                raise ValueError(
                    f"line {line} has more cells than the header. Quote labels that hold the separator, and "
                    "with decimal commas separate by semicolons."
                )
        chunk = chunk.iloc[:, : len(self.header)].dropna(how="all")
        if self.delimiter == " " and chunk.isna().any(axis=None):
            line = chunk.isna().any(axis=1).idxmax()
            raise ValueError(f"line {line} has an empty cell, which spaces cannot show. Use commas.")
        return chunk

    def _numbers(self, column: pd.Series, mark: str, left_out: Counter[str]) -> Floats:
        if column.dtype.kind in "fi" and not np.isinf(column).any():
            return column.to_numpy(dtype=float)
        text = column.astype(str).where(column.notna())
        with_points = text.str.translate(str.maketrans(",.", ".,")) if mark == "," else text
        values = pd.to_numeric(with_points, errors="coerce").astype(float)
        for line, raw in text[~np.isfinite(values) & text.notna()].items():
            values[line] = np.nan
            cell = tidy(raw)
            if _ERROR_CELL.fullmatch(cell):
                left_out["spreadsheet error cells"] += 1
            elif cell not in _MISSING:
                values[line] = _number(cell, mark, line)
        return values.to_numpy()

    def read(self, numeric: list[int]) -> pd.DataFrame:
        """By line number and column position. The other columns are categories of their tidied text."""
        mark = self.source.decimal_mark or self._decimal_mark(numeric)
        left_out = Counter[str]()
        parts = []
        labels = [k for k in range(len(self.header)) if k not in numeric]
        for chunk in self._chunks(chunksize=_ROWS, decimal=mark, dtype=dict.fromkeys(labels, str)):
            rows = self._data_rows(chunk, numeric, left_out)
            columns = {k: rows[k] if k in labels else self._numbers(rows[k], mark, left_out) for k in rows}
            parts.append(pd.DataFrame(columns, index=rows.index))
        self.notes += [f"{count} {what} were left out." for what, count in left_out.items()]
        table = pd.concat(parts) if parts else pd.DataFrame(columns=range(len(self.header)), dtype=float)
        return pd.DataFrame({k: self._labels(table[k], k) if k in labels else table[k] for k in table})

    def _labels(self, column: pd.Series, position: int) -> pd.Series:
        """Labels are text, so 3.1 is not 3.10. Only letter case and a spreadsheet's ".0" are ignored."""
        codes, distinct = pd.factorize(column)
        tidied = [re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(x)) for x in distinct]
        spellings = self.spellings[position] = {}
        for label, written in zip(tidied, distinct, strict=True):
            spellings.setdefault(label, []).append(str(written).strip())
        names, merged = np.unique([*tidied, ""], return_inverse=True)
        return pd.Series(pd.Categorical.from_codes(merged[codes] - 1, names[1:]), index=column.index)

    def as_written(self, position: int) -> dict[str, str]:
        """Each label's first spelling. Where several were read as one, a note says so."""
        for written in self.spellings[position].values():
            if len(distinct := list(dict.fromkeys(written))) > 1:
                self.notes.append(f"{' and '.join(map(repr, distinct))} were read as one label.")
        return {label: written[0] for label, written in self.spellings[position].items()}


def _number(cell: str, mark: str, line: Any) -> float:
    if cell.startswith("="):
        raise ValueError(
            f"line {line} has the formula {cell.upper()!r} without a stored value. Open the file in a "
            "spreadsheet and save it again."
        )
    if not _NUMBER.fullmatch(cell):
        raise ValueError(
            f"line {line} has {cell!r} for a time. Write a bare number, without unit or separators."
        )
    if ("." if mark == "," else ",") in cell:
        raise ValueError(f"line {line} has {cell!r}. Use one decimal mark and no thousands separators.")
    return float(cell.replace(",", "."))
