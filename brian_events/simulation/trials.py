"""What a protocol asks the engine for."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from brian2 import Quantity, second

from ..base import checks
from ..base.units import Floats
from ..models.circuit import Circuit, Model, with_own_stimuli
from ..models.drives import Pulse
from ..models.neuron import Neuron
from ..models.stimuli import AnyStimulus, Stimulus
from .model_warnings import warn_of_likely_mistakes
from .outcome import Outcome
from .signals import Signal, signals_of
from .state import State, with_variables
from .state_tables import States
from .wiring import Wiring, wire

Starts = tuple[State, ...] | States
_KINDS = get_args(AnyStimulus)
_FIRST_WAIT = 100.0  # ms after the last stimulus, until a run is first looked at
_LONGEST_WAIT = 5000.0  # ms
_FURTHEST_JITTER = 6  # standard deviations
_WAITED_TIME_CONSTANTS = 50  # a slow model gets so many, where that is longer


def _ms(name: str, value: Any) -> Floats:
    if type(value) is Quantity and value.dim is second.dim and value.ndim <= 1 and value.size:
        seconds = np.asarray(value).ravel()
        if seconds.min() > 0 and seconds.max() < np.inf:  # Then the checks would only cost time.
            return seconds * 1e3
    return np.asarray(checks.positive(name, checks.vector(name, value, second.dim))) * 1e3


def _for_each(values: Floats | float, size: int) -> Floats:
    return values if np.shape(values) == (size,) else np.full(size, values)  # type: ignore[return-value]


def _came_to_rest(outcome: Outcome) -> bool:
    return outcome.at_rest


def _end_of_events(stimulus: Stimulus, delay: float) -> Floats:
    """In seconds, for each trial."""
    pulse = stimulus.pulse
    if isinstance(pulse, Pulse):
        width = float(pulse.width) + _FURTHEST_JITTER * float(pulse.jitter)
    else:
        width = float(pulse.dt) * len(pulse.voltages)
    last = np.asarray(stimulus.times)[-1] + np.asarray(stimulus.start) + width + delay
    if stimulus.period is None:
        return last
    return last + np.asarray(stimulus.period) * ((stimulus.repeats or np.inf) - 1)


def _end_of_stimuli(
    wiring: Wiring, stimuli: tuple[AnyStimulus, ...], signals: tuple[Signal, ...]
) -> Floats | float:
    end: Any = max((1e3 * x.times[-1] for x in signals), default=0.0)
    for x in wiring.structure.driven:
        if isinstance(stimulus := stimuli[x.stimulus or 0], Stimulus) and len(stimulus.times):
            end = np.maximum(end, _end_of_events(stimulus, x.longest_delay) * 1e3)
    return end


def _lengths(
    given: dict[str, Floats], judged: bool, quiet_from: Floats, cycle: Floats | None, wiring: Wiring
) -> tuple[Floats, Floats]:
    first = given.get("duration")
    longest = given.get("max_duration")
    if first is not None and not judged:
        if longest is not None:
            raise ValueError("With both duration and max_duration, give until to say when to stop.")
        longest = first
    if (first is None or longest is None) and np.isinf(quiet_from).any():
        raise ValueError("A stimulus repeats without end; give duration, and with until also max_duration.")
    if longest is None:
        wait = max(_LONGEST_WAIT, _WAITED_TIME_CONSTANTS * wiring.slowest_ms)
        wait = np.maximum(wait, 0 if cycle is None else 10 * cycle) * np.clip(len(wiring.cells) / 3, 1, 10)
        longest = np.maximum(quiet_from, 0 if first is None else first) + wait
    longest = _for_each(longest, len(quiet_from))
    return np.minimum(quiet_from + _FIRST_WAIT if first is None else first, longest), longest


def _as_stimuli(given: AnyStimulus | Iterable[AnyStimulus]) -> tuple[AnyStimulus, ...]:
    listed = [given] if isinstance(given, AnyStimulus) else given
    kinds = (list, tuple, Iterable)
    checks.instance(
        "stimuli", None if isinstance(listed, Quantity) else listed, kinds, "a Stimulus(times=...)"
    )
    stimuli = tuple(listed)
    for index, stimulus in enumerate(stimuli):
        checks.instance(f"stimuli[{index}]", stimulus, _KINDS, "a Stimulus, a Current or a Modulation")
    return stimuli


def _given_times(duration: Quantity | None, max_duration: Quantity | None) -> dict[str, Floats]:
    named = {"duration": duration, "max_duration": max_duration}
    return {name: _ms(name, value) for name, value in named.items() if value is not None}


def _count_and_cycle(
    stimuli: tuple[AnyStimulus, ...], times: dict[str, Floats], states: Starts, single: bool
) -> tuple[int, Floats | None]:
    """How many trials the arguments stand for; and each one's first period, if a stimulus has any."""
    trains = [x for x in stimuli if isinstance(x, Stimulus)]
    periods = [np.asarray(x.period) * 1e3 for x in trains if x.period is not None]
    starts = [x.start for x in trains]
    sizes = set(map(len, [*times.values(), *periods, *starts, states])) - {0, 1}
    if len(sizes) > 1:
        raise ValueError(f"The timings give {' and '.join(map(str, sorted(sizes)))} trials; make them agree.")
    size = sizes.pop() if sizes else 1
    if single and size > 1:
        raise ValueError(f"The timings give {size} trials; use Trials for that, or a Trial for each.")
    return size, _for_each(periods[0], size) if periods else None


