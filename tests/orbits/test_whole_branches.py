"""A branch stays on its orbit, and its ends have their right names. Values are AUTO-07p's unless marked."""

import numpy as np
import pytest
from brian2 import ms

from brian_events import Node, Ring, Spike, Synapse, predict_ring
from protocols import (
    CircuitProtocol,
    ContinuationProtocol,
    EDFProtocol,
    LockingRangeProtocol,
    OrbitProtocol,
    PredictionProtocol,
)

from ..common import MS_CM2, refused
from .textbook import (
    CLASS_ONE,
    assert_special_points,
    cell_of,
    driven_van_der_pol,
    fitzhugh_nagumo,
    hodgkin_huxley,
    morris_lecar,
    mutual,
    roessler,
    van_der_pol,
    wang_buzsaki_pair,
)

pytestmark = pytest.mark.slow
FIRST, SECOND, THIRD = 2.832445, 3.8373582, 4.1242147  # Roessler's doublings


def ends_of(branch):
    return list(zip(branch.ends, branch.table.iloc[[0, -1], 0], strict=True))


def near(value, within=1e-5):
    return pytest.approx(value, abs=within)


def test_a_doubled_branch_stays_doubled():
    doubling = ContinuationProtocol(roessler(2.5), "c", [2, 6]).run().bifurcation(0)
    for bounds in ([2, 4.3], [2, 4.5], [2, 5], [2.5, 4], [2, 6]):
        branch = ContinuationProtocol(roessler(2.5), "c", bounds, start=doubling).run()
        assert_special_points(branch, [("period doubling", FIRST), ("period doubling", SECOND)], 1e-5)
    refused(ContinuationProtocol(roessler(2.5), "c", [2, 6], start=branch.bifurcation(0)).run, "was born")


@pytest.mark.parametrize(("c", "limits"), [(3.5, (FIRST, SECOND)), (4.0, (SECOND, THIRD))])
def test_a_range_ends_where_the_period_halves(c, limits):
    found = LockingRangeProtocol(roessler(c), OrbitProtocol(roessler(c)).run(), "c", [2, 5]).run()
    assert list(map(float, found.limits)) == near(limits, 2e-5)
    assert found.bifurcations == ("period doubling",) * 2


def test_with_a_delay_too():
    branch = ContinuationProtocol(wang_buzsaki_pair(3.0, 0.2 * ms), "delay", [0, 0.2] * ms).run()
    first = branch.table.iloc[0]
    assert (first["bifurcation"], branch.ends[0]) == ("period doubling", "meets another branch")
    # By Runge and Kutta, the even rhythm has 18.6206 ms without delay and 18.7211 at 0.1 ms.
    assert first["period_ms"] / 2 == near(np.interp(first["delay_ms"], [0, 0.1], [18.6206, 18.7211]), 0.005)


def test_a_smooth_branch_along_a_delay_takes_long_steps():
    table = ContinuationProtocol(wang_buzsaki_pair(3.0, 1 * ms), "delay", [0.5, 3] * ms).run().table
    assert len(table) < 40 and table["period_ms"].iloc[-1] == near(19.9982, 1e-3)


def test_close_folds_and_a_torus_point():
    branch = ContinuationProtocol(driven_van_der_pol(1.2), "om", [0.5, 1.8]).run()
    assert_special_points(branch, [("fold", 1.2470138), ("fold", 1.2448501), ("torus", 1.244946)], 2e-6)


def test_an_isola_is_closed():
    branch = ContinuationProtocol(driven_van_der_pol(0.5), "om", [0.5, 1.8]).run()
    assert_special_points(branch, [("fold", 1.0719296), ("fold", 0.80137331)], 2e-6)
    assert branch.ends == ("closed loop",) * 2


def test_equations_that_are_periodic_in_time_force_an_orbit():
    cell = cell_of({"v": "y", "y": "(1 - v**2)*y - v + 0.5*cos(om*t/ms)"}, {"om": 1.0}, v=2, y=0)
    orbit = OrbitProtocol(cell).run()
    assert (orbit.stability, orbit.period / ms) == ("stable", pytest.approx(2 * np.pi))
    spikes = CircuitProtocol(cell, start=orbit, duration=40 * ms).run().events["time_ms"]
    np.testing.assert_allclose(np.diff(spikes), 2 * np.pi, atol=1e-3)
    branch = ContinuationProtocol(cell, "om", [0.5, 1.8], start=orbit).run()
    assert_special_points(branch, [("fold", 1.0719296), ("fold", 0.80137331)], 2e-6)
    np.testing.assert_allclose(branch.table["period_ms"], 2 * np.pi / branch.table["om"])
    refused(lambda: OrbitProtocol(cell_of({"v": "cos((t/ms)**2) - v"}, {})), "in which t stands only")


@pytest.mark.parametrize("bounds", [[0, 300], [200, 220]])
def test_a_branch_goes_round_its_fold_to_a_hopf_point(bounds):
    branch = ContinuationProtocol(morris_lecar(210.0), "I", bounds).run()
    expected = [("Hopf", 93.857618), ("fold", 88.293251), ("fold", 216.8998), ("Hopf", 212.01882)]
    assert_special_points(branch, [x for x in expected if x[1] > bounds[0]], 1e-4)


