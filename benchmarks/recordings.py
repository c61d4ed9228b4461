"""Large files, each read in a process of its own; and how often a cell's locking is told wrongly."""

import subprocess
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import ms

from brian_events import Recording, measure_edf, measure_prc, measure_rhythm, read_bursts, read_events

from .measure import COMMAND, medians, verdict

_SCRIPT = """
import sys, time
from brian2 import ms
from brian_events import measure_edf, read_events
path, began = sys.argv[1], time.perf_counter()
measure_edf(read_events(path, inputs=None if path.endswith("csv") else range(0, 25_000_000, 100) * ms))
seconds = time.perf_counter() - began
print(seconds, next(int(x.split()[1]) for x in open("/proc/self/status") if "VmHWM" in x) / 1e3)
"""


def _analyse(path: Path) -> list[float]:
    printed = subprocess.run(
        [sys.executable, "-c", _SCRIPT, path], capture_output=True, text=True, check=True
    )
    return [float(x) for x in printed.stdout.split()]


def _write_trace(path: Path, cycles: int = 250_000) -> None:
    """At 10 kHz, with a spike every 100 ms. By default it is 1 GB."""
    from pynwb import NWBHDF5IO, NWBFile, TimeSeries

    cycle = 0.1 * np.exp(-(((np.arange(1000) - 50) / 8) ** 2)) - 0.065
    file = NWBFile("generated", "generated", datetime(2026, 1, 1, tzinfo=UTC))
    file.add_acquisition(
        TimeSeries(name="v", data=np.tile(cycle.astype("f4"), cycles), unit="volts", rate=1e4)
    )
    with NWBHDF5IO(path, "w") as opened:
        opened.write(file)


def _many_trials(folder: Path, size: int) -> Callable[[], Any]:
    """Of 30 inputs each, at 20 periods."""
    trials = np.repeat(np.arange(100 * size), 30)
    inputs = (40.0 + trials % 20) * np.tile(np.arange(30), 100 * size)
    outputs = inputs + np.random.default_rng(0).normal(5, 0.1, len(inputs))
    table = pd.DataFrame({"trial": trials, "input_ms": inputs, "output_ms": outputs})
    table.to_csv(path := folder / f"trials{size}.csv", index=False)
    return lambda: measure_edf(read_events(path))


def _many_samples(folder: Path, size: int) -> Callable[[], Any]:
    _write_trace(path := folder / f"samples{size}.nwb", 5000 * size)
    return lambda: measure_edf(read_events(path, inputs=100 * np.arange(5000 * size) * ms))


def _many_bursts(folder: Path, size: int) -> Callable[[], Any]:
    starts = np.cumsum(np.random.default_rng(0).normal(1, 0.03, 20_000 * size))
    table = pd.concat(pd.DataFrame({"cell": f"c{k}", "start_s": starts + k / 3}) for k in range(3))
    table.to_csv(path := folder / f"bursts{size}.csv", index=False)
    return lambda: measure_rhythm(read_bursts(path))


