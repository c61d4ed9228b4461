"""Read a user's NeuronGroup without changing it."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from brian2 import (
    DEFAULT_CONSTANTS,
    DEFAULT_FUNCTIONS,
    Equations,
    NeuronGroup,
    PoissonGroup,
    Quantity,
    TimedArray,
    volt,
)
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Subexpression
from brian2.units.fundamentalunits import Dimension

from ..base import checks
from . import equations as eq
from .brian_objects import check_group, regular_runners
from .functions import is_function
from .names import why_not
from .value import Parameters

PREFIX = "brian_"  # of the names that we give to what Brian2 has built in, such as i and dt
STATE = "differential equation"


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


def row_of(columns: Mapping[str, Quantity], index: int) -> dict[str, Quantity]:
    """A column of one value is shared by all."""
    return {name: values[index % len(values)] for name, values in columns.items()}


def lines_of(group: Any) -> dict[str, Any]:
    """Its equations by name. A PoissonGroup has its rates, and a generator none."""
    if isinstance(group, PoissonGroup):
        rates = group.variables["rates"]
        return dict(
            Equations(f"rates = {rates.expr} : Hz" if isinstance(rates, Subexpression) else "rates : Hz")
        )
    return dict(getattr(group, "user_equations", {}))


def our_name(name: str) -> str:
    """Its own, unless a model of ours cannot have that."""
    return PREFIX + name.strip("_") if why_not(name) else name


def voltage_of(states: Mapping[str, Dimension], threshold: str | None) -> str | None:
    """What the threshold tests; else v, or the one variable in volt."""
    tested = [name for name in states if name in eq.names_in(threshold or "")]
    in_volt = [name for name, dim in states.items() if dim is volt.dim]
    choices = (tested, [name for name in states if name == "v"], in_volt, list(states))
    return next((x[0] for x in choices if len(x) == 1), next(iter(tested or in_volt or states), None))


class Constants(NamedTuple):
    """What Brian2 would find in a namespace, and its time step. What is not found is refused later."""

    values: dict[str, Any]
    new_names: dict[str, str]

    @classmethod
    def among(cls, names: Iterable[str], owner: Any, scope: Mapping[str, Any]) -> "Constants":
        found = {}
        namespace = {**scope, **(owner.namespace or {})}
        for name in sorted(set(names) - {*DEFAULT_UNITS, *DEFAULT_FUNCTIONS, *DEFAULT_CONSTANTS}):
            value = namespace.get(name)
            if name == "dt":
                found[name] = owner.clock.dt * 1
            elif name in owner.variables or value is eq.UNITS.get(name):
                continue
            elif isinstance(value, Real | np.bool_ | np.ndarray | TimedArray) or is_function(value):
                found[name] = value
        return cls({our_name(name): x for name, x in found.items()}, {name: our_name(name) for name in found})


def refractory_start(group: Any) -> list[dict[str, Any]]:
    """For each neuron, what the script has set. After a run, its times would be on another clock."""
    starts: list[dict[str, Any]] = [{} for _ in range(len(group))]
    if "lastspike" not in group.variables or group._network is not None:
        return starts
    columns = (all_values(group, "lastspike"), all_values(group, "not_refractory"))
    for start, last, is_free in zip(starts, *columns, strict=True):
        if float(last) > -eq.NEVER_SPIKED[eq.SINCE_SPIKE]:
            start["lastspike"] = last
        if not is_free:
            start["not_refractory"] = False
    return starts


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
    check_group(group)
    if runners := regular_runners(group):
        raise ValueError(f"group runs {runners[0].name} beside its equations; use Circuit.from_brian for it.")
    index = None if index is None else checks.integer("index", index, 0, len(group) - 1)
    lines = dict(group.user_equations)
    text = eq.as_text(group.user_equations)
    _check_has_no_links(group, given)
    rules = rules_of(group)
    used = names_used(text, rules.values())

    states = {name: line.dim for name, line in lines.items() if line.type == STATE}
    unset = [name for name, line in lines.items() if line.type == "parameter" and name not in given]
    parameters = _shared_values(group, unset, index)
    constants = Constants.among(used - {*given, *eq.assigned_in(rules["reset"] or "")}, group, scope)
    parameters |= constants.values
    rules = renamed_rules(rules, constants.new_names)
    usual_voltage = "v" if "v" in states else voltage_of(states, rules["threshold"])
    usual_current = "I_syn" if "I_syn" in used else None
    return rules | {
        "equations": eq.renamed_equations(text, constants.new_names),
        "parameters": parameters | dict(given),
        "initial": _guesses(group, states, index),
        "voltage": voltage or usual_voltage,
        "current": current or usual_current,
    }


def rules_of(group: Any) -> dict[str, Any]:
    return {
        "threshold": group.events.get("spike"),
        "reset": getattr(group, "event_codes", {}).get("spike"),
        "refractory": group._refractory,
    }


def renamed_rules(rules: Mapping[str, Any], new_names: Mapping[str, str]) -> dict[str, Any]:
    return {name: eq.renamed(x, new_names) if isinstance(x, str) else x for name, x in rules.items()}


def names_used(equations: str, code: Iterable[Any]) -> set[str]:
    texts = (eq.without_comments(x) for x in code if isinstance(x, str))
    return eq.names_in(" ".join([eq.right_sides(equations), *texts]))
