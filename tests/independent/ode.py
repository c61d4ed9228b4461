"""The shipped models written out again for SciPy, in ms, mV, mS/cm2 and uA/cm2. Nothing here uses Brian2."""

from dataclasses import dataclass
from itertools import pairwise
from math import exp

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit


def _linoid(x, scale):
    return scale if x == 0 else x / (1 - exp(-x / scale))


def _gate(x, opening, closing):
    return opening * (1 - x) - closing * x


def hodgkin_huxley(state, current):
    v, m, h, n = state
    u = v + 10.6
    return [
        120 * m**3 * h * (104.4 - v) + 36 * n**4 * (-22.6 - v) - 0.3 * v + current,
        _gate(m, 0.1 * _linoid(u - 25, 10), 4 * exp(-u / 18)),
        _gate(h, 0.07 * exp(-u / 20), expit((u - 30) / 10)),
        _gate(n, 0.01 * _linoid(u - 10, 10), 0.125 * exp(-u / 80)),
    ]


def _fast_spikes(v, h, n, g_na, g_k):
    opening = 0.1 * _linoid(v + 35, 10)
    m = opening / (opening + 4 * exp(-(v + 60) / 18))
    return (
        g_na * m**3 * h * (55 - v) + g_k * n**4 * (-90 - v),
        _gate(h, 0.35 * exp(-(v + 58) / 20), 5 * expit((v + 28) / 10)),
        _gate(n, 0.05 * _linoid(v + 34, 10), 0.625 * exp(-(v + 44) / 80)),
    )


def wang_buzsaki(state, current):
    spike, dh, dn = _fast_spikes(*state, 35, 9)
    return [spike + 0.1 * (-65 - state[0]) + current, dh, dn]


def wang_rinzel(state, current):
    v, h = state
    h_inf = expit(-(v + 81) / 11)
    rebound = 0.3 * expit((v + 65) / 7.8) ** 3 * h * (120 - v)
    return [rebound + 0.1 * (-60 - v) + current, 3 * (h_inf - h) / (h_inf * exp((v + 162.3) / 17.8))]


def rebound_burster(state, current):
    v, h, n, h_t = state
    spike, dh, dn = _fast_spikes(v, h, n, 50, 10)
    calcium = 1.2 * expit((v + 52) / 7.4) ** 2 * h_t * (120 - v)
    tau = exp((v + 467) / 66.6) if v < -80 else 24 + 119 * expit(-(v + 70) / 3)
    return [spike + calcium + 0.02 * (-70 - v) - 0.1 + current, dh, dn, (expit(-(v + 76) / 2) - h_t) / tau]


_NEAR_REST = {
    hodgkin_huxley: [-10.6, 0.05, 0.6, 0.32],
    wang_buzsaki: [-64, 0.78, 0.09],
    wang_rinzel: [-45, 0.04],
    rebound_burster: [-70.35, 0.9, 0.055, 0.056],
}


def rest(model):
    """By waiting, where the package solves for it."""
    run = solve_ivp(lambda _, y: model(y, 0), (0, 50_000), _NEAR_REST[model], "LSODA", rtol=1e-10, atol=1e-12)
    return run.y[:, -1]


@dataclass
class Cell:
    model: object
    level: float
    g: float
    e_rev: float
    tau_decay: float | None = 1.0  # None for an instantaneous synapse
    v_th: float = 25.0


def spike_times(cells, pulses, width, until, closed=False):
    """Pulses go into the first cell. Each drives the next, and the last the first if the loop is `closed`."""
    starts = [np.append(rest(cell.model), 0.0) for cell in cells]
    firsts = np.cumsum([0, *map(len, starts)])

    def rates(_, y, pulsed):
        result = []
        for k, cell in enumerate(cells):
            *own, gate = y[firsts[k] : firsts[k + 1]]
            release = expit((y[firsts[:-1][k - 1]] - cell.v_th) / 2) if k or closed else 0.0
            release = 1.0 if pulsed and k == 0 else release
            kinetic = cell.tau_decay is not None
            result += cell.model(own, cell.g * (gate if kinetic else release) * (cell.e_rev - own[0]))
            result.append(
                _gate(gate, (10 - 1 / cell.tau_decay) * release, 1 / cell.tau_decay) if kinetic else 0
            )
        return result

    crossings = [lambda _, y, __, k=k: y[firsts[k]] - cells[k].level for k in range(len(cells))]
    for crossing in crossings:
        crossing.direction = 1
    state, found = np.concatenate(starts), [[] for _ in cells]
    for k, span in enumerate(pairwise([*np.c_[pulses, np.add(pulses, width)].ravel(), until])):
        run = solve_ivp(
            rates, span, state, "LSODA", events=crossings, args=(k % 2 == 0,), rtol=1e-9, atol=1e-11
        )
        state = run.y[:, -1]
        found = [[*old, *new] for old, new in zip(found, run.t_events, strict=True)]
    return [np.array(times) for times in found]
