"""Seaborn plots of results. Each takes an ``ax``, or makes one, and returns it."""

from .borders import plot_border
from .circuits import plot_basins, plot_circuit, plot_gait
from .curves import plot_edf, plot_eprc, plot_iprc, plot_locking, plot_prc
from .diagrams import plot_diagram
from .gaits import plot_designed_gait, plot_switching
from .maps import plot_map
from .orbits import plot_branch, plot_multipliers, plot_orbit
from .recordings import plot_detection
from .rings import plot_lags, plot_tongue
from .style import style
from .tables import plot_table
from .traces import plot_events, plot_phase_plane, plot_traces

# The command line needs these too, but they are not public.
from .recordings import draw_spikes as draw_spikes  # isort: skip
from .style import plain as plain  # isort: skip

__all__ = [
    "plot_basins",
    "plot_border",
    "plot_branch",
    "plot_circuit",
    "plot_designed_gait",
    "plot_detection",
    "plot_diagram",
    "plot_edf",
    "plot_eprc",
    "plot_events",
    "plot_gait",
    "plot_iprc",
    "plot_lags",
    "plot_locking",
    "plot_map",
    "plot_multipliers",
    "plot_orbit",
    "plot_phase_plane",
    "plot_prc",
    "plot_switching",
    "plot_table",
    "plot_tongue",
    "plot_traces",
    "style",
]
