"""Where a sampled signal crosses a level. The signal comes in pieces, and places are in samples."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ..statistics import robust_sd
from .levels import pulses_on_carriers

_THINNED = 4000  # pairs of points that are kept for a plot
_BASELINE_QUANTILE = 0.1  # Spikes' troughs and stimulus artefacts seldom fill a tenth of a trace.
_NEAR_MISS = 0.25  # A peak this share of the way from the level down to the baseline was nearly a spike.
_MANY = 0.1  # of the events that were kept; more dropped candidates than this get a note
_PULSE_LEVELS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)  # of the tallest pulse
_CLEARLY = 4 / 3  # A pulse must pass a level by this factor, or noise on its top could decide its time.
_SMALLEST_JUMP = _CLEARLY * _PULSE_LEVELS[-1]
_DROPPED_PULSE = 1 / 64  # Excursions between this and the lowest level are counted for a note.
_ABOVE_NOISE = 7  # standard deviations, which white noise does not reach in a day of samples
_OTHER_LEVEL = 1 / 3  # of the range; a first sample so far from the median lies on another level
_FLICKERING = 0.1  # of the samples; a signal whose smallest step comes so often flickers in its last digit
_REARMED = 2 / 3  # of a level, by which a pulse must fall before the next one counts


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
    trace_places: Floats  # of the signal, thinned out to its extremes
    trace_values: Floats


def _finite(piece: Floats) -> Floats:
    if not np.isfinite(piece).all():
        raise ValueError("The signal holds NaN or infinity; cut those samples out or fill them in.")
    return piece


def _extremes(piece: Floats, stride: int) -> np.ndarray:
    """The places of the lowest and the highest sample in each stretch of `stride`."""
    whole = piece[: len(piece) // stride * stride].reshape(-1, stride)
    starts = stride * np.arange(len(whole))
    return np.unique([starts + whole.argmin(axis=1), starts + whole.argmax(axis=1)])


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

    The baseline is judged from the samples in `glimpse`.
    """
    sign = -1.0 if downward else 1.0
    level = sign * level
    glimpse = sign * _finite(glimpse)
    baseline = float(np.quantile(glimpse, _BASELINE_QUANTILE))
    room = level - baseline if baseline < level else abs(level - glimpse.min())
    if hysteresis is None:
        hysteresis = min(room / 2, largest_hysteresis)
    spikes = Crossings(level, hysteresis)
    peaks = Crossings(level - _NEAR_MISS * room, room * _NEAR_MISS / 2)
    places = []
    values = []
    offset = 0
    for piece in pieces:
        upright = sign * _finite(piece)
        spikes.add(upright)
        peaks.add(upright)
        kept = _extremes(piece, max(length // _THINNED, 1))
        places.append(offset + kept.astype(float))
        values.append(piece[kept])
        offset += len(piece)
    too_low = len(_without_higher(peaks.places, spikes.places))
    return Spikes(spikes.places, hysteresis, spikes.dropped, too_low, *map(np.concatenate, (places, values)))


def dropped_notes(kept: int, unarmed: int, too_low: int) -> list[str]:
    notes = []
    if unarmed > max(_MANY * kept, 1):
        notes.append(
            f"{kept} crossings were kept and {unarmed} dropped, as the signal had not gone back far enough "
            "before them. That is right for noise; if they are spikes, lower hysteresis."
        )
    if too_low > max(_MANY * kept, 1):
        notes.append(
            f"{kept} peaks pass the level, and {too_low} more fall just short of it. If those are spikes, "
            "move the detector's level."
        )
    return notes


def _without_higher(edges: Floats, higher: Floats) -> Floats:
    """The edges of those excursions that contain no crossing of a higher level."""
    within = np.diff(higher.searchsorted(np.append(edges, np.inf)))
    return edges[within == 0]


def _last_before(crossings: Floats, later: Floats) -> Floats:
    positions = crossings.searchsorted(later, side="right") - 1
    return np.unique(crossings[positions[positions >= 0]])


def _baseline_and_pulse(pieces: Iterable[Floats], glimpse: Floats) -> tuple[float, float, float]:
    """The level between pulses, and the direction and the height of the tallest."""
    lows, highs = np.array([(_finite(x).min(), x.max()) for x in pieces]).T
    lowest = lows.min()
    highest = highs.max()
    baseline = float(np.median(glimpse))
    if abs(glimpse[0] - baseline) > _OTHER_LEVEL * (highest - lowest):
        baseline = float(glimpse[0])  # With pulses that last half of the time, the median is no baseline.
    if highest - baseline >= baseline - lowest:
        return baseline, 1.0, highest - baseline
    return baseline, -1.0, baseline - lowest


def _rounding_noise(glimpse: Floats) -> float:
    """Noise of under one step of the digitiser leaves most samples equal, so a robust spread misses it."""
    changes = np.abs(np.diff(glimpse))
    step = changes[changes > 0].min(initial=np.inf)
    has_larger_steps = np.ptp(glimpse) > 1.5 * step  # Otherwise the step is the pulse itself.
    if has_larger_steps and np.mean((changes > 0) & (changes < 1.5 * step)) > _FLICKERING:
        return float(step / 2)
    return 0.0


def _pulses_from_baseline(
    pieces: Iterable[Floats], glimpse: Floats, baseline: float, sign: float, height: float
) -> tuple[Floats, list[str]]:
    # This takes in hum and a wandering baseline too.
    noise = _ABOVE_NOISE * max(robust_sd(glimpse), _rounding_noise(glimpse))
    shares = [x for x in (*_PULSE_LEVELS, _DROPPED_PULSE) if x == _PULSE_LEVELS[0] or x * height > noise]
    scans = [
        (Crossings(x * height, 0), Crossings(_CLEARLY * x * height, x * height * _REARMED)) for x in shares
    ]
    for piece in pieces:
        upright = sign * (piece - baseline)
        for timing, counting in scans:
            timing.add(upright)
            counting.add(upright)
    tallest, *lower = (_last_before(timing.places, counting.places) for timing, counting in scans)
    edges = tallest
    notes = []
    for share, found in zip(shares[1:], lower, strict=True):
        further = _without_higher(found, edges)
        if share != _DROPPED_PULSE:
            edges = np.sort(np.append(edges, further))
        elif len(further):
            notes.append("Pulses of under a twelfth of the tallest were left out.")
    if len(edges) > len(tallest):
        notes.append("The pulses differ in height by more than a third, and all count alike.")
    return np.ceil(edges), notes


def find_pulses(pieces: Callable[[], Iterable[Floats]], glimpse: Floats) -> tuple[Floats, list[str]]:
    """The first sample of each pulse, whatever its height, and notes.

    The tallest one sets the direction, unless pulses ride on a steady level.
    """
    baseline, sign, height = _baseline_and_pulse(pieces(), glimpse)
    noise_of_a_change = _ABOVE_NOISE * max(robust_sd(np.diff(glimpse)), _rounding_noise(glimpse))
    if height <= np.sqrt(2) * noise_of_a_change:
        return np.empty(0), []
    edges, notes = _pulses_from_baseline(pieces(), glimpse, baseline, sign, height)
    carried, level_notes = pulses_on_carriers(pieces(), max(_SMALLEST_JUMP * height, noise_of_a_change))
    if carried is None:
        return edges, [*notes, *level_notes]
    return carried, level_notes
