"""Locate the places on a step where the stability changes, or where a spike appears at a detector."""

from collections.abc import Sequence

import numpy as np

from ...analysis.status import Status
from ...experiment import Rounds, together
from ...experiment.protocol import accuracy_asked
from ..single.cycles import NoOrbit, attempt
from .points import Point, Step

CROSSED = (Status.SYMMETRY_BREAKING, Status.BRANCH_POINT)  # by another branch

_MOST_TRIES = 40
_NEARLY_CROSSES = 1e-3
_SEVERAL = 3  # multipliers, which is more than a complex pair
_SEVERAL_NEARLY_CROSS = 0.03  # Noise moves those that meet by about the root of its own size.
_BY_CHANCE = 0.1  # of the way to a crossing; a step that leaves less has hit it, and not crept up to it
_STALLED = 0.7  # of the last excess; where a secant leaves more, the bracket is halved next
_JUMP_WITHIN = 1e-7  # of the branch's length; the nudges of a difference reach about so far
_BLENDED_WITHIN = 1e-5  # likewise; no two branches cross so steeply, so a jump's sides have been blended
_STEEPEST = 1e3  # of the excess along the branch, for the same reason
_BESIDE = 0.03  # of the step
_FURTHEST_BESIDE = 0.1  # of the step, over which a branch is still straight
_EVENT_WITHIN = 1e-4  # of the branch's length
_DIP = 0.3  # of its size at a step's ends; what comes nearer to zero in between may have passed it
_STANDS_STILL = 1e-6  # of the span, in a step; the slope of a parameter that moves less is noise


def crossing(before: Point, after: Point) -> int:
    """Where the multiplier or eigenvalue that crossed stands among all."""
    return min(before.spectrum.outside, after.spectrum.outside)


def is_one_crossing(before: Point, after: Point) -> bool:
    """Whether one real value or one complex pair explains the change between two points."""
    more = max(before.spectrum, after.spectrum, key=lambda x: x.outside)
    change = more.outside - crossing(before, after)
    if change == 1:
        return not more.is_of_a_pair(more.outside - 1)
    return not passes_one(before, after) and (
        change == 0 or (change == 2 and more.is_of_a_pair(more.outside - 1))
    )


def has_a_crossing_between(a: Point, b: Point) -> bool:
    """Whether the stability changes from one to the other, and neither is the place where it does."""
    are_plain = all(x.spectrum.are_decided and x.solution.bifurcation is None for x in (a, b))
    return are_plain and a.spectrum.outside != b.spectrum.outside


def _shows_another_crossing(point: Point, step: Step) -> bool:
    """Whether a point within a step has more or fewer unstable directions than either of its ends."""
    fewest, most = sorted(x.spectrum.outside for x in (step.before, step.after))
    return point.spectrum.are_decided and not fewest <= point.spectrum.outside <= most


def _explains(point: Point, step: Step) -> bool:
    """Whether the crossing at this point is all that a step holds. A Hopf point and a fold count as one."""
    before, after, _ = step
    change = abs(after.spectrum.outside - before.spectrum.outside)
    is_of_its_kind = point.spectrum.is_of_a_pair(crossing(before, after)) == (change == 2)
    return is_of_its_kind and not _shows_another_crossing(point, step)


def passes_one(before: Point, after: Point) -> bool:
    """Whether a real multiplier has passed +1, or a real eigenvalue 0."""
    return (before.spectrum.beyond_one - after.spectrum.beyond_one) % 2 == 1


def is_a_fold(before: Point, after: Point) -> bool:
    """In a canard the parameter stands still and the sign of its slope is noise, so that is not asked."""
    return passes_one(before, after) and before.orientation == after.orientation


def meets_a_branch(before: Point, after: Point) -> bool:
    """It turns without a change of stability, as where an uneven rhythm joins the even one."""
    return before.orientation != after.orientation and not passes_one(before, after)


def _way_to_a_crossing(point: Point) -> float:
    outside = point.spectrum.outside
    return min(abs(point.spectrum.excess(index)) for index in (max(outside - 1, 0), outside))


def is_nearly_singular(point: Point) -> bool:
    """Whether multipliers are so near to the unit circle that noise may decide the tangent."""
    outside = point.spectrum.outside
    around = range(max(outside - _SEVERAL, 0), outside + _SEVERAL)
    are_several_near = sum(abs(point.spectrum.excess(k)) < _SEVERAL_NEARLY_CROSS for k in around) >= _SEVERAL
    return bool(point.noise) and (are_several_near or _way_to_a_crossing(point) < _NEARLY_CROSSES)


def ends_on_a_crossing(step: Step) -> bool:
    """Whether it has happened to come to such a place, so that one of another length would not."""
    before, after, _ = step
    has_come_far = _way_to_a_crossing(after) < _BY_CHANCE * _way_to_a_crossing(before)
    return has_come_far and is_nearly_singular(after) and not is_nearly_singular(before)


def _dips(places: Sequence[float], heights: Sequence[float]) -> bool:
    """Whether the parabola through three points turns between the last two, and may have passed zero there.

    A true curve can turn more sharply. So it also counts if the first two head for zero within half the step.
    """
    first, middle, last = places
    rise_before = (heights[1] - heights[0]) / (middle - first)
    rise = (heights[2] - heights[1]) / (last - middle)
    square = (rise - rise_before) / (last - first)
    if not square or not middle < (vertex := (middle + last - rise / square) / 2) < last:
        return False
    lowest = heights[1] + (vertex - middle) * (rise + square * (vertex - last))
    nearest = min(heights[1:], key=abs)
    straight_on = heights[1] + rise_before * (last - middle) / 2
    return lowest * nearest < _DIP * nearest**2 or straight_on * nearest < 0


