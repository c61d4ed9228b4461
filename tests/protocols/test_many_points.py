"""What makes a study of many circuits fast must not change what it finds."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from brian2 import cm, ms, mV, uA
from scipy.optimize import brentq

from brian_events import EDF, Circuit, Connection, Current, Neuron, Node, Synapse, load
from brian_events.analysis import circuit_verdict
from brian_events.simulation import structure
from protocols import CircuitProtocol, EDFProtocol, RingProtocol, StimulusProtocol, Sweep

from ..common import INH, MS_CM2, assert_same, ring_of

GOLDEN = (np.sqrt(5) - 1) / 2  # No number is further from the simple fractions.
PAIR = ring_of("II")
PACEMAKER = Neuron(
    "dv/dt = (20*mV - v + I_syn)/tau : volt", {"tau": 10 * ms}, threshold="v > 10*mV", reset="v = 0*mV"
)


def test_a_map_checks_its_structure_once(monkeypatch):
    checked = []
    monkeypatch.setattr(structure, "check_inputs", lambda *given: checked.append(given))
    structure._structure.cache_clear()
    Sweep(
        RingProtocol(PAIR), g_max=np.linspace(5, 6, 8) * MS_CM2, tau_decay=np.linspace(1, 1.2, 8) * ms
    ).run()
    structure._structure.cache_clear()
    assert len(checked) <= 2  # with the kick, and without it


def test_rests_that_are_solved_together_are_each_neurons_own():
    cubic = Neuron("dv/dt = (b + I_syn - v - v**3/mV**2)/ms : volt", {"b": 0 * mV}, threshold="v > 50*mV")
    later = Current([0.5, 1] * ms, [1, 1] * mV)
    biases = np.linspace(-30, 30, 150)
    sweep = Sweep(StimulusProtocol(cubic, current=later, duration=1 * ms), b=biases * mV).run(traces=True)
    rests = [brentq(lambda v, b=b: b - v - v**3, -10, 10) for b in biases]
    np.testing.assert_allclose([run.traces["v_mV"][0] for run in sweep.results], rests, atol=1e-7)


def test_a_point_of_a_map_is_its_own_run_whole_also_pickled_and_saved(tmp_path):
    values = {"I_bias": [-0.3, 0.2] * uA / cm**2, "g_max": [2, 6] * MS_CM2}
    protocol = RingProtocol(PAIR)
    sweep = Sweep(protocol, values).run()
    pickled = pickle.loads(pickle.dumps(sweep))
    sweep.save(tmp_path / "map.zip")
    alone = protocol.with_values({name: own[1] for name, own in values.items()}).run()
    for copy in (pickled, load(tmp_path / "map.zip"), sweep):
        for name in ("table", "events", "traces", "period", "error"):
            assert_same(getattr(copy.results[-1], name), getattr(alone, name))


def two_pacemakers(ratio):
    cells = {"a": PACEMAKER, "b": PACEMAKER.with_parameters(tau=10 * ratio * ms)}
    nudge = Synapse(on_pre="v_post += w", parameters={"w": 0.001 * mV})
    return Circuit(cells, [Connection("a", "b", nudge)])


def test_a_steady_drift_is_told_long_before_the_limit():
    circuit = two_pacemakers(1 + 1 / (10 + GOLDEN))
    assert CircuitProtocol(circuit, max_duration=9000 * ms).run().events["time_ms"].max() > 8990
    run = CircuitProtocol(circuit).run()
    assert run.status == "drifting"
    assert run.events["time_ms"].max() < 3000
    assert run.table["mean_period_ms"][0] == pytest.approx(10 * np.log(2), abs=1e-4)


def test_a_drift_that_follows_a_slow_transient_is_told_long_before_the_limit():
    equations = "dv/dt = (12.7*mV*x - v + I_syn)/(10*ms) : volt\ndx/dt = (1 - x)/(1000*ms) : 1"
    slow = Neuron(equations, threshold="v > 10*mV", reset="v = 0*mV", start={"v": 0 * mV, "x": 0})
    run = CircuitProtocol(Circuit({"a": PACEMAKER, "b": slow})).run()
    assert run.status == "drifting"
    assert run.events["time_ms"].max() < 100_000  # The limit is ten times that.
    assert run.table["mean_period_ms"].tolist() == pytest.approx(10 * np.log([2, 12.7 / 2.7]), abs=1e-3)


def test_a_long_pattern_is_not_taken_for_a_drift():
    cells = {"a": PACEMAKER.with_parameters(tau=37 / 4 * ms), "b": PACEMAKER.with_parameters(tau=41 / 4 * ms)}
    run = CircuitProtocol(Circuit(cells, []), initial={"b": {"v": 3 * mV}}).run()
    assert (run.status, run.pattern) == ("oscillating", "41:37")


def verdict_on(trains, duration, final=False):
    flags = {"at_rest": False, "drift": 0.0, "diverged": False, "final": final, "is_coarse": False}
    precision = {"step_tolerance": 0.0, "accuracy_ms": 0.001, "dt_ms": None}
    trains = [train[train < duration] for train in trains]
    run = SimpleNamespace(spikes_ms=trains, events_ms=trains, duration_ms=duration, **flags, **precision)
    return circuit_verdict(run, 0.001)


def coupled_trains(phase_of_b):
    """The first cell has a period of 10 ms, and moves the other's spikes a little."""
    times = np.arange(0, 9000, 0.05)
    phases = phase_of_b(times) + 0.02 * np.sin(2 * np.pi * times / 10)
    return [np.arange(0, 9000, 10.0), np.interp(np.arange(1, phases[-1]), phases, times)]


