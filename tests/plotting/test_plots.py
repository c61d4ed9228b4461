import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import ms

from brian_events import load, measure_edf
from protocols import StimulusProtocol

from ..common import DATA, INH, periodic_trial


@pytest.mark.parametrize("path", sorted((DATA / "v1").glob("*.zip")), ids=lambda path: path.stem)
def test_a_plot_goes_into_the_given_axes_with_labels(path):
    figure, (ax, other) = plt.subplots(2)
    assert load(path).plot(ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    assert not other.has_data() and plt.get_fignums() == [figure.number]


def test_a_curve_is_not_drawn_across_a_gap_in_locking():
    delays = {20: 5, 30: 6, 40: np.nan, 50: 7, 60: 8}
    ax = measure_edf([periodic_trial(t, [x] * 8) for t, x in delays.items()]).plot()
    drawn = [line.get_xydata() for line in ax.lines if len(line.get_xydata())]
    np.testing.assert_allclose(drawn, [[(20, 5), (30, 6)], [(50, 7), (60, 8)]])


def test_equilibria_are_marked_at_their_lags(eprc):
    ax = eprc.plot(mismatch=-1.5 * ms)
    (marks,) = (marks for marks in ax.collections if marks.get_label() == "stable")
    np.testing.assert_allclose(marks.get_offsets(), [(8.91, -1.5)], atol=0.03)


def test_a_raster_of_one_node_has_no_fractions_of_a_node():
    ax = StimulusProtocol(INH, [0] * ms).run().plot()
    low, high = sorted(ax.get_ylim())
    assert [tick for tick in ax.get_yticks() if low <= tick <= high] == [0]
