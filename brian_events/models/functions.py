"""Write a user's function out as a formula, by calling it with symbols.

A formula runs on vectors, shows its kinks to the error control, and can be saved. And since none of the
user's C++ is compiled, a model's text can still never be a program.
"""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from brian2 import DEFAULT_FUNCTIONS, Function, Quantity, TimedArray
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import declaration

_MOST_BRANCHES = 64
_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**", "remainder": "%"},
    **{"floor_divide": "//", "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "logical_and": "and", "logical_or": "or"},
    **{"bitwise_and": "and", "bitwise_or": "or"},
}
_PATTERNS = {
    **{name: f"({{}} {sign} {{}})" for name, sign in _OPERATORS.items()},
    **{name: f"{name}({{}})" for name in DEFAULT_FUNCTIONS if isinstance(getattr(np, name, None), np.ufunc)},
    **{"negative": "(-{})", "positive": "{}", "absolute": "abs({})", "square": "({}**2)"},
    **{"logical_not": "(not {})", "invert": "(not {})"},
    "maximum": "(({0} + {1} + abs({0} - {1}))/2)",
    "minimum": "(({0} + {1} - abs({0} - {1}))/2)",
    "clip": "clip({}, {}, {})",
    "where": "(int({0})*{1} + int(not {0})*{2})",
}
_CONDITIONS = {name for name in _PATTERNS if re.search("less|greater|equal|logical|bitwise|invert", name)}
_LOGIC = {"logical_and", "logical_or", "bitwise_and", "bitwise_or", "logical_not", "invert"}


