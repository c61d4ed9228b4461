"""A cell's inputs in one sweep, and whether the file's two accounts of them agree. Times are in ms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..analysis.recorded.pulses import find_pulses
from ..base.units import Floats
from .artefacts import artefacts_among, is_within_a_spike, margin_of, without_spikes
from .outputs import Detected
from .sweeps import Channel, Sweep, is_current

_SAME_TIME = 0.3  # An amplifier's filter delays a recorded pulse by less.
_SAME_SAMPLES = 2  # the same allowance at a slow rate


class Inputs(NamedTuple):
    times: Floats
    notes: list[str]


def _artefact_note(name: str) -> str:
    return (
        f"On channel {name!r}, pulses that come with or just after the cell's spikes were left out as their "
        "artefacts."
    )


def _found_on(channel: Channel) -> tuple[Floats, list[str]]:
    """The first sample of each pulse, and notes. One that began during a pause has no known time."""
    places, notes = find_pulses(channel.pieces, channel.glimpse(), channel.spacing)
    return places[channel.covers(channel.times(np.maximum(places - 0.5, 0)))], notes


def _recorded_pulses(channel: Channel, cell: Detected) -> Inputs:
    places, notes = _found_on(channel)
    times = channel.times(places)
    artefacts, causes = artefacts_among(times, cell, (channel, places))
    if not artefacts.any():
        return Inputs(times, notes)
    # The artefacts may have dwarfed the real pulses, so those are sought anew.
    places, notes = _found_on(without_spikes(channel, cell.spikes))
    again = channel.times(places)
    was_hidden = is_within_a_spike(again, cell.spikes, margin_of(channel))
    known = times[causes]
    is_known = known.searchsorted(again - _SAME_TIME) < known.searchsorted(again + _SAME_TIME)
    return Inputs(np.union1d(known, again[~was_hidden & ~is_known]), [*notes, _artefact_note(channel.name)])


def pulses_on(sweep: Sweep, name: str | None, cell: Detected) -> Inputs:
    """Those of a channel of samples or marks, or of an output of the protocol."""
    if name is not None and name in sweep.marks:
        marks = sweep.marks[name]
        times = marks.checked_times()
        notes = [marks.note] if marks.note else []
        if name not in sweep.commands and (artefacts := artefacts_among(times, cell, None)[0]).any():
            return Inputs(times[~artefacts], [*notes, _artefact_note(name)])
        return Inputs(times, notes)
    if (channel := sweep.channel(name)) is None:
        return Inputs(np.empty(0), [])
    with sweep.naming_faults_of(channel.name):
        return _recorded_pulses(channel, cell)


def _agree(commanded: Floats, recorded: Floats, spacing: float) -> bool:
    allowed = max(_SAME_TIME, _SAME_SAMPLES * spacing)
    return len(commanded) == len(recorded) and bool((np.abs(commanded - recorded) <= allowed).all())


def _told(times: Floats) -> str:
    return f"{len(times)} from {times[0]:.6g} to {times[-1]:.6g} ms" if len(times) else "none"


def _difference(sweeps: Sequence[Sweep], command: str, name: str, recorded: list[Floats]) -> str | None:
    differing = []
    for sweep, times in zip(sweeps, recorded, strict=True):
        channel = sweep.channel(name)
        if channel is not None and not _agree(sweep.marks[command].times, times, channel.spacing):
            differing.append((sweep, times))
    if not differing:
        return None
    sweep, times = differing[0]
    shown = _told(times) if len(times) else "none that stands clear of its noise"
    return (
        f"The protocol and the channel {name!r} differ in {len(differing)} of {len(sweeps)} sweeps. In "
        f"{sweep.title}, the protocol has {_told(sweep.marks[command].times)}, and the channel has "
        f"{shown}. Choose with stimulus={command!r} or stimulus={name!r}."
    )


def _monitor_notes(sweeps: Sequence[Sweep], cells: Sequence[Detected], command: str) -> list[str]:
    """Hold the protocol against each channel that may have recorded it: a current, or a trigger in V."""
    notes = []
    for channel in sweeps[0].channels:
        is_the_cell = cells[0].channel is not None and channel.name == cells[0].channel.name
        if is_the_cell or not (is_current(channel.unit) or channel.volts == 1):
            continue
        recorded = [pulses_on(x, channel.name, cell).times for x, cell in zip(sweeps, cells, strict=True)]
        should_show_it = is_current(channel.unit) and is_current(sweeps[0].commands[command])
        if should_show_it or any(map(len, recorded)):
            agreement = f"The channel {channel.name!r} shows the same inputs as the protocol."
            notes.append(_difference(sweeps, command, channel.name, recorded) or agreement)
    return notes


def comparison_notes(
    sweeps: Sequence[Sweep], cells: Sequence[Detected], source: str, inputs: list[Floats]
) -> list[str]:
    """For a file that states its stimulus twice. The inputs were taken from the channel `source`."""
    first = sweeps[0]
    if source in first.commands:
        return _monitor_notes(sweeps, cells, source)
    known = [name for name in first.commands if not first.marks[name].refusal]
    differences = [_difference(sweeps, command, source, inputs) for command in known]
    # One channel records one output, so it is enough that one agrees.
    return [] if None in differences else [note for note in differences if note]
