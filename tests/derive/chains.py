"""The shortest period at which an endless chain of like nodes passes every event on.

In such a chain a node's input is its own output, one delay earlier. For a given delay, the node's cycle and
its period are solved for, and its output becomes its input until the period stays as it is.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from .model import INPUT_WIDTH, THRESHOLD, Circuit, Connection

# A lap that moves the period by less than this many ms is the last.
SETTLED = 5e-6
# For Newton's differences, well above the integration's noise.
NUDGE = 1e-5
LEAD_IN_CYCLES = 8
# A cycle begins so many ms before its input, when both neurons are quiet.
LEAD = 3.0


def cycle_of(synapse, start, period, presynaptic):
    """The input's event is at time 0."""
    # A connection with a delay asks for its presynaptic voltage.
    node = Circuit(1, (Connection(0, 0, synapse, delay=1.0),))

    def derivative(time, state):
        return node.derivative(state.tolist(), [], math, lambda *_: presynaptic(time))

    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11, "max_step": 0.5, "dense_output": True}
    return solve_ivp(derivative, (-LEAD, period - LEAD), start, **options).sol


def square_pulse(time):
    return 60.0 if 0 <= time < INPUT_WIDTH else 0.0


def event_in(cycle, period):
    times = np.linspace(0, period - LEAD, 200)
    first_above = (cycle(times)[0] > THRESHOLD).argmax()
    return brentq(lambda time: cycle(time)[0] - THRESHOLD, times[first_above - 1], times[first_above])


def output_of(cycle, period):
    """The voltage around its event."""
    event = event_in(cycle, period)
    return lambda time: cycle((time + event + LEAD) % period - LEAD)[0]


def lap(synapse, delay, guess, presynaptic):
    """One of Newton's steps, in the start and the period, to a closed cycle with its event at `delay`."""

    def misses(unknowns):
        *start, period = unknowns
        cycle = cycle_of(synapse, start, period, presynaptic)
        return np.append(cycle(period - LEAD) - start, event_in(cycle, period) - delay)

    plain = misses(guess)
    slopes = [(misses(guess + nudge) - plain) / NUDGE for nudge in NUDGE * np.eye(len(guess))]
    return guess - np.linalg.solve(np.transpose(slopes), plain)


def first_guess(synapse, period):
    """The response to square pulses: its start with its period, and its output."""
    state = Circuit(1, (Connection(0, 0, synapse),)).at_rest()
    for _ in range(LEAD_IN_CYCLES):
        cycle = cycle_of(synapse, state, period, square_pulse)
        state = cycle(period - LEAD)
    return np.append(state, period), output_of(cycle, period)


def shortest_period(synapse, delays, near):
    """The vertex of a parabola through the periods at the last three `delays`. The others lead there."""
    unknowns, presynaptic = first_guess(synapse, near)
    periods = []
    for delay in delays:
        before = math.inf
        while abs(unknowns[-1] - before) > SETTLED:
            before = unknowns[-1]
            unknowns = lap(synapse, delay, unknowns, presynaptic)
            *start, period = unknowns
            presynaptic = output_of(cycle_of(synapse, start, period, presynaptic), period)
        periods.append(period)
    parabola = np.polynomial.Polynomial.fit(delays[-3:], periods[-3:], 2)
    (vertex,) = parabola.deriv().roots()
    return parabola(vertex)
