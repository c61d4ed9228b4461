"""From a beginning to the curves of a border, and from those to its tables. Times are in ms."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..analysis.known_rhythm import KnownRhythm
from ..analysis.status import Status
from ..base.units import column_values
from ..experiment import Rounds
from ..orbits.border.border_points import BorderPoint, Stretch, border_rules
from ..orbits.border.edges import OF_A_PAIR, OF_A_REAL_ONE
from ..orbits.border.outline import Gap, Outline
from ..orbits.border.patches import Plane
from ..orbits.branch.bifurcations import CROSSED
from ..orbits.branch.ends import frame_at
from ..orbits.rest.states import Rest, rest_at, rest_near
from ..orbits.single.cycles import NoOrbit
from ..orbits.single.families import Family
from ..orbits.single.newton import ON_THE_CIRCLE, Solution, close
from ..results.borders import Border
from .branches import orbit_at_bifurcation
from .orbit_tables import parameter_columns, place_of, point_of

HAS_A_CURVE = (*OF_A_REAL_ONE, *OF_A_PAIR)
_BESIDE = 1e-3  # of the parameter's span
_AS_NEAR = 5e-3  # of the bounds' spans, which is about how well a curve's end is located
_KNOWN_ENDS = (Status.AT_BOUND, Status.CLOSED_LOOP, Status.CORNER)
_COLUMNS = ("period_ms", "stable_beside", "pattern", "error_ms")


class _Piece(NamedTuple):
    """A curve as it is listed."""

    kind: Status
    solutions: list[Any]
    is_stable_beside: list[bool]
    ends: list[Status]
    reasons: list[str]

    @classmethod
    def of(cls, stretch: Stretch, ends: list[Status]) -> "_Piece":
        points = stretch.points
        reasons = [arm.reason or arm.end.meaning for arm, _ in stretch.curve.ends]
        beside = [x.is_stable_beside for x in points]
        return cls(stretch.first.solution.bifurcation, [x.reported for x in points], beside, ends, reasons)

    @classmethod
    def of_a_gap(cls, gap: Gap) -> "_Piece":
        return cls(Status.OPEN, [gap.solution], [True], [Status.OPEN] * 2, [gap.reason] * 2)

    def reversed(self) -> "_Piece":
        return _Piece(
            self.kind, self.solutions[::-1], self.is_stable_beside[::-1], self.ends[::-1], self.reasons[::-1]
        )


def _plane_of(family: Family, solution: Rest | Solution) -> Plane:
    return Plane(family.places, family.bounds_of(0 if isinstance(solution, Rest) else solution.cycle.inputs))


def rest_in(family: Family, known: KnownRhythm) -> Rest:
    """The rest state at a start's own state."""
    frame, shares = frame_at(family.system, family.parameters, 0, known.state)
    return rest_near(frame, frame.position(known.state.values, shares))


def _rest_at_bifurcation(family: Family, known: KnownRhythm, which: int) -> Rest:
    """At a fold, Newton's method must leave the parameter free."""
    frame, shares = frame_at(family.system, family.parameters, which, known.state)
    given = rest_at(frame, frame.position(known.state.values, shares))
    return rest_near(frame, given.position, frame.directions @ np.linalg.svd(given.slopes)[2][-1])


def _beside(solution: Rest | Solution, plane: Plane, which: int) -> Rounds[Rest | Solution]:
    """Where two branches cross, neither has a tangent. A little aside there is only the one."""
    change = np.copysign(_BESIDE, 0.5 - plane.shares_of(solution)[which])
    if isinstance(solution, Rest):
        position = solution.position.copy()
        position[solution.frame.places] += change
        return rest_near(solution.frame, position)
    place = plane.places[which]
    guess = solution.cycle.with_number(place, solution.cycle.numbers[place] + change * plane.spans[which])
    return (yield from close(guess, guess.own_unknown))


def curve_through(
    family: Family, known: KnownRhythm, kind: Status, which: int, step: float, most_points: int
) -> Rounds[Border]:
    """Of a bifurcation that was found along that one of the two parameters."""
    solution: Rest | Solution
    if known.is_at_rest or kind == Status.HOPF:
        solution = _rest_at_bifurcation(family, known, which)
    else:
        solution = yield from orbit_at_bifurcation(family, known, kind)
        if kind == Status.PERIOD_DOUBLING and np.abs(solution.multipliers.values + 1).min() > ON_THE_CIRCLE:
            raise NoOrbit(
                Status.NONE_FOUND,
                "That start is no period doubling of these equations.",
            )
    plane = _plane_of(family, solution)
    if kind in CROSSED:
        solution = yield from _beside(solution, plane, which)
    point = yield from plane.branch_through(solution, which)
    first = yield from BorderPoint.first(point, which, kind, plane, while_stable=False)
    stretch = yield from Stretch.through(first, border_rules(plane, step, most_points))
    ends = [arm.end if arm.end in _KNOWN_ENDS else Status.OPEN for arm, _ in stretch.curve.ends]
    piece = _Piece.of(stretch, ends)
    return _border(family, [piece], _notes_on_ends(family, [piece], (Status.OPEN, Status.CORNER)))


