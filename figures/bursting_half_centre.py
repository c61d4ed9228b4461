"""Two rebound bursters alternate at about the period that one's eDF predicts."""

import numpy as np
from brian2 import ms, mV

from brian_events import Burst, Node, Pulse, ReboundBurster, Ring, Spike, Synapse
from brian_events.plotting import plot_traces
from protocols import EDFProtocol, RingProtocol

from .common import MS_CM2, Drawing, panels


def draw() -> Drawing:
    synapse = Synapse.inhibitory(g_max=1 * MS_CM2, e_rev=-80 * mV, v_th=-20 * mV, tau_decay=20 * ms)
    node, pulse = Node(synapse, ReboundBurster(), Burst(gap=100 * ms)), Pulse(90 * ms)
    edf = EDFProtocol(node, np.linspace(354, 402, 7) * ms, Spike()).run()
    run = RingProtocol(Ring([node] * 2), kick=pulse).run(traces=True)
    assert run.traces is not None
    figure, (voltage, phase) = panels(2, height=5)
    plot_traces(run, voltage, window=[4000, 5000] * ms).set(
        title=f"Simulated period: {run.period / ms:.2f} ms"
    )
    edf.plot(phase, y="phase", rings=[2]).set(title="Prediction from the node's own bursts", xlim=(350, 415))
    return figure, {"edf": edf.table, "traces": run.traces.query("4000 <= time_ms <= 5000")}
