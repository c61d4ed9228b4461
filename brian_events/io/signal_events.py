"""From sweeps of signals and marks to events: choose the channels, detect the outputs, find the inputs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, volt

from ..analysis.recorded.crossings import Spikes, dropped_notes, find_pulses, find_spikes
from ..analysis.recorded.detection import HYSTERESIS_VOLTS, events_among
from ..analysis.recorded.recording import Recording
from ..base import checks
from ..base.units import Floats
from ..models.detectors import Detector, is_downward
from .sweeps import CURRENT_CLAMP, NO_CURRENT, Channel, Sweep

_MOST_LISTED = 30


@dataclass(frozen=True)
class Choices:
    detector: Detector
    hysteresis: Quantity | None
    channel: str | int | None = None
    stimulus: str | int | None = None
    perturbation: str | int | None = None
    inputs: Quantity | None = None

    @property
    def level(self) -> float:
        """In volt."""
        return 0.0 if self.detector.level is None else float(self.detector.level)


class Detected(NamedTuple):
    spikes: Floats  # ms
    note: str
    trace: pd.DataFrame | None = None
    counts: Spikes | None = None


def chosen_sweeps(sweeps: list[Sweep], numbers: Sequence[int] | None) -> list[Sweep]:
    """By the file's own numbers if it has any, or else by position."""
    sweeps = [sweep for sweep in sweeps if sweep.channels or sweep.marks]
    if not sweeps:
        raise ValueError("it holds neither traces nor events.")
    if numbers is None:
        return sweeps
    own = [sweep.number for sweep in sweeps]
    known = own if any(x is not None for x in own) else list(range(len(sweeps)))
    if missing := set(numbers) - set(known):
        present = sorted(x for x in known if x is not None)
        raise ValueError(f"it has no sweep {min(missing)}. Its sweeps go from {present[0]} to {present[-1]}.")
    return [sweep for number, sweep in zip(known, sweeps, strict=True) if number in numbers]


def _channels_of(sweeps: list[Sweep]) -> dict[str, Channel]:
    """Each name once, in the order of the fullest sweep. It stands for a voltage if it ever is one."""
    found: dict[str, Channel] = {}
    for sweep in sorted(sweeps, key=lambda x: -len(x.channels)):
        for channel in sweep.channels:
            if channel.name not in found or (channel.volts and not found[channel.name].volts):
                found[channel.name] = channel
    return found


def _marks_of(sweeps: list[Sweep]) -> list[str]:
    return list(dict.fromkeys(name for sweep in sweeps for name in sweep.marks))


def _listing(sweeps: list[Sweep]) -> str:
    names = [
        f"{k}: {x.name!r} ({x.unit}{f', electrode {x.electrode!r}' if x.electrode else ''})"
        for k, x in enumerate(_channels_of(sweeps).values())
    ]
    names += map(repr, _marks_of(sweeps))
    return ", ".join(names[:_MOST_LISTED]) + (" and more" if len(names) > _MOST_LISTED else "")


def _name_of(sweeps: list[Sweep], argument: str, given: str | int) -> str:
    """A channel is given by its name, its position or its electrode."""
    channels = _channels_of(sweeps)
    if not isinstance(given, str) and 0 <= given < len(channels):
        return list(channels)[given]
    for name in (*channels, *_marks_of(sweeps)):
        if str(given).replace(" ", "") == name.replace(" ", ""):
            return name
    for channel in channels.values():
        if given == channel.electrode:
            return channel.name if argument in ("channel", "cells") else channel.stimulus or ""
    raise ValueError(f"{argument} is {given!r}, but its channels are {_listing(sweeps)}.")


def _cells_in(sweeps: list[Sweep], others: Sequence[str | None] = ()) -> list[str]:
    """The channels that could be a cell's: the voltages, or without any the sorted units."""
    found = [
        x for x in _channels_of(sweeps).values() if x.volts and not x.is_command and x.name not in others
    ]
    found = [x for x in found if x.clamp] or found
    found = [x for x in found if x.volts == 1e-3] or found  # A command or a trigger is mostly kept in V.
    units = [
        name for sweep in sweeps for name, x in sweep.marks.items() if x.are_spikes and name not in others
    ]
    return [x.name for x in found] or list(dict.fromkeys(units))


def _channel(sweep: Sweep, name: str | None) -> Channel | None:
    return next((x for x in sweep.channels if x.name == name and x.length), None)


def _usable(sweeps: list[Sweep], name: str) -> tuple[list[Sweep], list[str]]:
    """The sweeps that have this channel, in one clamp mode; and notes on the others."""
    modes = {channel.clamp for sweep in sweeps if (channel := _channel(sweep, name))}
    wanted = next((mode for mode in (CURRENT_CLAMP, NO_CURRENT) if mode in modes), None)
    kept = []
    left_out = Counter[str]()
    for sweep in sweeps:
        channel = _channel(sweep, name)
        if channel is None and name not in sweep.marks:
            left_out[f"without the channel {name!r}"] += 1
        elif channel is not None and wanted and channel.clamp != wanted:
            left_out[f"in {channel.clamp}"] += 1
        else:
            kept.append(sweep)
    return kept, [f"{count} sweeps {why} were left out." for why, count in left_out.items()]


