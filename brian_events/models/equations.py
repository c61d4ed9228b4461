"""Parse equation strings, and explain their faults in the user's own terms."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import brian2
from brian2 import (
    DEFAULT_CONSTANTS,
    DEFAULT_FUNCTIONS,
    DimensionMismatchError,
    Equations,
    Function,
    Quantity,
    second,
)
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Variable
from brian2.equations.equations import EquationError, parse_string_equations
from brian2.parsing.expressions import parse_expression_dimensions
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base import checks
from ..base.units import declaration, spelling
from .names import check_name
from .timed_arrays import LOOK_UP
from .value import Parameters

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_FLAGS = {
    *("constant", "shared", "unless refractory", "constant over dt"),
    *("clock-driven", "event-driven", "summed"),
}
TIME = "t"
SINCE_SPIKE = "ev_since"  # t - lastspike
FREE = "ev_free"  # not_refractory, as a number
NEVER_SPIKED = {SINCE_SPIKE: 1e4, FREE: 1.0}  # as in Brian2
SELECT = "ev_if"  # the function of a condition and two plain numbers, which gives one of these
_OUR_FUNCTIONS = {
    SELECT: Function(None, arg_units=[1, 1, 1], return_unit=1),
    LOOK_UP: Function(None, arg_units=[1, 1], return_unit=1),
}
_FUNCTIONS = DEFAULT_FUNCTIONS | _OUR_FUNCTIONS
_CLOCK = "The step is chosen for each trial; write the term as a differential equation."
_REFUSED = {
    "xi": "Noise belongs in the equations; in a reset or in on_pre use randn().",
    "poisson": "Use rand() in on_pre, or apply a Poisson train as a Stimulus.",
    "dt": _CLOCK,
    **dict.fromkeys(["i", "j", "N"], "A model describes one neuron or synapse; write a number in its place."),
    SINCE_SPIKE: "In a synapse, write lastspike_pre or lastspike_post.",
    FREE: "In a synapse, write not_refractory_pre or not_refractory_post.",
    "lastupdate": "Write the decay as an equation such as 'du/dt = -u/tau : 1 (event-driven)' instead.",
}
UNITS: dict[str, Quantity] = DEFAULT_UNITS | {
    name: unit for name, unit in vars(brian2).items() if isinstance(unit, Quantity)
}
DRAWS = frozenset(["rand", "randn"])
Statement = tuple[str, str]  # a variable, and its new value
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.Name, ast.Constant),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
)


@dataclass(frozen=True)
class Equation:
    name: str
    expression: str  # empty for a bare declaration
    differential: bool
    dim: Dimension
    unit: str
    held_when_refractory: bool = False
    summed: bool = False

    def renamed(self, new_names: Mapping[str, str]) -> "Equation":
        name = new_names.get(self.name, self.name)
        return replace(self, name=name, expression=renamed(self.expression, new_names))


def definition(name: str, expression: str, dim: Dimension = DIMENSIONLESS) -> Equation:
    return Equation(name, expression, False, dim, declaration(dim))


def constant_between_events(name: str, dim: Dimension) -> Equation:
    """A parameter that statements change is a state variable without a rate."""
    return Equation(name, f"0*{name}/second", True, dim, declaration(dim))


def as_text(equations: str | Equations) -> str:
    checks.instance("equations", equations, (str, Equations), "a Brian2 equation string or Equations object")
    if isinstance(equations, str):
        return equations
    return "\n".join(line_of(name, line) for name, line in equations.items())


def line_of(name: str, line: "brian2.equations.equations.SingleEquation") -> str:
    """A linked variable is a plain parameter here, to which a connection gives its value."""
    left = f"d{name}/dt" if line.type == "differential equation" else name
    right = "" if line.expr is None else f" = {' '.join(line.expr.code.split())}"
    flags = f" ({', '.join(line.flags)})" if line.flags and "linked" not in line.flags else ""
    return f"{left}{right} : {_unit(line)}{flags}"


def without_comments(code: str) -> str:
    return re.sub(r"#.*", "", code)


def right_sides(text: str) -> str:
    return " ".join(re.findall(r"=([^:]*):", without_comments(text)))


def assigned_in(code: str) -> set[str]:
    return set(re.findall(r"(?:^|[;\n])\s*([A-Za-z_]\w*)\s*[-+*/]?=(?!=)", without_comments(code)))


def renamed_equations(text: str, new_names: Mapping[str, str]) -> str:
    """For one equation a line. Units and flags stay as they are."""
    lines = []
    for line in text.splitlines():
        code, _, rest = line.partition(":")
        rate = re.match(r"d(\w+)/dt", code)
        left = f"d{new_names.get(rate[1], rate[1])}/dt" if rate else ""
        lines.append(f"{left}{renamed(code[rate.end() if rate else 0 :], new_names)}:{rest}")
    return "\n".join(lines)


def _unit(line: "brian2.equations.equations.SingleEquation") -> str:
    return declaration(line.dim) if line.var_type == "float" else line.var_type


def names_in(code: str) -> set[str]:
    return set(_NAME.findall(code)) - {"and", "or", "not", "True", "False"}


def renamed(code: str, new_names: Mapping[str, str]) -> str:
    return _NAME.sub(lambda match: new_names.get(match[0], match[0]), code)


def syntax_tree(expression: str, where: str) -> ast.expr:
    """Arithmetic on numbers and names alone, so that a model's text can never be a program."""
    try:
        tree = ast.parse(expression.strip(), mode="eval")
    except SyntaxError:
        raise ValueError(f"{where}: cannot read {expression!r}; check its brackets and operators.") from None
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and not isinstance(node.value, int | float)
        if is_text or not isinstance(node, _SYNTAX):
            raise ValueError(f"{where}: {expression!r} may hold only numbers, names and arithmetic.")
        if isinstance(node, ast.BitXor):
            raise ValueError(f"{where}: write a power as ** and not ^ in {expression!r}.")
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) not in _FUNCTIONS:
            raise ValueError(
                f"{where}: {ast.unparse(node.func)!r} is not one of Brian2's functions. Put your own, or a "
                "TimedArray, into parameters."
            )
    return tree.body


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Equation, ...]:
    if not re.sub(r"#.*", "", text).strip():
        return ()
    # Brian2's parser hands each expression to SymPy, so their syntax is vetted first.
    for expression in re.findall(r"=([^:]*):", re.sub(r"#.*", "", text)):
        syntax_tree(" ".join(expression.split()), "equations")
    try:
        parsed = parse_string_equations(text)
    except (EquationError, SyntaxError, ValueError) as error:
        raise ValueError(f"equations: each line must read like 'dv/dt = ... : volt'. {error}") from None
    equations = []
    for name, line in parsed.items():
        if unknown := set(line.flags) - _FLAGS:
            raise ValueError(f"equations: the flag ({unknown.pop()}) of {name} is not supported; remove it.")
        equations.append(
            Equation(
                name=name,
                expression=" ".join(line.expr.code.split()) if line.expr is not None else "",
                differential=line.type == "differential equation",
                dim=line.dim,
                unit=_unit(line),
                held_when_refractory="unless refractory" in line.flags,
                summed="summed" in line.flags,
            )
        )
    return tuple(equations)


