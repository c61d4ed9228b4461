"""`python -m benchmarks.random_circuits [FIRST LAST]` holds `PredictionProtocol` against plain simulation.

Each seed is a ring or a circuit of 2 to 6 cells. It is simulated from starts that share nothing with the
search: random values of the cells' variables, and random kicks. Times are in ms.
"""

import sys
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from brian2 import cm, ms, msiemens, mV, uA

from brian_events import (
    Circuit,
    Connection,
    GapJunction,
    HodgkinHuxley,
    Neuron,
    Result,
    Stimulus,
    Synapse,
    WangBuzsaki,
)
from brian_events.experiment import Outcome, Protocol, Rounds, Trial, to_ms
from protocols import CircuitProtocol, PredictionProtocol

SEEDS, STARTS, PERIODS, LONGEST_RUN = 200, 32, [2, 250] * ms, 3000 * ms
_NUDGE, _NUDGED_CYCLES = 1e-4, 100  # of each variable
_SAME = 0.003  # of the cycle, between the events of two runs of one rhythm
_G, _UA = msiemens / cm**2, uA / cm**2

Train = tuple[float, list[np.ndarray]]  # a period, and each cell's events in one cycle


def _cell(rng: np.random.Generator, is_squid: bool) -> Neuron:
    fires = rng.random() < (0.3 if is_squid else 0.7)
    if is_squid:
        return HodgkinHuxley(I_bias=fires * rng.uniform(10, 14) * _UA)
    return WangBuzsaki(I_bias=fires * rng.uniform(0.8, 1.3) * _UA)


def _synapse(rng: np.random.Generator, is_squid: bool, inhibits: bool, strength: float) -> Synapse:
    g_max, tau = strength * rng.uniform(0.6, 1.6), rng.uniform(0.7, 1.6)
    if is_squid and inhibits:
        return Synapse.inhibitory(g_max=6 * g_max * _G, e_rev=rng.uniform(-27, -20) * mV, tau_decay=tau * ms)
    if is_squid:
        return Synapse.excitatory(g_max=0.3 * g_max * _G, tau_decay=tau * ms)
    e_rev = -75 * mV if inhibits else 0 * mV
    return Synapse.excitatory(g_max=0.15 * g_max * _G, e_rev=e_rev, tau_decay=2 * tau * ms, v_th=-10 * mV)


def random_circuit(seed: int) -> Circuit:
    """Even seeds are rings. Odd ones get further links or gap junctions. A quarter have like cells."""
    rng = np.random.default_rng(seed)
    names, is_squid = list("abcdef"[: rng.integers(2, 7)]), rng.random() < 0.7
    alike, has_delays, inhibitory_share = (
        rng.random() < 0.25,
        rng.random() < 0.35,
        rng.choice([0.3, 0.6, 1.0]),
    )

    def link(source: str, target: str, strength: float) -> Connection:
        synapse = _synapse(rng, is_squid, rng.random() < inhibitory_share, strength)
        return Connection(source, target, synapse, delay=has_delays * rng.uniform(0.5, 8) * ms)

    cells = {name: _cell(rng, is_squid) for name in names}
    ring = [link(names[k - 1], name, 1.0) for k, name in enumerate(names)]
    if alike:
        cells = dict.fromkeys(names, cells["a"])
        ring = [replace(ring[0], source=x.source, target=x.target) for x in ring]
    more: list[Connection | GapJunction] = []
    for _ in range(rng.integers(1, len(names) + 1) if seed % 2 else 0):
        source, target = map(str, rng.choice(names, 2, replace=False))
        gap = GapJunction(source, target, rng.uniform(0.01, 0.06) * _G)
        more.append(gap if rng.random() < 0.15 else link(source, target, 10 ** rng.uniform(-1.3, 0)))
    return Circuit(cells, [*ring, *more])


def _random_start(rng: np.random.Generator, circuit: Circuit) -> CircuitProtocol:
    is_squid = isinstance(circuit.neurons["a"], HodgkinHuxley)
    rest, initial, kicks = -10.6 if is_squid else -65, {}, []
    for name in circuit.neurons:
        if rng.random() < 0.5:
            gates = {"h": rng.uniform(0.1, 0.9), "n": rng.uniform(0.05, 0.6)}
            initial[name] = {"v": (rest + rng.uniform(-15, 30)) * mV, **gates}
        if rng.random() < 0.5:
            synapse = _synapse(rng, is_squid, rng.random() < 0.5, 1.5)
            kicks.append(Stimulus(name, synapse, rng.uniform(0, 40, rng.integers(1, 3)) * ms))
    return CircuitProtocol(circuit, kicks, initial=initial, max_duration=LONGEST_RUN)


