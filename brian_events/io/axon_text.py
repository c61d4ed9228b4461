"""Sampled signals in Axon's text files."""

import csv
import re
from functools import partial
from pathlib import Path

import numpy as np

from ..base.units import Floats
from .columns import scale_of, without_unit
from .sweeps import Channel, Sweep
from .table_files import text_file
from .text_table import Table


def _part(values: Floats, first: int, last: int) -> Floats:
    return values[first:last]


def read_axon_text(path: Path, encoding: str | None) -> list[Sweep] | None:
    """None if the file holds a table of events instead."""
    opener = text_file(path, encoding)
    table = Table.find(opener, lambda header: len(header) > 1 and without_unit(header[0])[0] == ["time"])
    if table is None:
        return None
    with opener.open() as file:
        records = [
            next(csv.reader([file.readline()], delimiter=table.delimiter), [""]) for _ in range(table.line)
        ]
    signals = next((row[1:] for row in records if row and row[0].startswith("Signals=")), [])
    rows = table.read(list(range(len(table.header))))
    if len(rows) < 2:
        raise ValueError("it has a header but no samples. It may have been cut off; export it again.")
    if rows.isna().any(axis=None):
        raise ValueError(f"line {rows.isna().any(axis=1).idxmax()} lacks a sample. It may have been cut off.")
    times = rows[0].to_numpy() * scale_of(table.header[0], None)
    spacing = (times[-1] - times[0]) / (len(times) - 1)
    if not np.abs(times - times[0] - spacing * np.arange(len(times))).max(initial=0) < spacing / 2:
        raise ValueError("its times are not evenly spaced. Save it with more decimals.")
    sweeps: dict[str, Sweep] = {}
    for k, title in list(enumerate(table.header))[1:]:
        number = re.search(r"#\s*(\d+)", title)
        unit = re.search(r"\(([^()]*)\)\s*$", title)
        sweep = sweeps.setdefault(number[1] if number else "", Sweep([]))
        name = (
            signals[k - 1]
            if k <= len(signals)
            else str(len(sweep.channels))
            if number
            else title.partition("(")[0].strip()
        )
        values = rows[k].to_numpy()
        sweep.channels.append(
            Channel(name, unit[1] if unit else "", times[0], spacing, len(values), partial(_part, values))
        )
    return list(sweeps.values())
