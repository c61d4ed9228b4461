"""ABF files. Neo reads the samples piece by piece, and pyABF gives the tags and the protocol."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.units import Floats
from .abf_header import EPISODIC, has_protocol, header_of, settings_in
from .abf_protocol import RAMP, Command, commands_of
from .extras import optional
from .neo_files import by_code, faults_of_neo, sweeps_in
from .sweeps import Marks, Sweep

_VARIABLE_LENGTH = 1  # a mode of operation
_TAGS = "Tag"
_REMEDY = "Pass the times with inputs=, or name a channel that recorded them with stimulus=."


def _shifted(read: Any, offset: int, first: int, last: int) -> Floats:
    return read(first + offset, last + offset)


def _split(sweep: Sweep, count: int) -> list[Sweep]:
    """Neo joins the sweeps of a file that lacks their start times."""
    sweeps = []
    for k in range(count):
        channels = [
            replace(x, length=x.length // count, read=partial(_shifted, x.read, k * (x.length // count)))
            for x in sweep.channels
        ]
        sweeps.append(Sweep(channels))
    return sweeps


def _check_all_samples_are_read(sweeps: list[Sweep], info: dict[str, Any]) -> None:
    """Neo divides the lengths of event-driven sweeps by the tick of the clock, and so misplaces them."""
    settings = settings_in(info)
    if settings["nOperationMode"] != _VARIABLE_LENGTH or not settings["fSynchTimeUnit"]:
        return
    stored = info.get("lActualAcqLength") or info["sections"]["DataSection"]["llNumEntries"]
    if sum(channel.length for sweep in sweeps for channel in sweep.channels) != stored:
        raise ValueError(
            "it has event-driven sweeps of variable length, which Neo misreads. Read them with pyABF, and "
            "pass each to detect_events."
        )


def _tag_times(abf: Any, info: dict[str, Any], spacing: float) -> Floats:
    """In ms. Tags count the ticks of the file's clock, or without one the samples of all channels."""
    times = 1e3 * np.array(abf.tagTimesSec, dtype=float)
    if info["fFileVersionNumber"] >= 2:
        return times
    # In version 1, pyABF disregards the clock, and divides by the number of channels once too often.
    sample = 1e3 * spacing / abf.channelCount
    return times * (info["fSynchTimeUnit"] or sample) / (sample / abf.channelCount)


def _sweep_starts(raw: Any, sweeps: list[Sweep]) -> Floats | None:
    """In ms, on the clock of the tags. None if the file does not tell them."""
    if raw.segment_count(0) != len(sweeps):
        return None
    starts = 1e3 * np.array([raw.segment_t_start(0, k) for k in range(len(sweeps))])
    if settings_in(raw._axon_info)["fSynchTimeUnit"]:
        return starts
    return starts / len(sweeps[0].channels)  # Neo takes the count for samples of one channel.


def _add_tags(abf: Any, raw: Any, sweeps: list[Sweep]) -> None:
    """Each sweep gets the tags that fall into it."""
    info = raw._axon_info
    if (starts := _sweep_starts(raw, sweeps)) is None:
        raise ValueError("it does not say when its sweeps began, so its tags cannot be placed.")
    times = _tag_times(abf, info, sweeps[0].channels[0].spacing)
    # In version 1, Neo reads the tags from the wrong place, so their kinds are unknown.
    kinds = [x["nTagType"] if info["fFileVersionNumber"] >= 2 else "" for x in info["listTag"]]
    for name, marks in by_code(_TAGS, times, kinds).items():
        distinct = np.unique(marks.times)
        own = [x.channels[0].covers(distinct - start) for x, start in zip(sweeps, starts, strict=True)]
        note = marks.note
        if len(outside := distinct[~np.any(own, axis=0)]):
            note += f" {len(outside)} tags between sweeps were left out, the first at {outside[0] / 1e3:g} s."
        for sweep, start, is_own in zip(sweeps, starts, own, strict=True):
            sweep.marks[name] = Marks(distinct[is_own] - start, note=note.strip())


