"""The one path from trials to their outcomes, each with an estimate of its own error.

A bound on each step's error is no bound on an event's time, so every trial is run twice, at tolerances a
factor of twenty apart. The finer run is reported. Their difference, which is mostly the coarser run's error,
is the estimate. Where it is too large, the trial is run more finely again.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable
from itertools import pairwise

import numpy as np

from ...analysis.events import Verdict
from ...analysis.status import Status
from ...analysis.steady.locking import LONGEST_PATTERN
from ...base.units import Floats
from ..outcome import Outcome
from ..settings import DEFAULT_ACCURACY, Settings
from ..trials import Plan, Trials, digest_of, plan_of
from .engine import check_size, run_jobs
from .job import Indices, Job
from .precision import Precision, at_level, precision_for

Runner = Callable[[list[Job], Settings], None]
_SHARE = 0.5  # of the accuracy, since a shift is the difference of two trials
_PILOT_LEVEL = 2  # an error in a pilot's times is multiplied by the slope of a curve
_FALSE_WAVE = 4  # about halfway between the factors of 1 and 20, by their logarithms
_FALSE_SCATTER = 2  # A grid that is too coarse for a spike gains only some three times by being halved.
_SPOTS_EACH = 8
_SPOTS = 48


def _has_a_false_wave(fine: Outcome, coarse: Outcome) -> bool:
    """Long steps keep a weakly damped rest ringing. Unlike a true wave, that shrinks with the tolerance."""
    return fine._swing * _FALSE_WAVE < coarse._swing


def _scatters(run: Outcome) -> Floats:
    """For each length of a pattern: by how much the time for so many spikes varies in the later half."""
    trains = [x[len(x) // 2 :] for x in run.spikes_ms if len(x) > 4 * LONGEST_PATTERN]
    counts = range(1, LONGEST_PATTERN + 1)
    return np.array([max((np.ptp(x[count:] - x[:-count]) for x in trains), default=0) for count in counts])


def _has_a_false_scatter(fine: Outcome, coarse: Outcome) -> bool:
    """A brief spike falls on a delay's grid differently in each cycle. That shrinks with the grid."""
    own = _scatters(fine)
    return bool(((own > fine.accuracy_ms) & (own * _FALSE_SCATTER < _scatters(coarse))).any())


def difference(a: Outcome, b: Outcome) -> float:
    """In ms; infinite where they differ in kind."""
    if a.diverged or b.diverged:
        return np.nan if a.diverged and b.diverged else np.inf
    first = a.verdict
    second = b.verdict
    if isinstance(first, Verdict) and isinstance(second, Verdict):
        if first.status != second.status or len(first.times_ms) != len(second.times_ms):
            return np.inf
        if first.status == Status.SUBTHRESHOLD and _has_a_false_wave(a, b):
            return np.inf
        if first.status in (Status.IRREGULAR, Status.UNSETTLED) and _has_a_false_scatter(a, b):
            return np.inf
        largest = np.nan
        cycle = first.cycle_ms
        for one, other in zip(first.times_ms, second.times_ms, strict=True):
            gap = abs((one - other + cycle / 2) % cycle - cycle / 2 if cycle else one - other)
            if gap > largest or math.isnan(largest):
                largest = gap
        return largest
    end = min(a.duration_ms, b.duration_ms)
    largest = 0.0
    for x, y in zip(a.spikes_ms, b.spikes_ms, strict=True):
        count = min(len(x), len(y))
        if (np.append(x[count:], y[count:]) < end - a.accuracy_ms).any():
            return np.inf
        largest = max(largest, float(np.abs(x[:count] - y[:count]).max(initial=0)))
    return largest


def _timing(stimulus: object) -> tuple[object, object]:
    return getattr(stimulus, "start", 0), getattr(stimulus, "period", 0)


def _seeds(plan: Plan, settings: Settings) -> np.ndarray:
    """From what each trial is, and from how many like it came before; never from its place in a batch."""
    stimuli = [
        (np.asarray(x.times).sum(), *(np.asarray(0 if y is None else y) for y in _timing(x)))
        for x in plan.stimuli
    ]
    seeds = []
    digest = digest_of(plan)
    for index in range(len(plan.first)):
        timings = [tuple(np.take(y, index, mode="clip").round(6).item() for y in x) for x in stimuli]
        key = repr([digest, *timings])
        settings.drawn[key] += 1
        hashed = hashlib.sha256(f"{settings.seed} {key} {settings.drawn[key]}".encode())
        seeds.append(int.from_bytes(hashed.digest()[:7]))
    return np.array(seeds, dtype=np.uint64)


def _first_precision(trials: Trials, settings: Settings) -> Precision:
    if (tighter := plan_of(trials).tighter) is not None:
        return precision_for(min(settings.accuracy, DEFAULT_ACCURACY), 1 + tighter)
    if settings.dt is not None:
        return precision_for(settings.accuracy, 0, settings.dt, settings.method)
    return precision_for(settings.accuracy, _PILOT_LEVEL if trials.pilot and not trials.is_random else 1)


