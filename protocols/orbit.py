"""Find a rhythm as a periodic orbit."""

from dataclasses import KW_ONLY, dataclass, field, replace

from brian2 import Quantity

from brian_events import Orbit, Rhythm, Status
from brian_events.experiment import Protocol, Rounds, Size, to_ms
from brian_events.orbits.single import NoOrbit, attempt
from brian_events.rhythms import Beginning, Initial, Model, Start, Stimuli, no_orbit, orbit_result


@dataclass(frozen=True, eq=False)
class OrbitProtocol(Protocol[Orbit]):
    """Find a periodic orbit of the full equations by Newton's method, with its Floquet multipliers.

    The orbit need not be stable. Without a `start`, it is the one that a run from rest leads to. If nothing
    is given to start that run, a ring gets one kick; and where that fails, many starts are tried and the
    rhythm that most of them reach is taken. A run that never settles may give an unstable orbit that it has
    passed, and a note then says so.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`, without noise.
    stimuli
        Each a `Stimulus` or a `Current`. Those with a ``period`` and no ``repeats`` force the orbit, whose
        cycle can span up to 16 of their periods. The others only start the run.
    start
        A run, a predicted rhythm or an orbit to begin from. It may come from a circuit with other values.
    initial
        By name, the variables of a neuron that do not start at rest.
    max_duration
        The longest that a run towards the orbit may last. If it has reached none by then, the status is
        "unsettled". By default it is given up after a few doublings of its length.

    Examples
    --------
    >>> orbit = OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run()
    >>> round(float(orbit.period / ms), 3), orbit.stable, round(orbit.multiplier, 3)
    (25.493, True, 0.241)
    """

    circuit: Model
    stimuli: Stimuli = ()
    _: KW_ONLY
    start: Start | None = None
    initial: Initial | None = None
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    keeps_traces = True

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.circuit, self.stimuli, self.start, self.initial).needing_no_threshold()
        beginning = beginning.within(self.max_duration)
        beginning.check_has_orbits()
        self._set(stimuli=beginning.stimuli, _beginning=beginning)

    def size(self) -> Size:
        return Size(1, 0.0)  # Its runs last as long as the rhythm needs.

    def rounds(self) -> Rounds[Orbit]:
        estimate = self.start.period if isinstance(self.start, Rhythm) else None
        found = yield from attempt(self._beginning.orbit())
        if isinstance(found, NoOrbit):
            return no_orbit(self._beginning.circuit, found, estimate)
        orbit = yield from orbit_result(found, estimate)
        notes = list(orbit.notes)
        if estimate is not None and not self._beginning.stands_for(found):
            notes.append(f"This orbit is another rhythm than the estimate at {to_ms(estimate):.6g} ms.")
        if self.start is None and orbit.stability == Status.UNSTABLE:
            notes.append(
                "The run reached no stable orbit. It came near this unstable one, which is not a rhythm that "
                "the circuit keeps. CircuitProtocol tells what it does instead."
            )
        return replace(orbit, notes=tuple(notes))
