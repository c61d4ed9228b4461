"""The events and traces behind a result."""

import pandas as pd
import seaborn as sns
from brian2 import Quantity
from matplotlib.axes import Axes

from ..base import checks
from .style import BLUE, GREEN, PALETTE, PURPLE, RED, axes, axis_label, legend_beside, plain
from .views import Traced, expect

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


def plot_traces(
    result: Traced,
    ax: Axes | None = None,
    y: str = "v",
    window: Quantity | None = None,
    node: int | str | None = None,
) -> Axes:
    """Draw the voltage or the synaptic current, with a line for each node, period or offset.

    Parameters
    ----------
    result
        One that has ``traces``, as after ``run(traces=True)``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    y
        "v" or "I_syn".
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
    >>> ax = plot_traces(StimulusProtocol(Node(Synapse.inhibitory()), times=[0] * ms).run(traces=True))
    """
    expect("result", result, "traces", "the result of one protocol")
    checks.one_of("y", y, ("v", "I_syn"))
    table = _within(result.traces, window, node).dropna(axis="columns", how="all")
    columns = [name for name in table if name == y or name.startswith(f"{y}_")]
    if len(columns) != 1:
        raise ValueError(
            "Choose a window within the run, and one node if the currents differ in their units."
        )
    ax = axes(ax)
    key = table.columns[0]
    lines = list(table.groupby(key, sort=key != "neuron"))
    for k, (value, part) in enumerate(lines):
        color = PALETTE[k % len(PALETTE)] if len(lines) > 1 else "black" if y == "v" else BLUE
        label = (
            (plain(value) if key == "neuron" else f"{value:g}") if 1 < len(lines) <= len(PALETTE) else None
        )
        sns.lineplot(part, x="time_ms", y=columns[0], estimator=None, ax=ax, color=color, label=label, lw=0.9)
    name = axis_label(columns[0]).replace("v (", "Voltage (")
    ax.set(xlabel="Time (ms)", ylabel=name)
    legend_beside(ax, axis_label(key))
    return ax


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
        if 0 < len(names) <= 40:
            ax.set(ylabel="Neuron", yticks=range(len(names)), yticklabels=list(map(plain, names)))
        legend_beside(ax)
    else:
        ax.set(yticks=range(len(kinds)), yticklabels=kinds, ylim=(-0.6, len(kinds) - 0.4))
    ax.set(xlabel="Time (ms)")
    return ax
