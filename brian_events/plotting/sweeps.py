"""Sweeps of any protocol."""

from collections.abc import Callable, Iterable, Iterator
from inspect import signature
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .borders import plot_border
from .curves import EDF_LABELS, OFFSET_LABEL, PERIOD_LABEL, SHIFT_LABEL, plot_edf, plot_eprc, plot_locking
from .lines import draw_curve, draw_where_resolved, mark_missing
from .maps import is_a_plane, plot_map, swept_columns
from .orbits import plot_branch
from .style import GREY, PALETTE, axes, axis_label, labels_in, legend_beside
from .tables import check_columns, numeric_columns, usual_columns

_CURVES = {
    ("period_ms", "onset_ms"): (PERIOD_LABEL, EDF_LABELS["onset"][1]),
    ("offset_ms", "shift_ms"): (OFFSET_LABEL, SHIFT_LABEL),
}
# By the kind of result, the plots that take a colour and a label, and so can be laid over each other.
_OWN_PLOTS: dict[str, Callable[..., Axes]] = {
    "EDF": plot_edf,
    "EPRC": plot_eprc,
    "Locking": plot_locking,
    "Branch": plot_branch,
    "Border": plot_border,
}
_WITHOUT_A_FIGURE = ("ArnoldTongue", "Diagram")
_RESPONSES = {"PRC": "shift_ms", "IPRC": "response"}
_USUAL_VALUES = ("survival", "lag_ms", "period_ms", "time_ms")
_FEW_COLORS = 5  # that are easy to tell apart; more lines run through a colour map
_LONGEST_LEGEND = 8  # lines; more get a colour bar


def _kind_of(sweep: Any) -> str:
    first = next((x for x in sweep.results if x is not None), None)
    return "" if first is None else type(first).__name__


def _default_axes(sweep: Any, swept: list[str]) -> tuple[str, str]:
    kind = _kind_of(sweep)
    if not kind or kind in _WITHOUT_A_FIGURE:
        raise ValueError(
            "This sweep has no usual figure; plot its results one by one, or its table with seaborn."
        )
    own = sweep.table.drop(columns=swept)
    if kind in _RESPONSES:
        return "phase", _RESPONSES[kind]
    if curve := next((pair for pair in _CURVES if set(pair) <= set(own)), None):
        return curve
    has_one_row_each = len(sweep.table) == len(sweep.summary)
    if kind in ("Result", "Locking"):
        return (swept[0], numeric_columns(own)[0]) if has_one_row_each else usual_columns(own)
    return swept[0], next(name for name in (*_USUAL_VALUES, *numeric_columns(own)) if name in own)


def _labels(sweep: Any, columns: Iterable[str]) -> list[str]:
    return [axis_label(name, sweep) for name in columns]


