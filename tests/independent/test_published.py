"""Other people's models at default settings, against SciPy."""

import numpy as np
import pytest
from brian2 import ms

from protocols import EDFProtocol, StimulusProtocol

from ..common import slow_but
from .published import MODELS

ACCURACY = 0.001


def spikes_of(node, inputs, until, **options):
    run = StimulusProtocol(node, inputs * ms, duration=until * ms).run(traces=False, **options)
    return run.table["time_ms"].to_numpy(), run.table["error_ms"].max()


@pytest.mark.parametrize("name", slow_but(lambda name: name == "adex_adapting", MODELS))
def test_every_spike_and_the_steady_delay(name):
    node, system, period = MODELS[name]()
    row = EDFProtocol(node, [period] * ms).run().table.iloc[0]
    cycles = (
        24 if name in ("hindmarsh_rose", "mihalas_niebur", "rothman_manis", "tsodyks_markram") else 9
    )  # these settle slowly
    inputs = period * np.arange(cycles)
    expected = system.spikes(inputs, cycles * period)
    np.testing.assert_allclose(spikes_of(node, inputs, cycles * period)[0], expected, atol=ACCURACY)
    last = expected[expected >= inputs[-1]] - inputs[-1]
    assert row["locking"] == f"1:{len(last)}"
    if len(last) == 1:
        assert row["onset_ms"] == pytest.approx(last[0], abs=ACCURACY)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:.*may be off by")
def test_no_time_is_further_off_than_promised(seed):
    """Random strengths and trains put many inputs near threshold, where errors are amplified."""
    rng = np.random.default_rng(seed)
    names = ["adex_adapting", "exponential_integrate_and_fire", "izhikevich_regular", "morris_lecar", "theta"]
    node, system, period = MODELS[[*names, "fitzhugh_nagumo"][seed % 6]]()
    share, accuracy = rng.uniform(0.6, 1.5), 10 ** rng.uniform(-4, -2)
    synapse = node.synapse.with_parameters(w=share * node.synapse.parameters["w"])
    inputs = np.cumsum(rng.exponential(period / 3, 20))
    inputs -= inputs[0]

    def kick(*state):
        return np.array(state) + share * (np.array(system.kick(*state)) - state)

    expected = system.spikes(inputs, inputs[-1] + period, [kick] * len(inputs))
    found, error = spikes_of(
        type(node)(synapse, node.neuron, node.detector), inputs, inputs[-1] + period, accuracy=accuracy * ms
    )
    assert len(found) == len(expected) > 2
    assert np.abs(found - expected).max() <= max(accuracy, error)
