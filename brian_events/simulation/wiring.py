"""A circuit and its stimuli as flat lists of neurons and inputs, checked and at rest. Values are in SI."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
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
from ..models.neuron import Neuron, form_of, neuron_rest, numbers_of
from ..models.neuron_form import INPUT
from ..models.stimuli import Stimulus, is_endless
from ..models.synapse import GAP, Synapse, form_on, is_preset
from ..models.synapse_form import SynapseForm, slots_of
from ..models.time_constants import time_constants
from ..models.value import Parameters
from .members import PULSE, Cell, Input, Trigger
from .refusals import check_inputs

_WITHOUT_A_SCALE = 10.0  # ms, for a model in which nothing moves at the start
_FAR_BELOW = -0.08  # volt


@dataclass(frozen=True, eq=False)
class Wiring:
    cells: tuple[Cell, ...]
    inputs: tuple[Input, ...]
    names: tuple[str, ...]  # of the cells
    recall: float  # how far back the state must reach, where that is further than the delays

    @cached_property
    def variables(self) -> dict[str, tuple[bool, int, str]]:
        """By its name in a `State`, whether a variable is a neuron's, that one's index, and its own name."""
        found = {
            f"{owner}.{name}": (True, k, name)
            for k, (owner, cell) in enumerate(zip(self.names, self.cells, strict=True))
            for name in form_of(cell.neuron).states
        }
        for k, (owner, x) in enumerate(zip(_owners(self.names, self.inputs), self.inputs, strict=True)):
            found |= {f"{owner}.{e.name}": (False, k, e.name) for e in x.form.equations if e.differential}
        return found

    @cached_property
    def voltages(self) -> list[int]:
        """Where each cell's stands among the `variables`."""
        places = {name: k for k, name in enumerate(self.variables)}
        return [places[f"{name}.{x.neuron.voltage}"] for name, x in zip(self.names, self.cells, strict=True)]

    @cached_property
    def flights(self) -> list[float]:
        """For each cell, how long its spikes are on their way to spike-triggered synapses."""
        arrivals = [arrival for x in self.inputs for arrival in x.arrivals]
        found = [self.recall if arrivals else 0.0] * len(self.cells)
        for cell, delay in arrivals:
            if cell is not None:
                found[cell] = max(found[cell], delay)
        return found

    @cached_property
    def _time_constants(self) -> list[float]:
        found = [x for cell in self.cells for x in _of_neuron(cell.neuron, tuple(cell.start.items()))]
        for x in {(x.synapse, x.start): x for x in self.inputs}.values():
            found += _of_synapse(x.synapse, x.form, x.start)
        return [1e3 * x for x in found]

    @property
    def slowest_ms(self) -> float:
        """The longest time constant at the start, or the longest delay."""
        delays = [1e3 * x.longest_delay for x in self.inputs]
        return max([*self._time_constants, *delays], default=0.0) or _WITHOUT_A_SCALE

    @property
    def fastest_ms(self) -> float:
        return min(self._time_constants, default=_WITHOUT_A_SCALE)

    @cached_property
    def travel_ms(self) -> float:
        """The longest that activity needs along the delays, by the shortest way between two neurons."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        delays: dict[tuple[int, int], float] = {}
        for x in self.inputs:
            if x.source is not None:
                delays[x.source, x.target] = max(delays.get((x.source, x.target), 1e-12), x.longest_delay)
        if max(delays.values(), default=0) <= 1e-12:
            return 0.0
        ends = np.array(list(delays), dtype=np.int32).T
        ways = shortest_path(
            coo_array((list(delays.values()), tuple(ends)), shape=(len(self.cells),) * 2).tocsr()
        )
        return 1e3 * float(ways[np.isfinite(ways)].max())

    @cached_property
    def _forms(self) -> list[tuple[Sequence[eq.Equation], Sequence[eq.Statement], set[str]]]:
        cells, inputs = (
            {form_of(x.neuron) for x in self.cells},
            {id(x.form): x.form for x in self.inputs}.values(),
        )
        return [
            *((x.equations, x.reset, set(dict(x.parameters))) for x in cells),
            *((x.equations, x.statements, set(dict(x.parameters))) for x in inputs),
        ]

    @cached_property
    def is_noisy(self) -> bool:
        return any(eq.noises_in(equations) for equations, _, _ in self._forms)

    @cached_property
    def is_random(self) -> bool:
        draws = any(eq.names_in(x) & eq.DRAWS for _, code, _ in self._forms for _, x in code)
        return (
            self.is_noisy
            or draws
            or any(x.stimulus is not None and float(x.pulse.jitter) for x in self.inputs)
        )

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a rate or its slope can jump as the state moves, as with int(v > x) or clip."""
        text = " ".join(e.expression for equations, _, _ in self._forms for e in equations)
        return bool(re.search(r"[<>%]|[=!]=|//|\b(int|floor|ceil|sign|clip|abs)\b", text))

    @cached_property
    def uses_time(self) -> bool:
        return any(eq.TIME in parameters for _, _, parameters in self._forms)

    @cached_property
    def is_timed(self) -> bool:
        return (
            self.uses_time
            or any(x.neuron.timed for x in self.cells)
            or any(x.synapse.timed for x in self.inputs)
        )