def first_jobs(requests: list[Trials], settings: Settings) -> list[list[Job]]:
    """For each request, the job that is reported, and any coarser one that it is compared with."""
    traced = [settings.traces if x.traced is None else x.traced for x in requests]
    check_size(list(zip(map(plan_of, requests), traced, strict=True)), settings)
    jobs = []
    for x, kept in zip(requests, traced, strict=True):
        job = Job(plan_of(x), np.arange(len(x)), _first_precision(x, settings), kept, labels=settings.labels)
        if x.is_random:  # no one run of it is the answer, so there is nothing to compare
            job.seeds = _seeds(job.plan, settings)
        has_a_twin = job.precision.dt is None and job.precision.level and x.checked and not x.is_random
        jobs.append(_pair(job) if has_a_twin else [job])
    return jobs


def _pair(fine: Job) -> list[Job]:
    return [fine, Job(fine.plan, fine.indices, at_level(fine.precision, -1), False, is_twin=True)]


def _refine(pairs: list[list[Job]], settings: Settings) -> None:
    """Leave the finest outcome of each trial, with its error, in the first job of its pair."""
    pending = [(fine, fine, coarse) for fine, coarse in pairs]
    while pending:
        finer = []
        for reported, fine, coarse in pending:
            doubtful = []
            for index, outcome in fine.outcomes.items():
                outcome.error_ms = difference(outcome, coarse.outcomes[index])
                reported.outcomes[index] = outcome
                if outcome.error_ms > _SHARE * settings.accuracy and not fine.is_finest:
                    doubtful.append(index)
            if doubtful:
                precision = at_level(fine.precision, +1)
                finer.append(
                    (
                        reported,
                        Job(
                            fine.plan, np.array(sorted(doubtful)), precision, fine.traced, labels=fine.labels
                        ),
                        fine,
                    )
                )
        pending = finer
        run_jobs([fine for _, fine, _ in pending], settings)


def _evenly(candidates: Indices, most: int) -> Indices:
    return candidates[
        np.unique(np.linspace(0, len(candidates) - 1, min(most, len(candidates))).round().astype(int))
    ]


def _spots(job: Job) -> Indices:
    """Evenly spread trials, and those where the verdict changes, since errors are largest there."""
    outcomes = [job.outcomes[index] for index in job.indices.tolist()]
    kinds = [x.verdict.status if isinstance(x.verdict, Verdict) else len(x.spikes_ms[-1]) for x in outcomes]
    changes = np.flatnonzero([a != b for a, b in pairwise(kinds)])
    chosen = np.union1d(
        _evenly(job.indices, _SPOTS_EACH), _evenly(np.union1d(changes, changes + 1), _SPOTS_EACH)
    )
    return np.array([index for index in chosen.tolist() if not outcomes[index].diverged], dtype=int)


def _spot_check(jobs: list[Job], settings: Settings) -> None:
    """Compare some trials of a fixed step with adaptive runs."""
    chosen = [jobs[k] for k in _evenly(np.arange(len(jobs)), _SPOTS)]
    pairs = [_pair(Job(job.plan, _spots(job), precision_for(settings.accuracy, 1), False)) for job in chosen]
    run_jobs([job for pair in pairs for job in pair], settings)
    _refine(pairs, settings)
    for job, (reference, _) in zip(chosen, pairs, strict=True):
        for index, outcome in reference.outcomes.items():
            job.outcomes[index].error_ms = difference(job.outcomes[index], outcome)


def distinct(requests: list[Trials]) -> dict[Hashable, Trials]:
    return {x if x.key is None else x.key: x for x in requests}


def _finish(outcome: Outcome) -> None:
    """Add what is left of the way to a steady state. A verdict that depends on the step is withdrawn."""
    if isinstance(outcome.verdict, Verdict):
        outcome.error_ms += outcome.verdict.remaining_ms
        if math.isinf(outcome.error_ms) and not outcome.diverged:
            outcome.verdict = Verdict(Status.UNRESOLVED, details=outcome.verdict.details)


def _with_a_fixed_step(requests: Iterable[Trials], jobs: list[list[Job]]) -> list[Job]:
    """Those that are to be checked."""
    checked = [own[0] for own, x in zip(jobs, requests, strict=True) if x.checked and not x.is_random]
    return [job for job in checked if job.precision.dt is not None]


def simulate(requests: list[Trials], settings: Settings, first_runner: Runner = run_jobs) -> list[Outcome]:
    unique = distinct(requests)
    jobs = first_jobs(list(unique.values()), settings)
    first_runner([job for group in jobs for job in group], settings)
    _refine([pair for pair in jobs if len(pair) == 2], settings)
    if settings.dt is not None:
        _spot_check(_with_a_fixed_step(unique.values(), jobs), settings)
    reported = {key: group[0].answers() for key, group in zip(unique, jobs, strict=True)}
    for outcomes in reported.values():
        for outcome in outcomes:
            _finish(outcome)
    return [outcome for x in requests for outcome in reported[x if x.key is None else x.key]]
