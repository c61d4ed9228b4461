"""What is applied to a circuit from outside: events through a synapse, or a current."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray, ms, second

from ..base import checks
from ..base.memory import Key
from ..base.units import with_unit
from .drives import Perturbation, Pulse, Waveform
from .synapse import Synapse
from .timed_arrays import Samples
from .value import Value, content_without, unchecked

_PULSE = Pulse()
_AT_ZERO = np.zeros(1) * ms


def _from_zero(name: str, value: Any) -> Quantity:
    times = checks.quantity(name, value, second.dim)
    if times.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {times.shape}; flatten it.")
    if (np.asarray(times) < 0).any():
        raise ValueError(f"{name} cannot be negative, since a run starts at 0; add an offset to all times.")
    return np.asarray(times).reshape(-1) * second


def _check_target(target: Any) -> None:
    checks.instance("target", target, (str, int, np.integer), "a neuron's name or position")


@dataclass(frozen=True, eq=False)
class Stimulus(Value):
    """Input events into a neuron, each as a `Pulse` or as one run of ``on_pre``. Pulses that overlap merge.

    Parameters
    ----------
    target
        The neuron's name or position. By default the first, which is a node's only one.
    synapse
        A synapse of the stimulus's own. By default the events go into the target's one synapse.
    times
        In any order.
    pulse
        The shape of each event: a `Pulse` or a `Waveform`.
    period
        Repeat the times with this period.
    repeats
        How often; by default without end.
    start
        Added to all times. In `Trials`, this and `period` can hold one value for each trial.
    connection
        Send the events into the circuit's connection with this index, whatever `target` says.
    instead
        The events stand in for those of the connection's source, which is heard only when they are over.

    Examples
    --------
    >>> node, train = Node(Synapse.inhibitory()), Stimulus(period=24.5 * ms)
    >>> OrbitProtocol(node, [train]).run().pattern
    '5:4'
    """

    target: str | int = 0
    synapse: Synapse | None = None
    times: Quantity = field(default_factory=lambda: _AT_ZERO)
    _: KW_ONLY
    pulse: Pulse | Waveform = _PULSE
    period: Quantity | None = None
    repeats: int | None = None
    start: Quantity = field(default_factory=lambda: _AT_ZERO)
    connection: int | None = None
    instead: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.target, Quantity | list):
            raise TypeError("The first argument is the target neuron; write Stimulus(times=...).")
        _check_target(self.target)
        checks.instance("synapse", self.synapse, (Synapse, type(None)), "a Synapse or None")
        checks.instance("pulse", self.pulse, (Pulse, Waveform), "a Pulse(...) or a Waveform(...)")
        if self.connection is not None:
            checks.integer("connection", self.connection, 0)
        if self.times is not _AT_ZERO:
            self._set(times=np.sort(np.asarray(_from_zero("times", self.times))) * second)
        if self.start is not _AT_ZERO:
            self._set(start=_from_zero("start", checks.vector("start", self.start, second.dim)))
        if self.period is not None:
            self._set(period=checks.positive("period", checks.vector("period", self.period, second.dim)))
            if len(self.times) > 1 and np.ptp(np.asarray(self.times)) >= np.asarray(self.period).min():
                raise ValueError("times must span less than one period.")
        if self.repeats is not None:
            checks.integer("repeats", self.repeats, 1)
            if self.period is None:
                raise ValueError("repeats needs a period.")

    @cached_property
    def _untimed(self) -> Key:
        return Key(content_without(self, "start", "period", "synapse"), self.period is None)


@dataclass(frozen=True, eq=False)
class Current(Value):
    """A current into a neuron, inward positive: straight lines between points, and zero outside them.

    Parameters
    ----------
    times
        Rising. A time that is given twice makes a jump.
    values
        In the unit of the neuron's input.
    target
        The neuron's name or position.

    Examples
    --------
    >>> Current.step(100 * pA, 10 * ms, 60 * ms).times
    array([10., 60.]) * msecond
    """

    times: Quantity
    values: Quantity
    target: str | int = 0

    def __post_init__(self) -> None:
        _check_target(self.target)
        self._set(times=_from_zero("times", self.times), values=checks.vector("values", self.values))
        if len(self.times) != len(self.values) or len(self.times) < 2:
            raise ValueError("times and values must have the same length, of at least two.")
        if (np.diff(np.asarray(self.times)) < 0).any():
            raise ValueError("times must rise, so a current must start before it stops.")

    @classmethod
    def step(cls, amplitude: Quantity, start: Quantity, stop: Quantity, target: str | int = 0) -> "Current":
        """A constant current from `start` to `stop`."""
        return cls.ramp(checks.scalar("amplitude", amplitude), amplitude, start, stop, target)

    @classmethod
    def ramp(
        cls, first: Quantity, last: Quantity, start: Quantity, stop: Quantity, target: str | int = 0
    ) -> "Current":
        """From the value `first` at `start` to `last` at `stop`."""
        dim = checks.scalar("first", first).dim
        values = Quantity([float(first), float(checks.scalar("last", last, dim))], dim=dim)
        return cls([checks.delay_ms("start", start), checks.delay_ms("stop", stop)] * ms, values, target)

    @classmethod
    def sampled(
        cls,
        values: Quantity | TimedArray,
        dt: Quantity | None = None,
        start: Quantity = 0 * ms,
        target: str | int = 0,
    ) -> "Current":
        """A waveform whose samples each last for `dt`, or a Brian2 ``TimedArray``."""
        if isinstance(values, TimedArray):
            array = Samples.of("values", values)
            values = array.values
            dt = array.dt if dt is None else dt
        samples = checks.vector("values", values)
        edges = checks.delay_ms("start", start) + checks.duration_ms("dt", dt) * np.arange(len(samples) + 1)
        return cls(np.repeat(edges, 2)[1:-1] * ms, samples[np.repeat(np.arange(len(samples)), 2)], target)


@dataclass(frozen=True, eq=False)
class Modulation(Value):
    """A parameter that changes during a run: from its own value at first, to the last one given.

    Parameters
    ----------
    parameter
        A name as for `Sweep`, or "weight" for the strength of every connection.
    times, values
        It steps to each value at its time.
    ramp
        Go from each value to the next along a straight line instead.
    relative
        The values are factors on the parameter's own.

    Examples
    --------
    >>> ramp = Modulation("tau_decay", [100, 400] * ms, [1, 1.5] * ms, ramp=True)
    >>> ramp.values
    array([1. , 1.5]) * msecond
    """

    parameter: str
    times: Quantity
    values: Quantity
    _: KW_ONLY
    ramp: bool = False
    relative: bool = False

    def __post_init__(self) -> None:
        checks.instance("parameter", self.parameter, str, "a name such as 'tau_decay'")
        values = checks.vector("values", self.values, checks.DIMENSIONLESS if self.relative else None)
        self._set(times=_from_zero("times", self.times), values=values)
        if len(self.times) != len(values) or (np.diff(np.asarray(self.times)) < 0).any():
            raise ValueError("times must rise, and be as many as the values.")


AnyStimulus = Stimulus | Current | Modulation


def without_timing(stimulus: Stimulus) -> Key:
    """What stimuli share that differ only in their start, their period and their synapse's values."""
    return stimulus._untimed


