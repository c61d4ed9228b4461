"""Follow a locked state past the point at which the opened ring can no longer hold it. Times are in ms."""

from dataclasses import replace

import numpy as np
import pandas as pd
from brian2 import ms

from brian_events import Status
from brian_events.experiment import Rounds, to_ms, together

from ..entrainment import EntrainmentProtocol

_STEPS = 5  # in each batch
_LEAP = 0.04  # of the period
_RESOLUTION = 0.02  # of the range


def past_the_edge(
    table: pd.DataFrame, forced: EntrainmentProtocol, direction: int
) -> Rounds[tuple[pd.DataFrame, list[str]]]:
    """The table with simulated rows beyond its highest (+1) or lowest (-1) stable mismatch, and a note."""
    stable = table[table["status"] == Status.STABLE]
    if len(stable) < 2:
        return table, []
    edge = (direction * stable["mismatch_ms"]).idxmax()
    if table["multiplier"].iloc[max(edge - 1, 0) : edge + 2].notna().all():
        return table, []  # it ends in a true loss of stability
    span, rows = np.ptp(stable["mismatch_ms"]), list[tuple[float, float]]()
    lag, mismatch = table.loc[edge, ["lag_ms", "mismatch_ms"]]
    step = 0.2 * span
    while step > _RESOLUTION * span and len(rows) < 20 * _STEPS:
        tried = mismatch + direction * step * np.arange(1, _STEPS + 1)
        runs = yield from together(
            [replace(forced, mismatch=x * ms, first_lag=lag * ms).perform() for x in tried]
        )
        for run, x in zip(runs, tried, strict=True):
            # A lag that is not a little further on belongs to another branch.
            if run.lag is None or not 0 < direction * (to_ms(run.lag) - lag) < _LEAP * to_ms(run.ring_period):
                step /= _STEPS - 1
                break
            lag, mismatch = to_ms(run.lag), x
            rows.append((lag, mismatch))
    if not rows:
        return table, []
    added = pd.DataFrame(rows, columns=["lag_ms", "mismatch_ms"]).assign(status=Status.SIMULATED)
    own = table.at[edge, "lag_ms"]
    replaced = table["lag_ms"].between(min(own, lag), max(own, lag)) & table["multiplier"].isna()
    note = (
        f"Beyond a mismatch of {table.at[edge, 'mismatch_ms']:.3g} ms a node does not lock on its own. "
        f"From there to {mismatch:.3g} ms the lags are simulated, not predicted."
    )
    return pd.concat([table[~replaced], added]).sort_values("lag_ms", ignore_index=True), [note]
