"""Measure a node's event phase response curve."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EPRC, Node, Perturbation, Pulse, Spike, Status
from brian_events.analysis import outputs_per_input, wrapped
from brian_events.chains.chain import Chain, Floats, check_perturbation
from brian_events.chains.noisy import noisy_eprc
from brian_events.chains.responses import (
    FEWEST_CYCLES,
    Periodic,
    last_delay,
    locked_points,
    lone_response,
    until_still,
    with_causes,
)
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    Size,
    checks,
    column_values,
    event_table,
    from_ms,
    to_ms,
    trace_table,
)

_GRAIN = 0.025  # ms; the input then falls on the usual grid of traces
_DOWNSTREAM = "{} downstream"


class _Nominal(NamedTuple):
    """The run without perturbations."""

    chain: Chain
    run: Outcome
    status: str
    input_time: float  # of the target's first input; in the periodic form, at its steady place in the cycle
    onset: float


@dataclass(frozen=True, eq=False)
class EPRCProtocol(Protocol[EPRC]):
    """Perturb a node through a second synapse, and measure the shift of its event.

    Parameters
    ----------
    node
        The nominal node.
    perturbation
        The second input.
    offsets
        Its times, from the node's input event. They may be negative.
    period
        None for a single event from rest; or the period of both inputs, for their steady state.
    drive
        With `Spike`, the input is a real spike and the shift is read two nodes downstream.
    max_cycles, tolerance
        For the periodic form, as in `EDFProtocol`. With noise, each offset is repeated `max_cycles` times.

    Examples
    --------
    >>> node, probe = Node(Synapse.inhibitory()), Perturbation.excitatory()
    >>> EPRCProtocol(node, probe, offsets=[-5, 7] * ms).run().table["shift_ms"].round(2).tolist()
    [1.15, -2.44]
    """

    node: Node
    perturbation: Perturbation
    offsets: Quantity
    period: Quantity | None = None
    drive: Pulse | Spike = field(default_factory=Pulse)
    _: KW_ONLY
    max_cycles: int = 256
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)

    def __post_init__(self) -> None:
        chain = Chain.around(self.node, self.drive, self.perturbation)
        check_perturbation(self.perturbation)
        object.__setattr__(self, "offsets", checks.vector("offsets", self.offsets, second.dim))
        if self.period is not None:
            chain.check_periods("period", np.array([checks.duration_ms("period", self.period)]))
        checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)
        checks.duration_ms("tolerance", self.tolerance)
        chain.check()

    def size(self) -> Size:
        cycles = 0.0 if self.period is None else FEWEST_CYCLES * to_ms(self.period)
        return Size(len(self.offsets), np.ptp(np.append(self.offsets / ms, 0)) + cycles)

    def rounds(self) -> Rounds[EPRC]:
        offsets, period = column_values(self.offsets), None if self.period is None else to_ms(self.period)
        rules = Periodic(self.max_cycles, to_ms(self.tolerance))
        # The input waits for the earliest perturbation, in the periodic form a whole number of cycles.
        start = float(np.ceil(max(0.0, -offsets.min()) / (period or _GRAIN)) * (period or _GRAIN))
        chain = Chain.around(self.node, self.drive, self.perturbation)
        if chain.is_random:
            return (yield from noisy_eprc(chain, offsets, period, self.max_cycles))
        nominal = yield from (
            _lone(chain, start) if period is None else _periodic(chain, start, period, rules)
        )

        chain, times = nominal.chain, np.maximum(nominal.input_time + offsets, 0)
        if period is None:
            runs = yield until_still(chain, {"start": start * ms}, times, traced=None)
        else:
            runs = yield rules.trials(chain, np.full(len(times), period), start, times, traced=None)
        table = pd.DataFrame(
            [_shift(nominal, run, start, period) for run in runs], columns=["shift_ms", "status"]
        )
        table.insert(0, "offset_ms", offsets)
        errors = np.array([run.error_ms for run in runs]) + nominal.run.error_ms
        table["error_ms"] = np.where(table["status"] == Status.OK, errors, np.nan)
        tables = {} if runs[0].trace() is None else _traces(nominal, offsets, runs, start, period)
        notes = (
            ()
            if nominal.status == Status.OK
            else (f"Without the perturbation the result is {nominal.status!r}.",)
        )
        return EPRC(table=table, onset=from_ms(nominal.onset), notes=notes, **tables)


def _lone(chain: Chain, start: float) -> Rounds[_Nominal]:
    chain, run = yield from lone_response(chain, start, pilot=True)
    fault, node = _lone_fault(chain, run)
    if fault == Status.OK:
        time = float(chain.inputs(run, start, None)[0])
        return _Nominal(chain, run, fault, time, run.events_ms[chain.target][0] - time)
    if fault in (Status.ADDED, Status.ABOLISHED):
        fault = Status.NO_NOMINAL if fault == Status.ABOLISHED else Status.SEVERAL_NOMINAL
        fault = _DOWNSTREAM.format(fault) if node > chain.target else fault
        fault = Status.NO_SOURCE if node < chain.target and not chain.stands_for_target(node) else fault
    return _Nominal(chain, run, fault, start, np.nan)


def _periodic(chain: Chain, start: float, period: float, rules: Periodic) -> Rounds[_Nominal]:
    (point,) = yield from locked_points(chain, np.array([period]), rules, start, pilot=True)
    (point,) = yield from with_causes([point], start, pilot=True)
    if point.locking != Status.LOCKED:
        as_it_is = point.locking in (Status.DIVERGED, Status.NO_SOURCE, Status.UNRESOLVED)
        return _Nominal(
            point.chain, point.run, point.locking if as_it_is else f"nominal {point.locking}", start, np.nan
        )
    inputs = point.chain.inputs(point.run, start, period)
    first = inputs[0] + float(wrapped(inputs[-1] - inputs[0], period))
    return _Nominal(point.chain, point.run, Status.OK, first, point.onset)


def _lone_fault(chain: Chain, run: Outcome) -> tuple[str, int]:
    if run.verdict.status != Status.AT_REST:
        return run.verdict.status, chain.target
    for node, events in enumerate(run.events_ms):
        if len(events) != 1:
            return Status.ADDED if len(events) else Status.ABOLISHED, node
    return Status.OK, chain.target


def _periodic_fault(run: Outcome, period: float) -> tuple[str, int]:
    locking, node = run.verdict.status, run.verdict.details
    if locking == Status.LOCKED:
        return Status.OK, node
    ratio = outputs_per_input(locking)
    if locking == Status.SLIPS:
        ratio = len(run.events_ms[node]) * period / run.duration_ms
    return Status.ADDED if ratio > 1 else Status.ABOLISHED if ratio < 1 else locking, node


def _shift(nominal: _Nominal, run: Outcome, start: float, period: float | None) -> tuple[float, str]:
    chain = nominal.chain
    if nominal.status != Status.OK:
        return np.nan, nominal.status
    fault, node = _lone_fault(chain, run) if period is None else _periodic_fault(run, period)
    if fault != Status.OK:
        downstream = node > chain.target and fault in (Status.ADDED, Status.ABOLISHED)
        return np.nan, _DOWNSTREAM.format(fault) if downstream else fault
    inputs, outputs = chain.inputs(run, start, period), run.events_ms[chain.target]
    # An output ahead of its input was evoked by the perturbation, and has taken the nominal one's place.
    if inputs.searchsorted(outputs[-1]) < len(outputs):
        return np.nan, Status.REPLACED
    at_end = run.events_ms[-1][-1] - nominal.run.events_ms[-1][-1]
    if period is None:
        return at_end, Status.OK
    at_target = last_delay(inputs, outputs) - nominal.onset % period
    at_target = at_target if nominal.onset < period else float(wrapped(at_target, period))
    return at_target + float(wrapped(at_end - at_target, period)), Status.OK


def _traces(
    nominal: _Nominal, offsets: Floats, runs: list[Outcome], start: float, period: float | None
) -> dict[str, Any]:
    """Times count from the nominal input."""
    chain, zero, events, traces = nominal.chain, nominal.input_time, [], []
    for offset, run in dict(zip(offsets.tolist(), runs, strict=True)).items():
        label, end = {"offset_ms": offset}, run.duration_ms
        events.append((label, "input", chain.inputs(run, start, period) - zero))
        events.append((label, "perturbation", np.arange(offset, end - zero, period or end)))
        events.append((label, "output", run.events_ms[chain.target] - zero))
        traces.append((label, run, chain.target))
    return {"events": event_table(events), "traces": trace_table(traces, zero)}
