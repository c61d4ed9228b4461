"""What Brian2 scripts usually hold gives the spikes that a closed form gives, or that Brian2 does."""

import brian2 as b
import brian2.numpy_ as star_np
import numpy as np
import pytest
from brian2 import Hz, NeuronGroup, SpikeGeneratorGroup, Synapses, TimedArray, check_units, ms, nS, second
from scipy import stats
from scipy.integrate import quad

from brian_events import Circuit, Neuron, load
from protocols import CircuitProtocol, OrbitProtocol, Sweep, repeat

from ..common import refused, slow_but
from ..orbits.support import output_times

LEAKY = "dv/dt = (2 - v)/(10*ms) : 1"
PASSIVE = "dv/dt = -v/(10*ms) : 1"
RISE_MS = 10 * np.log(2)  # of the leaky cell, from its reset to its threshold
pytestmark = pytest.mark.filterwarnings("ignore:The run had")  # They are too short to settle.


@pytest.fixture(autouse=True)
def plain_brian(monkeypatch):
    monkeypatch.setitem(b.prefs, "codegen.target", "numpy")


def cells(count=1, equations=LEAKY, **options):
    usual = {"threshold": "v > 1", "reset": "v = 0", "method": "euler", "name": "a", "dt": 0.004 * ms}
    return NeuronGroup(count, equations, **usual | options)


def joined(source, target, i, j, model=None, **options):
    synapses = Synapses(source, target, model, dt=target.clock.dt, **options)
    synapses.connect(i=i, j=j)
    return synapses


def spikes_of(objects, duration_ms=40, name="a", **options):
    circuit = Circuit.from_brian(objects, namespace={})
    return output_times(CircuitProtocol(circuit, duration=duration_ms * ms).run(**options), name)


@pytest.mark.parametrize("level", [0.5, 0.9999])
def test_no_crossing_of_a_slow_expression_is_stepped_over(level):
    rule = "sin(theta) > level"
    equations = "dtheta/dt = 2*pi/(100*ms) : 1"
    group = NeuronGroup(1, equations, threshold=rule, refractory=rule, namespace={"level": level}, name="a")
    first = 100 * np.arcsin(level) / (2 * np.pi)
    np.testing.assert_allclose(spikes_of(group, 1000), first + 100 * np.arange(10), atol=1e-3)


@pytest.mark.parametrize(("count", "sources", "targets"), [(2, [0, 1], [1, 0]), (1, 0, 0)])
@pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")
def test_a_reset_wipes_out_a_kick_of_the_same_moment(count, sources, targets):
    group = cells(count)
    kicks = joined(group, group, sources, targets, on_pre="v += 0.3")
    found = spikes_of([group, kicks], name="a0" if count > 1 else "a")
    np.testing.assert_allclose(found, RISE_MS * np.arange(1, 6), atol=1e-3)


def guarded(x):
    return np.sqrt(x) if x > 0 else 0


def capped(x):
    return np.minimum(np.exp(200 * x), 1.0)


def masked(x):
    return np.multiply(x, 4, out=np.zeros(1), where=x > 0)


def after_a_star_import(x):
    return star_np.exp(x)


def with_function(function):
    namespace = {"f": check_units(x=1, result=1)(function)}
    return cells(1, "dv/dt = (2 + f(v - 0.5) - v)/(10*ms) : 1", namespace=namespace)


@pytest.mark.parametrize(
    "function", slow_but(lambda x: x is guarded, [guarded, capped, masked, after_a_star_import])
)
def test_a_users_function_is_translated_exactly(function):
    period, _ = quad(lambda v: 10 / (2 + np.sum(function(v - 0.5)) - v), 0, 1, points=[0.45, 0.5])
    np.testing.assert_allclose(
        spikes_of(with_function(function), 20)[:3], period * np.arange(1, 4), atol=1e-3
    )


def test_a_function_that_draws_is_refused():
    noisy = with_function(lambda x: 3 * np.random.rand() + 0 * x)
    refused(lambda: Circuit.from_brian(noisy, namespace={}), "random")


