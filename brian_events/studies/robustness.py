"""The runs of scattered circuits as one result."""

from typing import Any

import pandas as pd

from ..analysis.recorded.rhythm import are_out_of_step
from ..analysis.status import RHYTHMIC
from ..experiment import warn
from ..results.circuits import pattern_of
from ..results.studies import Robustness, SweepResult


def _pattern(run: Any) -> str:
    """It is empty without a rhythm. With noise the counts are rounded, and "?" is a neuron out of step."""
    if run is None or run.status not in RHYTHMIC:
        return ""
    if run.jitter is None:
        return pattern_of(run) or ""
    counts = run.table["events_per_cycle"].map("{:.0f}".format)
    return ":".join(counts.mask(are_out_of_step(run.table), "?"))


def _note_on_patterns(table: pd.DataFrame) -> tuple[str, ...]:
    """A cycle of two bursts is twice as long as a cycle of one, although the pace is the same."""
    counts = table["pattern"][table["pattern"] != ""].value_counts()
    if len(counts) < 2:
        return ()
    note = (
        f"The rhythms have {len(counts)} different patterns, and only {counts.iloc[0]} of {counts.sum()} "
        "have the commonest. period_mean and period_sd mix them all; group the table by pattern."
    )
    warn(note)
    return (note,)


def _note_on_loose_neurons(table: pd.DataFrame) -> tuple[str, ...]:
    if not (count := table["pattern"].str.contains("?", regex=False).sum()):
        return ()
    note = f"In {count} of {len(table)} a neuron is out of step, so their period is that of one neuron alone."
    warn(note)
    return (note,)


def robustness_of(sweep: SweepResult[Any]) -> Robustness:
    table = sweep.table.assign(pattern=[_pattern(run) for run in sweep.results])
    return Robustness(table=table, notes=_note_on_patterns(table) + _note_on_loose_neurons(table))
