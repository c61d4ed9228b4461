"""A circuit and its forcing as a function of one named parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from brian2 import Quantity, get_dimensions, ms

from ...base import checks
from ...base.units import column_name, column_values, to_ms
from ...models.circuit import Circuit
from ...models.node import Node, Ring
from ...models.parameters import find_parameter, with_values
from ...models.stimuli import Stimulus
from .cycles import PARAMETER, PERIOD, Cycle, Forced, System

Model = Node | Ring | Circuit
_FORCING_PERIOD = "period"
_OF_THE_FORCING = ("stimuli", "perturbation")


def _own_values(model: Model, forcing: Sequence[Stimulus], name: str) -> list[Quantity]:
    owner, _, parameter = name.partition(".")
    if forcing and name == _FORCING_PERIOD:
        return [x.period[0] for x in forcing if x.period is not None]
    if owner in _OF_THE_FORCING and owner not in Circuit.of(model).neurons:
        found = [
            p.value for x in forcing if x.synapse is not None for p in find_parameter(x.synapse, parameter)
        ]
        if not found:
            raise ValueError(
                f"parameter is {name!r}, but no stimulus has both a period and a synapse of its own."
            )
        return found
    return [place.value for place in find_parameter(model, name)]


@dataclass(frozen=True, eq=False)
class Family:
    model: Model
    forcing: tuple[Stimulus, ...]
    names: tuple[str, ...]  # of parameters that move together
    bounds: Quantity
    value: float  # at which a branch begins, in SI

    @classmethod
    def of(
        cls, model: Model, forcing: Sequence[Stimulus], parameter: str | Sequence[str], bounds: Quantity
    ) -> "Family":
        names = checks.sequence(
            "parameter", [parameter] if isinstance(parameter, str) else parameter, str, "['a.g_K']"
        )
        values = [value for name in names for value in _own_values(model, forcing, name)]
        if not values or not np.allclose(np.array(list(map(float, values))), float(values[0]), 1e-12, 0):
            raise ValueError(
                "parameter must name places that have one value; name fewer, as in 'node0.tau_decay', or "
                "make them equal first."
            )
        bounds = checks.vector("bounds", bounds, get_dimensions(values[0]))
        if len(bounds) != 2 or not bounds[0] < bounds[1]:
            raise ValueError("bounds must be two values, the lower one first.")
        family = cls(model, tuple(forcing), names, bounds, float(values[0]))
        if family.place == PERIOD and len(names) > 1:
            raise ValueError("The forcing period moves alone; leave the other names out of parameter.")
        for bound in np.asarray(bounds):
            family.at(bound)
        return family

    @property
    def place(self) -> int:
        """Among a cycle's numbers."""
        return PERIOD if self.forcing and _FORCING_PERIOD in self.names else PARAMETER

    @property
    def parameters(self) -> tuple[float, ...]:
        """For the system, at the start."""
        return () if self.place == PERIOD else (self.value,)

    @property
    def column(self) -> str:
        name = "forcing_period" if self.place == PERIOD else self.names[0].replace(".", "_")
        return column_name(name, self.bounds.dim)

    def starting_at(self, value: float) -> "Family":
        return replace(self, value=float(np.clip(value, *np.asarray(self.bounds))))

    def at(self, value: float) -> Forced:
        quantity, forcing = Quantity(value, dim=self.bounds.dim), self.forcing
        if self.place == PERIOD:
            return Circuit.of(self.model), tuple(replace(x, period=quantity) for x in forcing)
        changes = {}
        for name in self.names:
            owner, _, parameter = name.partition(".")
            if owner in _OF_THE_FORCING and owner not in Circuit.of(self.model).neurons:
                forcing = tuple(
                    x
                    if x.synapse is None
                    else replace(x, synapse=with_values(x.synapse, {parameter: quantity}))
                    for x in forcing
                )
            else:
                changes[name] = with_some_delay(name, quantity)
        return Circuit.of(with_values(self.model, changes) if changes else self.model), forcing

    @cached_property
    def system(self) -> System:
        if self.place == PERIOD:
            return System.fixed(*self.at(self.value))
        low, high = np.asarray(self.bounds).tolist()
        moves_a_delay = any(name.endswith("delay") for name in self.names)
        return System(
            lru_cache(16)(self.at), ((low, high),), longest_delay(self.at(high)[0]) if moves_a_delay else 0.0
        )

    def bounds_of(self, cycle: Cycle) -> tuple[float, float]:
        """In the terms of this cycle's numbers."""
        low, high = np.asarray(self.bounds) * (1e3 * cycle.inputs if self.place == PERIOD else 1)
        return float(low), float(high)

    def value_in(self, cycle: Cycle) -> Quantity:
        if self.place == PERIOD:
            return cycle.period / cycle.inputs * ms
        return Quantity(cycle.numbers[PARAMETER], dim=self.bounds.dim, force_quantity=True)

    def column_of(self, cycle: Cycle) -> dict[str, float]:
        return {self.column: float(column_values(self.value_in(cycle)))}


def with_some_delay(name: str, value: Quantity) -> Quantity:
    """A delay of exactly zero would make another kind of synapse, whose state has no past."""
    return (
        value + 1e-12 * ms
        if name.endswith("delay") and get_dimensions(value) is ms.dim and not float(value)
        else value
    )


def longest_delay(circuit: Circuit) -> float:
    """In ms."""
    links = [circuit.directed(link)[0] for link in circuit.connections]
    own = [max(x.synapse.pathway_delays.si.values(), default=0.0) for x in links]
    return max(
        (to_ms(x.delay + x.synapse.delay) + 1e3 * more for x, more in zip(links, own, strict=True)),
        default=0.0,
    )
