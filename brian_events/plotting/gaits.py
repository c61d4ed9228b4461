"""Designed gaits, and the pulses that switch between gaits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ..analysis.status import Status
from ..base import checks
from ..base.units import to_ms
from .maps import cell_edges
from .style import BLUE, GREY, PALETTE, RED, axes, axis_label, legend_beside, plain
from .views import expect

_SHORTEST_BAR = 0.02  # of the cycle, so that a single spike shows


def plot_designed_gait(gait: Any, ax: Axes | None = None, stances: dict[str, str] | None = None) -> Axes:
    """Draw two cycles of a gait: a bar for each burst or stance, with the target's outline just above it.

    Parameters
    ----------
    gait
        From `GaitProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    stances
        Draw only these neurons, each with a bar from its own event to that of another, such as a leg's
        extensor and flexor: ``{"LF0": "LF1"}``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> ax = plot_designed_gait(GaitProtocol(ring, {"tau_decay": [0.5, 2] * ms}, period=27 * ms).run())
    """
    expect("gait", gait, "sensitivities", "the result of a GaitProtocol")
    if gait.orbit is None:
        raise ValueError(f"There is no gait to draw ({gait.status}); see its notes.")
    ax = axes(ax)
    table = gait.orbit.table.set_index("neuron")
    for name in (*(stances or ()), *(stances or {}).values()):
        checks.one_of("A name in stances", name, table.index)
    phases = table["phase"]
    wanted = gait.table.set_index(["target", "neuron"])["wanted"].to_dict()
    wanted["phase", table.index[0]] = 0.0
    names = list(stances or table.index)
    starts = np.arange(-1, 3)
    for row, name in enumerate(names):
        length = (
            (phases[stances[name]] - phases[name]) % 1
            if stances
            else table.get("duty_cycle", {}).get(name, 0)
        )
        length = max(np.nan_to_num(length), _SHORTEST_BAR)
        ax.barh(row + 0.12, length, 0.4, phases[name] + starts, color=BLUE, linewidth=0)
        if ("phase", name) in wanted or ("duty_cycle", name) in wanted:
            left = wanted.get(("phase", name), phases[name])
            width = wanted.get(("duty_cycle", name), length)
            ax.barh(row - 0.24, width, 0.2, left + starts, color="none", edgecolor=RED, linewidth=0.8)
    ax.bar(np.nan, np.nan, color=BLUE, label="result")
    ax.bar(np.nan, np.nan, color="none", edgecolor=RED, label="target")
    ax.set(
        yticks=range(len(names)),
        yticklabels=list(map(plain, names)),
        ylim=(len(names) - 0.4, -0.6),
        xlim=(-0.04, 2),
    )
    ax.set(
        xlabel=f"Cycles of {to_ms(gait.orbit.period):.5g} ms",
        title="" if gait.status == Status.OK else gait.status,
    )
    legend_beside(ax)
    return ax


def plot_switching(switching: Any, ax: Axes | None = None, neuron: str | None = None) -> Axes:
    """Draw in which rhythm each pulse into one neuron ends, and mark those with the widest margin.

    Parameters
    ----------
    switching
        From `SwitchingProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    neuron
        By default that of the pulse with the widest margin of all.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring, pulse = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> strengths = [0.05, 0.5] * msiemens / cm**2
    >>> ax = plot_switching(SwitchingProtocol(ring, pulse, strengths, [0.25, 0.75], targets=[0]).run())
    """
    expect("switching", switching, "pulses", "the result of a SwitchingProtocol")
    table = switching.table
    pulses = switching.pulses
    if neuron is None:
        neuron = pulses["neuron"][pulses["margin"].idxmax()] if len(pulses) else table["neuron"][0]
    checks.one_of("neuron", neuron, table["neuron"].unique())
    ax = axes(ax)
    own = table[table["neuron"] == neuron]
    strength = table.columns[1]
    words = [
        "stays"
        if status == Status.OK
        else f"to rhythm {number:.0f}"
        if status == Status.SWITCHED
        else str(status)
        for status, number in zip(own["status"], own["rhythm"], strict=True)
    ]
    kinds = sorted(set(words))
    colors = [
        "0.92"
        if kind == "stays"
        else PALETTE[(int(kind.split()[-1]) - 1) % len(PALETTE)]
        if kind.startswith("to ")
        else "0.25"
        if kind == Status.EXTINGUISHED
        else GREY
        for kind in kinds
    ]
    grid = own.assign(kind=list(map(kinds.index, words))).pivot(
        index=strength, columns="phase", values="kind"
    )
    ax.pcolormesh(
        cell_edges(grid.columns.to_numpy()),
        cell_edges(grid.index.to_numpy()),
        grid,
        cmap=ListedColormap(colors),
        vmin=-0.5,
        vmax=len(kinds) - 0.5,
    )
    for kind, color in zip(kinds, colors, strict=True):
        ax.bar(np.nan, np.nan, color=color, label=kind)
    best = pulses[pulses["neuron"] == neuron]
    if len(best):
        ax.plot(
            best["phase"],
            best[strength],
            "*",
            color="white",
            markeredgecolor="black",
            markersize=11,
            label="widest margin",
        )
    ax.set(xlabel=f"Phase of the pulse into {plain(neuron)}", ylabel=axis_label(strength))
    legend_beside(ax)
    return ax
