"""Periodic orbits and their multipliers, against independent values and against plain runs."""

from dataclasses import replace

import numpy as np
import pytest
from brian2 import ms, mV

from brian_events import (
    Circuit,
    Connection,
    GapJunction,
    Modulation,
    Neuron,
    Node,
    Pulse,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
    predict_ring,
)
from protocols import (
    CircuitProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    ModulationProtocol,
    OrbitProtocol,
    RingProtocol,
    RobustnessProtocol,
    StabilityProtocol,
    StimulusProtocol,
    Sweep,
)

from ..circuits import CELL, CIRCUITS, NETWORKS
from ..common import BURSTER, INH, MS_CM2, PROBE, in_ms, refused, ring_of
from ..pattern_generators import gated, interneuron, loop_of, one_way
from .support import (
    CIRCLE,
    ON_THE_CIRCLE,
    ORBITS,
    alone,
    izhikevich,
    izhikevich_orbit,
    lags_in_ms,
    output_times,
)


@pytest.mark.parametrize(("name", "letters"), [("I-I", "II"), ("I x 4", "IIII"), ("E x 10", "E" * 10)])
def test_the_papers_rings(name, letters):
    orbit, expected = OrbitProtocol(ring_of(letters)).run(), ORBITS["rhythms"][name]
    assert (orbit.status, orbit.stable) == ("ok", True)
    assert in_ms(orbit.period) == pytest.approx(expected["period"], abs=max(in_ms(orbit.error), 2e-5))
    assert in_ms(orbit.error) < 0.001
    assert orbit.multiplier == pytest.approx(expected["multiplier"], abs=0.002)
    assert lags_in_ms(orbit) == pytest.approx(
        np.arange(len(letters)) / len(letters) * expected["period"], abs=1e-3
    )


def test_every_multiplier_of_a_closed_form():
    orbit = OrbitProtocol(alone(CIRCLE), initial=ON_THE_CIRCLE).run()
    assert in_ms(orbit.period) == pytest.approx(10, abs=1e-5)
    assert orbit.multipliers == pytest.approx(np.exp([-0.5 + 1j, -0.5 - 1j, -2]), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("d", "stability"), [(-11.0, "stable"), (-13.0, "unstable")])
def test_an_orbit_with_a_reset(d, stability):
    known = OrbitProtocol(alone(izhikevich(-11.0))).run()
    orbit, (period, multiplier) = OrbitProtocol(alone(izhikevich(d)), start=known).run(), izhikevich_orbit(d)
    assert (in_ms(orbit.period), orbit.stability) == (pytest.approx(period, abs=0.001), stability)
    assert orbit.multipliers[0] == pytest.approx(multiplier, abs=0.002)
    assert not orbit.notes


@pytest.mark.slow
def test_an_orbit_that_a_chaotic_run_only_passes_is_not_offered_as_its_rhythm():
    orbit = OrbitProtocol(izhikevich(-16.0), initial={"v": -56, "u": -100}).run()
    assert orbit.stability == "unstable"
    assert "reached no stable orbit" in orbit.notes[0]


@pytest.mark.slow
def test_a_refractory_cell_that_inhibits_itself_several_periods_later():
    cell = Neuron(
        "dv/dt = (2 - v + I_syn)/(10*ms) : 1 (unless refractory)",
        threshold="v > 1",
        reset="v = 0",
        refractory=2 * ms,
    )
    orbit = OrbitProtocol(loop_of([cell], Synapse(on_pre="v -= 0.1"), delay=24 * ms)).run()
    # The spike of two cycles before arrives at 24 - 2 T, so 2 - 2 e^((2 - T)/10) - 0.1 e^((24 - 3 T)/10) = 1.
    period = in_ms(orbit.period)
    free, kick = 2 * np.exp((2 - period) / 10), 0.1 * np.exp((24 - 3 * period) / 10)
    assert free + kick == pytest.approx(1, abs=1e-5)
    # An error in an interval comes back as `kick` times the sum of the errors of the last two, with a minus.
    assert np.sort_complex(orbit.multipliers[:2]) == pytest.approx(
        np.sort_complex(np.roots([1, kick, kick])), abs=0.002
    )


