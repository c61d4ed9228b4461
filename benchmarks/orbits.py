"""Branches of orbits against AUTO-07p, and the protocols that work in many short rounds."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from brian2 import cm, ms, msiemens

from brian_events import Branch, Node, Orbit, Perturbation, Ring, Spike, Synapse
from brian_events.experiment import Protocol, Rounds, Trials
from protocols import ContinuationProtocol, EDFProtocol, LockingProtocol, OrbitProtocol, TongueProtocol

from . import peer_auto
from .measure import medians, seconds, verdict

_NODE, _PROBE, _MS_CM2 = Node(Synapse.inhibitory()), Perturbation.excitatory(), msiemens / cm**2
_ACCURACY = 0.001  # of the period in ms, and of the fold's g_max in mS/cm²
_FEWEST_POINTS = 20  # that draw the branch; ours has more
_PEERS_MULTIPLIER = 100  # Both may stop here. Further on, AUTO would need much finer meshes.
_MESHES = [(10, 6), (10, 5), (15, 4), (15, 5), (15, 6), (20, 4), (20, 5), (25, 4), (30, 4)]  # for each node
_STEPS = (2.0, 1.0, 0.5)
_OUR_STEPS = (0.04, 0.08, 0.16)


class _Cycles(Protocol):
    """So many rounds, each of trials that go on from an orbit's state for these shares of its period."""

    def __init__(self, ring: Ring, orbit: Orbit, shares: np.ndarray, count: int = 1) -> None:
        self.ring, self.orbit, self.shares, self.count = ring, orbit, shares, count

    def rounds(self) -> Rounds[pd.DataFrame]:
        for _ in range(self.count):
            durations = self.shares * self.orbit.period
            runs = yield Trials(
                self.ring, (), durations, state=self.orbit.state, keep_state=True, checked=False
            )
        return pd.DataFrame([dict(zip(x.state.names, x.state.values, strict=True)) for x in runs if x.state])


def samples_of(ring: Ring, orbit: Orbit) -> np.ndarray:
    """As AUTO wants them."""
    shares = np.linspace(1, 2, 2001)
    table = _Cycles(ring, orbit, shares).run(progress=False).table
    names = [name for k in range(len(ring)) for name in (f"{k}.v", f"{k}.m", f"{k}.h", f"{k}.n", f"{k}<1.h")]
    states = table[names].to_numpy() * np.tile([10, 1, 1, 1, 1], len(ring))
    return np.column_stack([(shares - 1) * (orbit.period / ms), states])


def _landmarks(rows: np.ndarray) -> np.ndarray | None:
    """The fold's g_max and the stable period at the upper bound, if the branch has both."""
    folds, ends = rows[rows[:, 2] == 1], rows[np.isclose(rows[:, 0], 6, atol=1e-3)]
    return np.array([folds[0, 0], ends[:, 1].min()]) if len(folds) == 1 and len(ends) else None


def _rows(branch: Branch) -> np.ndarray:
    table = branch.table
    return np.column_stack([table["g_max_mS_per_cm2"], table["period_ms"], table["bifurcation"] == "fold"])


def _error(rows: np.ndarray, exact: np.ndarray | None) -> float:
    found = _landmarks(rows)
    return np.inf if found is None or exact is None else float(np.abs(found - exact).max())


def _cheapest(peer: peer_auto.Ring, exact: np.ndarray | None) -> tuple[int, int, float]:
    """The fastest mesh and step that are accurate enough, and reach far enough."""
    times: dict[tuple[int, int, float], float] = {}
    for (each, degree), step in product(_MESHES, _STEPS):
        intervals = each * peer.nodes
        if any(intervals >= n and degree >= d and (intervals, degree) != (n, d) for n, d, _ in times):
            continue
        rows = peer.branch(intervals, degree, step, patience=1.2 * min(times.values(), default=peer.nodes))
        is_whole = len(rows) >= _FEWEST_POINTS and np.isclose(rows[:, 1].max(), peer.longest, atol=0.01)
        if is_whole and _error(rows, exact) <= _ACCURACY:
            times[intervals, degree, step] = seconds(partial(peer.branch, intervals, degree, step))
    return min(times, key=times.__getitem__)


