"""Into how many segments an orbit on a branch is cut, and where."""

from math import ceil

import numpy as np

from ...base.units import Floats
from ..single.cycles import Cycle
from ..single.newton import Solution
from ..single.return_map import SMALL_STATE
from ..single.sections import another_quiet_moment, begins_quietly, is_cut_quietly, quiet_cuts, quiet_moment

# The Jacobian is solved as a dense matrix, so these count the numbers in all segments' states together.
_USUAL_NUMBERS = 128
_MOST_NUMBERS = 512
_USUAL_SEGMENTS = 8  # They see the orbit's shape, and fill the widest vector.
_MOST_SEGMENTS = 64
_USUAL_GAIN = 10  # of an error in one segment
_LEAST_GAIN = 1e-8  # that a difference can tell
_LARGEST_GAIN = 300  # before the cycle is cut anew
# While no multiplier is larger than this, a circuit needs fewer: each neuron shows a part of the shape.
_MILD = 100
_FEWEST_SEGMENTS = 2


def _segments_within(cycle: Cycle, numbers: int, most: int) -> int:
    size = cycle.coordinates.width
    return 1 if size > SMALL_STATE else max(min(most, numbers // size), 1)


def usual_segments(cycle: Cycle) -> int:
    return _segments_within(cycle, _USUAL_NUMBERS, _USUAL_SEGMENTS)


def _most_segments(cycle: Cycle) -> int:
    return _segments_within(cycle, _MOST_NUMBERS, _MOST_SEGMENTS)


def _growths(orbit: Solution) -> Floats:
    """For each segment, the logarithm of its gain; or of its loss, where that undoes a large gain.

    A difference cannot tell how strongly an error dies out. That matters only if it grows again elsewhere.
    """
    logarithms = np.log(np.maximum(orbit.multipliers.gains, _LEAST_GAIN))
    rises = np.maximum(logarithms, 0)
    falls = rises - logarithms
    return rises + falls * min(rises.sum() / (falls.sum() or 1), 1)


def _fewest_segments(orbit: Solution) -> int:
    usual = usual_segments(orbit.cycle)
    if orbit.multipliers.largest >= _MILD:
        return usual
    for_each_neuron = ceil(_USUAL_SEGMENTS / len(orbit.cycle.states.neurons))
    return min(usual, max(for_each_neuron, _FEWEST_SEGMENTS))


def _needs(orbit: Solution) -> Floats:
    """For each segment, how many it should become."""
    for_its_length = _fewest_segments(orbit) * np.diff(orbit.cycle.borders)
    return np.maximum(for_its_length, _growths(orbit) / np.log(_USUAL_GAIN))


def _wished_count(orbit: Solution) -> int:
    return min(round(_needs(orbit).sum()), _most_segments(orbit.cycle))


def is_well_cut(orbit: Solution) -> bool:
    cycle = orbit.cycle
    count = len(cycle.states)
    wished = _wished_count(orbit)
    fewest = _fewest_segments(orbit)
    is_too_steep = _growths(orbit).max() > np.log(_LARGEST_GAIN) and count < _most_segments(orbit.cycle)
    is_enough = (count > 1 or wished == 1) and 2 * count > fewest and not is_too_steep
    return is_enough and count <= 2 * wished and begins_quietly(cycle) and is_cut_quietly(cycle)


def better_cuts(orbit: Solution, elsewhere: bool = False) -> Floats:
    """As rising shares of the period, for `cut_at`. Errors grow about alike in all those segments."""
    cycle = orbit.cycle
    start = 0.0
    if elsewhere or not begins_quietly(cycle):
        start = (another_quiet_moment if elsewhere else quiet_moment)(cycle) / cycle.period % 1
    reached = np.append(0, _needs(orbit).cumsum())
    count = _wished_count(orbit)
    marks = np.interp(start, cycle.borders, reached) + reached[-1] * np.arange(count) / count
    return quiet_cuts(cycle, np.interp(marks % reached[-1], reached, cycle.borders))
