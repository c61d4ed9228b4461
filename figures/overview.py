"""From a voltage trace to a bifurcation diagram. This is the picture in the README."""

import numpy as np
from brian2 import ms

from brian_events import Spike
from brian_events.plotting import plot_traces
from protocols import ContinuationProtocol, EDFProtocol, RingProtocol, StimulusProtocol

from .common import INHIBITORY, MS_CM2, RING, Drawing, panels


def draw() -> Drawing:
    figure, ((node, curve), (ring, diagram)) = panels(2, 2, height=5.4)
    run = StimulusProtocol(INHIBITORY, [5, 45] * ms).run()
    plot_traces(run, node, window=[0, 80] * ms).set(title="1. A node answers with a delay")
    node.plot([5, 45], [-30, -30], "^", color="C3")
    edf = EDFProtocol(INHIBITORY, np.linspace(30, 80, 51) * ms, Spike()).run()
    edf.plot(curve, y="phase", rings=[4]).set(title="2. Its eDF predicts a ring of four")
    rhythm = RingProtocol(RING).run(traces=True)
    title = f"3. The ring runs at {rhythm.period / ms:.2f} ms"
    plot_traces(rhythm, ring, window=[0, 110] * ms).set(title=title)
    ring.get_legend().remove()
    branch = ContinuationProtocol(RING, "g_max", [2, 6] * MS_CM2).run()
    branch.plot(diagram).set(title="4. The rhythm ends at a fold")
    diagram.legend(frameon=False)
    return figure, {"edf": edf.table, "branch": branch.table}
