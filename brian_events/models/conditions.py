"""Conditions as margins: plain numbers that rise through zero where the condition becomes true."""

import ast
import re
from collections.abc import Mapping, Sequence
from functools import reduce

from brian2 import second
from brian2.units.fundamentalunits import Dimension

from ..base.units import declaration
from . import equations as eq

SINCE_SPIKE = "ev_since"


def margin(
    condition: str, equations: Sequence[eq.Equation], dims: Mapping[str, Dimension], where: str
) -> str:
    def of(node: ast.expr) -> str:
        match node:
            case ast.BoolOp(op=op, values=values):
                pair = "clip({}, -1e300, {})" if isinstance(op, ast.And) else "clip({}, {}, 1e300)"
                return reduce(pair.format, map(of, values))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return f"-({of(operand)})"
            case (
                ast.Compare(left=high, ops=[ast.Gt() | ast.GtE() as test], comparators=[low])
                | ast.Compare(left=low, ops=[ast.Lt() | ast.LtE() as test], comparators=[high])
            ):
                excess = f"({ast.unparse(high)}) - ({ast.unparse(low)})"
                unit = declaration(eq.dimension_of(excess, dims, where))
                if isinstance(test, ast.GtE | ast.LtE):  # a jump exactly onto the border counts
                    excess += f" + 1e-13*abs({ast.unparse(low)})"
                return f"({excess})/({unit})"
        raise ValueError(
            f"{where} must be a comparison with < or >, such as 'v > -50*mV', or several joined by and/or; "
            f"rewrite {ast.unparse(node)!r}."
        )

    eq.check_no_draws(condition, where)
    flags = [e for e in equations if e.unit == "boolean"]
    return of(eq.syntax_tree(eq.spelled_out(condition, flags), where))


def refractory_margin(text: str, equations: Sequence[eq.Equation], dims: Mapping[str, Dimension]) -> str:
    """Positive while the neuron stays refractory. `text` is a condition or a time, as in Brian2."""
    text = re.sub(r"(?<![\w.])t\s*-\s*lastspike\b", SINCE_SPIKE, text)
    dims = {name: dim for name, dim in dims.items() if name != eq.TIME} | {SINCE_SPIKE: second.dim}
    eq.syntax_tree(text, "refractory")
    if eq.dimension_of(text, dims, "refractory") is second.dim:
        text = f"{SINCE_SPIKE} < ({text})"
    return margin(text, equations, dims, "refractory")
