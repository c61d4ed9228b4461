"""The derivatives of a cycle's segments, by differences. Each is a trial, and all are one round."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.memory import by_kind
from ...base.units import Floats
from ...experiment import Rounds
from ...simulation.state_tables import Ends, States, counts_in
from .cycles import CLOCK, PARAMETER, PERIOD, Cycle, NoOrbit, ends_of

# A nudge is a share of a variable's peak. The smallest mostly leaves the choice of steps as it was, and so
# the integration's error cancels in the difference. Where it does not, a wider nudge must stand out from an
# integration that is a level finer.
NUDGES = (2e-8, 2e-7, 1e-6)
_AT_ONCE = 1e-5  # of the period; a nudge can part such spikes, or bring them together
_WAIT = 1e-6  # of the period, by which a longer trial tells the velocity even where the orbit lingers


class Care(NamedTuple):
    """How closely derivatives are taken."""

    tighter: int  # as for a Trial
    two_sided: bool
    negligible: float  # a direction that the map enters by less than this is left out of a subspace


ROUGH = Care(0, False, 1e-3)
FINE = Care(1, True, 1e-5)


class EventsChanged(NoOrbit):
    """A trial had other spikes than its cycle should have."""

    def __init__(self, cycle: Cycle, change: np.ndarray) -> None:
        cell = int(np.abs(change).argmax())
        self.kind = Status.EVENT_GAINED if change[cell] > 0 else Status.EVENT_LOST
        what = "gained" if change[cell] > 0 else "lost"
        super().__init__(Status.NOT_CONVERGED, f"The neuron {cycle.states.neurons[cell]!r} {what} a spike.")


class CutCrossed(NoOrbit):
    """An arrival or the end of a refractory time has moved across the moment at which a segment begins."""

    def __init__(self) -> None:
        reason = "Other spikes were in flight at a segment's end than at the next one's start."
        super().__init__(Status.NOT_CONVERGED, reason)


class Images(NamedTuple):
    """Where each segment leads, in the scaled coordinates of the next one.

    The columns are the directions that were asked for, the unknown numbers, and the time.
    """

    plain: Floats  # (segment, coordinate)
    slopes: Floats  # (segment, coordinate, column)
    bends: Floats  # half the difference between the two one-sided slopes; zero if only one was taken
    segments: np.ndarray  # of each spike
    cells: np.ndarray
    times: Floats
    time_slopes: Floats  # (spike, column)
    ends: States
    extremes: Floats  # ([least, greatest], variable), over the whole cycle


@lru_cache(maxsize=256)
def _arrangement(
    count: int, rows_by_circuit: tuple[tuple[int, ...], ...]
) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """For so many segments: each circuit's trials, by their segments and rows; and the order by those two."""
    requested = [(np.arange(count).repeat(len(rows)), np.tile(rows, count)) for rows in rows_by_circuit]
    segments, rows = np.hstack(requested)
    return requested, np.lexsort((rows, segments))


def _run(cycle: Cycle, nudges: Floats, tighter: int) -> Rounds[Ends]:
    """For each segment, a trial for each row of nudges: of its state, of the numbers, and of its length."""
    if not cycle.period > 0:
        raise NoOrbit(Status.NOT_CONVERGED, "Newton's method came to a period that is not positive.")
    width = cycle.coordinates.width
    nudged_numbers = cycle.numbers + nudges[:, width:-1] * cycle.scales
    for row in np.flatnonzero(nudges[:, width + PARAMETER : -1].any(axis=1)):
        cycle.in_step(nudged_numbers[row])
    # Rows with other parameters are other circuits.
    circuits = by_kind(map(tuple, nudged_numbers[:, PARAMETER:].tolist())).values()
    requested, order = _arrangement(len(cycle.states), tuple(map(tuple, circuits)))
    requests = []
    for segments, rows in requested:
        numbers = nudged_numbers.take(rows, axis=0)
        own_nudges = nudges.take(rows, axis=0)
        begins = cycle.borders[segments]
        numbers[:, CLOCK] += begins * numbers[:, PERIOD]
        shares = cycle.borders[segments + 1] - begins
        durations = shares * numbers[:, PERIOD] + own_nudges[:, -1] * cycle.period
        states = cycle.coordinates.nudged(segments, own_nudges[:, :width])
        requests.append(cycle.trials(states, numbers, durations, tighter=tighter))
    ends = yield from ends_of(requests)
    return ends if len(requests) == 1 else ends.take(order)


def _check_acting_spikes(cycle: Cycle, counts: np.ndarray) -> None:
    """Newton's method cannot gain or lose those, or move one across a cut. Given (segment, trial, cell)."""
    counts = counts * cycle.coordinates.spikes_act
    plain = counts[:, 0]
    if (change := plain.sum(axis=0) - cycle.counts * cycle.coordinates.spikes_act).any():
        raise EventsChanged(cycle, change)
    expected = np.zeros_like(plain)
    np.add.at(expected, (np.searchsorted(cycle.cuts, cycle.times / cycle.period), cycle.cells), 1)
    if (expected * cycle.coordinates.spikes_act != plain).any():
        raise CutCrossed
    changes = counts - plain[:, None]
    if changes.any():
        raise EventsChanged(cycle, changes[changes.any(axis=-1)][0])


