"""Which jumps of a recorded stimulus are inputs. Places are in samples, and the bounds are hand-picked."""

from typing import NamedTuple

import numpy as np

from ...base.units import Floats
from .jumps import Jumps
from .levels import BRIEF, CARRIER_NOTE, Level, Tolerance, is_longer, levels_reached

REMEDY = "If they are inputs, pass the times as inputs=."
SMALLEST_PULSE = 1 / 12  # of the tallest; smaller ones are mostly crosstalk
SMALL_NOTE = f"Pulses of under a twelfth of the tallest were left out. {REMEDY}"
HEIGHTS_NOTE = "The pulses differ in height by more than a third, and all count alike."
_CUT_NOTE = "The recording begins within a pulse. Its start is unknown, so it was left out."
_PHASES_NOTE = "Some pulses have several phases, and are timed at the first."
_FAINT_NOTE = "Some pulses barely stand clear of the noise, so others may be lost. Check with plot_detection."
_LIKE_THE_TALLEST = 2 / 3
_SAME_LEVEL = 0.25  # of a pulse; a filter's tail and a sag leave its two edges unequal by less
_LONGEST_PHASE = 10.0  # ms; a level that is held for longer is a step of its own
_LONGEST_RUN = 5.0  # ms; quick jumps that go on for longer are a fast train
_TRANSIENT = 1.0  # ms; an overshoot, or the pause within a biphasic pulse, is over by then


class Pulses(NamedTuple):
    places: Floats  # the first sample of each
    notes: list[str]


def _begins_within_a_pulse(
    jumps: Jumps, sizes: Floats, lengths: Floats, tolerance: Tolerance
) -> tuple[bool, list[str]]:
    """Whether the first level is that of the pulses, and not the rest; and notes."""
    first = jumps.befores[0]
    second = first + sizes[0]
    if len(sizes) == 1:
        is_cut = tolerance.allows(second, sizes[0])
        return is_cut, [_CUT_NOTE] if is_cut else []
    comes_again = len(sizes) > 2 and sizes[0] * sizes[1] < 0 and sizes[1] * sizes[2] < 0
    if not comes_again or is_longer(lengths[0], lengths[2]):
        return False, []  # A wait before the first pulse shows the level of rest.
    shorter, longer = sorted(lengths[1:3])
    brevity_tells = shorter < BRIEF * longer
    is_cut = bool(lengths[2] < lengths[1] if brevity_tells else abs(second) < abs(first))
    notes = [_CUT_NOTE] if is_cut else []
    pulse, rest = (first, second) if is_cut else (second, first)
    if not brevity_tells or (abs(pulse) < abs(rest) and tolerance.allows(pulse, sizes[0])):
        notes.append(
            f"The stimulus does not show which level is its rest. The {'lower' if rest < pulse else 'higher'}"
            " one was taken for it; if that is wrong, pass the times as inputs=."
        )
    return is_cut, notes


def _first_phases(pulses: list[Level], spacing: float) -> list[Level]:
    """Without the later phases of a biphasic pulse, and without overshoots."""
    firsts: list[Level] = []
    phases = set[int]()
    end = 0.0
    for level in pulses:
        is_later_phase = False
        if firsts:
            is_soon = (level.start - firsts[-1].start) * spacing <= _LONGEST_PHASE
            is_on_it = level.base is not None and level.base.stretch in phases
            is_reversal = level.height * firsts[-1].height < 0 and (level.start - end) * spacing <= _TRANSIENT
            is_transient = level.held * spacing <= _TRANSIENT
            is_later_phase = (is_on_it or is_reversal) and (is_soon or is_transient)
        if not is_later_phase:
            firsts.append(level)
            phases.clear()
        phases.add(level.stretch)
        end = max(level.start + level.held + level.carried, end if is_later_phase else 0.0)
    return firsts


