"""The four-node ring locks to excitatory perturbations that come 1.5 ms faster than its own rhythm."""

import numpy as np
from brian2 import ms

from brian_events import Spike
from brian_events.plotting import plot_events, plot_traces
from protocols import EntrainmentProtocol, EPRCProtocol

from .common import INHIBITORY, PROBE, RING, Drawing, panels

MISMATCH = -1.5 * ms


def draw() -> Drawing:
    run = EntrainmentProtocol(RING, PROBE, mismatch=MISMATCH).run(traces=True)
    eprc = EPRCProtocol(INHIBITORY, PROBE, np.linspace(7, 12, 51) * ms, drive=Spike()).run()
    (predicted,) = [point.lag / ms for point in eprc.equilibria(MISMATCH) if point.stable]
    figure, (raster, voltage, lags) = panels(3, height=6)
    window = (run.table["time_ms"][0] + np.array([-70, 330])) * ms
    plot_events(run, raster, window).set(
        xlim=window / ms, xlabel="", title="Ring of four inhibitory nodes, ΔT = −1.5 ms"
    )
    plot_traces(run, voltage, window=window, node=0).set(xlim=window / ms, title="The perturbed node")
    lags.axhline(predicted, color="black", linestyle=":", label=f"predicted {predicted:.2f} ms")
    run.plot(lags)
    assert run.events is not None and run.traces is not None
    return figure, {"lags": run.table, "events": run.events, "trace": run.traces.query("node == 0")}
