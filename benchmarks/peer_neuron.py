"""The eDF in NEURON, with its hh mechanism and no compiled mechanism of our own."""

import os
from concurrent.futures import Executor
from functools import partial

import numpy as np

CYCLES = 12
_SHIFT = -54.4  # hh has its rate functions at the classical voltages


def _onset(period: float, dt: float) -> float:
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from neuron import h

    soma = h.Section()
    soma.L = soma.diam = 100 / np.sqrt(np.pi)
    soma.insert("hh")
    soma.insert("pas")  # stands for the synapse
    site = soma(0.5)
    site.ena, site.ek, site.hh.el, site.pas.e = 104.4 + _SHIFT, -22.6 + _SHIFT, _SHIFT, -20 + _SHIFT
    h.usetable_hh, h.secondorder, h.dt = 0, 2, period / np.ceil(period / dt)
    # The gate follows the pulse alone, so its closed form is played in, taken at mid-step.
    age = (np.arange(round(period / h.dt)) + 0.5) * h.dt
    gate = 0.9 * -np.expm1(-10 * np.minimum(age, 2.2)) * np.exp(-np.maximum(age - 2.2, 0))
    conductance, voltage = h.Vector(np.tile(5e-3 * gate, CYCLES)), h.Vector().record(site._ref_v)
    conductance.play(site.pas._ref_g, h.dt)
    h.finitialize(-10.5997 + _SHIFT)
    solver = h.ParallelContext()
    solver.set_maxstep(10)
    solver.psolve(CYCLES * period)
    above = voltage.as_numpy() - 25 - _SHIFT
    k = np.flatnonzero((above[:-1] <= 0) & (above[1:] > 0))[-1]
    return (k + above[k] / (above[k] - above[k + 1])) * h.dt % period


def onsets(periods: np.ndarray, dt: float, pool: Executor) -> np.ndarray:
    return np.array(list(pool.map(partial(_onset, dt=dt), periods)))
