"""Published neuron models. docs/models.md gives the origin of every number."""

from typing import Any

from brian2 import cm, ms, msiemens, mV, uA, uF

from .neuron import Neuron
from .value import Parameters

_MS_CM2 = msiemens / cm**2
_PER_AREA = {"C": 1 * uF / cm**2, "I_bias": 0 * uA / cm**2}

_HODGKIN_HUXLEY = """
dv/dt = (g_Na*m**3*h*(E_Na - v) + g_K*n**4*(E_K - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dm/dt = alpha_m*(1 - m) - beta_m*m : 1
dh/dt = alpha_h*(1 - h) - beta_h*h : 1
dn/dt = alpha_n*(1 - n) - beta_n*n : 1
u = v + v_shift : volt
alpha_m = 1/exprel((25*mV - u)/(10*mV))/ms : Hz
beta_m = 4*exp(-u/(18*mV))/ms : Hz
alpha_h = 0.07*exp(-u/(20*mV))/ms : Hz
beta_h = 1/(exp((30*mV - u)/(10*mV)) + 1)/ms : Hz
alpha_n = 0.1/exprel((10*mV - u)/(10*mV))/ms : Hz
beta_n = 0.125*exp(-u/(80*mV))/ms : Hz
"""

_WANG_BUZSAKI_SPIKES = """
I_spike = g_Na*m_inf**3*h*(E_Na - v) + g_K*n**4*(E_K - v) : amp/meter**2
dh/dt = alpha_h*(1 - h) - beta_h*h : 1
dn/dt = alpha_n*(1 - n) - beta_n*n : 1
m_inf = alpha_m/(alpha_m + beta_m) : 1
alpha_m = 1/exprel(-(v + 35*mV)/(10*mV))/ms : Hz
beta_m = 4*exp(-(v + 60*mV)/(18*mV))/ms : Hz
alpha_h = 0.35*exp(-(v + 58*mV)/(20*mV))/ms : Hz
beta_h = 5/(1 + exp(-(v + 28*mV)/(10*mV)))/ms : Hz
alpha_n = 0.5/exprel(-(v + 34*mV)/(10*mV))/ms : Hz
beta_n = 0.625*exp(-(v + 44*mV)/(80*mV))/ms : Hz
"""

_WANG_BUZSAKI = "dv/dt = (I_spike + g_L*(E_L - v) + I_bias + I_syn)/C : volt" + _WANG_BUZSAKI_SPIKES

_WANG_RINZEL = """
dv/dt = (g_pir*m_inf**3*h*(E_pir - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dh/dt = phi*(h_inf - h)/tau_h : 1
m_inf = 1/(1 + exp(-(v + 65*mV)/(7.8*mV))) : 1
h_inf = 1/(1 + exp((v + 81*mV)/(11*mV))) : 1
tau_h = h_inf*exp((v + 162.3*mV)/(17.8*mV))*ms : second
"""

_REBOUND_BURSTER = (
    """
dv/dt = (I_spike + g_T*m_T**2*h_T*(E_T - v) + g_L*(E_L - v) + I_bias + I_syn)/C : volt
dh_T/dt = (1/(1 + exp((v + 76*mV)/(2*mV))) - h_T)/tau_T : 1
m_T = 1/(1 + exp(-(v + 52*mV)/(7.4*mV))) : 1
tau_T = int(v < -80*mV)*tau_below + int(v >= -80*mV)*tau_above : second
tau_below = exp((v + 467*mV)/(66.6*mV))*ms : second
tau_above = (24 + 119/(1 + exp((v + 70*mV)/(3*mV))))*ms : second"""
    + _WANG_BUZSAKI_SPIKES
)

_PIECEWISE_LINEAR = """
dv/dt = ((g_fast*fast + g_rebound*rebound)*(E_in - v) + g_out*slow*(E_out - v)
         - g_L*v + I_bias + I_syn)/C : volt
dw/dt = (v - w)/tau_w : volt
fast = clip(0.02*(v/mV - 10), 0, 1)*clip(0.05*(30 - w/mV), 0, 1) : 1
rebound = clip(0.1*(v/mV + 10), 0, 1)*clip(0.1*(-5 - w/mV), 0, 1) : 1
slow = clip(0.05*(w/mV - 10), 0, 1) : 1
"""


# In volt, by its equations: where a model without a threshold spikes, if no synapse or detector says so.
USUAL_LEVELS = {_HODGKIN_HUXLEY: 0.025}


class _Published(Neuron):
    def _define(
        self, equations: str, defaults: dict[str, Any], changes: dict[str, Any], threshold: str | None = None
    ) -> None:
        name = type(self).__name__
        parameters = Parameters(_PER_AREA | defaults).overridden(changes, name)
        Neuron.__init__(self, equations, parameters, threshold=threshold, name=name)


