"""The map from a cycle's state to the state one period later, and its derivatives by differences.

Each derivative is a trial, so a whole Jacobian is one round. A large state, as with graded delays, gets its
Jacobian only on a subspace that the map does not leave. That is found by block Arnoldi, a round to a block,
and is small because most errors die out within a cycle.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State
from ...simulation.state import altered
from .cycles import PARAMETER, PERIOD, Cycle, NoOrbit
from .threads import on_one_thread

# A nudge is a share of a variable's peak. The smallest mostly leaves the choice of steps as it was, and so
# the integration's error cancels in the difference. Where it does not, a wider nudge must stand out from an
# integration that is a level finer. A kink in the rates always needs the widest.
NUDGES = (2e-8, 2e-7, 1e-6)
_SMALL_STATE = 96  # up to so many numbers, the whole Jacobian is cheaper than several rounds
_RANDOM_DIRECTIONS = 8  # with which a subspace begins; as many as the widest vector has lanes
_LARGEST_SUBSPACE = 512
_SMALLEST_VOLTAGE = 1e-3  # as the scale of a past that is flat at zero


class Care(NamedTuple):
    """How closely derivatives are taken."""

    tighter: int  # as for a Trial
    two_sided: bool
    negligible: float  # a direction that the map enters by less than this is left out of a subspace


ROUGH, FINE = Care(0, False, 1e-3), Care(1, True, 1e-5)


class EventsChanged(NoOrbit):
    """A trial had other spikes than its cycle should have."""

    def __init__(self, cycle: Cycle, run: Outcome) -> None:
        change = np.array([len(times) for times in run.spikes_ms]) - cycle.counts
        cell = int(np.abs(change).argmax())
        self.kind = Status.EVENT_GAINED if change[cell] > 0 else Status.EVENT_LOST
        what = "gained" if change[cell] > 0 else "lost"
        super().__init__(Status.NOT_CONVERGED, f"The neuron {cycle.state.neurons[cell]!r} {what} a spike.")


class StartCrossed(NoOrbit):
    """An arrival or the end of a refractory time has moved across the moment at which the cycle begins."""

    def __init__(self) -> None:
        reason = "Other spikes were in flight at the cycle's end than at its start."
        super().__init__(Status.NOT_CONVERGED, reason)


class Coordinates:
    """A state as one vector of plain numbers: variables, times of spikes in flight, and past voltages."""

    def __init__(self, cycle: Cycle) -> None:
        self.like = state = cycle.state
        self.flying = [len(times) for times in state.spikes_ms]
        samples = state.past.shape[1]
        # A whole past weighs as much as one variable, however many samples it has.
        voltages = np.abs(state.past).max(axis=1, initial=_SMALLEST_VOLTAGE) * np.sqrt(samples)
        self.scale = np.concatenate(
            [state.peaks, np.full(sum(self.flying), cycle.period), np.repeat(voltages, samples)]
        )
        self.cuts = np.cumsum([0, len(state.values), *self.flying]).tolist()

    def vector(self, state: State) -> Floats:
        return self.vectors([state])[0]

    def vectors(self, states: Sequence[State]) -> Floats:
        """A row for each."""
        parts = [np.array([x.values for x in states])]
        if any(self.flying):
            parts.append(np.array([np.concatenate(x.spikes_ms) for x in states]))
        if self.like.past.size:
            parts.append(np.array([x.past.ravel() for x in states]))
        return np.hstack(parts) / self.scale

    def state(self, vector: Floats) -> State:
        return self.states(vector[None])[0]

    def states(self, vectors: Floats) -> list[State]:
        plain, like = vectors * self.scale, self.like
        values, *spikes = (plain[:, start:stop] for start, stop in pairwise(self.cuts))
        flights = zip(*spikes, strict=True) if any(self.flying) else [like.spikes_ms] * len(plain)
        pasts = plain[:, self.cuts[-1] :].reshape(len(plain), *like.past.shape)
        return [
            altered(like, values=own, spikes_ms=flight, past=past)
            for own, flight, past in zip(values, flights, pasts, strict=True)
        ]

    def fits(self, state: State) -> bool:
        """Whether as many spikes are in flight, and the same neurons are refractory."""
        return state.refractory == self.like.refractory and list(map(len, state.spikes_ms)) == self.flying


class Change(NamedTuple):
    """Of a cycle."""

    state: Floats  # in its coordinates
    timing: Floats

    def times(self, factor: float) -> "Change":
        return Change(factor * self.state, factor * self.timing)


def weighted_sum(weights: Sequence[float], changes: Sequence[Change]) -> Change:
    states, timings = zip(*changes, strict=True)
    return Change(np.dot(weights, states), np.dot(weights, timings))


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The return map near a cycle. Its columns are the directions of `basis`, and then the `unknowns`."""

    cycle: Cycle  # with its spikes as they were measured
    coordinates: Coordinates
    unknowns: tuple[int, ...]
    residual: Floats  # the state at the end minus that at the start
    basis: Floats  # orthonormal
    ends: Floats  # how the state at the end follows each column
    timings: Floats  # how the cycle's timing does
    bends: Floats  # half the difference between the two one-sided `ends`; zero if only one was taken
    is_complete: bool  # whether the map keeps to the basis

    def changed(self, change: Change) -> Cycle:
        cycle, count = self.cycle, len(self.cycle.numbers)
        state = self.coordinates.state(self.coordinates.vector(cycle.state) + change.state)
        timing = cycle.timing + change.timing
        for k, (low, high) in enumerate(cycle.system.bounds):
            timing[PARAMETER + k] = np.clip(timing[PARAMETER + k], low, high)
        return replace(cycle, state=state, numbers=timing[:count], times=timing[count:])

    def matrix(self, conditions: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the closure and of these rows of weights on the timing; and the rows' scales."""
        size, rows = self.basis.shape[1], conditions @ self.timings
        scales = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
        closure = self.basis.T @ self.ends - np.eye(size, self.ends.shape[1])
        return np.vstack([closure, rows / scales[:, None]]), scales

    def change(self, weights: Floats, residual: Floats) -> Change:
        """Given the columns' weights. Outside the basis the map contracts, so its result is taken as is."""
        inside, image = self.basis @ weights[: self.basis.shape[1]], residual + self.ends @ weights
        return Change(inside + image - self.basis @ (self.basis.T @ image), self.timings @ weights)

    @on_one_thread
    def solve(self, residual: Floats, conditions: Floats, misses: Floats) -> Change:
        """The change that undoes a residual, and the misses of some conditions."""
        from scipy.linalg import lstsq

        matrix, scales = self.matrix(conditions)
        wanted = -np.concatenate([self.basis.T @ residual, misses / scales])
        return self.change(lstsq(matrix, wanted, lapack_driver="gelsy")[0], residual)


def number_scales(cycle: Cycle) -> Floats:
    return np.array([cycle.period, cycle.period, *(high - low for low, high in cycle.system.bounds)])


def _images(
    cycle: Cycle, coordinates: Coordinates, nudges: Floats, number_nudges: Floats, tighter: int
) -> Rounds[tuple[Floats, State]]:
    """For each row of nudges, the state at the end followed by the spike times; and the first row's state."""
    states = coordinates.states(coordinates.vector(cycle.state) + nudges)
    numbers = cycle.numbers + number_nudges
    other_circuit = np.flatnonzero(np.diff(numbers[:, PARAMETER:], axis=0).any(axis=1)) + 1
    runs = yield [
        cycle.trials([states[k] for k in rows], numbers[rows], numbers[rows, PERIOD], tighter=tighter)
        for rows in np.split(np.arange(len(states)), other_circuit)
    ]
    ends, counts = [], cycle.counts.tolist()
    for run in runs:
        if run.state is None:
            raise NoOrbit(Status.DIVERGED, "The integration failed near the guess.")
        if list(map(len, run.spikes_ms)) != counts:
            raise EventsChanged(cycle, run)
        if not coordinates.fits(run.state):
            raise StartCrossed
        ends.append(run.state)
    spikes = np.concatenate([times for run in runs for times in run.spikes_ms]).reshape(
        len(runs), sum(counts)
    )
    return np.hstack([coordinates.vectors(ends), spikes]), ends[0]


def _number_nudges(cycle: Cycle, unknowns: Sequence[int]) -> Floats:
    """A row for each unknown, in units of its scale. A parameter is nudged away from its nearer bound."""
    signs = np.ones(len(cycle.numbers))
    for k, (low, high) in enumerate(cycle.system.bounds):
        signs[PARAMETER + k] = 1 if cycle.numbers[PARAMETER + k] < (low + high) / 2 else -1
    return np.diag(signs)[list(unknowns)]


def _differences(
    cycle: Cycle, coordinates: Coordinates, directions: Floats, unknowns: Sequence[int], care: Care
) -> Rounds[tuple[Floats, Floats, Floats, State]]:
    """The plain image, its slopes and bends along the directions and then the unknowns, and its state."""
    size, count = directions.shape
    numbers = np.vstack([np.zeros((count, len(cycle.numbers))), _number_nudges(cycle, unknowns)])
    nudges = np.hstack([np.vstack([directions.T, np.zeros((len(unknowns), size))]), numbers])
    # A parameter may be at its bound, so it has one side only.
    both = np.flatnonzero(~numbers[:, PARAMETER:].any(axis=1) & care.two_sided)
    width = len(NUDGES) - 1 if cycle.wiring.structure.has_kinks else cycle.nudge_width
    nudge, tighter = NUDGES[width], care.tighter + width
    rows = nudge * np.vstack([np.zeros(nudges.shape[1]), -nudges[both], nudges])
    images, end = yield from _images(
        cycle, coordinates, rows[:, :size], rows[:, size:] * number_scales(cycle), tighter
    )
    plain, backward, forward = images[0], images[1 : 1 + len(both)], images[1 + len(both) :]
    slopes, bends = (forward - plain) / nudge, np.zeros_like(forward)
    bends[both] = (forward[both] - 2 * plain + backward) / (2 * nudge)
    slopes -= bends
    slopes[count:] *= numbers[count:].sum(axis=1, keepdims=True)
    return plain, slopes.T, bends.T, end


@on_one_thread
def _new_directions(candidates: Floats, basis: Floats, negligible: float) -> tuple[Floats, Floats]:
    """An orthonormal basis of what the candidates have outside the basis, and how much they have of each."""
    from scipy.linalg import qr

    for _ in range(2):  # once more for what rounding leaves
        candidates = candidates - basis @ (basis.T @ candidates)
    orthonormal, triangle, _ = qr(candidates, mode="economic", pivoting=True)
    weights = np.minimum(np.abs(np.diag(triangle)), 1)
    return orthonormal[:, weights > negligible], weights[weights > negligible]


def _first_basis(coordinates: Coordinates) -> Floats:
    size, variables = len(coordinates.scale), coordinates.cuts[-1]
    if size <= _SMALL_STATE:
        return np.eye(size)
    candidates = np.zeros((size, _RANDOM_DIRECTIONS))
    candidates[:variables] = np.random.default_rng(0).normal(size=(variables, _RANDOM_DIRECTIONS))
    return _new_directions(candidates, np.empty((size, 0)), FINE.negligible)[0]


def linearise(cycle: Cycle, unknowns: tuple[int, ...], care: Care) -> Rounds[Linearisation]:
    """With respect to the state and to these numbers."""
    coordinates = Coordinates(cycle)
    basis, size = _first_basis(coordinates), len(coordinates.scale)
    plain, slopes, bends, end = yield from _differences(cycle, coordinates, basis, unknowns, care)
    residual = plain[:size] - coordinates.vector(cycle.state)
    candidates = np.column_stack([slopes[:size], residual / (np.linalg.norm(residual) or 1)])
    while basis.shape[1] < min(size, _LARGEST_SUBSPACE):
        more, weights = _new_directions(candidates, basis, care.negligible)
        if not len(weights):
            break
        _, more_slopes, more_bends, _ = yield from _differences(cycle, coordinates, more, (), care)
        at = [basis.shape[1]]
        slopes, bends = np.insert(slopes, at, more_slopes, axis=1), np.insert(bends, at, more_bends, axis=1)
        basis, candidates = np.hstack([basis, more]), more_slopes[:size] * weights
    numbers = np.hstack(
        [np.zeros((len(cycle.numbers), basis.shape[1])), np.diag(number_scales(cycle))[:, list(unknowns)]]
    )
    coordinates.like = replace(cycle.state, peaks=end.peaks)  # the next cycle's scales
    return Linearisation(
        replace(cycle, times=plain[size:]),
        coordinates,
        unknowns,
        residual,
        basis,
        slopes[:size],
        np.vstack([numbers, slopes[size:]]),
        bends[:size],
        basis.shape[1] < _LARGEST_SUBSPACE,
    )
