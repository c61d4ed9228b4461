"""Measure a chain's response to one input, and its steady response to periodic input. Times are in ms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from ..analysis import locking_verdict
from ..analysis.status import Status
from ..analysis.steady.locking import FEWEST_TO_SLIP
from ..base import checks
from ..experiment import Outcome, Rounds, Trials, Verdict, burst_columns
from ..models.stimuli import Modulation, Stimulus
from ..orbits.search.patterns import PRIMING_CYCLES, priming
from ..orbits.single.newton import Solution
from .chain import Chain, Floats

FEWEST_CYCLES = 3
_PLAIN_CYCLES = 2 * FEWEST_CYCLES  # after priming, before the inputs stop
_SLOWNESS = 2  # of the priming, which a locked response must follow from node to node
_PRIMED = _SLOWNESS * PRIMING_CYCLES
_SOURCES_PATIENCE = 24  # cycles; how a source fails does not matter where a stronger one takes its place
_MISSED = 1.5  # periods between two events
_LATE = 0.1  # of a run that has not come to rest; it counts as over if that much of its end had no spike
_ALMOST = 0.99  # of the period, so that rounding cannot take in the input before


def last_delay(inputs: Floats, outputs: Floats) -> float:
    """From the last output back to the input before it."""
    return float(outputs[-1] - inputs[inputs.searchsorted(outputs[-1]) - 1])


def has_lost_step(run: Outcome, neuron: int, period: float) -> bool:
    """Whether its last three cycles did not have one event each."""
    recent = run.events_ms[neuron][-FEWEST_CYCLES:]
    if len(recent) < FEWEST_CYCLES:
        return True
    is_uneven = (np.abs(np.diff(recent) - period) > period / 2).any()
    is_overdue = run.duration_ms - recent[-1] - period > period / 2
    return bool(is_uneven or is_overdue)


def _has_missed_lately(run: Outcome, neuron: int, period: float) -> bool:
    """Whether it has let an input pass in the later half of the run."""
    events = run.events_ms[neuron]
    moments = [run.duration_ms / 2, *events[events > run.duration_ms / 2], run.duration_ms]
    return bool(np.diff(moments).max() > _MISSED * period)


def periodic_stimuli(chain: Chain, period: float, primed: bool, **timing: Any) -> list[Stimulus | Modulation]:
    inputs = chain.stimuli({"period": period * ms} | timing)
    return [*inputs, priming(period, _SLOWNESS)] if primed else [*inputs]


@dataclass(frozen=True)
class Periodic:
    """The rules for running to a steady state.

    A verdict's details are the first node that does not lock 1:1. Its first time is the target's delay.
    """

    max_cycles: int
    tolerance: float
    max_duration: float = np.inf
    has_a_stronger_source: bool = False  # that will be tried if this one fails

    @classmethod
    def of(
        cls, max_cycles: int, tolerance: Quantity, max_duration: Quantity | None, longest: float
    ) -> "Periodic":
        """From a protocol's arguments, given its longest period."""
        checks.integer("max_cycles", max_cycles, FEWEST_CYCLES)
        limit = np.inf if max_duration is None else checks.duration_ms("max_duration", max_duration)
        if limit < FEWEST_CYCLES * longest:
            raise ValueError(
                f"max_duration must hold {FEWEST_CYCLES} periods, and so {FEWEST_CYCLES * longest:g} ms."
            )
        return cls(max_cycles, checks.duration_ms("tolerance", tolerance), limit)

    def most_cycles(self, periods: Floats | float) -> Any:
        return np.clip(np.floor(self.max_duration / periods), FEWEST_CYCLES, self.max_cycles)

    def _judge(self, chain: Chain, period: float, start: float, run: Outcome) -> Verdict | None:
        is_overdue = self.has_a_stronger_source and run.duration_ms > _SOURCES_PATIENCE * period
        if is_overdue and _has_missed_lately(run, 0, period):
            return Verdict(Status.LOST, details=0)
        last = len(chain.nodes) - 1
        remaining = 0.0
        for node in range(last + 1):
            verdict = locking_verdict(run, node, period, self.tolerance)
            if verdict is None or verdict.status != Status.LOCKED:
                return verdict and Verdict(verdict.status, details=chain.target if run.diverged else node)
            if verdict.remaining_ms > remaining:
                remaining = verdict.remaining_ms
        outputs = run.events_ms[chain.target]
        times = [
            last_delay(run.events_ms[chain.target - 1], outputs)
            if chain.target
            else (outputs.item(-1) - start) % period
        ]
        if chain.perturbation:
            times.append(run.events_ms[last].item(-1))
        if run.events_ms is not run.spikes_ms:
            times += burst_columns(run, chain.target).values()
        return Verdict(Status.LOCKED, times, remaining, period, last)

    def trials(
        self, chain: Chain, periods: Floats, start: float = 0.0, perturbed: Floats | None = None, **flags: Any
    ) -> Trials:
        """`perturbed` holds the time of each trial's first perturbation."""
        period_of = periods.tolist()
        every = {"period": periods * ms}
        latest = start if perturbed is None else np.maximum(start, perturbed)
        return Trials(
            chain.circuit,
            chain.stimuli(
                every | {"start": start * ms},
                None if perturbed is None else every | {"start": perturbed * ms},
            ),
            (latest + periods * FEWEST_CYCLES) * ms,
            until=lambda run: self._judge(chain, period_of[run.index], start, run),
            max_duration=(latest + periods * self.most_cycles(periods)) * ms,
            **dict[str, Any](traced=False) | flags,
        )

    def primed(self, chain: Chain, period: float, checked: bool = True) -> Trials:
        def judge(run: Outcome) -> Verdict | None:
            lost = (node for node in range(len(chain.nodes)) if has_lost_step(run, node, period))
            if not run.diverged and (node := next(lost, None)) is not None:
                return Verdict(Status.LOST, details=node)
            verdict = self._judge(chain, period, 0.0, run)
            if verdict is not None and verdict.status == Status.SLIPS:
                # Outputs under the priming rule no pattern out.
                plain = run.events_ms[verdict.details] > _PRIMED * period
                return verdict if plain.sum() >= FEWEST_TO_SLIP else verdict._replace(status=Status.UNSETTLED)
            return verdict

        first, last = (_PRIMED + np.array([_PLAIN_CYCLES, self.most_cycles(period)])) * period * ms
        stimuli = periodic_stimuli(chain, period, True)
        return Trials(
            chain.circuit, stimuli, first, until=judge, max_duration=last, traced=False, checked=checked
        )


