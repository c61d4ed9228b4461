"""The map from each segment's first state to the next one's, and its Jacobian.

This is multiple shooting (Stoer and Bulirsch, Introduction to Numerical Analysis, 7.3.5). An error grows only
for the length of a segment, so even a very unstable orbit can be solved for. Collocation, as in AUTO, would
need the Jacobian of the equations, and special care for every reset and delay; trials need neither.

A large state, as with graded delays, has one segment, and gets its Jacobian only on a subspace that the map
does not leave (Lust and Roose's Newton-Picard method, SIAM J. Sci. Comput. 19, 1998). That is found by block
Arnoldi, a round to a block, and is small because most errors die out within a cycle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import accumulate

import numpy as np

from ...base.units import Floats
from ...experiment import Rounds
from ...simulation.rates import conserved_sums
from .coordinates import Change
from .cycles import PARAMETER, PERIOD, Cycle
from .differences import FINE, Care, Image, images
from .threads import on_one_thread

SMALL_STATE = 96  # up to so many numbers, the whole Jacobian is cheaper than several rounds
_RANDOM_DIRECTIONS = 8  # with which a subspace begins; as many as the widest vector has lanes
_LARGEST_SUBSPACE = 512
_SINGULAR = 1e-13  # the inverse of a condition number
_UNCHANGED = 1e-5  # what rounding leaves of the slopes of a sum that is conserved


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The map near a cycle, in scaled coordinates. Its columns are those of `basis`, and then the `unknowns`.

    Each segment's end stands in the rows of the segment that follows it.
    """

    cycle: Cycle  # with its spikes as they were measured
    scale: Floats
    unknowns: tuple[int, ...]
    residual: Floats  # the ends minus the starts
    basis: Floats  # orthonormal
    columns: list[slice]  # of each segment's own directions
    ends: Floats  # how the ends follow each column
    timings: Floats  # how the cycle's timing does
    bends: Floats  # as in an `Image`
    velocity: Floats  # at the ends, for each period
    extremes: Floats  # ([least, greatest], variable), at the integration's steps
    conserved: Floats  # (variable, sum): the weights of the sums that are held, and so left out of the basis
    is_complete: bool  # whether the map keeps to the basis

    @cached_property
    def _closure(self) -> Floats:
        is_whole = self.basis.shape[1] == len(self.basis)
        return np.eye(self.basis.shape[1], self.ends.shape[1]) - (
            self.ends if is_whole else self.basis.T @ self.ends
        )

    def matrix(self, conditions: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the closure, and these further rows at a length of one; and their lengths."""
        lengths = np.maximum(np.linalg.norm(conditions, axis=1), np.finfo(float).tiny)
        return np.vstack([self._closure, conditions / lengths[:, None]]), lengths

    def change(self, weights: Floats, residual: Floats) -> Change:
        """Given the columns' weights. Outside the basis the map contracts, so its result is taken as is."""
        inside = self.basis @ weights[: self.basis.shape[1]]
        image = residual + self.ends @ weights
        outside = 0 if self.conserved.size else image - self.basis @ (self.basis.T @ image)
        return Change((inside + outside) * self.scale, self.timings @ weights)

    @on_one_thread
    def solve(self, residual: Floats, conditions: Floats, misses: Floats) -> Change:
        """The change that undoes a residual, and the misses of some conditions."""
        matrix, lengths = self.matrix(conditions)
        wanted = np.concatenate([self.basis.T @ residual, -misses / lengths])
        return self.change(_solved(matrix, wanted), residual)


def _solved(matrix: Floats, wanted: Floats) -> Floats:
    """By elimination; or, where the orbit is one of a family, with the least change."""
    from scipy.linalg import lapack, lstsq

    if len(matrix) == matrix.shape[1] and matrix.size:
        factors, _, solution, is_singular = lapack.dgesv(matrix, wanted)
        if not is_singular and lapack.dgecon(factors, np.abs(matrix).sum(axis=0).max())[0] > _SINGULAR:
            return solution
    return lstsq(matrix, wanted, lapack_driver="gelsy", check_finite=False)[0]


@on_one_thread
def _new_directions(candidates: Floats, basis: Floats, negligible: float) -> tuple[Floats, Floats]:
    """An orthonormal basis of what the candidates have outside the basis, and how much they have of each."""
    from scipy.linalg import qr

    for _ in range(2):  # once more for what rounding leaves
        candidates = candidates - basis @ (basis.T @ candidates)
    orthonormal, triangle, _ = qr(candidates, mode="economic", pivoting=True)
    weights = np.minimum(np.abs(np.diag(triangle)), 1)
    return orthonormal[:, weights > negligible], weights[weights > negligible]


def _on_a_subspace(cycle: Cycle, unknowns: tuple[int, ...], care: Care) -> Rounds[tuple[Floats, Image]]:
    """Its basis, and the image of the cycle's one segment."""
    coordinates = cycle.coordinates
    size = len(coordinates.scale)
    moving = len(cycle.state.values) + sum(coordinates.segments[0].flying)
    candidates = np.zeros((size, _RANDOM_DIRECTIONS))
    candidates[:moving] = np.random.default_rng(0).normal(size=(moving, _RANDOM_DIRECTIONS))
    basis = _new_directions(candidates, np.empty((size, 0)), FINE.negligible)[0]
    (image,) = yield from images(cycle, [basis], unknowns, care)
    residual = image.plain[:size] - coordinates.vector / coordinates.scale
    candidates = np.column_stack([image.slopes[:size], residual / (np.linalg.norm(residual) or 1)])
    while basis.shape[1] < min(size, _LARGEST_SUBSPACE):
        more, weights = _new_directions(candidates, basis, care.negligible)
        if not len(weights):
            break
        (further,) = yield from images(cycle, [more], (), care)
        at = [basis.shape[1]]
        slopes = np.insert(image.slopes, at, further.slopes[:, :-1], axis=1)
        image = image._replace(slopes=slopes, bends=np.insert(image.bends, at, further.bends[:, :-1], axis=1))
        basis = np.hstack([basis, more])
        candidates = further.slopes[:size, :-1] * weights
    return basis, image


def _conserved(cycle: Cycle, found: Sequence[Image]) -> Floats:
    """(variable, sum), for the sums that neither the equations nor the spikes change."""
    count = len(cycle.state.values)
    changes = np.hstack([x.slopes[:count] - np.eye(count, x.slopes.shape[1]) for x in found])
    if np.linalg.svd(changes, compute_uv=False)[-1] > _UNCHANGED:
        return np.empty((count, 0))
    sums = conserved_sums(cycle.wiring, cycle.state.values, cycle.state.peaks)
    kept, strengths, _ = np.linalg.svd(sums.T @ changes, full_matrices=False)
    return sums @ kept[:, strengths <= _UNCHANGED]


def _holding(sums: Floats, image: Image, size: int) -> tuple[Floats, Image]:
    """The directions of a segment's state that leave these sums alone, and its image along those."""
    from scipy.linalg import block_diag, null_space

    basis = block_diag(null_space(sums.T), np.eye(size - len(sums)))
    columns = block_diag(basis, np.eye(image.slopes.shape[1] - size))
    return basis, image._replace(slopes=image.slopes @ columns, bends=image.bends @ columns)


def _as_measured(cycle: Cycle, found: Sequence[Image], cells: np.ndarray, times: Floats) -> Cycle:
    peaks = np.max([x.end.peaks for x in found], axis=0)
    segments = cycle.coordinates.segments
    state, *later = (segment.following(found[k - 1].end, peaks) for k, segment in enumerate(segments))
    return replace(cycle, state=state, later=tuple(later), cells=cells, times=times)


def _assembled(
    cycle: Cycle, unknowns: tuple[int, ...], bases: Sequence[Floats], found: Sequence[Image], sums: Floats
) -> Linearisation:
    coordinates = cycle.coordinates
    size = len(coordinates.scale)
    edges = list(accumulate((x.shape[1] for x in bases), initial=0))
    columns = list(map(slice, edges, edges[1:]))
    cells = np.concatenate([x.cells for x in found])
    spike_rows = np.split(size + np.arange(len(cells)), np.cumsum([len(x.cells) for x in found])[:-1])

    basis = np.zeros((size, edges[-1]))
    plain = np.empty(size + len(cells))
    slopes, bends = np.zeros((2, len(plain), edges[-1] + len(unknowns) + 1))
    shared = np.arange(edges[-1], slopes.shape[1])
    for k, image in enumerate(found):
        basis[coordinates.parts[k], columns[k]] = bases[k]
        following = coordinates.parts[(k + 1) % len(found)]
        rows = np.concatenate([np.arange(following.start, following.stop), spike_rows[k]])
        places = rows[:, None], np.concatenate([np.arange(edges[k], edges[k + 1]), shared])
        plain[rows] = image.plain
        slopes[places] = image.slopes
        bends[places] = image.bends

    order = np.lexsort((plain[size:], cells))
    of_numbers = np.zeros((len(cycle.numbers), slopes.shape[1] - 1))
    of_numbers[unknowns, shared[:-1]] = cycle.scales[list(unknowns)]
    for place in (k for k in unknowns if k >= PARAMETER and cycle.inputs):
        of_numbers[PERIOD, shared[unknowns.index(place)]] = cycle.period_slope(place)
    extremes = np.array([x.extremes for x in found])
    return Linearisation(
        cycle=_as_measured(cycle, found, cells[order], plain[size:][order]),
        scale=coordinates.scale,
        unknowns=unknowns,
        residual=plain[:size] - coordinates.vector / coordinates.scale,
        basis=basis,
        columns=columns,
        ends=slopes[:size, :-1],
        timings=np.vstack([of_numbers, slopes[size:, :-1][order]]),
        bends=bends[:size, :-1],
        velocity=slopes[:size, -1],
        extremes=np.array([extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0)]),
        conserved=sums / cycle.state.peaks[:, None],
        is_complete=bool(cycle.later) or edges[-1] < _LARGEST_SUBSPACE,
    )


def linearise(cycle: Cycle, unknowns: tuple[int, ...], care: Care) -> Rounds[Linearisation]:
    """With respect to the states and to these numbers."""
    if not cycle.later and len(cycle.coordinates.scale) > SMALL_STATE:
        basis, image = yield from _on_a_subspace(cycle, unknowns, care)
        return _assembled(cycle, unknowns, [basis], [image], np.empty((len(cycle.state.values), 0)))
    identity = cache(np.eye)
    bases: list[Floats] = [identity(len(x.scale)) for x in cycle.coordinates.segments]
    found = yield from images(cycle, bases, unknowns, care)
    sums = _conserved(cycle, found)
    for k in range(len(found)) if sums.size else ():
        bases[k], found[k] = _holding(sums, found[k], len(bases[k]))
    return _assembled(cycle, unknowns, bases, found, sums)
