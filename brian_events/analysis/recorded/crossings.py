"""Where a sampled signal crosses a level. The signal comes in pieces, and places are in samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...base.units import Floats

_THINNED = 4000  # pairs of points that are kept for a plot
_BASELINE_QUANTILE = 0.1  # Spikes' troughs and stimulus artefacts seldom fill a tenth of a trace.
_NEAR_MISS = 0.25  # A peak this share of the way from the level down to the baseline was nearly a spike.
_TALL = 3  # times the hysteresis; the humps of a depolarisation block stay nearer to the level
_MANY = 0.1  # of the events that were kept; noise makes a few dropped crossings, but more get a note


class Crossings:
    """Upward crossings. After one, the signal must fall below the level by `hysteresis` before the next."""

    def __init__(self, level: float, hysteresis: float) -> None:
        self.level = level
        self.hysteresis = hysteresis
        self.dropped = 0  # crossings that came before the signal had fallen so far
        self._found: list[Floats] = [np.empty(0)]
        self._samples = 0
        self._armed = False
        self._previous = 0.0

    def add(self, piece: Floats) -> None:
        above = piece - self.level
        if not self._samples:
            self._armed = bool(above[0] <= 0)
            self._previous = float(above[0])
        high = above > 0
        low = above < -self.hysteresis if self.hysteresis else ~high
        rises = np.flatnonzero(high & ~np.append(self._previous > 0, high[:-1]))
        falls = np.flatnonzero(low & ~np.append(False, low[:-1]))
        falls_before = falls.searchsorted(rises)
        counted = rises[np.diff(falls_before, prepend=-1 if self._armed else 0) > 0]
        before = np.where(counted > 0, above[counted - 1], self._previous)
        self._found.append(self._samples + counted - above[counted] / (above[counted] - before))
        self.dropped += len(rises) - len(counted)
        if len(rises):
            self._armed = len(falls) > falls_before[-1]
        elif len(falls):
            self._armed = True
        self._samples = self._samples + len(piece)
        self._previous = float(above[-1])

    @property
    def places(self) -> Floats:
        return np.concatenate(self._found)


class Spikes(NamedTuple):
    places: Floats
    hysteresis: float
    unarmed: int  # crossings that the hysteresis dropped
    too_low: int  # peaks that nearly reached the level
    doubtful: int  # dropped crossings that went on too far for noise
    trace_places: Floats  # of the signal, thinned out to its extremes
    trace_values: Floats


def finite(piece: Floats) -> Floats:
    if not np.isfinite(piece).all():
        raise ValueError("The signal holds NaN or infinity; cut those samples out or fill them in.")
    return piece


def _extremes(piece: Floats, stride: int) -> np.ndarray:
    """The places of the lowest and the highest sample in each stretch of `stride`."""
    whole = piece[: len(piece) // stride * stride].reshape(-1, stride)
    starts = stride * np.arange(len(whole))
    return np.unique([starts + whole.argmin(axis=1), starts + whole.argmax(axis=1)])


def _uncounted(peaks: Floats, counted: Floats) -> Floats:
    """Those with no counted crossing since the peak before them. A signal may begin within the first."""
    return peaks[1:][np.diff(counted.searchsorted(peaks, side="right")) == 0]


def find_spikes(
    pieces: Iterable[Floats],
    glimpse: Floats,
    length: int,
    level: float,
    hysteresis: float | None,
    largest_hysteresis: float,
    downward: bool = False,
) -> Spikes:
    """By default the signal must fall halfway back to its baseline, or at most by `largest_hysteresis`.

    Failing that, it must pass the level by `_TALL` times as much on its way up. The baseline is
    judged from the samples in `glimpse`.
    """
    sign = -1.0 if downward else 1.0
    level = sign * level
    glimpse = sign * finite(glimpse)
    baseline = float(np.quantile(glimpse, _BASELINE_QUANTILE))
    room = level - baseline if baseline < level else abs(level - glimpse.min())
    is_default = hysteresis is None
    if hysteresis is None:
        hysteresis = min(room / 2, largest_hysteresis)
    spikes = Crossings(level, hysteresis)
    peaks = Crossings(level - _NEAR_MISS * room, room * _NEAR_MISS / 2)
    every = Crossings(level, 0)
    humps = Crossings(level + hysteresis, hysteresis)
    tall = Crossings(level + _TALL * hysteresis, _TALL * hysteresis)
    places = []
    values = []
    offset = 0
    for piece in pieces:
        upright = sign * finite(piece)
        spikes.add(upright)
        peaks.add(upright)
        if is_default:
            every.add(upright)
            humps.add(upright)
            tall.add(upright)
        kept = _extremes(piece, max(length // _THINNED, 1))
        places.append(offset + kept.astype(float))
        values.append(piece[kept])
        offset += len(piece)
    # In a depolarised cell the troughs are shallow, but a spike still rises further than noise does.
    found = np.union1d(spikes.places, last_before(every.places, _uncounted(tall.places, spikes.places)))
    doubtful = len(_uncounted(humps.places, found))
    unarmed = spikes.dropped - (len(found) - len(spikes.places))
    too_low = len(without_higher(peaks.places, found))
    return Spikes(
        found, hysteresis, unarmed, too_low, doubtful, np.concatenate(places), np.concatenate(values)
    )


def dropped_notes(kept: int, unarmed: int, too_low: int, doubtful: int) -> list[str]:
    notes = []
    if doubtful:
        notes.append(
            f"{doubtful} small peaks after shallow troughs were not counted. If they are spikes, lower "
            "hysteresis."
        )
    if unarmed > max(_MANY * kept, 1):
        notes.append(
            f"{kept} crossings were kept and {unarmed} dropped, as the signal had not gone back far enough "
            "before them. That is right for noise; if they are spikes, lower hysteresis."
        )
    if too_low:
        notes.append(
            f"{kept} peaks pass the level, and {too_low} more fall just short of it. If those are spikes, "
            "move the detector's level."
        )
    return notes


def without_higher(edges: Floats, higher: Floats) -> Floats:
    """The edges of those excursions that contain no crossing of a higher level."""
    within = np.diff(higher.searchsorted(np.append(edges, np.inf)))
    return edges[within == 0]


def last_before(crossings: Floats, later: Floats) -> Floats:
    """The last of the crossings before each of the later places."""
    positions = crossings.searchsorted(later, side="right") - 1
    return np.unique(crossings[positions[positions >= 0]])
