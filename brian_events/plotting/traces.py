"""The events and traces behind a result."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from brian2 import Quantity
from matplotlib.axes import Axes

from ..base import checks
from ..models.circuit import Circuit, Model
from ..models.neuron import form_of
from .nullclines import draw_nullclines
from .style import (
    BLUE,
    GREEN,
    GREY,
    PALETTE,
    PURPLE,
    RED,
    axes,
    axis_label,
    legend_beside,
    name_the_rows,
    plain,
    without_unit,
)
from .views import Traced, expect

_FOR_A_SECOND_AXIS = 0.14  # of the axes' width
_LONG_STEP = 0.02  # of the picture
_JUMP = 5  # times the next step; the flow does not slow down so much within one sample
_MARKS = {"input": ("v", RED), "perturbation": ("d", PURPLE), "output": ("|", GREEN)}


def _within(table: pd.DataFrame | None, window: Quantity | None, node: int | str | None) -> pd.DataFrame:
    if table is None:
        raise ValueError("This result holds no traces; run its protocol with traces=True.")
    if node is not None:
        key = "neuron" if "neuron" in table else "node"
        if key not in table or not (table[key] == node).any():
            raise ValueError(f"node is {node!r}, but this result has no such node.")
        table = table[table[key] == node]
    if window is None:
        return table
    if len(ends := checks.times_ms("window", window)) != 2:
        raise ValueError("window must be two times, (start, end).")
    return table[table["time_ms"].between(*ends)]


def _columns_of(table: pd.DataFrame, name: str) -> list[str]:
    """A variable has one for each unit that it comes in."""
    stem = name.replace(".", "_")
    return [x for x in table if without_unit(x) == stem and table[x].notna().any()]


def _circuit_of(result: Traced) -> Circuit | None:
    recipe = getattr(getattr(result, "provenance", None), "recipe", None)
    model = next((x for x in (recipe.arguments.values() if recipe else ()) if isinstance(x, Model)), None)
    return None if model is None else Circuit.of(model)


def _voltages_name(result: Traced, table: pd.DataFrame) -> str | None:
    """What these rows' neurons call the variable in the column v, if they agree."""
    if (circuit := _circuit_of(result)) is None:
        return None
    key = table.columns[0]
    cells = table[key].unique().tolist() if key in ("neuron", "node") else [0]
    neurons = list(circuit.neurons.values())
    names = {form_of(neurons[circuit.index(cell)]).voltage for cell in cells}
    return names.pop() if len(names) == 1 else None


def _found(result: Traced, table: pd.DataFrame, name: str, argument: str) -> dict[str, str]:
    """The columns that hold this variable, each with its axis label."""
    checks.instance(argument, name, str, "a variable's name")
    if name != "v" and (columns := _columns_of(table, name)):
        return {column: _label(column) for column in columns}
    labels = {}
    for column in _columns_of(table, "v"):
        own = _voltages_name(result, table.dropna(subset=column))
        if name in ("v", own):
            is_a_voltage = column == "v_mV" or own in ("v", None)
            labels[column] = (
                axis_label(column).replace("v (", "Voltage (")
                if is_a_voltage
                else _label(f"{own}{column[1:]}")
            )
    if not labels:
        known = ", ".join(dict.fromkeys(without_unit(x) for x in table.columns[2:] if table[x].notna().any()))
        raise ValueError(
            f"{argument} is {name!r}, but these traces hold {known or 'nothing in this window'}. Keep "
            f"another variable with run(traces=[{name!r}])."
        )
    return labels


def _label(column: str) -> str:
    """A user's name stands as it was written, unless it has a subscript."""
    name = without_unit(column)
    label = axis_label(column)
    return label if "$" in label else plain(name) + label[len(plain(name)) :]


