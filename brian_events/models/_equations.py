"""Parse equation strings, and explain their faults in the user's own terms."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, DimensionMismatchError, second
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Variable
from brian2.equations.equations import EquationError, parse_string_equations
from brian2.parsing.expressions import parse_expression_dimensions
from brian2.units.fundamentalunits import Dimension

from .._units import declaration, spelling
from ._names import check_name
from ._value import Parameters

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_FLAGS = {"constant", "shared", "unless refractory", "constant over dt", "clock-driven", "event-driven"}
_NOT_AUTONOMOUS = {"t", "dt", "i", "xi", "rand", "randn", "poisson", "timestep", "lastspike"}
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
    held_when_refractory: bool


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
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) not in DEFAULT_FUNCTIONS:
            raise ValueError(f"{where}: {ast.unparse(node.func)!r} is not one of Brian2's functions.")
    return tree.body


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Equation, ...]:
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
                unit=declaration(line.dim) if line.var_type == "float" else line.var_type,
                held_when_refractory="unless refractory" in line.flags,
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


@lru_cache(maxsize=256)
def statements(code: str, where: str) -> tuple[tuple[str, str, str], ...]:
    """Each (variable, operator, expression) of a reset or of on_pre."""
    found = []
    for line in filter(str.strip, re.split(r"[;\n]", re.sub(r"#.*", "", code))):
        match = re.fullmatch(r"\s*([A-Za-z_]\w*)\s*([-+*/]?=)(.+)", line)
        if not match:
            raise ValueError(f"{where}: write {line.strip()!r} like 'x = ...' or 'x += ...'.")
        found.append((match[1], match[2], ast.unparse(syntax_tree(match[3], where))))
    return tuple(found)


def dimension_of(expression: str, dims: Mapping[str, Dimension], where: str) -> Dimension:
    variables = {}
    for name in sorted(names_in(expression)):
        if name in dims:
            variables[name] = Variable(name, dimensions=dims[name], dtype=float)
        elif name in _NOT_AUTONOMOUS or name.startswith("xi_"):
            raise ValueError(
                f"{where} uses {name!r}. A steady delay needs a model without noise that depends on its "
                "state alone; remove that term."
            )
        elif name in DEFAULT_UNITS:
            variables[name] = Constant(name, float(DEFAULT_UNITS[name]), dimensions=DEFAULT_UNITS[name].dim)
        elif name in DEFAULT_FUNCTIONS or name in DEFAULT_CONSTANTS:
            variables[name] = DEFAULT_FUNCTIONS.get(name) or DEFAULT_CONSTANTS[name]
        else:
            raise ValueError(f"{where} uses {name!r}, which has no value; add it to parameters.")
    try:
        return parse_expression_dimensions(expression, variables)
    except (DimensionMismatchError, SyntaxError, TypeError) as error:
        raise TypeError(f"Unit mismatch in {where}: {error}") from None


def check_units(expression: str, expected: Dimension, dims: Mapping[str, Dimension], where: str) -> None:
    found = dimension_of(expression, dims, where)
    if found is not expected:
        raise TypeError(
            f"Unit mismatch in {where}: {expression!r} is {spelling(found)} but should be "
            f"{spelling(expected)}. Check the units of its parameters."
        )


def check_equations(equations: Iterable[Equation], dims: Mapping[str, Dimension]) -> None:
    for e in equations:
        if e.differential:
            check_units(e.expression, e.dim / second.dim, dims, f"the equation for d{e.name}/dt")
        elif e.expression:
            check_units(e.expression, e.dim, dims, f"the equation for {e.name}")


def check_statements(code: str, allowed: set[str], dims: Mapping[str, Dimension], where: str) -> None:
    for name, operator, expression in statements(code, where):
        if name not in allowed:
            raise ValueError(f"{where} may change only {', '.join(sorted(allowed))}, not {name!r}.")
        result = expression if operator == "=" else f"{name} {operator[0]} ({expression})"
        check_units(result, dims[name], dims, where)


@lru_cache(maxsize=256)
def declared_dimensions(text: str, given: tuple[tuple[str, Dimension], ...]) -> dict[str, Dimension]:
    """The unit of every variable and parameter, once their names are known to be sound."""
    equations, dims = parse(text), dict(given)
    for name in [*dims, *(e.name for e in equations)]:
        check_name(name)
    for e in equations:
        if e.expression and e.name in dims:
            raise ValueError(f"{e.name} has an equation, so take it out of parameters.")
        if not e.expression and e.name not in dims and e.name != "I_syn":
            raise ValueError(f"{e.name} is declared but has no value; add it to parameters.")
        if dims.setdefault(e.name, e.dim) is not e.dim:
            raise TypeError(f"Unit mismatch: the equations declare {e.name} as {spelling(e.dim)}.")
    if "I_syn" in dict(given):
        raise ValueError("I_syn is the synapse's current, so take it out of parameters.")
    definitions_in_order(equations)
    return dims


def check_state(text: str, state: Parameters, argument: str) -> None:
    dims = {e.name: e.dim for e in parse(text) if e.differential}
    for name in state:
        if name not in dims:
            raise ValueError(f"{argument} names {name!r}, but the state variables are {', '.join(dims)}.")
        if state.dims[name] is not dims[name]:
            raise TypeError(f"{argument}[{name!r}] has the wrong units; it needs {spelling(dims[name])}.")
