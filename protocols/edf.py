"""Measure a node's event describing function."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EDF, Node, Pulse, Spike, Status
from brian_events.analysis import wrapped
from brian_events.chains.chain import Chain
from brian_events.chains.endless_chain import delays_along, steady_responses
from brian_events.chains.locked_responses import LockedResponses
from brian_events.chains.noisy import noisy_edf
from brian_events.chains.responses import FEWEST_CYCLES, Periodic, Point, lone_response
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
from brian_events.rhythms.reading import neuron_table

_CHAIN_TOLERANCE = 5e-3  # of the period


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
        A period that has not settled after this many inputs is reported as "unsettled". With noise, every
        period runs for this many.
    tolerance
        How close to its steady value a delay must be.
    rest_tolerance
        How close to ``onset_inf`` the delay must stay from ``t_rest`` on.
    multipliers
        Add the largest Floquet multiplier of each 1:1 response to the table.
    unstable_branch
        Follow the responses round their fold at ``t_min`` as far as they can be resolved; see ``branch``.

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
    multipliers: bool = False
    unstable_branch: bool = False

    def __post_init__(self) -> None:
        chain = Chain.around(self.node, self.drive)
        object.__setattr__(
            self, "periods", checks.positive("periods", checks.vector("periods", self.periods, second.dim))
        )
        chain.check_periods("periods", np.asarray(self.periods) * 1e3)
        checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)
        checks.duration_ms("tolerance", self.tolerance)
        checks.duration_ms("rest_tolerance", self.rest_tolerance)
        for name in ("multipliers", "unstable_branch"):
            checks.instance(name, getattr(self, name), bool, "True or False")
        chain.check()
        if (self.multipliers or self.unstable_branch) and chain.is_random:
            raise ValueError("multipliers and unstable_branch need a model without noise; leave them out.")

    def size(self) -> Size:
        return Size(len(self.periods), FEWEST_CYCLES * to_ms(self.periods.max()))

    def rounds(self) -> Rounds[EDF]:
        chain, rules = Chain.around(self.node, self.drive), Periodic(self.max_cycles, to_ms(self.tolerance))
        if chain.is_random:
            return (
                yield from noisy_edf(chain, column_values(self.periods), self.max_cycles, self.rest_tolerance)
            )
        periods, asked = column_values(self.periods), len(self.periods)
        courses: list[Rounds[Any]] = [
            steady_responses(chain, periods, rules, traced=None),
            lone_response(chain),
        ]
        points, (_, lone) = yield from together(courses)
        if lone.verdict.status == Status.SELF_FIRING:
            found = LockedResponses(
                chain, rules, [replace(x, locking=Status.SELF_FIRING, onset=np.nan) for x in points]
            )
        else:
            found = LockedResponses(chain, rules, points)
            yield from found.complete(self.unstable_branch)
        points = found.from_rest
        if chain.lap and _still_changes(chain, lone):
            chain, lone = yield from lone_response(chain.grown_to(chain.max_depth))
        onset_inf, note = _onset_inf(chain, lone, points)
        table = pd.DataFrame(_row(point, found.primed.get(point.period)) for point in points)
        if self.multipliers:
            table["multiplier"] = yield from together([found.multiplier_at(point) for point in points])
        notes = [note, _note_on_chain(chain, points[:asked], table), _note_on_priming(table[:asked])]
        edf = EDF.from_points(
            table, from_ms(onset_inf), self.rest_tolerance, notes, asked, _branch_table(found.branch)
        )
        if found.end and edf.t_min_kind is None and edf.t_min is not None:
            edf = replace(edf, notes=(*edf.notes, f"The end of locking was not located: {found.end}"))
        return edf if points[0].run.trace() is None else _with_traces(edf, points[:asked])


def _branch_table(points: list[Point]) -> pd.DataFrame | None:
    rows = [
        (
            x.period,
            x.onset,
            x.orbit.multipliers.largest,
            x.orbit.stability,
            x.orbit.bifurcation or "",
            x.error + np.nan_to_num(x.chain_error),
        )
        for x in points
        if x.orbit is not None
    ]
    columns = ["period_ms", "onset_ms", "multiplier", "stability", "bifurcation", "error_ms"]
    return pd.DataFrame(rows, columns=columns) if rows else None


def _burst_columns(point: Point, valid: bool) -> dict[str, float]:
    columns = burst_columns(point.run, point.chain.target, valid and point.orbit is None)
    if columns and valid and point.orbit is not None:
        own = neuron_table(point.orbit.cycle).iloc[point.chain.target]
        return {
            "spikes_per_burst": own["spikes_per_burst"],
            "burst_duration_ms": own["duty_cycle"] * point.period,
        }
    return columns


def _row(point: Point, primed: Point | None) -> dict[str, Any]:
    answering = point if point.locking == Status.LOCKED else None
    if answering is None and primed is not None and primed.locking == Status.LOCKED:
        answering = primed
    bursts = _burst_columns(point, answering is point)
    row = {
        "period_ms": point.period,
        "onset_ms": point.onset,
        "locking": point.locking,
        **bursts,
        "error_ms": answering.error if answering else np.nan,
        "primed_onset_ms": primed.onset if primed else np.nan,
        "primed_locking": primed.locking if primed else Status.NOT_TRIED,
    }
    if bursts:
        row["primed_spikes_per_burst"] = (
            _burst_columns(primed, answering is primed)["spikes_per_burst"] if primed else np.nan
        )
    if point.chain.lap:
        row["chain_error_ms"] = answering.chain_error if answering else np.nan
    return row


def _note_on_priming(table: pd.DataFrame) -> str:
    if (periods := table["period_ms"][table["primed_locking"] == Status.LOCKED]).empty:
        return ""
    return (
        f"At {len(periods)} periods from {periods.min():g} to {periods.max():g} ms the node locks 1:1 only "
        "once it has been started; see primed_onset_ms."
    )


def _still_changes(chain: Chain, lone: Outcome) -> bool:
    if any(len(events) != 1 for events in lone.events_ms):
        return False
    delays = delays_along(chain, lone.events_ms)
    return len(delays) > 1 and abs(delays[-1] - delays[-2]) > lone.accuracy_ms


def _onset_inf(chain: Chain, lone: Outcome, points: list[Point]) -> tuple[float | None, str]:
    if lone.diverged or (lone.dt_ms is not None and any(point.run.diverged for point in points)):
        return None, "No onset_inf: the integration diverged."
    if lone.verdict.status != Status.AT_REST:
        keeps_firing = lone.verdict.status == Status.SELF_FIRING
        cause = "one input sets the neuron firing" if keeps_firing else "the response depends on the step"
        return None, f"No onset_inf: {cause}."
    inputs, outputs = chain.inputs(lone, 0.0, None), lone.events_ms[chain.target]
    if (len(inputs), len(outputs)) != (1, 1):
        return None, f"No onset_inf: from rest, {len(inputs)} input events gave {len(outputs)} output events."
    if chain.lap and _still_changes(chain, lone):
        return None, "No onset_inf: the delay of a lone event keeps changing along the chain."
    note = f"onset_inf may be off by {lone.error_ms:.2g} ms." if lone.error_ms > lone.accuracy_ms else ""
    if note and not any(point.run.error_ms > lone.accuracy_ms for point in points):
        warn(note)
    return float(outputs[0] - inputs[0]), note


def _note_on_chain(chain: Chain, points: list[Point], table: pd.DataFrame) -> str:
    """A chain stands for a ring only if its events have forgotten the pulse that started it."""
    primed = set(table["period_ms"][table["primed_locking"] == Status.LOCKED])
    if unsettled := [x.period for x in points if x.locking == Status.NO_CHAIN and x.period not in primed]:
        note = (
            f"At {len(unsettled)} periods from {min(unsettled):g} to {max(unsettled):g} ms the delay "
            "keeps changing from node to node of the chain, as where the spike count alternates. "
            "They have no onset."
        )
        warn(note)
        return note
    locked = [x for x in points if x.locking == Status.LOCKED and chain.target > 1 and not chain.lap]
    along = [(delays_along(x.chain, x.run.events_ms)[-2:], x.period) for x in locked]
    changes = [
        abs(wrapped(delays[1] - delays[0], period)) / period for delays, period in along if len(delays) > 1
    ]
    if not changes or (change := np.median(changes)) <= _CHAIN_TOLERANCE:
        return ""
    note = (
        f"The delay still changes by {change:.1%} of the period from one node of the chain to the next, so "
        "it depends on the starting pulse. Use Spike() or Spike.in_ring, whose chains grow as needed."
    )
    warn(note)
    return note


def _with_traces(edf: EDF, points: list[Point]) -> EDF:
    events, traces = [], []
    for point in {point.period: point for point in points}.values():
        label, run, chain = {"period_ms": point.period}, point.run, point.chain
        events.append((label, "input", chain.inputs(run, 0.0, point.period)))
        events.append((label, "output", run.events_ms[chain.target]))
        traces.append((label, run, chain.target))
    return replace(edf, events=event_table(events), traces=trace_table(traces))
