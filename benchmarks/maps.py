"""Studies of many circuits: a map beside plain Brian2, scattered rings, and chains that never settle."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise

import numpy as np
from brian2 import cm, ms, msiemens, mV

from brian_events import Circuit, Connection, Node, Ring, Spike, Stimulus, Synapse
from brian_events.experiment import Protocol
from protocols import EDFProtocol, OrbitProtocol, RingProtocol, RobustnessProtocol, Sweep

from .measure import CORES, medians, verdict

_MS_CM2 = msiemens / cm**2
_NODE = Node(Synapse.inhibitory())
_SIDE = 50
_TAU_DECAY = np.linspace(0.5, 2, _SIDE)
_SCATTER = {"g_max": 0.1, "tau_decay": 0.1}


def our_map(points: int = _SIDE**2) -> np.ndarray:
    g_max = np.linspace(2, 8, points // _SIDE)
    sweep = Sweep(RingProtocol(Ring([_NODE] * 2)), g_max=g_max * _MS_CM2, tau_decay=_TAU_DECAY * ms)
    return sweep.run(progress=False).table["period_ms"].to_numpy()


@contextmanager
def _plain_map(processes: int, threads: int) -> Iterator[Callable[[], np.ndarray]]:
    """Gives a function that runs it, in so many processes with so many OpenMP threads each."""
    points = np.array([np.repeat(np.linspace(2, 8, _SIDE), _SIDE), np.tile(_TAU_DECAY, _SIDE)])
    command = [sys.executable, "-m", "benchmarks.peer_brian"]
    with ExitStack() as stack:
        pipes = []
        for part in np.array_split(points, processes, axis=1):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            stack.enter_context(child)
            assert child.stdin and child.stdout
            print(json.dumps([*part.tolist(), threads]), file=child.stdin, flush=True)
            pipes.append((child.stdin, child.stdout))

        def run() -> np.ndarray:
            for questions, _ in pipes:
                print(file=questions, flush=True)
            return np.concatenate([json.loads(answers.readline()) for _, answers in pipes])

        yield run


def report_map() -> None:
    print(f"The period of the two-node ring at {_SIDE} x {_SIDE} settings, the call alone")
    with _plain_map(1, CORES) as threaded, _plain_map(CORES, 0) as split:
        peers = {"plain Brian2, with OpenMP": threaded, "plain Brian2, a process for each core": split}
        calls = peers | {"brian_events": our_map}
        periods = {name: call() for name, call in calls.items()}
        times = medians(calls, 3)
    for name, found in periods.items():
        apart = np.nanmedian(np.abs(found - periods["brian_events"]))
        print(
            f"  {name:38} {np.isfinite(found).sum()} periods, {apart:.4f} ms from ours {times[name]:6.2f} s"
        )
    for name in peers:
        ratio = times["brian_events"] / times[name]
        verdict(f"brian_events / {name}", ratio, ratio <= 1, "at most 1")


def _drifting_chains() -> RobustnessProtocol:
    """Eight half-centres that each excite the next, and lock unless they are scattered."""
    leading = Synapse.inhibitory(g_max=7 * _MS_CM2, e_rev=-25 * mV, tau_decay=1.5 * ms)
    following = leading.with_parameters(tau_decay=1.65 * ms)
    equations = "dg/dt = -g/ms : siemens/meter**2\nI_syn = g*(50*mV - v) : amp/meter**2"
    link = Synapse(equations, {"w": 0.1 * _MS_CM2}, on_pre="g += w", delay=24.58 * ms)
    names = "ABCDEFGH"
    rings = {name: Ring([Node(leading if name == "A" else following)] * 2) for name in names}
    chain = Circuit.from_rings(rings, [Connection(f"{a}0", f"{b}0", link) for a, b in pairwise(names)])
    orbit = OrbitProtocol(chain, [Stimulus(f"{name}0", leading) for name in names]).run(progress=False)
    return RobustnessProtocol(chain, _SCATTER, rings=4, start=orbit)


def report_studies() -> None:
    protocols: dict[str, Protocol] = {
        "2,000 scattered rings of four": RobustnessProtocol(Ring([_NODE] * 4), _SCATTER, rings=2000),
        "The eDF under Spike, 51 periods": EDFProtocol(_NODE, np.linspace(20, 45, 51) * ms, Spike()),
        "Four drifting chains of 16 cells": _drifting_chains(),
    }
    # The median of three leaves out the turn that compiles.
    for name, protocol in protocols.items():
        times = medians({name: partial(protocol.run, progress=False)}, 3)
        print(f"{name}: {times[name]:.2f} s")
