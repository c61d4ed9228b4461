"""A recorded trace with what was detected and paired in it."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, volt
from matplotlib.axes import Axes

from ..analysis.recorded.detection import events_among, scan
from ..analysis.recorded.pairing import response_to
from ..analysis.recorded.recording import Recording, times_in_ms
from ..analysis.recorded.trains import trains_in
from ..base import checks
from ..base.units import Floats
from ..models.detectors import Threshold
from .style import GREEN, GREY, ORANGE, PURPLE, RED, axes, legend_beside

_ROWS = np.array([0.06, 0.22, 0.3])  # above the trace, in its own heights: outputs, inputs, perturbations
_TRACE: dict[str, Any] = {"color": "black", "linewidth": 0.6}


def draw_spikes(ax: Axes, trace: pd.DataFrame | None, spikes: Floats, level: float) -> Axes:
    if trace is not None:
        ax.plot(trace["time_ms"], trace["v_mV"], **_TRACE)
        ax.axhline(level, color=GREY, linewidth=0.6, linestyle="--", label="level")
    ax.scatter(spikes, np.full(len(spikes), level), s=12, color=GREEN, label="detected", zorder=3)
    ax.set(xlabel="Time (ms)", ylabel="Events" if trace is None else "Voltage (mV)")
    legend_beside(ax)
    return ax


def _draw_signal(ax: Axes | None, signal: Any, ends: Floats | None, options: dict[str, Any]) -> Axes:
    detector = options.pop("detector", Threshold())
    values, start, spacing, level, spikes = scan(signal, detector, **options)
    scale = 1e3 if values.dim is volt.dim else 1.0
    places = spikes.trace_places
    shown = spikes.trace_values
    if ends is not None:  # A window shows every sample.
        first, last = np.clip((ends - start) / spacing, 0, len(values)).astype(int)
        places = np.arange(first, last, dtype=float)
        shown = np.asarray(values)[first:last]
    trace = pd.DataFrame({"time_ms": start + spacing * places, "v_mV": scale * shown})
    ax = draw_spikes(axes(ax), trace, events_among(start + spacing * spikes.places, detector), scale * level)
    ax.set(xlim=ends, ylabel="Voltage (mV)" if values.dim is volt.dim else "Signal")
    return ax


def _pairs(inputs: Floats, outputs: Floats) -> Floats:
    """A row for each input that has its own output."""
    pairs = [np.empty((0, 2))]
    for train in trains_in(inputs, outputs):
        if len(delays := response_to(train, 0).delays):
            pairs.append(np.column_stack([train.inputs, train.inputs + delays])[np.isfinite(delays)])
    return np.vstack(pairs)


def _draw_recording(ax: Axes, recording: Recording, ends: Floats | None) -> Axes:
    inputs, outputs, perturbations = times_in_ms(recording)
    if ends is None:
        given = inputs if len(inputs) else perturbations
        margin = max(np.ptp(given) / 20, 2 * np.median(np.diff(given)) if len(given) > 1 else 100)
        ends = np.array([given[0] - margin, given[-1] + margin])
    low = 0.0
    high = 1.0
    if recording.trace is not None and len(
        shown := recording.trace[recording.trace["time_ms"].between(*ends)]
    ):
        ax.plot(shown["time_ms"], shown["v_mV"], **_TRACE)
        low = shown["v_mV"].min()
        high = shown["v_mV"].max()
    above = high + (high - low) * _ROWS
    pairs = _pairs(inputs, outputs)
    links = np.column_stack([pairs, np.full(len(pairs), np.nan)]).ravel()
    ax.plot(links, np.tile([above[1], above[0], np.nan], len(pairs)), color=GREY, linewidth=0.6)
    is_paired = np.isin(outputs.round(6), pairs[:, 1].round(6))
    for label, times, row, marker, color in (
        ("input", inputs, 1, "v", RED),
        ("paired output", outputs[is_paired], 0, "o", GREEN),
        ("other output", outputs[~is_paired], 0, "x", ORANGE),
        ("perturbation", perturbations, 2, "d", PURPLE),
    ):
        if len(times):
            heights = np.full(len(times), above[row])
            ax.scatter(times, heights, s=12, marker=marker, color=color, label=label, zorder=3)
    ax.set(xlabel="Time (ms)", ylabel="Voltage (mV)", xlim=ends)
    if recording.trace is None:
        ax.set(ylabel="Events", yticks=[])
    legend_beside(ax)
    return ax


def plot_detection(
    recording: Any, ax: Axes | None = None, window: Quantity | None = None, **detection: Any
) -> Axes:
    """Draw a trace with what was detected on it. In a `Recording`, a line joins each input to its own output.

    Parameters
    ----------
    recording
        One `Recording`, such as ``read_events(path)[0]``, or a trace as `detect_events` takes it.
    ax
        The axes to draw on. By default it makes a figure.
    window
        The times (start, end) to show. By default a recording is shown from its first input to its last.
    **detection
        For a trace, the arguments of `detect_events`, such as ``detector`` and ``rate``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> wave = 30 * np.sin(np.arange(300) / 10) * mV
    >>> ax = plot_detection(wave, detector=Threshold(10 * mV), rate=1 * kHz)
    """
    ends = None if window is None else checks.times_ms("window", window)
    if ends is not None and len(ends) != 2:
        raise ValueError("window must be two times, (start, end).")
    if isinstance(recording, list | tuple):
        raise TypeError("recording must be one Recording, such as read_events(path)[0], or one trace.")
    if not isinstance(recording, Recording):
        return _draw_signal(ax, recording, ends, detection)
    if detection:
        raise TypeError(f"A Recording's events are detected already, so leave out {', '.join(detection)}.")
    return _draw_recording(axes(ax), recording, ends)
