"""A whole bifurcation diagram."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ..analysis.status import Status
from ..base import checks
from .orbits import draw_branch, mark_special_points, once
from .style import BLUE, GREY, axes, axis_label, legend_beside, plain
from .views import expect

_VOLTAGE = "voltage"
_RATE = "rate"
_ENDLESS = (Status.HOMOCLINIC, Status.SNIC)
_LOOSE_ENDS = (Status.PERIOD_TOO_LONG, Status.TOO_UNSTABLE, Status.TOO_MANY_POINTS, Status.NOT_CONVERGED)
_COLORS = {"rest": "black", "orbit": BLUE}


def _columns_for(diagram: Any, y: str, neuron: str | None) -> list[str]:
    table = diagram.table
    if y not in (_VOLTAGE, _RATE):
        checks.one_of("y", y, [_VOLTAGE, _RATE, *table.select_dtypes("number")])
        return [y]
    names = list(diagram.points[0].state.neurons)
    checks.one_of("neuron", neuron or names[0], names)
    cell = names.index(neuron or names[0])
    own = [[x for x in table.columns[3:] if x.startswith(stem)][cell] for stem in ("v_min", "v_max", "rate")]
    return own[:2] if y == _VOLTAGE else own[2:]


def _name_the_lines(ax: Axes, table: pd.DataFrame) -> None:
    for kind, color in _COLORS.items():
        if (table["of"] == kind).any():
            ax.plot([], [], color=color, label=kind)
    if (table["stability"] == "unstable").any():
        ax.plot([], [], color=GREY, linestyle="--", label="unstable")


def _mark_loose_ends(ax: Axes, diagram: Any, x: str, columns: list[str]) -> None:
    """Else an f-I curve that was not followed down to zero would pass for one that begins with a jump."""
    for (_, rows), ends in zip(diagram.table.groupby("branch"), diagram.ends, strict=True):
        for place, end in zip((0, -1), ends, strict=True):
            if end in _LOOSE_ENDS:
                row = rows.iloc[place]
                label = once(ax, "not followed further")
                ax.plot([row[x]] * len(columns), row[columns], "o", color=GREY, mfc="white", label=label)


def plot_diagram(diagram: Any, ax: Axes | None = None, y: str = "voltage", neuron: str | None = None) -> Axes:
    """Draw rest states in black and orbits in blue: solid where stable, pale and dashed where not.

    Parameters
    ----------
    diagram
        From `DiagramProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    y
        "voltage" for the least and the greatest, "rate" for the f-I curve, or a column of its table.
    neuron
        Whose voltage or rate that is. By default the first one's.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> diagram = DiagramProtocol(HodgkinHuxley(), "I_bias", [0, 200] * uA / cm**2).run()
    >>> plot_diagram(diagram, y="rate").get_ylabel()
    'Rate (Hz)'
    """
    expect("diagram", diagram, "regimes", "the result of a DiagramProtocol")
    if not len(diagram.table):
        raise ValueError(f"There is no branch to draw ({diagram.status}); see its notes.")
    columns = _columns_for(diagram, y, neuron)
    table = diagram.table.dropna(subset=columns)
    x = table.columns[2]
    if y == _RATE:  # The last orbit before an endless period stands for that end.
        table = table.assign(**{columns[0]: table[columns[0]].mask(table["bifurcation"].isin(_ENDLESS), 0)})
    ax = axes(ax)
    _name_the_lines(ax, table)
    for (_, kind), rows in table.groupby(["branch", "of"]):
        for column in columns[: 1 if kind == "rest" else None]:
            if y == _RATE and kind == "orbit":  # A wave without spikes has no rate, and no line leads to one.
                is_a_wave = (rows[column] == 0) & ~rows["bifurcation"].isin(_ENDLESS)
                rows = rows.assign(**{column: rows[column].mask(is_a_wave)})
            draw_branch(
                ax, rows.drop(columns="bifurcation"), x, column, "stability", color=_COLORS[kind], named=False
            )
    special = table.loc[table.index.intersection(diagram.bifurcations["row"])]
    for column in columns:
        mark_special_points(ax, special, x, column)
    _mark_loose_ends(ax, diagram, x, columns)
    whose = "" if neuron is None else f" of {plain(neuron)}"
    unit = axis_label(columns[0]).partition(" (")[2]
    label = (
        f"{y.capitalize()}{whose}{' (' if unit else ''}{unit}" if y in (_VOLTAGE, _RATE) else axis_label(y)
    )
    ax.set(xlabel=axis_label(x, diagram), ylabel=label)
    legend_beside(ax)
    return ax
