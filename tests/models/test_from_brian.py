"""Imported networks fire as they do in Brian2's own run."""

import brian2 as b
import numpy as np
import pytest
from brian2 import NeuronGroup, Synapses, check_units, linked_var, ms, mV, nS, pF

from brian_events import Circuit, ResultWarning, Threshold
from protocols import CircuitProtocol

from ..common import refused, slow_but
from ..orbits.support import output_times

DT, DURATION = 0.002 * ms, 30 * ms
FIRES = {"threshold": "v > 1", "reset": "v = 0", "method": "rk2"}
LEAKY = "dv/dt = (drive - v)/(5*ms) : 1\ndrive : 1"


@pytest.fixture(autouse=True)
def plain_brian(monkeypatch):
    monkeypatch.setitem(b.prefs, "codegen.target", "numpy")
    usual, b.defaultclock.dt = b.defaultclock.dt, DT
    yield
    b.defaultclock.dt = usual


def subgroups():
    cells = NeuronGroup(4, f"{LEAKY.replace('- v', '- v + g')}\ndg/dt = -g/(2*ms) : 1", **FIRES)
    cells.drive, cells.v = [1.5, 1.9, 0.8, 0.9], [0.3, 0.1, 0.5, 0]
    up = Synapses(cells[:2], cells[2:], "w : 1", on_pre="g += w*(1 + j/2)/N_incoming")
    down = Synapses(cells[2:], cells[:2], on_pre="g -= 0.3 + 0.1*i", delay=0.7 * ms)
    up.connect(), down.connect(j="i")
    up.w, up.delay = "1.5 + 0.3*i", "(0.5 + i + 0.4*j)*ms"
    return cells, up, down


def linked_variables():
    pool = NeuronGroup(1, "dx/dt = -x/(20*ms) : 1", method="rk2", name="pool")
    cells = NeuronGroup(
        3, "dv/dt = (1.3 + i/5 + x - y/4 - v)/(5*ms) : 1\nx : 1 (linked)\ny : 1 (linked)", **FIRES
    )
    pool.x, cells.x, cells.y = 1, linked_var(pool, "x"), linked_var(cells, "v", index=np.array([1, 2, 0]))
    feed = Synapses(cells, pool, on_pre="x += 0.02")
    feed.connect()
    return pool, cells, feed


def short_term_plasticity():
    cells = NeuronGroup(2, LEAKY, refractory=1 * ms, **FIRES)
    cells.drive = [2.5, 0.9]
    link = Synapses(
        cells,
        cells,
        "du/dt = -u/tau_f : 1 (event-driven)\ndx/dt = (1 - x)/(8*ms) : 1 (event-driven)",
        on_pre="u += 0.3*(1 - u)\nr = u*x\nx -= r\nv += 0.9*r",
        namespace={"tau_f": 15 * ms},
    )
    link.connect(i=0, j=1)
    link.x = 0.7
    return cells, link


def spike_timing_plasticity():
    cells = NeuronGroup(3, LEAKY, **FIRES)
    cells.drive = [2.1, 1.7, 1.25]
    link = Synapses(
        cells,
        cells,
        "w : 1\ndApre/dt = -Apre/(4*ms) : 1 (event-driven)\ndApost/dt = -Apost/(4*ms) : 1 (event-driven)",
        on_pre="v_post -= w; Apre += 0.05; w = clip(w + Apost, 0, 0.3)",
        on_post="Apost -= 0.02; w = clip(w + Apre, 0, 0.3)",
    )
    link.connect(i=[0, 1], j=2)
    link.w, link.pre.delay, link.post.delay = 0.02, 0.3 * ms, [0, 0.5] * ms
    return cells, link


