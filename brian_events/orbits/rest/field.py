"""A circuit's rates as a function of its variables and of one parameter."""

from dataclasses import dataclass
from functools import cached_property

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

_SHARE = "ev_share"
_NUDGE = 1e-6  # of a variable's size; central differences are then right to ten digits


def _wired(circuit: Circuit) -> Wiring:
    """Without a search for its rest."""
    return wire(circuit, (), None, True, tuple(structure_with(circuit, ()).variables))


@dataclass(frozen=True, eq=False)
class RestField:
    """A *place* holds the variables, the delayed voltages, and the parameter as a share of its span."""

    system: System
    low: Wiring  # at the lower bound
    high: Wiring

    @classmethod
    def of(cls, system: System) -> "RestField":
        """The system has one parameter or none."""
        settings = [[pair[side] for pair in system.bounds] for side in (0, 1)]
        low, high = (_wired(system.at(*setting)[0]) for setting in settings)
        if low.structure.variables != high.structure.variables:
            raise NoOrbit(Status.NONE_FOUND, "The model has other variables at its two bounds.")
        return cls(system, low, high)

    @property
    def structure(self) -> Structure:
        return self.high.structure

    @property
    def size(self) -> int:
        return len(self.structure.variables)

    def value_at(self, share: float) -> float:
        low, high = self.system.bounds[0]
        return float(low + share * (high - low))

    def share_of(self, value: float) -> float:
        low, high = self.system.bounds[0]
        return (value - low) / (high - low)

    @cached_property
    def heard(self) -> list[int]:
        """For each delayed voltage, the variable that it was."""
        sources = [self.high.inputs[k].source for k in whole_equations(self.structure).delayed]
        return [self.structure.voltages[source or 0] for source in sources]

    def delays_at(self, share: float) -> Floats:
        pairs = [
            (self.low.inputs[k].delay, self.high.inputs[k].delay)
            for k in whole_equations(self.structure).delayed
        ]
        return np.array([low + share * (high - low) for low, high in pairs])

    def _evaluator(self, outputs: list[str]) -> Field:
        whole = whole_equations(self.structure)
        low = whole_values(self.low)
        changing = {name: x for name, x in whole_values(self.high).items() if x != low[name]}
        given = [*map(delayed_voltage, whole.delayed), _SHARE]
        equations = [
            *whole.equations,
            *(eq.constant_between_events(name, eq.DIMENSIONLESS) for name in given),
            *(
                eq.definition(name, f"{low[name]!r} + {x - low[name]!r}*{_SHARE}")
                for name, x in changing.items()
            ),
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

    def places(self, values: Floats, share: Floats | float) -> Floats:
        """Of variables (..., variable) that have always stood still."""
        shares = np.broadcast_to(share, values.shape[:-1])[..., None]
        return np.concatenate([values, values[..., self.heard], shares], axis=-1)

    def excess_of(self, values: Floats, share: Floats | float) -> Floats:
        """The highest margin of a cell that `fires_on`. Where that is positive, there is no rest."""
        if not self.fires_on.any():
            return np.full(values.shape[:-1], -np.inf)
        return self.margins(self.places(values, share))[..., self.fires_on].max(axis=-1)

    def linearised(self, values: Floats, share: float, sizes: Floats) -> tuple[Floats, Floats]:
        """The rates, and their slopes along each part of the place. Variables count in their sizes."""
        units = np.concatenate([sizes, sizes[self.heard], [1.0]])
        nudges = np.diag(_NUDGE * units)
        with np.errstate(all="ignore"):
            rates = self.rates(self.places(values, share) + np.vstack([0 * units, nudges, -nudges])) / sizes
        ahead, behind = np.split(rates[1:], 2)
        return rates[0], (ahead - behind).T / (2 * _NUDGE)

    def without_delays(self, slopes: Floats) -> Floats:
        """The slopes along the variables and the share, for a change that lasts."""
        lasting = np.delete(slopes, np.s_[self.size : -1], axis=1)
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
