"""Orbits, their multipliers, and bifurcation diagrams."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from ..analysis.events import runs_of
from ..analysis.status import Status
from ..base import checks
from ..base.units import to_ms
from .lines import BELOW_OTHER_LINES
from .style import BLUE, GREY, RED, axes, axis_label, labels_in, legend_beside
from .traces import plot_events, plot_traces
from .views import expect

_WIDEST_LINEAR = 30  # between the periods; beyond this an endless one would flatten all the others
_LINES = {Status.STABLE: "-", Status.UNSTABLE: "--", Status.UNDETERMINED: ":"}
_MARKERS = {
    Status.FOLD: "o",
    Status.PERIOD_DOUBLING: "s",
    Status.TORUS: "D",
    Status.SYMMETRY_BREAKING: "^",
    Status.BRANCH_POINT: "v",
    Status.BORDER_COLLISION: "P",
    Status.HOPF: "*",
    Status.HOMOCLINIC: "<",
    Status.SNIC: "d",
    Status.NOT_IDENTIFIED: "$?$",
    Status.EVENT_GAINED: "+",
    Status.EVENT_LOST: "x",
}


def _check_orbit(orbit: Any) -> None:
    expect("orbit", orbit, "multipliers", "the result of an OrbitProtocol")
    if orbit.period is None:
        raise ValueError(f"There is no orbit to draw ({orbit.status}); see its notes.")


def plot_multipliers(orbit: Any, ax: Axes | None = None) -> Axes:
    """Draw an orbit's Floquet multipliers with the unit circle. One outside it makes the orbit unstable.

    Parameters
    ----------
    orbit
        From `OrbitProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ax = plot_multipliers(OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run())
    """
    _check_orbit(orbit)
    ax = axes(ax)
    values = orbit.multipliers
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.8)
    ax.scatter(values.real, values.imag, s=18, color=[RED if abs(x) > 1 else BLUE for x in values], zorder=3)
    ax.set(xlabel="Real part", ylabel="Imaginary part")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def plot_orbit(orbit: Any, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw one cycle of an orbit, and unless `ax` is given, its multipliers beside it.

    Parameters
    ----------
    orbit
        From `OrbitProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **options
        For `plot_traces`; or for `plot_events`, if the orbit has no traces.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ax = plot_orbit(OrbitProtocol(Ring([Node(Synapse.inhibitory())] * 2)).run())
    """
    _check_orbit(orbit)
    if ax is None:
        ax, beside = plt.subplots(1, 2, figsize=(8, 3.4), width_ratios=[2, 1], layout="constrained")[1]
        plot_multipliers(orbit, beside).set_title("Floquet multipliers")
    ax = (plot_events if orbit.traces is None else plot_traces)(orbit, ax, **options)
    if orbit.traces is not None:
        for k, time in enumerate(orbit.events.query("kind == 'input'")["time_ms"]):
            ax.axvline(time, color=GREY, linewidth=0.8, linestyle=":", label=None if k else "input")
    if labels := ax.get_legend_handles_labels()[1]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=min(len(labels), 5), frameon=False)
    ax.set(xlim=(0, to_ms(orbit.period)), title=f"Period {to_ms(orbit.period):.6g} ms, {orbit.stability}")
    return ax


def _paler(color: Any) -> tuple[float, ...]:
    return tuple((part + 1) / 2 for part in to_rgb(color))


def draw_branch(
    ax: Axes, table: pd.DataFrame, x: str, y: str, stability: str, named: bool = True, **line: Any
) -> None:
    """Rows in their own order: solid if stable, else pale and dashed; with special points marked."""
    own_label = line.pop("label", None)
    states = table[stability].to_numpy()
    # A line between two rows is as the row says that does not lie on the unit circle.
    decided = np.where(states[:-1] == Status.UNDETERMINED, states[1:], states[:-1])
    is_alone = table[y].shift(1).isna() & table[y].shift(-1).isna() & table[y].notna()
    for state, dashes in _LINES.items():
        name = own_label if own_label and state == Status.STABLE else state
        style = {"color": BLUE, "linestyle": dashes} | line
        # Dashed lines that overlap fill each other's gaps, and would look stable.
        if state == Status.UNSTABLE:
            style |= {"color": _paler(style["color"]), "zorder": BELOW_OTHER_LINES}
        for run in runs_of(decided == state):
            rows = table.iloc[run.start : run.stop + 1]
            ax.plot(rows[x], rows[y], label=once(ax, name) if named else None, **style)
        # A row without a neighbour makes no line.
        if len(alone := table[is_alone & (states == state)]):
            color = line.get("color", BLUE)
            face = color if state == Status.STABLE else "white"
            label = once(ax, name) if named else None
            ax.plot(alone[x], alone[y], "o", markersize=3.5, color=color, markerfacecolor=face, label=label)
    mark_special_points(ax, table, x, y)


def mark_special_points(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    kinds = table.get("bifurcation", pd.Series("", table.index))
    for kind, marker in _MARKERS.items():
        if len(rows := table[kinds == kind]):
            style: dict[str, Any] = {
                "marker": marker,
                "color": RED,
                "markersize": 9 if kind == Status.HOPF else 5,
                "label": once(ax, kind),
            }
            ax.plot(rows[x], rows[y], linestyle="", zorder=4, **style)


def once(ax: Axes, label: str) -> str | None:
    return None if label in labels_in(ax) else str(label)


def plot_branch(branch: Any, ax: Axes | None = None, y: str | None = None, **line: Any) -> Axes:
    """Draw a branch: stable orbits solid, unstable ones pale and dashed, and special points marked.

    Parameters
    ----------
    branch
        From `ContinuationProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    y
        A column of its table. By default the period; or the onset, where the forcing sets the period.
    **line
        For Matplotlib, such as ``label`` or ``color``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> ax = plot_branch(ContinuationProtocol(ring, "g_max", [2, 6] * msiemens / cm**2).run(), y="multiplier")
    """
    expect("branch", branch, "bifurcations", "the result of a ContinuationProtocol")
    if not len(table := branch.table):
        raise ValueError(f"There is no branch to draw ({branch.status}); see its notes.")
    ax = axes(ax)
    x = table.columns[0]
    y = y or ("onset_ms" if "onset_ms" in table else "period_ms")
    checks.one_of("y", y, table.columns)
    if y.startswith(("lag_", "onset_")):  # a line must not cross the picture where a time wraps round
        cycle = table.get("forcing_period_ms", table["period_ms"])
        table = table.assign(**{y: table[y].mask(table[y].diff().abs() > cycle / 2)})
    draw_branch(ax, table, x, y, "stability", **line)
    if y == "period_ms" and table[y].max() > _WIDEST_LINEAR * table[y].min():
        ax.set_yscale("log")
    ax.set(xlabel=axis_label(x, branch), ylabel=axis_label(y))
    legend_beside(ax)
    return ax
