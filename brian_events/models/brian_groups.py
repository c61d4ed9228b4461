"""Read a user's NeuronGroup without changing it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, NeuronGroup, Quantity, TimedArray, volt

from ..base import checks
from . import equations as eq
from .value import Parameters


def _values(group: NeuronGroup, name: str, index: int | None) -> Quantity:
    variable = group.variables[name]
    try:
        values = np.ravel(variable.get_value()).astype(float)
    except NotImplementedError:
        raise ValueError(
            f"The standalone device cannot tell {name} before it has run; pass parameters={{{name!r}: ...}}."
        ) from None
    return Quantity(values if index is None or variable.scalar else values[[index]], dim=variable.dim)


def _check_is_plain(group: NeuronGroup) -> None:
    if others := sorted(set(group.events) - {"spike"}):
        raise ValueError(f"group has the custom event {others[0]!r}; make a group without it.")
    own = [group.state_updater, group.subexpression_updater, *group.thresholder.values()]
    if added := [x for x in group.contained_objects if x not in [*own, *group.resetter.values()]]:
        raise ValueError(
            f"group runs {added[0].name} beside its equations. Write that code as an equation, or call "
            "from_group before run_regularly if the model does without it."
        )


def _voltage(equations: tuple[eq.Equation, ...], threshold: str | None) -> str:
    states = [e.name for e in equations if e.differential]
    tested = [name for name in states if name in eq.names_in(threshold or "")]
    in_volt = [e.name for e in equations if e.differential and e.dim is volt.dim]
    return "v" if "v" in states else next((x[0] for x in (tested, in_volt, states) if len(x) == 1), "v")


def arguments_of(
    group: NeuronGroup,
    current: str | None,
    voltage: str | None,
    index: int | None,
    given: Parameters,
    scope: Mapping[str, Any],
) -> dict[str, Any]:
    """For `Neuron`."""
    checks.instance("group", group, NeuronGroup, "a whole NeuronGroup (choose a neuron with index=)")
    _check_is_plain(group)
    index = None if index is None else checks.integer("index", index, 0, len(group) - 1)
    text = eq.as_text(group.user_equations)
    arrays = {
        n: x
        for n, x in {**scope, **(group.namespace or {})}.items()
        if isinstance(x, TimedArray) and n in eq.names_in(text)
    }
    equations, threshold, reset = (
        eq.parse(eq.timed_parameters(text, arrays)[0]),
        group.events.get("spike"),
        group.event_codes.get("spike"),
    )
    refractory = group._refractory
    code = [
        *(e.expression for e in equations),
        threshold or "",
        refractory if isinstance(refractory, str) else "",
    ]
    used = eq.names_in(" ".join([*code, *(value for _, value in eq.statements(reset or "", "reset"))]))
    current = current or ("I_syn" if "I_syn" in used else None)

    parameters: dict[str, Any] = {}
    initial = {}
    for e in equations:
        if not e.expression and e.name not in given:
            if np.ptp(np.asarray(values := _values(group, e.name, index))):
                raise ValueError(f"{e.name} differs between the group's neurons; pick one, as in index=0.")
            parameters[e.name] = values[0]
        elif e.differential:
            try:
                values = _values(group, e.name, index)
            except ValueError:  # it would only have been a guess
                continue
            if not np.ptp(np.asarray(values)) and float(values[0]):  # zero means that it was never set
                initial[e.name] = values[0]
    assigned = {name for name, value in eq.statements(reset or "", "reset") if name not in eq.names_in(value)}
    known = {
        *(e.name for e in equations),
        *eq.UNITS,
        *DEFAULT_FUNCTIONS,
        *DEFAULT_CONSTANTS,
        *given,
        *assigned,
    }
    for name in sorted(used - known - {"t", "dt", "i", "N"}):
        value = (group.namespace or {}).get(name, scope.get(name))
        if isinstance(value, Real | np.ndarray | TimedArray):
            parameters[name] = float(value) if isinstance(value, bool) else value
    return {
        "equations": text,
        "parameters": parameters | dict(given),
        "initial": initial,
        "voltage": voltage or _voltage(equations, threshold),
        "current": current,
        "threshold": threshold,
        "reset": reset,
        "refractory": refractory,
    }
