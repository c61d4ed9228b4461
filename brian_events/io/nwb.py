"""NWB files, through pynwb."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.units import Floats
from .extras import optional
from .sweeps import Channel, Sweep


def _read(series: Any, column: int | None, first: int, last: int) -> Floats:
    raw = series.data[first:last] if column is None else series.data[first:last, column]
    own = getattr(series, "channel_conversion", None)
    return (
        np.asarray(raw, dtype=float) * series.conversion * (1 if own is None else own[column or 0])
        + series.offset
    )


def _channels(series: Any, name: str) -> Iterator[Channel]:
    if series.rate is not None:
        start, spacing = series.starting_time, 1 / series.rate
    else:
        stamps = np.asarray(series.timestamps[:10_000])
        start, spacing = stamps[0], (series.timestamps[-1] - stamps[0]) / max(len(series.timestamps) - 1, 1)
        if np.abs(np.diff(stamps) - spacing).max(initial=0) > spacing / 100:
            return  # not a trace
    for column in [None] if series.data.ndim == 1 else range(series.data.shape[1] * (series.data.ndim == 2)):
        label = name if column is None else f"{name}[{column}]"
        yield Channel(
            label, series.unit, 1e3 * start, 1e3 * spacing, len(series.data), partial(_read, series, column)
        )


@contextmanager
def open_nwb(path: Path) -> Iterator[list[Sweep]]:
    """Series of a patch-clamp sweep are named "response" and "stimulus", and keep the file's clock."""
    pynwb = optional("pynwb", "nwb", "an NWB file")
    try:
        opened = pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True)
        file = opened.read()
    except Exception as error:  # HDF5 and the schema fail in many ways
        raise ValueError(f"pynwb could not open it ({error}). Check that it is whole.") from None
    with opened:
        sweeps: dict[int, Sweep] = {}
        for role, group in (("response", file.acquisition), ("stimulus", file.stimulus)):
            for name, series in group.items():
                if (
                    isinstance(series, pynwb.TimeSeries)
                    and series.data.dtype.kind in "fiu"
                    and len(series.data) > 1
                ):
                    number = getattr(series, "sweep_number", None)
                    sweep = sweeps.setdefault(-1 if number is None else int(number), Sweep([]))
                    taken = sum(x.name.startswith(role) for x in sweep.channels)
                    sweep.channels += _channels(series, name if number is None else role + str(taken or ""))
        yield [sweeps[number] for number in sorted(sweeps)]
