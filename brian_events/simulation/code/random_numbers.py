"""Random numbers as a hash of a stream and a count, so that none depends on what else is simulated."""

from typing import Any

import numpy as np

from ...base.units import Floats


def mixed(stream: Any, count: Any) -> np.ndarray:
    """SplitMix64's finaliser, twice. templates/functions.h has the same."""
    x = np.atleast_1d(stream).astype(np.uint64)
    for added in (np.uint64(0), np.asarray(count).astype(np.uint64)):
        x = (x + added + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        x ^= x >> np.uint64(31)
    return x


def uniform(stream: Any, count: Any) -> Floats:
    return ((mixed(stream, count) >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(stream: Any, count: Any) -> Floats:
    return np.sqrt(-2 * np.log(uniform(stream, 2 * count))) * np.cos(
        2 * np.pi * uniform(stream, 2 * count + 1)
    )


def stream_of(seed: Any, member: Any) -> Floats:
    """The first of 64 streams that belong to one neuron or input of one trial."""
    return (mixed(seed, member) >> np.uint64(18)).astype(float) * 64