def border_around(family: Family, solution: Rest | Solution, step: float, most_points: int) -> Rounds[Border]:
    if solution.stability != Status.STABLE:
        reason = f"At {place_of(family, solution)} it is not stable, so it has no region."
        raise NoOrbit(solution.stability, reason)
    plane = _plane_of(family, solution)
    outline = Outline(plane, step, most_points)
    yield from outline.around(solution)
    pieces = [_Piece.of(x, [outline.end_of(x, side) for side in (0, -1)]) for x in outline.stretches]
    pieces = _in_a_row([*pieces, *map(_Piece.of_a_gap, outline.gaps)], plane)
    notes = [
        f"The region is the one that holds {place_of(family, solution)}. Its border was sought from there "
        "along both parameters, and along the bounds. An island that none of those lines crosses is missed."
    ]
    if not pieces:
        notes.append("No border was found within the bounds.")
    border = _border(family, pieces, [*notes, *_notes_on_ends(family, pieces, (Status.OPEN,))])
    return replace(border, inside=tuple(parameter_columns(family, solution).values()))


def _in_a_row(pieces: list[_Piece], plane: Plane) -> list[_Piece]:
    """Each begins as near as may be to the last one's end, so that the table goes round the region."""
    left = {number: [piece, piece.reversed()] for number, piece in enumerate(pieces)}
    row: list[_Piece] = []

    def cost(piece: _Piece) -> tuple[bool, float]:
        before = plane.shares_of(row[-1].solutions[-1]) if row else np.zeros(2)
        begins_midway = not row and piece.ends[0] == Status.CORNER
        return begins_midway, float(np.linalg.norm(plane.shares_of(piece.solutions[0]) - before))

    while left:
        costs = {k: min(map(cost, both_ways)) for k, both_ways in left.items()}
        begins_midway, nearest = min(costs.values())
        # Of those that are about as near, the one found first is taken, so that rounding does not decide.
        number = next(k for k in left if costs[k] <= (begins_midway, nearest + _AS_NEAR))
        row.append(min(left.pop(number), key=cost))
    return row


def _notes_on_ends(family: Family, pieces: list[_Piece], told: tuple[Status, ...]) -> list[str]:
    notes = []
    for number, piece in enumerate(pieces):
        if piece.kind == Status.OPEN and len(piece.solutions) > 1:
            notes.append(
                f"Curve {number} is open: no stable orbit was found beyond it, and no bifurcation was named. "
                "See with a Sweep whether the rhythm ends there."
            )
        for side in (0, -1):
            if piece.ends[side] in told:
                how = "is open" if piece.ends[side] == Status.OPEN else "ends"
                place = place_of(family, piece.solutions[side])
                notes.append(f"Curve {number} {how} at {place}. {piece.reasons[side]}")
    return list(dict.fromkeys(notes))


def _timing(solution: Rest | Solution, kind: Status) -> dict[str, float]:
    if isinstance(solution, Solution):
        is_endless = kind in (Status.HOMOCLINIC, Status.SNIC)
        return {
            "period_ms": np.inf if is_endless else solution.cycle.period,
            "error_ms": np.nan if is_endless else solution.error,
        }
    return {
        "period_ms": 2e3 * np.pi / solution.wave.frequency if kind == Status.HOPF else np.nan,
        "error_ms": np.nan,
    }


def _border(family: Family, pieces: list[_Piece], notes: list[str], status: Status | None = None) -> Border:
    rows = []
    points = []
    for number, piece in enumerate(pieces):
        for solution, is_stable_beside in zip(piece.solutions, piece.is_stable_beside, strict=True):
            points.append(point_of(family, solution))
            row = {"curve": number, "kind": str(piece.kind), "stable_beside": is_stable_beside}
            row["pattern"] = getattr(points[-1], "pattern", "")
            rows.append(row | parameter_columns(family, solution) | _timing(solution, piece.kind))
    curves = [(number, str(x.kind), *map(str, x.ends)) for number, x in enumerate(pieces)]
    is_open = any(Status.OPEN in (piece.kind, *piece.ends) for piece in pieces)
    limits = (tuple(column_values(pair).tolist()) for pair in family.bounds)
    return Border(
        table=pd.DataFrame(rows, columns=["curve", "kind", *family.columns, *_COLUMNS]),
        status=status or (Status.OPEN if is_open else Status.OK),
        curves=pd.DataFrame(curves, columns=["curve", "kind", "first_end", "last_end"]),
        points=tuple(points),
        bounds=dict(zip(family.columns, limits, strict=True)),
        notes=tuple(notes),
    )


def no_border(family: Family, failure: NoOrbit, advice: str) -> Border:
    return _border(family, [], [f"{failure.reason or failure.status.meaning} {advice}"], failure.status)
