"""A circuit and its stimuli as flat lists of neurons and inputs with their numbers in SI, at rest."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from brian2 import volt

from ..base import checks
from ..base.errors import NoRestingStateError
from ..base.memory import Remembered
from ..base.units import with_unit
from ..models import equations as eq
from ..models.circuit import Circuit
from ..models.detectors import level_of
from ..models.drives import Pulse
from ..models.joint_rest import Afferent, Waiting, prepare_rests
from ..models.neuron import Neuron, form_of, neuron_rest, numbers_of
from ..models.neuron_form import INPUT
from ..models.stimuli import Stimulus
from ..models.synapse import GAP, Synapse, is_preset
from ..models.synapse_form import SynapseForm, slots_of
from ..models.time_constants import Moving, time_constants
from ..models.timed_arrays import LOOK_UP
from ..models.value import Parameters, kept_with, unchecked
from .members import Cell, Input
from .structure import Structure, directed_links, structure_with

_WITHOUT_A_SCALE = 10.0  # ms, for a model in which nothing moves at the start
_FAR_BELOW = -0.08  # volt
_FEW_NEURONS = 4  # The rests of more are found together.
_KEPT_WIRINGS = 32  # for one circuit, under different stimuli and starts

_Start = tuple[tuple[str, float], ...]
_Part = tuple[Neuron | Synapse, SynapseForm | None, _Start]


@lru_cache(maxsize=256)
def _left_alone(form: SynapseForm) -> tuple[tuple[eq.Equation, ...], dict[str, float]]:
    """A synapse's equations, and values as if its source and its target were far below their thresholds."""
    equations = form.driven_by("ev_unknown", "0")
    outside = {name for e in equations for name in eq.names_in(e.expression) if name.startswith("ev_")}
    outside -= {eq.SELECT, LOOK_UP}
    return tuple(equations), dict.fromkeys(outside - {e.name for e in equations}, _FAR_BELOW)


def synapse_alone(synapse: Synapse, form: SynapseForm) -> tuple[tuple[eq.Equation, ...], dict[str, float]]:
    """Its equations and all their values."""
    equations, outside = _left_alone(form)
    return equations, outside | synapse.parameters.si


def _reads_its_source(form: SynapseForm) -> bool:
    """Whether its rest depends on the presynaptic voltage. A release is shut at rest, whatever that is."""
    return form.is_graded and "ev_unknown" in _left_alone(form)[1]


def moving(part: _Part) -> Moving:
    model, form, start = part
    if isinstance(model, Neuron):
        return Moving(form_of(model).equations, numbers_of(model) | {INPUT: 0.0}, dict(start))
    assert form is not None
    return Moving(*synapse_alone(model, form), dict(start))


_time_constants = Remembered[_Part, list[float]](lambda parts: time_constants([moving(x) for x in parts]))


@dataclass(frozen=True, eq=False)
class Wiring:
    structure: Structure
    cells: tuple[Cell, ...]
    inputs: tuple[Input, ...]

    def parts(self) -> set[_Part]:
        """Each kind of neuron and synapse, as it starts."""
        parts: set[_Part] = {(x.neuron, None, tuple(x.start.items())) for x in self.cells}
        return parts | {(x.synapse, x.form, x.start) for x in self.inputs}

    @cached_property
    def _time_constants_ms(self) -> list[float]:
        parts = self.parts()
        _time_constants.prepare(parts)
        return [1e3 * time for part in parts for time in _time_constants(part)]

    @cached_property
    def slowest_ms(self) -> float:
        """The longest time constant at the start, or the longest delay."""
        return max([*self._time_constants_ms, self.structure.longest_delay_ms]) or _WITHOUT_A_SCALE

    @property
    def fastest_ms(self) -> float:
        return min(self._time_constants_ms, default=_WITHOUT_A_SCALE)


def _given_start(synapse: Synapse, form: SynapseForm) -> dict[str, float]:
    """Parameters that statements change are variables too."""
    given = synapse.parameters.si | synapse.start.si
    return {name: given[name] for name in form.states if name in given}


def _with(x: Input, **numbers: Any) -> Input:
    return unchecked(Input, **vars(x) | numbers)


