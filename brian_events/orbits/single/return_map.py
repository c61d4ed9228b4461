"""The map from each segment's first state to the next one's, and its Jacobian.

This is multiple shooting (Stoer and Bulirsch, Introduction to Numerical Analysis, 7.3.5). An error grows only
for the length of a segment, so even a very unstable orbit can be solved for. Collocation, as in AUTO, would
need the Jacobian of the equations, and special care for every reset and delay; trials need neither.

A large state, as with graded delays, has one segment, and gets its Jacobian only on a subspace that the map
does not leave (Lust and Roose's Newton-Picard method, SIAM J. Sci. Comput. 19, 1998). That is found by block
Arnoldi, a round to a block, and is small because most errors die out within a cycle.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.units import Floats
from ...experiment import Rounds
from ...simulation.rates import conserved_sums
from .coordinates import Change
from .cycles import PARAMETER, PERIOD, Cycle
from .differences import FINE, Care, Images, images
from .threads import on_one_thread

SMALL_STATE = 96  # up to so many numbers, the whole Jacobian is cheaper than several rounds
_RANDOM_DIRECTIONS = 8  # with which a subspace begins; as many as the widest vector has lanes
_LARGEST_SUBSPACE = 512
_SINGULAR = 1e-13  # the inverse of a condition number
_ROUNDING = 1e-14  # of a matrix's size, in its eigenvalues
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
    ends: Floats  # how the ends follow each column
    timings: Floats  # how the cycle's timing does
    velocity: Floats  # at the ends, for each period
    directions: Floats  # (coordinate, direction): the basis of one segment
    images: Images  # along those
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


class Equations:
    """Newton's linear equations: the closure, and some further rows. They are factorised once."""

    @on_one_thread
    def __init__(self, local: Linearisation, conditions: Floats) -> None:
        from scipy.linalg import lapack

        self.local = local
        self.matrix, self.lengths = local.matrix(conditions)
        self.is_regular = False
        if len(self.matrix) == self.matrix.shape[1] and self.matrix.size:
            self.factors, self.pivots, has_a_zero = lapack.dgetrf(self.matrix)
            size = lapack.dlange("I", self.matrix.T)
            self.is_regular = not has_a_zero and lapack.dgecon(self.factors, size)[0] > _SINGULAR

    @property
    def sign(self) -> int:
        """Of the determinant."""
        swaps = int(np.count_nonzero(self.pivots != np.arange(len(self.pivots))))
        return (-1) ** swaps * int(np.sign(self.factors.diagonal()).prod())

    @on_one_thread
    def solve(self, residual: Floats, misses: Floats) -> Change:
        """The change that undoes a residual and the rows' misses; in a family of orbits, the least one."""
        from scipy.linalg import lapack, lstsq

        wanted = np.concatenate([self.local.basis.T @ residual, -misses / self.lengths])
        if self.is_regular:
            weights = lapack.dgetrs(self.factors, self.pivots, wanted)[0]
        else:
            weights = lstsq(self.matrix, wanted, lapack_driver="gelsy", check_finite=False)[0]
        return self.local.change(weights, residual)

    def raising(self, row: int) -> Change:
        """The change that raises the sum in one of the further rows by one, and keeps all else."""
        return self.solve(0 * self.local.residual, -np.eye(len(self.lengths))[row])


@on_one_thread
def _new_directions(candidates: Floats, basis: Floats, negligible: float) -> tuple[Floats, Floats]:
    """An orthonormal basis of what the candidates have outside the basis, and how much they have of each."""
    from scipy.linalg import qr

    for _ in range(2):  # once more for what rounding leaves
        candidates = candidates - basis @ (basis.T @ candidates)
    orthonormal, triangle, _ = qr(candidates, mode="economic", pivoting=True)
    weights = np.minimum(np.abs(np.diag(triangle)), 1)
    return orthonormal[:, weights > negligible], weights[weights > negligible]


def _on_a_subspace(cycle: Cycle, unknowns: tuple[int, ...], care: Care) -> Rounds[tuple[Floats, Images]]:
    """Its basis, and the image of the cycle's one segment."""
    coordinates = cycle.coordinates
    size = coordinates.width
    moving = size - cycle.state.past.size
    candidates = np.zeros((size, _RANDOM_DIRECTIONS))
    candidates[:moving] = np.random.default_rng(0).normal(size=(moving, _RANDOM_DIRECTIONS))
    basis = _new_directions(candidates, np.empty((size, 0)), FINE.negligible)[0]
    found = yield from images(cycle, basis, unknowns, care)
    residual = found.plain[0] - coordinates.vector / coordinates.scale
    candidates = np.column_stack([found.slopes[0], residual / (np.linalg.norm(residual) or 1)])
    while basis.shape[1] < min(size, _LARGEST_SUBSPACE):
        more, weights = _new_directions(candidates, basis, care.negligible)
        if not len(weights):
            break
        further = yield from images(cycle, more, (), care)
        at = [basis.shape[1]]
        found = found._replace(
            slopes=np.insert(found.slopes, at, further.slopes[..., :-1], axis=-1),
            bends=np.insert(found.bends, at, further.bends[..., :-1], axis=-1),
            time_slopes=np.insert(found.time_slopes, at, further.time_slopes[:, :-1], axis=-1),
        )
        basis = np.hstack([basis, more])
        candidates = further.slopes[0, :, :-1] * weights
    return basis, found


