"""An ePRC from recorded event times. Times are in ms."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..statistics import clusters, mean_sd_sem, robust_sd, standard_error
from ..status import Status
from .recording import Recording, times_in_ms

_SAME_OFFSET = 0.01  # ms
_JITTER = 0.5  # the largest standard deviation of offsets that are meant to be equal
_MAJORITY = 0.7  # of a point's cycles, that must agree on what happened
_REACH, _LONE_REACH = 1.5, 2000.0  # how late an input's output can come: in periods, or in ms without any
_FEWEST_FOR_STRAYS = 5  # delays; among fewer, a stray cannot be told
_STRAY_SPREADS, _STRAY_SHARE = 10, 0.3  # A stray lies beyond both: standard deviations, and of the delay.


def _cycles(recording: Recording, skip: int) -> pd.DataFrame:
    """For each input: its perturbation's offset (NaN in a control), its count of outputs and their delay."""
    inputs, outputs, perturbations = times_in_ms(recording)
    owners = ((inputs[1:] + inputs[:-1]) / 2).searchsorted(perturbations)
    if (np.diff(owners) == 0).any():
        time = inputs[owners[1:][np.diff(owners) == 0][0]]
        raise ValueError(f"The input at {time:g} ms is the nearest to two perturbations; each needs its own.")
    offsets = np.full(len(inputs), np.nan)
    offsets[owners] = perturbations - inputs[owners]
    # A cycle opens with its earlier stimulus, so an event that the perturbation evokes is counted in it.
    firsts = outputs.searchsorted(np.fmin(inputs, inputs + offsets))
    # A spike that comes long after the last input of a train belongs to none.
    reach = _REACH * np.median(np.diff(inputs)) if len(inputs) > 1 else _LONE_REACH
    counts = (
        np.minimum(
            np.append(firsts[1:], len(outputs)),
            outputs.searchsorted(np.fmax(inputs, inputs + offsets) + reach),
        )
        - firsts
    )
    delays = np.where(counts == 1, np.append(outputs, np.nan)[firsts] - inputs, np.nan)
    cycles = pd.DataFrame({"offset": offsets, "count": counts, "delay": delays})
    return cycles.iloc[skip:].copy()


def _label_points(cycles: pd.DataFrame, bin_width: float | None) -> None:
    """Give cycles that were meant to have the same offset the same value in the column `point`."""
    offsets = cycles["offset"]
    if bin_width is not None:
        cycles["point"] = (offsets / bin_width).round() * bin_width
    else:
        cycles["point"] = (
            offsets.where(offsets.isna(), offsets.mean()) if offsets.std() <= _JITTER else offsets
        )


def _without_strays(delays: Floats) -> Floats:
    """A spontaneous spike in a cycle whose own output failed lies far from the others."""
    if len(delays) < _FEWEST_FOR_STRAYS:
        return delays
    usual = np.median(delays)
    return delays[
        np.abs(delays - usual) <= max(_STRAY_SPREADS * robust_sd(delays), _STRAY_SHARE * abs(usual))
    ]


def _row(cycles: pd.DataFrame, onset: float, onset_sem: float) -> dict[str, Any]:
    answered: Floats = cycles["delay"][cycles["delay"] > 0].to_numpy()
    delays = _without_strays(answered)
    faults = {
        Status.ABOLISHED: int((cycles["count"] == 0).sum()) + len(answered) - len(delays),
        Status.ADDED: int((cycles["count"] > 1).sum()),
        Status.REPLACED: int((cycles["delay"] <= 0).sum()),
    }
    status = (
        Status.OK if len(delays) >= _MAJORITY * len(cycles) else max(faults, key=lambda name: faults[name])
    )
    mean, sd, sem = mean_sd_sem(delays) if status == Status.OK else (np.nan,) * 3
    return {
        "offset_ms": round(cycles["offset"].mean(), 9),
        "shift_ms": mean - onset,
        "status": status,
        "shift_sd_ms": sd,
        "shift_sem_ms": float(np.hypot(sem, onset_sem)),
        "offset_sd_ms": cycles["offset"].std(),
        "n_inputs": len(cycles),
        "n_paired": len(delays),
        "n_missed": faults[Status.ABOLISHED],
        "n_extra": faults[Status.ADDED] + faults[Status.REPLACED] + len(answered) - len(delays),
        "response_probability": float((cycles["count"] > 0).mean()),
    }


def eprc_points(
    trials: tuple[Recording, ...], onset: float | None, width: float | None, skip: int
) -> tuple[pd.DataFrame, float, tuple[str, ...]]:
    """The table, the unperturbed onset and notes."""
    if not all(len(trial.inputs) for trial in trials):
        raise ValueError("recordings hold no inputs. For a cell that fires by itself, use measure_prc.")
    parts = [_cycles(trial, skip) for trial in trials]
    for part in parts:
        _label_points(part, width)
    cycles = pd.concat(parts, ignore_index=True)
    perturbed = cycles[cycles["offset"].notna()]
    controls = cycles[cycles["offset"].isna()]["delay"].dropna()
    if perturbed.empty:
        raise ValueError("recordings hold no perturbations after skip; add their times, or use measure_edf.")
    if onset is not None:
        nominal = onset
        error = 0.0
    elif len(controls):
        controls = _without_strays(controls.to_numpy())
        nominal = float(controls.mean())
        error = standard_error(controls)
    else:
        raise ValueError("recordings hold no answered input without a perturbation; add some, or pass onset.")
    groups = clusters(perturbed["point"].to_numpy(), _SAME_OFFSET if width is None else width / 2)
    table = pd.DataFrame([_row(perturbed.iloc[group], nominal, np.nan_to_num(error)) for group in groups])
    return (
        table,
        nominal,
        () if onset is not None else (f"The onset is the mean of {len(controls)} control cycles.",),
    )