def _many_pulses(folder: Path, size: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    spikes = np.cumsum(rng.normal(100, 3, (50 * size, 40)), axis=1)
    return partial(measure_prc, [Recording((x[3::4] + rng.uniform(0, 90, 10)) * ms, x * ms) for x in spikes])


def report() -> None:
    with TemporaryDirectory() as folder:
        for what, make in (
            ("trials of an eDF", _many_trials),
            ("samples", _many_samples),
            ("bursts", _many_bursts),
            ("trials of a PRC", _many_pulses),
        ):
            times = medians({"few": make(Path(folder), 1), "many": make(Path(folder), 10)}, 3)
            ratio = times["many"] / times["few"]
            verdict(f"Ten times the {what} ({times['many']:.2f} s), ratio", ratio, ratio <= 12, "about 10")
        found = {}
        for rows in (100_000, 1_000_000):
            inputs = 100.0 * np.arange(rows)
            outputs = inputs + np.linspace(4, 4.5, rows) + np.random.default_rng(0).normal(0, 0.1, rows)
            table = pd.DataFrame({"input_ms": inputs, "output_ms": outputs.round(3)})
            table.to_csv(path := Path(folder, "events.csv"), index=False)
            found[rows] = _analyse(path)
            print("{:,} CSV rows with drift: {:.2f} s, {:.0f} MB".format(rows, *found[rows]))
        verdict("ratio", ratio := found[1_000_000][0] / found[100_000][0], ratio <= 11, "at most 11")
        verdict("peak memory in MB", peak := found[1_000_000][1], peak < 300, "under 300")
        _write_trace(trace := Path(folder, "trace.nwb"))
        print("A trace of 1 GB: {:.2f} s, {:.0f} MB".format(*_analyse(trace)))
        command = [COMMAND, "analyze", str(path), "--ring", "1000000000"]
        print(
            "A ring of 1e9:", subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
        )


_PERIOD = 100.0  # ms
_STEPS = 100  # in each cycle of the input
_SETTLING = 10  # cycles before the recording begins
_RATIOS = [(2, 1), (3, 1), (3, 2), (4, 3), (2, 3), (1, 2), (1, 3)]
_CELLS = 700  # of each kind and length
_NEAR_CELLS = 300  # of each kind that needs no oscillator


class _Cell(NamedTuple):
    ratio: str
    spikes: np.ndarray
    strayed: float  # the range of its phase against that of the ratio, in slips


def _oscillators(
    rng: np.random.Generator, cycles: int, pull: float, depth: float, ratios: list[tuple[int, int]] = _RATIOS
) -> list[_Cell]:
    """Noisy phase oscillators that spike at each whole turn, and whose own rate is near a ratio n:m.

    Their phase is drawn to that ratio by a sine of strength `pull`, as in Adler's equation. A sine of
    relative size `depth` modulates their rate, whatever their phase, so it cannot lock them.
    """
    n, m = np.resize(ratios, (_CELLS, 2)).T
    mismatch = rng.uniform(-0.1, 0.1, _CELLS)
    noise = rng.uniform(0.005, 0.08, _CELLS)  # about the coefficient of variation of the intervals
    rate = m / n / _STEPS  # turns in each step
    phases = [rng.random(_CELLS)]
    lags = []
    for step in range((_SETTLING + cycles) * _STEPS):
        lags.append(n * (phases[-1] - rate * step))
        forcing = depth * np.sin(2 * np.pi * step / _STEPS) - pull * np.sin(2 * np.pi * lags[-1])
        kick = noise * np.sqrt(rate) * rng.standard_normal(_CELLS)
        phases.append(phases[-1] + rate * (1 + mismatch + forcing) + kick)
    recorded = np.maximum.accumulate(phases)[_SETTLING * _STEPS :].T
    # The first two cycles are skipped by measure_edf. Once a cycle, the modulation does not show.
    strayed = np.ptp(lags[(_SETTLING + 2) * _STEPS :: _STEPS], axis=0)
    times = np.arange(recorded.shape[1]) * _PERIOD / _STEPS
    return [
        _Cell(f"{n[k]}:{m[k]}", np.interp(np.arange(np.ceil(own[0]), own[-1]), own, times), strayed[k])
        for k, own in enumerate(recorded)
    ]


def _measured(spikes: np.ndarray, cycles: int) -> Any:
    return measure_edf(Recording(_PERIOD * np.arange(cycles) * ms, spikes * ms))


def _label(spikes: np.ndarray, cycles: int) -> str:
    return str(_measured(spikes, cycles).table["locking"][0])


def _share(what: str, wrong: list[bool]) -> None:
    print(f"  {what}: {sum(wrong)} of {len(wrong)}, {100 * sum(wrong) / max(len(wrong), 1):.1f} %")


def _report_false_claims(rng: np.random.Generator, cycles: int) -> None:
    for kind, pull, depth in (("weakly pulled", 0.04, 0.0), ("modulated", 0.0, 0.6), ("free", 0.0, 0.0)):
        cells = _oscillators(rng, cycles, pull, depth)
        slipping = [x for x in cells if x.strayed >= 1]
        _share(f"called N:M, {kind}, slipped", [":" in _label(x.spikes, cycles) for x in slipping])
        if not pull:
            lucky = [x for x in cells if x.strayed < 1]
            _share(
                f"called N:M, {kind}, kept pace by chance", [":" in _label(x.spikes, cycles) for x in lucky]
            )


def _report_missed_claims(rng: np.random.Generator, cycles: int) -> None:
    locked = [x for x in _oscillators(rng, cycles, 0.3, 0.0) if x.strayed < 0.5]
    flaws: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "all spikes seen": lambda x: x,
        "2 ms of jitter": lambda x: x + rng.normal(0, 2, len(x)),
        "3 % of spikes overlooked": lambda x: x[rng.random(len(x)) > 0.03],
        "3 % stray spikes": lambda x: np.append(x, rng.uniform(0, x[-1], rng.binomial(len(x), 0.03))),
    }
    for flaw, spoil in flaws.items():
        _share(f"missed, locked, {flaw}", [_label(spoil(x.spikes), cycles) != x.ratio for x in locked])


