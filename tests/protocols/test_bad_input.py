import numpy as np
import pytest
from brian2 import Hz, ms, mV, second

from brian_events import (
    Limits,
    Node,
    Recording,
    ResultWarning,
    Synapse,
    WangBuzsaki,
    measure_edf,
    predict_ring,
    to_brian,
)
from protocols import (
    DesignProtocol,
    EDFProtocol,
    EntrainmentProtocol,
    EPRCProtocol,
    RingProtocol,
    RobustnessProtocol,
    Sweep,
)

from ..common import INH, MS_CM2, PROBE, refused, ring_of

RING, EDF = ring_of("IIII"), EDFProtocol(INH, [40] * ms)


@pytest.fixture(autouse=True)
def nothing_compiles(empty_cache):
    yield
    assert not empty_cache.exists()


def test_default_inhibition_on_another_voltage_scale_warns():
    with pytest.warns(ResultWarning, match="so it excites"):
        EDFProtocol(Node(Synapse.inhibitory(), WangBuzsaki()), [40] * ms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EDFProtocol(INH, [20, 30]), "periods has no units.*ms"),
        (lambda: EDFProtocol(INH, [20] * Hz), "periods has the wrong units"),
        (lambda: EDFProtocol(INH, [20, 0] * ms), "periods must be positive"),
        (lambda: EDFProtocol(INH, [20, np.nan] * ms), "periods must be finite"),
        (lambda: EDFProtocol(INH, [] * ms), "periods is empty"),
        (lambda: EDFProtocol(INH, [0.02, 0.08] * ms), "exceed the pulse's width.*units"),
        (lambda: EDFProtocol(RING, [20] * ms), "node must be a Node"),
        (lambda: EDFProtocol(INH, [20] * ms, "spike"), r"drive must be Pulse\(\) or Spike\(\)"),
        (lambda: EDF.run(dt=0.01), "dt has no units"),
        (lambda: EDF.run(method="rk5"), "method must be one of"),
        (lambda: EDF.run(target="gpu"), "target must be one of"),
        (lambda: EDF.run(executor=4), "executor must be"),
        (lambda: RingProtocol([INH] * 2), "ring must be a Ring"),
        (lambda: RingProtocol(RING, initial=[{}]), "one for each of 4 nodes"),
        (lambda: EPRCProtocol(INH, Synapse.excitatory(), [0] * ms), "perturbation must be a Perturbation"),
        (lambda: EPRCProtocol(INH, PROBE, [] * ms), "offsets is empty"),
        (lambda: EntrainmentProtocol(RING, PROBE), "either period.*or mismatch"),
        (lambda: EntrainmentProtocol(RING, PROBE, 50 * ms, node=4), "node must be from 0 to 3"),
        (lambda: Sweep(EDF), "values is empty"),
        (lambda: Sweep(EDF, tau_decay=[] * ms), "tau_decay is empty"),
        (lambda: Sweep(EDF, tau=[1] * ms), "no parameter 'tau'"),
        (lambda: Sweep(EDF, tau_decay=[1, 0.05] * ms), "tau_rise.*shorter"),
        (lambda: RobustnessProtocol(RING, {"g_max": -0.1}), "cannot be negative"),
        (lambda: DesignProtocol(RING, "tau_decay", [2, 1] * ms, 56 * ms), "lower one first"),
        (lambda: DesignProtocol(RING, "tau_decay", [1, 2] * ms, 56 * ms, [0.5] * 4), "sum to 1"),
        (lambda: predict_ring([]), "edfs is empty"),
        (lambda: predict_ring([INH]), "must be of type EDF"),
        (lambda: to_brian(INH, [1, 2] * ms), "further apart than the pulse"),
        (lambda: Recording([1, 2], [3] * ms), "inputs has no units"),
        (lambda: measure_edf(Recording([0, 5] * ms, [1] * ms)), "evenly spaced inputs"),
    ],
)
def test_protocols_and_analysis(call, message):
    refused(call, message)


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (EDFProtocol(INH, np.linspace(20, 80, 300_000) * ms), {}, "300,000 points.*Limits.points="),
        (
            EDFProtocol(INH, [10, 80] * second),
            {},
            "240 s of simulated time.*seconds instead of ms.*duration=",
        ),
        (EPRCProtocol(INH, PROBE, [-25, 15] * second), {}, "seconds instead of ms"),
        (RingProtocol(RING, duration=1000 * second), {}, "1,000 s of simulated time"),
        (EntrainmentProtocol(RING, PROBE, 50 * second), {}, "seconds instead of ms"),
        (
            EDFProtocol(INH, np.linspace(50, 80, 9000) * ms),
            {"traces": True},
            "bytes for traces.*trace_bytes=",
        ),
        (EDF, {"dt": 1e-10 * ms}, "time steps.*units of dt"),
        (Sweep(EDF, g_max=np.ones(600) * MS_CM2, e_rev=np.ones(600) * mV), {}, "360,000 points"),
        (EDFProtocol(INH, [30, 40] * ms), {"limits": Limits(points=1)}, "2 points; the limit is 1"),
    ],
)
def test_limits(protocol, options, message):
    refused(lambda: protocol.run(**options), message)
