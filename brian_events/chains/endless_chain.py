"""Make a chain's drive self-consistent: as if it were endless, and had forgotten its pulse. Times are in ms.

A short chain mostly does. Where its delay still changes from node to node, the measured node's own output is
played to it again and again, which costs far less than a longer chain and piles up no transients.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise, takewhile
from math import ceil
from typing import Any

import numpy as np
from brian2 import ms

from ..analysis import wrapped
from ..analysis.status import Status
from ..experiment import Rounds, Trial, Trials, together
from ..models.circuit import burst_gaps
from ..simulation.trials import finely_traced
from .chain import Chain, Floats
from .responses import Periodic, Point, last_delay, locked_points, periodic_stimuli
from .shapes import TRACED_CYCLES, Shape, shape_in

_SHRINKS = 0.9  # a change that falls by less from one lap to the next is not dying out
_ROUGH = 50  # times the tolerance; while the delay moves by more, a lap only has to give a better shape
_NEARLY_ALTERNATES = 0.03  # hand-picked; a real chain would keep 94 % of a change, with the other sign
_NO_CHANGE = 2e-6  # of the period; the ratio of two smaller changes is only noise
_BLUR = 0.1  # of the accuracy, that a shape's samples may cost
_MOST_SAMPLES = 32  # for each usual one; no number of them makes a reset smooth
_LAPS = 4  # whose changes tell how fast they shrink

# The response of a point's lap to another shape, and whether that may be rough.
Respond = Callable[[Point, Shape, bool], Rounds[Point]]


def delays_along(chain: Chain, events: list[Floats]) -> list[float]:
    """Of the target and its likes in the chain, in order."""
    alike = [k for k in range(chain.target, 0, -(len(chain.lap) or 1)) if chain.stands_for_target(k)]
    return [last_delay(events[k - 1], events[k]) for k in reversed(alike)]


def _remaining(changes: list[float], period: float) -> float:
    """Infinite if that cannot be told yet, or if the changes do not shrink."""
    sizes = np.abs(wrapped(np.array(changes[-_LAPS:]), period))
    if len(sizes) < 2 or sizes[-1] < _NO_CHANGE * period:
        return float(sizes[-1]) if len(sizes) else np.inf
    ratio = (sizes[-1] / max(sizes[0], 1e-12)) ** (1 / (len(sizes) - 1))
    if ratio >= _SHRINKS:
        return np.inf
    return float(max(sizes[-1], sizes[-2] * ratio) * max(1, ratio / (1 - ratio)))


def _last_burst(point: Point) -> Floats | None:
    """The spikes of a simulated response's last whole burst, from its first on; None without a `Burst`."""
    run = point.run
    target = point.chain.target
    if point.orbit is not None or not burst_gaps(run.circuit)[target]:
        return None
    first, following = run.spikes_ms[target].searchsorted(run.events_ms[target][-2:])
    return run.spikes_ms[target][first:following] - run.spikes_ms[target][first]


def _left_to_change(point: Point, changes: list[float], bursts: list[Any]) -> float:
    """Of the onset, and of every spike in a burst. Given the onset's changes, and each lap's burst.

    An onset heeds only the first spikes of its input. So it can stand still for some laps, while a change in
    the later spikes works its way forward.
    """
    left = _remaining(changes, point.period)
    if bursts[-1] is None:
        return left
    alike = list(takewhile(lambda burst: len(burst) == len(bursts[-1]), reversed(bursts)))[::-1]
    moves = np.abs(np.diff(alike, axis=0)).max(axis=1)
    return max(left, _remaining(moves.tolist(), point.period))


def _is_close(point: Point) -> bool:
    checked = point.run.dt_ms is not None or np.isfinite(point.error)
    return checked and point.chain_error <= point.run.accuracy_ms / 2


def _last_cycles(point: Point) -> Trials:
    """Its response again, with traces. An orbit repeats exactly, so one cycle of it is enough."""
    if point.orbit is not None:
        return point.orbit.cycle.trials_from([0], np.ones(1), keep_state=False, traced=True)
    stimuli = periodic_stimuli(point.chain, point.period, point.primed)
    until = point.run.duration_ms
    last_part = max(until - TRACED_CYCLES * point.period, 0)
    return Trial(
        point.chain.circuit, stimuli, until * ms, traced=True, traced_from=last_part * ms, checked=False
    )


