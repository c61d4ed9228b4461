"""Error control on the inputs that a fixed step got wrong. The values are from SciPy."""

import numpy as np
import pytest
from brian2 import cm, mS, ms, mV, us
from scipy.optimize import brentq

from brian_events import Neuron, Node, Perturbation, ResultWarning, Ring, Spike, Synapse, WangBuzsaki
from protocols import EDFProtocol, EPRCProtocol, RingProtocol, StimulusProtocol, Sweep

from ..common import INH, LEAKY, PROBE, REFERENCE, SQUARE, in_ms, reference
from ..independent.published import MODELS, conductance


def within(expected):
    return pytest.approx(expected, abs=0.001)


def test_the_reference_is_met_to_its_last_digit_with_an_estimate():
    periods, expected = reference("onset_I")
    table = EDFProtocol(INH, periods).run().table
    np.testing.assert_allclose(table["onset_ms"], expected, atol=0.00015)
    assert list(table["error_ms"].between(0, 0.001)) == list(np.isfinite(expected))


@pytest.mark.slow
def test_an_exponential_upstroke_with_a_hold():
    node, _, _ = MODELS["exponential_integrate_and_fire"]()
    assert list(EDFProtocol(node, [20, 30, 40] * ms).run().table["onset_ms"]) == within(
        [4.0359, 4.0020, 3.9902]
    )
    probe = Perturbation(conductance(0.001 * mS / cm**2))
    assert list(EPRCProtocol(node, probe, [0.5, 2.5] * ms).run().table["shift_ms"]) == within(
        [-0.0434, -0.0127]
    )
    with np.testing.suppress_warnings() as quiet:
        quiet.filter(ResultWarning, "A spot check")
        assert set(EDFProtocol(node, [20, 30, 40] * ms).run(dt=0.0125 * ms).table["locking"]) == {"1:1"}


@pytest.mark.slow
def test_a_blow_up_is_followed():
    protocol = EDFProtocol(MODELS["adex_adapting"]()[0], [300] * ms)
    with pytest.warns(ResultWarning, match="spot check"):
        assert protocol.run(dt=0.025 * ms).table["onset_ms"][0] == pytest.approx(3.89337, abs=0.01)
    edf = protocol.run()
    assert [edf.table["onset_ms"][0], in_ms(edf.onset_inf)] == within([3.89337, 3.33988])


def test_a_run_that_diverged_gives_no_number_at_all():
    with pytest.warns(ResultWarning, match="diverged.*Leave out dt"):
        edf = EDFProtocol(INH, [40] * ms).run(dt=0.5 * ms, traces=True)
    assert (edf.table["locking"][0], edf.onset_inf, len(edf.traces)) == ("diverged", None, 0)
    assert "output" not in set(edf.events["kind"])


@pytest.mark.slow
def test_a_blow_up_without_a_reset_gets_advice_about_the_model():
    cell = Neuron("dv/dt = (v**2 - 1 + I_syn)/ms : 1", threshold="v > 5")
    with pytest.warns(ResultWarning, match="diverged.*a threshold and a reset"):
        run = StimulusProtocol(Node(Synapse(on_pre="v += 3"), cell), [0] * ms).run()
    assert (run.status, len(run.table)) == ("diverged", 0)


@pytest.mark.slow
def test_a_fixed_step_tells_its_error():
    with pytest.warns(ResultWarning, match=r"exponential_euler at dt = 0.025 ms off by up to 0.2"):
        row = EDFProtocol(INH, [40] * ms).run(method="exponential_euler").table.iloc[0]
    assert row["onset_ms"] - row["error_ms"] == within(REFERENCE["onset_I"]["40"])


def test_the_flanks_of_an_eprc():
    table = EPRCProtocol(INH, PROBE, [-2.50675, 3.49925] * ms, drive=Spike()).run().table
    assert list(table["shift_ms"]) == within([4.2361, 1.6916])


def test_a_ring_with_sharp_spikes():
    synapse = Synapse.excitatory(g_max=0.1 * mS / cm**2, e_rev=0 * mV, v_th=-20 * mV, tau_decay=2 * ms)
    run = RingProtocol(Ring([Node(synapse, WangBuzsaki())] * 10)).run()
    assert (in_ms(run.period), in_ms(run.error) < 0.001) == (within(39.9529), True)


