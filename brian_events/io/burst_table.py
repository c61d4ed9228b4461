"""The start and end times of several cells' bursts, from a table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from brian2 import Quantity, ms

from .columns import NUMBERING, account_for_unused, find_table, named_columns, scale_of, without_unit
from .text_table import words_of

ROLES = ("cell", "start", "end")
_EDGES = dict.fromkeys(["start", "starts", "on", "onset", "begin", "first"], "start") | dict.fromkeys(
    ["end", "ends", "off", "offset", "stop", "last"], "end"
)
_FILLERS = {"burst", "bursts", "time", "times", "spike", "in", "of"}
_WANTED = "Use 'cell, start_s, end_s', or a pair such as 'PD start (s), PD end (s)' for each cell."


def _columns(
    header: list[str], named: Mapping[str, str]
) -> tuple[int | None, dict[str, dict[str, int]]] | None:
    """The column of the cells' names if there is one, and by cell the columns of its starts and ends."""
    if (given := named_columns(header, named)) is None:
        return None
    cells: dict[str, dict[str, int]] = {"": {edge: given[edge] for edge in ("start", "end") if edge in given}}
    label = given.get("cell")
    for k, title in enumerate(header):
        words = without_unit(title)[0]
        edges = [_EDGES[word] for word in words if word in _EDGES]
        if (
            "cell" not in given
            and words[:1] in (["cell"], ["neuron"], ["unit"])
            and set(words[1:]) <= NUMBERING | {"name"}
        ):
            label = k
        elif len(edges) == 1 and "start" not in given:
            own = {word for word in words if word not in _EDGES and word not in _FILLERS}
            name = " ".join(
                x for x in "".join(c if c.isalnum() else " " for c in title).split() if set(words_of(x)) & own
            )
            if cells.setdefault(name, {}).setdefault(edges[0], k) != k:
                raise ValueError(f"two columns hold the {edges[0]}s of {name or 'the bursts'}. Keep one.")
    cells = {name: own for name, own in cells.items() if "start" in own}
    return (label, cells) if cells else None


def read_burst_table(
    path: Path, unit: float | None, named: Mapping[str, str], ignore: Sequence[str], sheet: str | None
) -> tuple[dict[str, Quantity | tuple[Quantity, Quantity]], list[str]]:
    table = find_table(path, sheet, lambda header: _columns(header, named) is not None, _WANTED)
    label, cells = _columns(table.header, named) or (None, {})
    scales = {k: scale_of(table.header[k], unit) for own in cells.values() for k in own.values()}
    rows = table.read(list(scales))
    if (label is not None and len(cells) > 1) or rows[list(scales)].notna().sum().max() < 3:
        raise ValueError(f"its rows do not look like successive bursts. {_WANTED}")
    groups = np.zeros(len(rows), dtype=int) if label is None else rows[label].factorize()[0]
    first = next(iter(scales))
    account_for_unused(
        table,
        rows,
        [*scales, *([] if label is None else [label])],
        ignore,
        rows[first] * scales[first],
        groups,
    )
    found: dict[str, Quantity | tuple[Quantity, Quantity]] = {}
    for name, own in cells.items():
        known = rows.dropna(subset=list(own.values()), how="all")
        needed = [*own.values(), *([] if label is None else [label])]
        if (half := known[needed].isna().any(axis=1)).any():
            table.notes.append(
                f"{half.sum()} bursts without a start, an end or a cell were left out (line {half.idxmax()})."
            )
        known = known[~half]
        for key, part in (
            [(name or "cell", known)] if label is None else known.groupby(label, sort=False, observed=True)
        ):
            starts, *ends = (
                part[own[edge]].to_numpy() * scales[own[edge]] * ms
                for edge in ("start", "end")
                if edge in own
            )
            if (np.diff(np.asarray(starts)) <= 0).any():
                raise ValueError(
                    f"the starts of {key} do not rise from row to row. Sort them, and keep preparations "
                    "apart."
                )
            found[f"{key:g}" if isinstance(key, float) else table.spellings.get(key, key)] = (
                (starts, ends[0]) if ends else starts
            )
    return found, table.notes
