"""Measure the classical phase response curve of a neuron that fires by itself."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import PRC, Burst, Circuit, Neuron, NoRestingStateError, Perturbation, Status, Threshold
from brian_events.analysis import circuit_verdict
from brian_events.experiment import Outcome, Protocol, Rounds, Size, Trials, Verdict, checks

from .chains.chain import check_perturbation, perturbing

_LONGEST_PAUSE = 10  # periods without an event, after which the cycle counts as abolished


@dataclass(frozen=True, eq=False)
class PRCProtocol(Protocol[PRC]):
    """Find a neuron's own cycle, perturb it once at each phase, and measure the next two intervals.

    Parameters
    ----------
    neuron
        One that fires by itself.
    perturbation
        Any synapse and pulse.
    phases
        From 0, at the neuron's event, to below 1.
    detector
        By default the neuron's threshold, or else the perturbation's ``v_th``.
    initial
        A state from which a neuron that can also rest reaches its cycle.

    Examples
    --------
    >>> neuron = HodgkinHuxley(I_bias=10 * uA / cm**2)
    >>> prc = PRCProtocol(neuron, Perturbation.excitatory(), phases=[0.3, 0.7]).run()
    >>> prc.table["shift_ms"].round(3).tolist()
    [0.156, -1.094]
    """

    neuron: Neuron
    perturbation: Perturbation
    phases: Sequence[float] | Quantity = field(default_factory=lambda: np.arange(100) / 100)
    _: KW_ONLY
    detector: Threshold | Burst = field(default_factory=Threshold)
    initial: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        checks.instance("neuron", self.neuron, Neuron, "a Neuron such as HodgkinHuxley(I_bias=10*uA/cm**2)")
        check_perturbation(self.perturbation)
        phases = np.asarray(checks.vector("phases", self.phases, checks.DIMENSIONLESS))
        if phases.min() < 0 or phases.max() >= 1:
            raise ValueError("phases must lie from 0 to below 1; divide times by the period.")
        object.__setattr__(self, "phases", phases)
        with suppress(NoRestingStateError):
            if self.initial is None and self.neuron.rest:
                raise ValueError(
                    "The neuron rests, so it has no phase; use EPRCProtocol, or raise its bias. If it "
                    "can also fire for good, pass initial={...} to start it."
                )
        trial = self._trials([] * ms, 1 * ms)
        if trial.is_random or trial.is_timed:
            raise ValueError("A PRC needs a model without noise, t or a TimedArray; take those terms out.")
        trial.check()

    def _trials(
        self, times: Quantity, duration: Quantity, start: Quantity = 0 * ms, **options: Any
    ) -> Trials:
        circuit = Circuit({"neuron": self.neuron}, (), {"neuron": self.detector})
        stimulus = perturbing(self.perturbation, 0, times=times, start=start)
        return Trials(circuit, stimulus, duration, initial={0: self.initial or {}}, traced=False, **options)

    def size(self) -> Size:
        return Size(len(self.phases), 0.0)

    def rounds(self) -> Rounds[PRC]:
        (free,) = yield self._trials(
            [] * ms,
            200 * ms,
            until=lambda run: circuit_verdict(run, 0.001),
            max_duration=60_000 * ms,
            pilot=True,
        )
        if free.verdict.status != Status.OSCILLATING or free.verdict.details.counts != [1]:
            found = (
                "several events a cycle"
                if free.verdict.status == Status.OSCILLATING
                else repr(free.verdict.status)
            )
            raise ValueError(
                f"The neuron has no simple cycle ({found}). For bursts pass detector=Burst(gap); if it "
                "rests, use EPRCProtocol."
            )
        period, events = free.verdict.times_ms[0], free.events_ms[0]
        # Any event from which all intervals are steady will do, and the earliest is the cheapest.
        index = (
            int(np.flatnonzero(np.abs(np.diff(events) - period) > free.accuracy_ms / 100).max(initial=0)) + 1
        )
        zero = events[(index := min(index, len(events) - 1))]

        def judge(run: Outcome) -> Verdict | None:
            own = run.events_ms[0][index : index + 3]
            if len(own) == 3:
                return Verdict(Status.OK, (np.diff(own) - period).tolist())
            return Verdict(Status.DIVERGED if run.diverged else Status.ABOLISHED) if run.final else None

        starts = (zero + np.asarray(self.phases) * period) * ms
        runs = yield self._trials(
            [0] * ms,
            (zero + 3 * period) * ms,
            starts,
            until=judge,
            max_duration=(zero + _LONGEST_PAUSE * period) * ms,
        )
        rows = [
            (*(run.verdict.times_ms or (np.nan, np.nan)), run.verdict.status, run.error_ms + free.error_ms)
            for run in runs
        ]
        table = pd.DataFrame(rows, columns=["shift_ms", "second_shift_ms", "status", "error_ms"])
        table.insert(0, "phase", self.phases)
        return PRC(
            table=table.assign(error_ms=table["error_ms"].where(table["status"] == Status.OK)),
            period=period * ms,
        )
