"""Ten times the points, and ten times the ring, each in a process of its own."""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
from brian2 import ms

from brian_events import Node, Ring, Synapse
from protocols import EDFProtocol, OrbitProtocol, RingProtocol

from .maps import our_map
from .measure import medians, verdict

# The two sizes, and the largest ratio of their times. A ring ten times as long also has ten times the period.
_WORK = {
    "circuits in a map": ((2500, 25_000), 11),
    "points": ((10_000, 100_000), 11),
    "ring nodes": ((100, 1000), 11),
    "neurons in an orbit": ((20, 200), 150),
}


def _run(kind: str, size: int) -> None:
    node = Node(Synapse.inhibitory())
    if kind == "circuits in a map":
        our_map(size)
    elif kind == "points":
        EDFProtocol(node, np.linspace(26, 100, size) * ms).run(progress=False)
    elif kind == "neurons in an orbit":
        if (orbit := OrbitProtocol(Ring([node] * size)).run(progress=False)).multiplier is None:
            raise RuntimeError(f"No orbit was found: {orbit.status}.")
    else:
        RingProtocol(Ring([node] * size), duration=2000 * ms).run(progress=False)


def _times(kind: str, sizes: tuple[int, int]) -> list[float]:
    warnings.simplefilter("ignore")  # a long ring has not settled after 2 s
    _run(kind, sizes[0])
    return list(medians({str(size): partial(_run, kind, size) for size in sizes}, repeats=3).values())


def _memory(process: psutil.Process) -> int:
    total = process.memory_info().rss
    for child in process.children():
        with suppress(psutil.Error):
            total += child.memory_info().rss if child.exe() != process.exe() else 0  # not yet the program
    return total


def report() -> None:
    for kind, (sizes, target) in _WORK.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            process, peak = psutil.Process(pool.submit(os.getpid).result()), 0
            running = pool.submit(_times, kind, sizes)
            while not wait([running], timeout=0.1).done:
                peak = max(peak, _memory(process))
        small, large = running.result()
        print(f"{sizes[0]:,} and {sizes[1]:,} {kind}: {small:.2f} s and {large:.2f} s")
        verdict("ratio", large / small, large <= target * small, f"at most {target}")
        verdict("peak memory in GB", peak / 1e9, peak < 1e9, "under 1")
