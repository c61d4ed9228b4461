"""Timing, and what the contenders share."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
COMMAND = str(Path(sys.executable).with_name("brian-events"))
REST, WIDTH = (-10.5997, 0.05293, 0.59611, 0.31768, 0.0), 2.2  # v, m, h, n and s; the pulse's


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def medians(calls: Mapping[str, Callable[[], Any]], repeats: int = 5) -> dict[str, float]:
    """The contenders take turns, so that a busy moment hits them alike."""
    rounds = [[seconds(call) for call in calls.values()] for _ in range(repeats)]
    return dict(zip(calls, np.median(rounds, axis=0), strict=True))


def verdict(what: str, value: float, met: bool, target: str) -> None:
    print(f"  {what}: {value:.2f}  [target {target}: {'met' if met else 'MISSED'}]")
