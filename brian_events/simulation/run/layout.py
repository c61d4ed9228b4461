"""Place a circuit's neurons and inputs in groups, one for each kind, and give them their numbers in SI."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from brian2 import volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ...base.units import Floats
from ...models import equations as eq
from ...models.neuron import form_of, numbers_of
from ...models.neuron_form import INPUT, NeuronForm
from ..code.input_code import InputKind, by_suffix, driven_suffixes, input_code
from ..code.neuron_code import neuron_code
from ..code.program import NEURONS, NEVER, SUMMED, GroupCode, Program
from ..code.signal_code import signal_code
from ..code.stepping import PEAK, START
from ..code.trial_code import trial_code
from ..code.writer import own
from ..wiring import Cell, Input, Trigger, Wiring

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


@lru_cache(maxsize=1024)
def lay_out(wiring: Wiring, method: str) -> Layout:
    inputs: dict[InputKind, list[int]] = {}
    for index, x in enumerate(wiring.inputs):
        inputs.setdefault(_kind(x), []).append(index)
    cells: dict[tuple[NeuronForm, Trigger], list[int]] = {}
    for index, cell in enumerate(wiring.cells):
        cells.setdefault((form_of(cell.neuron), cell.trigger), []).append(index)
    shared = frozenset(need for kind in inputs for need in kind.needs) - {"v"}
    recalls_voltage = wiring.recall > 0 and _may_delay_a_voltage(wiring)
    if recalls_voltage:
        shared |= {"history"}

    arrivals = [(cell, delay) for x in wiring.inputs for cell, delay in x.arrivals if cell is not None]
    delays = [*(x.delay for x in wiring.inputs if x.source is not None), *(delay for _, delay in arrivals)]
    longest = max([*delays, wiring.recall])
    graded = [wiring.inputs[k].delay for kind, members in inputs.items() if kind.delayed for k in members]
    queue = ("queue" in shared) * (2 + int(np.ceil(_SPIKES_PER_SECOND * longest)))
    delayed = {x.source for x in wiring.inputs if x.source is not None and _kind(x).delayed}
    remembered = range(len(wiring.cells)) if recalls_voltage else sorted(delayed)
    summed = {need.removeprefix(SUMMED) for need in shared if need.startswith(SUMMED)}
    heard, ranks = {cell for cell, _ in arrivals}, {cell: rank for rank, cell in enumerate(remembered)}

    def memory_of(cell: int | None) -> dict[str, float]:
        """A rank in the history becomes an address once the grid is known."""
        return {
            "ev_queue": (cell or 0) * (queue + 1),
            "ev_history": ranks.get(cell or 0, 0),
            "ev_remembers": cell in ranks,
        }

    # Sorted, so that a rotated ring is the same program.
    groups: list[tuple[GroupCode, list[int], list[dict[str, float]]]] = [(trial_code(), [], [{}])]
    for kind in sorted(cells, key=lambda kind: neuron_code(*kind, method, 1, shared).digest):
        rows = [
            _cell_values(wiring.cells[k], k in heard, summed) | memory_of(k) | {"ev_cell": k, "ev_stream": k}
            for k in cells[kind]
        ]
        groups.append((neuron_code(*kind, method, len(groups), shared), cells[kind], rows))
    for input_kind in sorted(inputs, key=lambda kind: input_code(kind, method).digest):
        members = inputs[input_kind]
        rows = [
            memory_of(wiring.inputs[k].source)
            | _input_values(wiring.inputs[k], queue)
            | {"ev_stream": len(wiring.cells) + k}
            for k in members
        ]
        groups.append((input_code(input_kind, method), members, rows))
    return Layout(
        Program((*(code for code, _, _ in groups), signal_code()), method),
        [
            np.array([[row.get(name, 0.0) for row in rows] for name in code.rows], float)
            for code, _, rows in groups
        ],
        {
            (code.kind == NEURONS, k): (g, n)
            for g, (code, members, _) in enumerate(groups)
            for n, k in enumerate(members)
        },
        {k: wiring.cells[k].start[wiring.cells[k].neuron.voltage] for k in ranks},
        (1e3 * min(graded, default=wiring.recall if recalls_voltage else np.inf), 1e3 * longest),
        queue,
    )
