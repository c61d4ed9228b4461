"""The classical PRC, against SciPy and against a forced pacemaker."""

import numpy as np
import pytest
from brian2 import cm, ms, uA

from brian_events import Circuit, HodgkinHuxley, Node, Stimulus, Synapse
from protocols import CircuitProtocol, EPRCProtocol, PRCProtocol

from ..circuits import NETWORKS
from ..common import PROBE, in_ms, refused

PACEMAKER = HodgkinHuxley(I_bias=10 * uA / cm**2)


def test_both_orders_match_the_reference():
    expected = NETWORKS["classical PRC, 10 uA/cm^2, excitatory probe"]
    shifts = expected["first_and_second_order"]
    prc = PRCProtocol(PACEMAKER, PROBE, list(map(float, shifts))).run()
    assert in_ms(prc.period) == pytest.approx(expected["period"], abs=0.001)
    np.testing.assert_allclose(prc.table[["shift_ms", "second_shift_ms"]], list(shifts.values()), atol=0.001)


def test_each_curve_points_to_the_other():
    refused(lambda: PRCProtocol(HodgkinHuxley(), PROBE), "EPRCProtocol")
    refused(
        lambda: EPRCProtocol(Node(Synapse.inhibitory(), PACEMAKER), PROBE, [1] * ms).run(), "[^E]PRCProtocol"
    )


@pytest.mark.parametrize("period", [14, 15])
def test_a_pacemaker_locks_at_the_predicted_lag(period):
    lags = [in_ms(x.lag) for x in PRCProtocol(PACEMAKER, PROBE).run().equilibria(period * ms) if x.stable]
    forcing = Stimulus("a", PROBE.synapse, pulse=PROBE.pulse, period=period * ms, repeats=101)
    events = CircuitProtocol(Circuit({"a": PACEMAKER}), [forcing], 100 * period * ms).run().events
    lag = -events.query("kind == 'output'")["time_ms"].iloc[-1] % period
    assert np.abs(np.subtract(lags, lag)).min() < 0.1
