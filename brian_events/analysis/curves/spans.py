"""Which periods an eDF speaks for. Times are in ms."""

from functools import reduce
from itertools import pairwise

import numpy as np

from ...base.units import to_ms
from ..events import runs_of
from ..status import UNKNOWN, Status
from .edf import Curve

Span = tuple[float, float]


def overlap(span_lists: list[list[Span]]) -> list[Span]:
    def of_two(first: list[Span], second: list[Span]) -> list[Span]:
        return [(max(a, c), min(b, d)) for a, b in first for c, d in second if max(a, c) < min(b, d)]

    return reduce(of_two, span_lists, [(0.0, np.inf)])


def locked_spans(edf: Curve) -> list[Span]:
    periods = edf.curve["period_ms"].to_numpy()
    return [(periods[run][0], periods[run][-1]) for run in runs_of(edf.curve["locking"] == Status.LOCKED)]


def possible_spans(edf: Curve) -> list[Span]:
    """Where the node locks or might: around its locked points, out to the nearest failure or fold."""
    periods = edf.curve["period_ms"].to_numpy()
    locking = edf.curve["locking"]
    failures = periods[~locking.isin([Status.LOCKED, *UNKNOWN])].tolist()
    if edf.t_min is not None and edf.branch is not None and (edf.branch["bifurcation"] == Status.FOLD).any():
        failures = sorted([*failures, np.nextafter(periods[np.abs(periods - to_ms(edf.t_min)).argmin()], 0)])
    locked = periods[locking == Status.LOCKED]
    spans = [(a, b) for a, b in pairwise([0.0, *failures, np.inf]) if ((a < locked) & (locked < b)).any()]
    top = (failures[-1] if failures else 0.0, np.inf)
    # A node that answers a lone input must lock at some longer period. A recording cannot rule that out.
    may_lock_later = edf.onset_inf is not None or "onset_sem_ms" in edf.curve or locking.iloc[-1] in UNKNOWN
    return [*spans, top] if may_lock_later and top not in spans else spans


def unmeasured(possible: list[Span], measured: list[Span]) -> list[Span]:
    edges = [0.0, *(edge for span in measured for edge in span), np.inf]
    return overlap([possible, list(zip(edges[::2], edges[1::2], strict=True))])