def _detected(sweep: Sweep, name: str, choices: Choices) -> Detected:
    if (channel := _channel(sweep, name)) is None:
        marks = sweep.marks[name]
        return Detected(
            np.sort(marks.times), f"Outputs are the events on channel {name!r}. {marks.note}".strip()
        )
    if not (scale := channel.volts):
        raise ValueError(
            f"the channel {name!r} is in {channel.unit!r}, not in volts. Use detect_events on its samples."
        )
    hysteresis = None
    if choices.hysteresis is not None:
        hysteresis = abs(float(checks.scalar("hysteresis", choices.hysteresis, volt.dim))) / scale
    found = find_spikes(
        channel.pieces(),
        channel.glimpse(),
        channel.length,
        choices.level / scale,
        hysteresis,
        HYSTERESIS_VOLTS / scale,
        is_downward(choices.detector),
    )
    times = channel.start + channel.spacing * found.trace_places
    trace = pd.DataFrame({"time_ms": times, "v_mV": 1e3 * scale * found.trace_values})
    note = f"Outputs are crossings of {1e3 * choices.level:g} mV on channel {name!r}."
    return Detected(channel.start + channel.spacing * found.places, note, trace, found)


def _detection_notes(detected: list[Detected]) -> list[str]:
    counts = [x.counts for x in detected if x.counts is not None]
    kept = sum(len(x.places) for x in counts)
    if counts and not kept:
        peak = max(x.trace["v_mV"].max() for x in detected if x.trace is not None)
        return [f"The signal never crosses the level; it peaks at {peak:.3g} mV."]
    return dropped_notes(kept, sum(x.unarmed for x in counts), sum(x.too_low for x in counts))


def _pulses_on(sweep: Sweep, name: str | None) -> tuple[Floats, list[str]]:
    if name is not None and name in sweep.marks:
        marks = sweep.marks[name]
        return marks.times, [marks.note] if marks.note else []
    if (channel := _channel(sweep, name)) is None:
        return np.empty(0), []
    samples, notes = find_pulses(channel.pieces, channel.glimpse())
    return channel.start + channel.spacing * samples, notes


def _inputs(
    sweep: Sweep, output: str, stimulus: str | None, choices: Choices
) -> tuple[Floats, list[str]] | None:
    """None if the sweep does not say when they came."""
    channel = _channel(sweep, output)
    if choices.inputs is not None:
        start = 0.0 if channel is None else channel.start
        return start + np.asarray(choices.inputs / ms), ["Inputs are the given times."]
    if stimulus is None and channel is not None and channel.stimulus:
        stimulus = channel.stimulus
    elif stimulus is None and _channel(sweep, "stimulus"):
        stimulus = "stimulus"
    if stimulus is not None:
        times, notes = _pulses_on(sweep, stimulus)
        return times, [f"Inputs are the pulses on channel {stimulus!r}.", *notes]
    return None if sweep.pulses is None else (sweep.pulses, ["Inputs are from the file's epoch table."])


def _output_channel(sweeps: list[Sweep], given: str | int | None, others: Sequence[str | None]) -> str:
    if given is not None:
        return _name_of(sweeps, "channel", given)
    if len(cells := _cells_in(sweeps, others)) != 1:
        raise ValueError(
            f"it has {len(cells)} voltage channels ({_listing(sweeps)}). Pick one with channel= (or "
            "--channel)."
        )
    return cells[0]


def recordings_of(sweeps: list[Sweep], choices: Choices) -> list[Recording]:
    stimulus, perturbation = (
        None if given is None else _name_of(sweeps, argument, given)
        for argument, given in (("stimulus", choices.stimulus), ("perturbation", choices.perturbation))
    )
    output = _output_channel(sweeps, choices.channel, (stimulus, perturbation))
    usable, notes = _usable(sweeps, output)
    trials = []
    sources = []
    for sweep in usable:
        detected = _detected(sweep, output, choices)
        if (told := _inputs(sweep, output, stimulus, choices)) is None:
            raise ValueError(
                "it does not say when the inputs came. Pass inputs=, or stimulus= with one of "
                f"{_listing(sweeps)} (or --inputs, --stimulus)."
            )
        second, more = _pulses_on(sweep, perturbation)
        if len(told[0]):
            trials.append((told[0], detected, second))
            sources += [detected.note, *told[1], *more]
    if not trials:
        raise ValueError("no sweep has any input. Check the stimulus channel, or pass inputs=.")
    if len(trials) < len(usable):
        notes.append(f"{len(usable) - len(trials)} sweeps without inputs were left out.")
    notes = [*dict.fromkeys(sources), *notes, *_detection_notes([trial[1] for trial in trials])]
    return [
        Recording(
            inputs * ms,
            events_among(x.spikes, choices.detector) * ms,
            second * ms,
            notes=notes,
            trace=x.trace,
        )
        for inputs, x, second in trials
    ]


def cells_of(
    sweeps: list[Sweep], cells: Sequence[str | int] | None, choices: Choices
) -> tuple[dict[str, Detected], list[str]]:
    """Each cell's spikes in the one sweep, and notes."""
    if len(sweeps) > 1:
        raise ValueError(
            f"it holds {len(sweeps)} sweeps, and a rhythm is one. Choose with sweeps= (or --sweeps)."
        )
    names = _cells_in(sweeps) if cells is None else [_name_of(sweeps, "cells", given) for given in cells]
    if not names:
        raise ValueError(f"it has no voltage and no unit. Choose with cells= among {_listing(sweeps)}.")
    found = {name: _detected(sweeps[0], name, choices) for name in names}
    return found, [f"{name}: {note}" for name, x in found.items() for note in _detection_notes([x])]