def is_endless(stimulus: AnyStimulus) -> bool:
    """Whether it is a train of events that repeats without end."""
    return isinstance(stimulus, Stimulus) and stimulus.period is not None and stimulus.repeats is None


def as_stimuli(stimuli: Any) -> tuple[Stimulus | Current, ...]:
    """A protocol's argument `stimuli`, which may be a single one."""
    listed = [stimuli] if isinstance(stimuli, Stimulus | Current) else stimuli
    example = "a list such as [Stimulus('a')]"
    checks.instance("stimuli", None if isinstance(listed, Quantity) else listed, Iterable, example)
    found = tuple(listed)
    for k, stimulus in enumerate(found):
        checks.instance(f"stimuli[{k}]", stimulus, (Stimulus, Current), "a Stimulus or a Current")
    return found


def with_period(stimulus: Stimulus, seconds: np.ndarray) -> Stimulus:
    """For a solver, which asks for thousands. It leaves out the checks that a lone event cannot fail."""
    period = with_unit(seconds, second.dim)
    if len(stimulus.times) > 1 or not seconds.min() > 0:
        return replace(stimulus, period=period)
    own = {field.name: getattr(stimulus, field.name) for field in fields(stimulus)}
    return unchecked(Stimulus, **own | {"period": period})


def last_stimulus(stimuli: Iterable[Stimulus | Current]) -> float:
    """When the last of those that end is over, in ms."""
    last = 0.0
    for x in stimuli:
        if not len(x.times) or is_endless(x):
            continue
        end = np.asarray(x.times)[-1]
        if isinstance(x, Stimulus):
            end += np.asarray(x.start).max()
        if isinstance(x, Stimulus) and x.repeats:
            end += np.asarray(x.period).max() * x.repeats
        last = max(last, end)
    return float(last / float(ms))


def check_perturbation(perturbation: Perturbation) -> None:
    example = "a Perturbation such as Perturbation.excitatory()"
    checks.instance("perturbation", perturbation, Perturbation, example)


def perturbing(perturbation: Perturbation, target: int | str, **timing: Any) -> Stimulus:
    return Stimulus(target, perturbation.synapse, pulse=perturbation.pulse, **timing)