def starts_refractory():
    group = cells(1, LEAKY + " (unless refractory)", refractory=5 * ms)
    group.lastspike = 0 * ms
    return [group]


def generator():
    group = cells(1, PASSIVE)
    source = SpikeGeneratorGroup(2, [0, 1, 1], [5, 12, 13] * ms, dt=group.clock.dt)
    return [group, source, joined(source, group, [0, 1], 0, on_pre="v += 1.2 - 0.6*i", delay=1 * ms)]


def runs_regularly():
    group = cells(1, "dv/dt = (drive - v)/(10*ms) : 1\ndrive : 1")
    group.run_regularly("drive += 1", dt=10 * ms)
    return [group]


def runs_regularly_in_order():
    group = cells(1, "dv/dt = (drive - v)/(10*ms) : 1\ndrive : 1")
    group.run_regularly("drive *= 2", dt=8 * ms, order=1)
    group.run_regularly("drive = 1 + 50*dt/ms", dt=4 * ms)
    source = SpikeGeneratorGroup(1, [0], [0] * ms, period=4 * ms, dt=group.clock.dt)
    group.run_regularly("drive *= 1.5", dt=4 * ms, when="end")
    return [group, source, joined(source, group, 0, 0, on_pre="drive += 0.5")]


def plays_a_timed_array():
    steps = TimedArray([0, 3, 0, 4.0], dt=8 * ms)
    group = cells(1, "dv/dt = (drive - v)/(10*ms) : 1\ndrive : 1", namespace={"steps": steps})
    group.run_regularly("drive = steps(t)", dt=8 * ms)
    return [group]


def counts_time_steps():
    return [cells(1, "", threshold="timestep(t, 0.1*ms) % 70 == 0", reset=None, refractory=1 * ms)]


def shifted_timed_array():
    steps = TimedArray([0, 2, 3.0], dt=10 * ms)
    return [cells(1, "dv/dt = (steps(t - 5*ms) - v)/(10*ms) : 1", namespace={"steps": steps})]


def indexed_timed_array():
    table = TimedArray([[0, 2], [3, 1.5]], dt=15 * ms)
    return [cells(2, "dv/dt = (table(t, i) - v)/(10*ms) : 1", namespace={"table": table})]


def timed_array_in_a_threshold():
    return [cells(threshold="v > 1 + 0.1*steps(t)", namespace={"steps": TimedArray([0, 2, 3.0], dt=10 * ms)})]


def timer():
    return [cells(1, "", threshold="t > 5*ms", reset=None, refractory=10 * ms)]


def rate_without_a_voltage():
    return [cells(1, "dr/dt = (100*Hz - r)/(10*ms) : Hz", threshold="r > 50*Hz", reset="r = 0*Hz")]


def uses_lastspike():
    return [cells(threshold="v > 1 + 2*ms/(t - lastspike + 1*ms)", refractory=1 * ms)]


def uses_not_refractory():
    group = cells(2, refractory=3 * ms)
    group.v = [0.5, 0]
    return [group, joined(group, group, 0, 1, on_pre="v += 0.3*int(not_refractory_post)")]


def summed_into_a_threshold():
    group = cells(2, LEAKY + "\nshift : 1", threshold="v > 1 + shift")
    group.v = [0.2, 0]
    return [group, joined(group, group, 0, 1, "shift_post = 0.3*v_pre : 1 (summed)")]


def changes_its_source_as_it_fires():
    group = cells(2, reset="v -= 1")
    return [group, joined(group, group, 0, 1, on_pre="v_post += 0.1; v_pre += 0.2")]


def constants_with_telling_names():
    namespace = {"g_back": -0.2 * nS, "start": 5 * ms, "double": 2, "syn_x": 0.1}
    equations = "dv/dt = (double*int(t > start) + syn_x + g_back*v/nS - v)/(10*ms) : 1\ntau_ref : second"
    return [cells(1, equations, refractory="tau_ref", namespace=namespace)]


