"""A sweep of two parameters as a map."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from ..analysis.recorded.rhythm import are_out_of_step, are_uneven
from ..analysis.status import Status
from ..base import checks
from ..base.deferred import columns_in
from .borders import draw_border
from .style import axis_label, plain, wide_enough
from .views import expect

_USUAL_VALUES = ("onset_ms", "shift_ms", "period_ms", "survival", "lag_ms", "t_min_ms")
# They are pale, so that none can be taken for a value.
_CATEGORY_COLORS = ("0.9", "#f6d5c0", "0.72", "#ecd3ea", "#d9c7a5", "#f7b6b6", "0.55", "#cfe0f0")
_EVEN = 1e-6  # of a step
_LONE_CELL = 0.05  # of its value, to either side
_LEGEND_COLUMNS = 3
_LEGEND_WIDTH = 48  # letters; a wider legend would squeeze the axes
_COUNT = "events_per_cycle"
_ODDITY = "what is odd"
_MOST_COUNTS = 3  # that get a marker of their own
_SILENT = "a neuron has no event"
_OUT_OF_STEP = "a neuron is out of step"
_UNEVEN = "a count varies"
_ONE_EVENT = "1 event a cycle"
_OTHER_COUNTS = "other counts"
# These keep their meaning from map to map. All are filled, so that they show on a dark cell too.
_MARKERS = {
    "2 events a cycle": "o",
    "3 events a cycle": "^",
    "4 events a cycle": "s",
    _OTHER_COUNTS: "*",
    _SILENT: "v",
    _OUT_OF_STEP: "X",
    _UNEVEN: "P",
    "unstable": "D",
}
_FURTHER_MARKERS = "p<>d"
_ROOM_FOR_MARKERS = 150  # points, for a whole row of them
_MARKER_SIZES = (3.5, 8)  # points, at the least and at the most
_ABOVE_A_BORDER = 3  # in the order of drawing
_FEW = 0.05  # of the cells with a value
# By whether any value lies below the colour bar, and whether any lies above: the ends that get an arrow.
_BEYOND = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


def swept_columns(sweep: Any) -> list[str]:
    return list(sweep.summary.columns[: len(sweep.provenance.recipe.arguments["values"])])


def is_a_plane(sweep: Any) -> bool:
    """Whether it has every combination of several values of each of two parameters."""
    swept = sweep.summary[swept_columns(sweep)]
    counts = swept.nunique()
    return len(counts) == 2 and counts.min() > 1 and len(swept.drop_duplicates()) == counts.prod()


def _one_row_each(sweep: Any) -> pd.DataFrame:
    """The findings; and the points' own tables, where each has a single row."""
    if len(sweep.table) != len(sweep.summary):
        return sweep.summary
    swept = swept_columns(sweep)
    if not sweep.table[swept].equals(sweep.summary[swept]):
        return sweep.summary
    own = sweep.table.rename(columns={} if "status" in sweep.table else {"locking": "status"})
    return sweep.summary.join(own[[name for name in own if name not in sweep.summary]])


def _told_of_its_neurons(result: Any) -> tuple[float, str]:
    """The most events that one has in a cycle, and the gravest thing that is odd about any."""
    columns = {} if result is None else columns_in(result)
    if _COUNT not in columns:
        return np.nan, ""
    counts = np.asarray(columns[_COUNT], dtype=float)
    most = np.fmax.reduce(counts, initial=np.nan)
    oddities = {
        _OUT_OF_STEP: "lag_ms" in columns and are_out_of_step(columns).any(),
        _SILENT: (counts == 0).any(),
        _UNEVEN: are_uneven(counts).any(),
    }
    return np.round(most), next((words for words, applies in oddities.items() if applies), "")


def _usual_value(table: pd.DataFrame) -> str | None:
    """The first that any point has."""
    known = table.select_dtypes("number").dropna(axis="columns", how="all")
    numbers = [name for name in known if name not in ("error_ms", _COUNT)]
    return next((name for name in (*_USUAL_VALUES, *numbers) if name in numbers), None)


