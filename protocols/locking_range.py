"""Follow a rhythm along a parameter until it loses its stability."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import Circuit, Connection, LockingRange, Ring, Status
from brian_events.experiment import Protocol, Rounds, Size, Trial, checks, together
from brian_events.orbits.branch.continuation import Arm, Course, follow_both_ways, stability_lost
from brian_events.orbits.branch.steps import first_point
from brian_events.orbits.search.parts import groups_joined_by, strength_of
from brian_events.orbits.search.starts import orbit_from
from brian_events.orbits.single.cycles import Cycle, NoOrbit, attempt
from brian_events.orbits.single.families import Family
from brian_events.orbits.single.newton import Solution
from brian_events.rhythms.reading import rhythm_of, row_of
from brian_events.rhythms.starts import Start, check_is_steady, check_start, is_like, known_from

from .continuation import note_on_end

_CYCLES_ALONE = 60  # in which a ring settles once its links are cut
_STEP_PER_RESOLUTION = 8  # limits are located within a step, so it can be long


@dataclass(frozen=True, eq=False)
class LockingRangeProtocol(Protocol[LockingRange]):
    """Find how far a parameter can move, and so detune coupled rings, before a rhythm is no longer stable.

    Each limit is a located bifurcation, or a bound. `ContinuationProtocol` goes on beyond them.

    Parameters
    ----------
    circuit, rhythm
        A circuit or a ring, and a stable rhythm of it: a predicted one, an orbit or a run.
    parameter
        A name as for `Sweep`, or several that move together.
    bounds
        The lowest and highest value to try, on either side of its own.
    resolution
        The longest step is eight times this share of the bounds' span. The limits do not depend on it.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> orbit, unit = OrbitProtocol(ring).run(), msiemens / cm**2
    >>> found = LockingRangeProtocol(ring, orbit, "g_max", [2, 6] * unit).run()
    >>> [round(float(limit / unit), 2) for limit in found.limits]
    [2.97, 6.0]
    """

    circuit: Circuit | Ring
    rhythm: Start
    parameter: str | tuple[str, ...]
    bounds: Quantity
    _: KW_ONLY
    resolution: float = 0.005

    def __post_init__(self) -> None:
        checks.instance("circuit", self.circuit, (Circuit, Ring), "a Circuit or a Ring")
        check_start(self.circuit, self.rhythm, "rhythm", needed=True)
        check_is_steady(self.circuit)
        family = Family.of(self.circuit, (), self.parameter, self.bounds)
        object.__setattr__(self, "parameter", family.names)
        object.__setattr__(self, "bounds", family.bounds)
        if not self.bounds[0] <= (own := Quantity(family.value, dim=self.bounds.dim)) <= self.bounds[1]:
            raise ValueError(f"bounds must be two values, on either side of the parameter's own ({own!s}).")
        checks.positive("resolution", checks.number("resolution", self.resolution))

    def _arms(self, family: Family) -> Rounds[tuple[Arm, Solution, Arm]]:
        first = yield from orbit_from(family.system, family.parameters, known_from(self.circuit, self.rhythm))
        if first.stability != Status.STABLE or not is_like(self.rhythm, first.cycle):
            raise NoOrbit(Status.NONE_FOUND, "")
        course = Course(
            family.bounds_of(first.cycle), _STEP_PER_RESOLUTION * self.resolution, until=stability_lost
        )
        down, up = yield from follow_both_ways((yield from first_point(first, family.place)), course)
        return down, first, up

    def size(self) -> Size:
        return Size(1, 0.0)  # its runs last as long as the rhythm needs

    def rounds(self) -> Rounds[LockingRange]:
        family = Family.of(self.circuit, (), self.parameter, self.bounds)
        if isinstance(found := (yield from attempt(self._arms(family))), NoOrbit):
            note = f"The rhythm is not a stable one of this circuit. {found.reason}".strip()
            return LockingRange(
                table=pd.DataFrame({family.column: []}), limits=None, detuning=None, notes=(note,)
            )
        down, first, up = found
        orbits = [
            x
            for x in (*reversed(down.orbits), first, *up.orbits)
            if x.bifurcation or x.stability != Status.UNSTABLE
        ]
        kinds, notes = [], []
        for side, arm, last in (("lower", down, orbits[0]), ("upper", up, orbits[-1])):
            kinds.append(last.bifurcation or arm.end)
            if arm.end == Status.AT_BOUND:
                notes.append(f"The rhythm is still stable at the {side} bound.")
            elif last.bifurcation is None:
                notes.append(f"The {side} limit is no located bifurcation. {note_on_end(family, arm, last)}")
        low, high = yield from together([_detuning(orbits[k].cycle) for k in (0, -1)])
        return LockingRange(
            table=pd.DataFrame(family.column_of(x.cycle) | row_of(rhythm_of(x)) for x in orbits),
            limits=(family.value_in(orbits[0].cycle), family.value_in(orbits[-1].cycle)),
            detuning=(low * ms, high * ms) if np.isfinite(low + high) else None,
            bifurcations=tuple(kinds),
            notes=tuple(notes),
        )


def _detuning(cycle: Cycle) -> Rounds[float]:
    """The last ring's own period minus the first's. Each neuron's strongest synapse makes the rings."""
    circuit = cycle.equations[0]
    strongest: dict[str, Connection] = {}
    for link in sorted(circuit.connections, key=lambda link: -strength_of(circuit, link)):
        if isinstance(link, Connection) and link.source is not None:
            strongest.setdefault(link.target, link)
    if len(rings := groups_joined_by(circuit, strongest.values())) < 2:
        return np.nan
    links = [
        replace(x, weight=x.weight * (strongest.get(x.target) is x))
        if isinstance(x, Connection)
        else replace(x, g_gap=0 * x.g_gap)
        for x in circuit.connections
    ]
    apart = Circuit(circuit.neurons, links, circuit.detectors)
    (run,) = yield Trial(apart, (), _CYCLES_ALONE * cycle.period * ms, state=cycle.start, traced=False)
    first, last = (np.diff(run.events_ms[circuit.index(ring[0])]) for ring in (rings[0], rings[-1]))
    return last[-1] - first[-1] if min(len(first), len(last)) > _CYCLES_ALONE / 2 else np.nan
