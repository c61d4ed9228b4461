"""Whole diagrams. Unless a test says otherwise, its values are from AUTO-07p with tolerances of 1e-8."""

from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import ms
from scipy.spatial.distance import pdist

from brian_events import Circuit, Connection, Neuron, Synapse, load
from brian_events.experiment import with_values
from brian_events.plotting import plot_phase_plane
from protocols import CircuitProtocol, ContinuationProtocol, DiagramProtocol, OrbitProtocol

from ..common import MS_CM2, assert_same, refused, ring_of, slow_but
from .support import ORBITS
from .textbook import (
    CLASS_ONE,
    assert_special_points,
    cell_of,
    fitzhugh_nagumo,
    hodgkin_huxley,
    morris_lecar,
    roessler,
)

OF_REST = [("fold", 39.963153), ("fold", -9.9490393)]
OF_MORRIS_LECAR = [("Hopf", 93.857618), ("Hopf", 212.01882), ("fold", 88.293251), ("fold", 216.8998)]
TEXTBOOK = {
    "Morris-Lecar, homoclinic": (
        morris_lecar(phi=0.23, **CLASS_ONE),
        (-20, 150),
        [*OF_REST, ("Hopf", 36.316217), ("fold", 40.593352), ("homoclinic", 35.006734)],
    ),
    "Morris-Lecar, SNIC": (
        morris_lecar(phi=0.067, **CLASS_ONE),
        (-20, 150),
        [*OF_REST, ("Hopf", 97.646164), ("fold", 115.94872), ("SNIC", 39.963153)],
    ),
    "Morris-Lecar, Hopf": (morris_lecar(), (0, 300), OF_MORRIS_LECAR),
    "FitzHugh-Nagumo, without a threshold": (
        fitzhugh_nagumo(None),
        (0, 2),
        [("Hopf", 0.33128134), ("Hopf", 1.4187187), ("fold", 0.3241785), ("fold", 1.75 - 0.3241785)],
    ),
    "Hodgkin-Huxley": (
        hodgkin_huxley(),
        (0, 200),
        [
            *(("Hopf", 9.779338), ("Hopf", 154.52633)),
            *(("fold", 7.8462471), ("fold", 7.9216855), ("fold", 6.2642213)),
            *(("period doubling", 7.849237), ("period doubling", 7.921678)),
        ],
    ),
}


@pytest.mark.parametrize("name", slow_but(lambda name: "homoclinic" in name, TEXTBOOK))
def test_one_call_gives_every_special_point_and_no_other(name):
    cell, bounds, expected = TEXTBOOK[name]
    diagram = DiagramProtocol(cell, "I", bounds).run()
    assert_special_points(diagram, expected, within=1e-5 * np.ptp(bounds))
    assert diagram.table.groupby("of")["branch"].nunique().to_dict() == {"rest": 1, "orbit": 1}
    if diagram.ends[1] == ("Hopf", "Hopf"):
        values = diagram.table.query("of == 'orbit'")["I"]
        assert values.iloc[0] < values.iloc[-1]


@pytest.mark.parametrize("seed", slow_but(lambda seed: seed == 0, range(10)))
def test_bounds_step_and_start_do_not_change_the_bifurcations(seed):
    random = np.random.default_rng(seed)
    bounds = random.uniform(-50, 87), random.uniform(218, 500)
    step = 10 ** random.uniform(-1.7, -0.8)
    cell = morris_lecar(random.uniform(95, 210))
    protocol = DiagramProtocol if seed % 2 else ContinuationProtocol
    assert_special_points(protocol(cell, "I", bounds, step=step).run(), OF_MORRIS_LECAR, within=1e-3)


@pytest.fixture(scope="module")
def homoclinic():
    cell, bounds, _ = TEXTBOOK["Morris-Lecar, homoclinic"]
    return cell, DiagramProtocol(cell, "I", bounds).run()


