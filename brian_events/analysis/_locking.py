"""Name the steady response of a simulated neuron to periodic input. Times are in ms."""

from collections.abc import Sequence

import numpy as np

from .._units import Floats

LOCKED, SILENT, SLIPS, SELF_FIRING = "1:1", "silent", "phase slips", "self-firing"
UNSETTLED, DIVERGED, NO_SOURCE, TOO_FEW = "unsettled", "diverged", "source not locked", "too few events"
NO_REST = "no resting state"
UNKNOWN = (UNSETTLED, DIVERGED, NO_SOURCE, TOO_FEW)  # these do not tell whether the node locks
LONGEST_PATTERN = 12  # outputs


def _pattern(
    outputs: list[float], period: float, until: float, exact: float, near: float
) -> tuple[int, int] | None:
    """The smallest (inputs, outputs) whose last repeat is `exact`, and the one before it `near`."""
    for m in range(1, min(LONGEST_PATTERN, len(outputs) // 3) + 1):
        n = round((outputs[-1] - outputs[-1 - m]) / period)
        if n < 1 or outputs[-m] + n * period < until - near:
            continue
        for back in range(1, 2 * m + 1):
            if abs(outputs[-back] - outputs[-back - m] - n * period) > (exact if back <= m else near):
                break
        else:
            return n, m
    return None


def has_converged(series: Floats, tolerance: float) -> bool:
    """Whether the rest of the way is within tolerance, going by the last two quarters."""
    quarter = max(len(series) // 4, 1)
    if len(series) <= 2 * quarter:
        return False
    last, before = np.ptp(series[-quarter - 1 :]), np.ptp(series[-2 * quarter - 1 : -quarter])
    return bool(last <= tolerance and last <= max(before / 2, tolerance / 100))


def regime(
    outputs: Floats, signatures: Floats, period: float, until: float, tolerance: float, final: bool
) -> str | None:
    """None means that a longer run is needed.

    A run ends early only when a cycle repeats to a thousandth of the tolerance and the neuron's whole state
    repeats too, so that a slow drift is not taken for a steady state.
    """
    recent = outputs[-3 * LONGEST_PATTERN :].tolist()
    found = _pattern(recent, period, until, tolerance / 1000, tolerance)
    if found and abs(signatures[-1] - signatures[-1 - found[1]]) <= tolerance / 10:
        return f"{found[0]}:{found[1]}"
    if not final:
        return None
    late = outputs[outputs > until / 2]
    if not len(late):
        return SILENT
    if found := _pattern(recent, period, until, tolerance, tolerance):
        n, m = found
        repeats = late[(len(late) - 1) % m :: m]
        steady = has_converged(repeats - n * period * np.arange(len(repeats)), tolerance)
        if steady and abs(signatures[-1] - signatures[-1 - m]) <= tolerance:
            return f"{n}:{m}"
    one_each = (np.abs(np.diff(late) - period) < period / 2).all() and abs(
        len(late) - until / 2 / period
    ) < 1.5
    return UNSETTLED if one_each else SLIPS


def outputs_per_input(locking: str) -> float:
    """NaN where the regime has no fixed ratio."""
    inputs, _, outputs = locking.partition(":")
    return 0.0 if locking == SILENT else int(outputs) / int(inputs) if outputs else float("nan")


def runs_of(flags: Sequence[bool] | np.ndarray) -> list[slice]:
    """The stretches of consecutive true flags."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flags, dtype=int), [0]])))
    return [slice(int(a), int(b)) for a, b in zip(edges[::2], edges[1::2], strict=True)]
