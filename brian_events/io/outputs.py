"""A cell's spikes in one sweep."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, volt

from ..analysis.recorded.crossings import Spikes, dropped_notes, find_spikes
from ..analysis.recorded.detection import HYSTERESIS_VOLTS
from ..base import checks
from ..base.units import Floats
from ..models.detectors import Detector, is_downward
from .sweeps import Channel, Sweep

OTHER_SIGNALS = (
    "To find events in a current or another signal, read its samples with Neo or pynwb, and pass them to "
    "detect_events with a Threshold in their unit."
)


class Detected(NamedTuple):
    spikes: Floats  # ms
    note: str
    # The others belong to a trace.
    trace: pd.DataFrame | None = None
    counts: Spikes | None = None
    channel: Channel | None = None
    level: float = 0.0  # in the channel's unit


def detected_in(sweep: Sweep, name: str, detector: Detector, hysteresis: Quantity | None) -> Detected:
    if (channel := sweep.channel(name)) is None:
        if name not in sweep.marks:
            raise ValueError(f"the channel {name!r} holds no samples in {sweep.title}. Choose another.")
        marks = sweep.marks[name]
        note = f"Outputs are the events on channel {name!r}. {marks.note}"
        return Detected(np.sort(marks.checked_times()), note.strip())
    if not (scale := channel.volts):
        raise ValueError(f"the channel {name!r} is in {channel.unit!r}, not in volts. {OTHER_SIGNALS}")
    level = 0.0 if detector.level is None else float(detector.level)
    given = None
    if hysteresis is not None:
        given = abs(float(checks.scalar("hysteresis", hysteresis, volt.dim))) / scale
    with sweep.naming_faults_of(name):
        found = find_spikes(
            channel.pieces(),
            channel.glimpse(),
            channel.length,
            level / scale,
            given,
            HYSTERESIS_VOLTS / scale,
            is_downward(detector),
        )
        # A crossing between the two sides of a pause has no known time.
        found = found._replace(places=found.places[channel.covers(channel.times(found.places))])
    times = channel.times(found.trace_places)
    trace = pd.DataFrame({"time_ms": times, "v_mV": 1e3 * scale * found.trace_values})
    note = f"Outputs are crossings of {1e3 * level:g} mV on channel {name!r}."
    return Detected(channel.times(found.places), note, trace, found, channel, level / scale)


def detection_notes(detected: list[Detected]) -> list[str]:
    counts = [x.counts for x in detected if x.counts is not None]
    kept = sum(len(x.places) for x in counts)
    if counts and not kept:
        peak = max(x.trace["v_mV"].max() for x in detected if x.trace is not None)
        return [f"The signal never crosses the level; it peaks at {peak:.3g} mV."]
    unarmed = sum(x.unarmed for x in counts)
    too_low = sum(x.too_low for x in counts)
    return dropped_notes(kept, unarmed, too_low, sum(x.doubtful for x in counts))
