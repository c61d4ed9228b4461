"""Curves in two parameters, against AUTO-07p with tolerances of 1e-8, closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, mV

from brian_events import Circuit, Connection, Locking, Neuron, Node, Perturbation, Ring, Stimulus, Synapse
from brian_events.orbits.single import NoOrbit
from brian_events.orbits.single.floquet import Multipliers
from brian_events.rhythms.tongue_border import TongueBorder, _ranges_among
from brian_events.rhythms.tongue_curves import End
from protocols import (
    BorderProtocol,
    ContinuationProtocol,
    DiagramProtocol,
    EntrainmentProtocol,
    LockingProtocol,
    TongueProtocol,
)

from ..common import INH, MS_CM2, PROBE, refused, ring_of
from ..samples import sample
from .support import izhikevich, izhikevich_doubling, next_spike
from .textbook import cell_of, driven_van_der_pol, morris_lecar, roessler

WITHIN = 1e-3  # of the bounds' spans
OF_THE_RING = {"g_max": [2, 8] * MS_CM2, "tau_decay": [0.5, 2] * ms}
RING_FOLD = [
    (4.3695098, 0.5),
    (3.7810943, 0.6),
    (3.2879487, 0.75),
    (2.9742082, 1),
    (3.3164772, 1.5),
    (5.1124663, 2),
]


def rows_of(border, kind=None):
    table = border.table if kind is None else border.table[border.table["kind"] == kind]
    return table[list(border.bounds)].to_numpy()


def miss(border, points, kind=None):
    """The furthest that one of the points lies from the curves as they are drawn, in shares of the spans."""
    spans = np.ptp(list(border.bounds.values()), axis=1)
    table = border.table if kind is None else border.table[border.table["kind"] == kind]
    shares = np.linspace(0, 1, 400)[:, None, None]
    curves = [rows[list(border.bounds)].to_numpy() for _, rows in table.groupby("curve")]
    drawn = np.vstack([((1 - shares) * x[:-1] + shares * x[1:]).reshape(-1, 2) for x in curves])
    return max(np.linalg.norm((drawn - point) / spans, axis=1).min() for point in points)


def special_point(diagram, kind):
    return diagram.bifurcation(diagram.bifurcations["kind"].tolist().index(kind))


def test_the_fold_of_the_ring():
    border = BorderProtocol(ring_of("II"), OF_THE_RING, start=sample("branch").bifurcation(0)).run()
    assert border.curves.values.tolist() == [[0, "fold", "bound reached", "bound reached"]]
    assert miss(border, RING_FOLD) < WITHIN
    assert border.table["period_ms"].iloc[[0, -1]].tolist() == pytest.approx(
        [29.232696, 35.818082], abs=0.001
    )


@pytest.mark.slow
def test_the_hopf_curve_of_morris_and_lecar_round_its_turn():
    hopf = special_point(DiagramProtocol(morris_lecar(), "I", [93, 95], starts=1).run(), "Hopf")
    border = BorderProtocol(morris_lecar(), {"I": [0, 300], "phi": [0.005, 0.5]}, start=hopf).run()
    phis = [0.01, 0.02, 0.1, 0.2, 0.3]
    left = [86.571668, 89.218081, 104.37355, 115.87688, 123.98863]
    right = [219.77683, 217.14692, 197.59501, 176.19588, 156.97702]
    assert miss(border, zip(left + right, phis * 2, strict=True)) < WITHIN


@pytest.mark.slow
def test_the_doubling_of_roessler():
    doubling = ContinuationProtocol(roessler(2.5), "c", [2.4, 3]).run().bifurcation(0)
    border = BorderProtocol(roessler(2.5), {"c": [1.5, 7], "a": [0.09, 0.36]}, start=doubling).run()
    known = [
        (6.3757773, 0.1),
        (5.1094609, 0.12),
        (3.9157037, 0.15),
        (2.281436, 0.25),
        (2.0026548, 0.3),
        (1.8904212, 0.35),
    ]
    assert miss(border, known) < WITHIN


@pytest.mark.slow
def test_a_doubling_with_resets():
    cell = izhikevich(-11)
    doubling = ContinuationProtocol(cell, "d", [-12, -10]).run().bifurcation(0)
    border = BorderProtocol(cell, {"d": [-14, -10], "c": [-59, -54.5]}, start=doubling).run()
    assert np.ptp(border.table["c"]) == pytest.approx(4.5)
    for (d, c), point in list(zip(rows_of(border), border.points, strict=True))[::4]:
        # From the cycle's own state, SciPy needs only a rough value of u just after the reset.
        v, u = point.state.values
        assert izhikevich_doubling(c, next_spike(u, d, v)[0]) == pytest.approx(d, abs=4 * WITHIN)


@pytest.mark.slow
def test_a_hopf_curve_with_a_delay():
    """For v' = -v - g tanh(v(t - delay)), it lies at a delay of arccos(-1/g)/w, with w² = g² - 1."""
    link = Connection("a", "a", Synapse("I_syn = -g*tanh(v_pre) : 1", {"g": 2}), delay=0.5 * ms)
    circuit = Circuit({"a": cell_of({"v": "-v"}, {})}, [link])
    diagram = DiagramProtocol(circuit, "delay", [0.5, 0.6] * ms, starts=1).run()
    # The cell rests on its threshold, so a wave that dies out goes on crossing that. It is no orbit.
    assert set(diagram.table["of"]) == {"rest"}
    rest = diagram.points[0]
    border = BorderProtocol(circuit, {"g": [1.5, 5], "delay": [0.2, 3] * ms}, start=rest).run()
    gains = np.linspace(1.5, 5, 30)
    turning = np.sqrt(gains**2 - 1)
    assert miss(border, zip(gains, np.arccos(-1 / gains) / turning, strict=True), "Hopf") < WITHIN
    np.testing.assert_allclose(
        border.table["period_ms"], 2 * np.pi / np.sqrt(border.table["g"] ** 2 - 1), rtol=1e-5
    )


