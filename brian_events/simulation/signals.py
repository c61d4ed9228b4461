"""Values that follow a timetable during a run: currents, modulated parameters, TimedArrays and the time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.units import Floats
from ..models.circuit import Circuit, Model
from ..models.equations import TIME
from ..models.evaluation import evaluator
from ..models.neuron import Neuron, form_of
from ..models.parameters import Place, find_parameter, position_of, with_values
from ..models.stimuli import AnyStimulus, Current, Modulation
from ..models.synapse import Synapse
from ..models.synapse_form import check_current
from ..models.timed_arrays import following_the_time
from .wiring import Wiring

_HEAD_START = 1e-10  # seconds; a statement that runs at a sample's border must read the new sample
_WEIGHT = "weight"
_OWN_SYNAPSES = "perturbation."
_Place = tuple[bool, int, str]  # in a neuron or an input, its index, and the parameter


@dataclass(frozen=True, eq=False)
class Signal:
    """Straight lines in SI: from each time on, a level and a slope."""

    place: _Place  # for a current, its neuron and no parameter
    before: float
    times: Floats
    levels: Floats
    slopes: Floats


def _lines(times: Floats, values: Floats, last: float) -> tuple[Floats, Floats, Floats]:
    lasting = np.flatnonzero(np.diff(times))
    slopes = np.diff(values)[lasting] / np.diff(times)[lasting]
    return np.append(times[lasting], times[-1]), np.append(values[lasting], last), np.append(slopes, 0)


def _own_signals(part: Neuron | Synapse, uses_time: bool, in_neuron: bool, index: int) -> Iterator[Signal]:
    if uses_time:
        yield Signal((in_neuron, index, TIME), 0.0, np.zeros(1), np.zeros(1), np.ones(1))
    for name, samples in following_the_time(part.timed).items():
        values = np.asarray(samples.values)
        if samples.index is not None:
            values = samples.column(evaluator((), part.parameters.si, [samples.index])(np.empty(0)).item())
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        times = np.maximum(changes * float(samples.dt) - _HEAD_START, 0.0)
        yield Signal((in_neuron, index, name), values[0], times, values[changes], np.zeros(len(times)))


def _weights(wiring: Wiring, change: Modulation) -> list[tuple[_Place, float]]:
    if not change.values.is_dimensionless or (np.asarray(change.values) < 0).any():
        raise ValueError("A weight must be a plain number that is not negative.")
    return [
        ((False, k, "ev_weight"), x.weight) for k, x in enumerate(wiring.inputs) if x.connection is not None
    ]


def _checked_places(holder: Model | Synapse, name: str, change: Modulation) -> list[Place]:
    """Every value that they will take is checked as a sweep would check it."""
    places = find_parameter(holder, name)
    for value in (change.values.min(), change.values.max()):
        with_values(holder, {x.name: x.value * value for x in places} if change.relative else {name: value})
    return places


def _in_inputs(wiring: Wiring, place: Place, indices: list[int]) -> list[tuple[_Place, float]]:
    is_of_the_link = (
        place.parameter == _WEIGHT and _WEIGHT not in wiring.inputs[indices[0]].synapse.parameters
    )
    return [
        ((False, k, "ev_weight" if is_of_the_link else place.parameter), float(place.value)) for k in indices
    ]


def _in_the_model(model: Model, wiring: Wiring, change: Modulation) -> list[tuple[_Place, float]]:
    found: list[tuple[_Place, float]] = []
    for place in _checked_places(model, change.parameter, change):
        position = position_of(model, place)
        if place.part == "neuron":
            found.append(((True, position, place.parameter), float(place.value)))
        else:
            found += _in_inputs(
                wiring, place, [k for k, x in enumerate(wiring.inputs) if x.connection == position]
            )
    return found


def _in_the_stimuli(wiring: Wiring, change: Modulation) -> list[tuple[_Place, float]]:
    name = change.parameter.removeprefix(_OWN_SYNAPSES)
    found = []
    for k, x in enumerate(wiring.inputs):
        if x.connection is None:
            for place in _checked_places(x.synapse, name, change):
                found += _in_inputs(wiring, place, [k])
    if not found:
        raise ValueError(f"{change.parameter!r} names a perturbation, but there is none.")
    return found


def _places(model: Model, wiring: Wiring, change: Modulation) -> list[tuple[_Place, float]]:
    """All that a modulation changes, with their own values."""
    if change.parameter == _WEIGHT:
        return _weights(wiring, change)
    if change.parameter.startswith(_OWN_SYNAPSES):
        found = _in_the_stimuli(wiring, change)
    else:
        found = _in_the_model(model, wiring, change)
    for (in_neuron, index, parameter), _ in found:
        form = form_of(wiring.cells[index].neuron) if in_neuron else wiring.inputs[index].form
        if parameter not in dict(form.parameters) and parameter != "ev_weight":
            raise ValueError(f"{change.parameter!r} cannot be modulated: it is a delay, or spikes change it.")
    return found


def signals_of(model: Model, wiring: Wiring, stimuli: Sequence[AnyStimulus]) -> tuple[Signal, ...]:
    signals: list[Signal] = []
    for k, cell in enumerate(wiring.cells) if wiring.structure.is_timed else ():
        signals += _own_signals(cell.neuron, TIME in dict(form_of(cell.neuron).parameters), True, k)
    for k, one in enumerate(wiring.inputs) if wiring.structure.is_timed else ():
        signals += _own_signals(one.synapse, TIME in dict(one.form.parameters), False, k)
    for x in stimuli:
        if isinstance(x, Current):
            target = Circuit.of(model).index(x.target, "target")
            check_current(x.values.dim, form_of(wiring.cells[target].neuron), "Current")
            signals.append(
                Signal((True, target, ""), 0.0, *_lines(np.asarray(x.times), np.asarray(x.values), 0.0))
            )
        elif isinstance(x, Modulation):
            for place, own in _places(model, wiring, x):
                times = np.asarray(x.times)
                values = np.asarray(x.values) * (own if x.relative else 1)
                lines = _lines(times, values, values[-1]) if x.ramp else (times, values, 0 * values)
                signals.append(Signal(place, own, *lines))
    changed = [x.place for x in signals if x.place[2]]
    if len(set(changed)) < len(changed):
        raise ValueError("A parameter is modulated twice; put all its times into one Modulation.")
    return tuple(signals)
