"""Branches and their bifurcations, against independent values and against plain runs."""

from itertools import pairwise

import numpy as np
import pytest
from brian2 import ms, mV
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from brian_events import (
    Circuit,
    Connection,
    HodgkinHuxley,
    Neuron,
    Node,
    Perturbation,
    Ring,
    Stimulus,
    Synapse,
    Threshold,
    WangRinzel,
)
from brian_events.experiment import with_values
from protocols import (
    CircuitProtocol,
    ContinuationProtocol,
    EDFProtocol,
    LockingProtocol,
    LockingRangeProtocol,
    OrbitProtocol,
    RingProtocol,
    Sweep,
)

from ..circuits import CIRCUITS
from ..common import INH, MS_CM2, in_ms, refused, ring_of
from ..pattern_generators import UA_CM2, gated, interneuron, loop_of, one_way
from .support import (
    CIRCLE,
    ON_THE_CIRCLE,
    ORBITS,
    alone,
    izhikevich,
    izhikevich_doubled_period,
    izhikevich_orbit,
    lags_in_ms,
)

EDF = ORBITS["eDF of I through its fold"]


def along(table, x, y):
    table = table.sort_values(x)
    return CubicSpline(table[x], table[y])


@pytest.mark.parametrize(
    ("name", "letters"), [("I-I", "II"), pytest.param("I x 4", "IIII", marks=pytest.mark.slow)]
)
def test_a_ring_through_its_fold(name, letters):
    expected, ring = ORBITS[f"{name} along g_max"], ring_of(letters)
    branch = ContinuationProtocol(ring, "g_max", [2, 6] * MS_CM2, step=0.01).run()
    fold, table = branch.bifurcations.iloc[0], branch.table
    assert (fold["kind"], branch.ends[1]) == ("fold", "bound reached")
    assert fold["g_max_mS_per_cm2"] == pytest.approx(expected["fold"]["g_max"], rel=1e-4)
    assert fold["period_ms"] == pytest.approx(expected["fold"]["period"], rel=1e-3)
    assert set(table["stability"][: fold["row"]]) == {"unstable"}
    assert set(table["stability"][fold["row"] + 1 :]) == {"stable"}
    for row in expected["rows"]:
        assert along(table, "period_ms", "g_max_mS_per_cm2")(row["period"]) == pytest.approx(
            row["g_max"], abs=1e-4
        )
        # The reference has five decimals of g_max, which beside the fold leave the period open.
        if row["g_max"] > expected["fold"]["g_max"] + 0.02:
            start = branch.rhythms[(table["period_ms"] - row["period"]).abs().idxmin()]
            orbit = OrbitProtocol(with_values(ring, {"g_max": row["g_max"] * MS_CM2}), start=start).run()
            assert in_ms(orbit.period) == pytest.approx(row["period"], abs=0.001)
            assert orbit.multiplier == pytest.approx(row["multiplier"], abs=0.002)


def test_the_locking_range_ends_at_the_fold():
    ring = ring_of("II")
    found = LockingRangeProtocol(ring, RingProtocol(ring).run(), "g_max", [2, 6] * MS_CM2).run()
    assert found.bifurcations == ("fold", "bound reached")
    assert found.limits[0] / MS_CM2 == pytest.approx(ORBITS["I-I along g_max"]["fold"]["g_max"], rel=1e-4)


def test_the_edf_through_its_fold():
    edf = EDFProtocol(INH, [24, 26, 28] * ms, unstable_branch=True).run()
    assert (edf.t_min_kind, in_ms(edf.t_min)) == ("fold", pytest.approx(EDF["fold"]["period"], abs=0.001))
    near = edf.branch[edf.branch["multiplier"] > 0.3]
    near = near.assign(log=np.log(near["multiplier"]))
    for row in EDF["rows"]:
        assert along(edf.branch, "onset_ms", "period_ms")(row["onset"]) == pytest.approx(
            row["period"], abs=0.001
        )
        assert np.exp(along(near, "onset_ms", "log")(row["onset"])) == pytest.approx(
            row["multiplier"], rel=0.002, abs=0.002
        )


