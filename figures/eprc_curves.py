"""The inhibitory node's ePRCs for both kinds of perturbation, with their zero crossings."""

import numpy as np
import seaborn as sns
from brian2 import ms

from brian_events import Perturbation
from protocols import EPRCProtocol

from .common import INHIBITORY, Drawing, panels, stacked


def draw() -> Drawing:
    figure, axes = panels(2, height=5, sharex=True)
    probes, tables = {"Excitatory": Perturbation.excitatory(), "Inhibitory": Perturbation.inhibitory()}, {}
    for ax, (name, probe), color in zip(axes, probes.items(), sns.color_palette()[1::-1], strict=True):
        eprc = EPRCProtocol(INHIBITORY, probe, np.linspace(-25, 15, 401) * ms).run()
        eprc.plot(ax, mismatch=0 * ms, color=color).set(title=f"{name} perturbation")
        tables[name] = eprc.table
    return figure, {"shifts": stacked("perturbation", tables)}
