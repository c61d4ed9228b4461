"""Measure a chain's response to one input, and its steady response to periodic input. Times are in ms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from brian_events._units import Floats
from brian_events.analysis._events import Observed, opens_burst
from brian_events.analysis._locking import DIVERGED, LOCKED, NO_SOURCE, SELF_FIRING, regime
from brian_events.simulation._circuit import ENDLESS, Outcome, Steps, Train, Trials

from ._chain import Chain

FEWEST_CYCLES = 3
_FIRST_WAIT, _LONGEST_WAIT = 100.0, 5000.0


class Verdict(NamedTuple):
    locking: str
    cell: int  # the first that does not lock 1:1, or else the last


@dataclass(frozen=True)
class Periodic:
    """The rules for running to a steady state."""

    max_cycles: int
    tolerance: float

    def trials(
        self,
        chain: Chain,
        periods: Floats,
        start: float = 0.0,
        perturbed: Floats | None = None,
        **flags: bool,
    ) -> Trials:
        """`perturbed` holds the time of each trial's first perturbation."""
        period_of, gaps = periods.tolist(), chain.gaps

        def judge(trial: int, run: Observed) -> Verdict | None:
            if run.diverged:
                return Verdict(DIVERGED, chain.target)
            for cell, (spikes, signatures, gap) in enumerate(
                zip(run.spikes, run.signatures, gaps, strict=True)
            ):
                if gap is not None:
                    opens = opens_burst(spikes, gap)
                    spikes, signatures = spikes[opens], signatures[opens]
                locking = regime(spikes, signatures, period_of[trial], run.until, self.tolerance, run.final)
                if locking != LOCKED:
                    return Verdict(locking, cell) if locking else None
            return Verdict(LOCKED, cell)

        latest = start if perturbed is None else np.maximum(start, perturbed)
        return Trials(
            chain.cells,
            judge,
            horizon=latest + periods * FEWEST_CYCLES,
            limit=latest + periods * self.max_cycles,
            inputs={0: Train(start, periods, ENDLESS)},
            perturbations={} if perturbed is None else {chain.target: Train(perturbed, periods, ENDLESS)},
            cycle=periods,
            **flags,
        )


def until_still(
    chain: Chain, train: Train, last_stimulus: Floats, perturbed: Floats | None = None, **flags: bool
) -> Trials:
    """A few inputs, and then a wait for rest. The verdict tells whether the events came to an end."""
    last_stimulus = last_stimulus + chain.widest_pulse()
    periodic = np.ndim(train.period) > 0
    wait = np.maximum(_LONGEST_WAIT, 10 * np.asarray(train.period)) if periodic else _LONGEST_WAIT
    longest_wait = np.broadcast_to(wait * max(1, len(chain.nodes) / 3), len(last_stimulus))

    def judge(trial: int, run: Observed) -> bool | None:
        if run.is_still(last_stimulus[trial]):
            return True
        if not run.final:
            return None
        return all(not len(s) or s[-1] < run.until - longest_wait[trial] / 2 for s in run.spikes)

    return Trials(
        chain.cells,
        judge,
        horizon=last_stimulus + _FIRST_WAIT,
        limit=last_stimulus + longest_wait,
        inputs={0: train},
        perturbations={} if perturbed is None else {chain.target: Train(perturbed)},
        cycle=np.asarray(train.period) if periodic else None,
        **flags,
    )


def lone_response(chain: Chain, start: float = 0.0, pilot: bool = False) -> Steps[tuple[Chain, Outcome]]:
    """One input from rest, with the chain whose source answered it."""
    while True:
        ((outcome,),) = yield [until_still(chain, Train(start), np.array([start]), pilot=pilot)]
        if len(outcome.observed.spikes[0]) or outcome.observed.diverged or not (stronger := chain.stronger()):
            return chain, outcome
        chain = stronger


