"""`python -m benchmarks.random_borders [FIRST COUNT]` holds `BorderProtocol` against plain simulation.

Each seed is a circuit of `random_circuits`, in the conductance and the decay time of one of its synapses.
Seeds without a stable rhythm or without a border are passed over. So are those with delays, whose borders can
take a quarter of an hour, and with over three cells. Times are in ms.
"""

import sys
import time
import warnings
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity

from brian_events import Border, Circuit, Connection, Result
from brian_events.experiment import Protocol, Rounds, to_ms, together, with_values
from protocols import BorderProtocol, CircuitProtocol, ContinuationProtocol, OrbitProtocol

from .random_circuits import are_one, last_cycle, random_circuit, run_from

CIRCUITS = 20
_MOST_CELLS = 3
_FACTORS = (0.2, 3.0)  # of each parameter's own value
_ASIDE = (1e-2, 1e-3, 1e-4)  # of the bounds' spans
_PLACES = (0.3, 0.7)  # along each curve's rows
_NUDGE = 1e-3
_SLIGHT_NUDGE = 1e-6
_CYCLES = 600
_NEAR = 0.1  # of the period; an orbit that differs more is another rhythm


def _bounds(circuit: Circuit) -> dict[Any, Quantity]:
    link = circuit.connections[0]
    assert isinstance(link, Connection)
    own = link.synapse.parameters
    return {f"{link.source}->{link.target}.{x}": _FACTORS * own[x] for x in ("g_max", "tau_decay")}


def _is_beside(found: Any, start: Any) -> bool:
    """Whether its period and its lags are near those of this orbit of the border."""
    if found.period is None or abs(found.period / start.period - 1) > _NEAR:
        return False
    pairs = [(found.lags[name], lag) for name, lag in start.lags.items()]
    if any((own is None) != (lag is None) for own, lag in pairs):
        return False
    shifts = np.array([float((own - lag) / start.period) for own, lag in pairs if lag is not None])
    return bool((np.abs((shifts + 0.5) % 1 - 0.5) < _NEAR).all())


def _keeps(circuit: Circuit, start: Any) -> Rounds[bool]:
    """Whether a nudged run stays on the orbit beside this one of the border."""
    if start.bifurcation == "fold":  # Newton's method could as well find the unstable one of the two.
        run = yield from CircuitProtocol(circuit, start=start, max_duration=_CYCLES * start.period).perform()
        return _is_beside(run, start)
    orbit = yield from OrbitProtocol(circuit, start=start).perform()
    if not _is_beside(orbit, start):
        return False
    return (yield from _stays(circuit, orbit, _NUDGE))


def _stays(circuit: Circuit, orbit: Any, nudge: float) -> Rounds[bool]:
    period = to_ms(orbit.period)
    first, later = yield [run_from(circuit, orbit, 0, 1), run_from(circuit, orbit, nudge, _CYCLES)]
    return any(map(len, first.events_ms)) and are_one(last_cycle(first, period), last_cycle(later, period))


def _from_its_own_orbit(
    circuit: Circuit, bounds: dict[Any, Quantity], point: Any, which: int
) -> Rounds[float]:
    """How far inside a run stays on the stable orbit of the branch through this point; NaN if it does not.

    The border's own state can lie outside the basin of the orbit beside it.
    """
    name, (low, high) = list(bounds.items())[which]
    near = point.values[name] + np.array([-1, 1]) * _ASIDE[0] * (high - low)
    at_the_border = with_values(circuit, point.values)
    start = replace(point, bifurcation=None)
    branch = yield from ContinuationProtocol(
        at_the_border, name, near, start=start, step=0.2, max_points=30
    ).perform()
    asides = {
        abs(float((x.values[name] - point.values[name]) / (high - low))): x
        for x in branch.rhythms
        if x.stable
    }
    if not asides:
        return np.nan
    orbit = asides[max(asides)]
    stays = yield from _stays(with_values(at_the_border, orbit.values), orbit, _SLIGHT_NUDGE)
    return max(asides) if stays else np.nan


def _check(circuit: Circuit, bounds: dict[Any, Quantity], border: Border, row: int) -> Rounds[dict[str, Any]]:
    """Where the region is a thin strip, a nearer pair of runs is tried."""
    spans = np.ptp(list(border.bounds.values()), axis=1)
    along = np.diff(border.table.loc[[row - 1, row + 1], list(border.bounds)], axis=0)[0] / spans
    across = np.array([-along[1], along[0]]) / np.linalg.norm(along)
    point = border.points[row]
    for aside in _ASIDE:
        sides = []
        for side in (aside, -aside):
            moves = zip(bounds.items(), side * across, strict=True)
            values = {name: point.values[name] + move * (high - low) for (name, (low, high)), move in moves}
            sides.append(_keeps(with_values(circuit, values), point))
        if (kept := sum((yield from together(sides)))) == 1:
            break
    found = {"kind": border.table["kind"][row], "row": row, "aside": f"{aside:g}", "from": "the border"}
    if not kept:
        aside = yield from _from_its_own_orbit(circuit, bounds, point, int(np.abs(across).argmax()))
        found |= {"aside": f"{aside:.2g}", "from": "its own orbit"}
        kept = int(np.isfinite(aside))
    return found | {"sides_that_keep": kept}


@dataclass
class _Study(Protocol[Result]):
    seed: int

    def rounds(self) -> Rounds[Result]:
        circuit = random_circuit(self.seed)
        bounds = _bounds(circuit)
        began = time.perf_counter()
        border = yield from BorderProtocol(circuit, bounds).perform()
        seconds = time.perf_counter() - began
        curves = [x.index for _, x in border.table.query("kind != 'open'").groupby("curve") if len(x) > 3]
        rows = [curve[round(place * (len(curve) - 1))] for curve in curves for place in _PLACES]
        checks = yield from together([_check(circuit, bounds, border, row) for row in rows])
        own = {"seed": self.seed, "cells": len(circuit.neurons), "status": border.status, "seconds": seconds}
        return Result(table=pd.DataFrame([own | check for check in checks]))


def study(seed: int) -> pd.DataFrame:
    circuit = random_circuit(seed)
    if len(circuit.neurons) > _MOST_CELLS or any(float(getattr(x, "delay", 0)) for x in circuit.connections):
        return pd.DataFrame()
    with warnings.catch_warnings(action="ignore"):  # The table holds what they would say.
        table = _Study(seed).run(progress=False).table
    print(table.round(1).to_csv(index=False, header=False), end="", flush=True)
    return table


if __name__ == "__main__":
    first, wanted = map(int, sys.argv[1:] or (0, CIRCUITS))
    table = pd.concat(islice((x for x in map(study, count(first)) if len(x)), wanted))
    is_right = table["sides_that_keep"] == 1
    print(f"At {is_right.sum()} of {len(table)} places, runs keep the rhythm on one side only. The others:")
    print(table[~is_right].to_string(index=False))
    print(table.groupby("seed").first()["status"].value_counts().to_string())
