"""The inputs in a stimulus that jumps between levels. Lengths are in samples.

Stretch k lies between jumps k - 1 and k. Only the sizes of the jumps are used, so a baseline may move.
The bounds are hand-picked.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.units import Floats

CARRIER_NOTE = "A steady level that carries pulses was not counted as an input."
GAP_NOTE = (
    "The stimulus has brief gaps in a steady level, and their starts are the inputs. If their ends are "
    "meant, pass the times as inputs=."
)
LONG_PULSE_NOTE = (
    "The pulses last longer than the gaps between them. If the gaps are meant as the inputs, pass their "
    "times as inputs=."
)
BRIEF = 1 / 3  # of the stretches on both sides; what is so short is a pulse, and no pause between steps
_MOST_CARRIED = 0.5  # of the time on a level; what lasts longer is a step of its own, and no pulse
_TRAIN = 3  # pulses, which make a train however long they last
_SAME_LENGTH = 0.02  # of a length; a stimulator repeats its pulses more closely
_LONGEST_OVERSHOOT = 5  # times the pulse that it follows; a later jump back is a pulse of its own
_ROUNDING = 2  # samples, since each end of a stretch is rounded to one


class Tolerance(NamedTuple):
    """Within which two levels are the same: the larger of these."""

    noise: float
    share: float = 0.0  # of the pulse that lies between them

    def allows(self, difference: float, height: float) -> bool:
        return abs(difference) <= max(self.noise, self.share * abs(height))


@dataclass
class Level:
    """From the jump that reached it until the stimulus went back to a level that it came from."""

    value: float
    stretch: int  # the first at this level
    start: float
    base: "Level | None" = None  # the level that it came from
    held: float = 0.0
    carried: float = 0.0  # samples of the pulses that left it and came back
    returns: int = 0
    last_left: float = 0.0  # so long after its start, the last of those pulses began

    @property
    def height(self) -> float:
        return 0.0 if self.base is None else self.value - self.base.value

    def carries_pulses(self, settling: float = 0.0) -> bool:
        """What happens within `settling` of its start is only part of its own shape."""
        are_pulses = self.returns >= _TRAIN or 0 < self.carried < _MOST_CARRIED * self.held
        return are_pulses and self.last_left > settling


def _earlier_level(path: list[Level], value: float, tolerance: Tolerance) -> int | None:
    """The position of the nearest one that this value is like."""
    nearest = None
    lowest = highest = path[-1].value
    for position in range(len(path) - 2, -1, -1):
        level = path[position].value
        is_nearer = nearest is None or abs(value - level) < abs(value - path[nearest].value)
        if is_nearer and tolerance.allows(value - level, max(highest - level, level - lowest)):
            nearest = position
        lowest = min(lowest, level)
        highest = max(highest, level)
    return nearest


def _new_levels(jumps: Floats, lengths: Floats, tolerance: Tolerance, pulses: set[int]) -> list[Level]:
    """Each jump reaches a new level, unless it goes back to one that led to the present level.

    The stretches in `pulses` are new levels in any case, and end where they began.
    """
    path = [Level(0.0, 0, 0.0, held=lengths[0])]
    reached = []
    start = float(lengths[0])
    overshoot = 0.0  # of the last return, if the stimulus stayed there only briefly
    for stretch, (jump, length) in enumerate(zip(jumps.tolist(), lengths[1:].tolist(), strict=True), 1):
        value = path[-1].value + jump
        has_recovered = abs(overshoot + jump) < abs(jump) / 2
        overshoot = 0.0
        if stretch - 1 in pulses:
            earlier: int | None = len(path) - 2
        else:
            earlier = None if stretch in pulses else _earlier_level(path, value, tolerance)
        if earlier is None and not has_recovered:
            path.append(Level(value, stretch, start, path[-1]))
            reached.append(path[-1])
        elif earlier is not None:
            left = path[earlier + 1 :]
            del path[earlier + 1 :]
            path[-1].carried += sum(level.held + level.carried for level in left)
            path[-1].returns += 1
            path[-1].last_left = left[0].start - path[-1].start
            if length < _LONGEST_OVERSHOOT * (start - left[0].start):
                overshoot = value - path[-1].value
        path[-1].held += length
        start += length
    return reached


def is_longer(length: Floats | float, other: Floats | float) -> np.ndarray:
    """By more than two pulses of one train can differ."""
    return np.greater(length, (1 + _SAME_LENGTH) * other + _ROUNDING)


def _runs(gaps: np.ndarray) -> list[np.ndarray]:
    """Of gaps that have only one stretch between them."""
    return np.split(gaps, np.flatnonzero(np.diff(gaps) != 2) + 1) if len(gaps) else []


def _is_a_train(lengths: Floats) -> bool:
    return len(lengths) >= _TRAIN and not is_longer(lengths.max(), lengths.min())


def _steps_around(gaps: np.ndarray, lengths: Floats) -> Floats:
    """Their lengths. One that the sweep's end cut short counts as long as the one before it."""
    steps = lengths[np.append(gaps - 1, gaps[-1] + 1)]
    if gaps[-1] + 2 == len(lengths):
        steps[-1] = steps[-2:].max()
    return steps


def _gaps_that_are_pulses(gaps: np.ndarray, lengths: Floats) -> tuple[set[int], list[str]]:
    """A pulse that cancels a steady current looks like a pause between two steps.

    The pulses of a train have one length, whereas a steady current begins before its train and ends after it.
    """
    pulses = set[int]()
    for run in _runs(gaps):
        steps = _steps_around(run, lengths)
        if _is_a_train(lengths[run]) and is_longer(steps[[0, -1]], steps[1:-1].max()).all():
            pulses.update(run.tolist())
    notes = []
    shorter_step = np.minimum(lengths[gaps - 1], lengths[gaps + 1])
    for run in _runs(gaps[is_longer(shorter_step, lengths[gaps])]):
        steps = _steps_around(run, lengths)
        are_brief = (lengths[run] < BRIEF * np.minimum(steps[:-1], steps[1:])).all()
        if is_longer(steps.max(), steps.min()) and (are_brief or _is_a_train(lengths[run])):
            pulses.update(run.tolist())
        elif not pulses.issuperset(run.tolist()):
            notes = [LONG_PULSE_NOTE]
    return pulses, [*notes, GAP_NOTE] if pulses else notes


def levels_reached(
    jumps: Floats, lengths: Floats, tolerance: Tolerance, gaps_may_be_pulses: bool = True
) -> tuple[list[Level], list[str]]:
    """The levels whose starts may be inputs, and notes. The first stretch is taken for the rest."""
    reached = _new_levels(jumps, lengths, tolerance, set())
    if not gaps_may_be_pulses:
        return reached, []
    new = {level.stretch for level in reached}
    gaps = [
        k
        for k in range(2, len(jumps))
        if k not in new and k + 1 in new and tolerance.allows(jumps[k - 1] + jumps[k], jumps[k])
    ]
    pulses, notes = _gaps_that_are_pulses(np.array(gaps, dtype=int), lengths)
    return _new_levels(jumps, lengths, tolerance, pulses) if pulses else reached, notes