SCRIPTS = [
    *(runs_regularly_in_order, plays_a_timed_array, counts_time_steps),
    *(starts_refractory, generator, runs_regularly, timer, rate_without_a_voltage, uses_lastspike),
    *(shifted_timed_array, indexed_timed_array, timed_array_in_a_threshold, uses_not_refractory),
    *(summed_into_a_threshold, changes_its_source_as_it_fires, constants_with_telling_names),
]


@pytest.mark.parametrize("script", slow_but(lambda x: x is generator, SCRIPTS), ids=lambda x: x.__name__)
def test_the_spikes_are_brians_own(script):
    objects = script()
    circuit = Circuit.from_brian(objects, namespace={})
    run = CircuitProtocol(circuit, duration=32 * ms).run()
    monitor = b.SpikeMonitor(objects[0])
    b.Network(objects, monitor).run(32 * ms, namespace={})
    for name, times in zip(circuit.neurons, monitor.spike_trains().values(), strict=True):
        assert len(times) >= 2
        np.testing.assert_allclose(output_times(run, name), times / ms, atol=0.04)


def from_a_poisson_group():
    group = cells(1, PASSIVE)
    source = b.PoissonGroup(2, 100 * Hz, dt=group.clock.dt)
    return [group, source, joined(source, group, [0, 1], 0, on_pre="v += 2")]


def from_a_poisson_input():
    group = cells(1, PASSIVE)
    return [group, b.PoissonInput(group, "v", 10, 20 * Hz, 2)]


@pytest.mark.parametrize(
    "script", slow_but(lambda x: x is from_a_poisson_input, [from_a_poisson_group, from_a_poisson_input])
)
def test_poisson_sources_have_exponential_intervals_and_follow_the_seed(script):
    objects = script()
    first, again, other = (spikes_of(objects, 10_000, seed=seed) for seed in (1, 1, 2))
    assert stats.kstest(np.diff(first), stats.expon(scale=5).cdf).pvalue > 0.01
    assert np.array_equal(first, again) and first[0] != other[0]


@pytest.mark.slow
def test_a_poisson_rate_can_be_swept_and_its_train_has_not_died():
    group, given = from_a_poisson_input()
    protocol = CircuitProtocol(Circuit.from_brian(group, given), duration=10 * second)
    sweep = Sweep(protocol, rate=[5, 40] * Hz).run(seed=1)
    for run, expected in zip(sweep.results, [500, 4000], strict=True):
        assert abs(len(output_times(run, "a")) - expected) < 4 * np.sqrt(expected)
        assert run.status == "intermittent"


def test_a_periodic_generator_forces_an_orbit(tmp_path):
    # Each kick adds 0.7, so the cell fires at every second one.
    group = cells(1, PASSIVE)
    source = SpikeGeneratorGroup(1, [0], [1] * ms, period=4 * ms, dt=group.clock.dt)
    circuit = Circuit.from_brian(group, source, joined(source, group, 0, 0, on_pre="v += 0.7"))
    orbit = OrbitProtocol(circuit).run()
    assert (orbit.period / ms, orbit.stability) == (pytest.approx(8), "stable")
    sweep = Sweep(CircuitProtocol(circuit), period=[4, 9] * ms).run()
    np.testing.assert_allclose(sweep.table["period_ms"], [8, 27], atol=1e-3)
    orbit.save(tmp_path / "orbit.zip")
    assert repeat(load(tmp_path / "orbit.zip")).period / ms == pytest.approx(8)


@pytest.mark.slow
def test_a_threshold_may_ask_for_a_count():
    counter = Neuron(
        "dv/dt = I_syn/ms : 1\ndn/dt = 0/ms : 1", threshold="n == 0", reset="n = 1", start={"v": 0, "n": 0}
    )
    assert output_times(CircuitProtocol(counter, duration=5 * ms).run(), "neuron").tolist() == pytest.approx(
        [0], abs=1e-6
    )


@pytest.mark.slow
def test_a_run_may_end_on_a_periodic_input():
    group = cells(1, PASSIVE + "\nx : 1")
    group.run_regularly("x = 1", dt=4 * ms)
    assert not len(spikes_of(group, 20))
