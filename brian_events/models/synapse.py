"""Synapses: the paper's, and any other given as Brian2 equations."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

from brian2 import Equations, Quantity, amp, cm, get_dimensions, ms, msiemens, mV, nS

from ..base import checks
from ..base.memory import Key
from ..base.units import AREA, declaration, shown
from . import equations as eq
from .calls import Calls
from .discrete import Discrete
from .display import Displayed
from .neuron import Neuron, form_of
from .neuron_form import NeuronForm
from .synapse_form import SynapseForm, Texts, check_alone, synapse_form
from .timed_arrays import Samples, keep_tables
from .value import ByName, Parameters, Parametrised, structure_of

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
class Synapse(Displayed, Parametrised):
    """Turns presynaptic activity into a current, or into a jump of the neuron's variables.

    Parameters
    ----------
    equations
        A string or an ``Equations`` object. ``I_syn`` goes into the neuron's input; or else each ``(summed)``
        variable goes where its name says. ``x_post`` is any variable, parameter or subexpression of the
        neuron, and ``x_pre`` one of the source. ``v`` and ``v_pre`` are their voltages, unless they have
        another variable of that name. If a graded synapse uses ``v_pre`` through a subexpression named
        ``release``, a `Pulse` holds that at 1.
    parameters
        The value of every other name in the equations, as for a `Neuron`.
    initial
        A guess at the state without input, for a model that has several.
    on_pre, on_post
        Statements run at each spike of the source, which make the synapse spike-triggered; and at each spike
        of the neuron. They may change the neurons' variables, as in ``"v += w"``, and use temporaries. A dict
        gives several pathways by name.
    delay
        The time that a spike or a pulse takes to arrive; or a dict with that of each pathway. A `Sweep`
        names that of the pathway "late" as ``late_delay``.
    start
        Values with which runs begin, in place of those at rest.
    name
        A label for printing.
    timed, pathway_delays
        These hold the samples of a TimedArray and such a dict of delays; leave them out.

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
    on_pre: str | Mapping[str, str] | None
    name: str
    delay: Quantity
    timed: Mapping[str, Samples]
    on_post: str | Mapping[str, str] | None
    pathway_delays: Parameters
    start: Parameters

    def __init__(
        self,
        equations: str | Equations = "",
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        on_pre: str | Mapping[str, str] | None = None,
        delay: Quantity | Mapping[str, Quantity] = 0 * ms,
        name: str = "Synapse",
        timed: Mapping[str, Samples] | None = None,
        on_post: str | Mapping[str, str] | None = None,
        pathway_delays: Mapping[str, Quantity] | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        checks.instance("name", name, str, "a string")
        on_pre = _as_code("on_pre", on_pre)
        on_post = _as_code("on_post", on_post)
        calls = Calls(parameters, eq.assigned_in("\n".join([*_texts_of(on_pre), *_texts_of(on_post)])))
        text = calls.equations(eq.as_text(equations))
        on_pre = _as_code("on_pre", calls.statements(on_pre))
        on_post = _as_code("on_post", calls.statements(on_post))
        self._set(
            equations=text,
            timed=ByName({**(timed or {}), **calls.timed}),
            parameters=Parameters(calls.parameters),
            initial=Parameters(initial, "initial"),
            start=Parameters(start, "start"),
            on_pre=on_pre,
            on_post=on_post,
            name=name,
        )
        self._set_delays(delay, pathway_delays or {})
        check_alone(self.equations, tuple(sorted(self.parameters.dims.items())), pathways_of(self))
        self._check_values()
        eq.check_state(self.equations, self.start, "start")
        eq.check_state(self.equations, self.initial, "initial")

    def _check_values(self) -> None:
        _discrete_in(self.equations).check(self.parameters.si)
        self.parameters.check_signs(is_preset(self) or self.name == GAP, eq.divisors_in(self.equations))
        if is_preset(self):
            self._check_sigmoid()

    def _set_delays(self, delay: Quantity | Mapping[str, Quantity], own: Mapping[str, Quantity]) -> None:
        """`delay` is what all pathways from the source share, and so the whole of it if there is one."""
        own, shared = ({**own, **delay}, 0 * ms) if isinstance(delay, Mapping) else (dict(own), delay)
        checks.delay_ms("delay", shared)
        names = [name for name, _, _ in pathways_of(self)]
        if len(set(names)) < len(names):
            raise ValueError("on_pre and on_post name the same pathway; rename one.")
        for name, value in own.items():
            checks.one_of("A key of delay", name, names)
            checks.delay_ms(f"delay[{name!r}]", value)
        if len(from_source := [name for name, hears_source, _ in pathways_of(self) if hears_source]) == 1:
            names.remove(from_source[0])
            shared = shared + own[from_source[0]] if from_source[0] in own else shared
        self._set(delay=shared, pathway_delays=Parameters({name: own.get(name, 0 * ms) for name in names}))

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
        if parameters.keys() <= self.parameters.si.keys():  # The structure stays, and needs no new check.
            copy = self._copy_with(Synapse, self.parameters.overridden(parameters, "The synapse"))
            copy._check_values()
            return copy
        own = {field.name: getattr(self, field.name) for field in fields(Synapse)}
        delays = {name: parameters.pop(name, x) for name, x in delays_of(self).items()}
        own["delay"] = delays.get("delay", self.delay)
        own["pathway_delays"] = {
            name: delays.get(f"{name}_delay", x) for name, x in self.pathway_delays.items()
        }
        own["parameters"] = self.parameters.overridden(parameters, "The synapse")
        return Synapse(**own)

    def _check_sigmoid(self) -> None:
        values = self.parameters.si
        if values["slope"] <= 0:
            checks.positive("slope", self.parameters["slope"])
        if values.get("tau_rise", 0) >= values.get("tau_decay", float("inf")):
            rise, decay = (shown(self.parameters[name]) for name in ("tau_rise", "tau_decay"))
            raise ValueError(f"tau_rise ({rise}) must be shorter than tau_decay ({decay}); change either.")


def _as_code(argument: str, code: Any) -> str | Mapping[str, str] | None:
    checks.instance(argument, code, (str, Mapping, type(None)), "a string of Brian2 code, or a dict of them")
    if not isinstance(code, Mapping):
        return code
    for name, text in code.items():
        checks.instance(f"A key of {argument}", name, str, "a pathway's name")
        checks.instance(f"{argument}[{name!r}]", text, str, "a string of Brian2 code")
    return ByName(code) or None


def _texts_of(code: str | Mapping[str, str] | None) -> list[str]:
    return [code] if isinstance(code, str) else list((code or {}).values())


def pathways_of(synapse: Synapse) -> Texts:
    """In the order in which Brian2 runs those that are due together."""
    found = []
    for default, code in (("pre", synapse.on_pre), ("post", synapse.on_post)):
        by_name = {default: code} if isinstance(code, str) else code or {}
        found += [(name, default == "pre", by_name[name]) for name in sorted(by_name)]
    return tuple(found)


def delays_of(synapse: Synapse) -> dict[str, Quantity]:
    """By the names under which they can be changed, unless a parameter has that name."""
    named = {"delay": synapse.delay} | {f"{name}_delay": x for name, x in synapse.pathway_delays.items()}
    return {name: x for name, x in named.items() if name not in synapse.parameters.si}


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


@lru_cache(maxsize=256)
def _discrete_in(equations: str) -> Discrete:
    return Discrete.among(eq.parse(equations))


@lru_cache(maxsize=256)
def _are_preset(equations: str) -> bool:
    return f"{equations.rpartition(' : ')[0]} : {{current}}" in (_SIGMOID, _INSTANTANEOUS)


def is_preset(synapse: Synapse) -> bool:
    return _are_preset(synapse.equations)


def form_on(synapse: Synapse, neuron: Neuron, source: Neuron | None = None) -> SynapseForm:
    """Checks that they fit together."""
    sender = None if source is None else form_of(source)
    return _form_on(Key(structure_of(synapse), source=synapse), form_of(neuron), sender)


@lru_cache(maxsize=1024)
def _form_on(structure: Key, neuron: NeuronForm, sender: NeuronForm | None) -> SynapseForm:
    synapse = structure.source
    keep_tables(synapse.timed)
    given = tuple(sorted(synapse.parameters.dims.items()))
    is_built_in = synapse.name == GAP or is_preset(synapse)
    form = synapse_form(synapse.equations, given, pathways_of(synapse), neuron, sender, is_built_in)
    # Where a synapse is written as Brian2's own are, as a gap junction may be, it is taken at its word.
    awaits_spikes = form.is_graded and synapse.name != GAP and not any(e.summed for e in form.equations)
    if awaits_spikes and form.takes_pulses and sender is not None and sender.voltage in dict(sender.reset):
        raise ValueError(
            "A neuron with a reset has no spike shape to drive a graded synapse; give the node after it "
            "a spike-triggered one, Synapse(equations, parameters, on_pre='g += w')."
        )
    return form
