"""Floquet multipliers: the factors by which small errors grow in one cycle."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from .cycles import PERIOD
from .return_map import Linearisation
from .threads import on_one_thread

_SMALLEST_ERROR = 2e-5  # what the integration's noise leaves of any difference
_FAR_INSIDE = 0.7
_SMALLEST_IN_A_SUBSPACE = 0.01  # a subspace does not resolve smaller multipliers


@dataclass(frozen=True, eq=False)
class Multipliers:
    values: np.ndarray  # complex, the largest first
    errors: Floats

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def outside(self) -> int:
        """How many lie outside the unit circle."""
        return int((np.abs(self.values) > 1).sum())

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


@lru_cache(maxsize=1)  # they are judged first, and then reported
@on_one_thread
def multipliers_of(local: Linearisation) -> Multipliers:
    """From a two-sided linearisation. Each error is how far the one-sided ones differ, as at a kink."""
    from scipy.linalg import null_space

    size = local.basis.shape[1]
    across = np.eye(size)
    if not local.cycle.inputs:
        # A free rhythm that is shifted in time stays so. Leaving out that direction leaves out its 1.
        along = local.basis.T @ local.ends[:, size + local.unknowns.index(PERIOD)]
        across = null_space(along[None])
    if not across.size:
        return Multipliers(np.empty(0, dtype=complex), np.empty(0))
    directions, ends = local.basis @ across, local.ends[:, :size] @ across
    matrix, bend = directions.T @ ends, directions.T @ local.bends[:, :size] @ across
    values, vectors = np.linalg.eig(matrix)
    values = values.astype(complex)
    errors = np.full(len(values), _SMALLEST_ERROR if local.is_complete else np.inf)
    for one_sided in np.linalg.eigvals([matrix + bend, matrix - bend]):
        errors = np.maximum(errors, np.abs(np.subtract.outer(values, one_sided)).min(axis=1))
    order = np.lexsort((-values.imag, -np.abs(values).round(12)))
    if size < len(local.basis):
        errors += np.linalg.norm((ends - local.basis @ (local.basis.T @ ends)) @ vectors, axis=0)
        order = order[: max(1, int((np.abs(values) > _SMALLEST_IN_A_SUBSPACE).sum()))]
    return Multipliers(values[order], errors[order])
