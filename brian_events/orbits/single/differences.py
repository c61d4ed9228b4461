"""The derivatives of a cycle's segments, by differences. Each is a trial, and all are one round."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.status import Status
from ...base.memory import by_kind
from ...base.units import Floats
from ...experiment import Outcome, Rounds, State
from ...simulation.outcome import extremes_in
from .coordinates import Segment
from .cycles import CLOCK, PARAMETER, PERIOD, Cycle, NoOrbit, spikes_of

# A nudge is a share of a variable's peak. The smallest mostly leaves the choice of steps as it was, and so
# the integration's error cancels in the difference. Where it does not, a wider nudge must stand out from an
# integration that is a level finer. A kink in the rates always needs the widest.
NUDGES = (2e-8, 2e-7, 1e-6)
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
        super().__init__(Status.NOT_CONVERGED, f"The neuron {cycle.state.neurons[cell]!r} {what} a spike.")


class CutCrossed(NoOrbit):
    """An arrival or the end of a refractory time has moved across the moment at which a segment begins."""

    def __init__(self) -> None:
        reason = "Other spikes were in flight at a segment's end than at the next one's start."
        super().__init__(Status.NOT_CONVERGED, reason)


class Image(NamedTuple):
    """Where one segment leads. The rows are the next segment's scaled coordinates, and then the spike times.

    The columns are the directions that were asked for, the unknown numbers, and the time.
    """

    plain: Floats
    slopes: Floats
    bends: Floats  # half the difference between the two one-sided slopes; zero if only one was taken
    cells: np.ndarray  # of its spikes
    end: State
    extremes: Floats


def _run(cycle: Cycle, nudges: Sequence[Floats], tighter: int) -> Rounds[list[list[Outcome]]]:
    """For each segment, a trial for each row of nudges: of its state, of the numbers, and of its length."""
    if not cycle.period > 0:
        raise NoOrbit(Status.NOT_CONVERGED, "Newton's method came to a period that is not positive.")
    coordinates = cycle.coordinates
    states: list[State] = []
    for segment, part, rows in zip(coordinates.segments, coordinates.parts, nudges, strict=True):
        states += segment.states(coordinates.vector[part] + rows[:, : len(segment.scale)] * segment.scale)
    owners = np.repeat(np.arange(len(nudges)), list(map(len, nudges)))
    in_time = np.vstack([rows[:, -1 - len(cycle.numbers) :] for rows in nudges])
    numbers = cycle.numbers + in_time[:, :-1] * cycle.scales
    for row in np.flatnonzero(in_time[:, PARAMETER:-1].any(axis=1)):
        cycle.in_step(numbers[row])
    numbers[:, CLOCK] += cycle.borders[owners] * numbers[:, PERIOD]
    durations = np.diff(cycle.borders)[owners] * numbers[:, PERIOD] + in_time[:, -1] * cycle.period

    circuits = list(by_kind(map(tuple, numbers[:, PARAMETER:].tolist())).values())
    runs = yield [
        cycle.trials([states[k] for k in rows], numbers[rows], durations[rows], tighter=tighter)
        for rows in circuits
    ]
    found: list[list[Outcome]] = [[] for _ in nudges]
    for place, owner in zip(np.argsort(np.concatenate(circuits)).tolist(), owners.tolist(), strict=True):
        found[owner].append(runs[place])
    return found


def _ends(runs: Sequence[Outcome], following: Segment) -> Floats:
    ends = [run.state for run in runs if run.state is not None]
    if len(ends) < len(runs):
        raise NoOrbit(Status.DIVERGED, "The integration failed near the guess.")
    if any(following.spikes_act) and not all(map(following.fits, ends)):
        raise CutCrossed
    return following.vectors(ends) / following.scale


def _spike_times(cycle: Cycle, runs: Sequence[Outcome]) -> Floats:
    """A row for each run. Where a nudge hides a spike that is only detected, they are taken not to move."""
    plain = runs[0].spikes_ms
    counts = list(map(len, plain))
    acts = cycle.wiring.structure.spikes_act
    trains = []
    for run in runs:
        own = list(map(len, run.spikes_ms))
        if own != counts and (change := np.subtract(own, counts) * acts).any():
            raise EventsChanged(cycle, change)
        trains += run.spikes_ms if own == counts else plain
    return np.concatenate(trains).reshape(len(runs), -1) if any(counts) else np.empty((len(runs), 0))


def _check_acting_spikes(cycle: Cycle, plain: Sequence[Outcome]) -> None:
    """Newton's method cannot gain or lose those, or move one across a cut."""
    acts = np.array(cycle.wiring.structure.spikes_act)
    if not acts.any() or any(run.diverged for run in plain):
        return
    counts = np.array([list(map(len, run.spikes_ms)) for run in plain]) * acts
    if (change := counts.sum(axis=0) - cycle.counts * acts).any():
        raise EventsChanged(cycle, change)
    expected = np.zeros_like(counts)
    np.add.at(expected, (np.searchsorted(cycle.cuts, cycle.times / cycle.period), cycle.cells), 1)
    if (expected * acts != counts).any():
        raise CutCrossed


def _nudges_in_time(cycle: Cycle, unknowns: Sequence[int], nudge: float) -> Floats:
    """A row for each unknown, and one for the length. A parameter is nudged away from its nearer bound."""
    sizes = np.append(np.full(len(cycle.numbers), nudge), _WAIT)
    for k, (low, high) in enumerate(cycle.system.bounds, start=PARAMETER):
        sizes[k] *= 1 if cycle.numbers[k] < (low + high) / 2 else -1
    return np.diag(sizes)[[*unknowns, -1]]


class _Nudges(NamedTuple):
    """For one segment. Its rows are the plain trial, those forward, and those that also go backward."""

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


def _image(cycle: Cycle, index: int, nudges: _Nudges, runs: Sequence[Outcome]) -> Image:
    segments = cycle.coordinates.segments
    ends = _ends(runs, segments[(index + 1) % len(segments)])
    periods = cycle.period * (1 + nudges.rows[:, len(segments[index].scale) + PERIOD, None])
    measured = np.hstack([ends, _spike_times(cycle, runs) + cycle.borders[index] * periods])

    changes = measured[1:] - measured[0]
    forward = changes[: len(nudges.sizes)]
    bends = np.zeros_like(forward)
    bends[nudges.has_two_sides] = (forward[nudges.has_two_sides] + changes[len(forward) :]) / 2
    slopes = (forward - bends).T / nudges.sizes

    plain = runs[0]
    assert plain.state is not None
    return Image(
        measured[0], slopes, bends.T / nudges.sizes, spikes_of(plain)[0], plain.state, extremes_in(plain)
    )


def images(
    cycle: Cycle, directions: Sequence[Floats], unknowns: Sequence[int], care: Care
) -> Rounds[list[Image]]:
    """Of each segment, with slopes along its own `directions`, which are columns."""
    width = len(NUDGES) - 1 if cycle.wiring.structure.has_kinks else cycle.nudge_width
    in_time = _nudges_in_time(cycle, unknowns, NUDGES[width])
    # Most segments are nudged alike.
    distinct = {id(x): x for x in directions}
    made = {key: _Nudges.along(x, NUDGES[width], in_time, care.two_sided) for key, x in distinct.items()}
    nudges = [made[id(x)] for x in directions]
    runs = yield from _run(cycle, [x.rows for x in nudges], care.tighter + width)
    _check_acting_spikes(cycle, [own[0] for own in runs])
    return [_image(cycle, index, *pair) for index, pair in enumerate(zip(nudges, runs, strict=True))]