@pytest.mark.slow
def test_an_orbit_with_a_delay_and_resets():
    """Two leaky cells fire each other in turn, while I(1 - exp(-2 delay/tau)) + w is above 1."""
    cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 0.9}, threshold="v > 1", reset="v = 0")
    synapse = Synapse("", {"w": 0.8}, on_pre="v_post += w")
    circuit = Circuit(
        {"a": cell, "b": cell}, [Connection(*pair, synapse, delay=5 * ms) for pair in ("ab", "ba")]
    )
    bounds = {"w": [0.2, 0.9], "delay": [3, 8] * ms}
    border = BorderProtocol(circuit, bounds, initial={"a": {"v": 1.5}, "b": {"v": 0.4}}, step=0.2).run()
    delays = np.linspace(3, 8, 20)
    assert border.curves["kind"].tolist() == ["event lost"]
    assert miss(border, zip(1 - 0.9 * (1 - np.exp(-2 * delays / 10)), delays, strict=True)) < WITHIN


GROWTH = "(m + n*(v**2 + y**2) - (v**2 + y**2)**2)"
NORMAL_FORM = cell_of(
    {"v": f"v*{GROWTH} - y", "y": f"y*{GROWTH} + v"}, {"m": 0.2, "n": 0.0}, 0.05, v=0.5, y=0
)


@pytest.mark.slow
def test_a_region_changes_curve_at_its_corner():
    """The radius goes as r(m + n r² - r⁴). The circle ends at m = 0 if n < 0, and else at m = -n²/4."""
    border = BorderProtocol(NORMAL_FORM, {"m": [-0.3, 0.3], "n": [-0.8, 0.8]}).run()
    assert border.status == "ok"
    assert border.curves.values[:, 1:].tolist() in (
        [["Hopf", "bound reached", "corner"], ["fold", "corner", "bound reached"]],
        [["fold", "bound reached", "corner"], ["Hopf", "corner", "bound reached"]],
    )
    assert miss(border, [(0, n) for n in np.linspace(-0.8, -0.02, 9)], "Hopf") < WITHIN
    assert miss(border, [(-(n**2) / 4, n) for n in np.linspace(0.05, 0.8, 9)], "fold") < WITHIN


def test_a_fold_is_followed_round_its_cusp():
    cell = cell_of({"v": "a + b*v - v**3"}, {"a": 0, "b": 1}, None)
    fold = special_point(DiagramProtocol(cell, "a", [-1, 1], starts=1).run(), "fold")
    border = BorderProtocol(cell, {"a": [-1, 1], "b": [-1, 1.5]}, start=fold).run()
    assert miss(border, [(-2 * v**3, 3 * v**2) for v in np.linspace(-0.7, 0.7, 57)]) < WITHIN


