"""What a table's columns mean, from their titles or as the user names them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .table_files import sheets_of, text_file
from .text_table import Table, tidy, words_of

_MS_PER_UNIT = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1e3),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1.0),
    **dict.fromkeys(["us", "μs", "usec", "microsecond", "microseconds"], 1e-3),
}
NUMBERING = {"number", "no", "nr", "num", "id", "index", "idx", "n"}
_GROUPS = {
    "cell",
    "neuron",
    "unit",
    "channel",
    "category",
    "condition",
    "drug",
    "animal",
    "prep",
    "preparation",
    "file",
}
_SECOND_INPUT = ("perturb", "probe")
_MOST_KINDS = 8  # A column with more distinct values holds measurements or remarks, and no kinds of row.
_FEWEST_OF_A_KIND = 3


class TableOptions(NamedTuple):
    unit: float | None  # in ms
    named: Mapping[str, Any]  # titles by role
    ignore: Sequence[str]
    sheet: str | None
    encoding: str | None


def without_unit(title: str) -> tuple[list[str], str]:
    words = words_of(title)
    return (words[:-1], words[-1]) if words and words[-1] in _MS_PER_UNIT else (words, "")


def scale_of(title: str, given: float | None, unknown: str = "") -> float:
    """To ms."""
    if unknown:
        raise ValueError(f"the column {title!r} has the unknown unit {unknown!r}. Use s, ms or us.")
    stated = _MS_PER_UNIT.get(without_unit(title)[1])
    if stated is None and given is None:
        raise ValueError(
            f"the column {title!r} has no time unit. Name it like 'input_ms', or pass unit=ms (on the "
            "command line, --unit ms)."
        )
    if stated is not None and given is not None and not np.isclose(stated, given):
        raise ValueError(f"the column {title!r} disagrees with the unit that was passed. Leave that out.")
    return stated or given or 1.0


def find_table(
    path: Path, options: TableOptions, is_header: Callable[[list[str]], bool], wanted: str
) -> Table:
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    sheet = options.sheet
    openers = sheets_of(path) if is_workbook else {"": text_file(path, options.encoding)}
    if sheet is not None and sheet not in openers:
        raise ValueError(f"it has no sheet {sheet!r}. Choose from: {', '.join(openers)}.")
    tables = {
        name: x
        for name, opener in openers.items()
        if sheet in (None, name) and (x := Table.find(opener, is_header))
    }
    if len(tables) > 1:
        raise ValueError(f"the sheets {', '.join(tables)} all hold times. Pick one with sheet= (or --sheet).")
    if not tables:
        raise ValueError(f"it has no header that names its columns. {wanted}")
    ((name, table),) = tables.items()
    if len(openers) > 1:
        table.notes.append(f"Only the sheet {name!r} was read.")
    return table


def named_columns(header: list[str], named: Mapping[str, str]) -> dict[str, int] | None:
    titles = [tidy(title) for title in header]
    found = {
        role: titles.index(tidy(title)) for role, title in named.items() if titles.count(tidy(title)) == 1
    }
    return found if len(found) == len(named) else None


def _as_numbers(column: pd.Series) -> pd.Series | None:
    numbers = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    return numbers if numbers.notna().all() else None


def _splits_the_rows(column: pd.Series, groups: np.ndarray) -> bool:
    """Whether the rows of one cell or trial are of a few kinds, such as left and right."""
    if column.nunique() > _MOST_KINDS:
        return False
    sizes = column.groupby([groups, column.cat.codes.to_numpy()]).size()
    if (sizes >= _FEWEST_OF_A_KIND).groupby(level=0).sum().max() < 2:
        return False
    if (numbers := _as_numbers(column)) is None or set(numbers) <= {0, 1, 2}:
        return True
    # A count of spikes varies at random. Numbers that are labels come in blocks, or in turn.
    changes = (numbers.groupby(groups).diff().dropna() != 0).to_numpy()
    return bool(changes.all() or changes.sum() < len(sizes))


def _restarts_with_the_clock(column: pd.Series, times: np.ndarray, groups: np.ndarray) -> bool:
    same_group = np.diff(groups) == 0
    changes = (np.diff(column.cat.codes) != 0) & same_group
    falls = (np.diff(times) < 0) & same_group
    return bool(falls.any() and changes[falls].all() and changes.sum() <= len(times) / 3)


def _follows_the_clock(column: pd.Series, times: np.ndarray, scale: float) -> bool:
    numbers = _as_numbers(column)
    if numbers is None or len(times) < 4 or not np.ptp(times) or not np.ptp(numbers):
        return False
    return bool(
        np.corrcoef(numbers, times)[0, 1] > 0.999 and 0.9 < scale * np.ptp(numbers) / np.ptp(times) < 1.1
    )


def _why_it_matters(title: str, column: pd.Series, times: pd.Series, groups: np.ndarray) -> str | None:
    """Why this unused column could change the answer."""
    words, unit = without_unit(title)
    kinds = column.nunique()
    if kinds and any(word.startswith(_SECOND_INPUT) for word in words) and (kinds > 1 or unit):
        return "may be a perturbation"
    if kinds < 2:
        return None
    if _GROUPS & set(words[:1]) and set(words[1:]) <= NUMBERING | {"name"}:
        return "tells several cells or conditions apart"
    present = (times.notna() & column.notna()).to_numpy()
    column = column[present]
    own_times = times.to_numpy()[present]
    groups = groups[present]
    if _restarts_with_the_clock(column, own_times, groups):
        return "changes where the clock restarts, as a sweep number does"
    if unit:
        return (
            "holds further event times"
            if _follows_the_clock(column, own_times, scale_of(title, None))
            else None
        )
    return "splits the rows into kinds" if _splits_the_rows(column, groups) else None


def account_for_unused(
    table: Table,
    rows: pd.DataFrame,
    used: Iterable[int],
    ignore: Iterable[str],
    times: pd.Series,
    groups: np.ndarray,
    role: str,
) -> None:
    """Name them in a note, or refuse one that could change the answer.

    `times` are in ms. `groups` number each row's trial or cell, and `role` says which of the two.
    """
    ignored = {tidy(title) for title in ignore}
    taken = set(used)
    if unknown := ignored - set(map(tidy, table.header)):
        raise ValueError(
            f"it has no column {unknown.pop()!r} to ignore. Its columns are {', '.join(table.header)}."
        )
    unused = [
        k for k, title in enumerate(table.header) if k not in taken and (title or rows[k].notna().any())
    ]
    for k in (k for k in unused if tidy(table.header[k]) not in ignored):
        if why := _why_it_matters(title := table.header[k], rows[k], times, groups):
            titles = ["cell", title] if role == "cell" else title
            raise ValueError(
                f"the column {title!r} {why}. Give it a role, as in columns={{{role!r}: {titles!r}}}, or "
                f"pass ignore=[{title!r}] (on the command line, --column or --ignore)."
            )
    if unused:
        table.notes.append(
            f"These columns were not used: {', '.join(table.header[k] or f'number {k + 1}' for k in unused)}."
        )
