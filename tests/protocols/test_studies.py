"""Sweeps, robustness and design."""

import numpy as np
import pytest
from brian2 import cm, ms, mV, uA

from brian_events import Burst, Limits, Neuron, Node, ResultWarning, Ring, Synapse
from protocols import DesignProtocol, EDFProtocol, EPRCProtocol, RingProtocol, RobustnessProtocol, Sweep

from ..common import EXC, INH, MS_CM2, PROBE, QUICK, REFERENCE, assert_same, in_ms, ring_of
from ..independent import ode

RING = ring_of("IIII")


def test_a_grid_over_synapse_and_neuron_is_tidy_and_right():
    sweep = Sweep(EDFProtocol(QUICK, [200, 300] * ms), drive=[60, 70] * mV, tau=[8, 9, 10] * ms).run()
    table = sweep.table
    assert list(table)[:6] == ["drive_mV", "tau_ms", "period_ms", "onset_ms", "phase", "locking"]
    assert (len(table), len(sweep.summary)) == (12, 6)
    expected = table["tau_ms"] * np.log(table["drive_mV"] / (table["drive_mV"] - 10))
    np.testing.assert_allclose(table["onset_ms"], expected, atol=1e-4)


def test_values_side_by_side():
    values = {"g_max": [5, 3, 5, 5] * MS_CM2, "synapse.tau_decay": [1, 1, 2, 3] * ms}
    table = Sweep(EDFProtocol(INH, [100] * ms), values, grid=False).run().table
    np.testing.assert_allclose(table["onset_ms"], [12.65, 15.96, 17.89, np.nan], atol=0.01)
    assert table["locking"][3] == "silent"


def test_a_perturbation_can_be_swept():
    table = Sweep(EPRCProtocol(INH, PROBE, [7] * ms), {"perturbation.e_rev": [50, -20] * mV}).run().table
    np.testing.assert_allclose(table["shift_ms"], [-2.4358, 1.0674], atol=0.01)


def test_one_node_of_a_ring_can_be_swept():
    swept = Sweep(RingProtocol(RING), {"node2.tau_decay": [1, 1.5] * ms}).run()
    plain, slowed = (in_ms(run.delays) for run in swept.results)
    assert plain.sum() == pytest.approx(REFERENCE["ring_simulated"]["IIII"], abs=0.01)
    assert list(np.abs(slowed - plain) > 0.1) == [False, False, True, False]


def test_a_value_without_rest_gets_a_reason():
    table = Sweep(EDFProtocol(EXC, [50] * ms), I_bias=[0, 15] * uA / cm**2).run().table
    assert list(table["locking"]) == ["1:1", "no resting state"]
    assert list(table["onset_ms"].isna()) == [False, True]


def test_a_lifted_limit_lets_the_run_through():
    table = EDFProtocol(QUICK, [11_000] * ms).run(limits=Limits(duration=40_000 * ms), progress=False).table
    assert table["onset_ms"][0] == pytest.approx(10 * np.log(60 / 50), abs=1e-4)


def test_without_scatter_every_ring_is_the_nominal_one():
    study = RobustnessProtocol(RING, {"g_max": 0}, rings=3).run()
    assert study.survival == 1
    assert in_ms(study.period_mean) == pytest.approx(REFERENCE["ring_simulated"]["IIII"], abs=0.01)


@pytest.mark.slow
def test_scattered_rings_tell_of_cycles_that_hold_several_bursts():
    equations = "dv/dt = (I_syn - v - u)/(5*ms) : 1\ndu/dt = -u/(60*ms) : 1"
    cell = Neuron(equations, threshold="v > 1", reset="v = 0; u += 0.5")
    synapse = Synapse("dg/dt = -g/(10*ms) : 1\nI_syn = g : 1", {"w": 5}, on_pre="g = w", delay=30 * ms)
    ring = Ring([Node(synapse, cell, Burst(gap=20 * ms))] * 4)
    with pytest.warns(ResultWarning, match="group the table by pattern"):
        table = RobustnessProtocol(ring, {"w": 0.15}, rings=8).run().table
    # A burst takes four conduction delays, and a little more, to go round.
    laps = table["pattern"].str.split(":").str[0].astype(int)
    assert laps.max() > 1 and (table["period_ms"] / laps).between(120, 135).all()


def test_robustness_is_seeded_and_its_rows_are_real_rings():
    study, again, other = (RobustnessProtocol(RING, {"g_max": 0.3}, 40, seed).run() for seed in (3, 3, 4))
    assert_same(study.table, again.table)
    assert not study.table.equals(other.table)
    draws = study.table.filter(like="g_max").to_numpy()
    assert (draws.mean(), draws.std() / draws.mean()) == pytest.approx((5, 0.3), rel=0.15)
    assert 0 < study.survival == study.table["period_ms"].count() / 40 < 1
    for row in (study.table["period_ms"].idxmax(), study.table["period_ms"].isna().idxmax()):
        run = RingProtocol(Ring(Node(Synapse.inhibitory(g_max=g * MS_CM2)) for g in draws[row])).run()
        assert run.status == study.table["status"][row]
        assert run.period is None or in_ms(run.period) == pytest.approx(
            study.table["period_ms"][row], abs=1e-3
        )


def scipy_spikes(design):
    cells = [ode.Cell(ode.hodgkin_huxley, 25, 5, -20, tau) for tau in in_ms(design.values)]
    return np.array([times[4:6] for times in ode.spike_times(cells, [0], 2.2, 350, closed=True)])


@pytest.mark.slow
def test_design_of_a_period():
    design = DesignProtocol(RING, "tau_decay", [0.5, 2.5] * ms, 56 * ms).run()
    assert (design.status, in_ms(design.period)) == ("confirmed", pytest.approx(56, rel=0.002))
    assert np.ptp(scipy_spikes(design)[0]) == pytest.approx(56, rel=0.002)


@pytest.mark.slow
def test_design_of_unequal_shares():
    shares = np.array([0.30, 0.33, 0.37])
    design = DesignProtocol(ring_of("III"), "tau_decay", [0.5, 2.5] * ms, 42 * ms, shares).run()
    assert design.status == "confirmed"
    spikes = scipy_spikes(design)
    np.testing.assert_allclose(np.diff([spikes[2, 0], *spikes[:, 1]]), 42 * shares, rtol=0.002)


@pytest.mark.slow
def test_an_unreachable_period_gets_the_reachable_range():
    with pytest.warns(ResultWarning, match="periods run from"):
        design = DesignProtocol(RING, "tau_decay", [1, 1.5] * ms, 90 * ms).run()
    assert (design.status, design.values, design.ring) == ("unreachable", None, None)
    slowest = RingProtocol(Ring([Node(Synapse.inhibitory(tau_decay=1.5 * ms))] * 4)).run().period
    expected = REFERENCE["ring_simulated"]["IIII"], in_ms(slowest)
    assert tuple(map(in_ms, design.reachable)) == pytest.approx(expected, abs=0.01)