def _came_to_an_end(run: Outcome) -> Verdict | None:
    if run.diverged:
        return Verdict(Status.DIVERGED)
    if not (run.at_rest or run.final):
        return None
    if run.at_rest or all(not len(x) or x[-1] < (1 - _LATE) * run.duration_ms for x in run.spikes_ms):
        return Verdict(Status.AT_REST, np.concatenate(run.events_ms).tolist())
    return Verdict(Status.SELF_FIRING)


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


@dataclass(slots=True)
class Point:
    period: float
    locking: str
    onset: float
    chain: Chain
    run: Outcome
    primed: bool = False
    chain_error: float = np.nan  # how far the delay may be from that of an endless chain
    orbit: Solution | None = None  # if it was found as one; `run` is then that of the point it came from
    is_past_the_fold: bool = False  # of its chain, and so unstable whatever its multipliers are

    @property
    def reported(self) -> str:
        """Its `locking`, except that a source which has not settled yet has not failed either."""
        is_waiting = self.locking == Status.NO_SOURCE and self.run.verdict.status == Status.UNSETTLED
        return Status.UNSETTLED if is_waiting else self.locking

    @property
    def error(self) -> float:
        return self.run.error_ms if self.orbit is None else self.orbit.error


def _point(chain: Chain, period: float, run: Outcome, primed: bool) -> Point:
    locking = run.verdict.status
    node = run.verdict.details
    if locking == Status.LOCKED:
        return Point(period, locking, run.verdict.times_ms[0], chain, run, primed)
    upstream = node < chain.target and not chain.stands_for_target(node)
    return Point(period, Status.NO_SOURCE if upstream else locking, np.nan, chain, run, primed)


