"""Follow a rhythm along a parameter until it loses its stability."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from brian_events import LockingRange, Status
from brian_events.experiment import Protocol, Rounds, Size, checks, together
from brian_events.orbits.branch import Curve
from brian_events.orbits.single import Family, NoOrbit, attempt
from brian_events.rhythms import (
    Beginning,
    Model,
    Start,
    detuning,
    note_on_end,
    parameter_columns,
    rhythm_in_brief,
    row_of,
    while_stable,
)

_STEP_PER_RESOLUTION = 8  # Limits are located within a step, so it can be long.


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

    circuit: Model
    rhythm: Start
    parameter: str | tuple[str, ...]
    bounds: Quantity
    _: KW_ONLY
    resolution: float = 0.005
    _beginning: Beginning = field(init=False, repr=False)
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.on(self.circuit, self.rhythm).needing_no_threshold()
        beginning.check_has_orbits()
        family = Family.along(beginning.model, beginning.forcing, [(self.parameter, self.bounds)])
        if not family.lows <= family.given <= family.highs:
            (own,) = family.quantities(family.given).values()
            raise ValueError(f"bounds must be two values, on either side of the parameter's own ({own!s}).")
        checks.positive("resolution", checks.number("resolution", self.resolution))
        self._set(parameter=family.keys[0], bounds=family.bounds[0], _beginning=beginning, _family=family)

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def _followed(self) -> Rounds[Curve]:
        first = yield from self._beginning.orbit(self._family)
        if first.stability != Status.STABLE or not self._beginning.stands_for(first):
            raise NoOrbit(Status.NONE_FOUND, "")
        return (yield from while_stable(self._family, first, _STEP_PER_RESOLUTION * self.resolution))

    def rounds(self) -> Rounds[LockingRange]:
        family = self._family
        found = yield from attempt(self._followed())
        if isinstance(found, NoOrbit):
            note = f"The rhythm is not a stable one of this circuit. {found.reason}".strip()
            table = pd.DataFrame({family.columns[0]: []})
            return LockingRange(table=table, limits=None, detuning=None, notes=(note,))
        orbits = [x for x in found.solutions if x.bifurcation or x.stability != Status.UNSTABLE]
        kinds = []
        notes = []
        for side, arm, last in (("lower", found.down, orbits[0]), ("upper", found.up, orbits[-1])):
            kinds.append(last.bifurcation or arm.end)
            if arm.end == Status.AT_BOUND:
                notes.append(f"The rhythm is still stable at the {side} bound.")
            elif last.bifurcation is None:
                notes.append(f"The {side} limit is no located bifurcation. {note_on_end(family, arm, last)}")
        low, high = yield from together([detuning(orbits[0].cycle), detuning(orbits[-1].cycle)])
        return LockingRange(
            table=pd.DataFrame(parameter_columns(family, x) | row_of(rhythm_in_brief(x)) for x in orbits),
            limits=(family.values_in(orbits[0].cycle)[0], family.values_in(orbits[-1].cycle)[0]),
            detuning=(low * ms, high * ms) if np.isfinite(low + high) else None,
            bifurcations=tuple(kinds),
            notes=tuple(notes),
        )