def test_the_edfs_multipliers():
    rows = EDF["rows"][:2]
    table = EDFProtocol(INH, [x["period"] for x in rows] * ms, multipliers=True).run().table
    assert table.set_index("period_ms")["multiplier"][[x["period"] for x in rows]].tolist() == pytest.approx(
        [x["multiplier"] for x in rows], abs=0.002
    )


def test_along_the_forcing_period():
    branch = ContinuationProtocol(INH, "period", [20, 40] * ms, stimuli=[Stimulus(period=30 * ms)]).run()
    fold = branch.bifurcations.iloc[-1]
    assert (fold["kind"], fold["forcing_period_ms"]) == (
        "fold",
        pytest.approx(EDF["fold"]["period"], abs=0.001),
    )
    assert branch.table["onset_ms"][fold["row"]] == pytest.approx(EDF["fold"]["onset"], rel=1e-3)


@pytest.mark.slow
def test_a_period_doubling_and_the_branch_that_it_starts():
    circuit = alone(izhikevich(-11.0))
    branch = ContinuationProtocol(circuit, "d", [-12.2, -10]).run()
    (point,) = branch.bifurcations.itertuples()
    expected = brentq(lambda d: izhikevich_orbit(d)[1] + 1, -12.2, -11, xtol=1e-6)
    assert (point.kind, point.d) == ("period doubling", pytest.approx(expected, rel=1e-4))
    doubled = ContinuationProtocol(circuit, "d", [-12, -11.5], start=branch.bifurcation()).run()
    last = doubled.table.iloc[-1]
    assert (last["d"], last["pattern"], last["stability"]) == (pytest.approx(-11.5), "2", "unstable")
    assert last["period_ms"] == pytest.approx(izhikevich_doubled_period(-11.5), abs=0.001)


@pytest.mark.slow
def test_a_torus_where_a_focus_stops_decaying():
    branch = ContinuationProtocol(alone(CIRCLE), "a", [-0.1, 0.07], initial=ON_THE_CIRCLE).run()
    (point,) = branch.bifurcations.itertuples()
    assert (point.kind, point.a) == ("torus", pytest.approx(0, abs=1e-5))
    assert branch.table["multiplier"].tolist() == pytest.approx(np.exp(10 * branch.table["a"]), abs=1e-3)


