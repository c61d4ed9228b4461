"""Designed gaits and switching pulses, each checked by a plain run."""

import threading
from itertools import pairwise

import numpy as np
import pytest
from brian2 import ms, mV

from benchmarks.gaits import study
from brian_events import (
    Burst,
    Circuit,
    Connection,
    Neuron,
    Node,
    Perturbation,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
)
from brian_events.experiment import with_values
from protocols import CircuitProtocol, GaitProtocol, Sweep, SwitchingProtocol

from ..circuits import CIRCUITS
from ..common import INH, MS_CM2, in_ms, refused, ring_of
from ..independent import ode
from ..orbits.support import output_times

OF_THREE = {
    f"node{k}.{name}": x
    for k in range(3)
    for name, x in (("g_max", [2, 10] * MS_CM2), ("tau_decay", [0.5, 3] * ms))
}
HALVES, KICKS = CIRCUITS["half-centres, inhibitory link 0.2"]
OF_HALVES = dict.fromkeys(["a.tau_decay", "b.tau_decay"], [1, 2.5] * ms)
OF_HALVES |= dict.fromkeys(["a0->b0.g_max", "b0->a0.g_max"], [0.02, 0.6] * MS_CM2)
LEAKY = Circuit(
    {
        "a": Neuron(
            "dv/dt = (drive - v + I_syn)/tau : 1",
            {"drive": 2, "tau": 10 * ms},
            threshold="v > 1",
            reset="v = 0",
        )
    }
)


