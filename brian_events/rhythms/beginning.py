"""How a circuit begins. Every protocol hands its arguments for that to this one value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from brian2 import Quantity, ms

from ..analysis.known_rhythm import NEAR_ESTIMATE, KnownRhythm, OffersRhythm, rhythm_in
from ..analysis.status import Status
from ..base import checks
from ..base.errors import warn
from ..experiment import Rounds, State, Trial
from ..models.circuit import Circuit, Model, check_model, with_own_stimuli
from ..models.detectors import SILENT, Threshold, has_a_level
from ..models.drives import Pulse
from ..models.neuron import Neuron, form_of
from ..models.node import Ring
from ..models.stimuli import Current, Stimulus, as_stimuli, is_endless, last_stimulus
from ..orbits.search.patterns import pulse_into
from ..orbits.search.starts import orbit_from, state_beside
from ..orbits.single.cycles import System, attempt, forcing_by_time, forcing_period, real_stimuli
from ..orbits.single.families import Family
from ..orbits.single.newton import Solution
from ..orbits.single.timing import rhythm_of_cycle
from ..simulation.structure import structure_with

# The kinds of a protocol's arguments.
Start = OffersRhythm
Stimuli = Iterable[Stimulus | Current]
Initial = Mapping[Any, Any]

_USUAL_KICK = Pulse()


def known_rhythm(model: Model, start: Any, argument: str = "start") -> KnownRhythm:
    """What a user gave as a start, checked against the model."""
    checks.instance(argument, start, OffersRhythm, "an orbit, a run, or one rhythm such as rhythms[0]")
    rhythm = rhythm_in(start)
    if rhythm is None:
        raise ValueError(f"{argument} has no rhythm; its status is {getattr(start, 'status', '')!r}.")
    names = tuple(Circuit.of(model).neurons)
    if len(rhythm.trains) != len(names) or rhythm.neurons not in (None, names):
        raise ValueError(f"{argument} was found for other neurons than these {len(names)}; find it anew.")
    if rhythm.state is not None and rhythm.state.neurons != names:
        return replace(rhythm, state=None)  # A ring's state does not go by this circuit's names.
    return rhythm


def _by_neuron(model: Model, initial: Initial | None) -> Initial | None:
    """A lone neuron's variables need no name before them."""
    if isinstance(model, Neuron) and isinstance(initial, Mapping):
        is_by_name = all(isinstance(own, Mapping) for own in initial.values())
        return initial if is_by_name else {0: initial}
    return initial


