"""The state in which a neuron and its synapses wait for input, in SI."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from ..base.errors import NoRestingStateError
from . import equations as eq
from .neuron import Neuron, form_of, neuron_rest, numbers_of
from .neuron_form import INPUT, NeuronForm
from .rest import resting_state
from .synapse import Synapse
from .synapse_form import CURRENT, POST, SOURCE, SynapseForm, slots_of
from .value import Parameters

State = dict[str, float]


@dataclass(frozen=True)
class Afferent:
    synapse: Synapse
    form: SynapseForm
    weight: float
    pre_voltage: float
    of_source: tuple[tuple[str, float], ...] = ()  # its other slots


def prefixed(form: SynapseForm, neuron: NeuronForm, prefix: str) -> dict[str, str]:
    """Names under which a synapse can stand beside its neuron's equations."""
    own = {*(e.name for e in form.equations), *dict(form.parameters), *dict(form.statements)} - {eq.TIME}
    noises = {name: f"xi_{prefix}{name}" for name in eq.noises_in(form.equations)}
    return (
        noises
        | {name: prefix + name for name in own}
        | {POST + slot: name for name, slot in slots_of(neuron).items()}
    )


@lru_cache(maxsize=4096)
def joint_rest(
    neuron: Neuron, afferents: tuple[Afferent, ...], given: Parameters, may_fire: bool
) -> tuple[State, list[State]]:
    """The neuron's state and each synapse's. A neuron whose whole state is `given` need not rest."""
    form = form_of(neuron)
    whole = all(name in given or name in neuron.parameters for name in form.states)
    start = {name: neuron.parameters.si[name] for name in form.states if name in neuron.parameters} | given.si
    if not afferents and whole:
        return start, []
    if not afferents:
        with suppress(NoRestingStateError) if may_fire else nullcontext():
            return neuron_rest(neuron) | given.si, []
    equations, values, guess = list(form.equations), numbers_of(neuron), dict(neuron.initial.si)
    if whole:
        equations = [
            replace(e, expression=f"{start[e.name]!r} - {e.name}") for e in equations if e.differential
        ]
        guess = dict(start)
    prefixes = {replace(x, weight=1): "" for x in afferents}  # synapses that are alike rest alike
    for k, x in enumerate(list(prefixes)):
        prefixes[x] = prefix = f"syn_{k}_"
        names = prefixed(x.form, form, prefix)
        names |= {SOURCE + slot: f"({value!r})" for slot, value in x.of_source}
        equations += [e.renamed(names) for e in x.form.driven_by(repr(x.pre_voltage), "0")]
        values = values | {prefix + name: value for name, value in x.synapse.parameters.si.items()}
        guess |= {prefix + name: value for name, value in x.synapse.initial.si.items()}
    own = [prefixes[replace(x, weight=1)] for x in afferents]
    weights = dict.fromkeys(own, 0.0)
    for prefix, x in zip(own, afferents, strict=True):
        weights[prefix] += x.weight
    currents = [f"{weights[p]!r}*{p}{CURRENT}" for x, p in prefixes.items() if x.form.current is not None]
    for x, p in prefixes.items():
        for one in (one for one in x.form.sums if one.parameter and not one.onto_source):
            total = {str(one.parameter): f"({one.parameter} + {weights[p]!r}*{p}{one.name})"}
            equations = [replace(e, expression=eq.renamed(e.expression, total)) for e in equations]
    equations.append(eq.definition(INPUT, " + ".join(currents) or "0"))
    rest = resting_state(equations, values, guess, form.voltage, None if whole else form.margin, may_fire)
    states = [
        {e.name: rest[prefix + e.name] for e in x.form.equations if e.differential}
        for prefix, x in zip(own, afferents, strict=True)
    ]
    return {name: rest[name] for name in form.states} | given.si, states
