"""The state in which a neuron and its synapses wait for input, in SI."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..base.memory import Remembered
from . import equations as eq
from .neuron import Neuron, form_of, numbers_of, own_rest
from .neuron_form import INPUT, NeuronForm
from .rest import Rest, RestProblem, resting_states
from .synapse import Synapse
from .synapse_form import CURRENT, POST, SOURCE, SynapseForm, slots_of
from .value import Parameters

State = dict[str, float]


class Afferent(NamedTuple):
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


def _prefix(kind: int) -> str:
    return f"ev_syn_{kind}_"


@lru_cache(maxsize=256)
def _joint_equations(
    neuron: NeuronForm, synapses: tuple[SynapseForm, ...], is_held: bool
) -> tuple[eq.Equation, ...]:
    """They hold no numbers. A neuron that `is_held` rests where it is told; only its synapses are solved."""
    equations = list(neuron.equations)
    if is_held:
        equations = [
            replace(e, expression=f"ev_held_{e.name} - {e.name}") for e in equations if e.differential
        ]
    totals: dict[str, str] = {}
    currents = []
    for kind, form in enumerate(synapses):
        prefix = _prefix(kind)
        names = prefixed(form, neuron, prefix)
        names |= {SOURCE + slot: f"{prefix}{SOURCE}{slot}" for slot in form.source_slots}
        equations += [e.renamed(names) for e in form.driven_by(f"{prefix}ev_voltage", "0")]
        for one in form.sums:
            if one.parameter and not one.onto_source:
                total = totals.get(one.parameter, one.parameter)
                totals[one.parameter] = f"({total} + {prefix}ev_weight*{prefix}{one.name})"
        if form.current is not None:
            currents.append(f"{prefix}ev_weight*{prefix}{CURRENT}")
    equations = [replace(e, expression=eq.renamed(e.expression, totals)) for e in equations]
    return (*equations, eq.definition(INPUT, " + ".join(currents) or "0"))


class Waiting(NamedTuple):
    """A neuron with the synapses whose rest must be found together with its own."""

    neuron: Neuron
    afferents: tuple[Afferent, ...]
    given: Parameters  # the neuron's variables that do not start at rest

    def whole_start(self) -> State | None:
        """The neuron's state, if all of it is given."""
        states = form_of(self.neuron).states
        given = self.neuron.parameters.si | self.given.si
        return {name: given[name] for name in states} if states.keys() <= given.keys() else None

    def kinds(self) -> dict[Afferent, float]:
        """Synapses that are alike rest alike, and so count as one with the sum of their weights."""
        weights: dict[Afferent, float] = {}
        for x in self.afferents:
            kind = x._replace(weight=1)
            weights[kind] = weights.get(kind, 0.0) + x.weight
        return weights

    def problem(self) -> RestProblem:
        form = form_of(self.neuron)
        start = self.whole_start()
        values = numbers_of(self.neuron) | {f"ev_held_{name}": x for name, x in (start or {}).items()}
        guess = dict(start or self.neuron.initial.si)
        kinds = self.kinds()
        for kind, (x, weight) in enumerate(kinds.items()):
            own = x.synapse.parameters.si | {"ev_voltage": x.pre_voltage, "ev_weight": weight}
            own |= {SOURCE + slot: value for slot, value in x.of_source if slot in x.form.source_slots}
            values |= {_prefix(kind) + name: value for name, value in own.items()}
            guess |= {_prefix(kind) + name: value for name, value in x.synapse.initial.si.items()}
        equations = _joint_equations(form, tuple(x.form for x in kinds), start is not None)
        return RestProblem(equations, values, guess, form.voltage, form.margin if start is None else None)

    def rest(self, may_fire: bool) -> tuple[State, list[State]]:
        """The neuron's state and each synapse's. A neuron whose whole state is given need not rest."""
        if not self.afferents:
            return self.whole_start() or own_rest(self.neuron).state(may_fire) | self.given.si, []
        rest = _joint_rest(self).state(may_fire)
        numbers = {x: kind for kind, x in enumerate(self.kinds())}
        states = [
            {name: rest[_prefix(numbers[x._replace(weight=1)]) + name] for name in x.form.states}
            for x in self.afferents
        ]
        return {name: rest[name] for name in form_of(self.neuron).states} | self.given.si, states


def _joint_rests(waiting: Sequence[Waiting]) -> list[Rest]:
    return resting_states([x.problem() for x in waiting])


_joint_rest = Remembered(_joint_rests)


def prepare_rests(waiting: Sequence[Waiting]) -> None:
    own_rest.prepare(x.neuron for x in waiting if not x.afferents and x.whole_start() is None)
    _joint_rest.prepare(x for x in waiting if x.afferents)