def test_any_point_starts_another_protocol(homoclinic):
    cell, diagram = homoclinic
    table = diagram.table
    for stability, period in (("unstable", 17.356958), ("stable", 29.917829)):
        row = (table.query("of == 'orbit' and stability == @stability")["I"] - 38).abs().idxmin()
        orbit = OrbitProtocol(with_values(cell, {"I": 38}), start=diagram.points[row]).run()
        assert (orbit.stability, orbit.period / ms) == (stability, pytest.approx(period, abs=1e-4))
    hopf = diagram.bifurcation(diagram.bifurcations["kind"].tolist().index("Hopf"))
    assert ContinuationProtocol(cell, "I", [0, 100], start=hopf).run().ends == ("Hopf", "homoclinic")
    assert (
        CircuitProtocol(with_values(cell, diagram.points[0].values), start=diagram.points[0]).run().status
        == "died"
    )


def test_it_is_saved_and_drawn(homoclinic, tmp_path):
    _, diagram = homoclinic
    diagram.save(tmp_path / "diagram.zip")
    assert_same(load(tmp_path / "diagram.zip"), diagram)
    assert diagram.regimes["regime"].tolist() == ["excitable", "rests or fires", "rests"]
    assert {"Hopf", "homoclinic", "fold"} <= set(diagram.plot().get_legend_handles_labels()[1])
    rates = np.concatenate([line.get_ydata() for line in diagram.plot(y="rate").lines])
    assert np.nanmax(rates) == pytest.approx(1e3 / 16.6, rel=0.05)
    refused(lambda: diagram.plot(y="volts"), "y must be one of")
    plt.close("all")


@pytest.mark.parametrize("cubic", slow_but(lambda cubic: cubic < 0, [-1.0, 0.5]))
def test_the_normal_form_of_a_hopf_point(cubic):
    """The radius obeys r' = r (I + cubic r^2 - r^4)."""
    growth = "(I + cubic*(v**2 + y**2) - (v**2 + y**2)**2)"
    cell = cell_of({"v": f"{growth}*v - y", "y": f"{growth}*y + v"}, {"I": 0, "cubic": cubic}, None)
    diagram = DiagramProtocol(cell, "I", [-0.3, 0.5]).run()
    assert_special_points(diagram, [("Hopf", 0), *([("fold", -(cubic**2) / 4)] if cubic > 0 else [])], 1e-6)
    assert diagram.bifurcations["criticality"][0] == ("subcritical" if cubic > 0 else "supercritical")
    orbits = diagram.table.query("of == 'orbit'")
    np.testing.assert_allclose(orbits["v_max"] ** 4 - cubic * orbits["v_max"] ** 2, orbits["I"], atol=1e-3)
    np.testing.assert_allclose(orbits["period_ms"], 2 * np.pi, atol=1e-4)
    rests = diagram.table.query("of == 'rest'")
    np.testing.assert_allclose(rests["growth_per_ms"], rests["I"], atol=1e-8)


@pytest.mark.slow
def test_a_neutral_saddle_is_no_hopf_point():
    saddle = cell_of({"v": "I*v + y", "y": "v"}, {"I": 0}, None, v=0, y=0)
    diagram = DiagramProtocol(saddle, "I", [-1, 1]).run()
    assert diagram.bifurcations.empty and set(diagram.table["stability"]) == {"unstable"}


@pytest.mark.slow
def test_a_delay_brings_a_hopf_point():
    """For v' = -2 tanh(v(t - delay)), that lies at a delay of pi/4, with a period of pi."""
    cell = cell_of({"v": "0"}, {}, 5, v=0.1)
    link = Connection("a", "a", Synapse("I_syn = -2*tanh(v_pre) : 1"), delay=0.5 * ms)
    diagram = DiagramProtocol(Circuit({"a": cell}, [link]), "delay", [0.5, 1.2] * ms).run()
    (hopf,) = diagram.bifurcations.itertuples()
    assert (hopf.delay_ms, hopf.period_ms) == pytest.approx((np.pi / 4, np.pi), abs=1e-6)
    assert hopf.criticality == "supercritical"
    orbits = diagram.table.query("of == 'orbit'")  # An odd feedback keeps the period at four delays.
    np.testing.assert_allclose(orbits["period_ms"], 4 * orbits["delay_ms"], atol=1e-3)
    assert orbits["delay_ms"].max() == pytest.approx(1.2)


