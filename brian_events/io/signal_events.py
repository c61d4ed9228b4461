"""From sweeps of signals and marks to events: choose the channels, detect the outputs, find the inputs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from brian2 import Quantity, ms

from ..analysis.recorded.detection import events_among
from ..analysis.recorded.recording import Recording
from ..base.units import Floats
from ..models.detectors import Detector
from .inputs import Inputs, comparison_notes, pulses_on
from .outputs import OTHER_SIGNALS, Detected, detected_in, detection_notes
from .sweeps import CURRENT_CLAMP, NO_CURRENT, Channel, Sweep, is_current

_MOST_LISTED = 30


@dataclass(frozen=True)
class Choices:
    detector: Detector
    hysteresis: Quantity | None
    channel: str | int | None = None
    stimulus: str | int | None = None
    perturbation: str | int | None = None
    inputs: Quantity | None = None


class _Trial(NamedTuple):
    sweep: Sweep
    cell: Detected
    source: str | None  # the channel of its inputs; None if they were given
    inputs: Inputs
    perturbations: Inputs


def chosen_sweeps(sweeps: list[Sweep], numbers: Sequence[int] | None) -> list[Sweep]:
    """By the file's own numbers if it has any, or else by position."""
    sweeps = [sweep for sweep in sweeps if sweep.channels or sweep.marks]
    if not sweeps:
        raise ValueError("it holds neither traces nor events.")
    if all(sweep.number is None for sweep in sweeps):
        for position, sweep in enumerate(sweeps):
            sweep.number = position
    if numbers is None:
        return sweeps
    present = sorted(sweep.number for sweep in sweeps if sweep.number is not None)
    if missing := set(numbers) - set(present):
        raise ValueError(f"it has no sweep {min(missing)}. Its sweeps go from {present[0]} to {present[-1]}.")
    return [sweep for sweep in sweeps if sweep.number in numbers]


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


def _voltages_in(sweeps: list[Sweep], others: Sequence[str | None]) -> list[str]:
    measured = [x for x in _channels_of(sweeps).values() if not x.is_command and x.name not in others]
    found = [x for x in measured if x.volts]
    found = [x for x in found if x.clamp] or found
    found = [x for x in found if x.volts == 1e-3] or found  # A command or a trigger is mostly kept in V.
    return [x.name for x in found]


def _cells_in(sweeps: list[Sweep], others: Sequence[str | None] = ()) -> list[str]:
    """The channels that could be a cell's: the voltages, or without any the sorted units."""
    units = [name for sweep in sweeps for name, marks in sweep.marks.items() if marks.are_spikes]
    return _voltages_in(sweeps, others) or [name for name in dict.fromkeys(units) if name not in others]


def _no_voltage(sweeps: list[Sweep], argument: str) -> ValueError:
    events = [name for name in _marks_of(sweeps) if name not in sweeps[0].commands]
    choice = f" If a channel of events holds the spikes, name it with {argument}=." if events else ""
    return ValueError(
        f"it holds no voltage of a cell; its channels are {_listing(sweeps)}. {OTHER_SIGNALS}{choice}"
    )


def _usable(sweeps: list[Sweep], name: str) -> tuple[list[Sweep], list[str]]:
    """The sweeps that have this channel, in one clamp mode; and notes on the others."""
    modes = {channel.clamp for sweep in sweeps if (channel := sweep.channel(name))}
    wanted = next((mode for mode in (CURRENT_CLAMP, NO_CURRENT) if mode in modes), None)
    kept = []
    left_out = Counter[str]()
    for sweep in sweeps:
        channel = sweep.channel(name)
        if channel is None and name not in sweep.marks:
            left_out[f"without the channel {name!r}"] += 1
        elif channel is not None and wanted and channel.clamp != wanted:
            left_out[f"in {channel.clamp}"] += 1
        else:
            kept.append(sweep)
    return kept, [f"{count} sweeps {why} were left out." for why, count in left_out.items()]


def _is_voltage_clamp(sweep: Sweep) -> bool:
    """There the amplifier's first output is a current, and the protocol commands a voltage."""
    units = sweep.commands.values()
    commands_a_voltage = "mV" in units and not any(map(is_current, units))
    return commands_a_voltage and is_current(sweep.channels[0].unit)


