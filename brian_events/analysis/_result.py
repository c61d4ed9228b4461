"""What all results share."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from brian2 import Quantity

from .._units import to_ms
from .._versions import library_versions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Recipe:
    """A protocol or an analysis function by name, with its arguments."""

    name: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Provenance:
    """How a result was made.

    Attributes
    ----------
    recipe
        The protocol's ``name`` and ``arguments``, the model among them.
    settings
        ``dt``, ``method``, ``target`` and ``traces``; empty where nothing was simulated.
    versions
        Of Python and the libraries.
    """

    recipe: Recipe | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=lambda: dict(library_versions()))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Base of all results.

    Attributes
    ----------
    table
        The numbers, as plain floats with the unit in each column's name.
    notes
        Why a value is missing, and what else to keep in mind.
    provenance
        The model, settings and versions.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file, which `load` reads back."""
        from ..storage._archive import save

        save(self, path)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the result's usual figure with its function in `brian_events.plotting`, given `options`."""
        from ..plotting._dispatch import plot_result

        return plot_result(self, ax, **options)

    def _summary(self) -> dict[str, Any]:
        """The scalar findings, as one row of a table."""
        return {}

    def __repr__(self) -> str:
        found = ", ".join(
            f"{k}={f'{x:.6g}' if isinstance(x, float) else x}" for k, x in self._summary().items()
        )
        return f"<{type(self).__name__}: {found}{'; ' if found else ''}table of {len(self.table)} rows>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TracedResult(Result):
    """A result that can show the run behind it.

    Attributes
    ----------
    events
        ``kind`` ("input", "output", "perturbation") and ``time_ms``. Curves keep them only with traces.
    traces
        ``time_ms``, ``v_mV`` and the synaptic current, after ``run(traces=True)``.
    """

    events: pd.DataFrame | None = None
    traces: pd.DataFrame | None = None


def ms_or_nan(time: Quantity | None) -> float:
    return float("nan") if time is None else to_ms(time)
