"""Sweeps of any protocol."""

from itertools import cycle
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from .curves import EDF_LABELS, OFFSET_LABEL, PERIOD_LABEL, SHIFT_LABEL, draw_curve
from .orbits import plot_branch
from .style import PALETTE, axes, axis_label, legend_beside
from .tables import check_columns, numeric_columns, usual_columns

_CURVES = {
    "onset_ms": ("period_ms", PERIOD_LABEL, EDF_LABELS["onset"][1]),
    "shift_ms": ("offset_ms", OFFSET_LABEL, SHIFT_LABEL),
}


def _default_axes(sweep: Any, swept: list[str]) -> tuple[str, str]:
    first = next(filter(None, sweep.results), None)
    if first is None or hasattr(first, "border"):
        raise ValueError("This sweep has no usual figure; draw its table with seaborn.")
    if type(first).__name__ in ("Result", "PRC", "Locking"):
        own = sweep.table.drop(columns=swept)
        return (swept[0], numeric_columns(own)[0]) if len(first.table) == 1 else usual_columns(own)
    y = next(name for name in (*_CURVES, "survival", "lag_ms", "period_ms", "time_ms") if name in sweep.table)
    return _CURVES[y][0] if y in _CURVES else swept[0], y


def _plot_branches(sweep: Any, ax: Axes, swept: list[str], y: str | None) -> Axes:
    for key, branch, color in zip(
        sweep.summary[swept].to_numpy(), sweep.results, cycle(PALETTE), strict=False
    ):
        if branch is not None and len(branch.table):
            plot_branch(branch, ax, y, label=", ".join(f"{value:g}" for value in key), color=color)
    legend_beside(ax, ", ".join(map(axis_label, swept)))
    return ax


def _lines(sweep: Any, x: str, y: str, others: list[str]) -> list[tuple[Any, pd.DataFrame]]:
    """For each combination of the other swept values, those and the rows."""
    if (x, y) == ("period_ms", "onset_ms") and hasattr(next(filter(None, sweep.results), None), "curve"):
        # An eDF's curve reaches down to t_min, where its table stops at the grid.
        keys = sweep.summary[others].to_numpy()
        return [(key, edf.curve) for key, edf in zip(keys, sweep.results, strict=True) if edf is not None]
    return list(sweep.table.groupby(others)) if others else [((), sweep.table)]


def plot_sweep(sweep: Any, ax: Axes | None = None, x: str | None = None, y: str | None = None) -> Axes:
    swept = list(sweep.table.columns[: len(sweep.provenance.recipe.arguments["values"])])
    if x is None and hasattr(next(filter(None, sweep.results), None), "ends"):
        return _plot_branches(sweep, axes(ax), swept, y)
    if x is None or y is None:
        usual_x, usual_y = _default_axes(sweep, swept)
        x = x or usual_x
        y = y or usual_y
    check_columns(sweep.table, x, y)
    is_a_known_curve = y in _CURVES and x == _CURVES[y][0]
    x_label, y_label = _CURVES[y][1:] if is_a_known_curve else (axis_label(x), axis_label(y))
    swept = [name for name in swept if name != x]
    lines = _lines(sweep, x, y, swept)
    ax = axes(ax)
    colors = PALETTE if len(lines) <= 5 else sns.color_palette("viridis", len(lines))
    for (key, table), color, dashes in zip(lines, colors, cycle(["-", "--", "-.", ":"]), strict=False):
        draw_curve(
            ax, table, x, y, label=", ".join(f"{value:g}" for value in key), color=color, linestyle=dashes
        )
    ax.set(xlabel=x_label, ylabel=y_label)
    legend_beside(ax, ", ".join(map(axis_label, swept)))
    return ax
