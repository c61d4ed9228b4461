"""How a ring's rhythm stands up to scatter in its nodes' parameters."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions

from brian_events import Circuit, Current, NoRestingStateError, Pulse, Ring, Robustness, Stimulus
from brian_events.experiment import Protocol, Rounds, Size, checks, find_parameter
from brian_events.rhythms.starts import Start

from .circuit import CircuitProtocol, as_stimuli
from .ring import RingProtocol
from .sweep import Sweep


@dataclass(frozen=True, eq=False)
class RobustnessProtocol(Protocol[Robustness]):
    """Simulate many copies of a ring, drawing each node's parameters independently.

    Parameters
    ----------
    ring
        The nominal `Ring` or `Circuit`.
    scatter
        Names as for `Sweep`, and their spread. A plain number is a coefficient of variation (log-normal,
        with the nominal value as its mean). A quantity is a standard deviation (normal).
    rings
        How many to draw. A larger study begins with the same rings as a smaller one.
    seed
        For the random numbers.
    kick
        The pulse that starts each ring.
    stimuli
        What starts a circuit.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> RobustnessProtocol(ring, {"g_max": 0.01, "e_rev": 0.01 * mV}, rings=20).run().survival
    1.0
    """

    ring: Ring | Circuit
    scatter: Mapping[str, Any]
    rings: int = 200
    seed: int = 0
    _: KW_ONLY
    kick: Pulse = field(default_factory=Pulse)
    stimuli: Iterable[Stimulus | Current] = ()
    start: Start | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "stimuli", as_stimuli(self.stimuli))
        self._nominal()
        checks.instance("scatter", self.scatter, Mapping, "a dict such as {'g_max': 0.1}")
        if not self.scatter:
            raise ValueError("scatter is empty; name a parameter, as in {'g_max': 0.1}.")
        object.__setattr__(self, "scatter", dict(self.scatter))
        checks.integer("rings", self.rings, 1)
        checks.integer("seed", self.seed, 0)
        self._draws(1)

    def _nominal(self) -> Protocol[Any]:
        if isinstance(self.ring, Circuit):
            return CircuitProtocol(self.ring, self.stimuli, start=self.start)
        return RingProtocol(self.ring, kick=self.kick, start=self.start)

    def _draws(self, rings: int) -> dict[str, Quantity]:
        targets = {}
        for name, spread in self.scatter.items():
            places, size = find_parameter(self.ring, name), checks.scalar(f"scatter[{name!r}]", spread)
            if float(size) < 0:
                raise ValueError(f"scatter[{name!r}] is a spread, so it cannot be negative.")
            for place in places:
                if not size.is_dimensionless:
                    checks.scalar(f"scatter[{name!r}]", size, get_dimensions(place.value))
                exact = place.name if f"{place.part}." in name else f"{place.owner}.{place.parameter}"
                targets[exact] = place.value, size
        normals = np.random.default_rng(self.seed).standard_normal((rings, len(targets)))
        draws = {}
        for (name, (nominal, size)), z in zip(targets.items(), normals.T, strict=True):
            sigma = np.sqrt(np.log1p(float(size) ** 2))
            draws[name] = (
                nominal * np.exp(sigma * z - sigma**2 / 2) if size.is_dimensionless else nominal + size * z
            )
        return draws

    def size(self) -> Size:
        return Size(self.rings, 0.0)

    def rounds(self) -> Rounds[Robustness]:
        draws, nominal = self._draws(self.rings), self._nominal()
        try:
            for extreme in (np.argmin, np.argmax):
                for row in {int(extreme(np.asarray(values))) for values in draws.values()}:
                    with suppress(NoRestingStateError):
                        nominal.with_values({name: values[row] for name, values in draws.items()})
            sweep = Sweep(nominal, draws, grid=False)
        except ValueError as error:
            raise ValueError(f"scatter drew an impossible node; narrow it. {error}") from None
        return Robustness(table=(yield from sweep.perform()).table)