@pytest.mark.slow
def test_the_rate_of_an_integrate_and_fire_cell():
    cell = Neuron("dv/dt = (I - v + I_syn)/(10*ms) : 1", {"I": 0}, threshold="v > 1", reset="v = 0")
    diagram = DiagramProtocol(cell, "I", [0, 2]).run()
    orbits = diagram.table.query("of == 'orbit' and I > 1.001")
    np.testing.assert_allclose(orbits["rate_Hz"], 100 / np.log(orbits["I"] / (orbits["I"] - 1)), rtol=1e-5)
    np.testing.assert_allclose(orbits[["v_min", "v_max"]], [[0, 1]] * len(orbits), atol=1e-3)
    assert diagram.regimes["I_to"].tolist() == pytest.approx([1, 2], abs=1e-5)
    assert diagram.bifurcations.empty
    assert "not followed further" in diagram.plot(y="rate").get_legend_handles_labels()[1]


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 2])
def test_doublings_are_followed_to_the_depth(depth):
    diagram = DiagramProtocol(roessler(2.5), "c", [2, 3.2 if depth == 0 else 4.15], depth=depth).run()
    found = diagram.bifurcations.query("kind == 'period doubling'")["c"].tolist()
    assert found == pytest.approx([2.832445, 3.8373582, 4.1242147][: depth + 1], abs=2e-5)


def test_a_phase_plane_has_nullclines_and_rest_states():
    cell = morris_lecar(38.0, phi=0.23, **CLASS_ONE, v=16, w=0.3)
    ax = plot_phase_plane(OrbitProtocol(cell).run(traces=["w"]), "v", "w")
    v, w = ax.collections[1].get_paths()[0].vertices.T
    np.testing.assert_allclose(w, 0.5 * (1 + np.tanh((v - 12) / 17.4)), atol=1e-4)
    (rest,) = (line for line in ax.lines if line.get_label() == "stable rest")
    v, w = rest.get_xydata()[0]
    assert 2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120) + 8 * w * (v + 84) + 2 * (v + 60) == pytest.approx(
        38
    )


def test_bad_requests():
    refused(lambda: DiagramProtocol(morris_lecar(), "I", [0, 1], depth=-1), "depth")
    forced = cell_of({"v": "I*cos(t/ms) - v"}, {"I": 1})
    refused(lambda: DiagramProtocol(forced, "I", [0, 1]), "may not force itself.*ContinuationProtocol")


FOLD_OF_A_CUBIC = 2 / 27**0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("I + v - v**3", [("fold", FOLD_OF_A_CUBIC), ("fold", -FOLD_OF_A_CUBIC)]),
        ("I*v - v**2", [("branch point", 0)]),
        ("I*v + v**3 - v**5", [("branch point", 0), ("fold", -0.25), ("fold", -0.25)]),
    ],
)
def test_the_normal_forms_of_one_variable(rate, expected):
    assert_special_points(
        DiagramProtocol(cell_of({"v": rate}, {"I": -0.5}, None), "I", [-1, 1]).run(), expected, 1e-6
    )


@pytest.mark.slow
def test_an_angle_has_its_rest_states_once():
    equation = "dv/dt = (1 - cos(v) + (1 + cos(v))*(I + I_syn))/ms : 1"
    theta = Neuron(equation, {"I": -0.5}, threshold="v > pi", reset="v -= 2*pi")
    assert_special_points(DiagramProtocol(theta, "I", [-1, 1]).run(), [("fold", 0), ("SNIC", 0)], 1e-6)


@pytest.mark.slow
def test_a_hopf_point_just_before_a_fold():
    """For Brette and Gerstner's cell, in pA; the closed forms are Touboul and Brette's (2008)."""
    rates = {"v": "(-30*(v + 70.6) + 60*exp((v + 50.4)/2) - w + I)/281", "w": "(4*(v + 70.6) - w)/144"}
    lines = cell_of(rates, {"I": 0.0}).equations
    cell = Neuron(lines, {"I": 0.0}, threshold="v > -40", reset="v = -70.6; w += 80.5")
    of_rest = DiagramProtocol(cell, "I", [0, 1000]).run().bifurcations.query("of == 'rest'")
    ratio = 281 / 30 / 144
    hopf = 34 * (20.2 - 2 + 2 * np.log(1 + ratio)) + 60 * (4 / 30 - ratio)
    fold = 34 * (20.2 - 2 + 2 * np.log(1 + 4 / 30))
    assert dict(of_rest[["kind", "I"]].values) == pytest.approx({"Hopf": hopf, "fold": fold}, abs=1e-4)


