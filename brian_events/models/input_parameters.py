"""Find and change by name the parameters of what is applied: currents, stimuli and perturbations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity, second

from ..base import checks
from .drives import Perturbation
from .parameters import find_parameter, has_parameter, with_values
from .stimuli import Current, Stimulus
from .value import unknown_name

_INPUTS = (Current, Stimulus, Perturbation)
_OF_A_CURRENT = ("amplitude", "duration", "start")


def holds_inputs(holder: Any) -> bool:
    """Whether it is one input, or a list of some."""
    if isinstance(holder, list | tuple):
        return bool(holder) and all(isinstance(x, _INPUTS) for x in holder)
    return isinstance(holder, _INPUTS)


def _of_current(current: Current) -> dict[str, Quantity]:
    """The amplitude is the value that lies furthest from zero."""
    peak = current.values[int(np.abs(np.asarray(current.values)).argmax())]
    return {"amplitude": peak, "duration": current.times[-1] - current.times[0], "start": current.times[0]}


def _has(one: Any, name: str) -> bool:
    if isinstance(one, Current):
        return name in _OF_A_CURRENT
    return one.synapse is not None and has_parameter(one.synapse, name)


def has_input_parameter(holder: Any, name: str) -> bool:
    return any(_has(one, name) for one in _listed(holder))


def _listed(holder: Any) -> tuple[Any, ...]:
    return tuple(holder) if isinstance(holder, list | tuple) else (holder,)


def _check_known(holder: Any, name: str) -> None:
    if has_input_parameter(holder, name):
        return
    known: list[str] = []
    for one in _listed(holder):
        known += _OF_A_CURRENT if isinstance(one, Current) else getattr(one.synapse, "parameters", ())
    if not known:
        raise ValueError(f"There is no parameter {name!r}, since no stimulus has a synapse of its own.")
    raise ValueError(unknown_name("There is no parameter", name, list(dict.fromkeys(known))))


def find_in_inputs(holder: Any, name: str) -> list[Quantity]:
    """The value in each input that has this parameter."""
    _check_known(holder, name)
    return [
        _of_current(one)[name] if isinstance(one, Current) else find_parameter(one.synapse, name)[0].value
        for one in _listed(holder)
        if _has(one, name)
    ]


def _changed_current(current: Current, values: Mapping[str, Any]) -> Current:
    """It keeps its shape, and is scaled, stretched or moved."""
    old = {name: float(value) for name, value in _of_current(current).items()}
    shape = np.asarray(current.values)
    if "amplitude" in values:
        amplitude = float(checks.scalar("amplitude", values["amplitude"], current.values.dim))
        # A current that is zero throughout has no shape, and counts as a step.
        shape = shape / old["amplitude"] * amplitude if old["amplitude"] else np.full(len(shape), amplitude)
    elapsed = np.asarray(current.times) - old["start"]
    if "duration" in values:
        shares = elapsed / old["duration"] if old["duration"] else np.linspace(0, 1, len(elapsed))
        elapsed = shares * checks.delay_ms("duration", values["duration"]) / 1e3
    start = checks.delay_ms("start", values["start"]) / 1e3 if "start" in values else old["start"]
    return replace(current, times=(start + elapsed) * second, values=Quantity(shape, dim=current.values.dim))


def _changed(one: Any, values: Mapping[str, Any]) -> Any:
    own = {name: value for name, value in values.items() if _has(one, name)}
    if not own:
        return one
    if isinstance(one, Current):
        return _changed_current(one, own)
    return replace(one, synapse=with_values(one.synapse, own))


def inputs_with_values(holder: Any, values: Mapping[str, Any]) -> Any:
    """A copy in which every input that has one of these parameters has its new value."""
    for name in values:
        _check_known(holder, name)
    if isinstance(holder, list | tuple):
        return tuple(_changed(one, values) for one in holder)
    return _changed(holder, values)
