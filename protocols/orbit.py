"""Find a rhythm as a periodic orbit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from brian_events import Circuit, Current, Node, Orbit, Rhythm, Ring, Status, Stimulus
from brian_events.experiment import Protocol, Rounds, Size, checks, event_table, trace_table
from brian_events.orbits.search.patterns import pulse_into
from brian_events.orbits.search.starts import orbit_from
from brian_events.orbits.single.cycles import NoOrbit, System, attempt, forcing_period
from brian_events.orbits.single.families import Model
from brian_events.orbits.single.newton import Solution
from brian_events.orbits.single.timing import events_of, first_event
from brian_events.rhythms.reading import neuron_table
from brian_events.rhythms.starts import Start, check_is_steady, check_start, known_from

from .circuit import as_stimuli

_LONGEST_TRACE = 1e5  # ms, summed over the neurons; a longer one would take over 250 MB


def forcing_and_kicks(
    stimuli: Iterable[Stimulus | Current],
) -> tuple[list[Stimulus], list[Stimulus | Current]]:
    """Those that repeat without end, and those that only start the circuit."""
    endless = [x for x in stimuli if isinstance(x, Stimulus) and x.period is not None and not x.repeats]
    return [x for x in endless if len(x.times)], [x for x in stimuli if x not in endless]


def check_request(
    model: Model,
    stimuli: Sequence[Stimulus | Current],
    start: Start | None,
    initial: Mapping[Any, Any] | None,
) -> None:
    checks.instance("circuit", model, (Circuit, Ring, Node), "a Circuit, a Ring or a Node")
    check_start(model, start)
    check_is_steady(model, stimuli, initial=initial)
    forcing, _ = forcing_and_kicks(stimuli)
    check_is_steady(model, forcing)
    if forcing:
        forcing_period(forcing)


def first_orbit(
    model: Model,
    system: System,
    parameters: Sequence[float],
    stimuli: Iterable[Stimulus | Current],
    start: Start | None,
    initial: Mapping[Any, Any] | None,
) -> Rounds[Solution | NoOrbit]:
    """A ring that is given nothing to start it gets the usual kick, before any wider search."""
    forcing, kicks = forcing_and_kicks(stimuli)
    is_unstarted = isinstance(model, Ring) and not (kicks or initial) and start is None
    if is_unstarted and not any(x.synapse is None for x in forcing):
        kick = Stimulus(pulse=pulse_into(Circuit.of(model), 0))
        found = yield from attempt(orbit_from(system, parameters, kicks=[kick]))
        if isinstance(found, Solution):
            return found
    return (yield from attempt(orbit_from(system, parameters, known_from(model, start), kicks, initial)))


@dataclass(frozen=True, eq=False)
class OrbitProtocol(Protocol[Orbit]):
    """Find a periodic orbit of the full equations by Newton's method, with its Floquet multipliers.

    The orbit need not be stable. Without a `start`, it is the one that a run from rest leads to. If nothing
    is given to start that run, a ring gets one kick; and where that fails, many starts are tried and the
    rhythm that most of them reach is taken.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring` or a `Node`, without noise.
    stimuli
        Each a `Stimulus` or a `Current`. Those with a ``period`` and no ``repeats`` force the orbit, whose
        cycle can span up to 16 of their periods. The others only start the run.
    start
        A run, a predicted rhythm or an orbit to begin from. It may come from a circuit with other values.
    initial
        By name, the variables of a neuron that do not start at rest.

    Examples
    --------
    >>> orbit = OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run()
    >>> round(float(orbit.period / ms), 3), orbit.stable, round(orbit.multiplier, 3)
    (25.493, True, 0.241)
    """

    circuit: Circuit | Ring | Node
    stimuli: Iterable[Stimulus | Current] = ()
    _: KW_ONLY
    start: Start | None = None
    initial: Mapping[str, Mapping[str, Any]] | None = None

    keeps_traces = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "stimuli", stimuli := as_stimuli(self.stimuli))
        check_request(self.circuit, stimuli, self.start, self.initial)

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def rounds(self) -> Rounds[Orbit]:
        circuit = Circuit.of(self.circuit)
        system = System.fixed(circuit, forcing_and_kicks(self.stimuli)[0])
        found = yield from first_orbit(self.circuit, system, (), self.stimuli, self.start, self.initial)
        estimate = self.start.period if isinstance(self.start, Rhythm) else None
        if isinstance(found, NoOrbit):
            return _no_orbit(circuit, found, estimate)
        tables = yield from _one_cycle(found)
        return Orbit(
            table=neuron_table(found.cycle),
            status=Status.OK,
            period=found.cycle.period * ms,
            multipliers=found.multipliers.values,
            multiplier_errors=found.multipliers.errors,
            stability=found.stability,
            error=found.error * ms,
            inputs=found.cycle.inputs,
            state=found.cycle.start,
            estimate=estimate,
            notes=notes_on(found),
            **tables,
        )


def notes_on(orbit: Solution) -> tuple[str, ...]:
    notes = []
    if not len(orbit.cycle.times):
        notes.append("No neuron fires in this orbit: the forcing did not start the circuit, or stopped it.")
    if orbit.stability == Status.UNDETERMINED and orbit.bifurcation is None:
        notes.append(
            "A multiplier cannot be told from the unit circle. The orbit may lie at a bifurcation or on a "
            "kink, or be one of a family, as where a quantity is conserved or two parts do not interact."
        )
    return tuple(notes)


def _no_orbit(circuit: Circuit, failure: NoOrbit, estimate: Any) -> Orbit:
    unknown = dict.fromkeys(["lag_ms", "phase", "events_per_cycle"], np.nan)
    return Orbit(
        table=pd.DataFrame({"neuron": list(circuit.neurons), **unknown, "status": failure.status}),
        status=failure.status,
        period=None,
        multipliers=np.empty(0, dtype=complex),
        multiplier_errors=np.empty(0),
        stability=Status.UNDETERMINED,
        error=None,
        inputs=0,
        state=None,
        estimate=estimate,
        notes=(failure.reason,),
    )


def _one_cycle(solution: Solution) -> Rounds[dict[str, Any]]:
    """The events and traces from the first neuron's event on."""
    cycle = solution.cycle
    zero, names = first_event(cycle), cycle.state.neurons
    traced = None if cycle.period * len(names) <= _LONGEST_TRACE else False
    (run,) = yield cycle.trials(
        [cycle.state],
        cycle.numbers[None],
        np.array([zero + cycle.period]),
        keep_state=False,
        traced=traced,
        traced_from=zero * ms,
    )
    rows = [
        ({"neuron": name}, "output", np.sort((x - zero) % cycle.period))
        for name, x in zip(names, events_of(cycle), strict=True)
    ]
    for k, stimulus in enumerate(cycle.equations[1]):
        times = run.stimulus_times(k) / ms - zero
        rows.append(({"neuron": names[run.circuit.index(stimulus.target)]}, "input", times[times >= 0]))
    traces = trace_table((({"neuron": name}, run, k) for k, name in enumerate(names)), zero)
    return {"events": event_table(rows), "traces": traces}