def output_shape(point: Point) -> Rounds[Shape | None]:
    """Sampled so finely that a graded synapse cannot tell it from the real one."""
    chain = point.chain
    samples = 1 if chain.shape is None else chain.shape.samples_for_one
    while True:
        (run,) = yield finely_traced(_last_cycles(point), samples)
        if (shape := shape_in(run, chain.target, point.period)) is None:
            return None
        too_coarse = shape.blur / (_BLUR * run.accuracy_ms) if chain.hears_waveforms else 0.0
        if too_coarse <= 1 or samples == _MOST_SAMPLES or run.dt_ms is not None:
            return replace(shape, samples_for_one=samples)
        samples = min(ceil(samples * too_coarse**0.25), _MOST_SAMPLES)  # A cubic's error is of fourth order.


def self_consistent(point: Point, changes: list[float], respond: Respond, tolerance: float) -> Rounds[Point]:
    """Given how much the delay has changed from lap to lap so far."""
    damped: list[float] = []  # the changes in the latest laps whose burst was moved only halfway
    bursts = [_last_burst(point)]
    for _ in range(point.chain.max_depth):
        point = replace(point, chain_error=_left_to_change(point, changes, bursts))
        if _is_close(point) or (given := (yield from output_shape(point))) is None:
            break
        shape = given.halfway_to(point.chain.shape)  # bursts overshoot from lap to lap
        last = point
        is_rough = bool(changes) and abs(changes[-1]) > _ROUGH * tolerance
        if (point := (yield from respond(last, shape, is_rough))).locking != Status.LOCKED:
            return point
        # Near a fold it is the period that gives way, and not the delay.
        change = point.onset - last.onset
        changes = [*changes, float(np.copysign(np.hypot(change, point.period - last.period), change))]
        bursts.append(_last_burst(point))
        damped = [] if shape is given else [*damped, changes[-1]]
    blur = point.chain.shape.blur if point.chain.shape and point.chain.hears_waveforms else 0.0
    point = replace(point, chain_error=_left_to_change(point, changes, bursts) + blur)
    # Our laps move a burst only halfway, which damps an alternation. A real chain has no such damping. So if
    # the damped changes alternate, or shrink to almost nothing in one lap, the real ones alternate for ever.
    ratios = [b / a for a, b in pairwise(damped) if abs(a) > _ROUGH * tolerance]
    settles = np.isfinite(point.chain_error) and min(ratios[-2:], default=1) > _NEARLY_ALTERNATES
    return point if settles else replace(point, locking=Status.NO_CHAIN, onset=np.nan)


def _simulated(
    rules: Periodic, flags: dict[str, Any], point: Point, shape: Shape, is_rough: bool
) -> Rounds[Point]:
    if is_rough:
        rules = replace(rules, tolerance=rules.tolerance * _ROUGH)
        flags = {"checked": False}
    lap = point.chain.driven_by(shape)
    periods = np.array([point.period])
    return (yield from locked_points(lap, periods, rules, primed=point.primed, **flags))[0]


def _begun_with(shape: Shape | None, point: Point, rules: Periodic) -> Rounds[Point]:
    point = replace(point, locking=Status.LOST, onset=np.nan)
    if shape is not None:
        point = yield from _simulated(rules, {}, point, shape, False)
    if point.locking != Status.LOCKED:
        return point
    return (yield from self_consistent(point, [], partial(_simulated, rules, {}), rules.tolerance))


def begun_with_shape_of(near: Point, period: float, rules: Periodic) -> Rounds[Point]:
    """The response at this period, of a chain whose first input is another point's output."""
    shape = yield from output_shape(near)
    return (yield from _begun_with(shape, replace(near, period=period, primed=False), rules))


def begun_with_own_shape(chain: Chain, alone: Point, rules: Periodic) -> Rounds[Point]:
    """The primed response of a chain whose first input is what its node gave `alone`."""
    shape = yield from output_shape(alone)
    return (yield from _begun_with(shape, replace(alone, chain=chain, primed=True), rules))


def steady_responses(
    chain: Chain, periods: Floats, rules: Periodic, primed: bool = False, **flags: Any
) -> Rounds[list[Point]]:
    points = yield from locked_points(chain, periods, rules, primed=primed, **flags)
    locked = [k for k, point in enumerate(points) if chain.lap and point.locking == Status.LOCKED]
    delays = {k: delays_along(points[k].chain, points[k].run.events_ms) for k in locked}
    if len(chain.lap) > 2 and locked and not primed:  # the chain holds no like of the target to compare with
        longer = yield from locked_points(chain.grown_to(chain.target + 2), periods[locked], rules, **flags)
        for k, point in zip(locked, longer, strict=True):
            if point.locking == Status.LOCKED:
                delays[k] = [points[k].onset, point.onset]
                points[k] = point
    respond = partial(_simulated, rules, flags)
    courses = [
        self_consistent(points[k], np.diff(delays[k]).tolist(), respond, rules.tolerance) for k in locked
    ]
    for k, point in zip(locked, (yield from together(courses)), strict=True):
        points[k] = point
    return points