@pytest.mark.slow
def test_a_border_that_closes():
    cell = cell_of({"v": "(a**2 + b**2 - 1)*v - y - v**3", "y": "v"}, {"a": 0.2, "b": 0.1}, None)
    rest = DiagramProtocol(cell, "a", [0.2, 0.3], starts=1).run().points[0]
    border = BorderProtocol(cell, {"a": [-2, 2], "b": [-2, 2]}, start=rest).run()
    assert border.curves.values.tolist() == [[0, "Hopf", "closed loop", "closed loop"]]
    angles = np.linspace(0, 2 * np.pi, 50)
    assert miss(border, zip(np.cos(angles), np.sin(angles), strict=True)) < WITHIN


@pytest.mark.slow
def test_a_tongue_of_folds_and_tori():
    border = BorderProtocol(driven_van_der_pol(1.2), {"om": [0.75, 1.35], "A": [0.4, 1.4]}, step=0.16).run()
    assert border.status == "ok"
    assert miss(border, [(1.0719296, 0.5), (0.80137331, 0.5), (1.2470138, 1.2)], "fold") < WITHIN
    assert miss(border, [(1.244946, 1.2)], "torus") < WITHIN


@pytest.mark.slow
def test_what_cannot_be_named_is_open_and_gets_no_line():
    """Under a pulse every 9 ms, 1:1 needs I(1 - exp(-0.9)) + w > 1, and a cell that waits for it."""
    cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 1.4}, threshold="v > 1", reset="v = 0")
    pulses = [Stimulus(0, Synapse("", {"w": 0.3}, on_pre="v_post += w"), period=9 * ms)]
    bounds = {"I": [1.1, 1.9], "stimuli[0].w": [0.25, 0.32]}
    border = BorderProtocol(cell, bounds, stimuli=pulses, step=0.3).run()
    reached = 1 - np.exp(-0.9)
    assert miss(border, [((1 - w) / reached, w) for w in (0.26, 0.31)]) < WITHIN
    assert miss(border, [(1 / reached, w) for w in (0.26, 0.31)], "open") < WITHIN
    assert border.status == "open"
    lines = [line.get_xdata() for line in border.plot().lines if line.get_linestyle() != "None"]
    assert all(np.max(x) < 1.3 for x in lines)


@pytest.mark.slow
def test_a_tongues_followed_border_is_that_of_the_whole_locking_curve():
    """At the middle strength the outermost fold is one that is not so at either of the others."""
    strengths = [0.02, 0.03, 0.04] * MS_CM2
    border = TongueProtocol(ring_of("II"), PROBE, [0.1] * ms, strengths).run().border
    whole = LockingProtocol(ring_of("II"), PROBE, step=0.04).with_values({"perturbation.g_max": strengths[1]})
    (expected,) = whole.run().borders.values.tolist()
    assert border.loc[1, ["low_ms", "high_ms", "low_end", "high_end"]].tolist() == pytest.approx(
        expected, abs=0.001
    )


def ranges_at(tongue, strength):
    ranges = tongue.ranges[np.isclose(tongue.ranges.iloc[:, 0], strength)]
    return ranges[["low_ms", "high_ms"]].to_numpy().ravel()


@pytest.mark.slow
def test_a_tongue_has_the_hole_where_its_border_makes_a_hairpin():
    """By RK4, the multiplier at 0.6 passes -1 at mismatches of 3.492 and 4.486 ms."""
    ring = Ring([Node(Synapse.inhibitory(g_max=6 * MS_CM2, e_rev=-24 * mV, tau_decay=1.3 * ms))] * 3)
    strengths = [0.5, 0.596, 0.6, 0.8] * MS_CM2
    tongue = TongueProtocol(ring, Perturbation.inhibitory(), [0.1] * ms, strengths).run()
    assert tongue.border["status"].tolist() == ["ok", "has holes", "has holes", "ok"]
    assert ranges_at(tongue, 0.6)[1:3] == pytest.approx([3.492, 4.486], abs=0.003)


