"""Newton's method for a rest state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ..single.cycles import NoOrbit
from .eigenvalues import Eigenvalues, Wave, eigenvalues_of
from .field import RestField

_MOST_STEPS = 12
_SOLVED = 1e-7  # of the variables' sizes; what such a step leaves is rounding


class Frame(NamedTuple):
    """The coordinates in which rest states are sought. A *position* is the scaled variables and the share."""

    field: RestField
    sizes: Floats
    free: Floats  # the scaled directions that keep what is conserved

    @classmethod
    def around(cls, field: RestField, values: Floats, sizes: Floats) -> "Frame":
        return cls(field, sizes, field.free_directions(values, sizes))

    @property
    def directions(self) -> Floats:
        """The free ones of a position."""
        found = np.pad(self.free, ((0, 1), (0, 1)))
        found[-1, -1] = 1
        return found

    def position(self, values: Floats, share: float) -> Floats:
        return np.append(values / self.sizes, share)


@dataclass(frozen=True, eq=False)
class Rest:
    frame: Frame
    position: Floats
    eigenvalues: Eigenvalues
    slopes: Floats  # of the free rates, along the frame's directions
    bifurcation: Status | None = None
    error: float = 0.0

    @property
    def values(self) -> Floats:
        return self.position[:-1] * self.frame.sizes

    @property
    def share(self) -> float:
        return float(self.position[-1])

    @property
    def value(self) -> float:
        """Of the parameter."""
        return self.frame.field.value_at(self.share)

    @property
    def stability(self) -> Status:
        if self.bifurcation is None:
            return self.eigenvalues.stability
        critical = np.abs(self.eigenvalues.values.real).min()
        grows = self.eigenvalues.values.real.max() > 2 * critical + 1e-9 * self.eigenvalues.size
        return Status.UNSTABLE if grows else Status.UNDETERMINED

    @property
    def wave(self) -> Wave:
        """Of the pair of eigenvalues that is nearest to the imaginary axis."""
        turning = self.eigenvalues.values[self.eigenvalues.values.imag > 0]
        frequency = float(turning[np.abs(turning.real).argmin()].imag)
        return Wave(self.frame.field, self.values, self.share, self.frame.sizes, frequency)


def rest_at(frame: Frame, position: Floats) -> Rest:
    """For a position that is known to be one."""
    _, slopes = frame.field.linearised(position[:-1] * frame.sizes, position[-1], frame.sizes)
    reduced = frame.free.T @ frame.field.without_delays(slopes) @ frame.directions
    return Rest(frame, position, eigenvalues_of(frame.field, slopes, position[-1], frame.free), reduced)


def rest_near(frame: Frame, guess: Floats, across: Floats | None = None) -> Rest:
    """On the plane through this position that lies across a direction; by default at the same parameter."""
    directions = frame.directions
    normal = directions[-1] if across is None else across @ directions
    position = guess
    for _ in range(_MOST_STEPS):
        rates, slopes = frame.field.linearised(position[:-1] * frame.sizes, position[-1], frame.sizes)
        if not np.isfinite(slopes).all():
            break
        reduced = frame.free.T @ frame.field.without_delays(slopes) @ directions
        try:
            step = directions @ np.linalg.solve(
                np.vstack([reduced, normal]), np.append(-rates @ frame.free, 0)
            )
        except np.linalg.LinAlgError:
            break
        position = position + step
        if np.abs(step).max() < _SOLVED:
            return rest_at(frame, position)
    raise NoOrbit(Status.NOT_CONVERGED, "Newton's method found no rest state near the last one.")
