"""A synapse's checked structure between two given neurons, without its numbers.

The target's variables appear as ``ev_post_<slot>``, and the source's as ``ev_pre_<slot>``. The voltage's slot
is ``v`` whatever the neuron calls it. Another variable's is ``x_<name>``, and a parameter's ``p_<name>``.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

from brian2 import volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import spelling
from . import equations as eq
from .discrete import Discrete
from .neuron_form import INPUT, OF_REFRACTORINESS, NeuronForm
from .rewriting import in_equations, in_statements, with_our_refractory_names

POST = "ev_post_"
SOURCE = "ev_pre_"
CURRENT = "I_syn"
RELEASE = "release"
PRE = f"{SOURCE}v"
Given = tuple[tuple[str, Dimension], ...]
Texts = tuple[tuple[str, bool, str], ...]  # each pathway's name, whether it hears the source, and its code
_HINT = " If it is a variable of the neuron, end its name with _post."


class Pathway(NamedTuple):
    """Statements that run some time after each spike of the source, or else of the target."""

    name: str
    hears_source: bool
    statements: tuple[eq.Statement, ...]


class Sum(NamedTuple):
    """A (summed) variable that goes elsewhere than into the target's usual input."""

    name: str  # in the form's equations
    onto_source: bool
    parameter: str | None  # of that neuron; None for its usual input


@dataclass(frozen=True)
class SynapseForm:
    equations: tuple[eq.Equation, ...]
    parameters: Given
    pathways: tuple[Pathway, ...]  # those that hear the source come first
    sums: tuple[Sum, ...]
    pre_dim: Dimension
    stand_in: str | None = None  # a summed name that the target lacks, and that goes to its input

    @cached_property
    def _hash(self) -> int:
        return hash((self.equations, self.pathways))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(e.name for e in self.equations if e.differential)

    @cached_property
    def is_graded(self) -> bool:
        """Whether it follows its source all the time, and not that one's spikes."""
        return not any(x.hears_source for x in self.pathways)

    @cached_property
    def statements(self) -> tuple[eq.Statement, ...]:
        return tuple(statement for x in self.pathways for statement in x.statements)

    @cached_property
    def _names(self) -> set[str]:
        code = [*(e.expression for e in self.equations), *(f"{n} {x}" for n, x in self.statements)]
        return eq.names_in(" ".join(code))

    @cached_property
    def slots(self) -> tuple[str, ...]:
        """Of the target's variables that it uses."""
        return tuple(sorted(x.removeprefix(POST) for x in self._names if x.startswith(POST)))

    @cached_property
    def source_slots(self) -> tuple[str, ...]:
        """Of the source's, except for a graded synapse's voltage, for which a pulse can stand in."""
        names = self._names - ({PRE} if self.is_graded else set())
        return tuple(sorted(x.removeprefix(SOURCE) for x in names if x.startswith(SOURCE)))

    @cached_property
    def needs_source(self) -> bool:
        return bool(self.source_slots) or any(x.onto_source for x in self.sums)

    @cached_property
    def takes_pulses(self) -> bool:
        """Whether a stimulus can stand in for its source."""
        return not self.needs_source and (not self.is_graded or PRE in self._names)

    @property
    def current(self) -> Dimension | None:
        return next((e.dim for e in self.equations if e.name == CURRENT), None)

    @cached_property
    def has_release(self) -> bool:
        """Whether the presynaptic voltage enters through the subexpression `release` alone."""
        users = [e for e in self.equations if PRE in eq.names_in(e.expression)]
        return self.is_graded and [(e.name, e.differential) for e in users] == [(RELEASE, False)]

    def driven_by(self, pre: str, release: str | None = None) -> list[eq.Equation]:
        """The equations with `pre` as the presynaptic voltage, or with `release` in that one's place."""
        if release is not None and self.has_release:
            return [replace(e, expression=release) if e.name == RELEASE else e for e in self.equations]
        return [e.renamed({PRE: f"({pre})"}) for e in self.equations]


def slot_of(neuron: NeuronForm, name: str) -> str:
    return "v" if name == neuron.voltage else f"x_{name}" if name in neuron.states else f"p_{name}"


