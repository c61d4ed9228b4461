"""The PRC of a recorded cell that fires by itself, from its spikes and the pulses. Times are in ms."""

from typing import Any

import numpy as np
import pandas as pd

from ...base.units import Floats
from ..statistics import mean_sd_sem, robust_sd, standard_error
from ..status import Status
from .intervals import faults_in
from .recording import Recording, times_in_ms

_FEWEST_CONTROLS = 3  # in a trial, to tell its period
_FEWEST_PULSES = 3  # in a bin, to tell its spread
_LOCAL_CONTROLS = 25  # that tell the period around an interval, where it drifts
_DRIFT_CHANCE, _MOST_BLOCKS = 0.01, 8  # of the test for a drift, between so many blocks of controls
_OUTLIER_SPREADS, _OUTLIER_SHIFT = 6, 0.4  # A missed spike adds a whole period, and lies beyond both.


def _local_periods(lengths: Floats, is_control: np.ndarray) -> Floats:
    """The mean control interval; or, where that drifts by more than chance, the mean of those nearby."""
    from scipy.stats import f_oneway

    controls = lengths[is_control]
    blocks = np.array_split(controls, int(np.clip(len(controls) // _LOCAL_CONTROLS, 2, _MOST_BLOCKS)))
    is_testable = len(blocks[-1]) >= _FEWEST_CONTROLS and min(map(np.ptp, blocks)) > 1e-9 * controls.mean()
    if not is_testable or f_oneway(*blocks).pvalue > _DRIFT_CHANCE:
        return np.full(len(lengths), controls.mean())
    nearby = pd.Series(controls).rolling(_LOCAL_CONTROLS, center=True, min_periods=1)
    places = pd.Series(np.flatnonzero(is_control)).rolling(_LOCAL_CONTROLS, center=True, min_periods=1)
    return np.interp(np.arange(len(lengths)), places.mean(), nearby.mean())


def _intervals(trial: Recording, skip: int) -> tuple[pd.DataFrame, int]:
    """A row for each interval between spikes, and the number of the trial's pulses."""
    inputs, spikes, perturbations = times_in_ms(trial)
    pulses = perturbations if len(perturbations) else inputs
    spikes = spikes[skip:]
    lengths = np.diff(spikes)
    first_pulse = pulses.searchsorted(spikes)
    table = pd.DataFrame({"length": lengths, "pulses": np.diff(first_pulse)})
    table["since_spike"] = np.append(pulses, np.nan)[first_pulse[:-1]] - spikes[:-1]
    table["pulses_before"] = table["pulses"].shift(1, fill_value=0)
    table["second_length"] = table["length"].where(table["pulses"] == 0).shift(-1)
    # The interval after a pulse's own still feels it, so it is no control.
    is_control = ((table["pulses"] == 0) & (table["pulses_before"] == 0)).to_numpy(copy=True)
    is_control[is_control] = ~faults_in(lengths[is_control]).any
    table["is_control"] = is_control
    table["period"] = _local_periods(lengths, is_control) if is_control.sum() >= _FEWEST_CONTROLS else np.nan
    return table, len(pulses)


def _still_to_come(controls: Floats, phases: Floats) -> Floats:
    """The mean length of the control intervals that outlast each phase.

    A late pulse can only fall into an interval that is long by chance. Held against all controls, it would
    seem to delay the spike.
    """
    ordered = np.sort(controls)
    tail_means = np.cumsum(ordered[::-1])[::-1] / np.arange(len(ordered), 0, -1)
    return tail_means[ordered.searchsorted(phases).clip(max=len(ordered) - 1)]


def _inliers(shifts: pd.Series) -> pd.Series:
    reach = max(_OUTLIER_SPREADS * robust_sd(shifts.dropna().to_numpy()), _OUTLIER_SHIFT)
    return shifts[(shifts - shifts.median()).abs() <= reach] if shifts.notna().any() else shifts[:0]


def _row(pulses: pd.DataFrame, controls: Floats, period: float, confidence: float) -> dict[str, Any]:
    from scipy.special import stdtrit

    first = _inliers(pulses["shift"])
    second = _inliers(pulses["second_shift"][first.index])
    is_enough = len(first) >= _FEWEST_PULSES
    shift, sd, sem = mean_sd_sem(first.to_numpy()) if is_enough else (np.nan,) * 3
    later, _, later_sem = mean_sd_sem(second.to_numpy()) if len(second) >= _FEWEST_PULSES else (np.nan,) * 3
    phase = pulses["phase"][first.index].mean()
    outlasting = controls[controls >= min(phase, np.sort(controls)[-_FEWEST_CONTROLS])]
    error = np.hypot(sem, standard_error(outlasting))
    half_width = stdtrit(min(len(first), len(outlasting)) - 1, (1 + confidence) / 2) * error
    return {
        "phase": phase,
        "shift_ms": period * shift,
        "second_shift_ms": period * later,
        "status": Status.OK if is_enough else Status.TOO_FEW,
        "error_ms": period * error,
        "shift_low_ms": period * (shift - half_width),
        "shift_high_ms": period * (shift + half_width),
        "shift_sd_ms": period * sd,
        "second_error_ms": period * np.hypot(later_sem, standard_error(controls)),
        "n_pulses": len(first),
    }


def prc_points(
    trials: tuple[Recording, ...], bins: int, skip: int, confidence: float
) -> tuple[pd.DataFrame, float, list[str]]:
    """The table, the period and notes."""
    parts, counts = zip(*(_intervals(trial, skip) for trial in trials), strict=True)
    intervals = pd.concat(parts, ignore_index=True)
    if (unperturbed := intervals[intervals["is_control"]]).shape[0] < _FEWEST_CONTROLS:
        raise ValueError(
            f"recordings hold fewer than {_FEWEST_CONTROLS} intervals without a pulse in or just before "
            "them. "
            "Leave three cycles or more between pulses, or record the cell before the first."
        )
    period = float(unperturbed["length"].mean())
    intervals["period"] = intervals["period"].fillna(period)  # A short trial takes that of all.
    shares = intervals[["length", "second_length", "since_spike"]].div(intervals["period"], axis=0)
    controls = shares["length"][intervals["is_control"]].to_numpy()
    is_alone = (intervals["pulses"] == 1) & (intervals["pulses_before"] == 0)
    usable = shares[is_alone & (shares["since_spike"] < 1)]
    if usable.empty:
        raise ValueError("recordings hold no pulse that is alone in its interval and the one before.")
    pulses = pd.DataFrame({"phase": usable["since_spike"], "second_shift": usable["second_length"] - 1})
    pulses["shift"] = usable["length"] - _still_to_come(controls, pulses["phase"].to_numpy())
    by_bin = pulses.groupby(np.floor(pulses["phase"] * bins + 1e-9))
    table = pd.DataFrame([_row(own, controls, period, confidence) for _, own in by_bin])
    left_out = {
        "came before the first spike or after the last": sum(counts) - intervals["pulses"].sum(),
        "came too soon after another": intervals["pulses"].sum() - is_alone.sum(),
        "came when the spike was overdue": is_alone.sum() - len(usable),
        "were followed by an interval far from the others, as with a missed spike": (
            len(usable) - table["n_pulses"].sum()
        ),
    }
    notes = [
        f"The period is the mean of {len(controls)} control intervals. The band is {confidence:.0%} for "
        "each bin."
    ]
    notes += [f"{count} pulses were left out that {why}." for why, count in left_out.items() if count]
    return table, period, notes