def may_hide_a_pair(step: Step, last: Step | None) -> bool:
    """Whether two bifurcations that undo each other may lie within it."""
    before, after, length = step
    outside = before.spectrum.outside
    if after.spectrum.outside != outside:
        return False
    slowest = min(before.slope, after.slope, key=abs)
    if abs(slowest) * length > _STANDS_STILL * before.span:
        halfway = 1.5 * (after.value - before.value) / length - (before.slope + after.slope) / 4
        if halfway / slowest < _DIP:  # That is the slope of Hermite's cubic.
            return True
    if last is None or last.before.spectrum.outside != outside:
        return False
    return any(
        _dips([-last.length, 0, length], [x.spectrum.excess(index) for x in (last.before, before, after)])
        for index in range(max(outside - 1, 0), outside + 1)
    )


def _interpolated(before: Point, place: float, reach: float, index: int) -> Rounds[Point]:
    """Where two branches cross, Newton's method is singular. So the point is taken between two beside it."""
    near, far = yield from together([before.stepped(place + side * reach) for side in (-1, 1)])
    change = near.spectrum.excess(index) - far.spectrum.excess(index)
    return near.towards(far, float(np.clip(near.spectrum.excess(index) / (change or 1), 0, 1)))


def _where_branches_cross(step: Step, place: float, point: Point) -> Rounds[tuple[float, Point]]:
    """Given a point near that. Any nearer, the integration's noise would lead it onto the other branch."""
    before, after, length = step
    index = crossing(before, after)
    excess = point.spectrum.excess(index)
    end, far_away = (0.0, before) if place > length / 2 else (length, after)
    slope = (far_away.spectrum.excess(index) - excess) / (end - place)
    zero = place - excess / slope
    reach = min(_NEARLY_CROSSES / abs(slope), _FURTHEST_BESIDE * length)
    found = yield from attempt(_interpolated(before, zero, reach, index))
    return (place, point) if isinstance(found, NoOrbit) else (zero, found)


def located(step: Step, may_hold_more: bool = False) -> Rounds[tuple[float, Point]]:
    """How far along a step the crossing lies, and the point there; or a point that shows that it holds more.

    This is the secant method within a bracket, after Anderson and Björck (BIT 13, 1973). SciPy's root finders
    cannot wait for a round of trials.
    """
    before, point, length = step
    index = crossing(before, point)
    is_a_noisy_crossing = before.noise and passes_one(before, point) and not is_a_fold(before, point)
    near, near_excess = 0.0, before.spectrum.excess(index)
    far, far_excess = length, point.spectrum.excess(index)
    enough = max(before.resolution * min(abs(far_excess - near_excess), 1), before.noise)
    is_stalled = False
    for _ in range(_MOST_TRIES):
        place = far - far_excess * (far - near) / (far_excess - near_excess)
        if is_stalled:
            place = (near + far) / 2
        # Near the last point, a guess from that one is much better, above all beside a kink.
        is_beside = abs(place - far) < _BESIDE * far
        found = yield from attempt(
            before.stepped_beside(point, place) if is_beside else before.stepped(place)
        )
        if isinstance(found, NoOrbit) or found.solution.error > accuracy_asked():
            found = yield from attempt(_interpolated(before, place, _BESIDE * length, index))
            return (far, point) if isinstance(found, NoOrbit) else (place, found)
        if may_hold_more and _shows_another_crossing(found, step):
            return place, found
        excess = found.spectrum.excess(index)
        if is_a_noisy_crossing and abs(excess) < _NEARLY_CROSSES:
            if abs(far - near) < _BLENDED_WITHIN < length or abs(far_excess) > _STEEPEST * abs(far - place):
                break
            return (yield from _where_branches_cross(step, place, found))
        is_stalled = not is_stalled and excess / far_excess > _STALLED
        if excess * far_excess < 0:
            near, near_excess = far, far_excess
        else:
            near_excess *= 1 - excess / far_excess if abs(excess) < 0.9 * abs(far_excess) else 0.5
        far, far_excess = place, excess
        point = found
        # Only a very narrow bracket tells a steep change from a jump.
        narrow = before.resolution * length if abs(excess) < _NEARLY_CROSSES else _JUMP_WITHIN
        if abs(excess) < enough or abs(far - near) < narrow:
            break
    return far, point


def the_one_crossing(step: Step) -> Rounds[tuple[float, Point] | None]:
    """As `located`; but None if the step holds more than one bifurcation."""
    before, after, length = step
    if (share := before.share_to_a_joint_crossing(after)) is not None:
        found = yield from before.joint_crossing(share * length, after)
        if found is not None or not is_one_crossing(before, after):
            return found
    place, point = yield from located(step, may_hold_more=True)
    return (place, point) if _explains(point, step) else None


def last_with_its_spikes(step: Step) -> Rounds[tuple[float, Point]]:
    """How far along a step the spikes stay as they are at its start, and the point there, by bisection."""
    near, point = 0.0, step.before
    far = step.length
    while far - near > _EVENT_WITHIN:
        middle = (near + far) / 2
        found = yield from attempt(step.before.stepped(middle))
        if isinstance(found, NoOrbit) or step.before.events_until(found):
            far = middle
        else:
            near, point = middle, found
    return near, point
