"""An eDF of 141 periods from the start of Python to its exit."""

import itertools
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np

from .measure import coarsest_step, converged, medians, verdict

PERIODS = np.linspace(10, 80, 141)
_LOCKED = PERIODS >= 26
_SCRIPTS = {"plain Brian2": "script_plain_brian2.py", "brian_events": "script_brian_events.py"}


def _python(folder: str, *arguments: object) -> str:
    environment = os.environ | {"BRIAN_EVENTS_CACHE": folder}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout


def _onsets(name: str, folder: str, dt: float, g_max: float = 5.0) -> np.ndarray:
    printed = _python(folder, Path(__file__).with_name(_SCRIPTS[name]), dt, g_max)
    return np.array(printed.split(), dtype=float)[_LOCKED]


def report() -> None:
    print("eDF of 141 periods from 10 to 80 ms, whole script")
    reference, strengths = converged(PERIODS[_LOCKED]), itertools.count(5.01, 0.01)
    with TemporaryDirectory() as kept:
        steps = {name: coarsest_step(partial(_onsets, name, kept), reference) for name in _SCRIPTS}

        def run(name: str, fresh: bool) -> None:
            _onsets(name, mkdtemp(dir=kept) if fresh else kept, steps[name][0], next(strengths))

        first = medians({name: partial(run, name, True) for name in _SCRIPTS}, repeats=3)
        calls: dict[str, Callable[[], object]] = {name: partial(run, name, False) for name in _SCRIPTS}
        imports = {name: partial(_python, kept, "-c", f"import {name}") for name in ("brian2", "protocols")}
        second = medians({**calls, **imports})
    for name, (dt, error) in steps.items():
        print(
            f"  {name:13} dt {dt:<7} error {error:.4f} ms  "
            f"first run {first[name]:.2f} s  second {second[name]:.2f} s"
        )
    ratio = second["plain Brian2"] / second["brian_events"]
    verdict("second run, plain / brian_events", ratio, ratio >= 3, "3")
    print(
        f"    of our time, {second['brian2']:.2f} s is a script that only imports brian2, "
        f"{second['protocols'] - second['brian2']:.2f} s our own imports, "
        f"{second['brian_events'] - second['protocols']:.2f} s the work\n"
        f"    so no script that imports brian2 can pass {second['plain Brian2'] / second['brian2']:.2f}"
    )
    ratio = first["brian_events"] / first["plain Brian2"]
    verdict("first run, brian_events / plain", ratio, ratio <= 1.3, "at most 1.3")
