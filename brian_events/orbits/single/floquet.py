"""Floquet multipliers: the factors by which small errors grow in one cycle."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from .return_map import Linearisation
from .threads import on_one_thread

_SMALLEST_ERROR = 2e-5  # what the integration's noise leaves of any difference
_ROUNDING = 1e-15  # of the largest multiplier, which hides what is smaller
_REAL = 0.02  # the largest imaginary part that noise can give to a double real multiplier
_FAR_INSIDE = 0.7
_SAME_ONE = 0.01  # Multipliers of nearby orbits that differ by more may have jumped, or changed their order.
_TOGETHER = 0.05  # of its way in a step, by which a multiplier may miss +1 since that way is curved
_STRAIGHT = 0.1  # of its way to +1, by which a multiplier that heads there may lie off a straight line
_SMALLEST_IN_A_SUBSPACE = 0.01  # a subspace does not resolve smaller multipliers


@dataclass(frozen=True, eq=False)
class Multipliers:
    values: np.ndarray  # complex, the largest first
    errors: Floats
    gains: Floats  # for each segment, about the most that an error grows in it

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @cached_property
    def outside(self) -> int:
        """How many lie outside the unit circle."""
        return int((np.abs(self.values) > 1).sum())

    @cached_property
    def beyond_one(self) -> int:
        """How many are real and above +1."""
        return int(((self.values.real > 1) & (self.values.imag == 0)).sum())

    def excess(self, index: int) -> float:
        """Positive outside the unit circle. The logarithm stays nearly linear where it grows steeply."""
        size = abs(self.values[index]) if index < len(self.values) else 0
        return float(np.log(max(size, _SMALLEST_IN_A_SUBSPACE)))

    def is_of_a_pair(self, index: int) -> bool:
        return index < len(self.values) and bool(abs(self.values[index].imag) > _REAL)

    def _crossing(self, other: "Multipliers") -> slice:
        """Those that lie outside the unit circle here and inside it there, or the other way round."""
        return slice(*sorted([self.outside, other.outside]))

    def share_to_a_joint_crossing(self, other: "Multipliers") -> float | None:
        """Of the way to another orbit, if several seem to pass +1 at one place, as under a symmetry."""
        own = self.values[self._crossing(other)]
        # The slowest of them is the largest while they are inside, and the least outside.
        theirs = other.values[self._crossing(other)][::-1]
        if not 1 < len(own) == len(theirs) or min(*own.real, *theirs.real) <= 0:
            return None
        near = np.log(own)
        change = np.log(theirs) - near
        share = float(-near.real.sum() / change.real.sum())
        return share if (np.abs(near + share * change) < _TOGETHER * np.abs(change)).all() else None

    def meet_at_one(self, other: "Multipliers", earlier: "Multipliers", further: float) -> bool:
        """Whether those that cross on the way to another orbit head for +1, given them further off too.

        The two sides alone cannot tell that from a torus, or from several crossings that follow each other.
        """
        crossing = self._crossing(other)
        if earlier.outside != self.outside or len(earlier.values) < crossing.stop:
            return False
        expected = further * np.log(self.values[crossing])
        return bool(
            (np.abs(np.log(earlier.values[crossing]) - expected) < _STRAIGHT * np.abs(expected)).all()
        )

    def met_at_one(self, before: "Multipliers", after: "Multipliers") -> "Multipliers":
        """With those at +1 that cross between these two."""
        values = self.values.copy()
        values[before._crossing(after)] = 1
        return replace(self, values=values)

    def towards(self, other: "Multipliers", share: float) -> "Multipliers":
        """Interpolated between those of two orbits that are close."""
        nearer = self if share < 0.5 else other
        if len(self.values) != len(other.values):
            return nearer
        changes = other.values - self.values
        values = np.where(np.abs(changes) < _SAME_ONE, self.values + share * changes, nearer.values)
        return replace(nearer, values=values)

    @cached_property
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

    @cached_property
    def stability(self) -> Status:
        if (np.abs(self.values) - self.errors > 1).any():
            return Status.UNSTABLE
        return Status.STABLE if self.are_decided else Status.UNDETERMINED


def _across(along: Floats) -> Floats:
    """For each row, an orthonormal basis of the plane across it, by Householder's reflection."""
    normals = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), np.finfo(float).tiny)
    normals[:, 0] += np.copysign(1, normals[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return (np.eye(along.shape[1]) - 2 * normals[:, :, None] * normals[:, None])[..., 1:]


def _segment_maps(local: Linearisation) -> tuple[Floats, Floats, Floats]:
    """For each segment: its Jacobian, its bend, and its slopes in the whole state.

    A free rhythm that is shifted in time stays so. Leaving out that direction leaves out its multiplier of 1,
    and doing so in each segment keeps the others exact, however large their product is.
    """
    images = local.images
    count = local.directions.shape[1]
    segments = np.arange(len(images.slopes))
    planes = np.broadcast_to(np.eye(count), (len(segments), count, count))  # at the segments' ends
    if not local.cycle.inputs:
        planes = _across(images.slopes[..., -1] @ local.directions)
    onto = (local.directions @ planes).swapaxes(1, 2)
    slopes = images.slopes[..., :count] @ planes[segments - 1]
    return onto @ slopes, onto @ images.bends[..., :count] @ planes[segments - 1], slopes


def _product(matrices: Floats, local: Linearisation) -> Floats:
    """Over the whole cycle, without the places of spikes that are not in flight at its start."""
    is_used = local.cycle.coordinates.is_used[0] @ (local.directions != 0)
    is_used = is_used[len(is_used) - matrices.shape[-1] :]
    return reduce(np.matmul, matrices[::-1])[is_used][:, is_used]


@lru_cache(maxsize=1)  # they are judged first, and then reported
@on_one_thread
def multipliers_of(local: Linearisation) -> Multipliers:
    """Each error is how far the one-sided ones differ, as at a kink. That needs two-sided differences."""
    maps, bends, slopes = _segment_maps(local)
    gains = np.linalg.norm(maps, axis=(1, 2))
    whole = _product(maps, local)
    if not whole.size:
        return Multipliers(np.empty(0, dtype=complex), np.empty(0), gains)
    is_on_a_subspace = local.basis.shape[1] < len(local.basis) and not local.conserved.size
    values, vectors = np.linalg.eig(whole) if is_on_a_subspace else (np.linalg.eigvals(whole), None)
    values = values.astype(complex)
    least_error = _SMALLEST_ERROR + _ROUNDING * np.abs(values).max()
    errors = np.full(len(values), least_error if local.is_complete else np.inf)
    if bends.any():
        one_sided = np.linalg.eigvals([_product(maps + sign * bends, local) for sign in (1, -1)])
        errors = np.maximum(errors, np.abs(np.subtract.outer(values, one_sided)).min(axis=2).max(axis=1))
    order = np.lexsort((-values.imag, -np.abs(values).round(12)))
    if vectors is not None:
        errors += np.linalg.norm((slopes[0] - local.basis @ (local.basis.T @ slopes[0])) @ vectors, axis=0)
        order = order[: max(1, int((np.abs(values) > _SMALLEST_IN_A_SUBSPACE).sum()))]
    return Multipliers(values[order], errors[order], gains)
