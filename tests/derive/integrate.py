"""Solves the equations of `model`: one circuit for many cycles, or many copies of it for part of a cycle."""

import math
from bisect import bisect_left
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.integrate import LSODA, solve_ivp
from scipy.optimize import brentq

from .model import THRESHOLD, Stimulus, ring

# These are the errors allowed in one step. LSODA's order is the lower, so it needs the tighter bound.
LSODA_TOLERANCE = 1e-10
DOP853_TOLERANCE = 1e-9
# A longer explicit step can be unstable in a spike, and overflow before the solver rejects it.
DOP853_LONGEST_STEP = 0.25

# A measurement has settled once this many cycles in a row agree this well, in ms. Even if a transient shrank
# by only 5 % a cycle, what is left of it would then be below 1e-6 ms.
SETTLED_CYCLES = 4
SETTLED_SPREAD = 1e-7
# The slowest circuit here settles in about a tenth as many cycles.
MOST_CYCLES = 500
# A rhythm has ended if neuron 0 is silent for this many ms, which is over three of the longest period here.
SILENCE = 200.0
# A run that waits for an event goes on by this many ms at a time.
STRIDE = 25.0


class RhythmEndedError(Exception):
    """The events that were being measured have stopped."""


class Simulation:
    """A circuit that starts at rest. `events[neuron]` lists the times of that neuron's events so far."""

    def __init__(self, circuit, start=0.0):
        self.circuit = circuit
        self.time = start
        self.state = np.array(circuit.at_rest())
        self.events = [[] for _ in range(circuit.size)]
        self._delays = [link.delay for link in circuit.connections if link.delay]
        # Delayed synapses read the past from each step's interpolant. Before the start all is at rest.
        rest = self.state.copy()
        self._step_ends = [start]
        self._interpolants = [lambda _: rest]

    def copy(self):
        """A simulation that goes on from the present and leaves this one as it is."""
        other = copy(self)
        other.events = [list(times) for times in self.events]
        other._step_ends = list(self._step_ends)
        other._interpolants = list(self._interpolants)
        return other

    def with_stimulus(self, stimulus):
        """A copy with one more stimulus."""
        if stimulus.first < self.time:
            raise ValueError("A stimulus cannot be added in the past.")
        other = self.copy()
        other.circuit = replace(self.circuit, stimuli=(*self.circuit.stimuli, stimulus))
        other.state = np.append(self.state, 0.0)
        return other

    def state_at_next_event(self, neuron, period):
        """The state one period after the neuron's latest event, if the rhythm has settled."""
        ahead = self.copy()
        ahead.run_until(self.events[neuron][-1] + period)
        return ahead.state

    def run_until(self, stop):
        """The solver starts afresh at each edge of a pulse, because the equations jump there."""
        trains = [stimulus.pulses(stop) for stimulus in self.circuit.stimuli]
        edges = {edge for train in trains for pulse in train for edge in pulse if self.time < edge < stop}
        for begin, end in pairwise([self.time, *sorted(edges), stop]):
            middle = (begin + end) / 2
            pulsed = [float(any(on <= middle < off for on, off in train)) for train in trains]
            self._run_smoothly(end, pulsed)

    def event(self, index):
        """The time of neuron 0's event with this index, running on until it has happened."""
        times = self.events[0]
        while len(times) <= index:
            silent_since = times[-1] if times else 0.0
            if self.time > silent_since + SILENCE:
                raise RhythmEndedError
            self.run_until(self.time + STRIDE)
        return times[index]

    def _run_smoothly(self, stop, pulsed):
        if math.isclose(stop, self.time, rel_tol=1e-13):
            return  # These are one instant rounded in two ways, and LSODA refuses so short a step.

        def derivative(time, state):
            def earlier_voltage(neuron, ago):
                step = bisect_left(self._step_ends, time - ago, hi=len(self._step_ends) - 1)
                return self.circuit.voltages(self._interpolants[step](time - ago))[neuron]

            return self.circuit.derivative(state.tolist(), pulsed, math, earlier_voltage)

        # With steps no longer than the delays, a delayed voltage always lies in a finished step.
        longest_step = min(self._delays, default=math.inf)
        tolerances = {"rtol": LSODA_TOLERANCE, "atol": LSODA_TOLERANCE}
        solver = LSODA(derivative, self.time, self.state, stop, max_step=longest_step, **tolerances)
        before = self.circuit.voltages(self.state).tolist()
        while solver.status == "running":
            message = solver.step()
            if solver.status == "failed":
                raise ArithmeticError(message)
            after = self.circuit.voltages(solver.y).tolist()
            for neuron in range(self.circuit.size):
                if before[neuron] < THRESHOLD <= after[neuron]:
                    self.events[neuron].append(self._crossing(solver, neuron))
            if self._delays:
                self._step_ends.append(solver.t)
                self._interpolants.append(solver.dense_output())
            before = after
        self.time = stop
        self.state = solver.y.copy()

    def _crossing(self, solver, neuron):
        state_at = solver.dense_output()
        return brentq(
            lambda t: self.circuit.voltages(state_at(t))[neuron] - THRESHOLD, solver.t_old, solver.t
        )


def settled(measure):
    """The limit of `measure(cycle)`, which is a time or a list of times, over cycles 0, 1, 2 and so on."""
    history = []
    for cycle in range(MOST_CYCLES):
        history.append(measure(cycle))
        recent = history[-SETTLED_CYCLES:]
        if len(recent) == SETTLED_CYCLES and np.ptp(recent, axis=0).max() < SETTLED_SPREAD:
            return history[-1]
    raise ArithmeticError(f"Nothing settled in {MOST_CYCLES} cycles.")


def settled_period(simulation):
    """Runs until neuron 0 fires regularly, and gives its interval."""
    return settled(lambda cycle: simulation.event(cycle + 1) - simulation.event(cycle))


def started_ring(synapses):
    """A ring whose neuron 0 receives one input event, through a copy of its own synapse."""
    return Simulation(ring(synapses)).with_stimulus(Stimulus(synapses[0]))


# An overflow means that Newton's method has strayed, and as an error it makes a branch halve its step.
@np.errstate(over="raise", invalid="raise")
def advance_copies(circuit, states, duration, pulsed):
    """Each column of `states` after `duration`, which may differ between them. The stimuli stay as `pulsed`.

    Time is counted in fractions of the duration, so that all the columns can be solved as one system.
    """

    def derivative(_, flat):
        changes = circuit.derivative(flat.reshape(states.shape), pulsed, np)
        return (duration * np.array(changes)).ravel()

    run = solve_ivp(
        derivative,
        (0, 1),
        states.ravel(),
        method="DOP853",
        t_eval=[1],
        max_step=DOP853_LONGEST_STEP / np.abs(duration).max(),
        rtol=DOP853_TOLERANCE,
        atol=DOP853_TOLERANCE,
    )
    if not run.success:
        raise ArithmeticError(run.message)
    return run.y.reshape(states.shape)
