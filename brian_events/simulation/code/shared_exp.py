"""Let a model's rate functions share their calls to exp.

exp(a*u + b) is exp(b) * exp(g*u)**k wherever a = k*g, so slopes with a common divisor need one exp and
a few products. This is algebra, not an approximation: the rounding error grows to about k ulp.
"""

import ast
import math
from fractions import Fraction

_HIGHEST_POWER = 128
_LARGEST_OFFSET = 30.0  # keeps both factors far from overflow


def linear_form(node: ast.expr) -> tuple[str | None, float, float] | None:
    """(u, a, b) in SI if the expression is a*u + b with one variable u and plain numbers."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return None, 0.0, float(number)
        case ast.Name(id=name):
            return name, 1.0, 0.0
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return linear_form(ast.BinOp(ast.Constant(-1), ast.Mult(), operand))
        case ast.BinOp(left=left, op=op, right=right) if (x := linear_form(left)) and (
            y := linear_form(right)
        ):
            (u, a, b), (w, c, d) = x, y
            if isinstance(op, ast.Add | ast.Sub) and (u == w or None in (u, w)):
                sign = 1 if isinstance(op, ast.Add) else -1
                return u or w, a + sign * c, b + sign * d
            if isinstance(op, ast.Mult) and None in (u, w):
                return u or w, a * d + c * b, b * d
            if isinstance(op, ast.Div) and w is None and d:
                return u, a / d, b / d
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
        exponent, function = _exponent(node), ast.unparse(node.func)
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
