"""Sweeps of any protocol."""

from itertools import cycle
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from ..analysis._studies import SweepResult
from ._curves import EDF_LABELS, OFFSET_LABEL, PERIOD_LABEL, SHIFT_LABEL, draw_curve
from ._style import PALETTE, axes, axis_label, legend_beside

_CURVES = {
    "onset_ms": ("period_ms", PERIOD_LABEL, EDF_LABELS["onset"][1]),
    "shift_ms": ("offset_ms", OFFSET_LABEL, SHIFT_LABEL),
}


def plot_sweep(sweep: SweepResult, ax: Axes | None = None) -> Axes:
    assert sweep.provenance.recipe is not None
    swept = list(sweep.table.columns[: len(sweep.provenance.recipe.arguments["values"])])
    y = next((name for name in (*_CURVES, "survival", "lag_ms", "period_ms") if name in sweep.table), None)
    if y is None or "border" in vars(next(filter(None, sweep.results))):
        raise ValueError("This sweep has no usual figure; draw its table with seaborn.")
    if y in _CURVES:
        x, x_label, y_label = _CURVES[y]
        # An eDF's curve reaches down to t_min, where its table stops at the grid.
        curves = [None if r is None else getattr(r, "curve", r.table) for r in sweep.results]
        lines: list[tuple[Any, pd.DataFrame]] = [
            (key, curve)
            for key, curve in zip(sweep.summary[swept].to_numpy(), curves, strict=True)
            if curve is not None
        ]
    else:
        x = swept.pop(0)
        x_label, y_label = axis_label(x), axis_label(y).capitalize()
        lines = list(sweep.table.groupby(swept)) if swept else [((), sweep.table)]
    ax = axes(ax)
    colors = PALETTE if len(lines) <= 5 else sns.color_palette("viridis", len(lines))
    for (key, table), color, dashes in zip(lines, colors, cycle(["-", "--", "-.", ":"]), strict=False):
        draw_curve(
            ax, table, x, y, label=", ".join(f"{value:g}" for value in key), color=color, linestyle=dashes
        )
    ax.set(xlabel=x_label, ylabel=y_label)
    legend_beside(ax, ", ".join(map(axis_label, swept)))
    return ax
