"""A recorded trace with what was detected and paired in it."""

import numpy as np
from brian2 import Quantity
from matplotlib.axes import Axes

from ..analysis.recorded.pairing import response_to
from ..analysis.recorded.recording import Recording, times_in_ms
from ..analysis.recorded.trains import trains_in
from ..base import checks
from .style import GREEN, GREY, ORANGE, PURPLE, RED, axes, legend_beside


def plot_detection(recording: Recording, ax: Axes | None = None, window: Quantity | None = None) -> Axes:
    """Draw a recording's trace, if it has one, with its events. A line joins each input to its own output.

    Parameters
    ----------
    window
        The (start, end) to show. By default, from just before the first input to just after the last.
    """
    checks.instance("recording", recording, Recording, "one Recording, such as read_events(path)[0]")
    ax, (inputs, outputs, perturbations) = axes(ax), times_in_ms(recording)
    margin = max(np.ptp(inputs) / 20, 2 * np.median(np.diff(inputs)) if len(inputs) > 1 else 100)
    ends = [inputs[0] - margin, inputs[-1] + margin] if window is None else checks.times_ms("window", window)
    if len(ends) != 2:
        raise ValueError("window must be two times, (start, end).")
    low, high = 0.0, 1.0
    if recording.trace is not None and len(
        shown := recording.trace[recording.trace["time_ms"].between(*ends)]
    ):
        ax.plot(shown["time_ms"], shown["v_mV"], color="black", linewidth=0.6)
        low, high = shown["v_mV"].min(), shown["v_mV"].max()
    above = high + (high - low) * np.array([0.06, 0.22, 0.3])
    pairs = [np.empty((0, 2))]
    for train in trains_in(inputs, outputs):
        if len(delays := response_to(train, 0).delays):
            pairs.append(np.column_stack([train.inputs, train.inputs + delays])[np.isfinite(delays)])
    joined = np.vstack(pairs)
    ax.plot(
        np.column_stack([joined, np.full(len(joined), np.nan)]).ravel(),
        np.tile([above[1], above[0], np.nan], len(joined)),
        color=GREY,
        linewidth=0.6,
    )
    paired = np.isin(outputs.round(6), joined[:, 1].round(6))
    marks = [
        ("input", inputs, 1, "v", RED),
        ("paired output", outputs[paired], 0, "o", GREEN),
        ("other output", outputs[~paired], 0, "x", ORANGE),
        ("perturbation", perturbations, 2, "d", PURPLE),
    ]
    for label, times, row, marker, color in (mark for mark in marks if len(mark[1])):
        ax.scatter(
            times, np.full(len(times), above[row]), s=12, marker=marker, color=color, label=label, zorder=3
        )
    ax.set(xlabel="Time (ms)", ylabel="Events" if recording.trace is None else "Voltage (mV)", xlim=ends)
    if recording.trace is None:
        ax.set(yticks=[])
    legend_beside(ax)
    return ax