class _Decisions:
    """The way that one call takes through a function's ``if`` statements."""

    def __init__(self, planned: list[bool]) -> None:
        self.taken = list(planned)
        self.conditions = list[str]()

    def decide(self, condition: str) -> bool:
        if len(self.conditions) == len(self.taken):
            self.taken.append(True)
        answer = self.taken[len(self.conditions)]
        self.conditions.append(condition if answer else f"(not {condition})")
        if len(self.conditions) > _MOST_BRANCHES:
            raise TypeError("it loops for as long as its argument says")
        return answer


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A number in SI units that keeps the text of what is done to it."""

    dim = DIMENSIONLESS  # so that Brian2's own checks of units let it pass

    def __init__(self, text: str, decisions: _Decisions, is_condition: bool = False) -> None:
        self.text = text
        self.decisions = decisions
        self.is_condition = is_condition

    def _applied(self, name: str, inputs: tuple[Any, ...]) -> "_Symbol":
        if name not in _PATTERNS:
            raise TypeError(f"Brian2's equations have nothing like {name}")
        parts = [
            _text_of(x, keeps_condition=name in _LOGIC or (name == "where" and not k))
            for k, x in enumerate(inputs)
        ]
        return _Symbol(_PATTERNS[name].format(*parts), self.decisions, name in _CONDITIONS)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "_Symbol":
        return self._applied(ufunc.__name__, inputs)

    def __array_function__(self, function: Any, _: Any, inputs: tuple[Any, ...], __: Any) -> "_Symbol":
        return self._applied(function.__name__, inputs)

    def __bool__(self) -> bool:
        return self.decisions.decide(self.text if self.is_condition else f"({self.text} != 0)")


def _text_of(value: Any, keeps_condition: bool = False) -> str:
    if isinstance(value, _Symbol):
        return f"int({value.text})" if value.is_condition and not keeps_condition else value.text
    if not isinstance(value, Real | np.ndarray) or np.asarray(value).size != 1:
        raise TypeError(f"it gives or uses {type(value).__name__}, and not one number")
    return f"({float(np.clip(np.asarray(value, dtype=float).item(), -1e300, 1e300))!r})"


def _without_units(value: Any) -> Any:
    """As the symbols have none. A function gets its constants so too, and NumPy's in place of Brian2's."""
    if isinstance(value, Quantity):
        return np.asarray(value)[()]
    if isinstance(value, Function) and not isinstance(value, TimedArray):
        value = value.pyfunc
    if not inspect.isfunction(value):
        return value
    plain = inspect.unwrap(getattr(value, "_orig_func", value))
    if (value.__module__ or "").startswith(("brian2.units.unitsafefunctions", "numpy")):
        if value.__name__ == "exprel":
            return lambda x: _Symbol(f"exprel({x.text})", x.decisions) if isinstance(x, _Symbol) else value(x)
        return getattr(np, value.__name__, value)

    def called(*arguments: Any, **options: Any) -> Any:
        names = {n: _without_units(x) for n, x in plain.__globals__.items() if n in plain.__code__.co_names}
        cells = tuple(type(x)(_without_units(x.cell_contents)) for x in plain.__closure__ or ())
        defaults = tuple(map(_without_units, plain.__defaults__ or ()))
        return type(plain)(plain.__code__, plain.__globals__ | names, None, defaults, cells)(
            *arguments, **options
        )

    return called


def _formula(function: Callable[..., Any], arguments: list[str]) -> str:
    """The sum over all ways through it, each with the conditions that lead there."""
    terms = list[str]()
    waiting = [list[bool]()]
    while waiting:
        decisions = _Decisions(planned := waiting.pop())
        value = _text_of(function(*(_Symbol(x, decisions) for x in arguments)))
        waiting += [[*decisions.taken[:k], False] for k in range(len(planned), len(decisions.taken))]
        terms.append(f"int({' and '.join(decisions.conditions)})*{value}" if decisions.conditions else value)
        if len(terms) > _MOST_BRANCHES:
            raise TypeError(f"it has over {_MOST_BRANCHES} branches")
    return " + ".join(terms)


def _dimension(unit: Any) -> Dimension:
    if isinstance(unit, str) or unit is None or inspect.isfunction(unit):
        raise TypeError("its units are not fixed by @check_units")
    return getattr(unit, "dim", DIMENSIONLESS)


def _written_out(name: str, given: Any, arguments: list[str]) -> str:
    try:
        function = given if isinstance(given, Function) else Function(given)
        if not function.stateless or function.pyfunc is None:
            raise TypeError("it has no Python body whose value depends on its arguments alone")
        units = [declaration(_dimension(unit)) for unit in function._arg_units]
        plain = [f"({x})" if u == "1" else f"(({x})/({u}))" for x, u in zip(arguments, units, strict=True)]
        formula = _formula(_without_units(function), plain)
        if function._returns_bool:
            return f"({formula} > 0.5)"
        unit = declaration(_dimension(function._return_unit))
    except Exception as error:  # the function is the user's, and can raise anything
        raise ValueError(
            f"The function {name!r} cannot be written as a formula: {error}. Give it @check_units and a "
            "Python body of arithmetic, NumPy's functions and if statements; or write its formula out."
        ) from None
    formula = ast.unparse(ast.parse(formula, mode="eval"))
    return f"({formula})" if unit == "1" else f"(({formula})*{unit})"


def is_function(value: Any) -> bool:
    return inspect.isfunction(value) or (isinstance(value, Function) and not isinstance(value, TimedArray))


def split_functions(parameters: Any) -> tuple[Any, dict[str, Any]]:
    """The other parameters, and the functions."""
    if not isinstance(parameters, dict) or not any(map(is_function, parameters.values())):
        return parameters, {}
    functions = {name: x for name, x in parameters.items() if is_function(x)}
    return {name: x for name, x in parameters.items() if name not in functions}, functions


def with_formulas(code: Any, functions: Mapping[str, Any]) -> Any:
    """Brian2 code, or several by name, with every call of these functions written out."""
    if functions and isinstance(code, Mapping):
        return {name: with_formulas(text, functions) for name, text in code.items()}
    if not (functions and isinstance(code, str)):
        return code
    code = re.sub(r"#.*", "", code)
    calls = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, functions))})\s*\(")
    for call in reversed(list(calls.finditer(code))):  # so the inner ones come first
        arguments = [""]
        depth = 1
        end = call.end()
        while end < len(code) and (depth := depth + {"(": 1, ")": -1}.get(code[end], 0)):
            if code[end] == "," and depth == 1:
                arguments.append("")
            else:
                arguments[-1] += code[end]
            end += 1
        if depth:
            raise ValueError(f"The call of {call[1]!r} has no closing bracket.")
        given = [" ".join(x.split()) for x in arguments if x.strip()]
        code = code[: call.start()] + _written_out(call[1], functions[call[1]], given) + code[end + 1 :]
    return code