@pytest.mark.parametrize("name", ["ring I-I, delays 1.3 and 2.71", "half-centres, gap junction 0.02"])
def test_delays_and_gap_junctions(name):
    orbit = OrbitProtocol(*CIRCUITS[name]).run()
    assert (in_ms(orbit.period), orbit.stable) == (pytest.approx(NETWORKS[name]["period"], abs=0.001), True)
    assert lags_in_ms(orbit) == pytest.approx(NETWORKS[name]["lags"], abs=0.005)


@pytest.mark.slow
def test_graded_delays_of_several_periods():
    circuit = loop_of([interneuron(1)] * 2, gated(0.05, -75, 3), delay=65 * ms)
    orbit = OrbitProtocol(circuit, initial={"a": {"v": -50 * mV}}).run()
    assert StabilityProtocol(circuit, orbit).run().multiplier == pytest.approx(0.846, abs=0.002)


def test_a_pacemaker_that_entrains_a_slower_cell():
    circuit = one_way(interneuron(1), interneuron(0.9), gated(0.01, 0, 2))
    check = StabilityProtocol(circuit, CircuitProtocol(circuit).run()).run()
    assert (check.status, check.multiplier) == ("stable", pytest.approx(0.878, abs=0.002))


def test_a_cell_that_never_spikes_and_one_that_spikes_twice():
    cells = {"a": interneuron(1), "quiet": interneuron(0), "fast": interneuron(2.7)}
    links = [Connection("a", "quiet", gated(0.01, 0, 2)), Connection("a", "fast", gated(0.1, -75, 2))]
    circuit = Circuit(cells, links)
    orbit, run = OrbitProtocol(circuit).run(), CircuitProtocol(circuit).run()
    assert (orbit.pattern, in_ms(orbit.period)) == ("1:0:2", pytest.approx(16.750, abs=0.001))
    assert lags_in_ms(orbit) == pytest.approx(lags_in_ms(run), abs=0.002, nan_ok=True)


@pytest.mark.filterwarnings("ignore:The run had not settled")
def test_the_bursting_half_centres_multiplier_is_the_decay_of_a_nudge():
    ring = Ring([BURSTER] * 2)
    orbit = OrbitProtocol(ring, [Stimulus(pulse=Pulse(90 * ms))]).run()
    assert (in_ms(orbit.period), orbit.stable) == (pytest.approx(398.39, abs=0.005), True)
    nudged = replace(orbit, state=replace(orbit.state, values=orbit.state.values * 1.0005))
    run = RingProtocol(ring, 15 * orbit.period, start=nudged).run(accuracy=1e-6 * ms)
    errors = np.abs(np.diff(output_times(run, 0), 2))
    assert orbit.multiplier == pytest.approx((errors[11] / errors[7]) ** 0.25, abs=0.01)


@pytest.mark.parametrize(("period", "pattern"), [(40, "1:1"), (24.5, "5:4"), (16, "2:1")])
def test_forced_orbits_have_the_pattern_of_a_plain_run(period, pattern):
    orbit = OrbitProtocol(INH, [Stimulus(period=period * ms)]).run()
    row = EDFProtocol(INH, [period] * ms).run().table.iloc[0]
    assert (orbit.pattern, row["locking"], orbit.stable) == (pattern, pattern, True)
    assert in_ms(orbit.period) == pytest.approx(orbit.inputs * period)
    if pattern == "1:1":
        assert orbit.table["onset_ms"][0] == pytest.approx(row["onset_ms"], abs=0.001)


