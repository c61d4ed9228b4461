"""Simulate any circuit."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from brian2 import Quantity, ms

from brian_events import CircuitRun
from brian_events.experiment import Protocol, Rounds, Size, Trials
from brian_events.rhythms import (
    Beginning,
    FreeRun,
    Initial,
    Model,
    Start,
    Stimuli,
    as_stimuli,
    circuit_result,
)


@dataclass(frozen=True, eq=False)
class CircuitProtocol(Protocol[CircuitRun]):
    """Start a circuit, and run its full equations until the rhythm settles or dies.

    A run that ends on an unstable rest, or in an unstable symmetry of its start, is nudged and goes on.

    Parameters
    ----------
    circuit
        A `Circuit`, a `Ring`, a `Node` or a lone `Neuron`.
    stimuli
        Each a `Stimulus` or a `Current`.
    duration
        Run for exactly this long instead. A noisy circuit runs for 100 times its slowest time constant, and
        at least 5 s.
    start
        An orbit, a predicted rhythm or a run to start on. It is nudged, so an unstable one is left.
    initial
        By name, the variables of a neuron that do not start at rest.
    max_duration
        When to give up, counted from the last stimulus. By default after 1,000 times the slowest time
        constant or delay and at least 30 s, and 1/150 more for each neuron.
    tolerance
        How close to their steady values the period and the lags must be.

    Examples
    --------
    >>> synapse, cell = Synapse.inhibitory(), HodgkinHuxley()
    >>> links = [Connection("a", "b", synapse, delay=2.71 * ms)]
    >>> links += [Connection("b", "a", synapse, delay=1.3 * ms)]
    >>> run = CircuitProtocol(Circuit({"a": cell, "b": cell}, links), [Stimulus("a", synapse)]).run()
    >>> round(float(run.period / ms), 2), round(float(run.lags["b"] / ms), 2)
    (28.47, 14.94)
    """

    circuit: Model
    stimuli: Stimuli = ()
    duration: Quantity | None = None
    _: KW_ONLY
    start: Start | None = None
    initial: Initial | None = None
    max_duration: Quantity | None = None
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    _run: FreeRun = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._set(stimuli=as_stimuli(self.stimuli))
        beginning = Beginning.of(self.circuit, self.stimuli, self.start, self.initial)
        self._set(_run=FreeRun.of(beginning, self.duration, self.max_duration, self.tolerance))

    def size(self) -> Size:
        return self._run.size()

    def trials(self, more: Iterable[Any] = (), since: float = 0.0, **flags: Any) -> Trials:
        return self._run.trials(more, since, **flags)

    def rounds(self) -> Rounds[CircuitRun]:
        state = yield from self._run.beginning.state()
        (run,) = yield self.trials(state=state, keep_state=True)
        return circuit_result(self._run.beginning, (yield from self._run.checked(run)))
