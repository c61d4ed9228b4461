"""Floquet multipliers: the factors by which small errors grow in one cycle."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from .return_map import Linearisation
from .threads import on_one_thread

_SMALLEST_ERROR = 2e-5  # what the integration's noise leaves of any difference
_ROUNDING = 1e-15  # of the largest multiplier, which hides what is smaller
_REAL = 0.02  # the largest imaginary part that noise can give to a double real multiplier
_FAR_INSIDE = 0.7
_SMALLEST_IN_A_SUBSPACE = 0.01  # a subspace does not resolve smaller multipliers


@dataclass(frozen=True, eq=False)
class Multipliers:
    values: np.ndarray  # complex, the largest first
    errors: Floats
    gains: Floats  # for each segment, about the most that an error grows in it

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def outside(self) -> int:
        """How many lie outside the unit circle."""
        return int((np.abs(self.values) > 1).sum())

    @property
    def beyond_one(self) -> int:
        """How many are real and above +1."""
        return int(((self.values.real > 1) & (self.values.imag == 0)).sum())

    def excess(self, index: int) -> float:
        """Positive outside the unit circle. The logarithm stays nearly linear where it grows steeply."""
        size = abs(self.values[index]) if index < len(self.values) else 0
        return float(np.log(max(size, _SMALLEST_IN_A_SUBSPACE)))

    def is_of_a_pair(self, index: int) -> bool:
        return index < len(self.values) and bool(abs(self.values[index].imag) > _REAL)

    @property
    def are_decided(self) -> bool:
        """Whether each is known to lie on its side of the unit circle."""
        return bool((np.abs(np.abs(self.values) - 1) > self.errors).all())

    @property
    def blur(self) -> float:
        """The largest error of one that matters: the leading one, or any near the unit circle.

        Far outside the circle the map bends within any nudge, and less precision is needed.
        """
        sizes = np.abs(self.values)
        matter = (sizes > _FAR_INSIDE) | (sizes == self.largest)
        return float((self.errors / np.maximum(sizes, 1) ** 2)[matter].max(initial=0))

    @property
    def stability(self) -> Status:
        if (np.abs(self.values) - self.errors > 1).any():
            return Status.UNSTABLE
        return Status.STABLE if self.are_decided else Status.UNDETERMINED


def _across(along: Floats) -> Floats:
    """An orthonormal basis of the plane across a direction, by Householder's reflection."""
    normal = along / (np.linalg.norm(along) or 1)
    normal[0] += np.copysign(1, normal[0])
    return (np.eye(len(along)) - 2 * np.outer(normal, normal) / (normal @ normal))[:, 1:]


def _segment_maps(local: Linearisation) -> list[tuple[Floats, Floats, Floats]]:
    """For each segment: its Jacobian, its bend, and its slopes in the whole state.

    A free rhythm that is shifted in time stays so. Leaving out that direction leaves out its multiplier of 1,
    and doing so in each segment keeps the others exact, however large their product is.
    """
    parts = local.cycle.coordinates.parts
    bases = [local.basis[part, own] for part, own in zip(parts, local.columns, strict=True)]
    planes = [
        np.eye(basis.shape[1]) if local.cycle.inputs else _across(local.velocity[part] @ basis)
        for part, basis in zip(parts, bases, strict=True)
    ]
    maps = []
    for k, own in enumerate(local.columns):
        following = (k + 1) % len(parts)
        onto = (bases[following] @ planes[following]).T
        slopes = local.ends[parts[following], own] @ planes[k]
        maps.append((onto @ slopes, onto @ local.bends[parts[following], own] @ planes[k], slopes))
    return maps


def _product(matrices: list[Floats]) -> Floats:
    return reduce(np.matmul, reversed(matrices))


@lru_cache(maxsize=1)  # they are judged first, and then reported
@on_one_thread
def multipliers_of(local: Linearisation) -> Multipliers:
    """From a two-sided linearisation. Each error is how far the one-sided ones differ, as at a kink."""
    maps = _segment_maps(local)
    gains = np.array([np.linalg.norm(matrix) for matrix, _, _ in maps])
    whole = _product([matrix for matrix, _, _ in maps])
    if not whole.size:
        return Multipliers(np.empty(0, dtype=complex), np.empty(0), gains)
    values, vectors = np.linalg.eig(whole)
    values = values.astype(complex)
    least_error = _SMALLEST_ERROR + _ROUNDING * np.abs(values).max()
    errors = np.full(len(values), least_error if local.is_complete else np.inf)
    sides = [_product([matrix + sign * bend for matrix, bend, _ in maps]) for sign in (1, -1)]
    for one_sided in np.linalg.eigvals(sides):
        errors = np.maximum(errors, np.abs(np.subtract.outer(values, one_sided)).min(axis=1))
    order = np.lexsort((-values.imag, -np.abs(values).round(12)))
    if local.basis.shape[1] < len(local.basis) and not local.conserved.size:
        slopes = maps[0][2]
        errors += np.linalg.norm((slopes - local.basis @ (local.basis.T @ slopes)) @ vectors, axis=0)
        order = order[: max(1, int((np.abs(values) > _SMALLEST_IN_A_SUBSPACE).sum()))]
    return Multipliers(values[order], errors[order], gains)
