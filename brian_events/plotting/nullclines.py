"""The nullclines and rest states of a model of two variables."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..base.units import Floats, column_scale
from ..models.circuit import Circuit
from ..models.evaluation import Field
from ..models.steady import made_steady
from ..simulation.rates import whole_equations, whole_values
from ..simulation.structure import Structure, structure_with
from ..simulation.wiring import wire
from .style import BLUE, RED, plain

_GRID = 300  # points along each axis
_STARTS = 9  # of Newton's method, along each axis
_MARGIN = 0.15  # of the path's extent, by which the view is wider
_SAME = 1e-5  # of the view, between two copies of a rest state
_FACES = {"stable rest": "black", "saddle": "0.6", "unstable rest": "white"}


def _kind_of_rest(field: Field, rest: Floats, nudges: Floats) -> str:
    slopes = (field(rest + np.diag(nudges)) - field(rest - np.diag(nudges))).T / (2 * nudges)
    return list(_FACES)[int((np.linalg.eigvals(slopes).real > 0).sum())]


def _mark_rests(ax: Axes, field: Field, grid: Floats, order: list[int], units: Floats) -> None:
    low, high = grid[0, 0], grid[-1, -1]
    starts = grid[:: _GRID // _STARTS, :: _GRID // _STARTS].reshape(-1, 2)
    found = made_steady(field, starts, [0, 1])
    shown: list[Floats] = []
    for rest in found[((low <= found) & (found <= high)).all(axis=1)]:
        if all((np.abs(rest - other) > _SAME * (high - low)).any() for other in shown):
            shown.append(rest)
            kind = _kind_of_rest(field, rest, _SAME * (high - low))
            label = None if kind in ax.get_legend_handles_labels()[1] else kind
            look: dict[str, Any] = {"markerfacecolor": _FACES[kind], "markeredgecolor": "black", "zorder": 4}
            ax.plot(*(rest / units)[order], "o", label=label, **look)


def _own_field(circuit: Circuit, structure: Structure) -> Field:
    """Of the neuron's two variables, with no weight on any synapse."""
    values = whole_values(wire(circuit, (), None, True, tuple(structure.variables)))
    rates = whole_equations(structure).field(values | {x: 0.0 for x in values if x.endswith("ev_weight")})

    def field(states: Floats) -> Floats:
        of_synapses = np.zeros((*states.shape[:-1], len(structure.variables) - 2))
        return rates(np.concatenate([states, of_synapses], axis=-1))[..., :2]

    return field


def _draw(ax: Axes, field: Field, names: list[str], order: list[int], units: Floats) -> None:
    """`order` tells which variable each axis shows."""
    ax.margins(_MARGIN)
    views = np.array([ax.get_xlim(), ax.get_ylim()])
    lows, highs = views[order].T * units
    grid = np.stack(np.meshgrid(*np.linspace(lows, highs, _GRID).T, indexing="ij"), axis=-1)
    places = np.moveaxis(grid / units, -1, 0)[order]
    changes = field(grid)
    for k, color in zip(order, (BLUE, RED), strict=True):
        if np.nanmin(changes[..., k]) < 0 < np.nanmax(changes[..., k]):
            ax.contour(*places, changes[..., k], [0], colors=[color], linewidths=1)
            ax.add_line(Line2D([], [], color=color, linewidth=1, label=f"d{plain(names[k])}/dt = 0"))
    _mark_rests(ax, field, grid, order, units)
    ax.set(xlim=views[0], ylim=views[1])


def draw_nullclines(ax: Axes, circuit: Circuit, x: str, y: str) -> None:
    """If these are a lone neuron's only two variables. They are those of the cell without any input."""
    if len(circuit.neurons) > 1 or any(circuit.directed(link)[0].source for link in circuit.connections):
        return
    structure = structure_with(circuit, ())
    names = [variable for is_own, _, variable in structure.variables.values() if is_own]
    wanted = [names[structure.voltages[0]] if axis == "v" else axis for axis in (x, y)]
    if len(names) == 2 and set(wanted) == set(names) and not structure.is_timed:
        units = np.array([column_scale(dim) for dim in structure.dimensions[:2]])
        with np.errstate(all="ignore"):
            _draw(ax, _own_field(circuit, structure), names, [names.index(axis) for axis in wanted], units)
