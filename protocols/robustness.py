"""How a ring's rhythm stands up to scatter in its nodes' parameters."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity

from brian_events import NoRestingStateError, Pulse, Ring, Robustness
from brian_events.experiment import Protocol, Rounds, Size, checks
from brian_events.rhythms import Beginning, Model, Start, Stimuli
from brian_events.studies import robustness_of, scattered

from .circuit import CircuitProtocol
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
        What starts a circuit, or a ring in place of the kick.
    start
        An orbit, a predicted rhythm or a run to start on, in place of the kick.
    max_duration
        When to give up on one, as for `CircuitProtocol`.

    Examples
    --------
    >>> ring = Ring([Node(Synapse.inhibitory())] * 4)
    >>> RobustnessProtocol(ring, {"g_max": 0.01, "e_rev": 0.01 * mV}, rings=20).run().survival
    1.0
    """

    ring: Model
    scatter: Mapping[str, Any]
    rings: int = 200
    seed: int = 0
    _: KW_ONLY
    kick: Pulse = field(default_factory=Pulse)
    stimuli: Stimuli = ()
    start: Start | None = None
    max_duration: Quantity | None = None
    _nominal: Protocol[Any] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        beginning = Beginning.of(self.ring, self.stimuli, self.start, argument="ring")
        options: dict[str, Any] = {"start": self.start, "max_duration": self.max_duration}
        if isinstance(self.ring, Ring) and not beginning.stimuli:
            nominal: Protocol[Any] = RingProtocol(self.ring, kick=self.kick, **options)
        else:
            nominal = CircuitProtocol(self.ring, beginning.kicked(self.kick).stimuli, **options)
        checks.instance("scatter", self.scatter, Mapping, "a dict such as {'g_max': 0.1}")
        if not self.scatter:
            raise ValueError("scatter is empty; name a parameter, as in {'g_max': 0.1}.")
        checks.integer("rings", self.rings, 1)
        scattered(self.ring, self.scatter, 1, checks.integer("seed", self.seed, 0))
        self._set(stimuli=beginning.stimuli, scatter=dict(self.scatter), _nominal=nominal)

    def size(self) -> Size:
        return Size(self.rings, 0.0)

    def rounds(self) -> Rounds[Robustness]:
        draws = scattered(self.ring, self.scatter, self.rings, self.seed)
        try:
            for extreme in (np.argmin, np.argmax):
                for row in {int(extreme(np.asarray(values))) for values in draws.values()}:
                    with suppress(NoRestingStateError):
                        self._nominal.with_values({name: values[row] for name, values in draws.items()})
            sweep = Sweep(self._nominal, draws, grid=False)
        except ValueError as error:
            raise ValueError(f"scatter drew an impossible node; narrow it. {error}") from None
        return robustness_of((yield from sweep.perform()))
