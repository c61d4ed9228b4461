"""The results of a sweep's points as its tables and notes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ..analysis.status import Status
from ..base.errors import NoRestingStateError
from ..experiment.protocol import is_own_kind, notes_besides_accuracy
from ..results.result import Columns, Result, columns_of
from ..results.studies import SweepResult

Found = Result | ValueError  # a point's result, or why it has none
_MOST_NOTES = 20  # that a sweep repeats


def is_a_fault(found: object) -> bool:
    """A neuron without a rest is an answer."""
    return isinstance(found, ValueError) and not isinstance(found, NoRestingStateError)


@dataclass(frozen=True, eq=False)
class SweptPoints:
    found: Sequence[Found]
    labels: pd.DataFrame  # the swept values of each
    swept: Sequence[str]  # their names, as the user gave them
    kind: type[Result]  # of the results, as far as the protocol tells

    @cached_property
    def _first(self) -> Result | None:
        return next((x for x in self.found if isinstance(x, Result)), None)

    @cached_property
    def _columns(self) -> Columns:
        return columns_of(self.kind if self._first is None else type(self._first))

    def _failure(self, error: ValueError) -> dict[str, str]:
        status = Status.NO_REST if isinstance(error, NoRestingStateError) else Status.FAILED
        return {self._columns.status or "status": status, "reason": str(error)}

    def _summary(self) -> pd.DataFrame:
        """A row for each point, with the columns in the order of the first that ran."""
        rows = [self._failure(x) if isinstance(x, ValueError) else x.findings for x in self.found]
        first = {} if self._first is None else self._first.findings
        return pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *(x for row in rows for x in row)])))

    def _asked_of_all(self, first: Result) -> pd.DataFrame:
        """The rows that a failed point would have had, as far as they only repeat what was asked for."""
        given = first.provenance.recipe.arguments if first.provenance.recipe else {}
        swept = {name.removeprefix("protocol.") for name in self.swept}
        arguments = self._columns.asked.values()
        if arguments and all(given.get(name) is not None and name not in swept for name in arguments):
            return first.table[list(self._columns.asked)]
        return pd.DataFrame(index=[0])

    def _stacked(self, first: Result) -> pd.DataFrame:
        """The points' own tables, indexed by point."""
        asked = self._asked_of_all(first)
        parts = [x.table if isinstance(x, Result) else asked.assign(**self._failure(x)) for x in self.found]
        table = pd.concat(parts, keys=range(len(parts))).droplevel(1)
        return table[list(dict.fromkeys([*first.table, *table]))]

    def _with_notes(self, table: pd.DataFrame) -> pd.DataFrame:
        """A user's own table has no status that would tell of a doubtful point."""
        if self._first is None or not is_own_kind(self._first) or "notes" in table:
            return table
        notes = pd.Series([" ".join(getattr(x, "notes", ())) for x in self.found])
        return table.assign(notes=notes[table.index].to_numpy()) if notes.any() else table

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the swept values in front of rows that are indexed by point."""
        table = self._with_notes(table)
        if "mismatch" in self.swept:
            table = table.drop(columns="mismatch_ms", errors="ignore")
        labels = self.labels.rename(columns={name: f"swept_{name}" for name in table})
        return pd.concat([x.reset_index(drop=True) for x in (labels.loc[table.index], table)], axis=1)

    def _notes(self) -> tuple[str, ...]:
        """The points' notes, each once. Those on accuracy are summed up for the whole sweep instead."""
        points: dict[str, list[int]] = {}
        for k, result in enumerate(self.found):
            for note in notes_besides_accuracy(result) if isinstance(result, Result) else ():
                points.setdefault(note, []).append(k)
        notes = []
        for note, (first, *others) in list(points.items())[:_MOST_NOTES]:
            values = ", ".join(f"{name} = {value:g}" for name, value in self.labels.iloc[first].items())
            more = f" and {len(others)} more" if others else ""
            notes.append(f"At {values}{more}: {note}")
        if len(points) > _MOST_NOTES:
            notes.append(f"There are {len(points) - _MOST_NOTES} further notes; see those of results.")
        return tuple(notes)

    def result(self) -> SweepResult[Any]:
        summary = self._summary()
        first = self._first
        table = summary if first is None or self._columns.is_one_row else self._stacked(first)
        return SweepResult(
            table=self._labelled(table),
            summary=self._labelled(summary),
            results=tuple(x if isinstance(x, Result) else None for x in self.found),
            notes=self._notes(),
        )
