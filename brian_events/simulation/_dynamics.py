"""Join a neuron and its synapses into one set of equations.

The neuron keeps its names. The synapse's get the prefix ``syn_``, the perturbation's ``probe_``,
and the engine's own begin with ``ev_``.
"""

from dataclasses import dataclass, replace

from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from .._units import declaration
from ..models import _equations as eq
from ..models._neuron import Neuron
from ..models._synapse import Synapse, has_release


@dataclass(frozen=True)
class Shape:
    """A neuron or a synapse without its numbers."""

    equations: str
    parameters: tuple[tuple[str, Dimension], ...]
    current: Dimension
    jump: str | None  # the reset, or on_pre
    margin: str | None = None
    refractory: bool = False


def neuron_shape(neuron: Neuron, own_threshold: bool) -> Shape:
    return Shape(
        neuron.equations,
        tuple(sorted(neuron.parameters.dims.items())),
        neuron._current_dim(),
        neuron.reset,
        neuron._margin() if own_threshold else "v - ev_level",
        neuron.refractory is not None,
    )


def synapse_shape(synapse: Synapse) -> Shape:
    parameters = tuple(sorted(synapse.parameters.dims.items()))
    return Shape(synapse.equations, parameters, synapse._current_dim(), synapse.on_pre)


def definition(name: str, expression: str, dim: Dimension = DIMENSIONLESS) -> eq.Equation:
    return eq.Equation(name, expression, False, dim, declaration(dim), False)


def prefixed_names(shape: Shape, prefix: str) -> dict[str, str]:
    own = eq.declared_dimensions(shape.equations, shape.parameters)
    return {name: f"{prefix}_{name}" for name in own} | {"v_post": "v"}


def _synapse_equations(shape: Shape, prefix: str, coupled: bool) -> list[eq.Equation]:
    """`ev_<prefix>_cover` is the share of the present step that a pulse covers."""
    names, cover = prefixed_names(shape, prefix), f"ev_{prefix}_cover"
    given = [e for e in eq.parse(shape.equations) if e.expression]

    def moved(e: eq.Equation, new_names: dict[str, str]) -> eq.Equation:
        return replace(e, name=new_names[e.name], expression=eq.renamed(e.expression, new_names))

    if shape.jump is not None:
        return [moved(e, names) for e in given]
    if has_release(shape.equations):
        (release,) = [moved(e, names | {"v_pre": "ev_input_v"}) for e in given if e.name == "release"]
        held = f"{cover} + (1 - {cover})*ev_linked*({release.expression})" if coupled else cover
        return [replace(release, expression=held), *(moved(e, names) for e in given if e.name != "release")]

    # Any other use of v_pre: weigh whole right-hand sides, since they need not be linear in it.
    driven = {"v_pre"}
    for e in eq.definitions_in_order(given):
        if eq.names_in(e.expression) & driven:
            driven.add(e.name)
    on = names | {name: f"ev_{prefix}_on_{name}" for name in driven} | {"v_pre": f"ev_{prefix}_high"}
    off = names | {name: f"ev_{prefix}_off_{name}" for name in driven}
    off["v_pre"] = "ev_input_v" if coupled else f"ev_{prefix}_low"
    equations = [moved(e, variant) for e in given if e.name in driven for variant in (on, off)]
    for e in given:
        during, between = eq.renamed(e.expression, on), eq.renamed(e.expression, off)
        if during == between:
            equations.append(moved(e, names))
        elif e.differential or e.name == "I_syn":
            blend = f"{cover}*({during}) + (1 - {cover})*({between})"
            equations.append(replace(e, name=names[e.name], expression=blend))
    return equations


def node_equations(neuron: Shape, synapse: Shape, probe: Shape | None, coupled: bool) -> list[eq.Equation]:
    equations = [e for e in eq.parse(neuron.equations) if e.expression]
    equations += _synapse_equations(synapse, "syn", coupled)
    current = "ev_syn_gain*syn_I_syn"
    if probe is not None:
        equations += _synapse_equations(probe, "probe", coupled=False)
        current += " + ev_probe_gain*probe_I_syn"
    return [*equations, definition("I_syn", current, neuron.current)]
