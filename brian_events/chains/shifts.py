"""How a perturbation shifts a chain's event. Times are in ms."""

from typing import Any, NamedTuple

import numpy as np

from ..analysis.events import wrapped
from ..analysis.status import Status
from ..analysis.steady.locking import outputs_per_input
from ..base.units import Floats
from ..experiment import Outcome, Rounds, event_table, trace_table
from .chain import Chain
from .responses import Periodic, last_delay, locked_points, lone_response, with_causes

_DOWNSTREAM = "{} downstream"


class Nominal(NamedTuple):
    """The run without perturbations."""

    chain: Chain
    run: Outcome
    status: str
    input_time: float  # of the target's first input; in the periodic form, at its steady place in the cycle
    onset: float


def lone_nominal(chain: Chain, start: float) -> Rounds[Nominal]:
    chain, run = yield from lone_response(chain, start, pilot=True)
    fault, node = _lone_fault(chain, run)
    if fault == Status.OK:
        time = float(chain.inputs(run, start, None)[0])
        return Nominal(chain, run, fault, time, run.events_ms[chain.target][0] - time)
    if fault in (Status.ADDED, Status.ABOLISHED):
        fault = Status.NO_NOMINAL if fault == Status.ABOLISHED else Status.SEVERAL_NOMINAL
        fault = _DOWNSTREAM.format(fault) if node > chain.target else fault
        fault = Status.NO_SOURCE if node < chain.target and not chain.stands_for_target(node) else fault
    return Nominal(chain, run, fault, start, np.nan)


def periodic_nominal(chain: Chain, start: float, period: float, rules: Periodic) -> Rounds[Nominal]:
    (point,) = yield from locked_points(chain, np.array([period]), rules, start, pilot=True)
    (point,) = yield from with_causes([point], start, pilot=True)
    if point.locking != Status.LOCKED:
        word = point.reported
        as_it_is = word in (Status.DIVERGED, Status.NO_SOURCE, Status.UNRESOLVED)
        return Nominal(point.chain, point.run, word if as_it_is else f"nominal {word}", start, np.nan)
    inputs = point.chain.inputs(point.run, start, period)
    first = inputs[0] + float(wrapped(inputs[-1] - inputs[0], period))
    return Nominal(point.chain, point.run, Status.OK, first, point.onset)


def _lone_fault(chain: Chain, run: Outcome) -> tuple[str, int]:
    if run.verdict.status != Status.AT_REST:
        return run.verdict.status, chain.target
    for node, events in enumerate(run.events_ms):
        if len(events) != 1:
            return Status.ADDED if len(events) else Status.ABOLISHED, node
    return Status.OK, chain.target


def _periodic_fault(run: Outcome, period: float) -> tuple[str, int]:
    locking = run.verdict.status
    node = run.verdict.details
    if locking == Status.LOCKED:
        return Status.OK, node
    ratio = outputs_per_input(locking)
    if locking == Status.SLIPS:
        ratio = len(run.events_ms[node]) * period / run.duration_ms
    return Status.ADDED if ratio > 1 else Status.ABOLISHED if ratio < 1 else locking, node


def shift_in(nominal: Nominal, run: Outcome, start: float, period: float | None) -> tuple[float, str]:
    chain = nominal.chain
    if nominal.status != Status.OK:
        return np.nan, nominal.status
    fault, node = _lone_fault(chain, run) if period is None else _periodic_fault(run, period)
    if fault != Status.OK:
        downstream = node > chain.target and fault in (Status.ADDED, Status.ABOLISHED)
        return np.nan, _DOWNSTREAM.format(fault) if downstream else fault
    inputs = chain.inputs(run, start, period)
    outputs = run.events_ms[chain.target]
    # An output ahead of its input was evoked by the perturbation, and has taken the nominal one's place.
    if inputs.searchsorted(outputs[-1]) < len(outputs):
        return np.nan, Status.REPLACED
    at_end = run.events_ms[-1][-1] - nominal.run.events_ms[-1][-1]
    if period is None:
        return at_end, Status.OK
    at_target = last_delay(inputs, outputs) - nominal.onset % period
    at_target = at_target if nominal.onset < period else float(wrapped(at_target, period))
    return at_target + float(wrapped(at_end - at_target, period)), Status.OK


def perturbed_traces(
    nominal: Nominal, offsets: Floats, runs: list[Outcome], start: float, period: float | None
) -> dict[str, Any]:
    """Times count from the nominal input."""
    chain = nominal.chain
    zero = nominal.input_time
    events = []
    traces = []
    for offset, run in dict(zip(offsets.tolist(), runs, strict=True)).items():
        label = {"offset_ms": offset}
        end = run.duration_ms
        events.append((label, "input", chain.inputs(run, start, period) - zero))
        events.append((label, "perturbation", np.arange(offset, end - zero, period or end)))
        events.append((label, "output", run.events_ms[chain.target] - zero))
        traces.append((label, run, chain.target))
    return {"events": event_table(events), "traces": trace_table(traces, zero)}
