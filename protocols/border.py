"""Follow a bifurcation in two parameters, or go round the region in which a rhythm is stable."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from brian2 import Quantity

from brian_events import Border, Branch, Diagram, RestState, Status
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.orbits.single import Family, Key, NoOrbit, attempt, names_in
from brian_events.rhythms import (
    HAS_A_CURVE,
    Beginning,
    Initial,
    Model,
    Start,
    Stimuli,
    border_around,
    curve_through,
    no_border,
    rest_in,
)

_EXAMPLE = "{'g_max': [2, 8]*msiemens/cm**2, 'tau_decay': [0.5, 2]*ms}"
_FIND_A_START = "A DiagramProtocol gives stable rhythms and rest states, of which any can be the start."
_FIND_IT_ANEW = (
    "Find the bifurcation anew at this circuit's values; a doubling on the shorter orbit's branch."
)


@dataclass(frozen=True, eq=False)
class BorderProtocol(Protocol[Border]):
    """Map where a rhythm lives in a plane of two parameters, by following the bifurcations that end it.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`, without noise.
    bounds
        Two names as for `ContinuationProtocol`, each with its lowest and highest value. A tuple of names
        moves together.
    start
        A fold, a period doubling, a torus point, a symmetry breaking or a Hopf point from a `Branch` or a
        `Diagram` in one of the two parameters: then its curve is followed. Or a stable rhythm or rest state:
        then the whole border of its region is. By default, the rhythm at the circuit's own values, or
        at the nearest within the bounds.
    stimuli, initial
        As for `OrbitProtocol`.
    step
        The longest step, as a share of the bounds' spans. Steps are shorter where a curve bends.
    max_points
        Of each curve, in each direction.
    max_duration
        The longest that a run towards the first orbit may last, as for `OrbitProtocol`.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> bounds = {"g_max": [2.5, 5] * msiemens / cm**2, "tau_decay": [1, 1.5] * ms}
    >>> border = BorderProtocol(ring, bounds).run()
    >>> border.table.iloc[[0, -1], 1:4].round(2).values.tolist()
    [['fold', 2.97, 1.0], ['fold', 3.32, 1.5]]
    """

    circuit: Model
    bounds: Mapping[Key, Quantity]
    _: KW_ONLY
    start: Start | None = None
    stimuli: Stimuli = ()
    initial: Initial | None = None
    step: float = 0.08
    max_points: int = 300
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.start, Branch | Diagram):
            raise TypeError("start must be one point of it, such as .bifurcation(0).")
        if isinstance(self.start, RestState) and not self.start.stable and self._kind is None:
            raise ValueError(
                "start is an unstable rest state, which has no region; give a stable one, or an orbit."
            )
        beginning = Beginning.of(self.circuit, self.stimuli, self.start, self.initial).needing_no_threshold()
        beginning = beginning.within(self.max_duration)
        beginning.check_has_orbits()
        checks.instance("bounds", self.bounds, Mapping, f"a dict such as {_EXAMPLE}")
        if len(self.bounds) != 2:
            raise ValueError(f"bounds must name two parameters, as in {_EXAMPLE}.")
        family = Family.along(
            beginning.model, beginning.forcing, list(self.bounds.items()), beginning.stimuli
        )
        checks.positive("step", checks.number("step", self.step))
        checks.integer("max_points", self.max_points, 1)
        bounds = dict(zip(self.bounds, family.bounds, strict=True))
        self._set(
            stimuli=beginning.stimuli, bounds=bounds, _beginning=beginning, _family=self._at_the_start(family)
        )

    @property
    def _kind(self) -> Status | None:
        """Of the bifurcation whose curve is to be followed."""
        kind = getattr(self.start, "bifurcation", None)
        return Status(kind) if kind in HAS_A_CURVE else None

    @property
    def _start_values(self) -> dict[str, Quantity]:
        """Those at which a branch or a diagram found the start."""
        values = getattr(self.start, "values", None)
        return values if isinstance(values, dict) else {}

    def _at_the_start(self, family: Family) -> Family:
        own = self._start_values
        values = [
            float(own.get(names_in(key)[0], x)) for key, x in zip(family.keys, family.given, strict=True)
        ]
        if self._kind is None:
            return family.starting_at(values)
        if unnamed := sorted(set(own) - {name for key in family.keys for name in names_in(key)}):
            raise ValueError(
                f"start is a {self._kind} along {unnamed[0]!r}; give bounds a parameter of that name."
            )
        for (key, value), (low, high) in zip(family.quantities(values).items(), family.bounds, strict=True):
            if not low <= value <= high:
                raise ValueError(f"start lies at {names_in(key)[0]} = {value!s}; widen bounds to hold it.")
        return family.starting_at(values)

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def _border(self) -> Rounds[Border]:
        family = self._family
        known = self._beginning.start
        if known is not None and self._kind is not None:
            which = 0 if names_in(family.keys[0])[0] in self._start_values else 1
            return (yield from curve_through(family, known, self._kind, which, self.step, self.max_points))
        if known is not None and known.is_at_rest and known.is_stable and not self._beginning.forcing:
            return (yield from border_around(family, rest_in(family, known), self.step, self.max_points))
        orbit = yield from self._beginning.orbit(family)
        return (yield from border_around(family, orbit, self.step, self.max_points))

    def rounds(self) -> Rounds[Border]:
        found = yield from attempt(self._border())
        if not isinstance(found, NoOrbit):
            return found
        return no_border(self._family, found, _FIND_A_START if self._kind is None else _FIND_IT_ANEW)
