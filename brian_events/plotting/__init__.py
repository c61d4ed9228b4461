"""Seaborn plots of results. Each takes an ``ax``, or makes one, and returns it."""

from ._curves import plot_edf, plot_eprc
from ._rings import plot_lags, plot_tongue
from ._style import style
from ._traces import plot_events, plot_traces

__all__ = ["plot_edf", "plot_eprc", "plot_events", "plot_lags", "plot_tongue", "plot_traces", "style"]
