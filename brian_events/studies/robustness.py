"""The runs of scattered circuits as one result."""

from typing import Any

import numpy as np
import pandas as pd

from ..analysis.status import RHYTHMIC
from ..experiment import warn
from ..results.studies import Robustness, SweepResult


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
    # A rhythm that broke off does not count. If no circuit had a rest, the sweep has no patterns at all.
    has_lasted = sweep.table["status"].isin(RHYTHMIC)
    table = sweep.table.assign(pattern=np.where(has_lasted, sweep.table.get("pattern", ""), ""))
    return Robustness(table=table, notes=_note_on_patterns(table) + _note_on_loose_neurons(table))
