"""Synapses: the paper's, and any other given as Brian2 equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from brian2 import cm, get_dimensions, ms, msiemens, mV, nS, volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from .. import _checks
from .._units import shown
from . import _equations as eq
from ._value import Parameters, Value

_RELEASE = "release = 1/(1 + exp(-(v_pre - v_th)/slope)) : 1\n"
_SIGMOID = (
    _RELEASE + "dh/dt = (1/tau_rise - 1/tau_decay)*release*(1 - h) - h/tau_decay : 1\n"
    "I_syn = g_max*h*(e_rev - v) : {current}"
)
_INSTANTANEOUS = _RELEASE + "I_syn = g_max*release*(e_rev - v) : {current}"
_PRESETS = {text.format(current=c) for text in (_SIGMOID, _INSTANTANEOUS) for c in ("amp", "amp/meter**2")}
_PAPER = {"tau_decay": 1 * ms, "tau_rise": 0.1 * ms, "v_th": 25 * mV, "slope": 2 * mV}
_MS_CM2 = msiemens / cm**2


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Synapse(Value):
    """Turns presynaptic activity into the current ``I_syn``.

    Parameters
    ----------
    equations
        Must define ``I_syn``, and may use the neuron's ``v``. A graded synapse uses the presynaptic
        voltage ``v_pre``. If it does so through a subexpression named ``release``, a `Pulse` holds that at 1.
    parameters
        The value of every other name in the equations.
    initial
        A guess at the state without input, for a model that has several.
    on_pre
        Statements run at each presynaptic spike, which make the synapse spike-triggered.
    name
        A label for printing.

    Examples
    --------
    >>> Synapse.inhibitory(tau_decay=1.5 * ms).parameters["tau_decay"]
    1.5 * msecond
    >>> exponential = Synapse(
    ...     "dg/dt = -g/tau : siemens\\nI_syn = g*(0*mV - v) : amp",
    ...     parameters={"tau": 5 * ms, "w": 30 * nS},
    ...     on_pre="g += w",
    ... )
    """

    equations: str
    parameters: Parameters
    initial: Parameters
    on_pre: str | None
    name: str

    def __init__(
        self,
        equations: str,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        on_pre: str | None = None,
        name: str = "Synapse",
    ) -> None:
        _checks.instance("equations", equations, str, "a Brian2 equation string")
        _checks.instance("on_pre", on_pre, (str, type(None)), "a string of Brian2 code")
        _checks.instance("name", name, str, "a string")
        self._set(
            equations=equations,
            parameters=Parameters(parameters),
            initial=Parameters(initial, "initial"),
            on_pre=on_pre,
            name=name,
        )
        self._current_dim()
        self.parameters.check_signs()
        eq.check_state(equations, self.initial, "initial")
        if self._is_preset():
            self._check_sigmoid()

    def __repr__(self) -> str:
        return f"{self.name}({self.parameters!r})"

    @classmethod
    def inhibitory(cls, **parameters: Any) -> "Synapse":
        """The paper's inhibitory synapse. Keywords: ``g_max, e_rev, tau_decay, tau_rise, v_th, slope``."""
        return _preset("inhibitory", _SIGMOID, {"g_max": 5 * _MS_CM2, "e_rev": -20 * mV} | _PAPER, parameters)

    @classmethod
    def excitatory(cls, **parameters: Any) -> "Synapse":
        """The paper's excitatory synapse. Keywords as for `inhibitory`."""
        defaults = {"g_max": 0.3 * _MS_CM2, "e_rev": 50 * mV} | _PAPER
        return _preset("excitatory", _SIGMOID, defaults, parameters)

    @classmethod
    def instantaneous(cls, **parameters: Any) -> "Synapse":
        """Wang and Rinzel's inhibition, which has no kinetics. Keywords: ``g_max, e_rev, v_th, slope``."""
        defaults = {"g_max": 0.3 * _MS_CM2, "e_rev": -80 * mV, "v_th": -44 * mV, "slope": 2 * mV}
        return _preset("instantaneous", _INSTANTANEOUS, defaults, parameters)

    def with_parameters(self, **parameters: Any) -> "Synapse":
        """A copy with some parameters changed."""
        changed = self.parameters.overridden(parameters, "The synapse")
        return Synapse(self.equations, changed, self.initial, on_pre=self.on_pre, name=self.name)

    def _current_dim(self) -> Dimension:
        return _checked(self.equations, tuple(self.parameters.dims.items()), self.on_pre)

    def _is_preset(self) -> bool:
        return self.equations in _PRESETS

    def _check_sigmoid(self) -> None:
        values = self.parameters.si
        if values["slope"] <= 0:
            _checks.positive("slope", self.parameters["slope"])
        if values.get("tau_rise", 0) >= values.get("tau_decay", float("inf")):
            rise, decay = (shown(self.parameters[name]) for name in ("tau_rise", "tau_decay"))
            raise ValueError(f"tau_rise ({rise}) must be shorter than tau_decay ({decay}); change either.")


def _preset(name: str, equations: str, defaults: dict[str, Any], changes: dict[str, Any]) -> Synapse:
    whole_cell = get_dimensions(_checks.scalar("g_max", changes.get("g_max", 0))) is nS.dim
    parameters = Parameters(defaults | {"g_max": 0 * nS} if whole_cell else defaults)
    text = equations.format(current="amp" if whole_cell else "amp/meter**2")
    return Synapse(text, parameters.overridden(changes, "The synapse"), name=name)


@lru_cache(maxsize=256)
def _checked(text: str, given: tuple[tuple[str, Dimension], ...], on_pre: str | None) -> Dimension:
    """Check the whole model, and return the unit of I_syn."""
    equations, own = eq.parse(text), eq.declared_dimensions(text, given)
    if "v" in own:
        raise ValueError("In a synapse v is the neuron's voltage; give your own variable another name.")
    if not any(e.name == "I_syn" and e.expression for e in equations):
        raise ValueError("equations must define the current, as in 'I_syn = g*(E - v) : amp'.")
    used = set().union(*(eq.names_in(e.expression) for e in equations))
    if ("v_pre" in used) == (on_pre is not None):
        raise ValueError("A synapse needs one input: either v_pre in its equations, or on_pre='g += w'.")
    dims = own | dict.fromkeys(["v", "v_post", *used & {"v_pre"}], volt.dim)
    eq.check_equations(equations, dims)
    if on_pre is not None:
        eq.check_statements(on_pre, {e.name for e in equations if e.differential}, dims, "on_pre")
    elif has_release(text) and dims["release"] is not DIMENSIONLESS:
        raise TypeError("release is held at 1 by a pulse, so it cannot have units; rename it.")
    return dims["I_syn"]


def has_release(text: str) -> bool:
    """Whether the presynaptic voltage enters through the subexpression `release` alone."""
    users = [e for e in eq.parse(text) if "v_pre" in eq.names_in(e.expression)]
    return [(e.name, e.differential) for e in users] == [("release", False)]
