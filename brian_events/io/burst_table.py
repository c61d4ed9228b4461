"""The bursts or spikes of several cells, from a table with a row for each burst, each cycle or each cell."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from .columns import (
    NUMBERING,
    TableOptions,
    account_for_unused,
    find_table,
    named_columns,
    scale_of,
    without_unit,
)
from .text_table import Table, is_summary, words_of

ROLES = ("cell", "start", "end")
_EDGES = {
    **dict.fromkeys(["start", "starts", "on", "onset", "begin", "first"], "start"),
    **dict.fromkeys(["end", "ends", "off", "offset", "stop", "last"], "end"),
}
_FILLERS = {"burst", "bursts", "time", "times", "spike", "spikes", "in", "of"}
_CELL_WORDS = {"cell", "neuron", "unit", "muscle", "nerve", "cluster"}
_WANTED = (
    "Use 'cell, start_s, end_s', a pair such as 'PD start (s), PD end (s)' for each cell, or for spikes "
    "'cell, time_s'; or name yours with columns=."
)
_LETTERED = re.compile(r"(?P<stem>.*[\W_])(?P<letters>[A-Za-z]{1,2})\s*")
_FEWEST = 3  # bursts, which make two cycles
Cells = dict[str, Quantity | tuple[Quantity, Quantity]]


class _Layout(NamedTuple):
    labels: list[int]  # the columns that name the cell
    times: dict[str, dict[str, int]]  # by the name in their titles, the columns of starts and ends

    @property
    def timed(self) -> list[int]:
        return [k for own in self.times.values() for k in own.values()]


def _name_in(title: str) -> str:
    """What is left of "HN(L,3) burst start (s)" without the words that any such title has."""
    words, unit = without_unit(title)
    own = {word for word in words if word not in _EDGES and word not in _FILLERS}
    if unit:
        title = re.sub(r"[\W_]*[^\W_]+[\W_]*$", lambda end: ")" * end[0].startswith(")"), title)
    # Brackets, commas and points belong to a name. Other signs only join the words of a title.
    parts = re.findall(r"(?:[^\W_]|[(),.])+", title)
    return " ".join(part.strip(",.") for part in parts if set(words_of(part)) & own)


def _is_spike_title(title: str) -> bool:
    words = set(without_unit(title)[0])
    return bool(words) and words <= _FILLERS | {"t", "timestamp", "timestamps"}


def _as_named(header: list[str], named: Mapping[str, Any]) -> tuple[list[int], dict[str, int]] | None:
    """The columns that the user has named: those of the cells, and those of the starts and ends."""
    cell_titles = named.get("cell", [])
    cell_titles = [cell_titles] if isinstance(cell_titles, str) else list(cell_titles)
    edges = {role: title for role, title in named.items() if role != "cell"}
    if (given := named_columns(header, edges | {f"cell {k}": x for k, x in enumerate(cell_titles)})) is None:
        return None
    return [k for role, k in given.items() if role not in edges], {edge: given[edge] for edge in edges}


def _is_cell_title(words: list[str]) -> bool:
    return bool(_CELL_WORDS & set(words[:1])) and set(words[1:]) <= NUMBERING | {"name"}


def _spike_column(header: list[str], has_labels: bool) -> int | None:
    """If there is just one. Without a column of cells, it must stand alone and have a unit."""
    spikes = [k for k, title in enumerate(header) if _is_spike_title(title)]
    spikes = [k for k in spikes if without_unit(header[k])[1]] or spikes
    is_plain = has_labels or (len(header) == 1 and without_unit(header[0])[1])
    return spikes[0] if len(spikes) == 1 and is_plain else None


def _with_letters_kept(header: list[str]) -> list[str]:
    """Beside "start R", the title "start S" names a burst and no unit. A filler after it keeps it so."""
    lettered = [match for title in header if (match := _LETTERED.fullmatch(title))]
    series = {(x["stem"], len(x["letters"])) for x in lettered if not without_unit(x.string)[1]}
    labels = {x.string for x in lettered if (x["stem"], len(x["letters"])) in series}
    return [f"{title} burst" if title in labels and without_unit(title)[1] else title for title in header]


def _edge_columns(
    titles: list[str], taken: Collection[int], named: dict[str, int]
) -> dict[str, dict[str, int]]:
    """By the name in their titles, the columns of starts and ends, with those that the user has named."""
    times = {"": dict(named)}
    for k, title in enumerate(titles):
        edges = [_EDGES[word] for word in without_unit(title)[0] if word in _EDGES]
        if len(edges) != 1 or "start" in named or k in taken:
            continue
        name = _name_in(title)
        if times.setdefault(name, {}).setdefault(edges[0], k) != k:
            raise ValueError(f"two columns hold the {edges[0]}s of {name or 'the bursts'}. Keep one.")
    return {name: own for name, own in times.items() if "start" in own}


def _layout(header: list[str], named: Mapping[str, Any]) -> _Layout | None:
    """None if this row is no header."""
    if (given := _as_named(header, named)) is None:
        return None
    labels, edges = given
    if not labels:
        labels = [k for k, title in enumerate(header) if _is_cell_title(without_unit(title)[0])][:1]
    if times := _edge_columns(_with_letters_kept(header), {*labels, *edges.values()}, edges):
        return _Layout(labels, times)
    spikes = _spike_column(header, bool(labels))
    return None if spikes is None else _Layout(labels, {"": {"start": spikes}})


def _count_up(names: list[str]) -> bool:
    """Whether they go as A, B, C or as 1, 2, 3."""
    if all(name.isdecimal() for name in names):
        return bool((np.diff([int(name) for name in names]) == 1).all())
    return (
        len(names) > 1
        and [name.lower() for name in names[:26]] == list("abcdefghijklmnopqrstuvwxyz")[: len(names)]
    )


def _has_a_row_for_each_cell(layout: _Layout, rows: pd.DataFrame) -> bool:
    """Then the rows run side by side in time. Rows that are cycles follow one another."""
    starts = rows[[own["start"] for own in layout.times.values()]]
    along = starts.diff(axis=1).to_numpy()
    if starts.shape[1] < _FEWEST or starts.empty or (along[np.isfinite(along)] <= 0).mean() > 0.1:
        return False
    down = starts.diff().to_numpy()
    down = down[np.isfinite(down)]
    span = (starts.max(axis=1) - starts.min(axis=1)).median()
    side_by_side = len(starts) < _FEWEST or (down <= 0).any() or span > 1.5 * np.median(down)
    return bool(side_by_side and (layout.labels or _count_up(list(layout.times))))


def _joined_labels(table: Table, rows: pd.DataFrame, columns: list[int]) -> pd.Series:
    labels = [rows[k].astype(object).map(table.as_written(k)) for k in columns]
    return labels[0].str.cat(labels[1:], sep=" ") if len(labels) > 1 else labels[0]


def _names_of_rows(table: Table, rows: pd.DataFrame, columns: list[int]) -> pd.Series:
    if (is_unnamed := rows[columns].isna().any(axis=1)).sum() > 1:
        raise ValueError(
            f"line {is_unnamed.idxmax()} and others name no cell. Fill that column in every row."
        )
    names = _joined_labels(table, rows, columns) if columns else "line " + rows.index.to_series().astype(str)
    if names.duplicated().any():
        raise ValueError(
            f"it has a row for each cell, but {names[names.duplicated()].iloc[0]!r} stands in several. Name "
            "all columns that tell them apart, as in columns={'cell': ['prep', 'muscle']} (or --column "
            "twice)."
        )
    return names


def _by_cell(table: Table, layout: _Layout, rows: pd.DataFrame, options: TableOptions) -> pd.DataFrame:
    """A row for each cell becomes a row for each burst."""
    timed = layout.timed
    rows = rows.dropna(subset=timed, how="all")
    others = [k for k in rows if k not in timed]
    distinct = [k for k in others if rows[k].nunique() == len(rows)]
    columns = layout.labels or distinct[:1]
    names = _names_of_rows(table, rows, columns)
    table.notes.append("Each row was read as one cell's bursts.")
    for k in (k for k in others if k not in columns and rows[k].nunique() > 1):
        if table.header[k] not in options.ignore:
            table.notes.append(
                f"The rows differ in {table.header[k]!r}; choose those of one rhythm with cells=."
            )
    parts = [
        pd.DataFrame({"cell": names} | {edge: rows[k] for edge, k in own.items()})
        for own in layout.times.values()
    ]
    return pd.concat(parts).sort_index(kind="stable")


def _by_burst(table: Table, layout: _Layout, rows: pd.DataFrame, options: TableOptions) -> pd.DataFrame:
    timed = layout.timed
    if (layout.labels and len(layout.times) > 1) or rows[timed].notna().sum().max() < _FEWEST:
        raise ValueError(f"its rows do not look like successive bursts. {_WANTED}")
    names = _joined_labels(table, rows, layout.labels) if layout.labels else None
    groups = np.zeros(len(rows), dtype=int) if names is None else names.factorize()[0]
    account_for_unused(table, rows, [*timed, *layout.labels], options.ignore, rows[timed[0]], groups, "cell")
    parts = []
    for name, own in layout.times.items():
        cell = (name or "cell") if names is None else names
        parts.append(
            pd.DataFrame({"cell": cell} | {edge: rows[k] for edge, k in own.items()}, index=rows.index)
        )
    return pd.concat(parts)


def _cells(bursts: pd.DataFrame, notes: list[str]) -> Cells:
    """From the columns cell, start and perhaps end, by line."""
    edges = [edge for edge in ("start", "end") if edge in bursts]
    bursts = bursts.dropna(subset=edges, how="all")
    if (unnamed := bursts["cell"].isna()).any():
        if unnamed.mean() > 0.5:
            raise ValueError(
                f"line {unnamed.idxmax()} and most others name no cell. Fill that column in every row."
            )
        notes.append(f"{unnamed.sum()} bursts without a cell were left out (line {unnamed.idxmax()}).")
    cells: Cells = {}
    for name, own in bursts.groupby("cell", sort=False):
        if is_summary(str(name), len(own)):
            notes.append(f"The rows named {name!r} were left out.")
            continue
        own = own.dropna(axis=1, how="all")  # Its ends may be missing altogether.
        if (half := own.isna().any(axis=1)).any() or "start" not in own:
            notes.append(
                f"{half.sum()} bursts of {name} without a start or an end were left out (line "
                f"{half.idxmax()})."
            )
        if "start" not in own:
            continue
        own = own[~half]
        steps = np.diff(own["start"])
        if (steps < 0).all():
            own = own[::-1]
        elif (steps <= 0).any():
            raise ValueError(
                f"the starts of {name} do not rise in line {own.index[1:][steps <= 0][0]}. Sort them, remove "
                "repeated rows, and keep preparations apart."
            )
        starts = own["start"].to_numpy() * ms
        cells[str(name)] = (starts, own["end"].to_numpy() * ms) if "end" in own else starts
    return cells


def read_burst_table(path: Path, options: TableOptions) -> tuple[Cells, list[str]]:
    table = find_table(path, options, lambda header: _layout(header, options.named) is not None, _WANTED)
    layout = _layout(table.header, options.named) or _Layout([], {})
    titles = _with_letters_kept(table.header)
    scales = {k: scale_of(titles[k], options.unit) for k in layout.timed}
    rows = table.read(list(scales))
    for k, scale in scales.items():
        rows[k] *= scale
    read = _by_cell if _has_a_row_for_each_cell(layout, rows) else _by_burst
    return _cells(read(table, layout, rows, options), table.notes), table.notes