def definitions_in_order(equations: Iterable[Equation]) -> list[Equation]:
    """The subexpressions, each after those that it uses."""
    defined = {e.name: e for e in equations if e.expression and not e.differential}
    uses = {name: sorted(names_in(e.expression) & set(defined)) for name, e in defined.items()}
    try:
        return [defined[name] for name in TopologicalSorter(uses).static_order()]
    except CycleError as error:
        raise ValueError(f"equations: {' -> '.join(error.args[1])} are defined by each other.") from None


def spelled_out(code: str, equations: Iterable[Equation]) -> str:
    """With every subexpression replaced by its definition."""
    for e in reversed(definitions_in_order(equations)):
        code = renamed(code, {e.name: f"({e.expression})"})
    return code


@lru_cache(maxsize=256)
def statements(code: str, where: str) -> tuple[Statement, ...]:
    """A reset or on_pre as plain assignments."""
    found = []
    for line in filter(str.strip, re.split(r"[;\n]", re.sub(r"#.*", "", code))):
        match = re.fullmatch(r"\s*([A-Za-z_]\w*)\s*([-+*/]?=)(.+)", line)
        if not match:
            raise ValueError(f"{where}: write {line.strip()!r} like 'x = ...' or 'x += ...'.")
        value = ast.unparse(syntax_tree(match[3], where))
        found.append((match[1], value if match[2] == "=" else f"{match[1]} {match[2][0]} ({value})"))
    return tuple(found)


def check_known(expression: str, known: Iterable[str], where: str, hint: str = "") -> None:
    unknown = names_in(expression).difference(known)
    # The more telling complaint comes first: lastupdate before t.
    for name in sorted(unknown, key=lambda name: (name not in _REFUSED, -len(name), name)):
        if advice := _REFUSED.get("xi" if name.startswith("xi_") else name):
            raise ValueError(f"{where} uses {name!r}. {advice}")
        if not (name in UNITS or name in _FUNCTIONS or name in DEFAULT_CONSTANTS):
            raise ValueError(f"{where} uses {name!r}, which has no value; add it to parameters.{hint}")


def dimension_of(expression: str, dims: Mapping[str, Dimension], where: str) -> Dimension:
    check_known(expression, dims, where)
    variables = {}
    for name in names_in(expression):
        if name in dims:
            variables[name] = Variable(name, dimensions=dims[name], dtype=float)
        elif name in UNITS:
            variables[name] = Constant(name, float(UNITS[name]), dimensions=UNITS[name].dim)
        else:
            variables[name] = _FUNCTIONS.get(name) or DEFAULT_CONSTANTS[name]
    try:
        return parse_expression_dimensions(expression, variables)
    except (DimensionMismatchError, SyntaxError, TypeError) as error:
        raise TypeError(f"Unit mismatch in {where}: {error}") from None


