"""An eDF from recorded event times, which jitter, creep and have gaps. Times are in ms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..curves.edf import standard_errors
from ..statistics import RESOLUTION, clusters, mean_sd_sem, standard_error, steady_from
from ..status import Status
from .pairing import ANSWERED, Response, response_to
from .recording import Recording, times_in_ms
from .trains import FEWEST_CYCLES, Train, trains_in

_CHANCE = 1e-3
_SURE, _SUSPECT = 3.0, 1.7  # standard errors of a trend


class _Steady(NamedTuple):
    delays: Floats  # with NaN for a missing output
    drift: float  # from the first quarter to the last, where the delay never settled
    hint: float = 0.0  # of a drift that is too slight to be sure of


def _trend(cycles: np.ndarray, delays: Floats, sure: float) -> float:
    """The change along a fitted line; zero if it is within `sure` standard errors of that."""
    if len(delays) < 12:
        return 0.0
    x = cycles - cycles.mean()
    slope = x @ delays / (x @ x)
    error = np.std(delays - slope * x, ddof=2) / np.sqrt(x @ x)
    return float(slope * np.ptp(x)) if abs(slope) > max(sure * error, RESOLUTION / np.ptp(x)) else 0.0


def _steady_part(response: Response) -> _Steady:
    delays, known = response.delays, np.flatnonzero(np.isfinite(response.delays))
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
    found, drift, tick = (
        np.concatenate(each),
        np.mean([x.drift for x in parts]),
        max(x.tick for x in responses),
    )
    onset, sd, _ = mean_sd_sem(found)
    between = mean_sd_sem(np.array([x.mean() for x in each]))[2] if len(each) > 2 else 0.0
    hint = abs(np.mean([x.hint for x in parts])) / 2
    error = np.linalg.norm(
        [max(standard_error(found), between, hint), drift / 2, tick / np.sqrt(12 * len(found))]
    )
    missed = sum(len(x.delays) for x in parts) - len(found)
    return {
        "onset_ms": onset,
        "onset_sd_ms": sd,
        "onset_sem_ms": error,
        "n_paired": len(found),
        "n_missed": missed,
    }, float(drift)


def _row(trains: list[Train], skip: int, notes: list[str]) -> dict[str, Any]:
    responses = [response_to(train, skip) for train in trains]
    telling = [x for x in responses if x.regime != Status.TOO_FEW] or responses
    period = round(np.average([t.period for t in trains], weights=[len(t.inputs) for t in trains]), 9)
    row = {"period_ms": period, "onset_ms": np.nan, "locking": _shared_regime(telling), "onset_sd_ms": np.nan}
    cycles, answered = sum(x.cycles for x in telling), sum(x.answered for x in telling)
    row |= {
        "onset_sem_ms": np.nan,
        "n_inputs": cycles,
        "n_paired": 0,
        "n_missed": 0,
        "n_extra": sum(x.extras for x in telling),
    }
    row["response_probability"] = answered / cycles if cycles and row["locking"] != Status.TOO_FEW else np.nan
    if row["locking"] == Status.DISAGREE:
        notes.append(f"At {period:g} ms the trials give {', '.join(sorted({x.regime for x in telling}))}.")
    if row["locking"] in (Status.LOCKED, Status.INTERMITTENT):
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


def edf_points(
    trials: tuple[Recording, ...], skip: int, tolerance: float, nominal: Sequence[float] | None
) -> tuple[pd.DataFrame, float | None, list[str]]:
    """The table, onset_inf and notes."""
    if any(len(trial.perturbations) for trial in trials):
        raise ValueError("recordings hold perturbations, which shift the delays; use measure_eprc for these.")
    if nominal is None:
        by_trial = [trains_in(*times_in_ms(trial)[:2]) for trial in trials]
    else:
        by_trial = [_as_given(*pair) for pair in zip(trials, nominal, strict=True)]
    trains = [train for found in by_trial for train in found]
    if nominal is None and not any(len(train.inputs) - skip >= FEWEST_CYCLES for train in trains):
        raise ValueError(
            f"recordings hold no stretch of {skip + FEWEST_CYCLES} evenly spaced inputs. Record more cycles "
            "at each period, lower skip, or keep trials apart."
        )
    periods, notes = np.array([train.period for train in trains]), list[str]()
    gaps = np.array([4 * train.period_error + 1e-5 * train.period for train in trains])
    table = pd.DataFrame([_row([trains[k] for k in group], skip, notes) for group in clusters(periods, gaps)])

    used = sum(len(np.unique(np.concatenate([x.inputs for x in found]))) for found in by_trial if found)
    if unused := sum(len(trial.inputs) for trial in trials) - used:
        notes.append(f"{unused} inputs belong to no evenly spaced stretch and were left out.")
    estimated = table[table["onset_ms"].notna()]
    if (missed := estimated["n_missed"].sum()) + (extra := estimated["n_extra"].sum()):
        notes.append(
            f"{missed} inputs had no output and {extra} outputs had no input; they are counted, not averaged."
        )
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
