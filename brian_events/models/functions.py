"""Write a user's function out as a formula, by calling it with symbols.

A formula runs on vectors, shows its kinks to the error control, and can be saved. And since none of the
user's C++ is compiled, a model's text can still never be a program. Reading the function's source would fail
for one that was typed at a prompt. But a call with symbols can miss what a function does, so each formula is
then compared with the function itself.
"""

import ast
import inspect
import math
from collections.abc import Callable
from numbers import Real
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from brian2 import DEFAULT_FUNCTIONS, Function, Quantity, TimedArray
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from ..base.units import declaration
from .equations import SELECT, renamed
from .evaluation import evaluator

_MOST_BRANCHES = 64
_HUGE = 1e300  # stands for infinity
_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**", "remainder": "%"},
    **{"floor_divide": "//", "less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "logical_and": "and", "logical_or": "or"},
    **{"bitwise_and": "and", "bitwise_or": "or"},
}
_PATTERNS = {
    **{name: f"({{}} {sign} {{}})" for name, sign in _OPERATORS.items()},
    **{name: f"{name}({{}})" for name in DEFAULT_FUNCTIONS if isinstance(getattr(np, name, None), np.ufunc)},
    **{"negative": "(-{})", "positive": "{}", "absolute": "abs({})", "fabs": "abs({})", "square": "({}**2)"},
    **{"logical_not": "(not {})", "invert": "(not {})", "exprel": "exprel({})"},
    "maximum": f"clip({{}}, {{}}, {_HUGE})",
    "minimum": f"clip({{}}, {-_HUGE}, {{}})",
    "clip": "clip({}, {}, {})",
    "where": f"{SELECT}({{}}, {{}}, {{}})",
}
_LOGIC = {"logical_and", "logical_or", "bitwise_and", "bitwise_or", "logical_not", "invert"}
_CONDITIONS = _LOGIC | {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_RANDOM = {"random", "rand", "randn", "randint", "default_rng", "normal", "uniform", "gauss", "poisson"}
_OF_MATH = {"pow": "power", "asin": "arcsin", "acos": "arccos", "atan": "arctan"}  # NumPy's names for them

# The arguments at which a formula is compared with its function: of both signs, and of any size in SI.
_PROBED_SIZES = np.append(np.geomspace(1e-12, 1e3, 16), np.geomspace(0.02, 5, 16))
_PROBES = 64
_ALIKE = 1e-9


class _Decisions:
    """The way that one call takes through a function's ``if`` statements."""

    def __init__(self, planned: list[bool]) -> None:
        self.taken = list(planned)
        self.conditions: list[str] = []

    def decide(self, condition: str) -> bool:
        if len(self.conditions) == len(self.taken):
            self.taken.append(True)
        self.conditions.append(condition)
        if len(self.conditions) > _MOST_BRANCHES:
            raise TypeError("it loops for as long as its argument says")
        return self.taken[len(self.conditions) - 1]


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A number in SI units that keeps the text of what is done to it."""

    dim = DIMENSIONLESS  # so that Brian2's own checks of units let it pass

    def __init__(self, text: str, decisions: _Decisions, is_condition: bool = False) -> None:
        self.text = text
        self.decisions = decisions
        self.is_condition = is_condition

    def applied(self, name: str, inputs: tuple[Any, ...]) -> "_Symbol":
        if name not in _PATTERNS or len(inputs) != _PATTERNS[name].count("{}"):
            raise TypeError(f"Brian2's equations have nothing like this call of {name}")
        parts = list(map(_as_condition if name in _LOGIC else _as_number, inputs))
        if name == "where":
            parts[0] = _as_condition(inputs[0])
        return _Symbol(_PATTERNS[name].format(*parts), self.decisions, name in _CONDITIONS)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "_Symbol":
        (out,) = options.pop("out", [None])
        where = options.pop("where", None)
        if method != "__call__" or options or (where is not None and out is None):
            raise TypeError(f"it calls {ufunc.__name__} with options that a formula cannot have")
        found = self.applied(ufunc.__name__, inputs)
        if where is not None:
            found = self.applied("where", (where, found, out))
        if not isinstance(out, _Symbol):
            return found
        vars(out).update(vars(found))
        return out

    def __array_function__(self, function: Any, _: Any, inputs: tuple[Any, ...], options: Any) -> "_Symbol":
        if options:
            raise TypeError(f"it calls {function.__name__} with keywords; give the arguments in order")
        return self.applied(function.__name__, inputs)

    def __bool__(self) -> bool:
        return self.decisions.decide(_as_condition(self))


def _as_number(value: Any) -> str:
    if isinstance(value, _Symbol):
        return f"int({value.text})" if value.is_condition else value.text
    if not isinstance(value, Real | np.bool_ | np.ndarray) or np.asarray(value).size != 1:
        raise TypeError(f"it gives or uses {type(value).__name__}, and not one number")
    number = np.asarray(value, dtype=float).item()
    if math.isnan(number):
        raise TypeError("it gives or uses NaN")
    return f"({max(-_HUGE, min(number, _HUGE))!r})"


def _as_condition(value: Any) -> str:
    is_condition = isinstance(value, _Symbol) and value.is_condition
    return value.text if is_condition else f"({_as_number(value)} != 0)"


class _PlainModule:
    """A module whose members come without units."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _without_units(getattr(self._module, name))


def _for_symbols(function: Any) -> Any:
    """NumPy's version of one of Brian2's functions, or of the math module's."""
    name = function.__name__
    if name == "exprel":
        return lambda x: x.applied(name, (x,)) if isinstance(x, _Symbol) else function(x)
    return getattr(np, _OF_MATH.get(name, name), function)


def _names_in(code: CodeType) -> set[str]:
    inner = [x for x in code.co_consts if isinstance(x, CodeType)]
    return set(code.co_names).union(*map(_names_in, inner))


def _without_units(value: Any) -> Any:
    """As the symbols have none. A function gets its constants so too, and NumPy's in place of Brian2's."""
    if isinstance(value, Quantity):
        return np.asarray(value)[()]
    if isinstance(value, ModuleType):
        return _PlainModule(value)
    if isinstance(value, Function) and not isinstance(value, TimedArray):
        value = value.pyfunc
    home = getattr(value, "__module__", None) or ""
    if home == "math" or (inspect.isfunction(value) and home.startswith(("brian2.units.unitsafe", "numpy"))):
        return _for_symbols(value)
    return _plain_function(value) if inspect.isfunction(value) else value


def _plain_function(function: Any) -> Callable[..., Any]:
    plain = function
    while hasattr(plain, "_orig_func"):  # This leaves out Brian2's check of units, and no other decorator.
        plain = plain._orig_func
    used = _names_in(plain.__code__)
    if used & _RANDOM:
        raise TypeError("it draws random numbers, so write those as xi in an equation or rand() in a reset")

    def called(*arguments: Any, **options: Any) -> Any:
        names = {name: _without_units(x) for name, x in plain.__globals__.items() if name in used}
        cells = tuple(type(x)(_without_units(x.cell_contents)) for x in plain.__closure__ or ())
        defaults = tuple(map(_without_units, plain.__defaults__ or ()))
        copy = type(plain)(plain.__code__, plain.__globals__ | names, None, defaults, cells)
        copy.__kwdefaults__ = {name: _without_units(x) for name, x in (plain.__kwdefaults__ or {}).items()}
        return copy(*arguments, **options)

    return called


def _formula(function: Callable[..., Any], arguments: list[str]) -> str:
    """A selection at each decision, with the formula of either way on."""
    calls = 0

    def after(planned: list[bool]) -> str:
        nonlocal calls
        calls += 1
        if calls > _MOST_BRANCHES:
            raise TypeError(f"it has over {_MOST_BRANCHES} branches")
        decisions = _Decisions(planned)
        text = _as_number(function(*(_Symbol(x, decisions) for x in arguments)))
        for k in reversed(range(len(planned), len(decisions.taken))):
            text = f"{SELECT}({decisions.conditions[k]}, {text}, {after([*decisions.taken[:k], False])})"
        return text

    return after([])


def _own_value(function: Function, arguments: np.ndarray, dims: list[Dimension]) -> float:
    """As Brian2's NumPy target would call it; or with single numbers, if it takes only those."""
    for shape in ((1,), ()):
        given = [Quantity(np.full(shape, x), dim=dim) for x, dim in zip(arguments, dims, strict=True)]
        try:
            return float(np.asarray(function.pyfunc(*given), dtype=float).item())
        except Exception:  # The function is the user's, and need not be defined everywhere.
            continue
    return np.nan


def _check_is_exact(formula: str, function: Function, names: list[str], dims: list[Dimension]) -> None:
    random = np.random.default_rng(0)
    shape = (_PROBES, len(names))
    probes = random.choice(_PROBED_SIZES, shape) * random.choice([-1, 1], shape)
    with np.errstate(all="ignore"):
        ours = evaluator((), dict(zip(names, probes.T, strict=True)), [formula])(np.empty((_PROBES, 0)))[:, 0]
        own = np.array([_own_value(function, arguments, dims) for arguments in probes])
    differs = np.isfinite(own) & (np.abs(own) < _HUGE) & ~np.isclose(ours, own, rtol=_ALIKE, atol=1e-300)
    if differs.any():
        k = int(differs.argmax())
        raise TypeError(f"at {probes[k].tolist()} in SI it gives {own[k]:.6g}, but its formula {ours[k]:.6g}")


def _dimension(unit: Any) -> Dimension:
    if isinstance(unit, str) or unit is None or inspect.isfunction(unit):
        raise TypeError("its units are not fixed by @check_units")
    return getattr(unit, "dim", DIMENSIONLESS)


class Formula:
    """A function's, which is made once and then written out for each call."""

    def __init__(self, name: str, given: Any) -> None:
        self.name = name
        try:
            function = given if isinstance(given, Function) else Function(given)
            if not function.stateless or function.pyfunc is None:
                raise TypeError("it has no Python body whose value depends on its arguments alone")
            self.dims = list(map(_dimension, function._arg_units))
            self.dim = None if function._returns_bool else _dimension(function._return_unit)
            self.names = [f"ev_argument{k}" for k in range(len(self.dims))]
            self.text = _formula(_without_units(function), self.names)
            _check_is_exact(self.text, function, self.names, self.dims)
        except Exception as error:  # The function is the user's, and can raise anything.
            raise ValueError(
                f"The function {name!r} cannot be written as a formula: {error}. Give it @check_units and a "
                "Python body of arithmetic, NumPy's functions and if statements; or write its formula out."
            ) from None

    def called_with(self, arguments: list[ast.expr]) -> str:
        if len(arguments) != len(self.names):
            raise ValueError(
                f"{self.name!r} takes {len(self.names)} arguments, but is given {len(arguments)}."
            )
        plain = {}
        for name, argument, dim in zip(self.names, arguments, self.dims, strict=True):
            text = f"({ast.unparse(argument)})"
            plain[name] = text if dim is DIMENSIONLESS else f"({text}/({declaration(dim)}))"
        formula = renamed(self.text, plain)
        if self.dim is None:
            return f"{formula} > 0.5"
        return formula if self.dim is DIMENSIONLESS else f"{formula}*({declaration(self.dim)})"


def is_function(value: Any) -> bool:
    return inspect.isfunction(value) or (isinstance(value, Function) and not isinstance(value, TimedArray))