@pytest.mark.slow
def test_rest_states_keep_a_conserved_sum():
    lines = cell_of({"v": "I - v + 4*o", "o": "exp(2*v)*c - o", "c": "o - exp(2*v)*c"}, {"I": -3.0}).equations
    channel = Neuron(lines, {"I": -3.0}, initial={"v": -3, "o": 0, "c": 1})
    assert channel.rest["o"] + channel.rest["c"] == pytest.approx(1)
    opened = (1 + np.array([-1, 1]) * 0.5**0.5) / 2
    folds = np.log(opened / (1 - opened)) / 2 - 4 * opened
    assert_special_points(DiagramProtocol(channel, "I", [-4, 0]).run(), [("fold", x) for x in folds], 1e-6)


@pytest.mark.slow
def test_the_points_of_a_cell_without_a_threshold_start_other_protocols():
    brusselator = cell_of({"v": "1 - (b + 1)*v + v**2*w", "w": "b*v - v**2*w"}, {"b": 3.0}, None)
    diagram = DiagramProtocol(brusselator, "b", [1, 3]).run()
    branch = ContinuationProtocol(brusselator, "b", [1, 3], start=diagram.bifurcation(0)).run()
    assert branch.table.iloc[0, :2].tolist() == pytest.approx([2, 2 * np.pi])
    assert OrbitProtocol(brusselator).run().period / ms == pytest.approx(branch.table["period_ms"].iloc[-1])


@pytest.mark.slow
def test_a_burst_that_the_first_search_misses_is_found_in_its_gap():
    """Izhikevich's chattering cell; SciPy gives bursts of five in 59.31133 ms at c = -50."""
    lines = cell_of({"v": "0.04*v**2 + 5*v + 150 - u", "u": "0.02*(0.2*v - u)"}, {}).equations
    cell = Neuron(lines, {"c": -50.0}, threshold="v >= 30", reset="v = c; u += 2")
    diagram = DiagramProtocol(cell, "c", [-60, -48], depth=0, step=0.1).run()
    assert diagram.regimes.query("c_from < -50 < c_to")["regime"].tolist() == ["fires"]
    assert "border collision" not in diagram.bifurcations["kind"].tolist()


@pytest.mark.slow
def test_a_cell_that_is_a_thousand_times_slower():
    slow = cell_of({"v": "(1 - (b + 1)*v + v**2*w)/1000", "w": "(b*v - v**2*w)/1000"}, {"b": 3.0}, None)
    (hopf,) = DiagramProtocol(slow, "b", [1, 3]).run().bifurcations.itertuples()
    assert (hopf.b, hopf.period_ms) == pytest.approx((2, 2000 * np.pi))


@pytest.mark.slow
def test_the_rhythm_of_a_half_centre_is_found_without_a_start():
    regimes = DiagramProtocol(ring_of("II"), "g_max", [1, 8] * MS_CM2).run().regimes
    assert regimes["regime"].tolist() == ["excitable", "rests or fires"]
    assert regimes.iloc[1, 0] == pytest.approx(ORBITS["I-I along g_max"]["fold"]["g_max"], rel=1e-4)


@pytest.mark.slow
def test_no_orbit_is_listed_beyond_its_homoclinic_end():
    """SciPy puts that end at 0.18199155, by shooting along the saddle's manifolds."""
    equations = "dv/dt = (0.04*v**2 + 5*v + 140 - u + I + I_syn)/ms : 1\ndu/dt = 0.1*(0.26*v - u)/ms : 1"
    cell = Neuron(equations, {"I": 0}, threshold="v >= 30", reset="v = -65; u += 2")
    table = DiagramProtocol(cell, "I", [-1, 3], depth=0).run().table
    waves = table.query("of == 'orbit' and rate_Hz == 0 and v_max < -50")
    assert waves["I"].min() == pytest.approx(0.18199155, abs=4e-5)


