"""Find where a model's rates are not smooth: kinks, jumps, and sigmoids that may be as steep as a jump.

Dormand and Prince's estimate can be a hundred times too small for a step across one.
"""

import ast
from collections.abc import Iterable

from .shared_exp import linear_form

_GENTLE = 250.0  # an exponent's slope: one in 4 mV


def _switch(node: ast.AST) -> str | None:
    text = ast.unparse
    match node:
        case ast.Compare(left=ast.Name(id="ev_on")):  # steps land on a pulse's edges
            return None
        case ast.Compare():
            return f"ev_if({text(node)}, 2, 0)"
        case ast.BinOp(left=x, op=ast.Mod() | ast.FloorDiv(), right=y):
            return f"2*floor(({text(x)})/({text(y)}))"
        case ast.Call(func=ast.Name(id="clip"), args=[x, low, high]):
            return " + ".join(f"ev_if({text(x)} > {text(bound)}, 2, 0)" for bound in (low, high))
        case ast.Call(func=ast.Name(id="abs" | "sign"), args=[x]):
            return f"ev_if({text(x)} > 0, 2, 0)"
        case ast.Call(func=ast.Name(id="floor" | "ceil" | "int"), args=[x]):
            return None if isinstance(x, ast.Compare | ast.BoolOp) else f"2.0*{text(node)}"
        case ast.Call(func=ast.Name(id="exp" | "tanh"), args=[x]):
            form = linear_form(x)
            return None if form and abs(form.slope) <= _GENTLE else f"ev_max(-3, ev_min(3, ({text(x)})/4))"
    return None


def switches_in(expressions: Iterable[str]) -> list[str]:
    """Expressions that change by more than 1 in a step across such a place."""
    nodes = (node for expression in expressions for node in ast.walk(ast.parse(expression, mode="eval")))
    return list(dict.fromkeys(filter(None, map(_switch, nodes))))
