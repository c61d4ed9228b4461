"""Find settings with a rhythm near the wanted one, and fit the most promising. Times are in ms."""

from collections.abc import Callable, Sequence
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
from .fitting import Targets, fitted

_BATCHES = (8, 16, 32)  # settings that are tried together, after the given one
AT_BOUND = 0.01  # of the span; the optimiser stays inside its bounds, and only comes near them
_CLOSINGS, _FITS = 6, 2  # from each batch: runs that are closed as orbits, and orbits that are fitted
_NEWTON_STEPS = 6
_CYCLES = 16  # of a first run: enough to see where it is heading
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
    values, duration = free.values_at(setting).tolist(), np.array([_CYCLES * targets.period])
    system, circuit = free.system, free.system.at(*values)[0]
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
    random, is_bound = np.random.default_rng(len(batch)), (best < AT_BOUND) | (best > 1 - AT_BOUND)
    drawn = is_bound if is_bound.any() else random.random(batch.shape) < 0.5
    rows = np.arange(len(batch))[:, None]
    return np.where(drawn | (rows % 2 == 1), batch, np.where(rows % 8 == 6, best, given))


def design(
    free: Family,
    targets: Targets,
    kicks: Sequence[Stimulus | Current],
    known: list[State],
    is_met: Callable[[Solution], bool],
) -> Rounds[Designed]:
    closest, settings = list[Solution](), 0
    for batch in _batches(free):
        if closest:
            best = free.setting_of(min(closest, key=targets.distance).cycle.numbers[PARAMETER:])
            batch = _partly_like(batch, best, free.given_setting)
        courses = [attempt(_candidates(free, x, targets, kicks, known, k)) for k, x in enumerate(batch)]
        found = [x for some in (yield from together(courses)) if not isinstance(some, NoOrbit) for x in some]
        settings, before = settings + len(batch), len(closest)
        for candidate in sorted(found, key=lambda x: x.distance)[:_CLOSINGS]:
            orbit = yield from attempt(
                orbit_ahead(free.system, candidate.values, candidate.run, lambda *_: True, 2, _NEWTON_STEPS)
            )
            if isinstance(orbit, NoOrbit) or targets.misses(orbit.cycle) is None:
                continue
            closest.append((yield from fitted(orbit, free, targets)).without_linearisation())
            if is_met(closest[-1]):
                return Designed(closest[-1], settings, len(closest))
            if len(closest) == before + _FITS:
                break
    return Designed(min(closest, key=targets.distance, default=None), settings, len(closest))
