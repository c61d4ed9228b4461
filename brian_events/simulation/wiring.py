"""A circuit and its stimuli as flat lists of neurons and inputs, checked and at rest. Values are in SI."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from brian2 import get_dimensions
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from ..base.errors import NoRestingStateError
from ..base.units import declaration, spelling
from ..models import equations as eq
from ..models.circuit import Circuit
from ..models.detectors import Detector, is_downward, level_of
from ..models.drives import Pulse
from ..models.joint_rest import Afferent, joint_rest
from ..models.neuron import Neuron, form_of, neuron_rest
from ..models.stimuli import Current, Stimulus
from ..models.synapse import Synapse, form_on, is_preset
from ..models.synapse_form import SynapseForm, check_current
from ..models.value import Parameters

_PULSE = Pulse()


@dataclass(frozen=True)
class Trigger:
    """What makes a neuron's events."""

    margin: str
    refractory: str | None
    repeats: bool  # it fires again if it is above threshold when its refractory period ends


@dataclass(frozen=True)
class Cell:
    neuron: Neuron
    trigger: Trigger
    level: float
    start: dict[str, float]


@dataclass(frozen=True)
class Input:
    target: int
    synapse: Synapse | None = None  # None for a current
    form: SynapseForm | None = None
    source: int | None = None
    delay: float = 0.0
    weight: float = 1.0
    stimulus: int | None = None
    pulse: Pulse = _PULSE
    start: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Wiring:
    cells: tuple[Cell, ...]
    inputs: tuple[Input, ...]


# What the wiring needs of a stimulus: its target, and its synapse and pulse or else a current's unit.
_Socket = tuple[int, Synapse | None, Pulse | Dimension]


def wire(
    circuit: Circuit, stimuli: Sequence[Stimulus | Current], initial: Mapping[Any, Any] | None
) -> Wiring:
    checks.instance("initial", initial, (Mapping, type(None)), "a dict such as {0: {'v': -40*mV}}")
    starts = {circuit.index(k, "initial"): Parameters(x, "initial") for k, x in (initial or {}).items()}
    sockets = tuple(
        (
            circuit.index(x.target, "target"),
            *((None, x.values.dim) if isinstance(x, Current) else (x.synapse, x.pulse)),
        )
        for x in stimuli
    )
    return _wire(circuit, sockets, tuple(sorted(starts.items())))


def _trigger(neuron: Neuron, detector: Detector, own_level: bool) -> Trigger:
    form, down = form_of(neuron), is_downward(detector)
    margin = f"{form.voltage}/({declaration(form.voltage_dim)}) - ev_level" if own_level else str(form.margin)
    as_in_brian = not (own_level or down)
    kept = as_in_brian or not (down or isinstance(neuron.refractory, str))
    return Trigger(f"-({margin})" if down else margin, form.refractory if kept else None, as_in_brian)


def _inputs(circuit: Circuit, sockets: tuple[_Socket, ...]) -> list[Input]:
    neurons, inputs = list(circuit.neurons.values()), []
    for link in circuit.connections:
        target, source = (
            circuit.index(link.target),
            None if link.source is None else circuit.index(link.source),
        )
        form = form_on(link.synapse, neurons[target], None if source is None else neurons[source])
        delay = float(link.delay) + float(link.synapse.delay)
        inputs.append(Input(target, link.synapse, form, source, delay, float(link.weight)))
    for index, (target, synapse, pulse) in enumerate(sockets):
        if not isinstance(pulse, Pulse):
            check_current(pulse, form_of(neurons[target]), "Current")
            inputs.append(Input(target, stimulus=index))
        elif synapse is not None:
            form = form_on(synapse, neurons[target])
            inputs.append(Input(target, synapse, form, None, float(synapse.delay), 1.0, index, pulse))
        else:
            own = [k for k, x in enumerate(inputs[: len(circuit.connections)]) if x.target == target]
            if len(own) != 1 or inputs[own[0]].stimulus is not None:
                fault = (
                    f"has {len(own)} synapses" if len(own) != 1 else "has a stimulus on its synapse already"
                )
                raise ValueError(
                    f"The neuron {list(circuit.neurons)[target]!r} {fault}. Give the Stimulus a synapse "
                    "of its "
                    "own, or put all times into one Stimulus."
                )
            inputs[own[0]] = replace(inputs[own[0]], stimulus=index, pulse=pulse)
    for x in inputs:
        pulsed = x.form is not None and x.form.on_pre is None and (x.stimulus is not None or x.source is None)
        if (
            pulsed
            and x.form
            and not x.form.has_release
            and get_dimensions(x.pulse.high) is not x.form.pre_dim
        ):
            raise TypeError(
                f"This synapse's v_pre is {spelling(x.form.pre_dim)}; give the Pulse such a high and low."
            )
    return inputs


def _resting_pre(x: Input, neurons: list[Neuron]) -> float:
    if x.source is not None and x.form is not None and x.form.on_pre is None and not x.form.has_release:
        with suppress(NoRestingStateError):
            return neuron_rest(neurons[x.source])[neurons[x.source].voltage]
    return float(x.pulse.low)


@lru_cache(maxsize=1024)
def _wire(
    circuit: Circuit, sockets: tuple[_Socket, ...], initial: tuple[tuple[int, Parameters], ...]
) -> Wiring:
    neurons, inputs, starts = list(circuit.neurons.values()), _inputs(circuit, sockets), dict(initial)
    onto: list[list[int]] = [[] for _ in neurons]
    outgoing: dict[int | None, Synapse] = {}
    for index, x in enumerate(inputs):
        if x.synapse is not None:
            onto[x.target].append(index)
            outgoing.setdefault(x.source, x.synapse)
    cells = []
    for k, (neuron, detector) in enumerate(zip(neurons, circuit.detectors.values(), strict=True)):
        given = starts.get(k) or Parameters(None)
        eq.check_state(neuron.equations, given, "initial")
        # The presets rest at zero; a user's synapse may have a resting state, and a current, of its own.
        afferents = {
            index: Afferent(x.synapse, x.form, x.weight, _resting_pre(x, neurons))
            for index in onto[k]
            if (x := inputs[index]).synapse is not None and x.form is not None and not is_preset(x.synapse)
        }
        start, states = joint_rest(neuron, tuple(afferents.values()), given)
        for index, state in zip(afferents, states, strict=True):
            inputs[index] = replace(inputs[index], start=tuple(state.items()))
        synapses = [*(inputs[index].synapse for index in onto[k]), outgoing.get(k)]
        level = level_of(detector, neuron, filter(None, synapses))
        cells.append(Cell(neuron, _trigger(neuron, detector, level is not None), level or 0.0, start))
    return Wiring(tuple(cells), tuple(inputs))
