"""Circuits: their wiring, their gaits, and where their starts lead."""

import re
from collections import Counter
from typing import Any

import numpy as np
from brian2 import Quantity, have_same_dimensions
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from ..analysis.status import Status
from ..base import checks
from ..base.errors import NoRestingStateError
from ..base.units import ms_or_nan, readable, to_ms
from ..models.circuit import Circuit, Connection
from ..models.display import strengths_of
from ..models.node import Ring
from .lines import draw_curve
from .style import BLUE, GREEN, GREY, PALETTE, RED, axes, axis_label, legend_beside, name_the_rows, plain
from .traces import plot_events
from .views import expect

_MOST_NAMES = 40
_MOST_LABELS = 12
_ARROWS = {
    "inhibitory": ("-[,widthB=0.25,lengthB=0", BLUE),
    "excitatory": ("-|>", RED),
    "other": ("->", GREY),
    "gap junction": ("-", GREEN),
}


def _kind(circuit: Circuit, link: Connection) -> str:
    """By its reversal potential, if a parameter is named like one."""
    neuron = circuit.neurons[link.target]
    parameters = link.synapse.parameters
    reversals = [x for name, x in parameters.items() if re.fullmatch(r"[eE](_\w+|[a-z]{0,3})", name)]
    try:
        rest = neuron.rest.get(str(neuron.voltage))
    except (NoRestingStateError, ValueError):
        rest = neuron.start.get(str(neuron.voltage))
    if rest is None or len(reversals) != 1 or not have_same_dimensions(reversals[0], rest):
        return link.synapse.name if link.synapse.name in ("inhibitory", "excitatory") else "other"
    return "inhibitory" if reversals[0] < rest else "excitatory"


def _strength(link: Connection) -> Quantity | None:
    """With its weight; None unless one parameter tells it."""
    strengths = list(strengths_of(link.synapse).values())
    return link.weight * strengths[0] if len(strengths) == 1 else None


def _label(ax: Axes, link: Connection, start: Any, end: Any, bend: float, color: Any) -> None:
    """On the arc, a little nearer to its source."""
    values = [_strength(link), delay if float(delay := link.delay + link.synapse.delay) else None]
    if text := "\n".join(readable(x, 3) for x in values if x is not None):
        along = np.subtract(end, start)
        place = start + 0.45 * along + 0.5 * bend * np.array([along[1], -along[0]])
        if link.source == link.target:
            place = place + np.array([0, 0.28])
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        ax.text(
            place[0],
            place[1],
            text,
            color=color,
            ha="center",
            va="center",
            fontsize="x-small",
            bbox=box,
            zorder=2.5,
        )


def _places(circuit: Circuit, given: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """On a circle, unless they are given."""
    for name in given:
        checks.one_of("A key of positions", name, circuit.neurons)
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(circuit.neurons)) / len(circuit.neurons)
    return {name: (np.cos(x), np.sin(x)) for name, x in zip(circuit.neurons, angles, strict=True)} | given


def _draw_links(
    ax: Axes, circuit: Circuit, places: dict[str, tuple[float, float]], named: bool, has_labels: bool
) -> set[str]:
    """Returns their kinds."""
    links = [(link, circuit.directed(link)[0]) for link in circuit.connections]
    sizes = [np.nan if (strength := _strength(x)) is None else abs(float(strength)) for _, x in links]
    kinds = set()
    between = Counter[tuple[str, str]]()
    for (link, one), size in zip(links, sizes, strict=True):
        if one.source is None:
            continue
        is_gap = link is not one
        kind = "gap junction" if is_gap else _kind(circuit, one)
        kinds.add(kind)
        between[one.source, one.target] += 1
        start = places[one.source]
        end = np.add(places[one.target], 1e-3 if one.source == one.target else 0)  # An arrow needs a length.
        bend = 0.0 if is_gap else 0.3 * between[one.source, one.target] - 0.12
        head, color = _ARROWS[kind]
        if has_labels:
            _label(ax, one, start, end, bend, color)
        share = size / np.nanmax(sizes) if size > 0 else 0.3
        line: dict[str, Any] = {"arrowstyle": head, "color": color, "linewidth": 0.6 + 1.4 * share**0.5}
        gaps: dict[str, Any] = {"shrinkA": 13, "shrinkB": 14} if named else {"shrinkA": 0, "shrinkB": 0}
        curve = f"arc3,rad={bend}"
        ax.add_patch(
            FancyArrowPatch(start, tuple(end), connectionstyle=curve, mutation_scale=10, **line | gaps)
        )
    return kinds