def _spike_times(spikes: Floats, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, Floats]:
    """For each spike of a plain trial: its segment, its cell, and its time in each trial of that segment.

    Where a nudge hides a spike that is only detected, they are taken not to move.
    """
    segments, cells, places = np.nonzero(~np.isnan(spikes[:, 0]))
    times = spikes[segments, :, cells, places]
    is_alike = (counts == counts[:, :1]).all(axis=-1)
    return segments, cells, np.where(is_alike[segments], times, times[:, :1])


def _nudges_in_time(cycle: Cycle, unknowns: Sequence[int], nudge: float) -> Floats:
    """A row for each unknown, and one for the length. A parameter is nudged away from its nearer bound."""
    sizes = np.append(np.full(len(cycle.numbers), nudge), _WAIT)
    for k, (low, high) in enumerate(cycle.system.bounds, start=PARAMETER):
        sizes[k] *= 1 if cycle.numbers[k] < (low + high) / 2 else -1
    return np.diag(sizes)[[*unknowns, -1]]


class _Nudges(NamedTuple):
    """The same for each segment. Its rows are the plain trial, those forward, and any that go backward."""

    rows: Floats
    sizes: Floats  # of each forward one
    has_two_sides: np.ndarray

    @classmethod
    def along(cls, directions: Floats, nudge: float, in_time: Floats, two_sided: bool) -> "_Nudges":
        size, count = directions.shape
        forward = np.zeros((count + len(in_time), size + in_time.shape[1]))
        forward[:count, :size] = nudge * directions.T
        forward[count:, size:] = in_time
        # A parameter may be at its bound, so it has one side only.
        both = np.asarray(~forward[:, size + PARAMETER : -1].any(axis=1) & two_sided)
        sizes = np.append(np.full(count, nudge), in_time.sum(axis=1))
        return cls(np.vstack([0 * forward[0], forward, -forward[both]]), sizes, both)

    def slopes_and_bends(self, measured: Floats) -> tuple[Floats, Floats]:
        """Given what the rows have led to, along the last axis."""
        changes = measured[..., 1:] - measured[..., :1]
        forward = changes[..., : len(self.sizes)]
        bends = np.zeros_like(forward)
        bends[..., self.has_two_sides] = (
            forward[..., self.has_two_sides] + changes[..., len(self.sizes) :]
        ) / 2
        return (forward - bends) / self.sizes, bends / self.sizes


def _has_spikes_at_once(cycle: Cycle) -> bool:
    """Among those that act on something."""
    spikes_act = cycle.structure.spikes_act
    if not any(spikes_act):
        return False
    times = np.sort(cycle.times[np.take(spikes_act, cycle.cells)])
    return bool((np.diff(times) < _AT_ONCE * cycle.period).any())


def needs_wide_nudges(cycle: Cycle) -> bool:
    """For a kink in the rates, or for spikes that come at once.

    Where a nudge parts those, the engine's clock delays the later one by a moment. Beside the smallest nudge,
    that would put a multiplier off in its third decimal, and alike on both sides, so that no error shows.
    """
    return cycle.structure.has_kinks or _has_spikes_at_once(cycle)


def images(cycle: Cycle, directions: Floats, unknowns: Sequence[int], care: Care) -> Rounds[Images]:
    """With slopes along these `directions`, which are columns."""
    width = len(NUDGES) - 1 if needs_wide_nudges(cycle) else cycle.nudge_width
    in_time = _nudges_in_time(cycle, unknowns, NUDGES[width])
    nudges = _Nudges.along(directions, NUDGES[width], in_time, care.two_sided)
    ends = yield from _run(cycle, nudges.rows, care.tighter + width - cycle.system.coarser)

    coordinates = cycle.coordinates
    shape = len(cycle.states), len(nudges.rows)
    following = np.arange(1, shape[0] + 1) % shape[0]
    spikes = ends.spikes_ms.reshape(*shape, *ends.spikes_ms.shape[1:])
    counts = counts_in(spikes)
    if coordinates.spikes_act.any():
        _check_acting_spikes(cycle, counts)
        if not coordinates.fit(ends.states, following.repeat(shape[1])).all():
            raise CutCrossed

    reached = coordinates.table_of(ends.states).reshape(*shape, -1).swapaxes(1, 2)
    reached = (
        np.where(coordinates.is_used[following, :, None], reached, 0) / coordinates.scales[following, :, None]
    )
    segments, cells, times = _spike_times(spikes, counts)
    periods = cycle.period * (1 + nudges.rows[:, coordinates.width + PERIOD])
    times += np.outer(cycle.borders[segments], periods)
    plain = np.arange(shape[0]) * shape[1]
    return Images(
        reached[..., 0],
        *nudges.slopes_and_bends(reached),
        segments,
        cells,
        times[:, 0],
        nudges.slopes_and_bends(times)[0],
        ends.states.take(plain),
        np.array([ends.extremes[plain, 0].min(axis=0), ends.extremes[plain, 1].max(axis=0)]),
    )