def _in_one_direction(pulses: list[Level]) -> tuple[list[Level], list[str]]:
    """That of most pulses, since a test pulse is one among many; or else that of the tallest."""
    upward = [x for x in pulses if x.height > 0]
    downward = [x for x in pulses if x.height < 0]
    if not upward or not downward:
        return pulses, []
    kept = max(upward, downward, key=lambda own: (len(own), max(abs(x.height) for x in own)))
    chosen, other = ("upward", "downward") if kept is upward else ("downward", "upward")
    return kept, [f"The {chosen} pulses are the inputs, and {other} ones were left out. {REMEDY}"]


def _without_transients(jumps: Jumps, tolerance: Tolerance, spacing: float) -> tuple[Floats, Floats, bool]:
    """The places and sizes of the jumps, and whether any were merged.

    A quick run of jumps, as from ringing or an artefact, is one brief pulse if it ends where it began, and
    otherwise one jump.
    """
    sizes = jumps.afters - jumps.befores
    is_kept = np.ones(len(sizes), dtype=bool)
    firsts = np.flatnonzero(np.diff(jumps.places, prepend=-np.inf) * spacing > _TRANSIENT)
    lasts = np.append(firsts[1:], len(sizes)) - 1
    is_quick = (lasts > firsts) & ((jumps.places[lasts] - jumps.places[firsts]) * spacing < _LONGEST_RUN)
    for first, last in zip(firsts[is_quick].tolist(), lasts[is_quick].tolist(), strict=True):
        own = np.abs(sizes[first : last + 1])
        leading = first + int(np.argmax(own >= SMALLEST_PULSE * own.max()))
        net = jumps.afters[last] - jumps.befores[first]
        is_kept[first : last + 1] = False
        is_kept[leading] = True
        if leading < last and tolerance.allows(net, sizes[leading]):
            is_kept[last] = True
            sizes[last] = net - sizes[leading]
        else:
            sizes[leading] = net
    return jumps.places[is_kept], sizes[is_kept], not is_kept.all()


def _pulses_among(jumps: Jumps, length: int, spacing: float) -> tuple[Pulses, Floats]:
    """With their heights."""
    tolerance = Tolerance(jumps.smallest, _SAME_LEVEL)
    places, sizes, has_transients = _without_transients(jumps, tolerance, spacing)
    lengths = np.diff(np.concatenate([[0], places, [length]]))
    is_cut, notes = _begins_within_a_pulse(jumps, sizes, lengths, tolerance)
    if is_cut:
        places = places[1:]
        sizes = sizes[1:]
        lengths = lengths[1:]
    levels, gap_notes = levels_reached(sizes, lengths, tolerance)
    phases = [x for x in levels if not x.carries_pulses(_LONGEST_PHASE / spacing)]
    if len(phases) < len(levels):
        notes.append(CARRIER_NOTE)
    pulses = _first_phases(phases, spacing)
    if has_transients or len(pulses) < len(phases):
        notes.append(_PHASES_NOTE)
    pulses, direction_notes = _in_one_direction(pulses)
    found = Pulses(places[[x.stretch - 1 for x in pulses]], [*notes, *gap_notes, *direction_notes])
    return found, np.abs([x.height for x in pulses])


def square_pulses(jumps: Jumps, length: int, spacing: float) -> Pulses:
    """In a signal of `length` samples that lie `spacing` ms apart."""
    pulses, heights = _pulses_among(jumps, length, spacing)
    if not len(heights):
        return pulses
    smallest = SMALLEST_PULSE * heights.max()
    if heights.min() < smallest:
        # A blip on a pulse would make that pulse a steady level, so the small jumps go first.
        is_large = np.abs(jumps.afters - jumps.befores) >= smallest
        jumps = jumps.only(is_large)
        pulses, heights = _pulses_among(jumps, length, spacing)
        pulses.notes.append(SMALL_NOTE)
    if (heights < _LIKE_THE_TALLEST * heights.max(initial=0)).any():
        pulses.notes.append(HEIGHTS_NOTE)
    if jumps.are_faint():
        pulses.notes.append(_FAINT_NOTE)
    return pulses
