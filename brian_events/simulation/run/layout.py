"""Place a structure's neurons and inputs in groups, one for each kind, and give them their numbers in SI."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from brian2 import volt
from brian2.units.fundamentalunits import DIMENSIONLESS

from ...base.memory import by_kind
from ...base.units import Floats
from ...models import equations as eq
from ...models.neuron import LAST_SPIKE, NOT_REFRACTORY, form_of, numbers_of
from ...models.neuron_form import INPUT, NeuronForm
from ...models.synapse_form import SynapseForm
from ..code.input_code import InputKind, by_suffix, driven_suffixes, input_code
from ..code.neuron_code import neuron_code
from ..code.program import NEURONS, NEVER, SUMMED, GroupCode, Program
from ..code.signal_code import signal_code
from ..code.stepping import START, TRACED
from ..code.switches import switches_in
from ..code.trial_code import trial_code
from ..code.writer import own
from ..members import Cell, Input
from ..structure import Structure
from ..traced import Traced, traced_in
from ..wiring import Wiring

_SMALLEST_PEAK = {volt.dim: 1e-3, DIMENSIONLESS: 1e-3}  # the scale of a variable that has not moved yet
_WITHOUT_A_SCALE = 1e-100
SPIKES_PER_SECOND = 2000  # that a delayed synapse can keep on their way


@dataclass(frozen=True, eq=False)
class _Group:
    code: GroupCode
    form: NeuronForm | SynapseForm  # of any member
    members: list[int]  # their positions among the cells, or among the inputs
    fixed: list[dict[str, float]]  # for each member, the rows that its structure sets

    @cached_property
    def blank(self) -> Floats:
        """(row, member). Addresses count within one trial."""
        return np.array([[own.get(name, 0.0) for own in self.fixed] for name in self.code.rows], float)

    @cached_property
    def _parameters(self) -> list[str]:
        return [name for name, _ in self.form.parameters]

    @cached_property
    def given(self) -> list[str]:
        """The names of a member's `numbers`."""
        names = [*map(own, self._parameters), *(START + own(name) for name in self.form.states)]
        if self.code.kind == NEURONS:
            return [*names, "ev_level"]
        return [*names, "ev_weight", "ev_low"] if self._has_a_low else [*names, "ev_weight"]

    @cached_property
    def _has_a_low(self) -> bool:
        """A voltage that it holds between pulses."""
        return "ev_low" in self.code.rows

    @cached_property
    def smallest_peaks(self) -> dict[str, float]:
        """By variable."""
        states = [e for e in self.form.equations if e.differential]
        return {own(e.name): _SMALLEST_PEAK.get(e.dim, _WITHOUT_A_SCALE) for e in states}

    def numbers(self, wiring: Wiring) -> list[float]:
        """Of one member after another."""
        found: list[float] = []
        for position in self.members:
            if self.code.kind == NEURONS:
                cell = wiring.cells[position]
                values = numbers_of(cell.neuron)
                start = cell.start
                last = [cell.level]
            else:
                x = wiring.inputs[position]
                values = x.synapse.parameters.si
                start = dict(x.start)
                last = [x.weight, float(x.pulse.low)] if self._has_a_low else [x.weight]
            found += [values.get(name, 0.0) for name in self._parameters]
            found += [start.get(name, 0.0) for name in self.form.states]
            found += last
        return found


@dataclass(frozen=True, eq=False)
class Layout:
    program: Program
    places: dict[tuple[bool, int], tuple[int, int]]  # the group and member, by (is a neuron, index)
    remembered: list[int]  # the neurons whose past is kept
    delays: tuple[float, float]  # in ms: the shortest of a graded connection, and the longest of any
    queue_length: int  # or zero, without spike-triggered connections
    traced: tuple[Traced, ...]  # by channel
    groups: dict[int, _Group]  # of the neurons and the inputs, by their place in the program


