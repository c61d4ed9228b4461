"""Spike2 and the other formats that Neo reads."""

from collections import Counter
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..base.units import Floats
from .extras import optional
from .sweeps import Channel, Marks, Sweep

_SPIKE2_LEVEL = 4  # the kind of channel that marks both edges of each pulse
_MOST_CODES = 20  # More distinct labels than this on an event channel are comments, and no codes.
# These would run a file's code, or make up a sampling rate for any bytes or text. We read NWB by pynwb.
_NOT_USED = ("Pickle", "RawBinarySignal", "Ascii", "NWB")


def _read(raw: Any, place: dict[str, int], channel: int, first: int, last: int) -> Floats:
    samples = raw.get_analogsignal_chunk(i_start=first, i_stop=last, channel_indexes=[channel], **place)
    return raw.rescale_signal_raw_to_float(samples, "float64", place["stream_index"], [channel])[:, 0]


def _distinct_names(channels: Any) -> list[str]:
    """Sorted units share their channel's name, as untitled channels do. They become "Unit#1" and "Unit#2"."""
    shared = Counter(str(x["name"]) for x in channels)
    names = [
        str(x["name"]) if shared[str(x["name"])] == 1 else f"{x['name']}#{str(x['id']).rpartition('#')[2]}"
        for x in channels
    ]
    if len(set(names)) == len(names):
        return names
    return [f"{x['name']}#{x['id']}" if shared[str(x["name"])] > 1 else str(x["name"]) for x in channels]


def _traces(raw: Any, block: int, segment: int, zero: float) -> list[Channel]:
    described = raw.header["signal_channels"]
    found = []
    names = np.array(_distinct_names(described))
    for stream, about in enumerate(raw.header["signal_streams"]):
        place = {"block_index": block, "seg_index": segment, "stream_index": stream}
        start = 1e3 * (raw.get_signal_t_start(**place) - zero)
        length = int(raw.get_signal_size(**place))
        own = described["stream_id"] == about["id"]
        for k, (name, x) in enumerate(zip(names[own], described[own], strict=True)):
            spacing = 1e3 / x["sampling_rate"]
            read = partial(_read, raw, place, k)
            found.append(Channel(str(name), str(x["units"]), start, spacing, length, read))
    return found


def _pulse_starts(edges: Floats) -> Marks:
    """Neo does not say which edges of a level channel rise. A pulse is the shorter of the two states."""
    lasting = np.diff(edges)
    first = int(len(lasting) > 1 and np.median(lasting[1::2]) < np.median(lasting[::2]))
    return Marks(edges[first::2], note="Of a level channel, the edge that opens the shorter state counts.")


def by_code(name: str, times: Floats, labels: Any) -> dict[str, Marks]:
    """A channel of markers, and each of its codes as a channel such as "Keyboard#1"."""
    codes = np.unique(labels := np.asarray(labels, dtype=str))
    if not 0 < len(codes) <= _MOST_CODES or not "".join(codes):
        return {name: Marks(times)}
    apart = {f"{name}#{code}": Marks(times[labels == code]) for code in codes}
    if len(codes) == 1:
        return {name: Marks(times), **apart}
    return {name: Marks(times, note=f"The channel {name!r} pools {', '.join(apart)}."), **apart}


def _marks(raw: Any, block: int, segment: int, zero: float) -> dict[str, Marks]:
    marks = {}
    events = raw.header["event_channels"]
    for k, name in enumerate(_distinct_names(events)):
        stamps, _, labels = raw.get_event_timestamps(block, segment, k)
        times = (
            1e3 * (raw.rescale_event_timestamp(stamps, "float64", k) - zero) if len(stamps) else np.empty(0)
        )
        is_spike2 = type(raw).__name__ == "Spike2RawIO"
        if is_spike2 and raw._channel_infos[int(events[k]["id"])]["kind"] == _SPIKE2_LEVEL:
            marks[name] = _pulse_starts(times)
        else:
            marks |= by_code(name, times, labels)
    for k, name in enumerate(_distinct_names(raw.header["spike_channels"])):
        stamps = raw.get_spike_timestamps(block, segment, k, None, None)
        times = 1e3 * (raw.rescale_spike_timestamp(stamps, "float64") - zero)
        marks[f"{name} (spikes)" if name in marks else name] = Marks(times, are_spikes=True)
    return marks


def sweeps_in(raw: Any) -> list[Sweep]:
    """Of one of Neo's raw readers."""
    raw.parse_header()
    sweeps = []
    for block in range(raw.block_count()):
        for segment in range(raw.segment_count(block)):
            zero = raw.segment_t_start(block, segment)
            sweeps.append(Sweep(_traces(raw, block, segment, zero), _marks(raw, block, segment, zero)))
    return sweeps


