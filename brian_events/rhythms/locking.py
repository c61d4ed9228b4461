"""A forced ring's locked orbits as a table. Times are in ms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.status import Status
from ..orbits.branch.locking import ForcedRhythm
from ..orbits.single.newton import Solution
from ..results.locking import Locking

Pieces = Sequence[Sequence[tuple[float, Solution | None]]]  # of branches, with each orbit's lag
_COLUMNS = ["lag_ms", "mismatch_ms", "multiplier", "status", "branch", "bifurcation", "error_ms"]


def locking_result(forced: ForcedRhythm, pieces: Pieces, notes: Sequence[str] = ()) -> Locking:
    rows: list[tuple[object, ...]] = []
    for branch, piece in enumerate(pieces):
        for lag, orbit in piece:
            if orbit is None:
                rows.append((lag, np.nan, np.nan, Status.LOST, branch, "", np.nan))
                continue
            mismatch = orbit.cycle.period - forced.free.period
            kind = orbit.bifurcation or ""
            rows.append(
                (lag, mismatch, orbit.multipliers.largest, orbit.stability, branch, kind, orbit.error)
            )
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[:3], float))
    return Locking(table=table, ring_period=forced.free.period * ms, notes=tuple(notes))