def _report_free_cells(rng: np.random.Generator, cycles: int) -> None:
    """The hardest to tell: their period is within 2 % of the ratio's, and they stop with the recording."""
    for n in (1, 2):
        edfs = []
        for _ in range(_NEAR_CELLS):
            own_period = n * _PERIOD * rng.uniform(0.98, 1.02)
            intervals = rng.normal(own_period, rng.uniform(0.002, 0.03) * own_period, 2 * cycles)
            spikes = np.cumsum(intervals) - rng.uniform(0, intervals[0])
            edfs.append(_measured(spikes[spikes < cycles * _PERIOD], cycles))
        claimed = [x.table["locking"][0] == f"{n}:1" for x in edfs]
        untold = ["wanders" not in " ".join(x.notes) for x in edfs]
        _share(f"called {n}:1, free within 2 %", claimed)
        _share("  and without a note", list(np.logical_and(claimed, untold)))


def _report_missed_one_to_one(rng: np.random.Generator, cycles: int) -> None:
    for kind, pull in (("strongly", 0.3), ("weakly", 0.08)):
        locked = [x for x in _oscillators(rng, cycles, pull, 0.0, [(1, 1)]) if x.strayed < 0.5]
        _share(f"missed 1:1, {kind} pulled", [_label(x.spikes, cycles) != "1:1" for x in locked])
    count = np.arange(cycles)
    for kind, largest_change in (("jittering", 0.0), ("adapting", 15.0)):
        missed = []
        for _ in range(_NEAR_CELLS):
            adaptation = rng.uniform(0, largest_change) * (1 - np.exp(-count / rng.uniform(1, 10)))
            delays = 12 + adaptation + rng.normal(0, rng.uniform(0.1, 3), cycles)
            missed.append(_label(_PERIOD * count + delays, cycles) != "1:1")
        _share(f"missed 1:1, driven and {kind}", missed)


def report_locking(seed: int = 0) -> None:
    """False and missed claims of N:M and 1:1, on cells whose hidden phase tells whether they were locked."""
    for cycles in (30, 100):
        print(f"Trains of {cycles} inputs")
        _report_false_claims(np.random.default_rng([seed, cycles, 0]), cycles)
        _report_missed_claims(np.random.default_rng([seed, cycles, 1]), cycles)
        _report_free_cells(np.random.default_rng([seed, cycles, 2]), cycles)
        _report_missed_one_to_one(np.random.default_rng([seed, cycles, 3]), cycles)
