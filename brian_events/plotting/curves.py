"""The eDF and the ePRC."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from brian2 import Quantity
from matplotlib.axes import Axes

from ..analysis.curves.edf import Curve
from ..analysis.curves.ring_condition import solve_ring
from ..analysis.status import Status
from ..base import checks
from ..base.units import to_ms
from .lines import draw_curve, draw_where_resolved, mark_missing
from .orbits import draw_branch
from .style import GREY, RED, axes, labels_in, legend_beside, plain
from .views import Shifts, expect

EDF_LABELS = {"onset": ("onset_ms", "Onset Δ (ms)"), "phase": ("phase", "Phase φ = Δ/T")}
PERIOD_LABEL = "Input period T (ms)"
OFFSET_LABEL = "Perturbation time $t_p$ (ms)"
SHIFT_LABEL = "Shift δ (ms)"


def _draw_unstable(ax: Axes, branch: pd.DataFrame, column: str, color: Any) -> None:
    if len(special := branch.index[branch["bifurcation"] != ""]):
        draw_branch(ax, branch.loc[special[0] :], "period_ms", column, "stability", color=color)


def _draw_primed(ax: Axes, curve: Any, y: str, color: Any) -> None:
    primed = curve["primed_onset_ms"] / curve["period_ms"] if y == "phase" else curve["primed_onset_ms"]
    label = None if "once started" in labels_in(ax) else "once started"
    draw_curve(
        ax, curve.assign(primed=primed), "period_ms", "primed", color=color, linestyle="-.", label=label
    )


def _draw_ring(ax: Axes, edf: Curve, size: int, color: Any) -> None:
    ax.axhline(1 / size, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
    ax.text(1.01, 1 / size, f"1/{size}", transform=ax.get_yaxis_transform(), va="center", color=GREY)
    for rhythm in solve_ring((edf,) * size, 1).rhythms:
        place = (to_ms(rhythm.period), 1 / size)
        ax.scatter(*place, s=30, edgecolor=color, color=color if rhythm.stable else "white", zorder=3)
        ax.annotate(f"N = {size}: {place[0]:.2f} ms", place, xytext=(6, 4), textcoords="offset points")


def plot_edf(
    edf: Curve,
    ax: Axes | None = None,
    y: str = "onset",
    rings: Sequence[int] = (),
    unlocked: bool = True,
    **line: Any,
) -> Axes:
    """Draw an eDF, with standard errors if it was recorded.

    Parameters
    ----------
    edf
        From `EDFProtocol` or `measure_edf`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    y
        "onset" or "phase".
    rings
        Sizes N of rings of this node. Each gets its 1/N line and its predicted periods; needs ``y="phase"``.
    unlocked
        Whether to mark the periods that do not lock 1:1 along the bottom.
    **line
        For Matplotlib, such as ``label`` or ``color``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> edf = EDFProtocol(Node(Synapse.inhibitory()), np.linspace(30, 80, 26) * ms).run()
    >>> ax = plot_edf(edf, y="phase", rings=[3, 4])
    """
    expect("edf", edf, "curve", "an EDF")
    checks.one_of("y", y, EDF_LABELS)
    if rings and y != "phase":
        raise ValueError("rings are lines of constant phase; pass y='phase' too.")
    ax = axes(ax)
    column, label = EDF_LABELS[y]
    errors = edf.curve.get("onset_sem_ms")
    errors = errors / edf.curve["period_ms"] if errors is not None and y == "phase" else errors
    color = draw_curve(ax, edf.curve, "period_ms", column, errors, **line)
    if "primed_onset_ms" in edf.curve and edf.curve["primed_onset_ms"].notna().any():
        _draw_primed(ax, edf.curve, y, color)
    if unlocked:
        table = getattr(edf, "table", edf.curve)
        failed = table[table["locking"] != Status.LOCKED]
        mark_missing(ax, failed["period_ms"], failed["locking"], color)
    asked = getattr(edf, "provenance", None)
    if edf.branch is not None and asked and asked.recipe and asked.recipe.arguments.get("unstable_branch"):
        _draw_unstable(
            ax, edf.branch.assign(phase=edf.branch["onset_ms"] / edf.branch["period_ms"]), column, color
        )
    for size in rings:
        _draw_ring(ax, edf, checks.integer("rings", size, 1), color)
    ax.set(xlabel=PERIOD_LABEL, ylabel=label)
    legend_beside(ax)
    return ax


def plot_eprc(eprc: Shifts, ax: Axes | None = None, mismatch: Quantity | None = None, **line: Any) -> Axes:
    """Draw an ePRC. Offsets without a shift are marked along the bottom.

    Parameters
    ----------
    eprc
        From `EPRCProtocol` or `measure_eprc`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    mismatch
        Also draw this level and its equilibria: filled if stable, open if not.
    **line
        For Matplotlib, such as ``label`` or ``color``.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> node, probe = Node(Synapse.inhibitory()), Perturbation.excitatory()
    >>> ax = plot_eprc(EPRCProtocol(node, probe, np.linspace(0, 12, 49) * ms).run(), mismatch=-1.5 * ms)
    """
    expect("eprc", eprc, "equilibria", "an EPRC")
    ax = axes(ax)
    table = eprc.table
    color = draw_curve(ax, table, "offset_ms", "shift_ms", table.get("shift_sem_ms"), **line)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    missing = table[table["shift_ms"].isna()]
    mark_missing(ax, missing["offset_ms"], missing["status"], color)
    if mismatch is not None:
        found = eprc.equilibria(mismatch)
        level = to_ms(mismatch)
        if level:
            ax.axhline(
                level, color=GREY, linewidth=0.8, linestyle="--", label=f"mismatch {level:g} ms", zorder=0
            )
        for stable, name in ((True, "stable"), (False, "unstable")):
            if lags := [to_ms(point.lag) for point in found if point.stable == stable]:
                face = "black" if stable else "white"
                label = None if name in labels_in(ax) else name
                ax.scatter(
                    lags, [level] * len(lags), s=24, color=face, edgecolor="black", zorder=3, label=label
                )
    ax.set(xlabel=OFFSET_LABEL, ylabel=SHIFT_LABEL)
    legend_beside(ax)
    return ax


def plot_prc(prc: Any, ax: Axes | None = None) -> Axes:
    """Draw a classical PRC: its lasting shift, its first two orders, and where it has none.

    Points between which the curve is not resolved are left unjoined; give more phases there.

    Parameters
    ----------
    prc
        From `PRCProtocol` or `measure_prc`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> ax = plot_prc(PRCProtocol(HodgkinHuxley(I_bias=10 * uA / cm**2), Perturbation.excitatory()).run())
    """
    expect("prc", prc, "period", "a PRC")
    ax = axes(ax)
    table = prc.table
    # The scatter of a recorded curve is noise, and its band tells that.
    draw: Any = draw_curve if "shift_low_ms" in table else draw_where_resolved
    color = draw(ax, table, "phase", "shift_ms", label="first order")
    if "shift_low_ms" in table:
        band = table["shift_low_ms"], table["shift_high_ms"]
        ax.fill_between(table["phase"], *band, color=color, alpha=0.25, linewidth=0, label="confidence band")
    draw(ax, table, "phase", "second_shift_ms", color=color, linestyle="--", label="second order")
    if "lasting_shift_ms" in table:
        draw(ax, table, "phase", "lasting_shift_ms", color="black", linewidth=1, label="lasting")
    missing = table[table["status"] != Status.OK]
    mark_missing(ax, missing["phase"], missing["status"], RED)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="Phase of the perturbation", ylabel=SHIFT_LABEL)
    legend_beside(ax)
    return ax


def plot_iprc(iprc: Any, ax: Axes | None = None) -> Axes:
    """Draw the infinitesimal PRC of each neuron that has an input.

    Parameters
    ----------
    iprc
        From `IPRCProtocol`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> cell = Neuron("dv/dt = (2 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    >>> ax = plot_iprc(IPRCProtocol(Circuit({"a": cell})).run())
    """
    expect("iprc", iprc, "period", "the result of an IPRCProtocol")
    ax = axes(ax)
    table = iprc.table[iprc.table["status"] != Status.NO_CURRENT]
    units = table["unit"].unique()
    for (name, unit), rows in table.groupby(["neuron", "unit"], sort=False):
        draw_where_resolved(
            ax, rows, "phase", "response", label=plain(name if len(units) == 1 else f"{name}, {unit}")
        )
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(
        xlabel="Phase", ylabel=f"Delay, in {units[0]}" if len(units) == 1 else "Delay for each unit of charge"
    )
    legend_beside(ax)
    return ax


def plot_locking(locking: Any, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw the mismatch at which each lag is locked: solid where that is stable, and dashed where not.

    Parameters
    ----------
    locking
        From `LockingProtocol`.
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
    >>> ax = plot_locking(LockingProtocol(ring, Perturbation.excitatory(), [-1, 0, 1] * ms).run())
    """
    expect("locking", locking, "ranges", "the result of a LockingProtocol")
    ax = axes(ax)
    table = locking.table
    table = table.assign(status=table["status"].replace(Status.SIMULATED, Status.STABLE))
    for _, branch in table.groupby("branch") if "branch" in table else [(0, table)]:
        draw_branch(ax, branch, "lag_ms", "mismatch_ms", "status", **line)
    ax.set(xlabel="Lag $t_p$ (ms)", ylabel="Mismatch ΔT (ms)")
    legend_beside(ax)
    return ax
