"""Let a model's rate functions share their calls to exp.

exp(a*u + b) is exp(b) * exp(g*u)**k wherever a = k*g, so slopes with a common divisor need one exp and
a few products. This is algebra, not an approximation: the rounding error grows to about k ulp.
"""

import ast
import math
from fractions import Fraction

from brian2 import Function
from brian2.core.namespace import DEFAULT_UNITS

_HIGHEST_POWER = 128
_LARGEST_OFFSET = 30.0  # keeps both factors far from overflow

_CPP = {
    "ev_exp": "static inline double ev_exp(double x) { return exp(x); }",
    "ev_power": "static inline double ev_power(double x, int k) { return __builtin_powi(x, k); }",
    # 1/exprel(x) from exp(x), with the series where the difference would cancel.
    "ev_inverse_exprel": """static inline double ev_inverse_exprel(double x, double exp_x) {
        const bool small = fabs(x) < 1e-3;
        return (small ? 1 - x*(0.5 - x*(1./12)) : x)/(small ? 1. : exp_x - 1);
    }""",
}


def helper_functions() -> dict[str, Function]:
    """Opaque to SymPy, which would fold the powers back into separate exps."""
    functions = {}
    for name, code in _CPP.items():
        functions[name] = Function(None, arg_units=[1] * (1 if name == "ev_exp" else 2), return_unit=1)
        functions[name].implementations.add_implementation("cpp", code, name=name)
    return functions


def _linear(node: ast.expr) -> tuple[str | None, float, float] | None:
    """(u, a, b) in SI if the expression is a*u + b with one variable u and plain numbers."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return None, 0.0, float(number)
        case ast.Name(id=name):
            return (None, 0.0, float(DEFAULT_UNITS[name])) if name in DEFAULT_UNITS else (name, 1.0, 0.0)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _linear(ast.BinOp(ast.Constant(-1), ast.Mult(), operand))
        case ast.BinOp(left=left, op=op, right=right) if (x := _linear(left)) and (y := _linear(right)):
            (u, a, b), (w, c, d) = x, y
            if isinstance(op, ast.Add | ast.Sub) and (u == w or None in (u, w)):
                sign = 1 if isinstance(op, ast.Add) else -1
                return u or w, a + sign * c, b + sign * d
            if isinstance(op, ast.Mult) and None in (u, w):
                return u or w, a * d + c * b, b * d
            if isinstance(op, ast.Div) and w is None and d:
                return u, a / d, b / d
    return None


def _exponent(node: ast.AST, voltages: set[str]) -> tuple[str, float, float] | None:
    match node:
        case ast.Call(func=ast.Name(id="exp" | "exprel"), args=[argument]) if form := _linear(argument):
            u, a, b = form
            if u in voltages and a and abs(b) <= _LARGEST_OFFSET:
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
    def __init__(self, voltages: set[str], divisors: dict[tuple[str, float], float]) -> None:
        self.voltages, self.divisors = voltages, divisors

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not (exponent := _exponent(node, self.voltages)):
            return self.generic_visit(node)
        u, a, b = exponent
        divisor = self.divisors[u, a]
        text = f"{math.exp(b)!r}*ev_power(ev_exp({divisor!r}*{u}/volt), {round(a / divisor)})"
        if ast.unparse(node.func) == "exprel":
            text = f"1/ev_inverse_exprel({ast.unparse(node.args[0])}, {text})"
        return ast.parse(text, mode="eval").body


def share_exponentials(equations: str, voltages: set[str]) -> str:
    """Rewrite equations of one line each. `voltages` are the names that are in volt."""
    lines = equations.splitlines()
    trees = {}
    for index, line in enumerate(lines):
        if "exp" in line and "=" in line:
            trees[index] = ast.parse(line.split("=", 1)[1].rsplit(":", 1)[0].strip(), mode="eval")
    exponents = [e for tree in trees.values() for node in ast.walk(tree) if (e := _exponent(node, voltages))]
    rewriter = _Rewriter(voltages, _divisors(exponents))
    for index, tree in trees.items():
        left, unit = lines[index].split("=", 1)[0], lines[index].rsplit(":", 1)[1]
        lines[index] = f"{left}= {ast.unparse(rewriter.visit(tree))} :{unit}"
    return "\n".join(lines)