@pytest.mark.slow
def test_a_tongue_tells_apart_two_folds_at_nearly_one_mismatch():
    """By RK4, this ring locks at a mismatch of 0.023 ms and not at 0.024. Its other fold lies at 0.018."""
    ring = Ring([Node(Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms))] * 2)
    tongue = TongueProtocol(ring, Perturbation.excitatory(), [-0.1] * ms, [0.01, 0.03, 0.06] * MS_CM2).run()
    assert 0.023 < ranges_at(tongue, 0.03)[-1] < 0.024


@pytest.mark.parametrize(
    ("mismatch", "status", "contradicts"),
    [
        (3, "locked", True),
        (1, "alternating", True),
        (1, "drifting", True),
        (1, "locked", False),
        (3, "drifting", False),
    ],
)
def test_a_run_can_contradict_a_tongues_followed_border(mismatch, status, contradicts):
    runs = pd.DataFrame({"strength": [0.1, 0.2], "mismatch_ms": mismatch, "status": [status, "locked"]})
    border = TongueBorder(None, "g_max", [0.1, 0.2] * MS_CM2, runs)
    ends = [End(-1, "fold", None, True), End(2, "fold", None, False)]
    assert border._is_contradicted(float(0.1 * MS_CM2), ends) == contradicts


@pytest.mark.slow
def test_a_fold_is_kept_where_the_two_walks_along_a_loop_meet():
    """By shooting with RK4, an orbit at a mismatch of 3.19705 ms is still stable."""
    ring = Ring([Node(Synapse.inhibitory(g_max=6 * MS_CM2, e_rev=-24 * mV, tau_decay=1.3 * ms))] * 3)
    (border,) = LockingProtocol(ring, Perturbation.inhibitory(g_max=0.55 * MS_CM2)).run().borders.itertuples()
    assert border.high_end == "fold" and 3.19705 < border.high_ms < 3.1972


@pytest.mark.slow
def test_two_walks_that_are_close_do_not_join_across_a_doubling():
    """This narrow stable stretch has a multiplier of -1 at its lower end."""
    synapse = Synapse.inhibitory(g_max=6.97278078 * MS_CM2, e_rev=-22.9349467 * mV, tau_decay=1.25613707 * ms)
    ring, probe = Ring([Node(synapse)] * 2), Perturbation.inhibitory()
    ranges = TongueProtocol(ring, probe, [1] * ms, [0.50441213] * MS_CM2).run().ranges
    assert ranges[["low_end", "high_end"]].iloc[-1].tolist() == ["period doubling", "fold"]


@pytest.mark.slow
def test_a_tongue_leaves_out_a_rhythm_with_a_further_spike_and_keeps_its_hole():
    """The ends are from a separate Runge-Kutta integration. At 1.5 ms it has two spikes of the first node."""
    synapse = Synapse.inhibitory(g_max=6 * MS_CM2, e_rev=-24 * mV, tau_decay=1.2 * ms)
    ring, probe = Ring([Node(synapse)] * 3), Perturbation.excitatory(tau_decay=1.5 * ms)
    tongue = TongueProtocol(ring, probe, [1.5] * ms, [0.6] * MS_CM2).run()
    ends = tongue.ranges[["low_ms", "high_ms"]].to_numpy().ravel()
    assert ends == pytest.approx([-5.31369, 0.00482, 0.25765, 0.29911], abs=0.001)
    assert tongue.table["status"].tolist() == ["locked"]
    assert any("1 of the locked runs" in note for note in tongue.notes)


@pytest.mark.slow
def test_a_multiplier_that_jumps_to_just_above_one_is_no_fold():
    """In closed form, it jumps at the upper end: from 0.761 to 1.008 at the greater strength."""
    cell = Neuron(
        "dv/dt = (I_syn - v - a)/(10*ms) : 1\nda/dt = -a/(30*ms) : 1",
        threshold="v > 1",
        reset="v = 0; a += 0.3",
    )
    synapse = Synapse("ds/dt = -s/(3*ms) : 1\nI_syn = s : 1", on_pre="s += 7", delay=8 * ms)
    probe = Perturbation(Synapse("dq/dt = -q/(4*ms) : 1\nI_syn = g*q : 1", {"g": 0.1}, on_pre="q += 1"))
    tongue = TongueProtocol(Ring([Node(synapse, cell)] * 3), probe, [-0.05] * ms, [0.05, 0.45], parameter="g")
    ends = tongue.run().border[["low_end", "high_end"]]
    assert ends.to_numpy().tolist() == [["fold", "border collision"]] * 2


