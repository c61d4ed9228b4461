"""Large files, each read in a process of its own."""

import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from .measure import COMMAND, verdict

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


def _write_trace(path: Path) -> None:
    """1 GB: 25,000 s at 10 kHz, with a spike every 100 ms."""
    from pynwb import NWBHDF5IO, NWBFile, TimeSeries

    cycle = 0.1 * np.exp(-(((np.arange(1000) - 50) / 8) ** 2)) - 0.065
    file = NWBFile("generated", "generated", datetime(2026, 1, 1, tzinfo=UTC))
    file.add_acquisition(
        TimeSeries(name="v", data=np.tile(cycle.astype("f4"), 250_000), unit="volts", rate=1e4)
    )
    with NWBHDF5IO(path, "w") as opened:
        opened.write(file)


def report() -> None:
    with TemporaryDirectory() as folder:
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
