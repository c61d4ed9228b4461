"""A circuit as a function of several named parameters, each within its bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions

from ...analysis.status import Status
from ...base import checks
from ...base.units import Floats
from ...models.circuit import Circuit
from ...models.node import Ring
from ...models.parameters import find_parameter, with_values
from .cycles import Forced, NoOrbit, System
from .families import longest_delay, with_some_delay

Key = str | tuple[str, ...]  # a name, or several that are tied to one value


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """Values are in SI. A *setting* has each as a share of the way from its lower bound to its upper one."""

    model: Circuit | Ring
    keys: tuple[Key, ...]
    dims: tuple[Any, ...]
    lows: Floats
    highs: Floats
    given: Floats

    @classmethod
    def of(cls, model: Circuit | Ring, free: Mapping[Key, Any]) -> "FreeParameters":
        checks.instance("free", free, Mapping, "a dict such as {'a->b.g_max': (low, high)}")
        if not free:
            raise ValueError(
                "free is empty; name a parameter with its bounds, as in {'tau_decay': (1*ms, 2*ms)}."
            )
        rows, taken = [], set[str]()
        for key, bounds in free.items():
            names = checks.sequence("A key of free", names_in(key), str, "('a.g_K', 'b.g_K')")
            places = [place for name in names for place in find_parameter(model, name)]
            if twice := sorted(taken & {x.name for x in places}):
                raise ValueError(f"free names {twice[0]!r} twice; give each parameter one pair of bounds.")
            if len({get_dimensions(x.value) for x in places}) != 1:
                raise ValueError(f"free ties {key!r}, which must name parameters of one unit.")
            taken |= {x.name for x in places}
            pair = checks.vector(f"free[{key!r}]", bounds, get_dimensions(places[0].value))
            if len(pair) != 2 or not pair[0] < pair[1]:
                raise ValueError(f"free[{key!r}] must be two values, the lower one first.")
            rows.append((pair.dim, *np.asarray(pair), np.mean([float(x.value) for x in places])))
        dims, lows, highs, given = zip(*rows, strict=True)
        found = cls(model, tuple(free), dims, np.array(lows), np.array(highs), np.array(given))
        for corner in (found.lows, found.highs):
            found.model_at(corner)
        return found

    @property
    def given_setting(self) -> Floats:
        return self.setting_of(self.given)

    def setting_of(self, values: Floats) -> Floats:
        return np.clip((values - self.lows) / (self.highs - self.lows), 0, 1)

    def values_at(self, setting: Floats) -> Floats:
        return np.clip(self.lows + setting * (self.highs - self.lows), self.lows, self.highs)

    def quantities(self, values: Sequence[float] | Floats) -> dict[Key, Quantity]:
        pairs = zip(self.keys, values, self.dims, strict=True)
        return {key: Quantity(value, dim=dim, force_quantity=True) for key, value, dim in pairs}

    def model_at(self, values: Sequence[float] | Floats) -> Circuit | Ring:
        changes = {
            name: with_some_delay(name, x)
            for key, x in self.quantities(values).items()
            for name in names_in(key)
        }
        return with_values(self.model, changes)

    def _circuit_at(self, *values: float) -> Forced:
        try:
            return Circuit.of(self.model_at(values)), ()
        except ValueError as error:  # two values can be allowed alone, and not together
            raise NoOrbit(Status.NONE_FOUND, str(error)) from None

    @cached_property
    def system(self) -> System:
        moves_a_delay = any(name.endswith("delay") for key in self.keys for name in names_in(key))
        recall = longest_delay(Circuit.of(self.model_at(self.highs))) if moves_a_delay else 0.0
        bounds = tuple(zip(self.lows.tolist(), self.highs.tolist(), strict=True))
        return System(lru_cache(256)(self._circuit_at), bounds, recall)


def names_in(key: Key) -> Sequence[str]:
    return [key] if isinstance(key, str) else key
