"""The paper's estimates for a circuit that is a ring: its nodes' eDFs under pulses, for every winding."""

import warnings

import numpy as np
import pandas as pd
from brian2 import ms

from ..analysis.known_rhythm import KnownRhythm
from ..analysis.status import Status
from ..base.errors import ResultWarning
from ..experiment import Outcome, Rounds, Trials, to_ms
from ..models.circuit import Circuit, Connection
from ..models.drives import Pulse
from ..orbits.search.patterns import Opened
from ..results.edf import EDF
from ..results.prediction import predict_ring

_PERIOD_RATIO = 1.02  # between the points of a curve
_MARGIN = 1.1  # beyond the range, since an estimate is off by a few percent
_CYCLES = 16
_STEADY = 1e-3  # of the period, between the last delays of a node that locks


def _ring_order(circuit: Circuit) -> list[int] | None:
    """The neurons as they drive each other, if the circuit is one loop and nothing else."""
    links = [x for x in circuit.connections if isinstance(x, Connection) and x.source is not None]
    follower = {x.source: x.target for x in links}
    order = [next(iter(circuit.neurons))]
    while (name := follower.get(order[-1])) is not None and name not in order:
        order.append(name)
    is_ring = name == order[0] and len(order) == len(circuit.neurons) == len(circuit.connections)
    return [circuit.index(name) for name in order] if is_ring else None


def _onset(run: Outcome, neuron: int, period: float, travel: float) -> float:
    phases = (
        run.events_ms[neuron][-3:] - period * (_CYCLES - np.arange(3, 0, -1))[: len(run.events_ms[neuron])]
    )
    if len(phases) < 3 or np.ptp(phases) > _STEADY * period or abs(phases[-1] - period / 2) > period:
        return np.nan
    return float((phases[-1] - travel) % period + travel)


def estimates_for(
    circuit: Circuit, opened: Opened | None, low: float, high: float
) -> Rounds[list[KnownRhythm]]:
    """Empty unless the circuit is a ring of neurons that rest."""
    if opened is None or (order := _ring_order(circuit)) is None or opened.own_cycles:
        return []
    periods = np.exp(np.arange(np.log(low / _MARGIN), np.log(high * _MARGIN), np.log(_PERIOD_RATIO)))
    stimuli = opened.stimuli(periods, np.zeros((1, len(order))), to_ms(Pulse().width), _CYCLES)
    runs = yield Trials(opened.circuit, stimuli, _CYCLES * periods * ms, traced=False, checked=False)
    travel = {x.target: 1e3 * x.delay for x in opened.wiring.inputs}
    edfs = []
    for neuron in order:
        onsets = np.array(
            [_onset(run, neuron, x, travel[neuron]) for run, x in zip(runs, periods, strict=True)]
        )
        locking = np.where(np.isfinite(onsets), Status.LOCKED, Status.LOST)
        edfs.append(
            EDF.from_points(
                pd.DataFrame({"period_ms": periods, "onset_ms": onsets, "locking": locking}), None, 0 * ms
            )
        )
    most_waves = sum((edf.table["phase"].max() for edf in edfs), 0.0)
    found = []
    for waves in range(1, int(np.nan_to_num(most_waves)) + 1):
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # runs search the gaps
            for rhythm in predict_ring(edfs, waves):
                in_ring_order = KnownRhythm.of_delays(to_ms(rhythm.period), np.asarray(rhythm.delays) * 1e3)
                found.append(KnownRhythm.of_lags(in_ring_order.period, in_ring_order.lags[np.argsort(order)]))
    return found
