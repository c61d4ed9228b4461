"""One look for all figures."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes

PALETTE = sns.color_palette("colorblind")
BLUE, ORANGE, GREEN, RED, PURPLE = PALETTE[:5]
GREY = "0.45"
_LONGEST_COLUMN = 16  # of a legend, that fits beside the axes
_MOST_ROW_NAMES = 24
_NARROWEST_RANGE = 0.005  # ms or mV
_NAMING_ARGUMENTS = ("values", "parameter", "bounds")  # with which our protocols are told what to vary
_UNITS = {
    "mS_per_cm2": "mS/cm²",
    "uA_per_cm2": "µA/cm²",
    "uF_per_cm2": "µF/cm²",
    "mV_per_ms": "mV/ms",
    **{unit: unit for unit in ("ms", "mV", "Hz", "nS", "pA", "pF", "Mohm", "SI")},
}


def style() -> AbstractContextManager[Any]:
    """Set Matplotlib up for figures that are fit to publish: colour-blind safe, with editable text in PDFs.

    Returns
    -------
    context manager
        The settings hold within it.

    Examples
    --------
    >>> with style():
    ...     plot_circuit(Ring([Node(Synapse.inhibitory())] * 3)).figure.savefig("ring.pdf")
    """
    extras: dict[Any, Any] = {
        "axes.prop_cycle": plt.cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "figure.constrained_layout.use": True,
        "legend.frameon": False,
        "pdf.fonttype": 42,
        "savefig.dpi": 200,
    }
    return plt.rc_context({**sns.axes_style("ticks"), **sns.plotting_context("paper"), **extras})


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6.4, 3.6), layout="constrained")[1] if ax is None else ax


def axis_label(column: str, result: Any = None) -> str:
    """Give the result too, if the column may hold a parameter that its protocol varied."""
    name = without_unit(column)
    words = _as_words(name) if name in _owned_without_subscript(result) else _typeset(name)
    return words if name == column else f"{words} ({_UNITS[column[len(name) + 1 :]]})"


def _owned_without_subscript(result: Any) -> set[str]:
    """The column of b.I is b_I, so only the protocol's arguments tell that I is no subscript."""
    recipe = None if result is None else result.provenance.recipe
    given = [recipe.arguments.get(x) for x in _NAMING_ARGUMENTS] if recipe else []
    owned = [name for name in _names_in(given) if "." in name]
    return {name.replace(".", "_") for name in owned if "_" not in name.rpartition(".")[2]}


def _names_in(given: Any) -> list[str]:
    if isinstance(given, Mapping | list | tuple):
        return [name for part in given for name in _names_in(part)]
    return [given] if isinstance(given, str) else []


def without_unit(column: str) -> str:
    return next((column.removesuffix(f"_{x}") for x in _UNITS if column.endswith(f"_{x}")), column)


def _with_a_capital(words: str) -> str:
    """Only plain words get one. A neuron's name such as a or PD keeps its case."""
    are_plain = words[:3].isalpha() and words.islower() and len(words) > 3
    return words.capitalize() if are_plain else words


def _as_words(name: str) -> str:
    return _with_a_capital(plain(name.replace("_", " ")))


def _typeset(name: str) -> str:
    """perturbation_g_max becomes Perturbation, and g with a subscript."""
    match = re.fullmatch(r"(\w+_)?(tau|[A-Za-z])_([A-Za-z0-9]+)", name, flags=re.ASCII)
    if match is None:
        return _as_words(name)
    owner = _with_a_capital((match[1] or "").replace("_", " "))
    symbol = match[2].replace("tau", r"\tau")
    return rf"{owner}${symbol}_\mathrm{{{match[3]}}}$"


def legend_beside(ax: Axes, title: str | None = None, room: float = 0.0, first: Sequence[str] = ()) -> None:
    """With the entries of these labels `first`."""
    entries = sorted(
        zip(*ax.get_legend_handles_labels(), strict=True), key=lambda entry: entry[1] not in first
    )
    if entries:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01 + room, 1), "borderaxespad": 0}
        columns = math.ceil(len(entries) / _LONGEST_COLUMN)
        ax.legend(*zip(*entries, strict=True), title=title, frameon=False, ncols=columns, **place)


def name_the_rows(ax: Axes, names: Sequence[Any]) -> None:
    """Along the y-axis. Of very many, only some are named."""
    every = math.ceil(len(names) / _MOST_ROW_NAMES)
    ax.set(yticks=range(len(names))[::every], yticklabels=list(map(plain, names))[::every])


def wide_enough(low: float, high: float) -> tuple[float, float]:
    """Values that agree to within the usual accuracy must not look as if they differed."""
    missing = max(_NARROWEST_RANGE - (high - low), 0)
    return low - missing / 2, high + missing / 2


def without_magnified_rounding(ax: Axes) -> Axes:
    low, high = ax.get_ylim()
    if ax.get_ylabel().endswith(("(ms)", "(mV)")) and 0 < high - low < _NARROWEST_RANGE:
        ax.set_ylim(wide_enough(low, high))
        ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def plain(text: Any) -> str:
    """A user's name, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def labels_in(ax: Axes) -> list[str]:
    """Of its legend."""
    return ax.get_legend_handles_labels()[1]
