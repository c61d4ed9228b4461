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
_HEAD_START = 0.1  # An image of a spike is no further ahead of the voltage's slope, even with noise.
_HALF = 0.5  # of a pulse's height, at which it is timed
_NEARER = 0.25  # of the wait for the next spike; in a fast train, a later pulse may be what caused that one
_JITTER = 0.15  # An artefact keeps its place in the spike. The input of an entrained cell does not.
_MOST = 0.5  # of the spikes or the pulses; fewer may coincide by chance
_NEAR_THE_TOP = 0.9  # of a pulse's height
_FLAT = 0.7  # of the samples above half height; a spike's image has about 0.4 of them near the top
_EDGE = 2  # samples
_ALIKE = 1 / 3  # of an artefact's range, within which its repeats agree; pulses that jitter differ by more
_FEWEST_ALIKE = 3  # spikes
_SEEN = 25  # pulses that are looked at closely. Each costs a read from the file.


def _heights(channel: Channel, place: int) -> Floats:
    """From this place on, above the level before it."""
    before = max(place - int(_LEAD / channel.spacing) - 1, 0)
    values = channel.read(before, min(place + int(_LAG / channel.spacing) + 1, channel.length))
    return np.abs(values[place - before :] - values[0])


def _has_a_flat_top(heights: Floats) -> bool:
    body = heights[heights >= heights.max() / 2]
    return bool(len(body) > 2 and np.mean(body >= _NEAR_THE_TOP * heights.max()) >= _FLAT)


def _upstroke(voltage: Channel, crossing: float, share: float) -> float:
    """The time from which the slope of this spike stays above a share of its steepest."""
    reach = int(_LEAD / voltage.spacing) + 2
    first = max(int(crossing) - 2 * reach, 0)
    slopes = np.gradient(voltage.read(first, min(int(crossing) + reach, voltage.length)))
    at_crossing = int(crossing) - first
    slopes = slopes * np.sign(slopes[at_crossing])
    slower = np.flatnonzero(slopes[: at_crossing + 1] < share * slopes.max())
    return float(voltage.times(np.array([first + slower.max(initial=-1) + 1.0]))[0])


def _precede_their_spikes(
    pulses: Floats, spikes: np.ndarray, cell: Detected, sampled: tuple[Channel, Floats] | None
) -> bool:
    """An image of a spike follows the voltage or its slope, so it cannot rise before that slope does."""
    if cell.channel is None or cell.counts is None:
        return True
    shares = [_HALF] * len(pulses)
    if sampled is not None:
        shapes = [_heights(sampled[0], int(place)) for place in sampled[1]]
        # A strong pulse can fire a cell within the time of an upstroke, but no image has a flat top.
        if np.mean([_has_a_flat_top(heights) for heights in shapes]) >= _MOST:
            return True
        shares = [min(heights[0] / (heights.max() or 1.0), _HALF) for heights in shapes]
    crossings = cell.counts.places[spikes]
    upstrokes = [_upstroke(cell.channel, *own) for own in zip(crossings, shares, strict=True)]
    rounding = cell.channel.spacing / 2
    return bool(np.median(upstrokes - pulses) > max(_HEAD_START, cell.channel.spacing) + rounding)


def _is_alike_at_each_spike(channel: Channel, spikes: Floats, places: Floats, times: Floats) -> bool:
    """Faint artefacts pass for pulses at only a few spikes, but all spikes have the same one.

    The `places` and `times` of a pulse tie the channel's samples to the spikes' clock.
    """
    nearest = spikes[np.argsort(np.abs(spikes - times[0]))[:_SEEN]]
    firsts = np.round(places[0] + (nearest - _LEAD - times[0]) / channel.spacing).astype(int)
    width = int((_LEAD + _LAG) / channel.spacing) + 1
    waves = np.array(
        [channel.read(k, k + width) for k in firsts.tolist() if 0 <= k <= channel.length - width]
    )
    if len(waves) < _FEWEST_ALIKE:
        return False
    waves = waves - waves.mean(axis=1, keepdims=True)
    usual = np.median(waves, axis=0)
    return bool(np.median(np.abs(waves - usual).max(axis=1)) < _ALIKE * np.ptp(usual))


def artefacts_among(
    pulses: Floats, cell: Detected, sampled: tuple[Channel, Floats] | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each pulse, whether it is one, and whether it is an input that comes just before a spike.

    `sampled` has their channel and first samples; marks have none.
    """
    none = np.zeros(len(pulses), dtype=bool)
    if not len(pulses) or not len(cell.spikes):
        return none, none
    sample = 0.0 if cell.channel is None else cell.channel.spacing
    lead = _LEAD if sampled is None else _LEAD + margin_of(sampled[0])
    spike = np.maximum(cell.spikes.searchsorted(pulses + lead, side="right") - 1, 0)
    lags = pulses - cell.spikes[spike]
    waits = np.append(cell.spikes, np.inf)[spike + 1] - pulses
    coincide = (lags >= -lead) & (lags <= _LAG) & (lags < _NEARER * waits)
    is_first = np.diff(np.where(coincide, spike, -1), prepend=-1) != 0
    early = coincide & is_first & (lags < 0)
    causes = none
    if len(seen := np.flatnonzero(early)[:_SEEN]):
        samples_seen = None if sampled is None else (sampled[0], sampled[1][seen])
        if _precede_their_spikes(pulses[seen], spike[seen], cell, samples_seen):
            causes = early
    coincide &= ~causes
    if sampled is not None and coincide.any():
        channel, places = sampled
        if _is_alike_at_each_spike(channel, cell.spikes, places[coincide], pulses[coincide]):
            return coincide, causes
    marked, firsts = np.unique(spike[coincide], return_index=True)
    marks_most_spikes = len(marked) >= _MOST * len(cell.spikes)
    are_most_pulses = (coincide & (lags <= _LEAD)).mean() >= _MOST
    keeps_its_place = robust_sd(lags[coincide][firsts]) <= max(_JITTER, 1.5 * sample)
    return coincide if keeps_its_place and (marks_most_spikes or are_most_pulses) else none, causes


def is_within_a_spike(times: Floats, spikes: Floats, margin: float = 0.0) -> np.ndarray:
    return spikes.searchsorted(times + _LEAD + margin) > spikes.searchsorted(times - _LAG - margin)


def margin_of(channel: Channel) -> float:
    """Where a spike is cut out of a channel, the cut's own edges may pass for pulses so far beyond it."""
    return _EDGE * channel.spacing


def _read_around(channel: Channel, spikes: Floats, first: int, last: int) -> Floats:
    earlier = max(first - int((_LEAD + _LAG) / channel.spacing) - 2, 0)
    positions = np.arange(last - earlier)
    is_hidden = is_within_a_spike(channel.times(earlier + positions.astype(float)), spikes)
    last_shown = np.maximum.accumulate(np.where(is_hidden, 0, positions))
    return channel.read(earlier, last)[last_shown[first - earlier :]]


def without_spikes(channel: Channel, spikes: Floats) -> Channel:
    """During each spike it keeps the value that it had before."""
    return replace(channel, read=partial(_read_around, channel, spikes))