def slots_of(neuron: NeuronForm) -> dict[str, str]:
    """By the name of each variable and parameter."""
    return {
        name: slot_of(neuron, name) for name in (*neuron.states, *dict(neuron.parameters), *OF_REFRACTORINESS)
    }


def as_written(name: str) -> str:
    """For a message, from a form's name for a neuron's variable."""
    side, prefix = ("pre", SOURCE) if name.startswith(SOURCE) else ("post", POST)
    slot = name.removeprefix(prefix)
    plain = {"v": "v", f"p_{eq.SINCE_SPIKE}": "lastspike", f"p_{eq.FREE}": "not_refractory"}.get(
        slot, slot[2:]
    )
    return f"{plain}_{side}"


class _Parts(NamedTuple):
    """A synapse's text, before any neuron is known."""

    equations: tuple[eq.Equation, ...]
    summed: tuple[eq.Equation, ...]
    pathways: tuple[Pathway, ...]
    own: dict[str, Dimension]
    read: set[str]  # v, and the names that end in _pre or _post
    written: set[str]  # of the neurons' variables, or temporaries

    @property
    def code(self) -> list[eq.Statement]:
        return [statement for x in self.pathways for statement in x.statements]

    def rewritten(self, discrete: Discrete) -> "_Parts":
        return self._replace(
            equations=discrete.equations(self.equations),
            summed=discrete.equations(self.summed),
            pathways=tuple(x._replace(statements=discrete.statements(x.statements)) for x in self.pathways),
        )

    def check_units(self, dims: dict[str, Dimension]) -> None:
        eq.check_equations([*self.equations, *self.summed], dims)
        for x in self.pathways:
            eq.check_statements(x.statements, self.equations, dims, _argument(x.hears_source))


def _argument(hears_source: bool) -> str:
    return "on_pre" if hears_source else "on_post"


def _parts(text: str, given: Given, texts: Texts) -> _Parts:
    parsed = eq.parse(with_our_refractory_names(in_equations, text))
    equations = tuple(e for e in parsed if not e.summed)
    summed = tuple(e for e in parsed if e.summed)
    own = eq.declared_dimensions(equations, dict(given)) | eq.special_dimensions(equations)
    if "v" in own:
        raise ValueError("In a synapse v is the neuron's voltage; give your own variable another name.")
    pathways = tuple(
        Pathway(name, pre, eq.statements(with_our_refractory_names(in_statements, code), _argument(pre)))
        for name, pre, code in texts
    )
    code = [statement for x in pathways for statement in x.statements]
    used = eq.names_in(" ".join([*(e.expression for e in parsed), *(value for _, value in code)]))
    read = {name for name in used if name == "v" or name.endswith(("_pre", "_post"))} - set(own)
    parts = _Parts(equations, summed, pathways, own, read, {name for name, _ in code} - set(own))
    return parts.rewritten(Discrete.among(equations))


@lru_cache(maxsize=256)
def check_alone(text: str, given: Given, texts: Texts) -> None:
    """All that can be told before the neurons are known."""
    parts = _parts(text, given, texts)
    outside = parts.read | parts.written
    for e in (*parts.equations, *parts.summed):
        eq.check_known(e.expression, {*parts.own, *outside}, f"the equation for {e.name}", _HINT)
    for x in parts.pathways:
        for _, value in x.statements:
            eq.check_known(value, {*parts.own, *outside}, _argument(x.hears_source), _HINT)
    _check_has_an_input_and_an_output(parts)
    if outside <= {"v", "v_post", "v_pre"}:
        _check_units_for_some_neuron(parts)


def _check_has_an_input_and_an_output(parts: _Parts) -> None:
    if parts.summed:
        return
    if not (parts.pathways or any(name.endswith("_pre") for name in parts.read | parts.written)):
        raise ValueError("A synapse needs one input: either v_pre in its equations, or on_pre='g += w'.")
    if not (parts.written or any(e.name == CURRENT and e.expression for e in parts.equations)):
        raise ValueError(
            "equations must define the current, as in 'I_syn = g*(E - v) : amp', or on_pre must change a "
            "variable of the neuron, as in 'v += w'."
        )