def test_a_search_that_was_cut_short_denies_no_rhythm():
    """This cell is bistable wherever its reset lies above the root of -I, and so over all of these bounds."""
    cell = Neuron(
        "dv/dt = (v**2 + I)/(10*ms) : 1", {"I": -1.0}, threshold="v > 10", reset="v = 2", current=None
    )
    whole = DiagramProtocol(cell, "I", [-3, -0.5])
    assert whole.run().regimes["regime"].tolist() == ["rests or fires"]
    with pytest.warns(UserWarning, match="max_duration"):
        short = whole.with_arguments(max_duration=2 * ms).run()
    assert short.regimes["regime"].tolist() == ["unsettled"]


@pytest.mark.slow
def test_an_orbit_that_is_found_on_a_bound_is_not_followed_again():
    equations = """
    dv/dt = (42 - 2*(v + 60) - 2*(1 + tanh((v + 1.2)/18))*(v - 120) - 8*n*(v + 84))/(20*ms) : 1
    dn/dt = phi/ms*((1 + tanh((v - 12)/17.4))/2 - n)*cosh((v - 12)/34.8) : 1
    """
    cell = Neuron(equations, {"phi": 0.0667}, current=None, threshold="v > 0", initial={"v": -56})
    diagram = DiagramProtocol(cell, "phi", [0.01, 0.6]).run()
    assert diagram.bifurcations["kind"].tolist() == ["Hopf", "fold"]
    assert diagram.table["branch"].nunique() == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
def test_a_bursters_branches_end_where_they_join_one_that_is_listed():
    # After Sherman's beta cell. Its canards end some branches early, and a search then finds them again.
    equations = """
    I_Ca = 1000/(1 + exp((-20 - v)/12))*(v - 25) : 1
    dv/dt = -(I_Ca + (2700*n + 400*c**5/(c**5 + 0.4**5) + 180)*(v + 75))/(5300*ms) : 1
    dn/dt = (1/(1 + exp((-16 - v)/5)) - n)/(18.7*ms) : 1
    dc/dt = -0.01*(4.5e-6*I_Ca + removal*c)/ms : 1
    """
    cell = Neuron(equations, {"removal": 0.15}, current=None, threshold="v > -30", initial={"v": -51.8})
    found = DiagramProtocol(cell, "removal", [0.02, 0.5]).run().bifurcations.query("of == 'orbit'")
    for _, alike in found.groupby("kind"):
        places = np.log(alike[["removal", "period_ms"]].to_numpy())
        assert (pdist(places) > 1e-4).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
def test_a_fork_of_three_like_cells_is_followed_once():
    equations = """
    dv/dt = (mu*v - 4*w - (v*v + w*w)*(v - 2*w) + I_syn)/ms : 1
    dw/dt = (mu*w + 4*v - (v*v + w*w)*(w + 2*v) + J)/ms : 1
    J : 1
    """
    cell = Neuron(equations, {"J": 0, "mu": 1}, threshold="v > 0.2")
    coupling = """
    I_syn_post = 0.1*(v_pre - v_post + 1.5*(w_pre - w_post)) : 1 (summed)
    J_post = 0.1*(w_pre - w_post - 1.5*(v_pre - v_post)) : 1 (summed)
    """
    links = [Connection(a, b, Synapse(coupling)) for a, b in permutations("abc", 2)]
    diagram = DiagramProtocol(Circuit(dict.fromkeys("abc", cell), links), "mu", [-0.2, 1], starts=2).run()
    # Synchrony breaks where 2*mu*(1.5*2 - 1) = 3*0.1*(1 + 1.5**2).
    in_step = diagram.bifurcations.query("branch == 1 and kind == 'symmetry breaking'")
    assert in_step["mu"].tolist() == pytest.approx([0.24375], abs=1e-4)
    shapes = (
        diagram.table.query("of == 'orbit' and mu < 0.29")
        .groupby("branch")[["period_ms", "v_max", "v_max_b", "v_max_c"]]
        .mean()
    )
    assert (pdist(shapes) > 1e-4).all()
