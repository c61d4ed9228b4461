"""Let a model's rate functions share their calls to exp.

exp(a*u + b) is exp(b) * exp(g*u)**k wherever a = k*g, so slopes with a common divisor need one exp and
a few products. This is algebra, not an approximation: the rounding error grows to about k ulp.
"""

import ast
import math
from fractions import Fraction
from typing import NamedTuple

_HIGHEST_POWER = 128
_LARGEST_OFFSET = 30.0  # keeps both factors far from overflow


class Linear(NamedTuple):
    """slope * variable + offset, in SI."""

    variable: str | None  # None for a plain number
    slope: float
    offset: float


def _combined(left: Linear, operator: ast.operator, right: Linear) -> Linear | None:
    variable = left.variable or right.variable
    has_a_number = None in (left.variable, right.variable)
    if isinstance(operator, ast.Add | ast.Sub) and (has_a_number or left.variable == right.variable):
        sign = 1 if isinstance(operator, ast.Add) else -1
        return Linear(variable, left.slope + sign * right.slope, left.offset + sign * right.offset)
    if isinstance(operator, ast.Mult) and has_a_number:
        slope = left.slope * right.offset + right.slope * left.offset
        return Linear(variable, slope, left.offset * right.offset)
    if isinstance(operator, ast.Div) and right.variable is None and right.offset:
        return Linear(variable, left.slope / right.offset, left.offset / right.offset)
    return None


def linear_form(node: ast.expr) -> Linear | None:
    """None unless the expression is linear in one variable, with plain numbers."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return Linear(None, 0.0, float(number))
        case ast.Name(id=name):
            return Linear(name, 1.0, 0.0)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return linear_form(ast.BinOp(ast.Constant(-1), ast.Mult(), operand))
        case ast.BinOp():
            left = linear_form(node.left)
            right = linear_form(node.right)
            return left and right and _combined(left, node.op, right)
    return None


def _exponent(node: ast.AST) -> tuple[str, float, float] | None:
    match node:
        case ast.Call(func=ast.Name(id="exp" | "exprel"), args=[argument]) if form := linear_form(argument):
            u, a, b = form
            if u is not None and a and abs(b) <= _LARGEST_OFFSET:
                return str(u), a, b
    return None


def _common_divisor(slopes: list[float]) -> float | None:
    ratios = [Fraction(a / slopes[0]).limit_denominator(_HIGHEST_POWER) for a in slopes]
    divisor = slopes[0] / math.lcm(*(ratio.denominator for ratio in ratios))
    powers = [a / divisor for a in slopes]
    whole = all(math.isclose(k, round(k), rel_tol=1e-14) and abs(round(k)) <= _HIGHEST_POWER for k in powers)
    return divisor if whole else None


def _divisors(exponents: list[tuple[str, float, float]]) -> dict[tuple[str, float], float]:
    families: list[tuple[str, list[float]]] = []
    for u, a, _ in exponents:
        family = next((s for w, s in families if w == u and _common_divisor([*s, a])), None)
        if family is None:
            families.append((u, [a]))
        else:
            family.append(a)
    return {(u, a): _common_divisor(slopes) or a for u, slopes in families for a in slopes}


class _Rewriter(ast.NodeTransformer):
    def __init__(self, divisors: dict[tuple[str, float], float]) -> None:
        self.divisors = divisors

    def visit_Call(self, node: ast.Call) -> ast.AST:
        exponent = _exponent(node)
        function = ast.unparse(node.func)
        self.generic_visit(node)
        if function not in ("exp", "exprel"):
            return node
        argument = ast.unparse(node.args[0])
        text = f"ev_exp({argument})"
        if exponent:
            u, a, b = exponent
            divisor = self.divisors[u, a]
            text = f"{math.exp(b)!r}*ev_power(ev_exp({divisor!r}*{u}), {round(a / divisor)})"
        if function == "exprel":
            text = f"1/ev_inverse_exprel({argument}, {text})"
        return ast.parse(text, mode="eval").body


def share_exponentials(expressions: list[str]) -> list[str]:
    trees = [ast.parse(expression, mode="eval") for expression in expressions]
    rewriter = _Rewriter(
        _divisors([e for tree in trees for node in ast.walk(tree) if (e := _exponent(node))])
    )
    return [ast.unparse(rewriter.visit(tree)) for tree in trees]
