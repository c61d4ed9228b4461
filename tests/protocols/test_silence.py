"""A neuron is called silent only if it stays so for as long as the run may last."""

import pytest
from brian2 import ms
from scipy.integrate import solve_ivp

from brian_events import Circuit, Connection, Neuron, Synapse
from protocols import CircuitProtocol

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::brian_events.ResultWarning")]

SPIKE = {"threshold": "v > 1", "refractory": "v > 1"}


def pacemaker():
    equations = "dv/dt = (v - v**3/3 - w + 0.8 + I_syn)/ms : 1\ndw/dt = 0.08*(0.7 + v - 0.8*w)/ms : 1"
    return Neuron(equations, start={"v": -1, "w": 0}, **SPIKE)


def with_a_follower(bias, strength):
    """After FitzHugh and Rinzel. One of the follower's waves fades while another grows."""
    equations = """
        dv/dt = (v - v**3/3 - w + y + I + I_syn)/ms : 1
        dw/dt = 0.08*(0.7 + v - 0.8*w)/ms : 1
        dy/dt = 0.01*(-0.775 - v - y)/ms : 1
    """
    follower = Neuron(equations, {"I": bias}, start={"v": -1.05, "w": -0.44, "y": 0.1}, **SPIKE)
    synapse = Synapse("I_syn = g*(2 - v)*clip(v_pre, 0, 10)**2 : 1", {"g": strength})
    return Circuit({"a": pacemaker(), "b": follower}, [Connection("a", "b", synapse)])


def fires_in_scipy(bias, strength):
    def rates(_, state):
        lead, recovery, v, w, y = state
        drive = bias + strength * (2 - v) * max(lead, 0) ** 2
        of_the_pacemaker = [lead - lead**3 / 3 - recovery + 0.8, 0.08 * (0.7 + lead - 0.8 * recovery)]
        of_the_follower = [v - v**3 / 3 - w + y + drive, 0.08 * (0.7 + v - 0.8 * w), 0.01 * (-0.775 - v - y)]
        return of_the_pacemaker + of_the_follower

    run = solve_ivp(rates, (0, 7000), [-1, 0, -1.05, -0.44, 0.1], "DOP853", rtol=1e-7, atol=1e-9)
    return bool((run.y[2, run.t > 1000] > 1).any())


@pytest.mark.parametrize(("bias", "strength"), [(0.129, 0.0044), (0.129, 0.0036), (0.131, 0.0039)])
def test_a_follower_whose_ranges_stand_still_for_a_while_is_not_silent(bias, strength):
    assert fires_in_scipy(bias, strength)
    assert CircuitProtocol(with_a_follower(bias, strength)).run().silent == ()


@pytest.mark.parametrize("bias", [0.05, 0.12])
def test_a_follower_whose_own_wave_fades_is_silent(bias):
    assert not fires_in_scipy(bias, 0.004)
    run = CircuitProtocol(with_a_follower(bias, 0.004)).run()
    assert (run.pattern, run.silent, run.notes) == ("1:0", ("b",), ())


def test_a_lasting_wave_below_the_threshold_is_silent_too():
    """Its radius tends to a half, and its period has nothing to do with the pacemaker's."""
    equations = """
        dv/dt = ((0.25 - v**2 - w**2)*v - w + I_syn)/(2*ms) : 1
        dw/dt = ((0.25 - v**2 - w**2)*w + v)/(2*ms) : 1
    """
    circuit = Circuit({"a": pacemaker(), "b": Neuron(equations, start={"v": 0.4, "w": 0}, **SPIKE)})
    run = CircuitProtocol(circuit, max_duration=5000 * ms).run()
    assert (run.pattern, run.silent, run.notes) == ("1:0", ("b",), ())