def gap_junctions():
    cells = NeuronGroup(3, f"{LEAKY.replace('- v', '- v + Igap')} \nIgap : 1", **FIRES)
    cells.drive, cells.Igap = [1.6, 1.9, 1.45], 5
    gap = Synapses(cells, cells, "w : 1\nIgap_post = w*(v_pre - v_post) : 1 (summed)")
    gap.connect("i != j")
    gap.w = "0.1*(i + j)"
    return cells, gap


def several_groups():
    constants = {"C": 100 * pF, "g_L": 10 * nS, "E_L": -40 * mV}
    first = NeuronGroup(
        2,
        """dvm/dt = (g_L*(E_L - vm) - I_in)/C : volt (unless refractory)
           ds/dt = -s/(3*ms) : 1
           I_in : amp""",
        threshold="vm > -50*mV",
        reset="vm = -60*mV; s += 1",
        refractory=1.5 * ms,
        namespace=constants,
        method="rk2",
        name="first",
    )
    second = NeuronGroup(1, "dv/dt = (0.5 + total - v)/(2*ms) : 1\ntotal : 1", name="second", **FIRES)
    first.vm = [-52, -57] * mV
    forth = Synapses(first, second, "total_post = 1.3*s_pre : 1 (summed)")
    back = Synapses(
        second,
        first,
        """dg/dt = -g/(2*ms) : siemens (clock-driven)
           I_syn = g*(vm + 80*mV) : amp
           I_in_post = I_syn : amp (summed)""",
        on_pre="g += 2*nS",
        method="rk2",
    )
    forth.connect(), back.connect()
    return first, second, forth, back


def depression_in_the_source():
    cells = NeuronGroup(
        2, f"{LEAKY}\ndx/dt = (1 - x)/(9*ms) : 1", threshold="v > 1", reset="v = 0; x *= 0.5", method="rk2"
    )
    cells.drive, cells.x = [2.2, 1.3], 1
    link = Synapses(cells, cells, on_pre="v_post -= 0.3*x_pre")
    link.connect(i=0, j=1)
    return cells, link


@check_units(x=1, result=1)
def saturating(x):
    return np.tanh(np.maximum(x, 0))


def pathways_and_switches():
    cells = NeuronGroup(
        2,
        """dv/dt = (drive + int(on)*saturating(1 - v) - v)/(5*ms) : 1
           drive : 1
           on : boolean
           kind : integer (constant)""",
        namespace={"saturating": saturating},
        **FIRES,
    )
    cells.drive, cells.kind = [1.6, 1.2], [2, 1]
    link = Synapses(
        cells,
        cells,
        "count : integer",
        on_pre={
            "up": "on_post = True; count += kind_pre",
            "down": "on_post = False; drive += 0.01*(count // 3)",
        },
        delay={"up": 0.5 * ms, "down": 2.5 * ms},
    )
    link.connect(i=0, j=1)
    return cells, link


BUILDS = [
    *(subgroups, linked_variables, short_term_plasticity, spike_timing_plasticity, gap_junctions),
    *(several_groups, depression_in_the_source, pathways_and_switches),
]


@pytest.mark.filterwarnings("ignore:The run had")  # it is too short to settle
@pytest.mark.parametrize("build", slow_but(lambda x: x is gap_junctions, BUILDS), ids=lambda x: x.__name__)
def test_the_spikes_are_brians_own(build):
    objects = build()
    groups = sorted((x for x in objects if isinstance(x, NeuronGroup)), key=lambda x: x.name)
    monitors = {x.name: b.SpikeMonitor(x) for x in groups if "spike" in x.events}
    network = b.Network(objects, list(monitors.values()))
    before = network.get_states()
    circuit = Circuit.from_brian(network)
    np.testing.assert_equal(network.get_states(), before)
    run = CircuitProtocol(circuit, duration=DURATION).run()
    network.run(DURATION, namespace={})
    expected = [
        monitors[x.name].spike_trains()[k] / ms if x.name in monitors else []
        for x in groups
        for k in range(len(x))
    ]
    assert min(len(x) for x in expected if len(x) or len(groups) == len(monitors)) >= 2
    for name, times in zip(circuit.neurons, expected, strict=True):
        # Brian2 puts each spike on its grid, and those errors add up.
        np.testing.assert_allclose(output_times(run, name), times, atol=0.03)


