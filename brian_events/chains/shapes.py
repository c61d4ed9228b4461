"""One cycle of a neuron's steady output, which can be played to its targets. Times are in ms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Quantity, ms, mV
from numpy.typing import NDArray

from ..base.units import in_seconds, to_ms
from ..experiment import Outcome
from ..models.drives import Waveform
from ..simulation.outcome import trace_columns

Floats = NDArray[np.float64]
TRACED_CYCLES = 2.1  # enough to hold one whole cycle around an event
_IN_THE_CYCLE = 0.99  # of the period; a later spike would meet the next event
_SHORT_LEAD = 0.2  # of the period, that is kept before the event where the spikes need the rest
_RIGID = 1 / 3  # of the shortest interval, on each side of a spike: this part is moved, and not stretched
_MISS_OF_A_CUBIC = 3 / 128  # of the fourth difference, halfway between the middle two of four samples
_FEWEST_SAMPLES = 10  # that make a shape


@dataclass(frozen=True)
class Shape:
    waveform: Waveform  # for graded synapses
    spikes: tuple[float, ...]  # from the event on, for spike-triggered ones
    samples_for_one: int = 1  # of a usual trace, as for `finely_traced`

    @cached_property
    def blur(self) -> float:
        """About how far in time the cubic between its samples strays from the true voltage."""
        voltages = np.asarray(self.waveform.voltages)
        in_voltage = _MISS_OF_A_CUBIC * np.abs(np.diff(voltages, 4)).max()
        return in_voltage / np.abs(np.diff(voltages)).max() * to_ms(self.waveform.dt)

    def played(self, graded: bool, shortest: float) -> dict[str, Any]:
        """Arguments for a `Stimulus` whose period is at least `shortest`."""
        own = [0.0] if graded else [x for x in self.spikes if x < _IN_THE_CYCLE * shortest]
        waveform = self.waveform
        lead = to_ms(self.waveform.lead)
        if lead + self.spikes[-1] > (1 - _SHORT_LEAD) * shortest:  # the next event would cut them off
            skipped = int(max(lead - _SHORT_LEAD * shortest, 0) * ms / waveform.dt)
            waveform = Waveform(
                waveform.voltages[skipped:], waveform.dt, waveform.lead - skipped * waveform.dt
            )
        return {"times": in_seconds(own), "pulse": waveform}

    def halfway_to(self, other: "Shape | None") -> "Shape":
        """With each spike moved half of the way to its like in the other burst, if they have as many."""
        from scipy.interpolate import CubicSpline

        if other is None or len(other.spikes) != len(self.spikes) or len(self.spikes) == 1:
            return self
        old = np.array(self.spikes)
        new = (np.array(self.spikes) + other.spikes) / 2
        reach = _RIGID * min(np.diff(old).min(), np.diff(new).min())
        wave = self.waveform
        times = (np.arange(len(wave.voltages)) * wave.dt - wave.lead) / ms
        before, after = (
            np.clip([times[0], *np.add.outer(x, [-reach, reach]).ravel(), times[-1]], times[0], times[-1])
            for x in (old, new)
        )
        voltages = CubicSpline(times, np.asarray(wave.voltages))(np.interp(times, after, before))
        moved = Waveform(Quantity(voltages, dim=wave.voltages.dim), wave.dt, wave.lead)
        return replace(self, waveform=moved, spikes=tuple(new.tolist()))


def shape_in(run: Outcome, neuron: int, period: float) -> Shape | None:
    """It begins halfway through the longest quiet time.

    The run's last `TRACED_CYCLES` must be traced, or else all of the one cycle that it lasts.
    """
    trace = trace_columns(run, neuron)
    if len(trace.get("time_ms", ())) < _FEWEST_SAMPLES:
        return None
    times, voltages, *_ = trace.values()
    step = times[1] - times[0]
    events = run.events_ms[neuron]
    spikes = run.spikes_ms[neuron]
    count = int(np.ceil(period / step - 1e-6))
    if len(times) == count:
        times, events, spikes = (
            np.concatenate([x - 2 * period, x - period, x]) for x in (times, events, spikes)
        )
        voltages = np.tile(voltages, 3)
    last = voltages[-count:]
    high = np.flatnonzero(last >= (last.min() + last.max()) / 2)
    quiet = np.diff(high, append=high[0] + count)
    first = len(times) - count + (high + quiet // 2)[np.argmax(quiet)] % count - count
    first = max(min(first, len(times) - count - 2), 0)
    cycle = slice(first, first + count + 2)
    inside = events[(times[first] <= events) & (events < times[first] + period)]
    if not len(inside):
        return None
    samples = voltages[cycle] * mV if "v_mV" in trace else voltages[cycle]
    waveform = Waveform(samples, in_seconds(step), in_seconds(inside[0] - times[first]))
    own = spikes[(inside[0] <= spikes) & (spikes < times[first] + period)] - inside[0]
    return Shape(waveform, tuple(own.tolist()))