def noises_in(equations: Iterable[Equation]) -> list[str]:
    return sorted(
        {name for e in equations for name in names_in(e.expression) if re.fullmatch(r"xi(_\w+)?", name)}
    )


def special_dimensions(equations: Iterable[Equation]) -> dict[str, Dimension]:
    return {TIME: second.dim} | dict.fromkeys(noises_in(equations), second.dim**-0.5)


@lru_cache(maxsize=256)
def divisors_in(text: str) -> frozenset[str]:
    """The names by which the equations divide."""
    nodes = (node for e in parse(text) if e.expression for node in ast.walk(syntax_tree(e.expression, "")))
    quotients = (node for node in nodes if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div))
    return frozenset(node.right.id for node in quotients if isinstance(node.right, ast.Name))


def check_no_draws(expression: str, where: str) -> None:
    if names_in(expression) & DRAWS:
        raise ValueError(
            f"{where} draws a random number, which only a reset or on_pre can; use xi for noise."
        )


def check_units(expression: str, expected: Dimension, dims: Mapping[str, Dimension], where: str) -> None:
    found = dimension_of(expression, dims, where)
    if found is not expected:
        timeless = found is expected * second.dim and "/dt" in where
        advice = "Divide it by the model's unit of time, such as ms." if timeless else ""
        raise TypeError(
            f"Unit mismatch in {where}: {expression!r} is {spelling(found)} but should be "
            f"{spelling(expected)}. {advice or 'Check the units of its parameters.'}"
        )


def check_equations(equations: Sequence[Equation], dims: Mapping[str, Dimension]) -> None:
    flags = [e for e in equations if e.unit == "boolean"]  # Brian2's check must see their comparisons
    for e in equations:
        expression = spelled_out(e.expression, flags)
        check_no_draws(expression, f"The equation for {e.name}")
        if e.differential:
            check_units(expression, e.dim / second.dim, dims, f"the equation for d{e.name}/dt")
        elif e.expression:
            check_units(expression, e.dim, dims, f"the equation for {e.name}")


def check_statements(
    code: Iterable[Statement], equations: Iterable[Equation], dims: Mapping[str, Dimension], where: str
) -> None:
    """A name that is new becomes a temporary."""
    equations = list(equations)
    dims = {name: dim for name, dim in dims.items() if name not in noises_in(equations)}
    fixed = {e.name for e in definitions_in_order(equations)}
    for name, value in code:
        if name == TIME or name in fixed:
            raise ValueError(f"{where} cannot change {name!r}, which an equation defines; remove either.")
        if name not in dims:
            dims[name] = dimension_of(value, dims, where)
            check_name(name)
        check_units(value, dims[name], dims, where)


def declared_dimensions(
    equations: Sequence[Equation], given: Mapping[str, Dimension], optional: Iterable[str | None] = ()
) -> dict[str, Dimension]:
    """The unit of every variable and parameter, once their names are known to be sound."""
    dims = dict(given)
    for name in [*dims, *(e.name for e in equations)]:
        check_name(name)
    for e in equations:
        if e.expression and e.name in dims:
            fix = f", and give its start as initial={{{e.name!r}: ...}}" if e.differential else ""
            raise ValueError(f"{e.name} has an equation, so take it out of parameters{fix}.")
        if not e.expression and e.name not in dims and e.name not in optional:
            raise ValueError(f"{e.name} is declared but has no value; add it to parameters.")
        if dims.setdefault(e.name, e.dim) is not e.dim:
            raise TypeError(f"Unit mismatch: the equations declare {e.name} as {spelling(e.dim)}.")
    definitions_in_order(equations)
    return dims


def split_state(
    equations: Iterable[Equation], parameters: Mapping[str, Dimension], code: Iterable[Statement]
) -> tuple[tuple[Equation, ...], tuple[tuple[str, Dimension], ...]]:
    """The equations and the true parameters, given the statements that run at events."""
    changed = {name for name, _ in code}
    held = [constant_between_events(name, dim) for name, dim in parameters.items() if name in changed]
    constants = tuple((name, dim) for name, dim in parameters.items() if name not in changed)
    return (*(e for e in equations if e.expression), *held), constants


def check_state(
    text: str, state: Parameters, argument: str, more: Mapping[str, Dimension] | None = None
) -> None:
    dims = {e.name: e.dim for e in parse(text) if e.differential}
    dims |= {name: dim for name, dim in (more or {}).items() if name in state}
    for name in state:
        if name not in dims:
            raise ValueError(f"{argument} names {name!r}, but the state variables are {', '.join(dims)}.")
        if state.dims[name] is not dims[name]:
            raise TypeError(f"{argument}[{name!r}] has the wrong units; it needs {spelling(dims[name])}.")
