"""An eDF of 2,048 periods, with everything compiled."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from brian2 import ms
from brian_events.simulation._batch import Batch
from brian_events.simulation._compiler import usable_cores

from brian_events import Node, Synapse
from protocols import EDFProtocol

from . import peer_neuron, peer_numba
from .measure import coarsest_step, converged, medians, seconds, verdict

PERIODS = np.linspace(26, 100, 2048)
_SUBSET = 8  # the reference and NEURON take every eighth period


def ours(periods: np.ndarray, dt: float) -> np.ndarray:
    edf = EDFProtocol(Node(Synapse.inhibitory()), periods * ms).run(dt=dt * ms, progress=False)
    return edf.table["onset_ms"].to_numpy()


def _update_share(dt: float) -> float:
    with patch.object(Batch, "absorb", autospec=True, side_effect=Batch.absorb) as absorb:
        wall = seconds(partial(ours, PERIODS, dt))
    return sum(call.args[-1].update_seconds for call in absorb.call_args_list) / usable_cores() / wall


def report() -> None:
    print("eDF of 2,048 periods from 26 to 100 ms, the call alone")
    subset = PERIODS[::_SUBSET]
    reference = converged(subset)
    with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
        ways: dict[str, Callable[..., np.ndarray]] = {
            "brian_events": ours,
            "Numba": peer_numba.onsets,
            "NEURON": partial(peer_neuron.onsets, pool=pool),
        }
        steps = {name: coarsest_step(partial(way, subset), reference) for name, way in ways.items()}
        ways["brian_events, default dt"] = ours
        steps["brian_events, default dt"] = 0.025, np.abs(ours(subset, 0.025) - reference).max()
        times = medians(
            {n: partial(way, subset if n == "NEURON" else PERIODS, steps[n][0]) for n, way in ways.items()}
        )
    times["NEURON"] *= _SUBSET
    for name, (dt, error) in steps.items():
        scaled = f"  ({len(subset)} periods, times {_SUBSET})" if name == "NEURON" else ""
        print(f"  {name:25} dt {dt:<7} error {error:.4f} ms {times[name]:7.2f} s{scaled}")
    for name in ("brian_events", "brian_events, default dt"):
        ratio = times["Numba"] / times[name]
        verdict(f"Numba / {name}", ratio, ratio >= 5, "5, aim 10")
        print(f"    share of wall time in the update loop: {_update_share(steps[name][0]):.0%}")
    print(f"  NEURON / brian_events: {times['NEURON'] / times['brian_events']:.0f}")