def _categories(table: pd.DataFrame, has_value: pd.Series) -> pd.Series:
    """An orbit that was found goes by its stability, and a doubled rhythm by its count of events."""
    words = table["status"].astype(str) if "status" in table else pd.Series("", table.index)
    words = words.mask(words.isin(["", "nan"]) | words.isna(), np.where(has_value, "", "no value"))
    if "stability" in table:
        return words.mask(has_value, table["stability"].astype(str))
    counted = table[_COUNT].map("{:g} events a cycle".format)
    is_multiple = has_value & (table[_COUNT] > 1)
    common = counted[is_multiple].value_counts().index[:_MOST_COUNTS]
    words = words.mask(is_multiple, counted.where(counted.isin(common), _OTHER_COUNTS))
    if is_multiple.any() or table[_ODDITY].isin([_OUT_OF_STEP, _UNEVEN]).any():
        words = words.mask((table[_COUNT] == 1) & (words == Status.OSCILLATING), _ONE_EVENT)
    return words.mask(has_value & (table[_ODDITY] != ""), table[_ODDITY])


def cell_edges(values: np.ndarray) -> np.ndarray:
    """Halfway between these rising values, and as far beyond the outer ones."""
    if len(values) == 1:
        return values[0] + np.array([-1, 1]) * _LONE_CELL * (abs(values[0]) or 1)
    middles = (values[:-1] + values[1:]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _edges(values: np.ndarray) -> tuple[np.ndarray, str]:
    """Of the cells along one axis, and its scale."""
    is_geometric = len(values) > 2 and values[0] > 0 and np.ptp(np.diff(np.log(values))) < _EVEN
    return (np.exp(cell_edges(np.log(values))), "log") if is_geometric else (cell_edges(values), "linear")


def _draw_cells(ax: Axes, table: pd.DataFrame, x: str, y: str, values: pd.Series, **options: Any) -> Any:
    grid = pd.DataFrame({"x": table[x], "y": table[y], "value": values}).pivot(
        index="y", columns="x", values="value"
    )
    (across, x_scale), (up, y_scale) = (_edges(own.to_numpy()) for own in (grid.columns, grid.index))
    ax.set(xscale=x_scale, yscale=y_scale, xlim=across[[0, -1]], ylim=up[[0, -1]])
    return ax.pcolormesh(
        across, up, np.ma.masked_invalid(grid.to_numpy(dtype=float)), rasterized=True, **options
    )


def _draw_categories(ax: Axes, table: pd.DataFrame, x: str, y: str, has_value: pd.Series) -> None:
    """Cells without a value are filled. The others get a marker, if they are unusual or unstable."""
    words = _categories(table, has_value)
    for word, color in zip(words[~has_value].value_counts().index, cycle(_CATEGORY_COLORS)):
        is_own = (words == word) & ~has_value
        _draw_cells(ax, table, x, y, is_own.astype(float).where(is_own), cmap=ListedColormap([color]))
        ax.fill([], [], color=color, label=plain(word))
    kinds = list(words[has_value].value_counts().index)
    always_marked = ("unstable", "undetermined", _SILENT, _OUT_OF_STEP, _UNEVEN, _OTHER_COUNTS)
    usual = _ONE_EVENT if _ONE_EVENT in kinds else next((x for x in kinds if x not in always_marked), None)
    if usual and len(kinds) > 1:
        ax.plot([], [], " ", label=f"no mark: {plain(usual)}")
    style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markeredgewidth": 0.5}
    size = np.clip(_ROOM_FOR_MARKERS / table[[x, y]].nunique().max(), *_MARKER_SIZES)
    further_markers = cycle(_FURTHER_MARKERS)
    for word in (word for word in kinds if word != usual):
        marker = _MARKERS.get(word) or next(further_markers)
        rows = table[(words == word) & has_value]
        ax.plot(rows[x], rows[y], marker, markersize=size, zorder=_ABOVE_A_BORDER, label=plain(word), **style)


def _usual_range(table: pd.DataFrame, values: pd.Series) -> tuple[float, float]:
    """The few longest patterns, which are marked anyway, must not press all others into a few colours."""
    has_value = np.isfinite(values)
    counts = table[_COUNT][has_value].fillna(1).clip(lower=1)
    with_as_many_events = counts.rank(method="max", ascending=False)
    usual = values[has_value][with_as_many_events >= _FEW * len(counts)]
    return usual.min(), usual.max()


def plot_map(
    sweep: Any, ax: Axes | None = None, value: str | None = None, border: Any = None, **colors: Any
) -> Axes:
    """Draw a sweep of two parameters, with a value as colour. Where there is none, the status is shown.

    Parameters
    ----------
    sweep
        From a `Sweep` of two parameters. The first goes across.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    value
        A column of its ``summary``. By default the period, or else the first finding.
    border
        From a `BorderProtocol` in the same two parameters, to draw on top.
    **colors
        For Matplotlib's ``pcolormesh``, such as ``cmap``, ``vmin`` or ``vmax``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring = RingProtocol(Ring([Node(Synapse.inhibitory())] * 2))
    >>> ax = plot_map(Sweep(ring, g_max=[2, 4, 6] * msiemens / cm**2, tau_decay=[1, 1.5] * ms).run())
    """
    expect("sweep", sweep, "summary", "the result of a Sweep")
    if not is_a_plane(sweep):
        raise ValueError(
            "sweep must have a grid of two parameters, each with several values; use its plot()."
        )
    x, y = swept_columns(sweep)
    table = _one_row_each(sweep).copy()
    table[[_COUNT, _ODDITY]] = pd.DataFrame(map(_told_of_its_neurons, sweep.results), table.index)
    table = table.drop_duplicates([x, y])
    if value is not None:
        checks.one_of("value", value, table.select_dtypes("number").columns)
    if border is not None:
        expect("border", border, "curves", "the result of a BorderProtocol")
        names = [_as_swept(name, (x, y)) for name in border.bounds]
        if set(names) != {x, y}:
            raise ValueError(
                f"border is in {' and '.join(border.bounds)}; name its parameters as in the sweep."
            )
    value = value or _usual_value(table.drop(columns=[x, y]))
    values = pd.Series(np.nan, table.index) if value is None else table[value].astype(float)

    ax = plt.subplots(figsize=(6.4, 4.8), layout="constrained")[1] if ax is None else ax
    has_value = np.isfinite(values)
    if value is not None and has_value.any():
        cells = _draw_cells(ax, table, x, y, values, **{"cmap": "viridis"} | colors)
        beyond = "neither"
        if value.endswith(("_ms", "_mV")) and "error" not in value and not colors:
            low, high = wide_enough(*_usual_range(table, values))
            cells.set_clim(low, high)
            beyond = _BEYOND[values.min() < low, values[has_value].max() > high]
        ax.figure.colorbar(cells, ax=ax, label=axis_label(value), extend=beyond)
    _draw_categories(ax, table, x, y, has_value)
    if border is not None:
        own = dict(zip(names, border.bounds, strict=True))
        draw_border(ax, border, own[x], own[y], path_effects=[withStroke(linewidth=3, foreground="white")])
    ax.set(xlabel=axis_label(x, sweep), ylabel=axis_label(y, sweep))
    legend_below(ax)
    return ax


def _as_swept(column: str, swept: tuple[str, str]) -> str:
    """A sweep puts a word before a name that a result has too, and a border before the forcing's period."""
    plain_name = column.removeprefix("forcing_")
    return next((name for name in swept if name.removeprefix("swept_") in (column, plain_name)), column)


def legend_below(ax: Axes) -> None:
    if labels := ax.get_legend_handles_labels()[1]:
        widest_row = sum(sorted(map(len, labels))[-_LEGEND_COLUMNS:])
        columns = _LEGEND_COLUMNS if widest_row <= _LEGEND_WIDTH else _LEGEND_COLUMNS - 1
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=columns, frameon=False)