class HodgkinHuxley(_Published):
    """The 1952 squid axon, with voltages relative to the leak reversal. It rests at -10.6 mV.

    Its spikes are taken at its synapse's ``v_th``, or without one at 25 mV.

    Parameters
    ----------
    **parameters
        Other values, with their units, for any of ``C, I_bias, g_Na, g_K, g_L, E_Na, E_K, E_L, v_shift``.

    Examples
    --------
    >>> round(float(HodgkinHuxley().rest["v"] / mV), 1)
    -10.6
    """

    def __init__(self, **parameters: Any) -> None:
        conductances = {"g_Na": 120 * _MS_CM2, "g_K": 36 * _MS_CM2, "g_L": 0.3 * _MS_CM2}
        voltages = {"E_Na": 104.4 * mV, "E_K": -22.6 * mV, "E_L": 0 * mV, "v_shift": 10.6 * mV}
        self._define(_HODGKIN_HUXLEY, conductances | voltages, parameters)


class WangBuzsaki(_Published):
    """The 1996 interneuron: type I, without rebound. Its spikes are taken at -20 mV.

    Parameters
    ----------
    **parameters
        Other values, with their units, for any of ``C, I_bias, g_Na, g_K, g_L, E_Na, E_K, E_L``.

    Examples
    --------
    >>> round(float(WangBuzsaki().rest["v"] / mV))
    -64
    """

    def __init__(self, **parameters: Any) -> None:
        conductances = {"g_Na": 35 * _MS_CM2, "g_K": 9 * _MS_CM2, "g_L": 0.1 * _MS_CM2}
        voltages = {"E_Na": 55 * mV, "E_K": -90 * mV, "E_L": -65 * mV}
        self._define(_WANG_BUZSAKI, conductances | voltages, parameters, "v > -20*mV")


class WangRinzel(_Published):
    """The 1992 slow rebound cell, which has no spikes. Its rebound is taken at -40 mV.

    Parameters
    ----------
    **parameters
        Other values, with their units, for any of ``C, I_bias, g_pir, g_L, E_pir, E_L, phi``.

    Examples
    --------
    >>> round(float(WangRinzel().rest["v"] / mV))
    -45
    """

    def __init__(self, **parameters: Any) -> None:
        conductances = {"g_pir": 0.3 * _MS_CM2, "g_L": 0.1 * _MS_CM2}
        others = {"E_pir": 120 * mV, "E_L": -60 * mV, "phi": 3}
        self._define(_WANG_RINZEL, conductances | others, parameters, "v > -40*mV")


class ReboundBurster(_Published):
    """A T-current cell that answers long inhibition with a burst. Its spikes are taken at -20 mV.

    It rests only near the default bias.

    Parameters
    ----------
    **parameters
        Other values, with their units, for any of ``C, I_bias, g_Na, g_K, g_L, g_T, E_Na, E_K, E_L, E_T``.

    Examples
    --------
    >>> round(float(ReboundBurster().rest["v"] / mV))
    -70
    """

    def __init__(self, **parameters: Any) -> None:
        conductances = {"g_Na": 50 * _MS_CM2, "g_K": 10 * _MS_CM2, "g_L": 0.02 * _MS_CM2}
        voltages = {"E_Na": 55 * mV, "E_K": -90 * mV, "E_L": -70 * mV, "E_T": 120 * mV}
        others = {"g_T": 1.2 * _MS_CM2, "I_bias": -0.1 * uA / cm**2}
        self._define(_REBOUND_BURSTER, conductances | voltages | others, parameters, "v > -20*mV")


class PiecewiseLinear(_Published):
    """Wroblowski's two-variable rebound neuron, whose gates are straight lines. It spikes at 30 mV.

    Parameters
    ----------
    **parameters
        Other values, with their units, for any of ``C, I_bias, g_fast, g_rebound, g_out, g_L, E_in, E_out,
        tau_w``.

    Examples
    --------
    >>> sorted(PiecewiseLinear().rest)
    ['v', 'w']
    """

    def __init__(self, **parameters: Any) -> None:
        conductances = {
            "g_fast": 50 * _MS_CM2,
            "g_rebound": 2 * _MS_CM2,
            "g_out": 1 * _MS_CM2,
            "g_L": 0.1 * _MS_CM2,
        }
        others = {"E_in": 100 * mV, "E_out": -20 * mV, "tau_w": 5 * ms}
        self._define(_PIECEWISE_LINEAR, conductances | others, parameters, "v > 30*mV")
