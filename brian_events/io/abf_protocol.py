"""The inputs that an ABF file's protocol commands. pyABF lays out its epochs and draws their waveforms.

pyABF's table is amended first, where it overlooks what the header says. Places are in samples.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..analysis.recorded.levels import CARRIER_NOTE, Tolerance, levels_reached
from .abf_header import Header, UserList

# Axon's numbers for the sources of an output's waveform, and for two kinds of epoch
_FROM_EPOCHS = 1
_FROM_A_FILE = 2
_STEP = 1
_TRAIN = 3
_DIGITAL_LINES = 8
_TRAINS = ("Pulse", "BiPhsc")
RAMP = "a ramp"
_EXACT = Tolerance(1e-6)  # A protocol's levels differ only by the rounding of their sums.
_RAMP_NOTE = "A ramp was not counted as an input."
_NOT_FOLLOWED = {"Tri": "a triangle train", "Cos": "a cosine train", "Unknown": "an epoch of an unknown kind"}
# A user list's number counts through these, with one for each epoch that the file has room for.
_LISTED = ("digital pattern", "level", "duration", "train period", "pulse width")
_FIRST_LISTED = 11
_DIGITAL_HOLDING = 9  # Of the lower numbers, only this one can move an input within a sweep.
_ROOM = 10  # epochs
_ROOM_IN_NEWER_FILES = 50


class Command(NamedTuple):
    """One output of the protocol."""

    unit: str
    onsets: list[np.ndarray]  # for each sweep
    has_train: bool = False
    note: str = ""
    not_followed: str = ""  # the feature for which its onsets are unknown


class _Recording(NamedTuple):
    abf: Any  # pyABF's
    header: Header
    sweep_length: int
    waveform: Any  # pyABF's module


class _Epoch(NamedTuple):
    """In one sweep, in the order of pyABF's arguments."""

    first: int
    end: int
    level: float
    kind: str
    width: int = 0
    period: int = 0


class _NotFollowed(Exception):
    """It names a feature of the protocol."""


def _table(recording: _Recording, output: int) -> Any:
    """In version 1, pyABF takes an epoch's level for the holding level, and knows no trains."""
    analog = recording.header.analog[output]
    table = recording.waveform.EpochTable(recording.abf, output)
    table.holdingLevel = float(analog.holding)
    table.sweepPointCount = recording.sweep_length  # pyABF's is the mean, which a stopped sweep shortens.
    for epoch in table.epochs:
        epoch.pulsePeriod, epoch.pulseWidth = analog.trains[epoch.epochNumber]
    return table


def _digital_table(recording: _Recording, table: Any, line: int) -> Any:
    """One line as an output of its own, since pyABF's digital waveforms lack trains and the holding state."""
    header = recording.header
    table = copy(table)
    table.epochs = [copy(epoch) for epoch in table.epochs]
    table.holdingLevel = float(header.digital_holding >> line & 1)
    table.returnToHold = header.digital_keeps_last  # pyABF's name says the opposite of what it does.
    for epoch in table.epochs:
        is_pulsed = header.digital_trains.get(epoch.epochNumber, 0) >> line & 1
        is_high = header.digital_steps.get(epoch.epochNumber, 0) >> line & 1
        epoch.epochType = _TRAIN if is_pulsed else _STEP
        epoch.level = float(is_pulsed or is_high)
        epoch.levelDelta = 0.0
    return table


def _what_it_varies(listed: UserList, table: Any) -> tuple[str, int | None]:
    """With the number of the epoch."""
    if listed.parameter < _FIRST_LISTED:
        return "digital pattern" if listed.parameter == _DIGITAL_HOLDING else "", None
    position = listed.parameter - _FIRST_LISTED
    is_newer = position >= _ROOM * len(_LISTED) or any(x.epochNumber >= _ROOM for x in table.epochs)
    what, epoch = divmod(position, _ROOM_IN_NEWER_FILES if is_newer else _ROOM)
    return (_LISTED[what] if what < len(_LISTED) else "setting"), epoch


def _listed_levels(
    recording: _Recording, output: int, table: Any, is_digital: bool
) -> dict[int, list[float]]:
    """By epoch, the level that a user list gives it in each sweep. pyABF does not apply such lists."""
    harmless = ("", "level") if is_digital else ("", "digital pattern")
    sweeps = recording.abf.sweepCount
    levels = {}
    for listed in recording.header.user_lists:
        what, epoch = _what_it_varies(listed, table)
        if listed.output != output or what in harmless:
            continue
        if what != "level" or epoch is None:
            raise _NotFollowed(f"a user list that sets an epoch's {what}")
        if not listed.values or (len(listed.values) < sweeps and not listed.repeats):
            raise _NotFollowed("a user list without a readable value for each sweep")
        levels[epoch] = np.resize(listed.values, sweeps).tolist()
    return levels


def _epochs_by_sweep(recording: _Recording, table: Any, levels: dict[int, list[float]]) -> list[list[_Epoch]]:
    """With the stretches before the first epoch and after the last, and without those of no length."""
    if levels and table.returnToHold:
        raise _NotFollowed("a user list together with the last level held between sweeps")
    found = []
    numbers = [None, *(epoch.epochNumber for epoch in table.epochs), None]
    for sweep, laid in enumerate(table.getEpochWaveformsBySweep(recording.abf)):
        columns = laid.p1s, laid.p2s, laid.levels, laid.types, laid.pulseWidths, laid.pulsePeriods
        epochs = [_Epoch(*values) for values in zip(*columns, strict=True)]
        if any(x.end < x.first for x in epochs[:-1]):
            raise _NotFollowed("an epoch whose duration falls below zero")
        for number, values in levels.items():
            if number in numbers:
                position = numbers.index(number)
                epochs[position] = epochs[position]._replace(level=values[sweep])
        found.append([x for x in epochs if x.end > x.first])
    return found


