"""NWB files, through pynwb. All times are on the file's clock."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.units import Floats
from .extras import optional
from .sweeps import CURRENT_CLAMP, NO_CURRENT, VOLTAGE_CLAMP, Channel, Marks, Sweep

_STAMPS_CHECKED = 10_000


class _Stretch(NamedTuple):
    series: Any
    first: int
    length: int


class _Pair(NamedTuple):
    """What one electrode recorded and was given in one sweep."""

    response: _Stretch
    stimulus: _Stretch | None
    together: int | None = None  # its row in the table of simultaneous recordings


def _whole(series: Any) -> _Stretch:
    return _Stretch(series, 0, len(series.data))


def _read(stretch: _Stretch, column: int | None, first: int, last: int) -> Floats:
    series = stretch.series
    rows = slice(stretch.first + first, stretch.first + last)
    raw = np.asarray(series.data[rows] if column is None else series.data[rows, column], dtype=float)
    own = getattr(series, "channel_conversion", None)
    return raw * series.conversion * (1 if own is None else own[column or 0]) + series.offset


def _channels(stretch: _Stretch, name: str, **about: Any) -> list[Channel]:
    series = stretch.series
    if series.data.dtype.kind not in "fiu" or stretch.length < 2 or series.data.ndim > 2:
        return []
    if series.rate is not None:
        start = series.starting_time + stretch.first / series.rate
        spacing = 1 / series.rate
    else:
        stamps = np.asarray(series.timestamps[stretch.first :][: min(_STAMPS_CHECKED, stretch.length)])
        start = stamps[0]
        spacing = (series.timestamps[stretch.first + stretch.length - 1] - start) / (stretch.length - 1)
        if np.abs(np.diff(stamps) - spacing).max() > spacing / 100:
            return []  # It is no trace.
    channels = []
    for column in [None] if series.data.ndim == 1 else range(series.data.shape[1]):
        label = name if column is None else f"{name}[{column}]"
        read = partial(_read, stretch, column)
        channels.append(
            Channel(label, series.unit, 1e3 * start, 1e3 * spacing, stretch.length, read, **about)
        )
    return channels


def _tabled_pairs(file: Any) -> list[_Pair]:
    """As the table of intracellular recordings lists them. It marks a missing series by a start of -1."""
    table = file.intracellular_recordings
    groups = file.icephys_simultaneous_recordings
    if table is None or not len(table):
        return []
    together = {}
    if groups is not None and len(groups):
        rows = np.split(groups.recordings.data[:], groups.recordings_index.data[:-1])
        together = {int(row): k for k, own in enumerate(rows) for row in own}
    columns = table.category_tables["responses"]["response"], table.category_tables["stimuli"]["stimulus"]
    pairs = []
    for row, both in enumerate(zip(*(column.data[:] for column in columns), strict=True)):
        response, stimulus = (_Stretch(x[2], int(x[0]), int(x[1])) if x[0] >= 0 else None for x in both)
        if response is not None:
            pairs.append(_Pair(response, stimulus, together.get(row)))
    return pairs


def _occasion(series: Any) -> tuple[str, float]:
    """What the series of one sweep share."""
    if series.sweep_number is not None:
        return "number", int(series.sweep_number)
    return "start", float(series.timestamps[0] if series.rate is None else series.starting_time)


def _other_pairs(file: Any, patch_clamp: Any, tabled: list[_Pair]) -> list[_Pair]:
    """Older files have no such table. There a stimulus has its response's electrode and sweep."""
    stimuli: dict[Any, list[Any]] = {}
    for series in file.stimulus.values():
        if isinstance(series, patch_clamp):
            stimuli.setdefault((series.electrode.name, _occasion(series)), []).append(series)
    known = {id(pair.response.series) for pair in tabled}
    pairs = []
    for series in file.acquisition.values():
        if isinstance(series, patch_clamp) and id(series) not in known:
            own = stimuli.get((series.electrode.name, _occasion(series)), [])
            if len(own) > 1:
                names = " and ".join(repr(x.name) for x in own[:2])
                raise ValueError(
                    f"it does not say which of {names} drove {series.name!r}. Number its sweeps."
                )
            pairs.append(_Pair(_whole(series), _whole(own[0]) if own else None))
    return pairs


