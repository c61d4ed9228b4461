"""Timing, and setting every contender to the same accuracy."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from . import peer_numba

ACCURACY = 0.005
_STEPS = (0.1, 0.08, 0.0625, 0.05, 0.04, 0.03125, 0.025, 0.02, 0.0125)


def converged(periods: np.ndarray, g_max: float = 5.0) -> np.ndarray:
    return peer_numba.onsets(periods, 0.002, g_max, cycles=24)


def coarsest_step(onsets: Callable[[float], np.ndarray], reference: np.ndarray) -> tuple[float, float]:
    """The longest time step that is accurate enough, and its largest error."""
    for dt in _STEPS:
        if (error := np.abs(onsets(dt) - reference).max()) <= ACCURACY:
            return dt, error
    raise RuntimeError("No time step is accurate enough.")


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def medians(calls: dict[str, Callable[[], Any]], repeats: int = 5) -> dict[str, float]:
    """The contenders take turns, so that a busy moment hits them alike."""
    rounds = [[seconds(call) for call in calls.values()] for _ in range(repeats)]
    return dict(zip(calls, np.median(rounds, axis=0), strict=True))


def verdict(what: str, value: float, met: bool, target: str) -> None:
    print(f"  {what}: {value:.2f}  [target {target}: {'met' if met else 'MISSED'}]")
