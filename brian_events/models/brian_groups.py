"""Read a user's NeuronGroup without changing it."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, NeuronGroup, Quantity, TimedArray, volt
from brian2.core.namespace import DEFAULT_UNITS
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from . import equations as eq
from .functions import is_function
from .value import Parameters


def callers_names() -> dict[str, Any]:
    """Where Brian2 would look for constants, for the function that calls this one."""
    frame = inspect.currentframe()
    caller = frame.f_back.f_back if frame and frame.f_back else None
    return caller.f_globals | dict(caller.f_locals) if caller else {}


def all_values(owner: Any, name: str) -> Quantity:
    """One for each member, or one that all share."""
    variable = owner.variables[name]
    try:
        return Quantity(np.ravel(variable.get_value()).astype(float), dim=variable.dim)
    except NotImplementedError:
        raise ValueError(
            f"The standalone device cannot tell {name} of {owner.name!r} before it has run. Build the model "
            f"before set_device, or give from_group parameters={{{name!r}: ...}}."
        ) from None


def check_is_plain(group: Any, own: Iterable[Any] | None = None) -> None:
    """For Synapses, `own` holds their pathways and sums."""
    if own is None:
        if others := sorted(set(group.events) - {"spike"}):
            raise ValueError(f"{group.name!r} has the custom event {others[0]!r}; make a group without it.")
        own = [*group.thresholder.values(), *group.resetter.values()]
        if idle := [x for x in [group.state_updater, *own] if not x.active]:
            raise ValueError(
                f"{group.name!r} has its {idle[0].name} switched off; make a group without that."
            )
    own = [group.state_updater, group.subexpression_updater, *own]
    if added := [x for x in group.contained_objects if x.active and not any(x is y for y in own)]:
        raise ValueError(
            f"{group.name!r} runs {added[0].name} beside its equations. Write that code as an equation, or "
            "read the model before run_regularly if it does without."
        )


def voltage_of(states: Mapping[str, Dimension], threshold: str | None) -> str:
    """What the threshold tests; else v, or the one variable in volt."""
    tested = [name for name in states if name in eq.names_in(threshold or "")]
    in_volt = [name for name, dim in states.items() if dim is volt.dim]
    choices = (tested, [name for name in states if name == "v"], in_volt, list(states))
    return next((x[0] for x in choices if len(x) == 1), next(iter(tested or in_volt or states), "v"))


def constants_in(names: Iterable[str], owner: Any, scope: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these names that Brian2 would find in a namespace. What is not found is refused later."""
    found = {}
    namespace = {**scope, **(owner.namespace or {})}
    for name in sorted(set(names) - {*DEFAULT_UNITS, *DEFAULT_FUNCTIONS, *DEFAULT_CONSTANTS}):
        value = namespace.get(name)
        if name in owner.variables or value is eq.UNITS.get(name):
            continue
        if isinstance(value, Real | np.bool_ | np.ndarray | TimedArray) or is_function(value):
            found[name] = value
    return found


def _chosen(group: NeuronGroup, name: str, index: int | None) -> Quantity:
    values = all_values(group, name)
    return values if index is None else values[[index % len(values)]]


def _shared_values(group: NeuronGroup, names: Iterable[str], index: int | None) -> dict[str, Any]:
    shared = {}
    for name in names:
        values = _chosen(group, name, index)
        if np.ptp(np.asarray(values)):
            raise ValueError(f"{name} differs between the group's neurons; pick one, as in index=0.")
        shared[name] = values[0]
    return shared


def _guesses(group: NeuronGroup, states: Iterable[str], index: int | None) -> dict[str, Any]:
    """At the rest: the variables that have one value. Zero means that one was never set."""
    guesses: dict[str, Any] = {}
    for name in states:
        with suppress(ValueError):
            guesses |= _shared_values(group, [name], index)
    return {name: value for name, value in guesses.items() if float(value)}


def _check_has_no_links(group: NeuronGroup, given: Parameters) -> None:
    for name, line in group.user_equations.items():
        if "linked" in line.flags and name not in given:
            raise ValueError(f"group has the linked variable {name!r}; use Circuit.from_brian for it.")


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
    check_is_plain(group)
    index = None if index is None else checks.integer("index", index, 0, len(group) - 1)
    lines = dict(group.user_equations)
    text = eq.as_text(group.user_equations)
    _check_has_no_links(group, given)
    rules = rules_of(group)
    used = names_used(text, rules.values())

    states = {name: line.dim for name, line in lines.items() if line.type == "differential equation"}
    unset = [name for name, line in lines.items() if line.type == "parameter" and name not in given]
    parameters = _shared_values(group, unset, index)
    parameters |= constants_in(used - {*given, *eq.assigned_in(rules["reset"] or "")}, group, scope)
    usual_voltage = "v" if "v" in states else voltage_of(states, rules["threshold"])
    usual_current = "I_syn" if "I_syn" in used else None
    return rules | {
        "equations": text,
        "parameters": parameters | dict(given),
        "initial": _guesses(group, states, index),
        "voltage": voltage or usual_voltage,
        "current": current or usual_current,
    }


def rules_of(group: NeuronGroup) -> dict[str, Any]:
    return {
        "threshold": group.events.get("spike"),
        "reset": group.event_codes.get("spike"),
        "refractory": group._refractory,
    }


def names_used(equations: str, code: Iterable[Any]) -> set[str]:
    texts = (eq.without_comments(x) for x in code if isinstance(x, str))
    return eq.names_in(" ".join([eq.right_sides(equations), *texts]))
