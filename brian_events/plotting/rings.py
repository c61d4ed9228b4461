"""Rings: their entrainment, and studies of many."""

from typing import Any

import seaborn as sns
from matplotlib.axes import Axes

from ..base.units import to_ms
from .curves import plot_edf
from .style import BLUE, GREEN, GREY, ORANGE, RED, axes, axis_label, legend_beside
from .views import Lags, Tongue, expect

_OUTCOMES = {
    "locked": ("o", BLUE),
    "drifting": (".", "0.6"),
    "extinguished": ("x", RED),
    "alternating": ("^", GREEN),
}


def plot_lags(result: Lags, ax: Axes | None = None) -> Axes:
    """Draw the lag cycle by cycle.

    Parameters
    ----------
    result
        From `EntrainmentProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> ax = plot_lags(EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=0.5 * ms).run())
    """
    expect("result", result, "lag", "the result of an EntrainmentProtocol")
    ax = axes(ax)
    sns.scatterplot(result.table, x="cycle", y="lag_ms", ax=ax, color=BLUE, s=14, linewidth=0)
    if result.lag is not None:
        lag = to_ms(result.lag)
        ax.axhline(lag, color=GREY, linewidth=0.8, zorder=0, label=f"locked at {lag:.2f} ms")
    else:
        ax.set_title(f"Not locked: {result.status}")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set(xlabel="Forcing cycle", ylabel="Lag $t_p$ (ms)")
    legend_beside(ax)
    return ax


def plot_tongue(tongue: Tongue, ax: Axes | None = None) -> Axes:
    """Draw each simulation's outcome, under the located border.

    Parameters
    ----------
    tongue
        From `TongueProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ring, probe = Ring([Node(Synapse.inhibitory())] * 2), Perturbation.excitatory()
    >>> ax = plot_tongue(TongueProtocol(ring, probe, [-1, 0.5] * ms, [0.03] * msiemens / cm**2).run())
    """
    expect("tongue", tongue, "border", "the result of a TongueProtocol")
    ax = axes(ax)
    strength = tongue.table.columns[0]
    for status, part in tongue.table.groupby("status"):
        marker, color = _OUTCOMES.get(status, ("s", ORANGE))
        ax.scatter(
            part["mismatch_ms"], part[strength], marker=marker, color=color, s=16, lw=0.9, label=status
        )
    border = tongue.border.sort_values(strength)
    for side, label in (("low_ms", "border of stable orbits"), ("high_ms", None)):
        ax.plot(border[side], border[strength], ".-", color="black", linewidth=1.2, markersize=3, label=label)
    ranges = getattr(tongue, "ranges", None)
    if ranges is not None and len(ranges):
        holes = ranges.assign(until=ranges.groupby(strength)["low_ms"].shift(-1)).query("until > high_ms")
        if len(holes):
            ax.hlines(
                holes[strength], holes["high_ms"], holes["until"], color=RED, label="no stable 1:1 orbit"
            )
    ax.set(xlabel="Mismatch ΔT (ms)", ylabel=axis_label(strength))
    legend_beside(ax)
    return ax


def plot_prediction(prediction: Any, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    edfs = prediction.provenance.recipe.arguments["edfs"]
    drawn: list[int] = []
    for node, edf in enumerate(edfs):
        if not any(edf.curve.equals(edfs[other].curve) for other in drawn):
            drawn.append(node)
            plot_edf(edf, ax, y="phase", unlocked=len(drawn) == 1, label=f"as node {node}")
    for rhythm in prediction:
        label = f"estimated {rhythm.stability} at {to_ms(rhythm.period):.2f} ms"
        ax.axvline(
            to_ms(rhythm.period), color=GREY, linestyle="-" if rhythm.stable else "--", lw=0.8, label=label
        )
    legend_beside(ax)
    return ax


def plot_robustness(study: Any, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    table = study.table
    title = f"{study.survival:.1%} of {len(table)} settled into a rhythm"
    fates = table.loc[table["period_ms"].isna(), "status"].astype(str).value_counts()
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if fates.sum() == len(table):
        ax.bar(fates.index, fates, color=GREY, width=0.6)
        ax.set(xlabel="What became of them", ylabel="Circuits", title=title, xlim=(-1, len(fates)))
        return ax
    sns.histplot(table["period_ms"].dropna(), ax=ax, color=BLUE)
    others = ", ".join(f"{count} {word}" for word, count in fates.items())
    ax.set(xlabel="Period (ms)", ylabel="Circuits", title=f"{title}\n{others}".strip())
    return ax


def plot_design(design: Any, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    table = design.table
    if "simulated_delay_ms" in table:
        ax.bar(table["node"], table["simulated_delay_ms"], color=BLUE, width=0.6, label="simulated")
    if "target_delay_ms" in table:
        ax.scatter(
            table["node"], table["target_delay_ms"], marker="D", color=ORANGE, zorder=3, label="target"
        )
    ax.set(xlabel="Node", ylabel="Delay (ms)", xticks=table["node"], title=design.status.capitalize())
    legend_beside(ax)
    return ax