@dataclass(frozen=True, slots=True)
class Point:
    period: float
    locking: str
    onset: float
    chain: Chain
    outcome: Outcome


def last_delay(inputs: Floats, outputs: Floats) -> float:
    """From the last output back to the input before it."""
    return float(outputs[-1] - inputs[inputs.searchsorted(outputs[-1]) - 1])


def _point(chain: Chain, period: float, start: float, outcome: Outcome) -> Point:
    (locking, cell), onset = outcome.verdict, np.nan
    if locking == LOCKED:
        outputs = chain.events(outcome.observed, chain.target)
        source = chain.events(outcome.observed, chain.target - 1) if chain.target else None
        onset = (float(outputs[-1]) - start) % period if source is None else last_delay(source, outputs)
    elif cell < chain.target and not chain.stands_for_target(cell):
        locking = NO_SOURCE
    return Point(period, locking, onset, chain, outcome)


def locked_points(
    chain: Chain, periods: Floats, rules: Periodic, start: float = 0.0, **flags: bool
) -> Steps[list[Point]]:
    (outcomes,) = yield [rules.trials(chain, periods, start, None, **flags)]
    points = [_point(chain, period, start, o) for period, o in zip(periods.tolist(), outcomes, strict=True)]
    failed = [k for k, o in enumerate(outcomes) if o.verdict.cell == 0 and o.verdict.locking != LOCKED]
    if failed and (stronger := chain.stronger()):
        retried = yield from locked_points(stronger, periods[failed], rules, start, **flags)
        for k, point in zip(failed, retried, strict=True):
            points[k] = point
    return points


def _backlog(point: Point, start: float) -> int:
    """Inputs that had no output of their own when the last output came."""
    run, chain = point.outcome.observed, point.chain
    outputs = chain.events(run, chain.target)
    if chain.target:
        return int(chain.events(run, chain.target - 1).searchsorted(outputs[-1])) - len(outputs)
    return int((outputs[-1] - start) // point.period) + 1 - len(outputs)


def _stopped(points: list[Point], start: float, pilot: bool) -> Steps[list[Point]]:
    """Stop the inputs and count the outputs that still come."""
    requests = []
    for point in points:
        count = round((point.outcome.observed.until - start) / point.period)
        train = Train(0.0, np.array([point.period]), count)
        requests.append(until_still(point.chain, train, np.array([count * point.period]), pilot=pilot))
    checked = []
    for point, request, (outcome,) in zip(points, requests, (yield requests), strict=True):
        run, chain = outcome.observed, point.chain
        if run.diverged or not outcome.verdict:
            checked.append(replace(point, locking=DIVERGED if run.diverged else SELF_FIRING, onset=np.nan))
            continue
        last_input = chain.inputs(run, 0.0, point.period, float(request.inputs[0].count))[-1]
        under_way = int((chain.events(run, chain.target) > last_input).sum()) - 1
        checked.append(
            replace(point, onset=point.onset + point.period * max(min(under_way, _backlog(point, start)), 0))
        )
    return checked


def with_causes(points: list[Point], start: float = 0.0, pilot: bool = False) -> Steps[list[Point]]:
    """Pair outputs with the inputs that caused them, and unmask a neuron that has begun to fire by itself.

    Where each input was answered before the next, the pairing is plain. The others are tested by stopping
    the input, and so is the shortest period, whose drive is the likeliest to have set the neuron going.
    """
    points = list(points)
    locked = sorted((k for k, p in enumerate(points) if p.locking == LOCKED), key=lambda k: points[k].period)
    doubtful = [k for k in locked if k == locked[0] or _backlog(points[k], start)]
    for chosen in (doubtful, sorted(set(locked) - set(doubtful))):
        if chosen:
            for k, point in zip(
                chosen, (yield from _stopped([points[k] for k in chosen], start, pilot)), strict=True
            ):
                points[k] = point
        if not any(points[k].locking == SELF_FIRING for k in chosen):
            break
    return points
