"""Which figure a result's ``plot`` draws."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from .borders import plot_border
from .circuits import plot_basins, plot_circuit_run, plot_modulated, plot_rhythms
from .curves import plot_edf, plot_eprc, plot_iprc, plot_locking, plot_prc
from .diagrams import plot_diagram
from .gaits import plot_designed_gait, plot_switching
from .orbits import plot_branch, plot_orbit
from .rings import plot_design, plot_lags, plot_prediction, plot_robustness, plot_tongue
from .style import without_magnified_rounding
from .sweeps import plot_sweep
from .tables import plot_table
from .traces import plot_events

_PLOTS: dict[str, Callable[..., Axes]] = {
    "EDF": plot_edf,
    "EPRC": plot_eprc,
    "RingPrediction": plot_prediction,
    "RingRun": plot_events,
    "StimulusRun": plot_events,
    "Entrainment": plot_lags,
    "ArnoldTongue": plot_tongue,
    "SweepResult": plot_sweep,
    "Robustness": plot_robustness,
    "Design": plot_design,
    "Gait": plot_designed_gait,
    "Switching": plot_switching,
    "PRC": plot_prc,
    "IPRC": plot_iprc,
    "Locking": plot_locking,
    "CircuitRun": plot_circuit_run,
    "CircuitPrediction": plot_rhythms,
    "Orbit": plot_orbit,
    "Diagram": plot_diagram,
    "Branch": plot_branch,
    "Border": plot_border,
    "Basins": plot_basins,
    "ModulatedRun": plot_modulated,
    "Result": plot_table,
}


def plot_result(result: Any, ax: Axes | None, **options: Any) -> Axes:
    kinds = (kind.__name__ for kind in type(result).__mro__ if kind.__module__.startswith("brian_events."))
    plot = next(_PLOTS[name] for name in kinds if name in _PLOTS)
    return without_magnified_rounding(plot(result, ax, **options))
