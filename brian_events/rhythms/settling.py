"""Check how a run ended before it is believed. Times are in ms.

A run can sit on an unstable rest, or keep an unstable symmetry of its start, for ever. And its events
alone do not tell chaos from two periods that never meet. A second run from a nudged state tells both.
Nor do events tell whether a silent neuron has settled. That takes the whole state.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import ms

from ..analysis.status import RHYTHMIC, Status
from ..analysis.steady.circuit import rhythm_of_run
from ..analysis.steady.convergence import NO_DRIFT
from ..experiment import Outcome, Rounds, State, Trials, warn
from ..models.stimuli import Current, Stimulus
from ..simulation.nudges import nudged
from ..simulation.outcome import longest_ms, swing_of, wiring_of
from ..simulation.run.ranges import NARROW_RANGE

# Of each variable. What rests needs a nudge far above the run's noise. Where all fire, a smaller one keeps a
# lag that is neither held nor pushed, as between cells that do not interact, from passing for unstable.
_NUDGE_FROM_REST = 1e-3
_NUDGE_IN_STEP = 1e-4
_IN_STEP = 1e-3  # of the period, between two neurons that may be holding a symmetry
# Of a variable's range: by so much it moves one way, or either end moves. A steady wave's ends move less, and
# only since steps sample them. Both are hand-picked.
_ONE_WAY, _UNSTEADY = 0.1, 0.005
_TINY_NUDGE = 1e-7
# Shares of the usual interval, to which only chaos lets a tiny nudge grow. One that is merely carried
# along adds up from spike to spike, so a short run can be held to less. A narrow band of chaos needs that.
_PARTED_BY_EACH_SPIKE = 1e3 * _TINY_NUDGE
_PARTED = (0.01, 0.05)  # at the least and at the most
# A nudge that is merely carried along grows in proportion to the time, and so twofold between a run's halves.
_GROWING = 3
_LONGER = 4  # Each try is so many times as long as the one before, and the third lasts to the limit.

# The trial that goes on from a state, and is not judged before so many ms.
Again = Callable[[State, float], Trials]


class Settled(NamedTuple):
    """The run that counts, and an earlier one that ended on something unstable and was nudged."""

    run: Outcome
    before: Outcome | None = None
    notes: tuple[str, ...] = ()
    is_noisy: bool = False

    @property
    def runs(self) -> list[Outcome]:
        return [self.run] if self.before is None else [self.before, self.run]


def _may_be_unstable(run: Outcome) -> bool:
    """Only what rests, or fires in step with its like, can stay on an unstable state."""
    if run.verdict.status not in RHYTHMIC:
        return run.verdict.status in (Status.DIED, Status.SUBTHRESHOLD)
    period = run.verdict.times_ms[0]
    if 0 in run.verdict.details.counts:
        return True
    phases: dict[object, list[float]] = {}
    for neuron, spikes in zip(run.circuit.neurons.values(), run.spikes_ms, strict=True):
        phases.setdefault(neuron.parameters, []).append(spikes[-1] / period % 1)
    return any(np.diff(sorted(x), append=min(x) + 1).min() < _IN_STEP for x in phases.values())


def _is_no_steady_wave(run: Outcome) -> bool:
    """Whether it grows or fades, or what moves most heads one way, as on a slow passage to a spike."""
    change_if_narrow = run.range_change * NARROW_RANGE  # as a share of the peak, like the swing
    return max(run.drift, change_if_narrow) > _ONE_WAY * swing_of(run) or run.range_change > _UNSTEADY


def _end_alike(first: Outcome, second: Outcome) -> bool:
    one, other = (rhythm_of_run(run, run.verdict) for run in (first, second))
    if one is None or other is None:
        return first.verdict.status == second.verdict.status
    return one.is_like(other)


def _separations(one: Outcome, other: Outcome) -> tuple[float, float]:
    """The furthest that like spikes lie apart in each half of two runs, in their neuron's usual interval."""
    earlier = later = 0.0
    for own, others in zip(one.spikes_ms, other.spikes_ms, strict=True):
        if (count := min(len(own), len(others))) > 1:
            usual = (own[-1] - own[0]) / (len(own) - 1)
            apart = np.abs(own[:count] - others[:count]) / usual
            earlier = max(earlier, apart[: count // 2].max())
            later = max(later, apart[count // 2 :].max())
    return earlier, later


def _is_chaotic(run: Outcome, stimuli: Sequence[Stimulus | Current], state: State) -> Rounds[bool]:
    """Whether a tiny nudge grows until it shows. That is awaited only for as long as it keeps growing."""
    limit = longest_ms(run)
    duration = limit / _LONGER**2 if run.final else run.duration_ms
    states = [state, nudged(wiring_of(run), state, _TINY_NUDGE, of_peaks=True)]
    while True:
        one, other = yield Trials(
            run.circuit, stimuli, duration * ms, state=states, tighter=1, checked=False, traced=False
        )
        earlier, later = _separations(one, other)
        spikes = max(map(len, one.spikes_ms))
        if max(earlier, later) > np.clip(spikes * _PARTED_BY_EACH_SPIKE, *_PARTED):
            return True
        if duration >= limit or (not run.final and later < _GROWING * earlier):
            return False
        duration = min(_LONGER * duration, limit)


def _described(run: Outcome, stimuli: Sequence[Stimulus | Current]) -> Rounds[Outcome]:
    """A run without a period stays irregular only if it is chaotic."""
    if run.verdict.status != Status.IRREGULAR or run.verdict.details is None or run.state is None:
        return run
    if (yield from _is_chaotic(run, stimuli, run.state)):
        return run
    return replace(run, verdict=run.verdict._replace(status=run.verdict.details))


def _state_comes_back(run: Outcome, state: State, stimuli: Sequence[Stimulus | Current]) -> Rounds[bool]:
    """Whether each variable is the same one period after this run's end, within the period's own error."""
    blur = max(run.accuracy_ms, run.dt_ms or 0.0)
    durations = run.verdict.times_ms[0] + np.array([-blur, blur])
    ends = yield Trials(
        run.circuit, stimuli, durations * ms, state=state, keep_state=True, checked=False, traced=False
    )
    values = np.array([end.state.values for end in ends if end.state is not None])
    if len(values) < len(durations):
        return False
    misses = state.values - np.clip(state.values, values.min(axis=0), values.max(axis=0))
    return bool((np.abs(misses) <= NO_DRIFT * state.peaks).all())


def _ended_too_soon(run: Outcome, stimuli: Sequence[Stimulus | Current]) -> Rounds[bool]:
    """Whether a silent neuron has a wave of its own, which the rest of the time might let grow to a spike.

    The variables' ranges cannot rule that out. They stand still for a while where two waves beat, or where
    one fades as another grows.
    """
    has_a_silent_neuron = run.verdict.status in RHYTHMIC and 0 in run.verdict.details.counts
    if run.final or run.state is None or not has_a_silent_neuron:
        return False
    return not (yield from _state_comes_back(run, run.state, stimuli))


def settled(
    run: Outcome, stimuli: Sequence[Stimulus | Current], again: Again, may_go_on: bool
) -> Rounds[Settled]:
    """Unless it `may_go_on`, the run is only marked."""
    if run.state is None or not _may_be_unstable(run):
        return Settled((yield from _described(run, stimuli)))
    all_fire = bool(run.verdict.times_ms) and 0 not in run.verdict.details.counts
    start = nudged(wiring_of(run), run.state, _NUDGE_IN_STEP if all_fire else _NUDGE_FROM_REST, of_peaks=True)
    (second,) = yield again(start, 0.0)
    was_lengthened = False
    while (yield from _ended_too_soon(second, stimuli)):
        (second,) = yield again(start, _LONGER * second.duration_ms)
        was_lengthened = True
    statuses = (run.verdict.status, second.verdict.status)
    if set(statuses) == {Status.SUBTHRESHOLD} and _is_no_steady_wave(run) and _is_no_steady_wave(second):
        return Settled(replace(run, verdict=run.verdict._replace(status=Status.UNSETTLED)))
    if _end_alike(run, second):
        return Settled(run)
    if statuses == (Status.SUBTHRESHOLD, Status.DIED):
        # It was coming to rest, and ended too soon to show that.
        return Settled(replace(run, verdict=second.verdict))
    what = f"rhythm of {run.verdict.times_ms[0]:.6g} ms" if run.verdict.times_ms else "state without events"
    if was_lengthened:
        note = f"The run ended in a {what}, but a silent neuron had not settled, so it was run for longer."
    elif second.verdict.status == Status.UNSETTLED:
        note = f"The run ended in a {what}. After a small nudge it did not settle, so that may be unstable."
    else:
        note = f"The run sat on an unstable {what}, which it leaves after a small nudge."
    if may_go_on:
        return Settled(
            (yield from _described(second, stimuli)),
            run,
            (f"{note} It was nudged at {run.duration_ms:.6g} ms.",),
        )
    warn(note)
    if not run.verdict.times_ms:
        run = replace(run, verdict=run.verdict._replace(status=Status.UNSETTLED))
    return Settled(run, None, (note,))
