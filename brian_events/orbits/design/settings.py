"""Find settings with a rhythm near the wanted one, and fit the most promising. Times are in ms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from brian2 import ms

from ...base.units import Floats
from ...experiment import Outcome, Rounds, State, together
from ...models.stimuli import Current, Stimulus, last_stimulus
from ..search.guesses import NEARLY_REPEATS, going_on, near_return, orbit_ahead
from ..search.patterns import NEVER, drives_at, opened
from ..single.cycles import PARAMETER, NoOrbit, attempt, stretches
from ..single.families import Family
from ..single.newton import Solution
from .fitting import Slopes, fitted
from .targets import Targets

_BATCHES = (8, 16, 32)  # settings that are tried together, after the given one
AT_BOUND = 0.01  # of the span; the optimiser stays inside its bounds, and only comes near them
_CLOSINGS, _FITS = 6, 2  # from each batch: runs that are closed as orbits, and orbits that are fitted
_FIRST_LIKE_THE_BEST, _ONE_IN = 6, 8  # of a batch's settings; others keep the given one
_NEWTON_STEPS = 6
_CYCLES = 16  # of a first run: enough to see where it is heading
_WORTH_A_TURN = 1e-3  # cycles of miss; a smaller gain is within the error of the slopes
_FAR = 0.5  # cycles; a fit would have to drag the spikes so far in many short steps, so it jumps first
_LANDED = 0.25  # cycles; a jump that ends further off has failed, and a fit from there is slow
_FOR_SILENCE = 0.1  # cycles of miss that a neuron without spikes counts for, since it is seldom wanted


class Designed(NamedTuple):
    orbit: Solution | None  # the closest
    settings: int  # that were run
    fits: int

    @property
    def values(self) -> Floats:
        """Of the free parameters, in SI."""
        assert self.orbit is not None
        return self.orbit.cycle.numbers[PARAMETER:]


class _Candidate(NamedTuple):
    distance: float
    values: list[float]
    run: Outcome


def _played(free: Family, values: list[float], targets: Targets, drive: int) -> Rounds[list[State]]:
    """The neurons with a target are stood in for by pulses, and the others answer as they will."""
    circuit, phases = free.system.at(*values)[0], {0: 0.0, **targets.phases}
    open_circuit = yield from opened(circuit, targets.period, list(phases), free.system.recall)
    row = np.array([[phases.get(cell, NEVER) for cell in range(len(circuit.neurons))]])
    drives = [x for x in drives_at(targets.period) if x.primed]
    has_bursts = any(hasattr(x, "gap") for x in circuit.detectors.values())
    return (
        yield from open_circuit.played(
            targets.period, row, drives[1 + drive % (len(drives) - 1) if has_bursts else 0]
        )
    )


def _candidates(
    free: Family,
    setting: Floats,
    targets: Targets,
    kicks: Sequence[Stimulus | Current],
    known: list[State],
    drive: int,
) -> Rounds[list[_Candidate]]:
    """Runs at one setting: from the wanted pattern, from rest with the kicks, and from any known state."""
    values = free.values_at(setting).tolist()
    # Along a chain, each link can settle only after the one before it.
    duration = np.array([_CYCLES * targets.links.max(initial=1) * targets.period])
    system = free.system
    circuit = system.at(*values)[0]
    states = [*known, *(yield from _played(free, values, targets, drive))]
    recall = system.recall * ms if system.recall else None
    runs = yield [
        *(going_on(system, values, [state], duration) for state in states),
        stretches(circuit, kicks, duration + last_stimulus(kicks), recall=recall),
    ]
    found = []
    for run in runs:
        near = near_return(system, values, run)
        if near and near.miss < NEARLY_REPEATS and (misses := targets.misses(near.guess)) is not None:
            silent = int((near.guess.counts == 0).sum())
            found.append(_Candidate(float(np.linalg.norm(misses)) + _FOR_SILENCE * silent, values, run))
    return sorted(found, key=lambda x: x.distance)[:1]


def _batches(free: Family) -> list[Floats]:
    """The given setting, and then ever more that are spread evenly."""
    from scipy.stats import qmc

    spread = qmc.Sobol(len(free.keys), seed=0).random_base2(int(np.ceil(np.log2(sum(_BATCHES)))))
    return [free.given_setting[None], *np.split(spread, np.cumsum(_BATCHES))[:-1]]


def _partly_like(batch: Floats, best: Floats, given: Floats) -> Floats:
    """Half of the settings keep most of the best or the given one, since few at random have a rhythm.

    What lay at a bound in the best is drawn anew. A phase wraps round, so the far end of that range may do.
    """
    random = np.random.default_rng(len(batch))
    is_bound = (best < AT_BOUND) | (best > 1 - AT_BOUND)
    is_drawn = is_bound if is_bound.any() else random.random(batch.shape) < 0.5
    kept = np.tile(given, (len(batch), 1))
    kept[_FIRST_LIKE_THE_BEST::_ONE_IN] = best
    mixed = np.where(is_drawn, batch, kept)
    mixed[1::2] = batch[1::2]  # Every second setting is drawn whole.
    return mixed


def _best_step(slopes: Floats, ways: Floats, turns: Floats, here: Floats) -> tuple[float, Floats]:
    """The miss that is left, and the step. A link goes round the other way if the bounds then allow more."""
    from scipy.optimize import lsq_linear

    best = lsq_linear(slopes, -ways, (-here, 1 - here))
    for turn in turns:
        for other in (ways + turn, ways - turn):
            step = lsq_linear(slopes, -other, (-here, 1 - here))
            if np.linalg.norm(step.fun) < np.linalg.norm(best.fun) - _WORTH_A_TURN:
                best = step
                ways = other
    return float(np.linalg.norm(best.fun)), best.x


def _settings_ahead(orbit: Solution, free: Family, targets: Targets) -> Rounds[Floats]:
    """Those at which its slopes put the targets; also after a turn of every link's phase either way."""
    slopes = yield from attempt(Slopes.of(orbit.cycle, free))
    ways = targets.ways_to_go(orbit.cycle)
    here = free.setting_of(orbit.cycle.numbers[PARAMETER:])
    found: list[Floats] = []
    if not isinstance(slopes, NoOrbit) and ways is not None:
        of_misses = slopes.of_misses(targets)
        for turn in (0, 1, -1):
            left, step = _best_step(of_misses, ways - turn * targets.links, targets.turns, here)
            is_new = not any(np.allclose(here + step, x) for x in found)
            if is_new and left < np.linalg.norm(ways) / 2:
                found.append(here + step)
    return np.reshape(found, (-1, len(here)))


