"""A forced ring's locked orbits as a table, and their borders over the strength. Times are in ms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.status import Status
from ..base.units import column_name, column_values
from ..experiment import Rounds, together
from ..models.input_parameters import inputs_with_values
from ..orbits.border.border_points import BorderPoint, border_rules
from ..orbits.border.edges import OF_A_REAL_ONE
from ..orbits.border.patches import Plane
from ..orbits.branch.locking import PERIOD_RANGE, ForcedRhythm
from ..orbits.branch.walker import follow
from ..orbits.search.starts import in_system
from ..orbits.single.cycles import PARAMETER, PERIOD, NoOrbit, System, attempt
from ..orbits.single.newton import Solution
from ..results.locking import Locking

Pieces = Sequence[Sequence[tuple[float, Solution | None]]]  # of branches, with each orbit's lag
_COLUMNS = ["lag_ms", "mismatch_ms", "multiplier", "status", "branch", "bifurcation", "error_ms"]
_END_COLUMNS = ["low_ms", "high_ms", "low_end", "high_end"]
# Only bifurcations are used here, and none of the rows between them. So the steps can be long.
_STEP_ALONG_THE_LAGS = 0.04
_STEP_ALONG_A_BORDER = 0.32
_SHORTEST_STEP = 0.01
_MOST_POINTS = 200
_SAME_END = 0.005  # ms, between two findings of one bifurcation


def locking_result(forced: ForcedRhythm, pieces: Pieces, notes: Sequence[str] = ()) -> Locking:
    rows: list[tuple[object, ...]] = []
    for branch, piece in enumerate(pieces):
        for lag, orbit in piece:
            if orbit is None:
                rows.append((lag, np.nan, np.nan, Status.LOST, branch, "", np.nan))
                continue
            mismatch = orbit.cycle.period - forced.free.period
            kind = orbit.bifurcation or ""
            rows.append(
                (lag, mismatch, orbit.multipliers.largest, orbit.stability, branch, kind, orbit.error)
            )
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[:3], float))
    return Locking(table=table, ring_period=forced.free.period * ms, notes=tuple(notes))


class _End(NamedTuple):
    """Of a range of mismatch."""

    mismatch: float
    kind: str
    orbit: Solution


@dataclass
class TongueBorder:
    """Whole locking curves are found at the least and the greatest strength, and their ends are followed.

    Where those do not reach a strength, or one has more holes than the other, a further one is found between.
    """

    forced: ForcedRhythm
    parameter: str
    strengths: Quantity
    # By the strength in SI: each range's lower end and its upper one, in rising order.
    ends: dict[float, list[_End]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def _column(self) -> str:
        return column_name(f"perturbation_{self.parameter}".replace(".", "_"), self.strengths.dim)

    def _forced_at(self, value: float) -> ForcedRhythm:
        strength = Quantity(value, dim=self.strengths.dim)
        perturbation = inputs_with_values(self.forced.perturbation, {self.parameter: strength})
        return replace(self.forced, perturbation=perturbation)

    def find(self) -> Rounds[None]:
        values = np.unique(np.asarray(self.strengths)).tolist()
        yield from together([self._measure(value) for value in dict.fromkeys([values[0], values[-1]])])
        yield from self._fill_in(values)

    def _measure(self, value: float) -> Rounds[None]:
        forced = self._forced_at(value)
        branches, notes = yield from forced.branches(_STEP_ALONG_THE_LAGS)
        orbits = {x.cycle.period - forced.free.period: x for branch in branches for x in branch}
        self.ends[value] = []
        for low, high, low_kind, high_kind in locking_result(
            forced, forced.pieces(branches)
        ).borders.to_numpy():
            self.ends[value] += [_End(low, low_kind, orbits[low]), _End(high, high_kind, orbits[high])]
        shown = float(column_values(Quantity(value, dim=self.strengths.dim)))
        self.notes += [f"At {self._column} = {shown:g}: {note}" for note in notes]

    def _fill_in(self, values: list[float]) -> Rounds[None]:
        """Given rising strengths, of which the first and the last are known."""
        if len(values) <= 2:
            return
        least, *between, greatest = values
        found = []
        if len(self.ends[least]) == len(self.ends[greatest]):
            found = yield from together([self._both_ways(values, k) for k in range(len(self.ends[least]))])
        ends = {value: [own[value] for own in found if value in own] for value in between}
        unknown = [
            value for value, own in ends.items() if not 0 < len(own) == len(found) or not _are_in_order(own)
        ]
        if not unknown:
            self.ends |= ends
            return
        middle = values.index(unknown[len(unknown) // 2])
        yield from self._measure(values[middle])
        yield from together([self._fill_in(values[: middle + 1]), self._fill_in(values[middle:])])

    def _both_ways(self, values: list[float], index: int) -> Rounds[dict[float, _End]]:
        """One end, by strength. Where two bifurcations both bound stable orbits, the outer one counts."""
        downwards = yield from self._followed(values[::-1], index)
        least = self.ends[values[0]][index]
        if values[0] in downwards and abs(downwards[values[0]].mismatch - least.mismatch) < _SAME_END:
            return downwards
        upwards = yield from self._followed(values, index)
        outer = max if index % 2 else min
        both = {value: [own[value] for own in (downwards, upwards) if value in own] for value in values}
        return {value: outer(ends, key=lambda x: x.mismatch) for value, ends in both.items() if ends}

    def _followed(self, values: list[float], index: int) -> Rounds[dict[float, _End]]:
        """From the first of these strengths, as far as it bounds stable orbits."""
        start = self.ends[values[0]][index]
        if start.kind not in (*OF_A_REAL_ONE, Status.TORUS):
            return {}
        period = self.forced.free.period
        bounds = min(values), max(values)
        system = System(lru_cache(256)(lambda value: self._forced_at(value).system(1).at()), (bounds,))
        plane = Plane([PERIOD, PARAMETER], [(PERIOD_RANGE[0] * period, PERIOD_RANGE[1] * period), bounds])
        first = yield from attempt(_first_point(in_system(start.orbit, system, values[:1]), plane))
        if isinstance(first, NoOrbit):
            return {}
        rules = replace(
            border_rules(plane, _STEP_ALONG_A_BORDER, _MOST_POINTS),
            stops=values,
            shortest_step=_SHORTEST_STEP,
        )
        arm = yield from follow(first if first.rises == (values[-1] > values[0]) else first.reversed(), rules)
        found: dict[float, _End] = {}
        for point in (x for x in arm.points if x.is_stable_beside):
            for value in (x for x in values if np.isclose(x, point.value, rtol=1e-9, atol=0)):
                found.setdefault(
                    value, _End(point.solution.cycle.period - period, start.kind, point.solution)
                )
        return found

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each strength, and one for each separate range."""
        border = []
        ranges = []
        for value, shown in zip(
            np.asarray(self.strengths).tolist(), column_values(self.strengths), strict=True
        ):
            ends = self.ends[value]
            for low, high in zip(ends[::2], ends[1::2], strict=True):
                ranges.append((shown, low.mismatch, high.mismatch, low.kind, high.kind))
            if not ends:
                border.append((shown, np.nan, np.nan, Status.NO_STABLE_LAG, "", ""))
                continue
            status = Status.OK if len(ends) == 2 else Status.HAS_HOLES
            border.append((shown, ends[0].mismatch, ends[-1].mismatch, status, ends[0].kind, ends[-1].kind))
        return (
            pd.DataFrame(border, columns=[self._column, *_END_COLUMNS[:2], "status", *_END_COLUMNS[2:]]),
            pd.DataFrame(ranges, columns=[self._column, *_END_COLUMNS]),
        )


def _first_point(orbit: Solution, plane: Plane) -> Rounds[BorderPoint]:
    assert orbit.bifurcation is not None
    point = yield from plane.branch_through(orbit, 0)
    return (yield from BorderPoint.first(point, 0, orbit.bifurcation, plane, while_stable=True))


def _are_in_order(ends: list[_End]) -> bool:
    return all(a.mismatch < b.mismatch for a, b in pairwise(ends))
