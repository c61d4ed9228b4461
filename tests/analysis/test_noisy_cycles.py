"""The cycles of made-up trains, whose true cycles are known."""

import numpy as np
import pytest

from brian_events.rhythms.noisy_cycles import cycle_marks

PERIOD = 60.0
STARTS = 20 + PERIOD * np.arange(80)
END = STARTS[-1] + PERIOD


def evenly(count, lag, rng):
    times = np.add.outer(STARTS, lag + PERIOD * np.arange(count) / count).ravel()
    return times + rng.normal(0, 0.2, len(times))


@pytest.mark.parametrize("counts", [(1, 1), (2, 1), (1, 3), (3, 2), (7, 3), (2, 3, 4), (6, 2, 3)])
def test_neurons_that_keep_a_ratio_share_one_cycle(counts):
    rng = np.random.default_rng(1)
    trains = [evenly(count, 3 * k, rng) for k, count in enumerate(counts)]
    for train, marks in zip(trains, cycle_marks(trains, 0, END), strict=True):
        assert np.diff(train[marks]) == pytest.approx(PERIOD, abs=1.5)


@pytest.mark.parametrize("lags", [(11, 15), (11, 15, 13)])
def test_a_follower_whose_lag_goes_round_lengthens_the_cycle(lags):
    rng = np.random.default_rng(4)
    trains = [evenly(1, 0, rng), evenly(1, 0, rng) + np.resize(lags, len(STARTS))]
    for train, marks in zip(trains, cycle_marks(trains, 0, END), strict=True):
        assert np.diff(train[marks]) == pytest.approx(len(lags) * PERIOD, abs=1.5)


@pytest.mark.parametrize("spikes", [2, 3, 5, 9])
@pytest.mark.parametrize("seed", range(5))
def test_bursts_with_a_spike_more_or_fewer_keep_their_starts(spikes, seed):
    rng = np.random.default_rng(seed)
    counts = spikes + rng.choice([-1, 0, 1], len(STARTS), p=[0.04, 0.92, 0.04])
    starts = STARTS + rng.normal(0, 0.3, len(STARTS))
    train = np.concatenate([x + 3 * np.arange(count) for x, count in zip(starts, counts, strict=True)])
    (marks,) = cycle_marks([train], 0, END)
    assert train[marks] == pytest.approx(starts[1:])  # No pause is seen before the first.


@pytest.mark.parametrize("skipped", [0.02, 0.1, 0.3, 0.5])
def test_a_cell_that_skips_at_random_has_no_pattern(skipped):
    rng = np.random.default_rng(2)
    for _ in range(20):
        train = evenly(1, 0, rng)[rng.random(len(STARTS)) > skipped]
        assert len(cycle_marks([train], 0, END)[0]) == len(train)


@pytest.mark.parametrize("jitter", [0.002, 0.02, 0.1])
def test_cells_that_are_not_coupled_seldom_seem_to_keep_a_ratio(jitter):
    rng = np.random.default_rng(3)
    false = 0
    for _ in range(200):
        trains = [np.cumsum(x * rng.normal(1, jitter, int(5000 / x))) for x in rng.uniform(20, 80, 2)]
        false += len(cycle_marks(trains, 0, 5000)[0]) < len(trains[0])
    assert false <= 6
