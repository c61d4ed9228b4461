"""A node's responses as an eDF's tables and notes. Times are in ms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.events import wrapped
from ..analysis.status import UNKNOWN, Status
from ..experiment import Outcome, burst_columns, event_table, trace_table, warn
from ..experiment.protocol import accuracy_asked
from ..orbits.single.timing import duty_cycle_of, events_of
from ..results.edf import EDF
from .chain import Chain
from .endless_chain import delays_along
from .responses import Point

_CHAIN_TOLERANCE = 5e-3  # of the period


def branch_table(points: list[Point]) -> pd.DataFrame | None:
    rows = [
        (
            x.period,
            x.onset,
            x.orbit.multipliers.largest,
            Status.UNSTABLE if x.is_past_the_fold else x.orbit.stability,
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
        cycle = point.orbit.cycle
        target = point.chain.target
        return {
            "spikes_per_burst": cycle.counts[target] / len(events_of(cycle)[target]),
            "burst_duration_ms": duty_cycle_of(cycle, target) * point.period,
        }
    return columns


def _locked_one(from_rest: Point, primed: Point | None) -> Point | None:
    if from_rest.locking == Status.LOCKED:
        return from_rest
    return primed if primed is not None and primed.locking == Status.LOCKED else None


def _burst_tables(points: list[Point], primed: list[Point | None]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns for the responses from rest, and for the primed ones. Both are empty without bursts."""
    if not _burst_columns(points[0], valid=False):
        return {}, {}
    from_rest = pd.DataFrame(_burst_columns(x, x.locking == Status.LOCKED) for x in points)
    counts = [
        np.nan if x is None else _burst_columns(x, _locked_one(point, x) is x)["spikes_per_burst"]
        for point, x in zip(points, primed, strict=True)
    ]
    return dict(from_rest), {"primed_spikes_per_burst": counts}


def response_table(points: list[Point], primed_by_period: dict[float, Point]) -> pd.DataFrame:
    primed = [primed_by_period.get(x.period) for x in points]
    locked = list(map(_locked_one, points, primed))
    bursts, primed_bursts = _burst_tables(points, primed)
    columns = {
        "period_ms": np.array([x.period for x in points]),
        "onset_ms": np.array([x.onset for x in points]),
        "locking": [x.reported for x in points],
        **bursts,
        "error_ms": np.array([x.error if x else np.nan for x in locked]),
        "primed_onset_ms": np.array([x.onset if x else np.nan for x in primed]),
        "primed_locking": [x.reported if x else Status.NOT_TRIED for x in primed],
        **primed_bursts,
    }
    if points[0].chain.lap:
        columns["chain_error_ms"] = [x.chain_error if x else np.nan for x in locked]
    return pd.DataFrame(columns)


def _at(periods: list[float]) -> str:
    if len(periods) == 1:
        return f"At {periods[0]:g} ms"
    return f"At {len(periods)} periods from {min(periods):g} to {max(periods):g} ms"


def note_on_priming(table: pd.DataFrame) -> str:
    if (primed := table[table["primed_locking"] == Status.LOCKED]).empty:
        return ""
    is_open = primed["locking"].isin(UNKNOWN)
    claims = (
        (primed[~is_open], "only once it has been started"),
        (primed[is_open], "once it has been started, and may do so from rest too"),
    )
    return " ".join(
        f"{_at(rows['period_ms'].tolist())} the node locks 1:1 {how}; see primed_onset_ms."
        for rows, how in claims
        if len(rows)
    )


def note_on_failed_priming(table: pd.DataFrame) -> str:
    """Stronger synapses can multiply the spikes from node to node, until a run cannot hold them."""
    if (periods := table["period_ms"][table["primed_locking"] == Status.DIVERGED]).empty:
        return ""
    note = (
        f"{_at(periods.tolist())} the run diverged under the stronger synapses that were to start it, so a "
        "1:1 response that needs such a start is not ruled out."
    )
    warn(note)
    return note


def still_changes(chain: Chain, lone: Outcome) -> bool:
    if any(len(events) != 1 for events in lone.events_ms):
        return False
    delays = delays_along(chain, lone.events_ms)
    return len(delays) > 1 and abs(delays[-1] - delays[-2]) > lone.accuracy_ms


def lone_onset(chain: Chain, lone: Outcome, points: list[Point]) -> tuple[float | None, str]:
    if lone.diverged or (lone.dt_ms is not None and any(point.run.diverged for point in points)):
        return None, "No onset_inf: the integration diverged."
    if lone.verdict.status != Status.AT_REST:
        keeps_firing = lone.verdict.status == Status.SELF_FIRING
        cause = "one input sets the neuron firing" if keeps_firing else "the response depends on the step"
        return None, f"No onset_inf: {cause}."
    inputs = chain.inputs(lone, 0.0, None)
    outputs = lone.events_ms[chain.target]
    if chain.target and not len(inputs):
        return None, "No onset_inf: from rest, a lone event dies out before it reaches the measured node."
    if len(inputs) > 1 and len(lone.events_ms[0]) > 1:
        return None, "No onset_inf: one pulse fires the chain's first node repeatedly; try a briefer one."
    if (len(inputs), len(outputs)) != (1, 1):
        return None, f"No onset_inf: from rest, {len(inputs)} input events gave {len(outputs)} output events."
    if chain.lap and still_changes(chain, lone):
        return None, "No onset_inf: the delay of a lone event keeps changing along the chain."
    note = f"onset_inf may be off by {lone.error_ms:.2g} ms." if lone.error_ms > lone.accuracy_ms else ""
    if note and not any(point.run.error_ms > lone.accuracy_ms for point in points):
        warn(note)
    return float(outputs[0] - inputs[0]), note


def note_on_chain(chain: Chain, points: list[Point], table: pd.DataFrame) -> str:
    """A chain stands for a ring only if its events have forgotten the pulse that started it."""
    primed = set(table["period_ms"][table["primed_locking"] == Status.LOCKED])
    if unsettled := [x.period for x in points if x.locking == Status.NO_CHAIN and x.period not in primed]:
        note = (
            f"{_at(unsettled)} the delay keeps changing from node to node of the chain, "
            "as where the spike count alternates. There is no onset there."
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


def note_on_chain_errors(table: pd.DataFrame) -> str:
    """A chain that forgets its pulse only slowly can reach its greatest length first."""
    if "chain_error_ms" not in table:
        return ""
    vague = table[table["chain_error_ms"] > accuracy_asked()]
    if vague.empty:
        return ""
    what = "the onset or the burst's duration" if "burst_duration_ms" in table else "the onset"
    note = (
        f"{_at(vague['period_ms'].tolist())} a longer chain could still change {what} by up to "
        f"{vague['chain_error_ms'].max():.2g} ms; raise Spike's max_depth."
    )
    warn(note)
    return note


def with_traces(edf: EDF, points: list[Point]) -> EDF:
    events = []
    traces = []
    for point in {point.period: point for point in points}.values():
        label = {"period_ms": point.period}
        run = point.run
        chain = point.chain
        events.append((label, "input", chain.inputs(run, 0.0, point.period)))
        events.append((label, "output", run.events_ms[chain.target]))
        traces.append((label, run, chain.target))
    return replace(edf, events=event_table(events), traces=trace_table(traces))
