"""Apply any events or currents to a node."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from brian2 import Quantity, ms

from brian_events import Current, Node, Pulse, Ring, Status, Stimulus, StimulusRun, event_times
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
)
from brian_events.rhythms.starts import Start, check_start, state_from


@dataclass(frozen=True, eq=False)
class StimulusProtocol(Protocol[StimulusRun]):
    """Apply a train of events, such as a Poisson or a recorded one, and any currents. Traces are kept.

    Parameters
    ----------
    node
        What to stimulate; in a `Ring`, its first node.
    times
        Of the input events, from 0 on: anything that `event_times` takes.
    current
        A `Current`, or several.
    pulse
        The shape of each event. Pulses that overlap merge.
    duration
        By default, the run lasts until the node has come back to rest, or for 5 s after the last stimulus.
    start
        An orbit, a predicted rhythm or a run to start on, and not at rest.

    Examples
    --------
    >>> run = StimulusProtocol(Node(Synapse.inhibitory()), times=[0, 30, 45] * ms).run()
    >>> run.events.query("kind == 'output'")["time_ms"].round(2).tolist()
    [12.65, 42.28]
    """

    node: Node | Ring
    times: Quantity | None = None
    _: KW_ONLY
    current: Current | Iterable[Current] = ()
    pulse: Pulse = field(default_factory=Pulse)
    duration: Quantity | None = None
    start: Start | None = None

    keeps_traces = True

    def __post_init__(self) -> None:
        checks.instance("node", self.node, (Node, Ring), "a Node such as Node(Synapse.inhibitory())")
        currents = [self.current] if isinstance(self.current, Current) else self.current
        checks.instance(
            "current", None if isinstance(currents, Quantity) else currents, Iterable, "a Current.step(...)"
        )
        object.__setattr__(
            self, "current", checks.sequence("current", currents, Current, "[Current.step(...)]")
        )
        if self.times is None and not self.current:
            raise ValueError("Give times for the input events, a current, or both.")
        if self.times is not None:
            given = (
                self.times
                if not isinstance(self.times, list | tuple | np.ndarray)
                else checks.quantity("times", self.times, ms.dim)
            )
            object.__setattr__(self, "times", event_times(given))
        if self.duration is not None:
            checks.duration_ms("duration", self.duration)
        check_start(self.node, self.start)
        self.trials().check()

    def trials(self, state: State | None = None) -> Trial:
        events = [] if self.times is None else [Stimulus(times=self.times, pulse=self.pulse)]
        return Trial(
            self.node,
            [*events, *checks.sequence("current", self.current, Current, "")],
            self.duration,
            state=state,
        )

    def rounds(self) -> Rounds[StimulusRun]:
        return self.analyze((yield self.trials((yield from state_from(self.node, self.start)))))

    def analyze(self, outcomes: list[Outcome]) -> StimulusRun:
        (run,) = outcomes
        given = np.empty(0) if self.times is None else np.asarray(self.times / ms)
        inputs, unresolved = given[given < run.duration_ms], np.isinf(run.error_ms)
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
            notes=self._notes(inputs, len(given)),
        )

    def _notes(self, inputs: np.ndarray, given: int) -> tuple[str, ...]:
        graded = (self.node if isinstance(self.node, Node) else self.node[0]).synapse.on_pre is None
        counts = {
            "inputs came while a pulse was still on, and made it longer.": graded
            * (np.diff(inputs) < to_ms(self.pulse.width)).sum(),
            "inputs lie after the end of the run.": given - len(inputs),
        }
        return tuple(f"{count} {text}" for text, count in counts.items() if count)
