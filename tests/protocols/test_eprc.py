import numpy as np
import pytest
from brian2 import ms

from brian_events import Perturbation, Spike
from protocols import EPRCProtocol

from ..common import EXC, INH, MS_CM2, PROBE, REFERENCE, in_ms, reference


def shifts(*arguments, **options):
    return EPRCProtocol(*arguments, **options).run().table["shift_ms"].to_numpy()


def lags(eprc, mismatch):
    return [(in_ms(point.lag), point.stable) for point in eprc.equilibria(mismatch * ms)]


@pytest.mark.parametrize(
    ("name", "perturbation", "period"),
    [
        ("single_event_shift_excitatory", PROBE, None),
        ("single_event_shift_inhibitory", Perturbation.inhibitory(), None),
        ("periodic_shift_excitatory_T35", PROBE, 35 * ms),
    ],
)
def test_shifts_match_the_reference(name, perturbation, period):
    offsets, expected = reference(name)
    allowed = np.where(np.isin(in_ms(offsets).round(6), [3, 4]), 0.03, 0.01)
    assert (np.abs(shifts(INH, perturbation, offsets, period) - expected) <= allowed).all()


@pytest.mark.parametrize(("node", "offsets"), [(INH, [-7, 0, 6.3, 9, 14]), (EXC, [-9, -3, 0.5])])
def test_a_long_period_gives_the_single_event_curve(node, offsets):
    single = shifts(node, PROBE, offsets * ms)
    assert np.abs(single).max() > 0.05
    np.testing.assert_allclose(
        shifts(node, PROBE, offsets * ms, 200 * ms), single, atol=0.001, equal_nan=False
    )


@pytest.mark.parametrize("options", [{}, {"period": 35 * ms}, {"drive": Spike()}])
def test_zero_strength_gives_zero_shift(options):
    protocol = EPRCProtocol(INH, Perturbation.excitatory(g_max=0 * MS_CM2), [-7.3, 0, 6.31] * ms, **options)
    found = protocol.run(accuracy=1e-5 * ms).table["shift_ms"]
    np.testing.assert_allclose(found, 0, atol=1e-6)


def test_added_and_abolished_events_have_no_shift():
    strong = EPRCProtocol(INH, Perturbation.excitatory(g_max=1 * MS_CM2), [-40, 50] * ms).run().table
    assert list(strong["status"]) == ["event added"] * 2
    vetoed = EPRCProtocol(EXC, Perturbation.inhibitory(g_max=30 * MS_CM2, width=1 * ms), [0] * ms).run().table
    late = EPRCProtocol(INH, Perturbation.inhibitory(g_max=1 * MS_CM2), [8] * ms).run().table
    assert "event abolished" in {*vetoed["status"], *late["status"]}
    for table in (strong, vetoed, late):
        assert list(table["shift_ms"].isna()) == list(table["status"] != "ok")


def test_spike_drive_counts_the_effect_downstream():
    np.testing.assert_allclose(shifts(INH, PROBE, [9, 9.305] * ms, drive=Spike()), [-1.68, -1.48], atol=0.01)


def test_predicted_lags(eprc):
    assert [lag for lag, stable in lags(eprc, -1.5) if stable] == [pytest.approx(8.91, abs=0.03)]
    by_spike = EPRCProtocol(INH, PROBE, np.linspace(7, 12, 26) * ms, drive=Spike()).run()
    assert lags(by_spike, -1.5) == [(pytest.approx(REFERENCE["lag_simulated_minus_1.5"], abs=0.1), True)]


def test_three_zero_crossings_with_the_middle_one_unstable(eprc):
    left, middle, right = eprc.equilibria(0 * ms)
    assert (left.stable, middle.stable, right.stable, right.one_sided) == (True, False, True, True)
    assert in_ms(middle.lag) == pytest.approx(3.8, abs=0.1)
    assert in_ms(right.lag) == pytest.approx(in_ms(eprc.onset), abs=0.5)


def test_slower_forcing_adds_a_stable_point_near_zero(eprc):
    assert not [lag for lag, stable in lags(eprc, 0) if stable and abs(lag) < 2]
    assert len([lag for lag, stable in lags(eprc, 0.5) if stable and abs(lag) < 2]) == 1
    assert max(lag for lag, _ in lags(eprc, 0.5)) < 5


def test_faster_forcing_leaves_only_the_rightmost(eprc):
    unstable, stable = eprc.equilibria(-1.5 * ms)
    assert (unstable.stable, unstable.basin, stable.stable) == (False, None, True)
    assert in_ms(stable.basin[0]) == pytest.approx(in_ms(unstable.lag), abs=0.05)
    assert stable.basin[1] > stable.lag


def test_too_large_a_mismatch_leaves_none(eprc):
    assert lags(eprc, -3.5) == lags(eprc, 3.5) == []
    low, high = eprc.locking_range
    assert in_ms(low) == pytest.approx(REFERENCE["single_event_shift_excitatory"]["6.3"], abs=0.01)
    assert 1.3 < in_ms(high) < 1.5


def test_traces_count_time_from_the_input():
    run = EPRCProtocol(INH, PROBE, [-7, 7] * ms).run(traces=True)
    times = run.events.groupby("kind")["time_ms"].apply(list)
    assert (times["input"], times["perturbation"]) == ([0, 0], [-7, 7])
    np.testing.assert_allclose(times["output"], 12.6451 + np.array([0.4708, -2.4358]), atol=0.01)
