"""Locked orbits of forced rings, against independent values and against plain runs."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import Locking, Perturbation
from protocols import EntrainmentProtocol, LockingProtocol

from ..common import PROBE, in_ms, ring_of
from .support import ORBITS

FORCED, PERIOD = ORBITS["I-I forced by the excitatory probe"], ORBITS["rhythms"]["I-I"]["period"]


def test_the_forced_pair_at_given_lags():
    rows = [x for x in FORCED["rows"] if x["lag"] < 18.5]  # a later lag is named from the next input
    table = LockingProtocol(ring_of("II"), PROBE, [x["lag"] for x in rows] * ms).run().table
    assert table["mismatch_ms"].tolist() == pytest.approx([x["mismatch"] for x in rows], abs=0.001)
    assert table["multiplier"].tolist() == pytest.approx([x["multiplier"] for x in rows], abs=0.002)


@pytest.mark.slow
def test_both_branches_of_the_forced_pair():
    locking = LockingProtocol(ring_of("II"), PROBE).run()
    folds = locking.table.query("bifurcation == 'fold'")
    for fold in FORCED["folds"]:
        row = folds.loc[(folds["mismatch_ms"] - fold["mismatch"]).abs().idxmin()]
        assert row["mismatch_ms"] == pytest.approx(fold["mismatch"], rel=0.001)
        assert row["lag_ms"] % (PERIOD + fold["mismatch"]) == pytest.approx(fold["lag"], abs=0.01)
    assert "simulated" not in set(locking.table["status"])
    (lag,) = (x.lag for x in locking.equilibria(1.2 * ms) if x.stable)
    run = EntrainmentProtocol(ring_of("II"), PROBE, mismatch=1.2 * ms, first_lag=1.2 * ms).run()
    assert in_ms(lag) == pytest.approx(in_ms(run.lag), abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
@pytest.mark.parametrize(
    ("letters", "probe"),
    [
        ("IIII", PROBE),
        pytest.param("E" * 10, PROBE, marks=pytest.mark.slow),
        pytest.param("IIE", Perturbation.inhibitory(), marks=pytest.mark.slow),
    ],
)
def test_runs_lock_just_inside_the_outer_borders_and_not_just_outside(letters, probe):
    ring = ring_of(letters)
    locking = LockingProtocol(ring, probe).run()
    low, high = locking.ranges[0][0], locking.ranges[-1][1]
    for border, inwards in ((low, 0.01 * (high - low)), (high, -0.01 * (high - low))):
        lag = next(x.lag for x in locking.equilibria(border + inwards) if x.stable)
        inside, outside = (
            EntrainmentProtocol(ring, probe, mismatch=border + x, first_lag=lag).run()
            for x in (inwards, -inwards)
        )
        assert (inside.status, outside.status != "locked") == ("locked", True)
        assert np.abs(in_ms(inside.lag - lag)) < 0.01


@pytest.mark.parametrize(
    ("multiplier", "ranges"), [(1.00006, [(-1, 0.3)]), (1.2, [(-1, -0.08), (-0.04, 0.3)])]
)
def test_a_stable_stretch_reaches_to_a_neutral_orbit_but_not_to_a_badly_measured_one(multiplier, ranges):
    rows = [
        (0, -1.0, 1.0, "undetermined", "fold"),
        (0, -0.08, 0.86, "stable", ""),
        (0, 0.0, multiplier, "undetermined", ""),
        (1, -0.04, 0.99, "stable", ""),
        (1, 0.3, 0.95, "stable", ""),
    ]
    table = pd.DataFrame(rows, columns=["branch", "mismatch_ms", "multiplier", "status", "bifurcation"])
    borders = Locking(table=table, ring_period=50 * ms).borders
    assert list(zip(borders["low_ms"], borders["high_ms"], strict=True)) == ranges