@pytest.mark.slow
def test_a_symmetry_breaking_and_the_branch_that_it_starts():
    """The neurons are alike, though each has a start of its own."""
    cell = interneuron(1)
    apart = [{"v": -50 * mV}, {"v": -75 * mV, "h": 0.2, "n": 0.5}]
    cells = [Neuron(cell.equations, cell.parameters, threshold=cell.threshold, start=x) for x in apart]
    circuit, bounds = loop_of(cells, gated(0.2, -75, 2)), [1, 2.2] * UA_CM2
    branch = ContinuationProtocol(circuit, "I_bias", bounds).run()
    assert branch.bifurcations["kind"].tolist() == ["symmetry breaking"]
    assert branch.table["lag_b_ms"].tolist() == pytest.approx(branch.table["period_ms"] / 2, abs=0.002)
    value, start = branch.bifurcation().values["I_bias"], branch.bifurcation()
    for factor, stays in ((0.97, True), (1.03, False)):
        run = CircuitProtocol(with_values(circuit, {"I_bias": factor * value}), start=start).run()
        assert (abs(run.table["phase"][1] - 0.5) < 0.001) == stays
    uneven = ContinuationProtocol(circuit, "I_bias", bounds, start=start).run().table
    first, last = (uneven["lag_b_ms"] / uneven["period_ms"]).iloc[[0, -1]]
    assert abs(first - 0.5) > 0.05 and first == pytest.approx(1 - last, abs=0.02)  # mirror images


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.01, 0.023, 0.1])
def test_synchrony_with_delayed_spikes_breaks_where_the_closed_form_has_it(step):
    cell = Neuron("dv/dt = (1.4 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    alpha = Synapse("dx/dt = -0.6*x/ms : 1\ndy/dt = 0.6*(x - y)/ms : 1\nI_syn = -0.5*y : 1", on_pre="x += 1")
    circuit = loop_of([cell] * 2, alpha, delay=2 * ms)
    start = OrbitProtocol(circuit, initial={"b": {"v": 0.05}}).run()
    branch = ContinuationProtocol(circuit, "delay", [0.2, 20] * ms, start=start, step=step).run()
    assert branch.ends == ("bound reached", "bound reached")
    assert branch.bifurcations["kind"].tolist() == ["symmetry breaking"] * 2
    # There a small lag leaves the voltage at the cycle's end as it is, by quadrature of the exact input.
    assert branch.bifurcations["delay_ms"].tolist() == pytest.approx([9.08917, 13.18904], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "step", "period"), [(6, 0.04, 90.5710), (7, 0.0212, 108.4756), (8, 0.04, 127.0458)]
)
def test_multipliers_that_pass_one_together_are_one_bifurcation(size, step, period):
    equations = """
    dv/dt = (30*(-70.6 - v) + 60*exp((v + 50.4)/2) - u + I_syn)/(281*ms) : 1
    du/dt = (4*(v + 70.6) - u)/(60*ms) : 1
    """
    cell = Neuron(equations, threshold="v > -40", reset="v = -70.6; u += 150")
    synapse = Synapse("dg/dt = -g/(3*ms) : 1\nI_syn = -g*v : 1", {"w": 75}, on_pre="g += w", delay=6 * ms)
    ring = Ring([Node(synapse, cell)] * size)
    branch = ContinuationProtocol(ring, "w", [55, 100], stimuli=[Stimulus(0, synapse)], step=step).run()
    assert branch.bifurcations["kind"].tolist() == ["symmetry breaking"]
    assert branch.ends == ("too unstable", "bound reached")
    np.testing.assert_allclose(branch.table["lag_1_ms"], branch.table["period_ms"] / size, atol=0.001)
    # There one node's own multiplier is 1, by shooting with SciPy's DOP853.
    assert branch.bifurcations["period_ms"][0] == pytest.approx(period, abs=0.002)


@pytest.mark.slow
def test_a_torus_in_the_middle_of_a_step_is_no_joint_crossing():
    equations = """
    dv/dt = (1.3 - v + 0.4*E + I_syn)/(10*ms) : 1
    dE/dt = rate*(P - E)/(10*ms) : 1
    dP/dt = -rate*P/(10*ms) : 1
    """
    cell = Neuron(equations, {"rate": 2.0}, threshold="v > 1", reset="v = 0")
    synapse = Synapse(on_pre="P_post += rate_post/4")
    circuit = Circuit(
        dict.fromkeys("abcd", cell), [Connection(a, b, synapse) for a in "abcd" for b in "abcd"]
    )
    apart = {name: {"v": v, "E": 1.2, "P": 1.2} for name, v in zip("abcd", [0, 0.33, 0.6, 0.82], strict=True)}
    found = ContinuationProtocol(circuit, "rate", [1, 12], initial=apart).run().bifurcations
    # In the exact map from one spike to the next, the splay state's pair crosses at 0.9858 +- 0.1682i.
    assert (found["kind"].tolist(), found["rate"][0]) == (["torus"], pytest.approx(8.06848, abs=2e-4))


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.015, 0.04, 0.1])
def test_a_doubling_just_before_a_jump_in_stability_is_found(step):
    cell = Neuron("dv/dt = (1.5 - v + I_syn)/(10*ms) : 1", threshold="v > 1", reset="v = 0")
    synapse = Synapse("dg/dt = -g/(2*ms) : 1\nI_syn = g : 1", on_pre="g -= 0.4")
    circuit = loop_of([cell] * 2, synapse, delay=8 * ms)
    protocol = ContinuationProtocol(circuit, "delay", [0.5, 19] * ms, initial={"b": {"v": 0.6}}, step=step)
    found = protocol.run().bifurcations
    assert found["kind"].tolist() == ["symmetry breaking", "period doubling", "border collision"]
    # From the roots of the spike times' characteristic polynomial, and where the delay equals the period.
    assert found["delay_ms"].tolist()[1:] == pytest.approx([11.516, 11.6274], abs=5e-4)