def _styles(sweep: Any, ax: Axes, keys: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """For each row of swept values, a colour and any label."""
    if keys.columns.empty:
        yield {"color": PALETTE[0]}
        return
    first = keys.iloc[:, 0]
    shades = ScalarMappable(Normalize(first.min(), first.max()), "viridis")
    if len(keys) > _LONGEST_LEGEND:
        label, *others = _labels(sweep, keys.columns)
        if others:
            label += f"\nwith a line for each {' and '.join(others)}"
        ax.figure.colorbar(shades, ax=ax, label=label, location="top", aspect=40)
        yield from ({"color": shades.to_rgba(value)} for value in first)
        return
    colors = PALETTE if len(keys) <= _FEW_COLORS else shades.cmap(np.linspace(0, 0.95, len(keys)))
    for key, color in zip(keys.to_numpy(), colors, strict=False):
        yield {"color": tuple(color), "label": _label(key)}


def _label(key: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in key)


def _finish_legend(sweep: Any, ax: Axes, keys: pd.DataFrame) -> Axes:
    """The swept values come first, under their names."""
    own = [label for label in map(_label, keys.to_numpy()) if label in labels_in(ax)]
    title = ", ".join(_labels(sweep, keys.columns)) if own else None
    legend_beside(ax, title, first=own)
    return ax


def _plot_each(sweep: Any, ax: Axes, plot: Callable[..., Axes], **options: Any) -> Axes:
    keys = sweep.summary[swept_columns(sweep)]
    for result, style in zip(sweep.results, _styles(sweep, ax, keys), strict=True):
        if result is not None and len(result.table):
            plot(result, ax, **options, **style)
        elif "label" in style:
            ax.plot([], [], " ", label=f"{style['label']}: nothing to draw")
    return _finish_legend(sweep, ax, keys)


def _plot_columns(sweep: Any, ax: Axes, x: str, y: str) -> Axes:
    table = sweep.table
    others = [name for name in swept_columns(sweep) if name != x]
    moving_with_x: list[str] = []
    if not sweep.provenance.recipe.arguments.get("grid", True) and x in swept_columns(sweep):
        moving_with_x, others = others, []
    parts = [part for _, part in table.groupby(others)] if others else [table]
    keys = pd.DataFrame([part[others].iloc[0] for part in parts], columns=others)
    draw: Any = draw_where_resolved if (x, y) == ("phase", _RESPONSES.get(_kind_of(sweep))) else draw_curve
    status = next((name for name in ("status", "locking") if name in table), None)
    styles = _styles(sweep, ax, keys)
    for part, style, dashes in zip(parts, styles, cycle(["-", "--", "-.", ":"]), strict=False):
        line = style | {"linestyle": dashes if "label" in style else "-"}
        for _, rows in (
            part.groupby("neuron", dropna=False) if x == "phase" and "neuron" in part else [("", part)]
        ):
            draw(ax, rows, x, y, **line)
            line["label"] = None
        if status is not None:
            missing = part[part[y].isna() & part[x].notna()]
            mark_missing(ax, missing[x], missing[status], style["color"])
    if x in swept_columns(sweep):
        without_rows = sweep.summary[x][~sweep.summary[x].isin(table[x])]
        mark_missing(ax, without_rows, pd.Series("none", without_rows.index), GREY)
    x_label, y_label = _CURVES.get((x, y), _labels(sweep, (x, y)))
    if moving_with_x:
        x_label += f", together with {' and '.join(_labels(sweep, moving_with_x))}"
    ax.set(xlabel=x_label, ylabel=y_label)
    return _finish_legend(sweep, ax, keys)


def _is_best_as_a_map(sweep: Any) -> bool:
    """Curves are drawn as such, while they are few enough to tell apart."""
    has_curves = len(sweep.table) > len(sweep.summary)
    return is_a_plane(sweep) and not (has_curves and len(sweep.summary) <= _LONGEST_LEGEND)


def _are_for_its_curves(sweep: Any, options: dict[str, Any]) -> bool:
    """Whether the plot of each point's own result has these arguments."""
    plot = _OWN_PLOTS.get(_kind_of(sweep))
    return plot is not None and options.keys() <= signature(plot).parameters.keys()


def plot_sweep(
    sweep: Any, ax: Axes | None = None, x: str | None = None, y: str | None = None, **options: Any
) -> Axes:
    kind = _kind_of(sweep)
    if options and x is None and _are_for_its_curves(sweep, options):
        return _plot_each(sweep, axes(ax), _OWN_PLOTS[kind], **options, **({} if y is None else {"y": y}))
    if options and not is_a_plane(sweep):
        raise ValueError(
            f"{' and '.join(options)} would be for a map, but the sweep has no grid of two parameters, each "
            "with several values; leave that out."
        )
    if options or (x is None and y is None and _is_best_as_a_map(sweep)):
        return plot_map(sweep, ax, **options)
    if x is None and kind == "Branch":
        return _plot_each(sweep, axes(ax), plot_branch, y=y)
    has_curves = len(sweep.table) > len(sweep.summary)
    if x is None and y is None and kind in _OWN_PLOTS and has_curves:
        return _plot_each(sweep, axes(ax), _OWN_PLOTS[kind])
    if x is None or y is None:
        usual_x, usual_y = _default_axes(sweep, swept_columns(sweep))
        x = x or (usual_x if has_curves else swept_columns(sweep)[0])
        y = y or usual_y
    check_columns(sweep.table, x, y)
    return _plot_columns(sweep, axes(ax), x, y)
