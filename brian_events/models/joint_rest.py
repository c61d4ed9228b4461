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


@dataclass
class _Problem:
    """Equations whose rest is sought, with their parameters' values and a first guess."""

    equations: list[eq.Equation]
    values: State
    guess: State

    def hold_at(self, start: State) -> None:
        """Make this the neuron's rest, so that only its synapses are solved for."""
        own = [e for e in self.equations if e.differential]
        self.equations = [replace(e, expression=f"{start[e.name]!r} - {e.name}") for e in own]
        self.guess = dict(start)

    def add_synapse(self, x: Afferent, neuron: NeuronForm, prefix: str) -> None:
        names = prefixed(x.form, neuron, prefix)
        names |= {SOURCE + slot: f"({value!r})" for slot, value in x.of_source}
        self.equations += [e.renamed(names) for e in x.form.driven_by(repr(x.pre_voltage), "0")]
        self.values |= {prefix + name: value for name, value in x.synapse.parameters.si.items()}
        self.guess |= {prefix + name: value for name, value in x.synapse.initial.si.items()}

    def add_sums(self, form: SynapseForm, prefix: str, weight: float) -> None:
        for one in form.sums:
            if one.parameter and not one.onto_source:
                total = {one.parameter: f"({one.parameter} + {weight!r}*{prefix}{one.name})"}
                self.equations = [
                    replace(e, expression=eq.renamed(e.expression, total)) for e in self.equations
                ]

    def connect(self, afferents: tuple[Afferent, ...], neuron: NeuronForm) -> list[str]:
        """Returns each one's prefix. Synapses that are alike rest alike, and so share theirs."""
        kinds = [replace(x, weight=1) for x in afferents]
        prefixes = {kind: f"syn_{k}_" for k, kind in enumerate(dict.fromkeys(kinds))}
        weights = dict.fromkeys(prefixes, 0.0)
        for kind, x in zip(kinds, afferents, strict=True):
            weights[kind] += x.weight
        for kind, prefix in prefixes.items():
            self.add_synapse(kind, neuron, prefix)
        currents = []
        for kind, prefix in prefixes.items():
            self.add_sums(kind.form, prefix, weights[kind])
            if kind.form.current is not None:
                currents.append(f"{weights[kind]!r}*{prefix}{CURRENT}")
        self.equations.append(eq.definition(INPUT, " + ".join(currents) or "0"))
        return [prefixes[kind] for kind in kinds]


@lru_cache(maxsize=4096)
def joint_rest(
    neuron: Neuron, afferents: tuple[Afferent, ...], given: Parameters, may_fire: bool
) -> tuple[State, list[State]]:
    """The neuron's state and each synapse's. A neuron whose whole state is `given` need not rest."""
    form = form_of(neuron)
    start = {name: neuron.parameters.si[name] for name in form.states if name in neuron.parameters} | given.si
    is_whole = set(form.states) <= set(start)
    if not afferents and is_whole:
        return start, []
    if not afferents:
        with suppress(NoRestingStateError) if may_fire else nullcontext():
            return neuron_rest(neuron) | given.si, []

    problem = _Problem(list(form.equations), dict(numbers_of(neuron)), dict(neuron.initial.si))
    if is_whole:
        problem.hold_at(start)
    prefixes = problem.connect(afferents, form)
    margin = None if is_whole else form.margin
    rest = resting_state(problem.equations, problem.values, problem.guess, form.voltage, margin, may_fire)
    states = [
        {e.name: rest[prefix + e.name] for e in x.form.equations if e.differential}
        for prefix, x in zip(prefixes, afferents, strict=True)
    ]
    return {name: rest[name] for name in form.states} | given.si, states
