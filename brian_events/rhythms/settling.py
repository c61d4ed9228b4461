"""Check how a run ended before it is believed. Times are in ms.

A run can sit on an unstable rest, or keep an unstable symmetry of its start, for ever. And its events
alone do not tell chaos from two periods that never meet. A second run from a nudged state tells both.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import ms

from ..analysis import wrapped
from ..analysis.status import Status
from ..experiment import Outcome, Rounds, State, Trials, warn
from ..models.stimuli import Stimulus
from ..orbits.search.starts import nudged

# Of each variable. What rests needs a nudge far above the run's noise. Where all fire, a smaller one keeps a
# lag that is neither held nor pushed, as between cells that do not interact, from passing for unstable.
_NUDGE_FROM_REST, _NUDGE_IN_STEP = 1e-3, 1e-4
_SAME_RHYTHM = 0.005  # of the period
_IN_STEP = 1e-3  # of the period, between two neurons that may be holding a symmetry
_TINY_NUDGE, _PARTED = 1e-7, 0.05  # of the usual interval; only chaos lets the one grow into the other


class Settled(NamedTuple):
    """The run that counts, and an earlier one that ended on something unstable and was nudged."""

    run: Outcome
    before: Outcome | None = None
    notes: tuple[str, ...] = ()


def going_on(stimuli: tuple[object, ...]) -> list[Stimulus]:
    """Forcing goes on. Other stimuli are over, but their synapses stay."""
    trains = [x for x in stimuli if isinstance(x, Stimulus) and (x.synapse or _is_forcing(x))]
    return [x if _is_forcing(x) else Stimulus(x.target, x.synapse, [] * ms, pulse=x.pulse) for x in trains]


def _is_forcing(stimulus: Stimulus) -> bool:
    return stimulus.period is not None and stimulus.repeats is None


def _may_be_unstable(run: Outcome) -> bool:
    """Only what rests, or fires in step with its like, can stay on an unstable state."""
    if run.verdict.status not in (Status.OSCILLATING, Status.TONIC):
        return run.verdict.status in (Status.DIED, Status.SUBTHRESHOLD)
    (period, *_), counts = run.verdict.times_ms, run.verdict.details.counts
    if 0 in counts:
        return True
    phases: dict[object, list[float]] = {}
    for neuron, spikes in zip(run.circuit.neurons.values(), run.spikes_ms, strict=True):
        phases.setdefault(neuron.parameters, []).append(spikes[-1] / period % 1)
    return any(np.diff(sorted(x), append=min(x) + 1).min() < _IN_STEP for x in phases.values())


def _are_alike(first: Outcome, second: Outcome) -> bool:
    a, b = first.verdict, second.verdict
    if a.status != b.status or not a.times_ms:
        return a.status == b.status
    if a.details.counts != b.details.counts:
        return False
    period = a.times_ms[0]
    return bool(np.abs(wrapped(np.subtract(a.times_ms, b.times_ms), period)).max() < _SAME_RHYTHM * period)


def _is_chaotic(run: Outcome, stimuli: list[Stimulus], state: State) -> Rounds[bool]:
    states = [state, nudged(state, _TINY_NUDGE, of_peaks=True)]
    a, b = yield Trials(
        run.circuit, stimuli, run.duration_ms * ms, state=states, tighter=1, checked=False, traced=False
    )
    for one, other in zip(a.spikes_ms, b.spikes_ms, strict=True):
        if (count := min(len(one), len(other))) > 1:
            usual = (one[-1] - one[0]) / (len(one) - 1)
            if np.abs(one[:count] - other[:count]).max() > _PARTED * usual:
                return True
    return False


def _described(run: Outcome, stimuli: list[Stimulus]) -> Rounds[Outcome]:
    """A run without a period stays irregular only if it is chaotic."""
    if run.verdict.status != Status.IRREGULAR or run.verdict.details is None or run.state is None:
        return run
    if (yield from _is_chaotic(run, stimuli, run.state)):
        return run
    return replace(run, verdict=run.verdict._replace(status=run.verdict.details))


def settled(
    run: Outcome, stimuli: list[Stimulus], again: Callable[[State], Trials], may_go_on: bool
) -> Rounds[Settled]:
    """`again` makes the trial that goes on from a state. Unless it `may_go_on`, the run is only marked."""
    if run.state is None or not _may_be_unstable(run):
        return Settled((yield from _described(run, stimuli)))
    all_fire = bool(run.verdict.times_ms) and 0 not in run.verdict.details.counts
    (second,) = yield again(
        nudged(run.state, _NUDGE_IN_STEP if all_fire else _NUDGE_FROM_REST, of_peaks=True)
    )
    if _are_alike(run, second):
        return Settled(run)
    what = f"rhythm of {run.verdict.times_ms[0]:.6g} ms" if run.verdict.times_ms else "state without events"
    if second.verdict.status == Status.UNSETTLED:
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
