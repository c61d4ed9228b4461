"""A simulated ring's rhythm, told as its nodes' delays. Times are in ms."""

from collections.abc import Sequence
from operator import add

import numpy as np

from ..events import Run, Verdict
from ..status import RHYTHMIC
from .circuit import circuit_verdict

_NODES_PER_TOLERANCE = 10  # a period's error adds up over the hops


def ring_verdict(run: Run, tolerance: float, travel: Sequence[float], since: float = 0.0) -> Verdict | None:
    """Judge a ring's events as `circuit_verdict` does, and give each node's delay.

    A rhythm in which a node has other than one event a cycle has no such delays, so they are NaN.

    Parameters
    ----------
    run
        A trial's outcome so far.
    tolerance
        How closely the events must repeat, in ms.
    travel
        The conduction delay of each node's synapse, in ms.
    since
        Events before this time are left out, in ms.

    Returns
    -------
    Verdict or None
        Its times begin with the period and each node's delay. None means that a longer run is needed.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 2)
    >>> trial = Trial(ring, Stimulus(times=[0] * ms), until=lambda run: ring_verdict(run, 0.001, [0, 0]))
    """
    verdict = circuit_verdict(run, tolerance * max(1, len(travel) / _NODES_PER_TOLERANCE), since, sum(travel))
    if verdict is None or verdict.status not in RHYTHMIC:
        return verdict
    period, *lags = verdict.times_ms
    if set(verdict.details.counts) != {1} or verdict.details.tonic:
        # The lags follow, so that they are held to the accuracy in the delays' place.
        return verdict._replace(times_ms=(period, *[np.nan] * len(travel), *lags))
    # An event that comes at the very moment of its input is the answer to the input before.
    answers = [(lags[k] - lags[k - 1] - way) % period or period for k, way in enumerate(travel)]
    return verdict._replace(times_ms=(period, *map(add, answers, travel)))