def _output_channel(sweeps: list[Sweep], given: str | int | None, others: Sequence[str | None]) -> str:
    if given is not None:
        return _name_of(sweeps, "channel", given)
    if not (cells := _cells_in(sweeps, others)):
        raise _no_voltage(sweeps, "channel")
    if _is_voltage_clamp(sweeps[0]):
        raise ValueError(
            "it seems to be from voltage clamp, as it records a current first and commands a voltage. "
            f"{OTHER_SIGNALS} If one of its channels ({_listing(sweeps)}) is a cell's free voltage, name it "
            "with channel= (or --channel)."
        )
    if len(cells) > 1:
        raise ValueError(
            f"it has {len(cells)} voltage channels ({_listing(sweeps)}). Pick one with channel= (or "
            "--channel)."
        )
    return cells[0]


def _own_stimulus(sweep: Sweep, cell: Detected) -> str:
    if cell.channel is not None and cell.channel.stimulus:
        return cell.channel.stimulus
    if sweep.channel("stimulus"):
        return "stimulus"
    if sweep.default_stimulus is not None:
        return sweep.default_stimulus
    raise ValueError(
        sweep.why_no_default
        or "it does not say when the inputs came. Pass inputs=, or stimulus= with one of "
        f"{_listing([sweep])} (or --inputs, --stimulus)."
    )


def _trial(sweep: Sweep, output: str, stimulus: str | None, second: str | None, choices: Choices) -> _Trial:
    cell = detected_in(sweep, output, choices.detector, choices.hysteresis)
    if choices.inputs is not None:
        start = 0.0 if cell.channel is None else cell.channel.start
        inputs = Inputs(start + np.asarray(choices.inputs / ms), ["Inputs are the given times."])
    else:
        stimulus = _own_stimulus(sweep, cell) if stimulus is None else stimulus
        times, notes = pulses_on(sweep, stimulus, cell)
        origin = "from the protocol's output" if stimulus in sweep.commands else "the pulses on channel"
        inputs = Inputs(times, [f"Inputs are {origin} {stimulus!r}.", *notes])
    return _Trial(sweep, cell, stimulus, inputs, pulses_on(sweep, second, cell))


def _notes_on_gaps(sweep: Sweep, channel: Channel | None) -> list[str]:
    notes = []
    if channel is not None and channel.was_stopped:
        notes.append(
            f"In {sweep.title}, {channel.name!r} was stopped after {channel.end - channel.start:.6g} ms, and "
            "is used as far as it goes."
        )
    if channel is not None and len(channel.pauses):
        notes.append(
            f"In {sweep.title}, the timestamps of {channel.name!r} have {len(channel.pauses)} pauses, the "
            f"first at {channel.pauses[0, 0]:.6g} ms."
        )
    return notes


def _while_recorded(trial: _Trial) -> _Trial:
    """An input without its voltage would pass for a miss, and a spike without its stimulus for a free one."""
    voltage = trial.cell.channel
    stimulus = trial.sweep.channel(trial.source)
    notes = [*_notes_on_gaps(trial.sweep, voltage), *_notes_on_gaps(trial.sweep, stimulus)]
    spikes = trial.cell.spikes
    if stimulus is not None:
        is_unexplained = stimulus.is_paused(spikes) | (stimulus.was_stopped & (spikes > stimulus.end))
        if is_unexplained.any():
            notes.append("Outputs that came while the stimulus was not recorded were left out.")
        spikes = spikes[~is_unexplained]

    def covered(times: Floats) -> Floats:
        return times if voltage is None else times[voltage.covers(times)]

    inputs = covered(trial.inputs.times)
    if len(inputs) < len(trial.inputs.times):
        notes.append("Inputs that came while the voltage was not recorded were left out.")
    return trial._replace(
        cell=trial.cell._replace(spikes=spikes),
        inputs=Inputs(inputs, [*trial.inputs.notes, *notes]),
        perturbations=trial.perturbations._replace(times=covered(trial.perturbations.times)),
    )


def _waits(times: Floats, events: Floats) -> Floats:
    """From each time to the next of the events; infinite if there is none."""
    return np.append(events, np.inf)[events.searchsorted(times)] - times


def _longest_delay(trials: list[_Trial]) -> float:
    """From an input to a spike that came before the next input and before any break."""
    longest = 0.0
    for trial in trials:
        inputs = trial.inputs.times
        delays = _waits(inputs, trial.cell.spikes)
        is_own = delays < np.minimum(np.diff(inputs, append=np.inf), _waits(inputs, _breaks(trial)))
        longest = max(longest, delays[is_own].max(initial=0.0))
    return longest


