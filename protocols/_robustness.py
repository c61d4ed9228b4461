"""How a ring's rhythm stands up to scatter in its nodes' parameters."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity

from brian_events import Pulse, Ring, Robustness, _checks
from brian_events.simulation._circuit import Steps
from brian_events.simulation._settings import Settings

from ._protocol import Protocol
from ._ring import RingProtocol
from ._sweep import Sweep
from ._variation import find_knob


@dataclass(frozen=True, eq=False)
class RobustnessProtocol(Protocol[Robustness]):
    """Simulate many copies of a ring, drawing each node's parameters independently.

    Parameters
    ----------
    ring
        The nominal ring.
    scatter
        Names as for `Sweep`, and their spread. A plain number is a coefficient of variation (log-normal,
        with the nominal value as its mean). A quantity is a standard deviation (normal).
    rings
        How many to draw. A larger study begins with the same rings as a smaller one.
    seed
        For the random numbers.
    kick
        The pulse that starts each ring.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> RobustnessProtocol(ring, {"g_max": 0.01, "e_rev": 0.01 * mV}, rings=20).run().survival
    1.0
    """

    ring: Ring
    scatter: Mapping[str, Any]
    rings: int = 200
    seed: int = 0
    _: KW_ONLY
    kick: Pulse = field(default_factory=Pulse)

    def __post_init__(self) -> None:
        RingProtocol(self.ring, kick=self.kick)
        _checks.instance("scatter", self.scatter, Mapping, "a dict such as {'g_max': 0.1}")
        if not self.scatter:
            raise ValueError("scatter is empty; name a parameter, as in {'g_max': 0.1}.")
        self._set(scatter=dict(self.scatter))
        _checks.integer("rings", self.rings, 1)
        _checks.integer("seed", self.seed, 0)
        self._draws(1)

    def _draws(self, rings: int) -> dict[str, Quantity]:
        targets = {}
        for name, spread in self.scatter.items():
            knob, size = find_knob(name, self.ring.nodes), _checks.scalar(f"scatter[{name!r}]", spread)
            if float(size) < 0:
                raise ValueError(f"scatter[{name!r}] is a spread, so it cannot be negative.")
            for index, part in knob.places:
                nominal = getattr(self.ring[index], part).parameters[knob.parameter]
                if not size.is_dimensionless:
                    _checks.scalar(f"scatter[{name!r}]", size, nominal.dim)
                prefix = f"{part}." if f"{part}." in name else ""
                targets[f"node{index}.{prefix}{knob.parameter}"] = nominal, size
        normals = np.random.default_rng(self.seed).standard_normal((rings, len(targets)))
        draws = {}
        for (name, (nominal, size)), z in zip(targets.items(), normals.T, strict=True):
            sigma = np.sqrt(np.log1p(float(size) ** 2))
            draws[name] = (
                nominal * np.exp(sigma * z - sigma**2 / 2) if size.is_dimensionless else nominal + size * z
            )
        return draws

    def _steps(self, settings: Settings) -> Steps[Robustness]:
        settings.limits._enforce_points(self.rings)
        try:
            sweep = Sweep(RingProtocol(self.ring, kick=self.kick), self._draws(self.rings), grid=False)
            _ = sweep._variants
        except ValueError as error:
            raise ValueError(f"scatter drew an impossible node; narrow it. {error}") from None
        return Robustness(table=(yield from sweep._steps(settings)).table)