def last_cycle(run: Outcome, period: float) -> Train:
    return period, [x[x > run.duration_ms - 1.001 * period] for x in run.events_ms]


def are_one(a: Train, b: Train) -> bool:
    """Whether the same events repeat in both, after some shift in time. One may list several cycles."""
    (short, few), (long, many) = sorted([a, b], key=lambda train: train[0])
    if abs(long / round(long / short) / short - 1) > _SAME or [len(x) > 0 for x in few] != [
        len(x) > 0 for x in many
    ]:
        return False
    pairs = [(x, y) for x, y in zip(few, many, strict=True) if len(x)]
    for shift in pairs[0][1][0] - pairs[0][0]:
        gaps = [np.abs((np.subtract.outer(x + shift, y) + short / 2) % short - short / 2) for x, y in pairs]
        if all(max(x.min(axis=0).max(), x.min(axis=1).max()) < _SAME * short for x in gaps):
            return True
    return False


def run_from(circuit: Circuit, rhythm: Any, nudge: float, cycles: int) -> Trial:
    assert rhythm.state is not None
    values = rhythm.state.values * (
        1 + nudge * np.random.default_rng(1).normal(size=len(rhythm.state.values))
    )
    return Trial(
        circuit, (), cycles * rhythm.period, state=replace(rhythm.state, values=values), checked=False
    )


@dataclass
class _Check(Protocol[Result]):
    seed: int

    def rounds(self) -> Rounds[Result]:
        circuit, rng, began = (
            random_circuit(self.seed),
            np.random.default_rng([1, self.seed]),
            time.perf_counter(),
        )
        prediction = yield from PredictionProtocol(circuit, PERIODS).perform()
        seconds = time.perf_counter() - began
        found = [
            last_cycle(run, to_ms(x.period))
            for x, run in zip(
                prediction, (yield [run_from(circuit, x, 0, 1) for x in prediction]), strict=True
            )
        ]
        stable = [x for x in prediction if x.stable]
        nudged = yield [run_from(circuit, x, _NUDGE, _NUDGED_CYCLES) for x in stable]
        left = [
            own[0]
            for own, run in zip(found, nudged, strict=False)
            if not are_one(own, last_cycle(run, own[0]))
        ]
        runs = yield [_random_start(rng, circuit).trials(checked=False) for _ in range(STARTS)]
        reached: list[list[Train]] = []
        for run in (run for run in runs if run.verdict.status == "oscillating"):
            train = last_cycle(run, run.verdict.times_ms[0])
            if known := next((x for x in reached if are_one(x[0], train)), None):
                known.append(train)
            else:
                reached.append([train])
        missed = [x for x in reached if not any(are_one(x[0], own) for own in found)]
        row: dict[str, Any] = {"seed": self.seed, "cells": len(circuit.neurons), "seconds": seconds}
        row |= {
            "reached": len(reached),
            "missed": len(missed),
            "listed": len(prediction),
            "stable": len(stable),
        }
        row |= {"left": len(left), "left_ms": " ".join(f"{x:.3f}" for x in left)}
        row["misses"] = "; ".join(
            f"{x[0][0]:.3f} ms, {':'.join(str(len(own)) for own in x[0][1])}, from {len(x)} starts"
            for x in missed
        )
        return Result(table=pd.DataFrame([row]))


def study(seeds: list[int]) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # the table holds what they would say
        return pd.concat([_Check(seed).run(progress=False).table for seed in seeds], ignore_index=True)


if __name__ == "__main__":
    parts = []
    for seed in range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(SEEDS):
        parts.append(study([seed]))
        print(parts[-1].round(1).to_csv(index=False, header=len(parts) == 1), end="", flush=True)
    table = pd.concat(parts)
    print(table[["reached", "missed", "listed", "stable", "left"]].sum().to_string())
    print(f"Found {1 - table['missed'].sum() / table['reached'].sum():.1%} of the rhythms that runs reached.")
    print(
        f"A search took {table['seconds'].median():.1f} s (median), at most {table['seconds'].max():.0f} s."
    )
    print(table[(table["missed"] > 0) | (table["left"] > 0)].to_string(index=False))