def plot_circuit(
    circuit: Circuit | Ring,
    ax: Axes | None = None,
    positions: dict[str, tuple[float, float]] | None = None,
    labels: bool | None = None,
) -> Axes:
    """Draw the wiring diagram. Lines are wider for stronger synapses.

    Parameters
    ----------
    circuit
        A `Circuit` or a `Ring`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    positions
        By name. By default the neurons lie on a circle.
    labels
        Whether to write each connection's conductance and delay on it. By default for up to 12.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ax = plot_circuit(Ring([Node(Synapse.inhibitory())] * 4))
    """
    ax = axes(ax)
    circuit = Circuit.of(circuit)
    places = _places(circuit, positions or {})
    named = len(places) <= _MOST_NAMES
    has_labels = len(circuit.connections) <= _MOST_LABELS if labels is None else labels
    kinds = _draw_links(ax, circuit, places, named, has_labels)
    ax.scatter(
        [x for x, _ in places.values()],
        [y for _, y in places.values()],
        s=480 if named else 10,
        color="white",
        edgecolor="black",
        zorder=3,
    )
    for name, (x, y) in places.items() if named else ():
        ax.text(x, y, plain(name), ha="center", va="center", fontsize="small", zorder=4)
    for kind, (_, color) in _ARROWS.items():
        if kind in kinds:
            ax.plot([], [], color=color, label=kind)
    ax.margins(0.16)
    ax.set_aspect("equal")
    ax.set_axis_off()
    legend_beside(ax)
    return ax


def plot_gait(
    run: Any, ax: Axes | None = None, predicted: Any = None, neurons: list[str] | None = None
) -> Axes:
    """Draw two cycles of a rhythm: each neuron's phase, with its burst and its spread if it has any.

    Parameters
    ----------
    run
        A `CircuitRun` with a rhythm.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    predicted
        An orbit or a `CircuitRhythm` to mark beside it.
    neurons
        Only these, in this order.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> starts = np.arange(10) * 100 * ms
    >>> ax = plot_gait(measure_rhythm({"PD": (starts, starts + 20 * ms), "LP": starts + 40 * ms}))
    """
    expect("run", run, "lags", "a CircuitRun")
    if run.period is None:
        raise ValueError(f"run has no rhythm ({run.status}); draw it with plot_events.")
    ax = axes(ax)
    table = run.table.set_index("neuron").loc[neurons or slice(None)]
    rows = np.arange(len(table))
    for cycle in (0, 1):
        phases = table["phase"] + cycle
        label = "simulated" if run.provenance.settings else "recorded"
        if "duty_cycle" in table:
            ax.barh(
                rows,
                table["duty_cycle"].fillna(0),
                0.5,
                phases.fillna(0),
                color=BLUE,
                alpha=0.35,
                linewidth=0,
            )
        ax.errorbar(
            phases,
            rows,
            xerr=table.get("phase_sd"),
            fmt="|",
            color=BLUE,
            markersize=13,
            markeredgewidth=2,
            label=None if cycle else label,
        )
        if predicted is not None:
            foreseen = [
                ms_or_nan(predicted.lags[name]) / to_ms(predicted.period) + cycle for name in table.index
            ]
            ax.scatter(
                foreseen,
                rows,
                s=40,
                facecolor="none",
                edgecolor=RED,
                zorder=3,
                label=None if cycle else "orbit",
            )
    name_the_rows(ax, list(table.index))
    ax.set(ylim=(len(table) - 0.4, -0.6), xlim=(-0.08, 2.0))
    ax.set(xlabel=f"Cycles of {to_ms(run.period):.5g} ms", ylabel="Neuron")
    if predicted is not None:
        legend_beside(ax)
    return ax