def _pair_channels(pair: _Pair, suffix: str, file: Any, icephys: Any) -> list[Channel]:
    series = pair.response.series
    if isinstance(series, icephys.IZeroClampSeries):
        clamp = NO_CURRENT
    else:
        clamp = VOLTAGE_CLAMP if isinstance(series, icephys.VoltageClampSeries) else CURRENT_CLAMP
    commands = [] if pair.stimulus is None else _channels(pair.stimulus, f"stimulus{suffix}", is_command=True)
    about = {"electrode": series.electrode.name, "clamp": clamp, "stimulus": f"stimulus{suffix}"}
    responses = _channels(pair.response, f"response{suffix}", **about)
    if (
        responses
        and pair.stimulus
        and file.stimulus_template.get(pair.stimulus.series.name) is pair.stimulus.series
    ):
        commands = [
            replace(x, start=responses[0].start) for x in commands
        ]  # A template has no time of its own.
    return responses + commands


def _patch_sweeps(file: Any, icephys: Any) -> list[Sweep]:
    """The first electrode's channels are "response" and "stimulus", the next one's "response1" and so on."""
    pairs = _tabled_pairs(file)
    pairs += _other_pairs(file, icephys.PatchClampSeries, pairs)
    electrodes = sorted({pair.response.series.electrode.name for pair in pairs})
    sweeps: dict[Any, Sweep] = {}
    seen = Counter[Any]()
    for pair in pairs:
        series = pair.response.series
        occasion = _occasion(series) if pair.together is None else ("together", pair.together)
        electrode = electrodes.index(series.electrode.name)
        seen[occasion, electrode] += 1  # An electrode's second series is a further sweep, whatever it says.
        number = None if series.sweep_number is None else int(series.sweep_number)
        sweep = sweeps.setdefault((occasion, seen[occasion, electrode]), Sweep([], number=number))
        sweep.channels += _pair_channels(pair, str(electrode or ""), file, icephys)
    for sweep in sweeps.values():
        sweep.channels.sort(key=lambda x: (x.is_command, len(x.name), x.name))
    return [sweeps[key] for key in sorted(sweeps)]


def _continuous_sweep(file: Any, pynwb: Any) -> Sweep:
    """All other traces, the sorted units, and the starts of the trials and other intervals."""
    sweep = Sweep([])
    for group, is_command in ((file.acquisition, False), (file.stimulus, True)):
        for name, series in group.items():
            if isinstance(series, pynwb.TimeSeries) and not isinstance(
                series, pynwb.icephys.PatchClampSeries
            ):
                sweep.channels += _channels(_whole(series), name, is_command=is_command)
    if file.units is not None and "spike_times" in file.units.colnames:
        for row, unit in enumerate(file.units.id[:]):
            sweep.marks[f"unit#{unit}"] = Marks(1e3 * file.units.get_unit_spike_times(row), are_spikes=True)
    for name, intervals in file.intervals.items():
        sweep.marks[name] = Marks(1e3 * np.asarray(intervals["start_time"].data[:], dtype=float))
    return sweep


@contextmanager
def open_nwb(path: Path) -> Iterator[list[Sweep]]:
    pynwb = optional("pynwb", "nwb", "an NWB file")
    try:
        opened = pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True)
        file = opened.read()
    except Exception as error:  # HDF5 and the schema fail in many ways.
        raise ValueError(f"pynwb could not open it ({error}). Check that it is whole.") from None
    with opened:
        sweeps = [*_patch_sweeps(file, pynwb.icephys), _continuous_sweep(file, pynwb)]
        yield [sweep for sweep in sweeps if sweep.channels or sweep.marks]
