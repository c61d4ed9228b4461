"""The border of a tongue: the ranges of mismatch with a stable orbit, at each strength. Times are in ms."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..analysis.status import Status
from ..base.units import column_name, column_values
from ..experiment import Rounds, together
from ..models.input_parameters import inputs_with_values
from ..orbits.branch.locking import ForcedRhythm
from ..orbits.single.cycles import NoOrbit, attempt
from ..orbits.single.newton import ON_THE_CIRCLE_KINDS, Solution
from .locking import locking_result
from .tongue_curves import COARSER, FOLLOWED, ROUNDING, End, Followed, followed

_END_COLUMNS = ["low_ms", "high_ms", "low_end", "high_end"]
# Only bifurcations are used here, and none of the rows between them. So the steps can be long.
_STEP_ALONG_THE_LAGS = 0.04
_NO_EFFECT = 0.02  # of the range of mismatch. Within that the multipliers are nearly 1, and folds are many.


@dataclass
class TongueBorder:
    """Whole locking curves are found at the least and the greatest strength, and their bifurcations followed.

    Where that leaves a doubt, or the simulations contradict it, a further whole curve is found in between.
    """

    forced: ForcedRhythm
    parameter: str
    strengths: Quantity
    runs: pd.DataFrame  # the simulations, which check what was followed
    # These go by the strength in SI. Each range has its lower end and its upper one, in rising order.
    ends: dict[float, list[End]] = field(default_factory=dict)
    bifurcations: dict[float, list[End]] = field(default_factory=dict)  # beside stable orbits
    notes: list[str] = field(default_factory=list)

    @property
    def _column(self) -> str:
        return column_name(f"perturbation_{self.parameter}".replace(".", "_"), self.strengths.dim)

    def _forced_at(self, value: float) -> ForcedRhythm:
        strength = Quantity(value, dim=self.strengths.dim)
        perturbation = inputs_with_values(self.forced.perturbation, {self.parameter: strength})
        return replace(self.forced, perturbation=perturbation, coarser=COARSER)

    def find(self) -> Rounds[None]:
        values = np.unique(np.asarray(self.strengths)).tolist()
        yield from together([self._measure(value) for value in dict.fromkeys([values[0], values[-1]])])
        yield from self._fill_in(values)

    def _measure(self, value: float) -> Rounds[None]:
        if value in self.bifurcations:
            return
        forced = self._forced_at(value)
        branches, notes = yield from forced.branches(_STEP_ALONG_THE_LAGS)
        orbits = {x.cycle.period - forced.free.period: x for branch in branches for x in branch}
        self.ends[value] = []
        for low, high, low_kind, high_kind in locking_result(
            forced, forced.pieces(branches)
        ).borders.to_numpy():
            self.ends[value] += [
                End(low, low_kind, orbits[low], True),
                End(high, high_kind, orbits[high], False),
            ]
        self.bifurcations[value] = _worth_following(branches, self.ends[value], forced.free.period)
        self.notes += [f"At {self._column} = {self._shown(value):g}: {note}" for note in notes]

    def _fill_in(self, values: list[float]) -> Rounds[None]:
        """Given rising strengths, of which the first and the last are known."""
        if len(values) <= 2:
            return
        found = yield from attempt(self._between(values))
        if isinstance(found, NoOrbit):
            doubtful = values[1:-1]
        elif not (doubtful := (yield from self._refuted(found))):
            self.ends = found | self.ends
            return
        middle = values.index(doubtful[len(doubtful) // 2])
        yield from self._measure(values[middle])
        yield from together([self._fill_in(values[: middle + 1]), self._fill_in(values[middle:])])

    def _shown(self, value: float) -> float:
        return float(column_values(Quantity(value, dim=self.strengths.dim)))

    def _refuted(self, found: dict[float, list[End]]) -> Rounds[list[float]]:
        """A run may just have missed a stable orbit from its start, so a whole curve decides."""
        suspects = [value for value, ends in found.items() if self._is_contradicted(value, ends)]
        yield from together([self._measure(value) for value in suspects])
        return [value for value in suspects if not _agree(found[value], self.ends[value])]

    def _is_contradicted(self, value: float, ends: list[End]) -> bool:
        """Whether a run locks outside the ranges, or drifts or alternates inside."""
        runs = self.runs[np.isclose(self.runs.iloc[:, 0], self._shown(value), ROUNDING, 0)]
        is_inside = np.searchsorted([x.mismatch for x in ends], runs["mismatch_ms"]) % 2 == 1
        is_locked = runs["status"] == Status.ENTRAINED
        is_not_locked = runs["status"].isin([Status.DRIFTING, Status.ALTERNATING])
        return bool(np.where(is_inside, is_not_locked, is_locked).any())

    def _between(self, values: list[float]) -> Rounds[dict[float, list[End]]]:
        """The ends at the inner ones of these strengths. It raises `NoOrbit` if they are in doubt."""
        doubt = NoOrbit(Status.OPEN, "")
        least, *between, greatest = values
        ends = [*self.ends[least], *self.ends[greatest]]
        if not (self.ends[least] and self.ends[greatest] and all(x.kind in FOLLOWED for x in ends)):
            raise doubt
        downwards = yield from self._all_followed(self.bifurcations[greatest], values[::-1])
        arrived = [end for curve in downwards for value, end in curve.passes if value == least]
        others = [x for x in self.bifurcations[least] if not any(map(x.is_like, arrived))]
        upwards = yield from self._all_followed(others, values)
        # A border goes on round every corner. So each curve from above that breaks off has one from below.
        above, below = (
            sorted(x.breaks_off for x in own if x.breaks_off is not None) for own in (downwards, upwards)
        )
        if len(above) != len(below):
            raise doubt
        # The piece that joins two such ends passes the strengths between them, whichever end lies higher.
        pairs = list(zip(below, above, strict=True))
        skipped = [x for x in between if any(min(pair) <= x <= max(pair) for pair in pairs)]
        yield from together([self._measure(value) for value in skipped])
        curves = [*downwards, *upwards]
        found = {}
        for value in (x for x in between if x not in skipped):
            passing = [end for curve in curves for at, end in curve.passes if at == value]
            different = [x for k, x in enumerate(passing) if not any(map(x.is_like, passing[:k]))]
            found[value] = _ranges_among(different)
        return found

    def _all_followed(self, starts: list[End], values: list[float]) -> Rounds[list[Followed]]:
        curves = yield from together([attempt(followed(x, values, self._forced_at)) for x in starts])
        for curve in curves:
            if isinstance(curve, NoOrbit):
                raise curve
        return [x for x in curves if isinstance(x, Followed)]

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


def _agree(these: list[End], those: list[End]) -> bool:
    return len(these) == len(those) and all(map(End.is_like, these, those))


def _worth_following(branches: list[list[Solution]], ends: list[End], period: float) -> list[End]:
    """Those bifurcations that lie beside stable orbits, unless the perturbation has no effect there."""
    if not ends:
        return []
    no_effect = _NO_EFFECT * (ends[-1].mismatch - ends[0].mismatch)
    found = {end.orbit: end for end in ends}
    for branch in branches:
        for before, orbit, after in zip(branch, branch[1:], branch[2:], strict=False):
            mismatch = orbit.cycle.period - period
            is_beside_stable = Status.STABLE in (before.stability, after.stability)
            if orbit.bifurcation in ON_THE_CIRCLE_KINDS and is_beside_stable and abs(mismatch) > no_effect:
                stable = before if before.stability == Status.STABLE else after
                opens = stable.cycle.period > orbit.cycle.period
                found[orbit] = End(mismatch, str(orbit.bifurcation), orbit, opens)
    return list(found.values())


def _ranges_among(passing: list[End]) -> list[End]:
    """The ends of the ranges that stable stretches cover, given those of all stretches at one strength.

    Those around a mismatch of zero were not followed. So it raises `NoOrbit` unless stretches come there from
    both sides.
    """
    ends = sorted(passing, key=lambda x: x.mismatch)
    below = [x for x in ends if x.mismatch < 0]
    above = [x for x in reversed(ends) if x.mismatch >= 0]
    found = []
    # From either side towards zero, count the stretches that have begun.
    for side, is_rising in ((below, True), (above, False)):
        covering = 0
        for end in side:
            begins = end.opens == is_rising
            covering += 1 if begins else -1
            if covering == (1 if begins else 0):
                found.append(end)
            if covering < 0:
                raise NoOrbit(Status.OPEN, "")
        if not covering:
            raise NoOrbit(Status.OPEN, "")
    return sorted(found, key=lambda x: x.mismatch)