def _lands(cell: Cell, heard: bool, summed: set[str]) -> bool:
    """Whether a step must end on its spikes. Otherwise their times are interpolated."""
    form = form_of(cell.neuron)
    changes_something = (
        heard or bool(form.reset) or cell.trigger.refractory is not None or form.recalls_its_spike
    )
    margin = eq.spelled_out(cell.trigger.margin, form.equations)
    can_jump = bool({INPUT, *summed, *cell.neuron.timed} & eq.names_in(margin)) or bool(switches_in([margin]))
    return changes_something or can_jump


def _cell_values(cell: Cell, heard: bool, summed: set[str]) -> dict[str, float]:
    form = form_of(cell.neuron)
    start = cell.neuron.start.si
    is_refractory = LAST_SPIKE in start if form.is_refractory_for_a_time else not start.get(NOT_REFRACTORY, 1)
    # A neuron that begins above its threshold fires at once, unless only a crossing counts for it.
    fires_at_once = bool(form.reset) or (cell.trigger.repeats and cell.trigger.refractory is not None)
    return {
        "ev_lands": _lands(cell, heard, summed),
        "ev_free": 0 if is_refractory and cell.trigger.refractory is not None else 1,
        "ev_guard0": -1 if fires_at_once or is_refractory else 1,
        "ev_last": start.get(LAST_SPIKE, -NEVER),
    }


def _channels(traced: tuple[Traced, ...], cell: int, index: int | None) -> dict[str, int]:
    """By variable, the numbers from 1 under which a neuron's or an input's samples are recorded."""
    return {x.variable: k for k, x in enumerate(traced, start=1) if (x.cell, x.input) == (cell, index)}


def _traced_values(channels: dict[str, int], cell: int) -> dict[str, float]:
    values: dict[str, float] = {f"{TRACED}{k}_channel": number for k, number in enumerate(channels.values())}
    return values | {"ev_listed": -1 - cell}


def _input_values(x: Input, queue_length: int) -> dict[str, float]:
    values = {"ev_due": NEVER, "ev_end": NEVER, "ev_began": -NEVER, "ev_length": 1.0}
    values |= {"ev_onto": x.target, "ev_from": x.source or 0, "ev_delay": x.delay}
    for suffix in driven_suffixes(x.form):
        values |= {f"ev_onset{suffix}": NEVER, f"ev_deaf{suffix}": -NEVER}
    for suffix, (cell, delay) in zip(by_suffix(x.form), x.arrivals, strict=True):
        values |= {f"ev_queue{suffix}": (cell or 0) * (queue_length + 1), f"ev_delay{suffix}": delay}
    return values | {f"ev_{name}": float(getattr(x.pulse, name)) for name in ("width", "high", "jitter")}


def _kind(x: Input) -> InputKind:
    linked = x.source is not None
    return InputKind(x.form, linked, linked and x.delay > 0 and x.form.is_graded, x.shaped)


def _may_delay_a_voltage(structure: Structure) -> bool:
    """Past voltages make a state very large. Where only spikes are delayed so far, it recalls those alone."""
    graded = [x.delay for x in structure.inputs if x.form.is_graded]
    return any(graded) or (bool(graded) and not any(x.longest_delay for x in structure.inputs))


@dataclass(frozen=True)
class _Memory:
    """What a circuit's delays need to be kept: spikes in queues, and past voltages in histories."""

    shared: frozenset[str]  # what the neurons must offer to the inputs
    heard: set[int]  # the cells whose spikes arrive somewhere
    ranks: dict[int, int]  # of the cells with a history
    queue_length: int
    delays: tuple[float, float]  # as in a `Layout`

    @classmethod
    def of(cls, structure: Structure, inputs: dict[InputKind, list[int]]) -> "_Memory":
        shared = frozenset(need for kind in inputs for need in kind.needs) - {"v"}
        delayed = [structure.inputs[k] for kind, members in inputs.items() if kind.delayed for k in members]
        remembered = sorted({x.source or 0 for x in delayed})
        shortest = np.inf
        if structure.recall > 0 and _may_delay_a_voltage(structure):
            shared |= {"history"}
            remembered = list(range(len(structure.cells)))
            shortest = structure.recall
        heard, longest = _spikes_heard(structure)
        return cls(
            shared,
            heard,
            {cell: rank for rank, cell in enumerate(remembered)},
            2 + int(np.ceil(SPIKES_PER_SECOND * longest)) if "queue" in shared else 0,
            (1e3 * min((x.delay for x in delayed), default=shortest), 1e3 * longest),
        )

    def values(self, cell: int | None) -> dict[str, float]:
        """A rank in the history becomes an address once the grid is known."""
        return {
            "ev_queue": (cell or 0) * (self.queue_length + 1),
            "ev_history": self.ranks.get(cell or 0, 0),
            "ev_remembers": cell in self.ranks,
        }


