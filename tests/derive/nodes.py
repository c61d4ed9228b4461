"""reference.json: the delays of single nodes, their shifts by a probe, and the periods and lags of rings.

Whatever is periodic is simulated until it has settled, so no value depends on the length of a run.
"""

import math
from functools import cache

from scipy.optimize import brentq, newton

from .integrate import RhythmEndedError, Simulation, settled, settled_period, started_ring
from .model import (
    EXCITATORY,
    EXCITATORY_PROBE,
    INHIBITORY,
    INHIBITORY_PROBE,
    Circuit,
    Stimulus,
    probe,
    resting_neuron,
    synapses_of,
)

# A node may skip an input while it leaves rest. One that does so after this many cycles is not locked 1:1.
TRANSIENT_CYCLES = 20
# A node's answer to a single input is over well within this many ms.
RESPONSE_TIME = 50.0
# Roots are found to this many ms, which is far below the stored rounding and above the solver's noise.
ROOT_TOLERANCE = 1e-7
# Between these lags the excitatory probe's advance shrinks as the lag grows, which makes locking stable.
STABLE_LAGS = (7.0, 11.0)


def locked_onset(simulation, period):
    """The steady delay from an input, at a multiple of `period`, to the event. None without 1:1 locking."""

    def onset(cycle):
        input_time = cycle * period
        simulation.run_until(input_time + period)
        answers = [time for time in simulation.events[0] if time >= input_time]
        if len(answers) == 1:
            return answers[0] - input_time
        if cycle < TRANSIENT_CYCLES:
            return math.nan
        raise RhythmEndedError

    try:
        return settled(onset)
    except RhythmEndedError:
        return None


def driven_node(synapse, period):
    return Simulation(Circuit(1, stimuli=(Stimulus(synapse, period=period),)))


@cache
def steady_onset(synapse, period):
    return locked_onset(driven_node(synapse, period), period)


@cache
def settled_ring(letters):
    """The ring's settled simulation and its period. Callers share the simulation, so they run copies."""
    simulation = started_ring(synapses_of(letters))
    period = settled_period(simulation)
    return simulation, period


def simulated_period(letters):
    try:
        _, period = settled_ring(letters)
    except RhythmEndedError:
        return None
    return period


def predicted_period(letters):
    """The period that equals the sum of the nodes' delays, when pulses drive each of them at that period."""

    def excess(period):
        return sum(steady_onset(synapse, period) for synapse in synapses_of(letters)) - period

    # The search starts from the sum of the delays from rest.
    guess = sum(rested_onset(synapse) for synapse in synapses_of(letters))
    return newton(excess, guess, tol=ROOT_TOLERANCE)


def rested_onset(synapse, *probes):
    """The delay with which a node at rest answers one input at time 0."""
    stimuli = (Stimulus(synapse), *probes)
    simulation = Simulation(Circuit(1, stimuli=stimuli), start=min(stimulus.first for stimulus in stimuli))
    simulation.run_until(RESPONSE_TIME)
    (event,) = simulation.events[0]
    return event


def single_event_shift(synapse, lag):
    """How much later the inhibitory node answers when a probe comes `lag` after its only input."""
    return rested_onset(INHIBITORY, probe(synapse, lag)) - rested_onset(INHIBITORY)


def periodic_shift(synapse, lag, period):
    """The same shift in the steady state, when both the input and the probe repeat."""
    probed = driven_node(INHIBITORY, period).with_stimulus(probe(synapse, lag, period))
    return locked_onset(probed, period) - steady_onset(INHIBITORY, period)


def predicted_lag(mismatch):
    """The stable lag at which the excitatory probe shifts a single event by the mismatch."""
    return brentq(
        lambda lag: single_event_shift(EXCITATORY_PROBE, lag) - mismatch, *STABLE_LAGS, xtol=ROOT_TOLERANCE
    )


def entrained_lag(synapse, mismatch, first_probe):
    """The steady time from neuron 0's input event to the probe, in a forced ring of four inhibitory nodes."""
    period = simulated_period("IIII") + mismatch
    simulation = started_ring(synapses_of("IIII")).with_stimulus(probe(synapse, first_probe, period))

    def lag(cycle):
        probe_time = first_probe + cycle * period
        simulation.run_until(probe_time + period / 2)
        input_events = simulation.events[-1]
        return min((probe_time - time for time in input_events), key=abs)

    return settled(lag)


def over_times(derive):
    """Derives a table whose keys are times."""
    return lambda stored: {key: derive(float(key)) for key in stored}


def over_rings(derive):
    """Derives a table whose keys spell rings."""
    return lambda stored: {letters: derive(letters) for letters in stored}


DERIVATIONS = {
    "rest_v": lambda _: resting_neuron()[0],
    "onset_I": over_times(lambda period: steady_onset(INHIBITORY, period)),
    "onset_E": over_times(lambda period: steady_onset(EXCITATORY, period)),
    "ring_simulated": over_rings(simulated_period),
    "ring_predicted_from_pulses": over_rings(predicted_period),
    "single_event_shift_excitatory": over_times(lambda lag: single_event_shift(EXCITATORY_PROBE, lag)),
    "single_event_shift_inhibitory": over_times(lambda lag: single_event_shift(INHIBITORY_PROBE, lag)),
    "periodic_shift_excitatory_T35": over_times(lambda lag: periodic_shift(EXCITATORY_PROBE, lag, 35.0)),
    "lag_predicted_minus_1.5": lambda _: predicted_lag(-1.5),
    # Forcing begins in the ring's third cycle and near the stable lag, as elsewhere it can stop the rhythm.
    "lag_simulated_minus_1.5": lambda _: entrained_lag(EXCITATORY_PROBE, -1.5, first_probe=112.0),
    "lag_simulated_inhibitory_plus_0.5": lambda _: entrained_lag(INHIBITORY_PROBE, 0.5, first_probe=107.0),
}
