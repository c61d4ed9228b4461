"""Follow an orbit along a parameter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import pandas as pd
from brian2 import Quantity

from brian_events import Branch, CircuitRhythm, RestState, Status
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.orbits.branch import Curve
from brian_events.orbits.single import Family, NoOrbit, attempt, names_in
from brian_events.rhythms import (
    STARTS_A_BRANCH,
    Beginning,
    Initial,
    Model,
    Start,
    Stimuli,
    branch_from_fork,
    branch_result,
    branch_through,
)


@dataclass(frozen=True, eq=False)
class ContinuationProtocol(Protocol[Branch]):
    """Follow an orbit both ways along a parameter, round its folds, and locate its bifurcations.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`, without noise.
    parameter
        A name as for `Sweep`, or several that move together. Under forcing, "period" is the forcing's, and
        "stimuli.g_max" a parameter of its own synapses.
    bounds
        The lowest and the highest value. The branch begins at the circuit's own value, or the nearest bound.
    stimuli, start, initial
        As for `OrbitProtocol`. A start from a `Branch` or a `Diagram` brings its own value. If it is a Hopf
        point, a period doubling or a symmetry breaking, the new branch that begins there is followed.
    step
        The longest step, as a share of the bounds' span. It also limits how much the orbit changes. Two
        bifurcations that undo each other within a small part of one step can be missed.
    max_points
        In each direction.
    max_duration
        The longest that a run towards the first orbit may last, as for `OrbitProtocol`.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> branch = ContinuationProtocol(ring, "g_max", [2, 6] * msiemens / cm**2).run()
    >>> branch.bifurcations.iloc[:, :3].round(2)
       kind  g_max_mS_per_cm2  period_ms
    0  fold              2.97      29.84
    """

    circuit: Model
    parameter: str | Sequence[str]
    bounds: Quantity
    _: KW_ONLY
    stimuli: Stimuli = ()
    start: Start | None = None
    initial: Initial | None = None
    step: float = 0.04
    max_points: int = 300
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, self.stimuli, self.start, self.initial).needing_no_threshold()
        beginning = beginning.within(self.max_duration)
        beginning.check_has_orbits()
        family = Family.along(
            beginning.model, beginning.forcing, [(self.parameter, self.bounds)], beginning.stimuli
        )
        checks.positive("step", checks.number("step", self.step))
        checks.integer("max_points", self.max_points, 1)
        self._set(stimuli=beginning.stimuli, bounds=family.bounds[0], _beginning=beginning, _family=family)

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def _followed(self) -> Rounds[Curve]:
        family = self._family.starting_at(self._family.given)
        start = self.start
        if (
            isinstance(start, CircuitRhythm | RestState)
            and (name := names_in(family.keys[0])[0]) in start.values
        ):
            family = family.starting_at([float(start.values[name])])
            is_of_its_kind = isinstance(start, CircuitRhythm) or start.bifurcation == Status.HOPF
            if start.bifurcation in STARTS_A_BRANCH and is_of_its_kind and (fork := self._beginning.start):
                kind = Status(start.bifurcation)
                return (yield from branch_from_fork(family, fork, kind, self.step, self.max_points))
        first = yield from self._beginning.orbit(family)
        return (yield from branch_through(family, first, self.step, self.max_points))

    def rounds(self) -> Rounds[Branch]:
        found = yield from attempt(self._followed())
        if isinstance(found, NoOrbit):
            table = pd.DataFrame(
                {x: [] for x in (*self._family.columns, "period_ms", "stability", "bifurcation")}
            )
            return Branch(table=table, status=found.status, rhythms=(), ends=(), notes=(found.reason,))
        return branch_result(self._family, found)