class _Filling:
    """Puts one circuit's numbers into a structure."""

    def __init__(
        self,
        structure: Structure,
        circuit: Circuit,
        synapses: Sequence[Synapse],
        initial: Mapping[int, Parameters],
        held_voltages: Mapping[Any, float],
    ) -> None:
        self.structure = structure
        self.neurons = list(circuit.neurons.values())
        self.detectors = list(circuit.detectors.values())
        self.initial = initial
        self.held_voltages = held_voltages  # by the stimulus, which its waveform keeps between events
        numbers = [(link.synapse, float(link.weight)) for _, link in directed_links(circuit)]
        numbers += [(synapse, 1.0) for synapse in synapses]
        self.inputs = [
            _with(x, synapse=synapse, weight=weight, start=tuple(_given_start(synapse, x.form).items()))
            for x, (synapse, weight) in zip(structure.inputs, numbers, strict=True)
        ]
        for k, x in enumerate(self.inputs):
            if x.source is None and x.stimulus is None and x.form.pre_dim is not volt.dim:
                self.inputs[k] = self._shut(x)

    def _shut(self, x: Input) -> Input:
        """The usual pulse's low voltage means nothing in another unit, so its target's rest stands in."""
        if not _reads_its_source(x.form):
            return x
        low = with_unit(self._start_voltage(x.target), x.form.pre_dim)
        return _with(x, pulse=unchecked(Pulse, **vars(x.pulse) | {"low": low}))

    def _start_voltage(self, cell: int) -> float:
        """Of the neuron alone: at rest, or else below its cycle."""
        return self._alone(cell).rest(may_fire=True)[0][form_of(self.neurons[cell]).voltage]

    def _given(self, cell: int) -> Parameters:
        neuron = self.neurons[cell]
        if cell not in self.initial:
            return neuron.start
        eq.check_state(neuron.equations, self.initial[cell], "initial")
        return Parameters({**neuron.start, **self.initial[cell]})

    def _needing_a_rest(self, cell: int) -> list[int]:
        """The presets rest at zero; a user's synapse may have a resting state, and a current, of its own."""
        onto = [(k, self.inputs[k]) for k in self.structure.onto[cell]]
        own = [(k, x) for k, x in onto if x.synapse.name != GAP and not is_preset(x.synapse)]
        if own and Waiting(self.neurons[cell], (), self._given(cell)).whole_start():
            return [k for k, x in own if len(_given_start(x.synapse, x.form)) < len(x.form.states)]
        return [k for k, _ in own]

    def _alone(self, cell: int) -> Waiting:
        return Waiting(self.neurons[cell], (), self.neurons[cell].start)

    def _afferent(self, x: Input) -> Afferent:
        if x.source is not None and x.form.source_slots:
            source = self.neurons[x.source]
            values = eq.NEVER_SPIKED | numbers_of(source) | self._alone(x.source).rest(may_fire=True)[0]
            of_source = {slot: values.get(name, 0.0) for name, slot in slots_of(form_of(source)).items()}
            return Afferent(x.synapse, x.form, x.weight, of_source["v"], tuple(of_source.items()))
        return Afferent(x.synapse, x.form, x.weight, self._voltage_before(x))

    def _voltage_before(self, x: Input) -> float:
        """The presynaptic one, at which a synapse has come to rest before the run."""
        if x.source is None:
            return self.held_voltages.get(x.stimulus, float(x.pulse.low))
        if not _reads_its_source(x.form):
            return float(x.pulse.low)
        source = self.neurons[x.source]
        form = form_of(source)
        with suppress(NoRestingStateError):
            return neuron_rest(source)[form.voltage]
        # A source that fires by itself is taken to have been far below, but only volts tell where that is.
        if form.voltage_dim is volt.dim:
            return float(x.pulse.low)
        return self._start_voltage(x.source)

    def sources(self) -> list[Waiting]:
        """The neurons whose own rest some synapse's rest depends on."""
        own = [self.inputs[k] for cell in range(len(self.neurons)) for k in self._needing_a_rest(cell)]
        heard = [x for x in own if x.form.source_slots or _reads_its_source(x.form)]
        return [self._alone(x.source) for x in heard if x.source is not None]

    def waiting(self, cell: int) -> Waiting:
        afferents = tuple(self._afferent(self.inputs[k]) for k in self._needing_a_rest(cell))
        return Waiting(self.neurons[cell], afferents, self._given(cell))

    def _is_known(self, cell: int, known: frozenset[str]) -> bool:
        """Whether a state has all that would otherwise start at rest."""
        needed = [f"{self.structure.names[cell]}.{name}" for name in form_of(self.neurons[cell]).states]
        for k in self._needing_a_rest(cell):
            needed += [f"{self.structure.owners[k]}.{name}" for name in self.inputs[k].form.states]
        return known.issuperset(needed)

    def wiring(self, may_fire: bool, known: frozenset[str]) -> Wiring:
        cells = range(len(self.neurons))
        waiting = {cell: self.waiting(cell) for cell in cells if not (known and self._is_known(cell, known))}
        if len(waiting) > _FEW_NEURONS:
            prepare_rests(list(waiting.values()))
        starts = [self._start(cell, waiting.get(cell), may_fire) for cell in cells]
        return Wiring(self.structure, tuple(map(self._cell, cells, starts)), tuple(self.inputs))

    def _start(self, cell: int, waiting: Waiting | None, may_fire: bool) -> dict[str, float]:
        """The neuron's. It also sets that of the synapses onto it."""
        if waiting is None:
            self._given(cell)  # It is checked all the same.
            return dict.fromkeys(form_of(self.neurons[cell]).states, 0.0)
        start, rests = waiting.rest(may_fire)
        for k, rest in zip(self._needing_a_rest(cell) if rests else (), rests, strict=True):
            self.inputs[k] = _with(self.inputs[k], start=tuple((rest | dict(self.inputs[k].start)).items()))
        return start

    def _cell(self, cell: int, start: dict[str, float]) -> Cell:
        synapses = (self.inputs[k].synapse for k in self.structure.around[cell])
        level = level_of(self.detectors[cell], self.neurons[cell], synapses)
        return Cell(self.neurons[cell], self.structure.cells[cell].trigger, level or 0.0, start)


