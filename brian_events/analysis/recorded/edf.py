"""An eDF from recorded event times, which jitter and have gaps. Times are in ms."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..curves.edf import standard_errors
from ..events import wrapped
from ..statistics import RESOLUTION, clusters, differ, mean_sd_sem, robust_sd, steady_from
from ..status import LOCKED, SELF_FIRING, SILENT, SLIPS, TOO_FEW, UNSETTLED
from ..steady.locking import LONGEST_PATTERN
from .recording import Recording, times_in_ms

_FEWEST_CYCLES = 3
_ANSWERED = 0.7  # the share of inputs that must have their one output, where the others fail at random
_WINDOW = 0.1  # of the period: how far an output may lie from its usual place


@dataclass(frozen=True)
class _Train:
    """A stretch of inputs at one period, and the outputs from its first input to the next stretch."""

    inputs: Floats
    outputs: Floats
    period: float
    period_error: float


def _periodic_stretches(inputs: Floats) -> list[slice]:
    """Split wherever the inputs leave a straight line by more than their own jitter."""
    changes = np.abs(np.diff(inputs, 2))
    rounding = changes[changes < 0.01 * np.median(np.diff(inputs))] if len(changes) else changes
    # Times rounded to a sampling grid are mostly exact and sometimes off by one sample.
    sample = np.quantile(rounding, 0.8) if len(rounding) else 0.0
    allowed = max(4 * robust_sd(np.diff(inputs, 2)), 1.5 * sample, 1e-6)
    if len(inputs) > 1:
        allowed = min(allowed, _WINDOW * np.median(np.diff(inputs)) * 2)
    corners, pending = [0, len(inputs) - 1], [(0, len(inputs) - 1)]
    while pending:
        a, b = pending.pop()
        distance = np.abs(inputs[a : b + 1] - np.linspace(inputs[a], inputs[b], b - a + 1))
        if distance.max() > allowed:
            corner = a + int(np.argmax(distance))
            corners.append(corner)
            pending += [(a, corner), (corner, b)]
    corners.sort()
    return [slice(a, b + 1) for a, b in pairwise(corners) if b - a >= _FEWEST_CYCLES - 1]


def _trains(recording: Recording) -> list[_Train]:
    inputs, outputs, _ = times_in_ms(recording)
    trains = []
    for stretch in _periodic_stretches(inputs):
        times = inputs[stretch]
        index = np.arange(len(times)) - (len(times) - 1) / 2
        period = float(index @ (times - times.mean()) / (index @ index))
        error = float(np.std(times - period * index) / np.sqrt(index @ index))
        end = inputs[stretch.stop] if stretch.stop < len(inputs) else np.inf
        if end < times[-1] + (1 - _WINDOW) * period:  # a faster stretch cuts the last cycle short
            times, end = times[:-1], times[-1]
        trains.append(_Train(times, outputs[(times[0] <= outputs) & (outputs < end)], period, error))
    return trains


def _counts_per_cycle(cycle: np.ndarray, delays: Floats, period: float, cycles: int) -> np.ndarray:
    """Cycles are cut at the phase furthest from any output, so that jitter cannot carry one over a border."""
    phases = np.sort(delays % period)
    arcs = np.diff(phases, append=phases[0] + period)
    cut = (phases + arcs / 2)[np.argmax(arcs)] % period
    counts = np.bincount(cycle + (delays > cut), minlength=cycles + 1)
    return counts[1:cycles] if cycles > _FEWEST_CYCLES else counts[1:] if cut < period / 2 else counts[:-1]


def _ratio(counts: np.ndarray) -> str | None:
    """The N:M of a pattern of outputs per cycle that repeats three times or more, but for a few misses."""
    for n in range(1, min(LONGEST_PATTERN + 1, len(counts) // 3) + 1):
        repeats = counts[len(counts) % n :].reshape(-1, n)
        usual = np.round(np.quantile(repeats, 0.5, axis=0, method="higher"))
        informative = max(min(usual.sum(), np.abs(usual - 1).sum()), 1) * len(repeats)
        if usual.sum() not in (0, n) and np.abs(repeats - usual).sum() <= 0.2 * informative:
            return f"{n}:{int(usual.sum())}"
    return None


def _response(train: _Train, skip: int) -> tuple[str, Floats, int, int]:
    """The regime, the steady delays (NaN for a missing output), and the counts of cycles and extras."""
    period, cycles, none = train.period, len(train.inputs) - skip, np.empty(0)
    if cycles < _FEWEST_CYCLES:
        return TOO_FEW, none, max(cycles, 0), 0
    inputs = train.inputs[skip:]
    outputs = train.outputs[(inputs[0] <= train.outputs) & (train.outputs < inputs[-1] + period)]
    if len(outputs) <= 0.05 * cycles:
        return SILENT, none, cycles, 0
    cycle = inputs.searchsorted(outputs, side="right") - 1
    delays = outputs - inputs[cycle]
    if ratio := _ratio(_counts_per_cycle(cycle, delays, period, cycles)):
        return ratio, none, cycles, 0

    centre = np.angle(np.exp(2j * np.pi * delays / period).sum()) * period / (2 * np.pi)
    centre = (centre + np.median(wrapped(delays - centre, period))) % period
    offsets = wrapped(delays - centre, period)
    # Cycles are cut opposite the usual delay.
    cycle += np.round((delays - centre - offsets) / period).astype(int)
    inside = (cycle >= 0) & (cycle < cycles)
    counts = np.bincount(cycle[inside], minlength=cycles)
    paired = np.full(cycles, np.nan)
    reach = min(_WINDOW * period, max(8 * robust_sd(offsets), 0.02 * period))
    for k in np.argsort(-np.abs(offsets)):  # the output nearest to the usual delay is written last
        if inside[k] and abs(offsets[k]) <= reach:
            paired[cycle[k]] = outputs[k] - inputs[cycle[k]]
    answered = np.isfinite(paired)
    extras = int(counts.sum() - answered.sum())
    # A spike that was only overlooked leaves its neighbours alone; a real failure lets the neuron recover.
    after_miss = np.append(False, counts[:-1] == 0)
    recovers = differ(paired[answered & after_miss], paired[answered & ~after_miss], 0.002 * period)
    if answered.mean() < _ANSWERED or extras > (1 - _ANSWERED) * cycles or recovers:
        return SLIPS, none, cycles, extras
    if (start := steady_from(paired[answered], _grid_step(paired[answered]))) is None:
        return UNSETTLED, none, cycles, extras

    trailing = int((train.outputs > inputs[-1] + centre + period / 2).sum())
    leading = int(np.round((train.outputs[0] - train.inputs[0] - centre) / period))
    if trailing > max(leading, 0) + 2:
        return SELF_FIRING, none, cycles, extras
    steady = paired[np.flatnonzero(answered)[start] :] if start else paired
    # A delay above one period shows as unanswered first inputs and as many outputs after the last.
    return LOCKED, steady + period * (leading if leading == trailing else 0), len(steady), extras


def _grid_step(delays: Floats) -> float:
    """The sampling interval, where the delays take only two values."""
    levels = np.unique(delays.round(6))
    return max(RESOLUTION, min(float(np.ptp(levels)), 0.1)) if len(levels) == 2 else RESOLUTION


def _row(trains: list[_Train], skip: int) -> dict[str, Any]:
    responses = [_response(train, skip) for train in trains]
    telling = [r for r in responses if r[0] != TOO_FEW] or responses
    regimes = {r[0] for r in telling}
    locking = regimes.pop() if len(regimes) == 1 else "trials disagree"
    delays = np.concatenate([r[1] for r in telling]) if locking == LOCKED else np.empty(0)
    found = delays[np.isfinite(delays)]
    onset, sd, sem = mean_sd_sem(found) if len(found) else (np.nan,) * 3
    return {
        "period_ms": round(
            np.average([t.period for t in trains], weights=[len(t.inputs) for t in trains]), 9
        ),
        "onset_ms": onset,
        "locking": locking,
        "onset_sd_ms": sd,
        "onset_sem_ms": sem,
        "n_inputs": sum(r[2] for r in telling),
        "n_paired": len(found),
        "n_missed": len(delays) - len(found),
        "n_extra": sum(r[3] for r in telling),
    }


def edf_points(
    trials: tuple[Recording, ...], skip: int, tolerance: float
) -> tuple[pd.DataFrame, float | None, list[str]]:
    """The table, onset_inf and notes."""
    if any(len(trial.perturbations) for trial in trials):
        raise ValueError("recordings hold perturbations, which shift the delays; use measure_eprc for these.")
    by_trial = [_trains(trial) for trial in trials]
    trains = [train for found in by_trial for train in found]
    if not any(len(train.inputs) - skip >= _FEWEST_CYCLES for train in trains):
        raise ValueError(
            f"recordings hold no stretch of {skip + _FEWEST_CYCLES} evenly spaced inputs. Record more cycles "
            "at each period, lower skip, or keep trials apart."
        )
    periods = np.array([train.period for train in trains])
    gaps = np.array([4 * train.period_error + 1e-5 * train.period for train in trains])
    table = pd.DataFrame([_row([trains[k] for k in group], skip) for group in clusters(periods, gaps)])

    notes = []
    used = sum(len({x for train in found for x in train.inputs.tolist()}) for found in by_trial)
    if unused := sum(len(trial.inputs) for trial in trials) - used:
        notes.append(f"{unused} inputs belong to no evenly spaced stretch and were left out.")
    plateau = table[table["period_ms"] >= table["period_ms"].max() / 1.25]
    plateau = plateau if len(plateau) > 1 else table.tail(2)
    scatter = np.abs(plateau["onset_ms"] - plateau["onset_ms"].mean()) - 3 * standard_errors(plateau, "onset")
    level = np.ptp(plateau["period_ms"]) >= 0.09 * plateau["period_ms"].max() and (scatter <= tolerance).all()
    notes.append(
        "onset_inf is the mean onset of the longest periods."
        if level
        else "No onset_inf: the onset has not levelled off over the longest periods."
    )
    return table, plateau["onset_ms"].mean() if level else None, notes
