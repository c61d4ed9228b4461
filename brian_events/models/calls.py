"""Write out the calls in a model's code: of a user's functions, of TimedArrays, and of `timestep`."""

import ast
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from brian2 import Quantity, TimedArray

from . import equations as eq
from .functions import Formula, is_function
from .rewriting import in_equations, in_expression, in_statements
from .timed_arrays import TABLE, Samples

_TIMESTEP = "timestep"


class Calls:
    """For one neuron or synapse. Afterwards its `parameters` are plain values, and `timed` has its arrays."""

    def __init__(self, parameters: Any, changed: Collection[str]) -> None:
        """`changed` holds the names that its statements assign to."""
        given = parameters if isinstance(parameters, dict) else {}
        self._functions = {name: x for name, x in given.items() if is_function(x)}
        self._arrays = {name: x for name, x in given.items() if isinstance(x, TimedArray)}
        self._names = {*self._functions, *self._arrays, _TIMESTEP}
        self._constants = set(given) - self._names - set(changed)
        self._formulas: dict[str, Formula] = {}
        self.parameters = (
            {name: x for name, x in given.items() if name not in self._names} if given else parameters
        )
        self.timed: dict[str, Samples] = {}

    def equations(self, text: str) -> str:
        return in_equations(text, self._names, self._written_out)

    def condition(self, text: Any) -> Any:
        return in_expression(text, self._names, self._written_out) if isinstance(text, str) else text

    def statements(self, code: Any) -> Any:
        """Or several by name."""
        if isinstance(code, Mapping):
            return {name: self.statements(text) for name, text in code.items()}
        return in_statements(code, self._names, self._written_out) if isinstance(code, str) else code

    def _written_out(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Name) and node.id in self._arrays:
            return self._sample(node.id, eq.TIME)
        if not (
            isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in self._names
        ):
            return None
        name = node.func.id
        if node.keywords:
            raise ValueError(f"{name!r} is called with keywords; give its arguments in order.")
        arguments = list(map(ast.unparse, node.args))
        if name in self._arrays:
            return self._sample(name, *arguments)
        if name in self._functions:
            if name not in self._formulas:
                self._formulas[name] = Formula(name, self._functions[name])
            return self._formulas[name].called_with(node.args)
        return "floor(({})/({}) + 0.001)".format(*arguments) if len(arguments) == 2 else None

    def _sample(self, name: str, *arguments: str) -> str:
        array = self._arrays[name]
        if len(arguments) != array.values.ndim:
            wanted = f"{name}(t)" if array.values.ndim == 1 else f"{name}(t, index)"
            raise ValueError(f"The TimedArray {name!r} has {array.values.ndim} axes; call it as {wanted}.")
        time = arguments[0]
        index = arguments[1] if len(arguments) > 1 else None
        if time == eq.TIME and eq.names_in(index or "") <= self._constants:
            samples = Samples.of(name, array, index)
            # A second call with another index needs a parameter of its own.
            if self.timed.setdefault(name, samples) is samples:
                self.parameters[name] = Quantity(np.ravel(array.values)[0], dim=array.dim)
                return name
        samples = Samples.of(name, array)
        self.timed[TABLE + name] = samples
        self.parameters[TABLE + name] = samples.handle
        return samples.looked_up(TABLE + name, time, index)