def _spikes_heard(structure: Structure) -> tuple[set[int], float]:
    """The cells whose spikes arrive somewhere, and the longest delay of anything."""
    arrivals = [(cell, delay) for x in structure.inputs for cell, delay in x.arrivals if cell is not None]
    delays = [x.delay for x in structure.inputs if x.source is not None] + [delay for _, delay in arrivals]
    return {cell for cell, _ in arrivals}, max([*delays, structure.recall])


def _neuron_groups(
    structure: Structure, method: str, memory: _Memory, traced: tuple[Traced, ...]
) -> list[_Group]:
    cells = structure.cells
    summed = {need.removeprefix(SUMMED) for need in memory.shared if need.startswith(SUMMED)}
    is_asked = bool({f"p_{eq.SINCE_SPIKE}", f"p_{eq.FREE}"} & memory.shared)
    channels = [_channels(traced, k, None) for k in range(len(cells))]
    codes = [
        neuron_code(form_of(x.neuron), x.trigger, method, memory.shared, tuple(own))
        for x, own in zip(cells, channels, strict=True)
    ]
    groups = []
    for code, members in by_kind(codes).items():
        fixed = [
            _cell_values(cells[k], is_asked or k in memory.heard, summed)
            | memory.values(k)
            | _traced_values(channels[k], k)
            | {"ev_cell": k, "ev_stream": k}
            for k in members
        ]
        groups.append(_Group(code, form_of(cells[members[0]].neuron), members, fixed))
    return groups


def _input_groups(
    structure: Structure, method: str, memory: _Memory, traced: tuple[Traced, ...]
) -> list[_Group]:
    inputs = structure.inputs
    channels = [_channels(traced, x.target, k) for k, x in enumerate(inputs)]
    codes = [input_code(_kind(x), method, tuple(own)) for x, own in zip(inputs, channels, strict=True)]
    groups = []
    for code, members in by_kind(codes).items():
        fixed = [
            memory.values(inputs[k].source)
            | _input_values(inputs[k], memory.queue_length)
            | _traced_values(channels[k], inputs[k].target)
            | {"ev_stream": len(structure.cells) + k}
            for k in members
        ]
        groups.append(_Group(code, inputs[members[0]].form, members, fixed))
    return groups


def _order(group: _Group) -> tuple[int, str]:
    """A rotated ring is the same program. But pathways that are due together run in the circuit's order."""
    has_pathways = isinstance(group.form, SynapseForm) and bool(group.form.pathways)
    return group.members[0] if has_pathways else -1, group.code.digest


@lru_cache(maxsize=1024)
def lay_out(structure: Structure, method: str, labels: tuple[str, ...] = ()) -> Layout:
    """`labels` name the variables to trace."""
    memory = _Memory.of(structure, by_kind(map(_kind, structure.inputs)))
    traced = traced_in(structure, labels)
    groups = sorted(_neuron_groups(structure, method, memory, traced), key=_order)
    groups += sorted(_input_groups(structure, method, memory, traced), key=_order)
    places = {}
    for number, group in enumerate(groups, start=1):
        for member, position in enumerate(group.members):
            places[group.code.kind == NEURONS, position] = number, member
    program = Program((trial_code(), *(group.code for group in groups), signal_code()), method)
    by_place = dict(enumerate(groups, start=1))
    return Layout(program, places, list(memory.ranks), memory.delays, memory.queue_length, traced, by_place)
