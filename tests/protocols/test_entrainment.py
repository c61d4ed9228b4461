import numpy as np
import pytest
from brian2 import ms

from brian_events import Perturbation, ResultWarning
from protocols import EntrainmentProtocol, RingProtocol, TongueProtocol

from ..common import MS_CM2, PROBE, in_ms, ring_of

RING = ring_of("IIII")


@pytest.mark.parametrize("node", [0, 2])
def test_the_papers_experiment_locks_from_the_default_start(node):
    period = RingProtocol(RING).run().period - 1.5 * ms
    run = EntrainmentProtocol(RING, PROBE, period=period, node=node).run(traces=True)
    assert (run.status, in_ms(run.lag)) == ("locked", pytest.approx(9.305, abs=0.03))
    assert run.table["lag_ms"].iloc[-1] == pytest.approx(9.305, abs=0.03)
    outputs = run.events.query("kind == 'output' and node == 1")["time_ms"]
    assert outputs.diff().iloc[-1] == pytest.approx(in_ms(period), abs=0.001)
    assert set(run.traces["node"]) == {0, 1, 2, 3}


def test_inhibitory_forcing_locks_at_a_longer_period():
    run = EntrainmentProtocol(RING, Perturbation.inhibitory(), mismatch=0.5 * ms).run()
    assert (run.status, in_ms(run.lag)) == ("locked", pytest.approx(5.378, abs=0.01))


@pytest.mark.parametrize("options", [{"mismatch": -1.5 * ms, "first_lag": 2.5 * ms}, {"mismatch": -3.5 * ms}])
def test_forcing_can_stop_the_ring(options):
    run = EntrainmentProtocol(RING, PROBE, **options).run()
    assert (run.status, run.lag) == ("extinguished", None)


def test_without_strength_the_lag_drifts_by_the_mismatch():
    run = EntrainmentProtocol(RING, Perturbation.excitatory(g_max=0 * MS_CM2), mismatch=-1.5 * ms).run()
    assert (run.status, run.lag) == ("drifting", None)
    assert run.table["lag_ms"].diff().median() == pytest.approx(-1.5, abs=0.001)


def test_slow_convergence_is_not_taken_for_drift():
    weak, options = Perturbation.excitatory(g_max=0.003 * MS_CM2), {"mismatch": -0.03 * ms}
    run = EntrainmentProtocol(RING, weak, **options).run()
    assert run.status == "locked"
    assert abs(run.table["lag_ms"][100] - in_ms(run.lag)) > 0.1
    with pytest.warns(ResultWarning, match="not settled"):
        assert EntrainmentProtocol(RING, weak, **options, max_cycles=40).run().status == "unsettled"


def test_a_lag_beyond_a_slope_of_two_alternates():
    run = EntrainmentProtocol(RING, Perturbation.excitatory(g_max=0.11 * MS_CM2), mismatch=2.1 * ms).run()
    a, b, c = run.table["lag_ms"].tail(3)
    assert (run.status, run.lag, a) == ("alternating", None, pytest.approx(c, abs=0.001))
    assert abs(a - b) > 0.1


def test_a_ring_without_a_rhythm_is_reported():
    assert EntrainmentProtocol(ring_of("EE"), PROBE, period=20 * ms).run().status == "no rhythm"


@pytest.mark.slow
def test_the_tongue_locks_within_its_predicted_border():
    mismatches = np.array([-3.6, -2.2, -1.9, -1.2, -0.4])
    tongue = TongueProtocol(RING, PROBE, mismatches * ms, [0.05, 0.1] * MS_CM2).run()
    table = tongue.table.merge(tongue.border.drop(columns="status"))
    assert list(table["status"] == "locked") == list(table["mismatch_ms"] > table["low_ms"])
    assert 0 < (table["status"] == "locked").sum() < len(table)
