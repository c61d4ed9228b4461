"""Check what a user gives as `start`, and hand it to the solver. Times are in ms."""

from collections.abc import Sequence
from typing import Any, TypeVar, get_args

import numpy as np
from brian2 import ms

from ..analysis.curves.ring_condition import Rhythm
from ..experiment import Rounds, State, Trial, Trials, checks, to_ms
from ..models.circuit import Circuit
from ..models.stimuli import Current, Stimulus
from ..orbits.search.many_runs import Pattern
from ..orbits.search.starts import SAME_PATTERN, Known, mismatch_of, state_beside
from ..orbits.single.cycles import Cycle
from ..orbits.single.families import Model
from ..results.circuits import CircuitRhythm, CircuitRun
from ..results.orbits import Orbit
from ..results.runs import RingRun

T = TypeVar("T")
Start = Orbit | CircuitRhythm | Rhythm | CircuitRun | RingRun


def check_is_steady(model: Model, stimuli: Sequence[Stimulus | Current] = (), **options: Any) -> None:
    trial = Trial(Circuit.of(model), stimuli, 1 * ms, **options)
    if trial.is_random or trial.is_timed:
        raise ValueError(
            "This needs a model without noise, jitter, t or a TimedArray, since only that has periodic "
            "orbits. Take those terms out; or simulate it with CircuitProtocol or RingProtocol, which give a "
            "noisy rhythm's mean period and jitter."
        )
    trial.check()


def check_start(model: Model, start: Start | None, argument: str = "start", needed: bool = False) -> None:
    if start is None and not needed:
        return
    checks.instance(argument, start, get_args(Start), "an orbit, a run, or one rhythm such as rhythms[0]")
    assert start is not None
    if start.period is None:
        raise ValueError(f"{argument} has no rhythm; its status is {getattr(start, 'status', '')!r}.")
    names = list(Circuit.of(model).neurons)
    if isinstance(start, Rhythm | RingRun):
        fits = start.delays is not None and len(start.delays) == len(names)
    else:
        fits = list(start.lags) == names
    if not fits:
        raise ValueError(f"{argument} was found for other neurons than these {len(names)}; find it anew.")


def pattern_of(start: Start) -> Pattern:
    """A silent neuron's phase is NaN."""
    period = to_ms(start.period)
    if isinstance(start, Rhythm | RingRun):
        times = np.cumsum(np.asarray(start.delays) * 1e3)
        return Pattern(period, (times - times[0]) / period % 1)
    return Pattern(
        period, np.array([np.nan if x is None else to_ms(x) for x in start.lags.values()]) / period
    )


def is_like(start: Start, cycle: Cycle, within: float = SAME_PATTERN) -> bool:
    """Whether an orbit is the rhythm that this start stands for."""
    return mismatch_of(pattern_of(start), cycle) < within


def known_from(model: Model, start: Start | None) -> Known | None:
    if start is None:
        return None
    state = getattr(start, "state", None)
    if state is not None and state.neurons != tuple(Circuit.of(model).neurons):
        state = None
    return Known(pattern_of(start), state, getattr(start, "stable", True))


def state_from(model: Model, start: Start | None) -> Rounds[State | None]:
    known = known_from(model, start)
    return None if known is None else (yield from state_beside(Circuit.of(model), known))


def as_pilots(course: Rounds[T]) -> Rounds[T]:
    """Mark a course's trials as preparation, so that an export holds the round that comes after them."""
    reply: Any = None
    while True:
        try:
            asked = course.send(reply)
        except StopIteration as stop:
            return stop.value
        requests = [asked] if isinstance(asked, Trials) else list(asked)
        for trials in requests:
            trials.pilot = True
        reply = yield requests
