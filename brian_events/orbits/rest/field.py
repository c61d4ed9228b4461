"""A circuit's rates as a function of its variables and of its parameters."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...analysis.status import Status
from ...base.units import Floats
from ...experiment import State
from ...models import equations as eq
from ...models.circuit import Circuit
from ...models.evaluation import Field, evaluator
from ...simulation.rates import conserved_sums, delayed_voltage, whole_equations, whole_values
from ...simulation.structure import Structure, structure_with
from ...simulation.wiring import Wiring, wire
from ..single.cycles import NoOrbit, System

Shares = Floats | float  # for each parameter
_SHARE = "ev_share"
_NUDGE = 1e-6  # of a variable's size; central differences are then right to ten digits


def _wired(circuit: Circuit) -> Wiring:
    """Without a search for its rest."""
    return wire(circuit, (), None, True, tuple(structure_with(circuit, ()).variables))


@dataclass(frozen=True, eq=False)
class RestField:
    """A *place* holds the variables, the delayed voltages, and each parameter as a share of its span."""

    system: System
    low: Wiring  # with all parameters at their lower bounds
    highs: list[Wiring]  # each with one of them at its upper bound

    @classmethod
    def of(cls, system: System) -> "RestField":
        """A system without parameters gets one that changes nothing."""
        return _field_of(system)

    @property
    def structure(self) -> Structure:
        return self.highs[0].structure

    @property
    def size(self) -> int:
        return len(self.structure.variables)

    def value_at(self, share: float, which: int = 0) -> float:
        low, high = self.system.bounds[which]
        return float(low + share * (high - low))

    def share_of(self, value: float, which: int = 0) -> float:
        low, high = self.system.bounds[which]
        return (value - low) / (high - low)

    @cached_property
    def heard(self) -> list[int]:
        """For each delayed voltage, the variable that it was."""
        sources = [self.structure.inputs[k].source for k in whole_equations(self.structure).delayed]
        return [self.structure.voltages[source or 0] for source in sources]

    def delays_at(self, shares: Shares) -> Floats:
        delayed = whole_equations(self.structure).delayed
        low, *highs = ([x.inputs[k].delay for k in delayed] for x in (self.low, *self.highs))
        return low + np.atleast_1d(shares) @ np.subtract(highs, low)

    def _evaluator(self, outputs: list[str]) -> Field:
        whole = whole_equations(self.structure)
        low = whole_values(self.low)
        shares = [f"{_SHARE}{k}" for k in range(len(self.highs))]
        changing: dict[str, str] = {}
        for share, high in zip(shares, self.highs, strict=True):
            for name, value in whole_values(high).items():
                if value != low[name]:
                    changing[name] = f"{changing.get(name, repr(low[name]))} + {value - low[name]!r}*{share}"
        given = [*map(delayed_voltage, whole.delayed), *shares]
        equations = [
            *whole.equations,
            *(eq.constant_between_events(name, eq.DIMENSIONLESS) for name in given),
            *(eq.definition(name, text) for name, text in changing.items()),
        ]
        return evaluator(equations, {name: x for name, x in low.items() if name not in changing}, outputs)

    @cached_property
    def rates(self) -> Field:
        return self._evaluator(whole_equations(self.structure).rates)

    @cached_property
    def margins(self) -> Field:
        """For each cell, positive above its threshold."""
        return self._evaluator(list(whole_equations(self.structure).margins))

    @cached_property
    def fires_on(self) -> np.ndarray:
        """For each cell, whether it would spike again and again above its threshold, and with an effect."""
        cells = zip(self.structure.cells, self.structure.spikes_act, strict=True)
        return np.array([acts and bool(x.neuron.reset or x.trigger.repeats) for x, acts in cells])

    def places(self, values: Floats, shares: Shares) -> Floats:
        """Of variables (..., variable) that have always stood still."""
        shares = np.broadcast_to(shares, (*values.shape[:-1], len(self.highs)))
        return np.concatenate([values, values[..., self.heard], shares], axis=-1)

    def excess_of(self, values: Floats, shares: Shares) -> Floats:
        """The highest margin of a cell that `fires_on`. Where that is positive, there is no rest."""
        if not self.fires_on.any():
            return np.full(values.shape[:-1], -np.inf)
        return self.margins(self.places(values, shares))[..., self.fires_on].max(axis=-1)

    def linearised(self, values: Floats, shares: Shares, sizes: Floats) -> tuple[Floats, Floats]:
        """The rates, and their slopes along each part of the place. Variables count in their sizes."""
        units = np.concatenate([sizes, sizes[self.heard], np.ones(len(self.highs))])
        nudges = np.diag(_NUDGE * units)
        with np.errstate(all="ignore"):
            rates = self.rates(self.places(values, shares) + np.vstack([0 * units, nudges, -nudges])) / sizes
        ahead, behind = np.split(rates[1:], 2)
        return rates[0], (ahead - behind).T / (2 * _NUDGE)

    def without_delays(self, slopes: Floats) -> Floats:
        """The slopes along the variables and the shares, for a change that lasts."""
        lasting = np.delete(slopes, np.s_[self.size : -len(self.highs)], axis=1)
        for column, variable in enumerate(self.heard, start=self.size):
            lasting[:, variable] += slopes[:, column]
        return lasting

    def free_directions(self, values: Floats, sizes: Floats) -> Floats:
        """An orthonormal basis of the scaled changes that keep what the equations conserve."""
        from scipy.linalg import null_space

        middle = _wired(self.system.at(*map(np.mean, self.system.bounds))[0])
        sums = conserved_sums(middle, values, sizes)
        return null_space(sums.T) if sums.size else np.eye(self.size)

    def state(self, values: Floats, peaks: Floats) -> State:
        """For a trial: without spikes, and as if the voltages had always stood still."""
        names = self.structure.names
        no_spikes = (np.empty(0),) * len(names)
        no_past = np.empty((len(names), 0))
        variables = tuple(self.structure.variables)
        return State(variables, values, peaks, names, (False,) * len(names), no_spikes, no_past, 0.0)


@lru_cache(maxsize=8)
def _field_of(system: System) -> RestField:
    lows = [low for low, _ in system.bounds]
    settings = [[*lows[:k], high, *lows[k + 1 :]] for k, (_, high) in enumerate(system.bounds)] or [lows]
    low, *highs = (_wired(system.at(*setting)[0]) for setting in (lows, *settings))
    if any(low.structure.variables != high.structure.variables for high in highs):
        raise NoOrbit(Status.NONE_FOUND, "The model has other variables at its two bounds.")
    return RestField(system, low, highs)
