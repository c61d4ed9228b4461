import numpy as np
import pytest
from brian2 import TimedArray, ms, mV
from scipy.optimize import brentq

from brian_events import Current
from brian_events.plotting import plot_traces
from protocols import StimulusProtocol

from ..common import EXC, QUICK
from ..independent import ode


@pytest.mark.slow
def test_a_poisson_train_whose_pulses_overlap():
    times = np.cumsum(np.random.default_rng(0).exponential(12, 30))
    run = StimulusProtocol(EXC, times[::-1] * ms).run()
    opens = np.diff(times, prepend=-np.inf) > 2.2
    widths = times[np.append(opens[1:], True)] + 2.2 - times[opens]
    (expected,) = ode.spike_times(
        [ode.Cell(ode.hodgkin_huxley, 25, 0.3, 50)], times[opens], widths, times[-1] + 50
    )
    assert run.status == "at rest" and 5 < len(expected) < 30
    np.testing.assert_allclose(run.events.query("kind == 'output'")["time_ms"], expected, atol=0.001)
    np.testing.assert_allclose(np.interp(expected, run.traces["time_ms"], run.traces["v_mV"]), 25, atol=0.3)
    assert run.notes[0].startswith(f"{(~opens).sum()} inputs came while")
    assert plot_traces(run).has_data() and run.plot().has_data()


def test_a_step_fires_at_the_known_rate():
    run = StimulusProtocol(QUICK, current=Current.step(30 * mV, 5.01 * ms, 26 * ms)).run()
    np.testing.assert_allclose(run.table["time_ms"], 5.01 + 10 * np.log(1.5) * np.arange(1, 6), atol=1e-4)
    during = run.traces["time_ms"].between(5.01, 25.99)
    np.testing.assert_allclose(run.traces["I_syn_mV"], 30 * during)


def test_a_ramp():
    run = StimulusProtocol(
        QUICK, current=Current.ramp(0 * mV, 50 * mV, 0 * ms, 100 * ms), duration=35 * ms
    ).run()
    expected = brentq(lambda t: (t - 10 * (1 - np.exp(-t / 10))) / 2 - 10, 0, 100)
    assert (run.status, list(run.table["time_ms"])) == ("active", [pytest.approx(expected, abs=1e-4)])


@pytest.mark.parametrize("timed", [False, True])
def test_a_sampled_waveform_adds_to_the_synapse(timed):
    values = np.random.default_rng(1).uniform(-5, 5, 200)
    wave = (
        Current.sampled(TimedArray(values * mV, dt=0.1 * ms))
        if timed
        else Current.sampled(values * mV, 0.1 * ms)
    )
    run = StimulusProtocol(QUICK, [19.9] * ms, current=wave, duration=20.01 * ms).run()
    values[-1] += 60
    expected = values @ (-np.expm1(-0.01) * np.exp(-0.01 * np.arange(200)[::-1]))
    assert run.traces["v_mV"].iloc[-1] == pytest.approx(expected, abs=1e-6)
