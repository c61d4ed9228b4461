"""A neuron given as Brian2 equations."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from brian2 import Quantity, amp, second, volt
from brian2.units.fundamentalunits import DIMENSIONLESS, Dimension

from .. import _checks
from .._units import AREA
from . import _equations as eq
from ._rest import resting_state
from ._value import Parameters, Value

_CURRENTS = ((amp / AREA).dim, amp.dim, volt.dim, (volt / second).dim, DIMENSIONLESS)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Neuron(Value):
    """A neuron given as Brian2 equations.

    Parameters
    ----------
    equations
        Must hold ``dv/dt`` in volt and use ``I_syn``, inward positive, per area or for the whole cell.
    parameters
        The value of every other name in the equations.
    initial
        A guess at the resting state, for a model that has several. Runs start from the computed rest.
    threshold
        One comparison, such as ``"v > v_t"``. Becoming true is the neuron's spike.
    reset
        Statements run at each spike.
    refractory
        Time after a spike without another, during which ``(unless refractory)`` variables are held.
    name
        A label for printing.

    Examples
    --------
    >>> cell = Neuron(
    ...     "dv/dt = (g_L*(E_L - v) + I_syn)/C : volt",
    ...     parameters={"g_L": 10 * nS, "E_L": -70 * mV, "C": 200 * pF},
    ...     threshold="v > -50*mV",
    ...     reset="v = E_L",
    ... )
    >>> round(float(cell.rest["v"] / mV), 6)
    -70.0
    """

    equations: str
    parameters: Parameters
    initial: Parameters
    threshold: str | None
    reset: str | None
    refractory: Quantity | None
    name: str

    def __init__(
        self,
        equations: str,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        *,
        threshold: str | None = None,
        reset: str | None = None,
        refractory: Quantity | None = None,
        name: str = "Neuron",
    ) -> None:
        _checks.instance("equations", equations, str, "a Brian2 equation string")
        _checks.instance("name", name, str, "a string")
        for argument, text in (("threshold", threshold), ("reset", reset)):
            _checks.instance(argument, text, (str, type(None)), "a string of Brian2 code")
        if threshold is None and (reset is not None or refractory is not None):
            raise ValueError("reset and refractory need a threshold, such as threshold='v > -50*mV'.")
        if isinstance(refractory, str):
            raise TypeError("refractory must be a time. Leave out a condition: only crossings are detected.")
        if refractory is not None and _checks.time_ms("refractory", refractory) < 0:
            raise ValueError("refractory cannot be negative.")
        self._set(
            equations=equations,
            parameters=Parameters(parameters),
            initial=Parameters(initial, "initial"),
            threshold=threshold,
            reset=reset,
            refractory=refractory,
            name=name,
        )
        self._current_dim()
        self.parameters.check_signs()
        eq.check_state(equations, self.initial, "initial")

    def __repr__(self) -> str:
        return f"{self.name}({self.parameters!r})"

    @property
    def rest(self) -> Mapping[str, Quantity]:
        """The stable resting state. Raises `NoRestingStateError` if there is none."""
        dims = {e.name: e.dim for e in eq.parse(self.equations)}
        return {name: Quantity(value, dim=dims[name]) for name, value in neuron_rest(self).items()}

    def with_parameters(self, **parameters: Any) -> "Neuron":
        """A copy with some parameters changed."""
        return Neuron(
            self.equations,
            self.parameters.overridden(parameters, self.name),
            self.initial,
            threshold=self.threshold,
            reset=self.reset,
            refractory=self.refractory,
            name=self.name,
        )

    def _current_dim(self) -> Dimension:
        return _checked(self.equations, tuple(self.parameters.dims.items()), self.threshold, self.reset)

    def _is_whole_state(self, state: Mapping[str, Any]) -> bool:
        return all(e.name in state for e in eq.parse(self.equations) if e.differential)

    def _margin(self) -> str | None:
        return None if self.threshold is None else _margin(self.threshold)


@lru_cache(maxsize=4096)
def neuron_rest(neuron: Neuron) -> dict[str, float]:
    values = {**neuron.parameters.si, "I_syn": 0.0}
    return resting_state(eq.parse(neuron.equations), values, neuron.initial.si, neuron._margin())


@lru_cache(maxsize=256)
def _margin(threshold: str) -> str:
    """An expression that rises through zero where the threshold becomes true."""
    match eq.syntax_tree(threshold, "threshold"):
        case (
            ast.Compare(left=high, ops=[ast.Gt() | ast.GtE()], comparators=[low])
            | ast.Compare(left=low, ops=[ast.Lt() | ast.LtE()], comparators=[high])
        ):
            return f"({ast.unparse(high)}) - ({ast.unparse(low)})"
    raise ValueError(f"threshold must be one comparison such as 'v > -50*mV', not {threshold!r}.")


@lru_cache(maxsize=256)
def _checked(
    text: str, given: tuple[tuple[str, Dimension], ...], threshold: str | None, reset: str | None
) -> Dimension:
    """Check the whole model, and return the unit in which it expects I_syn."""
    equations, dims = eq.parse(text), eq.declared_dimensions(text, given)
    if not any(e.name == "v" and e.differential and e.dim is volt.dim for e in equations):
        raise ValueError("equations must hold the membrane potential as 'dv/dt = ... : volt' (lower-case v).")
    if any(e.name == "I_syn" and e.expression for e in equations):
        raise ValueError("equations must not define I_syn: the node's Synapse does. Remove that line.")
    if not any("I_syn" in eq.names_in(e.expression) for e in equations):
        raise ValueError("equations must use I_syn, the synaptic current (inward positive); add it to dv/dt.")
    with_current = [e for e in equations if "I_syn" in eq.names_in(e.expression)]
    eq.check_equations([e for e in equations if e not in with_current], dims)
    current = _fitting_current(with_current, dims)
    dims = {**dims, "I_syn": current}
    if threshold is not None:
        eq.dimension_of(_margin(threshold), dims, "threshold")
    if reset is not None:
        eq.check_statements(reset, {e.name for e in equations if e.differential}, dims, "reset")
    return current


def _fitting_current(equations: list[eq.Equation], dims: dict[str, Dimension]) -> Dimension:
    faults: list[TypeError] = []
    for current in [dims["I_syn"]] if "I_syn" in dims else _CURRENTS:
        try:
            eq.check_equations(equations, {**dims, "I_syn": current})
        except TypeError as fault:
            faults.append(fault)
        else:
            return current
    # A complaint about I_syn would only be about our guess at its unit.
    raise next((f for f in faults if "I_syn" not in str(f) or "should be" in str(f)), faults[0])
