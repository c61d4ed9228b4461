"""Small estimators for noisy event times, in ms."""

import numpy as np

from ..base.units import Floats

RESOLUTION = 1e-3  # differences below this are never held against a recording
BEYOND_CHANCE = 3  # standard errors; chance gives a larger difference once in 370 times
_CHANCE = 1e-4  # of a difference between means, which is tested many times in one recording
_STARTS = 24  # of a steady part that are tried one by one, and as many again that are spread over the rest
_BATCHES = 8  # into which a series is cut; few enough for each to outlast a slow drift
_SD_PER_MAD = 1.4826
_CLEARLY_CORRELATED = 0.5  # below this, the ratio of two correlations is mostly chance


def robust_sd(values: Floats) -> float:
    return float(_SD_PER_MAD * np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def mean_sd_sem(values: Floats) -> tuple[float, float, float]:
    sd = float(np.std(values, ddof=1)) if len(values) > 1 else float("nan")
    return float(np.mean(values)), sd, sd / np.sqrt(len(values))


def differ(first: Floats, second: Floats, floor: float = RESOLUTION) -> bool:
    """Whether two means differ beyond `floor` and beyond chance (Student's test at 1 in 10,000)."""
    from scipy.special import stdtrit

    freedom = len(first) + len(second) - 2
    if not (len(first) and len(second)) or freedom < 2:
        return False
    variance = (len(first) * np.var(first) + len(second) * np.var(second)) / freedom
    error = np.sqrt(variance * (1 / len(first) + 1 / len(second)))
    return bool(abs(np.mean(first) - np.mean(second)) > max(floor, stdtrit(freedom, 1 - _CHANCE / 2) * error))


def steady_from(values: Floats, floor: float = RESOLUTION) -> int | None:
    """How many leading values belong to a transient; None if it fills more than half of them."""
    last = len(values) // 2
    starts = np.append(np.arange(min(last, _STARTS)), np.geomspace(1, last + 1, _STARTS) - 1)
    for start in np.unique(starts.round()).astype(int).tolist():
        rest = values[start:]
        half = len(rest) // 2
        if not (differ(rest[:1], rest[max(half, 1) :], floor) or differ(rest[:half], rest[half:], floor)):
            return start
    return None


def clusters(values: Floats, gaps: Floats | float) -> list[np.ndarray]:
    """Indices of the values, grouped where neighbours are no further apart than either one's gap."""
    order = np.argsort(values, kind="stable")
    allowed = np.broadcast_to(gaps, len(values))[order]
    return np.split(order, np.flatnonzero(np.diff(values[order]) > np.maximum(allowed[1:], allowed[:-1])) + 1)


def standard_error(values: Floats) -> float:
    """Of the mean of a series whose neighbours may be alike, as under a slow drift: by batch means."""
    plain = mean_sd_sem(values)[2]
    if len(values) < _BATCHES:
        return plain
    means = np.array([batch.mean() for batch in np.array_split(values, min(len(values) // 2, _BATCHES))])
    return float(max(plain, mean_sd_sem(means)[2]))


def correlated_error(values: Floats) -> float:
    """The standard error of the mean of a series that forgets slowly, as a weakly held lag does.

    It fits a decay to the correlation between neighbours. A short series underrates both that correlation and
    its own spread, and each is corrected.
    """
    count = len(values)
    centred = values - values.mean() if len(values) else values
    if count < _BATCHES or not (power := centred @ centred):
        return standard_error(values) if count else np.nan
    first, second = (centred[k:] @ centred[:-k] / power for k in (1, 2))
    # Noise that lasts for one cycle only lowers the first correlation, but not the ratio of two.
    decay = max(first, second / first) if first > _CLEARLY_CORRELATED else first
    # Kendall's correction of the bias of a correlation from few values.
    decay = float(np.clip(decay + (1 + 3 * decay) / count, 0, 1 - 1 / count))
    apart = np.arange(1, count)
    share = (1 + 2 * min(max(first, 0) / (decay or 1), 1) * ((1 - apart / count) @ decay**apart)) / count
    return float(max(np.sqrt(power / count * share / (1 - share)), standard_error(values)))
