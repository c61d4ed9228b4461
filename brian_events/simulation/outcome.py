"""What a trial gives back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms

from ..analysis.events import opens_burst
from ..base.units import Floats, column_name, column_scale
from ..models.circuit import Circuit
from ..models.neuron import form_of
from ..models.neuron_form import IDLE
from ..models.stimuli import is_endless
from .code.random_numbers import normal, stream_of
from .state import State
from .state_tables import Ends


@dataclass(slots=True, eq=False, repr=False)
class Outcome:
    """One trial's run, so far or in whole. Its attributes are plain numbers; its methods give times.

    Attributes
    ----------
    index
        Which of its `Trials` it is.
    spikes_ms, events_ms
        For each neuron, its spikes and its detector's events. Both are empty if the run diverged.
    duration_ms
        The time simulated.
    at_rest
        Whether the stimuli are over and no variable has moved in the last part of the run.
    drift
        How far the slowest variable's range moved between the last two parts, as a share of its peak.
    diverged
        Whether the integration failed.
    final
        Whether the run has reached its ``max_duration``.
    accuracy_ms, dt_ms
        As asked of ``run``. The step is None where it adapts.
    is_coarse
        Whether this is the rougher run from which the error is estimated. Only ``until`` sees those.
    verdict
        What the trial's ``until`` returned.
    error_ms
        An estimate of the largest error among the events, or among a `Verdict`'s times. It is infinite if the
        number of events or the verdict depends on the step, and NaN if it was not checked.
    state
        The `State` at the end, with ``keep_state=True`` and unless the run diverged; else None.
    step_tolerance
        The error that each step was allowed, as a share of a variable's peak; zero for a fixed step.
    range_change
        How far either end of any variable's range moved between the run's last two parts, as a share of that
        range. Unlike `drift`, it also sees a wave that grows, fades or is irregular.

    Examples
    --------
    >>> import pandas as pd
    >>> class Count(Protocol):
    ...     def rounds(self):
    ...         (outcome,) = yield Trial(Node(Synapse.inhibitory()), Stimulus(times=[0, 40] * ms))
    ...         return pd.DataFrame({"events": [len(outcome.events_ms[0])], "at_rest": outcome.at_rest})
    >>> Count().run().table
       events  at_rest
    0       2     True
    """

    circuit: Circuit
    index: int
    spikes_ms: list[Floats]
    events_ms: list[Floats]
    duration_ms: float
    at_rest: bool
    drift: float
    diverged: bool
    final: bool
    accuracy_ms: float
    dt_ms: float | None
    verdict: Any = None
    error_ms: float = np.nan
    is_coarse: bool = False
    _samples: Floats | None = None  # (time, neuron, [voltage, input]) in SI
    _interval: float = np.nan  # between them, in ms
    _skipped: int = 0  # samples before the first
    _plan: Any = None
    _seed: Any = 0
    state: State | None = None
    step_tolerance: float = 0.0
    range_change: float = 0.0
    _next_look: float = np.nan
    _named: tuple[Any, ...] = ()  # each further variable that was traced, with its samples
    _stiffness: Any = None  # why it diverged, if only for that
    _swing: float = np.nan  # of the variable that moved most in the run's last part, as a share of its peak
    _ends: Any = None  # of all its trials, if they were bundled

    @property
    def slowest_ms(self) -> float:
        """The model's longest time constant or delay, as its `Trials` give it."""
        return float(self._plan.wiring.slowest_ms)

    def events(self, neuron: str | int = 0) -> Quantity:
        """A neuron's output events."""
        return self.events_ms[self.circuit.index(neuron)] * ms

    def spikes(self, neuron: str | int = 0) -> Quantity:
        """A neuron's spikes, which differ from its events only under a `Burst` detector."""
        return self.spikes_ms[self.circuit.index(neuron)] * ms

    def stimulus_times(self, stimulus: int = 0) -> Quantity:
        """When the events of the trial's `Stimulus` with this index came, with their jitter."""
        one = self._plan.stimuli[stimulus]
        wiring = self._plan.wiring
        start = 1e3 * np.asarray(one.start).take(self.index, mode="clip")
        own = 1e3 * np.asarray(one.times)
        times = start + own
        if one.period is not None:
            period = 1e3 * np.asarray(one.period).take(self.index, mode="clip")
            first = 0.0
            if self._plan.clocks is not None and is_endless(one):
                start -= self._plan.clocks[self.index]
                first = -(start + own.max(initial=0)) // period
            last = min(one.repeats or np.inf, (self.duration_ms - min(start, 0)) // period + 2)
            times = start + np.add.outer(period * np.arange(first, last), own).ravel()
            times = times[times >= 0]
        if jitter := 1e3 * float(getattr(one.pulse, "jitter", 0)):
            member = len(wiring.cells) + [x.stimulus for x in wiring.inputs].index(
                stimulus % len(self._plan.stimuli)
            )
            times = np.maximum.accumulate(
                np.maximum(times + jitter * normal(stream_of(self._seed, member), np.arange(len(times))), 0)
            )
        return times[times < self.duration_ms - 1e-9] * ms

    def trace(self, neuron: str | int = 0) -> pd.DataFrame | None:
        """``time_ms``, the voltage, the input and any named variables, on a grid; None without ``traces``."""
        return None if self._samples is None else pd.DataFrame(self._trace_columns(neuron))

    def _trace_columns(self, neuron: str | int) -> dict[str, Floats]:
        if self._samples is None:
            return {}
        index = self.circuit.index(neuron)
        neurons = list(self.circuit.neurons.values())
        own = neurons[index]
        form = form_of(own)
        columns = {"time_ms": (self._skipped + np.arange(len(self._samples))) * self._interval}
        for k, (name, dim) in enumerate((("v", form.voltage_dim), ("I_syn", form.current))):
            if dim is not None:
                columns[column_name(name, dim)] = self._samples[:, index, k] / column_scale(dim)
        if own.voltage is None and any(x.voltage for x in neurons):
            # Among neurons, a limb's first variable would pass for a voltage.
            del columns[column_name("v", form.voltage_dim)]
        elif form.voltage == IDLE:
            columns["v"] = np.nan * columns["v"]
        for traced, values in self._named:
            name = column_name(traced.label.replace(".", "_"), traced.dim)
            if traced.cell == index:
                # The released columns keep their meaning, whatever a variable is called.
                is_taken = name in columns and not np.array_equal(
                    columns[name], values / column_scale(traced.dim)
                )
                columns[f"own_{name}" if is_taken else name] = values / column_scale(traced.dim)
        return columns

    def __repr__(self) -> str:
        found = "diverged" if self.diverged else f"{sum(map(len, self.events_ms))} events"
        return f"<Outcome: {found} in {self.duration_ms:g} ms>"


def look_again_at(outcome: Outcome, time_ms: float) -> None:
    """For an ``until`` that goes on. The engine takes this time if it is near its own choice."""
    outcome._next_look = time_ms


def trace_columns(outcome: Outcome, neuron: int) -> dict[str, Floats]:
    """Those of its `trace`, without the cost of a table."""
    return outcome._trace_columns(neuron)


def swing_of(outcome: Outcome) -> float:
    return outcome._swing


def stiffness_of(outcome: Outcome) -> Any:
    return outcome._stiffness


def wiring_of(outcome: Outcome) -> Any:
    return outcome._plan.wiring


def longest_ms(outcome: Outcome) -> float:
    """How long its trial might have run."""
    return float(outcome._plan.longest[outcome.index])


def events_among(spikes: list[Floats], gaps: list[float | None]) -> list[Floats]:
    return [x if gap is None else x[opens_burst(x, gap)] for x, gap in zip(spikes, gaps, strict=True)]


def ends_in(outcome: Outcome) -> Ends:
    """Of trials that were `bundled`."""
    return outcome._ends