@on_one_thread
def _conserved(cycle: Cycle, found: Images) -> Floats:
    """(variable, sum), for the sums that neither the equations nor the spikes change."""
    from scipy.linalg import lapack

    count = len(cycle.states.names)
    changes = found.slopes[:, :count] - np.eye(count, found.slopes.shape[-1])
    changes = changes.swapaxes(0, 1).reshape(count, -1)
    # Mostly every sum changes. Cholesky's factors tell that sooner than the eigenvalues would.
    least = _UNCHANGED**2 + _ROUNDING * np.vdot(changes, changes)
    _, has_failed = lapack.dpotrf(changes @ changes.T - least * np.eye(count))
    if not has_failed:
        return np.empty((count, 0))
    sums = conserved_sums(cycle.wiring, cycle.state.values, cycle.peaks)
    kept, strengths, _ = np.linalg.svd(sums.T @ changes, full_matrices=False)
    return sums @ kept[:, strengths <= _UNCHANGED]


def _holding(sums: Floats, found: Images) -> tuple[Floats, Images]:
    """The directions of a segment's state that leave these sums alone, and the images along those."""
    from scipy.linalg import block_diag, null_space

    _, size, count = found.slopes.shape
    basis = block_diag(null_space(sums.T), np.eye(size - len(sums)))
    columns = block_diag(basis, np.eye(count - size))
    slopes, bends, of_times = (x @ columns for x in (found.slopes, found.bends, found.time_slopes))
    return basis, found._replace(slopes=slopes, bends=bends, time_slopes=of_times)


def _side_by_side(blocks: Floats, owners: np.ndarray, is_column: np.ndarray) -> Floats:
    """Rows of slopes, each moved to the columns of the segment that owns it."""
    rows = np.zeros((len(blocks), *is_column.shape))
    rows[np.arange(len(blocks)), owners] = blocks
    rows = rows.reshape(len(blocks), is_column.size)
    return rows if is_column.all() else rows[:, is_column.ravel()]


def _assembled(
    cycle: Cycle, unknowns: tuple[int, ...], directions: Floats, found: Images, sums: Floats
) -> Linearisation:
    coordinates = cycle.coordinates
    count = directions.shape[1]
    is_column = coordinates.is_used @ (directions != 0)
    segments, places = np.nonzero(coordinates.is_used)
    before = (segments - 1) % len(cycle.states)
    slopes = found.slopes[before, places]

    order = np.lexsort((found.times, found.cells))
    of_spikes = found.time_slopes[order]
    of_spikes = np.hstack(
        [_side_by_side(of_spikes[:, :count], found.segments[order], is_column), of_spikes[:, count:-1]]
    )
    of_numbers = np.zeros((len(cycle.numbers), of_spikes.shape[1]))
    for column, place in enumerate(unknowns, start=-len(unknowns)):
        of_numbers[place, column] = cycle.scales[place]
        if place >= PARAMETER and cycle.inputs:
            of_numbers[PERIOD, column] = cycle.period_slope(place)

    states = coordinates.following(found.ends.take(np.arange(len(cycle.states)) - 1))
    return Linearisation(
        cycle=replace(cycle, states=states, cells=found.cells[order], times=found.times[order]),
        scale=coordinates.scale,
        unknowns=unknowns,
        residual=found.plain[before, places] - coordinates.vector / coordinates.scale,
        basis=_side_by_side(directions[places], segments, is_column),
        ends=np.hstack([_side_by_side(slopes[:, :count], before, is_column), slopes[:, count:-1]]),
        timings=np.vstack([of_numbers, of_spikes]),
        velocity=slopes[:, -1],
        directions=directions,
        images=found,
        conserved=sums / cycle.states.peaks[0, :, None],
        is_complete=bool(cycle.cuts) or count < _LARGEST_SUBSPACE,
    )


def linearise(cycle: Cycle, unknowns: tuple[int, ...], care: Care) -> Rounds[Linearisation]:
    """With respect to the states and to these numbers."""
    if not cycle.cuts and cycle.coordinates.width > SMALL_STATE:
        directions, found = yield from _on_a_subspace(cycle, unknowns, care)
        return _assembled(cycle, unknowns, directions, found, np.empty((len(cycle.states.names), 0)))
    directions = np.eye(cycle.coordinates.width)
    found = yield from images(cycle, directions, unknowns, care)
    sums = _conserved(cycle, found)
    if sums.size:
        directions, found = _holding(sums, found)
    return _assembled(cycle, unknowns, directions, found, sums)
