from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import PRC, Circuit, Modulation, Neuron, Perturbation, load, measure_edf
from brian_events.experiment import with_values
from brian_events.plotting import plot_phase_plane
from brian_events.plotting.lines import mark_missing
from brian_events.plotting.style import axis_label
from protocols import (
    CircuitProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    ModulationProtocol,
    RingProtocol,
    RobustnessProtocol,
    StimulusProtocol,
    Sweep,
    SwitchingProtocol,
)

from ..common import DATA, INH, MS_CM2, periodic_trial, ring_of
from ..orbits.support import izhikevich
from ..samples import sample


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


def lines_in(ax):
    return [x.get_xydata() for x in ax.lines if len(x.get_xydata()) > 1 and x.get_linestyle() != "None"]


def marks_in(ax, label):
    return np.concatenate(
        [x.get_offsets()[:, 0] for x in ax.collections if x.get_gid() == f"missing {label}"]
    )


def fits_in_its_figure(ax):
    ax.figure.canvas.draw()
    return ax.figure.bbox.padded(1).contains(*ax.get_legend().get_window_extent().p0)


@pytest.fixture(scope="module")
def plane():
    return Sweep(
        RingProtocol(ring_of("II")), g_max=[1, 6, 7] * MS_CM2, tau_decay=np.linspace(1, 1.5, 16) * ms
    ).run()


def test_two_parameters_give_a_map_with_statuses_and_a_border(plane):
    ax = plane.plot(border=sample("border"))
    periods, died = (x.get_array().reshape(16, 3) for x in ax.collections)
    np.testing.assert_allclose(periods[:, 1:].T.ravel(), plane.table["period_ms"][16:])
    assert periods.mask[:, 0].all() and not died.mask[:, 0].any()
    assert ax.figure.axes[1].get_ylabel() == "Period (ms)"
    assert ax.get_legend_handles_labels()[1] == ["died", "fold"] and fits_in_its_figure(ax)
    np.testing.assert_allclose(*lines_in(ax), sample("border").table.iloc[:, 2:4])


def test_a_map_marks_a_doubled_rhythm():
    """At the weakest of these settings, the delays alternate between 14.76 and 15.29 ms."""
    values = {"g_max": [3.8947, 6] * MS_CM2, "tau_decay": [0.8158, 1] * ms}
    ax = Sweep(RingProtocol(ring_of("II")), values).run().plot()
    (marks,) = (x for x in ax.lines if x.get_label() == "2 events a cycle")
    np.testing.assert_allclose(marks.get_xydata(), [(3.8947, 0.8158)])
    assert "no mark: 1 event a cycle" in ax.get_legend_handles_labels()[1]


def test_a_map_marks_where_a_neuron_is_silent():
    """A leaky cell fires only if its drive is above its threshold of 1."""
    cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 1.5}, threshold="v > 1", reset="v = 0")
    pair = Circuit({"a": cell, "b": cell}, [])
    ax = Sweep(CircuitProtocol(pair), {"a.I": [0.5, 1.5], "b.I": [0.6, 1.5]}).run().plot()
    (marks,) = (x for x in ax.lines if x.get_label() == "a neuron has no event")
    np.testing.assert_allclose(marks.get_xydata(), [(0.5, 1.5), (1.5, 0.6)])


@pytest.fixture(scope="module")
def two_clocks():
    """Each fires every T, so their rhythm's period is the least common multiple."""
    clock = Neuron("dv/dt = 1/T + I_syn/ms : 1", {"T": 10 * ms}, threshold="v > 1", reset="v = 0")
    pair = CircuitProtocol(Circuit({"a": clock, "b": clock}, []))
    return Sweep(pair, {"a.T": [10, 20, 30, 40] * ms, "b.T": [10, 20, 25, 30, 40, 60] * ms}).run()