@pytest.mark.parametrize("ratio", [6 / 5, 9 / 7, 5 / 8, 13 / 11])
@pytest.mark.parametrize("duration", [1500, 8000])
def test_cells_that_close_in_on_a_ratio_do_not_drift(ratio, duration):
    trains = coupled_trains(lambda t: ratio * t / 10 + 0.05 * np.exp(-t / duration))
    assert verdict_on(trains, duration) is None
    assert verdict_on(trains, duration, final=True).status == "unsettled"


def test_a_long_pattern_that_has_come_too_few_times_for_a_period_is_no_drift():
    trains = [np.arange(0, 9000, 10.0), np.arange(1, 9000, 10 * 97 / 67)]  # They repeat every 970 ms.
    assert verdict_on(trains, 8500, final=True).status == "unsettled"


def test_among_thousands_of_cycles_a_long_pattern_is_still_awaited():
    jitter = np.random.default_rng(0).uniform(0, 3e-4, 2810)
    trains = [np.arange(0, 20_000, 10.0), np.arange(2810) * 10 * 200 / 281 + jitter]
    assert verdict_on(trains, 20_000) is None


def test_cells_with_no_ratio_drift():
    for pace in np.sqrt([1.2, 1.3, 1.45, 1.65, 2, 3, 0.3, 0.7]):
        trains = coupled_trains(lambda t, pace=pace: pace * t / 10)
        assert verdict_on(trains, 8000, final=True).details == "drifting"


@pytest.mark.parametrize("duration", [2000, 3000, 4500])
def test_a_pace_that_still_spreads_along_a_chain_is_no_drift(duration):
    """Each cell takes on the leader's pace 100 ms after the one before, so that all lock in the end."""
    own, leaders = 10 * np.sqrt(1.2), 10.0
    trains = []
    for cell in range(50):
        before = np.arange(0, 100 * cell + 1, own)
        trains.append(np.append(before[:-1], np.arange(before[-1], duration, leaders)))
    assert verdict_on(trains, duration) is None
    free = [np.arange(0, duration, leaders), *[np.arange(0, duration, own)] * 49]
    assert verdict_on(free, duration).details == "drifting"


@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
def test_a_short_limit_makes_no_claim_that_a_longer_run_undoes():
    periods = [24, 25, 35] * ms  # Locking begins at 24.9 ms.
    assert EDFProtocol(INH, periods).run().table["locking"].str.fullmatch(r"\d+:\d+").all()
    edf = EDFProtocol(INH, periods, max_duration=200 * ms).run()
    assert edf.table["locking"].tolist() == ["unsettled", "unsettled", "1:1"]
    assert edf.table["primed_locking"][1] == "1:1"
    assert not any("only once" in note for note in edf.notes)


def test_a_current_beyond_the_limit_is_noted():
    current = Current.step(10 * uA / cm**2, 500 * ms, 600 * ms)
    run = StimulusProtocol(INH, current=current, max_duration=400 * ms).run()
    assert run.notes == ("1 currents begin after the end of the run.",)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
@pytest.mark.parametrize(("cycles", "locking"), [(10, "unsettled"), (256, "1:1")])
def test_an_answer_that_is_still_on_its_way_is_no_silence(cycles, locking):
    relay = Neuron("dv/dt = (I_syn - v)/ms : 1", {}, threshold="v > 1", reset="v = 0")
    synapse = Synapse("I_syn = 0 : 1", {}, on_pre="v_post += 2", delay=45 * ms)
    edf = EDFProtocol(Node(synapse, relay), [4] * ms, max_cycles=cycles).run()
    assert edf.table["locking"].tolist() == [locking]


def test_an_unsettled_period_between_locked_ones_is_no_end_of_locking():
    table = pd.DataFrame({"period_ms": [10.0, 20, 30], "onset_ms": [5, np.nan, 5]})
    edf = EDF.from_points(table.assign(locking=["1:1", "unsettled", "1:1"]), None, 0.01 * ms)
    assert edf.t_min is None


@pytest.mark.parametrize("ratio", [1 / 5, 2 / 7, 1 / 9, 5, 7 / 2])
def test_cells_that_wobble_round_a_ratio_do_not_drift_whichever_is_first(ratio):
    trains = coupled_trains(lambda t: ratio * t / 10 + 0.03 * np.sin(t / 47.3))
    assert verdict_on(trains, 8000) is None
    assert verdict_on(trains, 8000, final=True).details != "drifting"


@pytest.mark.slow
def test_cells_that_lock_in_hundreds_of_cycles_after_adapting_do_not_drift():
    """After Liu and Wang. A separate RK4 gives this pattern, with a period of 7,890.997 ms."""
    equations = """
        dv/dt = (bias + I_syn - 25*nS*(v + 70*mV) - 15*nS*calcium*(v + 80*mV))/(0.5*nF) : volt
        dcalcium/dt = -calcium/tau : 1
    """

    def cell(bias, tau, influx, start):
        values = {"bias": bias * uA, "tau": tau * ms, "influx": influx}
        spike = {"threshold": "v > -54*mV", "reset": "v = -60*mV; calcium += influx"}
        return Neuron(equations, values, start={"v": start * mV, "calcium": 0}, **spike)

    current = "dg/dt = -g/(5*ms) : siemens\nI_syn = g*(-80*mV - v) : amp"
    synapse = Synapse(current, on_pre="g += 2.7333333333333*nS")
    cells = {"a": cell(8e-4, 1000, 0.02, -70), "b": cell(8.1304347826087e-4, 4000, 0.005, -62)}
    run = CircuitProtocol(Circuit(cells, [Connection(*ends, synapse) for ends in ("ab", "ba")])).run()
    assert (run.pattern, run.period / ms) == ("344:349", pytest.approx(7890.997, abs=1e-3))