def _breaks(trial: _Trial) -> Floats:
    """The times from which on no output is known."""
    voltage = trial.cell.channel
    stimulus = trial.sweep.channel(trial.source)
    times = [] if voltage is None else [*voltage.pauses[:, 0], voltage.end]
    if stimulus is not None:
        times.extend(stimulus.pauses[:, 0])
        if stimulus.was_stopped:
            times.append(stimulus.end)
    return np.sort(times)


def _with_time_to_answer(trial: _Trial, longest_delay: float) -> _Trial:
    """An input whose output may have come after the recording broke off is no miss."""
    inputs, notes = trial.inputs
    time_left = _waits(inputs, _breaks(trial))
    is_cut_off = (time_left < longest_delay) & (time_left < _waits(inputs, trial.cell.spikes))
    if not is_cut_off.any():
        return trial
    note = "Inputs that came too shortly before a stop or a pause to be answered were left out."
    return trial._replace(inputs=Inputs(inputs[~is_cut_off], [*notes, note]))


def _notes_of(trials: list[_Trial]) -> list[str]:
    notes = [note for x in trials for note in (x.cell.note, *x.inputs.notes, *x.perturbations.notes)]
    return list(dict.fromkeys(notes))


def _comparisons(trials: list[_Trial]) -> list[str]:
    if (source := trials[0].source) is None:
        return []
    sweeps = [x.sweep for x in trials]
    cells = [x.cell for x in trials]
    return comparison_notes(sweeps, cells, source, [x.inputs.times for x in trials])


def _recording(trial: _Trial, detector: Detector, notes: list[str]) -> Recording:
    outputs = events_among(trial.cell.spikes, detector)
    return Recording(
        trial.inputs.times * ms,
        outputs * ms,
        trial.perturbations.times * ms,
        notes=notes,
        trace=trial.cell.trace,
    )


def recordings_of(sweeps: list[Sweep], choices: Choices) -> list[Recording]:
    stimulus, perturbation = (
        None if given is None else _name_of(sweeps, argument, given)
        for argument, given in (("stimulus", choices.stimulus), ("perturbation", choices.perturbation))
    )
    output = _output_channel(sweeps, choices.channel, (stimulus, perturbation))
    usable, left_out = _usable(sweeps, output)
    if not usable:
        raise ValueError(f"the channel {output!r} holds no samples in these sweeps. Choose others.")
    trials = [_while_recorded(_trial(sweep, output, stimulus, perturbation, choices)) for sweep in usable]
    comparisons = _comparisons(trials)
    longest_delay = _longest_delay(trials)
    trials = [_with_time_to_answer(trial, longest_delay) for trial in trials]
    notes = [*_notes_of(trials), *comparisons, *left_out]
    kept = [trial for trial in trials if len(trial.inputs.times)]
    if not kept:
        raise ValueError(
            f"no sweep has any input. {' '.join(notes)} Name another stimulus=, or pass the times as inputs=."
        )
    if len(kept) < len(trials):
        notes.append(f"{len(trials) - len(kept)} sweeps without inputs were left out.")
    notes += detection_notes([trial.cell for trial in kept])
    return [_recording(trial, choices.detector, notes) for trial in kept]


def cells_of(
    sweeps: list[Sweep], cells: Sequence[str | int] | None, choices: Choices
) -> tuple[dict[str, Detected], list[str]]:
    """Each cell's spikes in the one sweep, and notes."""
    if len(sweeps) > 1:
        raise ValueError(
            f"it holds {len(sweeps)} sweeps, and a rhythm is one. Choose with sweeps= (or --sweeps)."
        )
    (sweep,) = sweeps
    names = _cells_in(sweeps) if cells is None else [_name_of(sweeps, "cells", given) for given in cells]
    if not names:
        raise _no_voltage(sweeps, "cells")
    found = {name: detected_in(sweep, name, choices.detector, choices.hysteresis) for name in names}
    notes = [f"{name}: {note}" for name, cell in found.items() for note in detection_notes([cell])]
    return found, notes + [note for cell in found.values() for note in _notes_on_gaps(sweep, cell.channel)]