def test_a_sweep_gives_the_pattern_of_each_period(two_clocks):
    a, b = two_clocks.table[["a_T_ms", "b_T_ms"]].to_numpy(dtype=int).T
    periods = np.lcm(a, b)
    np.testing.assert_allclose(two_clocks.table["period_ms"], periods, atol=0.001)
    patterns = [f"{x}:{y}" for x, y in zip(periods // a, periods // b, strict=True)]
    assert two_clocks.table["pattern"].tolist() == patterns


def test_a_parameter_is_no_subscript_of_its_neuron(two_clocks):
    ax = two_clocks.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a T (ms)", "b T (ms)")
    lines = two_clocks.plot(x="b_T_ms", y="period_ms")
    assert (lines.get_xlabel(), lines.get_legend().get_title().get_text()) == ("b T (ms)", "a T (ms)")


def test_a_rare_long_pattern_does_not_flatten_a_map(two_clocks):
    """Most cells have several events a cycle. Only one of the 24 has eight, in 200 ms."""
    cells = two_clocks.plot().collections[0]
    np.testing.assert_allclose(cells.get_clim(), (10, 150), atol=0.001)


def test_a_map_shows_a_finding_that_its_points_have():
    edf = EDFProtocol(INH, [40, 50] * ms)  # It has no t_min, since both periods lock.
    ax = Sweep(edf, g_max=[5, 6, 7] * MS_CM2, tau_decay=[1, 1.1, 1.2] * ms).run().plot()
    assert ax.figure.axes[1].get_ylabel() == "Onset inf (ms)"


def test_a_single_row_or_cell_is_drawn():
    ring, probe = ring_of("II"), Perturbation.excitatory()
    locking = sample("locking")
    first = locking.table.query("status == 'stable'").head(1)
    (dot,) = replace(locking, table=first).plot().lines
    assert dot.get_marker() == "o" and dot.get_xydata().tolist() == [first.iloc[0, :2].tolist()]
    (cell,) = SwitchingProtocol(ring, probe, [0.03] * MS_CM2, [0.3], targets=[0]).run().plot().collections
    assert (np.ptp(cell.get_coordinates(), axis=(0, 1)) > 0).all()


def test_a_run_that_has_ended_says_how():
    ring = ring_of("II")
    forced = EntrainmentProtocol(ring, Perturbation.excitatory(), mismatch=-4 * ms).run()
    assert "extinguished" in forced.plot().get_title()
    weakened = ModulationProtocol(ring, Modulation("weight", [100] * ms, [0.1]), 300 * ms, predict=False)
    assert "died" in weakened.run().plot().get_title()


def test_many_lines_get_a_colour_bar_and_no_long_legend(plane):
    ax = plane.plot(x="g_max_mS_per_cm2")
    assert len(lines_in(ax)) == 16 and len(ax.figure.axes) == 2
    assert ax.get_legend_handles_labels()[1] == ["died"] and fits_in_its_figure(ax)


def test_separate_events_are_not_joined():
    ax = Sweep(StimulusProtocol(INH, [0, 40] * ms), g_max=[1, 5, 6] * MS_CM2).run().plot()
    assert not lines_in(ax)
    assert marks_in(ax, "none").tolist() == [1]


def test_an_edf_shows_the_periods_that_did_not_lock():
    ax = sample("edf").plot()
    assert marks_in(ax, "2:1").tolist() == [20] and ax.get_xlim()[0] < 20


def test_curves_share_the_markers_of_a_few_patterns_in_all_panels():
    _, panels = plt.subplots(2)
    statuses = [["2:1", "2:1", "3:2"], ["silent", "5:4", "5:4", "7:5", "3:2"], ["9:7", "3:1", "silent"]]
    for ax, own in zip([panels[0], panels[1], panels[1]], statuses, strict=True):
        mark_missing(ax, pd.Series(range(len(own))), pd.Series(own), "black")
    assert set(panels[1].get_legend_handles_labels()[1]) == {"silent", "3:2", "5:4", "other N:M"}
    upper, lower = (
        {x.get_gid(): x.get_paths()[0].vertices.tolist() for x in ax.collections} for ax in panels
    )
    assert upper["missing 3:2"] == lower["missing 3:2"]
    assert upper["missing 2:1"] not in lower.values()


def test_a_sweep_passes_options_on_to_its_curves():
    sweep = Sweep(EDFProtocol(INH, [10, 40, 50] * ms), g_max=[5, 6] * MS_CM2).run()
    assert len(marks_in(sweep.plot(), "silent")) == 2
    assert "silent" not in sweep.plot(unlocked=False).get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="cmap would be for a map"):
        sweep.plot(cmap="magma")


def test_a_robustness_plot_tells_what_became_of_the_rings():
    weak = with_values(ring_of("II"), {"g_max": 1 * MS_CM2})
    ax = RobustnessProtocol(weak, {"g_max": 0.01}, rings=3).run().plot()
    assert [x.get_text() for x in ax.get_xticklabels()] == ["died"]
    assert [bar.get_height() for bar in ax.patches] == [3]


@pytest.mark.parametrize(("waves", "is_joined"), [(1, True), (17, False)])
def test_a_prc_is_joined_only_where_it_is_resolved(waves, is_joined):
    phases = np.arange(40) / 40
    shifts = np.sin(2 * np.pi * waves * phases)
    table = pd.DataFrame({"phase": phases, "shift_ms": shifts, "second_shift_ms": 0.0, "status": "ok"})
    ax = PRC(table=table, period=10 * ms).plot()
    longest = max((len(x) for x in lines_in(ax) if np.ptp(x[:, 1]) > 0), default=0)
    assert (longest == 40, "too coarse to join" in ax.get_legend_handles_labels()[1]) == (
        is_joined,
        not is_joined,
    )
    assert is_joined or longest < 3


@pytest.mark.slow
def test_a_reset_is_no_part_of_the_line_in_a_phase_plane():
    run = CircuitProtocol(izhikevich(-8)).run(traces=["u"])
    ax = plot_phase_plane(run, "v", "u")
    (path,) = (x.get_xydata() for x in ax.lines if x.get_linewidth() == 0.9 and len(x.get_xydata()) > 1000)
    assert np.nanmin(np.diff(path[:, 0])) > -5
    assert np.isnan(path[:, 0]).sum() == (run.events["kind"] == "output").sum()


@pytest.mark.parametrize(
    ("column", "owner"), [("a_I_app", "a"), ("PD_g_max", "PD"), ("drive_g_max", "Drive")]
)
def test_a_neurons_name_keeps_its_case_on_an_axis(column, owner):
    assert axis_label(column).split()[0] == owner
