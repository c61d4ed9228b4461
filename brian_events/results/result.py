"""What all results share."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity

from ..base import html
from ..base.files import as_path
from ..base.units import column_name, column_values
from ..base.versions import library_versions
from ..io import archive
from ..io.codec import register
from ..io.csv_output import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@register
@dataclass(frozen=True)
class Recipe:
    """A protocol or an analysis function by name, with its arguments."""

    name: str
    arguments: dict[str, Any]
    module: str = ""  # of a user's own protocol


@register
@dataclass(frozen=True)
class Provenance:
    """How a result was made.

    Attributes
    ----------
    recipe
        The protocol's ``name`` and ``arguments``, the model among them.
    settings
        ``accuracy``, ``dt``, ``method``, ``target`` and ``traces``, as for ``run``; empty where nothing was
        simulated.
    versions
        Of Python and the libraries.
    """

    recipe: Recipe | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=lambda: dict(library_versions()))


class Columns(NamedTuple):
    """What a kind of result means by its table, so that a sweep and the warnings need not guess."""

    status: str | None = None  # the column with each row's; None if the result has one as a whole, or none
    error: str | None = None  # the column that the accuracy applies to
    asked: Mapping[str, str] = MappingProxyType({})  # columns that only repeat an argument, with its name
    is_one_row: bool = False  # whether its findings, and not its table, stand for it in a sweep


@register
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Base of all results, and the result of your own protocol.

    Attributes
    ----------
    table
        The numbers, as plain floats with the unit in each column's name.
    notes
        Why a value is missing, and what else to keep in mind.
    provenance
        The model, settings and versions.
    scalars
        Single values by name, with their units, that your own protocol adds to its table.

    Examples
    --------
    >>> import pandas as pd
    >>> Result(table=pd.DataFrame({"time_ms": [1.0, 2.0]}), scalars={"latency": 3 * ms}).findings
    {'latency_ms': 3.0}
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)
    scalars: dict[str, Any] = field(default_factory=dict)

    _columns: ClassVar[Columns] = Columns()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith(f"{__package__}."):
            register(cls)

    @property
    def findings(self) -> dict[str, Any]:
        """The scalar findings as one row of a table, with the unit in each name. A sweep collects these."""
        row: dict[str, Any] = {}
        for name, value in self.scalars.items():
            if isinstance(value, Quantity) and not value.ndim:
                row[column_name(name, value.dim)] = float(column_values(value))
            elif np.isscalar(value) or value is None:
                row[name] = value
        return row

    def _verdicts(self) -> list[tuple[str, float]]:
        """The status and the error in ms of each point that it stands for."""
        columns = self._columns
        table = self.table
        errors = table[columns.error] if columns.error in table else pd.Series(np.nan, table.index)
        if columns.status is None:
            return [(str(getattr(self, "status", "")), errors.max())]
        return list(zip(table[columns.status].tolist(), errors.tolist(), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file, which `load` reads back."""
        archive.save(self, path)

    def to_csv(self, path: str | os.PathLike[str], table: pd.DataFrame | None = None) -> None:
        """Write the result's table, or another `table`, so that no label can become a spreadsheet's formula.

        A label that begins with =, +, - or @ gets an apostrophe before it. pandas' own ``to_csv`` does not.
        """
        write_csv(as_path("path", path), self.table if table is None else table)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the result's usual figure with its function in `brian_events.plotting`, given `options`."""
        from ..plotting import defaults  # seaborn is slow to load

        return defaults.plot_result(self, ax, **options)

    def _repr_html_(self) -> str:
        return html.card(
            type(self).__name__, html.pairs(self.findings), html.bullets(self.notes), html.table(self.table)
        )

    def __repr__(self) -> str:
        found = ", ".join(
            f"{k}={f'{x:.6g}' if isinstance(x, float) else x}" for k, x in self.findings.items()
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


def columns_of(kind: type[Result]) -> Columns:
    return kind._columns


def verdicts_of(result: Result) -> list[tuple[str, float]]:
    return result._verdicts()
