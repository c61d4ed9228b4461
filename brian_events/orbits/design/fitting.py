"""Move an orbit's parameters until it has a wanted period, phases and duty cycles. Times are in ms."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.events import wrapped
from ...base.units import Floats
from ...experiment import Rounds, together
from ...simulation.progress import report_closest
from ..search.guesses import going_on, orbit_ahead
from ..single.conditions import Conditions, Held
from ..single.coordinates import Change, weighted_sum
from ..single.cycles import PARAMETER, PERIOD, Cycle, NoOrbit, attempt
from ..single.differences import ROUGH
from ..single.families import Family
from ..single.newton import Solution, orbit_near
from ..single.return_map import Equations, Linearisation, linearise
from .optimiser import least_squares
from .targets import WEIGHT_OF_STABILITY, Targets

# First the given values pull, which finds the nearest of the settings that fit. Then they hardly do, which
# removes the miss that their pull has left. The first is a share of the targets' weakest slope: with less,
# the optimiser would crawl along the curved valley of the settings that fit.
_FIRST_PULL, _LAST_PULL = 0.3, 1e-4
_HOPELESS = 0.04  # of the cycle; a larger miss is not the pull's doing
_WELL_WITHIN = 0.1  # of the tolerance, at which a fit stops
_MOST_TRIES = 30  # settings, under each pull
_NEWTON_STEPS, _SETTLING_CYCLES = 6, 8
_SMALL, _SMALL_FOR_MULTIPLIERS = 1e-6, 5e-3  # of a span, in a difference


@dataclass(frozen=True)
class Slopes:
    """How an orbit follows each parameter, for a change by its whole span."""

    local: Linearisation
    changes: list[Change]

    @classmethod
    def of(cls, cycle: Cycle, free: Family) -> Rounds["Slopes"]:
        places = range(PARAMETER, len(cycle.numbers))
        local = yield from linearise(cycle, (PERIOD, *places), ROUGH)
        held = [Held.number(cycle, place) for place in places]
        equations = Equations(local, Conditions(local.cycle, local.unknowns, *held).rows(local))
        spans = enumerate(free.highs - free.lows, start=1)  # The first row holds the phase.
        return cls(local, [equations.raising(row).times(span) for row, span in spans])

    def predicted(self, step: Floats) -> Cycle:
        return self.local.cycle.changed(weighted_sum(step.tolist(), self.changes))

    def of_misses(self, targets: Targets) -> Floats:
        """(target, parameter)."""
        cycle, count, columns = self.local.cycle, len(self.local.cycle.numbers), []
        for change in self.changes:
            timing = cycle.timing + _SMALL * change.timing
            here, there = (
                targets.misses(x)
                for x in (cycle, replace(cycle, numbers=timing[:count], times=timing[count:]))
            )
            is_smooth = here is not None and there is not None
            columns.append(wrapped(there - here, 1.0) / _SMALL if is_smooth else 0 * targets.wanted)  # type: ignore[operator]
        return np.transpose(columns)


@dataclass
class _Fit:
    free: Family
    targets: Targets
    current: Solution  # the last that the optimiser has accepted
    tried: Solution = field(init=False)
    slopes: Slopes | None = None  # of the current orbit
    pull: float = 0.0
    anchor: Floats = field(init=False)

    def _setting(self, orbit: Solution) -> Floats:
        return self.free.setting_of(orbit.cycle.numbers[PARAMETER:])

    def _orbit_at(self, setting: Floats) -> Rounds[Solution | NoOrbit]:
        """By Newton's method; or, as where a burst gains a spike, by running on from the current orbit."""
        step, old = setting - self._setting(self.current), self.current.cycle
        if self.slopes is None or np.abs(step).max() < _SMALL:
            return self.current
        guess = self.slopes.predicted(step)
        found = yield from attempt(orbit_near(guess, _NEWTON_STEPS))
        if isinstance(found, Solution):
            return found
        values, duration = self.free.values_at(setting).tolist(), np.array([_SETTLING_CYCLES * old.period])

        def by_running() -> Rounds[Solution]:
            (run,) = yield going_on(old.system, values, [old.state], duration)
            return (yield from orbit_ahead(old.system, values, run, lambda *_: True, 2, _NEWTON_STEPS))

        return (yield from attempt(by_running()))

    def residuals(self, setting: Floats) -> Rounds[Floats | None]:
        """NaN makes the optimiser take a shorter step."""
        found = yield from self._orbit_at(setting)
        if isinstance(found, NoOrbit) or (misses := self.targets.misses(found.cycle)) is None:
            return np.full(len(self.targets.wanted) + 1 + len(setting), np.nan)
        self.tried = found
        report_closest(float(np.abs(misses).max()))
        if self.pull == _LAST_PULL and self.targets.distance(found) < _WELL_WITHIN * self.targets.tolerance:
            self.current = found
            return None
        return np.concatenate(
            [misses, [self.targets.instability(found)], self.pull * (setting - self.anchor)]
        )

    def jacobian(self, setting: Floats) -> Rounds[Floats | None]:
        """The optimiser asks for it at the setting that it has just accepted."""
        if self.slopes is None or self.tried is not self.current:
            self.current = self.tried
            slopes = yield from attempt(Slopes.of(self.current.cycle, self.free))
            if isinstance(slopes, NoOrbit):
                return None
            self.slopes = slopes
        of_stability = yield from self._slopes_of_instability(setting)
        return np.vstack(
            [self.slopes.of_misses(self.targets), of_stability, self.pull * np.eye(len(setting))]
        )

    def _slopes_of_instability(self, setting: Floats) -> Rounds[Floats]:
        if not self.targets.instability(self.current):
            return np.zeros(len(setting))
        steps = np.where(setting < 0.5, 1, -1) * _SMALL_FOR_MULTIPLIERS
        beside = yield from together([self._orbit_at(setting + step) for step in np.diag(steps)])
        here = self.current.multipliers.largest
        changes = [x.multipliers.largest - here if isinstance(x, Solution) else 0.0 for x in beside]
        return WEIGHT_OF_STABILITY * np.array(changes) / steps

    def _pulled(self, pull: float, anchor: Floats, precision: float) -> Rounds[None]:
        self.pull, self.anchor, start = pull, anchor, self._setting(self.current)
        limits = {"ftol": precision, "xtol": precision**2, "gtol": None, "max_nfev": _MOST_TRIES}
        return least_squares(self.residuals, self.jacobian, start, bounds=(0, 1), **limits)

    def run(self) -> Rounds[Solution]:
        slopes = yield from attempt(Slopes.of(self.current.cycle, self.free))
        if isinstance(slopes, NoOrbit):
            return self.current
        self.slopes = slopes
        if len(self.free.keys) > len(self.targets.wanted):
            weakest = float(np.linalg.norm(slopes.of_misses(self.targets), -2))
            yield from self._pulled(_FIRST_PULL * weakest + 2 * _LAST_PULL, self.free.given_setting, 0.05)
            if self.targets.distance(self.current) > _HOPELESS + self.pull:
                return self.current
        yield from self._pulled(_LAST_PULL, self._setting(self.current), 1e-3)
        return self.current


def fitted(orbit: Solution, free: Family, targets: Targets) -> Rounds[Solution]:
    """The closest to the targets that this orbit can be moved. It must have an event for each."""
    return _Fit(free, targets, orbit).run()
