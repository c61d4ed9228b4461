"""Responses and rhythms with several spikes or bursts in a cycle, and verdicts that could come too soon."""

import warnings

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import (
    Burst,
    Circuit,
    Connection,
    Neuron,
    Node,
    Pulse,
    ResultWarning,
    Spike,
    Stimulus,
    Synapse,
)
from brian_events.experiment import Protocol, Trial
from protocols import CircuitProtocol, EDFProtocol, OrbitProtocol, Sweep

from ..common import MS_CM2, in_ms
from ..derive import izhikevich

CHATTERING = {"a": 0.02, "b": 0.2, "c": -50, "d": 2}
REGULAR = {"a": 0.02, "b": 0.2, "c": -65, "d": 8}
RESONANT = {"a": 0.1, "b": 0.26, "c": -60, "d": -1}
GAP = 15


def cell(values, drive=0, sigma=0, start=None):
    noise = f" + {sigma}*xi/sqrt(ms)" if sigma else ""
    equations = f"dv/dt = (0.04*v**2 + 5*v + 140 - u + I + I_syn)/ms{noise} : 1\ndu/dt = a*(b*v - u)/ms : 1"
    return Neuron(equations, values | {"I": drive}, threshold="v >= 30", reset="v = c; u += d", start=start)


def synapse(weight, reversal=0, decay=izhikevich.DECAY):
    values = {"w": weight, "E": reversal, "tau": decay * ms}
    return Synapse("dg/dt = -g/tau : 1\nI_syn = g*(E - v) : 1", values, on_pre="g += w")


def pair(reset, drive, sigma, detectors=None):
    cells = {
        "a": cell(CHATTERING | {"c": reset}, 10, sigma, {"v": -65, "u": -13}),
        "b": cell(REGULAR, drive, sigma, {"v": -70, "u": -10}),
    }
    connections = [Connection("b", "a", synapse(0.1, -80, 5)), Connection("a", "b", synapse(0.3))]
    return CircuitProtocol(Circuit(cells, connections, detectors))


BURSTER = Node(synapse(0.25), cell(CHATTERING), Burst(GAP * ms))
RESONATOR = Node(synapse(0.02), cell(RESONANT))
# It answers only while its last spike still lifts it.
NEEDS_A_START = Node(
    Synapse("dg/dt = -g/(2*ms) : 1\nI_syn = g : 1", {"w": 2.6}, on_pre="g += w"),
    Neuron(
        "dv/dt = (x - v + I_syn)/(5*ms) : 1\ndx/dt = -x/(60*ms) : 1",
        {},
        threshold="v > 1",
        reset="v = 0; x = 0.8",
    ),
)


@pytest.mark.slow
@pytest.mark.parametrize("period", [80, 130, 400])
def test_a_chain_grows_until_its_whole_burst_has_settled(period):
    """At each of these periods, the onset stands still for a while before the later spikes do."""
    onset, count, duration = izhikevich.end_of_a_chain(period, GAP, 0.25, CHATTERING)
    row = EDFProtocol(BURSTER, [period] * ms, Spike()).run().table.iloc[0]
    assert (row["onset_ms"], row["spikes_per_burst"]) == (pytest.approx(onset, abs=0.001), count)
    assert row["burst_duration_ms"] == pytest.approx(duration, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [Pulse(), Spike()], ids=["pulse", "spike"])
def test_a_resonant_cell_that_fires_now_and_then_is_not_silent(drive):
    spikes = izhikevich.spikes_after(25.0 * np.arange(200), 5000, 0.02, **RESONANT)
    assert (spikes > 2500).sum() > 10
    assert EDFProtocol(RESONATOR, [25] * ms, drive).run().table["locking"][0] == "phase slips"


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [24, 48, 64, 100, 141, 256])
def test_a_resonance_that_is_still_building_is_not_silent(cycles):
    """Each input comes in step with the cell's own wave. Their sum reaches the threshold after 264."""
    equations = "dv/dt = (-1e-4*v + I_syn)/ms - w*2*pi/(20*ms) : 1\ndw/dt = -1e-4*w/ms + v*2*pi/(20*ms) : 1"
    neuron = Neuron(equations, {}, threshold="v > 1.025", reset="v = 0; w = 0")
    node = Node(Synapse(on_pre="v += q", parameters={"q": 0.005}), neuron)
    with pytest.warns(ResultWarning, match="had not settled"):
        assert EDFProtocol(node, [20] * ms, max_cycles=cycles).run().table["locking"][0] == "unsettled"


class LateEvents(Protocol):
    """Counts those in the second half of 400 cycles, and judges nothing."""

    def __init__(self, node, period):
        self.node = node
        self.period = period

    def trials(self):
        return Trial(self.node, Stimulus(period=self.period * ms), 400 * self.period * ms, checked=False)

    def analyze(self, outcomes):
        return pd.DataFrame({"count": [(outcomes[0].events_ms[0] > 200 * self.period).sum()]})


@pytest.mark.slow
@pytest.mark.parametrize("period", [29.005, 29.1285, 29.1903])
def test_a_node_that_pauses_for_many_cycles_is_not_silent(period):
    node = Node(Synapse.excitatory(g_max=0.06 * MS_CM2))
    assert LateEvents(node, period).run().table["count"][0] > 10
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # The response is chaotic, and may end unresolved.
        assert EDFProtocol(node, [period] * ms).run().table["locking"][0] != "silent"


