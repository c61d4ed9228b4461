"""Measure a node's event describing function."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms, second

from brian_events import EDF, Node, Pulse, Spike, _checks
from brian_events._errors import warn
from brian_events._units import column_values, to_ms
from brian_events.analysis._edf import edf_table, lower_edge, make_edf
from brian_events.analysis._events import wrapped
from brian_events.analysis._locking import DIVERGED, LOCKED, SELF_FIRING
from brian_events.simulation._circuit import Outcome, Steps, together
from brian_events.simulation._settings import Settings

from ._chain import Chain
from ._protocol import Protocol
from ._responses import FEWEST_CYCLES, Periodic, Point, last_delay, locked_points, lone_response, with_causes
from ._tables import burst_columns, event_table, trace_table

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
        self._set(periods=_checks.positive("periods", _checks.vector("periods", self.periods, second.dim)))
        chain.check_periods("periods", np.asarray(self.periods) * 1e3)
        _checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)
        _checks.duration_ms("tolerance", self.tolerance)
        _checks.duration_ms("rest_tolerance", self.rest_tolerance)
        chain.check()

    def _steps(self, settings: Settings) -> Steps[EDF]:
        settings.limits._enforce_points(len(self.periods))
        settings.limits._enforce_duration(FEWEST_CYCLES * to_ms(self.periods.max()))
        chain, rules = Chain.around(self.node, self.drive), Periodic(self.max_cycles, to_ms(self.tolerance))
        courses: list[Steps[Any]] = [
            locked_points(chain, column_values(self.periods), rules, traced=True),
            lone_response(chain),
        ]
        points, (_, lone) = yield from together(courses)
        asked = len(points)
        if lone.verdict or lone.observed.diverged:
            points += yield from _near_t_min(chain, points, rules)
            points = yield from with_causes(points)
        else:
            points = [replace(point, locking=SELF_FIRING, onset=np.nan) for point in points]

        curve = edf_table([self._row(point) for point in points])
        onset_inf, note = _onset_inf(chain, lone)
        notes = [note, _note_on_chain(chain, points[:asked])]
        edf = make_edf(curve.iloc[:asked].copy(), curve, onset_inf, to_ms(self.rest_tolerance), notes)
        return _with_traces(edf, chain, points[:asked]) if settings.traces else edf

    def _row(self, point: Point) -> dict[str, Any]:
        bursts = burst_columns(self.node, point.outcome.observed, point.chain.target, point.locking == LOCKED)
        return {"period_ms": point.period, "onset_ms": point.onset, "locking": point.locking, **bursts}


def _near_t_min(chain: Chain, points: list[Point], rules: Periodic) -> Steps[list[Point]]:
    """Close in on the edge of locking. The curve is steepest just above it, so that gets points too."""
    extra: list[Point] = []
    while True:
        locking = {point.period: point.locking for point in [*points, *extra]}
        periods = np.array(sorted(locking))
        edge = lower_edge(np.array([locking[period] == LOCKED for period in periods]))
        if edge is None or locking[periods[edge - 1]] == DIVERGED:
            return extra
        if periods[edge] - periods[edge - 1] <= _T_MIN_RESOLUTION * periods[edge]:
            return extra
        below = np.linspace(periods[edge - 1], periods[edge], 14)[1:-1]
        above = (
            np.linspace(periods[edge], periods[edge + 1], 6)[1:-1] if edge + 1 < len(periods) else below[:0]
        )
        extra += yield from locked_points(chain, np.append(below, above), rules)


def _onset_inf(chain: Chain, lone: Outcome) -> tuple[float | None, str]:
    run = lone.observed
    if run.diverged or not lone.verdict:
        return (
            None,
            f"No onset_inf: {'the run diverged' if run.diverged else 'one input sets the neuron firing'}.",
        )
    inputs, outputs = chain.inputs(run, 0.0, None), chain.events(run, chain.target)
    if (len(inputs), len(outputs)) != (1, 1):
        return None, f"No onset_inf: from rest, {len(inputs)} input events gave {len(outputs)} output events."
    return float(outputs[0] - inputs[0]), ""


def _note_on_chain(chain: Chain, points: list[Point]) -> str:
    """A chain stands for a ring only if its events have forgotten the pulse that started it."""
    locked = [point for point in points if point.locking == LOCKED]
    if not (locked and chain.target and chain.stands_for_target(chain.target - 1)):
        return ""
    changes = []
    for point in locked:
        source, inputs = (chain.events(point.outcome.observed, chain.target - k) for k in (2, 1))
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
        label, run = {"period_ms": point.period}, point.outcome.observed
        events.append((label, "input", chain.inputs(run, 0.0, point.period)))
        events.append((label, "output", chain.events(run, chain.target)))
        traces.append((label, chain.nodes[chain.target], point.outcome, chain.target))
    return replace(edf, events=event_table(events), traces=trace_table(traces))
