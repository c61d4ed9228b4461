"""Equations that are periodic in the time, as with cos(omega*t) or t % period."""

import ast
from collections.abc import Iterable

from ..models import equations as eq


def _uses_time(node: ast.AST) -> bool:
    return any(isinstance(x, ast.Name) and x.id == eq.TIME for x in ast.walk(node))


def _turns(node: ast.AST) -> list[str] | None:
    if not _uses_time(node):
        return []
    match node:
        case ast.Name():
            return None
        case ast.Call(func=ast.Name(id="sin" | "cos"), args=[angle]) if _turns(angle) is None:
            return [f"({ast.unparse(angle)})/(2*pi)"]
        case ast.BinOp(left=time, op=ast.Mod(), right=period) if not _uses_time(period):
            return [f"({ast.unparse(time)})/({ast.unparse(period)})"]
    return _joined(map(_turns, ast.iter_child_nodes(node)))


def _joined(parts: Iterable[list[str] | None]) -> list[str] | None:
    found = []
    for part in parts:
        if part is None:
            return None
        found += part
    return found


def turns_in(expressions: Iterable[str]) -> list[str] | None:
    """The terms through which the time enters, each of which repeats whenever it has grown by one.

    It is None if the time also enters in another way. The expressions are spelled out.
    """
    return _joined(_turns(ast.parse(text, mode="eval")) for text in expressions)