def _drawn_train(train: _Epoch, base: float, top: float) -> Iterator[_Epoch]:
    """pyABF leaves out a last pulse whose period is cut short, though it is played."""
    if train.period <= 0 or train.width >= train.period:
        raise _NotFollowed("a train with no gaps between its pulses")
    last = train.end - (train.end - train.first) % train.period
    last_end = min(last + train.width, train.end)
    yield _Epoch(train.first, train.first, base, "Step")  # pyABF puts pulses on the level before them.
    yield _Epoch(train.first, last, top, "Pulse", train.width, train.period)
    yield _Epoch(last, last_end, top, "Step")
    yield _Epoch(last_end, train.end, base, "Step")


def _to_draw(epochs: list[_Epoch], is_digital: bool) -> Iterator[_Epoch]:
    """Only the times matter. So ramps become steps, and pulses get one phase and a level of their own."""
    top = max(epoch.level for epoch in epochs) + 1
    for before, epoch in zip([epochs[0], *epochs], epochs, strict=False):
        base = 0.0 if is_digital else before.level
        if epoch.kind in _TRAINS and before.kind in _TRAINS and not is_digital:
            raise _NotFollowed("a train directly after another, which leaves the level between pulses open")
        if epoch.kind in _NOT_FOLLOWED and epoch.level != base:
            raise _NotFollowed(_NOT_FOLLOWED[epoch.kind])
        if epoch.kind in _TRAINS and epoch.level != base:
            yield from _drawn_train(epoch, base, top)
        else:
            yield epoch._replace(kind="Step")


def _drawn(recording: _Recording, epochs: list[_Epoch], is_digital: bool) -> Any:
    """As pyABF's EpochSweepWaveform."""
    drawing = recording.waveform.EpochSweepWaveform()
    for epoch in _to_draw(epochs, is_digital):
        drawing.addEpoch(*epoch, [0] * _DIGITAL_LINES)
    return drawing


def _onsets_in(
    values: np.ndarray, holding: float, has_train: bool
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The starts of all new levels, those of the levels that carry pulses, and notes."""
    starts = np.flatnonzero(np.diff(values, prepend=holding))
    jumps = np.diff(values[starts], prepend=holding)
    lengths = np.diff(starts, prepend=0, append=len(values)).astype(float)
    # A protocol with a train says which level is the pulse.
    levels, notes = levels_reached(jumps, lengths, _EXACT, gaps_may_be_pulses=not has_train)
    # The first level was there before the sweep began, so it is no onset.
    levels = [x for x in levels if x.start]
    onsets = np.array([x.start for x in levels], dtype=int)
    return onsets, onsets[[k for k, x in enumerate(levels) if x.carries_pulses()]], notes


def _command(recording: _Recording, output: int, table: Any, unit: str, is_digital: bool) -> Command:
    levels = _listed_levels(recording, output, table, is_digital)
    by_sweep = []
    carriers = set[int]()
    notes = set[str]()
    has_train = False
    for epochs in _epochs_by_sweep(recording, table, levels):
        drawing = _drawn(recording, epochs, is_digital)
        has_train |= "Pulse" in drawing.types
        values = drawing.getWaveform()
        starts, carrying, gap_notes = _onsets_in(values, table.holdingLevel, has_train)
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        ramps = np.intersect1d(changes, [x.first for x in epochs if x.kind == "Ramp"])
        by_sweep.append(np.setdiff1d(starts, ramps))
        carriers.update(carrying.tolist())
        if len(carrying):
            notes.add(CARRIER_NOTE)
        notes.update(gap_notes)
        if len(ramps):
            notes.add(_RAMP_NOTE)
    if _RAMP_NOTE in notes and not has_train:
        raise _NotFollowed(RAMP)
    # A level that carries pulses in one sweep is no input in a control sweep without them.
    onsets = [np.setdiff1d(own, sorted(carriers)) for own in by_sweep]
    return Command(unit, onsets, has_train, " ".join(sorted(notes)))


def _tables(recording: _Recording) -> Iterator[tuple[str, int, Any, bool]]:
    """Of all that is switched on: its name, the output whose epochs it has, and whether it is digital."""
    header = recording.header
    for output, analog in enumerate(header.analog):
        if analog.source == _FROM_EPOCHS:
            yield f"command {output}", output, _table(recording, output), False
    if header.digital_output is not None:
        table = _table(recording, header.digital_output)
        for line in range(_DIGITAL_LINES):
            own = _digital_table(recording, table, line)
            if any(epoch.level for epoch in own.epochs):  # A line that no epoch sets is not in use.
                yield f"digital {line}", header.digital_output, own, True


def commands_of(abf: Any, header: Header, sweep_length: int, waveform: Any) -> dict[str, Command]:
    """The outputs that give inputs, or that may do so by a feature which is not followed."""
    if header.alternates:
        return {"protocol": Command("", [], not_followed="outputs that alternate between sweeps")}
    recording = _Recording(abf, header, sweep_length, waveform)
    commands = {}
    for output, analog in enumerate(header.analog):
        if analog.source == _FROM_A_FILE:
            commands[f"command {output}"] = Command(analog.unit, [], not_followed="a stimulus file")
    for name, output, table, is_digital in _tables(recording):
        unit = "" if is_digital else header.analog[output].unit
        try:
            command = _command(recording, output, table, unit, is_digital)
        except _NotFollowed as feature:
            command = Command(unit, [], not_followed=str(feature))
        if command.not_followed or any(map(len, command.onsets)):
            commands[name] = command
    return commands
