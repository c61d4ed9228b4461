"""Synapses: the paper's, and any other given as Brian2 equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from brian2 import Equations, Quantity, amp, cm, get_dimensions, ms, msiemens, mV, nS

from ..base import checks
from ..base.units import AREA, declaration, shown
from . import equations as eq
from .display import Displayed
from .neuron import Neuron, form_of
from .synapse_form import SynapseForm, check_alone, synapse_form
from .value import ByName, Parameters, Samples, Value

_RELEASE = "release = 1/(1 + exp(-(v_pre - v_th)/slope)) : 1\n"
_SIGMOID = (
    _RELEASE + "dh/dt = (1/tau_rise - 1/tau_decay)*release*(1 - h) - h/tau_decay : 1\n"
    "I_syn = g_max*h*(e_rev - v) : {current}"
)
_INSTANTANEOUS = _RELEASE + "I_syn = g_max*release*(e_rev - v) : {current}"
_CURRENT_UNITS = {amp.dim: "amp", (amp / AREA).dim: "amp/meter**2"}
_PAPER = {"tau_decay": 1 * ms, "tau_rise": 0.1 * ms, "v_th": 25 * mV, "slope": 2 * mV}
GAP = "gap junction"
_MS_CM2 = msiemens / cm**2


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Synapse(Displayed, Value):
    """Turns presynaptic activity into a current, or into a jump of the neuron's variables.

    Parameters
    ----------
    equations
        A string or an ``Equations`` object. The current is ``I_syn``, or a ``(summed)`` variable. ``v`` is
        the neuron's voltage, whatever its name there, and ``x_post`` its variable ``x``. A graded synapse
        uses the presynaptic voltage ``v_pre``. If it does so through a subexpression named ``release``, a
        `Pulse` holds that at 1.
    parameters
        The value of every other name in the equations. A ``TimedArray`` among them is called as ``name(t)``.
    initial
        A guess at the state without input, for a model that has several.
    on_pre
        Statements run at each presynaptic spike, which make the synapse spike-triggered. They may change
        the neuron's variables, as in ``"v += w"``, and use temporaries.
    delay
        The time that a spike or a pulse takes to arrive.
    name
        A label for printing.
    timed
        Holds the samples of such arrays; leave it out.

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
    delay: Quantity
    timed: Mapping[str, Samples]

    def __init__(
        self,
        equations: str | Equations = "",
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        on_pre: str | None = None,
        delay: Quantity = 0 * ms,
        name: str = "Synapse",
        timed: Mapping[str, Samples] | None = None,
    ) -> None:
        checks.delay_ms("delay", delay)
        checks.instance("on_pre", on_pre, (str, type(None)), "a string of Brian2 code")
        checks.instance("name", name, str, "a string")
        text, parameters, arrays = eq.timed_parameters(eq.as_text(equations), parameters)
        self._set(
            equations=text,
            timed=ByName({**(timed or {}), **arrays}),
            parameters=Parameters(parameters),
            initial=Parameters(initial, "initial"),
            on_pre=on_pre,
            name=name,
            delay=delay,
        )
        check_alone(self.equations, tuple(sorted(self.parameters.dims.items())), on_pre)
        self.parameters.check_signs()
        eq.check_state(self.equations, self.initial, "initial")
        if is_preset(self):
            self._check_sigmoid()

    def __repr__(self) -> str:
        return f"{self.name}({self.parameters!r})"

    @classmethod
    def inhibitory(cls, **parameters: Any) -> "Synapse":
        """The paper's inhibitory synapse.

        Keywords: ``g_max, e_rev, tau_decay, tau_rise, v_th, slope, delay``. For a neuron whose voltage has
        no unit, give ``g_max``, ``e_rev``, ``v_th`` and ``slope`` in its terms.
        """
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
        """A copy with some parameters, or the ``delay``, changed."""
        delay = self.delay if "delay" in self.parameters else parameters.pop("delay", self.delay)
        changed = self.parameters.overridden(parameters, "The synapse")
        return Synapse(
            self.equations,
            changed,
            self.initial,
            on_pre=self.on_pre,
            delay=delay,
            name=self.name,
            timed=self.timed,
        )

    def _check_sigmoid(self) -> None:
        values = self.parameters.si
        if values["slope"] <= 0:
            checks.positive("slope", self.parameters["slope"])
        if values.get("tau_rise", 0) >= values.get("tau_decay", float("inf")):
            rise, decay = (shown(self.parameters[name]) for name in ("tau_rise", "tau_decay"))
            raise ValueError(f"tau_rise ({rise}) must be shorter than tau_decay ({decay}); change either.")


def _preset(name: str, equations: str, defaults: dict[str, Any], changes: dict[str, Any]) -> Synapse:
    delay = changes.pop("delay", 0 * ms)
    strength, reversal = (checks.scalar(n, changes.get(n, defaults[n])) for n in ("g_max", "e_rev"))
    if reversal.is_dimensionless and {"g_max", "v_th", "slope"} <= set(changes):
        defaults = defaults | {"g_max": strength, "e_rev": 0, "v_th": 0, "slope": 1}
    elif strength.dim in (nS.dim, (1 / ms).dim):
        defaults = defaults | {"g_max": strength}
    parameters = Parameters(defaults).overridden(changes, "The synapse")
    dim = get_dimensions(parameters["g_max"] * parameters["e_rev"])
    text = equations.format(current=_CURRENT_UNITS.get(dim) or declaration(dim))
    return Synapse(text, parameters, delay=delay, name=name)


def is_preset(synapse: Synapse) -> bool:
    return f"{synapse.equations.rpartition(' : ')[0]} : {{current}}" in (_SIGMOID, _INSTANTANEOUS)


def form_on(synapse: Synapse, neuron: Neuron, source: Neuron | None = None) -> SynapseForm:
    """Checks that they fit together."""
    given = tuple(sorted(synapse.parameters.dims.items()))
    graded_source = form_of(source) if source is not None and synapse.on_pre is None else None
    needs_shape = source is not None and graded_source is not None and synapse.name != GAP
    if needs_shape and graded_source and graded_source.voltage in dict(graded_source.reset):
        raise ValueError(
            "A neuron with a reset has no spike shape to drive a graded synapse; give the node after it "
            "a spike-triggered one, Synapse(equations, parameters, on_pre='g += w')."
        )
    return synapse_form(synapse.equations, given, synapse.on_pre, form_of(neuron), graded_source)