def plot_circuit_run(run: Any, ax: Axes | None = None, **options: Any) -> Axes:
    return (
        plot_events(run, ax, **options)
        if run.period is None or "window" in options
        else plot_gait(run, ax, **options)
    )


def plot_basins(basins: Any, ax: Axes | None = None) -> Axes:
    """Draw each start by its first two delays, or by its one delay and the lag that it leads to.

    Parameters
    ----------
    basins
        From `BasinProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> node = Node(Synapse.inhibitory())
    >>> kicks = [Stimulus(0, node.synapse), Stimulus(1, node.synapse)]
    >>> ax = plot_basins(BasinProtocol(Circuit.of(Ring([node] * 2)), kicks, 25 * ms, starts=4).run())
    """
    expect("basins", basins, "rhythms", "the result of a BasinProtocol")
    ax = axes(ax)
    table = basins.table
    second = basins.provenance.recipe.arguments["stimuli"][1].target
    lags = [name for name in table if name.startswith("lag_")]
    y = (
        "delay_2_ms"
        if "delay_2_ms" in table
        else lags[second]
        if isinstance(second, int)
        else f"lag_{second}_ms"
    )
    for k, row in basins.rhythms.iterrows():
        own = table[table["rhythm"] == k]
        alive = np.isfinite(row["period_ms"])
        what = (
            f"{row['period_ms']:.4g} ms" + (f" ({row['pattern']})" if set(row["pattern"]) - set("1:") else "")
            if alive
            else row["status"]
        )
        style: dict[str, Any] = {
            "color": PALETTE[k % len(PALETTE)],
            "marker": "osD^vP"[k % 6] if alive else "x",
            "s": 22,
        }
        ax.scatter(own["delay_1_ms"], own[y], label=f"{what}: {row['share']:.0%}", **style)
        if len(blank := own[own[y].isna()]):
            ax.scatter(blank["delay_1_ms"], [0.03] * len(blank), transform=ax.get_xaxis_transform(), **style)
            ax.update_datalim([(x, 0) for x in blank["delay_1_ms"]], updatey=False)
            ax.autoscale_view()
    ax.set(
        xlabel="Delay of the second start (ms)",
        ylabel="Delay of the third start (ms)"
        if y == "delay_2_ms"
        else f"Final lag of {plain(y[4:-3])} (ms)",
    )
    if y in lags and (longest := basins.rhythms["period_ms"].max()) > 0:
        ax.set_ylim(-0.12 * longest, 1.03 * longest)  # or equal lags would be spread by their rounding
        if table[y].isna().any():
            ax.text(-0.01, 0.03, "none", transform=ax.transAxes, ha="right", va="center")
    legend_beside(ax)
    return ax


def plot_rhythms(prediction: Any, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    for k, rhythm in enumerate(prediction):
        phases = [ms_or_nan(lag) / to_ms(rhythm.period) for lag in rhythm.lags.values()]
        color = PALETTE[k % len(PALETTE)]
        label = f"{to_ms(rhythm.period):.5g} ms, {rhythm.stability}"
        ax.plot(
            phases,
            list(map(plain, rhythm.lags)),
            "o:",
            color=color,
            markerfacecolor=color if rhythm.stable else "white",
            label=label,
        )
    ax.set(xlabel="Phase", ylabel="Neuron", xlim=(-0.05, 1))
    ax.yaxis.set_inverted(True)
    legend_beside(ax)
    return ax


def plot_modulated(run: Any, ax: Axes | None = None, y: str = "period_ms") -> Axes:
    checks.one_of("y", y, run.table.columns)
    ax = axes(ax)
    ax.plot(run.table["time_ms"], run.table[y], "o", color=BLUE, markersize=3.5, label="simulated")
    if f"predicted_{y}" in run.table:
        draw_curve(
            ax,
            run.table,
            "time_ms",
            f"predicted_{y}",
            color=RED,
            marker="",
            drawstyle="steps-post",
            label="steady orbit",
        )
    if run.status != Status.OSCILLATING:
        ax.set_title(f"At the end: {run.status}")
    ax.set(xlabel="Time (ms)", ylabel=axis_label(y))
    legend_beside(ax)
    return ax
