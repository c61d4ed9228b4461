"""Whether a recorded cell locks N:M to its inputs, by more than chance would have it. Times are in ms."""

import numpy as np

from ...base.units import Floats
from ..status import Status
from ..steady.locking import LONGEST_PATTERN
from .trains import FEWEST_CYCLES
from .wander import Hold, hold_on

_FEWEST_REPEATS = 3
_MOST_MISFITS = 0.2  # of the outputs that tell a pattern from 1:1, since spikes get overlooked
_CHANCE = 0.05  # shared among the patterns that were tried
_TIMING_CHANCE = 0.004  # the same, shared among a dozen patterns
_SHUFFLES = 2000
_SHUFFLED_CYCLES = 96
_ON_TIME = 0.8  # the share of repeats whose timing is judged; the others may have a miss or a stray
# A slip is the least shift of the outputs that gives the same pattern again: the period over M.
_MOST_DRIFT = 0.1  # of a slip, over the whole train
_DRIFT_BY_CHANCE = 4  # standard errors of a median, which jitter can add to that
_MOST_WANDER = 0.25  # of a slip; further from their places, the outputs are on their way to the next ones
_UNDISTURBED = 0.2  # of a slip; an overlooked or a stray output leaves the others so close to their places
_STRETCH = 5  # outputs, whose median two strays cannot move


def _quietest_phase(delays: Floats, period: float) -> float:
    phases = np.sort(delays % period)
    arcs = np.diff(phases, append=phases[0] + period)
    return float((phases + arcs / 2)[np.argmax(arcs)] % period)


def _counts_per_cycle(cycle: np.ndarray, delays: Floats, period: float, cycles: int) -> np.ndarray:
    """Cycles are cut at the phase furthest from any output, so that jitter cannot carry one over a border."""
    cut = _quietest_phase(delays, period)
    counts = np.bincount(cycle + (delays > cut), minlength=cycles + 1)
    if cycles > FEWEST_CYCLES:
        return counts[1:cycles]
    return counts[1:] if cut < period / 2 else counts[:-1]


def _usual_counts(counts: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, the pattern of n counts that fits best, and how many outputs are off it."""
    length = counts.shape[-1]
    repeats = counts[..., length % n :].reshape(*counts.shape[:-1], -1, n)
    usual = np.quantile(repeats, 0.5, axis=-2, method="higher")
    return usual, np.abs(usual[..., np.arange(-length, 0) % n] - counts).sum(axis=-1)


def _chance_of_order(counts: np.ndarray, n: int) -> float:
    """How often the same counts in a random order repeat as well, as those of a cell that fails at random."""
    counts = counts[-_SHUFFLED_CYCLES:]
    shuffled = np.random.default_rng(0).permuted(np.tile(counts, (_SHUFFLES, 1)), axis=1)
    return float((_usual_counts(shuffled, n)[1] <= _usual_counts(counts, n)[1]).mean())


def _first_outputs(times: Floats, span: float, m: int) -> Floats:
    """Their times within each repeat of a pattern that has m outputs in each `span`."""
    repeat, within = np.divmod(times - _quietest_phase(times, span), span)
    repeats, sizes = np.unique(repeat, return_counts=True)
    repeats = repeats[1:] if sizes[0] < m else repeats  # The train may begin within a repeat.
    return within[repeat.searchsorted(repeats)]


def _keeps_time(firsts: Floats) -> str | None:
    """Why the repeats' first outputs, in slips, could be those of a cell that ignores its input."""
    from scipy.special import bdtrc

    if len(firsts) < 2:
        return Status.TOO_FEW
    # A free cell gives the same counts wherever within one slip its first output lies.
    third = max(len(firsts) // 3, 1)
    # The middles of the first and the last third are two thirds of the train apart.
    drift = 1.5 * abs(np.median(firsts[-third:]) - np.median(firsts[:third]))
    if drift > _MOST_DRIFT + _DRIFT_BY_CHANCE * np.median(np.abs(np.diff(firsts))) / np.sqrt(third):
        return Status.SLIPS
    ordered = np.sort(firsts)
    close = int(np.ceil(_ON_TIME * len(firsts)))
    width = min((ordered[close - 1 :] - ordered[: len(ordered) - close + 1]).min(), 1)
    chance = len(firsts) * bdtrc(close - 2, len(firsts) - 1, width)
    return (
        None if chance < _TIMING_CHANCE else Status.SLIPS if len(firsts) > _FEWEST_REPEATS else Status.TOO_FEW
    )


def _distances(times: Floats, others: Floats) -> Floats:
    """From each time to the nearest of the others, with its sign."""
    after = others.searchsorted(times).clip(1, len(others) - 1)
    late = times - others[after - 1]
    early = times - others[after]
    return np.where(np.abs(late) < np.abs(early), late, early)


def _keeps_pace(times: Floats, span: float, m: int, slip: float) -> bool:
    """Whether the cell gives m outputs in each `span` all along, apart from overlooked and stray ones.

    A cell that slips also gains or loses an output, but the outputs around that one leave their places.
    """
    from scipy.ndimage import median_filter

    times = times - _quietest_phase(times, span)
    times = times - span * (times[0] // span)
    repeat = (times // span).astype(int)
    sizes = np.bincount(repeat)
    if not (sizes == m).any():
        return False
    usual = np.median((times % span)[sizes[repeat] == m].reshape(-1, m), axis=0)
    places = np.add.outer(span * np.arange(-1, len(sizes) + 1), usual)
    lags = _distances(times, places.ravel()) / slip
    if median_filter(np.abs(lags), _STRETCH, mode="mirror").max() > _MOST_WANDER:
        return False
    # The train may begin and end within a repeat, so the first and the last cannot be counted.
    miscounted = np.flatnonzero(sizes[1:-1] != m) + 1
    is_astray = np.abs(lags) > _UNDISTURBED
    is_vacant = np.abs(_distances(places.ravel(), times)).reshape(places.shape) > _UNDISTURBED * slip
    astray = np.bincount(repeat, is_astray)
    vacant = is_vacant[1:-1].sum(axis=1)
    return not ((astray[miscounted] > 0) & (vacant[miscounted] > 0)).any()


def locking_ratio(cycle: np.ndarray, delays: Floats, period: float, cycles: int) -> tuple[str | None, Hold]:
    """The N:M of outputs that came so long after the inputs of these cycles; None if they have no pattern.

    Where the counts fit a pattern that chance could explain, it gives the status that says so. It also
    tells whether the pattern's timing wanders.
    """
    counts = _counts_per_cycle(cycle, delays, period, cycles)
    longest = min(LONGEST_PATTERN + 1, len(counts) // _FEWEST_REPEATS)
    for n in range(1, longest + 1):
        usual, misfits = _usual_counts(counts, n)
        m = int(usual.sum())
        telling = max(min(m, np.abs(usual - 1).sum()), 1) * len(counts) / n
        if m in (0, n) or misfits > _MOST_MISFITS * telling:
            continue
        if n > 1 and _chance_of_order(counts, n) > _CHANCE / (longest - 1):
            return Status.TOO_FEW, Hold.FIRM
        times = cycle * period + delays
        slip = period / m
        firsts = _first_outputs(times, n * period, m)
        if doubt := _keeps_time(firsts / slip):
            return doubt, Hold.FIRM
        if not _keeps_pace(times, n * period, m, slip):
            return Status.SLIPS, Hold.FIRM
        hold = hold_on(firsts, slip)
        return Status.SLIPS if hold is Hold.NONE else f"{n}:{m}", hold
    return None, Hold.FIRM