@lru_cache(maxsize=4096)
def _of_neuron(neuron: Neuron, start: tuple[tuple[str, float], ...]) -> list[float]:
    return time_constants(form_of(neuron).equations, numbers_of(neuron) | {INPUT: 0.0}, dict(start))


@lru_cache(maxsize=4096)
def _of_synapse(synapse: Synapse, form: SynapseForm, start: tuple[tuple[str, float], ...]) -> list[float]:
    """As if its source and its target were far below their thresholds."""
    equations = form.driven_by("ev_unknown", "0")
    outside = {name for e in equations for name in eq.names_in(e.expression) if name.startswith("ev_")}
    values = synapse.parameters.si | dict.fromkeys(outside - {e.name for e in equations}, _FAR_BELOW)
    return time_constants(equations, values, dict(start))


class _Socket(NamedTuple):
    """What the wiring needs of a stimulus."""

    stimulus: int
    target: int
    synapse: Synapse | None
    connection: int | None
    pulse: Pulse
    shape: Dimension | None  # of a waveform
    endless: bool


def _owners(names: Sequence[str], inputs: Sequence[Input]) -> list[str]:
    """Each input's name in a `State`. It leaves out the source, so that an opened circuit shares it."""
    counts, found = Counter[str](), []
    for x in inputs:
        kind = "" if x.connection is not None else "forcing" if x.endless else "stimulus"
        counts[stem := f"{names[x.target]}<{kind}"] += 1
        found.append(f"{stem}{counts[stem]}")
    return found


def wire(
    circuit: Circuit,
    stimuli: Sequence[Any],
    initial: Mapping[Any, Any] | None,
    may_fire: bool,
    known: tuple[str, ...] = (),
    recall: float = 0.0,
) -> Wiring:
    """With `may_fire`, a neuron that cannot rest starts below its cycle. `known` variables need no rest."""
    checks.instance("initial", initial, (Mapping, type(None)), "a dict such as {0: {'v': -40*mV}}")
    starts = {circuit.index(k, "initial"): Parameters(x, "initial") for k, x in (initial or {}).items()}
    sockets = []
    for k, x in enumerate(stimuli):
        if isinstance(x, Stimulus):
            pulse, shape = (x.pulse, None) if isinstance(x.pulse, Pulse) else (PULSE, x.pulse.voltages.dim)
            target = circuit.index(x.target, "target")
            sockets.append(_Socket(k, target, x.synapse, x.connection, pulse, shape, is_endless(x)))
    return _wire(circuit, tuple(sockets), tuple(sorted(starts.items())), may_fire, frozenset(known), recall)


def _trigger(neuron: Neuron, detector: Detector, own_level: bool) -> Trigger:
    form, down = form_of(neuron), is_downward(detector)
    margin = f"{form.voltage}/({declaration(form.voltage_dim)}) - ev_level" if own_level else str(form.margin)
    as_in_brian = not (own_level or down)
    kept = as_in_brian or not (down or isinstance(neuron.refractory, str))
    return Trigger(f"-({margin})" if down else margin, form.refractory if kept else None, as_in_brian)


def _plugged(circuit: Circuit, inputs: list[Input], socket: _Socket) -> int:
    """The connection that a stimulus without a synapse goes into."""
    name, count = list(circuit.neurons)[socket.target], len(circuit.connections)
    if socket.connection is not None:
        own = [checks.integer("connection", socket.connection, 0, count - 1)]
    else:
        own = [k for k, x in enumerate(inputs[:count]) if x.target == socket.target and x.synapse.name != GAP]
    if len(own) != 1 or inputs[own[0]].stimulus is not None:
        if not own:
            raise ValueError(
                f"The neuron {name!r} has no synapse for input events. Make it a Node, or give a Stimulus a "
                "synapse of its own."
            )
        fault = f"has {len(own)} synapses" if len(own) != 1 else "has a stimulus on its synapse already"
        raise ValueError(
            f"The neuron {name!r} {fault}. Give the Stimulus a synapse of its own, or put all times into "
            "one Stimulus."
        )
    return own[0]


def _inputs(circuit: Circuit, sockets: tuple[_Socket, ...]) -> list[Input]:
    """The connections in order, the second halves of gap junctions, and the stimuli's own synapses."""
    neurons, inputs = list(circuit.neurons.values()), []
    halves = [circuit.directed(link) for link in circuit.connections]
    for index, link in [
        (k, both[half]) for half in (0, 1) for k, both in enumerate(halves) if half < len(both)
    ]:
        target, source = (
            circuit.index(link.target),
            None if link.source is None else circuit.index(link.source),
        )
        form = form_on(link.synapse, neurons[target], None if source is None else neurons[source])
        delay = float(link.delay) + float(link.synapse.delay)
        inputs.append(Input(target, link.synapse, form, source, delay, float(link.weight), connection=index))
    for socket in sockets:
        if socket.synapse is not None:
            form = form_on(socket.synapse, neurons[socket.target])
            inputs.append(Input(socket.target, socket.synapse, form, None, float(socket.synapse.delay)))
        k = -1 if socket.synapse is not None else _plugged(circuit, inputs, socket)
        form = inputs[k].form
        shaped = socket.shape is not None and form.is_graded
        inputs[k] = replace(
            inputs[k], stimulus=socket.stimulus, pulse=socket.pulse, shaped=shaped, endless=socket.endless
        )
        given = socket.shape or get_dimensions(socket.pulse.high)
        if form.is_graded and (shaped or not form.has_release) and given is not form.pre_dim:
            what = "the Waveform such voltages" if shaped else "the Pulse such a high and low"
            raise TypeError(f"This synapse's v_pre is {spelling(form.pre_dim)}; give {what}.")
    return inputs


