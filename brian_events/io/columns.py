"""What a table's columns mean, from their titles or as the user names them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .text_table import Table, sheets_of, text_file, tidy, words_of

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


def find_table(path: Path, sheet: str | None, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    openers = sheets_of(path) if path.suffix.lower() in (".xlsx", ".xlsm") else {"": text_file(path)}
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
    table.notes += [f"Only the sheet {name!r} was read."] * (len(openers) > 1)
    return table


def named_columns(header: list[str], named: Mapping[str, str]) -> dict[str, int] | None:
    titles = [tidy(title) for title in header]
    found = {
        role: titles.index(tidy(title)) for role, title in named.items() if titles.count(tidy(title)) == 1
    }
    return found if len(found) == len(named) else None


def _doubt(title: str, column: pd.Series, times: pd.Series, trials: Any) -> str | None:
    """Why this unused column could change the answer."""
    words, unit = without_unit(title)
    known = column.dropna()
    if len(known) and any(word.startswith(_SECOND_INPUT) for word in words) and (known.nunique() > 1 or unit):
        return "may be a perturbation"
    if known.nunique() < 2:
        return None
    if _GROUPS & set(words[:1]) and set(words[1:]) <= NUMBERING | {"name"}:
        return "tells several cells or conditions apart"
    present = times.notna() & column.notna()
    codes, own, same_trial = (
        pd.factorize(column[present])[0],
        times[present].to_numpy(),
        np.diff(trials[present.to_numpy()]) == 0,
    )
    changes, falls = (np.diff(codes) != 0) & same_trial, (np.diff(own) < 0) & same_trial
    if falls.any() and changes[falls].all() and changes.sum() <= len(own) / 3:
        return "changes where the clock restarts, as a sweep number does"
    if unit and known.dtype.kind in "fi" and len(own) > 3 and np.ptp(own) and np.ptp(column[present]):
        follows = (
            np.corrcoef(column[present], own)[0, 1] > 0.999
            and 0.9 < np.ptp(column[present]) / np.ptp(own) * scale_of(title, None) < 1.1
        )
        return "holds further event times" if follows else None
    return None


def account_for_unused(
    table: Table,
    rows: pd.DataFrame,
    used: Iterable[int],
    ignore: Iterable[str],
    times: pd.Series,
    trials: Any,
) -> None:
    """Name them in a note, or refuse one that could change the answer. `times` are in ms."""
    ignored, taken = {tidy(title) for title in ignore}, set(used)
    if unknown := ignored - set(map(tidy, table.header)):
        raise ValueError(
            f"it has no column {unknown.pop()!r} to ignore. Its columns are {', '.join(table.header)}."
        )
    unused = [
        k for k, title in enumerate(table.header) if k not in taken and (title or rows[k].notna().any())
    ]
    for k in (k for k in unused if tidy(table.header[k]) not in ignored):
        if doubt := _doubt(title := table.header[k], rows[k], times, trials):
            raise ValueError(
                f"the column {title!r} {doubt}. Give it a role, as in columns={{'trial': {title!r}}}, or "
                f"pass ignore=[{title!r}] (on the command line, --column or --ignore)."
            )
    if unused:
        table.notes.append(
            f"These columns were not used: {', '.join(table.header[k] or f'number {k + 1}' for k in unused)}."
        )
