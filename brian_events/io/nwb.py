"""NWB files, through pynwb. All times are on the file's clock."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.units import Floats
from .extras import optional
from .sweeps import CURRENT_CLAMP, NO_CURRENT, VOLTAGE_CLAMP, Channel, Marks, Sweep
from .timestamps import Timestamps

_FIRST_STAMPS = 10_000  # They tell a trace from a series of events, and give its usual spacing.
_EVEN_SHARE = 0.9  # of a trace's steps, which lie within half of the usual one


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


def _read_stamps(stretch: _Stretch, first: int, last: int) -> Floats:
    rows = slice(stretch.first + first, stretch.first + last)
    return 1e3 * np.asarray(stretch.series.timestamps[rows], dtype=float)


def _clock(stretch: _Stretch) -> tuple[float, float, Timestamps | None] | None:
    """The start and the spacing in ms, and any stamps. None for a series of events."""
    series = stretch.series
    if series.rate is not None:
        return 1e3 * (series.starting_time + stretch.first / series.rate), 1e3 / series.rate, None
    stamps = _read_stamps(stretch, 0, min(_FIRST_STAMPS, stretch.length))
    steps = np.diff(stamps)
    spacing = float(np.median(steps))
    if np.mean(np.abs(steps - spacing) < spacing / 2) < _EVEN_SHARE:
        return None
    return stamps[0], spacing, Timestamps(partial(_read_stamps, stretch), stretch.length, spacing)


def _channels(stretch: _Stretch, name: str, **about: Any) -> list[Channel]:
    series = stretch.series
    if series.data.dtype.kind not in "fiu" or stretch.length < 2 or series.data.ndim > 2:
        return []
    if (clock := _clock(stretch)) is None:
        return []
    start, spacing, stamps = clock
    channels = []
    for column in [None] if series.data.ndim == 1 else range(series.data.shape[1]):
        label = name if column is None else f"{name}[{column}]"
        read = partial(_read, stretch, column)
        channels.append(
            Channel(label, series.unit, start, spacing, stretch.length, read, stamps=stamps, **about)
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
        # A template has no time of its own.
        commands = [replace(x, start=responses[0].start, stamps=None) for x in commands]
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


def _why_it_does_not_open(path: Path, error: Exception) -> str:
    h5py = optional("h5py", "nwb", "an NWB file")
    version = ""
    with suppress(OSError), h5py.File(path, "r") as file:
        # Version 1 keeps its number in a dataset, and later ones in an attribute.
        version = str(file["nwb_version"][()] if "nwb_version" in file else file.attrs.get("nwb_version"))
    if re.match(r"(b')?(NWB-)?1\.", version):
        return (
            "it is of NWB version 1, and only version 2 is read. Read its samples with h5py, and pass them "
            "to detect_events."
        )
    return f"pynwb could not open it ({error}). Check that it is whole."


def _check_has_a_trace(file: Any, sweeps: list[Sweep], pynwb: Any) -> None:
    """Uneven series are passed over as events, which misleads if nothing else was measured."""
    if any(not x.is_command for sweep in sweeps for x in sweep.channels) or file.units is not None:
        return
    for name, series in file.acquisition.items():
        if isinstance(series, pynwb.TimeSeries) and len(series.data) > 1 and _clock(_whole(series)) is None:
            raise ValueError(
                f"the timestamps of {name!r} are too uneven for a trace. Resample it at one rate, and pass "
                "it to detect_events."
            )


@contextmanager
def open_nwb(path: Path) -> Iterator[list[Sweep]]:
    pynwb = optional("pynwb", "nwb", "an NWB file")
    with ExitStack() as stack:
        try:
            file = stack.enter_context(pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True)).read()
        except Exception as error:  # HDF5 and the schema fail in many ways.
            raise ValueError(_why_it_does_not_open(path, error)) from None
        sweeps = [*_patch_sweeps(file, pynwb.icephys), _continuous_sweep(file, pynwb)]
        _check_has_a_trace(file, sweeps, pynwb)
        yield [sweep for sweep in sweeps if sweep.channels or sweep.marks]
