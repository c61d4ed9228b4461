"""The pulses in a recorded stimulus. Places are in samples.

Square pulses are found by their jumps, whatever the baseline does. Rounded ones, such as synaptic currents
and waves, have no two edges, so they are found by their height above one baseline.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ...base.units import Floats
from ..statistics import robust_sd
from .crossings import Crossings, finite, last_before, without_higher
from .jumps import ABOVE_NOISE, find_jumps, rounding_noise
from .square_pulses import HEIGHTS_NOTE, REMEDY, SMALL_NOTE, SMALLEST_PULSE, Pulses, square_pulses

_LEVELS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)  # of the tallest pulse
_CLEARLY = 4 / 3  # A pulse must pass a level by this factor, or noise on its top could decide its time.
_DROPPED_PULSE = 1 / 64  # Excursions between this and the lowest level are counted for a note.
_REARMED = 2 / 3  # of a level, by which a pulse must fall before the next one counts
_RISE = 0.1  # ms, and at least two samples, over which an amplifier's filter spreads a jump
_AVERAGED = 0.5  # ms; a mean over so long shows pulses that single samples do not
_NEAR_A_JUMP = 2.0  # ms, within which a crossing belongs to it
_PARTS = 8  # of a signal, whose baselines are compared
_BASELINE_QUANTILE = 0.1  # Even rounded pulses that overlap come so near to the baseline.
_OPPOSITE = 1 / 3  # of the tallest pulse; an undershoot is smaller
_MOVING_NOTE = (
    "The stimulus has no square pulses and its baseline moves, so pulses may be lost or mistimed. Check "
    "with plot_detection, or pass the times as inputs=."
)
_SLOW_NOTE = f"The stimulus also changes without jumps, and those changes were not counted. {REMEDY}"


def _rising_edges(uprights: Iterable[Floats], height: float, noise: float) -> Pulses:
    """Each pulse is timed at the highest of the levels that it passes."""
    shares = [x for x in (*_LEVELS, _DROPPED_PULSE) if x == _LEVELS[0] or x * height > noise]
    scans = [
        (Crossings(x * height, 0), Crossings(_CLEARLY * x * height, x * height * _REARMED)) for x in shares
    ]
    for upright in uprights:
        for timing, counting in scans:
            timing.add(upright)
            counting.add(upright)
    tallest, *lower = (last_before(timing.places, counting.places) for timing, counting in scans)
    edges = tallest
    notes = []
    for share, found in zip(shares[1:], lower, strict=True):
        further = without_higher(found, edges)
        if share != _DROPPED_PULSE:
            edges = np.sort(np.append(edges, further))
        elif len(further):
            notes.append(SMALL_NOTE)
    if len(edges) > len(tallest):
        notes.append(HEIGHTS_NOTE)
    return Pulses(np.ceil(edges), notes)


def _rounded_pulses(pieces: Iterable[Floats], glimpse: Floats, lowest: float, highest: float) -> Pulses:
    """In the direction of the tallest, which is measured from the median."""
    baseline = float(np.median(glimpse))
    sign = 1.0 if highest - baseline >= baseline - lowest else -1.0
    opposite, height = sorted([highest - baseline, baseline - lowest])
    rounding = rounding_noise(glimpse)
    if height <= np.sqrt(2) * ABOVE_NOISE * max(robust_sd(np.diff(glimpse)), rounding):
        return Pulses(np.empty(0), [])
    noise = ABOVE_NOISE * max(robust_sd(glimpse), rounding)  # This takes in hum too.
    pulses = _rising_edges((sign * (piece - baseline) for piece in pieces), height, noise)
    parts = np.array_split(sign * glimpse, min(_PARTS, len(glimpse)))
    if np.ptp([np.quantile(part, _BASELINE_QUANTILE) for part in parts]) > SMALLEST_PULSE * height:
        pulses.notes.append(_MOVING_NOTE)
    elif opposite > _OPPOSITE * height:
        pulses.notes.append(
            f"The stimulus goes both ways, and only its {'rises' if sign > 0 else 'falls'} were counted."
        )
    return pulses


def _count_apart(places: Floats, jumps: Floats, reach: float) -> int:
    """How many of the places have no jump near them."""
    return int((jumps.searchsorted(places - reach) == jumps.searchsorted(places + reach)).sum())


def find_pulses(pieces: Callable[[], Iterable[Floats]], glimpse: Floats, spacing: float) -> Pulses:
    """In a signal whose samples lie `spacing` ms apart."""
    lows, highs, sizes = np.array([(finite(x).min(), x.max(), len(x)) for x in pieces()]).T
    rounded = _rounded_pulses(pieces(), glimpse, lows.min(), highs.max())
    span = max(round(_RISE / spacing), 2)
    averaged = max(round(_AVERAGED / spacing), span)
    reach = max(_NEAR_A_JUMP / spacing, span)
    found = None
    sure_jumps = np.empty(0)
    for scale in ((span, 1), (averaged, averaged)):
        jumps = find_jumps(pieces, glimpse, highs.max() - lows.min(), *scale)
        if not jumps.are_square():
            continue
        square = square_pulses(jumps, int(sizes.sum()), spacing)
        without_a_jump = _count_apart(rounded.places, jumps.places, reach)
        # A ramp passes each level once, so more crossings than that are pulses.
        if without_a_jump > max(len(square.places), len(_LEVELS)):
            continue
        if without_a_jump:
            square.notes.append(_SLOW_NOTE)
        # The mean blurs the times, so it serves only if it shows jumps that single samples leave in doubt.
        shows_more = _count_apart(jumps.places, sure_jumps, reach) > 0
        if found is None or (shows_more and len(square.places) >= len(found.places)):
            found = square
            sure_jumps = np.empty(0) if jumps.are_faint() else jumps.places
    return rounded if found is None else found