def _same_onsets(one: Command, other: Command) -> bool:
    return all(map(np.array_equal, one.onsets, other.onsets))


def _default_command(commands: dict[str, Command]) -> str:
    """An output that has or may have a train goes first, since steps are mostly a test pulse or a trigger."""
    rivals = [name for name, x in commands.items() if x.has_train or x.not_followed not in ("", RAMP)]
    rivals = rivals or list(commands)
    for name in rivals:
        if commands[name].not_followed:
            return name
    if not all(_same_onsets(commands[rivals[0]], commands[name]) for name in rivals):
        raise ValueError(
            f"its protocol drives several outputs: {', '.join(map(repr, rivals))}. Choose one with stimulus= "
            "(or --stimulus)."
        )
    return rivals[0]


def _marks_of(name: str, commands: dict[str, Command], sweep: int, spacing: float) -> Marks:
    command = commands[name]
    if command.not_followed:
        known = ", ".join(repr(other) for other, x in commands.items() if not x.not_followed)
        choice = f" That may also be the protocol's {known}." if known else ""
        cause = f"its protocol has {command.not_followed}, from which no input times are read."
        return Marks(np.empty(0), refusal=f"{cause} {_REMEDY}{choice}")
    others = [repr(other) for other, x in commands.items() if x.not_followed or not _same_onsets(x, command)]
    note = f"{command.note} The protocol also drives {', '.join(others)}." if others else command.note
    return Marks(command.onsets[sweep] * spacing, note=note.strip())


def _add_protocol(pyabf: Any, abf: Any, raw: Any, sweeps: list[Sweep]) -> None:
    info = raw._axon_info
    length = settings_in(info)["lNumSamplesPerEpisode"] // abf.channelCount
    commands = commands_of(abf, header_of(Path(raw.filename), info, abf), length, pyabf.waveform)
    if not commands:
        return
    if abf.sweepCount != len(sweeps):
        raise ValueError(f"its header counts {abf.sweepCount} sweeps, but it holds {len(sweeps)}. {_REMEDY}")
    for k, sweep in enumerate(sweeps):
        for name, command in commands.items():
            sweep.marks[name] = _marks_of(name, commands, k, sweep.channels[0].spacing)
            sweep.commands[name] = command.unit
    default = _default_command(commands)
    for sweep in sweeps:
        sweep.default_stimulus = default


def _opened_by_pyabf(path: Path) -> tuple[Any, Any]:
    pyabf = optional("pyabf", "neo", "an ABF file's protocol and tags")
    try:
        return pyabf, pyabf.ABF(str(path), loadData=False)
    except Exception as error:  # Its header can be odd in many ways.
        raise ValueError(f"pyABF could not read its protocol and tags ({error}). {_REMEDY}") from None


def read_abf(path: Path, wants_protocol: bool) -> list[Sweep]:
    """A fault in the tags or the protocol is kept until they are asked for, since the traces are sound."""
    rawio = optional("neo.rawio", "neo", "an ABF file")
    try:
        raw = rawio.AxonRawIO(filename=str(path))
        sweeps = sweeps_in(raw)
    except Exception as error:
        raise faults_of_neo({"AxonRawIO": error}) from None
    info = raw._axon_info
    _check_all_samples_are_read(sweeps, info)
    if len(sweeps) == 1 and settings_in(info)["nOperationMode"] == EPISODIC:
        sweeps = _split(sweeps[0], max(int(info["lActualEpisodes"]), 1))
    for sweep in sweeps:
        sweep.marks = {}  # Neo reads tags as if they counted one channel's samples.
    try:
        if info["listTag"]:
            _add_tags(_opened_by_pyabf(path)[1], raw, sweeps)
    except ValueError as error:
        for sweep in sweeps:
            sweep.marks[_TAGS] = Marks(np.empty(0), refusal=str(error))
    try:
        if wants_protocol and has_protocol(info):
            _add_protocol(*_opened_by_pyabf(path), raw, sweeps)
    except ValueError as error:
        for sweep in sweeps:
            sweep.why_no_default = str(error)
    return sweeps
