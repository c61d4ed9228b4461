"""Place a circuit's cells in NeuronGroups, one for each kind of node, and give them their numbers."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._errors import warn
from .._units import Floats, shown
from ..models._drives import Pulse
from ..models._neuron import neuron_rest
from ..models._node import Node
from ..models._rest import resting_state
from ..models._synapse import Synapse
from ._circuit import Cell, Train, per_trial
from ._dynamics import Shape, neuron_shape, node_equations, synapse_shape
from ._group_code import GroupCode, group_code

_NEVER = 1e9  # seconds
_DEFAULT_PULSE = Pulse()


@dataclass(frozen=True)
class Layout:
    groups: tuple[GroupCode, ...]
    members: list[list[int]]  # the cells of each group
    values: list[Floats]  # for each group, (variable, trial, member) in SI


@lru_cache(maxsize=4096)
def _kind(node: Node) -> tuple[Shape, Shape]:
    return neuron_shape(node.neuron, node._level() is None), synapse_shape(node.synapse)


def _synapse_values(synapse: Synapse, pulse: Pulse, gain: float, prefix: str) -> dict[str, float]:
    pulses = {"start": _NEVER, "period": _NEVER, "count": 1.0, "done": -_NEVER, "cover": 0.0, "gain": gain}
    pulses |= {"width": float(pulse.width), "high": float(pulse.high), "low": float(pulse.low)}
    own = {f"{prefix}_{name}": value for name, value in synapse.parameters.si.items()}
    return own | {f"ev_{prefix}_{name}": value for name, value in pulses.items()}


def _rest(cell: Cell, values: dict[str, float]) -> dict[str, float]:
    synapses = {"syn": cell.node.synapse} | (
        {"probe": cell.perturbation.synapse} if cell.perturbation else {}
    )
    neuron = cell.node.neuron
    if all(synapse._is_preset() for synapse in synapses.values()):
        return neuron_rest(neuron)
    # A user's synapse may have a resting state, and a resting current, of its own.
    probe = synapse_shape(synapses["probe"]) if "probe" in synapses else None
    guess = neuron.initial.si | {f"{p}_{k}": x for p, s in synapses.items() for k, x in s.initial.si.items()}
    return resting_state(node_equations(*_kind(cell.node), probe, False), values, guess, neuron._margin())


@lru_cache(maxsize=4096)
def cell_values(cell: Cell) -> dict[str, float]:
    """Parameters and starting state in SI. A variable that is left out starts at zero."""
    node, level = cell.node, cell.node._level()
    values = node.neuron.parameters.si | _synapse_values(
        node.synapse, cell.pulse or _DEFAULT_PULSE, cell.gain, "syn"
    )
    if cell.perturbation is not None:
        values |= _synapse_values(cell.perturbation.synapse, cell.perturbation.pulse, 1.0, "probe")
    started = cell.start.si if cell.start else {}
    values |= ({} if node.neuron._is_whole_state(started) else _rest(cell, values)) | started
    return values | {
        "ev_level": 0.0 if level is None else float(level),
        "ev_refractory": 0.0 if node.neuron.refractory is None else float(node.neuron.refractory),
        "ev_last": -_NEVER,
        "ev_pre_done": -1.0,
        "ev_pre_d0": values["ev_syn_low"],
    }


def check_cells(cells: tuple[Cell, ...]) -> None:
    """Raise if a cell cannot rest, and warn if a synapse is not what its name says."""
    for cell in {Cell(c.node, None, c.pulse, c.perturbation, c.gain, c.start) for c in cells}:
        rest = cell_values(cell)["v"]
        for synapse in [cell.node.synapse, *([cell.perturbation.synapse] if cell.perturbation else [])]:
            if synapse.name == "inhibitory" and synapse.parameters.si.get("e_rev", rest) > rest + 0.02:
                warn(
                    f"The inhibitory synapse has e_rev = {shown(synapse.parameters['e_rev'])}, far above the "
                    f"neuron's rest at {1e3 * rest:.1f} mV, so it excites. Its defaults suit HodgkinHuxley, "
                    "whose voltages are relative to the leak; set e_rev and v_th for your neuron."
                )


def lay_out(
    cells: tuple[Cell, ...],
    inputs: dict[int, Train],
    perturbations: dict[int, Train],
    trials: int = 1,
    embedded: bool = False,
) -> Layout:
    by_kind: dict[tuple[Shape, Shape], list[int]] = {}
    for index, cell in enumerate(cells):
        by_kind.setdefault(_kind(cell.node), []).append(index)
    kinds = sorted(by_kind, key=repr)  # so that a rotated ring is the same program
    members = [by_kind[kind] for kind in kinds]
    place = {index: (g, k) for g, group in enumerate(members) for k, index in enumerate(group)}
    sources = len(kinds) if any(cell.source is not None for cell in cells) else 0
    numbers = [cell_values(Cell(c.node, None, c.pulse, c.perturbation, c.gain, c.start)) for c in cells]

    groups, matrices = [], []
    for kind, group in zip(kinds, members, strict=True):
        probe = next((p for index in group if (p := cells[index].perturbation)), None)
        code = group_code(*kind, synapse_shape(probe.synapse) if probe else None, sources, embedded)
        idle = _synapse_values(probe.synapse, probe.pulse, 0.0, "probe") if probe else {}
        columns = []
        for index in group:
            values, source = idle | numbers[index], cells[index].source
            if source is not None:
                g, k = place[source]
                values |= {"ev_linked": 1, f"ev_weight_{g}": 1, f"ev_from_{g}": k}
                values["ev_pre_d0"] = numbers[source]["v"]
            columns.append([values.get(name, 0.0) for name in code.variables])
        groups.append(code)
        matrices.append(np.repeat(np.array(columns, dtype=float).T[:, None], trials, axis=1))

    for prefix, trains in (("ev_syn", inputs), ("ev_probe", perturbations)):
        for index, train in trains.items():
            g, k = place[index]
            period = per_trial(train.period, trials) * 1e-3
            timing = {
                "start": per_trial(train.start, trials) * 1e-3,
                "period": period,
                "count": train.count,
                "width": np.minimum(numbers[index][f"{prefix}_width"], period),
            }
            for name, value in timing.items():
                if f"{prefix}_{name}" in groups[g].variables:
                    matrices[g][groups[g].variables.index(f"{prefix}_{name}"), :, k] = value
    return Layout(tuple(groups), members, matrices)
