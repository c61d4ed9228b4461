"""Where to begin the search: with the rings that each neuron's main driver forms. Times are in ms."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from brian_events.analysis import wrapped
from brian_events.experiment import Rounds, together

from ..chains.shapes import Floats
from .opened import PRIMING, Shapes, phases_of
from .solver import Guess, Solver

_MOST_ORDERED = 5  # neurons for which every firing order is tried


def spread(dimensions: int, count: int) -> Floats:
    """About `count` points in the unit cube: a grid that holds the halves, or else a Sobol set."""
    from scipy.stats import qmc

    side = int(count ** (1 / max(dimensions, 1)) + 1e-9)
    if dimensions <= 2 or side % 2 == 0:
        return np.array(list(product(np.arange(side) / side, repeat=dimensions)))
    return qmc.Sobol(dimensions, scramble=False).random_base2(int(np.ceil(np.log2(count))))[:count]


@dataclass(frozen=True)
class Skeleton:
    """Each neuron with the one source that alone drives it best, and its delay against the period."""

    periods: Floats
    drivers: dict[int, tuple[int, Floats]]
    pacemakers: dict[int, float]
    size: int

    def loop_of(self, neuron: int) -> tuple[int, ...]:
        """The ring that the neuron hangs on, or else the undriven neuron at its root."""
        path = [neuron]
        while path[-1] in self.drivers and self.drivers[path[-1]][0] not in path:
            path.append(self.drivers[path[-1]][0])
        return tuple(
            sorted(path[path.index(self.drivers[path[-1]][0]) :] if path[-1] in self.drivers else path[-1:])
        )

    @property
    def loops(self) -> list[tuple[int, ...]]:
        return list(dict.fromkeys(map(self.loop_of, range(self.size))))

    def delay(self, neuron: int, period: float) -> float:
        delays = self.drivers[neuron][1]
        return float(np.interp(period, self.periods[np.isfinite(delays)], delays[np.isfinite(delays)]))

    def own_periods(self, loop: tuple[int, ...]) -> list[float]:
        """At which it closes, and the lower edges of locking near which it may."""
        if loop[0] not in self.drivers:
            return [self.pacemakers[loop[0]]] if loop[0] in self.pacemakers else []
        excess = wrapped(sum(self.drivers[k][1] for k in loop) / self.periods, 1.0)
        a, b, gaps = excess[:-1], excess[1:], np.diff(self.periods)
        crossing = (a * b <= 0) & (np.abs(a - b) < 0.5) & (a != b)
        edges = np.isnan(a) & (np.abs(b) < 0.08)
        return [
            *(self.periods[:-1][crossing] + (gaps * a / np.where(a != b, a - b, 1))[crossing]),
            *self.periods[1:][edges],
        ]

    def phases(self, period: float, offsets: Floats) -> Floats:
        """With each ring's delays stretched alike to close it, and the rings so far apart."""
        phases = np.full(self.size, np.nan)
        delays = {k: self.delay(k, period) for k in self.drivers}
        for loop, offset in zip(self.loops, offsets, strict=True):
            phases[loop[0]] = offset * period
            if loop[0] in self.drivers:
                excess = float(wrapped(sum(delays[k] for k in loop), period))
                delays |= {k: delays[k] - excess / len(loop) for k in loop}
        while np.isnan(phases).any():
            for k, (source, _) in self.drivers.items():
                phases[k] = phases[source] + delays[k] if np.isnan(phases[k]) else phases[k]
        return (phases - phases[0]) % period


def skeleton_of(solver: Solver, shapes: Shapes, periods: Floats) -> Rounds[Skeleton]:
    cuts, zeros = solver.cuts, np.zeros((len(periods), len(solver.cuts)))
    pairs = [(k, j) for k, cut in enumerate(cuts) for j in sorted(set(cut.sources))]
    found = yield from together([cuts[k].respond(shapes, periods, zeros, only=j) for k, j in pairs])
    drivers: dict[int, tuple[int, Floats]] = {}
    for (k, j), delays in zip(pairs, map(phases_of, found), strict=True):
        rival = drivers[k][1] if k in drivers else np.full(len(periods), np.nan)
        both = np.isfinite(delays) & np.isfinite(rival)
        if (
            (delays[both].sum() < rival[both].sum())
            if both.any()
            else np.isfinite(delays).sum() > np.isfinite(rival).sum()
        ):
            drivers[k] = j, delays
    return Skeleton(periods, drivers, solver.pacemakers, len(cuts))


def fitted_skeleton(solver: Solver, shapes: Shapes, periods: Floats) -> Rounds[tuple[Skeleton, Shapes]]:
    """With the shapes that the neurons have in their own rings."""
    for _ in range(2):
        skeleton = yield from skeleton_of(solver, shapes, periods)
        at = {
            k: max(skeleton.own_periods(skeleton.loop_of(k)), default=np.median(periods[np.isfinite(delays)]))
            for k, (_, delays) in skeleton.drivers.items()
        }
        bursts = any(x and len(x.spikes) > 1 for x in shapes)
        for _ in range(6 if bursts else 1):
            courses = [
                solver.cuts[k].shape(
                    shapes, at[k], np.zeros(len(shapes)), (PRIMING + 8) * at[k], skeleton.drivers[k][0]
                )
                for k in at
            ]
            new = dict(zip(at, (yield from together(courses)), strict=True))
            shapes = [x.halfway_to(old) if (x := new.get(k)) else old for k, old in enumerate(shapes)]
    return (yield from skeleton_of(solver, shapes, periods)), shapes


def first_guesses(solver: Solver, skeleton: Skeleton, shapes: Shapes, starts: int) -> list[Guess]:
    loops, size = skeleton.loops, skeleton.size
    simple = all(len(set(cut.sources)) <= 1 for cut in solver.cuts)
    periods: list[float] = []
    for period in sorted((x for loop in loops for x in skeleton.own_periods(loop)), reverse=True):
        periods += [period] * all(abs(period / other - 1) > 0.03 * (not simple) + 1e-6 for other in periods)
    spanning = np.quantile(skeleton.periods, [0.2, 0.5, 0.8]).tolist()
    offsets = spread(len(loops) - 1, starts if len(loops) > 2 else min(starts, 16))
    guesses = [
        Guess(x, skeleton.phases(x, np.append(0, row)), shapes)
        for x in periods or spanning
        for row in offsets
    ]
    if not simple and size <= _MOST_ORDERED:
        orders = [np.append(0, order) / size for order in permutations(range(1, size))]
        guesses += [Guess(x, x * order, shapes) for x in (*periods, *spanning) for order in orders]
    return guesses