@pytest.mark.slow
@pytest.mark.parametrize("drive", [Pulse(), Spike()], ids=["pulse", "spike"])
@pytest.mark.parametrize(
    ("node", "periods"),
    [(RESONATOR, [30, 40, 120]), (NEEDS_A_START, [35, 40]), (BURSTER, [50, 130])],
    ids=["resonator", "needs a start", "burster"],
)
def test_few_cycles_give_the_word_that_many_give_or_none(node, periods, drive):
    columns = ["locking", "primed_locking"]
    whole = EDFProtocol(node, periods * ms, drive).run().table[columns]
    for cycles in (3, 4, 10, 40):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            short = EDFProtocol(node, periods * ms, drive, max_cycles=cycles).run().table[columns]
        is_right = (short == whole) | (short == "unsettled") | (whole == "not tried")
        # A source can lose step under the priming, which claims nothing of the measured node.
        is_right["primed_locking"] |= short["primed_locking"] == "source not locked"
        assert is_right.all(axis=None), (cycles, short, whole)


@pytest.mark.slow
@pytest.mark.parametrize(("drive", "pattern"), [(6, "3:5"), (16, "2:4")])
def test_all_bursts_of_a_cycle_count_with_and_without_noise(drive, pattern):
    spiking = pair(-52, drive, 0).run()
    spikes = spiking.events.query("neuron == 'a'")["time_ms"].to_numpy()
    intervals = np.diff(spikes[-1 - int(spiking.table["events_per_cycle"][0]) :])
    in_bursts = intervals[intervals < GAP].sum()
    bursts = (intervals > GAP).sum()

    plain, noisy = (pair(-52, drive, sigma, {"a": Burst(GAP * ms)}).run(seed=1) for sigma in (0, 1e-6))
    assert plain.pattern == noisy.pattern == pattern
    assert plain.table["burst_duration_ms"][0] == pytest.approx(in_bursts / bursts, abs=0.001)
    assert plain.table["spikes_per_burst"][0] == pytest.approx(len(intervals) / bursts)
    for run in (plain, noisy):
        assert run.table["duty_cycle"][0] == pytest.approx(in_bursts / intervals.sum(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("reset", "drive", "pattern"), [(-55, -3, "20:6"), (-52, 3, "15:7")])
def test_a_long_pattern_survives_very_weak_noise(reset, drive, pattern):
    plain, noisy = (pair(reset, drive, sigma).run(seed=1) for sigma in (0, 1e-6))
    assert (noisy.status, noisy.pattern, plain.pattern) == ("oscillating", pattern, pattern)
    assert in_ms(noisy.lags["b"]) == pytest.approx(in_ms(plain.lags["b"]), abs=0.002)


@pytest.mark.slow
def test_a_noisy_neuron_with_events_to_spare_is_out_of_step():
    """The first cell's spike draws one of the second's after it, so that one keeps its phase."""
    assert pair(-60, 24, 0).run().status == "drifting"
    noisy = pair(-60, 24, 1e-6).run(seed=1)
    assert (noisy.lags["b"], noisy.findings["pattern"]) == (None, "1:?")
    assert "Not all neurons keep in step" in noisy.notes[0]


@pytest.mark.slow
def test_the_duty_cycle_of_a_noisy_neuron_out_of_step_is_its_share_of_the_time():
    """The cells are not coupled, so the second bursts as it does alone, and skips most cycles."""
    burster = cell(CHATTERING, 10, 1e-3, {"v": -65, "u": -13})
    fast = cell(REGULAR, 31.4, 1e-3, {"v": -65, "u": -13})
    bursts = {"b": Burst(GAP * ms)}
    alone = CircuitProtocol(Circuit({"b": burster}, [], bursts)).run(seed=1)
    together = CircuitProtocol(Circuit({"a": fast, "b": burster}, [], bursts)).run(seed=1)
    assert together.table["events_per_cycle"][1] < 0.5
    assert together.table["duty_cycle"][1] == pytest.approx(alone.table["duty_cycle"][0], rel=0.02)


def pacemaker_and_follower(sigma):
    """The first fires every 10 ms whatever happens, and each third of its spikes fires the second at once."""
    noise = f" + {sigma}*xi/sqrt(ms)" if sigma else ""
    equations = f"dv/dt = (I + I_syn)/ms{noise} : 1"
    clock = Neuron(equations, {"I": 0.1}, threshold="v > 1", reset="v = 0", start={"v": 0})
    jump = Synapse("I_syn = 0 : 1", {"w": 0.4}, on_pre="v_post += w", delay=2 * ms)
    return Circuit({"a": clock, "b": clock.with_parameters(I=0.001)}, [Connection("a", "b", jump)])


@pytest.mark.slow
def test_among_equal_pauses_the_lags_are_the_shortest_wherever_the_run_ends():
    circuit = pacemaker_and_follower(0)
    runs = Sweep(CircuitProtocol(circuit, duration=900 * ms), duration=[900, 910, 920] * ms).run().results
    orbits = [OrbitProtocol(circuit, start=run).run() for run in runs]
    noisy = [CircuitProtocol(pacemaker_and_follower(1e-4)).run(seed=seed) for seed in range(4)]
    for rhythm in (*runs, *orbits, *noisy):
        assert (rhythm.pattern, in_ms(rhythm.lags["b"])) == ("3:1", pytest.approx(2, abs=0.03))
