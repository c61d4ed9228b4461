"""Design a circuit's rhythm to order."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Burst, Circuit, CircuitRun, Gait, Ring, Status
from brian_events.analysis import status
from brian_events.experiment import Protocol, Rounds, Size, Trial, checks, together, warn
from brian_events.orbits.design import Designed, Slopes, Targets, design, leaders_in
from brian_events.orbits.single import Cycle, Family, Key, NoOrbit, attempt, rhythm_of_cycle
from brian_events.rhythms import (
    Beginning,
    Model,
    Start,
    Stimuli,
    limit_ms,
    notes_on_gait,
    parameter_table,
    rhythm_in,
    rhythm_in_brief,
    sensitivity_table,
    target_table,
)

from .circuit import CircuitProtocol
from .orbit import OrbitProtocol

_SAME_GAIT = 0.01  # of the cycle, between the designed orbit and where a run from rest ends
_PERIOD_PER_TIME_CONSTANT = 5  # of the slowest, where nothing else tells a period; hand-picked
_CYCLES_FROM_REST = 500
_LARGEST_MARGIN = 0.9  # smaller multipliers than this leaves are too slight to steer by


@dataclass(frozen=True, eq=False)
class GaitProtocol(Protocol[Gait]):
    """Find parameter values that give a stable rhythm of a wanted period, phases and duty cycles.

    It begins at the circuit's own values, and tries settings all over the bounds if those do not lead there.
    Where many settings fit, it takes the one nearest to the given circuit among those around it.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`, without noise. It need not have a rhythm yet.
    free
        Names as for `Sweep`, each with its (low, high) bounds. A tuple of names ties them to one value.
    period
        The time between the events of the first neuron. Without it, any period will do.
    phases
        By name or position, a neuron's event as a share of the period after the first neuron's.
    duty_cycles
        Likewise, the share of the period that its burst lasts. It needs a `Burst` detector.
    stimuli
        What starts the circuit from rest. By default a ring gets one kick.
    start
        An orbit, a predicted rhythm or a run from which to try as well.
    margin
        The largest Floquet multiplier must lie so far below 1. So a run settles within some 1/margin cycles.
    tolerance
        The largest miss of any target, as a share of the cycle, that counts as met.
    max_duration
        Of the run that tells whether the gait is reached from rest. By default 500 cycles.

    Examples
    --------
    >>> ring, bounds = Ring([Node(Synapse.inhibitory())] * 3), [0.5, 3] * ms
    >>> free = {f"node{k}.tau_decay": bounds for k in range(3)}
    >>> gait = GaitProtocol(ring, free, period=42 * ms, phases={1: 0.3, 2: 0.65}).run()
    >>> gait.status, gait.table["found"].round(2).tolist()
    ('ok', [42.0, 0.3, 0.65])
    """

    circuit: Model
    free: Mapping[Key, Any]
    period: Quantity | None = None
    _: KW_ONLY
    phases: Mapping[str | int, float] | None = None
    duty_cycles: Mapping[str | int, float] | None = None
    stimuli: Stimuli = ()
    start: Start | None = None
    margin: float = 0.02
    tolerance: float = 0.001
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, self.stimuli, self.start)
        beginning.check_is_free("forcing would set its period")
        if not 0 <= checks.number("margin", self.margin) < _LARGEST_MARGIN:
            raise ValueError("margin must lie from 0 to below 0.9.")
        checks.positive("tolerance", checks.number("tolerance", self.tolerance))
        limit_ms(self.max_duration)
        family = Family.of(self.circuit, self.free)
        self._set(stimuli=beginning.stimuli, _beginning=beginning.with_a_ring_kicked(), _family=family)
        self.targets()

    def _by_position(self, argument: str, shares: Mapping[str | int, float] | None) -> dict[int, float]:
        checks.instance(argument, shares, (Mapping, type(None)), "a dict such as {'b': 0.3}")
        circuit = Circuit.of(self.circuit)
        found = {}
        for neuron, share in (shares or {}).items():
            if not 0 <= checks.number(f"{argument}[{neuron!r}]", share) <= 1:
                raise ValueError(f"{argument}[{neuron!r}] must be a share of the period, from 0 to 1.")
            name = (
                neuron.removeprefix("node")
                if isinstance(self.circuit, Ring) and isinstance(neuron, str)
                else neuron
            )
            found[circuit.index(name, argument)] = float(share)
        return found

    def targets(self) -> Targets:
        """The request as the solver takes it."""
        phases, duty_cycles = (
            self._by_position(name, getattr(self, name)) for name in ("phases", "duty_cycles")
        )
        if phases.pop(0, 0) % 1:
            raise ValueError(
                "phases count from the first neuron's event, so its own is 0; subtract it from all."
            )
        for cell, (name, detector) in enumerate(Circuit.of(self.circuit).detectors.items()):
            if cell in duty_cycles and not isinstance(detector, Burst):
                raise ValueError(
                    f"duty_cycles names {name!r}, which has no bursts; give it a Burst detector."
                )
        if self.period is None and not (phases or duty_cycles):
            raise ValueError("There is nothing to design; give period, phases or duty_cycles.")
        return Targets(
            np.nan if self.period is None else checks.duration_ms("period", self.period),
            phases,
            duty_cycles,
            float(self.margin),
            float(self.tolerance),
            holds_period=self.period is not None,
            leaders=leaders_in(Circuit.of(self.circuit), phases),
        )

    def _time_scale(self) -> Rounds[float]:
        """A period at which to search, in ms: that of the circuit as it is, if it has one."""
        orbit = yield from attempt(self._beginning.orbit())
        if isinstance(orbit, NoOrbit):
            return _PERIOD_PER_TIME_CONSTANT * Trial(self._beginning.circuit, (), 1 * ms).slowest_ms
        return orbit.cycle.period

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def rounds(self) -> Rounds[Gait]:
        targets = self.targets()
        if self.period is None:
            targets = replace(targets, period=(yield from self._time_scale()))
        kicks = self._beginning.kicks
        state = yield from self._beginning.state()
        found = yield from design(self._family, targets, kicks, [state] if state else [], targets.are_met)
        table = target_table(targets, list(self._beginning.circuit.neurons))
        if found.orbit is None:
            return self._without_a_rhythm(table, found)

        cycle = found.orbit.cycle
        circuit, _ = self._family.at(found.values)
        limit = _CYCLES_FROM_REST * cycle.period * ms if self.max_duration is None else self.max_duration
        courses: list[Rounds[Any]] = [
            OrbitProtocol(circuit, start=rhythm_in_brief(found.orbit)).perform(),
            CircuitProtocol(circuit, kicks, max_duration=limit).perform(),
            attempt(Slopes.of(cycle, self._family)),
        ]
        orbit, run, slopes = yield from together(courses)
        parameters = parameter_table(self._family, found.values)
        notes = notes_on_gait(found, targets, parameters)
        if not targets.are_met(found.orbit):
            warn(notes[0])
        reached = _ends_in(run, cycle)
        if not reached:
            outcome = "does not settle" if reached is None else "ends elsewhere"
            notes.append(
                f"From rest, a run with the given stimuli {outcome}; start it with start=gait.orbit."
            )
        return Gait(
            table=table.assign(found=targets.read(cycle), miss=targets.misses(cycle)),
            status=Status.OK if targets.are_met(found.orbit) else Status.MISSED,
            values=self._family.quantities(found.values),
            circuit=circuit,
            orbit=orbit,
            parameters=parameters,
            sensitivities=None
            if isinstance(slopes, NoOrbit)
            else sensitivity_table(slopes, targets, parameters),
            reached_from_rest=reached,
            notes=tuple(notes),
        )

    def _without_a_rhythm(self, table: pd.DataFrame, found: Designed) -> Gait:
        note = (
            f"None of {found.settings} settings had a rhythm with one event for each neuron with a target. "
            "One may still exist; give stimuli or a start, or widen the ranges in free."
        )
        warn(note)
        return Gait(
            table=table.assign(found=np.nan, miss=np.nan),
            status=Status.NONE_FOUND,
            values={},
            circuit=None,
            orbit=None,
            parameters=parameter_table(self._family, np.full(len(self.free), np.nan)),
            sensitivities=None,
            reached_from_rest=None,
            notes=(note,),
        )


def _ends_in(run: CircuitRun, cycle: Cycle) -> bool | None:
    """None if that cannot be told."""
    if run.status in status.UNKNOWN:
        return None
    rhythm = rhythm_in(run)
    return rhythm is not None and rhythm.is_like(rhythm_of_cycle(cycle), _SAME_GAIT)
