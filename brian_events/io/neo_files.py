"""ABF, Spike2 and the other formats that Neo reads; and the pulses of an ABF file's epoch table."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.units import Floats
from .extras import optional
from .sweeps import Channel, Sweep

_EPISODIC = 5


def _read(raw: Any, place: dict[str, int], channel: int, first: int, last: int) -> Floats:
    samples = raw.get_analogsignal_chunk(i_start=first, i_stop=last, channel_indexes=[channel], **place)
    return raw.rescale_signal_raw_to_float(samples, "float64", place["stream_index"], [channel])[:, 0]


def _sweep(raw: Any, block: int, segment: int) -> Sweep:
    zero, channels, marks = raw.segment_t_start(block, segment), [], {}
    for stream, about in enumerate(raw.header["signal_streams"]):
        place = {"block_index": block, "seg_index": segment, "stream_index": stream}
        start, length = 1e3 * (raw.get_signal_t_start(**place) - zero), raw.get_signal_size(**place)
        for k, x in enumerate(
            raw.header["signal_channels"][raw.header["signal_channels"]["stream_id"] == about["id"]]
        ):
            channels.append(
                Channel(
                    str(x["name"]),
                    str(x["units"]),
                    start,
                    1e3 / x["sampling_rate"],
                    length,
                    partial(_read, raw, place, k),
                )
            )
    for k, about in enumerate(raw.header["event_channels"]):
        stamps = raw.get_event_timestamps(block, segment, k)[0]
        if len(stamps):
            marks[str(about["name"])] = 1e3 * (raw.rescale_event_timestamp(stamps, "float64", k) - zero)
    return Sweep(channels, marks)


def _shifted(read: Any, offset: int, first: int, last: int) -> Floats:
    return read(first + offset, last + offset)


def _split(sweep: Sweep, count: int) -> list[Sweep]:
    """Neo joins the sweeps of an ABF file that lacks their start times."""
    return [
        Sweep(
            [
                replace(x, length=x.length // count, read=partial(_shifted, x.read, k * (x.length // count)))
                for x in sweep.channels
            ],
            sweep.marks,
        )
        for k in range(count)
    ]


def read_with_neo(path: Path) -> list[Sweep]:
    """Through its raw readers, which read in pieces and never unpickle."""
    optional("neo", "neo", f"a {path.suffix} file")
    kinds = optional("neo.rawio", "neo", "this file").get_rawio(path)
    kinds = [kinds] if isinstance(kinds, type) else kinds or []
    fault = "neither this package nor Neo knows its format. Export it as ABF, NWB, ATF or CSV."
    for kind in (x for x in kinds if x.rawmode != "one-dir" and "RawBinary" not in x.__name__):
        try:
            raw = kind(filename=str(path))
            raw.parse_header()
            found = [_sweep(raw, b, s) for b in range(raw.block_count()) for s in range(raw.segment_count(b))]
            header = getattr(raw, "_axon_info", {})
            joined = len(found) == 1 and header.get("nOperationMode") == _EPISODIC
            return _split(found[0], max(int(header["lActualEpisodes"]), 1)) if joined else found
        except Exception as error:  # each format fails in its own way
            fault = f"Neo could not open it ({type(error).__name__}: {error}). Check that it is whole."
    raise ValueError(fault)


def pulses_in(epochs: Any, digital_trains: set[int]) -> tuple[list[int], list[int]]:
    """The first samples of a sweep's pulses in trains, and those of its single steps."""
    trains, steps = list[int](), list[int]()
    for k in range(1, len(epochs.p1s) - 1):  # the first and the last hold the level
        first, end, period, width = (
            epochs.p1s[k],
            epochs.p2s[k],
            epochs.pulsePeriods[k],
            epochs.pulseWidths[k],
        )
        moved = epochs.levels[k] != epochs.levels[0]
        if period > 0 and (k - 1 in digital_trains or (moved and epochs.types[k] in ("Pulse", "BiPhsc"))):
            trains += range(first, end - width + 1, period)
        elif end > first and epochs.types[k] == "Step":
            switched = (np.diff(epochs.digitalStates[k - 1 : k + 1], axis=0) > 0).any()
            steps += [first] * bool(switched or (moved and epochs.levels[k - 1] == epochs.levels[0]))
    return trains, steps


def add_abf_pulses(path: Path, sweeps: list[Sweep]) -> None:
    pyabf = optional("pyabf", "neo", "an ABF file's epoch table")
    info = optional("neo.rawio.axonrawio", "neo", "an ABF file").parse_axon_soup(str(path))
    abf, protocol = pyabf.ABF(str(path), loadData=False), info.get("protocol", {})
    masks = {
        x["nEpochNum"]: x["nDigitalTrainValue"] * protocol.get("nDigitalEnable", 0)
        for x in info.get("EpochInfo", ())
    }
    outputs = [
        k
        for k, x in enumerate(info.get("listDACInfo", ()))
        if x["nWaveformEnable"] and x["nWaveformSource"] == 1
    ]
    outputs += [k for k, on in enumerate(np.atleast_1d(info.get("nWaveformEnable", ()))) if on]
    active = protocol.get("nActiveDACChannel", 0)
    found: list[list[tuple[list[int], list[int]]]] = []
    for output in sorted({*outputs, *([active] if protocol.get("nDigitalEnable") else [])}):
        table = pyabf.waveform.EpochTable(abf, output)
        digital = {
            k for k, epoch in enumerate(table.epochs) if masks.get(epoch.epochNumber) and output == active
        }
        found.append([pulses_in(epochs, digital) for epochs in table.epochWaveformsBySweep])
    for kind in (0, 1):
        distinct = {
            tuple(tuple(both[kind]) for both in each) for each in found if any(both[kind] for both in each)
        }
        if len(distinct) > 1:
            raise ValueError("its epoch table drives several outputs. Choose with stimulus= or inputs=.")
        for each in distinct:
            for sweep, samples in zip(sweeps, each, strict=True):
                sweep.pulses = np.array(samples) * sweep.channels[0].spacing
            return
