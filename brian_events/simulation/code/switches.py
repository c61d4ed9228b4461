"""Find what a step must not pass unseen: where a model's rates are not smooth, and what decides its events.

Dormand and Prince's estimate can be a hundred times too small for a step across a kink, a jump, or a sigmoid
that is as steep as a jump. And it knows only the state. A phase that grows evenly has no error at any step,
however often its sine crosses a threshold meanwhile.
"""

import ast
from collections.abc import Collection, Iterable, Iterator

from ...models.conditions import ROUNDING
from .shared_exp import linear_form

_GENTLE = 250.0  # an exponent's slope: one in 4 mV


def _nodes(expressions: Iterable[str]) -> Iterator[ast.AST]:
    for expression in expressions:
        yield from ast.walk(ast.parse(expression, mode="eval"))


def _is_a_pulses_edge(node: ast.AST) -> bool:
    """The steps land on those."""
    return isinstance(node, ast.Compare) and ast.unparse(node.left) == "ev_on"


def _switch(node: ast.AST) -> str | None:
    text = ast.unparse
    match node:
        case ast.Compare(ops=[ast.Eq() | ast.NotEq()]):
            return f"ev_if({text(node)}, 2, 0)"
        case ast.Compare(left=left, comparators=[right]) if not _is_a_pulses_edge(node):
            return f"ev_if({text(left)} > {text(right)}, 2, 0)"  # So x < 1 and x >= 1 are one switch.
        case ast.BinOp(left=x, op=ast.Mod() | ast.FloorDiv(), right=y):
            return f"2*floor(({text(x)})/({text(y)}))"
        case ast.Call(func=ast.Name(id="clip"), args=[x, low, high]):
            return " + ".join(f"ev_if({text(x)} > {text(bound)}, 2, 0)" for bound in (low, high))
        case ast.Call(func=ast.Name(id="abs" | "sign"), args=[x]):
            return f"ev_if({text(x)} > 0, 2, 0)"
        case ast.Call(func=ast.Name(id="floor" | "ceil" | "int"), args=[x]):
            return None if isinstance(x, ast.Compare | ast.BoolOp) else f"2.0*{text(node)}"
    return None


def _steep_sigmoid(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="exp" | "tanh"), args=[x]):
            form = linear_form(x)
            is_gentle = form is not None and abs(form.slope) <= _GENTLE
            return None if is_gentle else f"ev_max(-3, ev_min(3, ({ast.unparse(x)})/4))"
    return None


def switches_in(expressions: Iterable[str]) -> list[str]:
    """Expressions that change by 2 for each kink or jump that a step crosses."""
    return list(dict.fromkeys(filter(None, map(_switch, _nodes(expressions)))))


def stairs_in(margins: Iterable[str]) -> list[str]:
    """As `switches_in`, for where a margin jumps. It is flat in between, so nothing warns of that."""
    stairs = []
    for node in _nodes(margins):
        match node:
            case (
                ast.BinOp(op=ast.Mod() | ast.FloorDiv())
                | ast.Call(func=ast.Name(id="floor" | "ceil" | "int"))
            ):
                stairs.append(_switch(node))
    return list(dict.fromkeys(filter(None, stairs)))


def sigmoids_in(expressions: Iterable[str]) -> list[str]:
    """Expressions that change by more than 1 in a step across a steep one."""
    return list(dict.fromkeys(filter(None, map(_steep_sigmoid, _nodes(expressions)))))


def _degree(node: ast.AST, moving: Collection[str]) -> int:
    """0 for a constant, 1 for what is linear in the `moving` names, and more for anything else."""
    match node:
        case ast.Name(id=name):
            return 1 if name in moving else 0
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _degree(operand, moving)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            return max(_degree(left, moving), _degree(right, moving))
        case ast.BinOp(left=ast.Constant(value=size), op=ast.Mult()) if size == ROUNDING:
            return 0  # This only makes a border count as reached.
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _degree(left, moving) + _degree(right, moving)
        case ast.BinOp(left=left, op=ast.Div(), right=right) if not _degree(right, moving):
            return _degree(left, moving)
    has_a_moving_part = any(isinstance(x, ast.Name) and x.id in moving for x in ast.walk(node))
    return 2 if has_a_moving_part else 0


def _deciding(node: ast.AST) -> list[str]:
    """The expressions whose signs set this switch."""
    text = ast.unparse
    match node:
        case ast.Compare(left=left, comparators=[right]) if not _is_a_pulses_edge(node):
            return [f"({text(left)}) - ({text(right)})"]
        case ast.Call(func=ast.Name(id="clip"), args=[x, low, high]):
            return [f"({text(x)}) - ({text(bound)})" for bound in (low, high) if "e+300" not in text(bound)]
        case ast.Call(func=ast.Name(id="abs" | "sign"), args=[x]):
            return [text(x)]
    return []


def _comparisons(margin: ast.expr) -> Iterator[str]:
    """Of a condition's margin, whose clips stand for 'and' and 'or'."""
    match margin:
        case ast.UnaryOp(operand=operand):
            yield from _comparisons(operand)
        case ast.Call(func=ast.Name(id="clip"), args=parts):
            for part in parts:
                yield from _comparisons(part)
        case _:
            yield ast.unparse(margin)


def _exponents(margins: Iterable[str]) -> Iterator[str]:
    """A narrow bump is flat on both sides, and only its exponent tells that it is near."""
    for node in _nodes(margins):
        match node:
            case ast.Call(func=ast.Name(id="exp"), args=[x]):
                yield f"{ast.unparse(x)} - 1"


def watched_in(rates: Iterable[str], margins: Collection[str], moving: Collection[str]) -> list[str]:
    """What decides a switch or an event by its sign, and can bend where the state itself does not.

    The expressions are spelled out, and `moving` holds the names that change during a step.
    """
    found = [text for node in _nodes(rates) for text in _deciding(node)]
    found += [text for margin in margins for text in _comparisons(ast.parse(margin, mode="eval").body)]
    found += _exponents(margins)
    return [x for x in dict.fromkeys(found) if _degree(ast.parse(x, mode="eval").body, moving) > 1]
