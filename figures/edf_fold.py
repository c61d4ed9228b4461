"""The inhibitory node's eDF turns back at T_min, where a multiplier passes through 1."""

import numpy as np
from brian2 import ms

from brian_events import Stimulus
from protocols import ContinuationProtocol, EDFProtocol

from .common import INHIBITORY, Drawing, panels


def draw() -> Drawing:
    edf = EDFProtocol(INHIBITORY, np.linspace(24, 30, 25) * ms, unstable_branch=True).run()
    pulses = [Stimulus(period=28 * ms)]
    branch = ContinuationProtocol(INHIBITORY, "period", [24, 30] * ms, stimuli=pulses, step=0.01).run()
    figure, (onsets, multipliers) = panels(2, height=5, sharex=True)
    edf.plot(onsets).set(title="The inhibitory node under pulses", xlabel="")
    branch.plot(multipliers, y="multiplier").set(yscale="log", xlim=(24, 30), xlabel="Input period T (ms)")
    multipliers.axhline(1, color="grey", linewidth=0.8)
    return figure, {"edf": edf.curve, "branch": branch.table}