def _held_voltages(structure: Structure, stimuli: Sequence[Any]) -> dict[Any, float]:
    """The last sample of each waveform that a synapse's rest depends on."""
    shaped = [x for x in structure.driven if x.shaped and not is_preset(x.synapse)]
    return {x.stimulus: float(stimuli[x.stimulus or 0].pulse.voltages[-1]) for x in shaped}


def wire(
    circuit: Circuit,
    stimuli: Sequence[Any],
    initial: Mapping[Any, Any] | None,
    may_fire: bool,
    known: tuple[str, ...] = (),
    recall: float = 0.0,
) -> Wiring:
    """With `may_fire`, a neuron that cannot rest starts below its cycle. `known` variables need no rest."""
    checks.instance("initial", initial, (dict, type(None), Mapping), "a dict such as {0: {'v': -40*mV}}")
    starts = {circuit.index(k, "initial"): Parameters(x, "initial") for k, x in (initial or {}).items()}
    structure = structure_with(circuit, stimuli, recall)
    synapses = tuple(x.synapse for x in stimuli if isinstance(x, Stimulus) and x.synapse is not None)
    kept = kept_with(circuit).setdefault("wirings", {})
    held = _held_voltages(structure, stimuli)
    key = (structure, synapses, tuple(starts.items()), tuple(held.items()), may_fire, known)
    if (wiring := kept.get(key)) is None:
        if len(kept) >= _KEPT_WIRINGS:
            kept.clear()
        filling = _Filling(structure, circuit, synapses, starts, held)
        wiring = kept[key] = filling.wiring(may_fire, frozenset(known))
    return wiring


def prepare_together(circuits: Iterable[Circuit]) -> None:
    """Find the rests and time constants of many circuits at once, which costs little more than those of one.

    It only saves time. What is wrong with a circuit is told when that is wired for its trials.
    """
    fillings = []
    for circuit in circuits:
        with suppress(ValueError, TypeError):
            fillings.append(_Filling(structure_with(circuit, ()), circuit, (), {}, {}))
    with suppress(ValueError):
        prepare_rests([source for x in fillings for source in x.sources()])
        prepare_rests([x.waiting(cell) for x in fillings for cell in range(len(x.neurons))])
        _time_constants.prepare(part for x in fillings for part in x.wiring(True, frozenset()).parts())
