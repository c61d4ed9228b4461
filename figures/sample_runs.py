"""An excitatory and an inhibitory node at steady state."""

import numpy as np
from brian2 import ms

from brian_events.plotting import plot_events, plot_traces
from protocols import EDFProtocol

from .common import EXCITATORY, INHIBITORY, Drawing, panels, stacked


def draw() -> Drawing:
    figure, axes = panels(3, 2, height=4.6, sharex="col", height_ratios=[1, 2, 2.5])
    runs = {}
    for (events, current, voltage), name, node, period in zip(
        axes.T, ["Excitatory", "Inhibitory"], [EXCITATORY, INHIBITORY], [15, 25], strict=True
    ):
        run = runs[name] = EDFProtocol(node, [period] * ms).run(traces=True)
        assert run.traces is not None
        window = (run.traces["time_ms"].max() - np.array([3.15, 0.1]) * period) * ms
        plot_events(run, events, window)
        plot_traces(run, current, "I_syn", window)
        plot_traces(run, voltage, "v", window)
        events.set(title=f"{name}: T = {period} ms, Δ = {run.table['onset_ms'][0]:.2f} ms", xlabel="")
        current.set(xlabel="")
    figure.align_ylabels()
    return figure, {
        part: stacked("node", {k: getattr(x, part) for k, x in runs.items()}) for part in ("events", "traces")
    }
