"""Random circuits of growing size: the first build from an empty cache, and a run."""

import os
from functools import partial
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from brian2 import ms

from brian_events import Circuit, HodgkinHuxley, Stimulus, Synapse
from protocols import CircuitProtocol

from .measure import seconds, verdict


def _run(size: int, duration: float) -> None:
    rng, synapse, weights = np.random.default_rng(0), Synapse.excitatory(), np.zeros((size, size))
    for target in range(size):
        weights[rng.choice(size, 10, replace=False), target] = 0.1
    circuit = Circuit.from_matrix(HodgkinHuxley(), weights, synapse)
    CircuitProtocol(circuit, [Stimulus("0", synapse)], duration * ms).run(progress=False, traces=False)


def report() -> None:
    builds, runs = {}, {}
    for size in (10, 100, 1000):
        with TemporaryDirectory() as cache, patch.dict(os.environ, BRIAN_EVENTS_CACHE=cache):
            builds[size] = seconds(partial(_run, size, 1)) - seconds(partial(_run, size, 1))
            runs[size] = seconds(partial(_run, size, 200))
        print(
            f"{size:,} neurons, {10 * size:,} connections: build {builds[size]:.2f} s, 200 ms in "
            f"{runs[size]:.2f} s"
        )
    verdict("build, 1,000 / 10 neurons", ratio := builds[1000] / builds[10], ratio <= 1.2, "at most 1.2")
    verdict("run, 1,000 / 100 neurons", ratio := runs[1000] / runs[100], ratio <= 11, "at most 11")
