"""Locked lags of the cycle-to-cycle map, lag -> lag + mismatch - shift(lag). Times are in ms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from brian2 import Quantity, ms

from ...base.units import Floats
from ..events import runs_of
from ..statistics import BEYOND_CHANCE
from .interpolation import interpolant, roots, subdivided

_RIPPLE = 0.02  # of the largest shift
_ZERO = 1e-3  # of the largest shift
_SMALLEST_SHIFT = 1e-5  # ms; what the integration leaves of a shift that is zero
_RIPPLE_OVER_NOISE = 1.5  # the largest of many noisy shifts lies further out than any one is likely to
_ITERATIONS, _AT_REST = 2000, 1e-6  # of the lag's map: the most, and the move in ms at which they end
_STARTS, _SLOPES = 10, 20  # between two measured lags: those from which a basin is sought, and slopes taken
_FLAT = 1e-12  # a slope that is only rounding


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A lag that repeats from cycle to cycle.

    Attributes
    ----------
    lag
        The perturbation's time minus the input event's.
    stable
        Whether nearby lags approach it, which needs a `slope` between 0 and 2.
    slope
        Of the ePRC.
    basin
        The surrounding (lowest, highest) first lags that lead to it, as far as measured. None if unstable.
    one_sided
        True where the ePRC's flat tail begins: every later lag stays where it is.

    Examples
    --------
    >>> node, probe = Node(Synapse.inhibitory()), Perturbation.excitatory()
    >>> eprc = EPRCProtocol(node, probe, np.linspace(0, 12, 49) * ms).run()
    >>> [(round(float(x.lag / ms), 1), x.stable) for x in eprc.equilibria(-1.5 * ms)]
    [(4.6, False), (8.9, True)]
    """

    lag: Quantity
    stable: bool
    slope: float
    basin: tuple[Quantity, Quantity] | None
    one_sided: bool = False


class ShiftCurve:
    """An ePRC as unbroken stretches, cut into lobes of one sign. A lobe below `ripple` counts as flat."""

    def __init__(self, lags: Floats, shifts: Floats, errors: Floats, ripple: float | None) -> None:
        self.lags = lags
        self.shifts = shifts
        self.errors = errors
        peak = np.abs(np.nan_to_num(shifts)).max()
        self.noise = BEYOND_CHANCE * float(np.median(errors))
        self.zero = max(_ZERO * peak, _SMALLEST_SHIFT, self.noise / 2)
        self.ripple = max(_RIPPLE * peak, _RIPPLE_OVER_NOISE * self.noise) if ripple is None else ripple
        self.stretches = [run for run in runs_of(np.isfinite(shifts)) if run.stop - run.start > 1]
        self.pieces = [interpolant(lags[run], shifts[run]) for run in self.stretches]

    def __call__(self, lags: Floats) -> Floats:
        """NaN in a gap and outside the measured range."""
        shifts = np.full(lags.shape, np.nan)
        for piece in self.pieces:
            inside = (piece.x[0] <= lags) & (lags <= piece.x[-1])
            shifts[inside] = piece(lags[inside])
        return shifts

    def _lobes(self, run: slice) -> list[slice]:
        shifts = self.shifts[run]
        lobes = [lobe for sign in (1, -1) for lobe in runs_of(sign * shifts > self.zero)]
        return sorted((s for s in lobes if np.abs(shifts[s]).max() >= self.ripple), key=lambda s: s.start)

    def _crossings(self, index: int, mismatch: float) -> list[tuple[float, float, bool]]:
        """Each (lag, slope, one-sided) in one stretch."""
        run = self.stretches[index]
        piece = self.pieces[index]
        lags = self.lags[run]
        shifts = self.shifts[run]
        lobes = self._lobes(run)
        # A crossing runs from a point clearly on one side of the mismatch to one clearly on the other.
        excess = shifts - mismatch
        clear = np.abs(excess) > 2 * self.errors[run]
        in_lobe = np.zeros(len(lags), dtype=bool)
        for lobe in lobes:
            in_lobe[lobe] = True
        at_zero = abs(mismatch) <= self.zero
        if at_zero:
            clear &= in_lobe
        else:
            clear &= in_lobe | (np.sign(excess) != np.sign(mismatch))
        sides = np.flatnonzero(clear)
        found = []
        for a, b in pairwise(sides):
            if excess[a] * excess[b] < 0:
                zeros = roots(lambda lag: piece(lag) - mismatch, lags[a : b + 1])
                lag = zeros[len(zeros) // 2]
                chord = (shifts[b] - shifts[a]) / (lags[b] - lags[a])
                found.append((lag, float(piece(lag, 1)) if b - a <= 2 and not self.noise else chord, False))
        last = lobes[-1].stop if lobes else len(lags)
        if at_zero and index == len(self.stretches) - 1 and last < len(lags):
            edge = np.sign(shifts[last - 1]) * self.zero
            lag = roots(lambda lag: piece(lag) - edge, lags[last - 1 : last + 1])[0]
            found.append((lag, (shifts[last] - shifts[last - 1]) / (lags[last] - lags[last - 1]), True))
        return found

    def equilibria(self, mismatch: float) -> list[Equilibrium]:
        crossings = [(k, *c) for k in range(len(self.pieces)) for c in self._crossings(k, mismatch)]
        found = []
        for index, lag, slope, one_sided in crossings:
            stable = bool(0 < slope < 2)
            basin = self._basin(index, lag, mismatch, one_sided) if stable else None
            found.append(Equilibrium(lag * ms, stable, float(slope), basin, one_sided))
        return found

    def _basin(self, index: int, lag: float, mismatch: float, one_sided: bool) -> tuple[Quantity, Quantity]:
        starts = np.unique(np.append(subdivided(self.pieces[index].x, _STARTS), lag))
        ends = starts
        for _ in range(_ITERATIONS):
            move = mismatch - self(ends)
            ends = ends + move
            if not (np.abs(move) > _AT_REST).any():
                break
        reach = np.diff(self.pieces[index].x).max() / 2
        arrives = (ends > lag - reach) & (starts <= lag) if one_sided else np.abs(ends - lag) < reach
        centre = int(starts.searchsorted(lag))
        arrives[centre] = True
        around = next(run for run in runs_of(arrives) if run.start <= centre < run.stop)
        return starts[around][0] * ms, starts[around][-1] * ms

    def stable_shifts(self) -> list[tuple[float, float]]:
        """The separate ranges of mismatch that have a stable lag."""
        ranges = []
        for run, piece in zip(self.stretches, self.pieces, strict=True):
            for lobe in self._lobes(run):
                grid = subdivided(self.lags[run][max(lobe.start - 1, 0) : lobe.stop + 1], _SLOPES)
                slopes = piece(grid, 1)
                for part in runs_of((slopes >= -_FLAT) & (slopes < 2)):
                    if (slopes[part] > _FLAT).any():
                        ranges.append((float(piece(grid[part][0])), float(piece(grid[part][-1]))))
        merged: list[tuple[float, float]] = []
        for low, high in sorted(ranges):
            if merged and low <= merged[-1][1] + max(self.ripple, 2 * self.zero):
                low = merged[-1][0]
                high = max(high, merged.pop()[1])
            merged.append((low, high))
        return merged