def _our_cheapest(whole: ContinuationProtocol, exact: np.ndarray | None) -> ContinuationProtocol:
    """Likewise. It takes just enough points to get as far as the peer."""
    times = {}
    for step in _OUR_STEPS:
        table = whole.with_arguments(step=step).run(progress=False).table
        start = int((table["g_max_mS_per_cm2"] - 5).abs()[table["stability"] == "stable"].idxmin())
        far_enough = int(table.index[table["multiplier"] > _PEERS_MULTIPLIER].max())
        protocol = whole.with_arguments(step=step, max_points=start - far_enough)
        rows = _rows(protocol.run(progress=False))
        if len(rows) >= _FEWEST_POINTS and _error(rows, exact) <= _ACCURACY:
            times[protocol] = seconds(partial(protocol.run, progress=False))
    return min(times, key=times.__getitem__)


def _compare(nodes: int, target: float, folder: Path) -> None:
    ring = Ring([_NODE] * nodes)
    orbit = OrbitProtocol(ring).run(progress=False)
    whole = ContinuationProtocol(ring, "g_max", [2, 6] * _MS_CM2, start=orbit)
    longest = whole.run(progress=False).table.query(f"multiplier < {_PEERS_MULTIPLIER}")["period_ms"].max()
    peer = peer_auto.Ring(folder, nodes, longest)
    peer.build(samples_of(ring, orbit))
    exact = _landmarks(peer.branch(30 * nodes, 6, 1.0, 1e-6))
    chosen = _cheapest(peer, exact)
    tuned = _our_cheapest(whole, exact)
    calls: dict[str, Callable[[], np.ndarray]] = {
        "AUTO-07p": partial(peer.branch, *chosen),
        "brian_events": lambda: _rows(tuned.run(progress=False)),
        "ours by default": lambda: _rows(whole.run(progress=False)),
    }
    times = medians(calls, repeats=3)
    print(f"The branch of {nodes} inhibitory nodes in g_max, through its fold")
    print("  AUTO-07p is fastest with {} intervals of degree {}, and steps up to {}".format(*chosen))
    print(f"  brian_events is fastest with steps up to {tuned.step}; by default it also goes much further")
    for name, call in calls.items():
        rows = call()
        print(f"  {name:15} {len(rows):3} points, error {_error(rows, exact):.5f} {times[name]:7.3f} s")
    ratio = times["brian_events"] / times["AUTO-07p"]
    verdict("brian_events / AUTO-07p", ratio, ratio <= target, f"at most {target:g}")


def report_branches() -> None:
    if not peer_auto.is_installed():
        print("Branches against AUTO-07p: skipped. Install Debian's auto-07p and gfortran, or set AUTO_DIR.")
        return
    for nodes, target in ((4, 1), (2, 2)):
        with TemporaryDirectory() as folder:
            _compare(nodes, target, Path(folder))


def report_rounds() -> None:
    pair, count = Ring([_NODE] * 2), 200
    rounds = _Cycles(pair, OrbitProtocol(pair).run(progress=False), np.ones(12), count)
    each = seconds(partial(rounds.run, progress=False)) / count
    print(f"A round of 12 trials of one cycle: {1e3 * each:.1f} ms")
    protocols: dict[str, Protocol] = {
        "eDF under Spike, 51 periods": EDFProtocol(_NODE, np.linspace(20, 45, 51) * ms, Spike()),
        "LockingProtocol on I-I": LockingProtocol(pair, _PROBE),
        # Its 16 runs are cut short, so that nearly all of the time is the border's.
        "border of a tongue at 16 strengths": TongueProtocol(
            Ring([_NODE] * 4), _PROBE, [0.1] * ms, np.linspace(0.02, 0.1, 16) * _MS_CM2, max_cycles=20
        ),
        "tongue of 32 x 2 points": TongueProtocol(
            Ring([_NODE] * 4), _PROBE, np.linspace(-3, 3, 32) * ms, [0.05, 0.1] * _MS_CM2
        ),
    }
    for name, protocol in protocols.items():
        protocol.run(progress=False)
        print(f"{name}: {seconds(partial(protocol.run, progress=False)):.2f} s")