@pytest.mark.slow
# With the first, a try beside a jump lands on the uneven branch that begins there.
# With 0.05 and 0.052 a step ends just where the symmetry breaks. With the others a nudge crosses a jump.
@pytest.mark.parametrize("step", [0.03842, 0.02964, 0.04, 0.05, 0.052, 0.05087, 0.076])
def test_a_branch_goes_straight_through_a_symmetry_breaking(step):
    cell = Neuron(
        "dv/dt = (I_syn - v)/(10*ms) : 1", {"I_syn": 1.5}, threshold="v > 1", reset="v = 0", refractory=2 * ms
    )
    synapse = Synapse("dg/dt = -g/(3*ms) : 1\nI_syn = g : 1", on_pre="g -= 0.2")
    circuit = loop_of([cell] * 2, synapse, delay=20 * ms)
    branch = ContinuationProtocol(circuit, "I_syn", [1.2, 3], initial={"a": {"v": 0.6}}, step=step).run()
    plain = branch.table.query("bifurcation != 'border collision'")
    np.testing.assert_allclose(plain["lag_b_ms"], plain["period_ms"] / 2, atol=0.001)
    assert "symmetry breaking" in branch.bifurcations["kind"].tolist()
    assert branch.ends == ("bound reached", "bound reached")
    np.testing.assert_allclose(branch.table["lag_b_ms"], branch.table["period_ms"] / 2, atol=1e-4)

    # The stability jumps where a spike arrives just as its target fires.
    jumps = branch.table.query("bifurcation == 'border collision'")
    assert jumps["period_ms"].tolist() == pytest.approx([40 / 3, 40 / 5, 40 / 7, 40 / 9], abs=1e-4)

    # The symmetry breaks where a small shift of the arrival leaves the voltage at the cycle's end as it is.
    def effect_of_a_shift(period):
        left = period - (period / 2 + 20) % period
        rate = 1 / 3 - 1 / 10
        after = np.exp(-left / 10) * (1 - np.exp(-rate * left)) / (3 * rate)
        before = np.exp(-left / 3 - period / 10) * (1 - np.exp(-rate * (period - left))) / (3 * rate)
        return after + before - np.exp(-left / 10) * (1 - np.exp(-period / 3))

    between_jumps = pairwise([20, 40 / 3, 40 / 5, 40 / 7, 40 / 9])
    expected = [brentq(effect_of_a_shift, low + 1e-9, high - 1e-9) for high, low in between_jumps]
    found = branch.table.query("bifurcation == 'symmetry breaking'")
    assert found["period_ms"].tolist() == pytest.approx(expected, abs=0.001)


@pytest.mark.slow
def test_an_event_is_lost_where_a_followers_peak_meets_its_threshold():
    """The follower has no reset, so its wave is the same whether or not it counts as an event."""
    follower = Neuron("dv/dt = (I_syn - v)/(1*ms) : 1", threshold="v > 0.5")
    circuit = one_way(CIRCLE, follower, Synapse("I_syn = gain*v_pre : 1", {"gain": 1.0}))
    branch = ContinuationProtocol(circuit, "gain", [0.3, 1.2], initial=ON_THE_CIRCLE).run()
    (point,) = branch.bifurcations.itertuples()
    assert (point.kind, point.gain) == ("event lost", pytest.approx(0.5 * np.hypot(1, 0.2 * np.pi), rel=1e-3))
    assert branch.table["pattern"].iloc[[0, -1]].tolist() == ["1:0", "1:1"]


def test_the_fold_of_the_hodgkin_huxley_neurons_own_rhythm():
    """At 6.26 uA/cm2, by Rinzel and Miller (1980)."""
    circuit = Circuit({"a": HodgkinHuxley(I_bias=10 * UA_CM2)}, (), {"a": Threshold(25 * mV)})
    fold = ContinuationProtocol(circuit, "I_bias", [5, 12] * UA_CM2).run().bifurcations.iloc[-1]
    assert (fold["kind"], fold["I_bias_uA_per_cm2"]) == ("fold", pytest.approx(6.26, abs=0.01))


