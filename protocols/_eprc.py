"""Measure a node's event phase response curve."""

from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EPRC, Node, Perturbation, Pulse, Spike, _checks
from brian_events._units import Floats, column_values, from_ms, to_ms
from brian_events.analysis._eprc import ABOLISHED, ADDED, NO_NOMINAL, OK, REPLACED
from brian_events.analysis._events import wrapped
from brian_events.analysis._locking import DIVERGED, LOCKED, NO_SOURCE, SELF_FIRING, SLIPS, outputs_per_input
from brian_events.simulation._circuit import Outcome, Steps, Train
from brian_events.simulation._settings import Settings

from ._chain import Chain, check_perturbation
from ._protocol import Protocol
from ._responses import (
    FEWEST_CYCLES,
    Periodic,
    last_delay,
    locked_points,
    lone_response,
    until_still,
    with_causes,
)
from ._tables import event_table, trace_table

_DOWNSTREAM = "{} downstream"


class _Nominal(NamedTuple):
    """The run without perturbations."""

    chain: Chain
    outcome: Outcome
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
        For the periodic form, as in `EDFProtocol`.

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
        check_perturbation(self.perturbation, self.node)
        self._set(offsets=_checks.vector("offsets", self.offsets, second.dim))
        if self.period is not None:
            chain.check_periods("period", np.array([_checks.duration_ms("period", self.period)]))
        _checks.integer("max_cycles", self.max_cycles, FEWEST_CYCLES)
        _checks.duration_ms("tolerance", self.tolerance)
        chain.check()

    def _steps(self, settings: Settings) -> Steps[EPRC]:
        settings.limits._enforce_points(len(self.offsets))
        offsets, period = column_values(self.offsets), None if self.period is None else to_ms(self.period)
        settings.limits._enforce_duration(np.ptp(np.append(offsets, 0)) + FEWEST_CYCLES * (period or 0))
        rules = Periodic(self.max_cycles, to_ms(self.tolerance))
        # The input waits for the earliest perturbation, a whole number of steps or cycles.
        grain = period or settings.dt
        start = float(np.ceil(max(0.0, -offsets.min()) / grain) * grain)
        chain = Chain.around(self.node, self.drive, self.perturbation)
        nominal = yield from (
            _lone(chain, start) if period is None else _periodic(chain, start, period, rules)
        )

        chain, times = nominal.chain, nominal.input_time + offsets
        if period is None:
            trials = until_still(chain, Train(start), np.maximum(times, start), times, traced=True)
        else:
            trials = rules.trials(chain, np.full(len(times), period), start, times, traced=True)
        (outcomes,) = yield [trials]
        rows = [_shift(nominal, outcome, start, period) for outcome in outcomes]
        table = pd.DataFrame(rows, columns=["shift_ms", "status"])
        table.insert(0, "offset_ms", offsets)
        tables = _traces(nominal, offsets, outcomes, start, period) if settings.traces else {}
        notes = (
            () if nominal.status == OK else (f"Without the perturbation the result is {nominal.status!r}.",)
        )
        return EPRC(table=table, onset=from_ms(nominal.onset), notes=notes, **tables)


def _lone(chain: Chain, start: float) -> Steps[_Nominal]:
    chain, outcome = yield from lone_response(chain, start, pilot=True)
    status, cell = _lone_fault(chain, outcome)
    if status == OK:
        time = float(chain.inputs(outcome.observed, start, None)[0])
        return _Nominal(chain, outcome, OK, time, chain.events(outcome.observed, chain.target)[0] - time)
    if status in (ADDED, ABOLISHED):
        status = NO_NOMINAL if status == ABOLISHED else "several nominal events"
        status = _DOWNSTREAM.format(status) if cell > chain.target else status
        status = NO_SOURCE if cell < chain.target and not chain.stands_for_target(cell) else status
    return _Nominal(chain, outcome, status, start, np.nan)


def _periodic(chain: Chain, start: float, period: float, rules: Periodic) -> Steps[_Nominal]:
    (point,) = yield from locked_points(chain, np.array([period]), rules, start, pilot=True)
    (point,) = yield from with_causes([point], start, pilot=True)
    if point.locking != LOCKED:
        status = point.locking if point.locking in (DIVERGED, NO_SOURCE) else f"nominal {point.locking}"
        return _Nominal(point.chain, point.outcome, status, start, np.nan)
    inputs = point.chain.inputs(point.outcome.observed, start, period)
    first = inputs[0] + float(wrapped(inputs[-1] - inputs[0], period))
    return _Nominal(point.chain, point.outcome, OK, first, point.onset)


def _lone_fault(chain: Chain, outcome: Outcome) -> tuple[str, int]:
    if outcome.observed.diverged or not outcome.verdict:
        return DIVERGED if outcome.observed.diverged else SELF_FIRING, chain.target
    for cell in range(len(chain.nodes)):
        if (count := len(chain.events(outcome.observed, cell))) != 1:
            return ADDED if count else ABOLISHED, cell
    return OK, chain.target


def _periodic_fault(outcome: Outcome, chain: Chain, period: float) -> tuple[str, int]:
    locking, cell = outcome.verdict
    if locking == LOCKED:
        return OK, cell
    ratio = outputs_per_input(locking)
    if locking == SLIPS:
        ratio = len(chain.events(outcome.observed, cell)) * period / outcome.observed.until
    return ADDED if ratio > 1 else ABOLISHED if ratio < 1 else locking, cell


def _shift(nominal: _Nominal, outcome: Outcome, start: float, period: float | None) -> tuple[float, str]:
    chain, run, plain = nominal.chain, outcome.observed, nominal.outcome.observed
    if nominal.status != OK:
        return np.nan, nominal.status
    status, cell = _lone_fault(chain, outcome) if period is None else _periodic_fault(outcome, chain, period)
    if status != OK:
        return np.nan, _DOWNSTREAM.format(status) if cell > chain.target and status in (
            ADDED,
            ABOLISHED,
        ) else status
    inputs, outputs = chain.inputs(run, start, period), chain.events(run, chain.target)
    # An output ahead of its input was evoked by the perturbation, and has taken the nominal one's place.
    if inputs.searchsorted(outputs[-1]) < len(outputs):
        return np.nan, REPLACED
    at_end = chain.events(run, -1)[-1] - chain.events(plain, -1)[-1]
    if period is None:
        return at_end, OK
    at_target = last_delay(inputs, outputs) - nominal.onset % period
    at_target = at_target if nominal.onset < period else float(wrapped(at_target, period))
    return at_target + float(wrapped(at_end - at_target, period)), OK


def _traces(
    nominal: _Nominal, offsets: Floats, outcomes: list[Outcome], start: float, period: float | None
) -> dict[str, pd.DataFrame]:
    """Times count from the nominal input."""
    chain, zero, events, traces = nominal.chain, nominal.input_time, [], []
    for offset, outcome in dict(zip(offsets.tolist(), outcomes, strict=True)).items():
        label, run = {"offset_ms": offset}, outcome.observed
        events.append((label, "input", chain.inputs(run, start, period) - zero))
        events.append((label, "perturbation", np.arange(offset, run.until - zero, period or run.until)))
        events.append((label, "output", chain.events(run, chain.target) - zero))
        traces.append((label, chain.nodes[chain.target], outcome, chain.target))
    return {"events": event_table(events), "traces": trace_table(traces, zero)}
