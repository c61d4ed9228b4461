"""Curves of bifurcations in a plane of two parameters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analysis.events import runs_of
from ..analysis.status import Status
from .orbits import once
from .style import GREY, PALETTE, axes, axis_label, legend_beside
from .views import expect

_COLORS = {
    Status.FOLD: "black",
    Status.PERIOD_DOUBLING: PALETTE[3],
    Status.TORUS: PALETTE[2],
    Status.SYMMETRY_BREAKING: PALETTE[4],
    Status.BRANCH_POINT: PALETTE[6],
    Status.HOPF: PALETTE[0],
    Status.HOMOCLINIC: PALETTE[1],
    Status.SNIC: PALETTE[9],
    Status.EVENT_GAINED: PALETTE[2],
    Status.EVENT_LOST: PALETTE[0],
    Status.BORDER_COLLISION: PALETTE[1],
}
_OTHER = PALETTE[5]
_OPEN = "open: no border is known"


def _draw_stretch(ax: Axes, rows: pd.DataFrame, x: str, y: str, line: dict[str, Any]) -> None:
    kind = rows["kind"].iloc[0]
    beside = rows["stable_beside"].to_numpy(dtype=bool)
    bounds_stability = beside[:-1] & beside[1:] if len(rows) > 1 else beside
    for chosen, dashes, name in (
        (bounds_stability, "-", kind),
        (~bounds_stability, "--", f"{kind}, unstable"),
    ):
        for run in runs_of(chosen):
            part = rows.iloc[run.start : run.stop + 1]
            style = {"color": _COLORS.get(kind, _OTHER), "linestyle": dashes, "linewidth": 1.6} | line
            style["label"] = once(ax, line.get("label", name))
            ax.plot(part[x], part[y], marker="" if len(rows) > 1 else ".", **style)


def draw_border(ax: Axes, border: Any, x: str, y: str, **line: Any) -> None:
    """What could not be followed gets rings, and never a line."""
    for number, kind, *ends in border.curves.to_numpy():
        rows = border.table[border.table["curve"] == number]
        if kind != Status.OPEN:
            _draw_stretch(ax, rows, x, y, line)
            rows = rows.iloc[np.array([0, -1])[np.equal(ends, Status.OPEN.value)]]
        if len(rows):
            style: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "zorder": 4, "clip_on": False}
            ax.scatter(rows[x], rows[y], s=18, label=once(ax, _OPEN), **style)


def plot_border(border: Any, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw a border, with a colour for each kind of bifurcation.

    A curve is dashed where it has no stable solution beside it. Rings mark where it could not be followed.

    Parameters
    ----------
    border
        From `BorderProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **line
        For Matplotlib, such as ``label`` or ``color``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> bounds = {"g_max": [2.5, 5] * msiemens / cm**2, "tau_decay": [1, 1.5] * ms}
    >>> ax = plot_border(BorderProtocol(ring, bounds).run())
    """
    expect("border", border, "curves", "the result of a BorderProtocol")
    if border.status not in (Status.OK, Status.OPEN):
        raise ValueError(f"There is no border to draw ({border.status}); see its notes.")
    ax = axes(ax)
    x, y = border.bounds
    draw_border(ax, border, x, y, **line)
    if border.inside is not None:
        ax.plot(
            *border.inside, "*", color=line.get("color", GREY), clip_on=False, label=once(ax, "stable here")
        )
    ax.set(xlabel=axis_label(x, border), ylabel=axis_label(y, border))
    ax.set(xlim=border.bounds[x], ylim=border.bounds[y])
    legend_beside(ax)
    return ax
