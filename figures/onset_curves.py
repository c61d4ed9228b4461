"""The onset against the period: both kinds of node, and the inhibitory one over its synapse's parameters."""

import numpy as np
from brian2 import ms

from protocols import EDFProtocol, Sweep

from .common import EXCITATORY, INHIBITORY, MS_CM2, PERIODS, Drawing, panels, stacked


def draw() -> Drawing:
    figure, (kinds, by_strength, by_decay) = panels(3, height=6.6, sharex=True)
    edfs = {
        "inhibitory": EDFProtocol(INHIBITORY, PERIODS).run(),
        "excitatory": EDFProtocol(EXCITATORY, PERIODS).run(),
    }
    for name, edf in edfs.items():
        edf.plot(kinds, label=name)
    inhibitory = EDFProtocol(INHIBITORY, np.linspace(20, 60, 161) * ms)
    sweeps = {
        "g_max": Sweep(inhibitory, g_max=[3.5, 5, 7, 10] * MS_CM2).run(),
        "tau_decay": Sweep(inhibitory, tau_decay=[0.5, 1, 1.5, 2] * ms).run(),
    }
    sweeps["g_max"].plot(by_strength).set(title="Inhibitory node, by synaptic strength", xlabel="")
    sweeps["tau_decay"].plot(by_decay).set(title="Inhibitory node, by synaptic decay")
    kinds.set(title="Both kinds of node", xlabel="", ylim=(0, None))
    tables = {"kinds": stacked("node", {name: edf.curve for name, edf in edfs.items()})}
    return figure, tables | {name: sweep.table for name, sweep in sweeps.items()}
