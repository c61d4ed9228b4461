"""Place a circuit's neurons and inputs in groups, one for each kind, and give them their numbers in SI."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from brian2 import volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ...base.units import Floats
from ...models import equations as eq
from ...models.neuron import form_of, numbers_of
from ...models.neuron_form import INPUT
from ..code.input_code import InputKind, by_suffix, driven_suffixes, input_code
from ..code.neuron_code import neuron_code
from ..code.program import NEURONS, NEVER, SUMMED, GroupCode, Program
from ..code.signal_code import signal_code
from ..code.stepping import PEAK, START
from ..code.trial_code import trial_code
from ..code.writer import own
from ..members import Cell, Input
from ..wiring import Wiring

Kind = TypeVar("Kind")

_SMALLEST_PEAK = {volt.dim: 1e-3, DIMENSIONLESS: 1e-3}  # the scale of a variable that has not moved yet
_SPIKES_PER_SECOND = 2000  # that a delayed synapse can keep on their way


@dataclass(frozen=True, eq=False)
class Layout:
    program: Program
    values: list[Floats]  # for each group but the signals, (row, member). Addresses count within one trial.
    places: dict[tuple[bool, int], tuple[int, int]]  # the group and member, by (is a neuron, index)
    remembered: dict[int, float]  # the neurons whose past is kept, with their first voltages
    delays: tuple[float, float]  # in ms: the shortest of a graded connection, and the longest of any
    queue_length: int  # or zero, without spike-triggered connections


def _state(equations: tuple[eq.Equation, ...], start: dict[str, float]) -> dict[str, float]:
    dims: dict[str, Dimension] = {e.name: e.dim for e in equations if e.differential}
    peaks = {
        PEAK + own(n): max(abs(start.get(n, 0)), _SMALLEST_PEAK.get(dim, 1e-100)) for n, dim in dims.items()
    }
    return peaks | {START + own(name): start.get(name, 0.0) for name in dims}


def _cell_values(cell: Cell, heard: bool, summed: set[str]) -> dict[str, float]:
    form = form_of(cell.neuron)
    uses_input = bool({INPUT, *summed} & eq.names_in(eq.spelled_out(cell.trigger.margin, form.equations)))
    lands = heard or uses_input or bool(form.reset) or cell.trigger.refractory is not None
    own_values = {own(name): value for name, value in numbers_of(cell.neuron).items()}
    flags = {"ev_lands": lands, "ev_free": 1, "ev_guard0": -1 if form.reset else 1}
    return (
        own_values | _state(form.equations, cell.start) | flags | {"ev_level": cell.level, "ev_last": -NEVER}
    )


def _input_values(x: Input, queue_length: int) -> dict[str, float]:
    values = {"ev_due": NEVER, "ev_end": NEVER, "ev_length": 1.0, "ev_onto": x.target}
    values |= {"ev_weight": x.weight, "ev_delay": x.delay, "ev_from": x.source or 0}
    for suffix in driven_suffixes(x.form):
        values |= {f"ev_onset{suffix}": NEVER, f"ev_deaf{suffix}": -NEVER}
    for suffix, (cell, delay) in zip(by_suffix(x.form), x.arrivals, strict=True):
        values |= {f"ev_queue{suffix}": (cell or 0) * (queue_length + 1), f"ev_delay{suffix}": delay}
    values |= {"ev_width": float(x.pulse.width), "ev_high": float(x.pulse.high), "ev_low": float(x.pulse.low)}
    values |= {"ev_jitter": float(x.pulse.jitter), "ev_began": -NEVER}
    own_values = {own(name): value for name, value in x.synapse.parameters.si.items()}
    return values | own_values | _state(x.form.equations, dict(x.start))


def _kind(x: Input) -> InputKind:
    linked = x.source is not None
    return InputKind(x.form, linked, linked and x.delay > 0 and x.form.is_graded, x.shaped)


def _may_delay_a_voltage(wiring: Wiring) -> bool:
    """Past voltages make a state very large. Where only spikes are delayed so far, it recalls those alone."""
    graded = [x.delay for x in wiring.inputs if x.form.is_graded]
    return any(graded) or (bool(graded) and not any(x.longest_delay for x in wiring.inputs))


def _by_kind(kinds: Iterable[Kind]) -> dict[Kind, list[int]]:
    """The positions of each kind's members."""
    members: dict[Kind, list[int]] = {}
    for index, kind in enumerate(kinds):
        members.setdefault(kind, []).append(index)
    return members


