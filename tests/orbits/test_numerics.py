"""Newton's method, Arnoldi's subspace and the walker, on maps in closed form. Nothing is compiled.

The solver only ever asks for trials, so these tests answer them by a formula. The first neuron has a radius
and an angle. The angle turns once in a period, and the neuron spikes as it passes zero. In each turn the
radius moves once by a `rule`, and the other neurons' variables are multiplied by their `factors`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian_events import Circuit, Neuron
from brian_events.experiment import Outcome, Protocol, State
from brian_events.experiment.protocol import carry_out
from brian_events.orbits.branch.arms import BranchRules
from brian_events.orbits.branch.orbit_points import OrbitPoint
from brian_events.orbits.branch.walker import follow
from brian_events.orbits.single.cycles import PARAMETER, PERIOD, Cycle, NoOrbit, System
from brian_events.orbits.single.newton import close
from brian_events.simulation.settings import make_settings
from brian_events.simulation.state_tables import Ends, States, spike_table
from brian_events.simulation.trials import answers_to, plan_of

CELL = Neuron(
    "dx/dt = -mu*x/ms : 1\ndy/dt = -y/ms : 1", {"mu": 1}, voltage="y", current=None, threshold="y > 9"
)


def period_at(radius):
    return 7 + 3 * radius


def guess(radius, mu=0.0, others=0):
    period = period_at(radius)
    neurons = ("turning", *(f"other{k}" for k in range(others)))
    names = tuple(f"{neuron}.{name}" for neuron in neurons for name in "xy")
    values = np.append([-radius, 0.0], np.full(2 * others, 0.01))
    nothing = (np.empty(0),) * len(neurons)
    past = np.empty((len(neurons), 0))
    state = State(
        names, values, np.full(len(names), 3.0), neurons, (False,) * len(neurons), nothing, past, 0.0
    )
    system = System(
        lambda mu: (Circuit(dict.fromkeys(neurons, CELL.with_parameters(mu=mu)), []), ()), ((-1, 2),)
    )
    return Cycle(
        system, States.of([state]), np.array([period, 0.0, mu]), 0, np.array([0]), np.array([period / 2])
    )


def solved(course, rule, factors=()):
    """What the course returns, and how many trials it took."""
    outcomes = []

    def outcome(plan, index):
        state, duration = plan.states[index], plan.first[index]
        point = complex(*state.values[:2])
        period = period_at(abs(point))
        turns = duration / period
        mu = float(plan.circuit.neurons["turning"].parameters["mu"])
        # The rule acts at the spike, so that it does not matter where a cycle is cut.
        passes = turns > -np.angle(point) / (2 * np.pi) % 1
        radius = abs(point) + passes * rule(abs(point), mu)
        end = radius * np.exp(1j * (np.angle(point) + 2 * np.pi * turns))
        others = state.values[2:]
        if len(others):  # Each also follows the radius, or a subspace could leave it out unseen.
            others = others * np.asarray(factors) + 1e-3 * (abs(point) - 1)
        first_spike = -np.angle(point) / (2 * np.pi) % 1 * period
        spikes = [np.arange(first_spike, duration, period), *[np.empty(0)] * (len(state.neurons) - 1)]
        found = Outcome(plan.circuit, index, spikes, spikes, duration, False, 0.0, False, True, 0.001, None)
        found.state = replace(state, values=np.append([end.real, end.imag], others))
        extremes = np.multiply.outer([-1, 1], np.append([radius, radius], np.abs(others)))
        trains = spike_table(spikes[0], np.array([list(map(len, spikes))]))
        found._ends = Ends(States.of([found.state]), trains, extremes[None], np.array([False]))
        outcomes.append(found)
        return found

    def answers(trials):
        own = [outcome(plan_of(trials), k) for k in range(len(trials))]
        own[0]._ends = Ends.joined([x._ends for x in own])
        return own[: answers_to(trials)]

    def answer(requests):
        return [x for trials in requests for x in answers(trials)]

    class Solving(Protocol):
        def rounds(self):
            self.found = yield from course
            return pd.DataFrame()

    protocol = Solving()
    carry_out(protocol, make_settings(0.001 * ms, None, None, "numpy", False, None), answer)
    return protocol.found, len(outcomes)


def radius_of(orbit):
    return np.hypot(*orbit.cycle.state.values[:2])


@pytest.mark.parametrize("multiplier", [0.3, -0.6, 0.98, 1.5, -20])
def test_newton_closes_a_cycle_whether_it_is_stable_or_not(multiplier):
    def rule(radius, _):
        return (multiplier - 1) * np.log(radius)

    orbit, _ = solved(close(guess(1.01), (PERIOD,)), rule)
    assert (radius_of(orbit), orbit.cycle.period) == pytest.approx((1, 10), abs=1e-7)
    assert orbit.multipliers.values == pytest.approx([multiplier], abs=1e-5)
    assert orbit.stability == ("stable" if abs(multiplier) < 1 else "unstable")


def test_newton_gives_up_where_there_is_no_cycle():
    with pytest.raises(NoOrbit, match="stalled"):
        solved(close(guess(1.2), (PERIOD,)), lambda radius, _: 0.1 + (radius - 1) ** 2)


def test_a_subspace_finds_the_leading_multipliers_of_a_large_state_with_few_trials():
    leading = [1.2, -0.9, 0.7, 0.2]
    factors = np.append(leading, np.zeros(596))
    orbit, trials = solved(close(guess(1.01, others=300), (PERIOD,)), lambda r, _: 0.5 * (1 - r), factors)
    assert orbit.multipliers.values == pytest.approx([1.2, -0.9, 0.7, 0.5, 0.2], abs=1e-4)
    assert np.abs(orbit.cycle.state.values[2:]).max() < 1e-7
    assert trials < len(factors) / 2


@pytest.mark.parametrize("step", [0.02, 0.08])
def test_the_walker_turns_round_a_fold_and_names_a_doubling(step):
    """The fixed radii are 2 ± √mu, with the multipliers 1 ∓ 2√mu."""

    def walked(radius, downwards):
        def course():
            orbit = yield from close(guess(radius, mu=0.25), (PERIOD,))
            first = yield from OrbitPoint.first(orbit, PARAMETER)
            return (
                yield from follow(first.reversed() if downwards else first, BranchRules([(-1, 1.5)], step))
            )

        arm, _ = solved(course(), lambda radius, mu: mu - (radius - 2) ** 2)
        mus = np.array([x.cycle.numbers[PARAMETER] for x in arm.solutions])
        np.testing.assert_allclose((np.array(list(map(radius_of, arm.solutions))) - 2) ** 2, mus, atol=1e-7)
        assert (arm.end, mus[-1]) == ("bound reached", pytest.approx(1.5))
        return {x.bifurcation: mu for x, mu in zip(arm.solutions, mus, strict=True) if x.bifurcation}

    assert walked(2.5, downwards=True) == pytest.approx({"fold": 0}, abs=1e-6)
    assert walked(2.5, downwards=False) == pytest.approx({"period doubling": 1}, abs=1e-3)
