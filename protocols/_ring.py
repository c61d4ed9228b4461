"""Simulate a ring of nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Pulse, Ring, RingRun, _checks
from brian_events._units import Floats, from_ms, to_ms
from brian_events.analysis._events import Observed
from brian_events.analysis._ring_run import OSCILLATING, RingVerdict, judge_ring
from brian_events.models._equations import check_state
from brian_events.models._value import Parameters
from brian_events.simulation._circuit import Cell, Outcome, Steps, Train, Trials, ring_cells
from brian_events.simulation._layout import check_cells
from brian_events.simulation._settings import Settings

from ._chain import burst_gap, events_of
from ._protocol import Protocol
from ._tables import burst_columns, event_table, trace_table

_FIRST_LOOK, _LONGEST, _LONGEST_PER_NODE = 150.0, 30_000.0, 200.0


@dataclass(frozen=True, eq=False)
class RingProtocol(Protocol[RingRun]):
    """Start a ring with one pulse, and run its full equations until the rhythm settles or dies.

    Parameters
    ----------
    ring
        What to simulate.
    duration
        Run for exactly this long instead.
    kick
        The pulse into the first node's synapse at t = 0, or None for no pulse.
    initial
        For each node, the neuron's variables that do not start at rest.
    waves
        Kick this many evenly spaced nodes.
    max_duration
        When to give up and report "unsettled". By default 30 s, and 0.2 s more for each node.
    tolerance
        How close to its steady value the period must be, for every ten nodes.

    Examples
    --------
    >>> run = RingProtocol(Ring([Node(Synapse.inhibitory())] * 4)).run()
    >>> run.status, round(float(run.period / ms), 2)
    ('oscillating', 51.35)
    """

    ring: Ring
    duration: Quantity | None = None
    _: KW_ONLY
    kick: Pulse | None = field(default_factory=Pulse)
    initial: Sequence[Mapping[str, Any]] | None = None
    waves: int = 1
    max_duration: Quantity | None = None
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)

    def __post_init__(self) -> None:
        _checks.instance("ring", self.ring, Ring, "a Ring such as Ring([node] * 4)")
        _checks.instance("kick", self.kick, (Pulse, type(None)), "a Pulse(...) or None")
        _checks.integer("waves", self.waves, 1, len(self.ring))
        _checks.duration_ms("tolerance", self.tolerance)
        given = [
            _checks.duration_ms(n, x)
            for n in ("duration", "max_duration")
            if (x := getattr(self, n)) is not None
        ]
        if len(given) > 1:
            raise ValueError("Give duration for a run of fixed length or max_duration for a limit, not both.")
        if self.initial is not None:
            states = _checks.sequence("initial", self.initial, Mapping, "[{'v': -40*mV}, {}]")
            if len(states) != len(self.ring):
                raise ValueError(
                    f"initial has {len(states)} entries; give one for each of {len(self.ring)} nodes."
                )
            self._set(initial=tuple(Parameters(state, "initial") for state in states))
            for node, state in zip(self.ring, self.initial, strict=True):
                check_state(node.neuron.equations, Parameters(state), "initial")
        check_cells(self._cells())

    def _cells(self) -> tuple[Cell, ...]:
        return ring_cells(
            self.ring, self.kick or Pulse(), [Parameters(state) for state in self.initial or ()]
        )

    def _kicks(self) -> dict[int, Train]:
        kicked = range(self.waves if self.kick else 0)
        return {wave * len(self.ring) // self.waves: Train() for wave in kicked}

    def _trials(self, settings: Settings, pilot: bool = False) -> Trials:
        gaps, tolerance = [burst_gap(node) for node in self.ring], to_ms(self.tolerance)
        first, limit = _FIRST_LOOK, _LONGEST + _LONGEST_PER_NODE * len(self.ring)
        if self.duration is not None:
            first = limit = to_ms(self.duration)
        elif self.max_duration is not None:
            limit = to_ms(self.max_duration)
        settings.limits._enforce_duration(first)
        kick_end = to_ms(self.kick.width) if self.kick else 0.0

        def judge(_: int, run: Observed) -> RingVerdict | None:
            return judge_ring(
                [events_of(run, k, gap) for k, gap in enumerate(gaps)], run, tolerance, settings.dt, kick_end
            )

        cells, kicks = self._cells(), self._kicks()
        return Trials(
            cells,
            judge,
            horizon=np.array([min(first, limit)]),
            limit=np.array([limit]),
            inputs=kicks,
            traced=not pilot,
            pilot=pilot,
            key=(cells, tuple(kicks), first, limit, tolerance, pilot),
        )

    def _steps(self, settings: Settings) -> Steps[RingRun]:
        ((outcome,),) = yield [self._trials(settings)]
        status, period, found = outcome.verdict
        alive = status == OSCILLATING
        delays = found if alive else np.full(len(self.ring), np.nan)
        rows = [
            {"node": k, "delay_ms": delays[k], "phase": delays[k] / period, "status": status}
            | burst_columns(node, outcome.observed, k, alive)
            for k, node in enumerate(self.ring)
        ]
        kicks = [(node, "input", np.zeros(1)) for node in self._kicks()]
        return RingRun(
            table=pd.DataFrame(rows),
            status=status,
            period=from_ms(period),
            delays=delays * ms if alive else None,
            waves=round(delays.sum() / period) if alive else None,
            **ring_tables(self.ring, outcome, kicks),
        )


def ring_tables(ring: Ring, outcome: Outcome, stimuli: list[tuple[int, str, Floats]]) -> dict[str, Any]:
    outputs = [(k, "output", events_of(outcome.observed, k, burst_gap(node))) for k, node in enumerate(ring)]
    events = event_table(({"node": k}, kind, times) for k, kind, times in stimuli + outputs)
    if outcome.samples is None:
        return {"events": events}
    return {
        "events": events,
        "traces": trace_table(({"node": k}, node, outcome, k) for k, node in enumerate(ring)),
    }
