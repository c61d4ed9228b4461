"""Predict a ring's rhythms from its nodes' eDFs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, ms

from ...base.errors import warn
from ...base.units import Floats, to_ms
from ..events import runs_of
from ..status import LOCKED
from .coverage import Span, locked_spans, overlap, possible_spans, unmeasured
from .edf import Curve, standard_errors
from .interpolation import interpolant, roots, subdivided

_NEUTRAL = 1e-5  # a multiplier this close to 1 cannot be told from 1
_SLOPE_MARGIN = 3  # an eDF steepens towards the edge of locking


@dataclass(frozen=True, eq=False)
class Rhythm:
    """One solution of the ring condition.

    Attributes
    ----------
    period
        The time between a node's events.
    delays
        Each node's delay at that period.
    stable
        Whether small errors of timing die out, that is whether `multiplier` is below 1.
    multiplier
        The factor by which the slowest such error changes in a cycle.
    waves
        The number of events that travel round the ring at once.
    uncertainty
        An estimate of the period's error from interpolation, and from a recording's standard errors.
    """

    period: Quantity
    delays: Quantity
    stable: bool
    multiplier: float
    waves: int
    uncertainty: Quantity


def _multiplier(slopes: Floats, waves: int) -> float:
    """The largest eigenvalue of the cycle-to-cycle map, without the 1 of a common shift.

    A delay is taken to depend on the time since the node's own last event. For an eDF of slope s, an error
    in the input's time then reaches the output as (1 + a)*input - a*(previous output), with a = s/(1 - s).
    """
    if (slopes >= 1).any():
        return float("inf")
    recovery, nodes = slopes / (1 - slopes), len(slopes)
    previous = np.eye(nodes + waves - 1)  # each node's last error, then the last node's older ones
    rows = [previous[-1]]
    for node, a in enumerate(recovery):
        rows.append((1 + a) * rows[-1] - a * previous[node])
    eigenvalues = np.linalg.eigvals(np.vstack([rows[1:], previous[nodes - 1 : -1]]))
    return float(np.abs(np.delete(eigenvalues, np.argmin(np.abs(eigenvalues - 1)))).max(initial=0))


class _Stretch:
    """The ring condition over periods at which every node is known to lock."""

    def __init__(self, edfs: tuple[Curve, ...], span: Span, waves: int) -> None:
        self.edfs, self.waves = edfs, waves
        self.copies = {edf: edfs.count(edf) for edf in dict.fromkeys(edfs)}
        self.onset, self.plain_onset, self.error, knots = {}, {}, {}, [np.array(span)]
        for edf in self.copies:
            parts = [edf.curve[run] for run in runs_of(edf.curve["locking"] == LOCKED)]
            part = next(p for p in parts if p["period_ms"].iloc[-1] >= span[1])
            x, y, sem = (
                part["period_ms"].to_numpy(),
                part["onset_ms"].to_numpy(),
                standard_errors(part, "onset"),
            )
            self.onset[edf] = interpolant(x, y, smooth=not sem.any())
            self.plain_onset[edf], self.error[edf] = (x, y), (x, sem)
            knots.append(x[(span[0] < x) & (x < span[1])])
        self.grid = subdivided(np.unique(np.concatenate(knots)), 8)

    def excess(self, period: Any) -> Any:
        return sum(n * self.onset[edf](period) for edf, n in self.copies.items()) - self.waves * period

    def slope(self, period: float) -> float:
        return float(sum(n * self.onset[edf](period, 1) for edf, n in self.copies.items()) - self.waves)

    def rhythm(self, period: float) -> Rhythm:
        errors = []
        for edf, n in self.copies.items():
            bend = self.onset[edf](period) - np.interp(period, *self.plain_onset[edf])
            errors.append(n * np.hypot(bend, np.interp(period, *self.error[edf])))
        multiplier = _multiplier(np.array([self.onset[edf](period, 1) for edf in self.edfs]), self.waves)
        return Rhythm(
            period=period * ms,
            delays=np.array([self.onset[edf](period) for edf in self.edfs]) * ms,
            stable=multiplier < 1 - _NEUTRAL,
            multiplier=multiplier,
            waves=self.waves,
            uncertainty=float(np.linalg.norm(errors)) / max(abs(self.slope(period)), 1e-12) * ms,
        )

    def may_hide_a_root(self, edge: float, beyond: float) -> bool:
        excess = float(self.excess(edge))
        if beyond == np.inf:
            longest = [(n, e.onset_inf, float(self.onset[e](edge))) for e, n in self.copies.items()]
            return (
                sum(n * max(x, x if inf is None else to_ms(inf)) for n, inf, x in longest)
                >= self.waves * edge
            )
        return beyond == 0 or excess * (excess + _SLOPE_MARGIN * self.slope(edge) * (beyond - edge)) <= 0


def _note_on_starting(edfs: tuple[Curve, ...], waves: int) -> tuple[str, ...]:
    if any(edf.onset_inf is None or edf.t_min is None for edf in edfs):
        return ()
    first_lap = sum(to_ms(edf.onset_inf) for edf in edfs) / waves
    if first_lap >= max(to_ms(edf.t_min) for edf in edfs):
        return ()
    return (
        f"From rest the first cycle takes {first_lap:.4g} ms, less than t_min, so one kick may not start it.",
    )


class Solution(NamedTuple):
    rhythms: list[Rhythm]
    status: str
    complete: bool
    notes: tuple[str, ...]


def solve_ring(curves: tuple[Curve, ...], waves: int) -> Solution:
    distinct = list(dict.fromkeys(curves))
    stretches = {span: _Stretch(curves, span, waves) for span in overlap([locked_spans(e) for e in distinct])}
    rhythms = [part.rhythm(period) for part in stretches.values() for period in roots(part.excess, part.grid)]

    open_spans = []
    for low, high in unmeasured(overlap([possible_spans(edf) for edf in distinct]), list(stretches)):
        doubts = [part.may_hide_a_root(low, high) for span, part in stretches.items() if span[1] == low]
        doubts += [part.may_hide_a_root(high, low) for span, part in stretches.items() if span[0] == high]
        if not doubts or any(doubts):
            open_spans.append(f"above {low:g} ms" if high == np.inf else f"between {low:g} and {high:g} ms")
    notes: tuple[str, ...] = (
        (f"A rhythm could lie {' or '.join(open_spans)}; measure the eDFs there.",) if open_spans else ()
    )
    notes += _note_on_starting(curves, waves) if rhythms else ()
    status = "found" if rhythms else "range too narrow" if open_spans else "no rhythm"
    if status == "range too narrow":
        warn(f"The measured range is too narrow to tell whether the ring oscillates. {notes[0]}")
    return Solution(rhythms, status, not open_spans, notes)
