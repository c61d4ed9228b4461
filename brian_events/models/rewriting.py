"""Replace parts of Brian2 code by their syntax, in equations, conditions and statements."""

import ast
import re
from collections.abc import Callable, Collection
from functools import lru_cache

from . import equations as eq

Change = Callable[[ast.expr], str | None]  # the text that takes a node's place, if any does
_ASSIGNMENT = re.compile(r"(\s*[A-Za-z_]\w*\s*[-+*/]?=)(.+)")


class _Replacer(ast.NodeTransformer):
    def __init__(self, change: Change) -> None:
        self.change = change

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Call):  # A function's name is no value.
            node.args = [self.visit(argument) for argument in node.args]  # type: ignore[misc]
        else:
            self.generic_visit(node)
        text = self.change(node) if isinstance(node, ast.expr) else None
        return node if text is None else ast.parse(text, mode="eval").body


def in_expression(text: str, names: Collection[str], change: Change) -> str:
    """Inner nodes come first. Text without any of these `names` stays as it was written."""
    if eq.names_in(text).isdisjoint(names):
        return text
    try:
        tree = ast.parse(" ".join(eq.without_comments(text).split()), mode="eval")
    except SyntaxError:
        raise ValueError(f"Cannot read {text.strip()!r}; check its brackets and operators.") from None
    return ast.unparse(_Replacer(change).visit(tree.body))


def in_equations(text: str, names: Collection[str], change: Change) -> str:
    if eq.names_in(eq.right_sides(text)).isdisjoint(names):
        return text

    def right_side(match: re.Match[str]) -> str:
        new = in_expression(match[1], names, change)
        return match[0] if new == match[1] else f"= {new} :"

    return re.sub(r"=([^:]*):", right_side, eq.without_comments(text))


def in_statements(code: str, names: Collection[str], change: Change) -> str:
    if eq.names_in(code).isdisjoint(names):
        return code
    lines = []
    for line in re.split(r"[;\n]", eq.without_comments(code)):
        match = _ASSIGNMENT.fullmatch(line)
        lines.append(f"{match[1]} {in_expression(match[2], names, change).strip()}" if match else line)
    return "\n".join(lines)


def _since_and_free(node: ast.expr) -> str | None:
    """Brian2's names for refractoriness in ours, which need no clock where they count from the last spike."""
    match node:
        case ast.Name(id=name) if name.startswith("lastspike") and name in REFRACTORY_NAMES:
            return f"t - {eq.SINCE_SPIKE}{name.removeprefix('lastspike')}"
        case ast.Name(id=name) if name in REFRACTORY_NAMES:
            return f"{eq.FREE}{name.removeprefix('not_refractory')} > 0.5"
        case ast.BinOp(ast.Name(id="t"), ast.Sub(), ast.BinOp(ast.Name(id="t"), ast.Sub(), since)):
            return ast.unparse(since)
    return None


REFRACTORY_NAMES = {name + side for name in ("lastspike", "not_refractory") for side in ("", "_pre", "_post")}


@lru_cache(maxsize=1024)
def with_our_refractory_names(rewrite: Callable[[str, Collection[str], Change], str], text: str) -> str:
    """`rewrite` is the one of the three above that suits the text."""
    return rewrite(text, REFRACTORY_NAMES, _since_and_free)
