"""The onset against the period: both kinds of node, and the inhibitory one over its synapse's parameters."""

import numpy as np
from brian2 import ms
from matplotlib.axes import Axes

from brian_events import SweepResult
from protocols import EDFProtocol, Sweep

from .common import EXCITATORY, INHIBITORY, MS_CM2, PERIODS, Drawing, panels, stacked


def _draw_each(ax: Axes, sweep: SweepResult, column: str, title: str) -> None:
    """A sweep's own plot also marks the periods that do not lock, which would crowd these small panels."""
    for value, edf in zip(sweep.summary[column], sweep.results, strict=True):
        assert edf is not None
        edf.plot(ax, unlocked=False, label=f"{value:g}")
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)


def draw() -> Drawing:
    figure, (kinds, by_strength, by_decay) = panels(3, height=6.6, sharex=True)
    edfs = {
        "inhibitory": EDFProtocol(INHIBITORY, PERIODS).run(),
        "excitatory": EDFProtocol(EXCITATORY, PERIODS).run(),
    }
    for name, edf in edfs.items():
        edf.plot(kinds, unlocked=False, label=name)
    inhibitory = EDFProtocol(INHIBITORY, np.linspace(20, 60, 161) * ms)
    sweeps = {
        "g_max": Sweep(inhibitory, g_max=[3.5, 5, 7, 10] * MS_CM2).run(),
        "tau_decay": Sweep(inhibitory, tau_decay=[0.5, 1, 1.5, 2] * ms).run(),
    }
    _draw_each(by_strength, sweeps["g_max"], "g_max_mS_per_cm2", r"$g_\mathrm{max}$ (mS/cm²)")
    _draw_each(by_decay, sweeps["tau_decay"], "tau_decay_ms", r"$\tau_\mathrm{decay}$ (ms)")
    by_strength.set(title="Inhibitory node, by synaptic strength", xlabel="")
    by_decay.set(title="Inhibitory node, by synaptic decay")
    kinds.set(title="Both kinds of node", xlabel="", ylim=(0, None))
    tables = {"kinds": stacked("node", {name: edf.curve for name, edf in edfs.items()})}
    return figure, tables | {name: sweep.table for name, sweep in sweeps.items()}