def _afferent(x: Input, neurons: list[Neuron]) -> Afferent:
    of_source: tuple[tuple[str, float], ...] = ()
    if x.form.source_slots and x.source is not None:
        source = neurons[x.source]
        values = numbers_of(source) | joint_rest(source, (), source.start, True)[0]
        of_source = tuple((slot, values.get(name, 0.0)) for name, slot in slots_of(form_of(source)).items())
    voltage = dict(of_source)["v"] if of_source else _resting_pre(x, neurons)
    return Afferent(x.synapse, x.form, x.weight, voltage, of_source)


def _given_start(x: Input) -> dict[str, float]:
    """Parameters that statements change are variables too."""
    given = x.synapse.parameters.si | x.synapse.start.si
    return {e.name: given[e.name] for e in x.form.equations if e.differential and e.name in given}


def _resting_pre(x: Input, neurons: list[Neuron]) -> float:
    if x.source is not None and x.form.is_graded and not x.form.has_release:
        with suppress(NoRestingStateError):
            return neuron_rest(neurons[x.source])[neurons[x.source].voltage]
    return float(x.pulse.low)


def _differential(x: Input) -> list[str]:
    return [e.name for e in x.form.equations if e.differential]


def _needing_a_rest(neuron: Neuron, given: Parameters, onto: dict[int, Input]) -> list[int]:
    """The presets rest at zero; a user's synapse may have a resting state, and a current, of its own."""
    own = [k for k, x in onto.items() if x.synapse.name != GAP and not is_preset(x.synapse)]
    if all(name in given.si or name in neuron.parameters.si for name in form_of(neuron).states):
        return [k for k in own if len(_given_start(onto[k])) < len(_differential(onto[k]))]
    return own


def _by_neuron(inputs: list[Input], count: int) -> tuple[list[dict[int, Input]], dict[int | None, Synapse]]:
    """The inputs onto each neuron by their positions, and the first synapse that each one drives."""
    onto: list[dict[int, Input]] = [{} for _ in range(count)]
    outgoing: dict[int | None, Synapse] = {}
    for index, x in enumerate(inputs):
        onto[x.target][index] = x
        outgoing.setdefault(x.source, x.synapse)
    return onto, outgoing


def _cell(
    neuron: Neuron, detector: Detector, synapses: list[Synapse | None], start: dict[str, float]
) -> Cell:
    level = level_of(detector, neuron, filter(None, synapses))
    return Cell(neuron, _trigger(neuron, detector, level is not None), level or 0.0, start)


@lru_cache(maxsize=1024)
def _wire(
    circuit: Circuit,
    sockets: tuple[_Socket, ...],
    initial: tuple[tuple[int, Parameters], ...],
    may_fire: bool,
    known: frozenset[str],
    recall: float,
) -> Wiring:
    neurons, inputs, starts = list(circuit.neurons.values()), _inputs(circuit, sockets), dict(initial)
    check_inputs(circuit, inputs)
    onto, outgoing = _by_neuron(inputs, len(neurons))
    cells, names = [], tuple(circuit.neurons)
    owners = _owners(names, inputs)
    for k, (neuron, detector) in enumerate(zip(neurons, circuit.detectors.values(), strict=True)):
        eq.check_state(neuron.equations, starts.get(k) or Parameters(None), "initial")
        given = Parameters({**neuron.start, **starts[k]}) if k in starts else neuron.start
        own = _needing_a_rest(neuron, given, onto[k])
        needed = [f"{names[k]}.{name}" for name in form_of(neuron).states]
        needed += [f"{owners[i]}.{name}" for i in own for name in _differential(inputs[i])]
        start, rests = dict.fromkeys(form_of(neuron).states, 0.0), {}
        if not known.issuperset(needed):
            afferents = tuple(_afferent(inputs[i], neurons) for i in own)
            start, at_rest = joint_rest(neuron, afferents, given, may_fire)
            rests = dict(zip(own, at_rest, strict=True))
        for index, x in onto[k].items():
            if state := rests.get(index, {}) | _given_start(x):
                inputs[index] = replace(x, start=tuple(state.items()))
        cells.append(
            _cell(neuron, detector, [*(x.synapse for x in onto[k].values()), outgoing.get(k)], start)
        )
    return Wiring(tuple(cells), tuple(inputs), names, recall)