def _check_units_for_some_neuron(parts: _Parts) -> None:
    """Either neuron's voltage may be in volt or without a unit."""
    faults = []
    for own, of_the_source in product((volt.dim, DIMENSIONLESS), repeat=2):
        try:
            parts.check_units(parts.own | {"v": own, "v_post": own, "v_pre": of_the_source})
        except TypeError as fault:
            faults.append(fault)
        else:
            return
    raise faults[0]


class _Meaning(NamedTuple):
    """Of a name that belongs to a neuron."""

    text: str  # in terms of slots
    dim: Dimension
    kind: str | None  # "boolean" or "integer"


def _side_of(name: str) -> tuple[str, str, str]:
    """The prefix of that neuron's slots, what a message calls it, and the name within it."""
    if name.endswith("_pre"):
        return SOURCE, "source", name.removesuffix("_pre")
    return POST, "neuron", name.removesuffix("_post")


def _has_input_or_noise(names: set[str]) -> bool:
    return any(name == INPUT or name.startswith("xi") for name in names)


def _meaning(name: str, neuron: NeuronForm, by_role: bool, is_written: bool) -> _Meaning | None:
    """None if the neuron has no such name. Only where it has no v of its own is that its voltage."""
    prefix, whose, plain = _side_of(name)
    dims = dict(neuron.parameters) | {e.name: e.dim for e in neuron.equations} | OF_REFRACTORINESS
    if plain == "v" and (by_role or "v" not in dims):
        plain = neuron.voltage
    if plain not in dims:
        return None
    if is_written and plain not in neuron.states:
        raise ValueError(
            f"The synapse changes {name!r}, but the {whose}'s variables are {', '.join(neuron.states)}. "
            f"Give the {whose} an equation such as 'd{plain}/dt = 0*{plain}/second'."
        )
    text = eq.spelled_out(plain, neuron.equations)
    if plain == neuron.input_name or _has_input_or_noise(eq.names_in(text) - set(dims)):
        raise ValueError(
            f"The synapse reads {name!r}, which depends on the {whose}'s input or noise at that very moment. "
            "Let it read a state variable."
        )
    kind = dict(neuron.discrete).get(plain)
    if any(e.name == plain and e.unit == "boolean" for e in neuron.equations):
        text = f"int({text})"
        kind = "boolean"
    slots = {own: prefix + slot for own, slot in slots_of(neuron).items()}
    return _Meaning(eq.renamed(text, slots), dims[plain], kind)


def _meanings(parts: _Parts, neuron: NeuronForm, source: NeuronForm, by_role: bool) -> dict[str, _Meaning]:
    first_values = dict(reversed(parts.code))
    found = {}
    for name in sorted(parts.read | parts.written):
        owner, whose = (source, "source") if name.endswith("_pre") else (neuron, "neuron")
        if meaning := _meaning(name, owner, by_role, name in parts.written):
            found[name] = meaning
        elif name.endswith(("_pre", "_post")) or name in eq.names_in(first_values[name]):
            raise ValueError(
                f"The synapse uses {name!r}, but the {whose}'s state variables are "
                f"{', '.join(owner.states)}, and it has no such parameter. Add it to the {whose}."
            )
    return found


def _sum_of(line: eq.Equation, neuron: NeuronForm, source: NeuronForm, is_only: bool) -> tuple[Sum, bool]:
    """And whether the neuron has the variable that it names."""
    onto_source = line.name.endswith("_pre")
    owner = source if onto_source else neuron
    plain = line.name.removesuffix("_pre" if onto_source else "_post")
    parameters = dict(owner.parameters)
    whose = "source" if onto_source else "neuron"
    is_known = plain in parameters or any(e.name == plain for e in owner.equations)
    if plain == owner.input_name or (not is_known and is_only and not onto_source):
        check_current(line.dim, owner, "synapse")
        return Sum("ev_sum_pre" if onto_source else CURRENT, onto_source, None), is_known or plain == CURRENT
    if plain not in parameters:
        raise ValueError(
            f"The synapse sums into {line.name!r}, but {plain!r} is no parameter of the {whose}. Declare it "
            f"there as '{plain} : {line.unit}', with a value of zero."
        )
    if parameters[plain] is not line.dim:
        raise TypeError(
            f"Unit mismatch: {line.name} must be {spelling(parameters[plain])}, as in the {whose}."
        )
    return Sum(f"ev_sum_{line.name}", onto_source, plain), True