@pytest.mark.slow
def test_along_a_delay():
    (circuit, kicks), name = CIRCUITS["ring I-I, delays 1.3 and 2.71"], "a->b.delay"
    branch = ContinuationProtocol(circuit, name, [0, 4] * ms, stimuli=kicks, step=0.2).run()
    last = branch.rhythms[-1]
    run = CircuitProtocol(with_values(circuit, {name: 4 * ms}), kicks).run()
    assert [in_ms(last.period), *lags_in_ms(last)] == pytest.approx(
        [in_ms(run.period), *lags_in_ms(run)], abs=0.001
    )


@pytest.mark.slow
def test_a_sweep_of_branches_gives_a_curve_of_folds():
    protocol = ContinuationProtocol(ring_of("II"), "g_max", [2, 6] * MS_CM2)
    sweep = Sweep(protocol, tau_decay=[1, 1.3] * ms).run()
    for tau, branch in zip([1, 1.3] * ms, sweep.results, strict=True):
        edge = branch.bifurcation(-1)
        for factor, status in ((0.995, "died"), (1.005, "oscillating")):
            ring = with_values(ring_of("II"), {"tau_decay": tau, "g_max": factor * edge.values["g_max"]})
            assert RingProtocol(ring, start=edge).run().status == status


def test_no_orbit_to_begin_with():
    branch = ContinuationProtocol(ring_of("II"), "g_max", [0.5, 1] * MS_CM2).run()
    assert (branch.status, len(branch.table), len(branch.bifurcations)) == ("none found", 0, 0)
    refused(branch.bifurcation, "no bifurcation")


def test_bad_requests():
    ring = ring_of("II")
    refused(lambda: ContinuationProtocol(ring, "g_mux", [2, 6] * MS_CM2), "g_mux")
    refused(lambda: ContinuationProtocol(ring, "g_max", [2, 6] * ms), "bounds")
    refused(lambda: ContinuationProtocol(ring, "g_max", [6, 2] * MS_CM2), "lower one first")
    refused(lambda: ContinuationProtocol(ring_of("IE"), "g_max", [0.1, 6] * MS_CM2), "one value")
    refused(lambda: ContinuationProtocol(ring, "g_max", [2, 6] * MS_CM2, step=0), "step")


@pytest.mark.slow
def test_a_branch_goes_on_where_a_refractory_condition_ends_at_the_cycles_start():
    def branch(**refractory):
        cell = WangRinzel()
        cell = Neuron(cell.equations, dict(cell.parameters), threshold="v > -50*mV", **refractory)
        ring = Ring([Node(Synapse.instantaneous(), cell)] * 3)
        start = {"0": {"v": -30 * mV, "h": 0.1}, "2": {"v": -70 * mV, "h": 0.2}}
        return ContinuationProtocol(ring, "g_max", [0.1, 0.3] * MS_CM2, initial=start).run()

    # Nothing is held while the cell is refractory, so both have the same orbits.
    plain, refractory = branch(), branch(refractory="v > -50*mV")
    assert refractory.ends == plain.ends == ("bound reached", "bound reached")
    assert refractory.table["period_ms"][0] == pytest.approx(plain.table["period_ms"][0], abs=1e-3)


@pytest.mark.slow
def test_a_closed_branch_is_listed_once():
    table = LockingProtocol(ring_of("II"), Perturbation.excitatory(g_max=0.03 * MS_CM2)).run().table
    folds = table[table["bifurcation"] == "fold"].round({"mismatch_ms": 5}).drop_duplicates("mismatch_ms")
    lags, period = table["lag_ms"], 25.4926
    assert len(folds) % 2 == 0  # a closed curve turns back an even number of times
    assert period < lags.groupby(table["branch"]).diff().abs().sum() < 1.1 * period  # once round the cycle


def test_an_orbit_does_not_depend_on_how_many_trials_share_a_table(monkeypatch):
    protocol = OrbitProtocol(ring_of("II"))
    whole = protocol.run()
    monkeypatch.setattr("brian_events.simulation.run.batch._MOST_IN_A_TABLE", 5)
    in_parts = protocol.run()
    assert (in_parts.period, in_parts.multiplier) == (whole.period, whole.multiplier)