def test_a_range_ends_at_its_fold_and_not_at_an_inexact_row():
    rows = [(0, 1.0, "stable", "", 0), (1, 2.01, "stable", "", 0.02), (2, 2.0, "undetermined", "fold", 0)]
    table = pd.DataFrame(rows, columns=["lag_ms", "mismatch_ms", "status", "bifurcation", "error_ms"])
    assert Locking(table=table, ring_period=50 * ms).borders.values.tolist() == [[1.0, 2.0, "", "fold"]]


@pytest.mark.parametrize("blurred", [(-0.2, -0.001), (0.001, 0.2)])
def test_a_bifurcation_is_located_beside_a_point_with_a_large_error(monkeypatch, blurred):
    """Beside a plain oscillator, dz/dt = a (z - 1) - (z - 1)³ loses its rest at a = 0."""
    circle = {"v": "v - y - v*(v**2 + y**2)", "y": "v + y - y*(v**2 + y**2)"}
    cell = cell_of(circle | {"z": "a*(z - 1) - (z - 1)**3"}, {"a": -0.21}, v=1, y=0, z=1.1)
    is_decided = property(lambda self: not blurred[0] < self.excess(0) < blurred[1])
    monkeypatch.setattr(Multipliers, "are_decided", is_decided)
    found = ContinuationProtocol(cell, "a", [-0.25, 0.25]).run().bifurcations
    assert found["a"].tolist() == pytest.approx([0], abs=1e-5)


@pytest.mark.slow
def test_a_long_step_does_not_pass_over_a_hole():
    """Runs lock at a mismatch of 3.7 ms, and not at 4.2."""
    node = Node(Synapse.inhibitory(g_max=5.32161 * MS_CM2, e_rev=-26.5797 * mV, tau_decay=1.08633 * ms))
    ring, probe = Ring([node] * 3), Perturbation.inhibitory(g_max=0.83125 * MS_CM2)
    runs = [EntrainmentProtocol(ring, probe, mismatch=x * ms).run() for x in (3.7, 4.2)]
    assert [run.status for run in runs] == ["locked", "drifting"]
    below, above = LockingProtocol(ring, probe, step=0.03).run().ranges
    assert 3.7 * ms < below[1] < 4.2 * ms < above[0]


@pytest.mark.slow
def test_a_branch_point_that_is_only_a_cusp_starts_a_fold():
    """Beside a plain oscillator, dz/dt = b + a (z - 1) - (z - 1)³ has its folds at 27 b² = 4 a³."""
    circle = {"v": "v - y - v*(v**2 + y**2)", "y": "v + y - y*(v**2 + y**2)"}
    cell = cell_of(circle | {"z": "b + a*(z - 1) - (z - 1)**3"}, {"a": -0.5, "b": 0}, v=1, y=0, z=1.1)
    fork = ContinuationProtocol(cell, "a", [-0.5, 0.1]).run().bifurcation(0)
    table = BorderProtocol(cell, {"a": [-0.5, 0.2], "b": [-0.1, 0.1]}, start=fork).run().table
    assert set(table["kind"]) == {"fold"}
    np.testing.assert_allclose(np.abs(table["b"]), np.sqrt(4 / 27 * table["a"].clip(0) ** 3), atol=1e-4)


@pytest.mark.slow
def test_a_snic_lies_at_its_fold_however_wide_the_bounds_are():
    cell = Neuron("dv/dt = (v**2 + I + I_syn)/ms : 1", {"I": 1, "c": -3}, threshold="v > 10", reset="v = c")
    border = BorderProtocol(cell, {"I": [-0.5, 5], "c": [-4, -2]}, step=0.3).run()
    assert border.curves["kind"].tolist() == ["SNIC"]
    assert np.abs(border.table["I"]).max() < 1e-4


@pytest.mark.slow
def test_a_bifurcation_of_a_slightly_other_circuit_starts_its_curve():
    """The Brusselator's Hopf points lie at b = 1 + k a²."""
    cell = cell_of(
        {"v": "a - (b + 1)*v + k*v**2*y", "y": "b*v - k*v**2*y"}, {"a": 1, "b": 1, "k": 1}, None, v=1, y=1
    )
    diagram = DiagramProtocol(cell, "b", [1.9, 2.02], starts=1).run()
    protocol = BorderProtocol(cell, {"a": [0.5, 1.5], "b": [1, 4]}, start=special_point(diagram, "Hopf"))
    table = protocol.with_values({"k": 1.05}).run().table
    np.testing.assert_allclose(table["b"], 1 + 1.05 * table["a"] ** 2, atol=1e-6)
    unstable = next(x for x in diagram.points if x.stability == "unstable")
    refused(lambda: protocol.with_arguments(start=unstable), "unstable rest state")
    refused(lambda: protocol.with_arguments(start=diagram), "bifurcation")


