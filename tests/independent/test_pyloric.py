"""The manual's pyloric circuit against SciPy. Units are mV, ms, pA, nS and pF."""

import numpy as np
import pytest
from brian2 import ms
from scipy.integrate import solve_ivp
from scipy.special import expit

from brian_events import Circuit
from figures.common import names_after
from protocols import CircuitProtocol

from ..orbits.support import output_times

REGULATION = np.tanh([0.01, 0.05, 0.08])
FAST = np.array([[0, 15, 5], [10, 0, 20], [0, 5, 0]])  # from, to
SLOW, OFF = np.array([0, 25, 15]), np.array([1, 0.03, 0.008])


def rates(_, y):
    v, w, x, m = y.reshape(4, 3)
    u, conductance = (v + 40) / 17.5, expit((v + 50) / 5) @ FAST + SLOW * m
    own = 28.5 * (1 + REGULATION) * 17.5 * (3 * u**2 - u**3) + w - x
    return np.concatenate(
        [
            (own - conductance * (v + 75)) / 60,
            (1200 - 2500 * u**2 - w) / 2,
            (2000 * (1 - REGULATION) * (v + 68) / 17.5 - x) / 2000,
            (1 - m) * expit(v[0] + 55) - OFF * m,
        ]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The run had not settled")
def test_every_spike_of_its_first_seconds():
    page = names_after("pyloric.md", blocks=1)
    circuit = Circuit.from_brian(page["network"], namespace=page)
    run = CircuitProtocol(circuit, duration=5000 * ms).run(accuracy=1e-5 * ms)
    crossings = [lambda _, y, k=k: y[k] + 20 for k in range(3)]
    for crossing in crossings:
        crossing.direction = 1
    start = [-68] * 3 + [-1000, -2000, -3000] + [0] * 6
    expected = solve_ivp(rates, (0, 5000), start, "LSODA", events=crossings, rtol=1e-11, atol=1e-11).t_events
    for name, times in zip(circuit.neurons, expected, strict=True):
        assert len(times) > 5
        np.testing.assert_allclose(output_times(run, name), times, atol=0.002)
