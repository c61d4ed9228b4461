"""Finds periodic orbits, stable or not, by Newton's method, and follows a branch of them through its folds.

A branch is described by `cycle(states, position, value)`, which integrates one cycle from each column of
`states`. A cycle begins with an event, so besides the final states it gives how far from the threshold that
event's neuron began. The `position` is a time that runs steadily along the branch and is held fixed. The
`value` is the quantity that is solved for, and it turns back at a fold.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

# Derivatives are taken by a complex step, f'(x) = Im f(x + ih) / h. Nothing is subtracted, so h can be tiny.
COMPLEX_STEP = 1e-30
# Newton's method stops once both the residual and the correction are this small.
CONVERGED = 1e-7
MOST_ITERATIONS = 8
# A correction of more than this many mV or ms could land on another branch, so the step is halved instead.
LARGEST_CORRECTION = 5.0
# A branch that cannot be followed in steps of this many ms has ended.
SHORTEST_STEP = 0.01
# A fold's position is found to this many ms, a fiftieth of the stored rounding.
FOLD_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Orbit:
    position: float
    unknowns: np.ndarray  # The state at the start of the cycle is followed by the value.
    tangent: np.ndarray  # This is the derivative of the unknowns with respect to the position.
    monodromy: np.ndarray  # This is the derivative of the cycle's final state with respect to its first.

    @property
    def state(self):
        return self.unknowns[:-1]

    @property
    def value(self):
        return self.unknowns[-1]

    @property
    def slope(self):
        return self.tangent[-1]


def linearise(cycle, unknowns, position):
    """By how much the cycle fails to close, and the derivatives of that by each unknown and the position."""
    point = np.append(unknowns, position)
    copies = point[:, None] + 1j * COMPLEX_STEP * np.eye(len(point))
    states = copies[:-2]
    final_states, distance_from_threshold = cycle(states, position=copies[-1], value=copies[-2])
    residuals = np.vstack([final_states - states, distance_from_threshold])
    derivatives = residuals.imag / COMPLEX_STEP
    return residuals[:, 0].real, derivatives[:, :-1], derivatives[:, -1]


def find_orbit(cycle, unknowns, position):
    """The orbit at this position that is close to the guess `unknowns`."""
    for _ in range(MOST_ITERATIONS):
        residual, by_unknowns, by_position = linearise(cycle, unknowns, position)
        correction = np.linalg.solve(by_unknowns, -residual)
        size = np.abs(correction).max()
        if size > LARGEST_CORRECTION:
            break
        unknowns = unknowns + correction
        if max(size, np.abs(residual).max()) < CONVERGED:
            tangent = np.linalg.solve(by_unknowns, -by_position)
            # The residual has the starting state subtracted, which is added back here.
            monodromy = by_unknowns[:-1, :-1] + np.eye(len(unknowns) - 1)
            return Orbit(position, unknowns, tangent, monodromy)
    raise ArithmeticError(f"Newton's method found no orbit at {position} ms.")


class Branch:
    """The orbits that can be reached from a first one, for which `state` and `value` are the guess."""

    def __init__(self, cycle, state, position, value):
        self._cycle = cycle
        self._known = [find_orbit(cycle, np.append(state, value), position)]

    def at(self, position):
        nearest = min(self._known, key=lambda orbit: abs(orbit.position - position))
        step = position - nearest.position
        if step == 0:
            return nearest
        try:
            orbit = find_orbit(self._cycle, self._guess(position), position)
        except ArithmeticError:
            if abs(step) < SHORTEST_STEP:
                raise
            self.at(nearest.position + step / 2)
            return self.at(position)
        self._known.append(orbit)
        return orbit

    def _guess(self, position):
        """The unknowns on a curve through the known orbits and their tangents."""
        known = sorted(self._known, key=lambda orbit: orbit.position)
        if len(known) == 1:
            return known[0].unknowns + (position - known[0].position) * known[0].tangent
        curve = CubicHermiteSpline(
            [orbit.position for orbit in known],
            [orbit.unknowns for orbit in known],
            [orbit.tangent for orbit in known],
        )
        return curve(position)

    def along(self, positions):
        """The orbits at these positions. They are found from the first outwards, to keep the steps short."""
        origin = self._known[0].position
        for position in sorted(positions, key=lambda position: abs(position - origin)):
            self.at(position)
        return [self.at(position) for position in positions]

    def folds(self, positions):
        """The orbits at which the value turns back between two neighbouring positions."""
        folds = []
        for left, right in pairwise(self.along(sorted(positions))):
            if left.slope * right.slope < 0:
                position = brentq(
                    lambda between: self.at(between).slope, left.position, right.position, xtol=FOLD_TOLERANCE
                )
                folds.append(self.at(position))
        return folds