@pytest.mark.slow
def test_stiff_kinetics():
    """A filter of 1 us delays the leaky integrator's spike by just that."""
    cell = Neuron(
        "dv/dt = (x - v)/(10*ms) : volt\ndx/dt = (I_syn - x)/fast : volt",
        {"fast": 1 * us},
        threshold="v > 10*mV",
    )
    run = StimulusProtocol(Node(SQUARE, cell), [0] * ms, duration=5 * ms).run(accuracy=1e-5 * ms)
    assert run.table["time_ms"][0] == pytest.approx(10 * np.log(1.2) + 0.001, abs=1e-5)


@pytest.mark.parametrize("excess", [1e-6, -1e-6])
def test_a_peak_that_barely_reaches_the_threshold_is_not_stepped_over(excess):
    def response(t):
        return (np.exp(-t / 10) - np.exp(-t / 2)) / 4

    top = 2.5 * np.log(5)
    weight = 10 / response(top) * (1 + excess)
    synapse = Synapse("dx/dt = -x/(2*ms) : volt\nI_syn = x : volt", {"w": weight * mV}, on_pre="x += w")
    times = list(StimulusProtocol(Node(synapse, LEAKY), [0] * ms).run(traces=False).table["time_ms"])
    assert times == (within([brentq(lambda t: weight * response(t) - 10, 0, top)]) if excess > 0 else [])


def test_an_accuracy_that_cannot_be_met_is_said_so():
    with pytest.warns(ResultWarning, match="may be off by"):
        row = (
            EDFProtocol(INH, [25] * ms, max_cycles=20, tolerance=0.2 * ms)
            .run(accuracy=1e-4 * ms)
            .table.iloc[0]
        )
    assert 1e-4 < abs(row["onset_ms"] - REFERENCE["onset_I"]["25"]) < 1.5 * row["error_ms"] + 5e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "lost"),
    [("int(u > at)", 0.0), ("clip((u - at)/0.01, 0, 1)", 0.005), ("1/(1 + exp((at - u)/1e-5))", 0.0)],
)
def test_a_step_across_a_switch_is_as_accurate_as_any(gate, lost):
    # u is the time since the input, in units of 10 ms. g has no scale of its own until the gate opens.
    synapse = Synapse(
        f"du/dt = on/(10*ms) : 1\ndon/dt = 0/ms : 1\ndg/dt = {gate}*nS/ms : siemens\nI_syn = g/nS : 1",
        {"at": 0.5},
        on_pre="on = 1",
    )
    cell = Neuron("dv/dt = (I_syn - v)/(1*ms) : 1", threshold="v > 8", reset="v = -1e9")
    ats = np.linspace(0.3, 0.9, 40)
    sweep = Sweep(StimulusProtocol(Node(synapse, cell), [0] * ms, duration=25 * ms), at=ats).run()
    spikes = [x.events.query("kind == 'output'")["time_ms"].iloc[0] for x in sweep.results]
    rise = brentq(lambda t: t - 1 + np.exp(-t) - 8, 1, 20)
    assert spikes == pytest.approx(10 * (ats + lost) + rise, abs=5e-6)


@pytest.mark.slow
def test_a_switch_that_slides_gets_advice_that_helps():
    synapse = Synapse("dg/dt = -g/(50*ms) : 1\nI_syn = g : 1", on_pre="g += 4")

    def spikes(gate):
        equations = f"dv/dt = (w - v)/(10*ms) : 1\ndw/dt = (I_syn*{gate} - w)/(0.1*ms) : 1"
        node = Node(synapse, Neuron(equations, threshold="v > 0.5", reset="v = 0"))
        return StimulusProtocol(node, [0] * ms, duration=16 * ms).run().events.query("kind == 'output'")

    with pytest.warns(ResultWarning, match="diverged.*steep sigmoid"):
        assert spikes("int(w < 1)").empty
    # w is held near 1, so v reaches a half in 10 ms * log(2).
    assert np.diff(spikes("1/(1 + exp((w - 1)/0.001))")["time_ms"]) == pytest.approx([6.93], abs=0.02)
