"""Each result's usual figure."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from ..analysis._result import Result
from ._curves import plot_edf, plot_eprc
from ._rings import plot_design, plot_lags, plot_prediction, plot_robustness, plot_tongue
from ._sweeps import plot_sweep
from ._traces import plot_events

_PLOTS: dict[str, Callable[..., Axes]] = {
    "EDF": plot_edf,
    "EPRC": plot_eprc,
    "RingPrediction": plot_prediction,
    "RingRun": plot_events,
    "Entrainment": plot_lags,
    "ArnoldTongue": plot_tongue,
    "SweepResult": plot_sweep,
    "Robustness": plot_robustness,
    "Design": plot_design,
}


def plot_result(result: Result, ax: Axes | None, **options: Any) -> Axes:
    return _PLOTS[type(result).__name__](result, ax, **options)