@pytest.mark.slow
@pytest.mark.parametrize("node", [INH, Node(Synapse.inhibitory(g_max=3 * MS_CM2, tau_decay=2 * ms))])
def test_a_ring_of_three_also_from_a_start_without_a_rhythm(node):
    gait = GaitProtocol(Ring([node] * 3), OF_THREE, 42 * ms, phases={1: 0.3, "node2": 0.65}).run()
    assert (gait.status, gait.reached_from_rest) == ("ok", True)
    cells = [
        ode.Cell(
            ode.hodgkin_huxley,
            25,
            x.synapse.parameters["g_max"] / MS_CM2,
            -20,
            in_ms(x.synapse.parameters["tau_decay"]),
        )
        for x in gait.circuit
    ]
    first, second, third = ode.spike_times(cells, [0], 2.2, 300, closed=True)
    found = np.array([first[6], second[5], third[5]]) - first[5]
    assert found / 42 == pytest.approx([1, 0.3, 0.65], abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("phase", [0.25, 0.70])
def test_two_half_centres(phase):
    gait = GaitProtocol(HALVES, OF_HALVES, 27 * ms, phases={"b0": phase}, stimuli=KICKS).run()
    run = CircuitProtocol(gait.circuit, start=gait.orbit).run()
    assert (gait.status, in_ms(run.period) / 27) == ("ok", pytest.approx(1, abs=0.002))
    assert run.lags["b0"] / run.period == pytest.approx(phase, abs=0.002)
    assert len({float(x.synapse.parameters["tau_decay"]) for x in gait.circuit.connections[:2]}) == 1


@pytest.mark.slow
def test_a_margin_is_kept():
    gait = GaitProtocol(HALVES, OF_HALVES, 27 * ms, phases={"b0": 0.7}, stimuli=KICKS, margin=0.4).run()
    assert gait.status == "ok" and gait.orbit.multiplier <= 0.6


def test_the_nearest_setting_and_the_sensitivities_of_a_closed_form():
    gait = GaitProtocol(LEAKY, {"drive": [1.2, 3.2], "tau": [5, 25] * ms}, 12 * ms).run()
    drives = np.linspace(1.2, 3.2, 2001)
    taus = 12 / np.log(drives / (drives - 1))
    nearest = np.argmin(((drives - 2) / 2) ** 2 + ((taus - 10) / 20) ** 2)
    drive, tau = gait.parameters["value"]
    assert [(drive - drives[nearest]) / 2, (tau - taus[nearest]) / 20] == pytest.approx([0, 0], abs=0.02)
    assert "nearest" in gait.notes[0]
    slopes = gait.sensitivities.iloc[0][["drive", "tau_ms"]].tolist()
    assert slopes == pytest.approx([-tau / drive / (drive - 1), 12 / tau], rel=0.005)


def test_a_target_out_of_reach_gives_the_closest_gait_and_its_bound():
    threads = threading.active_count()
    with pytest.warns(ResultWarning, match=r"tau_ms \(high\).*may exist"):
        gait = GaitProtocol(LEAKY, {"tau": [5, 20] * ms}, 15 * ms).run()
    assert (gait.status, in_ms(gait.orbit.period)) == (
        "target missed",
        pytest.approx(20 * np.log(2), rel=0.01),
    )
    assert threading.active_count() <= threads + 1
    with pytest.warns(ResultWarning, match="may still exist"):
        gait = GaitProtocol(LEAKY, {"drive": [0.1, 0.9]}, 15 * ms).run()
    assert (gait.status, gait.circuit, gait.values) == ("none found", None, {})


@pytest.mark.slow
def test_a_duty_cycle():
    """It spikes while a slow wave is high, and the wave's frequency and level are free."""
    cell = Neuron(
        """dv/dt = (1 + 2*(x - level) - v + I_syn)/(3*ms) : 1
           dx/dt = (x*(1 - x**2 - y**2)/10 - rate*y)/ms : 1
           dy/dt = (y*(1 - x**2 - y**2)/10 + rate*x)/ms : 1""",
        {"level": 0.3, "rate": 0.06},
        start={"v": 0, "x": 0, "y": 1},
        threshold="v > 1",
        reset="v = 0",
    )
    circuit = Circuit({"a": cell}, (), {"a": Burst(25 * ms)})
    wanted = CircuitProtocol(with_values(circuit, {"level": 0.1, "rate": 0.07})).run()
    duty = {"a": wanted.table["duty_cycle"][0]}
    gait = GaitProtocol(
        circuit, {"level": [-0.2, 0.6], "rate": [0.04, 0.1]}, wanted.period, duty_cycles=duty
    ).run()
    run = CircuitProtocol(gait.circuit, start=gait.orbit).run()
    assert (gait.status, run.table["duty_cycle"][0]) == ("ok", pytest.approx(duty["a"], abs=0.002))


def test_a_sweep_of_gaits():
    table = Sweep(GaitProtocol(LEAKY, {"tau": [5, 30] * ms}, 10 * ms), period=[8, 16] * ms).run().table
    assert table["tau_ms"].tolist() == pytest.approx(np.array([8, 16]) / np.log(2), rel=0.001)


@pytest.mark.slow
def test_the_pulse_with_the_widest_margin_switches_a_plain_run():
    pulse, phases = Perturbation.inhibitory(), np.arange(80) / 80
    found = SwitchingProtocol(
        HALVES, pulse, [1.5, 2, 2.5] * MS_CM2, phases, targets=["b0"], stimuli=KICKS
    ).run()
    best = found.pulses.loc[found.pulses["margin"].idxmax()]
    event = output_times(CircuitProtocol(HALVES, KICKS).run(), "b0")[-1] * ms
    synapse = pulse.synapse.with_parameters(g_max=best.iloc[2] * MS_CM2)
    kick = Stimulus("b0", synapse, [event + best["phase"] * found.period], pulse=pulse.pulse)
    run = CircuitProtocol(HALVES, [*KICKS, kick]).run()
    assert in_ms(run.period) == pytest.approx(found.rhythms["period_ms"][best["rhythm"]], abs=0.001)
    assert abs(in_ms(run.period - found.period)) > 0.01
    steps = (found.table["phase"] - best["phase"]).abs() * 80
    around = found.table[
        (steps < best["margin"] + 0.5)
        & ((found.table.iloc[:, 1] - best.iloc[2]).abs() < 0.5 * best["margin"] + 0.1)
    ]
    assert (around["rhythm"] == best["rhythm"]).all()


@pytest.mark.slow
def test_a_slice_of_the_benchmark():
    assert study([2, 3, 4, 5])["ours"].all()


def test_bad_requests():
    ring, free = ring_of("II"), {"tau_decay": [1, 2] * ms}
    refused(lambda: GaitProtocol(ring, {}, 26 * ms), "free is empty")
    refused(lambda: GaitProtocol(ring, {"tau_decay": [2, 1] * ms}, 26 * ms), "lower one first")
    refused(lambda: GaitProtocol(ring, {"tau_decay": [1, 2] * mV}, 26 * ms), "wrong units")
    refused(lambda: GaitProtocol(ring, free | {"node0.tau_decay": [1, 2] * ms}, 26 * ms), "twice")
    refused(lambda: GaitProtocol(ring, {("tau_decay", "e_rev"): [1, 2] * ms}, 26 * ms), "one unit")
    refused(lambda: GaitProtocol(ring, free, 26 * ms, phases={1: 13}), "share of the period")
    refused(lambda: GaitProtocol(ring, free, 26 * ms, phases={0: 0.2}), "its own is 0")
    refused(lambda: GaitProtocol(ring, free, 26 * ms, duty_cycles={1: 0.2}), "Burst detector")
    refused(lambda: GaitProtocol(ring, free, 26 * ms, stimuli=[Stimulus(period=9 * ms)]), "only start")


def test_phases_can_be_asked_for_without_a_period():
    gait = GaitProtocol(ring_of("III"), {"node1.tau_decay": [0.5, 3] * ms}, phases={1: 0.36}).run()
    assert (gait.status, gait.table["target"].tolist()) == ("ok", ["phase"])
    run = CircuitProtocol(gait.circuit, [Stimulus(0, INH.synapse)]).run()
    assert run.table["phase"][1] == pytest.approx(0.36, abs=0.001)
    refused(lambda: GaitProtocol(ring_of("III"), OF_THREE), "give period, phases or duty_cycles")


@pytest.mark.slow
def test_a_travelling_wave_is_found_from_half_a_cycle_away():
    half = Synapse.inhibitory(g_max=7 * MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)
    equations = "dg/dt = -g/ms : siemens/meter**2\nI_syn = g*(50*mV - v) : amp/meter**2"
    link = Synapse(equations, {"w": 0.1 * MS_CM2}, on_pre="g += w", delay=10 * ms)
    slower = half.with_parameters(tau_decay=1.65 * ms)
    rings = {name: Ring([Node(half if name == "A" else slower)] * 2) for name in "ABCDEFGH"}
    firsts = [f"{name}0" for name in rings]
    cord = Circuit.from_rings(rings, [Connection(a, b, link) for a, b in pairwise(firsts)])
    kicks = [Stimulus(name, half) for name in firsts]
    free = {tuple(f"{a}->{b}.delay" for a, b in pairwise(firsts)): [1, 30] * ms, "A.tau_decay": [1, 2.5] * ms}
    phases = {name: 0.01 * k for k, name in enumerate(firsts)}
    gait = GaitProtocol(cord, free, 26 * ms, phases=phases, stimuli=kicks).run()
    assert gait.status == "ok"
    run = CircuitProtocol(gait.circuit, start=gait.orbit).run()
    assert run.table.set_index("neuron")["phase"][firsts].tolist() == pytest.approx(
        list(phases.values()), abs=0.001
    )
