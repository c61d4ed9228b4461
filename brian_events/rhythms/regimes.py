"""Where a circuit rests, where it fires, and where it can do both."""

from itertools import groupby, pairwise

import numpy as np

from ..analysis.status import Status
from ..experiment import Rounds, together
from ..orbits.diagram.survey import Survey, stable_near, value_of
from ..orbits.rest.clamp import Clamp
from ..orbits.rest.states import Rest
from ..orbits.single.cycles import stretches
from ..orbits.single.newton import Solution

_NARROWEST = 1e-3  # of the bounds' span; an end of endless period is located only about so well
_JUMPS = (0.9, -1.0, -3.0)  # of the way from rest to threshold; the last two can bring a rebound
_WATCHED = 10  # times the slowest decay, for which a spike is awaited
_LONGEST_WATCH = 2000.0  # ms


def _edges(survey: Survey) -> list[float]:
    """Where a stable stretch may begin or end. Of two that nearly coincide, the better located is kept."""
    low, high = survey.system.bounds[0]
    edges = [low, high]
    for curve in (*survey.rests, *survey.orbits):
        solutions = curve.solutions
        spiking = [isinstance(x, Solution) and bool(len(x.cycle.times)) for x in solutions]
        for k, x in enumerate(solutions):
            is_an_end = k in (0, len(solutions) - 1)
            is_by_a_stable_one = any(y.stability == Status.STABLE for y in solutions[max(k - 1, 0) : k + 2])
            if is_by_a_stable_one and (is_an_end or x.bifurcation or spiking[k] != spiking[k - 1]):
                is_exact = x.bifurcation not in (None, Status.SNIC)
                nearest = min(abs(value_of(x) - edge) for edge in edges)
                if nearest > (1e-3 * _NARROWEST if is_exact else _NARROWEST) * survey.span:
                    edges.append(value_of(x))
    return sorted(edges)


def _is_excitable(rest: Rest) -> Rounds[bool]:
    """Whether a jump of some voltage that stays below threshold brings a spike. A reset stands for one."""
    field = rest.frame.field
    if field.fires_on.any():
        return True
    clamp = Clamp.of(field, rest.share)
    states = []
    for cell, place in enumerate(field.structure.voltages):
        way = clamp.way_to_threshold(rest.values, cell)
        for share in _JUMPS if way > 0 else ():
            states.append(
                field.state(rest.values + share * way * np.eye(field.size)[place], rest.frame.sizes)
            )
    if not states:
        return False
    watch = min(_WATCHED * 1e3 / abs(rest.eigenvalues.values[0].real), _LONGEST_WATCH)
    runs = yield stretches(field.system.at(value_of(rest))[0], (), np.array([watch]), state=states)
    return any(len(times) for run in runs for times in run.spikes_ms)


def _was_searched_in_full(survey: Survey, low: float, high: float) -> bool:
    """A stretch without a search of its own relies on all the others, whose branches could lead into it."""
    if not survey.out_of_time:
        return True
    inside = [value for value in survey.searched if low <= value <= high]
    return bool(inside) and not set(inside) & set(survey.out_of_time)


def _regime_in(survey: Survey, low: float, high: float) -> Rounds[str]:
    value = (low + high) / 2
    rests = stable_near(survey.rests, value)
    orbits = stable_near(survey.orbits, value)
    activity = "fires" if any(len(x.cycle.times) for x in orbits) else "oscillates"
    if orbits:
        return f"rests or {activity}" if rests else activity
    if not _was_searched_in_full(survey, low, high):
        return Status.UNSETTLED
    if not rests:
        return Status.NONE_FOUND
    return "excitable" if any((yield from together(list(map(_is_excitable, rests))))) else "rests"


def regimes_of(survey: Survey) -> Rounds[list[tuple[float, float, str]]]:
    """Each with the values at which it begins and ends."""
    pieces = list(pairwise(_edges(survey)))
    words = yield from together([_regime_in(survey, low, high) for low, high in pieces])
    alike = [
        (word, [piece for piece, _ in own])
        for word, own in groupby(zip(pieces, words, strict=True), lambda x: x[1])
    ]
    return [(own[0][0], own[-1][1], word) for word, own in alike]