def test_names_constants_and_detectors():
    tau = 10 * ms
    cells = NeuronGroup(2, "dv/dt = -w/tau : 1\ndw/dt = v/tau + w*(1 - v**2 - w**2)/tau : 1")
    cells.v = [1, -1]
    circuit = Circuit.from_brian(cells, names=["left", "right"], detectors=Threshold(0.5))
    assert circuit.neurons["right"].start["v"] == -1 and circuit.neurons["left"].parameters["tau"] == tau
    refused(lambda: Circuit.from_brian(cells, names=["one"]), "names must be 2")
    refused(lambda: Circuit.from_brian(cells, namespace={}), f"In '{cells.name}'.*'tau', which has no value")


@pytest.mark.slow
def test_shared_variables_and_several_synapses_between_two_neurons():
    cells = NeuronGroup(2, "dv/dt = (2 - 1.5*i - v)/tau : 1\ntau : second (shared)", name="c", **FIRES)
    link = Synapses(cells, cells, on_pre="v += 0.1 + 0.8*k", multisynaptic_index="k")
    link.connect(i=0, j=1, n=2)
    cells.tau, link.delay = 10 * ms, "(1 + k)*ms"
    run = CircuitProtocol(Circuit.from_brian(cells, link)).run()
    assert [run.period / ms, run.lags["c1"] / ms] == pytest.approx([10 * np.log(2), 2], abs=1e-4)


def test_a_network_that_has_run_says_what_is_left_out():
    network = b.Network(gap_junctions())
    network.run(1 * ms, namespace={})
    with pytest.warns(ResultWarning, match="has been run"):
        Circuit.from_brian(network)


def test_what_changes_the_dynamics_is_refused_by_name():
    cells = NeuronGroup(2, LEAKY, **FIRES)
    main = Synapses(cells, cells, "w : 1", on_pre="v += w", name="main")
    main.connect(i=0, j=1)
    onto_main = Synapses(cells, main, on_pre="w_post += 0.4")
    refused(lambda: Circuit.from_brian(cells, main, onto_main), "joins the Synapses 'main'")
    refused(lambda: Circuit.from_brian(cells, b.NetworkOperation(lambda: None)), "a NetworkOperation")
    steady = NeuronGroup(2, LEAKY, threshold="v > 1")
    refused(lambda: Circuit.from_brian(steady, Synapses(steady, steady, on_pre="v += 1")), "every time step")
    main.run_regularly("w += 0.1", name="ramp")
    refused(lambda: Circuit.from_brian(cells, main), "runs ramp")
    refused(lambda: Circuit.from_brian("cells"), "network must be")


def test_a_linked_variable_that_is_written_is_refused_for_that():
    pool = NeuronGroup(1, "dk/dt = -k/(30*ms) : 1", name="pool")
    equations = "dv/dt = (2 - k - v)/(10*ms) : 1\nk : 1 (linked)"
    cell = NeuronGroup(1, equations, threshold="v > 1", reset="v = 0; k += 0.2")
    cell.k = linked_var(pool, "k", index=[0])
    refused(lambda: Circuit.from_brian(pool, cell), "is linked, and a statement changes it.*onto 'pool'")


def test_a_schedule_that_we_do_not_follow_is_refused():
    cells = NeuronGroup(2, LEAKY, **FIRES)
    network = b.Network(cells)
    network.schedule = ["start", "groups", "thresholds", "resets", "synapses", "end"]
    refused(lambda: Circuit.from_brian(network), "The network's schedule is")
    cells.resetter["spike"].when = "before_synapses"
    refused(lambda: Circuit.from_brian(cells), "when='before_synapses'")
