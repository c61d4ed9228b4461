"""Take out of the rates what follows from the parameters alone, so that it is computed once.

Each member has parameters of its own, so the compiler cannot do that. A division takes as long as ten
products, and a power such as a temperature factor as long as a hundred.
"""

import ast
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...models.equations import TIME
from .program import DERIVE, Phase
from .writer import Code, own

_DERIVED = "ev_derived"  # with a number


class Split(NamedTuple):
    phases: list[Phase]
    variables: tuple[str, ...]  # that hold the derived values


def _names_in(node: ast.AST) -> set[str]:
    functions = {x.func for x in ast.walk(node) if isinstance(x, ast.Call)}
    return {x.id for x in ast.walk(node) if isinstance(x, ast.Name) and x not in functions}


def _is_costly(node: ast.AST) -> bool:
    return any(isinstance(x, ast.Call | ast.Div | ast.Pow) for x in ast.walk(node))


class _Splitter(ast.NodeTransformer):
    def __init__(self, parameters: Collection[str], may_invert: bool) -> None:
        self.fixed = set(parameters)  # and the temporaries that follow from them
        self.may_invert = may_invert
        self.once = Code()
        self.variables: dict[str, str] = {}  # by their expressions

    def _is_fixed(self, node: ast.AST) -> bool:
        names = _names_in(node)
        return bool(names) and names <= self.fixed

    def _derived(self, expression: str) -> ast.Name:
        if expression not in self.variables:
            name = self.variables[expression] = f"{_DERIVED}{len(self.variables)}"
            self.once.lines += [f"{name}_value = {expression}", f"{name} = {name}_value"]
        return ast.Name(self.variables[expression])

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.BinOp | ast.Call) and self._is_fixed(node) and _is_costly(node):
            return self._derived(ast.unparse(node))
        match node:
            case ast.BinOp(left, ast.Div(), right) if self.may_invert and self._is_fixed(right):
                return ast.BinOp(self.visit(left), ast.Mult(), self._derived(f"1/({ast.unparse(right)})"))  # type: ignore[arg-type]
        return self.generic_visit(node)

    def statement(self, line: str) -> str:
        name, expression = line.split(" = ", maxsplit=1)
        tree = ast.parse(expression, mode="eval")
        if name.removeprefix("ev_t").isdigit() and self._is_fixed(tree):
            self.fixed.add(name)
            self.once.lines.append(line)
        return f"{name} = {ast.unparse(self.visit(tree))}"


def with_derived(name: str, code: Code, parameters: Iterable[tuple[str, object]], is_smooth: bool) -> Split:
    """The phase of this name, after any that derives its values.

    A product with an inverse can differ from the quotient in its last digit. That would matter where a whole
    number is tested or rounded down, so only smooth rates get such products.
    """
    fixed = {own(x) for x, _ in parameters if x != TIME}
    splitter = _Splitter(fixed, may_invert=is_smooth)
    phases = [Phase(name, "\n".join(map(splitter.statement, code.lines)))]
    if splitter.variables:
        phases.insert(0, Phase(DERIVE, str(splitter.once)))
    return Split(phases, tuple(splitter.variables.values()))
