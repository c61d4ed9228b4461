"""Run a circuit until its rhythm settles or dies. Times are in ms."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from brian2 import Quantity, ms

from ..analysis.events import Verdict
from ..analysis.status import Status
from ..analysis.steady.circuit import circuit_verdict, when_it_has_enough_cycles
from ..analysis.steady.ring import ring_verdict
from ..base import checks
from ..base.units import in_seconds, to_ms
from ..experiment import Outcome, Rounds, Size, State, Trials
from ..models.node import Ring
from ..simulation.outcome import look_again_at
from .beginning import Beginning
from .settling import Settled, settled

# Each is a multiple of the model's slowest time constant. A fast model gets more, since that is cheap.
_FIRST_LOOK = 30
_LONGEST = 1000
_NOISY = 100
_LATEST_FIRST_LOOK = 300.0
_LONGEST_AT_LEAST = 30_000.0
_NOISY_AT_LEAST = 5000.0
_NEURONS_THAT_DOUBLE_IT = 150  # the longest run, since a larger circuit can have a longer period
_USUAL_TOLERANCE = 0.001
_ANY_TIME = 1 * ms


def limit_ms(max_duration: Quantity | None) -> float | None:
    """A protocol's argument of that name."""
    return None if max_duration is None else checks.duration_ms("max_duration", max_duration)


@dataclass(frozen=True, eq=False)
class FreeRun:
    beginning: Beginning
    duration: float | None = None
    max_duration: float | None = None
    tolerance: float = _USUAL_TOLERANCE
    by_delays: bool = False  # It is a ring, and its verdict has the nodes' delays.
    must_rest: bool = False
    like: Trials | None = None  # the `model` of another run, if that has the same time scales

    @classmethod
    def of(
        cls,
        beginning: Beginning,
        duration: Quantity | None = None,
        max_duration: Quantity | None = None,
        tolerance: Quantity | None = None,
        by_delays: bool = False,
    ) -> "FreeRun":
        """From a protocol's arguments, which are checked."""
        if duration is not None and max_duration is not None:
            raise ValueError("Give duration for a run of fixed length or max_duration for a limit, not both.")
        run = cls(
            beginning,
            None if duration is None else checks.duration_ms("duration", duration),
            limit_ms(max_duration),
            _USUAL_TOLERANCE if tolerance is None else checks.duration_ms("tolerance", tolerance),
            by_delays,
            must_rest=by_delays and beginning.start is None,
        )
        if run.model.is_timed and duration is None:
            raise ValueError(
                "The model uses t or a TimedArray, so it need not settle; give a duration to CircuitProtocol "
                "or RingProtocol."
            )
        run.model.check()
        _ = run.model.slowest_ms  # A sweep has just found this for many points at once, and will forget it.
        return run

    @cached_property
    def model(self) -> Trials:
        """A trial that is never run, and tells the model's time scales."""
        if self.like is not None:
            return self.like
        beginning = self.beginning
        return Trials(
            beginning.circuit,
            beginning.stimuli,
            _ANY_TIME,
            initial=beginning.initial,
            must_rest=self.must_rest,
        )

    def size(self) -> Size:
        return Size(1, self.duration or 0.0)

    def _first_look_and_limit(self, since: float) -> tuple[float, float]:
        if self.duration is not None:
            return self.duration, self.duration
        slowest = self.model.slowest_ms
        if self.model.is_random:
            end = since + min(max(_NOISY * slowest, _NOISY_AT_LEAST), self.max_duration or float("inf"))
            return end, end
        for_its_size = 1 + len(self.beginning.circuit.neurons) / _NEURONS_THAT_DOUBLE_IT
        longest = self.max_duration or max(_LONGEST * slowest, _LONGEST_AT_LEAST) * for_its_size
        return since + min(_FIRST_LOOK * slowest, _LATEST_FIRST_LOOK), since + longest

    def _judge(self, since: float) -> Callable[[Outcome], Verdict | None]:
        ring = self.beginning.model
        if self.by_delays and isinstance(ring, Ring):
            delays = [to_ms(node.synapse.delay) for node in ring]
            verdict_on = partial(ring_verdict, travel=delays)
        else:
            verdict_on = partial(circuit_verdict, travel=self.model.travel_ms)

        def judge(run: Outcome) -> Verdict | None:
            verdict = verdict_on(run, self.tolerance, since=since)
            if verdict is None:
                look_again_at(run, when_it_has_enough_cycles(run, since))
            elif verdict.status == Status.IRREGULAR and self.max_duration is not None and not run.final:
                # A drift can end in a long pattern at any time, and the user has said how long to wait.
                return None
            return verdict

        return judge

    def trials(
        self, more: Iterable[Any] = (), since: float = 0.0, shortest: float = 0.0, **flags: Any
    ) -> Trials:
        """With `more` stimuli, judged by its events from `since` on, and with these options of a `Trial`.

        Its limit allowing, it is not judged before it has lasted `shortest`.
        """
        beginning = self.beginning
        since = max(since, beginning.last_stimulus(is_under_way=flags.get("state") is not None))
        first, limit = self._first_look_and_limit(since)
        first = max(first, min(shortest, limit))
        if self.duration is not None:
            since = min(since, limit / 2)
        usual: dict[str, Any] = {"until": self._judge(since), "must_rest": self.must_rest}
        is_from_rest = flags.get("state") is None and not beginning.initial
        if flags.get("pilot") and is_from_rest and not (more or self.model.is_random):
            # The points of a sweep that force one circuit can share its run.
            usual["key"] = (beginning.circuit, beginning.stimuli, limit, self.tolerance, self.by_delays)
        return Trials(
            beginning.circuit,
            [*beginning.stimuli, *more],
            in_seconds(first),
            max_duration=in_seconds(limit),
            initial=beginning.initial,
            **usual | flags,
        )

    def without_stimuli(self) -> "FreeRun":
        return replace(self, beginning=replace(self.beginning, stimuli=()), must_rest=False)

    def onward(self) -> "FreeRun":
        """For going on from a state that this run has reached."""
        like = None if self.beginning.initial or self.model.is_random else self.model
        return replace(self, beginning=self.beginning.going_on(), duration=None, must_rest=False, like=like)

    def checked(self, run: Outcome, **flags: Any) -> Rounds[Settled]:
        """How a run of `trials` that has kept its state ended. `flags` are for the trial that goes on."""
        is_still_driven = self.model.is_timed or self.beginning.last_stimulus() > run.duration_ms
        if is_still_driven or self.model.is_random:
            return Settled(run, is_noisy=self.model.is_random and not run.diverged)
        may_go_on = self.duration is None
        if not may_go_on:
            flags["traced"] = False
        onward = self.onward()

        def again(state: State, shortest: float) -> Trials:
            return onward.trials(shortest=shortest, state=state, keep_state=True, **flags)

        return (yield from settled(run, onward.beginning.stimuli, again, may_go_on))
