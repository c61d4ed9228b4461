"""Resting states that a clamp of the voltage alone does not show."""

import numpy as np
import pytest
from brian2 import ms, mV
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

from brian_events import Current, Neuron
from protocols import StimulusProtocol, Sweep

TWO_POOLS = """
    dv/dt = (1/(1 + exp(-(a*v - b*y + P + I_syn))) - v)/ms : 1
    dy/dt = (1/(1 + exp(-(d*y - c*v + Q))) - y)/ms : 1
"""


def rest_of_two_pools(values, start):
    a, b, c, d, bias_of_v, bias_of_y = values.values()

    def rates(_, state):
        v, y = state
        return expit([a * v - b * y + bias_of_v, d * y - c * v + bias_of_y]) - state

    return solve_ivp(rates, (0, 500), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("winner", [[0, 1], [1, 0]])
@pytest.mark.parametrize(("own", "other", "bias"), [(6, 4, -1), (7, 3, -2), (8, 4, -2)])
def test_a_guess_picks_either_winner(own, other, bias, winner):
    values = {"a": own, "b": other, "c": other, "d": own, "P": bias, "Q": bias}
    rest = Neuron(TWO_POOLS, values, initial={"v": winner[0]}).rest
    assert [rest["v"], rest["y"]] == pytest.approx(rest_of_two_pools(values, winner))


def test_two_pools_that_excite_themselves_come_to_rest():
    """They inhibit each other, and such a pair cannot oscillate."""
    for draw in np.random.default_rng(1).uniform([4, 1, 1, 4, -4, -4], [10, 8, 8, 10, 1, 1], (30, 6)):
        values = dict(zip("abcdPQ", draw.tolist(), strict=True))
        rest = Neuron(TWO_POOLS, values).rest
        found = np.array([rest["v"], rest["y"]])
        assert found == pytest.approx(rest_of_two_pools(values, found + 1e-4))


@pytest.mark.parametrize("capacity", [100, 150, 1000, 1e5])
def test_a_rest_is_found_beyond_the_scan_although_newton_heads_away_from_it(capacity):
    assert Neuron("dv/dt = (v*(1 - v/K) + I_syn)/ms : 1", {"K": capacity}).rest["v"] == pytest.approx(
        capacity
    )


@pytest.mark.parametrize("below_rheobase", [1e-2, 1e-3, 1e-6])
def test_a_rest_is_found_just_below_its_fold(below_rheobase):
    equations = "dv/dt = (-70*mV - v + 2*mV*exp((v + 50.2*mV)/(2*mV)) + bias + I_syn)/ms : volt"
    bias = 17.8 - below_rheobase
    cell = Neuron(equations, {"bias": bias * mV}, threshold="v > 0*mV", reset="v = -70*mV")
    rest = brentq(lambda v: -70 - v + 2 * np.exp((v + 50.2) / 2) + bias, -60, -50.2)
    assert cell.rest["v"] / mV == pytest.approx(rest, abs=1e-6)


def test_a_rest_near_its_fold_is_found_wherever_it_lies_in_the_scan():
    for place in np.random.default_rng(0).uniform(-0.2, 0.2, 40):
        cell = Neuron("dv/dt = ((v - place)**2 - 1e-8 + I_syn)/ms : 1", {"place": place})
        assert cell.rest["v"] == pytest.approx(place - 1e-4)


MARKOV = """
    dv/dt = (-54*mV - v + 30*both*(-77*mV - v) + I_syn)/ms : volt
    opening = 0.1*exp((v + 55*mV)/(20*mV))/ms : Hz
    closing = 0.125*exp(-(v + 65*mV)/(80*mV))/ms : Hz
    dneither/dt = closing*one - 2*opening*neither : 1
    done/dt = 2*opening*neither + 2*closing*both - (opening + closing)*one : 1
    dboth/dt = opening*one - 2*closing*both : 1
"""


@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 0, 1), (0.2, 0.5, 0.3), (0.25, 0.25, 0)])
def test_a_markov_channel_rests_like_its_two_independent_gates(shares):
    def gate(v):
        return 1 / (1 + 1.25 * np.exp(-(v + 65) / 80 - (v + 55) / 20))

    voltage = brentq(lambda v: -54 - v + 30 * sum(shares) * gate(v) ** 2 * (-77 - v), -80, -50)
    rest = Neuron(MARKOV, initial=dict(zip(["neither", "one", "both"], shares, strict=True))).rest
    assert [rest["v"] / mV, rest["both"]] == pytest.approx([voltage, sum(shares) * gate(voltage) ** 2], 1e-8)


def test_a_variable_that_stands_still_at_one_point_of_a_sweep_moves_at_the_others():
    equations = "dv/dt = (mV - v - w + I_syn)/ms : volt\ndw/dt = pace*(v - w)/ms : volt"
    cell = Neuron(equations, {"pace": 0.0}, threshold="v > 50*mV")
    later = Current([0.5, 1] * ms, [1, 1] * mV)
    sweep = Sweep(StimulusProtocol(cell, current=later, duration=1 * ms), pace=[0, 0.1]).run(traces=True)
    assert [run.traces["v_mV"][0] for run in sweep.results] == pytest.approx([1, 0.5])