@dataclass
class _Search:
    free: Family
    targets: Targets
    kicks: Sequence[Stimulus | Current]
    known: list[State]
    is_met: Callable[[Solution], bool]
    fits: list[Solution] = field(default_factory=list)
    settings: int = 0

    @property
    def closest(self) -> Solution | None:
        met = filter(self.is_met, self.fits)
        return next(met, None) or min(self.fits, key=self.targets.distance, default=None)

    @property
    def is_over(self) -> bool:
        return any(map(self.is_met, self.fits))

    def run(self) -> Rounds[None]:
        free = self.free
        for batch in _batches(free):
            before = self.closest
            if before is not None:
                batch = _partly_like(
                    batch, free.setting_of(before.cycle.numbers[PARAMETER:]), free.given_setting
                )
            yield from self._try(batch)
            if self.closest is not None and self.closest is not before and not self.is_over:
                yield from self._jump_from(self.closest)
            if self.is_over:
                return

    def _try(self, batch: Floats) -> Rounds[None]:
        most_fits = len(self.fits) + _FITS
        for candidate in (yield from self._nearest_runs(batch)):
            orbit, way_to_go = yield from self._closed(candidate)
            if orbit is not None and way_to_go > _FAR:
                yield from self._jump_from(orbit)
            if orbit is not None and not self.is_over:
                yield from self._fit(orbit)
            if self.is_over or len(self.fits) >= most_fits:
                return

    def _jump_from(self, start: Solution) -> Rounds[None]:
        """Try the settings to which its slopes point, and fit only what lands near the targets."""
        batch = yield from _settings_ahead(start, self.free, self.targets)
        most_fits = len(self.fits) + _FITS
        for candidate in (yield from self._nearest_runs(batch)):
            orbit, way_to_go = yield from self._closed(candidate)
            if orbit is not None and way_to_go <= _LANDED:
                yield from self._fit(orbit)
            if self.is_over or len(self.fits) >= most_fits:
                return

    def _nearest_runs(self, batch: Floats) -> Rounds[list[_Candidate]]:
        courses = [
            attempt(_candidates(self.free, setting, self.targets, self.kicks, self.known, k))
            for k, setting in enumerate(batch)
        ]
        found = [x for some in (yield from together(courses)) if not isinstance(some, NoOrbit) for x in some]
        self.settings += len(batch)
        return sorted(found, key=lambda x: x.distance)[:_CLOSINGS]

    def _closed(self, candidate: _Candidate) -> Rounds[tuple[Solution | None, float]]:
        """The orbit for which its run heads, and the most cycles that a spike of that has yet to move."""
        orbit = yield from attempt(
            orbit_ahead(self.free.system, candidate.values, candidate.run, lambda *_: True, 2, _NEWTON_STEPS)
        )
        if isinstance(orbit, NoOrbit) or (ways := self.targets.ways_to_go(orbit.cycle)) is None:
            return None, np.inf
        return orbit, float(np.abs(ways).max())

    def _fit(self, orbit: Solution) -> Rounds[None]:
        self.fits.append((yield from fitted(orbit, self.free, self.targets)).without_linearisation())


def design(
    free: Family,
    targets: Targets,
    kicks: Sequence[Stimulus | Current],
    known: list[State],
    is_met: Callable[[Solution], bool],
) -> Rounds[Designed]:
    search = _Search(free, targets, kicks, known, is_met)
    yield from search.run()
    return Designed(search.closest, search.settings, len(search.fits))
