"""What a circuit with its stimuli is, apart from its parameters' values. It is checked only once."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, get_dimensions
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from ..base.memory import Key
from ..base.units import declaration, spelling
from ..models import equations as eq
from ..models.circuit import Circuit, Connection
from ..models.detectors import Detector, is_downward, level_of
from ..models.drives import Pulse
from ..models.neuron import Neuron, form_of, numbers_of
from ..models.neuron_form import REFRACTORY_TIME
from ..models.stimuli import Stimulus, is_endless
from ..models.synapse import Synapse, form_on
from ..models.synapse_form import CURRENT
from ..models.timed_arrays import TABLE, Samples, following_the_time
from ..models.value import structure_of
from .members import PULSE, Cell, Input, Trigger
from .periodic_time import turns_in
from .refusals import check_inputs

_NO_DELAY = 1e-12  # seconds; it stands for zero in a sparse graph, where zero means no connection


@dataclass(frozen=True, eq=False)
class Structure:
    """Its cells and inputs are those of the first circuit that had it, so their numbers mean nothing."""

    cells: tuple[Cell, ...]
    inputs: tuple[Input, ...]
    names: tuple[str, ...]  # of the cells
    recall: float  # how far back the state must reach, in seconds, where that is further than the delays

    @cached_property
    def onto(self) -> list[list[int]]:
        """For each cell, its inputs."""
        return _onto_each(self.inputs, len(self.cells))

    @cached_property
    def around(self) -> list[list[int]]:
        return _around_each(self.inputs, len(self.cells))

    @cached_property
    def driven(self) -> list[Input]:
        """The inputs that have a stimulus."""
        return [x for x in self.inputs if x.stimulus is not None]

    @cached_property
    def owners(self) -> list[str]:
        """Each input's name in a `State`. It leaves out the source, so that an opened circuit shares it."""
        counts = Counter[str]()
        found = []
        for x in self.inputs:
            kind = "" if x.connection is not None else "forcing" if x.endless else "stimulus"
            stem = f"{self.names[x.target]}<{kind}"
            counts[stem] += 1
            found.append(f"{stem}{counts[stem]}")
        return found

    @cached_property
    def variables(self) -> dict[str, tuple[bool, int, str]]:
        """By its name in a `State`, whether a variable is a neuron's, that one's index, and its own name."""
        found = {
            f"{owner}.{name}": (True, k, name)
            for k, (owner, cell) in enumerate(zip(self.names, self.cells, strict=True))
            for name in form_of(cell.neuron).states
        }
        for k, (owner, x) in enumerate(zip(self.owners, self.inputs, strict=True)):
            found |= {f"{owner}.{name}": (False, k, name) for name in x.form.states}
        return found

    @cached_property
    def voltages(self) -> list[int]:
        """Where each cell's stands among the `variables`."""
        places = {name: k for k, name in enumerate(self.variables)}
        return [
            places[f"{name}.{form_of(x.neuron).voltage}"]
            for name, x in zip(self.names, self.cells, strict=True)
        ]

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
    def longest_delay_ms(self) -> float:
        return 1e3 * max((x.longest_delay for x in self.inputs), default=0.0)

    @cached_property
    def travel_ms(self) -> float:
        """The longest that activity needs along the delays, by the shortest way between two neurons."""
        delays: dict[tuple[int, int], float] = {}
        for x in self.inputs:
            if x.source is not None:
                delays[x.source, x.target] = max(delays.get((x.source, x.target), _NO_DELAY), x.longest_delay)
        if max(delays.values(), default=0) <= _NO_DELAY:
            return 0.0

        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        ends = np.array(list(delays), dtype=np.int32).T
        graph = coo_array((list(delays.values()), tuple(ends)), shape=(len(self.cells),) * 2)
        ways = shortest_path(graph.tocsr())
        return 1e3 * float(ways[np.isfinite(ways)].max())

    @cached_property
    def _forms(self) -> list[tuple[Sequence[eq.Equation], Sequence[eq.Statement], set[str]]]:
        """Of each kind of neuron and synapse: the equations, the statements and the parameters' names."""
        neurons = {form_of(x.neuron) for x in self.cells}
        synapses = {x.form for x in self.inputs}
        return [
            *((x.equations, x.reset, set(dict(x.parameters))) for x in neurons),
            *((x.equations, x.statements, set(dict(x.parameters))) for x in synapses),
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
    def _timed(self) -> list[tuple[tuple[bool, int], Mapping[str, Samples]]]:
        """For each cell and input that has TimedArrays: whether it is a cell, its index, and those."""
        found = [((True, k), x.neuron.timed) for k, x in enumerate(self.cells)]
        found += [((False, k), x.synapse.timed) for k, x in enumerate(self.inputs)]
        return [(place, timed) for place, timed in found if timed]

    @cached_property
    def tables(self) -> list[tuple[tuple[bool, int], str, Samples]]:
        """The TimedArrays that are looked up, each with its place and its parameter."""
        return [
            (place, name, x)
            for place, timed in self._timed
            for name, x in timed.items()
            if name.startswith(TABLE)
        ]

    @cached_property
    def refractory_ms(self) -> list[float]:
        """For each cell, where that is a plain time; else zero."""
        return [1e3 * numbers_of(x.neuron).get(REFRACTORY_TIME, 0.0) for x in self.cells]

    @cached_property
    def has_timed_events(self) -> bool:
        """Whether time alone can bring on an event, other than by ending a plain refractory time."""
        for cell in self.cells:
            form = form_of(cell.neuron)
            lasts = "" if isinstance(cell.neuron.refractory, Quantity) else cell.trigger.refractory
            conditions = eq.spelled_out(f"{cell.trigger.margin} {lasts}", form.equations)
            if eq.names_in(conditions) & {eq.TIME, eq.SINCE_SPIKE}:
                return True
        return any(self.recalling)

    @cached_property
    def spikes_act(self) -> list[bool]:
        """For each cell, whether its spikes change any variable. If not, they are only detected."""
        slot = f"p_{eq.FREE}"
        heard = {cell for x in self.inputs for cell, _ in x.arrivals}
        heard |= {x.target for x in self.inputs if slot in x.form.slots}
        heard |= {x.source for x in self.inputs if slot in x.form.source_slots}
        found = []
        for k, cell in enumerate(self.cells):
            form = form_of(cell.neuron)
            is_held = any(e.held_when_refractory or eq.FREE in e.expression for e in form.equations)
            found.append(bool(form.reset) or is_held or self.recalling[k] or k in heard)
        return found

    @cached_property
    def dimensions(self) -> list[Dimension]:
        """Of the `variables`."""
        parts = [*(form_of(x.neuron).equations for x in self.cells), *(x.form.equations for x in self.inputs)]
        return [e.dim for equations in parts for e in equations if e.differential]

    @cached_property
    def recalling(self) -> list[bool]:
        """For each cell, whether anything depends on the time of its last spike."""
        slot = f"p_{eq.SINCE_SPIKE}"
        read = {x.target for x in self.inputs if slot in x.form.slots}
        read_too = {x.source for x in self.inputs if slot in x.form.source_slots}
        return [form_of(x.neuron).recalls_its_spike or k in read | read_too for k, x in enumerate(self.cells)]

    @cached_property
    def is_periodic_in_time(self) -> bool:
        """Whether it uses the time, and only in sines, cosines and remainders. That is a forcing, too."""
        if not self.uses_time or any(following_the_time(timed) for _, timed in self._timed):
            return False
        texts = [f"({x.trigger.margin}, {x.trigger.refractory})" for x in self.cells]
        for equations, statements, _ in self._forms:
            own = [
                *(e.expression for e in equations if e.differential or e.summed or e.name == CURRENT),
                *dict(statements).values(),
            ]
            texts += [eq.spelled_out(text, equations) for text in own]
        return turns_in(texts) is not None

    @cached_property
    def uses_time(self) -> bool:
        return any(eq.TIME in parameters for _, _, parameters in self._forms)

    @cached_property
    def is_timed(self) -> bool:
        return self.uses_time or any(following_the_time(timed) for _, timed in self._timed)


class _Socket(NamedTuple):
    """What the wiring needs of a stimulus."""

    stimulus: int
    target: int
    synapse: Synapse | None
    connection: int | None
    pulse: Pulse
    shape: Dimension | None  # of a waveform
    endless: bool


def _trigger(neuron: Neuron, detector: Detector, own_level: bool) -> Trigger:
    form = form_of(neuron)
    down = is_downward(detector)
    margin = f"{form.voltage}/({declaration(form.voltage_dim)}) - ev_level" if own_level else str(form.margin)
    as_in_brian = not (own_level or down)
    kept = as_in_brian or not (down or isinstance(neuron.refractory, str))
    return Trigger(f"-({margin})" if down else margin, form.refractory if kept else None, as_in_brian)


def _plugged(circuit: Circuit, inputs: list[Input], socket: _Socket) -> int:
    """The connection that a stimulus without a synapse goes into."""
    name = list(circuit.neurons)[socket.target]
    count = len(circuit.connections)
    if socket.connection is not None:
        own = [checks.integer("connection", socket.connection, 0, count - 1)]
    else:
        is_open = [isinstance(link, Connection) and link.stimulus is None for link in circuit.connections]
        own = [k for k, x in enumerate(inputs[:count]) if x.target == socket.target and is_open[k]]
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


def directed_links(circuit: Circuit) -> list[tuple[int, Connection]]:
    """The connections in order, and then the second halves of gap junctions; each with its position."""
    halves = [circuit.directed(link) for link in circuit.connections]
    return [(k, both[half]) for half in (0, 1) for k, both in enumerate(halves) if half < len(both)]


def _inputs(circuit: Circuit, sockets: Sequence[_Socket]) -> list[Input]:
    """The `directed_links`, and then the stimuli's own synapses."""
    neurons = list(circuit.neurons.values())
    inputs = []
    for index, link in directed_links(circuit):
        target = circuit.index(link.target)
        source = None if link.source is None else circuit.index(link.source)
        form = form_on(link.synapse, neurons[target], None if source is None else neurons[source])
        delay = float(link.delay) + float(link.synapse.delay)
        inputs.append(Input(target, link.synapse, form, source, delay, connection=index))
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


def _onto_each(inputs: Sequence[Input], cells: int) -> list[list[int]]:
    onto: list[list[int]] = [[] for _ in range(cells)]
    for index, x in enumerate(inputs):
        onto[x.target].append(index)
    return onto


def _around_each(inputs: Sequence[Input], cells: int) -> list[list[int]]:
    """For each cell, the inputs that may tell at which level it spikes: its own, and the first it drives."""
    around = _onto_each(inputs, cells)
    first_driven = {x.source: index for index, x in reversed(list(enumerate(inputs)))}
    return [[*own, first_driven[k]] if k in first_driven else own for k, own in enumerate(around)]


@lru_cache(maxsize=1024)
def _structure(key: Key) -> Structure:
    circuit, sockets, recall = key.source
    inputs = _inputs(circuit, sockets)
    check_inputs(circuit, inputs)
    cells = []
    rows = zip(
        circuit.neurons.values(),
        circuit.detectors.values(),
        _around_each(inputs, len(circuit.neurons)),
        strict=True,
    )
    for neuron, detector, around in rows:
        level = level_of(detector, neuron, (inputs[k].synapse for k in around))
        cells.append(Cell(neuron, _trigger(neuron, detector, level is not None), 0.0, {}))
    return Structure(tuple(cells), tuple(inputs), tuple(circuit.neurons), recall)


def structure_with(circuit: Circuit, stimuli: Sequence[Any], recall: float = 0.0) -> Structure:
    sockets = []
    for k, x in enumerate(stimuli):
        if isinstance(x, Stimulus):
            pulse, shape = (x.pulse, None) if isinstance(x.pulse, Pulse) else (PULSE, x.pulse.voltages.dim)
            target = circuit.index(x.target, "target")
            sockets.append(_Socket(k, target, x.synapse, x.connection, pulse, shape, is_endless(x)))
    blanks = [(*x[:2], x.synapse and structure_of(x.synapse), *x[3:]) for x in sockets]
    return _structure(Key(structure_of(circuit), recall, *blanks, source=(circuit, sockets, recall)))
