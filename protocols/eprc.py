"""Measure a node's event phase response curve."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, ms, second

from brian_events import EPRC, Node, Perturbation, Pulse, Spike, Status
from brian_events.chains import (
    FEWEST_CYCLES,
    Chain,
    Periodic,
    lone_nominal,
    noisy_eprc,
    periodic_nominal,
    perturbed_traces,
    shift_in,
    until_still,
)
from brian_events.experiment import Protocol, Rounds, Size, checks, column_values, from_ms, to_ms
from brian_events.rhythms import check_perturbation

_GRAIN = 0.025  # ms; the input then falls on the usual grid of traces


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
    max_cycles, tolerance, max_duration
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
    max_duration: Quantity | None = None

    def __post_init__(self) -> None:
        chain = Chain.around(self.node, self.drive, self.perturbation)
        check_perturbation(self.perturbation)
        self._set(offsets=checks.vector("offsets", self.offsets, second.dim))
        if self.period is not None:
            chain.check_periods("period", np.array([checks.duration_ms("period", self.period)]))
        elif self.max_duration is not None:
            raise ValueError("max_duration is for the periodic form; give period, or leave it out.")
        self._rules()
        chain.check()

    def _rules(self) -> Periodic:
        period = 0.0 if self.period is None else to_ms(self.period)
        return Periodic.of(self.max_cycles, self.tolerance, self.max_duration, period)

    def size(self) -> Size:
        cycles = 0.0 if self.period is None else FEWEST_CYCLES * to_ms(self.period)
        return Size(len(self.offsets), np.ptp(np.append(self.offsets / ms, 0)) + cycles)

    def rounds(self) -> Rounds[EPRC]:
        offsets = column_values(self.offsets)
        period = None if self.period is None else to_ms(self.period)
        rules = self._rules()
        chain = Chain.around(self.node, self.drive, self.perturbation)
        if chain.is_random:
            cycles = self.max_cycles if period is None else int(rules.most_cycles(period))
            return (yield from noisy_eprc(chain, offsets, period, cycles))

        # The input waits for the earliest perturbation, in the periodic form a whole number of cycles.
        start = float(np.ceil(max(0.0, -offsets.min()) / (period or _GRAIN)) * (period or _GRAIN))
        if period is None:
            nominal = yield from lone_nominal(chain, start)
            times = np.maximum(nominal.input_time + offsets, 0)
            runs = yield until_still(nominal.chain, {"start": start * ms}, times, traced=None)
        else:
            nominal = yield from periodic_nominal(chain, start, period, rules)
            times = np.maximum(nominal.input_time + offsets, 0)
            runs = yield rules.trials(nominal.chain, np.full(len(times), period), start, times, traced=None)

        table = pd.DataFrame(
            [shift_in(nominal, x, start, period) for x in runs], columns=["shift_ms", "status"]
        )
        table.insert(0, "offset_ms", offsets)
        errors = np.array([run.error_ms for run in runs]) + nominal.run.error_ms
        table["error_ms"] = np.where(table["status"] == Status.OK, errors, np.nan)
        tables = {} if runs[0].trace() is None else perturbed_traces(nominal, offsets, runs, start, period)
        notes = (
            []
            if nominal.status == Status.OK
            else [f"Without the perturbation the result is {nominal.status!r}."]
        )
        return EPRC(table=table, onset=from_ms(nominal.onset), notes=tuple(notes), **tables)
