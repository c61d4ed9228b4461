import numpy as np
import pytest
from brian2 import cm, ms, mV, nS, uA

from brian_events import (
    Burst,
    HodgkinHuxley,
    Neuron,
    Node,
    NoRestingStateError,
    Perturbation,
    Pulse,
    ReboundBurster,
    Ring,
    Spike,
    Synapse,
    WangBuzsaki,
)

from ..common import LEAKY, MS_CM2, QUICK, refused

TAU = {"tau": 10 * ms}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Synapse.inhibitory(g_max=5), "g_max has no units.*msiemens/cm"),
        (lambda: Synapse.inhibitory(tau_decay=1 * mV), "tau_decay has the wrong units"),
        (lambda: Synapse.inhibitory(g_max=-1 * MS_CM2), "g_max.*cannot be negative"),
        (lambda: Synapse.inhibitory(tau_rise=1 * ms), "tau_rise.*shorter than tau_decay"),
        (lambda: Synapse.inhibitory(tau_rise=0 * ms), "tau_rise must be positive"),
        (lambda: Synapse.inhibitory(e_rev=np.nan * mV), "e_rev must be finite"),
        (lambda: Synapse.inhibitory(tau_decay=[1, 2] * ms), "single value; use Sweep"),
        (lambda: Synapse.inhibitory(tau_deacy=1 * ms), "Did you mean 'tau_decay'"),
        (lambda: HodgkinHuxley(g_K=-1 * MS_CM2), "g_K.*cannot be negative"),
        (lambda: Node(HodgkinHuxley()), "synapse must be a Synapse"),
        (lambda: Node(Synapse.inhibitory(), HodgkinHuxley), "not the class HodgkinHuxley"),
        (lambda: Node(Synapse.inhibitory(g_max=5 * nS)), "Unit mismatch.*per-area"),
        (lambda: Ring([]), "at least one node"),
        (lambda: Ring("IIII"), "nodes must be a list"),
        (lambda: Ring([QUICK] * 2), "no spike shape.*on_pre"),
        (lambda: Pulse(0 * ms), "width must be positive"),
        (lambda: Burst(50), "gap has no units"),
        (lambda: Spike([]), "before is empty"),
        (lambda: Perturbation.excitatory(g_max=0.1), "g_max has no units"),
    ],
)
def test_models(call, message):
    refused(call, message)


@pytest.mark.parametrize(
    ("equations", "parameters", "message"),
    [
        ("dV/dt = (I_syn - V)/tau : volt", TAU, "lower-case v"),
        ("dv/dt = -v/tau : volt", TAU, "must use I_syn"),
        ("dv/dt = (I_syn - v)/tau : volt", {}, "'tau', which has no value"),
        ("dv/dt = (I_syn - v)/tau : volt", {"tau": 10 * mV}, "Unit mismatch in the equation for dv/dt"),
        ("dv/dt = (I_syn - v + ev_x)/tau : volt", TAU | {"ev_x": 1 * mV}, "clashes with.*brian_events"),
        ("dv/dt = (I_syn - v + mV*rand())/tau : volt", TAU, "use xi for noise"),
        ("dv/dt = (I_syn - v)/tau^2 : volt", TAU, r"write a power as \*\*"),
        ("dv/dt = (I_syn - v/tau : volt", TAU, "check its brackets"),
        ("dv/dt = (I_syn - v)/tau", TAU, "each line must read like"),
        ("dv/dt = (I_syn - v)/tau*open('x') : volt", TAU, "not one of Brian2's functions"),
    ],
)
def test_own_equations(equations, parameters, message):
    refused(lambda: Neuron(equations, parameters), message)


@pytest.mark.parametrize(
    "neuron",
    [
        HodgkinHuxley(I_bias=15 * uA / cm**2),
        WangBuzsaki(I_bias=1 * uA / cm**2),
        ReboundBurster(I_bias=0 * uA / cm**2),
        LEAKY.with_parameters(v_t=-1 * mV),
    ],
)
def test_a_neuron_without_a_resting_state(neuron):
    with pytest.raises(NoRestingStateError, match="fires by itself"):
        _ = neuron.rest
