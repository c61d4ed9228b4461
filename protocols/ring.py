"""Simulate a ring of nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from brian2 import Quantity, ms

from brian_events import Pulse, Ring, RingRun
from brian_events.experiment import Outcome, Protocol, Rounds, Size, State, Trials, checks
from brian_events.rhythms import Beginning, FreeRun, Start, ring_result, with_ending


@dataclass(frozen=True, eq=False)
class RingProtocol(Protocol[RingRun]):
    """Start a ring with one pulse, and run its full equations until the rhythm settles or dies.

    It is `CircuitProtocol` for a ring of nodes that rest, and adds each node's delay.

    Parameters
    ----------
    ring
        What to simulate.
    duration
        Run for exactly this long instead. A noisy ring runs for 5 s by default.
    kick
        The pulse into the first node's synapse at t = 0, or None for no pulse.
    initial
        For each node, the neuron's variables that do not start at rest.
    waves
        Kick this many evenly spaced nodes.
    max_duration
        When to give up and report "unsettled". By default as for a circuit.
    tolerance
        How close to its steady value the period must be, for every ten nodes.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.

    Examples
    --------
    >>> run = RingProtocol(Ring([Node(Synapse.inhibitory())] * 4)).run()
    >>> run.status, round(float(run.period / ms), 2)
    ('oscillating', 51.35)
    """

    ring: Ring
    duration: Quantity | None = None
    _: KW_ONLY
    kick: Pulse | None = field(default_factory=Pulse)
    initial: Sequence[Mapping[str, Any]] | None = None
    waves: int = 1
    max_duration: Quantity | None = None
    tolerance: Quantity = field(default_factory=lambda: 0.001 * ms)
    start: Start | None = None
    _run: FreeRun = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checks.instance("ring", self.ring, Ring, "a Ring such as Ring([node] * 4)")
        checks.instance("kick", self.kick, (Pulse, type(None)), "a Pulse(...) or None")
        checks.integer("waves", self.waves, 1, len(self.ring))
        if self.initial is not None:
            states = checks.sequence("initial", self.initial, Mapping, "[{'v': -40*mV}, {}]")
            if len(states) != len(self.ring):
                raise ValueError(
                    f"initial has {len(states)} entries; give one for each of {len(self.ring)} nodes."
                )
            self._set(initial=tuple(map(dict, states)))
        beginning = Beginning.of(self.ring, (), self.start, dict(enumerate(self.initial or ())))
        if self.kick is not None:
            beginning = beginning.kicked(self.kick, self.waves)
        self._set(
            _run=FreeRun.of(beginning, self.duration, self.max_duration, self.tolerance, by_delays=True)
        )

    def size(self) -> Size:
        return self._run.size()

    def trials(self, pilot: bool = False, start: State | None = None) -> Trials:
        free = self._run if start is None else self._run.without_stimuli()
        return free.trials(traced=False if pilot else None, pilot=pilot, state=start, keep_state=not pilot)

    def rounds(self) -> Rounds[RingRun]:
        (run,) = yield self.trials(start=(yield from self._run.beginning.state()))
        ending = yield from self._run.checked(run)
        return with_ending(self.analyze(ending.runs), ending)

    def analyze(self, outcomes: list[Outcome]) -> RingRun:
        return ring_result(self._run.beginning, outcomes)
