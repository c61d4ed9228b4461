"""From sweeps of sampled signals to recordings: detect the outputs, and find the inputs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, volt

from ..analysis.recorded.detection import HYSTERESIS_VOLTS, events_among, scan
from ..analysis.recorded.recording import Recording
from ..base import checks
from ..base.units import Floats
from ..models.detectors import Detector, is_downward
from .sweeps import Channel, Sweep


@dataclass(frozen=True)
class Choices:
    detector: Detector
    hysteresis: Quantity | None
    channel: str | int | None
    stimulus: str | int | None
    perturbation: str | int | None
    inputs: Quantity | None


def _listing(sweep: Sweep) -> str:
    return ", ".join(
        [*(f"{k}: {x.name!r} ({x.unit})" for k, x in enumerate(sweep.channels)), *map(repr, sweep.marks)]
    )


def _chosen(sweep: Sweep, argument: str, name: str | int) -> Channel:
    for k, channel in enumerate(sweep.channels):
        if name in (k, channel.name) or str(name).replace(" ", "") == channel.name.replace(" ", ""):
            return channel
    raise ValueError(f"{argument} is {name!r}, but its channels are {_listing(sweep)}.")


def _voltage_channel(sweep: Sweep, choices: Choices) -> Channel:
    if choices.channel is not None:
        return _chosen(sweep, "channel", choices.channel)
    others = [
        _chosen(sweep, "stimulus", x)
        for x in (choices.stimulus, choices.perturbation)
        if x is not None and x not in sweep.marks
    ]
    found = [x for x in sweep.channels if x.volts and x not in others and x.name != "stimulus"]
    found = [x for x in found if x.volts == 1e-3] or found  # a command or a trigger is mostly kept in V
    if len(found) != 1:
        raise ValueError(
            f"it has {len(found)} voltage channels ({_listing(sweep)}). Pick one with channel= (or "
            "--channel)."
        )
    return found[0]


def _pulses_on(sweep: Sweep, argument: str, name: str | int) -> Floats:
    """The edges at which a channel leaves its baseline by half of its furthest excursion."""
    if name in sweep.marks:
        return sweep.marks[str(name)]
    channel = _chosen(sweep, argument, name)
    lows, highs, middles = np.array([(x.min(), x.max(), np.median(x)) for x in channel.pieces()]).T
    baseline, first = float(np.median(middles)), next(channel.pieces())
    # With pulses that last half of the time the median is no baseline, but the start is.
    baseline = (
        float(first[0]) if abs(first[0] - baseline) > np.ptp([lows.min(), highs.max()]) / 3 else baseline
    )
    height = max(highs.max() - baseline, lows.min() - baseline, key=abs)
    if abs(height) <= 12 * np.median(np.abs(np.diff(first))):  # only noise
        return np.empty(0)
    edges = scan(
        channel.pieces(), channel.length, baseline + height / 2, abs(height) / 4, height < 0
    ).crossings
    return channel.start + channel.spacing * np.ceil(edges)  # a pulse begins on a sample


def _inputs(sweep: Sweep, choices: Choices) -> tuple[Floats, str]:
    if choices.inputs is not None:
        return np.asarray(choices.inputs / ms), "the given times"
    stimulus = (
        next((x.name for x in sweep.channels if x.name == "stimulus"), None)
        if choices.stimulus is None
        else choices.stimulus
    )
    if stimulus is not None:
        return _pulses_on(sweep, "stimulus", stimulus), f"the pulses on channel {stimulus!r}"
    if sweep.pulses is None:
        raise ValueError(
            "it does not say when the inputs came. Pass inputs=, or stimulus= with one of "
            f"{_listing(sweep)} (or --inputs, --stimulus)."
        )
    return sweep.pulses, "the file's epoch table"


def recordings_of(sweeps: list[Sweep], choices: Choices) -> list[Recording]:
    found, level = [], 0.0 if choices.detector.level is None else float(choices.detector.level)
    for sweep in (sweep for sweep in sweeps if sweep.channels):
        channel, (inputs, source) = _voltage_channel(sweep, choices), _inputs(sweep, choices)
        if not channel.volts:
            raise ValueError(
                f"the channel {channel.name!r} is in {channel.unit!r}, not in volts. Use detect_events on "
                "its samples."
            )
        margin = (
            HYSTERESIS_VOLTS
            if choices.hysteresis is None
            else abs(float(checks.scalar("hysteresis", choices.hysteresis, volt.dim)))
        )
        seen = scan(
            channel.pieces(),
            channel.length,
            level / channel.volts,
            margin / channel.volts,
            is_downward(choices.detector),
        )
        outputs = events_among(channel.start + channel.spacing * seen.crossings, choices.detector)
        trace = pd.DataFrame(
            {
                "time_ms": channel.start + channel.spacing * seen.positions,
                "v_mV": 1e3 * channel.volts * seen.values,
            }
        )
        second = (
            np.empty(0)
            if choices.perturbation is None
            else _pulses_on(sweep, "perturbation", choices.perturbation)
        )
        shift = channel.start * (choices.inputs is not None)
        note = f"Outputs are crossings of {1e3 * level:g} mV on channel {channel.name!r}"
        note += f"; inputs are from {source}."
        found.append((inputs + shift, outputs, second, trace, note))
    driven = [x for x in found if len(x[0])]
    if not driven:
        raise ValueError("no sweep has any input. Check the stimulus channel, or pass inputs=.")
    notes = [f"{len(found) - len(driven)} sweeps without inputs were left out."] * (len(driven) < len(found))
    if not any(len(outputs) for _, outputs, *_ in driven):
        notes.append(
            "The signal never crosses the level; it peaks at "
            f"{max(x[3]['v_mV'].max() for x in driven):.3g} mV."
        )
    return [
        Recording(a * ms, b * ms, c * ms, notes=(note, *notes), trace=trace)
        for a, b, c, trace, note in driven
    ]
