"""Apply any events or currents to a node."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from brian_events import Connection, Current, Pulse, Status, Stimulus, StimulusRun, event_times
from brian_events.experiment import (
    Outcome,
    Protocol,
    Rounds,
    State,
    Trial,
    checks,
    event_table,
    to_ms,
    trace_table,
    warn,
)
from brian_events.rhythms import Beginning, Initial, Model, Start


@dataclass(frozen=True, eq=False)
class StimulusProtocol(Protocol[StimulusRun]):
    """Apply a train of events, such as a Poisson or a recorded one, and any currents. Traces are kept.

    Parameters
    ----------
    node
        A `Node`, or for currents a lone `Neuron`. In a `Ring` or a `Circuit`, events go to the first neuron.
    times
        Of the input events, from 0 on: anything that `event_times` takes.
    current
        A `Current`, or several. A `Sweep` can set "current.amplitude" and "current.duration".
    pulse
        The shape of each event. Pulses that overlap merge.
    duration
        By default, the run lasts until the node has come back to rest, or for 5 s after the last stimulus.
    start
        An orbit, a predicted rhythm or a run to start on, and not at rest.
    initial, max_duration
        As for `CircuitProtocol`. The second takes the place of those 5 s, and counts from 0.

    Examples
    --------
    >>> run = StimulusProtocol(Node(Synapse.inhibitory()), times=[0, 30, 45] * ms).run()
    >>> run.events.query("kind == 'output'")["time_ms"].round(2).tolist()
    [12.65, 42.28]
    """

    node: Model
    times: Quantity | None = None
    _: KW_ONLY
    current: Current | Iterable[Current] = ()
    pulse: Pulse = field(default_factory=Pulse)
    duration: Quantity | None = None
    start: Start | None = None
    initial: Initial | None = None
    max_duration: Quantity | None = None
    _beginning: Beginning = field(init=False, repr=False)

    keeps_traces = True

    def __post_init__(self) -> None:
        currents = [self.current] if isinstance(self.current, Current) else self.current
        checks.instance(
            "current", None if isinstance(currents, Quantity) else currents, Iterable, "a Current.step(...)"
        )
        currents = checks.sequence("current", currents, Current, "[Current.step(...)]")
        if self.times is None and not currents:
            raise ValueError("Give times for the input events, a current, or both.")
        events = []
        if self.times is not None:
            is_plain = isinstance(self.times, list | tuple | np.ndarray)
            self._set(
                times=event_times(checks.quantity("times", self.times, ms.dim) if is_plain else self.times)
            )
            events.append(Stimulus(times=self.times, pulse=self.pulse))
        elif self.pulse != Pulse():
            warn("pulse has no effect, since there are no times.")
        if self.duration is not None:
            checks.duration_ms("duration", self.duration)
        if self.duration is not None and self.max_duration is not None:
            raise ValueError("Give duration for a run of fixed length or max_duration for a limit, not both.")
        beginning = Beginning.of(self.node, [*events, *currents], self.start, self.initial, argument="node")
        self._set(current=currents, _beginning=beginning)
        self.trials().check()

    def trials(self, state: State | None = None) -> Trial:
        options: dict[str, Any] = {"max_duration": self.max_duration, "initial": self._beginning.initial}
        return Trial(self.node, self._beginning.stimuli, self.duration, state=state, **options)

    def rounds(self) -> Rounds[StimulusRun]:
        return self.analyze((yield self.trials((yield from self._beginning.state()))))

    def analyze(self, outcomes: list[Outcome]) -> StimulusRun:
        (run,) = outcomes
        given = np.empty(0) if self.times is None else np.asarray(self.times / ms)
        inputs = given[given < run.duration_ms]
        unresolved = np.isinf(run.error_ms)
        outputs = [
            ({"node": k}, "output", times[:0] if unresolved else times)
            for k, times in enumerate(run.events_ms)
        ]
        table = event_table(outputs).drop(columns="kind")
        latest = np.append(np.nan, inputs)[inputs.searchsorted(table["time_ms"])]
        end = Status.AT_REST if run.at_rest else Status.ACTIVE
        return StimulusRun(
            table=table.assign(since_input_ms=table["time_ms"] - latest, error_ms=run.error_ms),
            status=Status.DIVERGED if run.diverged else Status.UNRESOLVED if unresolved else end,
            events=event_table([({"node": 0}, "input", inputs), *outputs]),
            traces=trace_table(({"node": k}, run, k) for k in range(len(outputs))),
            notes=self._notes(inputs, len(given), run.duration_ms),
        )

    def _notes(self, inputs: np.ndarray, given: int, end: float) -> tuple[str, ...]:
        circuit = self._beginning.circuit
        links = [x for x in circuit.connections if isinstance(x, Connection) and circuit.index(x.target) == 0]
        is_graded = any(x.synapse.on_pre is None for x in links)
        notes = []
        if is_graded and (merged := (np.diff(inputs) < to_ms(self.pulse.width)).sum()):
            notes.append(f"{merged} inputs came while a pulse was still on, and made it longer.")
        if given > len(inputs):
            notes.append(f"{given - len(inputs)} inputs lie after the end of the run.")
        currents = [x for x in self._beginning.stimuli if isinstance(x, Current)]
        if late := sum(to_ms(x.times[0]) >= end for x in currents):
            notes.append(f"{late} currents begin after the end of the run.")
        return tuple(notes)
