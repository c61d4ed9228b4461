"""Find settings with a rhythm near the wanted one, and fit the most promising. Times are in ms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from brian2 import ms

from ..base.units import Floats
from ..experiment import Outcome, Rounds, State, together
from ..models.stimuli import Current, Stimulus
from .cycles import NoOrbit, attempt, stretches
from .fitting import Targets, fitted
from .free_parameters import FreeParameters
from .guesses import NEARLY_REPEATS, going_on, near_return, orbit_ahead
from .newton import Solution
from .patterns import drives_at, opened
from .starts import NEVER, last_stimulus

_BATCHES = (8, 16, 32)  # settings that are tried together, after the given one
_FITS = 2  # from each batch
_CYCLES = 10  # of a first run: enough to see where it is heading
_FOR_SILENCE = 0.1  # cycles of miss that a neuron without spikes counts for, since it is seldom wanted


class Designed(NamedTuple):
    orbit: Solution | None  # the closest
    settings: int  # that were run
    fits: int


class _Candidate(NamedTuple):
    distance: float
    values: list[float]
    run: Outcome


def _played(free: FreeParameters, values: list[float], targets: Targets, drive: int) -> Rounds[list[State]]:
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
    free: FreeParameters,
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


def _batches(free: FreeParameters) -> list[Floats]:
    """The given setting, and then ever more that are spread evenly."""
    from scipy.stats import qmc

    spread = qmc.Sobol(len(free.keys), seed=0).random_base2(int(np.ceil(np.log2(sum(_BATCHES)))))
    return [free.given_setting[None], *np.split(spread, np.cumsum(_BATCHES))[:-1]]


def design(
    free: FreeParameters,
    targets: Targets,
    kicks: Sequence[Stimulus | Current],
    known: list[State],
    is_met: Callable[[Solution], bool],
) -> Rounds[Designed]:
    closest, settings, fits = list[Solution](), 0, 0
    for batch in _batches(free):
        courses = [attempt(_candidates(free, x, targets, kicks, known, k)) for k, x in enumerate(batch)]
        found = [x for some in (yield from together(courses)) if not isinstance(some, NoOrbit) for x in some]
        settings += len(batch)
        for candidate in sorted(found, key=lambda x: x.distance)[:_FITS]:
            orbit = yield from attempt(
                orbit_ahead(
                    free.system, candidate.values, candidate.run, lambda *_: True, doublings=3, newton_steps=6
                )
            )
            if isinstance(orbit, NoOrbit) or targets.misses(orbit.cycle) is None:
                continue
            orbit, fits = (yield from fitted(orbit, free, targets)), fits + 1
            if is_met(orbit):
                return Designed(orbit, settings, fits)
            closest.append(orbit.without_linearisation())
    return Designed(min(closest, key=targets.distance, default=None), settings, fits)
