"""Any result's table, as one column against another."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ..base import checks
from .lines import draw_curve
from .style import axes, axis_label
from .views import Tabled


def numeric_columns(table: pd.DataFrame) -> list[str]:
    found = [name for name in table.select_dtypes(["number", "bool"]) if name != "error_ms"]
    if not found:
        raise ValueError("This table has no numbers to draw.")
    return found


def usual_columns(table: pd.DataFrame) -> tuple[str, str]:
    found = numeric_columns(table)
    return found[0], found[min(1, len(found) - 1)]


def check_columns(table: pd.DataFrame, x: str, y: str) -> None:
    checks.one_of("x", x, table.columns)
    checks.one_of("y", y, table.columns)


def plot_table(
    result: Tabled, ax: Axes | None = None, x: str | None = None, y: str | None = None, **line: Any
) -> Axes:
    """Draw one column of a result's table against another, as a line that breaks at NaN.

    Parameters
    ----------
    result
        Any result.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    x, y
        By default the first two columns of numbers.
    **line
        For Matplotlib, such as ``label`` or ``color``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), [30, 40, 50] * ms).run()
    >>> ax = plot_table(edf, x="period_ms", y="error_ms")
    """
    x = x or usual_columns(result.table)[0]
    y = y or usual_columns(result.table)[1]
    check_columns(result.table, x, y)
    ax = axes(ax)
    draw_curve(ax, result.table, x, y, **line)
    ax.set(xlabel=axis_label(x), ylabel=axis_label(y))
    return ax