def one_like_all(states: Starts) -> State | States:
    """For their names and their spacing. Taking a row out of a table would cost time."""
    return states if isinstance(states, States) else states[0]


def _clocks_of(states: Starts) -> Floats | None:
    if isinstance(states, States):
        return states.clocks_ms
    if not states or states[0].clock_ms is None:
        return None
    return np.array([state.clock_ms for state in states])


def _as_states(given: State | Sequence[State] | States | None) -> Starts:
    if isinstance(given, States):
        return given
    if given is None:
        return ()
    listed = [given] if isinstance(given, State) else given
    states = checks.sequence("state", listed, State, "[outcome.state]")
    if len({(x.names, x.past.shape, x.spacing_ms, x.clock_ms is None) for x in states}) > 1:
        raise ValueError("state holds states of different circuits; use a Trial for each.")
    return states


def _with_initial(
    circuit: Circuit, states: Starts, initial: Mapping[Any, Mapping[str, Any]]
) -> tuple[State, ...]:
    names = list(circuit.neurons)
    values = {
        f"{names[circuit.index(k)]}.{n}": float(x) for k, own in initial.items() for n, x in own.items()
    }
    return tuple(with_variables(state, values) for state in states)


def _wiring_for(
    model: Model,
    stimuli: tuple[AnyStimulus, ...],
    initial: Mapping[Any, Mapping[str, Any]] | None,
    states: Starts,
    must_rest: bool,
    recall: Quantity | None,
) -> Wiring:
    may_fire = bool(states) or (isinstance(model, Circuit | Neuron) and not must_rest)
    known = one_like_all(states).names if states else ()
    reach = 0.0 if recall is None else checks.delay_ms("recall", recall) / 1e3
    return wire(Circuit.of(model), stimuli, initial, may_fire, known, reach)


@dataclass(eq=False, slots=True)
class Plan:
    """`Trials` as the engine sees them. Times are in ms, with one for each trial."""

    circuit: Circuit
    stimuli: tuple[AnyStimulus, ...]
    wiring: Wiring
    signals: tuple[Signal, ...]
    until: Callable[[Outcome], Any] | None
    first: Floats  # look
    longest: Floats
    quiet_from: Floats
    traced_from: float
    cycle: Floats | None  # runs grow by whole cycles, and a fixed step divides one
    states: Starts  # one for each trial, or none
    clocks: Floats | None  # theirs
    keeps_state: bool
    tighter: int | None
    is_bundle: bool = False  # as by `bundled`
    samples_for_one: int | None = None  # as by `finely_traced`


class Trials:
    """Runs of one circuit that differ only in timing or state. That costs far less than a `Trial` for each.

    It takes the arguments of `Trial`. Each of ``duration``, ``max_duration``, ``state`` and a stimulus's
    ``start`` and ``period`` can hold one value for each trial.

    Examples
    --------
    >>> len(Trials(Node(Synapse.inhibitory()), Stimulus(period=[30, 40, 50] * ms), duration=200 * ms))
    3
    """

    _single = False

    def __init__(
        self,
        model: Model,
        stimuli: AnyStimulus | Iterable[AnyStimulus] = (),
        duration: Quantity | None = None,
        *,
        until: Callable[[Outcome], Any] | None = None,
        max_duration: Quantity | None = None,
        initial: Mapping[Any, Mapping[str, Any]] | None = None,
        must_rest: bool = False,
        traced: bool | None = None,
        traced_from: Quantity | None = None,
        checked: bool = True,
        pilot: bool = False,
        key: Hashable = None,
        state: State | Sequence[State] | None = None,
        keep_state: bool = False,
        recall: Quantity | None = None,
        tighter: int | None = None,
    ) -> None:
        self.circuit = Circuit.of(model)
        if until is not None and not callable(until):
            raise TypeError("until must be a function of the outcome so far; for a time, pass duration.")
        states = _as_states(state)
        self.stimuli = with_own_stimuli(self.circuit, _as_stimuli(stimuli), is_under_way=bool(states))
        wiring = _wiring_for(model, self.stimuli, initial, states, must_rest, recall)
        if initial and states:
            states = _with_initial(self.circuit, states, initial)
        signals = signals_of(model, wiring, self.stimuli)
        self.traced = traced
        self.checked = checked
        self.pilot = pilot
        self.key = key

        given = _given_times(duration, max_duration)
        size, cycle = _count_and_cycle(self.stimuli, given, states, self._single)
        if duration is None and wiring.structure.uses_time:
            raise ValueError("The model uses the time t, so its end cannot be told; give duration.")
        quiet_from = _for_each(_end_of_stimuli(wiring, self.stimuli, signals), size)
        first, longest = _lengths(given, until is not None, quiet_from, cycle, wiring)
        until = _came_to_rest if duration is None and until is None else until
        skipped = 0.0 if traced_from is None else checks.delay_ms("traced_from", traced_from)
        if len(states) == 1 < size:
            states = (states[0],) * size
        self._plan = Plan(
            self.circuit,
            self.stimuli,
            wiring,
            signals,
            until,
            first,
            longest,
            quiet_from,
            skipped,
            cycle,
            states,
            _clocks_of(states),
            keep_state,
            None if tighter is None else checks.integer("tighter", tighter, -1),
        )

    def __len__(self) -> int:
        return len(self._plan.first)

    def check(self) -> None:
        """Warn of likely slips in the model, such as an inhibitory synapse that excites."""
        warn_of_likely_mistakes(self._plan.wiring, [x.place[1] for x in self._plan.signals if not x.place[2]])

    @property
    def is_random(self) -> bool:
        """Whether the model has noise or draws random numbers, or a stimulus jitters."""
        return self._plan.wiring.structure.is_random

    @property
    def slowest_ms(self) -> float:
        """The model's longest time constant or delay, by which a protocol can choose its durations."""
        return self._plan.wiring.slowest_ms

    @property
    def travel_ms(self) -> float:
        """The longest that activity needs along the delays to get from one neuron to another."""
        return self._plan.wiring.structure.travel_ms

    @property
    def is_timed(self) -> bool:
        """Whether the model's equations use the time or a TimedArray, so that it has no steady state."""
        return self._plan.wiring.structure.is_timed


