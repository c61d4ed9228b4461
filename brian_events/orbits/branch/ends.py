"""The ways in which a branch of orbits ends: at a Hopf point, at a doubling, or with an endless period.

Each is named only if its own test holds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Rounds, State
from ...simulation.state_tables import States
from ..rest.field import RestField
from ..rest.states import Frame, Rest, rest_near
from ..single.coordinates import telling_sizes
from ..single.cycles import PARAMETER, PERIOD, Cycle, NoOrbit, System, attempt, distance
from ..single.floquet import Multipliers
from ..single.newton import ON_THE_CIRCLE, Solution, close
from ..single.sections import states_at
from .arms import BranchRules
from .points import Ending
from .rest_points import RestPoint
from .walker import follow_both_ways

_NEAR_IN_THE_PARAMETER = 0.01  # of its span, between the last orbit and its Hopf point
_LIKE_PERIOD = 0.1  # between the last orbit's and that of the eigenvalues there
_SECANT_STEPS = 8
_FAR_FROM_A_DOUBLING = 0.1  # between a multiplier and -1
_SAME_HALF = 0.02  # of the cycle, between the shorter orbit and half of the last one
_AT_A_DOUBLING = 5e-6
_FIRST_SECANT = 0.1  # of the last step
_LINGERS = 0.05  # of each variable's range: what it would move in a whole period, at the slowest moment
_MOMENTS = 16  # at which an orbit is looked at for that
_A_LITTLE_LATER = 1e-3  # of the period; over less, the integration's error could pass for a speed
_ON_THE_ORBIT = 0.03  # of each variable's range, between a rest state and that moment
_AT_THE_FOLD = 1e-3  # of the parameter's span
_SMALLEST_RANGE = 1e-3  # of a variable's size


def frame_at(
    system: System, parameters: Sequence[float] | Floats, which: int, state: State
) -> tuple[Frame, Floats]:
    """In which that one of the parameters moves; and all their shares."""
    field = RestField.of(system)
    frame = Frame.around(field, state.values, telling_sizes(field.structure, state.peaks))
    return frame._replace(moving=(which,)), np.array([field.share_of(x, k) for k, x in enumerate(parameters)])


def _frame_of(cycle: Cycle, place: int) -> tuple[Frame, Floats]:
    return frame_at(cycle.system, cycle.numbers[PARAMETER:], place - PARAMETER, cycle.state)


def orbit_of_no_size(rest: Rest, like: Cycle) -> Solution:
    """At a Hopf point, with the cuts of another cycle."""
    frequency = rest.wave.frequency
    period = 2 * np.pi / frequency
    voltages = rest.values[rest.frame.field.structure.voltages]
    state = replace(like.state, values=rest.values, past=0 * like.state.past + voltages[:, None])
    numbers = np.array([1e3 * period, 0, *rest.parameters])
    cycle = replace(like, states=States.of([state] * len(like.states)), numbers=numbers)
    rates = rest.eigenvalues.values
    values = np.exp(period * np.delete(rates, np.abs(rates - 1j * frequency).argmin()))
    multipliers = Multipliers(values, np.full(len(values), ON_THE_CIRCLE), np.ones(len(cycle.states)))
    no_spikes = cycle.with_spikes(cycle.cells[:0], cycle.times[:0])
    return Solution(no_spikes, multipliers, 0.0, np.array([rest.values] * 2), None, Status.HOPF)


def hopf_point_near(frame: Frame, shares: Floats, state: State, period: float) -> Rest | None:
    """By the secant method, on the real part of the eigenvalue that turns with this period."""
    (which,) = frame.moving
    share = shares[which]
    turning = 2j * np.pi / (period / 1e3)

    def solved(values: Floats, share: float) -> tuple[Rest, complex]:
        position = frame.position(values, shares)
        position[frame.places] = share
        rest = rest_near(frame, position)
        return rest, rest.eigenvalues.values[np.abs(rest.eigenvalues.values - turning).argmin()]

    last, last_rate = solved(state.values, share)
    rest, rate = solved(last.values, share + 1e-4)
    for _ in range(_SECANT_STEPS):
        change = -rate.real * (rest.share - last.share) / ((rate - last_rate).real or np.nan)
        if not abs(rest.share + change - share) < _NEAR_IN_THE_PARAMETER:
            return None
        last, last_rate = rest, rate
        rest, rate = solved(rest.values, rest.share + change)
        if abs(change) < 1e-8:
            return rest if abs(rate / turning - 1) < _LIKE_PERIOD and 0 <= rest.share <= 1 else None
    return None


def hopf_point_of(orbit: Solution, place: int) -> Rest | None:
    """For an orbit that has nearly shrunk to a point, along the parameter at this place."""
    cycle = orbit.cycle
    if cycle.inputs:
        return None
    try:
        return hopf_point_near(*_frame_of(cycle, place), cycle.state, cycle.period)
    except NoOrbit:
        return None


def at_a_hopf_point(orbit: Solution, place: int) -> Ending | None:
    rest = hopf_point_of(orbit, place)
    return None if rest is None else Ending(Status.HOPF, last=orbit_of_no_size(rest, orbit.cycle))


def unevenness(cycle: Cycle) -> Rounds[float]:
    """How far its state after half the period is from its first, if its spikes could repeat by then."""
    if cycle.inputs % 2 or (cycle.counts % 2).any():
        return np.inf
    halves = np.flatnonzero(np.isclose(cycle.borders, 0.5, rtol=0, atol=1e-12))
    (halfway,) = [cycle.states[halves[0]]] if len(halves) else (yield from states_at(cycle, np.array([0.5])))
    in_state = np.abs(halfway.values - cycle.state.values) / cycle.peaks
    # The two halves can pass through one state and yet be different.
    in_time = [
        np.diff(train.reshape(2, -1), axis=0)[0] / cycle.period - 0.5 for train in cycle.spiking.trains
    ]
    return float(np.abs(np.concatenate([in_state, *in_time])).max())


def at_its_doubling(
    orbit: Solution, parameter: int, uneven: float, earlier: tuple[float, float]
) -> Rounds[Ending | None]:
    """For an orbit whose two halves have nearly become one. The parameter goes as their distance squared."""
    value = orbit.cycle.numbers[parameter]
    value += (value - earlier[0]) * uneven**2 / (earlier[1] ** 2 - uneven**2)
    half = orbit.cycle.first_of(2)
    scale = 2 if parameter == PERIOD else 1
    tried: list[tuple[float, float]] = []  # values, and how far the shorter orbit's multiplier is from -1
    for _ in range(_SECANT_STEPS):
        shorter = yield from attempt(close(half.with_number(parameter, value / scale), half.own_unknown))
        if isinstance(shorter, NoOrbit):
            return None
        miss = min(shorter.multipliers.values + 1, key=abs)
        if abs(miss) > _FAR_FROM_A_DOUBLING or distance(shorter.cycle, half) > _SAME_HALF:
            return None
        if abs(miss) < _AT_A_DOUBLING:
            break
        tried.append((value, miss.real))
        if len(tried) == 1:
            value += _FIRST_SECANT * (value - earlier[0])
        else:
            value -= miss.real * (value - tried[-2][0]) / ((miss.real - tried[-2][1]) or np.inf)
    if isinstance(shorter, NoOrbit) or abs(miss) > ON_THE_CIRCLE:
        return None
    squared = replace(shorter.multipliers, values=shorter.multipliers.values**2)
    twice = replace(shorter.without_linearisation(), cycle=shorter.cycle.repeated(2), multipliers=squared)
    reason = "It has become a repeat of the orbit with half its period, at that one's doubling."
    return Ending(Status.MEETS_BRANCH, reason, replace(twice, bifurcation=Status.PERIOD_DOUBLING))


def _saddles_on(orbit: Solution, place: int, slow: Floats, ranges: Floats) -> list[Rest]:
    """The different ones that lie at these values of the variables."""
    frame, shares = _frame_of(orbit.cycle, place)
    can_jump = any(frame.field.structure.spikes_act)  # onto a rest state that nothing else leads to
    found: list[Rest] = []
    for values in slow:
        try:
            rest = rest_near(frame, frame.position(values, shares))
        except NoOrbit:
            continue
        rates = rest.eigenvalues
        is_a_saddle = rates.are_decided and 0 < rates.outside < len(rates.values) + can_jump
        is_new = all((np.abs(x.values - rest.values) > _ON_THE_ORBIT * ranges).any() for x in found)
        is_on_it = (np.abs(rest.values - values) < _ON_THE_ORBIT * ranges).all()
        if is_a_saddle and is_new and is_on_it and frame.field.excess_of(rest.values, shares) < 0:
            found.append(rest)
    return found


def _has_a_fold_at(
    orbit: Solution, place: int, values: Floats, velocity: Floats, ranges: Floats
) -> Rounds[bool]:
    """Whether rest states are born on the orbit at these values, once the parameter goes a little further."""
    frame, shares = _frame_of(orbit.cycle, place)
    nearest = rest_near(frame, frame.position(values, shares), frame.position(velocity, 0))
    rules = BranchRules([(-np.inf, np.inf)], _ON_THE_ORBIT, most_points=6)
    curve = yield from follow_both_ways(RestPoint.heading_like(nearest), rules)
    return any(
        rest.bifurcation == Status.FOLD
        and np.abs(rest.shares - shares).max() < _AT_THE_FOLD
        and (np.abs(rest.values - values) < _ON_THE_ORBIT * ranges).all()
        for rest in curve.solutions
    )


def _motion(cycle: Cycle) -> Rounds[tuple[Floats, Floats]]:
    """The variables at even moments, and their speeds for each period. The cuts could miss a slow place."""
    shares = (np.arange(_MOMENTS) + 0.5) / _MOMENTS
    states = yield from states_at(cycle, np.append(shares, shares + _A_LITTLE_LATER))
    values, later = np.split(states.values, 2)
    return values, (later - values) / _A_LITTLE_LATER


def lingering_end(orbit: Solution, place: int) -> Rounds[Ending | None]:
    """For a free orbit whose period grows while the parameter stands still. A canard does not linger."""
    cycle = orbit.cycle
    values, speeds = yield from _motion(cycle)
    sizes = telling_sizes(cycle.structure, cycle.peaks)
    ranges = np.maximum(np.ptp(orbit.extremes, axis=0), _SMALLEST_RANGE * sizes)
    paces = np.abs(speeds / ranges).max(axis=1)
    if paces.min() > _LINGERS:
        return None
    if len(saddles := _saddles_on(orbit, place, values[paces < 1], ranges)) == 1:
        return Ending(Status.HOMOCLINIC, bifurcation=Status.HOMOCLINIC)
    slowest = paces.argmin()
    has_a_fold = _has_a_fold_at(orbit, place, values[slowest], speeds[slowest], ranges)
    if not saddles and (yield from attempt(has_a_fold)) is True:
        return Ending(Status.SNIC, bifurcation=Status.SNIC)
    return Ending(Status.PERIOD_TOO_LONG)
