"""A neuron's checked structure, without its numbers. Its input is always called `INPUT`."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from brian2 import amp, hertz, second, volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import AREA
from . import equations as eq
from .conditions import margin, refractory_margin
from .discrete import Discrete

INPUT = "ev_input"
REFRACTORY_TIME = "ev_refractory"
_CURRENTS = ((amp / AREA).dim, amp.dim, volt.dim, (volt / second).dim, DIMENSIONLESS, hertz.dim)


@dataclass(frozen=True, eq=False)
class NeuronForm:
    equations: tuple[eq.Equation, ...]
    parameters: tuple[tuple[str, Dimension], ...]
    voltage: str
    current: Dimension | None
    margin: str | None  # of the threshold
    reset: tuple[eq.Statement, ...]
    refractory: str | None  # a margin too
    input_name: str | None
    discrete: tuple[tuple[str, str], ...]  # the booleans and integers, with their kinds

    @cached_property
    def states(self) -> dict[str, Dimension]:
        return {e.name: e.dim for e in self.equations if e.differential}

    @property
    def voltage_dim(self) -> Dimension:
        return self.states[self.voltage]


@lru_cache(maxsize=256)
def neuron_form(
    text: str,
    given: tuple[tuple[str, Dimension], ...],
    voltage: str,
    current: str | None,
    threshold: str | None,
    reset: str | None,
    refractory: str | None,
) -> NeuronForm:
    discrete = Discrete.among(eq.parse(text))
    equations = discrete.equations(eq.parse(text))
    parameters = dict(given)
    threshold, refractory = (x and discrete.reading(x) for x in (threshold, refractory))
    dims = eq.declared_dimensions(equations, parameters, [current]) | eq.special_dimensions(equations)
    _check_voltage(equations, voltage)
    _check_has_no_sums(equations)
    if current is not None:
        dims[current] = _current_dim(equations, dims, current)
    eq.check_equations(equations, dims)
    code = discrete.statements(eq.statements(reset or "", "reset"))
    eq.check_statements(code, equations, dims, "reset")
    if refractory == REFRACTORY_TIME:
        parameters[refractory] = dims[refractory] = second.dim
    if _uses_time(equations, threshold, code):
        parameters[eq.TIME] = second.dim
    whole, constants = eq.split_state(equations, parameters, code)
    return NeuronForm(
        whole if current is None else _with_input(whole, current, dims[current], current in parameters),
        constants,
        voltage,
        None if current is None else dims[current],
        None if threshold is None else margin(threshold, equations, dims, "threshold"),
        code,
        None if refractory is None else refractory_margin(refractory, equations, dims),
        current,
        tuple(discrete.kinds.items()),
    )


def _uses_time(
    equations: tuple[eq.Equation, ...], threshold: str | None, reset: tuple[eq.Statement, ...]
) -> bool:
    expressions = [*(e.expression for e in equations), threshold or "", *(value for _, value in reset)]
    return eq.TIME in eq.names_in(" ".join(expressions))


def _check_has_no_sums(equations: tuple[eq.Equation, ...]) -> None:
    for e in equations:
        if e.summed:
            raise ValueError(f"equations: the flag (summed) of {e.name} belongs in a Synapse; remove it.")


def _check_voltage(equations: tuple[eq.Equation, ...], voltage: str) -> None:
    states = {e.name: e.dim for e in equations if e.differential}
    if voltage not in states:
        likely = [name for name in states if states[name] is volt.dim] or list(states) or ["v"]
        case = " (lower-case v)" if voltage == "v" else ""
        raise ValueError(
            f"equations have no d{voltage}/dt{case}. Name the membrane potential, as in "
            f"voltage={likely[0]!r}."
        )
    if states[voltage] not in (volt.dim, DIMENSIONLESS):
        raise ValueError(f"voltage names {voltage!r}, which must be in volt or without a unit.")


def _current_dim(equations: tuple[eq.Equation, ...], dims: dict[str, Dimension], current: str) -> Dimension:
    users = [e for e in equations if current in eq.names_in(e.expression) and e.name != current]
    if not users:
        raise ValueError(
            f"equations must use {current}, the input current (inward positive). Add it to the voltage's "
            "equation, name your own input as in current='I', or pass current=None if synapses act on the "
            "neuron's variables through on_pre alone."
        )
    if current in dims:
        return dims[current]
    eq.check_name(current)
    eq.check_equations([e for e in equations if e not in users], dims | {current: DIMENSIONLESS})
    flags = [e for e in equations if e.unit == "boolean"]
    faults = list[TypeError]()
    for guess in _CURRENTS:
        try:
            eq.check_equations([*users, *flags], dims | {current: guess})
        except TypeError as fault:
            faults.append(fault)
        else:
            return guess
    # A complaint about the current would only be about our guess at its unit.
    raise next((f for f in faults if "should be" in str(f)), faults[0])


def _with_input(
    equations: tuple[eq.Equation, ...], current: str, dim: Dimension, has_value: bool
) -> tuple[eq.Equation, ...]:
    """A current that has a value or an equation of its own keeps it, and the input is added."""
    if not has_value and all(e.name != current for e in equations):
        return (*equations, eq.definition(current, INPUT, dim))
    total = {current: f"({current} + {INPUT})"}
    return tuple(
        e if e.name == current else replace(e, expression=eq.renamed(e.expression, total)) for e in equations
    )