class Trial(Trials):
    """One run of a circuit, from rest or from a `State`: its stimuli, and how long or until when to run.

    Parameters
    ----------
    model
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`.
    stimuli
        A `Stimulus`, a `Current` or a `Modulation`, or several.
    duration
        How long to run. Without it and `until`, the run lasts until the circuit has come to rest.
    until
        A function of the `Outcome` so far, first asked at `duration` and then whenever the run has grown by
        half. It returns None or False to go on. Anything else ends the run, and becomes ``outcome.verdict``.
        If that is a `Verdict`, its times and not all events are held to the accuracy.
    max_duration
        When to stop at the latest. By default 5 s after the last stimulus, or more if it is large or slow.
    initial
        By neuron, the variables that do not start at rest.
    must_rest
        Refuse a neuron that fires by itself, as that of a node or a ring always is.
    traced
        True or False to keep traces or not, whatever ``run`` is told.
    traced_from
        Leave out the traces before this time.
    checked
        False saves the second run that estimates the error, as for the trials of a search.
    pilot
        Marks a small run on which the timing of later trials depends. It is run more precisely, and before
        the other protocols of a sweep go on. An export holds the first round that is not a pilot.
    key
        Trials with equal keys are taken to be the same, and run once in a round.
    state
        Start from this `State`, not from rest. Times count from there.
    keep_state
        Hand back the state at the end, as ``outcome.state``.
    recall
        Make that state reach this far back, so that it can start a circuit with longer delays. If only
        spike-triggered synapses have delays so far, it holds their spikes and no past voltages.
    tighter
        Divide the tolerance of each step by 20 so many times, and let the step adapt whatever ``run`` is
        told. Differences between nearby trials need 0 or more; -1 is enough for a search.

    Examples
    --------
    >>> trial = Trial(Node(Synapse.inhibitory()), Stimulus(period=40 * ms), duration=200 * ms)
    >>> len(trial), trial.is_random
    (1, False)
    """

    _single = True


def plan_of(trials: Trials) -> Plan:
    return trials._plan


def bundled(trials: Trials) -> Trials:
    """They are then answered by one outcome, the first one's, from which `ends_in` gives a table of all.

    They must keep their states, and be neither judged nor checked. No outcome tells whether they rest.
    """
    trials._plan.is_bundle = True
    return trials


def finely_traced(trials: Trials, samples_for_one: int) -> Trials:
    """With so many samples in the place of each usual one, unless their step is fixed.

    A whole number of them fills the period of their stimulus.
    """
    trials._plan.samples_for_one = samples_for_one
    return trials


def answers_to(trials: Trials) -> int:
    """How many outcomes."""
    return 1 if trials._plan.is_bundle else len(trials)


def digest_of(plan: Plan) -> str:
    """Of all that tells a plan from another, except its timing."""
    cells = [(x.neuron.equations, sorted(x.neuron.parameters.si.items())) for x in plan.wiring.cells]
    starts = [f"{value:.5g}" for x in plan.wiring.cells for value in x.start.values() if abs(value) > 1e-15]
    inputs = [
        (
            x.target,
            x.source,
            x.delay,
            x.weight,
            sorted((x.synapse.parameters.si | x.synapse.pathway_delays.si).items()),
        )
        for x in plan.wiring.inputs
    ]
    signals = [(x.place, x.levels.tolist()) for x in plan.signals]
    return hashlib.sha256(json.dumps([cells, starts, inputs, signals]).encode()).hexdigest()[:24]
