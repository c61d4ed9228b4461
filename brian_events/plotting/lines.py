"""Lines through a table's rows that claim no more than the rows tell."""

import re
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from .style import GREY, PALETTE, labels_in

BELOW_OTHER_LINES = 1.9  # for the pale copy of a line's colour; Matplotlib draws lines at 2
_FEW_POINTS = 30
_DOTS = {"marker": "o", "markersize": 3.5, "markeredgewidth": 0}
_ROUGH = 0.15  # of a curve's height, by which a point may lie off the line through its neighbours
_MARKERS = "x+|1_*.4"
_PATTERN = r"\d+:\d+"
_MOST_PATTERNS = 3  # such as "3:2", that get a marker of their own
_MARK_HEIGHT = 0.03  # of the axes, for each row of marks

_markers_by_figure: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


def next_color(ax: Axes) -> Any:
    used = {str(drawn.get_color()) for drawn in ax.lines if drawn.get_zorder() != BELOW_OTHER_LINES}
    return PALETTE[len(used - {GREY}) % len(PALETTE)]


def draw_curve(
    ax: Axes, table: pd.DataFrame, x: str, y: str, errors: "pd.Series | None" = None, **line: Any
) -> Any:
    """A line that breaks wherever there is no value. Returns its colour.

    Rows that share their x are separate events and no curve, so they are not joined.
    """
    line.setdefault("color", next_color(ax))
    label = line.pop("label", None)
    table = table.sort_values(x)
    table = table.assign(stretch=table[y].isna().cumsum()).dropna(subset=y)
    if table[list(dict.fromkeys([x, y]))].drop_duplicates()[x].duplicated().any():
        line = _DOTS | {name: value for name, value in line.items() if name != "ls"} | {"linestyle": ""}
    elif errors is not None or len(table) < _FEW_POINTS:
        line = _DOTS | line
    if len(table):
        sns.lineplot(table, x=x, y=y, units="stretch", estimator=None, legend=False, ax=ax, **line)
        alone = table[~table["stretch"].duplicated(keep=False)]
        ax.scatter(alone[x], alone[y], s=6, color=line["color"])
    if errors is not None:
        ax.errorbar(table[x], table[y], errors[table.index], fmt="none", color=line["color"])
    ax.plot([], [], label=label, **line)
    return line["color"]


def draw_where_resolved(ax: Axes, table: pd.DataFrame, x: str, y: str, **line: Any) -> Any:
    """As `draw_curve`, but points that jump from one to the next stand alone."""
    table = table.drop_duplicates(x).sort_values(x)
    across = table[x].to_numpy()
    heights = table[y].to_numpy()
    share = (across[1:-1] - across[:-2]) / (across[2:] - across[:-2])
    off_the_line = np.abs(heights[1:-1] - (1 - share) * heights[:-2] - share * heights[2:])
    is_rough = np.zeros(len(table), dtype=bool)
    is_rough[1:-1] = off_the_line > _ROUGH / 2 * (table[y].max() - table[y].min())
    color = draw_curve(ax, table.assign(**{y: table[y].mask(is_rough)}), x, y, **line)
    if is_rough.any():
        ax.scatter(
            across[is_rough], heights[is_rough], s=9, facecolor="white", edgecolor=color, lw=0.8, zorder=3
        )
        if (label := "too coarse to join") not in labels_in(ax):
            ax.scatter([], [], s=9, facecolor="white", edgecolor=GREY, lw=0.8, label=label)
    return color


def _shown_words(statuses: pd.Series, known: list[str]) -> pd.Series:
    """Of the patterns, only the known and the most common keep their names, so that a legend is short."""
    words = statuses.astype(str)
    is_a_pattern = words.str.fullmatch(_PATTERN)
    patterns = [word for word in known if re.fullmatch(_PATTERN, word)]
    named = list(dict.fromkeys([*patterns, *words[is_a_pattern].value_counts().index]))[:_MOST_PATTERNS]
    return words.mask(is_a_pattern & ~words.isin(named), "other N:M")


def mark_missing(ax: Axes, places: pd.Series, statuses: pd.Series, color: Any) -> None:
    """Along the bottom, with a marker for each status. The axis is made to reach them."""
    if places.empty:
        return
    # Earlier curves in any panel have given some statuses their markers. Those in these axes have their rows.
    markers = _markers_by_figure.setdefault(ax.figure, {})
    words = _shown_words(statuses, list(markers))
    for word in sorted(set(words) - set(markers)):
        markers[word] = _MARKERS[len(markers) % len(_MARKERS)]
    earlier = [x for x in ax.collections if str(x.get_gid()).startswith("missing ")]
    height = _MARK_HEIGHT * (1 + len({np.asarray(x.get_offsets())[0, 1] for x in earlier}) % len(PALETTE))
    for word, own in places.groupby(words):
        ax.scatter(
            own,
            [height] * len(own),
            s=14,
            marker=markers[word],
            color=color,
            lw=0.7,
            label=None if word in labels_in(ax) else word,
            gid=f"missing {word}",
            transform=ax.get_xaxis_transform(),
        )
    ax.update_datalim([(x, 0) for x in places], updatey=False)
    ax.margins(y=max(ax.margins()[1], 2 * height))  # type: ignore[index]
    ax.autoscale_view()
