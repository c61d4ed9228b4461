"""A neuron's checked structure, without its numbers. Its input is always called `INPUT`."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from brian2 import amp, hertz, second, volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import AREA
from . import equations as eq
from .conditions import is_a_time, margin, refractory_margin
from .discrete import Discrete
from .rewriting import in_equations, in_expression, in_statements, with_our_refractory_names

INPUT = "ev_input"
REFRACTORY_TIME = "ev_refractory"
IDLE = "ev_idle"  # the variable of a neuron that has none
OF_REFRACTORINESS = {eq.SINCE_SPIKE: second.dim, eq.FREE: DIMENSIONLESS}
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
    is_refractory_for_a_time: bool

    @cached_property
    def states(self) -> dict[str, Dimension]:
        return {e.name: e.dim for e in self.equations if e.differential}

    @property
    def voltage_dim(self) -> Dimension:
        return self.states[self.voltage]

    @cached_property
    def recalls_its_spike(self) -> bool:
        """Whether it needs the time of its last spike even after it has ceased to be refractory."""
        expressions = [*(e.expression for e in self.equations), self.margin or ""]
        return eq.SINCE_SPIKE in eq.names_in(" ".join(expressions))


@lru_cache(maxsize=256)
def neuron_form(
    text: str,
    given: tuple[tuple[str, Dimension], ...],
    voltage: str | None,
    current: str | None,
    threshold: str | None,
    reset: str | None,
    refractory: str | None,
) -> NeuronForm:
    parsed = eq.parse(with_our_refractory_names(in_equations, text))
    discrete = Discrete.among(parsed)
    equations = discrete.equations(parsed)
    threshold = _as_condition(threshold, discrete)
    refractory = _as_condition(refractory, discrete)
    parameters = dict(given)
    dims = eq.declared_dimensions(equations, parameters, [current]) | eq.special_dimensions(equations)
    dims |= OF_REFRACTORINESS
    _check_voltage(equations, voltage)
    _check_has_no_sums(equations)
    if current is not None:
        dims[current] = _current_dim(equations, dims, current)
    eq.check_equations(equations, dims)
    code = discrete.statements(eq.statements(with_our_refractory_names(in_statements, reset or ""), "reset"))
    eq.check_statements(code, equations, dims, "reset")
    if refractory == REFRACTORY_TIME:
        parameters[refractory] = dims[refractory] = second.dim
    if _uses_time(equations, f"{threshold} {refractory}", code):
        parameters[eq.TIME] = second.dim
    whole, constants = eq.split_state(equations, parameters, code)
    whole, voltage = _with_a_voltage(whole, voltage)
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
        refractory is not None and is_a_time(refractory, dims),
    )


def _as_condition(text: str | None, discrete: Discrete) -> str | None:
    return text and discrete.reading(with_our_refractory_names(in_expression, text))


def _with_a_voltage(
    equations: tuple[eq.Equation, ...], voltage: str | None
) -> tuple[tuple[eq.Equation, ...], str]:
    """Where none is named, the first variable stands in. Without any, one is added that stays zero."""
    first = next((e.name for e in equations if e.differential), None)
    if voltage or first:
        return equations, voltage or str(first)
    return (*equations, eq.Equation(IDLE, f"-{IDLE}/ms", True, DIMENSIONLESS, "1")), IDLE


def _uses_time(equations: tuple[eq.Equation, ...], conditions: str, reset: tuple[eq.Statement, ...]) -> bool:
    expressions = [*(e.expression for e in equations), conditions, *(value for _, value in reset)]
    return eq.TIME in eq.names_in(" ".join(expressions))


def _check_has_no_sums(equations: tuple[eq.Equation, ...]) -> None:
    for e in equations:
        if e.summed:
            raise ValueError(f"equations: the flag (summed) of {e.name} belongs in a Synapse; remove it.")


def _check_voltage(equations: tuple[eq.Equation, ...], voltage: str | None) -> None:
    states = {e.name: e.dim for e in equations if e.differential}
    if voltage is None or voltage in states:
        return
    likely = [name for name in states if states[name] is volt.dim] or list(states) or ["v"]
    case = " (lower-case v)" if voltage == "v" else ""
    raise ValueError(
        f"equations have no d{voltage}/dt{case}. Name the membrane potential, as in "
        f"voltage={likely[0]!r}; or pass voltage=None if there is none."
    )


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