def locked_points(
    chain: Chain,
    periods: Floats,
    rules: Periodic,
    start: float = 0.0,
    primed: bool = False,
    **flags: Any,
) -> Rounds[list[Point]]:
    """From rest, or after priming."""
    stronger = chain.stronger()
    if primed:
        runs = yield [rules.primed(chain, period, flags.get("checked", True)) for period in periods.tolist()]
    else:
        own_rules = replace(rules, has_a_stronger_source=stronger is not None)
        runs = yield own_rules.trials(chain, periods, start, None, **flags)
    points = [_point(chain, period, run, primed) for period, run in zip(periods.tolist(), runs, strict=True)]
    failed = [
        k for k, run in enumerate(runs) if run.verdict.details == 0 and run.verdict.status != Status.LOCKED
    ]
    if failed and stronger:
        retried = yield from locked_points(stronger, periods[failed], rules, start, primed, **flags)
        for k, point in zip(failed, retried, strict=True):
            points[k] = point
    return points


def _backlog(point: Point, start: float) -> int:
    """Inputs that had no output of their own when the last output came."""
    events = point.run.events_ms
    target = point.chain.target
    if target:
        return int(events[target - 1].searchsorted(events[target][-1])) - len(events[target])
    return int((events[0].item(-1) - start) // point.period) + 1 - len(events[0])


def _stopping(point: Point, start: float, pilot: bool) -> Trials:
    count = _PRIMED + _PLAIN_CYCLES if point.primed else round((point.run.duration_ms - start) / point.period)
    stimuli = periodic_stimuli(point.chain, point.period, point.primed, repeats=count)
    return Trials(point.chain.circuit, stimuli, until=_came_to_an_end, traced=False, pilot=pilot)


def _stopped(points: list[Point], start: float, pilot: bool) -> Rounds[list[Point]]:
    """Stop the inputs and count the outputs that still come."""
    checked = []
    for point, run in zip(points, (yield [_stopping(point, start, pilot) for point in points]), strict=True):
        if run.verdict.status != Status.AT_REST:
            checked.append(replace(point, locking=run.verdict.status, onset=np.nan))
            continue
        target = point.chain.target
        inputs = run.events_ms[target - 1] if target else run.stimulus_times() / ms
        # A played burst has several times, of which the first is the event.
        last_input = inputs[-1] if target else inputs[inputs > inputs[-1] - _ALMOST * point.period][0]
        under_way = int((run.events_ms[target] > last_input).sum()) - 1
        # A rebound can echo, so an output after the last input counts only if an earlier one is owed.
        if point.primed:
            count = len(inputs) if target else _PRIMED + _PLAIN_CYCLES
            owed = count - 1 - int((run.events_ms[target] <= last_input).sum())
        else:
            owed = _backlog(point, start)
        cycles = min(under_way, owed)
        checked.append(replace(point, onset=point.onset + point.period * max(cycles, 0)))
    return checked


def with_causes(points: list[Point], start: float = 0.0, pilot: bool = False) -> Rounds[list[Point]]:
    """Pair outputs with the inputs that caused them, and unmask a neuron that has begun to fire by itself.

    Where each input was answered before the next, the pairing is plain. The others are tested by stopping
    the input, and so is the shortest period, whose drive is the likeliest to have set the neuron going.
    """
    points = list(points)
    locked = sorted(
        (k for k, p in enumerate(points) if p.locking == Status.LOCKED), key=lambda k: points[k].period
    )
    doubtful = [k for k in locked if k == locked[0] or points[k].primed or _backlog(points[k], start)]
    for chosen in (doubtful, sorted(set(locked) - set(doubtful))):
        if chosen:
            for k, point in zip(
                chosen, (yield from _stopped([points[k] for k in chosen], start, pilot)), strict=True
            ):
                points[k] = point
        if not any(points[k].locking == Status.SELF_FIRING for k in chosen):
            break
    return points
