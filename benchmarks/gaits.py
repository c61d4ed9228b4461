"""`python -m benchmarks.gaits [COUNT]` holds `GaitProtocol` against `least_squares` over plain runs.

Each target is the rhythm of a random setting, and so can be met. Both methods begin at another one.
The peer runs on our engine too: each Jacobian is one batch, and no run is repeated to estimate its error. It
gets the same bounds and the same further starts, and stops as soon as it meets the target.
"""

import sys
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, cm, ms, msiemens, mV
from scipy.optimize import least_squares
from scipy.stats import qmc

from brian_events import Circuit, Connection, Node, Result, Ring, Stimulus, Synapse
from brian_events.analysis import wrapped
from brian_events.experiment import Outcome, Protocol, Trials, with_values
from protocols import CircuitProtocol, GaitProtocol

COUNT, TOLERANCE = 100, 0.002  # of the cycle
_G = msiemens / cm**2
_LONGEST_RUN, _PEER_STEP = 3000 * ms, 1e-3


@dataclass
class Problem:
    circuit: Circuit
    kicks: list[Stimulus]
    free: dict[str, Quantity]
    followers: list[str]  # whose phases are targets

    def at(self, setting: np.ndarray) -> Circuit:
        pairs = zip(self.free.items(), setting, strict=True)
        return with_values(self.circuit, {name: low + x * (high - low) for (name, (low, high)), x in pairs})


def _problems() -> dict[str, Problem]:
    ring = Circuit.of(Ring([Node(Synapse.inhibitory())] * 3))
    free = {
        f"{k}.{name}": x
        for k in range(3)
        for name, x in (("g_max", [2, 10] * _G), ("tau_decay", [0.5, 3] * ms))
    }
    half, link = Synapse.inhibitory(g_max=7 * _G, e_rev=-25 * mV), Synapse.inhibitory()
    rings = dict.fromkeys("ab", Ring([Node(half)] * 2))
    pairs = Circuit.from_rings(rings, [Connection("a0", "b0", link), Connection("b0", "a0", link)])
    of_pairs = dict.fromkeys(["a.tau_decay", "b.tau_decay"], [1, 2.5] * ms)
    of_pairs |= dict.fromkeys(["a0->b0.g_max", "b0->a0.g_max"], [0.02, 0.6] * _G)
    kicks = [Stimulus("a0", half.with_parameters(tau_decay=1.5 * ms), [0] * ms)]
    kicks.append(Stimulus("b0", kicks[0].synapse, [14] * ms))
    return {
        "ring": Problem(ring, [Stimulus()], free, ["1", "2"]),
        "pairs": Problem(pairs, kicks, of_pairs, ["b0"]),
    }


@dataclass
class _Rhythms(Protocol[Result]):
    """The period and the followers' phases at some settings; NaN unless each neuron fires once a cycle."""

    problem: Problem
    settings: np.ndarray

    def trials(self) -> list[Trials]:
        protocols = (
            CircuitProtocol(self.problem.at(x), self.problem.kicks, max_duration=_LONGEST_RUN)
            for x in self.settings
        )
        return [protocol.trials(checked=False) for protocol in protocols]

    def analyze(self, outcomes: list[Outcome]) -> pd.DataFrame:
        rows = np.full((len(outcomes), 1 + len(self.problem.followers)), np.nan)
        for row, run in zip(rows, outcomes, strict=True):
            if run.verdict.status == "oscillating" and set(run.verdict.details.counts) == {1}:
                period, *lags = run.verdict.times_ms
                row[:] = period, *(lags[run.circuit.index(name)] / period for name in self.problem.followers)
        return pd.DataFrame(rows)


def _rhythms(problem: Problem, settings: np.ndarray) -> np.ndarray:
    return _Rhythms(problem, np.atleast_2d(settings)).run(progress=False).table.to_numpy()


def _misses(found: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.column_stack([found[:, 0] / target[0] - 1, wrapped(found[:, 1:] - target[1:], 1.0)])


def _ours(problem: Problem, start: np.ndarray, target: np.ndarray) -> bool:
    """Checked by a plain run of the designed circuit."""
    phases: dict[Any, float] = dict(zip(problem.followers, target[1:].tolist(), strict=True))
    free: dict[Any, Quantity] = dict(problem.free)
    gait = GaitProtocol(problem.at(start), free, target[0] * ms, phases=phases, stimuli=problem.kicks).run(
        progress=False
    )
    if gait.status != "ok" or gait.circuit is None:
        return False
    run = CircuitProtocol(gait.circuit, start=gait.orbit).run(progress=False)
    found = [run.findings["period_ms"], *run.table.set_index("neuron")["phase"][problem.followers]]
    return bool(np.abs(_misses(np.array([found]), target)).max() < TOLERANCE)


def _peer(problem: Problem, start: np.ndarray, target: np.ndarray) -> bool:
    class Met(Exception):
        pass

    def residuals(setting: np.ndarray) -> np.ndarray:
        (misses,) = _misses(_rhythms(problem, setting), target)
        if np.abs(misses).max() < TOLERANCE / 2:
            raise Met
        return misses

    def jacobian(setting: np.ndarray) -> np.ndarray:
        steps = np.where(setting < 0.5, _PEER_STEP, -_PEER_STEP)
        here, *beside = _misses(_rhythms(problem, np.vstack([setting, setting + np.diag(steps)])), target)
        return np.nan_to_num((beside - here).T / steps)

    spread = qmc.Sobol(len(start), seed=0).random_base2(6)
    for batch in (start[None], *np.split(spread, [8, 24, 56])[:-1]):
        distances = np.linalg.norm(_misses(_rhythms(problem, batch), target), axis=1)
        for k in np.argsort(distances)[: min(2, np.isfinite(distances).sum())]:
            try:
                least_squares(residuals, batch[k], jacobian, bounds=(0, 1), max_nfev=30)
            except Met:
                return True
    return False


def _row(seed: int, kind: str, problem: Problem) -> dict[str, Any]:
    random, size = np.random.default_rng(seed), len(problem.free)
    found = np.full((1, 1), np.nan)
    while np.isnan(found[:, 0]).all():
        found = _rhythms(problem, random.random((16, size)))
    target, start = found[np.isfinite(found[:, 0])][0], random.random(size)
    row: dict[str, Any] = {"seed": seed, "circuit": kind}
    for name, method in (("ours", _ours), ("peer", _peer)):
        began = time.perf_counter()
        row |= {name: method(problem, start, target), f"{name}_s": time.perf_counter() - began}
    return row


def study(seeds: list[int]) -> pd.DataFrame:
    """Even seeds are rings of three with six free parameters; odd ones are two half-centres with four."""
    problems = list(_problems().items())
    with warnings.catch_warnings(action="ignore"):  # the table holds what they would say
        return pd.DataFrame([_row(seed, *problems[seed % 2]) for seed in seeds])


if __name__ == "__main__":
    study([1000, 1001])  # compiles
    parts = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else COUNT):
        parts.append(study([seed]))
        print(parts[-1].round(1).to_csv(index=False, header=not seed), end="", flush=True)
    table = pd.concat(parts).drop(columns="seed")
    print(table.groupby("circuit").sum().round(1), table.drop(columns="circuit").sum().round(1), sep="\n")