def _read_in_pieces(reader: Any, path: Path) -> list[Sweep]:
    if reader.rawmode == "one-dir":
        raw = reader(dirname=str(path if path.is_dir() else path.parent))
    elif reader.__name__ == "Spike2RawIO":
        # Grouped channels would all get the first one's start and length, though each has its own.
        raw = reader(filename=str(path), try_signal_grouping=False)
    else:
        raw = reader(filename=str(path))
    return sweeps_in(raw)


def _in_ms(times: Any) -> Floats:
    return np.asarray(times.rescale("ms").magnitude, dtype=float)


def _column(signal: Any, column: int, first: int, last: int) -> Floats:
    return np.asarray(signal.magnitude[first:last, column], dtype=float)


def _sweep_of(segment: Any) -> Sweep:
    sweep = Sweep([])
    for k, signal in enumerate(segment.analogsignals):
        start = float(_in_ms(signal.t_start))
        spacing = float(_in_ms(signal.sampling_period))
        for column in range(signal.shape[1]):
            name = str(signal.name or k) + (f"[{column}]" if signal.shape[1] > 1 else "")
            unit = signal.dimensionality.string
            read = partial(_column, signal, column)
            sweep.channels.append(Channel(name, unit, start, spacing, len(signal), read))
    for k, x in enumerate([*segment.events, *segment.epochs]):
        name = str(x.name) if x.name and x.name not in sweep.marks else f"{x.name or 'events'}#{k}"
        sweep.marks |= by_code(name, _in_ms(x.times), x.labels)
    for k, x in enumerate(segment.spiketrains):
        name = str(x.name) if x.name and x.name not in sweep.marks else f"{x.name or 'unit'}#{k}"
        sweep.marks[name] = Marks(_in_ms(x.times), are_spikes=True)
    return sweep


def _read_whole(reader: Any, path: Path) -> list[Sweep]:
    """For the formats that Neo has no raw reader for, such as Igor's and Matlab's."""
    options = {"mode": "ro"} if reader.__name__ == "NixIO" else {}  # It would open the file for writing.
    return [_sweep_of(x) for block in reader(str(path), **options).read() for x in block.segments]


def _readers(path: Path) -> list[Any]:
    """All that claim the suffix. Those that read in pieces come first, and among them those for one file."""
    neo = optional("neo", "neo", f"a {path.suffix} file")
    raw = optional("neo.rawio", "neo", "this file").get_rawio(path, exclusive_rawio=False)
    raw = sorted(raw, key=lambda x: (x.rawmode == "one-dir") != path.is_dir())
    whole = [
        x
        for x in neo.io.iolist
        if not hasattr(x, "rawmode") and path.suffix[1:].lower() in map(str.lower, x.extensions)
    ]
    return [x for x in (*raw, *whole) if not x.__name__.startswith(_NOT_USED)]


def neo_claims(path: Path) -> bool:
    return find_spec("neo") is not None and bool(_readers(path))


def _missing_package(error: BaseException | None) -> str | None:
    """Neo may wrap the failed import in an error of its own."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name:
            return error.name.partition(".")[0]
        error = error.__cause__ or error.__context__
    return None


def faults_of_neo(faults: dict[str, Exception]) -> ValueError:
    """From the errors of the readers that were tried, by their names."""
    missing = {name: package for name, error in faults.items() if (package := _missing_package(error))}
    others = [f"{name}: {type(x).__name__}: {x}" for name, x in faults.items() if name not in missing]
    if not missing:
        return ValueError(
            f"Neo could not open it ({'; '.join(others)}). Check that it is whole. If its own program opens "
            "it, export it from there as ATF or CSV."
        )
    needs = [f"Neo's {name} needs {x}. Install it with pip install {x}." for name, x in missing.items()]
    if others:
        needs.append(f"Neo's other readers could not open it ({'; '.join(others)}).")
    return ValueError(" ".join(needs))


def read_with_neo(path: Path) -> list[Sweep]:
    faults = {}
    for reader in _readers(path):
        try:
            return _read_in_pieces(reader, path) if hasattr(reader, "rawmode") else _read_whole(reader, path)
        except Exception as error:  # Each format fails in its own way.
            faults[reader.__name__] = error
    if faults:
        raise faults_of_neo(faults)
    raise ValueError("neither this package nor Neo knows its format. Export it as ABF, NWB, ATF or CSV.")
