"""Tell a cell's own spikes, seen on a stimulus channel, from its inputs. Times are in ms.

The bounds are hand-picked.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.statistics import robust_sd
from ..base.units import Floats
from .outputs import Detected
from .sweeps import Channel

_LEAD = 1.0  # An upstroke begins at most so long before it crosses the level.
_LAG = 3.0  # By then a spike's steep parts are over.
_AT_REST = 2.0  # So long before its crossing, the spike has not begun.
_UNDER_WAY = 0.1  # of the way from there to the crossing; an input comes before the voltage has gone so far
_NEARER = 0.25  # of the wait for the next spike; in a fast train, a later pulse may be what caused that one
_JITTER = 0.15  # An artefact keeps its place in the spike. The input of an entrained cell does not.
_MOST = 0.5  # of the spikes or the pulses; fewer may coincide by chance
_NEAR_THE_TOP = 0.9  # of a pulse's height
_FLAT = 0.7  # of the samples above half height; a spike's image has about 0.4 of them near the top
_SEEN = 25  # pulses that are looked at closely. Each costs a read from the file.


def _come_on_the_upstroke(lags: Floats, spikes: np.ndarray, cell: Detected) -> bool:
    """Whether the voltage was already rising when pulses had risen, so long after these spikes."""
    if cell.channel is None or cell.counts is None:
        return False
    spacing = cell.channel.spacing
    under_way = []
    for lag, place in zip(np.minimum(lags, 0), cell.counts.places[spikes], strict=True):
        first = max(int(place - _AT_REST / spacing), 0)
        voltage = cell.channel.read(first, int(place) + 1)
        before_pulse = max(round(place + lag / spacing) - 1 - first, 0)
        risen = voltage[before_pulse] - voltage[0]
        to_the_level = cell.level - voltage[0]
        under_way.append(risen * np.sign(to_the_level) > _UNDER_WAY * abs(to_the_level))
    return bool(np.mean(under_way) >= _MOST)


def _shapes(channel: Channel, places: Floats) -> tuple[bool, Floats]:
    """Whether the pulses here have flat tops, as no image of a spike has; and their times to rise."""
    flat = []
    rise_times = []
    for place in places.astype(int).tolist():
        before = max(place - int(_LEAD / channel.spacing) - 1, 0)
        values = channel.read(before, min(place + int(_LAG / channel.spacing) + 1, channel.length))
        heights = np.abs(values[place - before :] - values[0])
        body = heights[heights >= heights.max() / 2]
        flat.append(len(body) > 2 and np.mean(body >= _NEAR_THE_TOP * heights.max()) >= _FLAT)
        rise_times.append(np.argmax(heights >= _NEAR_THE_TOP * heights.max()) * channel.spacing)
    return bool(np.mean(flat) >= _MOST), np.array(rise_times)


def artefacts_among(pulses: Floats, cell: Detected, sampled: tuple[Channel, Floats] | None) -> np.ndarray:
    """For each pulse, whether it is one. `sampled` has their channel and first samples; marks have none."""
    none = np.zeros(len(pulses), dtype=bool)
    if not len(pulses) or not len(cell.spikes):
        return none
    spike = np.maximum(cell.spikes.searchsorted(pulses + _LEAD, side="right") - 1, 0)
    lags = pulses - cell.spikes[spike]
    waits = np.append(cell.spikes, np.inf)[spike + 1] - pulses
    coincide = (lags >= -_LEAD) & (lags <= _LAG) & (lags < _NEARER * waits)
    early = coincide & (lags < 0)
    if len(seen := np.flatnonzero(early)[:_SEEN]):
        # A strong pulse can fire a cell in less than the time of an upstroke, so timing alone cannot tell.
        are_square, rise_times = (False, 0.0) if sampled is None else _shapes(sampled[0], sampled[1][seen])
        if are_square or not _come_on_the_upstroke(lags[seen] + rise_times, spike[seen], cell):
            coincide &= ~early
    marked, firsts = np.unique(spike[coincide], return_index=True)
    marks_most_spikes = len(marked) >= _MOST * len(cell.spikes)
    are_most_pulses = (coincide & (lags <= _LEAD)).mean() >= _MOST
    sample = 0.0 if cell.channel is None else cell.channel.spacing
    keeps_its_place = robust_sd(lags[coincide][firsts]) <= max(_JITTER, 1.5 * sample)
    return coincide if keeps_its_place and (marks_most_spikes or are_most_pulses) else none


def is_within_a_spike(times: Floats, spikes: Floats, margin: float = 0.0) -> np.ndarray:
    return spikes.searchsorted(times + _LEAD + margin) > spikes.searchsorted(times - _LAG - margin)


def _read_around(channel: Channel, spikes: Floats, first: int, last: int) -> Floats:
    earlier = max(first - int((_LEAD + _LAG) / channel.spacing) - 2, 0)
    positions = np.arange(last - earlier)
    is_hidden = is_within_a_spike(channel.times(earlier + positions.astype(float)), spikes)
    last_shown = np.maximum.accumulate(np.where(is_hidden, 0, positions))
    return channel.read(earlier, last)[last_shown[first - earlier :]]


def without_spikes(channel: Channel, spikes: Floats) -> Channel:
    """During each spike it keeps the value that it had before."""
    return replace(channel, read=partial(_read_around, channel, spikes))
