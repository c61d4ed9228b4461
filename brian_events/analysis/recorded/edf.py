"""An eDF from recorded event times, which jitter, creep and have gaps. Times are in ms."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..curves.edf import standard_errors
from ..statistics import BEYOND_CHANCE, RESOLUTION, clusters, mean_sd_sem, standard_error, steady_from
from ..status import Status
from .pairing import ANSWERED, Response, response_to
from .recording import Recording, times_in_ms
from .trains import FEWEST_CYCLES, Train, trains_in
from .wander import Hold

_CHANCE = 1e-3  # below which one trial's share of misses is not that of the others
_SURE, _SUSPECT = 3.0, 1.7  # standard errors of a trend
_FEWEST_FOR_A_TREND = 12  # delays
_ROUNDING_VARIANCE = 1 / 12  # of a time that is rounded to a clock, in its ticks squared
_SAME_PERIOD = 4  # standard errors, between two stretches that are pooled
_CLOCK_ERROR = 1e-5  # of a period, that is allowed on top of those
_PLATEAU = 1.25  # the periods within this factor of the longest give onset_inf
_NARROWEST_PLATEAU = 0.09  # of the longest period; a narrower one could be the top of a ripple


class _Steady(NamedTuple):
    delays: Floats  # with NaN for a missing output
    drift: float  # from the first quarter to the last, where the delay never settled
    hint: float = 0.0  # of a drift that is too slight to be sure of


def _trend(cycles: np.ndarray, delays: Floats, sure: float) -> float:
    """The change along a fitted line; zero if it is within `sure` standard errors of that."""
    if len(delays) < _FEWEST_FOR_A_TREND:
        return 0.0
    x = cycles - cycles.mean()
    slope = x @ delays / (x @ x)
    error = np.std(delays - slope * x, ddof=2) / np.sqrt(x @ x)
    return float(slope * np.ptp(x)) if abs(slope) > max(sure * error, RESOLUTION / np.ptp(x)) else 0.0


def _steady_part(response: Response) -> _Steady:
    delays = response.delays
    known = np.flatnonzero(np.isfinite(response.delays))
    start = steady_from(delays[known], max(RESOLUTION, response.tick))
    if start is not None and not _trend(known[start:], delays[known[start:]], _SURE):
        hint = _trend(known[start:], delays[known[start:]], _SUSPECT)
        return _Steady(delays[known[start] :] if start else delays, 0.0, hint)
    quarter = max(len(known) // 4, 1)
    return _Steady(
        delays[known[-quarter] :], float(delays[known[-quarter:]].mean() - delays[known[:quarter]].mean())
    )


def _shared_regime(responses: list[Response]) -> str:
    """Trials disagree only beyond what chance does to a few misses."""
    from scipy.special import bdtr

    regimes = {x.regime for x in responses}
    if not regimes <= {Status.LOCKED, Status.INTERMITTENT}:
        return regimes.pop() if len(regimes) == 1 else Status.DISAGREE
    share = sum(x.answered for x in responses) / sum(x.cycles for x in responses)
    if (
        len(regimes) == 2
        and min(bdtr(x.answered, x.cycles, share) for x in responses) * len(responses) < _CHANCE
    ):
        return Status.DISAGREE
    return Status.LOCKED if regimes == {Status.LOCKED} or share >= ANSWERED else Status.INTERMITTENT


def _estimate(responses: list[Response]) -> tuple[dict[str, Any], float]:
    parts = [_steady_part(x) for x in responses]
    each = [x.delays[np.isfinite(x.delays)] for x in parts]
    found = np.concatenate(each)
    drift = np.mean([x.drift for x in parts])
    tick = max(x.tick for x in responses)
    onset, sd, _ = mean_sd_sem(found)
    between = mean_sd_sem(np.array([x.mean() for x in each]))[2] if len(each) > 2 else 0.0
    hint = abs(np.mean([x.hint for x in parts])) / 2
    error = np.linalg.norm(
        [
            max(standard_error(found), between, hint),
            drift / 2,
            tick / np.sqrt(len(found) / _ROUNDING_VARIANCE),
        ]
    )
    missed = sum(len(x.delays) for x in parts) - len(found)
    return {
        "onset_ms": onset,
        "onset_sd_ms": sd,
        "onset_sem_ms": error,
        "n_paired": len(found),
        "n_missed": missed,
    }, float(drift)


def _counts(responses: list[Response], regime: str) -> dict[str, Any]:
    cycles = sum(x.cycles for x in responses)
    answered = sum(x.answered for x in responses)
    return {
        "n_inputs": cycles,
        "n_paired": 0,
        "n_missed": 0,
        "n_extra": sum(x.extras for x in responses),
        "response_probability": answered / cycles if cycles and regime != Status.TOO_FEW else np.nan,
    }


def _notes_on_wander(responses: list[Response], period: float) -> Iterator[str]:
    holds = {x.hold for x in responses}
    if Hold.NONE in holds:
        yield (
            f"At {period:g} ms the delay keeps wandering, as that of a cell which ignores its input does, so "
            "no locking is claimed. If the cell only adapts slowly, record until its delay levels off."
        )
    elif Hold.DOUBTFUL in holds:
        yield (
            f"At {period:g} ms the delay wanders. That may be adaptation, but a cell that fires by itself at "
            "nearly this rate looks the same. Check that it is silent without input, or try another period."
        )


def _row(trains: list[Train], skip: int, notes: list[str]) -> dict[str, Any]:
    """One point of the curve, from all trains with its period."""
    responses = [response_to(train, skip) for train in trains]
    telling = [x for x in responses if x.regime != Status.TOO_FEW] or responses
    period = round(np.average([t.period for t in trains], weights=[len(t.inputs) for t in trains]), 9)
    regime = _shared_regime(telling)
    row = {"period_ms": period, "onset_ms": np.nan, "locking": regime}
    row |= {"onset_sd_ms": np.nan, "onset_sem_ms": np.nan} | _counts(telling, regime)
    if regime == Status.DISAGREE:
        notes.append(f"At {period:g} ms the trials give {', '.join(sorted({x.regime for x in telling}))}.")
    notes.extend(_notes_on_wander(telling, float(period)))
    if regime in (Status.LOCKED, Status.INTERMITTENT):
        estimate, drift = _estimate(telling)
        row |= estimate | {"n_inputs": estimate["n_paired"] + estimate["n_missed"]}
        if drift:
            notes.append(
                f"At {period:g} ms the delay drifts by {drift:+.2g} ms during a train. The onset is that "
                "of the last quarter, and half of the drift is in its standard error."
            )
    return row


def _as_given(trial: Recording, period: float) -> list[Train]:
    inputs, outputs, _ = times_in_ms(trial)
    return [Train(inputs, outputs[outputs >= inputs[0]], period, 0.0)]


def _trains_by_trial(
    trials: tuple[Recording, ...], skip: int, nominal: Sequence[float] | None
) -> list[list[Train]]:
    if nominal is not None:
        return [_as_given(trial, period) for trial, period in zip(trials, nominal, strict=True)]
    by_trial = [trains_in(*times_in_ms(trial)[:2]) for trial in trials]
    if not any(len(train.inputs) - skip >= FEWEST_CYCLES for trains in by_trial for train in trains):
        raise ValueError(
            f"recordings hold no stretch of {skip + FEWEST_CYCLES} evenly spaced inputs. Record more cycles "
            "at each period, lower skip, or keep trials apart."
        )
    return by_trial


def _notes_on_what_was_left_out(
    trials: tuple[Recording, ...], by_trial: list[list[Train]], table: pd.DataFrame
) -> Iterator[str]:
    used = sum(len(np.unique(np.concatenate([x.inputs for x in trains]))) for trains in by_trial if trains)
    if unused := sum(len(trial.inputs) for trial in trials) - used:
        yield f"{unused} inputs belong to no evenly spaced stretch and were left out."
    estimated = table[table["onset_ms"].notna()]
    missed = estimated["n_missed"].sum()
    extra = estimated["n_extra"].sum()
    if missed or extra:
        yield (
            f"{missed} inputs had no output and {extra} outputs had no input; they are counted, not averaged."
        )


def _onset_inf(table: pd.DataFrame, tolerance: float) -> tuple[float | None, str]:
    """The mean onset of the longest periods, if the curve has levelled off there; and a note."""
    plateau = table[table["period_ms"] >= table["period_ms"].max() / _PLATEAU]
    if len(plateau) < 2:
        plateau = table.tail(2)
    periods = plateau["period_ms"]
    onsets = plateau["onset_ms"]
    scatter = np.abs(onsets - onsets.mean()) - BEYOND_CHANCE * standard_errors(plateau, "onset")
    if np.ptp(periods) >= _NARROWEST_PLATEAU * periods.max() and (scatter <= tolerance).all():
        return onsets.mean(), "onset_inf is the mean onset of the longest periods."
    return None, "No onset_inf: the onset has not levelled off over the longest periods."


def edf_points(
    trials: tuple[Recording, ...], skip: int, tolerance: float, nominal: Sequence[float] | None
) -> tuple[pd.DataFrame, float | None, list[str]]:
    """The table, onset_inf and notes. `nominal` holds each trial's period, if the user gave them."""
    if any(len(trial.perturbations) for trial in trials):
        raise ValueError("recordings hold perturbations, which shift the delays; use measure_eprc for these.")
    by_trial = _trains_by_trial(trials, skip, nominal)
    trains = [train for found in by_trial for train in found]

    periods = np.array([train.period for train in trains])
    errors = np.array([train.period_error for train in trains])
    same_period = clusters(periods, _SAME_PERIOD * errors + _CLOCK_ERROR * periods)
    notes: list[str] = []
    table = pd.DataFrame([_row([trains[k] for k in group], skip, notes) for group in same_period])

    notes += _notes_on_what_was_left_out(trials, by_trial, table)
    onset_inf, note = _onset_inf(table, tolerance)
    return table, onset_inf, [*notes, note]
