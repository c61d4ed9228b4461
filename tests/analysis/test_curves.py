"""Ring predictions and equilibria on curves whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from scipy.optimize import brentq

from brian_events import EDF, EPRC, ResultWarning, measure_edf, predict_ring
from brian_events.analysis import loop_multiplier

from ..common import in_ms, periodic_trial


def edf_of(onset, periods):
    return measure_edf([periodic_trial(period, [onset(period)] * 8) for period in periods])


def eprc_of(shift, offsets):
    shifts = shift(offsets)
    status = np.where(np.isnan(shifts), "event abolished", "ok")
    return EPRC(table=pd.DataFrame({"offset_ms": offsets, "shift_ms": shifts, "status": status}), onset=None)


def test_constant_delays_add_up_in_any_rotation():
    rng, periods = np.random.default_rng(0), np.linspace(10, 70, 7)
    for _ in range(5):
        delays = rng.uniform(4, 9, rng.integers(3, 7))
        edfs = [edf_of(lambda _, delay=delay: delay, periods) for delay in delays]
        for turn in range(len(edfs)):
            (rhythm,) = prediction = predict_ring(edfs[turn:] + edfs[:turn])
            assert in_ms(rhythm.period) == pytest.approx(delays.sum())
            np.testing.assert_allclose(in_ms(rhythm.delays), np.roll(delays, -turn))
            assert rhythm.stable and prediction.monotone


def test_every_solution_is_found_with_its_stability():
    edf = edf_of(lambda period: period / 2 - np.sin((period - 30) * np.pi / 10), np.linspace(25, 55, 61))
    prediction = predict_ring([edf] * 2)
    assert [in_ms(rhythm.period) for rhythm in prediction] == pytest.approx([30, 40, 50], abs=1e-3)
    assert [rhythm.stable for rhythm in prediction] == [True, False, True]
    assert not prediction.monotone and not edf.monotone


@pytest.mark.parametrize("slope", [-3, -0.4, 0.1, 0.3, 0.45])
def test_the_multiplier_matches_an_event_by_event_ring(slope):
    (rhythm,) = predict_ring([edf_of(lambda period: 10 + slope * (period - 30), np.linspace(29, 31, 5))] * 3)
    last, times = [-20.0, -10.0, 1e-9], []
    for _ in range(12):
        for node in range(3):
            # The delay against the time since the node's own last event, which is period - delay.
            last[node] = last[node - 1] + 10 + slope / (1 - slope) * (last[node - 1] - last[node] - 20)
        times.append(last[0])
    errors = np.abs(np.diff(times) - 30)
    assert (rhythm.multiplier < 1) == (errors[-3:].max() < errors[:3].max())


def test_no_root_is_invented_in_a_gap():
    edf = edf_of(lambda period: np.nan if period < 21 or 26 <= period <= 34 else 15, np.arange(20.0, 42))
    prediction = predict_ring([edf] * 2)
    assert (list(prediction), prediction.status) == ([], "no rhythm")


def test_a_root_below_the_range_is_not_denied():
    with pytest.warns(ResultWarning, match="between 0 and 40 ms"):
        assert predict_ring([edf_of(lambda _: 15, [40, 50, 60])] * 2).status == "range too narrow"


def test_equilibria_and_basins_of_a_sine():
    eprc = eprc_of(np.sin, np.linspace(-5, 5, 401))
    low, middle, high = eprc.equilibria(0.5 * ms)
    assert [in_ms(x.lag) for x in (low, middle, high)] == pytest.approx(
        np.array([-7, 1, 5]) * np.pi / 6, abs=1e-4
    )
    assert [x.stable for x in (low, middle, high)] == [False, True, False]
    assert list(map(in_ms, middle.basin)) == pytest.approx([in_ms(low.lag), in_ms(high.lag)], abs=0.01)
    assert list(map(in_ms, eprc.locking_range)) == pytest.approx([-1, 1], abs=1e-3)


def test_a_slope_can_be_too_steep():
    (point,) = eprc_of(lambda lag: 2.5 * np.tanh(lag), np.linspace(-3, 3, 121)).equilibria(0.1 * ms)
    assert (point.stable, point.slope) == (False, pytest.approx(2.5, abs=0.02))


def test_no_equilibrium_across_a_gap():
    eprc = eprc_of(lambda lag: np.where(np.abs(lag) < 0.5, np.nan, lag / 2), np.linspace(-3, 3, 61))
    assert eprc.equilibria(0.1 * ms) == []
    with pytest.warns(ResultWarning, match="not in between"):
        assert eprc.locking_range is not None


def test_ripples_give_no_cloud_of_zeros():
    eprc = eprc_of(
        lambda lag: np.where(lag < -np.pi, 0.005 * np.sin(9 * lag), np.sin(lag)), np.linspace(-20, 3, 400)
    )
    assert [in_ms(point.lag) for point in eprc.equilibria()] == [pytest.approx(0, abs=1e-3)]


def test_noise_in_a_response_adds_no_multiplier():
    # An error e is followed by 0.4 e, and so on.
    responses = np.random.default_rng(0).normal(0, 3e-4, (20, 1, 1))
    responses[:2, 0, 0] = 0, 0.4
    assert loop_multiplier(responses, forced=True, noise=5e-4) == pytest.approx(0.4, abs=0.01)
    responses[1] = 0.9995
    assert np.isnan(loop_multiplier(responses, forced=True, noise=5e-4))


def test_a_jump_in_the_spike_count_bends_no_other_part_of_the_curve():
    periods = np.arange(360.0, 481, 20)
    onsets = 0.05 * periods + np.where(periods > 410, 235, 179)
    counts = np.where(periods > 410, 6.0, 5.0)
    table = {"period_ms": periods, "onset_ms": onsets, "locking": "1:1", "spikes_per_burst": counts}
    (rhythm,) = predict_ring([EDF.from_points(pd.DataFrame(table), None, 0.01 * ms)] * 2)
    assert in_ms(rhythm.period) == pytest.approx(2 * 179 / 0.9)


def test_the_uncertainty_covers_the_error_on_a_rippling_curve_with_five_points_a_ripple():
    def onset(period):
        return 5 + 0.3 * np.exp(-period / 80) * np.sin(2 * np.pi * period / 30)

    random = np.random.default_rng(0)
    for size in random.integers(5, 21, 60):
        periods = np.arange(10 + 6 * random.random(), 125, 6)
        table = pd.DataFrame({"period_ms": periods, "onset_ms": onset(periods), "locking": "1:1"})
        (rhythm,) = predict_ring([EDF.from_points(table, None, 0.01 * ms)] * int(size))
        exact = brentq(lambda period, size=size: size * onset(period) - period, 15, 120)
        assert abs(rhythm.period - exact * ms) <= rhythm.uncertainty
