"""The inputs in a stimulus that jumps between steady levels. Places are in samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.units import Floats

CARRIER_NOTE = "A steady level that carries pulses was not counted as an input."
GAP_NOTE = "The stimulus has brief gaps. The inputs are the ends of those gaps, and not their starts."
_BRIEF = 0.1  # of the steps on both sides; so short a gap may have been meant as a pulse
_MOST_CARRIED = 0.5  # of the time on a level; what lasts longer is a step of its own, and no pulse
_RISE = 2  # samples over which a recorded jump is measured, since a filter spreads it
_SETTLING = 2  # smallest jumps, by which a filter's tail may still move a level after its jump


class Onsets(NamedTuple):
    """By position among the stretches of steady level."""

    all: list[int]
    carriers: list[int]  # those of them that only carry pulses
    has_gaps: bool


@dataclass
class _Level:
    value: float
    onset: int | None = None
    held: float = 0.0  # for so many samples
    carried: float = 0.0  # samples of the pulses that left it and came back


def _has_gaps(levels: Floats, lengths: Floats, onsets: list[int], tolerance: float) -> bool:
    later = np.array([k for k in onsets if k >= 2], dtype=int)
    resumes = np.isin(later - 2, onsets) & (np.abs(levels[later] - levels[later - 2]) <= tolerance)
    is_brief = lengths[later - 1] < _BRIEF * np.minimum(lengths[later], lengths[later - 2])
    return bool((resumes & is_brief).any())


def onsets_among(levels: Floats, lengths: Floats, rest: float, tolerance: float = 0.0) -> Onsets:
    """Each jump to a new level is an onset. A jump back to a level that the stimulus came from is none."""
    path = [_Level(rest)]  # the levels by which it got from rest to the present one
    reached = []
    for k, (value, length) in enumerate(zip(levels.tolist(), lengths.tolist(), strict=True)):
        known = [n for n, level in enumerate(path) if abs(level.value - value) <= tolerance]
        if known:
            left = path[known[-1] + 1 :]
            del path[known[-1] + 1 :]
            path[-1].carried += sum(level.held + level.carried for level in left)
        else:
            path.append(_Level(value, k))
            reached.append(path[-1])
        path[-1].held += length
    # The first level was there before the sweep began, so it is no onset.
    onsets = [x.onset for x in reached if x.onset]
    carriers = [x.onset for x in reached if x.onset and 0 < x.carried < _MOST_CARRIED * x.held]
    return Onsets(onsets, carriers, _has_gaps(levels, lengths, onsets, tolerance))


def _steep_samples(pieces: Iterable[Floats], smallest: float) -> tuple[Floats, Floats, Floats, int]:
    """Their places, the values just before and at them, and the length of the signal."""
    found = []
    length = 0
    tail = None
    for piece in pieces:
        joined = np.append(np.full(_RISE, piece[0]) if tail is None else tail, piece)
        before = joined[:-_RISE]
        steep = np.flatnonzero(np.abs(piece - before) > smallest)
        found.append([length + steep, before[steep], piece[steep]])
        length += len(piece)
        tail = joined[-_RISE:]
    places, befores, values = np.hstack(found)
    return places, befores, values, length


def pulses_on_carriers(pieces: Iterable[Floats], smallest: float) -> tuple[Floats | None, list[str]]:
    """The first sample of each input in a recorded stimulus, and notes.

    It gives None unless the stimulus jumps between steady levels, and one of them carries pulses.
    """
    places, befores, values, length = _steep_samples(pieces, smallest)
    if not len(places):
        return None, []
    opens_jump = np.diff(places, prepend=-2) > 1
    firsts = np.flatnonzero(opens_jump)
    old = befores[firsts]
    new = values[np.append(firsts[1:], len(places)) - 1]
    if (np.abs(new[:-1] - old[1:]) > _SETTLING * smallest).any():
        return None, []
    levels = np.append(old, new[-1])  # A level has settled best just before it is left.
    is_like_the_first = np.abs(levels[1:] - levels[0]) <= smallest
    if is_like_the_first.any() and not is_like_the_first[-1]:
        return None, []  # The recording may have begun within a pulse, so the level of rest is unknown.
    onsets = onsets_among(levels, np.diff([0, *places[firsts], length]), levels[0], smallest)
    notes = [GAP_NOTE] if onsets.has_gaps else []
    if not onsets.carriers:
        return None, notes
    jump = np.cumsum(opens_jump) - 1
    is_halfway = np.abs(values - old[jump]) >= np.abs(new - old)[jump] / 2
    halfway = np.minimum.reduceat(np.where(is_halfway, places, np.inf), firsts)
    return halfway[np.setdiff1d(onsets.all, onsets.carriers) - 1], [CARRIER_NOTE, *notes]
