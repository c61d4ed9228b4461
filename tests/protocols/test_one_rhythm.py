"""A rhythm is the same in every protocol, and a ring is a circuit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brian2 import cm, ms, msiemens, mV, uA, uF

from brian_events import (
    Burst,
    Circuit,
    Connection,
    Current,
    HodgkinHuxley,
    Modulation,
    Neuron,
    Node,
    ResultWarning,
    Ring,
    Stimulus,
    Synapse,
    load,
)
from brian_events.analysis.known_rhythm import KnownRhythm, kinds_among
from brian_events.experiment import Protocol, Trial, to_ms
from protocols import (
    BasinProtocol,
    CircuitProtocol,
    ContinuationProtocol,
    DesignProtocol,
    EDFProtocol,
    LockingProtocol,
    ModulationProtocol,
    OrbitProtocol,
    PRCProtocol,
    PredictionProtocol,
    RingProtocol,
    RobustnessProtocol,
    StimulusProtocol,
    Sweep,
)

from ..circuits import NETWORKS
from ..common import DATA, INH, LEAKY, MS_CM2, PROBE, QUICK, REFERENCE, in_ms, refused, ring_of

UA_CM2 = uA / cm**2
CELL = Neuron("dv/dt = (I_syn - v)/(2*ms) : 1", threshold="v > 1", reset="v = 0")
FIRE, BLOCK = Synapse(on_pre="v += w", parameters={"w": 2}), Synapse(on_pre="v += w", parameters={"w": -1000})


def whole(period, *trains):
    return KnownRhythm(
        period, [np.array(x, float) for x in trains], np.array([len(x) for x in trains], float)
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_distance_of_two_rhythms_is_what_was_done_to_one(seed):
    rng = np.random.default_rng(seed)
    period, counts = rng.uniform(5, 500), rng.integers(1, 4, rng.integers(2, 6))
    trains = [period * (np.arange(n) + rng.uniform(0.2, 0.8, n)) / n for n in counts]
    rhythm = whole(period, *trains)
    later = whole(period, *(np.sort((x + 0.37 * period) % period) for x in trains))
    assert rhythm.distance(later) == pytest.approx(0, abs=1e-12)
    assert rhythm.distance(whole(1.02 * period, *(1.02 * x for x in trains))) == pytest.approx(np.log(1.02))
    moved = whole(period, *trains[:-1], trains[-1] + 0.01 * period)
    assert [rhythm.distance(moved), moved.distance(later)] == pytest.approx([0.01, 0.01])
    assert rhythm.distance(whole(period, *trains[:-1], [*trains[-1], period])) == np.inf
    assert rhythm.distance(whole(period, *trains[:-1], [])) == np.inf
    by_its_lags = KnownRhythm.of_lags(period, [x[0] for x in trains])
    assert [by_its_lags.distance(later), later.distance(by_its_lags)] == pytest.approx([0, 0], abs=1e-12)


def test_a_period_and_its_double_are_two_rhythms():
    assert kinds_among([whole(7, [0]), whole(14, [0]), whole(7.01, [3]), whole(11, [0])]) == [0, 1, 0, 2]


def doublet_ring():
    """One kick comes back after 20 ms, and reaches the second node twice."""
    plain = Synapse(on_pre="v += w", parameters={"w": 2}, delay=10 * ms)
    twice = Synapse(on_pre={"early": "v += 2", "late": "v += 2"}, delay={"early": 10 * ms, "late": 13 * ms})
    deaf = Neuron(
        f"{CELL.equations} (unless refractory)", threshold="v > 1", reset="v = 0", refractory=15 * ms
    )
    return Ring([Node(plain, deaf), Node(twice, CELL)])


def test_a_ring_of_doublets_has_a_period_and_no_delays(tmp_path):
    run = RingProtocol(doublet_ring()).run()
    assert (run.status, run.delays, run.waves, run.notes) == ("oscillating", None, None, ())
    assert in_ms(run.period) == pytest.approx(20, abs=1e-3)
    assert run.table["events_per_cycle"].tolist() == [1, 2]
    assert run.table["lag_ms"].tolist() == pytest.approx([0, 10], abs=1e-3)
    run.save(tmp_path / "run.zip")
    assert in_ms(
        OrbitProtocol(doublet_ring(), start=load(tmp_path / "run.zip")).run().period
    ) == pytest.approx(20)


def relay_cell(g_t):
    """A thalamic relay cell with T and h currents, after Destexhe et al. (1996)."""
    equations = """
    dv/dt = (I_syn - I_L - I_Na - I_K - I_T - I_h)/Cm : volt
    I_L = g_L*(v + 62*mV) + g_KL*(v + 100*mV) : amp/meter**2
    I_Na = g_Na*m**3*h*(v - 50*mV) : amp/meter**2
    I_K = g_K*n**4*(v + 100*mV) : amp/meter**2
    I_T = g_T*mT**2*hT*(v - 120*mV) : amp/meter**2
    I_h = g_h*r*(v + 40*mV) : amp/meter**2
    u = v/mV + 52 : 1
    dm/dt = (1.28/exprel((13 - u)/4)*(1 - m) - 1.4/exprel((u - 40)/5)*m)/ms : 1
    dh/dt = (0.128*exp((17 - u)/18)*(1 - h) - 4/(1 + exp((40 - u)/5))*h)/ms : 1
    dn/dt = (0.16/exprel((15 - u)/5)*(1 - n) - 0.5*exp((10 - u)/40)*n)/ms : 1
    mT = 1/(1 + exp(-(v/mV + 59)/6.2)) : 1
    dhT/dt = (1/(1 + exp((v/mV + 83)/4)) - hT)/tau_hT : 1
    tau_hT = (30.8 + (211.4 + exp((v/mV + 115.2)/5))/(1 + exp((v/mV + 86)/3.2)))/3.737*ms : second
    dr/dt = (1/(1 + exp((v/mV + 75)/5.5)) - r)/tau_r : 1
    tau_r = (20 + 1000/(exp((v/mV + 71.5)/14.2) + exp(-(v/mV + 89)/11.6)))*ms : second
    """
    conductances = {"g_L": 0.05, "g_KL": 0.005, "g_Na": 90, "g_K": 10, "g_T": g_t, "g_h": 0.02}
    parameters = {name: g * msiemens / cm**2 for name, g in conductances.items()} | {"Cm": 1 * uF / cm**2}
    return Neuron(equations, parameters, threshold="v > -20*mV", refractory="v > -20*mV")


@pytest.mark.slow
def test_a_ring_of_relay_cells_fires_doublets():
    """SciPy gives intervals of 162.44 and 26.25 ms in turn."""
    synapse = Synapse.inhibitory(g_max=1.5 * MS_CM2, e_rev=-85 * mV, v_th=-20 * mV, tau_decay=15 * ms)
    run = RingProtocol(Ring([Node(synapse, relay_cell(1))] * 2)).run()
    assert (run.status, in_ms(run.period)) == ("oscillating", pytest.approx(162.44 + 26.25, abs=0.01))


@pytest.mark.slow
def test_the_search_finds_the_firing_of_a_cell_that_also_rests():
    cell = Circuit({"a": relay_cell(2)})
    rebound = CircuitProtocol(cell, [Current.step(-1.5 * uA / cm**2, 0 * ms, 300 * ms)]).run()
    (found,) = (x for x in PredictionProtocol(cell, [20, 60] * ms).run() if x.stable)
    assert in_ms(found.period) == pytest.approx(in_ms(rebound.period), abs=0.01)


def rivals():
    """Whichever cell is kicked first keeps itself going, and silences the other."""
    links = [Connection("a", "a", FIRE, delay=7 * ms), Connection("b", "b", FIRE, delay=11 * ms)]
    links += [Connection("a", "b", BLOCK), Connection("b", "a", BLOCK)]
    return Circuit({"a": CELL, "b": CELL}, links, dict.fromkeys("ab", Burst(gap=50 * ms)))


def test_two_tonic_rhythms_have_a_basin_each():
    kicks = [Stimulus("a", FIRE, [5] * ms), Stimulus("b", FIRE, [0] * ms)]
    basins = BasinProtocol(rivals(), kicks, span=10 * ms, starts=4).run()
    np.testing.assert_allclose(basins.rhythms[["share", "period_ms"]], [[0.5, 11], [0.5, 7]], atol=1e-3)
    assert basins.findings == {"rhythms": 2}


def test_a_tonic_neuron_does_not_make_a_pulse_look_like_a_switch():
    """The first cell drives the second, whose Burst detector never sees a pause."""
    links = [Connection("a", "a", FIRE, delay=7 * ms), Connection("a", "b", FIRE, delay=1 * ms)]
    circuit = Circuit({"a": CELL, "b": CELL}, links, {"b": Burst(gap=50 * ms)})
    nudge = replace(PROBE, synapse=FIRE.with_parameters(w=0.1))
    table = PRCProtocol(circuit, nudge, [0.5], stimuli=[Stimulus("a", FIRE)]).run().table
    assert (table["status"][0], table["lasting_shift_ms"][0]) == ("ok", pytest.approx(0, abs=1e-4))


def test_stimuli_start_a_scattered_ring_in_place_of_the_kick():
    """Two waves in a ring of four are two rings of two."""
    kicks = [Stimulus(0, INH.synapse), Stimulus(2, INH.synapse)]
    table = RobustnessProtocol(ring_of("IIII"), {"g_max": 1e-4}, rings=2, stimuli=kicks).run().table
    np.testing.assert_allclose(table["period_ms"], REFERENCE["ring_simulated"]["II"], atol=0.002)


def test_a_failed_point_has_one_row_without_a_lag_unless_lags_were_given():
    free = LockingProtocol(ring_of("II"), PROBE, step=0.2).with_values({"perturbation.g_max": 0.01 * MS_CM2})
    for protocol, lags in ((free, [np.nan]), (free.with_arguments(lags=[1, 2] * ms), [1, 2])):
        with pytest.warns(ResultWarning, match="no answer"):
            failed = Sweep(protocol, tau_decay=[1, 3] * ms).run().table.query("tau_decay_ms == 3")
        np.testing.assert_array_equal(failed["lag_ms"], lags)


def test_a_point_without_a_rest_has_its_own_period_and_not_anothers():
    sweep = Sweep(
        EDFProtocol(QUICK, [100] * ms), periods=[100, 150] * ms, v_t=[10, -1] * mV, grid=False
    ).run()
    assert sweep.table["locking"].tolist() == ["1:1", "no resting state"]
    np.testing.assert_array_equal(sweep.table["period_ms"], [100, np.nan])


class Rebound(Protocol):
    def __init__(self, amplitude):
        self.amplitude = amplitude

    def trials(self):
        return Trial(INH, Current.step(-self.amplitude, 0 * ms, 20 * ms), 80 * ms)

    def analyze(self, outcomes):
        return pd.DataFrame({"spikes": [len(outcomes[0].events())]})


def test_a_sweep_keeps_the_notes_on_a_users_trials(tmp_path):
    with pytest.warns(ResultWarning):
        notes = Rebound(80 * UA_CM2).run().notes
        Sweep(Rebound(30 * UA_CM2), amplitude=[30, 80] * UA_CM2).run().save(tmp_path / "sweep.zip")
    sweep = load(tmp_path / "sweep.zip")
    assert notes and sweep.notes == tuple(f"At amplitude_uA_per_cm2 = 80: {note}" for note in notes)
    assert sweep.table["notes"].tolist() == sweep.summary["notes"].tolist() == ["", " ".join(notes)]


@pytest.mark.parametrize(
    ("limit", "advice"),
    [("duration", "Raise duration."), ("max_duration", "Raise max_duration.")],
)
def test_an_unsettled_run_names_the_argument_that_cut_it_short(limit, advice):
    with pytest.warns(ResultWarning, match="not settled"):
        assert RingProtocol(ring_of("II"), **{limit: 60 * ms}).run().notes[0].endswith(advice)


def test_a_design_and_a_search_take_a_start():
    """From rest, one kick does not start so weak a ring."""
    strong = load(DATA / "v3" / "branch.zip").rhythms[-1]  # at 3.5 mS/cm²
    weak = Ring([Node(Synapse.inhibitory(g_max=3.4 * MS_CM2))] * 2)
    assert RingProtocol(weak).run().status == "died"
    design = DesignProtocol(weak, "g_max", [3, 4] * MS_CM2, 27 * ms, start=strong).run()
    assert (design.status, design.values[0] / MS_CM2) == ("confirmed", pytest.approx(3.42298, abs=0.005))
    (found,) = PredictionProtocol(design.ring, [26, 28] * ms, starts=1, start=strong).run()
    assert in_ms(found.period) == pytest.approx(27, abs=0.01)


@pytest.mark.parametrize("factor", [0, -1, 1e-9])
def test_a_forcing_period_that_vanishes_is_refused(factor):
    change = Modulation("period", [100] * ms, [factor], relative=True)
    forcing = {"perturbation": PROBE, "period": 25 * ms, "first": 50 * ms}
    refused(lambda: ModulationProtocol(ring_of("II"), change, 300 * ms, **forcing), "^period")


@pytest.mark.parametrize("time", [5 * mV, 5])
def test_only_a_time_goes_into_ms(time):
    refused(lambda: to_ms(time), "time has .* units")


def test_a_lone_neuron_runs_as_a_circuit():
    cell = HodgkinHuxley(I_bias=10 * UA_CM2)
    period = pytest.approx(NETWORKS["classical PRC, 10 uA/cm^2, excitatory probe"]["period"], abs=0.001)
    run = CircuitProtocol(cell, initial={"v": 0 * mV}).run()
    assert [in_ms(run.period), in_ms(OrbitProtocol(cell).run().period)] == [period, period]
    assert in_ms(PRCProtocol(cell, PROBE, [0.3], start=run).run().period) == period
    branch = ContinuationProtocol(cell, "I_bias", [10, 11] * UA_CM2, start=run, step=0.5).run()
    assert branch.table["period_ms"][0] == period
    refused(lambda: StimulusProtocol(cell, [0] * ms), "no synapse.*Make it a Node")


def test_a_currents_amplitude_and_duration_are_swept():
    """A leaky cell fires every tau*log(I/(I - 10 mV)) for as long as the current lasts."""
    protocol = StimulusProtocol(LEAKY, current=Current.step(20 * mV, 5 * ms, 15 * ms))
    values = {"current.amplitude": [15, 30] * mV, "current.duration": [20, 50] * ms}
    sweep = Sweep(protocol, values).run()
    amplitudes, durations = sweep.summary.iloc[:, :2].to_numpy().T
    intervals = 10 * np.log(amplitudes / (amplitudes - 10))
    assert sweep.summary["outputs"].tolist() == (durations // intervals).tolist()
    np.testing.assert_allclose([x.table["time_ms"][0] for x in sweep.results], 5 + intervals, atol=1e-3)


def test_one_current_among_the_stimuli_keeps_its_shape():
    ramp, step = Current.ramp(-1 * mV, -4 * mV, 2 * ms, 6 * ms), Current.step(1 * mV, 0 * ms, 1 * ms)
    protocol = CircuitProtocol(LEAKY, [step, ramp])
    first, second = protocol.with_values(
        {"stimuli[1].amplitude": 8 * mV, "stimuli[1].duration": 8 * ms}
    ).stimuli
    assert first == step
    np.testing.assert_allclose([second.times / ms, second.values / mV], [[2, 10], [2, 8]])
    assert [x.values[-1] / mV for x in protocol.with_values({"amplitude": 3 * mV}).stimuli] == [3, 3]
    refused(lambda: protocol.with_values({"stimuli.amplitude": 1 * ms}), "amplitude has the wrong units")
    refused(lambda: protocol.with_values({"stimuli[2].amplitude": 1 * mV}), "from 0 to 1")