@dataclass(frozen=True)
class _Memory:
    """What a circuit's delays need to be kept: spikes in queues, and past voltages in histories."""

    shared: frozenset[str]  # what the neurons must offer to the inputs
    heard: set[int]  # the cells whose spikes arrive somewhere
    ranks: dict[int, int]  # of the cells with a history
    queue_length: int
    delays: tuple[float, float]  # as in a `Layout`

    @classmethod
    def of(cls, wiring: Wiring, inputs: dict[InputKind, list[int]]) -> "_Memory":
        shared = frozenset(need for kind in inputs for need in kind.needs) - {"v"}
        delayed = [wiring.inputs[k] for kind, members in inputs.items() if kind.delayed for k in members]
        remembered, shortest = sorted({x.source or 0 for x in delayed}), np.inf
        if wiring.recall > 0 and _may_delay_a_voltage(wiring):
            shared, remembered, shortest = shared | {"history"}, list(range(len(wiring.cells))), wiring.recall
        heard, longest = _spikes_heard(wiring)
        return cls(
            shared,
            heard,
            {cell: rank for rank, cell in enumerate(remembered)},
            2 + int(np.ceil(_SPIKES_PER_SECOND * longest)) if "queue" in shared else 0,
            (1e3 * min((x.delay for x in delayed), default=shortest), 1e3 * longest),
        )

    def values(self, cell: int | None) -> dict[str, float]:
        """A rank in the history becomes an address once the grid is known."""
        return {
            "ev_queue": (cell or 0) * (self.queue_length + 1),
            "ev_history": self.ranks.get(cell or 0, 0),
            "ev_remembers": cell in self.ranks,
        }


def _spikes_heard(wiring: Wiring) -> tuple[set[int], float]:
    """The cells whose spikes arrive somewhere, and the longest delay of anything."""
    arrivals = [(cell, delay) for x in wiring.inputs for cell, delay in x.arrivals if cell is not None]
    delays = [x.delay for x in wiring.inputs if x.source is not None] + [delay for _, delay in arrivals]
    return {cell for cell, _ in arrivals}, max([*delays, wiring.recall])


class _Group(NamedTuple):
    code: GroupCode
    members: list[int]  # their positions among the cells, or among the inputs
    values: list[dict[str, float]]  # for each member, by row

    @property
    def matrix(self) -> Floats:
        return np.array([[own.get(name, 0.0) for own in self.values] for name in self.code.rows], float)


def _neuron_groups(wiring: Wiring, method: str, memory: _Memory) -> list[_Group]:
    """Sorted by their code, as the inputs' groups are, so that a rotated ring is the same program."""
    cells = _by_kind(neuron_code(form_of(x.neuron), x.trigger, method, memory.shared) for x in wiring.cells)
    summed = {need.removeprefix(SUMMED) for need in memory.shared if need.startswith(SUMMED)}
    groups = []
    for code in sorted(cells, key=lambda code: code.digest):
        values = [
            _cell_values(wiring.cells[k], k in memory.heard, summed)
            | memory.values(k)
            | {"ev_cell": k, "ev_stream": k}
            for k in cells[code]
        ]
        groups.append(_Group(code, cells[code], values))
    return groups


def _input_groups(
    wiring: Wiring, kinds: dict[InputKind, list[int]], method: str, memory: _Memory
) -> list[_Group]:
    inputs: dict[GroupCode, list[int]] = {}
    for kind, members in kinds.items():  # Kinds that differ only in their units have the same code.
        inputs.setdefault(input_code(kind, method), []).extend(members)
    groups = []
    for code in sorted(inputs, key=lambda code: code.digest):
        values = [
            memory.values(wiring.inputs[k].source)
            | _input_values(wiring.inputs[k], memory.queue_length)
            | {"ev_stream": len(wiring.cells) + k}
            for k in inputs[code]
        ]
        groups.append(_Group(code, inputs[code], values))
    return groups


@lru_cache(maxsize=1024)
def lay_out(wiring: Wiring, method: str) -> Layout:
    inputs = _by_kind(map(_kind, wiring.inputs))
    memory = _Memory.of(wiring, inputs)
    groups = [_Group(trial_code(), [], [{}])]
    groups += _neuron_groups(wiring, method, memory)
    groups += _input_groups(wiring, inputs, method, memory)
    places = {}
    for number, group in enumerate(groups):
        for member, position in enumerate(group.members):
            places[group.code.kind == NEURONS, position] = number, member
    return Layout(
        Program((*(group.code for group in groups), signal_code()), method),
        [group.matrix for group in groups],
        places,
        {k: wiring.cells[k].start[wiring.cells[k].neuron.voltage] for k in memory.ranks},
        memory.delays,
        memory.queue_length,
    )
