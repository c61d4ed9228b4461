"""Orbits that are known in closed form or from SciPy."""

import json

import numpy as np
from brian2 import ms
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from brian_events import Circuit, Neuron

from ..common import DATA

# By shooting with RK4, in code that shares nothing with this package. Its folds agree with AUTO-07p.
ORBITS = json.loads((DATA / "orbits.json").read_text())

# A circle of radius 1 and period 10 ms, which attracts at a rate of 0.2/ms, beside a focus that grows at `a`.
CIRCLE = Neuron(
    """
    dv/dt = (0.1*v*(1 - v**2 - w**2) - 0.2*pi*w + I_syn)/ms : 1
    dw/dt = (0.1*w*(1 - v**2 - w**2) + 0.2*pi*v)/ms : 1
    dx/dt = (a*x - 0.1*y + 0.1*v)/ms : 1
    dy/dt = (a*y + 0.1*x)/ms : 1
    """,
    {"a": -0.05},
    threshold="v > 0.5",
)
ON_THE_CIRCLE = {"a": {"v": 0.0, "w": 1.0}}


def alone(neuron):
    return Circuit({"a": neuron})


def izhikevich(d):
    """The setting of Izhikevich (2004) whose route to chaos begins with a period doubling."""
    return Neuron(
        "dv/dt = (0.04*v**2 + 5*v + 140 - u - 99 + I_syn)/ms : 1\ndu/dt = 0.2*(2*v - u)/ms : 1",
        {"d": d, "c": -56},
        threshold="v >= 30",
        reset="v = c; u += d",
    )


def next_spike(u, d, c=-56):
    """From one reset to the next: u, and the time."""

    def peak(_, y):
        return y[0] - 30

    peak.terminal = True
    run = solve_ivp(
        lambda _, y: [0.04 * y[0] ** 2 + 5 * y[0] + 41 - y[1], 0.2 * (2 * y[0] - y[1])],
        (0, 200),
        [c, u],
        "DOP853",
        events=peak,
        rtol=1e-11,
        atol=1e-11,
    )
    return run.y[1, -1] + d, run.t[-1]


def izhikevich_orbit(d):
    """The period and multiplier of its orbit with one spike."""
    u = brentq(lambda u: next_spike(u, d)[0] - u, -112, -105, xtol=1e-11)
    return next_spike(u, d)[1], (next_spike(u + 1e-4, d)[0] - next_spike(u - 1e-4, d)[0]) / 2e-4


def izhikevich_doubling(c, near):
    """The d at which the orbit with one spike has a multiplier of -1. The multiplier does not depend on d."""

    def beyond(u):
        return (next_spike(u + 1e-4, 0, c)[0] - next_spike(u - 1e-4, 0, c)[0]) / 2e-4 + 1

    u = brentq(beyond, near - 0.3, near + 0.3, xtol=1e-7)
    return u - next_spike(u, 0, c)[0]


def izhikevich_doubled_period(d):
    """Of its orbit with two unlike intervals, whose resets lie on either side of the plain orbit's."""

    def two_spikes(u):
        between, first = next_spike(u, d)
        end, second = next_spike(between, d)
        return end - u, first + second

    plain = brentq(lambda u: next_spike(u, d)[0] - u, -112, -105)
    resets = plain + np.arange(0.05, 6, 0.05)
    k = np.flatnonzero(np.diff(np.sign([two_spikes(u)[0] for u in resets])))[0]
    return two_spikes(brentq(lambda u: two_spikes(u)[0], resets[k], resets[k + 1], xtol=1e-11))[1]


def output_times(run, neuron):
    label = run.events.columns[0]
    return run.events["time_ms"][(run.events[label] == neuron) & (run.events["kind"] == "output")].to_numpy()


def lags_in_ms(rhythm):
    return [np.nan if lag is None else float(lag / ms) for lag in rhythm.lags.values()]
