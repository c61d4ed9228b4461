"""Pair a train's outputs with its inputs, and name its regime. Times are in ms."""

from dataclasses import dataclass, field

import numpy as np

from ...base.units import Floats
from ..events import wrapped
from ..statistics import differ, robust_sd
from ..status import Status
from .ratios import locking_ratio
from .trains import FEWEST_CYCLES, WINDOW, Train
from .wander import Hold, hold_on

ANSWERED = 0.7  # the share of inputs that must have their output, where the others fail at random
_SILENT = 0.05  # outputs for each input; fewer are spontaneous
_NEIGHBOURS = 15  # cycles whose median delay an output is held against
_ON_A_TICK = 1e-3  # of a tick

# An output is its input's own within the largest of these: standard deviations, a share of the period, and
# ticks of the clock. They are wide, so that a long tail of delays is not trimmed.
_SPREADS, _NARROWEST, _TICKS = 8, 0.02, 1.5

_RECOVERY = 0.002  # of the period; a smaller change of the delay after a miss is not held against locking
_EXTRAS, _EXTRAS_AMID_MISSES = 1.5, 0.25  # for each paired output; more cannot all be spontaneous
_WIDEST_CREEP = 2.5 * WINDOW  # of the period; a delay that wanders further is slipping
_PAUSE = 1.5  # periods, after which an output no longer follows on from the train
_FIRST_OUTPUTS = 256  # among which the first that is on time is sought


@dataclass(frozen=True)
class Response:
    regime: str
    cycles: int
    delays: Floats = field(default_factory=lambda: np.empty(0))  # for each cycle, NaN without an output
    extras: int = 0
    answered: int = 0
    tick: float = 0.0  # of the clock, where that shows in the delays
    hold: Hold = Hold.FIRM  # as far as it was judged


def _usual_delay(delays: Floats, period: float) -> float:
    """The middle of the phases' densest part, which spontaneous spikes do not move."""
    phases = np.sort(delays % period)
    twice = np.append(phases, phases + period)
    counts = twice.searchsorted(phases + WINDOW * period, "right") - np.arange(len(phases))
    start = int(np.argmax(counts))
    return float(np.median(twice[start : start + counts[start]]) % period)


def _nearest(cycle: np.ndarray, distance: Floats, values: Floats, reach: float, cycles: int) -> Floats:
    """In each cycle, the value with the smallest distance within `reach`. The cycles are in order."""
    found = np.full(cycles + 1, np.nan)
    near = distance <= reach
    shared = cycle[1:] == cycle[:-1]
    found[np.where(near, cycle, cycles)] = values
    rivals = np.flatnonzero(near & (np.append(shared, False) | np.append(False, shared)))
    rivals = rivals[np.argsort(-distance[rivals])]
    found[cycle[rivals]] = values[rivals]  # the nearest is written last
    return found[:-1]


def _tick_of(delays: Floats) -> float:
    levels = np.unique(delays.round(6))
    steps = np.diff(levels) / np.diff(levels).min(initial=np.inf)
    on_a_grid = 1 < len(levels) <= len(delays) / 2 and np.abs(steps - steps.round()).max() < _ON_A_TICK
    return float(np.diff(levels).min()) if on_a_grid else 0.0


def paired_delays(inputs: Floats, outputs: Floats, period: float) -> tuple[Floats, np.ndarray, float]:
    """For each input its output's delay or NaN, and its count of outputs; and the clock's tick."""
    from scipy.ndimage import median_filter

    cycle = np.maximum(inputs.searchsorted(outputs, side="right") - 1, 0)
    centre = _usual_delay(outputs - inputs[cycle], period)
    # An output that jitters past the next input still belongs to its own, and one near zero to the next.
    cycle += np.round((outputs - inputs[cycle] - centre) / period).astype(int).clip(-1, 1) * (
        abs(centre / period - 0.5) > 0.5 - WINDOW
    )
    inside = slice(*cycle.searchsorted([0, len(inputs)]))
    cycle = cycle[inside]
    delays = outputs[inside] - inputs[cycle]
    counts = np.bincount(cycle, minlength=len(inputs)).astype(np.int32)
    rough = _nearest(cycle, np.abs(delays - centre), delays, WINDOW * period, len(inputs))
    if not (known := np.isfinite(rough)).any():
        return rough, counts, 0.0
    # The usual delay may creep, so each output is held against those around it.
    usual = median_filter(rough[known], _NEIGHBOURS, mode="reflect")[np.maximum(np.cumsum(known) - 1, 0)]
    tick = _tick_of(rough[known])
    reach = max(_SPREADS * robust_sd((rough - usual)[known]), _NARROWEST * period, _TICKS * tick)
    reach = max(min(reach, WINDOW * period), _TICKS * tick)
    return _nearest(cycle, np.abs(delays - usual[cycle]), delays, reach, len(inputs)), counts, tick