def test_an_estimate_stands_beside_its_orbit(pulse_edfs):
    (estimate,) = predict_ring([pulse_edfs["I"]] * 2)
    findings = OrbitProtocol(ring_of("II"), start=estimate).run().findings
    assert findings["period_ms"] == pytest.approx(ORBITS["rhythms"]["I-I"]["period"], abs=0.001)
    assert findings["estimated_period_ms"] == pytest.approx(25.268, abs=0.005)


@pytest.mark.slow
def test_an_orbit_starts_other_protocols():
    """Six excitatory nodes have a stable rhythm that no kick reaches."""
    ring = ring_of("E" * 6)
    assert RingProtocol(ring).run().status == "died"
    orbit = OrbitProtocol(ring).run()
    period = pytest.approx(in_ms(orbit.period), abs=0.001)
    assert in_ms(RingProtocol(ring, start=orbit).run().period) == period
    assert in_ms(CircuitProtocol(ring, start=orbit).run().period) == period
    assert RobustnessProtocol(ring, {"g_max": 1e-4}, rings=3, start=orbit).run().survival == 1
    weak = replace(PROBE, synapse=PROBE.synapse.with_parameters(g_max=0.01 * MS_CM2))
    assert in_ms(EntrainmentProtocol(ring, weak, mismatch=1 * ms, start=orbit).run().ring_period) == period
    change = Modulation("tau_decay", [400] * ms, [1.01] * ms)
    modulated = ModulationProtocol(ring, change, 200 * ms, predict=False, start=orbit).run()
    assert modulated.table["period_ms"].iloc[-1] == period
    run = StimulusProtocol(ring, [500] * ms, duration=100 * ms, start=orbit).run()
    assert np.diff(output_times(run, 0))[-1] == period


def test_a_sweep_has_a_row_for_each_orbit_and_a_reason_where_there_is_none():
    table = Sweep(OrbitProtocol(ring_of("II")), g_max=[1, 3.2] * MS_CM2).run().table
    assert table["status"].tolist() == ["none found", "ok"]
    assert table["period_ms"].tolist() == pytest.approx([np.nan, 27.64718], abs=0.001, nan_ok=True)
    assert table["multiplier"].tolist() == pytest.approx([np.nan, 0.555], abs=0.002, nan_ok=True)


def test_cells_that_do_not_interact_are_not_called_stable():
    cells = dict.fromkeys("ab", interneuron(1))
    orbit = OrbitProtocol(Circuit(cells, [GapJunction("a", "b", 0 * MS_CM2)])).run()
    assert (orbit.stability, orbit.multiplier) == ("undetermined", pytest.approx(1, abs=0.001))
    assert "do not interact" in orbit.notes[0]


def test_a_run_that_never_repeats_gets_a_reason_and_no_number():
    circuit = Circuit({"a": interneuron(1), "b": interneuron(1.1)})
    with pytest.warns(ResultWarning, match="found no orbit"):
        orbit = OrbitProtocol(circuit, initial={"a": {"v": -60 * mV}}).run()
    assert (orbit.period, orbit.stable) == (None, False)
    assert orbit.status in ("none found", "not converged") and orbit.notes[0].endswith(".")


def test_bad_requests():
    ring = ring_of("II")
    noisy = Neuron(CELL.equations.replace("dv/dt = ", "dv/dt = mV/ms**0.5*xi + "), CELL.parameters)
    refused(lambda: OrbitProtocol(Ring([Node(INH.synapse, noisy)] * 2)), "without noise.*CircuitProtocol")
    refused(lambda: OrbitProtocol([INH, INH]), "circuit must be")
    refused(lambda: OrbitProtocol(ring, start=25 * ms), "start must be an orbit")
    refused(lambda: OrbitProtocol(ring, start=RingProtocol(ring_of("EE")).run()), "start has no rhythm")
    refused(lambda: OrbitProtocol(ring, start=RingProtocol(ring_of("IIII")).run()), "other neurons")
    unrelated = [Stimulus(0, period=20 * ms), Stimulus(1, period=20 * np.sqrt(2) * ms)]
    refused(lambda: OrbitProtocol(ring, unrelated), "no common multiple")
