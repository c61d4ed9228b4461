"""The jumps in a recorded stimulus, which comes in pieces. Places are in samples."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from ..statistics import robust_sd

ABOVE_NOISE = 7  # standard deviations, which white noise does not reach in a day of samples
_FLICKERING = 0.1  # of the samples; a signal whose smallest step comes so often flickers in its last digit
_SMALLEST = 1 / 200  # of the range; without noise, this keeps a ramp's own steps from counting
_ABRUPT = 1 / 8  # of a jump, that it must cover within one span; a wave or a slow decay covers less
_MOST_CREEP = 0.5  # of a jump, by which the signal may move on the steadier side of it
_BARELY = 1.3  # of the smallest change that counts
_SETTLING = 5  # spans, after which a filter's tail is over
_MOST = 0.75  # of the jumps, since artefacts may be among them


class Jumps(NamedTuple):
    places: Floats  # the first sample past halfway
    befores: Floats
    afters: Floats
    steepest: Floats  # the largest change within one span
    smallest: float  # change that counted

    def only(self, kept: np.ndarray) -> "Jumps":
        return Jumps(
            self.places[kept], self.befores[kept], self.afters[kept], self.steepest[kept], self.smallest
        )

    def are_faint(self) -> bool:
        """Whether some barely counted, so that noise may have hidden others."""
        return bool((self.steepest < _BARELY * self.smallest).any())

    def are_square(self) -> bool:
        """Whether they are the edges of steps, as opposed to parts of waves or of decaying currents."""
        if not len(self.places):
            return False
        sizes = np.abs(self.afters - self.befores)
        creep = np.abs(self.befores[1:] - self.afters[:-1])
        steadier_side = np.minimum(np.append(np.inf, creep), np.append(creep, np.inf)) if len(creep) else 0.0
        is_square = (self.steepest >= _ABRUPT * sizes) & (steadier_side <= _MOST_CREEP * sizes)
        return bool(is_square.mean() >= _MOST)


def rounding_noise(glimpse: Floats) -> float:
    """Noise of under one step of the digitiser leaves most samples equal, so a robust spread misses it."""
    changes = np.abs(np.diff(glimpse))
    step = changes[changes > 0].min(initial=np.inf)
    has_larger_steps = np.ptp(glimpse) > 1.5 * step  # Otherwise the step is the pulse itself.
    if has_larger_steps and np.mean((changes > 0) & (changes < 1.5 * step)) > _FLICKERING:
        return float(step / 2)
    return 0.0


def _running_mean(values: Floats, count: int) -> Floats:
    return values if count == 1 else np.convolve(values, np.full(count, 1 / count), "valid")


def _steep_samples(pieces: Iterable[Floats], span: int, averaged: int, smallest: float) -> Floats:
    """Rows of their places, of the values one span before them, and of their own values."""
    found = []
    length = 0
    overlap = span + averaged - 1
    tail = None
    for piece in pieces:
        joined = np.append(np.full(overlap, piece[:averaged].mean()) if tail is None else tail, piece)
        values = _running_mean(joined, averaged)
        steep = np.flatnonzero(np.abs(values[span:] - values[:-span]) > smallest)
        found.append([length + steep, values[steep], values[steep + span]])
        length += len(piece)
        tail = joined[-overlap:]
    return np.hstack(found)


def _values_at(pieces: Iterable[Floats], places: np.ndarray) -> Floats:
    """The places are in order. Those beyond the end get the last value."""
    values = np.empty(len(places))
    start = 0
    for piece in pieces:
        first = places.searchsorted(start)
        values[first:] = piece[np.minimum(places[first:] - start, len(piece) - 1)]
        start += len(piece)
    return values


def find_jumps(
    pieces: Callable[[], Iterable[Floats]], glimpse: Floats, extent: float, span: int, averaged: int
) -> Jumps:
    """Changes within `span` samples that stand clear of the noise, in a running mean of `averaged` samples.

    `extent` is the range of the signal.
    """
    smooth = _running_mean(glimpse, averaged)
    noise = max(robust_sd(smooth[span:] - smooth[:-span]), rounding_noise(glimpse))
    smallest = max(ABOVE_NOISE * noise, _SMALLEST * extent)
    places, befores, values = _steep_samples(pieces(), span, averaged, smallest)
    if not len(places):
        return Jumps(places, places, places, places, smallest)
    changes = values - befores
    # Noise can interrupt the tail of a jump, but only for less than a span.
    opens_jump = (np.diff(places, prepend=-np.inf) > span) | (np.diff(np.sign(changes), prepend=0) != 0)
    firsts = np.flatnonzero(opens_jump)
    jump = np.cumsum(opens_jump) - 1
    signs = np.sign(changes[firsts])
    old = signs * np.minimum.reduceat(signs[jump] * befores, firsts)
    new = signs * np.maximum.reduceat(signs[jump] * values, firsts)
    is_halfway = np.abs(values - old[jump]) >= np.abs(new - old)[jump] / 2
    halfway = np.minimum.reduceat(np.where(is_halfway, places, np.inf), firsts)
    if averaged == 1:
        # A filter's tail is too flat to count as steep, so the new level is read once it has settled.
        ends = np.maximum.reduceat(places, firsts)
        room = np.append(places[firsts[1:]] - span, np.inf) - ends
        new = _values_at(pieces(), (ends + room.clip(0, _SETTLING * span)).astype(int))
    lag = (averaged - 1) // 2  # of a running mean behind its signal
    return Jumps(
        np.maximum(halfway - lag, 0), old, new, np.maximum.reduceat(np.abs(changes), firsts), smallest
    )
