"""Published neuron models. docs/models.md gives the origin of every number."""

from typing import Any

from brian2 import cm, ms, msiemens, mV, uA, uF

from .catalogue_equations import HODGKIN_HUXLEY, PIECEWISE_LINEAR, REBOUND_BURSTER, WANG_BUZSAKI, WANG_RINZEL
from .neuron import Neuron
from .value import Parameters

_MS_CM2 = msiemens / cm**2
_PER_AREA = {"C": 1 * uF / cm**2, "I_bias": 0 * uA / cm**2}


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
        self._define(HODGKIN_HUXLEY, conductances | voltages, parameters)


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
        self._define(WANG_BUZSAKI, conductances | voltages, parameters, "v > -20*mV")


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
        self._define(WANG_RINZEL, conductances | others, parameters, "v > -40*mV")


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
        self._define(REBOUND_BURSTER, conductances | voltages | others, parameters, "v > -20*mV")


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
        self._define(PIECEWISE_LINEAR, conductances | others, parameters, "v > 30*mV")
