"""`python -m benchmarks.random_rings [COUNT]` holds `predict_ring` against simulation on seeded random rings.

Times are in ms. A third of the rings have a draw of their own for each node, the rest one for each kind.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms

from brian_events import Modulation, Node, Result, Ring, Spike, Stimulus, Synapse, predict_ring
from brian_events.experiment import Protocol, Rounds, Trial, to_ms, together
from protocols import EDFProtocol, RingProtocol

_PRESETS = {"I": Synapse.inhibitory(), "E": Synapse.excitatory()}
_ROUGH = np.geomspace(9, 220, 24)
_BATCH = 25


def random_ring(seed: int) -> tuple[str, Ring]:
    rng = np.random.default_rng(seed)

    def node(letter: str) -> Node:
        own = _PRESETS[letter].parameters
        values = {
            name: own[name] * rng.uniform(0.5, 1.5) for name in ("g_max", "e_rev", "tau_decay", "tau_rise")
        }
        return Node(_PRESETS[letter].with_parameters(**values))

    letters = "".join(rng.choice(list(("I", "E", "IE")[seed % 3]), rng.integers(2, 11)))
    shared = {letter: node(letter) for letter in "IE"} if seed // 3 % 3 else {}
    return letters, Ring(shared.get(letter) or node(letter) for letter in letters)


def _edfs(cases: list[tuple[Node, Spike]], periods: np.ndarray) -> Rounds[list[Any]]:
    distinct = list(dict.fromkeys(cases))
    found = yield from together(
        [EDFProtocol(node, periods * ms, drive).perform() for node, drive in distinct]
    )
    return [found[distinct.index(case)] for case in cases]


def _prediction(ring: Ring) -> Rounds[Any]:
    """Spike-driven eDFs, measured around the period at which a quick pass with pulses comes nearest.

    Where a rhythm's uncertainty is above 0.01 %, they are measured more closely around it.
    """
    nodes = list(dict.fromkeys(ring))
    runs = yield [Trial(x, Stimulus(period=T * ms), 5 * T * ms, checked=False) for x in nodes for T in _ROUGH]
    delays = np.array([run.events_ms[0][-1] if len(run.events_ms[0]) == 5 else np.nan for run in runs])
    delays = delays.reshape(len(nodes), -1) % _ROUGH
    laps = sum(delays[nodes.index(node)] for node in ring) + np.zeros(len(_ROUGH))
    nearest = np.nan_to_num(np.abs(laps - _ROUGH), nan=np.inf).argmin()
    lap = np.nan_to_num(laps[nearest], nan=sum(14 if x.synapse.name == "inhibitory" else 2 for x in ring))
    cases = [(node, Spike.in_ring(ring, k)) for k, node in enumerate(ring)]
    periods = max(lap, 9) * np.linspace(0.92, 1.16, 4)
    prediction = predict_ring((yield from _edfs(cases, periods)))
    if vague := [to_ms(x.period) for x in prediction if x.stable and x.uncertainty > 1e-4 * x.period]:
        closer = np.outer(vague, np.linspace(0.99, 1.01, 5))
        return predict_ring((yield from _edfs(cases, np.append(periods, closer))))
    return prediction


def _primed_period(ring: Ring) -> Rounds[float]:
    """After synapses that begin twice as strong, and fade."""
    fading = Modulation("weight", [0, 300, 1500] * ms, [2, 2, 1], ramp=True, relative=True)
    (run,) = yield Trial(ring, [Stimulus(), fading], 4000 * ms, checked=False)
    last = run.events_ms[0][run.events_ms[0] > 3400]
    return float(np.diff(last)[-1]) if len(last) > 2 and np.ptp(np.diff(last)) < 0.01 else np.nan


def _row(seed: int) -> Rounds[dict[str, Any]]:
    letters, ring = random_ring(seed)
    courses: list[Rounds[Any]] = [_prediction(ring), RingProtocol(ring).perform(), _primed_period(ring)]
    prediction, kicked, primed = yield from together(courses)
    row = {"seed": seed, "ring": letters, "prediction": prediction.status, "complete": prediction.complete}
    row |= {"kicked_ms": kicked.findings["period_ms"], "primed_ms": primed, "stability": ""}
    for rhythm in sorted(prediction, key=lambda x: not x.stable)[:1]:
        run = yield from RingProtocol(ring, start=rhythm).perform()
        row |= {"stability": rhythm.stability, "predicted_ms": to_ms(rhythm.period)}
        row |= {"uncertainty_ms": to_ms(rhythm.uncertainty), "started_ms": run.findings["period_ms"]}
    return row


@dataclass
class _Study(Protocol[Result]):
    seeds: list[int]

    def rounds(self) -> Rounds[Result]:
        return Result(table=pd.DataFrame((yield from together(list(map(_row, self.seeds))))))


def study(seeds: list[int]) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # the table holds what they would say
        table = _Study(seeds).run().table
    table = table.reindex(columns=[*dict.fromkeys([*table, "predicted_ms", "uncertainty_ms", "started_ms"])])
    error, stable = (table["predicted_ms"] - table["started_ms"]).abs(), table["stability"] == "stable"
    return table.assign(
        off=stable & ~(error <= 2e-4 * table["started_ms"]),
        beyond_uncertainty=stable & ~(error <= table["uncertainty_ms"]),
        ruled_out=(table["prediction"] == "no rhythm")
        & table[["kicked_ms", "primed_ms"]].notna().any(axis=1),
    )


if __name__ == "__main__":
    seeds, faults = (
        list(range(int(sys.argv[1]) if sys.argv[1:] else 300)),
        ["off", "beyond_uncertainty", "ruled_out"],
    )
    parts = []
    for first in seeds[::_BATCH]:
        parts.append(study(seeds[first : first + _BATCH]))
        pd.concat(parts).to_csv("random_rings.csv", index=False)
    rings = pd.concat(parts)
    rings["oscillates"] = rings[["kicked_ms", "primed_ms", "started_ms"]].notna().any(axis=1)
    print(rings.groupby(["prediction", "stability", "oscillates"]).size(), rings[faults].sum(), sep="\n")
    print(rings[rings[faults].any(axis=1)].to_string(index=False))
