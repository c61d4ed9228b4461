"""A circuit and its forcing as a function of some named parameters, each within its bounds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, ms

from ...analysis.status import Status
from ...base import checks
from ...base.units import Floats, column_name, to_ms
from ...models.circuit import Circuit, Model
from ...models.input_parameters import find_in_inputs, has_input_parameter, inputs_with_values
from ...models.parameters import find_parameter, has_parameter, with_values
from ...models.stimuli import Stimulus
from .cycles import PARAMETER, PERIOD, Cycle, Forced, NoOrbit, System, forcing_by_time, real_stimuli

Key = str | tuple[str, ...]  # a name, or several that are tied to one value
_FORCING_PERIOD = "period"
_OF_THE_FORCING = re.compile(r"(?:stimuli|perturbation)(?:\[(\d+)\])?\.(.+)", flags=re.DOTALL)


def names_in(key: Key) -> Sequence[str]:
    return [key] if isinstance(key, str) else key


def _is_the_period(forcing: tuple[Stimulus, ...], name: str) -> bool:
    """Equations that are periodic in the time have parameters of their own for that."""
    return name == _FORCING_PERIOD and 0 < len(real_stimuli(forcing)) == len(forcing)


def _in_the_forcing(model: Model, name: str, positions: Sequence[int]) -> tuple[str, list[int]] | None:
    """The parameter of the forcing's own synapses that this name stands for, if it does; and in which ones.

    The positions are those of the forcing among the stimuli that were given.
    """
    match = _OF_THE_FORCING.fullmatch(name)
    if match is None or has_parameter(model, name):
        return None
    index, parameter = match.groups()
    return parameter, [k for k, position in enumerate(positions) if index is None or position == int(index)]


def _present_values(
    model: Model, forcing: tuple[Stimulus, ...], positions: Sequence[int], name: str
) -> dict[str, Quantity]:
    """By a name for each place."""
    if _is_the_period(forcing, name):
        return {f"period of stimuli[{k}]": x.period[0] for k, x in enumerate(forcing) if x.period is not None}
    if (found := _in_the_forcing(model, name, positions)) is None:
        return {place.name: place.value for place in find_parameter(model, name)}
    parameter, chosen = found
    if not any(forcing[k].synapse is not None for k in chosen):
        raise ValueError(
            f"The parameter is {name!r}, but no such stimulus has both a period and a synapse of its own. "
            "Only those are part of an orbit."
        )
    values = find_in_inputs([forcing[k] for k in chosen], parameter)
    having = [k for k in chosen if has_input_parameter(forcing[k], parameter)]
    return {f"stimuli[{positions[k]}].{parameter}": x for k, x in zip(having, values, strict=True)}


def _checked_bounds(argument: str, bounds: Any, like: Quantity) -> Quantity:
    pair = checks.vector(argument, bounds, get_dimensions(like))
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise ValueError(f"{argument} must be two values, the lower one first.")
    return pair


@dataclass(frozen=True, eq=False)
class Family:
    """Values are in SI. A *setting* has each as a share of the way from its lower bound to its upper one."""

    model: Model
    forcing: tuple[Stimulus, ...]
    keys: tuple[Key, ...]
    bounds: tuple[Quantity, ...]
    given: Floats  # the values from which a branch or a design begins
    positions: tuple[int, ...] = ()  # of the forcing among the stimuli that were given; -1 if it is not there

    @classmethod
    def of(cls, model: Model, free: Mapping[Key, Any]) -> "Family":
        """From a protocol's argument `free`. A key's places may differ, and then begin at their mean."""
        checks.instance("free", free, Mapping, "a dict such as {'a->b.g_max': (low, high)}")
        if not free:
            raise ValueError(
                "free is empty; name a parameter with its bounds, as in {'tau_decay': (1*ms, 2*ms)}."
            )
        taken: set[str] = set()
        all_bounds = []
        given = []
        for key, bounds in free.items():
            names = checks.sequence("A key of free", names_in(key), str, "('a.g_K', 'b.g_K')")
            present = {place.name: place.value for name in names for place in find_parameter(model, name)}
            if taken & set(present):
                raise ValueError(f"free names {key!r} twice; give each parameter one pair of bounds.")
            taken |= set(present)
            values = list(present.values())
            if len(set(map(get_dimensions, values))) != 1:
                raise ValueError(f"free ties {key!r}, which must name parameters of one unit.")
            all_bounds.append(_checked_bounds(f"free[{key!r}]", bounds, values[0]))
            given.append(np.mean([float(x) for x in values]))
        return cls(model, (), tuple(free), tuple(all_bounds), np.array(given))._checked()

    @classmethod
    def along(
        cls,
        model: Model,
        forcing: Sequence[Stimulus],
        parameters: Sequence[tuple[Any, Any]],
        stimuli: Sequence[Any] = (),
    ) -> "Family":
        """From a name, or several that move together, and their bounds. A border has two such pairs."""
        positions = tuple(next((k for k, x in enumerate(stimuli) if x is own), -1) for own in forcing)
        keys = []
        all_bounds = []
        given = []
        taken: set[str] = set()
        for parameter, bounds in parameters:
            argument = "parameter" if len(parameters) == 1 else "A key of bounds"
            names = checks.sequence(argument, names_in(parameter), str, "('a.g_K', 'b.g_K')")
            present: dict[str, Quantity] = {}
            for name in names:
                present |= _present_values(model, tuple(forcing), positions, name)
            values = [float(x) for x in present.values()]
            if not values or not np.allclose(values, values[0], rtol=1e-12, atol=0):
                raise ValueError(
                    f"{argument} must name places that have one value; name fewer, as in 'node0.tau_decay', "
                    "or make them equal first."
                )
            if len(names) > 1 and any(_is_the_period(tuple(forcing), name) for name in names):
                raise ValueError("The forcing period moves alone; leave the other names out of parameter.")
            if taken & set(present):
                raise ValueError(f"bounds names {parameter!r} twice; name two different parameters.")
            taken |= set(present)
            label = "bounds" if len(parameters) == 1 else f"bounds[{parameter!r}]"
            keys.append(names)
            all_bounds.append(_checked_bounds(label, bounds, next(iter(present.values()))))
            given.append(values[0])
        return cls(
            model, tuple(forcing), tuple(keys), tuple(all_bounds), np.array(given), positions
        )._checked()

    def _checked(self) -> "Family":
        """A bound that no model can have is refused here."""
        self.at(self.lows)
        self.at(self.highs)
        return self

    @cached_property
    def lows(self) -> Floats:
        return np.array([float(pair[0]) for pair in self.bounds])

    @cached_property
    def highs(self) -> Floats:
        return np.array([float(pair[1]) for pair in self.bounds])

    @property
    def given_setting(self) -> Floats:
        return self.setting_of(self.given)

    def setting_of(self, values: Floats) -> Floats:
        return np.clip((values - self.lows) / (self.highs - self.lows), 0, 1)

    def values_at(self, setting: Floats) -> Floats:
        return np.clip(self.lows + setting * (self.highs - self.lows), self.lows, self.highs)

    def starting_at(self, values: Sequence[float] | Floats) -> "Family":
        """Or at the nearest bound."""
        return replace(self, given=np.clip(values, self.lows, self.highs))

    def quantities(self, values: Sequence[float] | Floats) -> dict[Key, Quantity]:
        rows = zip(self.keys, values, self.bounds, strict=True)
        return {key: Quantity(value, dim=pair.dim, force_quantity=True) for key, value, pair in rows}

    def at(self, values: Sequence[float] | Floats) -> tuple[Any, tuple[Stimulus, ...]]:
        """The model, which stays of its kind, and the forcing."""
        forcing = self.forcing
        changes = {}
        for key, value in self.quantities(values).items():
            for name in names_in(key):
                if _is_the_period(forcing, name):
                    forcing = tuple(replace(x, period=value) for x in forcing)
                elif forcing and (found := _in_the_forcing(self.model, name, self.positions)):
                    forcing = _with_value(forcing, *found, value)
                else:
                    changes[name] = _with_some_delay(name, value)
        return with_values(self.model, changes) if changes else self.model, forcing

    def _equations_at(self, *parameters: float) -> Forced:
        values = self.given.copy()
        values[self._in_the_equations] = parameters
        try:
            model, forcing = self.at(values)
        except ValueError as error:  # Two values can be allowed alone, and not together.
            raise NoOrbit(Status.NONE_FOUND, str(error)) from None
        circuit = Circuit.of(model)
        stimuli = real_stimuli(forcing)
        by_time = forcing_by_time(circuit) if len(stimuli) < len(forcing) else ()
        if by_time is None:
            raise NoOrbit(Status.NONE_FOUND, "At this value the equations have no period in time.")
        return circuit, (*stimuli, *by_time)

    @cached_property
    def places(self) -> list[int]:
        """Of each key among a cycle's numbers. A cycle has the forcing's period as its own."""
        others = count(PARAMETER)
        are_periods = [_is_the_period(self.forcing, names_in(key)[0]) for key in self.keys]
        return [PERIOD if is_the_period else next(others) for is_the_period in are_periods]

    @cached_property
    def _in_the_equations(self) -> np.ndarray:
        return np.not_equal(self.places, PERIOD)

    @cached_property
    def system(self) -> System:
        moves_a_delay = any(name.endswith("delay") for key in self.keys for name in names_in(key))
        recall = _longest_delay(Circuit.of(self.at(self.highs)[0])) if moves_a_delay else 0.0
        pairs = np.column_stack([self.lows, self.highs])[self._in_the_equations]
        return System(lru_cache(256)(self._equations_at), tuple(map(tuple, pairs.tolist())), recall)

    @property
    def parameters(self) -> tuple[float, ...]:
        """For the system, at the start."""
        return tuple(self.given[self._in_the_equations].tolist())

    @cached_property
    def columns(self) -> list[str]:
        """Each key's name in a table."""
        rows = zip(self.keys, self.places, self.bounds, strict=True)
        return [
            column_name("forcing_period" if place == PERIOD else names_in(key)[0].replace(".", "_"), pair.dim)
            for key, place, pair in rows
        ]

    def _scales(self, inputs: int) -> Floats:
        """From each key's value to its number in a cycle of so many periods of the forcing."""
        return np.where(self._in_the_equations, 1, 1e3 * inputs)

    def bounds_of(self, inputs: int) -> list[tuple[float, float]]:
        """In the terms of such a cycle's numbers."""
        scales = self._scales(inputs)
        return list(zip((self.lows * scales).tolist(), (self.highs * scales).tolist(), strict=True))

    def values_in(self, cycle: Cycle) -> list[Quantity]:
        return list(self.quantities(cycle.numbers[self.places] / self._scales(cycle.inputs)).values())


def _with_value(
    forcing: tuple[Stimulus, ...], parameter: str, chosen: list[int], value: Quantity
) -> tuple[Stimulus, ...]:
    changed = inputs_with_values([forcing[k] for k in chosen], {parameter: value})
    by_place = dict(zip(chosen, changed, strict=True))
    return tuple(by_place.get(k, x) for k, x in enumerate(forcing))


def _with_some_delay(name: str, value: Quantity) -> Quantity:
    """A delay of exactly zero would make another kind of synapse, whose state has no past."""
    is_no_delay = name.endswith("delay") and get_dimensions(value) is ms.dim and not float(value)
    return value + 1e-12 * ms if is_no_delay else value


def _longest_delay(circuit: Circuit) -> float:
    """In ms."""
    longest = 0.0
    for link in circuit.connections:
        one = circuit.directed(link)[0]
        of_a_pathway = 1e3 * max(one.synapse.pathway_delays.si.values(), default=0.0)
        longest = max(longest, to_ms(one.delay + one.synapse.delay) + of_a_pathway)
    return longest