def _sums(
    parts: _Parts, names: dict[str, str], neuron: NeuronForm, source: NeuronForm
) -> tuple[list[eq.Equation], list[Sum], str | None]:
    """The summed lines as plain equations, those that are not the usual current, and any `stand_in`."""
    equations = []
    sums = []
    stand_in = None
    for line in parts.summed:
        one, is_known = _sum_of(line, neuron, source, is_only=len(parts.summed) == 1)
        equations.append(replace(line.renamed(names), name=one.name))
        if one.name != CURRENT:
            sums.append(one)
        if not is_known:
            stand_in = line.name
    return equations, sums, stand_in


def _dim_of_v_pre(
    parts: _Parts, dims: dict[str, Dimension], names: dict[str, str], expected: Dimension, is_known: bool
) -> Dimension:
    """Checks the units. Where the source is not known, it may be meant for another kind of neuron."""
    try:
        parts.check_units(dims)
    except TypeError:
        if is_known or PRE not in names.values():
            raise
        other = DIMENSIONLESS if expected is volt.dim else volt.dim
        parts.check_units(dims | {name: other for name in names if names[name] == PRE})
        return other
    return expected


def _check_has_an_effect(parts: _Parts, outside_names: set[str], neuron: NeuronForm) -> None:
    if not (parts.summed or any(e.name == CURRENT for e in parts.equations) or parts.written & outside_names):
        raise ValueError(
            f"on_pre changes none of the neuron's variables ({', '.join(neuron.states)}); fix it."
        )


def _uses_time(parts: _Parts) -> bool:
    code = [*(e.expression for e in (*parts.equations, *parts.summed)), *(value for _, value in parts.code)]
    return eq.TIME in eq.names_in(" ".join(code))


def _renamed(pathway: Pathway, names: dict[str, str]) -> Pathway:
    statements = [(names.get(name, name), eq.renamed(value, names)) for name, value in pathway.statements]
    return pathway._replace(statements=tuple(statements))


@lru_cache(maxsize=1024)
def synapse_form(
    text: str, given: Given, texts: Texts, neuron: NeuronForm, source: NeuronForm | None, by_role: bool
) -> SynapseForm:
    """Without a source, one like the target is assumed. `by_role` makes v the voltage in any neuron."""
    parts = _parts(text, given, texts)
    sender = source or neuron
    meanings = _meanings(parts, neuron, sender, by_role)
    parts = parts.rewritten(Discrete({name: x.kind for name, x in meanings.items() if x.kind}))
    names = {name: x.text for name, x in meanings.items()}
    dims = parts.own | {name: x.dim for name, x in meanings.items()}
    pre_dim = _dim_of_v_pre(parts, dims, names, sender.voltage_dim, source is not None)
    _check_has_an_effect(parts, set(names), neuron)
    if parts.summed:  # Then I_syn is a name like any other.
        names[CURRENT] = f"ev_own_{CURRENT}"
    parameters = dict(given)
    if _uses_time(parts):
        parameters[eq.TIME] = dims[eq.TIME]
    whole, constants = eq.split_state(parts.equations, parameters, parts.code)
    sum_equations, sums, stand_in = _sums(parts, names, neuron, sender)
    equations = [*(e.renamed(names) for e in whole), *sum_equations]
    pathways = [_renamed(x, names) for x in parts.pathways]
    form = SynapseForm(tuple(equations), constants, tuple(pathways), tuple(sums), pre_dim, stand_in)
    if form.has_release and dims[RELEASE] is not DIMENSIONLESS:
        raise TypeError("release is held at 1 by a pulse, so it cannot have units; rename it.")
    check_current(form.current, neuron, "synapse")
    return form


def check_current(given: Dimension | None, neuron: NeuronForm, what: str) -> None:
    if given is None or given is neuron.current:
        return
    if neuron.current is None:
        raise ValueError(
            f"The {what} gives a current, but the neuron has no input; name it, as in current='I'."
        )
    raise TypeError(
        f"Unit mismatch: the {what} gives a current in {spelling(given)} but the neuron expects "
        f"{spelling(neuron.current)}. Give g_max in msiemens/cm**2 for a per-area neuron and in nS for a "
        f"whole-cell one, or write the {what} in the neuron's units."
    )
