"""Design a circuit's rhythm to order."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Burst, Circuit, Current, Gait, Ring, Status, Stimulus
from brian_events.analysis import status
from brian_events.experiment import (
    Protocol,
    Rounds,
    Size,
    checks,
    column_name,
    column_values,
    to_ms,
    together,
    warn,
)
from brian_events.orbits.design.fitting import Slopes, Targets
from brian_events.orbits.design.settings import AT_BOUND, Designed, design
from brian_events.orbits.search.patterns import pulse_into
from brian_events.orbits.single.cycles import PARAMETER, NoOrbit, attempt
from brian_events.orbits.single.free_parameters import FreeParameters, Key, names_in
from brian_events.orbits.single.newton import Solution
from brian_events.rhythms.reading import rhythm_of
from brian_events.rhythms.starts import Start, is_like, state_from

from .circuit import CircuitProtocol, as_stimuli
from .orbit import OrbitProtocol, check_request, forcing_and_kicks

_SAME_GAIT = 0.01  # of the cycle, between the designed orbit and where a run from rest ends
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
        The time between the events of the first neuron.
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

    Examples
    --------
    >>> ring, bounds = Ring([Node(Synapse.inhibitory())] * 3), [0.5, 3] * ms
    >>> free = {f"node{k}.tau_decay": bounds for k in range(3)}
    >>> gait = GaitProtocol(ring, free, period=42 * ms, phases={1: 0.3, 2: 0.65}).run()
    >>> gait.status, gait.table["found"].round(2).tolist()
    ('ok', [42.0, 0.3, 0.65])
    """

    circuit: Circuit | Ring
    free: Mapping[Key, Any]
    period: Quantity
    _: KW_ONLY
    phases: Mapping[str | int, float] | None = None
    duty_cycles: Mapping[str | int, float] | None = None
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None
    margin: float = 0.02
    tolerance: float = 0.001

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        object.__setattr__(self, "stimuli", stimuli := as_stimuli(self.stimuli))
        check_request(self.circuit, stimuli, self.start, None)
        if forcing_and_kicks(stimuli)[0]:
            raise ValueError(
                "stimuli may only start the circuit, since forcing would set its period; give repeats."
            )
        FreeParameters.of(self.circuit, self.free)
        if not 0 <= checks.number("margin", self.margin) < _LARGEST_MARGIN:
            raise ValueError("margin must lie from 0 to below 0.9.")
        checks.positive("tolerance", checks.number("tolerance", self.tolerance))
        self.targets()

    def _by_position(self, argument: str, shares: Mapping[str | int, float] | None) -> dict[int, float]:
        checks.instance(argument, shares, (Mapping, type(None)), "a dict such as {'b': 0.3}")
        circuit, found = Circuit.of(self.circuit), {}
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
        return Targets(
            checks.duration_ms("period", self.period),
            phases,
            duty_cycles,
            float(self.margin),
            float(self.tolerance),
        )

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def _kicks(self) -> list[Stimulus | Current]:
        if isinstance(self.circuit, Ring) and not self.stimuli:
            return [Stimulus(pulse=pulse_into(Circuit.of(self.circuit), 0))]
        return list(self.stimuli)

    def _is_met(self, orbit: Solution) -> bool:
        misses, is_stable = self.targets().misses(orbit.cycle), orbit.stability == Status.STABLE
        is_close = misses is not None and np.abs(misses).max() <= self.tolerance
        return bool(is_close and is_stable and orbit.multipliers.largest <= 1 - self.margin)

    def rounds(self) -> Rounds[Gait]:
        free, targets = FreeParameters.of(self.circuit, self.free), self.targets()
        state = yield from state_from(self.circuit, self.start)
        found = yield from design(free, targets, self._kicks(), [state] if state else [], self._is_met)
        if found.orbit is None:
            return self._without_a_rhythm(free, found)
        cycle, is_met = found.orbit.cycle, self._is_met(found.orbit)
        values = cycle.numbers[PARAMETER:]
        circuit = free.model_at(values)
        from_rest = CircuitProtocol(
            circuit, self._kicks(), max_duration=_CYCLES_FROM_REST * cycle.period * ms
        )
        courses: list[Rounds[Any]] = [
            OrbitProtocol(circuit, start=rhythm_of(found.orbit)).perform(),
            from_rest.perform(),
            attempt(Slopes.of(cycle, free)),
        ]
        orbit, run, slopes = yield from together(courses)
        table = self._table().assign(found=targets.read(cycle), miss=targets.misses(cycle))
        parameters = _parameter_table(free, values)
        reached = (
            None
            if run.status in status.UNKNOWN
            else run.period is not None and is_like(run, cycle, _SAME_GAIT)
        )
        notes = self._notes(found, parameters, reached)
        if not is_met:
            warn(notes[0])
        return Gait(
            table=table,
            status=Status.OK if is_met else Status.MISSED,
            values=free.quantities(values),
            circuit=circuit,
            orbit=orbit,
            parameters=parameters,
            sensitivities=None if isinstance(slopes, NoOrbit) else self._sensitivities(slopes, parameters),
            reached_from_rest=reached,
            notes=tuple(notes),
        )

    def _table(self) -> pd.DataFrame:
        targets, names = self.targets(), list(Circuit.of(self.circuit).neurons)
        rows = [("period_ms", names[0]), *(("phase", names[k]) for k in targets.phases)]
        rows += [("duty_cycle", names[k]) for k in targets.duty_cycles]
        return pd.DataFrame(rows, columns=["target", "neuron"]).assign(wanted=targets.wanted)

    def _sensitivities(self, slopes: Slopes, parameters: pd.DataFrame) -> pd.DataFrame:
        matrix = slopes.of_misses(self.targets()) / (parameters["high"] - parameters["low"]).to_numpy()
        matrix[0] *= to_ms(self.period)
        return (
            self._table()
            .drop(columns="wanted")
            .join(pd.DataFrame(matrix, columns=list(parameters["parameter"])))
        )

    def _notes(self, found: Designed, parameters: pd.DataFrame, reached: bool | None) -> list[str]:
        assert found.orbit is not None
        misses, notes = self.targets().misses(found.orbit.cycle), []
        if misses is not None and not self._is_met(found.orbit):
            bound = parameters[parameters["bound"] != ""]
            binding = ", ".join(f"{x.parameter} ({x.bound})" for x in bound.itertuples()) or "none"
            notes.append(
                f"The closest gait that was found misses by {np.abs(misses).max():.2g} of the cycle, with a "
                f"multiplier of {found.orbit.multipliers.largest:.3g}. Bounds that bind: {binding}. It is "
                f"the best of {found.fits} fits from {found.settings} settings; a better one may exist."
            )
        elif len(parameters) > len(self.targets().wanted):
            notes.append(
                "Many settings fit. Of those around it, this is the nearest to the given circuit, with each "
                "parameter measured by the span of its bounds."
            )
        if silent := [
            name
            for name, n in zip(found.orbit.cycle.state.neurons, found.orbit.cycle.counts, strict=True)
            if not n
        ]:
            notes.append(f"In this gait {', '.join(silent)} never fire; give them a phase if they should.")
        if not reached:
            outcome = "does not settle" if reached is None else "ends elsewhere"
            notes.append(
                f"From rest, a run with the given stimuli {outcome}; start it with start=gait.orbit."
            )
        return notes

    def _without_a_rhythm(self, free: FreeParameters, found: Designed) -> Gait:
        note = (
            f"None of {found.settings} settings had a rhythm with one event for each neuron with a target. "
            "One may still exist; give stimuli or a start, or other bounds."
        )
        warn(note)
        return Gait(
            table=self._table().assign(found=np.nan, miss=np.nan),
            status=Status.NONE_FOUND,
            values={},
            circuit=None,
            orbit=None,
            parameters=_parameter_table(free, np.full(len(free.keys), np.nan)),
            sensitivities=None,
            reached_from_rest=None,
            notes=(note,),
        )


def _parameter_table(free: FreeParameters, values: np.ndarray) -> pd.DataFrame:
    columns = {"low": free.lows, "high": free.highs, "given": free.given, "value": values}
    table = pd.DataFrame(
        {
            name: [float(column_values(x)) for x in free.quantities(own).values()]
            for name, own in columns.items()
        }
    )
    names = [
        column_name(names_in(key)[0].replace(".", "_"), dim)
        for key, dim in zip(free.keys, free.dims, strict=True)
    ]
    table.insert(0, "parameter", names)
    setting = free.setting_of(values)
    return table.assign(bound=np.select([setting < AT_BOUND, setting > 1 - AT_BOUND], ["low", "high"], ""))
