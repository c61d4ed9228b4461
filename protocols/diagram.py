"""The whole bifurcation diagram along one parameter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from brian2 import Quantity

from brian_events import Diagram
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.orbits.diagram import Survey
from brian_events.orbits.single import Family, NoOrbit, attempt
from brian_events.rhythms import Beginning, Model, Start, diagram_result


@dataclass(frozen=True, eq=False)
class DiagramProtocol(Protocol[Diagram]):
    """Follow all rest states and orbits along a parameter, and locate their bifurcations.

    It follows the rest states, starts an orbit at each Hopf point, searches for orbits that no Hopf point
    leads to, and follows the branches that fork from those.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`, without noise. A neuron needs no threshold.
    parameter
        A name as for `Sweep`, or several that move together.
    bounds
        The lowest and the highest value.
    start
        A rhythm at the circuit's own value, whose branch is then in the diagram even if the search misses it.
    depth
        How many doublings or symmetry breakings in a row are followed. Only those of stable orbits are.
    starts
        Of the search, at each of about eight values. A circuit with connections gets eight times as many.
    step, max_points
        As for `ContinuationProtocol`.
    max_duration
        The longest that a run of the search may last. The notes tell where that cut some short.

    Examples
    --------
    >>> diagram = DiagramProtocol(HodgkinHuxley(), "I_bias", [0, 200] * uA / cm**2).run()
    >>> diagram.bifurcations.iloc[:2, :3].round(1)
       kind    of  I_bias_uA_per_cm2
    0  Hopf  rest                9.8
    1  Hopf  rest              154.5
    """

    circuit: Model
    parameter: str | Sequence[str]
    bounds: Quantity
    _: KW_ONLY
    start: Start | None = None
    depth: int = 2
    starts: int = 8
    step: float = 0.04
    max_points: int = 300
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)
    _family: Family = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, start=self.start).needing_no_threshold()
        beginning = beginning.within(self.max_duration)
        beginning.check_is_free("it then has no rest state, and ContinuationProtocol is for that")
        family = Family.along(beginning.model, (), [(self.parameter, self.bounds)])
        checks.integer("depth", self.depth, 0)
        checks.integer("starts", self.starts, 1)
        checks.positive("step", checks.number("step", self.step))
        checks.integer("max_points", self.max_points, 1)
        self._set(bounds=family.bounds[0], _beginning=beginning, _family=family.starting_at(family.given))

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythms need.

    def rounds(self) -> Rounds[Diagram]:
        family = self._family
        survey = Survey(
            family.system, self.step, self.max_points, self.depth, self.starts, self._beginning.longest
        )
        given = []
        if self.start is not None:
            found = yield from attempt(self._beginning.orbit(family))
            if isinstance(found, NoOrbit):
                survey.failures.append((family.given[0], found.reason))
            else:
                given.append(found)
        yield from survey.run(given)
        return (yield from diagram_result(family, survey))
