"""Events in a sampled signal, between its samples and with hysteresis."""

from typing import Any, NamedTuple

import numpy as np
from brian2 import Quantity, StateMonitor, get_dimensions, second, volt
from brian2.core.variables import VariableView

from ...base import checks
from ...base.errors import warn
from ...base.units import Floats
from ...models.detectors import Burst, Detector, Threshold, burst_gap, is_downward
from ..events import opens_burst
from .crossings import Spikes, dropped_notes, find_spikes

HYSTERESIS_VOLTS = 0.005  # well above an electrode's noise, and well below a spike's height


class Scanned(NamedTuple):
    values: Quantity
    start: float  # ms
    spacing: float  # ms
    level: float  # in SI units
    spikes: Spikes


def as_detector(detector: Any) -> Detector:
    checks.instance("detector", detector, (Threshold, Burst), "a Threshold(level) or a Burst(gap, level)")
    return detector


def events_among(spikes_ms: Floats, detector: Detector) -> Floats:
    return spikes_ms if (gap := burst_gap(detector)) is None else spikes_ms[opens_burst(spikes_ms, gap)]


def _samples(trace: Any, rate: Any, index: int | None, variable: str) -> tuple[Quantity, float, float]:
    """With the first one's time and their spacing, in ms."""
    if isinstance(trace, StateMonitor):
        checks.one_of("variable", variable, trace.record_variables)
        values = getattr(trace, variable)[:].T
        times = np.asarray(trace.t[:]) * 1e3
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
        start = 0.0
        spacing = 1e3 / float(checks.positive("rate", checks.scalar("rate", rate, (1 / second).dim)))
    values = checks.quantity("trace", values)
    if values.ndim == 2 and index is None and values.shape[1] > 1:
        raise ValueError(f"trace has {values.shape[1]} channels; pick one with index=0.")
    if values.ndim == 2:
        values = values[:, checks.integer("index", index or 0, 0, values.shape[1] - 1)]
    return checks.vector("trace", values), start, spacing


def scan(
    trace: Any,
    detector: Detector,
    rate: Quantity | None = None,
    index: int | None = None,
    variable: str = "v",
    hysteresis: Quantity | None = None,
) -> Scanned:
    values, start, spacing = _samples(trace, rate, index, variable)
    if as_detector(detector).level is None and get_dimensions(values) is not volt.dim:
        raise ValueError(
            "trace is not in volt; give its unit, as in trace*mV, or a level, as in Threshold(0.5)."
        )
    level = 0.0 if detector.level is None else float(checks.scalar("level", detector.level, values.dim))
    samples = np.asarray(values)
    largest = HYSTERESIS_VOLTS if values.dim is volt.dim else np.ptp(samples) / 10
    given = None if hysteresis is None else abs(float(checks.scalar("hysteresis", hysteresis, values.dim)))
    spikes = find_spikes([samples], samples, len(samples), level, given, largest, is_downward(detector))
    return Scanned(values, start, spacing, level, spikes)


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
        extra events. By default it is half of the way from the level to the signal's baseline, but at most
        5 mV, or a tenth of the range of a signal that is not in volt; and a crossing also counts if the
        signal goes on three times as far beyond the level.

    Returns
    -------
    Quantity
        The times. A warning tells if many crossings or peaks were dropped.

    Examples
    --------
    >>> wave = 30 * np.sin(2 * np.pi * (np.arange(300) - 20.5) / 100) * mV
    >>> detect_events(wave, rate=1 * kHz)
    array([ 20.5, 120.5, 220.5]) * msecond
    """
    scanned = scan(trace, detector, rate=rate, index=index, variable=variable, hysteresis=hysteresis)
    spikes = scanned.spikes
    if notes := dropped_notes(len(spikes.places), spikes.unarmed, spikes.too_low, spikes.doubtful):
        warn(" ".join(notes) + " plot_detection shows them.")
    return events_among(scanned.start + scanned.spacing * spikes.places, detector) * 1e-3 * second