def test_the_ends_of_stable_stretches_give_a_tongues_ranges_and_holes():
    def ranges(*stretches):
        ends = [End(x, "fold", None, x == min(own)) for own in stretches for x in own if x]
        return [end.mismatch for end in _ranges_among(ends)]

    assert ranges((-3, 0), (0, 1), (0.5, 2)) == [-3, 2]
    assert ranges((-3, 1), (1.5, 2), (-5, -4), (-3, 1)) == [-5, -4, -3, 1, 1.5, 2]
    assert ranges((-3, 1), (1.5, 2), (-5, -4), (-2, 1)) == [-5, -4, -3, 1, 1.5, 2]
    with pytest.raises(NoOrbit):
        ranges((-3, -1), (1, 2))


def test_without_a_rhythm_there_is_a_reason_and_no_curve():
    weak = {"g_max": [0.5, 1] * MS_CM2, "tau_decay": [1, 2] * ms}
    border = BorderProtocol(ring_of("II"), weak).run()
    assert (border.status, len(border.table), len(border.notes)) == ("none found", 0, 1)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"g_max": [2, 8] * MS_CM2}, "two parameters"),
        ([2, 8] * MS_CM2, "bounds must be a dict"),
        ({"g_max": [2, 8] * MS_CM2, "node0.g_max": [2, 8] * MS_CM2}, "twice"),
        ({"g_max": [8, 2] * MS_CM2, "tau_decay": [1, 2] * ms}, "lower one first"),
        ({"g_max": [3, 8] * MS_CM2, "tau_decay": [1, 2] * ms}, "widen bounds"),
        ({"g_L": [0.1, 1] * MS_CM2, "tau_decay": [1, 2] * ms}, "fold along 'g_max'"),
        ({"g_max": [2, 8] * MS_CM2, "stimuli.g_max": [1, 2] * MS_CM2}, "part of an orbit"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    fold = sample("branch").bifurcation(0)
    kick = [Stimulus(0, INH.synapse)]
    refused(lambda: BorderProtocol(ring_of("II"), bounds, start=fold, stimuli=kick), message)


@pytest.mark.slow
def test_a_symmetry_breaking_is_followed_from_where_it_meets_a_bound():
    """Two branches cross there, and the border belongs to the symmetric one."""
    ring = ring_of("II")
    bounds = {"g_max": [2.5, 5] * MS_CM2, "tau_decay": [0.75, 1] * ms}
    border = BorderProtocol(ring, bounds).run()
    assert border.status == "ok"
    assert sorted(border.curves["kind"]) == ["fold", "symmetry breaking"]
    ends = border.table.query("kind == 'symmetry breaking'").iloc[[0, -1]]
    assert ends["tau_decay_ms"].to_numpy() == pytest.approx(0.75)
    assert ends["g_max_mS_per_cm2"].min() > dict(map(reversed, RING_FOLD))[0.75]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"step": 0.05}])
def test_a_symmetry_breaking_right_beside_a_fold_keeps_its_period(options):
    # By SciPy's DOP853, these are where the map over half a cycle has a multiplier of -1.
    decays = [0.5, 0.51, 0.52, 0.53, 0.54, 0.55, 0.56, 0.57, 0.582]
    periods = [29.18561, 29.17988, 29.17397, 29.16787, 29.16155, 29.15501, 29.14821, 29.14114, 29.13226]
    border = BorderProtocol(ring_of("II"), OF_THE_RING, **options).run()
    assert border.curves[["first_end", "last_end"]].stack().tolist() == ["bound reached"] * 4
    rows = border.table.query("kind == 'symmetry breaking' and tau_decay_ms < 0.582")
    assert len(rows) > 2
    expected = np.interp(rows["tau_decay_ms"], decays, periods)
    assert rows["period_ms"].to_numpy() == pytest.approx(expected, abs=0.002)
