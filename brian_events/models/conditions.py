"""Conditions as margins: plain numbers that rise through zero where the condition becomes true."""

import ast
from collections.abc import Mapping, Sequence
from functools import reduce

from brian2 import second
from brian2.units.fundamentalunits import Dimension

from ..base.units import declaration
from . import equations as eq

# A refractory time ends so much early, in seconds, that an input which is due at its very end is heard.
_JUST_BEFORE = 1e-12
ROUNDING = 1e-13  # of a border; a jump exactly onto it counts


def _moves(node: ast.expr, equations: Sequence[eq.Equation]) -> bool:
    """Whether it changes between events. Then it equals a number only for an instant, which a step misses."""
    moving = {e.name for e in equations if e.differential and not e.expression.startswith(("0*", "0/"))}
    return bool(moving & eq.names_in(eq.spelled_out(ast.unparse(node), equations)))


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
                if isinstance(test, ast.GtE | ast.LtE):
                    return f"({excess} + {ROUNDING}*abs({ast.unparse(low)}))/({unit}) + 1e-300"
                return f"({excess})/({unit})"
            case ast.Compare(left=left, ops=[ast.Eq()], comparators=[right]) if not _moves(node, equations):
                from_both_sides = [ast.Compare(left, [test], [right]) for test in (ast.GtE(), ast.LtE())]
                return of(ast.BoolOp(ast.And(), list[ast.expr](from_both_sides)))
            case ast.Compare(left=left, ops=[ast.NotEq()], comparators=[right]):
                return f"-({of(ast.Compare(left, [ast.Eq()], [right]))})"
            case ast.Constant(value=bool() as holds):
                return "1.0" if holds else "-1.0"
        raise ValueError(
            f"{where} must be a comparison with < or >, such as 'v > -50*mV', or several joined by and/or; "
            f"rewrite {ast.unparse(node)!r}."
        )

    eq.check_no_draws(condition, where)
    flags = [e for e in equations if e.unit == "boolean"]
    return of(eq.syntax_tree(eq.spelled_out(condition, flags), where))


def is_a_time(refractory: str, dims: Mapping[str, Dimension]) -> bool:
    """As opposed to a condition."""
    eq.syntax_tree(refractory, "refractory")
    return eq.dimension_of(refractory, dims, "refractory") is second.dim


def refractory_margin(text: str, equations: Sequence[eq.Equation], dims: Mapping[str, Dimension]) -> str:
    """Positive while the neuron stays refractory. `text` is a condition or a time, as in Brian2."""
    if is_a_time(text, dims):
        text = f"{eq.SINCE_SPIKE} + {_JUST_BEFORE}*second < ({text})"
    return margin(text, equations, dims, "refractory")