def test_through_both_canards():
    branch = ContinuationProtocol(fitzhugh_nagumo(), "I", [0, 2]).run()
    assert ends_of(branch) == [("Hopf", near(0.331281)), ("Hopf", near(1.418719))]


@pytest.mark.parametrize("level", [-20, -43.06])
def test_the_threshold_changes_no_bifurcation(level):
    table = ContinuationProtocol(hodgkin_huxley(20.0, level), "I", [0, 200]).run().bifurcations
    assert table.query("kind == 'fold'")["I"].tolist() == near([7.846247, 7.921686, 6.264221])
    assert table.query("kind == 'Hopf'")["I"].tolist() == near([9.779338, 154.52633], 1e-4)


def test_a_supercritical_hopf_point_has_no_unstable_orbit():
    rates = {x: f"k/(1 + ({before}/20)**3) - 0.1*{x}" for x, before in ("vz", "yv", "zy")}
    branch = ContinuationProtocol(cell_of(rates, {"k": 10.0}, 25.2, v=25, y=15, z=15), "k", [0.1, 20]).run()
    assert ends_of(branch)[0] == ("Hopf", near(7.5595263))
    assert "unstable" not in set(branch.table["stability"])


def test_a_homoclinic_end():
    cell = morris_lecar(38.0, phi=0.23, **CLASS_ONE, level=5, v=16, w=0.3)
    ends = ends_of(ContinuationProtocol(cell, "I", [0, 100]).run())
    assert ends == [("homoclinic", near(35.006734, 1e-3)), ("Hopf", near(36.316217))]


def test_an_endless_period_between_two_rest_states_gets_no_name():
    """Matsuoka's pair oscillates for 1 + 1/12 < w < 1 + 2.5, by linear analysis of each piece."""
    cell = cell_of({"v": "1 - v - 2.5*f", "f": "(clip(v, 0, inf) - f)/12"}, {})
    pair = mutual(cell, Synapse("I_syn = -w*clip(v_pre, 0, inf) : 1", {"w": 1.5}))
    ends = ends_of(ContinuationProtocol(pair, "w", [0.5, 4]).run())
    assert ends == [("Hopf", near(13 / 12)), ("period too long", near(3.5, 3e-3))]


def test_a_long_period_is_no_end():
    """By LSODA."""
    branch = ContinuationProtocol(van_der_pol(1.0), "mu", [0.01, 100]).run()
    assert (branch.ends[1], branch.table["period_ms"].iloc[-1]) == ("bound reached", near(162.83707, 1e-3))
    assert OrbitProtocol(van_der_pol(1000.0)).run().period / ms == near(1614.4011, 1e-3)


def test_a_burst_gains_its_spikes_along_one_branch():
    """By LSODA, Hindmarsh and Rose's cell has 2 spikes in a burst at I = 2.06, and 3 at 2.2."""
    rates = {"v": "y - v**3 + 3*v**2 - z + I", "y": "1 - 5*v**2 - y", "z": "0.006*(4*(v + 1.6) - z)"}
    stable = (
        ContinuationProtocol(cell_of(rates, {"I": 2.2}), "I", [2, 2.25])
        .run()
        .table.query("stability == 'stable'")
    )
    assert {"2", "3"} == set(stable["pattern"])


def test_a_conserved_sum_is_held():
    flow = "0.02*cosh((v - 2)/60)*((1 + tanh((v - 2)/30))*c - (1 - tanh((v - 2)/30))*w)"
    voltage = "(I - 2.2*(1 + tanh((v + 1.2)/18))*(v - 120) - 8*w*(v + 84) - 2*(v + 60))/20"
    cell = cell_of({"v": voltage, "w": flow, "c": f"-{flow}"}, {"I": 150.0}, v=-20, w=0.1, c=0.9)
    table = ContinuationProtocol(cell, "I", [100, 200]).run().table
    assert table["period_ms"].iloc[[0, -1]].tolist() == near([85.290641, 65.619196], 1e-3)
    assert set(table["stability"]) == {"stable"}


@pytest.mark.parametrize("gate", ["opening", "release"])
def test_a_search_does_not_go_by_names(gate):
    found = PredictionProtocol(wang_buzsaki_pair(1.0, gate=gate), [10, 40] * ms).run()
    assert near(18.974871, 1e-3) in found.table.query("stability == 'stable'")["period_ms"].tolist()


def test_a_search_finds_the_firing_of_a_bistable_cell():
    assert OrbitProtocol(hodgkin_huxley(7.0)).run().period / ms == near(17.150608, 1e-4)
    assert PredictionProtocol(hodgkin_huxley(7.0), [5, 40] * ms).run()[0].period / ms == near(17.150608, 1e-4)


def test_a_wave_below_threshold_is_found():
    orbit = OrbitProtocol(hodgkin_huxley(150.0)).run()
    assert (orbit.pattern, orbit.period / ms) == ("0", near(5.9576164, 1e-4))


def test_a_response_that_only_the_nodes_own_spike_can_hold():
    node = Node(Synapse.inhibitory(g_max=3.05 * MS_CM2))
    orbit = OrbitProtocol(Ring([node] * 2)).run()
    (estimate,) = predict_ring([EDFProtocol(node, np.linspace(24, 34, 11) * ms, Spike()).run()] * 2)
    assert [orbit.period / ms, estimate.period / ms] == near([28.4576] * 2, 2e-3)