def _cycles_late(train: Train, delay: float) -> int | None:
    """By how many whole periods the outputs trail their inputs; None if they go on by themselves."""
    after = train.outputs[train.outputs > train.inputs[-1] + delay + train.period / 2]
    gaps = np.diff(after, prepend=train.inputs[-1] + delay)
    trailing = int(np.argmax(np.append(gaps > _PAUSE * train.period, True)))  # only those that follow on
    on_time = (
        np.abs(wrapped(train.outputs[:_FIRST_OUTPUTS] - train.inputs[0] - delay, train.period))
        <= WINDOW * train.period
    )
    leading = round((train.outputs[np.argmax(on_time)] - train.inputs[0] - delay) / train.period)
    if trailing > max(leading, 0) + 2:
        return None
    in_step = np.abs(gaps[:trailing] - train.period) <= WINDOW * train.period
    return leading if leading == trailing and in_step.all() else 0


def response_to(train: Train, skip: int) -> Response:
    period = train.period
    cycles = len(train.inputs) - skip
    if cycles < FEWEST_CYCLES:
        return Response(Status.TOO_FEW, max(cycles, 0))
    inputs = train.inputs[skip:]
    first, last = train.outputs.searchsorted([inputs[0], inputs[-1] + period])
    outputs = train.outputs[first:last]
    if len(outputs) <= _SILENT * cycles:
        return Response(Status.SILENT, cycles, extras=len(outputs))
    cycle = inputs.searchsorted(outputs, side="right") - 1
    answered = len(np.unique(cycle))
    ratio, hold = locking_ratio(cycle, outputs - inputs[cycle], period, cycles)
    if ratio:
        return Response(ratio, cycles, answered=answered, hold=hold)
    del cycle

    delays, counts, tick = paired_delays(inputs, outputs, period)
    paired = np.isfinite(delays)
    extras = len(outputs) - int(paired.sum())
    # A spike that was only overlooked leaves its neighbours alone; a real failure lets the neuron recover.
    after_miss = np.append(False, counts[:-1] == 0)
    recovers = differ(
        delays[paired & after_miss], delays[paired & ~after_miss], max(_RECOVERY * period, tick)
    )
    few = (~paired).sum() > max((1 - ANSWERED) * cycles, 1)
    if (
        recovers
        or not paired.any()
        or extras > (_EXTRAS_AMID_MISSES if few else _EXTRAS) * paired.sum() + 1
        or np.ptp(delays[paired]) > _WIDEST_CREEP * period + 2 * tick
    ):
        return Response(Status.SLIPS, cycles, extras=extras, answered=answered)
    if (late := _cycles_late(train, float(np.median(delays[paired][-_NEIGHBOURS:])))) is None:
        return Response(Status.SELF_FIRING, cycles, extras=extras, answered=answered)
    hold = hold_on(delays[paired], period)
    if hold is Hold.NONE:
        return Response(Status.SLIPS, cycles, extras=extras, answered=answered, hold=hold)
    if not paired.all() and extras:  # a first miss and a last stray spike would look just like a long delay
        late = 0
    extras += len(train.outputs) - last - late
    return Response(
        Status.INTERMITTENT if few else Status.LOCKED,
        cycles,
        delays + period * late,
        max(extras, 0),
        int(paired.sum()),
        tick,
        hold,
    )
