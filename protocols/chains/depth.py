"""Make a chain's drive self-consistent: as if it were endless, and had forgotten its pulse. Times are in ms.

A short chain mostly does. Where its delay still changes from node to node, the measured node's own output is
played to it again and again, which costs far less than a longer chain and piles up no transients.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from brian2 import ms

from brian_events import Modulation, Status, Stimulus
from brian_events.analysis import wrapped
from brian_events.experiment import Rounds, Trial, together

from .chain import Chain, Floats
from .responses import Periodic, Point, last_delay, locked_points
from .shapes import TRACED_CYCLES, Shape, shape_in

_SHRINKS = 0.9  # a change that falls by less from one lap to the next is not dying out
_ROUGH = 50
_NEARLY_ALTERNATES = 0.03  # hand-picked; a real chain would keep 94 % of a change, with the other sign
_CLOSE = 2e-5  # of the period


def delays_along(chain: Chain, events: list[Floats]) -> list[float]:
    """Of the target and its likes in the chain, in order."""
    alike = [k for k in range(chain.target, 0, -(len(chain.lap) or 1)) if chain.stands_for_target(k)]
    return [last_delay(events[k - 1], events[k]) for k in reversed(alike)]


def _remaining(delays: list[float], period: float) -> float:
    """Infinite if that cannot be told yet, or if the changes do not shrink."""
    changes = np.abs(wrapped(np.diff(delays[-5:]), period))
    if len(changes) < 2 or changes[-1] < _CLOSE * period / 10:
        return float(changes[-1]) if len(changes) else np.inf
    ratio = (changes[-1] / max(changes[0], 1e-12)) ** (1 / (len(changes) - 1))
    return (
        np.inf
        if ratio >= _SHRINKS
        else float(max(changes[-1], changes[-2] * ratio) * max(1, ratio / (1 - ratio)))
    )


def _is_close(point: Point) -> bool:
    checked = point.run.dt_ms is not None or np.isfinite(point.run.error_ms)
    return checked and point.chain_error <= max(
        point.run.accuracy_ms / 2, _CLOSE * point.period * point.run.accuracy_ms / 0.001
    )


def output_shape(point: Point) -> Rounds[Shape | None]:
    chain, period, until = point.chain, point.period, point.run.duration_ms
    stimuli: list[Stimulus | Modulation] = [*chain.stimuli({"period": period * ms})]
    if point.priming is not None:
        times, fading = point.priming.inputs(chain, period, int(until / period) + 1)
        stimuli = [*chain.stimuli({"times": times * ms}), fading]
    last_part = max(until - TRACED_CYCLES * period, 0) * ms
    (run,) = yield Trial(
        chain.circuit, stimuli, until * ms, traced=True, traced_from=last_part, checked=False
    )
    return shape_in(run, chain.target, period)


def iterated(point: Point, delays: list[float], rules: Periodic, **flags: Any) -> Rounds[Point]:
    """Given the delays of the laps so far, this point's last."""
    periods, via = np.array([point.period]), np.array([point.priming.via]) if point.priming else None
    damped: list[float] = []  # the changes in the latest laps whose burst was moved only halfway
    for _ in range(point.chain.max_depth):
        point = replace(point, chain_error=_remaining(delays, point.period))
        if _is_close(point) or (shape := (yield from output_shape(point))) is None:
            break
        given, shape = shape, shape.halfway_to(point.chain.shape)  # bursts overshoot from lap to lap
        # While the delay still moves much, the next lap only has to give a better shape.
        rough = len(delays) > 1 and abs(delays[-1] - delays[-2]) > _ROUGH * rules.tolerance
        own_rules = replace(rules, tolerance=rules.tolerance * _ROUGH) if rough else rules
        own_flags = {"checked": False} if rough else flags
        (point,) = yield from locked_points(
            point.chain.driven_by(shape), periods, own_rules, via=via, **own_flags
        )
        if point.locking != Status.LOCKED:
            return point
        damped = [] if shape is given else [*damped, point.onset - delays[-1]]
        delays = [*delays, point.onset]
    point = replace(point, chain_error=_remaining(delays, point.period))
    # What overshoots even by halves, or nearly, would not die out in a real chain, which takes bursts whole.
    ratios = [b / a for a, b in pairwise(damped) if abs(a) > _ROUGH * rules.tolerance]
    settles = np.isfinite(point.chain_error) and min(ratios[-2:], default=1) > _NEARLY_ALTERNATES
    return point if settles else replace(point, locking=Status.NO_CHAIN, onset=np.nan)


def deep_points(
    chain: Chain, periods: Floats, rules: Periodic, via: Floats | None = None, **flags: Any
) -> Rounds[list[Point]]:
    points = yield from locked_points(chain, periods, rules, via=via, **flags)
    locked = [k for k, point in enumerate(points) if chain.lap and point.locking == Status.LOCKED]
    delays = {k: delays_along(points[k].chain, points[k].run.events_ms) for k in locked}
    if len(chain.lap) > 2 and locked and via is None:  # the chain holds no like of the target to compare with
        longer = yield from locked_points(chain.at_depth(chain.target + 2), periods[locked], rules, **flags)
        for k, point in zip(locked, longer, strict=True):
            if point.locking == Status.LOCKED:
                points[k], delays[k] = point, [points[k].onset, point.onset]
    found = yield from together([iterated(points[k], delays[k], rules, **flags) for k in locked])
    for k, point in zip(locked, found, strict=True):
        points[k] = point
    return points