def _lines(table: pd.DataFrame, color: Any) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows of each node, period or offset, with their style."""
    key = table.columns[0]
    parts = list(table.groupby(key, sort=key != "neuron"))
    if len(parts) == 1:
        return [(parts[0][1], {"color": color})]
    lines = []
    for k, (value, part) in enumerate(parts):
        label = plain(value) if key == "neuron" else f"{value:g}"
        lines.append(
            (
                part,
                {"color": PALETTE[k % len(PALETTE)], "label": label if len(parts) <= len(PALETTE) else None},
            )
        )
    return lines


def plot_traces(
    result: Traced,
    ax: Axes | None = None,
    y: str = "v",
    window: Quantity | None = None,
    node: int | str | None = None,
) -> Axes:
    """Draw a variable against the time, with a line for each node, period or offset.

    Parameters
    ----------
    result
        One that has ``traces``, as after ``run(traces=True)``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    y
        "v", "I_syn", or a name that was given to ``run(traces=[...])``. Where the neurons have it in two
        units, the second gets an axis on the right.
    window
        The (start, end) to show.
    node
        Only this node of a ring, or neuron of a circuit.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> run = StimulusProtocol(Node(Synapse.inhibitory()), times=[0] * ms).run(traces=["n"])
    >>> plot_traces(run, y="n").get_ylabel()
    'n'
    """
    expect("result", result, "traces", "the result of one protocol")
    table = _within(result.traces, window, node)
    labels = _found(result, table, y, "y")
    if len(labels) > 2:
        raise ValueError(f"The neurons have {y!r} in {len(labels)} units; choose one neuron with node=.")
    ax = axes(ax)
    lines = _lines(table.dropna(subset=list(labels), how="all"), "black" if y == "v" else BLUE)
    for k, (column, label) in enumerate(labels.items()):
        side = ax.twinx() if k else ax
        side.set_ylabel(label)
        for part, style in lines:
            if part[column].notna().any():
                side.plot(part["time_ms"], part[column], lw=0.9, ls="--" if k else "-", **style)
                if k:  # The legend is that of the first axes.
                    side.spines["right"].set_visible(True)
                    ax.plot([], [], lw=0.9, ls="--", **style)
    ax.set(xlabel="Time (ms)")
    legend_beside(ax, axis_label(table.columns[0]), room=_FOR_A_SECOND_AXIS if len(labels) > 1 else 0)
    return ax


def plot_phase_plane(
    result: Traced,
    x: str,
    y: str,
    ax: Axes | None = None,
    window: Quantity | None = None,
    node: int | str | None = None,
) -> Axes:
    """Draw one variable against another. A square marks where each line begins, and an arrow where it heads.

    A lone neuron of two variables also gets its nullclines and its rest states, as they are without input.
    A reset is a dotted line.

    Parameters
    ----------
    result
        One that has ``traces``.
    x, y
        Names as for `plot_traces`. There is a line for each neuron that has both.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    window
        The (start, end) to show.
    node
        Only this node of a ring, or neuron of a circuit.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> run = StimulusProtocol(Node(Synapse.inhibitory()), times=[0] * ms).run(traces=["n"])
    >>> ax = plot_phase_plane(run, "v", "n")
    """
    expect("result", result, "traces", "the result of one protocol")
    table = _within(result.traces, window, node)
    for name, argument in ((y, "y"), (x, "x")):
        table = table.dropna(subset=list(_found(result, table, name, argument)), how="all")
    across = _found(result, table, x, "x")
    up = _found(result, table, y, "y")
    if len(across) > 1 or len(up) > 1:
        raise ValueError("The neurons have these variables in different units; choose one neuron with node=.")
    ax = plt.subplots(figsize=(5.6, 4), layout="constrained")[1] if ax is None else ax
    circuit = _circuit_of(result)
    has_resets = circuit is not None and any(form_of(cell).reset for cell in circuit.neurons.values())
    for part, style in _lines(table, "black"):
        path = part[[*across, *up]].to_numpy()
        resets = _resets_in(path) if has_resets else np.empty(0, dtype=int)
        unbroken = np.insert(path, resets + 1, np.nan, axis=0)
        ax.plot(*unbroken.T, lw=0.9, **style)
        for step in resets:
            ax.plot(*path[step : step + 2].T, ":", lw=0.6, color=GREY)
        ax.plot(*path[0], "s", markersize=3.5, color=style["color"])
        _draw_heading(ax, unbroken, style["color"])
    if circuit is not None:
        draw_nullclines(ax, circuit, x, y)
    ax.set(xlabel=next(iter(across.values())), ylabel=next(iter(up.values())))
    legend_beside(ax, axis_label(table.columns[0]) if table.iloc[:, 0].nunique() > 1 else None)
    return ax


def _steps_of(path: np.ndarray) -> np.ndarray:
    """As the eye measures them. One across a break counts as none."""
    sizes = np.maximum(np.nanmax(path, axis=0) - np.nanmin(path, axis=0), np.finfo(float).tiny)
    return np.nan_to_num(np.hypot(*(np.diff(path, axis=0) / sizes).T))


def _resets_in(path: np.ndarray) -> np.ndarray:
    """The steps that are long, and far longer than the next."""
    steps = _steps_of(path)
    return np.flatnonzero((steps > _LONG_STEP) & (steps > _JUMP * np.append(steps[1:], 0)))


def _draw_heading(ax: Axes, path: np.ndarray, color: Any) -> None:
    """A third of the way along it."""
    steps = _steps_of(path)
    if steps.any():
        k = int(steps.cumsum().searchsorted(steps.sum() / 3))
        head = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
        ax.annotate("", tuple(path[k + 1]), tuple(path[k]), arrowprops=head)


def plot_events(result: Traced, ax: Axes | None = None, window: Quantity | None = None) -> Axes:
    """Draw the events as a raster, with a row for each node, or else for each kind of event.

    Parameters
    ----------
    result
        One that has ``events``, such as a run or an orbit.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    window
        The (start, end) to show.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ax = plot_events(RingProtocol(Ring([Node(Synapse.inhibitory())] * 4)).run(), window=[0, 150] * ms)
    """
    expect("result", result, "traces", "the result of one protocol")
    ax = axes(ax)
    table = _within(result.events, window, None)
    kinds = [kind for kind in reversed(_MARKS) if (table["kind"] == kind).any()]
    names = (
        list(dict.fromkeys(result.table["neuron"] if "neuron" in result.table else table["neuron"]))
        if "neuron" in table
        else []
    )
    table = (
        table.assign(node=table["neuron"].map(dict(zip(names, range(len(names)), strict=True))))
        if names
        else table
    )
    by_node = "node" in table
    for row, kind in enumerate(kinds):
        part = table[table["kind"] == kind]
        marker, color = _MARKS[kind]
        rows = part["node"] - (0 if kind == "output" else 0.45) if by_node else [row] * len(part)
        ax.scatter(
            part["time_ms"], rows, marker=marker, color=color, s=60 if marker == "|" else 18, label=kind
        )
    if by_node:
        ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
        ax.set(ylabel="Node", ylim=(table["node"].max() + 0.6, -0.8) if len(table) else None)
        if names:
            ax.set(ylabel="Neuron")
            name_the_rows(ax, names)
        legend_beside(ax)
    else:
        ax.set(yticks=range(len(kinds)), yticklabels=kinds, ylim=(-0.6, len(kinds) - 0.4))
    ax.set(xlabel="Time (ms)")
    return ax
