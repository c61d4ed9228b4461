"""Seaborn plots of results. Each takes an ``ax``, or makes one, and returns it."""

from .curves import plot_edf, plot_eprc
from .rings import plot_lags, plot_tongue
from .style import style
from .tables import plot_table
from .traces import plot_events, plot_traces

__all__ = [
    "plot_edf",
    "plot_eprc",
    "plot_events",
    "plot_lags",
    "plot_table",
    "plot_tongue",
    "plot_traces",
    "style",
]
