"""Izhikevich's cell behind an exciting synapse, in SciPy. Times are in ms."""

import numpy as np
from scipy.integrate import solve_ivp

DECAY = 3.0


def spikes_after(inputs, until, weight, a, b, c, d):
    """From rest. Each input raises the conductance by the weight."""

    def rates(_, state):
        v, u, g = state
        return [0.04 * v**2 + 5 * v + 140 - u - g * v, a * (b * v - u), -g / DECAY]

    def peak(_, state):
        return state[0] - 30

    peak.terminal = True
    rest = np.roots([0.04, 5 - b, 140]).min()
    state = np.array([rest, b * rest, 0])
    now = 0.0
    spikes = []
    for stop in [*inputs, until]:
        while now < stop:
            solution = solve_ivp(rates, (now, stop), state, "DOP853", events=peak, rtol=1e-9, atol=1e-9)
            now = solution.t[-1]
            state = solution.y[:, -1].copy()
            if solution.status == 1:
                spikes.append(now)
                state[:2] = c, state[1] + d
        state[2] += weight
    return np.array(spikes)


def end_of_a_chain(period, gap, weight, cell, depth=25, cycles=12):
    """The last cell's last burst: its onset after its input's, its spike count and its duration."""
    spikes = period * np.arange(cycles)
    for _ in range(depth):
        inputs = spikes
        spikes = spikes_after(inputs, inputs[-1] + period / 2, weight, **cell)
    heard, given = (x[np.flatnonzero(np.diff(x) > gap)[-1] + 1 :] for x in (inputs, spikes))
    return given[0] - heard[0], len(given), given[-1] - given[0]
