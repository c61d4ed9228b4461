"""Events in a sampled signal, between its samples and with hysteresis."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, StateMonitor, get_dimensions, second, volt
from brian2.core.variables import VariableView

from ...base import checks
from ...base.units import Floats
from ...models.detectors import Burst, Detector, Threshold, burst_gap, is_downward
from ..events import opens_burst

HYSTERESIS_VOLTS = 0.005
_THINNED = 4000  # pairs of points that are kept for a plot


class Scan(NamedTuple):
    crossings: Floats  # in samples
    positions: Floats  # of the thinned signal, in samples
    values: Floats


def scan(
    pieces: Iterable[Floats], length: int, level: float, hysteresis: float, downward: bool = False
) -> Scan:
    """After a crossing, the signal must go back past the level by `hysteresis` before the next one counts."""
    found, positions, values = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    offset, armed, previous, stride = 0, None, 0.0, max(length // _THINNED, 1)
    for piece in pieces:
        if not np.isfinite(piece).all():
            raise ValueError("The signal holds NaN or infinity; cut those samples out or fill them in.")
        x = level - piece if downward else piece - level
        low, high = x < -hysteresis if hysteresis else x <= 0, x > 0
        armed = bool(x[0] <= 0) if armed is None else armed
        rises = np.flatnonzero(high & ~np.append(previous > 0 or not offset, high[:-1]))
        falls = np.flatnonzero(low & ~np.append(False, low[:-1]))
        falls_before = falls.searchsorted(rises)
        counts = np.diff(falls_before, prepend=-1 if armed else 0) > 0
        before = np.where(rises > 0, x[rises - 1], previous)[counts]
        found.append(offset + rises[counts] - x[rises[counts]] / (x[rises[counts]] - before))
        armed = len(falls) > falls_before[-1] if len(rises) else armed or bool(len(falls))
        whole = piece[: len(piece) // stride * stride].reshape(-1, stride)
        kept = (
            np.sort([whole.argmin(axis=1), whole.argmax(axis=1)], axis=0).T
            + stride * np.arange(len(whole))[:, None]
        )
        positions.append(offset + np.unique(kept).astype(float))
        values.append(piece[np.unique(kept)])
        offset, previous = offset + len(piece), float(x[-1])
    return Scan(*map(np.concatenate, (found, positions, values)))


def as_detector(detector: Any) -> Detector:
    checks.instance("detector", detector, (Threshold, Burst), "a Threshold(level) or a Burst(gap, level)")
    return detector


def events_among(spikes_ms: Floats, detector: Detector) -> Floats:
    return spikes_ms if (gap := burst_gap(detector)) is None else spikes_ms[opens_burst(spikes_ms, gap)]


def _samples(trace: Any, rate: Any, index: int | None, variable: str) -> tuple[Quantity, float, float]:
    """With the first one's time and their spacing, in ms."""
    if isinstance(trace, StateMonitor):
        checks.one_of("variable", variable, trace.record_variables)
        values, times = getattr(trace, variable)[:].T, np.asarray(trace.t[:]) * 1e3
        start, spacing = (times[0], times[1] - times[0]) if len(times) > 1 else (0.0, 1.0)
    elif hasattr(trace, "sampling_period"):  # Neo
        in_volt = trace.units.simplified.dimensionality.string == "kg*m**2/(s**3*A)"
        values = (
            np.asarray(trace.rescale("V").magnitude, float) * volt if in_volt else np.asarray(trace.magnitude)
        )
        start, spacing = (float(x.rescale("ms")) for x in (trace.t_start, trace.sampling_period))
    elif rate is None:
        raise TypeError("An array needs its sampling rate, as in rate=20*kHz.")
    else:
        values = trace[:] if isinstance(trace, VariableView) else trace
        start, spacing = (
            0.0,
            1e3 / float(checks.positive("rate", checks.scalar("rate", rate, (1 / second).dim))),
        )
    values = checks.quantity("trace", values)
    if values.ndim == 2 and index is None and values.shape[1] > 1:
        raise ValueError(f"trace has {values.shape[1]} channels; pick one with index=0.")
    if values.ndim == 2:
        values = values[:, checks.integer("index", index or 0, 0, values.shape[1] - 1)]
    return checks.vector("trace", values), start, spacing


def detect_events(
    trace: Any,
    detector: Threshold | Burst = Threshold(),  # noqa: B008 (it is immutable)
    *,
    rate: Quantity | None = None,
    index: int | None = None,
    variable: str = "v",
    hysteresis: Quantity | None = None,
) -> Quantity:
    """The times of spikes or bursts in a trace, interpolated between its samples.

    Parameters
    ----------
    trace
        A Neo ``AnalogSignal``, a ``StateMonitor``, or an array with its `rate`.
    detector
        Its level is 0 mV by default.
    rate
        Samples per second, for an array.
    index, variable
        Which channel or neuron, and which of a monitor's variables.
    hysteresis
        How far the signal must go back past the level before it can cross again, so that noise makes no
        extra events. By default 5 mV, or a tenth of its range for a signal that is not in volt.

    Examples
    --------
    >>> wave = 30 * np.sin(2 * np.pi * (np.arange(300) - 20.5) / 100) * mV
    >>> detect_events(wave, rate=1 * kHz)
    array([ 20.5, 120.5, 220.5]) * msecond
    """
    values, start, spacing = _samples(trace, rate, index, variable)
    if as_detector(detector).level is None and get_dimensions(values) is not volt.dim:
        raise ValueError(
            "trace is not in volt; give its unit, as in trace*mV, or a level, as in Threshold(0.5)."
        )
    level = 0.0 if detector.level is None else float(checks.scalar("level", detector.level, values.dim))
    margin = HYSTERESIS_VOLTS if values.dim is volt.dim else np.ptp(np.asarray(values)) / 10
    if hysteresis is not None:
        margin = abs(float(checks.scalar("hysteresis", hysteresis, values.dim)))
    found = scan([np.asarray(values)], len(values), level, margin, is_downward(detector))
    return events_among(start + spacing * found.crossings, detector) * 1e-3 * second
