"""Predict a ring's rhythms from its nodes' eDFs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ...base.errors import warn
from ...base.html import ShownAsPairs
from ...base.units import from_ms, to_ms
from ..events import runs_of
from ..known_rhythm import KnownRhythm, OffersRhythm
from ..status import Status
from .edf import Curve, either_branch, standard_errors
from .interpolation import curvatures, in_pieces, interpolant, roots, subdivided
from .ring_map import multiplier_of, period_jitter
from .spans import Span, locked_spans, overlap, possible_spans, unmeasured

_NEUTRAL = 1e-5  # a multiplier this close to 1 cannot be told from 1
# A steeper eDF means a memory of several cycles. This bound is hand-picked.
_STEEPEST = 2.0
_STEEP_AS_A_FOLD = -1.5  # a curve that is flatter at its edge does not turn back there
_PAST_THE_FOLD = 0.1  # of the period: the most that delays are taken to gain where they were not measured
_SLOPE_MARGIN = 3  # an eDF steepens towards the edge of locking
_STEEP_AS_A_ROOT = 5  # a slope beyond this lies by a fold, where the delay goes as a square root
_PARTS = 8  # of each interval between measured periods, in each of which a root is sought
_AT_THE_FOLD = 1e-4  # of the period: how far below the stretch an interpolated fold may lie
_TINY = 1e-12  # keeps a division or an interpolation defined


@dataclass(frozen=True, eq=False, repr=False)
class Rhythm(ShownAsPairs, OffersRhythm):
    """One solution of the ring condition: an estimate from the nodes' curves, and not an orbit.

    Attributes
    ----------
    period
        The time between a node's events.
    delays
        Each node's delay at that period.
    stable
        Whether `stability` is "stable".
    multiplier
        The factor by which the slowest such error changes in a cycle.
    waves
        The number of events that travel round the ring at once.
    uncertainty
        An estimate of the period's error from interpolation, integration, the chain's finite length, and
        a recording's standard errors. It cannot see a ripple that lies between two measured periods.
    stability
        "stable", "unstable", or "undetermined" where the one-cycle map cannot be trusted.
    jitter
        The standard deviation of the period under the nodes' own noise, if their eDFs give one; else None.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), np.linspace(40, 60, 11) * ms).run()
    >>> rhythm = predict_ring([edf] * 4)[0]
    >>> round(float(rhythm.period / ms), 1), rhythm.waves, rhythm.stability
    (50.6, 1, 'stable')
    """

    period: Quantity
    delays: Quantity
    stable: bool
    multiplier: float
    waves: int
    uncertainty: Quantity
    stability: str = ""
    jitter: Quantity | None = None

    def _rhythm(self) -> KnownRhythm:
        delays = np.asarray(self.delays) * 1e3
        error = to_ms(self.uncertainty)
        return KnownRhythm.of_delays(to_ms(self.period), delays, error=error, is_stable=self.stable)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "stability", self.stability or (Status.STABLE if self.stable else Status.UNSTABLE)
        )


class _Stretch:
    """The ring condition over periods at which every node is known to lock."""

    def __init__(self, edfs: tuple[Curve, ...], span: Span, waves: int) -> None:
        self.edfs = edfs
        self.waves = waves
        self.copies = {edf: edfs.count(edf) for edf in dict.fromkeys(edfs)}
        self.onset = {}
        self.parts = {}
        self.jumps = {}
        self.curvatures = {}
        knots = [np.array(span)]
        for edf in self.copies:
            parts = [edf.curve[run] for run in runs_of(edf.curve["locking"] == Status.LOCKED)]
            part = next(p for p in parts if p["period_ms"].iloc[-1] >= span[1])
            x = part["period_ms"].to_numpy()
            y = part["onset_ms"].to_numpy()
            sem = standard_errors(part, "onset")
            counts = part["spikes_per_burst"].to_numpy() if "spikes_per_burst" in part else np.zeros(len(x))
            self.jumps[edf] = (np.abs(np.diff(counts)) > 0) & (not sem.any())
            self.onset[edf] = in_pieces(x, y, self.jumps[edf], smooth=not sem.any())
            # In a recording, the scatter would pass for curvature.
            self.curvatures[edf] = curvatures(x, y, self.jumps[edf] | sem.any())
            self.parts[edf] = part
            knots.append(x[(span[0] < x) & (x < span[1])])
        self.knots = np.unique(np.concatenate(knots))
        self.grid = subdivided(self.knots, _PARTS)

    def excess(self, period: Any) -> Any:
        return sum(n * self.onset[edf](period) for edf, n in self.copies.items()) - self.waves * period

    def slope(self, period: float) -> float:
        return float(sum(n * self.onset[edf](period, 1) for edf, n in self.copies.items()) - self.waves)

    def _at(self, edf: Curve, column: str, period: float) -> float:
        """Zero for a column that the curve does not have."""
        part = self.parts[edf]
        return float(np.interp(period, part["period_ms"], part[column].fillna(0))) if column in part else 0.0

    def _jumps_at(self, edf: Curve, period: float) -> bool:
        """Where a burst gains a spike, its delay leaps."""
        interval = self.parts[edf]["period_ms"].searchsorted(period) - 1
        return bool(self.jumps[edf].take(interval, mode="clip"))

    def _sag(self, edf: Curve, period: Any) -> Any:
        """How far the curve may lie from the straight line between its points, going by those beside them."""
        x = self.parts[edf]["period_ms"].to_numpy()
        interval = np.clip(x.searchsorted(period) - 1, 0, len(x) - 2)
        return self.curvatures[edf][interval] * np.abs((period - x[interval]) * (x[interval + 1] - period))

    def near_misses(self) -> list[Span]:
        """The intervals between measured periods that hold no solution, and yet could hide two."""
        excess = self.excess(self.grid)
        sag = np.sum([n * self._sag(edf, self.grid) for edf, n in self.copies.items()], axis=0)
        found = []
        for k, span in enumerate(pairwise(self.knots.tolist())):
            own = slice(k * _PARTS, (k + 1) * _PARTS + 1)
            if np.ptp(np.sign(excess[own])) == 0 and (np.abs(excess[own]) < sag[own]).any():
                found.append(span)
        return found

    def _bias(self, edf: Curve, period: float) -> float:
        bend = max(abs(self.onset[edf](period) - self._at(edf, "onset_ms", period)), self._sag(edf, period))
        if self._jumps_at(edf, period):
            part = self.parts[edf]
            above = part["period_ms"].searchsorted(period)
            bend += abs(part["onset_ms"].iloc[above] - part["onset_ms"].iloc[above - 1])
        return bend + self._at(edf, "error_ms", period) + self._at(edf, "chain_error_ms", period)

    def rhythm(self, period: float) -> Rhythm:
        bias = sum(n * self._bias(edf, period) for edf, n in self.copies.items())
        scatter = np.linalg.norm(
            [n * self._at(edf, "onset_sem_ms", period) for edf, n in self.copies.items()]
        )
        slopes = np.array([self.onset[edf](period, 1) for edf in self.edfs])
        spreads = np.array([self._at(edf, "onset_sd_ms", period) for edf in self.edfs])
        multiplier = np.inf if (slopes >= 1).any() else multiplier_of(slopes, self.waves)
        doubtful = slopes.min() < -_STEEPEST or any(self._jumps_at(edf, period) for edf in self.copies)
        if multiplier >= 1 - _NEUTRAL:
            stability = Status.UNSTABLE
        else:
            stability = Status.UNDETERMINED if doubtful else Status.STABLE
        noisy = stability == Status.STABLE and spreads.any()
        return Rhythm(
            period=period * ms,
            delays=np.array([self.onset[edf](period) for edf in self.edfs]) * ms,
            stable=stability == Status.STABLE,
            multiplier=multiplier,
            waves=self.waves,
            uncertainty=float(np.hypot(bias, scatter)) / max(abs(self.slope(period)), _TINY) * ms,
            stability=stability,
            jitter=from_ms(period_jitter(slopes, spreads, self.waves)) if noisy else None,
        )

    def is_a_jump(self, period: float) -> bool:
        """A leap crosses the ring condition without meeting it."""
        return self.slope(period) > 0 and any(self._jumps_at(edf, period) for edf in self.copies)

    def past_a_fold(self) -> list[Rhythm]:
        """The solutions with some nodes on their unstable branch, where only a ring can hold them."""
        found = list[Rhythm]()
        done = set[Curve]()
        for edf in self.copies:
            if edf not in done and edf.branch is not None and edf.t_min is not None:
                alike = {x for x in self.copies if x.branch is not None and x.branch.equals(edf.branch)}
                done |= alike
                folds = np.flatnonzero(edf.branch["bifurcation"] == Status.FOLD)
                if len(folds) and folds[0] + 1 < len(edf.branch):
                    found += self._round_the_fold(edf.branch, int(folds[0]), alike)
        return found

    def _round_the_fold(self, branch: pd.DataFrame, fold: int, alike: set[Curve]) -> Iterator[Rhythm]:
        periods = branch["period_ms"].to_numpy()
        onsets = branch["onset_ms"].to_numpy()
        lengths = np.append(0, np.cumsum(np.hypot(np.diff(periods), np.diff(onsets)) + _TINY))
        period_at, onset_at = (interpolant(lengths, x, smooth=True) for x in (periods, onsets))

        def delays(place: Any) -> Any:
            return np.array(
                [onset_at(place) if x in alike else self.onset[x](period_at(place)) for x in self.edfs]
            )

        def excess(place: Any) -> Any:
            return delays(place).sum(axis=0) - self.waves * period_at(place)

        for place in roots(excess, subdivided(lengths[fold:], _PARTS)):
            period = float(period_at(place))
            # Above the stretch, other nodes' delays are unknown. A fold up there is another stretch's.
            needs_no_others = len(alike) == len(self.copies) and periods[fold] <= self.knots[-1]
            if self.knots[0] * (1 - _AT_THE_FOLD) <= period and (period <= self.knots[-1] or needs_no_others):
                slope = onset_at(place, 1) / period_at(place, 1)
                slopes = np.array([slope if x in alike else self.onset[x](period, 1) for x in self.edfs])
                bend = abs(period - np.interp(place, lengths, periods)) + np.interp(
                    place, lengths, branch["error_ms"]
                )
                multiplier = multiplier_of(slopes, self.waves)
                yield Rhythm(
                    period * ms,
                    delays(place) * ms,
                    False,
                    multiplier,
                    self.waves,
                    bend * ms,
                    Status.UNDETERMINED,
                )

    def may_turn_back(self) -> bool:
        """Whether a solution could lie just round a fold at its lower end."""
        steep = any(self.onset[edf](self.knots[:2].mean(), 1) < _STEEP_AS_A_FOLD for edf in self.copies)
        return bool(steep and 0 < -self.excess(self.knots[0]) < _PAST_THE_FOLD * self.waves * self.knots[0])

    def may_hide_a_root(self, edge: float, beyond: float) -> bool:
        excess = float(self.excess(edge))
        if beyond == np.inf:
            longest = [(n, e.onset_inf, float(self.onset[e](edge))) for e, n in self.copies.items()]
            return (
                sum(n * max(x, x if inf is None else to_ms(inf)) for n, inf, x in longest)
                >= self.waves * edge
            )
        reach = beyond - edge
        spacing = np.sort(np.abs(self.knots - edge))[:2].max()
        if abs(self.slope(edge)) > _STEEP_AS_A_ROOT * len(self.edfs):
            reach = np.sign(reach) * min(abs(reach), 2 * np.sqrt(abs(reach) * spacing))
        return beyond == 0 or excess * (excess + _SLOPE_MARGIN * self.slope(edge) * reach) <= 0


def _notes_on_starting(edfs: tuple[Curve, ...], rhythms: list[Rhythm], waves: int) -> Iterator[str]:
    for rhythm in rhythms:
        period = to_ms(rhythm.period)
        if rhythm.stability == Status.UNDETERMINED:
            yield (
                f"The rhythm at {period:.5g} ms lies where an eDF is steep or jumps, so one cycle does not "
                "tell enough; measure its stability with StabilityProtocol."
            )
        if any(np.isnan(np.interp(period, edf.curve["period_ms"], edf.curve["onset_ms"])) for edf in edfs):
            yield f"At {period:.5g} ms a node does not lock from rest; start the ring with start=rhythm."
    if rhythms and any("spikes_per_burst" in edf.curve for edf in edfs):
        yield (
            "The multiplier is that of the bursts' timing. Their shape can settle more slowly; "
            "StabilityProtocol measures both."
        )
    if rhythms and not any(edf.onset_inf is None or edf.t_min is None for edf in edfs):
        first_lap = sum(to_ms(edf.onset_inf) for edf in edfs) / waves
        if first_lap < max(to_ms(edf.t_min) for edf in edfs):
            yield (
                f"From rest the first cycle takes {first_lap:.4g} ms, less than t_min, "
                "so one kick may not start it."
            )


def _what_was_tested(edfs: Iterable[Curve]) -> str:
    low, high = (f(edf.curve["period_ms"].iloc[k] for edf in edfs) for f, k in ((max, 0), (min, -1)))
    how = (
        "from rest and from a locked state"
        if all("primed_locking" in edf.curve for edf in edfs)
        else "from one start only"
    )
    return f"No rhythm with one event a node a cycle. Periods from {low:g} to {high:g} ms were tested, {how}."


class Solution(NamedTuple):
    rhythms: list[Rhythm]
    status: str
    complete: bool
    notes: tuple[str, ...]


def _unmeasured_places(stretches: dict[Span, _Stretch], edfs: list[Curve]) -> Iterator[str]:
    """The ranges of period without a measurement in which a rhythm could still lie."""
    for low, high in unmeasured(overlap([possible_spans(edf) for edf in edfs]), list(stretches)):
        from_below = [x.may_hide_a_root(low, high) for span, x in stretches.items() if span[1] == low]
        from_above = [x.may_hide_a_root(high, low) for span, x in stretches.items() if span[0] == high]
        answers = from_below + from_above
        if not answers or any(answers):
            yield f"above {low:g} ms" if high == np.inf else f"between {low:g} and {high:g} ms"


def _rhythms_in(stretches: dict[Span, _Stretch]) -> tuple[list[Rhythm], list[str]]:
    """The solutions by period, and the places at which further ones could lie."""
    rhythms = []
    open_places = []
    for (low, _), stretch in stretches.items():
        periods = roots(stretch.excess, stretch.grid)
        rhythms += [stretch.rhythm(period) for period in periods if not stretch.is_a_jump(period)]
        open_places += [f"between {a:g} and {b:g} ms" for a, b in stretch.near_misses()]
        turned = stretch.past_a_fold()
        rhythms += turned
        if not turned and stretch.may_turn_back():
            open_places.append(f"past the edge of locking at {low:g} ms")
    return sorted(rhythms, key=lambda rhythm: float(rhythm.period)), open_places


def _was_seen_to_answer(edf: Curve) -> bool:
    """A node that never did may yet lock at periods that were not measured."""
    return bool((edf.curve["locking"] == Status.LOCKED).any()) or edf.onset_inf is not None


def solve_ring(given: tuple[Curve, ...], waves: int) -> Solution:
    """Find the periods at which the nodes' delays add up to so many `waves` times the period."""
    merged = {edf: either_branch(edf) for edf in given}
    curves = tuple(merged[edf] for edf in given)
    distinct = list(merged.values())
    all_lock = overlap([locked_spans(edf) for edf in distinct])
    stretches = {span: _Stretch(curves, span, waves) for span in all_lock}
    rhythms, open_places = _rhythms_in(stretches)
    open_places += _unmeasured_places(stretches, distinct)

    notes = []
    if open_places:
        notes.append(f"A rhythm could lie {' or '.join(open_places)}; measure the eDFs more closely there.")
    notes += _notes_on_starting(given, rhythms, waves)
    if rhythms:
        status = Status.FOUND
    elif open_places:
        status = Status.TOO_NARROW
        warn(f"The measured range is too narrow to tell whether the ring oscillates. {notes[0]}")
    else:
        status = Status.NO_RHYTHM
        notes.append(_what_was_tested(distinct))
    is_complete = not open_places and all(map(_was_seen_to_answer, distinct))
    return Solution(rhythms, status, is_complete, tuple(notes))
