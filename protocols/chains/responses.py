"""Measure a chain's response to one input, and its steady response to periodic input. Times are in ms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import ms

from brian_events.analysis import locking_verdict, status
from brian_events.experiment import Outcome, Rounds, Trials, Verdict, burst_columns

from .chain import Chain, Floats

FEWEST_CYCLES = 3
_LATE = 2500.0  # a run that has not come to rest counts as over if it had no event for this long


def last_delay(inputs: Floats, outputs: Floats) -> float:
    """From the last output back to the input before it."""
    return float(outputs[-1] - inputs[inputs.searchsorted(outputs[-1]) - 1])


@dataclass(frozen=True)
class Periodic:
    """The rules for running to a steady state."""

    max_cycles: int
    tolerance: float

    def trials(
        self, chain: Chain, periods: Floats, start: float = 0.0, perturbed: Floats | None = None, **flags: Any
    ) -> Trials:
        """`perturbed` holds the time of each trial's first perturbation.

        A verdict's details are the first node that does not lock 1:1. Its first time is the target's delay.
        """
        period_of, last = periods.tolist(), len(chain.nodes) - 1

        def judge(run: Outcome) -> Verdict | None:
            period, remaining = period_of[run.index], 0.0
            for node in range(last + 1):
                verdict = locking_verdict(run, node, period, self.tolerance)
                if verdict is None or verdict.status != status.LOCKED:
                    return verdict and Verdict(verdict.status, details=chain.target if run.diverged else node)
                remaining = max(remaining, verdict.remaining_ms)
            outputs = run.events_ms[chain.target]
            delay = (
                last_delay(run.events_ms[chain.target - 1], outputs)
                if chain.target
                else (float(outputs[-1]) - start) % period
            )
            times = [
                delay,
                *([run.events_ms[last][-1]] if chain.perturbation else []),
                *burst_columns(run, chain.target).values(),
            ]
            return Verdict(status.LOCKED, times, remaining, period, last)

        latest = start if perturbed is None else np.maximum(start, perturbed)
        every = {"period": periods * ms}
        return Trials(
            chain.circuit,
            chain.stimuli(
                every | {"start": start * ms},
                None if perturbed is None else every | {"start": perturbed * ms},
            ),
            (latest + periods * FEWEST_CYCLES) * ms,
            until=judge,
            max_duration=(latest + periods * self.max_cycles) * ms,
            **dict[str, Any](traced=False) | flags,
        )


def _came_to_an_end(run: Outcome) -> Verdict | None:
    if run.diverged:
        return Verdict(status.DIVERGED)
    if not (run.at_rest or run.final):
        return None
    if run.at_rest or all(not len(x) or x[-1] < run.duration_ms - _LATE for x in run.spikes_ms):
        return Verdict(status.AT_REST, np.concatenate(run.events_ms).tolist())
    return Verdict(status.SELF_FIRING)


def until_still(
    chain: Chain, inputs: dict[str, Any], perturbed: Floats | None = None, **flags: Any
) -> Trials:
    """A few inputs, and then a wait for rest."""
    stimuli = chain.stimuli(inputs, None if perturbed is None else {"start": perturbed * ms})
    return Trials(chain.circuit, stimuli, until=_came_to_an_end, **dict[str, Any](traced=False) | flags)


def lone_response(chain: Chain, start: float = 0.0, pilot: bool = False) -> Rounds[tuple[Chain, Outcome]]:
    """One input from rest, with the chain whose source answered it."""
    while True:
        (run,) = yield until_still(chain, {"start": start * ms}, pilot=pilot)
        if len(run.spikes_ms[0]) or run.diverged or not (stronger := chain.stronger()):
            return chain, run
        chain = stronger


@dataclass(frozen=True, slots=True)
class Point:
    period: float
    locking: str
    onset: float
    chain: Chain
    run: Outcome


def _point(chain: Chain, period: float, run: Outcome) -> Point:
    locking, node = run.verdict.status, run.verdict.details
    if locking == status.LOCKED:
        return Point(period, locking, run.verdict.times_ms[0], chain, run)
    upstream = node < chain.target and not chain.stands_for_target(node)
    return Point(period, status.NO_SOURCE if upstream else locking, np.nan, chain, run)


def locked_points(
    chain: Chain, periods: Floats, rules: Periodic, start: float = 0.0, **flags: Any
) -> Rounds[list[Point]]:
    runs = yield rules.trials(chain, periods, start, None, **flags)
    points = [_point(chain, period, run) for period, run in zip(periods.tolist(), runs, strict=True)]
    failed = [
        k for k, run in enumerate(runs) if run.verdict.details == 0 and run.verdict.status != status.LOCKED
    ]
    if failed and (stronger := chain.stronger()):
        retried = yield from locked_points(stronger, periods[failed], rules, start, **flags)
        for k, point in zip(failed, retried, strict=True):
            points[k] = point
    return points


def _backlog(point: Point, start: float) -> int:
    """Inputs that had no output of their own when the last output came."""
    events, target = point.run.events_ms, point.chain.target
    if target:
        return int(events[target - 1].searchsorted(events[target][-1])) - len(events[target])
    return int((events[0][-1] - start) // point.period) + 1 - len(events[0])


def _stopped(points: list[Point], start: float, pilot: bool) -> Rounds[list[Point]]:
    """Stop the inputs and count the outputs that still come."""
    counts = [round((point.run.duration_ms - start) / point.period) for point in points]
    runs = yield [
        until_still(point.chain, {"period": point.period * ms, "repeats": count}, pilot=pilot)
        for point, count in zip(points, counts, strict=True)
    ]
    checked = []
    for point, count, run in zip(points, counts, runs, strict=True):
        if run.verdict.status != status.AT_REST:
            checked.append(replace(point, locking=run.verdict.status, onset=np.nan))
            continue
        last_input = point.chain.inputs(run, 0.0, point.period, count)[-1]
        under_way = int((run.events_ms[point.chain.target] > last_input).sum()) - 1
        checked.append(
            replace(point, onset=point.onset + point.period * max(min(under_way, _backlog(point, start)), 0))
        )
    return checked


def with_causes(points: list[Point], start: float = 0.0, pilot: bool = False) -> Rounds[list[Point]]:
    """Pair outputs with the inputs that caused them, and unmask a neuron that has begun to fire by itself.

    Where each input was answered before the next, the pairing is plain. The others are tested by stopping
    the input, and so is the shortest period, whose drive is the likeliest to have set the neuron going.
    """
    points = list(points)
    locked = sorted(
        (k for k, p in enumerate(points) if p.locking == status.LOCKED), key=lambda k: points[k].period
    )
    doubtful = [k for k in locked if k == locked[0] or _backlog(points[k], start)]
    for chosen in (doubtful, sorted(set(locked) - set(doubtful))):
        if chosen:
            for k, point in zip(
                chosen, (yield from _stopped([points[k] for k in chosen], start, pilot)), strict=True
            ):
                points[k] = point
        if not any(points[k].locking == status.SELF_FIRING for k in chosen):
            break
    return points
