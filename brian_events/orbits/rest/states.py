"""Newton's method for a rest state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ..single.cycles import NoOrbit
from .eigenvalues import Eigenvalues, Wave, eigenvalues_of
from .field import RestField, Shares

_MOST_STEPS = 12
_SOLVED = 1e-7  # of the variables' sizes; what such a step leaves is rounding


class Frame(NamedTuple):
    """The coordinates of rest states. A *position* is the scaled variables and the shares."""

    field: RestField
    sizes: Floats
    free: Floats  # the scaled directions that keep what is conserved
    moving: tuple[int, ...] = (0,)  # the parameters that are not held

    @classmethod
    def around(cls, field: RestField, values: Floats, sizes: Floats) -> "Frame":
        return cls(field, sizes, field.free_directions(values, sizes))

    @property
    def directions(self) -> Floats:
        """The free ones of a position."""
        size, count = self.free.shape
        found = np.zeros((size + len(self.field.highs), count + len(self.moving)))
        found[:size, :count] = self.free
        found[self.places, count:] = np.eye(len(self.moving))
        return found

    @property
    def places(self) -> list[int]:
        """Of the parameters that move, in a position."""
        return [len(self.sizes) + which for which in self.moving]

    def position(self, values: Floats, shares: Shares) -> Floats:
        return np.append(values / self.sizes, np.broadcast_to(shares, len(self.field.highs)))

    def linearised(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """The free rates, their slopes along the directions, and the field's own slopes."""
        scaled, shares = np.split(position, [len(self.sizes)])
        rates, slopes = self.field.linearised(scaled * self.sizes, shares, self.sizes)
        with np.errstate(all="ignore"):
            return (
                rates @ self.free,
                self.free.T @ self.field.without_delays(slopes) @ self.directions,
                slopes,
            )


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
        return self.position[: len(self.frame.sizes)] * self.frame.sizes

    @property
    def shares(self) -> Floats:
        return self.position[len(self.frame.sizes) :]

    @property
    def share(self) -> float:
        """Of the last parameter that moves."""
        return float(self.shares[self.frame.moving[-1]])

    @cached_property
    def parameters(self) -> Floats:
        return np.array([self.frame.field.value_at(share, k) for k, share in enumerate(self.shares)])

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
        return Wave(self.frame.field, self.values, self.shares, self.frame.sizes, frequency)


def rest_at(frame: Frame, position: Floats) -> Rest:
    """For a position that is known to be one."""
    _, reduced, slopes = frame.linearised(position)
    shares = position[len(frame.sizes) :]
    return Rest(frame, position, eigenvalues_of(frame.field, slopes, shares, frame.free), reduced)


def rest_near(frame: Frame, guess: Floats, across: Floats | None = None) -> Rest:
    """On the plane through this position that lies across a direction, or a row for each moving parameter.

    By default the parameters stay as they are.
    """
    directions = frame.directions
    normals = directions[frame.places] if across is None else np.atleast_2d(across @ directions)
    position = guess
    for _ in range(_MOST_STEPS):
        rates, slopes, _ = frame.linearised(position)
        if not np.isfinite(slopes).all():
            break
        try:
            weights = np.linalg.solve(np.vstack([slopes, normals]), np.append(-rates, np.zeros(len(normals))))
        except np.linalg.LinAlgError:
            break
        step = directions @ weights
        position = position + step
        if np.abs(step).max() < _SOLVED:
            return rest_at(frame, position)
    raise NoOrbit(Status.NOT_CONVERGED, "Newton's method found no rest state near the last one.")
