"""Measure a node's event describing function."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EDF, Node, Pulse, Spike
from brian_events.analysis import lower_edge, status, wrapped
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    burst_columns,
    checks,
    column_values,
    event_table,
    from_ms,
    to_ms,
    together,
    trace_table,
    warn,
)

from .chains.chain import Chain
from .chains.responses import (
    FEWEST_CYCLES,
    Periodic,
    Point,
    last_delay,
    locked_points,
    lone_response,
    with_causes,
)

_T_MIN_RESOLUTION, _CHAIN_TOLERANCE = 2e-4, 5e-3  # of the period


@dataclass(frozen=True, eq=False)
class EDFProtocol(Protocol[EDF]):
    """Drive a node periodically, and measure its steady delay at each period.

    Parameters
    ----------
    node
        What to measure.
    periods
        The input periods, in any order.
    drive
        `Pulse` as in the paper, or `Spike` for a real presynaptic spike.
    max_cycles
        A period that has not settled after this many inputs is reported as "unsettled".
    tolerance
        How close to its steady value a delay must be.
    rest_tolerance
        How close to ``onset_inf`` the delay must stay from ``t_rest`` on.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), periods=[10, 40] * ms).run()
    >>> edf.table[["period_ms", "onset_ms", "locking"]].round(3)
       period_ms  onset_ms locking
    0       10.0       NaN  silent
    1       40.0    12.678     1:1
    """

    node: Node
    periods: Quantity
    drive: Pulse | Spike = field(default_factory=Pulse)
    _: KW_ONLY
    max_cycles: int = 256
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    rest_tolerance: Quantity = field(default_factory=lambda: 0.01 * ms)

    def __post_init__(self) -> None:
        chain = Chain.around(self.node, self.drive)
        object.__setattr__(
            self, "periods", checks.positive("periods", checks.vector("periods", self.periods, second.dim))
        )
        chain.check_periods("periods", np.asarray(self.periods) * 1e3)
        checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)
        checks.duration_ms("tolerance", self.tolerance)
        checks.duration_ms("rest_tolerance", self.rest_tolerance)
        chain.check()

    def size(self) -> Size:
        return Size(len(self.periods), FEWEST_CYCLES * to_ms(self.periods.max()))

    def rounds(self) -> Rounds[EDF]:
        chain, rules = Chain.around(self.node, self.drive), Periodic(self.max_cycles, to_ms(self.tolerance))
        courses: list[Rounds[Any]] = [
            locked_points(chain, column_values(self.periods), rules, traced=True),
            lone_response(chain),
        ]
        points, (_, lone) = yield from together(courses)
        asked = len(points)
        if lone.verdict.status != status.SELF_FIRING:
            points += yield from _near_t_min(chain, points, rules)
            points = yield from with_causes(points)
        else:
            points = [replace(point, locking=status.SELF_FIRING, onset=np.nan) for point in points]

        onset_inf, note = _onset_inf(chain, lone, points)
        notes = [note, _note_on_chain(chain, points[:asked])]
        edf = EDF.from_points(
            pd.DataFrame(map(_row, points)), from_ms(onset_inf), self.rest_tolerance, notes, asked
        )
        return edf if points[0].run.trace() is None else _with_traces(edf, chain, points[:asked])


def _row(point: Point) -> dict[str, Any]:
    locked = point.locking == status.LOCKED
    return {
        "period_ms": point.period,
        "onset_ms": point.onset,
        "locking": point.locking,
        **burst_columns(point.run, point.chain.target, locked),
        "error_ms": point.run.error_ms if locked else np.nan,
    }


def _near_t_min(chain: Chain, points: list[Point], rules: Periodic) -> Rounds[list[Point]]:
    """Close in on the edge of locking. The curve is steepest just above it, so that gets points too."""
    extra: list[Point] = []
    while True:
        locking = {point.period: point.locking for point in [*points, *extra]}
        periods = np.array(sorted(locking))
        edge = lower_edge(np.array([locking[period] == status.LOCKED for period in periods]))
        if edge is None or locking[periods[edge - 1]] == status.DIVERGED:
            return extra
        if periods[edge] - periods[edge - 1] <= _T_MIN_RESOLUTION * periods[edge]:
            return extra
        below = np.linspace(periods[edge - 1], periods[edge], 14)[1:-1]
        above = (
            np.linspace(periods[edge], periods[edge + 1], 6)[1:-1] if edge + 1 < len(periods) else below[:0]
        )
        extra += yield from locked_points(chain, np.append(below, above), rules)


def _onset_inf(chain: Chain, lone: Outcome, points: list[Point]) -> tuple[float | None, str]:
    if lone.diverged or (lone.dt_ms is not None and any(point.run.diverged for point in points)):
        return None, "No onset_inf: the integration diverged."
    if lone.verdict.status != status.AT_REST:
        keeps_firing = lone.verdict.status == status.SELF_FIRING
        cause = "one input sets the neuron firing" if keeps_firing else "the response depends on the step"
        return None, f"No onset_inf: {cause}."
    inputs, outputs = chain.inputs(lone, 0.0, None), lone.events_ms[chain.target]
    if (len(inputs), len(outputs)) != (1, 1):
        return None, f"No onset_inf: from rest, {len(inputs)} input events gave {len(outputs)} output events."
    note = f"onset_inf may be off by {lone.error_ms:.2g} ms." if lone.error_ms > lone.accuracy_ms else ""
    if note and not any(point.run.error_ms > lone.accuracy_ms for point in points):
        warn(note)
    return float(outputs[0] - inputs[0]), note


def _note_on_chain(chain: Chain, points: list[Point]) -> str:
    """A chain stands for a ring only if its events have forgotten the pulse that started it."""
    locked = [point for point in points if point.locking == status.LOCKED]
    if not (locked and chain.target and chain.stands_for_target(chain.target - 1)):
        return ""
    changes = []
    for point in locked:
        source, inputs = (point.run.events_ms[chain.target - k] for k in (2, 1))
        changes.append(abs(wrapped(point.onset - last_delay(source, inputs), point.period)) / point.period)
    if (change := np.median(changes)) <= _CHAIN_TOLERANCE:
        return ""
    note = (
        f"The delay still changes by {change:.1%} of the period from one node of the chain to the next, so "
        "it depends on the starting pulse. Use a longer chain, Spike(before=[node] * 6), or another pulse."
    )
    warn(note)
    return note


def _with_traces(edf: EDF, chain: Chain, points: list[Point]) -> EDF:
    events, traces = [], []
    for point in {point.period: point for point in points}.values():
        label, run = {"period_ms": point.period}, point.run
        events.append((label, "input", chain.inputs(run, 0.0, point.period)))
        events.append((label, "output", run.events_ms[chain.target]))
        traces.append((label, run, chain.target))
    return replace(edf, events=event_table(events), traces=trace_table(traces))