@lru_cache(maxsize=64)
def _kicks(pulse: Pulse, waves: int, size: int) -> tuple[Stimulus, ...]:
    """The points of a sweep share them."""
    return tuple(Stimulus(k * size // waves, pulse=pulse) for k in range(waves))


@dataclass(frozen=True, eq=False)
class Beginning:
    """From a rhythm or else from rest, with some variables set, and under some stimuli."""

    model: Model
    stimuli: tuple[Stimulus | Current, ...] = ()
    start: KnownRhythm | None = None
    initial: Initial | None = None
    longest: float = math.inf  # in ms, that a run towards an orbit may last

    @classmethod
    def of(
        cls,
        model: Model,
        stimuli: Stimuli = (),
        start: Start | None = None,
        initial: Initial | None = None,
        argument: str = "circuit",
    ) -> "Beginning":
        """From a protocol's arguments. `argument` is its name for the model."""
        check_model(argument, model)
        known = None if start is None else known_rhythm(model, start)
        return cls(model, as_stimuli(stimuli), known, _by_neuron(model, initial))

    @classmethod
    def on(cls, model: Model, rhythm: Start) -> "Beginning":
        """For a protocol whose subject is its argument `rhythm`."""
        check_model("circuit", model)
        return cls(model, (), known_rhythm(model, rhythm, "rhythm"))

    def within(self, max_duration: Quantity | None) -> "Beginning":
        """From a protocol's argument."""
        if max_duration is None:
            return self
        longest = checks.duration_ms("max_duration", max_duration)
        if longest <= (last := last_stimulus(self.kicks)):
            raise ValueError(f"max_duration must be longer than the stimuli, which last until {last:g} ms.")
        return replace(self, longest=longest)

    def needing_no_threshold(self) -> "Beginning":
        """A neuron gets one that it never reaches, if it has none and no synapse needs its spikes."""
        if not isinstance(self.model, Neuron | Circuit):
            return self
        circuit = self.circuit
        links = [circuit.directed(link)[0] for link in circuit.connections]
        told = {x.source for x in links if x.synapse.on_pre} | {x.target for x in links if x.synapse.on_post}
        told |= {end for x in links if "v_th" in x.synapse.parameters for end in (x.source, x.target)}
        silent = {
            name: Threshold(Quantity(SILENT, dim=form_of(neuron).voltage_dim))
            for name, neuron in circuit.neurons.items()
            if name not in told and not has_a_level(neuron) and circuit.detectors[name] == Threshold()
        }
        return (
            replace(self, model=replace(circuit, detectors={**circuit.detectors, **silent}))
            if silent
            else self
        )

    def kicked(self, kick: Pulse, waves: int = 1) -> "Beginning":
        """With a protocol's `kick` into evenly spaced neurons, unless stimuli or a start take its place.

        The usual kick is for rings alone, since another circuit may need none, or have no one synapse for it.
        """
        checks.instance("kick", kick, Pulse, "a Pulse(...)")
        is_usual = kick == _USUAL_KICK and waves == 1
        if self.stimuli or self.start is not None:
            if not is_usual:
                what = "kick" if waves == 1 else "waves"
                warn(f"{what} has no effect, since {'stimuli are' if self.stimuli else 'start is'} given.")
            return self
        if is_usual and not isinstance(self.model, Ring):
            return self
        return replace(self, stimuli=_kicks(kick, waves, len(self.circuit.neurons)))

    def with_a_ring_kicked(self) -> "Beginning":
        """For a protocol without the argument `kick`: a ring without stimuli gets one pulse."""
        if self.stimuli or not isinstance(self.model, Ring):
            return self
        return replace(self, stimuli=(Stimulus(pulse=pulse_into(self.circuit, 0)),))

    @cached_property
    def circuit(self) -> Circuit:
        return Circuit.of(self.model)

    @property
    def forcing(self) -> list[Stimulus]:
        """The stimuli that repeat without end, and then the periods of equations that use the time."""
        stimuli = with_own_stimuli(self.circuit, self.stimuli)
        endless = [x for x in stimuli if isinstance(x, Stimulus) and is_endless(x) and len(x.times)]
        return [*endless, *(forcing_by_time(self.circuit) or ())]

    @property
    def kicks(self) -> list[Stimulus | Current]:
        """The stimuli that only start the circuit."""
        return [x for x in self.stimuli if not is_endless(x)]

    def last_stimulus(self, is_under_way: bool = False) -> float:
        """When those that end are over, in ms. The circuit's own count too, unless it is under way."""
        return last_stimulus(with_own_stimuli(self.circuit, self.stimuli, is_under_way))

    def going_on(self, from_an_orbit: bool = False) -> "Beginning":
        """For a run from a state that this one has led to. Kicks are over, but their synapses stay."""
        stimuli = []
        for x in self.stimuli:
            if isinstance(x, Stimulus) and is_endless(x):
                stimuli.append(x)
            elif isinstance(x, Stimulus) and x.synapse is not None:
                stimuli.append(Stimulus(x.target, x.synapse, [] * ms, pulse=x.pulse))
            elif isinstance(x, Stimulus) and not from_an_orbit and self._has_no_source(x):
                # Its pulse still sets the voltage that this synapse sees. An orbit knows of no kick.
                stimuli.append(Stimulus(x.target, None, [] * ms, pulse=x.pulse, connection=x.connection))
        return Beginning(self.model, tuple(stimuli))

    def _has_no_source(self, stimulus: Stimulus) -> bool:
        """Whether it goes into a graded synapse that no neuron drives."""
        structure = structure_with(self.circuit, [stimulus])
        return any(x.source is None and x.form.is_graded for x in structure.driven)

    def check_has_orbits(self, more: Sequence[Stimulus] = ()) -> None:
        """With `more` stimuli that the protocol will add."""
        for stimuli, initial in (([*self.stimuli, *more], self.initial), (real_stimuli(self.forcing), None)):
            trial = Trial(self.circuit, stimuli, 1 * ms, initial=initial)
            if trial.is_random or (trial.is_timed and not forcing_by_time(self.circuit)):
                raise ValueError(
                    "This needs a model without noise, jitter or a TimedArray, in which t stands only in "
                    "sin, cos or a remainder, since only that has periodic orbits. Take those terms out; or "
                    "simulate it with CircuitProtocol or RingProtocol, which give a noisy rhythm's mean "
                    "period and jitter."
                )
            trial.check()
        if self.forcing:
            forcing_period(self.forcing)

    def check_is_free(self, why: str, more: Sequence[Stimulus] = ()) -> None:
        self.check_has_orbits(more)
        if self.forcing and not any(map(is_endless, self.stimuli)):
            raise ValueError(
                f"The model may not force itself by t or by a periodic input, since {why}; take that out."
            )
        if self.forcing:
            raise ValueError(f"stimuli may only start the rhythm, since {why}; give repeats.")

    def stands_for(self, orbit: Solution) -> bool:
        """Whether this orbit is the rhythm of its start, which may be an estimate."""
        return self.start is not None and self.start.is_like(rhythm_of_cycle(orbit.cycle), NEAR_ESTIMATE)

    def state(self) -> Rounds[State | None]:
        """Where a simulation begins: a little off the start, or at rest if that is None."""
        if self.start is None:
            return None
        return (yield from state_beside(self.circuit, self.start))

    def orbit(self, family: Family | None = None) -> Rounds[Solution]:
        """The orbit that it leads to, in a family's equations if one is given. It raises `NoOrbit`."""
        system = System.fixed(self.circuit, self.forcing) if family is None else family.system
        parameters = () if family is None else family.parameters
        is_unstarted = not (self.kicks or self.initial) and self.start is None
        is_synapse_free = all(x.synapse is not None for x in self.forcing)
        if is_unstarted and is_synapse_free and isinstance(self.model, Ring):
            # The usual kick is much cheaper than the search that follows if it fails.
            kicks = Beginning(self.model).with_a_ring_kicked().stimuli
            found = yield from attempt(orbit_from(system, parameters, kicks=kicks, longest=self.longest))
            if isinstance(found, Solution):
                return found
            if found.status == Status.UNSETTLED:
                raise found
        return (yield from orbit_from(system, parameters, self.start, self.kicks, self.initial, self.longest))
