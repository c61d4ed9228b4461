"""A synapse's checked structure on a given neuron, without its numbers.

The neuron's variables appear as ``ev_post_<slot>``, and the presynaptic voltage as `PRE`. The voltage's slot
is ``v`` whatever the neuron calls it, and another variable's is ``x_<name>``.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from brian2 import volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import spelling
from . import equations as eq
from .neuron_form import NeuronForm

POST, PRE, CURRENT, RELEASE = "ev_post_", "ev_pre_v", "I_syn", "release"
Given = tuple[tuple[str, Dimension], ...]
_HINT = " If it is a variable of the neuron, end its name with _post."


@dataclass(frozen=True)
class SynapseForm:
    equations: tuple[eq.Equation, ...]
    parameters: Given
    on_pre: tuple[eq.Statement, ...] | None
    slots: tuple[str, ...]  # of the neuron's variables that it uses
    pre_dim: Dimension

    @property
    def current(self) -> Dimension | None:
        return next((e.dim for e in self.equations if e.name == CURRENT), None)

    @property
    def has_release(self) -> bool:
        """Whether the presynaptic voltage enters through the subexpression `release` alone."""
        users = [e for e in self.equations if PRE in eq.names_in(e.expression)]
        return [(e.name, e.differential) for e in users] == [(RELEASE, False)]

    def driven_by(self, pre: str, release: str | None = None) -> list[eq.Equation]:
        """The equations with `pre` as the presynaptic voltage, or with `release` in that one's place."""
        if release is not None and self.has_release:
            return [replace(e, expression=release) if e.name == RELEASE else e for e in self.equations]
        return [e.renamed({PRE: f"({pre})"}) for e in self.equations]


def slot_of(neuron: NeuronForm, name: str) -> str:
    return "v" if name == neuron.voltage else f"x_{name}"


def _parts(
    text: str, given: Given, on_pre: str | None
) -> tuple[list[eq.Equation], dict[str, Dimension], set[str]]:
    """The equations, the synapse's own names, and the names that it takes from outside."""
    equations = [replace(e, name=CURRENT) if e.summed else e for e in eq.parse(text)]
    if sum(e.name == CURRENT for e in equations) > 1:
        raise ValueError("equations may define one current only; add the (summed) ones up as I_syn.")
    own = eq.declared_dimensions(equations, dict(given)) | eq.special_dimensions(equations)
    if "v" in own:
        raise ValueError("In a synapse v is the neuron's voltage; give your own variable another name.")
    code = eq.statements(on_pre or "", "on_pre")
    used = eq.names_in(" ".join([*(e.expression for e in equations), *(value for _, value in code)]))
    outside = {name for name in used if name == "v" or name.endswith(("_pre", "_post"))}
    return equations, own, (outside | {name for name, _ in code}) - set(own)


@lru_cache(maxsize=256)
def check_alone(text: str, given: Given, on_pre: str | None) -> None:
    """All that can be told before the neuron is known."""
    equations, own, outside = _parts(text, given, on_pre)
    code = eq.statements(on_pre or "", "on_pre")
    for e in equations:
        eq.check_known(e.expression, {*own, *outside}, f"the equation for {e.name}", _HINT)
    for _, value in code:
        eq.check_known(value, {*own, *outside}, "on_pre", _HINT)
    if any(name.endswith("_pre") for name in outside) == (on_pre is not None):
        raise ValueError("A synapse needs one input: either v_pre in its equations, or on_pre='g += w'.")
    if not any(e.name == CURRENT and e.expression for e in equations) and {n for n, _ in code} <= set(own):
        raise ValueError(
            "equations must define the current, as in 'I_syn = g*(E - v) : amp', or on_pre must change a "
            "variable of the neuron, as in 'v += w'."
        )
    if outside <= {"v", "v_post", "v_pre"}:
        faults = []
        for dim in (volt.dim, DIMENSIONLESS):
            for pre_dim in (dim, DIMENSIONLESS if dim is volt.dim else volt.dim):
                try:
                    return _check_units(equations, code, own | {"v": dim, "v_post": dim, "v_pre": pre_dim})
                except TypeError as fault:
                    faults.append(fault)
        raise faults[0]
    return None


def _check_units(
    equations: list[eq.Equation], code: tuple[eq.Statement, ...], dims: dict[str, Dimension]
) -> None:
    eq.check_equations(equations, dims)
    eq.check_statements(code, equations, dims, "on_pre")


@lru_cache(maxsize=1024)
def synapse_form(
    text: str, given: Given, on_pre: str | None, neuron: NeuronForm, source: NeuronForm | None
) -> SynapseForm:
    equations, dims, outside = _parts(text, given, on_pre)
    code, names, pre_dim = eq.statements(on_pre or "", "on_pre"), {}, (source or neuron).voltage_dim
    first_values = dict(reversed(code))
    for name in sorted(outside):
        plain = name.removesuffix("_post")
        variable = neuron.voltage if plain == "v" else plain
        if name.endswith("_pre"):
            if source is not None and name not in ("v_pre", f"{source.voltage}_pre"):
                raise ValueError(f"A synapse sees only the voltage of its source; write v_pre for {name}.")
            names[name], dims[name] = PRE, pre_dim
        elif variable in neuron.states:
            names[name], dims[name] = POST + slot_of(neuron, variable), neuron.states[variable]
        elif variable in dict(neuron.parameters) or plain != name or name in eq.names_in(first_values[name]):
            raise ValueError(
                f"The synapse uses {name!r}, but the neuron's state variables are "
                f"{', '.join(neuron.states)}. "
                f"Add it to the synapse's parameters, or give the neuron an equation for d{plain}/dt."
            )
    try:
        _check_units(equations, code, dims)
    except TypeError:
        if source is not None or PRE not in names.values():
            raise
        pre_dim = DIMENSIONLESS if pre_dim is volt.dim else volt.dim  # it is meant for another kind of source
        _check_units(equations, code, dims | {name: pre_dim for name in names if names[name] == PRE})
    if not (any(e.name == CURRENT for e in equations) or any(name in names for name, _ in code)):
        raise ValueError(
            f"on_pre changes none of the neuron's variables ({', '.join(neuron.states)}); fix it."
        )
    timed = eq.TIME in eq.names_in(" ".join([*(e.expression for e in equations), *(x for _, x in code)]))
    whole, constants = eq.split_state(
        equations, dict(given) | ({eq.TIME: dims[eq.TIME]} if timed else {}), code
    )
    form = SynapseForm(
        tuple(e.renamed(names) for e in whole),
        constants,
        None if on_pre is None else tuple((names.get(n, n), eq.renamed(x, names)) for n, x in code),
        tuple(sorted({name.removeprefix(POST) for name in names.values() if name != PRE})),
        pre_dim,
    )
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
